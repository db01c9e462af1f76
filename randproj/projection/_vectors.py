"""Rows of a matrix, or their differences, as float64 that is safe to square."""

import itertools
import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.sparse

from randproj import _core
from randproj._arrays import (
    AnyBlock,
    Block,
    Sparse,
    by_columns,
    by_rows,
    is_dense,
    stored_values,
)
from randproj._runtime.blas import for_products, one_blas_thread, runs_of
from randproj._runtime.locks import cached_property
from randproj._runtime.threads import for_ranges

STRIP_WIDTH = 2048  # dense columns that are converted at a time
_TILE = 256  # rows of a block whose products one thread makes at a time
_SAFE_EXPONENT = 200  # squares of numbers within 2**+-200, and their ratios, are normal
_ZERO_EXPONENT = -(1 << 20)  # a zero vector is smaller than any other
_DENSE_COLUMN = 1 / 6  # sparse columns that are fuller than this go to BLAS


def row_sizes(X: Block) -> np.ndarray:
    """Return the number of entries that each row stores."""
    if is_dense(X):
        return np.broadcast_to(X.shape[1], X.shape[0])
    if not by_columns(X):
        return np.diff(X.indptr).astype(np.int64)
    sizes = np.zeros(X.shape[0], np.int64)
    np.add.at(sizes, X.indices[: X.indptr[-1]], 1)
    return sizes


def cut(sizes: np.ndarray, budget: int) -> Iterator[slice]:
    """Yield runs of items, each with one item or a total size within `budget`."""
    ends = np.cumsum(sizes, dtype=np.int64)
    start = 0
    while start < len(ends):
        limit = ends[start] - sizes[start] + budget
        stop = max(start + 1, int(np.searchsorted(ends, limit, "right")))
        yield slice(start, stop)
        start = stop


def with_data(A: AnyBlock, data: np.ndarray) -> AnyBlock:
    """Return an array or CSR like `A`, whose `stored_values` are `data`."""
    if is_dense(A):
        return data
    return scipy.sparse.csr_array((data, A.indices, A.indptr), shape=A.shape)


def with_columns(A: Sparse, columns: np.ndarray) -> Sparse:
    """Return CSR `A` on the sorted `columns` alone, which hold all its entries."""
    indices = np.searchsorted(columns, A.indices)
    shape = A.shape[0], len(columns)
    return scipy.sparse.csr_array((A.data, indices, A.indptr), shape=shape)


def widen(A: AnyBlock) -> AnyBlock:
    """Return `A` in float64 or wider; if sparse, as a canonical CSR copy."""
    dtype = np.promote_types(A.dtype, np.float64)
    if is_dense(A):
        return np.require(A, dtype, "A")
    A = with_data(A, A.data.astype(dtype))
    # Two transpositions sort long rows faster, but take memory for every column.
    transpose = A.shape[1] <= A.nnz and not A.has_sorted_indices
    A = A.tocsc().tocsr() if transpose else A.copy()
    A.sum_duplicates()
    return A


def _subtract(A: Block, B: Block) -> Block:
    """Return ``A - B``, rounded only after the subtraction."""
    if A.dtype.kind == "f" or A.dtype.itemsize < 8:
        return widen(A) - widen(B)

    def split(M: Block) -> tuple[Block, Block]:
        """Split 64-bit integers into 53 high bits and 11 low, which float64 holds."""
        low = (values := stored_values(M)) & 0x7FF
        return widen(with_data(M, values - low)), widen(with_data(M, low))

    (high_a, low_a), (high_b, low_b) = split(A), split(B)
    return (high_a - high_b) + (low_a - low_b)


def _shift(A: Block, exponents: np.ndarray) -> Block:
    """Return each row of `A` over two to its exponent."""
    if is_dense(A):
        return np.ldexp(A, -exponents[:, np.newaxis])
    counts = np.diff(A.indptr).astype(np.intp)
    return with_data(A, np.ldexp(A.data, -exponents.repeat(counts)))


def _peaks(A: Block) -> np.ndarray:
    if is_dense(A):
        return np.maximum(A.max(axis=1), -A.min(axis=1))
    peaks = np.zeros(A.shape[0], A.dtype)
    filled = np.diff(A.indptr) > 0
    peaks[filled] = np.maximum.reduceat(
        abs(A.data), A.indptr[:-1][filled].astype(np.intp)
    )
    return peaks


def _row_dots(A: Block, B: Block) -> np.ndarray:
    if is_dense(A):
        return np.einsum("ij,ij->i", A, stored_values(B))
    product = with_data(A, A.data**2) if B is A else A.multiply(B)
    rows = np.repeat(np.arange(A.shape[0]), np.diff(product.indptr).astype(np.intp))
    return np.bincount(rows, product.data, A.shape[0]).astype(np.float64, copy=False)


def _dense_gram(
    A: np.ndarray, B: np.ndarray, total: np.ndarray | None = None
) -> np.ndarray:
    """Return ``A @ B.T``, or add it to `total`. If B is A, lower tiles are skipped."""
    gram = np.empty((len(A), len(B))) if total is None else total
    tiles = itertools.product(runs_of(_TILE, len(A)), runs_of(_TILE, len(B)))

    def fill(tile: tuple[slice, slice]) -> None:
        rows, columns = tile
        if total is None:
            np.matmul(A[rows], B[columns].T, out=gram[tile])
        else:
            gram[tile] += A[rows] @ B[columns].T

    needed = [(i, j) for i, j in tiles if B is not A or i.start <= j.start]
    cost, count = gram.size * (1 + 0.05 * A.shape[1]), len(needed)
    if A.shape[1] >= STRIP_WIDTH:
        for_products(fill, needed, cost)
        return gram
    # However few these tiles are, threads of BLAS would spin for longer than they work.
    with one_blas_thread():
        for_ranges(lambda i, _: fill(needed[i]), count, cost / count, most=1)
    return gram


