"""What the kernels promise beyond the results that the public functions show."""

import contextlib
import ctypes
import inspect

import numpy as np
import pytest
import scipy.sparse

from randproj import _core
from tests.support import PATHS, assert_close

SIGNS = _core.Signs(_core.Stream(0, 0), k=4, nnz=2, first=0, scale=1.0)


@pytest.fixture
def native(restore_path):
    if PATHS == ["numpy"]:
        pytest.skip("RANDPROJ_BACKEND is numpy")
    _core.use("portable")
    return _core.kernels


def test_twins_have_the_same_signatures(native):
    def signatures(module):
        members = inspect.getmembers(module, inspect.isroutine)
        return {
            k: list(inspect.signature(v).parameters) for k, v in members if k[0] != "_"
        }

    compiled = signatures(native)
    del compiled["use"], compiled["instruction_sets"]
    assert compiled == signatures(_core._numpy)


@pytest.mark.grid("path", "rows")
@pytest.mark.parametrize("rows", [2, 8200])  # few values are left to portable C
def test_all_finite_sees_every_position(path, dtype, rows):
    for width in (1, 15, 16, 17, 64, 83):
        x = np.full((rows, width + 1), np.finfo(dtype).max, dtype)
        x[:, -1] = np.nan  # beside the view, so not seen
        assert _core.kernels.all_finite(x[:, :-1], 1)
        assert not _core.kernels.all_finite(x[:, :-1], 2)
        for j in range(width):
            spoiled = x.copy()
            spoiled[-(j % 2), j] = (np.nan, np.inf, -np.inf)[j % 3]
            assert not _core.kernels.all_finite(spoiled[:, :-1], 1)


@pytest.mark.parametrize("order", "CF")
def test_copy_writes_its_window_alone(path, dtype, order, rng):
    for shape in [(1, 1), (3, 70), (16, 16), (17, 33), (130, 5), (65, 97)]:
        x = rng.standard_normal(shape).astype(dtype, order=order)
        frame = np.zeros((shape[0] + 2, shape[1] + 2), dtype)
        _core.kernels.copy(x, frame[1:-1, 1:-1])
        np.testing.assert_array_equal(frame, np.pad(x, 1))


@pytest.mark.parametrize(
    ("indices", "indptr"),
    [
        ([0, 5], [0, 1, 2]),
        ([-1, 0], [0, 1, 2]),
        ([0, 1], [0, 2, 1]),
        ([0, 1], [0, 1, 3]),
        ([0, 1], [-1, 1, 2]),
    ],
)
@pytest.mark.parametrize("index_type", [np.int32, np.int64])
def test_kernels_do_not_trust_indices(path, indices, indptr, index_type):
    x = _core.Csr(np.ones(2), index_type(indices), index_type(indptr), 5)
    with pytest.raises(ValueError, match="out of range"):
        _core.kernels.signs_csr(SIGNS, x, np.empty((2, 4)))
    table = _core.Csc(
        4, np.arange(6, dtype=np.int64), np.zeros(5, np.uint32), np.ones(5)
    )
    with pytest.raises(ValueError, match="out of range"):
        _core.kernels.csc_csr(table, x, np.empty((2, 4)))
    with pytest.raises(ValueError, match="out of range"):
        _core.kernels.stored_csr(np.ones((5, 4)), x, np.empty((2, 4)))
    thin, y, row = np.ones((5, 4)), np.ones((2, 4)), np.ones(4)
    for kernel, *arguments in [
        (_core.kernels.thin_times, thin, y),
        (_core.kernels.thin_adjoint, y, thin),
        (_core.kernels.thin_normal, thin, row, thin.copy(), row.copy()),
        (_core.kernels.gram_csr, 0, np.zeros((5, 5))),
        (_core.kernels.tally_csr, False, np.zeros((5, 7))),
    ]:
        with pytest.raises(ValueError, match="out of range"):
            kernel(x, *arguments)


@pytest.mark.parametrize("k", [1, 8, 21, 70])
def test_thin_products_add_to_their_outputs(path, dtype, k, rng):
    def integers(*shape):
        return rng.integers(-3, 4, shape).astype(dtype)

    A, x, row, kernels = integers(19, 23), integers(23, k), integers(k), _core.kernels
    a = scipy.sparse.csr_array(A)
    a, y = _core.Csr(a.data, a.indices, a.indptr, 23), integers(19, k)
    kernels.thin_times(a, x, y)
    np.testing.assert_array_equal(y, A @ x)
    out, total = x.copy(), row.copy()
    kernels.thin_adjoint(a, y, out)
    kernels.thin_normal(a, x, row, out, total)
    np.testing.assert_array_equal(out, x + A.T @ (2 * y - row))
    np.testing.assert_array_equal(total, row + (y - row).sum(axis=0))
    out = x.copy()
    kernels.thin_dense(A, A[0], x, y, out)
    np.testing.assert_array_equal(y, (2 * A - A[0]) @ x)
    np.testing.assert_array_equal(out, x + (A - A[0]).T @ y)


