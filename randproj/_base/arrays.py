"""Array arguments: what users hold comes in, a NumPy array, CSR or CSC comes out.

Nothing here converts an array to floating point. That is left to `blocks`, so
that a large input is never copied whole. An h5py or zarr array is loaded, unless the
caller says that it can take a `Store`.
"""

import math
import mmap
import os
from typing import Any, TypeAlias

import numpy as np
import scipy.sparse

from randproj._base.sparse import Sparse, as_compressed, check_well_formed
from randproj._base.stores import Store, check_usable, is_store

Matrix: TypeAlias = Any  # a 2-D NumPy array, well-formed CSR or CSC, or a Store

_FLOAT32, _FLOAT64 = np.dtype(np.float32), np.dtype(np.float64)
_COMPLEX64, _COMPLEX128 = np.dtype(np.complex64), np.dtype(np.complex128)


def working_dtype(dtype: np.dtype) -> np.dtype:
    """Return the type in which input of `dtype` is computed and returned."""
    if dtype.kind == "c":
        return _COMPLEX64 if dtype.itemsize == 8 else _COMPLEX128
    return _FLOAT32 if dtype.kind == "f" and dtype.itemsize <= 4 else _FLOAT64


def _check_dtype(dtype: np.dtype, name: str, allow_complex: bool) -> None:
    if dtype.kind == "c" and not allow_complex:
        raise ValueError(
            f"Complex data not supported: {name} has dtype {dtype}. "
            "Pass its real and imaginary parts as separate columns."
        )
    if dtype.kind not in "biufc":
        raise TypeError(
            f"{name} must hold numbers, got dtype {dtype}. Encode it as numbers first."
        )


def _from_objects(x: np.ndarray, name: str) -> np.ndarray:
    types = set(map(type, x.flat))
    for kind in types:
        # NumPy would parse "1.5", count a date's days, and read None as NaN.
        if issubclass(kind, str | bytes | np.datetime64 | np.timedelta64 | None):
            raise TypeError(
                f"{name} must hold numbers, got an element of type {kind.__name__}. "
                "Encode or drop such values first."
            )
    if any(issubclass(kind, np.ma.MaskedArray) for kind in types):
        _refuse_masked(list(x.flat), name)
    is_complex = any(issubclass(kind, complex | np.complexfloating) for kind in types)
    try:
        return x.astype(_COMPLEX128 if is_complex else _FLOAT64)
    except (TypeError, ValueError, OverflowError) as error:
        raise TypeError(
            f"{name} must hold numbers that fit float64, with none missing: {error}."
        ) from None


def _has_masked(x: object) -> bool:
    if isinstance(x, list | tuple):
        nested = (np.ma.MaskedArray, list, tuple)
        return any(issubclass(kind, nested) for kind in set(map(type, x))) and any(
            map(_has_masked, x)
        )
    return isinstance(x, np.ma.MaskedArray) and bool(np.ma.is_masked(x))


def _refuse_masked(x: object, name: str) -> None:
    if _has_masked(x):
        raise ValueError(f"{name} has masked values. Fill or drop them first.")


def _is_sparse_frame(X: Any) -> bool:
    """Say whether every column of a pandas DataFrame is sparse, with zeros left out."""
    return (
        hasattr(type(X), "sparse")
        and X.ndim == 2
        and X.size > 0
        and hasattr(X, "sparse")
        and all(t.kind in "biufc" and t.fill_value in {0} for t in X.dtypes)
    )


def as_any_array(x: Any, name: str) -> np.ndarray:
    """Return `x` as a plain array of any type, unless it is sparse or masked."""
    if scipy.sparse.issparse(x):
        raise TypeError(f"{name} must be dense, got a sparse matrix. Use toarray().")
    _refuse_masked(x, name)
    check_usable(x, name)
    try:
        return np.asarray(x)
    except ValueError as error:
        raise ValueError(f"{name} must be a rectangular array: {error}") from None


def as_array(x: Any, name: str, *, allow_complex: bool = False) -> np.ndarray:
    """Return `x` as a plain array of numbers, of any shape; a view where possible."""
    if type(x) is not np.ndarray:
        x = as_any_array(x, name)
    if x.dtype.kind == "O":
        x = _from_objects(x, name)
    _check_dtype(x.dtype, name, allow_complex)
    return x


