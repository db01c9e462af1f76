"""Runs a kernel over CSC as it lies, with no conversion to rows."""

from collections.abc import Callable

import numpy as np

from randproj import _core
from randproj._arrays.blocks import is_ready
from randproj._arrays.matrix import Sparse
from randproj._runtime.config import setting
from randproj._runtime.threads import for_ranges

# ``product(transpose, first, out)`` sets `out` to the images of the rows from `first`.
CscProduct = Callable[[_core.Csr, int, np.ndarray], None]

_PASSES = 8  # over the matrix; more would cost as much as a conversion
# The most stored values, nanoseconds and bytes of output of one pass
_PASS_VALUES, _PASS_TIME, _PASS_BYTES = 1 << 21, 5e8, 1 << 23


def run_by_columns(
    product: CscProduct, per_value: float, X: Sparse, out: np.ndarray
) -> bool:
    """Fill `out` if a few passes of a moderate size will do; say if so."""
    time, dtype = per_value * X.nnz + out.size, out.real.dtype
    size = out.nbytes / _PASS_BYTES
    if 16 * X.nnz <= X.shape[0] * X.shape[1]:  # a kernel then holds values, not sums
        size = min(size, X.nnz / _PASS_VALUES)
    passes = int(max(size, time / _PASS_TIME)) + 1
    arrays = X.data, X.indices, X.indptr
    if not (
        passes <= _PASSES
        and X.dtype == dtype
        and is_ready(out, dtype)
        and all(a.flags.c_contiguous and a.flags.aligned for a in arrays)
    ):
        return False
    n, transpose = len(out), _core.Csr(*arrays, len(out))
    step = -(-n // (passes + -passes % setting("num_threads")))

    def task(start: int, stop: int) -> None:
        product(transpose, start, out[start:stop])

    for_ranges(task, n, time / n, grain=step, most=step if time > 1e6 else None)
    return True
