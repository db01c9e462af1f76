"""n_components="auto" and verify=True."""

import itertools
import re

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse
import scipy.stats
from scipy.spatial.distance import pdist

import randproj as rp
from randproj.operators._operator import METHODS
from tests.exact_tails import sparse_sign_tail
from tests.hard_inputs import HARD_INPUTS

ALARM = 1e-6  # the probability that a statistical test fails by chance
SLOW = pytest.mark.exhaustive
QUICK = ("gaussian", "sparse_sign", "srht")
PROMISING = [
    name for name, kind in METHODS.items() if kind._promise(2, 9, 0.5, 0.1) is not None
]


def worst(X, Y):
    return abs(pdist(Y, "sqeuclidean") / pdist(X, "sqeuclidean") - 1).max()


def failures(X, seeds, eps, **params):
    distances, count = pdist(X, "sqeuclidean"), 0
    for seed in range(seeds):
        Y = rp.RandomProjection(eps=eps, random_state=seed, **params).fit_transform(X)
        count += abs(pdist(Y, "sqeuclidean") / distances - 1).max() > eps
    return count


# A map that fails with probability DELTA exceeds LIMIT failures in TRIALS with
# probability below ALARM, and one that fails twice as often stays within it as rarely.
DELTA, TRIALS = 0.25, 340
LIMIT = scipy.stats.binom.isf(ALARM, TRIALS, DELTA)


def test_a_doubled_failure_rate_would_be_caught():
    assert scipy.stats.binom.cdf(LIMIT, TRIALS, 2 * DELTA) < ALARM
    X = np.eye(2, 128)
    assert failures(X, TRIALS, 0.3, method="gaussian", delta=2 * DELTA) > LIMIT


@pytest.mark.parametrize(
    "method", [pytest.param(m, marks=[] if m in QUICK else SLOW) for m in PROMISING]
)
def test_the_promise_holds_for_one_pair(method):
    # With one pair the union bound has no slack, so a Gaussian map uses all of delta.
    X = HARD_INPUTS["runs"](2, 128)
    assert failures(X, TRIALS, 0.4, method=method, delta=DELTA) <= LIMIT


@pytest.mark.exhaustive
@pytest.mark.parametrize("rows", HARD_INPUTS)
@pytest.mark.parametrize("method", PROMISING)
def test_the_promise_holds_on_hard_input(method, rows):
    X = HARD_INPUTS[rows](16, 256)
    assert failures(X, TRIALS, 0.5, method=method, delta=DELTA) <= LIMIT
    # The default delta, on more rows. So few seeds show only a gross fault.
    seeds, delta = 30 if method == "orthogonal" else 100, 0.01  # a QR for each seed
    X = HARD_INPUTS[rows](64, 1024)
    count = failures(X, seeds, 0.35, method=method, delta=delta)
    assert count <= scipy.stats.binom.isf(ALARM, seeds, delta)


@pytest.mark.parametrize(
    ("method", "rows", "n", "d"),
    [("sparse_sign", "one_hot", 600, 4096), ("srht", "runs", 600, 4096)],
)
@pytest.mark.exhaustive
def test_the_default_parameters_would_break_it(method, rows, n, d):
    X, eps = scipy.sparse.csr_array(HARD_INPUTS[rows](n, d)), 0.2
    for n_components, kept in [(rp.bounds.min_dim(n, eps), False), ("auto", True)]:
        projection = rp.RandomProjection(n_components, method=method, eps=eps)
        found = [
            rp.distortion(
                X, projection.set_params(random_state=seed).fit_transform(X)
            ).worst
            for seed in range(5)
        ]
        assert (max(found) <= eps) == kept


def test_exact_tails_agree_with_the_operator():
    k, nnz, m, eps, draws = 20, 3, 4, 0.3, 200_000
    X = scipy.sparse.kron(scipy.sparse.eye_array(draws), np.ones((1, m)))
    Y = rp.operators.SparseSign(k, draws * m, nnz=nnz, random_state=0).apply(X)
    count = int((abs((Y**2).sum(axis=1) / m - 1) >= eps).sum())
    assert (
        scipy.stats.binomtest(count, draws, sparse_sign_tail(k, nnz, m, eps)).pvalue
        > ALARM
    )


