"""Lazy images of a Dask array under an operator or a fitted transformer."""

import pickle
from typing import Any

import numpy as np
import scipy.sparse

from randproj._arrays import Matrix, as_block, as_matrix, working_dtype
from randproj._estimator import Transformer
from randproj.dask._chunks import (
    Span,
    check_array,
    checked,
    is_sparse,
    spans,
    tallest,
    whole_rows,
)
from randproj.dask._graph import Array, Graph, Key, frozen, import_dask, total
from randproj.operators import Operator
from randproj.operators._column_wise import TABLE_BUDGET, ColumnWise
from randproj.operators._operator import Adjoint
from randproj.projection._estimator import RandomProjection


def transform(fitted: Any, X: Array) -> Array:
    """Map the rows of a Dask array, lazily.

    Parameters
    ----------
    fitted : transformer or operator
        It is used as it is now: a later change or fit does not reach the result. A
        transformer from another library must map each row by itself, and is tried at
        once on the first row of `X`, to learn the width and type of its output.
    X : Dask array of shape (n_samples, n_features)
        With dense or SciPy sparse chunks of any sizes. Their heights may be unknown.

    Returns
    -------
    Dask array of shape (n_samples, n_features_out)
        ``fitted.transform(X)``, or ``fitted.apply(X)``, in chunks of whole rows.

    Examples
    --------
    >>> import dask.array as da, numpy as np, randproj as rp
    >>> X = da.ones((1000, 300), dtype="float32", chunks=(400, 100))
    >>> projection = rp.RandomProjection(16, random_state=0).fit(X[:1].compute())
    >>> Y = rp.dask.transform(projection, X)
    >>> Y.chunks, Y.dtype
    (((400, 400, 200), (16,)), dtype('float32'))
    >>> np.allclose(Y.compute(), projection.transform(X.compute()), atol=1e-4)
    True
    """
    check_array(X, "X", known=[1])
    if isinstance(fitted, Operator | Adjoint):
        _check_meets(fitted, X.shape[1], "X", "columns")
        if isinstance(fitted, ColumnWise):
            return _summed(fitted, X, "X")
        meta = np.empty((0, fitted.shape[0]), working_dtype(X.dtype))
        return _by_rows(frozen(fitted), X, meta)
    if isinstance(fitted, type) or not hasattr(fitted, "transform"):
        raise TypeError(
            f"fitted must be an operator or a fitted transformer, got {fitted!r}."
        )
    if type(fitted) is RandomProjection:
        fitted._check_fitted()
        if isinstance(fitted.operator_, ColumnWise):  # rows need not come together
            as_matrix(np.empty((0, 1), X.dtype))  # refuses complex numbers
            fitted._check_features(X, X.shape[1])
            return _summed(fitted.operator_, X, "X", finite=True)
    pickled = frozen(fitted)
    row = _zero_row(X) if isinstance(fitted, Transformer) else _first_row(X)
    return _by_rows(pickled, X, _image(pickle.loads(pickled), row)[:0])


def sketch(S: Operator, A: Array) -> Array:
    """Return ``S @ A``, lazily, as the sum of the sketches of the chunks.

    Parameters
    ----------
    S : operator of shape (k, d)
        A task makes only the columns that meet its chunk. `Orthogonal`, `SRHT` and
        `FJLT` cannot be made in parts, so they suit only a few chunks along d.
    A : Dask array of shape (d, m) or (d,)
        Real or complex, with dense or SciPy sparse chunks of any sizes. Their widths
        may be unknown.

    Returns
    -------
    Dask array of shape (k, m) or (k,)
        Dense, with the column chunks of `A`.

    Examples
    --------
    >>> import dask.array as da, numpy as np, randproj as rp
    >>> A = da.ones((10_000, 6), chunks=(3000, 4))
    >>> S = rp.operators.SparseSign(32, 10_000, random_state=0)
    >>> np.allclose(rp.dask.sketch(S, A).compute(), S @ A.compute())
    True
    """
    if isinstance(A, import_dask().array.Array) and A.ndim == 1:
        return sketch(S, A[:, np.newaxis])[:, 0]
    check_array(A, "A", known=[0])
    if not isinstance(S, Operator):
        raise TypeError(f"S must be one of randproj.operators, got {S!r}.")
    _check_meets(S, A.shape[0], "A", "rows")
    return _summed(S, A, "A", transpose=True).T


def _check_meets(S: Operator | Adjoint, size: int, name: str, what: str) -> None:
    if size != S.shape[1]:
        raise ValueError(
            f"{name} must have {S.shape[1]} {what} to meet an operator of shape "
            f"{S.shape}, got {size}."
        )


