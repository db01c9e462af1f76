"""Running the two kernels of a search, for many queries or across threads for a few."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from randproj import _core
from randproj._arrays import allocate, check_finite
from randproj._runtime.config import setting
from randproj._runtime.threads import for_ranges
from randproj.neighbors._cells.coding import damaged

_GROUP = 64  # queries that share a cell while it is in cache
_SPLIT = 2e5  # nanoseconds of work, below which it does not pay to wake a thread
_LONGEST = 5e7  # nanoseconds for which Ctrl-C may have to wait
_MATCH = np.dtype(np.int64)


class Plan(NamedTuple):
    """How far a search goes.

    It first meets the nearest cells until they have held `enough` rows, and then those
    whose need is within `limit`, or else the `probes` cells of least need. `share` is
    about the part of all rows that this comes to.
    """

    enough: int
    limit: float
    sigmas: float
    share: float = 1.0
    probes: int | None = None


class Scope(NamedTuple):
    """The cells, and the rows in them that count."""

    cells: _core.Cells
    rows: _core.Rows
    wanted: np.ndarray | None = None

    def cost(self, rows: float, k: int = 0) -> float:
        """Return the rough nanoseconds for one query to meet so many rows in cells.

        With `k`, that includes its first step and the reading of whole codes.
        """
        cells = self.cells
        if k:
            waiting = self.rows.stop - len(cells.rests)
            rows += 8 * len(cells.chains) + 30 * waiting + 1000 * k
        return rows * (1 + cells.rotation.size / 160)


def begin(
    scope: Scope, Q: np.ndarray, matches: np.ndarray, enough: int, sigmas: float
) -> _core.CellSearch:
    """Take the first step of a search, whose `matches` are ready."""
    bases, needs = np.empty((2, len(Q), len(scope.cells.chains)))
    queries = np.array(Q, float, order="C")
    search = _core.CellSearch(queries, matches, bases, needs, sigmas, *scope[1:])
    if not _core.kernels.begin_cells(scope.cells, search, enough):
        any_size = _core.METRICS[scope.cells.metric] == "cosine"
        check_finite(queries, "Q", 1 if any_size else 2.0**720)
        raise damaged()
    return search


def no_matches(n: int, k: int, rank: float = math.inf) -> np.ndarray:
    """Return heaps that only rows below that rank can enter."""
    matches = allocate((n, k, 3), _MATCH)
    matches.view(float)[...], matches[..., 2] = rank, -1
    return matches


def in_groups(task: Callable[[int, int], None], n: int, cost: float) -> None:
    """Run a task on groups of queries, each of which takes `cost` nanoseconds."""
    for_ranges(task, n, cost, grain=4, most=int(min(_GROUP, max(4, _LONGEST // cost))))


def find(
    scope: Scope, Q: np.ndarray, k: int, plan: Plan, rank: float = math.inf
) -> np.ndarray:
    """Return the `k` best matches below `rank` for each query, in no order."""
    n, cells, matches = len(Q), scope.cells, no_matches(len(Q), k, rank)
    rows = plan.share * len(cells.rests)
    scan = n * scope.cost(rows)
    few = scan > 2 * _SPLIT and n < 4 * setting("num_threads")

    def task(start: int, stop: int) -> None:
        some = slice(start, stop)
        search = begin(scope, Q[some], matches[some], plan.enough, plan.sigmas)
        limits = np.full(stop - start, plan.limit)
        if plan.probes is not None and plan.probes < len(cells.chains):
            limits[:] = np.partition(search.needs, plan.probes - 1)[:, plan.probes - 1]
        if few:
            _scan_in_parts(scope, search, limits, scan)
        else:
            _scan(cells, search, limits, 0, len(cells.chains))

    if n == 1 or few:
        task(0, n)
    else:
        in_groups(task, n, scope.cost(rows, k))
    return matches


def _scan(
    cells: _core.Cells,
    search: _core.CellSearch,
    limits: np.ndarray,
    start: int,
    stop: int,
) -> None:
    if not _core.kernels.scan_cells(cells, search, limits, start, stop):
        raise damaged()


def _scan_in_parts(
    scope: Scope, search: _core.CellSearch, limits: np.ndarray, cost: float
) -> None:
    """Share the cells out among threads, each with its own copy of the heaps."""
    parts = int(max(min(setting("num_threads"), cost / _SPLIT), cost / _LONGEST, 1))
    count, (n, k, _) = len(scope.cells.chains), search.matches.shape
    heaps = search.matches[np.newaxis].repeat(parts, axis=0)
    found = _core.Matches.of(heaps)
    found.keys[1:] = np.nan  # This marks what the first part has too.

    def task(start: int, stop: int) -> None:
        for i in range(start, stop):
            own = search._replace(matches=heaps[i])
            _scan(
                scope.cells, own, limits, count * i // parts, count * (i + 1) // parts
            )

    for_ranges(task, parts, max(cost / parts, _SPLIT), most=1)
    found.ranks[np.isnan(found.keys)] = np.inf
    merged = heaps.swapaxes(0, 1).reshape(n, parts * k, 3)
    found = _core.Matches.of(merged)
    best = np.lexsort((found.labels, found.ranks))[:, :k]
    search.matches[...] = merged[np.arange(n)[:, np.newaxis], best]
