"""Kernels on raw arrays, compiled or in NumPy. Nothing above this package knows which.

Call them as ``_core.kernels.name(...)``. They take aligned float32 or float64 in
native byte order, with adjacent elements along the last axis unless they say
otherwise, and write all of `out`. They start no threads, and raise no warning for
NaN or overflow.
"""

from randproj._core import _numpy
from randproj._core._choice import c_functions, choose, load
from randproj._core.arguments import (
    BLOCK,
    Buckets,
    Csc,
    Csr,
    Frequencies,
    Hashed,
    Lookup,
    Nearest,
    Rows,
    Scores,
    Signs,
    SketchPart,
    Slices,
    Srht,
    Stream,
    Within,
)

__all__ = [
    "BLOCK",
    "Buckets",
    "Csc",
    "Csr",
    "Frequencies",
    "Hashed",
    "Lookup",
    "Nearest",
    "Rows",
    "Scores",
    "Signs",
    "SketchPart",
    "Slices",
    "Srht",
    "Stream",
    "Within",
    "c_functions",
    "kernels",
]

kernels = _numpy
backend: str
simd: str
# Whether making random words beats fetching them from beyond the cache
fast_words: bool
# Whether kernels can beat BLAS and SciPy, as `lookup_dense` and `stored_csr` then do
compiled: bool


def use(path: str) -> None:
    """Run on ``"numpy"`` or on an instruction set, from now on and in every thread."""
    global kernels, backend, simd, fast_words, compiled
    kernels = load(path)
    backend, simd = ("numpy", "none") if path == "numpy" else ("native", path)
    fast_words, compiled = path == "avx512", path != "numpy"


use(choose())
