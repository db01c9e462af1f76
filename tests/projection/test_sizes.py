"""The sizes of "auto": those of the first release, unless they failed too often."""

import itertools
import json
import math
from pathlib import Path

import numpy as np
import pytest
import scipy.integrate
import scipy.stats

import randproj as rp
from randproj.bounds._tails import flat_failure, listed_failure, log_spread_failure
from randproj.projection._sizing import promised_size
from tests.exact_tails import sparse_sign_tail

# By "method n delta": k and the parameters for each of EPS, with 2**20 features.
FROZEN = json.loads(Path(__file__).with_name("sizes_0.1.0.json").read_text())
EPS = (0.05, 0.1, 0.2, 0.3, 0.5, 0.84)


@pytest.mark.exhaustive
def test_sizes_are_those_of_the_first_release_unless_they_failed():
    for key, row in FROZEN.items():
        method, n, delta = key.split()
        for eps, old in zip(EPS, row, strict=True):
            k, params = promised_size(
                method, {}, int(n), 2**20, eps, float(delta), False
            )
            if [k, *params.values()] == old:
                continue
            assert method == "sparse_sign"
            assert old[0] <= k <= 1.03 * old[0] + 2
            size = old[0], min(old)
            rate = max(
                math.exp(log_spread_failure(*size, eps)),
                *(flat_failure(*size, m, eps, 1e-40) for m in range(2, 25)),
            )
            assert rate * math.comb(int(n), 2) > float(delta), (key, eps)


@pytest.mark.parametrize(("k", "nnz", "m"), [(1, 1, 2), (20, 3, 4), (23, 7, 7)])
def test_flat_failure_agrees_with_an_enumeration(k, nnz, m):
    expected = sparse_sign_tail(k, nnz, m, 0.3)
    assert flat_failure(k, nnz, m, 0.3, 0) == pytest.approx(expected)


def failure_over_all_matrices(k, nnz, values, eps):
    bands = [np.r_[rows, -rows] for rows in np.array_split(np.eye(k), nnz)]
    columns = np.array([sum(entries) for entries in itertools.product(*bands)])
    images = np.zeros((1, k))
    for value in values:
        images = (images[:, np.newaxis] + value * columns).reshape(-1, k)
    return np.mean(
        abs((images**2).sum(axis=1) / nnz / np.dot(values, values) - 1) > eps
    )


@pytest.mark.parametrize(
    ("eps", "delta", "values", "first"),
    [(0.9, 0.25, (10, 10, 4), (3, 2)), (0.4, 0.7, (10, 10, 10, 3), (3, 3))],
)
def test_unequal_values_raise_a_tiny_size(eps, delta, values, first):
    rate = failure_over_all_matrices(*first, values, eps)
    assert listed_failure(*first, values, eps) == pytest.approx(rate)
    assert rate > 1.05 * delta
    k, params = promised_size("sparse_sign", {}, 2, 10**4, eps, delta, False)
    assert listed_failure(k, min(k, params["nnz"]), values, eps) <= delta


def test_spread_failure_agrees_with_a_convolution():
    short, tall = scipy.stats.chi2(4, scale=1 / 8), scipy.stats.chi2(6, scale=1 / 12)
    inside = scipy.integrate.quad(
        lambda x: short.pdf(x) * (tall.cdf(1.84 - x) - tall.cdf(0.16 - x)), 0, 1.84
    )[0]
    assert math.exp(log_spread_failure(10, 4, 0.84)) == pytest.approx(1 - inside, 1e-5)


def test_unequal_bands_are_evened_out():
    found = promised_size("sparse_sign", {}, 2, 10**6, 0.84, 0.05, False)
    assert found == (10, {"nnz": 5})


@pytest.mark.exhaustive
@pytest.mark.parametrize(
    ("method", "eps", "delta", "d", "difference"),
    [
        ("sparse_sign", 0.9, 0.5, 64, [1, 1]),
        ("sparse_sign", 0.77, 0.3, 64, [1] * 5),
        ("srht", 0.95, 0.3, 8, [1, 0, 0, -1] * 2),
    ],
)
def test_the_promise_holds_where_k_is_tiny(method, eps, delta, d, difference):
    X, trials, count = np.zeros((2, d)), 600, 0
    X[1, : len(difference)] = difference
    for seed in range(trials):
        fresh = rp.RandomProjection(
            eps=eps, delta=delta, method=method, random_state=seed
        )
        count += abs((fresh.fit_transform(X) ** 2).sum() / (X**2).sum() - 1) > eps
    assert count <= scipy.stats.binom.isf(1e-6, trials, delta)
