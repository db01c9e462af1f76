"""Settings: the process-wide ones, and those of a ``with`` block."""

import importlib.util
import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import Any

from randproj._base.params import check_bool, check_int

_MAX_THREADS = 1024


def _quota(cgroup: Path) -> int | None:
    """Return the CPUs, rounded up, whose time a Linux container is allowed."""
    for names in (["cpu.max"], ["cpu/cpu.cfs_quota_us", "cpu/cpu.cfs_period_us"]):
        with suppress(OSError, ValueError):  # no limit is written as "max", or as -1
            text = " ".join((cgroup / name).read_text() for name in names)
            time, period = map(int, text.split())
            if time > 0 and period > 0:
                return -(-time // period)
    return None


def _usable_cpus() -> int:
    if not hasattr(os, "sched_getaffinity"):
        return os.cpu_count() or 1
    count = len(os.sched_getaffinity(0))
    return min(count, _quota(Path("/sys/fs/cgroup")) or count)


def _default_threads() -> int:
    for variable in ("RANDPROJ_NUM_THREADS", "OMP_NUM_THREADS"):
        # OpenMP allows a list, with one count for each level of nesting.
        text = os.environ.get(variable, "").partition(",")[0].strip()
        if text.isdecimal() and int(text) > 0:
            return min(int(text), _MAX_THREADS)
        if text and variable == "RANDPROJ_NUM_THREADS":
            message = f"Ignoring {variable}={text!r}: it must be a positive integer."
            warnings.warn(message, RuntimeWarning, stacklevel=2)
    return min(_usable_cpus(), _MAX_THREADS)


_process: dict[str, Any] = {"num_threads": _default_threads(), "progress": False}
_block: ContextVar[dict[str, Any]] = ContextVar("randproj_config")


def setting(name: str) -> Any:
    """Return the value of a setting in this thread."""
    return _block.get(_process).get(name, _process[name])


def _checked(num_threads: int | None, progress: bool | None) -> dict[str, Any]:
    changes: dict[str, Any] = {}
    if num_threads is not None:
        changes["num_threads"] = check_int(num_threads, "num_threads", 1, _MAX_THREADS)
    if progress is not None:
        changes["progress"] = check_bool(progress, "progress")
        if progress and importlib.util.find_spec("tqdm") is None:
            raise ImportError("progress=True needs tqdm: run `pip install tqdm`.")
    return changes


def set_config(*, num_threads: int | None = None, progress: bool | None = None) -> None:
    """Change settings for the whole process.

    Parameters
    ----------
    num_threads : int, optional
        Threads for the kernels; their results do not depend on it. At import it
        is ``RANDPROJ_NUM_THREADS``, else ``OMP_NUM_THREADS``, else the number of
        CPUs that the process may use. BLAS keeps its own count.
    progress : bool, optional
        Whether work that lasts over a second shows a tqdm bar. Off at import.

    See Also
    --------
    config_context : The same for one ``with`` block, which takes precedence.

    Examples
    --------
    >>> import randproj as rp
    >>> before = rp.info()["num_threads"]
    >>> rp.set_config(num_threads=3)
    >>> rp.info()["num_threads"]
    3
    >>> rp.set_config(num_threads=before)
    """
    _process.update(_checked(num_threads, progress))


@contextmanager
def config_context(
    *, num_threads: int | None = None, progress: bool | None = None
) -> Iterator[None]:
    """Change settings inside a ``with`` block, in this thread alone.

    Parameters
    ----------
    num_threads : int, optional
        Threads for the kernels.
    progress : bool, optional
        Whether work that lasts over a second shows a tqdm bar.

    See Also
    --------
    set_config : The same for the whole process.

    Examples
    --------
    >>> import randproj as rp
    >>> with rp.config_context(num_threads=1):
    ...     rp.info()["num_threads"]
    1
    """
    token = _block.set(_block.get({}) | _checked(num_threads, progress))
    try:
        yield
    finally:
        _block.reset(token)
