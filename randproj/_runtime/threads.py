"""The one thread pool: a job is a task over ranges of rows.

The caller works on its own job and the pool only helps, so a job also ends when
every helper is busy, cannot be started, or has been stopped by interpreter exit.
"""

import os
import sys
import threading
from collections.abc import Callable
from queue import SimpleQueue
from typing import Any

import numpy as np

from randproj._runtime.config import config_context, setting
from randproj._runtime.cores import current_core, leave_core
from randproj._runtime.progress import loop, one_bar

Task = Callable[[int, int], object]

# Costs are rough nanoseconds on one core.
_CHEAPEST_ROW = 0.01
_SHORTEST_RANGE = 2e5  # waking a helper takes a good part of this
_LONGEST_RANGE = 2e7  # Ctrl-C is seen between ranges
_RANGES_PER_THREAD = 4  # so that a thread which falls behind is made up for


class _Job:
    """Ranges that threads take one at a time, until none is left or one fails."""

    def __init__(self, task: Task, starts: list[int], step: int, n: int) -> None:
        self._task: Task | None = task
        self._starts, self._step, self._n = iter(starts), step, n
        self._float_errors: dict[str, Any] = {"call": np.geterrcall(), **np.geterr()}
        # Bare locks: Ctrl-C can leave a Condition held, as it is entered in Python.
        self._lock = threading.Lock()
        self._at_work: list[threading.Lock] = []  # each is held by one helper
        self._error: BaseException | None = None
        self._rows_done = 0
        self._core = current_core()

    def work(self, report: Callable[[int], object] | None = None) -> None:
        while True:
            with self._lock:
                task, start = self._task, next(self._starts, None)
            if task is None or start is None:
                return
            stop = min(start + self._step, self._n)
            task(start, stop)
            with self._lock:
                self._rows_done += stop - start
            if report:
                report(self._rows_done)

    def help(self) -> None:
        leave_core(self._core)
        with (at_work := threading.Lock()):
            with self._lock:
                self._at_work.append(at_work)
            try:
                with np.errstate(**self._float_errors):
                    self.work()
            except BaseException as error:
                self._task, self._error = None, error

    def close(self) -> BaseException | None:
        """Hand out no more ranges, and wait until no helper touches the arrays."""
        try:
            self._join()
        except KeyboardInterrupt:  # only a second one cuts the wait short
            self._join()
            raise
        error, self._error = self._error, None
        return error

    def _join(self) -> None:
        with self._lock:
            self._task = None
            helpers = self._at_work.copy()
        for at_work in helpers:
            with at_work:
                pass


class _Pool:
    """Daemon threads, started when first needed."""

    def __init__(self) -> None:
        self.reset()

    def reset(self) -> None:
        self._jobs: SimpleQueue[_Job] = SimpleQueue()
        self._growing = threading.Lock()
        self._size = 0

    def invite(self, job: _Job, helpers: int) -> None:
        if sys.is_finalizing():  # no thread runs any more, and start() would hang
            return
        with self._growing:
            while self._size < helpers:
                thread = threading.Thread(
                    target=self._serve, name=f"randproj-{self._size}", daemon=True
                )
                try:
                    thread.start()
                except RuntimeError:  # the interpreter is exiting, or out of threads
                    break
                self._size += 1
        for _ in range(min(helpers, self._size)):
            self._jobs.put(job)

    def _serve(self) -> None:
        with config_context(num_threads=1, progress=False):  # jobs do not nest
            while True:
                self._jobs.get().help()


_pool = _Pool()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_pool.reset)


def for_ranges(
    task: Task,
    n: int,
    cost: float,
    *,
    grain: int = 1,
    most: int | None = None,
    threads: int | None = None,
) -> None:
    """Call ``task(start, stop)`` on disjoint ranges that cover ``range(n)``.

    `cost` is the time for one row, in rough nanoseconds. A range has at most
    `most` rows and, where that allows, a multiple of `grain`. A task that calls
    BLAS, which has threads of its own, passes ``threads=1``.

    Where the ranges are cut depends on the thread count, so the result of a task
    for a row must not depend on the range that holds it. Every range runs under
    the caller's `numpy.errstate`.
    """
    cost = max(cost, _CHEAPEST_ROW)
    total = n * cost
    most = n if most is None else max(most, 1)
    if total < 2 * _SHORTEST_RANGE and n <= most:
        if n:
            task(0, n)
        return

    threads = threads or setting("num_threads")
    share = total / (threads * _RANGES_PER_THREAD) if threads > 1 else total
    rows = int(min(max(share, _SHORTEST_RANGE), _LONGEST_RANGE) / cost) + 1
    step = min(-(-rows // grain) * grain, most - most % grain or most)
    starts = range(0, n, step)
    threads = max(1, min(threads, len(starts), int(total / _SHORTEST_RANGE)))

    # Ranges that run together lie far apart: threads that fault in the same huge
    # page of a fresh output would each clear a copy of it.
    apart = -(-len(starts) // threads)
    job = _Job(task, [s for i in range(apart) for s in starts[i::apart]], step, n)
    try:
        _pool.invite(job, threads - 1)
        alone = config_context(num_threads=1, progress=False)
        with one_bar(), loop(n) as report, alone:
            job.work(report)
    finally:
        error = job.close()
    if error is not None:
        raise error
