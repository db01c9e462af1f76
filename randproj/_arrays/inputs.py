"""The one door for users' data: what they hold comes in, and a `Matrix` comes out.

Nothing here converts an array to floating point. That is left to `blocks`, so that a
large input is never copied whole.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse

from randproj._arrays.chunked import check_usable, read_chunked
from randproj._arrays.compressed import group_of, read_compressed
from randproj._arrays.frames import read_frame
from randproj._arrays.matrix import Block, Matrix, Source, loaded, working_dtype
from randproj._arrays.sparse import as_compressed, check_well_formed

# Each reader knows one kind of container. It returns an array, a SciPy sparse matrix
# or a `Source`, and None for any other kind. What none claims goes to `numpy.asarray`.
READERS: list[Callable[[Any, str], Any]] = [read_frame, read_chunked, read_compressed]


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
        return x.astype(complex if is_complex else float)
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


def as_any_array(x: Any, name: str) -> np.ndarray:
    """Return `x` as a plain array of any type, unless it is sparse or masked."""
    if scipy.sparse.issparse(x):
        raise TypeError(f"{name} must be dense, got a sparse matrix. Use toarray().")
    if group_of(x) is not None:
        raise TypeError(
            f"{name} must be dense, got a group or a sparse matrix on disk. "
            "Load it as an array."
        )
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


def _claimed(X: Any, name: str) -> Any:
    if not isinstance(X, np.ndarray | Source):
        for reader in READERS:
            if (found := reader(X, name)) is not None:
                return found
    return X


def as_operand(
    X: Any, name: str, *, allow_complex: bool = False, transpose: bool = False
) -> tuple[Matrix, bool]:
    """Return a matrix (or its transpose), or a vector as one row; and if it was one."""
    X = _claimed(X, name)
    sparse = type(X) is not np.ndarray and scipy.sparse.issparse(X)
    if sparse or isinstance(X, Source):
        dtype = getattr(X, "dtype", np.dtype(float))  # only a malformed one has none
        _check_dtype(dtype, name, allow_complex)
    else:
        X = as_array(X, name, allow_complex=allow_complex)
    if (ndim := len(X.shape)) not in (1, 2):
        raise ValueError(
            f"{name} must be a matrix, got {ndim} dimensions (shape {X.shape}). "
            "Reshape your data."
        )
    if sparse:
        return as_compressed(X, name, working_dtype(dtype), transpose), ndim == 1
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
    _check_dtype(X.dtype, name, allow_complex=False)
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
    if type(X) is np.ndarray and X.ndim == 2 and X.dtype.kind in "biuf":
        matrix, is_vector = X, False  # the usual case, which a single row would notice
    else:
        matrix, is_vector = as_operand(X, name)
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
