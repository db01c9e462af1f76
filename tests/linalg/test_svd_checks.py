"""The short ways to a checked SVD: they are taken, and they lose no digits."""

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse
from numpy.linalg import norm
from numpy.testing import assert_allclose

import randproj as rp
from randproj.decomposition import PCA
from randproj.linalg import _checked, _choice, _eigh, _gram_check, _lanczos, _small
from randproj.linalg._gram_check import are_accurate
from randproj.linalg._operand import Explicit
from tests.linalg.spectra import with_spectrum
from tests.linalg.test_svd_accuracy import assert_promise, exact_values


def forbid(monkeypatch, module, *names):
    for name in names:
        monkeypatch.setattr(module, name, lambda *_: pytest.fail("the long way"))


@pytest.mark.parametrize("rank", [3, 40, 60])
@pytest.mark.parametrize("decades", [0, 4])
def test_small_pca_has_all_digits_from_the_gram_matrix(decades, rank, rng, monkeypatch):
    forbid(monkeypatch, _checked, "exact_triplets", "triplets_within")
    X = rng.normal(1, 1, (400, 60)) * 10 ** rng.uniform(0, decades, 60)
    X[:, 5], X[:, 20] = 0, 3
    pca, Z = PCA(rank).fit(X), X - X.mean(axis=0)
    truth = np.r_[exact_values(np.delete(Z, [5, 20], axis=1)), 0, 0]
    assert_allclose(pca.singular_values_, truth[:rank], rtol=1e-13)
    assert_allclose(pca.components_ @ pca.components_.T, np.eye(rank), atol=1e-14)
    s, V = pca.singular_values_[:58], pca.components_[:58].T
    assert_promise(Z, (Z @ V / s, s, V.T), rtol=1e-13)


def test_a_residual_that_the_gram_matrix_hides_is_found(rng):
    """G errs as sums of equal terms do, so its own pairs are not those of A."""
    A = with_spectrum(rng, 0.7 ** np.arange(20), (100, 20))
    G, sizes = A.T @ A, norm(A, axis=0)
    M, G = Explicit(A, A.dtype), G + 30 * np.finfo(float).eps * np.diag(sizes**2)
    for rank, accurate in (2, True), (20, False):
        pairs = _lanczos.Eigenpairs(*_eigh.largest_by_lapack(G, rank, 0))
        assert are_accurate(M, G, pairs, sizes, 1e-12, False, True) == accurate


@pytest.mark.parametrize("fault", ["fewer", "skew"])
def test_a_failure_of_the_partial_driver_is_made_up_for(fault, rng, monkeypatch):
    calls = []

    def driver(G, **options):
        calls.append(options)
        values, V, found, *rest = scipy.linalg.lapack.dsyevr(G, **options)
        V[:, 0] = V[:, 1] if fault == "skew" else np.eye(len(V))[0]
        return values, V, found - (fault == "fewer"), *rest

    monkeypatch.setattr(_eigh, "dsyevr", driver)
    X = rng.standard_normal((3000, 60))
    Vt = np.linalg.svd(X - X.mean(axis=0), full_matrices=False)[2]
    assert_allclose(abs(PCA(3).fit(X).components_ @ Vt[:3].T), np.eye(3), atol=1e-10)
    assert calls


def categories(rng, *counts):
    """Return 3001 rows that mark one of so many categories, for each count."""
    return np.hstack([np.eye(n)[rng.integers(n, size=3001)] for n in counts])


