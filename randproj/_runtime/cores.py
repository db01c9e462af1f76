"""Keeping a helper thread off the core of the thread that it helps.

On a machine with few cores, Linux often wakes a thread on the core that woke it, and
leaves both there for milliseconds while another core idles. Short jobs then gain
nothing from threads.
"""

import contextlib
import ctypes
import os
import sys
from collections.abc import Callable


def _find_getcpu() -> Callable[[], int]:
    if sys.platform == "linux":
        with contextlib.suppress(OSError, AttributeError):
            return ctypes.PyDLL(None).sched_getcpu
    return lambda: -1


current_core = _find_getcpu()  # gives -1 where that is unknown


def leave_core(core: int) -> None:
    """Move this thread elsewhere if it runs on `core`. Its affinity ends as it was."""
    if sys.platform == "linux" and 0 <= core == current_core():
        with contextlib.suppress(OSError):  # a sandbox may forbid it
            allowed = os.sched_getaffinity(0)
            if others := allowed - {core}:
                os.sched_setaffinity(0, others)
                os.sched_setaffinity(0, allowed)
