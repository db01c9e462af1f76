import numpy as np
import pytest
import scipy.linalg
import scipy.sparse
from numpy.linalg import norm
from numpy.testing import assert_allclose, assert_array_equal
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import randproj as rp
from randproj.linalg import _thin
from randproj.operators._operator import METHODS
from tests.linalg.spectra import error, with_spectrum
from tests.support import FORMS, peak_memory

KINDS = [np.asarray, scipy.sparse.csr_array, scipy.sparse.csc_array, aslinearoperator]
INDEX = np.arange(200)
SPECTRA = {
    "steep": 0.5**INDEX,
    "geometric": 0.9**INDEX,
    "slow": (1 + INDEX) ** -0.5,
    "flat": 1 - INDEX / 400,
    "equal": np.ones(200),
    "step": np.where(INDEX < 12, 1, 1e-3),
}


def assert_near_optimal(A, factors):
    truth, s = scipy.linalg.svdvals(A), factors[1]
    rounding = 100 * np.finfo(s.dtype).eps * truth[0]
    assert error(A, factors) <= 1.002 * norm(truth[len(s) :]) + rounding
    assert_allclose(s, truth[: len(s)], rtol=0.01, atol=rounding)


def counted(A):
    """An operator, and the widths of the matrices that it is multiplied by."""
    widths = []

    def product(M):
        return lambda X: (widths.append(X.shape[1]), M @ X)[1]

    return LinearOperator(
        A.shape, A.dot, matmat=product(A), rmatmat=product(A.T), dtype=A.dtype
    ), widths


@pytest.mark.parametrize("shape", [(260, 200), (200, 400)])
@pytest.mark.parametrize("name", SPECTRA)
def test_defaults_are_near_optimal(name, shape, dtype, rng):
    A = with_spectrum(rng, SPECTRA[name], shape, dtype)
    for rank in (1, 10):
        U, s, Vt = rp.randomized_svd(A, rank, random_state=rank)
        assert (U.shape, Vt.shape) == ((shape[0], rank), (rank, shape[1]))
        assert U.dtype == s.dtype == Vt.dtype == dtype
        assert_near_optimal(A.astype(float), (U, s, Vt))


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("true_rank", [0, 1, 5, 10])
def test_exact_low_rank(true_rank, kind, rng):
    A = rng.standard_normal((260, true_rank)) @ rng.standard_normal((true_rank, 200))
    for n_iter in ("auto", 0, 4):
        factors = rp.randomized_svd(kind(A), 10, n_iter=n_iter, random_state=0)
        assert error(A, factors) <= 3e-14 * norm(A)
    for tol in (1e-3, 1e-12):
        s = rp.randomized_svd(kind(A), tol=tol, random_state=0)[1]
        assert len(s) == max(true_rank, 1)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("center", [False, True])
@pytest.mark.parametrize("shape", [(1, 1), (1, 300), (300, 1), (300, 7), (30, 40)])
def test_small_matrices_are_exact(shape, center, kind, rng):
    A, rank = rng.standard_normal(shape), min(*shape, 5)
    factors = rp.randomized_svd(kind(A), rank, center=center, n_iter=0, random_state=0)
    A = A - center * A.mean(axis=0)
    truth = scipy.linalg.svdvals(A)
    assert_allclose(factors[1], truth[:rank], atol=1e-13)
    assert error(A, factors) == pytest.approx(norm(truth[rank:]), abs=1e-13)


def test_faces(dataset):
    X = dataset("orl32")["X"]
    assert_near_optimal(X.astype(float), rp.randomized_svd(X, 30, random_state=0))


@pytest.mark.exhaustive
def test_centred_text(dataset):
    X = dataset("basehock")["X"]
    factors = rp.randomized_svd(X, 20, center=True, random_state=0)
    A = X.toarray() - X.mean(axis=0)
    gram = (X.astype(float) @ X.T).toarray()
    gram += gram.mean() - gram.mean(axis=0) - gram.mean(axis=1, keepdims=True)
    squares = np.linalg.eigvalsh(gram)[::-1]
    assert error(A, factors) <= 1.002 * squares[20:].sum() ** 0.5
    assert_allclose(factors[1], squares[:20] ** 0.5, rtol=0.01)


@pytest.mark.parametrize("method", METHODS)
def test_every_method(method, rng):
    A = with_spectrum(rng, SPECTRA["slow"])
    assert_near_optimal(A, rp.randomized_svd(A, 8, method=method, random_state=0))


def test_directions_in_single_coordinates_are_found():
    for seed in range(10):
        for s in (SPECTRA["steep"], 1.0 * (INDEX < 10)):
            found = rp.randomized_svd(np.diag(s), 10, random_state=seed)[1]
            assert_allclose(found, s[:10], rtol=1e-8)


