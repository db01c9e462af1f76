"""Lazy images of a Dask array under an operator or a fitted transformer."""

import pickle
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse

from randproj._arrays import (
    Block,
    as_block,
    as_matrix,
    is_dense,
    is_sparse,
    working_dtype,
)
from randproj._estimator import Transformer, check_fitted_to
from randproj.dask._chunks import (
    Span,
    check_array,
    checked,
    has_sparse_chunks,
    spans,
    tallest,
    whole_rows,
)
from randproj.dask._graph import Array, Graph, frozen, import_dask, total
from randproj.operators import Operator
from randproj.operators._column_wise import ColumnWise
from randproj.operators._methods import images, keeps_table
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
    S = getattr(fitted, "operator_", None) if type(fitted) is RandomProjection else None
    if isinstance(S, ColumnWise):  # The chunks of a row need not come together.
        as_matrix(np.empty((0, 1), X.dtype))  # refuses complex numbers
        check_fitted_to(fitted, X, X.shape[1])
        return _summed(S, X, "X", finite=True)
    pickled = frozen(fitted)
    row = _zero_row(X) if isinstance(fitted, Transformer) else _first_row(X)
    return _by_rows(pickled, X, _image(pickle.loads(pickled), row)[:0])


def sketch(S: Operator, A: Array) -> Array:
    """Return ``S @ A``, lazily, as the sum of the sketches of the chunks.

    Parameters
    ----------
    S : operator of shape (k, d)
        A task makes only the columns that meet its chunk. `Orthogonal`, `Rotation`,
        `SRHT` and `FJLT` cannot be made in parts, so they suit only a few chunks along
        d.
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
    # If the whole table may be kept, each window of columns gets a task of its own, so
    # that its part of the table serves every row of chunks.
    kept = keeps_table(S, dtype, has_sparse_chunks(X))
    windows = [graph.call(window, whole, span=s) if kept else whole for s in columns]

    project = partial(
        graph.call, _project, name=name, transpose=transpose, finite=finite
    )
    sums = []
    for i in range(len(heights)):
        parts = []
        for span, operator in zip(columns, windows, strict=True):
            chunk = (X.name, span.number, i) if transpose else (X.name, i, span.number)
            parts.append(project(operator, chunk, span=None if kept else span))
        sums.append([graph.reduce(total, parts)])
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
    return images(S, rows, name, finite)


# Any other map: it is given whole rows


def _by_rows(pickled: bytes, X: Array, meta: Block) -> Array:
    """Return the images of the rows. `meta` is the image of no rows."""
    if is_sparse(meta) and not _can_join(meta):
        meta = getattr(scipy.sparse, "csr_matrix", scipy.sparse.csr_array)(meta)
    graph = Graph(X, identity=pickled + f"rows {tallest(X)}".encode())
    fitted = graph.share(pickled)
    heights, blocks = zip(*whole_rows(graph, X), strict=True)
    keys = [[graph.call(_transform, fitted, block, empty=meta)] for block in blocks]
    return graph.array(keys, (heights, meta.shape[1:]), meta)


def _can_join(chunk: Block) -> bool:
    """Say whether Dask can join such sparse chunks. Old ones know only `spmatrix`."""
    from dask.array.dispatch import concatenate_lookup

    return concatenate_lookup.dispatch(type(chunk)) is not np.concatenate


def _transform(fitted: Any, rows: Any, empty: Block) -> Block:
    if not rows.shape[0]:
        return empty
    Y = _image(fitted, rows)
    kind: type = type(empty)
    return Y if is_dense(empty) else kind(Y)


def _image(fitted: Any, rows: Any) -> Block:
    linear = isinstance(fitted, Operator | Adjoint)
    if not linear and not isinstance(fitted, Transformer):
        rows = checked(rows).copy()  # it may ignore a mask, or work in place
    Y = fitted.apply(rows) if linear else fitted.transform(rows)
    Y = Y.tocsr() if is_sparse(Y) else np.asarray(Y)
    if Y.ndim != 2 or Y.shape[0] != rows.shape[0]:
        raise ValueError(
            f"fitted must map each row to one row, got {Y.shape} for {rows.shape}."
        )
    return Y


def _zero_row(X: Array) -> Block:
    make = type(X._meta.tocsr()) if has_sparse_chunks(X) else np.zeros
    return make((1, X.shape[1]), dtype=X.dtype)


def _first_row(X: Array) -> Block:
    """Compute a row of `X`: a foreign transformer may refuse one that is made up."""
    graph = Graph(X)
    for height, block in whole_rows(graph, X):
        if height and (row := graph.compute(graph.call(_head, block))).shape[0]:
            return row
    return _zero_row(X)


def _head(block: Any) -> Block:
    return checked(block)[:1]
