from decimal import Decimal
from fractions import Fraction

import numpy as np
import pytest
import scipy.sparse
from numpy.lib.stride_tricks import as_strided

from randproj._arrays import (
    allocate,
    as_array,
    as_matrix,
    as_operand,
    check_apart,
    check_finite,
    check_out,
    working_dtype,
)

A = np.arange(12.0).reshape(3, 4)
F64 = np.dtype(np.float64)


def unaligned(x):
    return np.frombuffer(b"\0" + x.tobytes(), x.dtype, offset=1).reshape(x.shape)


def objects(element):
    x = A.astype(object)
    x[1, 1:2] = np.fromiter([element], object)
    return x


VIEWS = {
    "C": np.array,
    "Fortran": np.asfortranarray,
    "strided": lambda x: x.repeat(2, axis=1)[:, ::2],
    "reversed": lambda x: x[::-1, ::-1].copy()[::-1, ::-1],
    "unaligned": unaligned,
    "swapped": lambda x: x.astype(x.dtype.newbyteorder()),
    "half": lambda x: x.astype(np.float16),
    "long": lambda x: x.astype(np.longdouble),
}


@pytest.mark.parametrize(
    ("codes", "expected"),
    [
        ("f2 f4 >f2 >f4", "f4"),
        ("? i1 u2 i4 u8 f8 >f8 g", "f8"),
        ("c8 >c8", "c8"),
        ("c16 >c16 G", "c16"),
    ],
)
def test_working_dtype(codes, expected):
    assert {working_dtype(np.dtype(code)) for code in codes.split()} == {
        np.dtype(expected)
    }


class TestAccepted:
    @pytest.mark.parametrize(
        "form",
        [
            *VIEWS.values(),
            lambda x: x.astype(np.uint8),
            lambda x: x > 3,
            lambda x: x.view(np.matrix),
            lambda x: np.ma.array(x, mask=False),
            memoryview,
        ],
    )
    def test_arrays_are_not_copied(self, form):
        X = form(A)
        result = as_matrix(X)
        assert type(result) is np.ndarray
        assert np.shares_memory(result, X)
        np.testing.assert_array_equal(result, np.asarray(X), strict=True)

    def test_memory_map(self, tmp_path):
        np.save(tmp_path / "a.npy", A)
        X = np.load(tmp_path / "a.npy", mmap_mode="r")
        assert type(as_matrix(X)) is np.ndarray
        assert np.shares_memory(as_matrix(X), X)

    @pytest.mark.parametrize(
        "X",
        [
            A.tolist(),
            tuple(A),
            [range(4), range(4, 8), range(8, 12)],
            list(np.ma.array(A)),
            *map(objects, [5, Decimal(5), Fraction(5), np.float32(5)]),
        ],
    )
    def test_sequences_and_objects(self, X):
        np.testing.assert_array_equal(as_matrix(X), A)

    @pytest.mark.parametrize("library", ["pandas", "polars"])
    def test_frames(self, library):
        frame = pytest.importorskip(library).DataFrame
        mixed = frame({"sparse": [1, 2], "b": [0.5, 1.5], "c": [True, False]})
        np.testing.assert_array_equal(as_matrix(mixed), [[1, 0.5, 1], [2, 1.5, 0]])
        assert as_matrix(frame(A.astype(np.float32))).dtype == np.float32

    @pytest.mark.parametrize("fill", [0.0, 1.0, np.nan])
    def test_frames_that_leave_out_zeros_stay_sparse(self, fill):
        pd = pytest.importorskip("pandas")
        result = as_matrix(pd.DataFrame(A).astype(pd.SparseDtype(np.float32, fill)))
        dense = result.toarray() if fill == 0 else result
        np.testing.assert_array_equal(dense, A.astype(np.float32), strict=True)

    def test_complex_on_request(self):
        assert as_array(objects(1j), "x", allow_complex=True)[1, 1] == 1j
        X = scipy.sparse.coo_array(1j * A)
        assert as_operand(X, "X", allow_complex=True)[0][1, 1] == 5j

    @pytest.mark.parametrize("transpose", [False, True])
    def test_operands(self, transpose):
        for X, shape in (A, (4, 3) if transpose else (3, 4)), (A[0], (1, 4)):
            result, is_vector = as_operand(X, "X", transpose=transpose)
            assert (result.shape, is_vector) == (shape, X.ndim == 1)


