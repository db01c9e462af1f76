"""The search for NaN and infinity."""

import numpy as np

from randproj import _core
from randproj._arrays.matrix import (
    Matrix,
    in_memory,
    loaded_blocks,
    stored_values,
    working_dtype,
)
from randproj._runtime.threads import for_ranges

HEADROOM = 2.0**96  # no operator enlarges a value by this much
_FEW = 1 << 16  # values that are checked in less time than it takes to share them out


def _along_memory(x: np.ndarray) -> np.ndarray:
    """View a vector or matrix so that its last axis has the least stride."""
    if x.ndim == 1:
        return x[np.newaxis]
    return x.T if abs(x.strides[0]) < abs(x.strides[1]) else x


def all_finite(x: np.ndarray, headroom: float = 1.0) -> bool:
    """Say whether a small real array, times `headroom`, is finite as kernels see it."""
    if x.dtype.kind != "f":
        return True
    x, dtype = _along_memory(x), working_dtype(x.dtype)
    if x.flags.c_contiguous:
        x = x.reshape(1, -1)
    if x.dtype != dtype or x.strides[1] != x.itemsize or not x.flags.aligned:
        with np.errstate(over="ignore"):
            x = np.array(x, dtype, order="C")
    return _core.kernels.all_finite(x, headroom)


def check_overflow(result: np.ndarray, name: str) -> None:
    """Refuse a result that is not finite, though the input `name` was."""
    if not all_finite(result):
        raise ValueError(
            f"The result overflows {result.dtype}: the values of {name} are too large. "
            "Scale them down."
        )


def check_finite(X: Matrix, name: str, headroom: float = 1.0) -> None:
    """Refuse a real vector or matrix that is not finite, or not so times `headroom`."""
    if type(X) is np.ndarray and X.size <= _FEW and all_finite(X, headroom):
        return
    if not in_memory(X):
        for _, block in loaded_blocks(X) if X.dtype.kind == "f" else ():
            check_finite(block, name, headroom)
        return
    values = stored_values(X)
    if values.dtype.kind != "f" or not values.size:
        return
    values = _along_memory(values)
    if len(values) == 1:
        values = values.T

    def check(start: int, stop: int) -> None:
        if all_finite(values[start:stop], headroom):
            return
        if all_finite(values[start:stop]):
            raise ValueError(f"The values of {name} are too large. Scale them down.")
        raise ValueError(
            f"{name} contains NaN or infinity. Drop or impute those values first."
        )

    n, width = values.shape
    for_ranges(check, n, 0.3 * width, most=(1 << 20) // width)
