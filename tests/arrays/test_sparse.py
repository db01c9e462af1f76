import pickle

import numpy as np
import pytest
import scipy.sparse

import randproj as rp
from randproj._arrays import as_matrix, as_operand
from tests.support import FORMS

DENSE = np.array([[1, 0, 2, 0, 0, 0], [0, 0, 0, 0, 0, 0], [0, 3, 0, 0, 4, 0], [5] * 6])
FORMATS = ["csr", "csc", "bsr", "coo", "dia", "lil", "dok"]
COMPRESSED = FORMATS[:3]


def make(layout, kind="array", dtype=float):
    options = {"blocksize": (2, 2)} if layout == "bsr" else {}
    return getattr(scipy.sparse, f"{layout}_{kind}")(DENSE.astype(dtype), **options)


def assert_converts(X, expected):
    before = pickle.dumps(X)
    for transpose in (False, True):
        result, is_vector = as_operand(X, "X", transpose=transpose)
        assert result.format in ("csr", "csc")
        assert is_vector == (X.ndim == 1)
        assert result.indices.dtype == result.indptr.dtype
        assert result.indices.dtype in (np.int32, np.int64)
        assert result.indptr[-1] == len(result.indices) == len(result.data)
        parts = result.data.astype(float), result.indices, result.indptr
        dense = type(result)(parts, result.shape).toarray()
        wanted = np.atleast_2d(np.transpose(expected) if transpose else expected)
        np.testing.assert_array_equal(dense, wanted.astype(float), strict=True)
    assert pickle.dumps(X) == before


@pytest.mark.parametrize("dtype", [bool, np.int8, np.float32, np.longdouble])
@pytest.mark.parametrize("kind", ["array", "matrix"])
@pytest.mark.parametrize("layout", FORMATS)
def test_every_format(layout, kind, dtype):
    assert_converts(make(layout, kind, dtype), DENSE.astype(dtype))


@pytest.mark.parametrize("shape", [(2, 3), (0, 3), (2, 0)])
@pytest.mark.parametrize("layout", FORMATS)
def test_no_entries(layout, shape):
    assert_converts(getattr(scipy.sparse, f"{layout}_array")(shape), np.zeros(shape))


@pytest.mark.parametrize("layout", ["coo", "csr", "dok"])
def test_a_vector_is_one_row(layout):
    try:
        vector = scipy.sparse.coo_array(DENSE[0]).asformat(layout)
    except ValueError:
        pytest.skip("this SciPy has no such vector")
    assert_converts(vector, DENSE[0])


@pytest.mark.parametrize("dtype", [np.float16, ">f8", ">i2"])
@pytest.mark.parametrize("layout", [*COMPRESSED, "coo", "dia"])
def test_values_of_types_that_scipy_does_not_compute_in(layout, dtype):
    X = make(layout)
    X.data = X.data.astype(dtype)
    assert_converts(X, DENSE)


@pytest.mark.parametrize("dtype", [np.int8, np.uint32, np.uint64, np.int64, ">i4"])
@pytest.mark.parametrize("part", ["indices", "indptr"])
@pytest.mark.parametrize("layout", COMPRESSED)
def test_index_types(layout, part, dtype):
    X = make(layout)
    setattr(X, part, getattr(X, part).astype(dtype))
    assert_converts(X, DENSE)


@pytest.mark.parametrize("transpose", [False, True])
@pytest.mark.parametrize("index", [np.int32, np.int64])
@pytest.mark.parametrize("kind", ["array", "matrix"])
@pytest.mark.parametrize("layout", ["csr", "csc"])
def test_csr_and_csc_are_not_copied(layout, kind, index, transpose):
    X = make(layout, kind, np.int8)
    X.indices, X.indptr = X.indices.astype(index), X.indptr.astype(index)
    X.data = np.tile(X.data, 3)[: X.nnz]
    result, _ = as_operand(X, "X", transpose=transpose)
    for part in ("data", "indices", "indptr"):
        assert np.shares_memory(getattr(result, part), getattr(X, part))


@pytest.mark.parametrize("dtype", [bool, float])
@pytest.mark.parametrize("layout", COMPRESSED)
def test_spare_room_is_not_read(layout, dtype):
    X = make(layout, dtype=dtype)
    X.data = np.concatenate([X.data, X.data[:1]])
    X.indices = np.append(X.indices, np.int32(999))
    assert_converts(X, DENSE.astype(dtype))


@pytest.mark.parametrize(("value", "total"), [(np.int8(100), 200), (True, 1)])
@pytest.mark.parametrize("layout", ["csr", "coo"])
def test_unsorted_duplicates_add_up(layout, value, total):
    X = scipy.sparse.csr_array(([value] * 3, [1, 0, 1], [0, 3]), shape=(1, 2))
    X = X.asformat(layout)
    X.has_canonical_format = True  # stale, as after a change in place
    assert_converts(X, [[value, total]])


