"""A sparse matrix in the form that its products are fastest in."""

import dataclasses
from typing import Self

import numpy as np
import scipy.sparse

from randproj._arrays import Matrix, Sparse, by_columns, in_memory, is_sparse
from randproj.linalg._inputs import precision
from randproj.linalg._moments import Moments

_COPIED = 1 << 21  # stored values of a matrix that is small enough to be copied
_FEW = 1 << 18  # values in the long vectors of a result that repays no transposed copy
_MARKED = 1 << 15  # stored values whose columns are marked at once


@dataclasses.dataclass(frozen=True)
class Compact:
    """`A` is the `rows` and `columns` of a matrix of `shape`; None stands for all."""

    A: Matrix
    shape: tuple[int, int]
    rows: np.ndarray | None = None
    columns: np.ndarray | None = None

    @classmethod
    def of(cls, A: Matrix, rank: int, keep_rows: bool, brief: bool = False) -> Self:
        """Drop the empty rows and columns, where they are many, but leave `rank`.

        Empty rows count in a column's mean and deviation, so those need `keep_rows`.
        `brief` says that the solver needs no more products than this rank calls for.
        """
        if not (is_sparse(A) and in_memory(A)):
            return cls(A, A.shape)
        flipped = by_columns(A)
        X: Sparse = A.T if flipped else A  # type: ignore[assignment]
        few = brief and rank * X.shape[1] <= _FEW
        if _repays_copy(X, few) and X.shape[1] <= X.size:
            # It would be copied below in any case, and then shows its empty columns.
            X, flipped = X.tocsc().T, not flipped
        minor = None if keep_rows and flipped else _kept(_used_columns(X), rank)
        major = (
            None if keep_rows and not flipped else _kept(np.diff(X.indptr) > 0, rank)
        )
        if major is not None or minor is not None:
            X = _selected(X, major, minor)
        if _repays_copy(X, few):
            X = X.tocsc()
        if X.size <= _COPIED and X.dtype != precision(X):
            X = X.astype(precision(X))
        if flipped:
            return cls(X.T, A.shape, minor, major)
        return cls(X, A.shape, major, minor)

    def left(self, U: np.ndarray) -> np.ndarray:
        """Return left vectors with the dropped rows put back, as zeros."""
        if self.rows is None:
            return U
        out = np.zeros((self.shape[0], U.shape[1]), U.dtype)
        out[self.rows] = U
        return out

    def right(self, Vt: np.ndarray) -> np.ndarray:
        """Return rows with the dropped columns put back, as zeros."""
        if self.columns is None:
            return Vt
        out = np.zeros((*Vt.shape[:-1], self.shape[1]), Vt.dtype)
        for whole, part in zip(np.atleast_2d(out), np.atleast_2d(Vt), strict=True):
            whole[self.columns] = part
        return out

    def moments(self, of: Moments) -> Moments:
        """Return the moments of the whole matrix, from those `of` the compact one."""
        if dropped := self.shape[0] - of.count:
            of += Moments(dropped, np.zeros_like(of.mean), np.zeros_like(of.spread))
        return Moments(of.count, self.right(of.mean), self.right(of.spread))


def _repays_copy(X: Sparse, few: bool) -> bool:
    """Say whether CSR is better held as CSC, unless products are `few` or small.

    The fused product then runs over the long side, and keeps the short one in cache.
    """
    return bool(X.shape[0] < X.shape[1] and X.size <= _COPIED and not few)


def _are_most(count: int, among: int) -> bool:
    return 4 * count > 3 * among


def _used_columns(X: Sparse) -> np.ndarray:
    """Mark the columns of CSR that hold a value, until most of them are marked."""
    used, step = np.zeros(X.shape[1], bool), max(_MARKED, X.shape[1] // 8)
    for start in range(0, X.size, step):
        used[X.indices[start : start + step].astype(np.intp)] = True
        if _are_most(int(np.count_nonzero(used)), len(used)):
            break
    return used


def _kept(used: np.ndarray, rank: int) -> np.ndarray | None:
    count = int(np.count_nonzero(used))
    if _are_most(max(count, rank), len(used)):
        return None
    if count < rank:
        used[np.flatnonzero(~used[:rank])[: rank - count]] = True
    return np.flatnonzero(used)


def _selected(X: Sparse, rows: np.ndarray | None, columns: np.ndarray | None) -> Sparse:
    """Return CSR without some empty rows and columns. It shares the stored values."""
    indices, indptr, (m, n) = X.indices, X.indptr, X.shape
    if rows is not None:
        indptr, m = np.append(indptr[rows], indptr[-1:]), len(rows)
    if columns is not None:
        places = np.zeros(n, indices.dtype)
        places[columns] = np.arange(n := len(columns))
        indices = places[indices]
    return scipy.sparse.csr_array((X.data, indices, indptr), (m, n))