@pytest.mark.parametrize(
    "n", [2, 10, pytest.param(1000, marks=SLOW), pytest.param(10**6, marks=SLOW)]
)
def test_exact_tails_of_flat_differences_sum_to_less_than_delta(n):
    for eps, delta in itertools.product([0.05, 0.1, 0.3, 0.8], [0.05, 0.01, 1e-6]):
        X = scipy.sparse.csr_array((n, 2**30))
        S = rp.RandomProjection(eps=eps, delta=delta).fit(X).operator_
        assert 0 <= S.shape[0] - rp.bounds.min_dim(n, eps, delta) <= 1
        for m in (2, 3, 4, 8):
            assert (
                sparse_sign_tail(S.shape[0], S.nnz, m, eps) * n * (n - 1) / 2 <= delta
            )


@pytest.mark.parametrize("method", PROMISING)
def test_the_error_names_an_eps_that_works(method):
    X = np.eye(30, 500)
    with pytest.raises(ValueError, match="smallest_dimension") as caught:
        rp.RandomProjection(method=method).fit(X)
    eps = float(re.search(r"eps=([\d.]+) or more", str(caught.value))[1])
    assert 490 < rp.RandomProjection(method=method, eps=eps).fit(X).n_components_ < 500


@pytest.mark.parametrize("d", [1, 10])
def test_the_error_says_when_no_eps_works(d):
    with pytest.raises(ValueError, match="No eps below 1"):
        rp.RandomProjection().fit(np.ones((100, d)))


@pytest.mark.parametrize("method", ["very_sparse", "count_sketch"])
def test_a_method_that_cannot_promise_says_so_and_can_be_verified(method, rng):
    assert method not in PROMISING
    projection = rp.RandomProjection(method=method, eps=0.3, random_state=0)
    X = rng.standard_normal((20, 2000))
    with pytest.raises(ValueError, match=r"cannot keep the promise.*verify=True"):
        projection.fit(X)
    assert worst(X, projection.set_params(verify=True).fit_transform(X)) <= 0.3
    with pytest.raises(rp.DistortionError):
        projection.fit(scipy.sparse.eye_array(300, 40_000))


def test_a_random_subspace_has_lighter_tails_than_a_gaussian_map():
    for n, eps, wider in itertools.product(
        [2, 30, 10**6], [0.05, 0.3, 0.9], [1.01, 2, 1e3]
    ):
        k = rp.bounds.min_dim(n, eps)
        d = int(wider * k) + 1
        ratio = scipy.stats.beta(k / 2, (d - k) / 2, scale=d / k)
        assert (ratio.cdf(1 - eps) + ratio.sf(1 + eps)) * n * (n - 1) / 2 <= 0.01


def test_parameters_may_exceed_the_promise_but_not_undercut_it():
    X = np.eye(10, 1000)
    projection = rp.RandomProjection(eps=0.5, method_params={"nnz": 50})
    assert projection.fit(X).operator_.nnz == 50
    with pytest.raises(ValueError, match=r"needs nnz >= 12"):
        projection.set_params(method_params={"nnz": 8}).fit(X)
    assert projection.set_params(verify=True).fit(X).operator_.nnz == 8


def test_verify_redraws_until_all_pairs_hold(rng):
    X, eps, redrawn = rng.standard_normal((20, 300)), 0.4, 0
    for seed in range(10):
        projection = rp.RandomProjection(128, eps=eps, verify=True, random_state=seed)
        Y = projection.fit_transform(X)
        assert np.array_equal(Y, projection.fit(X).transform(X))
        assert projection.distortion_.worst == pytest.approx(worst(X, Y))
        assert projection.distortion_.n_pairs == 190
        assert worst(X, Y) <= eps
        redrawn += projection.operator_.seed != seed
    assert 0 < redrawn < 10


def test_verify_gives_up_and_changes_nothing():
    projection = rp.RandomProjection(4, verify=True).fit(np.ones((1, 9)))
    with pytest.raises(rp.DistortionError, match="None of 10 operators") as caught:
        projection.fit(np.eye(50))
    assert isinstance(caught.value, ValueError)
    assert (projection.n_features_in_, projection.distortion_.n_pairs) == (9, 0)
    assert not hasattr(
        projection.set_params(verify=False).fit(np.eye(5)), "distortion_"
    )


@pytest.mark.exhaustive
def test_the_default_is_as_good_as_a_gaussian_map_on_text(dataset):
    X, ours, gaussian = dataset("basehock")["X"][::2], [], []
    for seed in range(9):
        G = np.random.default_rng(seed).normal(0, 512**-0.5, (X.shape[1], 512))
        Y = rp.RandomProjection(512, random_state=seed).fit_transform(X)
        ours.append(rp.distortion(X, Y).worst)
        gaussian.append(rp.distortion(X, X @ G).worst)
    assert np.median(ours) <= 1.15 * np.median(gaussian)