@pytest.mark.parametrize("rank", [16, 17])
@pytest.mark.parametrize("blur", [0, 1e-9])
def test_axes_of_columns_that_are_dependent_or_nearly(blur, rank, rng, monkeypatch):
    monkeypatch.setattr(_small, "_CACHED", 0)  # many blocks, and two rounds of them
    forbid(monkeypatch, _checked, "triplets_within", *["exact_triplets"] * (not blur))
    X = np.c_[categories(rng, 8, 5), rng.normal(0, 1e6, (3001, 4))]
    X[:, 0] += blur * rng.standard_normal(3001)
    pca, truth = PCA(rank).fit(X), exact_values(X - X.mean(axis=0))
    assert_allclose(pca.singular_values_, truth[:rank], rtol=1e-10, atol=1e-12)
    assert_allclose(pca.components_ @ pca.components_.T, np.eye(rank), atol=1e-14)
    assert_allclose(norm(pca.transform(X), axis=0), truth[:rank], 1e-10, 1e-11)


@pytest.mark.parametrize("rank", [20, 30, 40])
def test_categories_beside_huge_units_need_only_the_gram_matrix(
    rank, dtype, rng, monkeypatch
):
    forbid(monkeypatch, _checked, "exact_triplets", "triplets_within")
    X = np.c_[categories(rng, 20, 15, 9), rng.normal(2e6, 1e6, 3001)].astype(dtype)
    pca, Z = PCA(rank).fit(X), X - X.mean(axis=0, dtype=float)
    truth, digits = exact_values(Z), np.finfo(dtype).eps ** 0.5
    assert_allclose(pca.singular_values_, truth[:rank], rtol=digits)
    assert_allclose(pca.noise_variance_, np.mean(truth[rank:] ** 2) / 3000, rtol=1e-3)


@pytest.mark.parametrize("seed", [2, 3])
def test_small_values_that_a_float32_gram_matrix_blurs_keep_their_digits(seed):
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((100_000, 12))
    turn = np.linalg.qr(rng.standard_normal((12, 12)))[0]
    for small in 1.1e-3, 1.2e-3:  # just above what the Gram matrix loses
        Y = (X * np.r_[1, small * np.geomspace(1.1, 0.5, 11)] @ turn).astype("f")
        truth = scipy.linalg.svdvals(Y - Y.mean(axis=0, dtype=float))[:3]
        assert_allclose(PCA(3).fit(Y).singular_values_, truth, rtol=1.5e-4)


def test_a_few_axes_of_many_dependent_columns_do_not_call_for_all(rng, monkeypatch):
    forbid(monkeypatch, _gram_check, "largest_by_lapack")
    monkeypatch.setattr(_choice, "_gram_cost", lambda *_: 0)
    X = rng.standard_normal((900, 5)) @ rng.standard_normal((5, 300))
    truth = scipy.linalg.svdvals(X - X.mean(axis=0))[:20]
    assert_allclose(PCA(20).fit(X).singular_values_, truth, rtol=1e-8, atol=1e-10)


@pytest.mark.parametrize("shape", [(2000, 50), (400, 600)])
@pytest.mark.parametrize("value", [1.7e9 + 0.1, 1.7e18, 1e200])
@pytest.mark.parametrize("scale", [False, True])
def test_huge_constant_columns_of_sparse_rows_hide_no_axis(scale, value, shape, rng):
    Z = rng.random(shape) * (rng.random(shape) < 0.05)
    Z[:, [3, 7]] = 0
    X = Z.copy()
    X[:, [3, 7]] = value, value / 3
    Z -= Z.mean(axis=0)
    if scale:
        Z /= np.where(Z.any(axis=0), Z.std(axis=0, ddof=1), 1)
    X, truth = scipy.sparse.csr_array(X), scipy.linalg.svdvals(Z)[:3]
    pca = PCA(3, scale=scale, random_state=0).fit(X)
    assert_allclose(pca.singular_values_, truth, rtol=1e-4)
    s = rp.randomized_svd(X, 3, center=True, scale=scale, random_state=0)[1]
    assert_allclose(s, truth, rtol=1e-3)