@pytest.mark.parametrize("offset", [3, -3, 2**31 - 1, 2**32, -(2**63)])
def test_diagonals_outside_the_matrix_are_empty(offset):
    X = scipy.sparse.dia_array((np.ones((2, 3)), [1, 2]), shape=(3, 3))
    X.offsets = np.array([1, offset])
    assert_converts(X, np.eye(3, k=1))


def put(position, value):
    def change(array):
        array = array.copy()
        array[position] = value
        return array

    return change


def shorten(part):
    return part[:-1]


def to_float(part):
    return part.astype(float)


def add_axis(part):
    return part[..., np.newaxis]


def columns(change):
    return lambda coords: (coords[0], change(coords[1]))


FAULTS = [
    *(
        (layout, *fault)
        for layout in COMPRESSED
        for fault in [
            ("indices", put(0, -1), "index -1 is out of range"),
            (
                "indices",
                put(-1, {"csr": 6, "csc": 4, "bsr": 3}[layout]),
                "out of range",
            ),
            ("indices", to_float, "not a vector of integers"),
            ("indices", add_axis, "disagree"),
            ("indices", shorten, "disagree"),
            ("indices", list, "not a NumPy array"),
            ("indptr", put(0, 1), "does not rise from 0"),
            ("indptr", put(1, 99), "does not rise from 0"),
            ("indptr", put(1, -1), "does not rise from 0"),
            ("indptr", put(-1, 99), "disagree"),
            ("indptr", shorten, "indptr is not a vector"),
            ("indptr", to_float, "indptr is not a vector"),
            ("indptr", add_axis, "indptr is not a vector"),
            ("data", shorten, "disagree"),
            ("data", add_axis, "misshapen"),
            ("data", list, "not a NumPy array"),
        ]
    ),
    ("bsr", "data", lambda data: np.ones((len(data), 3, 2)), "do not tile"),
    ("bsr", "data", lambda data: data[:, :0], "do not tile"),
    ("coo", "coords", columns(put(0, -1)), "index -1 is out of range"),
    ("coo", "coords", columns(put(0, 6)), "index 6 is out of range for 6"),
    ("coo", "coords", columns(shorten), "differ in length"),
    ("coo", "coords", columns(to_float), "not a vector of integers"),
    ("coo", "coords", columns(list), "not a NumPy array"),
    ("coo", "coords", shorten, "lacks an index"),
    ("coo", "data", shorten, "differ in length"),
    ("dia", "offsets", shorten, "one offset for each diagonal"),
    ("dia", "offsets", to_float, "not integers"),
    ("dia", "offsets", np.zeros_like, "repeated"),
    ("dia", "offsets", list, "not a NumPy array"),
    ("dia", "data", np.ravel, "one offset for each diagonal"),
    ("lil", "rows", put(0, [0, 6]), "index 6 is out of range"),
    ("lil", "rows", put(0, [-1, 2]), "index -1 is out of range"),
    ("lil", "rows", put(0, [0, 2**70]), "out of range"),
    ("lil", "rows", put(0, [0, 1.5]), "not integers"),
    ("lil", "rows", put(0, [0]), "differ in length"),
    ("lil", "rows", put(0, None), "one list for each row"),
    ("lil", "rows", shorten, "one list for each row"),
    ("lil", "data", put(0, [1.0] * 9), "differ in length"),
]


@pytest.mark.parametrize(("layout", "part", "change", "fault"), FAULTS)
def test_malformed(layout, part, change, fault):
    X = make(layout)
    setattr(X, part, change(getattr(X, part)))
    with pytest.raises(ValueError, match=f"A is a malformed sparse matrix: .*{fault}"):
        as_matrix(X, "A")


@pytest.mark.parametrize("key", [(4, 0), (0, 6), (-1, 0), (0, 0.5), (0, 0, 0), 0])
def test_malformed_keys(key):
    X = make("dok")
    X._dict[key] = 1.0
    with pytest.raises(ValueError, match="A is a malformed sparse matrix"):
        as_matrix(X, "A")


def test_a_bad_index_is_found_in_any_range():
    X = scipy.sparse.eye_array(10**6, dtype=np.int8, format="csr")
    X.indices[-1] += 1
    with pytest.raises(ValueError, match="index 1000000 is out of range"):
        as_matrix(X)


@pytest.mark.parametrize("form", ["csr_swapped", "csc_swapped"])
def test_swapped_values_that_span_many_blocks(form):
    X = np.arange(3000 * 400.0).reshape(3000, 400)
    for kind in (rp.RandomProjection, rp.RandomFourierFeatures, rp.UnaryQuantizer):
        seed = {} if kind is rp.UnaryQuantizer else {"random_state": 0}
        found, expected = (
            kind(4, **seed).fit_transform(x) for x in (FORMS[form](X), X)
        )
        np.testing.assert_allclose(found, expected, atol=1e-6)
