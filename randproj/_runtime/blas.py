"""Holding BLAS to one thread while the pool has the cores.

After each call, the threads of a BLAS spin for a while in wait for the next. In a loop
that alternates small BLAS calls with jobs of the pool, they take the cores from it.
"""

import functools
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import Any, TypeVar

from randproj._runtime.config import setting
from randproj._runtime.progress import tracked
from randproj._runtime.threads import for_ranges

_Part = TypeVar("_Part")

_SHORTEST_JOB = 4e5  # nanoseconds of work that repay the pool
_SPIN = 2e8  # and that repay the threads of BLAS, if the pool has to follow them
_UNTHREADED = 1e3  # and that no BLAS wakes its threads for

_limiting = threading.Lock()


@functools.cache
def _libraries() -> Any:
    """Find the BLAS of NumPy and that of SciPy. The search takes milliseconds."""
    import scipy.linalg  # noqa: F401
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas").lib_controllers


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Run BLAS on one thread for the length of a block.

    The thread count may be the whole process's. So of blocks that overlap, only the
    first sets it: a later one would take that limit for the count to restore.
    """
    if not _limiting.acquire(blocking=False):
        yield
        return
    counts = []
    try:
        # threadpoolctl's own limit gathers a report, which outlasts a small product.
        counts = [(blas, blas.get_num_threads()) for blas in _libraries()]
        for blas, _ in counts:
            blas.set_num_threads(1)
        yield
    finally:
        try:
            for blas, count in counts:
                blas.set_num_threads(count)
        finally:
            _limiting.release()


def before_the_pool(cost: float) -> AbstractContextManager[None]:
    """Enclose calls of BLAS that the pool may follow, and that take `cost` nanoseconds.

    Unless they are long, BLAS gets one thread. The pool then shares out the rows
    that an operator multiplies.
    """
    held = _UNTHREADED < cost < _SPIN and setting("num_threads") > 1
    return one_blas_thread() if held else nullcontext()


def pool_has_the_cores() -> bool:
    """Say whether BLAS is held to one thread, and the pool could share its work."""
    return _limiting.locked() and setting("num_threads") > 1


def for_products(
    task: Callable[[_Part], object], parts: Sequence[_Part], cost: float
) -> None:
    """Call a task that uses BLAS on each part. `cost` is that of all, in nanoseconds.

    Parts that can keep the pool busy go to it, and leave no thread of BLAS spinning.
    Otherwise they run in turn, and BLAS has its threads.
    """
    count = len(parts)
    if cost >= _SHORTEST_JOB and 1 < setting("num_threads") <= count:
        with one_blas_thread():
            for_ranges(lambda i, _: task(parts[i]), count, cost / count, most=1)
    else:
        for part in tracked(iter(parts), count, lambda _: 1):
            task(part)


def runs_of(length: int, n: int) -> list[slice]:
    """Cut ``range(n)`` into parts. BLAS rounds by their length, so that is fixed."""
    return [slice(start, min(start + length, n)) for start in range(0, n, length)]
