"""What runs underneath."""

from pathlib import Path
from typing import Any

from randproj import _core
from randproj._runtime.config import setting
from randproj._version import __version__


def info() -> dict[str, Any]:
    """Describe the kernels in use; ``python -m randproj`` prints the same.

    Returns
    -------
    dict
        ``"version"``; ``"backend"``, which is ``"native"`` or ``"numpy"``; ``"simd"``,
        which is ``"portable"``, ``"avx2"``, ``"avx512"``, ``"neon"``, or ``"none"`` on
        NumPy; and ``"num_threads"``.

    Examples
    --------
    >>> import randproj as rp
    >>> sorted(rp.info())
    ['backend', 'num_threads', 'simd', 'version']
    """
    return {
        "version": __version__,
        "backend": _core.backend,
        "simd": _core.simd,
        "num_threads": setting("num_threads"),
    }


def get_include() -> str:
    """Return the folder with ``randproj.h`` and, under ``src``, the kernels' sources.

    A C or C++ project adds it to its include path and compiles in every ``.c`` file
    below it. They need no Python. Wheels without compiled kernels have them too.

    Returns
    -------
    str

    Examples
    --------
    >>> import pathlib, randproj as rp
    >>> pathlib.Path(rp.get_include(), "randproj.h").is_file()
    True
    """
    return str(Path(_core.__file__).parent)
