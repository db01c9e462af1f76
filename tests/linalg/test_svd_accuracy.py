"""The default SVD against LAPACK on hard matrices, with each solver coming first."""

import tracemalloc

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse
from numpy.linalg import norm
from numpy.testing import assert_allclose
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import randproj as rp
from randproj._arrays.matrix import Source
from randproj.linalg import _choice, _gram, _images, _lanczos, _thin
from tests.linalg.spectra import error, with_spectrum

INDEX = np.arange(240)
SPECTRA = {
    "slow": (1 + INDEX) ** -0.5,
    "to 1e-14": 10.0 ** (-14 * INDEX / 19).clip(-30),
    "dominant": np.where(INDEX, (1 + INDEX) ** -0.5, 1e4),
    "repeated": np.where(INDEX < 18, 1, 0.9 / (1 + INDEX / 50)),
    "repeated past the rank": np.where(INDEX < 50, 1, 0.5 / (1 + INDEX / 50)),
    "flat": 1 - INDEX / 2000,
    "one above a bulk": np.where(INDEX, 1, 1.01),
    "stairs": 1e-3 ** (INDEX // 7).clip(max=9),
    "deficient": np.where(INDEX < 7, 1 / (1 + INDEX), 0),
    "zero": 0.0 * INDEX,
}


@pytest.fixture(params=["lanczos", "gram", "gram by lanczos"])
def solver(request, monkeypatch):
    cost = np.inf if request.param == "lanczos" else 0
    monkeypatch.setattr(_choice, "_gram_cost", lambda *args: cost)
    cost = np.inf if request.param == "gram by lanczos" else 0
    monkeypatch.setattr(_gram, "eigh_cost", lambda n: cost)


def assert_promise(A, factors, rtol=1e-3):
    """Both residuals are within `rtol`, or the rounding of each column's own norm."""
    error(A, factors)
    rounding = 100 * np.finfo(factors[1].dtype).eps
    U, s, Vt = (x.astype(np.result_type(x.dtype, float)) for x in factors)
    V, sizes = Vt.conj().T, norm(A, axis=0)[:, np.newaxis]
    right = (abs(A.conj().T @ U - V * s) - rounding * sizes).clip(0)
    assert (norm(right, axis=0) <= (rtol + rounding) * s).all()
    left = norm(A @ V - U * s, axis=0) - rounding * norm(sizes * V, axis=0)
    assert (left <= (rtol + rounding) * s).all()


def exact_values(A):
    """Singular values of a tall or square matrix, accurate under any column scaling."""
    s, *_, work, _, info = scipy.linalg.lapack.dgejsv(A, 2, 3, 3)
    assert not info
    return s * work[0] / work[1]


@pytest.mark.grid
@pytest.mark.parametrize("rtol", [1e-3, 1e-8, 0])
@pytest.mark.parametrize("shape", [(300, 240), (240, 300)])
@pytest.mark.parametrize("dtype", ["f", "d", "D"])
@pytest.mark.parametrize("name", SPECTRA)
def test_hard_spectra(name, dtype, shape, rtol, solver, rng):
    A = with_spectrum(rng, SPECTRA[name], shape, dtype)
    factors = rp.randomized_svd(A, 20, rtol=rtol, random_state=0)
    A = A.astype(np.result_type(dtype, float))
    assert_promise(A, factors, rtol)
    truth, eps = scipy.linalg.svdvals(A)[:20], np.finfo(dtype).eps
    assert_allclose(factors[1], truth, rtol=rtol + 100 * eps, atol=8 * eps * truth[0])


@pytest.mark.parametrize("name", SPECTRA)
def test_operators(name, rng):
    A = with_spectrum(rng, SPECTRA[name], (300, 240))
    factors = rp.randomized_svd(aslinearoperator(A), 20, random_state=0)
    assert_promise(A, factors)
    assert_allclose(
        factors[1], SPECTRA[name][:20], rtol=1e-3, atol=2e-15 * A.max() * 99
    )


@pytest.mark.grid
@pytest.mark.parametrize("kind", [np.asarray, scipy.sparse.csr_array, aslinearoperator])
@pytest.mark.parametrize("shape", [(400, 150), (150, 400), (400, 30), (20, 30)])
@pytest.mark.parametrize(
    ("dtype", "units"),
    [("f", [1e5]), ("f", [1e12, 1e6, 1e6]), ("d", [1e9]), ("d", [1e20, 1e12, 1e4])],
)
def test_columns_in_wildly_different_units(dtype, units, shape, kind, solver, rng):
    A = rng.standard_normal(shape) / np.sqrt(1 + np.arange(shape[1]))
    A[:, rng.choice(shape[1], len(units), replace=False)] *= units
    A = A.astype(dtype)
    factors = rp.randomized_svd(kind(A), 10, random_state=0)
    A = A.astype(float)
    assert_promise(A, factors)
    square = np.vstack([A, np.zeros((max(shape) - shape[0], shape[1]))])
    assert_allclose(factors[1], exact_values(square)[:10], rtol=1e-4)


def test_float32_under_a_dominant_value_in_no_one_column(solver, rng):
    A = (rng.standard_normal((900, 300)) / np.arange(1, 301) ** 0.5 + 3e3).astype("f")
    s = rp.randomized_svd(A, 10, random_state=0)[1]
    assert_allclose(s, scipy.linalg.svdvals(A.astype(float))[:10], rtol=1e-4)


@pytest.mark.parametrize("seed", range(3))
def test_one_value_above_a_large_flat_bulk(seed, dtype):
    ids = np.r_[np.repeat(np.arange(100_000), 4), 7, 7]
    A = scipy.sparse.csr_array((np.ones(len(ids), dtype), (np.arange(len(ids)), ids)))
    s = rp.randomized_svd(A, 1, rtol=1e-2, random_state=seed)[1]
    assert_allclose(s, [6**0.5], rtol=1e-4)


def test_without_the_probe_repeated_values_are_missed(rng, monkeypatch):
    """This shows that the tests of repeated values have power."""
    s = np.r_[np.ones(18), np.linspace(0.9, 0.1, 30), np.full(2000, 0.01)]
    A = scipy.sparse.diags_array(s)
    assert_allclose(rp.randomized_svd(A, 12, random_state=0)[1], 1, rtol=1e-4)
    monkeypatch.setattr(_lanczos, "missed_directions", lambda *args: None)
    assert rp.randomized_svd(A, 12, random_state=0)[1].min() < 0.91


def test_restarts_bound_the_memory(monkeypatch):
    monkeypatch.setattr(_lanczos, "_ROOMY_BYTES", 0)
    s, products = 1 - np.arange(20_000) / 20_000, []

    def product(X):
        products.append(X.shape[1])
        return s[:, np.newaxis] * X

    A = LinearOperator((len(s),) * 2, product, None, product, float, product)
    tracemalloc.start()
    found = rp.randomized_svd(A, 3, random_state=0)[1]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert_allclose(found, s[:3], rtol=1e-3)
    assert peak < 100 * s.nbytes < sum(products) / 6 * s.nbytes


def test_an_iteration_that_gives_up_says_what_it_reached(monkeypatch):
    monkeypatch.setattr(_lanczos, "_MOST_STEPS", -100)
    A = scipy.sparse.diags_array(1 - np.arange(5000) / 1e4)
    with pytest.warns(rp.ConvergenceWarning, match="not the 1e-09") as caught:
        U, s, Vt = rp.randomized_svd(A, 3, rtol=1e-9, random_state=0)
    reached = (norm(A.T @ U - Vt.T * s, axis=0) / s).max()
    assert f"residual of {reached:.2g}," in str(caught[0].message)
    assert caught[0].filename == __file__


@pytest.mark.grid
@pytest.mark.parametrize("dtype", ["f4", "f8", "c16"])
@pytest.mark.parametrize("shape", [(300, 200), (200, 300)], ids=str)
@pytest.mark.parametrize("share", [1, 16])
def test_kept_images_replace_the_last_pass(share, shape, dtype, rng, monkeypatch):
    """With a share of 16 there is room for too few of them, so the pass is made."""
    monkeypatch.setattr(_choice, "_gram_cost", lambda *args: np.inf)
    monkeypatch.setattr(_images, "_DEAR", 0)
    monkeypatch.setattr(_images, "_SHARE", share)
    A = with_spectrum(rng, 1 / (1 + np.arange(200)), shape, dtype)
    widths, times = [], _thin.times

    def spy(A, X, shift=None):
        widths.append(X.shape[1])
        return times(A, X, shift)

    monkeypatch.setattr(_thin, "times", spy)
    factors = rp.randomized_svd(A, 5, random_state=0)
    assert (5 in widths) == (share == 16)
    assert_promise(A, factors)


def test_a_wrong_adjoint_is_noticed(rng):
    A, B = rng.standard_normal((2, 300, 200))
    operator = LinearOperator(A.shape, A.dot, (A + 0.1 * B).T.dot, dtype=float)
    with pytest.warns(rp.ConvergenceWarning):
        rp.randomized_svd(operator, 3, random_state=0)


@pytest.mark.grid
@pytest.mark.parametrize(
    "kind", [np.asarray, scipy.sparse.csr_array, scipy.sparse.csc_array]
)
@pytest.mark.parametrize("shape", [(300, 120), (120, 300)])
@pytest.mark.parametrize("center", [False, True])
@pytest.mark.parametrize("dtype", ["f", "d", "D"])
@pytest.mark.parametrize("extreme", [False, True])
def test_scale(extreme, dtype, center, shape, kind, solver, rng):
    A = with_spectrum(rng, SPECTRA["slow"][:120], shape, dtype)
    A *= rng.random(shape) < 0.3
    A[:, 5], A[:, 6], A[::2] = 0, 0.25, 0
    A[:, 7] = 0.5
    A *= 10.0 ** rng.uniform(-3, 3, shape[1]).round() * (A.std(axis=0) > 0) + (
        A.std(axis=0) == 0
    )
    X = A.astype(np.result_type(dtype, float))
    deviations = X.std(axis=0, ddof=1)
    X = (X - center * X.mean(axis=0)) / np.where(deviations > 0, deviations, 1)
    if extreme:
        A[:, :2] *= np.finfo(dtype).max ** np.array([0.7, -0.7])
    U, s, Vt = rp.randomized_svd(kind(A), 8, center=center, scale=True, random_state=0)
    assert_allclose(s, scipy.linalg.svdvals(X)[:8], rtol=1e-4)
    assert (norm(X.conj().T @ U - Vt.conj().T * s, axis=0) <= 1e-3 * s).all()
    assert (norm(X @ Vt.conj().T - U * s, axis=0) <= 1e-3 * s).all()


@pytest.mark.parametrize("kind", [scipy.sparse.csr_array, scipy.sparse.csc_array])
@pytest.mark.parametrize("center", [False, True])
@pytest.mark.parametrize("used", [0, 3, 90])
def test_empty_rows_and_columns(used, center, kind, rng):
    A = np.zeros((300, 400))
    rows, columns = (rng.choice(n, used, replace=False) for n in A.shape)
    A[np.ix_(rows, columns)] = rng.standard_normal((used, used)) / np.arange(
        1, used + 1
    )
    factors = rp.randomized_svd(kind(A), 5, center=center, random_state=0)
    A -= center * A.mean(axis=0)
    truth = scipy.linalg.svdvals(A)
    assert error(A, factors) == pytest.approx(norm(truth[5:]), rel=1e-6, abs=1e-14)
    assert_allclose(factors[1], truth[:5], rtol=1e-4, atol=1e-14)


def test_hashed_text_pays_for_no_empty_column(rng):
    words = rng.choice(2**20, 5000, replace=False)[rng.zipf(1.3, 50_000) % 5000]
    parts = np.ones(50_000), (np.arange(50_000) // 50, words)
    A = scipy.sparse.csr_array(parts, (1000, 2**20))
    tracemalloc.start()
    _, s, Vt = rp.randomized_svd(A, 10, random_state=0)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1.2 * Vt.nbytes
    assert_allclose(s**2, np.linalg.eigvalsh((A @ A.T).toarray())[:-11:-1], rtol=1e-4)


@pytest.mark.parametrize("shape", [(500, 240), (240, 500), (240, 1000)])
@pytest.mark.parametrize("center", [False, True])
def test_rows_on_disk_take_few_passes(center, shape, solver, rng):
    A, reads = with_spectrum(rng, SPECTRA["slow"], shape), []

    class Rows(Source):
        def read(self, rows):
            reads.append(len(block := A[rows]))
            return block

    rows = Rows()
    rows.shape, rows.dtype, rows.size = A.shape, A.dtype, A.size
    factors = rp.randomized_svd(rows, 10, center=center, random_state=0)
    assert_promise(A - center * A.mean(axis=0), factors)
    assert sum(reads) <= 25 * len(A)


def test_null_vectors_in_empty_columns_raise_no_alarm(solver):
    for seed in range(8):
        A = 1.0 * (np.random.default_rng(seed).random((110, 75)) < 0.002)
        options = {"oversample": 30, "method": "very_sparse", "random_state": seed}
        s = rp.randomized_svd(aslinearoperator(A), 17, **options)[1]
        assert_allclose(s, scipy.linalg.svdvals(A)[:17], atol=1e-14)
