"""Searches that look at every row, shared out among threads."""

from collections.abc import Callable

import numpy as np

from randproj import _core
from randproj._arrays import allocate
from randproj._runtime.config import setting
from randproj._runtime.threads import for_ranges

Found = _core.Nearest | _core.Within
# A kernel for some of the rows and some of the queries
Scan = Callable[[_core.Rows, np.ndarray, Found], int | None]

_GROUP = 256  # queries that share a block of rows while it is in cache
_HEAPS = 1 << 14  # results of a group, which should stay in cache too
_SHORTEST, _LONGEST = 2e5, 2e8  # nanoseconds for a task
_START, _ENTRY = 250, 15  # nanoseconds to begin a query, and to give it a result
_KEY, _LABEL = np.dtype(np.float64), np.dtype(np.int64)


def no_neighbours(n: int, k: int) -> _core.Nearest:
    """Return the start of a search."""
    keys, labels = allocate((n, k), _KEY), allocate((n, k), _LABEL)
    keys.fill(np.inf)
    labels.fill(-1)
    return _core.Nearest(keys, labels)


def _for_tasks(
    run: Callable[[int, _core.Rows, slice], None],
    rows: _core.Rows,
    n: int,
    cost: float,
    k: int = 1,
) -> None:
    """Call ``run(segment, its rows, queries)``. `cost` is the time for one pair.

    A segment must find its own near rows before it can skip far ones. So rows are cut
    only if the queries are too few for the threads, or Ctrl-C would have to wait.
    """
    size, threads = rows.stop - rows.start, setting("num_threads")
    groups = -(-n // max(16, min(_GROUP, _HEAPS // k)))
    if n >= 16 * threads:
        groups += -groups % threads
    total = size * cost * (n + 2 * groups)  # the rows must be read as well
    segments = min(-(-threads // groups), total // _SHORTEST)
    segments = int(max(segments, total // (groups * _LONGEST), 1))
    step = _core.BLOCK * max(1, -(-size // (segments * _core.BLOCK)))
    starts = range(rows.start, rows.stop, step)

    def work(first: int, last: int) -> None:
        for task in range(first, last):
            segment, group = divmod(task, groups)
            start = starts[segment]
            part = rows._replace(start=start, stop=min(start + step, rows.stop))
            run(segment, part, slice(n * group // groups, n * (group + 1) // groups))

    tasks = groups * len(starts)
    for_ranges(work, tasks, total / max(tasks, 1))


def nearest(
    scan: Scan, rows: _core.Rows, Q: np.ndarray, k: int, cost: float
) -> _core.Nearest:
    """Return the `k` best rows for each query. `cost` is the time for one pair."""
    n, size = len(Q), rows.stop - rows.start
    # About k rows enter the results each time that the rows met so far double.
    each = size * cost + _START + _ENTRY * k * (size // k).bit_length()
    if each * (n + 2) >= _SHORTEST:
        return _nearest_by_tasks(scan, rows, Q, k, each / (size or 1))
    scan(rows, Q, found := no_neighbours(n, k))
    return found


def _nearest_by_tasks(
    scan: Scan, rows: _core.Rows, Q: np.ndarray, k: int, cost: float
) -> _core.Nearest:
    n = len(Q)
    found = {0: no_neighbours(n, k)}

    def run(segment: int, part: _core.Rows, queries: slice) -> None:
        keys, labels = found.get(segment) or found.setdefault(
            segment, no_neighbours(n, k)
        )
        scan(part, Q[queries], _core.Nearest(keys[queries], labels[queries]))

    _for_tasks(run, rows, n, cost, k)
    if len(found) == 1:
        return found[0]
    keys, labels = (np.hstack(parts) for parts in zip(*found.values(), strict=True))
    best = np.arange(n)[:, np.newaxis], np.lexsort([labels, keys])[:, :k]
    return _core.Nearest(keys[best], labels[best])


def collect(search: Callable[[_core.Within], int | None], radius: int) -> np.ndarray:
    """Return the hits of a kernel, which runs again if it had too little room."""
    room = 1 << 14
    while True:
        hits = allocate((room, 3), np.dtype(np.int64))
        count = search(_core.Within(radius, hits)) or 0
        if count <= room:
            return hits[:count].copy()
        room = count


def within(
    scan: Scan, rows: _core.Rows, Q: np.ndarray, radius: int, cost: float
) -> np.ndarray:
    """Return a row (query, distance, label) for each hit."""
    found = [np.empty((0, 3), np.int64)]

    def run(segment: int, part: _core.Rows, queries: slice) -> None:
        hits = collect(lambda sink: scan(part, Q[queries], sink), radius)
        hits[:, 0] += queries.start
        found.append(hits)

    _for_tasks(run, rows, len(Q), cost)
    return np.concatenate(found)
