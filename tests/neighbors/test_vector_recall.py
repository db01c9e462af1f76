"""The recall of `VectorIndex`, on queries that it has not seen.

A query's recall lies between 0 and 1, so with m queries its mean r has a standard error
of at most sqrt(r (1 - r) / m), and far less for k = 10 or more. The index aims above
the asked recall, and the tests allow the 0.02 of its promise.
"""

import numpy as np
import pytest

from tests.neighbors import vectors
from tests.neighbors.vectors import METRICS, filled, recall, split, truth

KINDS = "embeddings", "clusters", "varied_norms", "far_from_the_origin", "no_structure"


@pytest.mark.grid
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("metric", METRICS)
@pytest.mark.parametrize(("bits", "keep_rows"), [(1, False), (2, True), (8, False)])
def test_the_asked_recall_is_reached(kind, metric, bits, keep_rows, rng):
    X, Q = split(rng, getattr(vectors, kind), 3000, 600)
    index = filled(X, bits, metric=metric, keep_rows=keep_rows)
    for k, queries in (1, Q), (7, Q[:300]), (100, Q[:50]):
        if keep_rows:
            wanted = truth(X, queries, k, metric)
        else:
            wanted = index.search(queries, k, recall=1)[1]
        for asked in 0.8, 0.9, 0.99:
            found = index.search(queries, k, recall=asked)[1]
            assert recall(found, wanted) >= asked - 0.02, (k, asked)


def test_a_lower_recall_visits_fewer_cells(rng):
    X, Q = split(rng, vectors.no_structure, 4000, 200)
    index, wanted = filled(X[:, :12], keep_rows=True), truth(X[:, :12], Q[:, :12], 10)
    found = [recall(index.search(Q[:, :12], 10, recall=r)[1], wanted) for r in (0.5, 1)]
    assert found[0] < 0.99
    assert found[1] == 1


@pytest.mark.parametrize("kind", ["embeddings", "clusters"])
def test_filters_and_strange_queries(kind, rng):
    X, Q = split(rng, getattr(vectors, kind), 4000, 200)
    index = filled(X, keep_rows=True)
    along = np.argsort(X[:, 0])
    for allow in (
        np.arange(0, 4000, 100),
        np.arange(0, 4000, 7),
        along[:400],
        along[40:],
    ):
        found = index.search(Q, 10, recall=0.9, allow=allow)[1]
        assert recall(found, allow[truth(X[allow], Q, 10)]) >= 0.88
    for strange in rng.standard_normal(Q.shape) * X.std(), (Q + Q[::-1]) / 2:
        assert (
            recall(index.search(strange, 10, recall=0.9)[1], truth(X, strange, 10))
            >= 0.88
        )


@pytest.mark.exhaustive
@pytest.mark.parametrize(("k", "every"), [(1000, 1), (10, 2), (10, 20), (300, 5)])
def test_neighbours_that_spread_over_many_cells(k, every, rng):
    X, Q = split(rng, vectors.embeddings, 20_000, 200)
    index, allow = filled(X, keep_rows=True), np.arange(0, len(X), every)
    wanted = allow[truth(X[allow], Q, k)]
    for asked in 0.8, 0.99:
        found = index.search(Q, k, recall=asked, allow=allow)[1]
        assert recall(found, wanted) >= asked - 0.02


@pytest.mark.exhaustive
def test_rows_with_near_copies_do_not_mislead_it(rng):
    X, Q = split(rng, vectors.no_structure, 800, 300)
    X = X.repeat(5, axis=0) + 0.01 * vectors.no_structure(rng, 4000)
    index = filled(X, keep_rows=True)
    for k in 1, 3, 10:
        assert recall(index.search(Q, k, recall=0.9)[1], truth(X, Q, k)) >= 0.88


@pytest.mark.exhaustive
@pytest.mark.parametrize("kind", ["embeddings", "clusters", "varied_norms", "drifting"])
@pytest.mark.parametrize("bits", [1, 4])
@pytest.mark.parametrize("ordered", [False, True])
def test_a_stream_is_as_good_as_a_batch(kind, bits, ordered, rng):
    X, Q = split(rng, getattr(vectors, kind), 5120, 500)
    ids = np.argsort(X[:, 0]) if ordered else np.arange(len(X))
    wanted, indexes = truth(X, Q, 10), (filled(X, bits), filled(X[ids], bits, 64, ids))
    batch, stream = (recall(x.search(Q, 10, recall=1)[1], wanted) for x in indexes)
    assert stream >= batch - 0.03
    assert batch > (0.85 if bits == 4 else 0.3)


def test_the_size_of_the_steps_does_not_matter(rng):
    X, Q = split(rng, vectors.embeddings, 1100, 20)
    one, many = (filled(X, step=step).search(Q, 10) for step in (1, 256))
    np.testing.assert_array_equal(one, many)
