"""Holding BLAS to one thread while the pool has the cores.

After each call, the threads of a BLAS spin for a while in wait for the next. In a loop
that alternates small BLAS calls with jobs of the pool, they take the cores from it.
"""

import functools
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

_limiting = threading.Lock()


@functools.cache
def _libraries() -> Any:
    """Find the BLAS of NumPy and that of SciPy. The search takes milliseconds."""
    import scipy.linalg  # noqa: F401
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Run BLAS on one thread for the length of a block.

    The thread count may be the whole process's. So of blocks that overlap, only the
    first sets it: a later one would take that limit for the count to restore.
    """
    if not _limiting.acquire(blocking=False):
        yield
        return
    try:
        with _libraries().limit(limits=1):
            yield
    finally:
        _limiting.release()
