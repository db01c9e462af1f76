"""From a user's queries to distances and ids. Products come out negated."""

import math

import numpy as np

from randproj import _core
from randproj._arrays import Matrix, in_memory, is_dense, row_blocks, to_dense
from randproj.neighbors._cells.coding import damaged
from randproj.neighbors._cells.search import Plan, Scope, find
from randproj.neighbors._index import Hits

_BLOCK = 1 << 20  # values of queries, or matches, that are held at once
_FARTHEST = 1e300  # above every key
_SINGLE_MOST = float(np.finfo(np.float32).max)


def _distances(scope: Scope, keys: np.ndarray, dtype: np.dtype) -> np.ndarray:
    """Return the distances for keys, within the range that true ones have."""
    metric = _core.METRICS[scope.cells.metric]
    if metric == "euclidean":
        keys = np.sqrt(np.maximum(keys + keys, 0))
    elif metric == "cosine":
        return np.minimum(np.maximum(keys, 0), 2).astype(dtype)
    if dtype.itemsize == 4 and abs(keys).max(initial=0) > _SINGLE_MOST:
        raise ValueError("The result overflows float32. Pass Q as float64.")
    return keys.astype(dtype)


def nearest(
    scope: Scope, Q: Matrix, k: int, plan: Plan, dtype: np.dtype
) -> tuple[np.ndarray, np.ndarray]:
    """Return the `k` best rows of each query, in order. There must be so many."""
    if in_memory(Q) and is_dense(Q):
        matches = find(scope, Q, k, plan)
    else:
        blocks = row_blocks(Q, _BLOCK // Q.shape[1])
        matches = np.concatenate([find(scope, to_dense(x), k, plan) for _, x in blocks])
    _, keys, labels = _core.Matches.of(matches)
    if labels.min() < 0:
        raise damaged()
    distances = _distances(scope, keys, dtype)
    order = np.lexsort((labels, distances))
    if len(order) > 1:
        order += np.arange(0, order.size, k)[:, np.newaxis]
    return distances.take(order), labels.take(order)


def _rank_beyond(scope: Scope, radius: float) -> float:
    """Return a rank above that of any row whose rounded distance is in a radius."""
    metric = _core.METRICS[scope.cells.metric]
    if abs(radius) > 1e140 or (metric == "cosine" and radius >= 2):
        return math.copysign(_FARTHEST, radius)
    key = radius**2 / 2 if metric == "euclidean" else radius
    return key + 1e-6 * abs(key) + 1 / _FARTHEST


def within(
    scope: Scope, Q: Matrix, radius: float, alive: int, sigmas: float, dtype: np.dtype
) -> Hits:
    """Ask for the k best within a radius, and for more where all of them are hits."""
    plan, rank, parts = Plan(0, math.inf, sigmas), _rank_beyond(scope, radius), []
    for rows, block in row_blocks(Q, min(1024, _BLOCK // Q.shape[1])):
        queries = to_dense(block)
        waiting = [(np.arange(len(queries)), min(64, alive))]
        while waiting:
            who, k = waiting.pop()
            _, keys, labels = _core.Matches.of(find(scope, queries[who], k, plan, rank))
            full = (labels.min(axis=1) >= 0) & (k < alive)
            i, j = np.nonzero((labels >= 0) & ~full[:, np.newaxis])
            distances = _distances(scope, keys[i, j], dtype)
            hits = rows.start + who[i], distances, labels[i, j]
            parts.append([part[distances <= np.float64(radius)] for part in hits])
            who, k = who[full], min(16 * k, alive)
            step = _BLOCK // k + 1
            waiting += [(who[s : s + step], k) for s in range(0, len(who), step)]
    return Hits(*map(np.concatenate, zip(*parts, strict=True)))
