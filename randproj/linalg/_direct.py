"""Least squares by orthogonal factorisation: the surest way, and the slowest."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg

from randproj._arrays import Block, by_rows, is_dense, to_dense
from randproj.linalg._moments import Moments
from randproj.linalg._rank import EPS, Cutoffs, RowSpace, count_above
from randproj.linalg._small import column_norms, frobenius, svd, triangle
from randproj.linalg._thin import converted

_LEAST_STEP = 256  # rows of a sparse matrix that are made dense at once
_ALIKE = 100  # rows whose norms are within this factor need no pivoting


class Solution(NamedTuple):
    """The minimisers, the passes that iteration took, and the rank if it was found."""

    X: np.ndarray
    n_iter: int
    rank: int | None


def in_range(x: np.ndarray) -> np.ndarray:
    """Return `x`, or raise `OverflowError` if it is not finite."""
    if not np.isfinite(x).all():
        raise OverflowError
    return x


def solve_directly(A: Block, B: np.ndarray, alpha: float, cutoffs: Cutoffs) -> Solution:
    """Return the shortest minimiser. Sparse A is made dense a block at a time."""
    if A.shape[0] < A.shape[1]:
        return _solve_wide(A, B, alpha, cutoffs)
    _, X, rank = solve_tall(A, B, alpha, cutoffs)
    return Solution(X, 0, rank)


def _triangle(rows: Callable[[slice], np.ndarray], m: int, step: int) -> np.ndarray:
    """Return R of the QR factors of a matrix that gives its m `rows` by blocks."""
    R = triangle(rows(slice(0, step)))
    for i in range(step, m, step):
        R = triangle(np.vstack([R, rows(slice(i, i + step))]))
    return in_range(R)


def solve_tall(
    A: Block, B: np.ndarray, alpha: float, cutoffs: Cutoffs
) -> tuple[np.ndarray, np.ndarray, int]:
    """Return P with ``P^T (A^T A + alpha) P = I``, the shortest minimiser and the rank.

    The columns of P span the row space of A.
    """
    (m, n), A = A.shape, A if is_dense(A) else by_rows(A)

    def rows(cut: slice) -> np.ndarray:
        block = A[cut] if is_dense(A) else to_dense(converted(A, cut, B.dtype))
        return np.hstack([block, B[cut]], dtype=float)

    step = m if is_dense(A) else max(n + B.shape[1], _LEAST_STEP)
    R, C = np.hsplit(_triangle(rows, m, step)[:n], [n])
    space, rank = _row_space(R, cutoffs)
    r = len(space.basic)
    if not r:
        return np.zeros((n, 0)), np.zeros((n, B.shape[1])), 0
    if alpha or r < n:
        stack = np.hstack([space.restricted(R), C])
        if alpha:
            # The ridge rows come first. Placed last, large ones would round A away.
            ridge = math.sqrt(alpha) * np.vstack([np.eye(r), space.ties])
            stack = np.vstack([np.pad(ridge, [(0, 0), (0, B.shape[1])]), stack])
        R, C = np.hsplit(in_range(triangle(stack))[:r], [r])
    norms = in_range(column_norms(R))[:, np.newaxis]
    both = np.linalg.solve(R / norms.T, np.hstack([np.eye(r), C])) / norms
    P, X = np.hsplit(space.extended(both), [r])
    return np.ascontiguousarray(P), X.copy(), rank


def _row_space(R: np.ndarray, cutoffs: Cutoffs) -> tuple[RowSpace, int]:
    """Return the space in which to solve with a triangle, and its rank."""
    norms = in_range(column_norms(R))
    space = RowSpace.of_columns(norms)
    if not len(space.basic):
        return space, 0
    scaled = R[:, space.basic] / norms[space.basic]
    if space.is_whole and abs(scaled.diagonal()).min() > cutoffs.rank:
        condition = frobenius(np.linalg.inv(scaled)) * math.sqrt(len(R))
        if condition * cutoffs.rank < 1:  # a bound, which saves the SVD
            return space, len(R)
    _, s, Vt = svd(scaled)
    r = count_above(s, cutoffs.solve)
    noise = 4 * s[r:].max(initial=4 * EPS * s[0])
    errors = noise * np.linalg.norm(Vt[:r].T / s[:r], axis=1)
    return RowSpace.beside(Vt[r:].T, errors, norms), count_above(s, cutoffs.rank)


def _solve_wide(A: Block, B: np.ndarray, alpha: float, cutoffs: Cutoffs) -> Solution:
    """Drop the dependent equations, and solve the others by the shortest x.

    The ridge term is m more unknowns, with the columns ``sqrt(alpha) I``.
    """
    m = A.shape[0]
    T: Any = A.T if is_dense(A) else by_rows(A.T)
    if not is_dense(T):
        T = converted(T, slice(0, T.shape[0]), B.dtype)
        T.sum_duplicates()
    norms = in_range(Moments.of(T.T).norms())
    order = np.argsort(-norms, kind="stable")[: np.count_nonzero(norms)]
    n, X = len(order), np.zeros((len(norms), B.shape[1]))
    if not n:
        return Solution(X, 0, 0)
    step = n if is_dense(A) else max(math.isqrt(m * n), _LEAST_STEP)

    def columns(cut: slice) -> np.ndarray:
        return to_dense(T[order[cut]]).astype(float, copy=False)

    sizes = norms[order, np.newaxis]
    _, s, Ut = svd(_triangle(lambda cut: columns(cut) / sizes[cut], n, step))
    r = count_above(s, cutoffs.solve)

    def block(i: int) -> np.ndarray:
        if i * step >= n:
            return math.sqrt(alpha) * np.eye(r)
        rows = columns(slice(i * step, (i + 1) * step))
        return rows if r == m else rows @ Ut[:r].T

    count, C = -(-n // step) + bool(alpha), B if r == m else Ut[:r] @ B
    graded = sizes[0, 0] > _ALIKE * sizes[-1, 0]
    X[order] = _shortest(block, count, C, graded, keep=is_dense(A))[:n]
    return Solution(X, 0, count_above(s, cutoffs.rank))


class _Factors(NamedTuple):
    """``M[order] = Q R``, where LAPACK's `reflectors` and `scales` hold Q."""

    order: np.ndarray
    reflectors: np.ndarray
    scales: np.ndarray
    R: np.ndarray
    pivots: np.ndarray  # the order of columns in which R is triangular

    @classmethod
    def of(cls, M: np.ndarray, pivoting: bool) -> "_Factors":
        """Sort the rows and pivot the columns: each row then keeps its own digits.

        See Cox and Higham, "Stability of Householder QR Factorization for Weighted
        Least Squares Problems".
        """
        order = np.argsort(-abs(M).max(axis=1), kind="stable")
        (reflectors, scales), R, *rest = scipy.linalg.qr(
            M[order], mode="raw", pivoting=pivoting, check_finite=False
        )
        pivots = rest[0] if pivoting else np.arange(M.shape[1])
        R = in_range(R[:, np.argsort(pivots)])
        return cls(order, reflectors[:, : len(scales)], in_range(scales), R, pivots)

    def times(self, Z: np.ndarray) -> np.ndarray:
        """Return ``Q @ Z``, with the rows in the order of M."""
        Z = np.pad(Z, [(0, len(self.order) - len(Z)), (0, 0)])
        out, work = np.empty_like(Z), 64 * Z.shape[1] + 4160
        multiply = scipy.linalg.lapack.dormqr
        out[self.order] = multiply("L", "N", self.reflectors, self.scales, Z, work)[0]
        return out


