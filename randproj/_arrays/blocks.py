"""Matrices by blocks of rows, and blocks in the form that kernels take."""

from collections.abc import Iterator
from typing import Any, overload

import numpy as np

from randproj import _core
from randproj._arrays.matrix import (
    AnyBlock,
    Block,
    Matrix,
    Sparse,
    by_columns,
    in_memory,
    is_dense,
    loaded_blocks,
    working_dtype,
)
from randproj._runtime.config import setting
from randproj._runtime.progress import tracked
from randproj._runtime.threads import for_ranges

_CONVERTED = 1 << 19  # entries of a CSC matrix that are converted at once, at least
_MOST_BLOCKS = 16  # and the most blocks, for cutting each takes a pass over the matrix


def is_ready(x: np.ndarray, dtype: np.dtype, either_order: bool = False) -> bool:
    """Say whether both our kernels and BLAS can take a matrix as it lies."""
    (rows, cols), (down, across), unit = x.shape, x.strides, dtype.itemsize
    if x.dtype != dtype or not x.flags.aligned:
        return False
    if across == unit and (down >= cols * unit or rows == 1):
        return True
    return either_order and down == unit and across >= rows * unit


def is_fortran(x: np.ndarray) -> bool:
    """Say whether the columns of a matrix lie along memory, and its rows do not."""
    return abs(x.strides[0]) < abs(x.strides[1]) and min(x.shape) > 1


def dense_block(x: np.ndarray, dtype: np.dtype, either_order: bool = False) -> Any:
    """Return a real matrix as kernels take it; a copy only if need be."""
    if is_ready(x, dtype, either_order):
        return x
    if not is_fortran(x):
        with np.errstate(over="ignore"):
            return np.array(x, dtype, order="C")
    x = dense_block(x.T, dtype).T
    if either_order:
        return x
    rows = np.empty(x.shape, dtype)
    _core.kernels.copy(x, rows)
    return rows


def _rows_as_csr(X: Sparse, cuts: list[slice]) -> list[Sparse]:
    converted: list[Any] = [None] * len(cuts)

    def convert(i: int, _: int) -> None:
        converted[i] = X[cuts[i]].tocsr()

    for_ranges(convert, len(cuts), 5.0 * X.nnz, most=1)
    return converted


def csr_blocks(X: Sparse) -> Iterator[tuple[slice, Sparse]]:
    """Yield a CSC matrix as CSR, some rows at a time; threads convert a block each."""
    n = X.shape[0]
    count = min(-(-X.nnz // _CONVERTED), _MOST_BLOCKS, n)
    if count <= 1:
        yield slice(None), X.tocsr()
        return
    cuts = [slice(n * i // count, n * (i + 1) // count) for i in range(count)]
    together = min(setting("num_threads"), -(-count // 4))
    for first in range(0, count, together):
        group = cuts[first : first + together]
        yield from zip(group, _rows_as_csr(X, group), strict=True)


def large_blocks(X: Matrix) -> Iterator[tuple[slice, Block]]:
    """Do as `loaded_blocks`, but give arrays or CSR, and never CSC."""
    if in_memory(X) and not is_dense(X) and by_columns(X):
        return csr_blocks(X)
    return loaded_blocks(X)


@overload
def row_blocks(X: AnyBlock, rows: int) -> Iterator[tuple[slice, AnyBlock]]: ...
@overload
def row_blocks(X: Matrix, rows: int) -> Iterator[tuple[slice, Block]]: ...
def row_blocks(X: Matrix, rows: int) -> Iterator[tuple[slice, Block]]:
    """Yield a matrix in blocks of so many rows, as arrays or CSR."""
    blocks = _row_blocks(large_blocks(X), X.shape[0], max(rows, 1))
    return tracked(blocks, X.shape[0]) if rows < X.shape[0] else blocks


def _row_blocks(
    large: Iterator[tuple[slice, Block]], n: int, rows: int
) -> Iterator[tuple[slice, Block]]:
    for outer, block in large:
        first, last, _ = outer.indices(n)
        for start in range(first, last, rows):
            stop = min(start + rows, last)
            whole = stop - start == block.shape[0]
            yield (
                slice(start, stop),
                block if whole else block[start - first : stop - first],
            )


def mean_width(X: Matrix) -> int:
    """Return the number of values that a row stores, on average and rounded up."""
    return int(X.size) // max(X.shape[0], 1) + 1


def canonical(X: Sparse) -> Sparse:
    """Return CSR of the working type with no duplicates; a copy only if need be."""
    X = X.astype(working_dtype(X.dtype), copy=False)
    if not X.has_canonical_format:
        X = X.copy()
        X.sum_duplicates()
    return X


def to_dense(block: Block) -> np.ndarray:
    """Return a few rows as an array."""
    return block if isinstance(block, np.ndarray) else canonical(block).toarray()


def column_ranges(X: Matrix) -> tuple[np.ndarray, np.ndarray]:
    """Return the least and the largest value of each column, in float64."""
    if isinstance(X, np.ndarray):
        return X.min(axis=0).astype(float), X.max(axis=0).astype(float)
    n, d = X.shape
    low, high, stored = np.full(d, np.inf), np.full(d, -np.inf), np.zeros(d, np.int64)
    if is_dense(X):
        for _, block in loaded_blocks(X):
            least, largest = column_ranges(block)
            low, high = np.minimum(low, least), np.maximum(high, largest)
        return low, high
    for _, block in row_blocks(X, _CONVERTED // mean_width(X)):
        assert not is_dense(block)
        block = canonical(block)
        values = block.data.astype(float)
        np.minimum.at(low, block.indices, values)
        np.maximum.at(high, block.indices, values)
        np.add.at(stored, block.indices, 1)
    gaps = stored < n
    return np.where(gaps, low.clip(max=0), low), np.where(gaps, high.clip(min=0), high)
