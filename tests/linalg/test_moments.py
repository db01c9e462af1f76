"""The mean and the spread of columns, against exact arithmetic."""

import math
import tracemalloc
from fractions import Fraction

import numpy as np
import pytest
import scipy.sparse

import randproj as rp
from randproj.linalg import _parts
from randproj.linalg._moments import Moments


def repeated(D):
    """Return CSR in which each entry is two halves, in falling order of columns."""
    A = scipy.sparse.csr_array(D[:, ::-1])
    parts = A.data.repeat(2) / 2, (D.shape[1] - 1 - A.indices).repeat(2), 2 * A.indptr
    return scipy.sparse.csr_array(parts, D.shape)


FORMS = {
    "C": np.ascontiguousarray,
    "F": np.asfortranarray,
    "csr": scipy.sparse.csr_array,
    "csc": scipy.sparse.csc_array,
    "repeated": repeated,
    "repeated_csc": lambda D: repeated(D.T).T,
}


@pytest.fixture(params=FORMS)
def form(request, monkeypatch):
    monkeypatch.setattr(_parts, "_SHORTEST_PART", 1e2)
    return FORMS[request.param]


def exact(column):
    values = [Fraction(float(x)) for x in column]
    mean, unit = sum(values) / len(values), max(map(abs, values)) or 1
    squares = sum(((x - mean) / unit) ** 2 for x in values)
    return float(mean), math.sqrt(squares) * float(unit)


@pytest.mark.exhaustive
def test_columns_of_any_units_and_origin(path, dtype, form, rng):
    z, info = rng.standard_normal(203), np.finfo(dtype)
    gaps = z * (z > 0.5)
    columns = [z, gaps, 1 / info.eps / 64 + z, np.r_[1e6, z[1:]], np.r_[0, 1e5 + z[1:]]]
    for unit in (info.max / 256, info.tiny * 2**20):
        columns += [unit * z, unit * gaps, unit * (9 + z / 1e4)]
    D = np.array(columns, dtype).T
    found, (mean, spread) = Moments.of(form(D)), np.array([*map(exact, D.T)]).T
    assert found.count == 203
    np.testing.assert_allclose(found.spread, spread, rtol=1e-11)
    assert (abs(found.mean - mean) <= 1e-15 * abs(mean) + 1e-14 * spread).all()


@pytest.mark.parametrize("rows", [1, 3, 1001])
def test_constant_columns_have_no_spread(path, dtype, form, rows):
    row = np.array([0, 0.1, -1e30, 1e-30, np.finfo(dtype).max], dtype)
    found = Moments.of(form(np.tile(row, (rows, 1))))
    np.testing.assert_array_equal(found.mean, row)
    np.testing.assert_array_equal(found.spread, 0)


def test_nan_and_infinity_show_in_their_columns_alone(path, dtype, form):
    D = np.ones((9, 8), dtype)
    D[0, 0], D[4, 1], D[8, 2], D[0, 3], D[5, 4] = *[np.nan] * 3, np.inf, -np.inf
    D[:, 5], D[:, 6] = np.inf, np.r_[np.zeros(8), np.inf]
    assert np.isfinite(Moments.of(form(D)).spread).tolist() == [False] * 7 + [True]


@pytest.mark.parametrize("kind", ["?", "u1", "i8", "c8", "c16"])
@pytest.mark.parametrize("layout", ["C", "F", "csr", "csc"])
def test_other_types(kind, layout, rng):
    D = rng.integers(3, size=(150, 1100))
    D = (D + 1j * D[::-1] if kind[0] == "c" else D).astype(kind)
    found, D = Moments.of(FORMS[layout](D)), D.astype(np.result_type(kind, float))
    np.testing.assert_allclose(found.mean, D.mean(axis=0), 1e-13)
    np.testing.assert_allclose(found.spread, D.std(axis=0) * 150**0.5, 1e-13)


@pytest.mark.parametrize("layout", ["C", "F", "csr", "csc"])
def test_threads_change_nothing_and_nothing_is_copied_whole(layout, rng):
    A = FORMS[layout](rng.integers(1, 99, (20_000, 200), "i2"))
    with rp.config_context(num_threads=3):
        shared = Moments.of(A)
    tracemalloc.start()
    with rp.config_context(num_threads=1):
        alone = Moments.of(A)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 6 * A.size
    np.testing.assert_array_equal(alone.mean, shared.mean)
    np.testing.assert_array_equal(alone.spread, shared.spread)
