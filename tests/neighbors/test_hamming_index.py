"""The exact index, against a sort of all distances."""

import faiss
import numpy as np
import pytest
from numpy.testing import assert_array_equal

import randproj as rp
from randproj import _core
from randproj.neighbors import _scan
from tests.support import DENSE_FORMS, peak_memory

WIDTHS = [1, 2, 3, 4, 5, 7, 8, 9, 15, 16, 17, 25, 31, 32, 33, 63, 64, 65, 128, 257]
COUNTS = [1, 2, 63, 64, 65, 255, 256, 257, 511, 512, 513, 1025]
DENSITIES = [0, 1, 0.02, 0.98, 0.5, 0.3, 0.7]


def varied(rng, n, width):
    """Codes that are in turn all zero, all one, sparse, dense and in between."""
    density = np.resize(DENSITIES, n)[:, np.newaxis]
    return np.packbits(rng.random((n, 8 * width)) < density, axis=1)


def check(index, X, ids, Q, ks):
    """Compare both searches with a sort by (distance, id)."""
    distances = np.unpackbits(Q[:, np.newaxis] ^ X, axis=2).sum(axis=2, dtype=int)
    order = np.lexsort([np.broadcast_to(ids, distances.shape), distances])
    distances, ids = np.take_along_axis(distances, order, 1), ids[order]
    for k in {min(k, len(X)) for k in ks}:
        found = index.search(Q, k)
        assert_array_equal(found[0], distances[:, :k])
        assert_array_equal(found[1], ids[:, :k])
    bits = 8 * X.shape[1]
    for radius in (0, bits // 2 + 0.9, bits - 1, bits):
        hits = zip(index.search_radius(Q, radius), distances, ids, strict=True)
        for (near, which), every, labels in hits:
            assert np.array_equal(near, every[every <= radius])
            assert np.array_equal(which, labels[every <= radius])


def filled(X, ids=None):
    index = rp.HammingIndex()
    return index, index.add(X, ids)


@pytest.mark.parametrize("width", WIDTHS)
def test_every_width(path, rng, width):
    X, Q = varied(rng, 530, width), varied(rng, 7, width)
    index, ids = filled(X)
    check(index, X, ids, Q, [1, 100, 530])
    assert_array_equal(index.__getstate__()["rows"]["codes"], X)


def test_distances_beyond_16_bits(path, rng):
    X, Q = varied(rng, 8, 8200), varied(rng, 5, 8200)
    index, ids = filled(X)
    check(index, X, ids, Q, [2, 8])


@pytest.mark.parametrize("n", COUNTS)
@pytest.mark.parametrize("shuffled", [False, True])
def test_every_count_with_ties_and_removals(path, rng, n, shuffled):
    X, Q = varied(rng, n, 2), varied(rng, 7, 2)
    index, ids = filled(X, 2**62 + rng.permutation(n) if shuffled else None)
    check(index, X, ids, Q, [1, 10, n])
    kept = np.arange(n) % 3 != 1
    index.remove(ids[~kept])
    check(index, X[kept], ids[kept], Q, [1, 10, n])


def test_adds_that_begin_and_end_at_every_edge(path, rng):
    X, index = varied(rng, COUNTS[-1], 9), rp.HammingIndex()
    ids = np.concatenate([index.add(part) for part in np.split(X, COUNTS)])
    check(index, X, ids, varied(rng, 7, 9), [len(X)])


@pytest.mark.parametrize(
    "threads",
    [
        5,
        pytest.param(1, marks=pytest.mark.exhaustive),
        pytest.param(2, marks=pytest.mark.exhaustive),
    ],
)
@pytest.mark.parametrize("n_queries", [1, 40])
@pytest.mark.parametrize("shuffled", [False, True])
def test_work_cut_among_threads(path, rng, monkeypatch, threads, n_queries, shuffled):
    monkeypatch.setattr(_scan, "_GROUP", 16)
    monkeypatch.setattr(_scan, "_LONGEST", 300 * n_queries)
    monkeypatch.setattr("randproj._runtime.threads._SHORTEST_RANGE", 1)
    X, Q = varied(rng, 1100, 2), varied(rng, 94, 2)[-n_queries:]
    with rp.config_context(num_threads=threads):
        index, ids = filled(X, rng.permutation(len(X)) if shuffled else None)
        index.remove(ids[500:600])
        kept = np.r_[:500, 600 : len(X)]
        check(index, X[kept], ids[kept], Q, [3, 600])


@pytest.mark.parametrize("k", [1, 7, 300])
@pytest.mark.parametrize("shuffled", [False, True])
def test_a_scan_adds_to_the_results_of_later_rows(path, rng, k, shuffled):
    X, Q = (rng.integers(0, 256, (n, 2), np.uint8) for n in (3000, 9))
    index, ids = filled(X, rng.permutation(len(X)) if shuffled else None)
    (held, known), found = index._now, _scan.no_neighbours(len(Q), k)
    for start, stop in (2900, 3000), (1000, 2900), (0, 1000):
        rows = known.rows._replace(start=start, stop=stop)
        _core.kernels.scan_slices(held.slices, rows, Q, found)
    keys = np.unpackbits(Q[:, np.newaxis] ^ X, axis=2).sum(axis=2, dtype=int)
    expected = np.sort(keys * len(X) + ids)[:, :k]
    assert_array_equal(found.keys * len(X) + found.labels, expected)


def test_more_hits_than_the_first_buffer_takes(path, rng):
    index, ids = filled(np.zeros((20_000, 1), np.uint8))
    [(distances, found)] = index.search_radius([[3]], np.inf)
    assert_array_equal(found, ids)
    assert set(distances) == {2}


@pytest.mark.parametrize("width", [1, 8, 25, 32, 128])
def test_faiss_takes_the_same_codes(path, rng, width):
    X, Q = (rng.integers(0, 256, (n, width), np.uint8) for n in (2000, 10))
    theirs = faiss.IndexBinaryFlat(8 * width)
    theirs.add(X)
    ours, expected = filled(X)[0].search(Q, 20)[0], theirs.search(Q, 20)[0]
    assert_array_equal(ours, expected, strict=True)


@pytest.mark.parametrize("kind", [rp.HammingIndex, rp.HypercubeIndex])
@pytest.mark.parametrize(
    "form",
    [*DENSE_FORMS.values(), np.ndarray.tolist, lambda x: x.astype(">i4")],
    ids=[*DENSE_FORMS, "list", "wide_integers"],
)
def test_forms_of_codes(rng, kind, form):
    X, Q, index = varied(rng, 70, 11), varied(rng, 7, 11), kind()
    check(index, X, index.add(form(X)), Q, [70])
    assert_array_equal(index.search(form(Q), 9), index.search(Q, 9))


@pytest.mark.parametrize(
    ("codes", "error", "message"),
    [
        ([[0.0]], TypeError, "packbits"),
        ([[True]], TypeError, "packbits"),
        ([[256]], ValueError, "0 to 255"),
        ([[-1]], ValueError, "0 to 255"),
        ([1], ValueError, "must be a matrix"),
    ],
)
def test_what_is_no_code_is_refused(codes, error, message):
    index, _ = filled([[1]])
    for call in (index.add, lambda Q: index.search(Q, 1)):
        with pytest.raises(error, match=message):
            call(codes)


def test_a_search_holds_no_matrix_of_distances(path, rng):
    X = rng.integers(0, 256, (200_000, 4), np.uint8)
    index, _ = filled(X)
    with rp.config_context(num_threads=1):
        assert peak_memory(lambda: index.search(X[:64], 1)) < 64 * len(X)
