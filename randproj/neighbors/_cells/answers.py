"""From a user's queries to distances and ids. Products come out negated."""

import math

import numpy as np

from randproj import _core
from randproj._arrays import Matrix, in_memory, is_dense, row_blocks, to_dense
from randproj._core import Plan
from randproj.neighbors._cells.coding import damaged
from randproj.neighbors._cells.search import Scope, find
from randproj.neighbors._index import Hits

_BLOCK = 1 << 20  # values of queries, or matches, that are held at once
_FARTHEST = 1e300  # above every key
_ID = np.dtype(np.int64)


def _sorted(
    scope: Scope, matches: np.ndarray, dtype: np.dtype
) -> tuple[np.ndarray, np.ndarray, bool]:
    """Return the distances and ids of matches, and whether every place has one."""
    shape = matches.shape[:2]
    distances, ids = np.empty(shape, dtype), np.empty(shape, _ID)
    fit, full = _core.kernels.sort_matches(scope.cells.metric, matches, distances, ids)
    if not fit:
        raise ValueError("The result overflows float32. Pass Q as float64.")
    return distances, ids, full


def nearest(
    scope: Scope, Q: Matrix, k: int, plan: Plan, dtype: np.dtype
) -> tuple[np.ndarray, np.ndarray]:
    """Return the `k` best rows of each query, in order. There must be so many."""
    if in_memory(Q) and is_dense(Q):
        matches = find(scope, Q, k, plan)
    else:
        blocks = row_blocks(Q, _BLOCK // Q.shape[1])
        matches = np.concatenate([find(scope, to_dense(x), k, plan) for _, x in blocks])
    distances, ids, full = _sorted(scope, matches, dtype)
    if not full:
        raise damaged()
    return distances, ids


def of_one(
    cells: _core.Cells,
    rows: _core.Rows,
    Q: np.ndarray,
    k: int,
    plan: Plan,
    dtype: np.dtype,
) -> tuple[np.ndarray, np.ndarray] | None:
    """Do as `nearest` for one query that kernels can take. A fault gives None."""
    kernels, shape, matches = _core.kernels, (1, k), np.empty((1, k, 3), _ID)
    if not kernels.search_cells(cells, _core.CellSearch(Q, matches, plan, rows, None)):
        return None
    distances, ids = np.empty(shape, dtype), np.empty(shape, _ID)
    fit, full = kernels.sort_matches(cells.metric, matches, distances, ids)
    return (distances, ids) if fit and full else None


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
    plan, parts = Plan(0, sigmas, rank=_rank_beyond(scope, radius)), []
    for rows, block in row_blocks(Q, min(1024, _BLOCK // Q.shape[1])):
        queries = to_dense(block)
        waiting = [(np.arange(len(queries)), min(64, alive))]
        while waiting:
            who, k = waiting.pop()
            found, labels, _ = _sorted(scope, find(scope, queries[who], k, plan), dtype)
            full = (labels.min(axis=1) >= 0) & (k < alive)
            i, j = np.nonzero((labels >= 0) & ~full[:, np.newaxis])
            hits = rows.start + who[i], found[i, j], labels[i, j]
            parts.append([part[hits[1] <= np.float64(radius)] for part in hits])
            who, k = who[full], min(16 * k, alive)
            step = _BLOCK // k + 1
            waiting += [(who[s : s + step], k) for s in range(0, len(who), step)]
    return Hits(*map(np.concatenate, zip(*parts, strict=True)))