def test_the_two_step_method_meets_its_bound(rng):
    s, options = 0.8**INDEX, {"n_iter": 0, "oversample": 6, "method": "gaussian"}
    A = with_spectrum(rng, s)
    errors = [
        error(A, rp.randomized_svd(A, 5, **options, random_state=seed))
        for seed in range(20)
    ]
    assert 1.001 < np.mean(np.square(errors)) / norm(s[5:]) ** 2 <= 1 + 5 / (6 - 1)


@pytest.mark.parametrize("oversample", [0, 4])
def test_each_iteration_takes_two_passes_and_helps(oversample, rng):
    A, errors = with_spectrum(rng, SPECTRA["slow"]), []
    for n_iter in range(5):
        operator, widths = counted(A)
        factors = rp.randomized_svd(
            operator, 8, n_iter=n_iter, oversample=oversample, random_state=0
        )
        assert widths == [8 + oversample] * (2 + 2 * n_iter)
        errors.append(error(A, factors))
    assert (np.diff(errors) < 0).all()
    assert errors[-1] < 1.002 * norm(SPECTRA["slow"][8:])


def test_auto_stops_when_converged(rng):
    products = {}
    for name in ("steep", "flat"):
        operator, widths = counted(with_spectrum(rng, SPECTRA[name]))
        rp.randomized_svd(operator, 10, random_state=0)
        products[name] = sum(widths)
    assert products["steep"] < 100 < products["flat"]


@pytest.mark.exhaustive
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    ("name", "tol", "dtype"),
    [
        ("geometric", 0.45, "d"),
        ("geometric", 0.02, "D"),
        ("steep", 1e-4, "f"),
        ("steep", 1e-11, "d"),
        ("slow", 0.7, "f"),
        ("flat", 0.3, "d"),
    ],
)
@pytest.mark.parametrize("center", [False, True])
def test_tol_is_met_with_few_triplets(name, tol, dtype, center, kind, rng):
    A = with_spectrum(rng, SPECTRA[name][:120], (140, 120), dtype) + center * 0.01
    factors = rp.randomized_svd(kind(A), tol=tol, center=center, random_state=0)
    A = A.astype(np.result_type(dtype, float))
    A -= center * A.mean(axis=0)
    tails = np.cumsum(scipy.linalg.svdvals(A)[::-1] ** 2) ** 0.5
    fewest = np.count_nonzero(tails > tol * norm(A))
    assert error(A, factors) <= tol * norm(A)
    assert len(factors[1]) <= fewest + (3 if kind is aslinearoperator else 1)


def test_an_estimated_error_stops_at_a_floor_of_noise(rng):
    s = np.where(INDEX < 5, 1, 0.05)
    operator, widths = counted(with_spectrum(rng, s))
    tol = 1.1 * norm(s[5:]) / norm(s)
    assert len(rp.randomized_svd(operator, tol=tol, random_state=0)[1]) == 5
    assert max(widths) < 100


def test_an_estimated_error_is_on_the_safe_side(rng):
    s = np.where(INDEX < 16, 1.0, 0.1 * (INDEX == 16))  # the hardest rest to estimate
    A = aslinearoperator(with_spectrum(rng, s))
    for seed in range(20):
        found = rp.randomized_svd(A, tol=0.099 / norm(s), random_state=seed)[1]
        assert len(found) == 17


def test_with_tol_rank_is_a_cap(rng):
    A = with_spectrum(rng, SPECTRA["steep"])
    for cap, count in [(4, 4), (19, 19), (30, 20), (1000, 20)]:
        assert len(rp.randomized_svd(A, cap, tol=1e-6, random_state=0)[1]) == count


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("center", [False, True])
@pytest.mark.parametrize("shape", [(110, 90), (90, 110)])
@pytest.mark.parametrize("dtype", ["d", "F", "D"])
def test_real_and_complex_with_and_without_centring(dtype, shape, center, kind, rng):
    A = with_spectrum(rng, SPECTRA["geometric"][:90], shape, dtype)
    A += 10 * A[0]
    U, s, Vt = rp.randomized_svd(kind(A), 6, center=center, random_state=0)
    assert (U.dtype, s.dtype, Vt.dtype) == (dtype, dtype.lower(), dtype)
    assert_near_optimal(A - center * A.mean(axis=0, dtype="D"), (U, s, Vt))


@pytest.mark.parametrize("shape", [(260, 200), (200, 260), (260, 20)])
@pytest.mark.parametrize("dtype", ["d", "D"])
def test_signs_do_not_depend_on_the_seed(dtype, shape, rng):
    A = with_spectrum(rng, SPECTRA["steep"][:20], shape, dtype)
    U, _, Vt = scipy.linalg.svd(A)
    largest = Vt[range(5), abs(Vt[:5]).argmax(axis=1)]
    phases = largest / abs(largest)
    for seed in range(3):
        found = rp.randomized_svd(A, 5, random_state=seed)
        assert_allclose(found[0], U[:, :5] * phases, atol=1e-9)
        assert_allclose(found[2], Vt[:5] / phases[:, np.newaxis], atol=1e-9)


