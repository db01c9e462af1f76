"""The product with ``A^T A + alpha``, for an iteration that takes it many times."""

from typing import Any

import numpy as np

from randproj import _core
from randproj._arrays import Sparse, by_rows, is_dense
from randproj._core import Csr
from randproj.linalg._parts import compressed, for_each, sparse_parts, weight
from randproj.linalg._refine import LeastSquares, Map

_COPIED = 1 << 23  # stored values of a matrix that is small enough to be copied twice
_PART = 1 << 18  # stored values that repay waking a thread


def _both_ways(A: Sparse, rows: slice) -> tuple[Csr, Csr]:
    """Return the rows that are not empty, shortest first, and their transpose."""
    lengths = np.diff(A.indptr[rows.start : rows.stop + 1])
    order = np.argsort(np.minimum(lengths, 255).astype(np.uint8), kind="stable")
    part = A[rows.start + order[np.count_nonzero(lengths == 0) :]]
    return compressed(part), compressed(part.tocsc())


def repeated_normal(problem: LeastSquares) -> Map:
    """Return `problem.normal`, made faster for one column of a sparse problem.

    The fused product scatters, and its vectors would be mostly empty. With a transposed
    copy, both products only gather. The order of the rows does not matter, so they are
    sorted by length: the processor then foresees where each one ends.
    """
    fits = not is_dense(problem.A) and problem.A.size <= _COPIED
    if not (fits and problem.B.shape[1] == 1 and _core.beats_rival("thin_times")):
        return problem.normal
    A: Any = by_rows(problem.A).astype(float, copy=False)
    n, work = A.shape[1], weight(compressed(A))
    count = 1 << max((work // max(_PART, 16 * n)).bit_length() - 1, 0)
    cuts, parts = sparse_parts(compressed(A), count), {}
    for_each(lambda i: parts.update({i: _both_ways(A, cuts[i])}), count, 10.0 * work)

    def normal(X: np.ndarray) -> np.ndarray:
        x, sums = np.ascontiguousarray(X[:, 0]), np.empty((count, n, 1))

        def task(i: int) -> None:
            rows, columns = parts[i]
            y = np.empty((columns.cols, 1))
            _core.kernels.csr_vector(rows, x, y)
            _core.kernels.csr_vector(columns, y[:, 0], sums[i])

        for_each(task, count, 2.0 * work)
        return np.asarray(sums.sum(axis=0) + problem.alpha * X)

    return normal
