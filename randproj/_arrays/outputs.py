"""Results: new ones, and the `out` that a user passes."""

import math
import mmap
import os
from typing import Any

import numpy as np

from randproj._arrays.chunked import Chunked, check_usable, is_chunked
from randproj._arrays.matrix import Matrix, Source, working_dtype
from randproj._arrays.tensors import as_out, is_tensor


def allocate(shape: tuple[int, ...], dtype: np.dtype) -> np.ndarray:
    """Return an uninitialised result; too large a size is always a `MemoryError`."""
    try:
        return np.empty(shape, dtype)
    except ValueError:  # the size does not fit an index
        raise MemoryError(f"Unable to allocate a result of shape {shape}.") from None


def allocate_aligned(shape: tuple[int, ...], dtype: np.dtype) -> np.ndarray:
    """Return an uninitialised table that starts on a cache line."""
    size = math.prod(shape) * dtype.itemsize
    memory = allocate((size + 64,), np.dtype(np.uint8))
    return np.ndarray(shape, dtype, memory, -memory.ctypes.data % 64)


def check_out(out: object, shape: tuple[int, ...], dtype: np.dtype) -> np.ndarray:
    """Return `out` as a plain array, if it can take a result of this shape and type."""
    if type(out) is not np.ndarray and is_tensor(out):
        out = as_out(out)
    if not isinstance(out, np.ndarray) or isinstance(out, np.ma.MaskedArray):
        raise TypeError(
            f"out must be a NumPy array, got {type(out).__name__}. A tensor serves too."
        )
    if out.dtype != dtype:
        raise TypeError(f"out must have the result's dtype {dtype}, got {out.dtype}.")
    if out.shape != shape:
        raise ValueError(f"out must have the result's shape {shape}, got {out.shape}.")
    flags = out.flags
    if not flags.writeable:
        raise ValueError("out is read-only. Pass a writeable array.")
    if not flags.forc and _overlaps_itself(out):
        raise ValueError("out has elements that share memory. Pass a new array.")
    return np.asarray(out)


def as_target(out: object, shape: tuple[int, ...], dtype: np.dtype) -> Any:
    """Do as `check_out`, but take an array on disk too, in either byte order."""
    if isinstance(out, np.ndarray) or is_tensor(out):
        return check_out(out, shape, dtype)
    check_usable(out, "out")
    if not is_chunked(out):
        raise TypeError(
            "out must be a NumPy array, an h5py dataset or a zarr array, "
            f"got {type(out).__name__}. A tensor serves too."
        )
    target = Chunked(out, writing=True)
    if target.dtype not in (dtype, dtype.newbyteorder()):
        raise TypeError(
            f"out must have the result's dtype {dtype}, got {target.dtype}."
        )
    if target.shape != shape:
        raise ValueError(
            f"out must have the result's shape {shape}, got {target.shape}."
        )
    if target.read_only:
        raise ValueError("out is read-only. Open it for writing.")
    return target


def result_for(
    X: Matrix, name: str, width: int, out: Any, dtype: np.dtype | None = None
) -> tuple[Any, np.ndarray | Source]:
    """Return what the user gets for the images of rows, and what to write them to."""
    shape = X.shape[0], width
    dtype = working_dtype(X.dtype) if dtype is None else dtype
    if out is None:
        return (out := allocate(shape, dtype)), out
    target = as_target(out, shape, dtype)
    check_apart(target, X, name)
    return out, target


def _overlaps_itself(x: np.ndarray) -> bool:
    extent = x.itemsize
    for stride, size in sorted(zip(map(abs, x.strides), x.shape, strict=True)):
        if size > 1 and stride < extent:
            return True
        extent += stride * (size - 1)
    return False


def check_apart(out: np.ndarray | Source, X: Matrix, name: str) -> None:
    """Refuse an `out` that shares memory, or a place in a file, with the input `X`."""
    if isinstance(out, Source) or isinstance(X, Source):
        shared = getattr(out, "identity", None) == getattr(X, "identity", None)
        if isinstance(X, Source) and isinstance(out, np.ndarray):
            shared = any(_overlap(out, part) for part in X.arrays)
    elif isinstance(X, np.ndarray):
        shared = _overlap(out, X)
    else:
        shared = any(_overlap(out, part) for part in (X.data, X.indices, X.indptr))
    if shared:
        raise ValueError(f"out overlaps {name}. Pass a separate array.")


def _overlap(a: np.ndarray, b: np.ndarray) -> bool:
    try:
        if np.shares_memory(a, b, 100_000):  # type: ignore[arg-type]
            return True
    except np.exceptions.TooHardError:
        return True
    # Two maps of one file lie at different addresses.
    if (one := _map_under(a)) is None or (other := _map_under(b)) is None:
        return False
    if one is other or not (one.filename and other.filename and a.size and b.size):
        return False
    (low, high), (start, stop) = _in_file(a, one), _in_file(b, other)
    same = os.path.realpath(one.filename) == os.path.realpath(other.filename)
    return same and low < stop and start < high


def _map_under(x: np.ndarray) -> np.memmap | None:
    """Return the memory map that an array is a view of."""
    while isinstance(x.base, np.ndarray):
        x = x.base
    return x if isinstance(x, np.memmap) and isinstance(x.base, mmap.mmap) else None


def _in_file(x: np.ndarray, whole: np.memmap) -> tuple[int, int]:
    """Return between which bytes of its file a view of a memory map lies."""
    first = x.ctypes.data - whole.ctypes.data + whole.offset
    spans = [(size - 1) * step for size, step in zip(x.shape, x.strides, strict=True)]
    back = sum(span for span in spans if span < 0)
    return first + back, first + sum(spans) - back + x.itemsize
