"""Settings: the process-wide ones, and those of a ``with`` block."""

import importlib.util
import os
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import Any

from randproj._base.params import check_bool, check_int

_MAX_THREADS = 1024


def _text(file: Path) -> str:
    with suppress(OSError):
        return os.fsdecode(file.read_bytes())
    return ""


def _quota(cgroup: Path) -> int | None:
    """Return the CPUs, rounded up, whose time one control group is allowed."""
    for names in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):
        with suppress(ValueError):  # no limit is written as "max", or as -1
            text = " ".join(_text(cgroup / name) for name in names)
            time, period = map(int, text.split())
            if time > 0 and period > 0:
                return -(-time // period)
    return None


def _mounts(root: Path) -> Iterator[tuple[str, str, Path]]:
    """Yield each mount that can show quotas: its type, top group and folder."""
    for line in _text(root / "proc/self/mountinfo").splitlines():
        mount, _, system = (part.split() for part in line.partition(" - "))
        if len(mount) > 4 and len(system) > 2:
            kind, options = system[0], system[2].split(",")
            if kind == "cgroup2" or (kind == "cgroup" and "cpu" in options):
                top, folder = (  # A space in a path is written as \040, in octal.
                    re.sub(r"\\([0-7]{3})", lambda m: chr(int(m[1], 8)), path)
                    for path in mount[3:5]
                )
                yield kind, top, root / folder.lstrip("/")


def _cgroups(root: Path) -> Iterator[Path]:
    """Yield the folders of this process's control groups, and of all above them.

    A container has its quota at the top. systemd and Slurm set theirs further down.
    """
    own = {}
    for line in _text(root / "proc/self/cgroup").splitlines():
        controllers, _, path = line.partition(":")[2].partition(":")
        if not controllers or "cpu" in controllers.split(","):
            own["cgroup" if controllers else "cgroup2"] = Path(path)
    usual = root / "sys/fs/cgroup"
    mounts = [*_mounts(root)] or [
        ("cgroup2", "/", usual),
        ("cgroup", "/", usual / "cpu"),
    ]
    for kind, top, folder in mounts:
        yield folder
        group = own.get(kind, Path(top))
        if group.is_relative_to(top) and ".." not in group.parts:
            for name in group.relative_to(top).parts:
                yield (folder := folder / name)


def _usable_cpus(root: Path = Path("/")) -> int:
    if not hasattr(os, "sched_getaffinity"):
        return os.cpu_count() or 1
    quotas = filter(None, map(_quota, _cgroups(root)))
    return min([len(os.sched_getaffinity(0)), *quotas])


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
