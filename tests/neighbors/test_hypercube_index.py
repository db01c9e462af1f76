"""The guarantee of the hashed search, and the ladder behind it."""

import copy
import math

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy.stats import binom

import randproj as rp
from randproj import _core
from randproj.neighbors import _hypercube_index
from randproj.neighbors._ladder import Ladder
from tests import reference

RISK = 1e-6  # that one statistical check fails a correct index


@pytest.fixture
def hash_early(monkeypatch):
    monkeypatch.setattr(_hypercube_index, "_FEWEST_BITS", 0)


def uniform(rng, n, width=32):
    return rng.integers(0, 256, (n, width), np.uint8)


def flipped(rng, X, flips):
    """Codes at just these distances from those of `X`."""
    ranks = rng.permuted(np.tile(np.arange(8 * X.shape[1]), (len(X), 1)), axis=1)
    return X ^ np.packbits(ranks < np.reshape(flips, (-1, 1)), axis=1)


def filled(X, **params):
    index = rp.HypercubeIndex(**{"random_state": 0} | params)
    index.add(X)
    return index


def by_hashing(index, Q, k=1):
    store, ids = index._now
    assert store.parts
    return store.by_hashing(Q, k, ids)[1]


def planted(rng):
    X = uniform(rng, 1000)
    return X, flipped(rng, X[:100], rng.integers(0, 16, 100))


def decoys(rng):
    """Each query has one row at 6, and ten just too far for eps = 0.5."""
    Q = uniform(rng, 100)
    return np.vstack([flipped(rng, Q.repeat(10, 0), 10), flipped(rng, Q, 6)]), Q


def clustered(rng):
    X = flipped(rng, uniform(rng, 50).repeat(20, 0), rng.integers(0, 12, 1000))
    return X, flipped(rng, X[::10], 3)


def duplicates(rng):
    """Some buckets hold more rows than a query may look at."""
    distinct = uniform(rng, 100)
    return distinct.repeat([200] * 4 + [4] * 96, 0), flipped(rng, distinct, 5)


def failures(index, Q, every, eps):
    """Check that results are true, and say which are too far."""
    distances, ids = index.search(Q, 1)
    assert_array_equal(distances, np.take_along_axis(every, ids, 1))
    return distances[:, 0] > (1 + eps) * every.min(axis=1)


def allowed(trials, delta):
    """Failures that a binomial count passes with probability RISK at most."""
    return binom.isf(RISK, trials, delta)


@pytest.mark.parametrize("data", [planted, decoys, clustered, duplicates])
@pytest.mark.parametrize(("eps", "delta"), [(0.5, 0.05), (0.1, 0.01), (0.6, 0.3)])
def test_the_guarantee(hash_early, rng, data, eps, delta):
    # Queries that share a seed flip different bits, so they fail nearly independently.
    X, Q = data(rng)
    every, failed, hashed = rp.hamming_distances(Q, X), [], []
    for seed in range(5):
        index = filled(X, eps=eps, delta=delta, random_state=seed)
        failed.append(failures(index, Q, every, eps))
        hashed.append(by_hashing(index, Q))
    assert np.sum(failed) <= allowed(np.size(failed), delta)
    assert np.mean(hashed) > 0.75
    assert not np.any(np.array(failed) & ~np.array(hashed))  # the scan is exact


def test_the_guarantee_on_internet_ads(dataset, rng):
    bits = dataset("internet_ads_2359")["X"][:, 3:] > 0
    codes = rng.permutation(np.packbits(bits, axis=1, bitorder="little"))
    X, Q = codes[300:], codes[:300]
    every, failed = rp.hamming_distances(Q, X), []
    for seed in range(3):
        index = filled(X, random_state=seed)
        hashed = by_hashing(index, Q) & (every.min(axis=1) > 0)  # copies are too easy
        assert hashed.sum() > 100
        failed += failures(index, Q, every, 0.5)[hashed].tolist()
    assert sum(failed) <= allowed(len(failed), 0.05)