@pytest.mark.parametrize("scale", [False, True])
@pytest.mark.parametrize("d", [8, 40])
@pytest.mark.parametrize("unit", [1, 1e2, 1e3])
def test_the_noise_variance_of_float32_near_a_plane(unit, d, scale, rng):
    X = rng.normal(0, unit, (500, 3)) @ rng.normal(size=(3, d))
    X = (X + rng.normal(5, 0.01, X.shape)).astype("f")
    Z = X - X.mean(axis=0, dtype=float)
    rest = scipy.linalg.svdvals(Z / Z.std(axis=0, ddof=1) if scale else Z)[3:]
    noise = PCA(3, scale=scale).fit(X).noise_variance_
    assert_allclose(noise, np.mean(rest**2) / 499, rtol=1e-3)


@pytest.mark.parametrize("tol", [0, 1e-4])
def test_float32_whose_squares_need_double_precision(tol, rng):
    X = (1e9 * rng.normal(1e3, 1, (400, 60))).astype("f")
    pca = PCA(2, svd_solver="arpack", tol=tol).fit(scipy.sparse.csr_array(X))
    truth = scipy.linalg.svdvals(X - X.mean(axis=0, dtype=float))
    assert_allclose(pca.singular_values_, truth[:2], rtol=1e-4)


@pytest.mark.parametrize("rank", [2, 5])
def test_the_narrowest_block_finds_a_repeated_value(rank, dtype, monkeypatch):
    monkeypatch.setattr(_choice, "WIDTHS", [2])
    s = np.r_[2, np.ones(6), 0.9 / np.arange(1, 3000) ** 0.5].astype(dtype)
    A = scipy.sparse.diags_array(s)
    assert_allclose(rp.randomized_svd(A, rank, random_state=0)[1], s[:rank], rtol=1e-5)


def test_a_few_triplets_of_wide_sparse_rows_take_no_copy(rng, monkeypatch):
    A = rng.standard_normal((700, 900)) * (rng.random((700, 900)) < 0.05)
    A /= np.arange(1, 901) ** 0.5
    forbid(monkeypatch, scipy.sparse.csr_array, "tocsc")
    assert_promise(A, rp.randomized_svd(scipy.sparse.csr_array(A), 3, random_state=0))


@pytest.mark.parametrize("decay", [0, 0.5])
def test_only_a_flat_spectrum_goes_to_the_gram_matrix(decay, rng, monkeypatch):
    A, formed = rng.standard_normal((700, 300)) / np.arange(1, 301) ** decay, []
    gram_matrix = _checked.gram_matrix
    monkeypatch.setattr(_choice, "_gram_cost", lambda *args: 1)
    monkeypatch.setattr(_choice, "gram_product_cost", lambda *args: 0)
    monkeypatch.setattr(_choice, "_lanczos_cost", lambda *args: 0)
    monkeypatch.setattr(
        _checked, "gram_matrix", lambda *args: formed.append(1) or gram_matrix(*args)
    )
    factors = rp.randomized_svd(A, 3, random_state=0)
    assert bool(formed) == (decay == 0)
    assert_promise(A, factors)
    assert_allclose(factors[1], scipy.linalg.svdvals(A)[:3], rtol=1e-4)


@pytest.mark.parametrize(("shape", "seed"), [((900, 50), 0), ((9000, 200), 1)])
def test_a_faint_axis_comes_before_those_of_empty_columns(shape, seed, dtype):
    """The Gram matrix rounds its square to noise, which may be negative."""
    rng, faint = np.random.default_rng(seed), np.finfo(dtype).eps ** 0.7
    X = np.zeros(shape, dtype)
    X[:, -10:] = with_spectrum(rng, np.r_[np.linspace(2, 1, 9), faint], (len(X), 10))
    for found, Z in [
        (PCA(10).fit(X).singular_values_, X - X.mean(axis=0, dtype=float)),
        (rp.randomized_svd(X, 10, random_state=0)[1], X.astype(float)),
    ]:
        assert_allclose(found, scipy.linalg.svdvals(Z)[:10], rtol=0.02)