def test_the_first_of_tied_entries_sets_the_sign(rng):
    row = (-1.0) ** INDEX
    A = np.outer(rng.standard_normal(260), row)
    for seed in range(5):
        assert_allclose(
            rp.randomized_svd(A, 1, random_state=seed)[2][0], row / 200**0.5
        )


@pytest.mark.parametrize("kind", [np.asarray, scipy.sparse.csr_array, aslinearoperator])
@pytest.mark.parametrize(
    ("dtype", "scale"),
    [("d", 1e-305), ("d", 1e307), ("f", 1e-35), ("f", 1e37), ("D", 1e300)],
)
def test_extreme_scales(dtype, scale, kind, rng):
    A = with_spectrum(rng, 0.8**INDEX, dtype=dtype)
    for options in ({"rank": 4, "n_iter": 4}, {"tol": 0.1, "center": True}):
        U, s, Vt = rp.randomized_svd(kind(A * scale), **options, random_state=0)
        assert len(s) == options.get("rank", 11)
        centred = A - ("center" in options) * A.mean(axis=0)
        assert_near_optimal(centred, (U, s / scale, Vt))


@pytest.mark.parametrize("dtype", ["f", "d"])
@pytest.mark.parametrize("shape", [(900, 200), (900, 3), (3, 3)])
@pytest.mark.parametrize("share", [0.9, 0.05, 0.01])
def test_singular_values_that_overflow_are_refused(share, shape, dtype):
    A = np.full(shape, np.finfo(dtype).max * share, dtype)
    if share * A.size**0.5 < 1:
        s = rp.randomized_svd(A, 1, random_state=0)[1]
        assert s[0] == pytest.approx(A[0, 0] * A.size**0.5, rel=1e-4)
    else:
        with pytest.raises(ValueError, match="too large"):
            rp.randomized_svd(A, 1, random_state=0)


@pytest.mark.parametrize("kind", KINDS[:3])
@pytest.mark.parametrize("shape", [(2000, 200), (200, 500)])
def test_centring_float32_far_from_the_origin(shape, kind, rng):
    X = (with_spectrum(rng, 300 * SPECTRA["geometric"], shape) + 1e6).astype("f")
    A = X - X.mean(axis=0, dtype=float)
    factors = rp.randomized_svd(kind(X), 5, center=True, random_state=0)
    assert factors[0].dtype == "f"
    assert_near_optimal(A, factors)
    factors = rp.randomized_svd(kind(X), tol=0.3, center=True, random_state=0)
    assert 0.2 < error(A, factors) / norm(A) <= 0.3


@pytest.mark.parametrize("rank", [5, 100])
def test_a_failed_svd_is_retried_with_gesvd(rank, rng, monkeypatch):
    A, svd, drivers = with_spectrum(rng, SPECTRA["slow"]), scipy.linalg.svd, set()

    def fail(*args, **kwargs):
        raise np.linalg.LinAlgError("SVD did not converge")

    def spy(*args, **kwargs):
        drivers.add(kwargs["lapack_driver"])
        return svd(*args, **kwargs)

    monkeypatch.setattr(np.linalg, "svd", fail)
    monkeypatch.setattr(scipy.linalg, "svd", spy)
    assert_near_optimal(A, rp.randomized_svd(A, rank, random_state=0))
    assert drivers == {"gesvd"}


@pytest.mark.parametrize("form", FORMS)
def test_forms_agree_and_stay_unchanged(form, dtype, rng, monkeypatch):
    monkeypatch.setattr(_thin, "_BLOCK", 1000)
    X = (rng.standard_normal((80, 60)) * (rng.random((80, 60)) < 0.2)).astype(dtype)
    X *= SPECTRA["geometric"][:60]
    for A, center in [(X, False), (X, True), (X.T, False), (X.T, True)]:
        given = FORMS[form](A.copy())
        stored = np.copy(given.data) if form.startswith("cs") else None
        factors = rp.randomized_svd(given, 3, tol=0.01, center=center, random_state=0)
        assert factors[0].dtype == dtype
        assert_near_optimal(A - center * A.mean(axis=0, dtype=float), factors)
        assert_array_equal(given.toarray() if hasattr(given, "nnz") else given, A)
        if stored is not None:
            assert_array_equal(given.data, stored)