def test_a_band_of_a_gram_matrix(path, dtype):
    indices, indptr = np.array([9, 3, 1, 3, 0, 1, 2, 3]), np.array([1, 4, 4, 8])
    a = _core.Csr(np.arange(8, dtype=dtype), indices, indptr, 4)
    A, out = np.array([[0, 2, 0, 4], [4, 5, 6, 7]]), np.ones((3, 4))
    _core.kernels.gram_csr(a, 1, out)
    np.testing.assert_array_equal(out, 1 + np.triu(A.T @ A)[1:])


@pytest.mark.parametrize("k", [1, 7, 16, 33, 64, 150])
def test_sparse_rows_times_a_stored_table(path, dtype, k, rng):
    X = rng.standard_normal((40, 90)) * (rng.random((40, 90)) < rng.random((40, 1)))
    X[::7] = 0
    table, out = rng.standard_normal((90, k)).astype(dtype), np.ones((40, k), dtype)
    x = scipy.sparse.csr_array(X.astype(dtype))
    _core.kernels.stored_csr(table, _core.Csr(x.data, x.indices, x.indptr, 90), out)
    assert_close(out, X @ table)


@pytest.mark.parametrize(
    ("op", "x", "out"),
    [
        (SIGNS, np.ones((2, 5)), np.empty((2, 3))),
        (SIGNS, np.ones((2, 5)), np.empty((1, 4))),
        (SIGNS, np.ones((2, 5)), np.empty((2, 4), "f4")),
        (SIGNS, np.ones((2, 5), "i8"), np.empty((2, 4), "i8")),
        (SIGNS, np.ones((2, 5), np.dtype("f8").newbyteorder()), np.empty((2, 4))),
        (SIGNS, np.ones((4, 10))[::2, ::2], np.empty((2, 4))),
        (SIGNS, np.ones((2, 5)), np.empty((4, 2)).T),
        (SIGNS, np.ones(5), np.empty((1, 4))),
        (SIGNS._replace(nnz=5), np.ones((2, 5)), np.empty((2, 4))),
        (
            SIGNS._replace(table=np.zeros((4, 2), "u4")),
            np.ones((2, 5)),
            np.empty((2, 4)),
        ),
    ],
)
def test_wrappers_refuse_what_c_cannot_take(native, op, x, out):
    with pytest.raises(ValueError, match="A kernel was called with"):
        native.signs_dense(op, x, out)


def test_a_buffer_that_may_lack_strides_is_read_or_refused(native):
    with contextlib.suppress(ValueError):
        assert native.all_finite((ctypes.c_double * 5 * 2)(), 1.0)


@pytest.mark.parametrize("radix", [2, 3])
@pytest.mark.parametrize(
    ("n", "k", "d"), [(1, 1, 1), (3, 70, 19), (17, 5, 61), (40, 33, 1001)]
)
def test_lookup_is_the_product_with_its_digits(path, dtype, radix, n, k, d, rng):
    digits = rng.integers(radix, size=(d, k), dtype=np.uint8)
    op = _core.Lookup(radix, 0.5, _core.Lookup.encode(digits, radix))
    for order in "CF":
        x, out = (
            rng.integers(-9, 9, (n, d)).astype(dtype, order=order),
            np.empty((n, k), dtype),
        )
        _core.kernels.lookup_dense(op, x, out)
        np.testing.assert_array_equal(out, x @ np.array([0.5, -0.5, 0])[digits])


def test_normals_are_right_to_rounding_far_into_the_tails(path):
    stream, columns = _core.Stream(1, 2), np.arange(500, dtype=np.int64)
    words, z = np.empty((500, 1002), np.uint32), np.empty((500, 1002))
    _core.kernels.random_words(stream, columns, 0, words)
    _core.kernels.random_normals(stream, columns, 1.0, z)
    u = (words.astype(np.longdouble) + 0.5) / 2**32
    radius, angle = (
        np.sqrt(-2 * np.log(u[:, ::2])),
        8 * np.arctan(u.dtype.type(1)) * u[:, 1::2],
    )
    for found, wave in [(z[:, ::2], np.cos), (z[:, 1::2], np.sin)]:
        assert (abs(found - radius * wave(angle)) < 2e-15 * radius).all()
