"""The one door for users' data: what they hold comes in, and a `Matrix` comes out.

No array of NumPy's own numbers is converted here. That is left to `blocks`, so that a
large one is never copied whole.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse

from randproj._arrays.chunked import check_usable, read_chunked
from randproj._arrays.compressed import group_of, read_compressed
from randproj._arrays.elements import check_dtype
from randproj._arrays.frames import is_frame, read_frame, refuse_nulls
from randproj._arrays.matrix import (
    ADDED,
    Block,
    Matrix,
    Source,
    came_dense,
    is_sparse,
    loaded,
    mark_dense,
    working_dtype,
)
from randproj._arrays.narrow import read_narrow
from randproj._arrays.sparse import as_compressed, check_well_formed
from randproj._arrays.tensors import read_tensor
from randproj._arrays.unreadable import by_numpy, check_container, unreadable
from randproj._arrays.vectors import as_numbers, read_list
from randproj._arrays.wide import indexable

# Each reader knows one kind of container. It returns an array, a SciPy sparse matrix
# or a `Source`, and None for any other kind. What none claims goes to `numpy.asarray`.
_Readers = list[Callable[[Any, str], Any]]
IN_MEMORY: _Readers = [read_list, read_tensor, read_frame]
READERS: _Readers = [read_compressed, *IN_MEMORY, read_chunked]


def _claimed(X: Any, name: str, readers: _Readers) -> Any:
    if not isinstance(X, np.ndarray | Source):
        for reader in readers:
            if (found := reader(X, name)) is not None:
                return found
    return X


def _not_dense(name: str) -> TypeError:
    return TypeError(
        f"{name} must be dense, got a sparse matrix. "
        "Use toarray(), or to_dense() for a tensor."
    )


def _plain(x: Any, name: str) -> np.ndarray:
    if scipy.sparse.issparse(x):
        raise _not_dense(name)
    if group_of(x) is not None:
        raise TypeError(
            f"{name} must be dense, got a group or a sparse matrix on disk. "
            "Load it as an array."
        )
    check_usable(x, name)
    return by_numpy(x, name)


def _numbers(x: Any, name: str, readers: _Readers) -> Any:
    """Return an array of numbers of any shape, a sparse matrix or a source."""
    found = _claimed(x, name, readers)
    if type(found) is not np.ndarray:
        if isinstance(found, Source) or scipy.sparse.issparse(found):
            return found
        if group_of(x) is None:
            check_container(x, name)
        found = _plain(x, name)
        wrapped = found.dtype.kind == "O" and not found.ndim and found[()] is x
        if wrapped and not (x is None or hasattr(type(x), "__float__")):
            raise unreadable(x, name)
    return as_numbers(found, name)


def as_any_array(x: Any, name: str) -> np.ndarray:
    """Return `x` as a plain array of any type, unless it is sparse or masked."""
    x = _claimed(x, name, [read_list, read_tensor])
    found: Any = loaded(x if isinstance(x, Source) else read_narrow(_plain(x, name)))
    return found


def as_array(x: Any, name: str, *, allow_complex: bool = False) -> np.ndarray:
    """Return `x` as a plain array of numbers, of any shape; a view where possible."""
    if type(x) is np.ndarray and _is_usual(x.dtype):
        return x
    found: Any = loaded(_numbers(x, name, IN_MEMORY))
    if is_sparse(found):
        if not (came_dense(found) or is_frame(x)):
            raise _not_dense(name)
        found = found.toarray()
    check_dtype(found.dtype, name, allow_complex)
    return found


def _is_usual(dtype: np.dtype) -> bool:
    return dtype.kind in "biuf" and dtype.isbuiltin != ADDED


def as_operand(
    X: Any, name: str, *, allow_complex: bool = False, transpose: bool = False
) -> tuple[Matrix, bool]:
    """Return a matrix (or its transpose), or a vector as one row; and if it was one."""
    if type(X) is not np.ndarray or not _is_usual(X.dtype):
        X = _numbers(X, name, READERS)
        # Only a malformed sparse matrix has no dtype.
        check_dtype(getattr(X, "dtype", np.dtype(float)), name, allow_complex)
    if (ndim := len(X.shape)) not in (1, 2):
        raise ValueError(
            f"{name} must be a matrix, got {ndim} dimensions (shape {X.shape}). "
            "Reshape your data."
        )
    if type(X) is not np.ndarray and scipy.sparse.issparse(X):
        dtype = working_dtype(getattr(X, "dtype", np.dtype(float)))
        rows = indexable(as_compressed(X, name, dtype, transpose))
        return mark_dense(rows) if came_dense(X) else rows, ndim == 1
    if ndim == 1:
        return X[np.newaxis], True
    return (X.T if transpose else X), False


def as_block(X: Any, name: str, **options: bool) -> tuple[Block, bool]:
    """Do as `as_operand`, for a caller that needs the whole matrix in memory."""
    matrix, is_vector = as_operand(X, name, **options)
    return loaded(matrix), is_vector


def as_entries(X: Any, name: str) -> tuple[Matrix, bool]:
    """Do as `as_operand`, but leave COO as it is, for `entries` to read.

    It is only checked, at a cost that does not depend on its shape.
    """
    if not (scipy.sparse.issparse(X) and X.format == "coo" and X.ndim == 2):
        return as_operand(X, name)
    check_dtype(X.dtype, name, allow_complex=False)
    check_well_formed(X, name)
    if X.dtype == bool:  # duplicates of True add up to True
        X = scipy.sparse.coo_array((X.data, X.coords), X.shape, copy=True)
        X.sum_duplicates()
    return X, False


def as_matrix(X: Any, name: str = "X", *, min_rows: int = 0) -> Block:
    """Do as `as_rows`, for a caller that needs the whole matrix in memory."""
    return loaded(as_rows(X, name, min_rows=min_rows))


def as_rows(X: Any, name: str = "X", *, min_rows: int = 0) -> Matrix:
    """Return real samples as a matrix with a column or more. NaN is not looked for."""
    matrix: Matrix
    if type(X) is np.ndarray and X.ndim == 2 and _is_usual(X.dtype):
        matrix, is_vector = X, False  # the usual case, which a single row would notice
    else:
        matrix, is_vector = as_operand(X, name)
        refuse_nulls(X, name)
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
