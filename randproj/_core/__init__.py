"""Kernels on raw arrays, compiled or in NumPy. Nothing above this package knows which.

Call them as ``_core.kernels.name(...)``. They take aligned float32 or float64 in
native byte order, with adjacent elements along the last axis unless they say
otherwise, and write all of `out`. They start no threads, and raise no warning for
NaN or overflow.
"""

from randproj._core import _numpy
from randproj._core._choice import c_functions, choose, instruction_sets, load
from randproj._core.arguments import (
    BLOCK,
    DENSE_ROTATION,
    MOST_PLANES,
    ROTATION_STEPS,
    RUN_STRIP,
    Buckets,
    Csc,
    Csr,
    Frequencies,
    Hashed,
    Lookup,
    Nearest,
    Quantizer,
    Rotation,
    Rows,
    Scores,
    Signs,
    SketchPart,
    Slices,
    Srht,
    Stream,
    Tally,
    Within,
    are_sound,
    code_bytes,
    rotation_window,
    scalars_of,
)
from randproj._core.cell_arguments import (
    METRICS,
    REST_BYTES,
    SLOTS,
    WIDEST_CELLS,
    Cells,
    CellSearch,
    Matches,
    Plan,
    weigh_needs,
)

__all__ = [
    "BLOCK",
    "DENSE_ROTATION",
    "METRICS",
    "MOST_PLANES",
    "REST_BYTES",
    "ROTATION_STEPS",
    "RUN_STRIP",
    "SLOTS",
    "WIDEST_CELLS",
    "Buckets",
    "CellSearch",
    "Cells",
    "Csc",
    "Csr",
    "Frequencies",
    "Hashed",
    "Lookup",
    "Matches",
    "Nearest",
    "Plan",
    "Quantizer",
    "Rotation",
    "Rows",
    "Scores",
    "Signs",
    "SketchPart",
    "Slices",
    "Srht",
    "Stream",
    "Tally",
    "Within",
    "are_sound",
    "c_functions",
    "code_bytes",
    "instruction_sets",
    "kernels",
    "rotation_window",
    "scalars_of",
    "weigh_needs",
]

kernels = twins = _numpy
backend: str
simd: str
_faster: set[str]

# Some kernels have a rival outside this package: BLAS for `lookup_dense` and
# `thin_dense`, LAPACK for `profile_solve`, SciPy for the products with CSR, for
# `random_words` a table that lies beyond the cache, and for `signs_runs` the table
# alone.
_FASTER_IF_COMPILED = {
    "gram_csr",
    "lookup_dense",
    "profile_solve",
    "signs_runs",
    "stored_csr",
    "thin_times",
}


def beats_rival(kernel: str) -> bool:
    """Say whether a kernel, as it runs now, is faster than its rival."""
    return kernel in _faster


def use(path: str) -> None:
    """Run on ``"numpy"`` or on an instruction set, from now on and in every thread."""
    global kernels, backend, simd, _faster
    kernels = load(path)
    backend, simd = ("numpy", "none") if path == "numpy" else ("native", path)
    _faster = set() if path == "numpy" else _FASTER_IF_COMPILED
    if path not in ("numpy", "portable"):
        _faster = _faster | {"thin_dense"}
    if path == "avx512":
        _faster = _faster | {"random_words"}


use(choose())
