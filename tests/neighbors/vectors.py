"""Data and plain answers for the tests of `VectorIndex`."""

import numpy as np
from scipy.spatial.distance import cdist

import randproj as rp

METRICS = "euclidean", "cosine", "inner_product"


def embeddings(rng, n, d=48):
    """Overlapping clusters with a falling spectrum, off the origin."""
    centres = np.random.default_rng(1).standard_normal((40, d)) + 0.5
    noise = rng.standard_normal((n, d)) * np.linspace(1.4, 0.4, d)
    return (centres[rng.integers(40, size=n)] + noise).astype(np.float32)


def clusters(rng, n, d=32, count=60, apart=1000):
    centres = apart * np.random.default_rng(1).standard_normal((count, d))
    return (centres[rng.integers(count, size=n)] + rng.standard_normal((n, d))).astype(
        "f4"
    )


def varied_norms(rng, n):
    return embeddings(rng, n) * np.exp(rng.standard_normal((n, 1), np.float32))


def far_from_the_origin(rng, n):
    return embeddings(rng, n).astype(float) + 1e4


def no_structure(rng, n):
    return rng.standard_normal((n, 40), np.float32)


def drifting(rng, n):
    return no_structure(rng, n) + np.cumsum(0.05 * no_structure(rng, n), axis=0)


def split(rng, make, n, queries):
    """Return rows in the order that they were made, and others among them."""
    X, chosen = make(rng, n + queries), np.zeros(n + queries, bool)
    chosen[rng.choice(n + queries, queries, replace=False)] = True
    return X[~chosen], X[chosen]


def keys(X, Q, metric):
    """Return distances, or negated products, in float64."""

    X, Q = X.astype(float), Q.astype(float)
    if metric == "inner_product":
        return -Q @ X.T
    if metric == "euclidean":
        return cdist(Q, X)
    x, q = (np.linalg.norm(A, axis=1, keepdims=True) for A in (X, Q))
    halves = cdist(Q / np.where(q, q, 1), X / np.where(x, x, 1), "sqeuclidean") / 2
    return np.where(q * x.T, halves, 1)


def truth(X, Q, k, metric="euclidean"):
    return keys(X, Q, metric).argsort(axis=1, kind="stable")[:, :k]


def recall(found, wanted):
    return (found[:, :, np.newaxis] == wanted[:, np.newaxis]).any(axis=1).mean()


def filled(X, bits=4, step=None, ids=None, **options):
    index, step = rp.VectorIndex(bits, random_state=0, **options), step or len(X)
    for start in range(0, len(X), step):
        some = slice(start, start + step)
        index.add(X[some], None if ids is None else ids[some])
    return index
