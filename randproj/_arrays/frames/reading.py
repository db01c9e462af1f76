"""A frame as a matrix, converted column by column."""

from typing import Any

import numpy as np

from randproj._arrays.elements import missing
from randproj._arrays.frames.base import SparseColumn
from randproj._arrays.frames.libraries import library_of
from randproj._arrays.matrix import Sparse, mark_dense
from randproj._arrays.vectors import sparse_rows

_FULLEST = 1 / 3  # the share of stored values up to which CSR is the smaller and faster


def _column_of(name: str, label: object) -> str:
    return f"Column {label!r} of {name}"


def read_frame(X: Any, name: str) -> Any:
    """Claim a frame or a column. A lone column of vectors is a matrix."""
    if hasattr(type(X), "to_native"):  # Narwhals' wrapper of any of them
        X = X.to_native()
    if (library := library_of(X)) is None:
        return None
    if (labels := library.labels(X)) is None:
        if isinstance(label := getattr(X, "name", None), str) and label:
            name = f"{name} (the column {label!r})"
        return library.values(X, name)
    if not labels:
        return np.empty((len(X), 0))
    if (found := library.whole(X)) is not None:
        return found

    columns = []
    for label, column in zip(labels, library.columns(X), strict=True):
        columns.append(values := library.stored(column, _column_of(name, label)))
        if len(getattr(values, "shape", ())) > 1:
            if len(labels) == 1:
                return values
            raise TypeError(
                f"{_column_of(name, label)} holds vectors, beside other columns. Pass "
                "that column alone, or give each coordinate a column of its own."
            )
    dtype = np.result_type(library.least_dtype(X), *{each.dtype for each in columns})
    return _joined(columns, len(X), dtype)


def refuse_nulls(X: object, name: str) -> None:
    """Name the first column of a frame in which `read_frame` made NaN of a null."""
    if (library := library_of(X)) and (labels := library.labels(X)):
        for label, count in zip(labels, library.null_counts(X), strict=False):
            if count:
                raise missing(_column_of(name, label))


def _joined(columns: list[Any], n: int, dtype: np.dtype) -> np.ndarray | Sparse:
    stored = [len(each.values) for each in columns if isinstance(each, SparseColumn)]
    dense = len(columns) - len(stored)
    if n and not dense:
        return _as_csr(columns, n, dtype)
    if sum(stored) + dense * n < _FULLEST * len(columns) * n:
        return mark_dense(_as_csr(columns, n, dtype))
    matrix = (np.zeros if stored else np.empty)((len(columns), n), dtype)
    for row, column in zip(matrix, columns, strict=True):
        if isinstance(column, SparseColumn):
            row[column.places] = column.values
        else:
            row[:] = column
    return matrix.T


def _as_csr(columns: list[Any], n: int, dtype: np.dtype) -> Sparse:
    places, values = [], []
    for column in columns:
        if not isinstance(column, SparseColumn):
            at = np.flatnonzero(column).astype(np.int32 if n < 2**31 else np.int64)
            column = SparseColumn(at, column[at])
        places.append(column.places)
        values.append(column.values.astype(dtype, copy=False))
    return sparse_rows(values, places, n).T.tocsr()
