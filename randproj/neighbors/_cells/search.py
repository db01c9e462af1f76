"""Running the kernels of a search, for many queries or across threads for a few."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from randproj import _core
from randproj._arrays import allocate, check_finite, dense_block, working_dtype
from randproj._core import Plan
from randproj._runtime.config import setting
from randproj._runtime.threads import for_ranges
from randproj.neighbors._cells.coding import damaged

_GROUP = 64  # queries that share a cell while it is in cache
_SPLIT = 2e5  # nanoseconds of work, below which it does not pay to wake a thread
_LONGEST = 5e7  # nanoseconds for which Ctrl-C may have to wait
_MATCH = np.dtype(np.int64)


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
        return rows * _row_cost(cells)


def _row_cost(cells: _core.Cells) -> float:
    return 1 + cells.rotation.size / 160


def share_for_threads(cells: _core.Cells) -> float:
    """Return the share of the rows above which threads split the scan of one query."""
    return 2 * _SPLIT / (max(len(cells.rests), 1) * _row_cost(cells))


def _new(
    scope: Scope, Q: np.ndarray, matches: np.ndarray, plan: Plan
) -> _core.CellSearch:
    queries = dense_block(Q, working_dtype(Q.dtype))
    return _core.CellSearch(queries, matches, plan, scope.rows, scope.wanted)


def _fault(scope: Scope, search: _core.CellSearch) -> Exception:
    """Say why a kernel has refused a search."""
    any_size = _core.METRICS[scope.cells.metric] == "cosine"
    check_finite(search.queries.astype(float), "Q", 1 if any_size else 2.0**720)
    return damaged()


def begin(scope: Scope, Q: np.ndarray, k: int, plan: Plan) -> _core.CellSearch:
    """Take the first step of a search."""
    bases, needs = np.empty((2, len(Q), len(scope.cells.chains)))
    search = _new(scope, Q, allocate((len(Q), k, 3), _MATCH), plan)
    search = search._replace(bases=bases, needs=needs)
    if not _core.kernels.begin_cells(scope.cells, search):
        raise _fault(scope, search)
    return search


def in_groups(task: Callable[[int, int], None], n: int, cost: float) -> None:
    """Run a task on groups of queries, each of which takes `cost` nanoseconds."""
    for_ranges(task, n, cost, grain=4, most=int(min(_GROUP, max(4, _LONGEST // cost))))


def find(scope: Scope, Q: np.ndarray, k: int, plan: Plan) -> np.ndarray:
    """Return the `k` best matches for each query, in no order."""
    n, rows = len(Q), plan.share * len(scope.cells.rests)
    long = n * plan.share > share_for_threads(scope.cells)
    if long and n < 4 * setting("num_threads"):
        return _scan_in_parts(scope, begin(scope, Q, k, plan), n * scope.cost(rows))
    matches, cost = allocate((n, k, 3), _MATCH), scope.cost(rows, k)
    in_groups(lambda a, b: _search(scope, Q[a:b], matches[a:b], plan), n, cost)
    return matches


def _search(scope: Scope, Q: np.ndarray, matches: np.ndarray, plan: Plan) -> None:
    search = _new(scope, Q, matches, plan)
    if not _core.kernels.search_cells(scope.cells, search):
        raise _fault(scope, search)


def _scan_in_parts(scope: Scope, search: _core.CellSearch, cost: float) -> np.ndarray:
    """Share the cells out among threads, each with its own copy of the heaps."""
    parts = int(max(min(setting("num_threads"), cost / _SPLIT), cost / _LONGEST, 1))
    count, (n, k, _) = len(scope.cells.chains), search.matches.shape
    heaps = search.matches[np.newaxis].repeat(parts, axis=0)
    found = _core.Matches.of(heaps)
    found.keys[1:] = np.nan  # This marks what the first part has too.

    def task(start: int, stop: int) -> None:
        for i in range(start, stop):
            own = search._replace(matches=heaps[i])
            cells = count * i // parts, count * (i + 1) // parts
            if not _core.kernels.scan_cells(scope.cells, own, *cells):
                raise damaged()

    for_ranges(task, parts, max(cost / parts, _SPLIT), most=1)
    found.ranks[np.isnan(found.keys)] = np.inf
    merged = heaps.swapaxes(0, 1).reshape(n, parts * k, 3)
    found = _core.Matches.of(merged)
    best = np.lexsort((found.labels, found.ranks))[:, :k]
    return merged[np.arange(n)[:, np.newaxis], best]