def test_far_queries_and_crowded_buckets_are_scanned(hash_early, path, rng):
    X, Q = duplicates(rng)
    Q = np.vstack([X[:1], uniform(rng, 5), Q[-1:]])
    index, exact = filled(X), rp.HammingIndex()
    exact.add(X)
    assert by_hashing(index, Q).tolist() == [False] * 6 + [True]
    for k in (1, 7):
        assert_array_equal(index.search(Q[:6], k), exact.search(Q[:6], k))
    for radius in (0, 5, 120):
        np.testing.assert_equal(
            index.search_radius(Q, radius), exact.search_radius(Q, radius)
        )


@pytest.mark.parametrize("radius", [0, 3, 5])
def test_search_radius_is_complete(hash_early, rng, monkeypatch, radius):
    Q = uniform(rng, 200)
    X = flipped(rng, Q.repeat(6, 0), np.tile([radius] * 4 + [radius + 1] * 2, 200))
    index, scanned = filled(X, delta=0.01), []
    store = type(index._now[0].sliced)

    def scan_within(self, Q, radius, rows, scan=store.scan_within):
        scanned.append(len(Q) * (rows.stop - rows.start))
        return scan(self, Q, radius, rows)

    monkeypatch.setattr(store, "scan_within", scan_within)
    incomplete = 0
    for i, (distances, ids) in enumerate(index.search_radius(Q, radius)):
        assert set(distances) <= {radius}
        assert ids.tolist() == sorted(set(ids) & set(range(6 * i, 6 * i + 4)))
        incomplete += len(ids) < 4
    # The index allows each row a chance of delta / n.
    assert incomplete <= allowed(4 * len(Q), 0.01 / len(X))
    assert sum(scanned) < len(Q) * len(X) / 2


def history(X, ids):
    """An index with two parts, rows that wait to be hashed, and removed rows."""
    index = rp.HypercubeIndex(random_state=1)
    for part in np.split(np.arange(len(X)), [2400, 2700]):
        index.add(X[part], ids[part])
    index.remove(ids[::7])
    assert index._now[0]._stops == [2400, 2700]
    return index