def _shortest(
    block: Callable[[int], np.ndarray],
    count: int,
    C: np.ndarray,
    pivoting: bool,
    keep: bool,
) -> np.ndarray:
    """Return the shortest X with ``M^T X = C``, for M of full rank in `count` blocks.

    Q is as large as dense M. Unless asked to `keep` it, the way down keeps only each
    block's triangle, and the way back factors the blocks again.
    """
    triangles = [np.empty((0, len(C)))]
    kept: dict[int, _Factors] = {}
    for i in range(count):
        factors = _Factors.of(np.vstack([triangles[i], block(i)]), pivoting)
        triangles.append(factors.R)
        if keep or i == count - 1:
            kept[i] = factors
    R, C_sorted = factors.R[:, factors.pivots], C[factors.pivots]
    Z, parts = scipy.linalg.solve_triangular(R, C_sorted, "T", check_finite=False), []
    for i in reversed(range(count)):
        if i in kept:
            factors = kept.pop(i)
        else:
            factors = _Factors.of(np.vstack([triangles[i], block(i)]), pivoting)
        if not np.array_equal(factors.R, triangles[i + 1]):  # BLAS may vary its sums
            return _shortest(block, count, C, pivoting, keep=True)
        Z, part = np.vsplit(factors.times(Z), [len(triangles[i])])
        parts.append(part)
    return np.vstack(parts[::-1])
