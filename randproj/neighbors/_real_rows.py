"""The real rows of an index, dense or sparse, and distances to them."""

import dataclasses
import math
from typing import TypeAlias

import numpy as np
import scipy.sparse

from randproj import _core
from randproj._arrays import (
    Block,
    Matrix,
    Sparse,
    canonical,
    dense_block,
    indexable,
    is_dense,
    mean_width,
    row_blocks,
    to_dense,
    working_dtype,
)
from randproj._runtime.threads import for_ranges
from randproj.neighbors._growth import extended, with_room

GOLDEN = (math.sqrt(5) - 1) / 2  # Its multiples fall in with no period of the rows.
_SAFE = 1e-140, 1e140  # lengths whose squares neither vanish nor overflow
_SHIFT = 2.0**600  # brings any other length into that range, exactly


def check_width(X: Matrix, name: str, width: int | None) -> None:
    """Refuse rows unlike those of an index, if that has a width yet."""
    if width not in (None, d := X.shape[1]):
        raise ValueError(
            f"{name} must have {width} columns like the rows of the index, got {d}."
        )


def _plain_lengths(X: Block) -> np.ndarray:
    if is_dense(X):
        return np.sqrt(np.einsum("ij,ij->i", X, X, dtype=float))
    sums, filled = np.zeros(X.shape[0]), np.flatnonzero(np.diff(X.indptr))
    with np.errstate(over="ignore"):
        squares = np.square(X.data, dtype=float)
        sums[filled] = np.add.reduceat(squares, X.indptr[filled].astype(np.intp))
    return np.sqrt(sums)


def lengths(X: Block) -> np.ndarray:
    """Return the lengths of the rows of an array or of canonical CSR, at any scale."""
    found = _plain_lengths(X)
    if len(unsafe := np.flatnonzero((found < _SAFE[0]) | (found > _SAFE[1]))):
        units = np.where(found[unsafe] > 1, _SHIFT, 1 / _SHIFT)
        shifted = _divided(X[unsafe], units, np.dtype(float))
        found[unsafe] = _plain_lengths(shifted) * units
    return found


def _divided(X: Block, divisors: np.ndarray, dtype: np.dtype) -> Block:
    if is_dense(X):
        return np.divide(X, divisors[:, np.newaxis], out=np.empty(X.shape, dtype))
    values = (X.data / divisors.repeat(np.diff(X.indptr).astype(np.intp))).astype(dtype)
    return indexable(scipy.sparse.csr_array((values, X.indices, X.indptr), X.shape))


def directions(X: Block, dtype: np.dtype) -> tuple[Block, np.ndarray]:
    """Return rows of length 1, or else of zeros; and the lengths that they had."""
    found = divisors = lengths(X)
    if (coarse := (found > 0) & (found < np.finfo(float).tiny)).any():
        X = _divided(X, np.where(coarse, 1 / _SHIFT, 1), X.dtype)
        divisors = lengths(X)
    return _divided(X, np.where(found > 0, divisors, 1), dtype), found


def centres(sample: Block) -> list[Block]:
    """Return the origin and the median of some rows, and if dense their mean too."""
    n, d = sample.shape
    if is_dense(sample):
        sample = sample.astype(float)
        return [np.zeros(d), np.median(sample, axis=0), sample.mean(axis=0)]
    columns, counts = np.unique(sample.indices, return_counts=True)
    common = columns[2 * counts > n]  # In every other column the median is zero.
    rows = np.repeat(np.arange(n), np.diff(sample.indptr).astype(np.intp))
    values, inside = np.zeros((n, len(common))), np.isin(sample.indices, common)
    places = rows[inside], common.searchsorted(sample.indices[inside])
    values[places] = sample.data[inside]
    median = np.median(values, axis=0), common, [0, len(common)]
    return [
        scipy.sparse.csr_array((1, d)),
        indexable(scipy.sparse.csr_array(median, (1, d))),
    ]


def minus(block: Block, centre: Block) -> Block:
    """Return rows less one of their `centres`."""
    if is_dense(centre):
        return block - centre
    return block - centre[np.zeros(block.shape[0], np.intp)] if centre.size else block


