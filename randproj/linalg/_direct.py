"""Least squares by orthogonal factorisation, where a sketch would not shrink A."""

import contextlib
import math

import numpy as np
import scipy.linalg

from randproj._arrays import Block, as_block, by_rows, is_dense, to_dense
from randproj.linalg._operand import operand
from randproj.linalg._small import svd, triangle
from randproj.linalg._thin import converted

_SAFE = 1e-8  # singular values above this share of the largest survive being squared
# On a wide matrix, gelsd crashes in OpenBLAS once a row has more than 2^22 entries.
_WIDEST = 1 << 20


def in_range(x: np.ndarray) -> np.ndarray:
    """Return `x`, or raise `OverflowError` if it is not finite."""
    if not np.isfinite(x).all():
        raise OverflowError
    return x


def solve_by_svd(
    A: np.ndarray, B: np.ndarray, alpha: float, cutoff: float
) -> tuple[np.ndarray, np.ndarray]:
    """Return P, for which ``P^T (A^T A + alpha) P = I``, and the shortest minimiser.

    The ridge term damps the singular values. As extra rows of A, a large one would
    round A away.
    """
    m, n = A.shape
    if m > n:
        R = triangle(np.hstack([A, B]))[:n]
        A, B = R[:, :n], R[:, n:]
    U, s, Vt = svd(in_range(A))
    kept = in_range(s) > cutoff * s[0]
    damped = np.hypot(s[kept], math.sqrt(alpha))
    P = Vt[kept].T / damped
    return P, P @ ((U[:, kept] * (s[kept] / damped)).T @ B)


def _by_lapack(A: np.ndarray, B: np.ndarray, alpha: float, cutoff: float) -> np.ndarray:
    if not alpha and A.shape[1] <= _WIDEST:
        with contextlib.suppress(np.linalg.LinAlgError):
            return scipy.linalg.lstsq(A, B, cutoff, check_finite=False)[0]
    return solve_by_svd(A, B, alpha, cutoff)[1]


def _triangle(A: Block, B: np.ndarray) -> np.ndarray:
    """Return R of the QR factors of sparse A and dense B side by side, by blocks."""
    A, width = by_rows(A), A.shape[1] + B.shape[1]
    R, step = np.empty((0, width)), max(width, 256)
    for i in range(0, A.shape[0], step):
        block = np.hstack(
            [to_dense(converted(A, slice(i, i + step), B.dtype)), B[i : i + step]]
        )
        R = triangle(np.vstack([R, block]))
    return in_range(R)


def solve_directly(A: Block, B: np.ndarray, alpha: float, cutoff: float) -> np.ndarray:
    """Return the shortest minimiser; singular values below `cutoff` count as zero."""
    m, n = A.shape
    if is_dense(A):
        return _by_lapack(A.astype(float, copy=False), B, alpha, cutoff)
    if m >= n:
        R = _triangle(A, B)[:n]
        return _by_lapack(R[:, :n], R[:, n:], alpha, cutoff)

    # x = A^T y, where (A A^T + alpha) y = b and A A^T = R^T R. Corrections make up for
    # the rounding of these seminormal equations. The last ones leave out the smallest
    # singular values, which would put as much into the residual as they take out.
    M, transpose = operand(A, B.dtype), as_block(A, "A", transpose=True)[0]
    _, s, Vt = svd(_triangle(transpose, np.empty((n, 0))))
    unit = in_range(s)[0] or 1.0  # keeps y, which has the scale of 1 / A^2, in range
    Y, X = np.zeros_like(B), np.zeros((n, B.shape[1]))
    for least in (cutoff, max(cutoff, _SAFE)):
        kept = s > least * s[0]
        W = Vt[kept].T / np.hypot(s[kept], math.sqrt(alpha))
        for _ in range(3):
            step = (W * unit) @ (W.T @ (B - M.times(X) - Y))
            X += M.adjoint_times(step) / unit
            Y += alpha * (step / unit) if alpha else 0
    return X
