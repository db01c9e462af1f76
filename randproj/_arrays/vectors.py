"""A list or a column of vectors, dense or sparse, as the rows of a matrix."""

from collections import deque
from collections.abc import Iterable
from typing import Any

import numpy as np
import scipy.sparse

from randproj._arrays.elements import check_dtype, from_objects
from randproj._arrays.matrix import (
    Sparse,
    by_rows,
    came_dense,
    loaded,
    mark_dense,
    working_dtype,
)
from randproj._arrays.narrow import read_narrow
from randproj._arrays.sparse import as_compressed
from randproj._arrays.tensors import read_tensor
from randproj._arrays.unreadable import by_numpy, ragged

_PLAIN = list, tuple, np.ndarray  # NumPy reads these well


def read_list(X: Any, name: str) -> Any:
    """Claim a list that holds tensors, sparse vectors or those of other libraries."""
    if not isinstance(X, list | tuple | deque):
        return None
    if all(issubclass(kind, _PLAIN) for kind in _vector_types(X)):
        return None
    return _stacked(list(X), name)


def as_numbers(x: np.ndarray, name: str) -> Any:
    """Return an array of any type as numbers; a column of vectors as a matrix."""
    if x.dtype.kind == "O" and x.shape[1:] in ((), (1,)) and _has_vectors(x):
        x = _stacked(x.ravel().tolist(), name)
        if scipy.sparse.issparse(x):
            return x
    found = from_objects(x, name) if x.dtype.kind == "O" else read_narrow(x)
    check_dtype(found.dtype, name)
    return found


def _vector_types(items: Iterable[Any]) -> set[type]:
    return {
        kind
        for kind in set(map(type, items))
        if hasattr(kind, "__len__")
        and kind is not dict  # but a sparse matrix of keys is a subclass
        and not issubclass(kind, str | bytes)
    }


def _has_vectors(x: np.ndarray) -> bool:
    kinds = _vector_types(x.flat)
    return bool(kinds and x.ndim) and any(
        type(each) in kinds and getattr(each, "ndim", 1) for each in x.flat
    )


def _vector(x: Any, name: str) -> Any:
    """Return a tensor or pandas' sparse array in NumPy's or SciPy's form."""
    if isinstance(x, _PLAIN):
        return x
    if (found := read_tensor(x, name)) is not None:
        return loaded(found)
    array = x.array if hasattr(type(x), "sparse") and x.ndim == 1 else x
    if (stored := stored_entries(array)) is not None:
        places, values = stored
        return mark_dense(sparse_rows([values], [places], len(x)))
    return x


def stored_entries(x: Any) -> tuple[np.ndarray, np.ndarray] | None:
    """Return the places and values of a pandas array that leaves out just zeros."""
    if not hasattr(type(x), "sp_index"):
        return None
    if x.sp_values.dtype.kind not in "biufc" or x.fill_value not in {0}:
        return None
    return x.sp_index.to_int_index().indices, x.sp_values


def _stacked(vectors: list[Any], name: str) -> Any:
    vectors = [_vector(each, name) for each in vectors]
    if not (sparse := list(filter(scipy.sparse.issparse, vectors))):
        return by_numpy(vectors, name)
    rows = [_sparse_row(each, name) for each in vectors]
    widths = [-1 if row is None else row.shape[-1] for row in rows]
    if len(set(widths)) > 1:
        raise ragged(name, widths)
    X = sparse_rows(
        [row.data for row in rows], [row.indices for row in rows], widths[0]
    )
    return mark_dense(X) if all(map(came_dense, sparse)) else X


def _sparse_row(x: Any, name: str) -> Any:
    """Return a vector as CSR of one row, whose indices are checked later; or None."""
    if not scipy.sparse.issparse(x):
        if (x := by_numpy(x, name)).ndim != 1:
            return None
        x = as_numbers(x, name)
        places = np.flatnonzero(x)
        return sparse_rows([x[places]], [places], len(x))
    if x.format == "csr" and len(x.indptr) == 2 and x.indices.dtype.kind == "i":
        first, last = x.indptr.tolist()
        if first == 0 and x.data.shape == x.indices.shape == (last,):
            return x
    if x.ndim > 2 or (x.ndim == 2 and 1 not in x.shape):
        raise ValueError(
            f"{name} must hold vectors, got a sparse matrix of shape {x.shape}. "
            "Join them with scipy.sparse.vstack."
        )
    upright = x.ndim == 2 and x.shape[0] != 1
    return by_rows(as_compressed(x, name, working_dtype(x.dtype), upright))


def sparse_rows(values: list[Any], places: list[Any], width: int) -> Sparse:
    """Return as CSR, unchecked, the rows that have these values at these places."""
    X = scipy.sparse.csr_array((len(values), width))
    X.data = np.concatenate(values)
    indptr = np.cumsum([0, *map(len, values)], dtype=np.int64)
    if X.dtype == np.float16:  # SciPy has no sparse matrices of it
        X.data = X.data.astype(np.float32)
    X.indices = np.concatenate(places)
    if X.indices.dtype != np.int32 or max(width, len(X.data)) >= 2**31:
        X.indices = X.indices.astype(np.int64, copy=False)
    X.indptr = indptr.astype(X.indices.dtype)
    return X