@pytest.mark.parametrize("given", ["?", "u1", "i8", "e", "g"])
def test_other_types(given, rng, monkeypatch):
    monkeypatch.setattr(_thin, "_BLOCK", 1000)
    A = (rng.random((130, 100)) < 0.2).astype(given)
    for kind in KINDS[:1] if given == "e" else KINDS:
        factors = rp.randomized_svd(kind(A), 3, random_state=0)
        assert factors[0].dtype == ("f" if given == "e" else "d")
        assert_near_optimal(A.astype(float), factors)


def test_lists_and_our_own_operators():
    assert_allclose(rp.randomized_svd([[3, 0], [0, -4]], 2)[1], [4, 3])
    S = rp.operators.Gaussian(100, 300, random_state=0)
    assert_near_optimal(S.toarray(), rp.randomized_svd(S, 3, random_state=0))


def test_the_seed_decides(rng):
    A = aslinearoperator(rng.standard_normal((260, 200)))
    first, again, other = (
        rp.randomized_svd(A, 3, random_state=i)[0] for i in (1, 1, 2)
    )
    assert_array_equal(first, again)
    assert not np.array_equal(first, other)


@pytest.mark.parametrize("center", [False, True])
def test_nothing_is_copied_or_densified_whole(center, rng, monkeypatch):
    monkeypatch.setattr(_thin, "_BLOCK", 1 << 15)
    dense = rng.integers(100, size=(2000, 2000), dtype="u1")
    sparse = scipy.sparse.csr_array(dense * (dense == 1))
    options = {"center": center, "n_iter": 1, "method": "gaussian", "random_state": 0}
    for A in (dense, dense.astype(float), sparse, sparse.T):
        peak = peak_memory(lambda A=A: rp.randomized_svd(A, 2, **options))
        assert peak < 0.6 * 8 * dense.size


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("bad", [np.nan, np.inf, complex(0, np.nan)])
@pytest.mark.parametrize("shape", [(130, 100), (100, 130), (9, 9)])
def test_nan_and_infinity_are_refused(shape, bad, kind):
    A = np.ones(shape, type(bad))
    A[7, 5] = bad
    for options in ({}, {"center": True}, {"tol": 0.1}, {"method": "very_sparse"}):
        with pytest.raises(ValueError, match=r"A \w+ NaN or infinity"):
            rp.randomized_svd(kind(A), 2, **options, random_state=0)


@pytest.mark.parametrize("shape", [(130, 100), (100, 130)])
def test_an_operator_needs_its_adjoint(shape):
    with pytest.raises(TypeError, match="needs rmatvec"):
        rp.randomized_svd(LinearOperator(shape, np.ones(shape).dot), 2)


@pytest.mark.parametrize(
    ("arguments", "exception", "message"),
    [
        ({"A": np.ones(3)}, ValueError, r"A must be a matrix.*\(3,\)"),
        ({"A": np.ones((0, 3))}, ValueError, "A must be a matrix"),
        ({"A": np.ones((2, 2, 2))}, ValueError, "A must be a matrix"),
        ({"A": [["1"]]}, TypeError, "A must hold numbers"),
        ({"A": np.ma.masked_equal(np.eye(3), 1)}, ValueError, "masked"),
        ({"rank": None}, TypeError, "rank, tol or both"),
        ({"rank": 0}, ValueError, "rank must be at least 1"),
        ({"rank": 4}, ValueError, "rank must be at most 3"),
        ({"rank": 0.5}, TypeError, "rank must be an integer"),
        ({"tol": 0}, ValueError, "tol"),
        ({"tol": 1}, ValueError, "tol"),
        ({"tol": np.nan}, ValueError, "tol"),
        ({"n_iter": -1}, ValueError, "n_iter"),
        ({"n_iter": "many"}, ValueError, "n_iter"),
        ({"oversample": -1}, ValueError, "oversample"),
        ({"method": "cauchy"}, ValueError, "method"),
        ({"center": "no"}, TypeError, "center"),
        ({"scale": 2}, TypeError, "scale"),
        ({"A": aslinearoperator(np.eye(3)), "scale": True}, TypeError, "scale=True"),
        ({"rtol": -1e-3}, ValueError, "rtol"),
        ({"rtol": 1}, ValueError, "rtol"),
        ({"random_state": "0"}, TypeError, "random_state"),
    ],
)
def test_bad_arguments(arguments, exception, message):
    with pytest.raises(exception, match=message):
        rp.randomized_svd(**{"A": np.eye(3), "rank": 1} | arguments)


def test_an_operator_that_leaves_its_dtype_open(rng):
    A = rng.random((30, 2)) @ (1j * rng.random((2, 20)))

    class Open(LinearOperator):
        def _matmat(self, X):
            return A @ X

        def _rmatmat(self, X):
            return A.conj().T @ X

    U, s, Vt = rp.randomized_svd(Open(None, A.shape), 2, random_state=0)
    np.testing.assert_allclose(U * s @ Vt, A)
