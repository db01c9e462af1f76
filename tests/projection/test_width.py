import math

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from scipy import integrate, stats

from randproj.projection import _pairs
from randproj.projection._width import gaussian_width


def tolerance(n_draws):
    """A supremum is 1-Lipschitz in g: the mean misses by more in 1e-6 of runs."""
    return math.sqrt(2 * math.log(2 / 1e-6) / n_draws)


def reference(X, n_draws, seed):
    blocks = [
        np.random.default_rng([seed, 0, index]).standard_normal((2048, n_draws))
        for index in range(X.shape[1] // 2048 + 1)
    ]
    i, j = np.triu_indices(len(X), 1)
    U = (X[i] - X[j]).astype(float)
    U = U[U.any(axis=1)]
    U /= abs(U).max(axis=1, keepdims=True)
    U /= np.linalg.norm(U, axis=1, keepdims=True)
    return abs(U @ np.vstack(blocks)[: X.shape[1]]).max(axis=0).mean()


def test_a_line():
    X = np.outer([0, 1, 1, 7], [3, -4])
    width = gaussian_width(X, n_draws=8000, random_state=0)
    assert abs(width - math.sqrt(2 / math.pi)) < tolerance(8000)


def test_one_hot_rows_give_the_range_of_normals():
    n, cdf = 40, stats.norm.cdf
    mean_range = integrate.quad(lambda t: 1 - cdf(t) ** n - cdf(-t) ** n, -9, 9)[0]
    columns = np.arange(n, dtype=np.int64) << 26
    X = sp.csr_array((np.ones(n), columns, np.arange(n + 1)), (n, 2**32))
    width = gaussian_width(X, n_draws=4000, random_state=0)
    assert abs(width - mean_range / math.sqrt(2)) < tolerance(4000)


@pytest.mark.parametrize("form", [np.asarray, sp.csr_array, sp.csc_array])
@pytest.mark.parametrize(
    "change",
    [
        lambda X: X,
        lambda X: X + 2**62,
        lambda X: X + 1e15 * (np.arange(35) % 2)[:, None],
        lambda X: X * np.resize([1e305, 1e-320, 1, 0], (35, 1)),
        lambda X: np.tile(X[:18], 420).astype(np.float32),
    ],
    ids=["plain", "offset", "clusters", "scales", "wide"],
)
def test_against_explicit_differences(change, form, monkeypatch):
    monkeypatch.setattr(_pairs, "_BLOCK_ROWS", 16)
    monkeypatch.setattr(_pairs, "PART_PAIRS", 100)
    X = np.random.default_rng(0).integers(-9, 9, (35, 5))
    X[30:] = X[:5]
    X = change(X)
    width = gaussian_width(form(X), n_draws=7, random_state=3)
    assert_allclose(width, reference(X, 7, 3), 1e-8)


@pytest.mark.parametrize("X", [np.ones((0, 2)), np.ones((4, 2)), sp.csr_array((3, 2))])
def test_no_two_distinct_rows(X):
    assert gaussian_width(X) == 0


def test_bad_input():
    with pytest.raises(ValueError, match="X contains NaN"):
        gaussian_width([[0], [np.inf]])
    with pytest.raises(ValueError, match="n_draws"):
        gaussian_width([[0], [1]], n_draws=0)
