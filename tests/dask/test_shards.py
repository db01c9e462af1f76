"""An index in shards, on one machine. Those on a cluster are in test_dask.py."""

import gc
import weakref

import dask
import dask.array as da
import numpy as np
import pandas as pd
import pytest
import scipy.sparse
from numpy.testing import assert_allclose, assert_array_equal

import randproj as rp

CHUNKS = (0, 7, 130, 0, 1, 62, 40, 60), (2, 0, 1)
# With so few rows in a shard, each of these is exact.
PATTERNS = {
    "euclidean": lambda: rp.VectorIndex(random_state=0),
    "inner_product": lambda: rp.VectorIndex(metric="inner_product", random_state=0),
    "sign": lambda: rp.SignIndex(n_candidates=300, random_state=0),
    "hamming": rp.HammingIndex,
    "hypercube": lambda: rp.HypercubeIndex(random_state=0),
}


@pytest.fixture(autouse=True)
def in_this_thread():
    with dask.config.set(scheduler="synchronous"):
        yield


@pytest.fixture
def X(rng):
    """So few values that most distances tie, also between shards."""
    return rng.integers(4, size=(300, 3), dtype=np.uint8)


def values_between(name, Q, X):
    if name == "inner_product":
        return Q @ X.T.astype(float)
    if name.startswith("h"):
        return np.unpackbits(Q[:, None] ^ X, axis=2).sum(axis=2, dtype=int)
    return np.linalg.norm(Q[:, None] - X.astype(float), axis=2)


@pytest.mark.parametrize("name", PATTERNS)
def test_answers_are_those_of_a_sort(name, X, rng):
    ids, pattern, Q = 2**62 + rng.permutation(300), PATTERNS[name](), X[:4]
    shards = rp.dask.index(pattern, da.from_array(X, CHUNKS), ids)
    assert (len(shards), len(pattern)) == (300, 0)
    sign = -1 if name == "inner_product" else 1
    missing = 2**31 - 1 if name.startswith("h") else sign * np.inf
    for step, allow in (1, None), (40, ids[::40].tolist()):
        values, labels = values_between(name, Q, X[::step]), ids[::step]
        distances, found = shards.search(Q, 20, allow=allow and iter(allow))
        hits = shards.search_radius(Q, 2, allow=allow)
        for i, row in enumerate(values):
            order = np.lexsort((labels, sign * row))
            assert found[i].tolist() == [*labels[order], *[-1] * 20][:20]
            assert_allclose(distances[i], [*row[order], *[missing] * 20][:20])
            near = order[sign * row[order] <= sign * 2]
            assert_array_equal(hits[i][1], labels[near])
            assert_allclose(hits[i][0], row[near])
    assert [part.shape for part in shards.search(Q[:0], 2)] == [(0, 2)] * 2
    assert shards.search_radius(Q[:0], 2) == []


@pytest.mark.parametrize("scheduler", ["synchronous", "threads"])
def test_shards_are_built_once_and_take_the_options(scheduler, rng):
    X, reads = rng.standard_normal((6000, 16), np.float32), []

    def read(chunk):
        reads.append(len(chunk))
        return chunk

    lazy = da.from_array(X, (3000, 16)).map_blocks(read, meta=X[:0, :0])
    with dask.config.set(scheduler=scheduler):
        shards = rp.dask.index(rp.VectorIndex(keep_rows=True, random_state=0), lazy)
    Q = rng.standard_normal((20, 16), np.float32)
    true = np.linalg.norm(Q[:, None] - X, axis=2).argsort()[:, :5]
    distances, ids = shards.search(pd.DataFrame(Q), 5, recall=1)
    assert distances.dtype == np.float32
    assert_array_equal(ids, true)
    assert (shards.search(Q, 5, n_probes=1)[1] != true).any()
    assert reads == [3000, 3000]


def test_the_forms_of_ids_and_sparse_chunks(rng):
    X = scipy.sparse.csr_array(rng.standard_normal((30, 8)))
    lazy = da.from_array(X, (11, 5), asarray=False, meta=X[:0, :0])
    for ids, expected in [
        (None, range(30)),
        (iter(range(30, 0, -1)), range(30, 0, -1)),
        (da.arange(0, 90, 3, chunks=7, dtype="u1"), range(0, 90, 3)),
    ]:
        shards = rp.dask.index(rp.SignIndex(random_state=0), lazy, ids)
        assert_array_equal(shards.search(X, 1)[1].ravel(), expected)


def test_closing_releases_the_shards(X):
    with rp.dask.index(rp.HammingIndex(), da.from_array(X, (150, 3))) as shards:
        assert repr(shards) == "<2 shards of a HammingIndex with 300 rows>"
        held = [weakref.ref(shard) for shard in shards._shards.dask.values()]
    gc.collect()
    assert [shard() for shard in held] == [None, None]
    assert (len(shards), repr(shards)) == (0, "<closed shards of a HammingIndex>")
    with pytest.raises(ValueError, match="closed"):
        shards.search(X, 1)
    shards.close()


def test_refusals(X):
    lazy, empty, full = da.from_array(X, (150, 3)), rp.VectorIndex(), rp.VectorIndex()
    full.add(X)
    build, twice = rp.dask.index, np.arange(300) % 299
    short = lazy.map_blocks(lambda chunk: chunk[1:], meta=X[:0, :0])
    shards = build(empty, lazy)
    for call, error, words in [
        (lambda: build(rp.VectorIndex, lazy), TypeError, "index must be an empty"),
        (lambda: build(full, lazy), ValueError, "empty, got one with 300 rows"),
        (lambda: build(empty, X), TypeError, "X must be a Dask array"),
        (lambda: build(empty, lazy[:0]), ValueError, "X must have rows"),
        (lambda: build(empty, lazy[lazy[:, 0] > 0]), ValueError, "unknown size"),
        (lambda: build(empty, lazy + np.nan), ValueError, "NaN"),
        (lambda: build(empty, short), ValueError, "each of 149 rows"),
        (lambda: build(rp.HammingIndex(), lazy / 2), TypeError, "codes of uint8"),
        (lambda: build(empty, lazy, twice), ValueError, "0 twice"),
        (lambda: build(empty, lazy, da.from_array(twice, 99)), ValueError, "0 twice"),
        (lambda: build(empty, lazy, range(299)), ValueError, "each of 300 rows"),
        (lambda: build(empty, lazy, twice / 2), TypeError, "ids must be integers"),
        (lambda: shards.search(X, 0), ValueError, "k must"),
        (lambda: shards.search(X, 1, recall=2), ValueError, "recall must"),
        (lambda: shards.search(X, 1, probes=2), TypeError, "probes"),
        (lambda: shards.search(X, 1, allow=[0.5]), TypeError, "allow must"),
        (lambda: shards.search(X[:, :2], 1), ValueError, "Q must have 3 columns"),
        (lambda: shards.search_radius(X, -1), ValueError, "radius must"),
    ]:
        with pytest.raises(error, match=words):
            call()
