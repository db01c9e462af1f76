"""The choice of backend and instruction set, made once at import."""

import importlib
import os
import warnings
from pathlib import Path
from typing import Any

_HERE = Path(__file__).parent

# What each value of RANDPROJ_SIMD allows, besides portable C.
_ALLOWED = {
    "portable": (),
    "avx2": ("avx2",),
    "avx512": ("avx2", "avx512"),
    "neon": ("neon",),
}


def _import(name: str) -> Any:
    return importlib.import_module(f"{__package__}.{name}")


def load(path: str) -> Any:
    """Return the kernels for ``"numpy"`` or for an instruction set."""
    if path == "numpy":
        return _import("_numpy")
    native = _import("_native")
    native.use(path)
    return native


def instruction_sets() -> list[str]:
    """Return those that this build and this machine have: none without an extension."""
    try:
        return _import("_native").instruction_sets()
    except ImportError:
        return []


def _variable(name: str, choices: tuple[str, ...]) -> str:
    value = os.environ.get(name, "").strip().lower()
    if value and value not in choices:
        raise ImportError(f"{name} must be one of {', '.join(choices)}; got {value!r}.")
    return value


def _why_missing(error: ImportError) -> str:
    """Return why there is no extension, or "" if the build was asked to be pure."""
    note = _HERE / "_not_compiled.txt"  # written by setup.py
    if note.exists():
        return note.read_text(encoding="utf-8").strip()
    if (
        isinstance(error, ModuleNotFoundError)
        and (_HERE.parents[1] / "setup.py").exists()
    ):
        return (
            f"it was imported from the source checkout {_HERE.parents[1]}, which is "
            "not built. Run `pip install -e .` there, or start Python in another folder"
        )
    return f"its extension does not load ({error})"


def c_functions() -> dict[str, Any]:
    """Return the capsules of the C interface, whichever backend Python code runs on."""
    try:
        return _import("_native").__pyx_capi__
    except ImportError as error:
        raise ImportError(
            "randproj.cython_api needs the compiled kernels, and randproj has none: "
            f"{_why_missing(error) or 'it was built without them on request'}."
        ) from error


def choose() -> str:
    """Return ``"numpy"`` or the instruction set to use."""
    backend = _variable("RANDPROJ_BACKEND", ("native", "numpy"))
    cap = _variable("RANDPROJ_SIMD", tuple(_ALLOWED))
    if backend == "numpy":
        return "numpy"
    try:
        portable, *faster = _import("_native").instruction_sets()
    except ImportError as error:
        reason = _why_missing(error)
        if backend == "native":
            raise ImportError(
                "RANDPROJ_BACKEND is native, but randproj has no compiled kernels: "
                f"{reason or 'it was built without them on request'}."
            ) from error
        if reason:
            warnings.warn(
                f"randproj runs on its slower NumPy kernels: {reason}. "
                "Set RANDPROJ_BACKEND=numpy to accept that silently.",
                RuntimeWarning,
                stacklevel=2,
            )
        return "numpy"
    return [portable, *(name for name in faster if not cap or name in _ALLOWED[cap])][
        -1
    ]