# A linear map: the images of chunks add up


def _summed(
    S: Operator, X: Array, name: str, *, transpose: bool = False, finite: bool = False
) -> Array:
    """Return ``X @ S.T``, or ``X.T @ S.T``. With `finite`, tasks refuse NaN."""
    pickled, dtype = frozen(S), working_dtype(X.dtype)
    graph = Graph(X, identity=pickled + bytes([transpose, finite]))
    heights, widths = X.chunks[::-1] if transpose else X.chunks
    whole, columns = graph.share(pickled), spans(widths)
    # A window with a task of its own keeps its table from one row of chunks to the
    # next. That is for tables which could be kept whole, so that their sum is bounded.
    kept = isinstance(S, ColumnWise) and (
        S.shape[1] * S._column_bytes(S._form(dtype, is_sparse(X), False))
        <= TABLE_BUDGET
    )
    windows = [graph.call(window, whole, span=s) if kept else whole for s in columns]

    def image(i: int, span: Span, operator: Key) -> Key:
        chunk = (X.name, span.number, i) if transpose else (X.name, i, span.number)
        options = {"name": name, "transpose": transpose, "finite": finite}
        return graph.call(
            _project, operator, chunk, span=None if kept else span, **options
        )

    sums = [
        [
            graph.reduce(
                total, [image(i, *p) for p in zip(columns, windows, strict=True)]
            )
        ]
        for i in range(len(heights))
    ]
    return graph.array(sums, (heights, S.shape[:1]), np.empty((0, 0), dtype))


def window(S: Operator, span: Span) -> Operator:
    """Return the columns of an operator that meet a chunk."""
    return S.columns(span.start, span.stop)


def _project(
    S: Operator, chunk: Any, span: Span | None, name: str, transpose: bool, finite: bool
) -> np.ndarray:
    S = S if span is None else window(S, span)
    rows, _ = as_block(chunk, name, allow_complex=True, transpose=transpose)
    _check_meets(S, rows.shape[1], f"A chunk of {name}", "coordinates")
    return S._map(rows, finite=True) if finite else S._map(rows, name)


# Any other map: it is given whole rows


def _by_rows(pickled: bytes, X: Array, meta: Matrix) -> Array:
    """Return the images of the rows. `meta` is that of no rows."""
    if scipy.sparse.issparse(meta) and not _can_join(meta):
        meta = scipy.sparse.csr_matrix(meta)
    graph = Graph(X, identity=pickled + f"rows {tallest(X)}".encode())
    fitted = graph.share(pickled)
    heights, blocks = zip(*whole_rows(graph, X), strict=True)
    images = [[graph.call(_transform, fitted, block, empty=meta)] for block in blocks]
    return graph.array(images, (heights, meta.shape[1:]), meta)


def _can_join(chunk: Matrix) -> bool:
    """Say whether Dask can join such sparse chunks. Old ones know only `spmatrix`."""
    from dask.array.dispatch import concatenate_lookup

    return concatenate_lookup.dispatch(type(chunk)) is not np.concatenate


def _transform(fitted: Any, rows: Any, empty: Matrix) -> Matrix:
    if not rows.shape[0]:
        return empty
    Y = _image(fitted, rows)
    return type(empty)(Y) if scipy.sparse.issparse(empty) else Y


def _image(fitted: Any, rows: Any) -> Matrix:
    linear = isinstance(fitted, Operator | Adjoint)
    if not linear and not isinstance(fitted, Transformer):
        rows = checked(rows).copy()  # it may ignore a mask, or work in place
    Y = fitted.apply(rows) if linear else fitted.transform(rows)
    Y = Y.tocsr() if scipy.sparse.issparse(Y) else np.asarray(Y)
    if Y.ndim != 2 or Y.shape[0] != rows.shape[0]:
        raise ValueError(
            f"fitted must map each row to one row, got {Y.shape} for {rows.shape}."
        )
    return Y


def _zero_row(X: Array) -> Matrix:
    make = type(X._meta.tocsr()) if is_sparse(X) else np.zeros
    return make((1, X.shape[1]), dtype=X.dtype)


def _first_row(X: Array) -> Matrix:
    """Compute a row of `X`: a foreign transformer may refuse one that is made up."""
    graph = Graph(X)
    for height, block in whole_rows(graph, X):
        if height and (row := graph.compute(graph.call(_head, block))).shape[0]:
            return row
    return _zero_row(X)


def _head(block: Any) -> Matrix:
    return checked(block)[:1]
