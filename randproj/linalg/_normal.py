"""The product with ``A^T A + alpha``, for an iteration that takes it many times."""

from typing import Any

import numpy as np

from randproj import _core
from randproj._arrays import Sparse, by_rows, is_dense
from randproj._core import Csr
from randproj.linalg._parts import compressed, for_each, weight
from randproj.linalg._refine import LeastSquares, Map

_COPIED = 1 << 23  # stored values of a matrix that is small enough to be copied twice
_PART = 1 << 18  # stored values that repay waking a thread


def _both_ways(A: Sparse, rows: np.ndarray) -> tuple[Csr, Csr]:
    """Return a copy of some rows, and its transpose."""
    part = A[rows]
    return compressed(part), compressed(part.tocsc())


def repeated_normal(problem: LeastSquares) -> Map:
    """Return `problem.normal`, made faster for one column of a sparse problem.

    The fused product scatters, and its vectors would be mostly empty. With a transposed
    copy, both products only gather. The order of the rows does not matter, so they are
    sorted by length: the processor then foresees where each one ends. They are dealt
    to the parts by turns, which balances those. A row with one value, such as a word
    that occurs once, only adds to the diagonal.
    """
    fits = not is_dense(problem.A) and problem.A.size <= _COPIED
    if not (fits and problem.B.shape[1] == 1 and _core.beats_rival("thin_times")):
        return problem.normal
    A: Any = by_rows(problem.A).astype(float, copy=False)
    n, work = A.shape[1], weight(compressed(A))
    lengths = np.diff(A.indptr)
    lone = A.indptr[:-1][lengths == 1]
    squares = np.bincount(A.indices[lone].astype(np.intp), A.data[lone] ** 2, n)
    diagonal = problem.alpha + squares[:, np.newaxis]
    order = np.argsort(np.minimum(lengths, 65535).astype(np.uint16), kind="stable")
    order, parts = order[np.count_nonzero(lengths < 2) :], {}
    count = 1 << max((work // max(_PART, 16 * n)).bit_length() - 1, 0)
    count = min(count, len(order))

    def copy(i: int) -> None:
        parts[i] = _both_ways(A, order[i::count])

    for_each(copy, count, 10.0 * work)

    def normal(X: np.ndarray) -> np.ndarray:
        x, sums = np.ascontiguousarray(X[:, 0]), np.empty((count, n, 1))

        def task(i: int) -> None:
            rows, columns = parts[i]
            y = np.empty((columns.cols, 1))
            _core.kernels.csr_vector(rows, x, y)
            _core.kernels.csr_vector(columns, y[:, 0], sums[i])

        for_each(task, count, 2.0 * work)
        return np.asarray(sums.sum(axis=0) + diagonal * X)

    return normal