@dataclasses.dataclass(frozen=True)
class DenseRows:
    """The first `count` rows of a buffer."""

    buffer: np.ndarray
    count: int = 0

    @property
    def matrix(self) -> np.ndarray:
        """A view of the rows."""
        return self.buffer[: self.count]

    @property
    def width(self) -> int:
        """The number of columns."""
        return int(self.buffer.shape[1])

    @property
    def dtype(self) -> np.dtype:
        """float32 until a row needs more."""
        return self.buffer.dtype

    @staticmethod
    def conform(block: Block) -> np.ndarray:
        """Return a few rows in the form in which they are kept."""
        return dense_block(to_dense(block), working_dtype(block.dtype))

    def values_in(self, X: Block) -> int:
        """Return the size of a row of `X` in that form."""
        return int(X.shape[1])

    def with_room(self, X: Block) -> "RealRows":
        """Make room for the rows of `X`, which can then be appended in pieces.

        Where sparse rows need a larger buffer, all become sparse if that takes less.
        """
        dtype = np.promote_types(self.dtype, working_dtype(X.dtype))
        count = self.count + X.shape[0]
        if count > len(self.buffer) and not is_dense(X):
            stored = int(np.count_nonzero(self.matrix)) + X.size
            if stored * (8 + dtype.itemsize) < count * self.width * dtype.itemsize:
                return self._as_sparse(dtype).with_room(X)
        buffer = self.buffer.astype(dtype, copy=False)
        return DenseRows(with_room(buffer, self.count, count), self.count)

    def _as_sparse(self, dtype: np.dtype) -> "SparseRows":
        rows = SparseRows.none(self.width, dtype)
        for _, block in row_blocks(self.matrix, (1 << 20) // self.width):
            rows = rows.appended(rows.conform(block))
        return rows

    def appended(self, block: Block) -> "DenseRows":
        """Add conforming rows, for which there is room."""
        buffer = extended(self.buffer, self.count, to_dense(block))
        return DenseRows(buffer, self.count + block.shape[0])

    def distances(self, Q: Block, chosen: np.ndarray) -> np.ndarray:
        """Return the distances from each conforming query to the rows that it lists."""
        Q, out = np.require(to_dense(Q), float, ["C", "A"]), np.empty(chosen.shape)
        chosen = chosen.astype(np.int64, copy=False)

        def fill(start: int, stop: int) -> None:
            part = slice(start, stop)
            _core.kernels.chosen_distances(
                self.matrix, Q[part], chosen[part], out[part]
            )
            found = np.sqrt(out[part], out=out[part])
            unsafe = (found < _SAFE[0]) | (found > _SAFE[1])
            for i in np.flatnonzero(unsafe.any(axis=1)):
                rows = self.buffer[chosen[start + i, unsafe[i]]]
                found[i, unsafe[i]] = lengths(rows - Q[start + i])

        for_ranges(fill, len(Q), chosen.shape[1] * (20 + 0.3 * Q.shape[1]))
        return out


@dataclasses.dataclass(frozen=True)
class SparseRows:
    """The first `count` rows of the buffers of a CSR matrix. See `DenseRows`."""

    data: np.ndarray
    indices: np.ndarray
    indptr: np.ndarray
    width: int
    count: int = 0

    @classmethod
    def none(cls, width: int, dtype: np.dtype) -> "SparseRows":
        """Return an empty buffer."""
        indices, indptr = np.empty(0, np.int64), np.zeros(1, np.int64)
        return cls(np.empty(0, dtype), indices, indptr, width)

    @property
    def matrix(self) -> Sparse:
        stored = self.indptr[self.count]
        parts = self.data[:stored], self.indices[:stored], self.indptr[: self.count + 1]
        # SciPy would copy a part that it sees to be a view of a larger array.
        views = tuple(np.asarray(part.data) for part in parts)
        return indexable(scipy.sparse.csr_array(views, (self.count, self.width)))

    @property
    def dtype(self) -> np.dtype:
        return self.data.dtype

    @staticmethod
    def conform(block: Block) -> Sparse:
        block = DenseRows.conform(block) if is_dense(block) else canonical(block)
        return indexable(scipy.sparse.csr_array(block))

    def values_in(self, X: Block) -> int:
        # Subtracting the centre makes a row about as full as those that are kept.
        return max(mean_width(X), int(self.indptr[self.count]) // max(self.count, 1))

    def with_room(self, X: Block) -> "SparseRows":
        dtype = np.promote_types(self.dtype, working_dtype(X.dtype))
        stored = int(self.indptr[self.count])
        needed = stored + (0 if is_dense(X) else X.size)
        return dataclasses.replace(
            self,
            data=with_room(self.data.astype(dtype, copy=False), stored, needed),
            indices=with_room(self.indices, stored, needed),
        )

    def appended(self, block: Block) -> "SparseRows":
        assert not is_dense(block)
        stored = int(self.indptr[self.count])
        ends = stored + block.indptr[1:].astype(np.int64)
        return SparseRows(
            extended(self.data, stored, block.data),
            extended(self.indices, stored, block.indices),
            extended(self.indptr, self.count + 1, ends),
            self.width,
            self.count + block.shape[0],
        )

    def distances(self, Q: Block, chosen: np.ndarray) -> np.ndarray:
        X, Q, rows = self.matrix, Q.astype(float), chosen.reshape(-1)
        out, size = np.empty(len(rows)), mean_width(X) + mean_width(Q)

        def fill(start: int, stop: int) -> None:
            queries = np.arange(start, stop) // chosen.shape[1]
            out[start:stop] = lengths(X[rows[start:stop]] - Q[queries])

        for_ranges(fill, len(rows), 20.0 * size, most=(1 << 18) // size)
        return out.reshape(chosen.shape)


RealRows: TypeAlias = DenseRows | SparseRows


def no_rows(X: Block) -> RealRows:
    """Return an empty buffer that is dense or sparse as `X` is."""
    dtype, d = working_dtype(X.dtype), X.shape[1]
    if is_dense(X):
        return DenseRows(np.empty((0, d), dtype))
    return SparseRows.none(d, dtype)
