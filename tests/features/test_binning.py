import itertools
import math

import numpy as np
import pytest
import scipy.sparse
import scipy.stats
from sklearn.metrics.pairwise import laplacian_kernel
from sklearn.svm import LinearSVC

import randproj as rp
from randproj.features import _binning, _grids
from tests.reference import words
from tests.support import peak_memory

FAILURE = 1e-6  # the chance that a statistical test fails for a new seed


def bins_of(row, n_grids, gamma, seed):
    """docs/reference/randomness.md, a number at a time: each grid's (grid, hash)."""
    hashes = [0] * n_grids
    for j, x in row:
        low, high = itertools.islice(words(seed, 0x1101, j), 2)
        lengths = (-math.log((w + 0.5) / 2**32) for w in words(seed, 0x1100, j))
        for grid in range(n_grids):
            a, b = next(lengths), next(lengths)
            hashes[grid] += math.floor((gamma * x + a) / (a + b)) * (high << 32 | low)
    return [(grid, h % 2**64 >> n_grids.bit_length()) for grid, h in enumerate(hashes)]


def expected(fitted, new, n_grids, gamma, seed):
    def bins(X):
        rows = scipy.sparse.csr_array(X)
        entries = (
            zip(rows.indices[a:b].tolist(), rows.data[a:b].tolist(), strict=True)
            for a, b in itertools.pairwise(rows.indptr)
        )
        return [bins_of(row, n_grids, gamma, seed) for row in entries]

    columns = sorted({each for row in bins(fitted) for each in row})
    return np.array([[c in row for c in columns] for row in bins(new)]) * n_grids**-0.5


@pytest.mark.parametrize("form", [np.array, scipy.sparse.csr_array])
@pytest.mark.parametrize("gamma", [0.01, 0.3, 5.0])
@pytest.mark.parametrize("small_blocks", [False, True])
def test_it_follows_its_definition(rng, monkeypatch, form, gamma, small_blocks):
    if small_blocks:
        for name, size in {"_BLOCK": 16, "_PAIRS": 8, "_SHARED": 20}.items():
            monkeypatch.setattr(_grids, name, size)
        monkeypatch.setattr(_grids, "_KEPT_PAIRS", 0)
        monkeypatch.setattr(_binning, "_FIT_KEYS", 35)
    X = rng.standard_normal((30, 9)) * (rng.random((30, 9)) < 0.5)
    X[:, 1], X[:, 2], X[:, 3], X[25] = 0, -700, X[:, 3] + 1000, 0
    binning = rp.RandomBinningFeatures(5, gamma=gamma, random_state=2**40 + 1)
    Z = expected(X[:20], X, 5, gamma, 2**40 + 1)
    np.testing.assert_array_equal(binning.fit_transform(form(X[:20])).toarray(), Z[:20])
    actual = binning.fit(form(X[:20])).transform(form(X))
    np.testing.assert_array_equal(actual.toarray(), Z)
    assert actual.has_canonical_format


def test_known_answer(path):
    X = [[0, 0], [1, -1], [3, 2]]
    Z = rp.RandomBinningFeatures(4, gamma=0.5, random_state=0).fit_transform(X)
    assert Z.indices.reshape(3, 4).tolist() == [
        [0, 1, 4, 7],
        [0, 3, 6, 8],
        [0, 2, 5, 9],
    ]


@pytest.mark.parametrize("n_grids", [64, 1024, 16384])
def test_the_error_falls_as_the_root_of_the_grids(rng, n_grids):
    X = rng.standard_normal((12, 5)) * np.geomspace(0.05, 2, 12)[:, None] + 3
    Z = rp.RandomBinningFeatures(n_grids, gamma=0.3, random_state=1).fit_transform(X)
    meetings = np.rint(n_grids * (Z @ Z.T).toarray())
    law = scipy.stats.binom(n_grids, laplacian_kernel(X, gamma=0.3).clip(max=1))
    low, high = law.interval(1 - FAILURE / 66)  # 66 pairs
    assert np.all((low <= meetings) & (meetings <= high))
    assert np.max(high - low) / n_grids < 6 / math.sqrt(n_grids)


def test_an_unseen_bin_adds_nothing(rng):
    X, new = rng.standard_normal((2, 20, 3))
    new[:3] = [[1e6, 0, 0], [1e308, -1e308, 0], [-1e30, 1e30, 1e30]]
    binning = rp.RandomBinningFeatures(gamma=2, random_state=0)
    Z = binning.fit_transform(X)
    W = binning.transform(new)
    assert W[:3].nnz == 0 < W.nnz < 17 * 64
    both = binning.fit_transform(np.vstack([X, new[3:]]))
    np.testing.assert_array_equal(
        (W[3:] @ Z.T).toarray(), (both[20:] @ both[:20].T).toarray()
    )


def test_sparse_rows_cost_their_nonzeros():
    entries = [1.0, -2.0, 0.5, 1.5], [7, 2**40 - 1, 7, 2**33], [0, 2, 2, 4]
    X = scipy.sparse.csr_array(entries, (3, 2**40))
    binning = rp.RandomBinningFeatures(8, gamma=1.0, random_state=3)
    assert peak_memory(lambda: binning.fit(X)) < 1e6
    Z = binning.transform(X)
    np.testing.assert_array_equal(Z.toarray(), expected(X, X, 8, 1.0, 3))


def test_threads_change_nothing(rng):
    X = rng.standard_normal((3000, 20)) * (rng.random((3000, 20)) < 0.3)
    binning = rp.RandomBinningFeatures(random_state=0)
    with rp.config_context(num_threads=1):
        Z = binning.fit_transform(X)
    with rp.config_context(num_threads=3):
        for rows in X, scipy.sparse.csc_array(X):
            assert (binning.transform(rows) != Z).nnz == 0


def test_the_default_gamma_follows_the_scale(rng):
    X, binning = rng.standard_normal((40, 6)), rp.RandomBinningFeatures(random_state=0)
    Z = binning.fit_transform(X)
    assert binning.gamma_ == pytest.approx(1 / (6 * X.std()))
    for scale in 2.0**-900, 2.0**900:
        assert (binning.fit_transform(X * scale) != Z).nnz == 0


def test_bins_that_float64_cannot_count_are_refused():
    binning = rp.RandomBinningFeatures(gamma=1e20)
    for fit in binning.fit, binning.fit_transform:
        with pytest.raises(ValueError, match="too large for gamma"):
            fit([[1.0], [2.0]])


def test_a_linear_model_learns_a_ring(rng):
    X = rng.standard_normal((1000, 2))
    y = np.hypot(*X.T) < 1.2
    binning = rp.RandomBinningFeatures(random_state=0)
    model = LinearSVC().fit(binning.fit_transform(X[:700]), y[:700])
    assert model.score(binning.transform(X[700:]), y[700:]) > 0.9