def as_operand(
    X: Any,
    name: str,
    *,
    allow_complex: bool = False,
    transpose: bool = False,
    stored: bool = False,
) -> tuple[Matrix, bool]:
    """Return a matrix (or its transpose), or a vector as one row; and if it was one."""
    sparse = False
    if type(X) is not np.ndarray:
        if _is_sparse_frame(X):
            X = X.sparse.to_coo()
        sparse = scipy.sparse.issparse(X)
        if stored and is_store(X):
            X = X if isinstance(X, Store) else Store(X)
    if sparse:
        dtype = getattr(X, "dtype", _FLOAT64)  # only a malformed one has none
        _check_dtype(dtype, name, allow_complex)
    elif stored and isinstance(X, Store) and X.ndim > 1 and X.size:
        _check_dtype(X.dtype, name, allow_complex)
    else:
        X = as_array(X, name, allow_complex=allow_complex)
    if X.ndim not in (1, 2):
        raise ValueError(
            f"{name} must be a matrix, got {X.ndim} dimensions (shape {X.shape}). "
            "Reshape your data."
        )
    if sparse:
        return as_compressed(X, name, working_dtype(dtype), transpose), X.ndim == 1
    if X.ndim == 1:
        return X[np.newaxis], True
    return (X.T if transpose else X), False


def as_entries(X: Sparse, name: str) -> tuple[Sparse, bool]:
    """Return a real sparse matrix as COO, and whether it was a vector.

    COO itself is only checked, at a cost that does not depend on its shape.
    """
    if X.format != "coo" or X.ndim != 2:
        X, is_vector = as_operand(X, name)
        return X.tocoo(copy=False), is_vector
    _check_dtype(X.dtype, name, allow_complex=False)
    check_well_formed(X, name)
    if X.dtype == bool:  # duplicates of True add up to True
        X = scipy.sparse.coo_array((X.data, X.coords), X.shape, copy=True)
        X.sum_duplicates()
    return X, False


def as_matrix(X: Any, name: str = "X", *, min_rows: int = 0) -> Matrix:
    """Do as `as_rows`, for a caller that needs the whole matrix in memory."""
    matrix = as_rows(X, name, min_rows=min_rows)
    return matrix[:] if isinstance(matrix, Store) else matrix


def as_rows(X: Any, name: str = "X", *, min_rows: int = 0) -> Matrix:
    """Return real samples as a matrix with a column or more. NaN is not looked for."""
    matrix, is_vector = as_operand(X, name, stored=True)
    if is_vector:
        raise ValueError(
            f"{name} must be a matrix, got a vector of {matrix.shape[1]}. Reshape your "
            "data: reshape(1, -1) makes it one sample, reshape(-1, 1) one feature."
        )
    n, d = matrix.shape
    for size, least, what in (n, min_rows, "sample"), (d, 1, "feature"):
        if size < least:
            raise ValueError(
                f"{name} has {size} {what}(s) (shape={matrix.shape}) while a minimum "
                f"of {least} is required."
            )
    return matrix


def is_dense(X: Matrix) -> bool:
    """Say whether the rows of a matrix come as arrays."""
    return isinstance(X, (np.ndarray, Store))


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
    if not isinstance(out, np.ndarray) or isinstance(out, np.ma.MaskedArray):
        raise TypeError(f"out must be a NumPy array, got {type(out).__name__}.")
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
    """Do as `check_out`, but take a stored array too, in either byte order."""
    if isinstance(out, np.ndarray):
        return check_out(out, shape, dtype)
    check_usable(out, "out")
    if not is_store(out):
        raise TypeError(
            "out must be a NumPy array, an h5py dataset or a zarr array, "
            f"got {type(out).__name__}."
        )
    store = Store(out)
    if store.dtype not in (dtype, dtype.newbyteorder()):
        raise TypeError(f"out must have the result's dtype {dtype}, got {store.dtype}.")
    if store.shape != shape:
        raise ValueError(
            f"out must have the result's shape {shape}, got {store.shape}."
        )
    if store.read_only:
        raise ValueError("out is read-only. Open it for writing.")
    return store


def result_for(
    X: Matrix, name: str, width: int, out: Any, dtype: np.dtype | None = None
) -> tuple[Any, Any]:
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


def check_apart(out: np.ndarray | Store, X: Matrix, name: str) -> None:
    """Refuse an `out` that shares memory, or a place in a file, with the input `X`."""
    if isinstance(out, Store):
        shared = isinstance(X, Store) and out.identity == X.identity
    elif is_dense(X):
        shared = isinstance(X, np.ndarray) and _overlap(out, X)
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