class TestRefused:
    @pytest.mark.parametrize(
        ("X", "error", "message"),
        [
            (1j * A, ValueError, "Complex data not supported: B has dtype complex128"),
            (objects(1j), ValueError, "Complex data not supported"),
            (scipy.sparse.csr_array(1j * A), ValueError, "Complex data not supported"),
            ([["1.5"]], TypeError, "B must hold numbers, got dtype .U3"),
            (np.zeros((1, 1), "M8[s]"), TypeError, "got dtype datetime64"),
            (np.zeros((1, 1), "m8[s]"), TypeError, "got dtype timedelta64"),
            (np.zeros((1, 1), "f8,f8"), TypeError, "B must hold numbers"),
            (None, TypeError, "B must hold numbers, got an element of type NoneType"),
            (objects("1.5"), TypeError, "element of type str"),
            (objects(b"1.5"), TypeError, "element of type bytes"),
            (objects(np.datetime64(1, "D")), TypeError, "element of type datetime64"),
            (objects({}), TypeError, "B must hold numbers.*dict"),
            (objects(10**400), TypeError, "B must hold numbers that fit float64"),
            (iter(A), TypeError, "B must hold numbers.*iterator"),
            ([[1, 2], [3]], ValueError, "B must be a rectangular array"),
            (np.ma.masked_equal(A, 5), ValueError, "B has masked values"),
            (list(np.ma.masked_equal(A, 5)), ValueError, "B has masked values"),
            ([[1, np.ma.masked]], ValueError, "B has masked values"),
            (objects(np.ma.masked), ValueError, "B has masked values"),
            (1.0, ValueError, "B must be a matrix, got 0 dimensions"),
            (A[None], ValueError, r"got 3 dimensions \(shape \(1, 3, 4\)\)"),
            (A[0], ValueError, "got a vector of 4. Reshape your data"),
            (A[:, :0], ValueError, r"B has 0 feature\(s\) \(shape=\(3, 0\)\)"),
            (A[:1], ValueError, r"B has 1 sample\(s\).* minimum of 2"),
        ],
    )
    def test_matrices(self, X, error, message):
        with pytest.raises(error, match=message):
            as_matrix(X, "B", min_rows=2)

    def test_missing_values_in_a_frame(self):
        pd = pytest.importorskip("pandas")
        X = pd.DataFrame({"a": [1, None], "b": [1, 2]}, dtype="Int64")
        with pytest.raises(TypeError, match="with none missing"):
            as_matrix(X)

    def test_sparse_where_dense_is_needed(self):
        with pytest.raises(TypeError, match="x must be dense"):
            as_array(scipy.sparse.csr_array(A), "x")


class TestFinite:
    @pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf])
    @pytest.mark.parametrize(
        "form",
        [*VIEWS.values(), np.ravel, scipy.sparse.csr_array, scipy.sparse.csc_array],
    )
    def test_every_position(self, form, bad):
        check_finite(form(A), "B")
        for position in range(A.size):
            X = A.copy()
            X.flat[position] = bad
            with pytest.raises(ValueError, match="B contains NaN or infinity"):
                check_finite(form(X), "B")

    @pytest.mark.parametrize("shape", [(2, 600_000), (600_000, 2)])
    def test_the_last_of_many_ranges(self, shape):
        X = np.full(shape, np.finfo(np.float32).max)
        check_finite(X, "X")
        X[-1, -1] = np.nan
        with pytest.raises(ValueError, match="NaN"):
            check_finite(X, "X")

    @pytest.mark.parametrize(
        "X", [A[:0], A[:, :0], A > 1, scipy.sparse.csr_array((2, 2))]
    )
    def test_nothing_to_look_at(self, X):
        check_finite(X, "X")


class TestOutput:
    def test_allocate(self):
        result = allocate((2, 3), F64)
        assert (result.shape, result.dtype) == ((2, 3), F64)

    @pytest.mark.parametrize("shape", [(2**29, 2**29), (2**40, 2**40), (0, 2**70)])
    def test_impossible_sizes(self, shape):
        with pytest.raises(MemoryError, match="Unable to allocate"):
            allocate(shape, F64)

    @pytest.mark.parametrize(
        "out",
        [
            *(VIEWS[name](A) for name in ("C", "Fortran", "strided", "reversed")),
            np.empty((3, 10))[:, ::3],
            A.copy().view(np.matrix),
        ],
    )
    def test_good_out(self, out):
        result = check_out(out, (3, 4), F64)
        assert type(result) is np.ndarray
        assert np.shares_memory(result, out)

    @pytest.mark.parametrize(
        ("out", "error", "message"),
        [
            (A.tolist(), TypeError, "out must be a NumPy array, got list"),
            (np.ma.array(A), TypeError, "got MaskedArray"),
            (A.astype(np.float32), TypeError, "dtype float64, got float32"),
            (VIEWS["swapped"](A), TypeError, "dtype float64, got .f8"),
            (A.T, ValueError, r"shape \(3, 4\), got \(4, 3\)"),
            (np.broadcast_to(A, A.shape), ValueError, "out is read-only"),
            (as_strided(A, A.shape, (0, 8)), ValueError, "share memory"),
            (as_strided(A, A.shape, (24, 8)), ValueError, "share memory"),
        ],
    )
    def test_bad_out(self, out, error, message):
        with pytest.raises(error, match=message):
            check_out(out, (3, 4), F64)

    def test_out_may_interleave_with_the_input_but_not_overlap_it(self):
        check_apart(A[:, ::2], A[:, 1::2], "X")
        with pytest.raises(ValueError, match="out overlaps X"):
            check_apart(A[:, :2], A[:, 1:], "X")

    @pytest.mark.parametrize("part", ["data", "indices", "indptr"])
    def test_out_may_overlap_no_part_of_a_sparse_input(self, part):
        X = scipy.sparse.csr_array(A)
        check_apart(A, X, "X")
        with pytest.raises(ValueError, match="out overlaps X"):
            check_apart(getattr(X, part).view(np.float32), X, "X")