@pytest.mark.parametrize(
    ("width", "threads"),
    [(3, 1), (13, 2), pytest.param(24, 5, marks=pytest.mark.exhaustive)],
)
def test_backends_and_threads_agree(hash_early, path, rng, monkeypatch, width, threads):
    X = flipped(rng, uniform(rng, 70, width)[np.arange(2800) % 70], width // 3)
    Q, ids = flipped(rng, X[::-211], 1), rng.permutation(len(X))

    def answers():
        index = history(X, ids)
        found = [(index.search(Q, k), by_hashing(index, Q, k)) for k in (1, 4)]
        assert found[0][1].any()
        assert not np.isin(found[1][0][1], ids[::7]).any()
        return found, index.search_radius(Q, 1)

    with monkeypatch.context() as patch, rp.config_context(num_threads=threads):
        patch.setattr("randproj._runtime.threads._SHORTEST_RANGE", 1)
        found = answers()
    _core.use("numpy")
    with rp.config_context(num_threads=1):
        np.testing.assert_equal(found, answers())


def test_every_part_is_searched(hash_early, rng):
    X, ids = uniform(rng, 2800), rng.permutation(2800)
    index, alive = history(X, ids), np.arange(2800) % 7 > 0
    for each in (index, copy.deepcopy(index)):
        assert by_hashing(each, X[alive]).all()
        assert_array_equal(each.search(X[alive], 1)[1][:, 0], ids[alive])


def test_rows_are_hashed_a_bounded_number_of_times(hash_early, rng, monkeypatch):
    hashed = []

    def buckets(self, codes, first):
        hashed.append(len(codes))
        return _core.Buckets(first, None, np.empty((0, len(codes))))

    monkeypatch.setattr(Ladder, "buckets", buckets)
    index, X = rp.HypercubeIndex(), uniform(rng, 256, 1)
    for _ in range(2000):
        index.add(X)
        assert len(index._now[0].parts) <= 4
    # Up to 9 times in each of 4 sizes of part; one part alone would take 1000 times.
    assert len(index) <= sum(hashed) <= 36 * len(index)


@pytest.mark.parametrize(("eps", "delta"), [(0.5, 0.05), (0.1, 0.001), (2, 0.3)])
def test_reach_follows_from_the_collision_law(eps, delta):
    ladder, h = Ladder(256, eps, delta, 0), np.arange(1, 257)
    radii = np.sqrt(2) ** np.arange(10).repeat(ladder.tables // 10)[:, np.newaxis]
    agree = ((1 + (1 - 2 / (64 * radii)) ** h) / 2) ** 64
    missed = (1 - agree).cumprod(axis=0)
    least_unsure = h[(missed > delta).argmax(axis=1)]
    assert_array_equal(ladder.reach, np.floor((1 + eps) * least_unsure).clip(max=256))
    assert ladder.tables_for_all(2, 100) == 1 + (missed[:, 1] > delta / 100).sum()
    assert ladder.tables_for_all(128, 100) is None


@pytest.mark.parametrize("h", [1, 4, 16])
def test_keys_agree_as_often_as_the_law_says(h):
    # A ladder has independent tables; so many on each rung stand for many seeds.
    ladder, codes = Ladder(64, 0.5, 1e-200, 3), np.zeros((2, 8), np.uint8)
    codes[1] = np.packbits(np.arange(64) < h)
    agree = np.equal(*ladder.keys(codes)).reshape(6, -1)
    law = ((1 + (1 - 2 / (64 * np.sqrt(2) ** np.arange(6))) ** h) / 2) ** 64
    low, high = binom.interval(1 - RISK / 6, agree.shape[1], law)
    assert ((low <= agree.sum(axis=1)) & (agree.sum(axis=1) <= high)).all()


@pytest.mark.parametrize(
    ("n_bits", "tables"),
    [(8, 3), (80, 21), (160, 27), (256, 30), (512, 36), (1024, 42)],
)
def test_the_number_of_tables(n_bits, tables):
    assert Ladder(n_bits, 0.5, 0.05, 0).tables == tables


def test_the_seed_rule(path):
    seed, d, code = 2**40 + 5, 24, np.array([[0x35, 0xC1, 0x0F]], np.uint8)
    mixing = [next(reference.words(seed, 0xE01, b)) for b in range(64)]
    keys = [0] * 9
    for rung in range(3):
        density = 1 / (64 * math.sqrt(2**rung))
        for j in np.flatnonzero(np.unpackbits(code, bitorder="little")).tolist():
            words = reference.words(seed, 0xE00, d * rung + j)
            for place in reference.positions(words, 3 * 64, density):
                keys[3 * rung + place // 64] ^= mixing[place % 64]
    assert Ladder(d, 0.5, 0.05, seed).keys(code).tolist() == [keys]
    assert keys[::8] == [2318132386, 2064495448]


@pytest.mark.parametrize(("eps", "delta"), [(1e308, 0.05), (1e-300, 1 - 1e-16)])
def test_extreme_parameters(hash_early, rng, eps, delta):
    X = uniform(rng, 300)
    index = filled(X, eps=eps, delta=delta)
    assert_array_equal(index.search(X, 1)[1][:, 0], np.arange(300))


@pytest.mark.parametrize(
    "params", [{"eps": 0}, {"eps": np.inf}, {"delta": 0}, {"delta": 1}]
)
def test_bad_parameters(params):
    with pytest.raises(ValueError, match=f"{next(iter(params))} must be"):
        rp.HypercubeIndex(**params)