def _sparse_gram(A: Sparse, B: Sparse) -> np.ndarray:
    same = B is A
    if A.shape[1] > A.nnz + B.nnz:  # SciPy's product takes memory for every column
        columns = np.union1d(A.indices, B.indices)
        A, B = with_columns(A, columns), with_columns(B, columns)
    Bt = B.T.tocsr()
    work = np.bincount(A.indices.astype(np.intp), minlength=A.shape[1])
    work *= np.diff(Bt.indptr).astype(np.intp)
    full = work > _DENSE_COLUMN**2 * A.shape[0] * B.shape[0]
    table = _core.Csc(
        B.shape[0], Bt.indptr.astype(np.int64), Bt.indices.astype(np.uint32), Bt.data
    )
    kept = ~full[A.indices]
    indptr = np.append(0, np.cumsum(kept))[A.indptr]
    rest = _core.Csr(A.data[kept], A.indices[kept].astype(np.int64), indptr, A.shape[1])
    gram, columns = np.empty((A.shape[0], B.shape[0])), np.flatnonzero(full)

    def fill(start: int, stop: int) -> None:
        rows = rest._replace(indptr=indptr[start : stop + 1])
        _core.kernels.csc_csr(table, rows, gram[start:stop])

    for_ranges(fill, len(gram), (gram.size + work[~full].sum()) / len(gram))
    for strip in runs_of(STRIP_WIDTH, len(columns)):
        right = Bt[columns[strip]].toarray().T
        _dense_gram(right if same else A[:, columns[strip]].toarray(), right, gram)
    return gram


class Vectors:
    """The vectors ``X[rows]`` or ``X[rows] - X[origins]``, each over a power of two.

    Vector i is ``2**exponents[i]`` times what `strips`, the squared lengths `squares`
    and the products see. The exponent is 0 wherever that is safe, and `scaled` says if
    any vector needs another. Dense input is read again at each use, so memory does not
    grow with its width.
    """

    def __init__(
        self, X: Block, rows: slice | np.ndarray, origins: np.ndarray | None = None
    ) -> None:
        self._X, self._rows, self._origins = X, rows, origins
        self._halved: np.ndarray | None = None
        self._kept: list[Block] | None = None
        self.scaled = False
        with np.errstate(all="ignore"):
            self.squares = self._find_squares()
            ordinary = abs(np.log2(self.squares)) < _SAFE_EXPONENT
        self.exponents = np.zeros(len(ordinary), np.intc)
        if not ordinary.all():
            self._scale()

    def _scale(self) -> None:
        peaks = self._find_peaks()
        overflowed = np.isinf(peaks).astype(np.intc)
        if self._origins is not None and overflowed.any():
            self._halved, self._kept = overflowed, None
            peaks = self._find_peaks()
        shifts = np.frexp(peaks)[1]
        self._shifts = np.where(abs(shifts) > _SAFE_EXPONENT, shifts, 0)
        self.scaled = bool(self._shifts.any())
        self.exponents = np.where(peaks > 0, self._shifts + overflowed, _ZERO_EXPONENT)
        if self.scaled:
            self.squares = self._find_squares()

    def _find_peaks(self) -> np.ndarray:
        return np.max([_peaks(strip) for strip in self._unscaled()], axis=0)

    def _unscaled(self) -> Iterator[Block]:
        X = self._X
        if is_dense(X) and X.shape[1] > STRIP_WIDTH:
            for start in range(0, X.shape[1], STRIP_WIDTH):
                yield self._read(X[:, start : start + STRIP_WIDTH])
        else:
            self._kept = self._kept or [self._read(X)]
            yield from self._kept

    def _read(self, X: Block) -> Block:
        A: Block = by_rows(X[self._rows])
        if self._origins is None:
            return widen(A)
        B: Block = by_rows(X[self._origins])
        if self._halved is not None:
            A, B = _shift(widen(A), self._halved), _shift(widen(B), self._halved)
        with np.errstate(over="ignore"):
            return _subtract(A, B)

    def strips(self) -> Iterator[Block]:
        """Yield the scaled vectors: in dense strips, or as one CSR matrix."""
        for strip in self._unscaled():
            if self.scaled:
                strip = _shift(strip, self._shifts)
            yield strip.astype(np.float64, copy=False)

    def _find_squares(self) -> np.ndarray:
        return np.sum([_row_dots(strip, strip) for strip in self.strips()], axis=0)

    @cached_property
    def roundings(self) -> int:
        """The most roundings that a term of a dot product goes through."""
        if is_dense(self._X):
            width = self._X.shape[1]
            return min(width, STRIP_WIDTH) + math.ceil(width / STRIP_WIDTH)
        return int(row_sizes(next(self._unscaled())).max())

    def dots(self, other: "Vectors", *, outer: bool) -> np.ndarray:
        """Return products of scaled vectors: each with each, or with its partner.

        Of those among themselves, only the upper triangle is defined.
        """
        strips: Any = zip(self.strips(), other.strips(), strict=True)
        if other is self:  # BLAS does half the work when it sees one array twice
            strips = ((strip, strip) for strip in self.strips())
        if not outer:
            return np.sum([_row_dots(A, B) for A, B in strips], axis=0)
        gram = (_dense_gram if is_dense(self._X) else _sparse_gram)(*next(strips))
        for A, B in strips:
            _dense_gram(A, B, gram)
        return gram
