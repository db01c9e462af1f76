import numpy as np
import pytest
import scipy.linalg
import scipy.sparse
from numpy.testing import assert_array_equal

import randproj as rp
from randproj import _core
from tests.support import DENSE_FORMS, PATHS, assert_close, peak_memory

SLOW = pytest.mark.exhaustive
ORDERS = ["natural", "sequency", "dyadic"]


def matrix(n, order="natural"):
    H = scipy.linalg.hadamard(n, float)
    if order == "sequency":
        return H[np.argsort((H[:, 1:] != H[:, :-1]).sum(axis=1))]
    if order == "dyadic":
        return H[[int(f"{i:0{n.bit_length() - 1}b}"[::-1], 2) for i in range(n)]]
    return H


def by_matrix(x, axis=-1, order="natural"):
    product = np.tensordot(matrix(x.shape[axis], order), x, (1, axis))
    return np.moveaxis(product, 0, axis)


def by_butterflies(x, axis):
    x = np.moveaxis(x, axis, 0).copy()
    for stage in range(len(x).bit_length() - 1):
        a, b = x.reshape(len(x) >> stage + 1, 2, -1).swapaxes(0, 1)
        a[...], b[...] = a + b, a - b
    return np.moveaxis(x, 0, axis)


def whole(rng, shape, dtype=float):
    """Small integers, so that every sum is exact."""
    x = rng.integers(-3, 4, shape).astype(dtype)
    return x + 1j * whole(rng, shape, x.real.dtype) if x.dtype.kind == "c" else x


@pytest.mark.parametrize(
    "dtype", ["f", "d", pytest.param("F", marks=SLOW), pytest.param("D", marks=SLOW)]
)
def test_every_small_length(path, dtype, rng):
    for n in 2 ** np.arange(11):
        shapes = [(n,), (3, n), (37, n)], [(n, w) for w in (2, 3, 4, 8, 16, 17, 70)]
        for axis, shape in [(a, s) for a in (-1, 0) for s in shapes[a + 1]]:
            x = whole(rng, shape, dtype)
            expected = by_matrix(x, axis).astype(dtype)
            assert_array_equal(rp.fwht(x, axis=axis), expected, strict=True)
            assert rp.fwht(x, axis=axis, out=x) is x
            assert_array_equal(x, expected)


@pytest.mark.exhaustive
@pytest.mark.parametrize(
    ("shape", "axis", "dtype"),
    [
        *(((3, 2**m), 1, "f") for m in range(11, 18)),
        ((2**20,), 0, "f"),
        ((8, 2**18), 1, "d"),
        pytest.param((2, 2**18), 1, "D", marks=SLOW),
        pytest.param((2**17, 3), 0, "d", marks=SLOW),
        ((2**10, 1100), 0, "f"),
        pytest.param((3, 4, 70_001), 1, "f", marks=SLOW),
        pytest.param((2, 512, 1500), 1, "f", marks=SLOW),
        ((2**13, 24), 0, "f"),
    ],
)
def test_around_the_cache_blocks(path, shape, axis, dtype, rng):
    x = whole(rng, shape, dtype)
    expected = by_butterflies(x, axis)
    assert_array_equal(rp.fwht(x, axis=axis), expected)
    assert_array_equal(
        rp.fwht(x, axis=axis, norm="forward", out=x) * shape[axis], expected
    )


@pytest.mark.parametrize("order", ORDERS)
@pytest.mark.parametrize("form", DENSE_FORMS)
def test_each_axis_layout_and_order(path, form, order, rng):
    for axis in range(3):
        x = whole(rng, (4, 32, 8), "fdF"[axis])
        expected, given = by_matrix(x, axis, order), DENSE_FORMS[form](x.copy())
        assert_array_equal(rp.fwht(given, axis=axis, order=order), expected)
        assert_array_equal(given, x)
        if form not in ("swapped", "read_only", "nothing_masked"):
            out = DENSE_FORMS[form](np.zeros_like(x))
            assert rp.fwht(x, axis=axis, order=order, out=out) is out
            rp.fwht(given, axis=axis, order=order, out=given)
            assert_array_equal(out, expected)
            assert_array_equal(given, expected)


@pytest.mark.parametrize("order", ORDERS)
@pytest.mark.parametrize(
    ("norm", "scale"),
    [(None, 1), ("backward", 1), ("ortho", 32**-0.5), ("forward", 1 / 32)],
)
def test_norms_and_inverse(path, dtype, norm, scale, order, rng):
    x = rng.standard_normal((5, 32)).astype(dtype)
    y = rp.fwht(x, norm=norm, order=order)
    assert_close(y, scale * by_matrix(x, order=order))
    assert_close(rp.ifwht(y, norm=norm, order=order), x)


