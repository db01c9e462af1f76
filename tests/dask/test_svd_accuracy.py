"""The SVD of a Dask array against LAPACK on hard matrices, by each of its solvers."""

import dask
import dask.array as da
import numpy as np
import pytest
import scipy.linalg
import scipy.sparse
from numpy.linalg import norm
from numpy.testing import assert_allclose

import randproj as rp
from randproj.dask import _checked
from randproj.linalg import _lanczos
from tests.linalg.spectra import with_spectrum
from tests.linalg.test_svd_accuracy import SPECTRA, assert_promise, exact_values
from tests.support import peak_memory, read_only

CSR, CSC = scipy.sparse.csr_array, scipy.sparse.csc_matrix


@pytest.fixture(autouse=True)
def in_this_thread():
    with dask.config.set(scheduler="synchronous"):
        yield


@pytest.fixture(params=["gram", "lanczos"])
def solver(request, monkeypatch):
    if request.param == "lanczos":
        monkeypatch.setattr(_checked, "_LARGEST_GRAM", 0)


def chunked(A, form=read_only):
    chunks = tuple((n // 3, 0, n - n // 3) for n in A.shape)
    return da.from_array(A, chunks).map_blocks(form, meta=form(A[:0, :0]))


def svd(A, rank, **options):
    U, s, Vt = rp.dask.randomized_svd(A, rank, random_state=0, **options)
    assert isinstance(U, da.Array)
    U = U.compute()
    assert U.dtype == Vt.dtype == A.dtype
    assert s.dtype == Vt.real.dtype
    return U, s, Vt


def standardised(A, center, scale):
    X = A.astype(np.result_type(A.dtype, float))
    deviations = X.std(axis=0, ddof=1) if scale else 1
    return (X - center * X.mean(axis=0)) / np.where(deviations > 0, deviations, 1)


@pytest.mark.exhaustive
@pytest.mark.parametrize("shape", [(300, 240), (240, 300)])
@pytest.mark.parametrize(("dtype", "rtol"), [("f", 1e-3), ("d", 0), ("F", 1e-3)])
@pytest.mark.parametrize("name", SPECTRA)
def test_hard_spectra(name, dtype, shape, rtol, solver, rng):
    A = with_spectrum(rng, SPECTRA[name], shape, dtype)
    factors = svd(chunked(A), 20, rtol=rtol)
    A = A.astype(np.result_type(dtype, float))
    assert_promise(A, factors, rtol)
    truth, eps = scipy.linalg.svdvals(A)[:20], np.finfo(dtype).eps
    assert_allclose(factors[1], truth, rtol=rtol + 50 * eps, atol=8 * eps * truth[0])


@pytest.mark.grid
@pytest.mark.parametrize("form", [read_only, CSR])
@pytest.mark.parametrize("shape", [(400, 150), (150, 400), (400, 30), (20, 30)])
@pytest.mark.parametrize(
    ("dtype", "units"),
    [("f", [1e5]), ("f", [1e12, 1e6, 1e6]), ("d", [1e9]), ("d", [1e20, 1e12, 1e4])],
)
def test_columns_in_wildly_different_units(dtype, units, shape, form, solver, rng):
    A = rng.standard_normal(shape) / np.sqrt(1 + np.arange(shape[1]))
    A[:, rng.choice(shape[1], len(units), replace=False)] *= units
    A = A.astype(dtype)
    factors = svd(chunked(A, form), 10)
    A = A.astype(float)
    assert_promise(A, factors)
    square = np.vstack([A, np.zeros((max(shape) - shape[0], shape[1]))])
    assert_allclose(factors[1], exact_values(square)[:10], rtol=1e-4)


@pytest.mark.grid
@pytest.mark.parametrize("form", [read_only, CSR])
@pytest.mark.parametrize("shape", [(300, 120), (120, 300)])
@pytest.mark.parametrize(
    ("center", "n_iter"), [(False, "auto"), (True, "auto"), (True, 6)]
)
def test_float32_far_from_the_origin(center, n_iter, shape, form, solver, rng):
    A = (rng.standard_normal(shape) / np.arange(1, shape[1] + 1) + 3e3).astype("f")
    factors = svd(chunked(A, form), 8, center=center, n_iter=n_iter)
    X = standardised(A, center, False)
    assert_promise(X, factors)
    assert_allclose(factors[1], scipy.linalg.svdvals(X)[:8], rtol=1e-4)


@pytest.mark.grid
@pytest.mark.parametrize("shape", [(300, 120), (120, 300)])
@pytest.mark.parametrize(
    ("center", "scale"), [(True, False), (False, True), (True, True)]
)
@pytest.mark.parametrize(("form", "dtype"), [(read_only, "f"), (CSR, "f"), (CSC, "D")])
@pytest.mark.parametrize("case", ["plain", "extreme", "fixed passes"])
def test_center_and_scale(case, dtype, center, scale, shape, form, solver, rng):
    A = with_spectrum(rng, SPECTRA["slow"][:120] ** 2, shape, dtype)
    A = (A + A[0]) * (rng.random(shape) < 0.7)
    A[:, 5], A[:, 6] = 0, 0.25
    X = standardised(A, center, scale)
    if case == "extreme" and scale:
        A[:, :2] *= np.finfo(dtype).max ** np.array([0.7, -0.7])
    unit = float(np.finfo(dtype).max) ** 0.7 if case == "extreme" and not scale else 1
    n_iter = 12 if case == "fixed passes" else "auto"
    lazy = chunked(A * unit, form)
    U, s, Vt = svd(lazy, 8, center=center, scale=scale, n_iter=n_iter)
    assert_promise(X, (U, s / unit, Vt))
    assert_allclose(s / unit, scipy.linalg.svdvals(X)[:8], rtol=1e-4)


@pytest.mark.parametrize("shape", [(1, 1), (1, 5), (5, 1), (6, 6), (4, 9)])
@pytest.mark.parametrize("center", [False, True])
def test_every_triplet_of_a_tiny_array(shape, center, rng):
    A = rng.standard_normal(shape)
    U, s, Vt = svd(da.from_array(A, 2), min(shape), center=center)
    assert_allclose(U * s @ Vt, standardised(A, center, False), atol=1e-13)
    assert_allclose(U.T @ U, np.eye(len(s)), atol=1e-13)


def sparse_rows(A, count):
    step = A.shape[0] // count + 1
    return da.from_array(A, (step, -1), asarray=False, meta=A[:0, :0])


@pytest.mark.exhaustive
def test_only_the_probe_finds_one_value_above_a_large_flat_bulk(monkeypatch):
    values = np.r_[1.002, np.linspace(1, 0.999, 50_000)]
    A = sparse_rows(scipy.sparse.diags_array(values).tocsr(), 3)
    assert_allclose(svd(A, 1)[1], 1.002, rtol=1e-3)
    monkeypatch.setattr(_lanczos, "missed_directions", lambda *args: None)
    assert svd(A, 1)[1] < 1


def test_sparse_chunks_are_never_made_dense(rng):
    m, n = 40_000, 4000
    columns = rng.zipf(1.5, 3 * m) % n
    A = CSR((rng.random(3 * m), (np.arange(3 * m) // 3, columns)), (m, n))
    lazy = sparse_rows(A, 2)
    assert peak_memory(lambda: svd(lazy, 3, center=True)) < m // 2 * n * 8 / 20


@pytest.mark.parametrize(
    ("shape", "n_iter", "passes"),
    [((300, 120), "auto", 1), ((120, 300), "auto", 3), ((300, 120), 2, 4)],
)
@pytest.mark.parametrize("form", [read_only, CSR])
def test_passes(form, shape, n_iter, passes, rng):
    A, reads = da.from_array(rng.standard_normal(shape), 100), []
    A = A.map_blocks(lambda x: reads.append(1) or form(x), meta=form(A._meta))
    rp.dask.randomized_svd(A, 3, center=True, scale=True, n_iter=n_iter)
    assert len(reads) == passes * A.npartitions


def test_an_iteration_that_gives_up_says_what_it_reached(monkeypatch):
    monkeypatch.setattr(_lanczos, "_MOST_STEPS", -1000)
    A = scipy.sparse.diags_array(1 - np.arange(5000) / 1e4).tocsr()
    with pytest.warns(rp.ConvergenceWarning, match="not the 1e-09") as caught:
        U, s, Vt = svd(sparse_rows(A, 2), 3, rtol=1e-9)
    reached = (norm(A.T @ U - Vt.T * s, axis=0) / s).max()
    assert f"residual of {reached:.2g}," in str(caught[0].message)
    assert caught[0].filename == __file__


@pytest.mark.grid
@pytest.mark.parametrize("form", [read_only, CSR])
@pytest.mark.parametrize("shape", [(90, 60), (60, 90)])
@pytest.mark.parametrize(
    "options", [{}, {"center": True}, {"scale": True, "n_iter": 1}]
)
@pytest.mark.parametrize("value", [np.nan, np.inf])
def test_values_that_are_not_finite(value, options, shape, form, solver, rng):
    A = rng.standard_normal(shape)
    A[40, 40] = value
    with pytest.raises(ValueError, match="NaN or infinity"):
        svd(chunked(A, form), 2, **options)


@pytest.mark.parametrize(
    ("name", "value"), [("center", 2), ("scale", "a"), ("rtol", -1)]
)
def test_bad_options(name, value):
    with pytest.raises((TypeError, ValueError), match=name):
        svd(da.ones((4, 4)), 1, **{name: value})