@pytest.mark.parametrize("order", ORDERS)
def test_n_pads_and_cuts(order, rng):
    x = whole(rng, (5, 3))
    padded = np.pad(x, [(0, 3), (0, 0)])
    assert_array_equal(
        rp.fwht(x, n=8, axis=0, order=order), by_matrix(padded, 0, order)
    )
    assert_array_equal(rp.fwht(x, n=2, order=order), by_matrix(x[:, :2], 1, order))
    assert_array_equal(rp.fwht([], n=4, order=order), np.zeros(4))
    assert rp.fwht(np.ones((0, 4)), order=order).shape == (0, 4)


@pytest.mark.parametrize(
    ("given", "returned"), ["?d", "Bd", "ld", "ef", "ff", "dd", "gd", "FF", "DD", "GD"]
)
def test_result_types(given, returned):
    x = np.full(4, 100).astype(given)
    expected = np.array([4 * int(x[0].real), 0, 0, 0], returned)
    assert_array_equal(rp.fwht(x), expected, strict=True)


def test_nan_passes_through(path):
    y = rp.fwht([[1, np.nan], [1, np.inf], [1e308, 1e308]])
    assert_array_equal(y, [[np.nan, np.nan], [np.inf, -np.inf], [np.inf, 0]])


@pytest.mark.parametrize(
    ("shape", "axis"), [((300, 4096), 1), ((512, 2500), 0), ((2**20,), 0)]
)
def test_bits_depend_on_no_thread_count_and_no_instruction_set(
    restore_path, shape, axis, rng
):
    x, seen = rng.standard_normal(shape, np.float32), {}
    for path in PATHS:
        _core.use(path)
        for threads in (1, 2, 5):
            with rp.config_context(num_threads=threads):
                y = rp.fwht(x, axis=axis, norm="ortho")
            assert np.array_equal(y, seen.setdefault(_core.backend, y))


@pytest.mark.parametrize("order", ORDERS[:2])
@pytest.mark.parametrize("axis", [0, 1])
def test_in_place_needs_no_copy(path, axis, order):
    x = np.ones((2048, 2048))
    with rp.config_context(num_threads=2):
        peak = peak_memory(lambda: rp.fwht(x, axis=axis, order=order, out=x))
    assert peak < x.nbytes / 2


X = np.ones((4, 4))


@pytest.mark.parametrize(
    ("x", "options", "error", "message"),
    [
        (np.ones(100), {}, ValueError, "power of two, got 100. Pass n=128"),
        ([], {}, ValueError, "power of two, got 0"),
        (X, {"n": 6}, ValueError, "n must be a power of two, got 6. Pass n=8"),
        (X, {"n": 0}, ValueError, "n must be at least 1"),
        (X, {"n": 4.0}, TypeError, "n must be an integer"),
        (X, {"n": 2**62}, MemoryError, "Unable to allocate"),
        (X, {"axis": 2}, ValueError, "axis"),
        (X[0], {"axis": -1.0}, TypeError, "axis"),
        (X[0], {"norm": "unit"}, ValueError, "norm must be one of"),
        (X[0], {"norm": []}, ValueError, "norm must be one of"),
        (X[0], {"order": "walsh"}, ValueError, "order must be one of"),
        (3.0, {}, ValueError, "scalar"),
        (["a", "b"], {}, TypeError, "must hold numbers"),
        (np.ma.masked_equal([1.0, 2.0], 2), {}, ValueError, "masked"),
        (scipy.sparse.csr_array(X), {}, TypeError, "dense"),
        (X, {"out": X.T}, ValueError, "overlaps"),
        (X, {"out": X[::-1]}, ValueError, "overlaps"),
        (X.ravel()[:8], {"out": X.ravel()[4:12]}, ValueError, "overlaps"),
        (X, {"out": np.empty((4, 4), "f4")}, TypeError, "dtype float64"),
        (X, {"out": np.empty(16)}, ValueError, "shape"),
        (X, {"out": [0] * 4}, TypeError, "NumPy array"),
        (*(lambda x: (x, {"out": x}))(np.ones(4, int)), TypeError, "dtype float64"),
        (
            *(lambda x: (x, {"out": x}))(np.frombuffer(bytes(32))),
            ValueError,
            "read-only",
        ),
    ],
)
def test_bad_input(x, options, error, message):
    for transform in (rp.fwht, rp.ifwht):
        with pytest.raises(error, match=message):
            transform(x, **options)
    assert (X == 1).all()
