"""From the vectors of one side to singular triplets, and the check of those.

No triplet here is made through ``A^H A``, so small singular values keep their digits.
"""

import math

import numpy as np
import scipy.linalg

from randproj._runtime.products import matmul
from randproj.linalg._operand import Operand
from randproj.linalg._small import (
    Factors,
    adjoint,
    column_norms,
    finite,
    svd,
    tall_qr,
    tall_triangle,
)

_GRADED = 1e3  # a ratio of column norms beyond which LAPACK's usual SVD loses digits
_LAPACK = 1e-13  # the relative residual that its QR iteration may leave
_SINGLE_ENOUGH = 1e-3  # a residual that double precision is not called in to improve


def _graded_svd(X: np.ndarray) -> Factors:
    """Return the thin SVD, with an error in each column that is small for its norm.

    See Drmac, "A QR-Preconditioned QR SVD Method for Computing the SVD with High
    Accuracy".
    """
    norms = column_norms(abs(finite(X)))
    if norms.max() <= _GRADED * norms[norms > 0].min(initial=np.inf):
        return svd(X)
    Q, R, order = scipy.linalg.qr(X, mode="economic", pivoting=True)
    V, s, Uh = scipy.linalg.svd(adjoint(R), full_matrices=False, lapack_driver="gesvd")
    return Q @ adjoint(Uh), s, adjoint(V)[:, np.argsort(order)]


def exact_triplets(
    M: Operand, rank: int, transposed: bool, left: bool = True
) -> Factors:
    """Make the matrix dense and factor it. Without `left`, U may have too few rows."""
    units = np.eye(min(M.shape), dtype=M.dtype)
    X = adjoint(M.adjoint_times(units)) if transposed else M.times(units)
    if not (left or transposed):  # R has the same values and right vectors
        X = tall_triangle(finite(X))
    U, s, Vt = _graded_svd(X)
    return U[:, :rank], s[:rank], Vt[:rank]


def triplets_within(M: Operand, V: np.ndarray, transposed: bool) -> Factors:
    """Return the SVD of ``M V V^H``, or of its transpose.

    The images of the columns of V must be about orthogonal, or else it is slow.
    """
    V, double = np.ascontiguousarray(V, M.dtype), np.result_type(M.dtype, float)
    Y = M.times(V)
    gram = finite(matmul(adjoint(Y), Y)).astype(double)
    norms = np.sqrt(gram.diagonal().real)
    cosines = gram / norms / norms[:, np.newaxis]
    measured = norms.min() > np.finfo(M.dtype).tiny ** 0.4
    if measured and np.linalg.norm(cosines - np.eye(len(norms))) < 0.5:
        R = adjoint(np.linalg.cholesky(cosines))
        P, s, Wh = _graded_svd(R * norms)
        P = np.linalg.solve(R, P) / norms[:, np.newaxis]
    else:  # some images are mere rounding
        norms = column_norms(abs(Y))
        Y, R = tall_qr(Y / np.where(norms > 0, norms, 1))
        P, s, Wh = _graded_svd(R.astype(double) * norms)
    P, Vt = P.astype(M.dtype), matmul(Wh.astype(M.dtype), adjoint(V))
    return (Vt.T, s, matmul(P.T, Y.T)) if transposed else (matmul(Y, P), s, Vt)


def shortfall(
    M: Operand, factors: Factors, sizes: np.ndarray, transposed: bool, rtol: float
) -> float:
    """Return the largest relative residual that is neither within `rtol` nor rounding.

    That is 0 if there is none. Rounding is judged by the `sizes` of the columns. Of a
    triplet's two residuals, `triplets_within` has already made one vanish.
    """
    (U, s, Vt), real = factors, np.finfo(M.dtype).dtype
    V = adjoint(Vt)
    reach = reach_of(V, sizes.astype(real))
    if transposed:
        entries = abs(M.times(V) - U * s.astype(real))
    else:
        entries = abs(M.adjoint_times(U) - V * s.astype(real))
    return worst_residual(M, entries, s, sizes, reach, transposed, rtol, True)


def reach_of(V: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """Return for each vector the size of the columns that it involves."""
    return column_norms(abs(V) * sizes[:, np.newaxis])


def rounding_of(M: Operand) -> float:
    """Return the error of a product with M, beside the norms of its columns."""
    return float(np.finfo(M.dtype).eps) * (32 + math.sqrt(max(M.shape)) / 2)


def worst_residual(
    M: Operand,
    entries: np.ndarray,
    s: np.ndarray,
    sizes: np.ndarray,
    reach: np.ndarray,
    transposed: bool,
    rtol: float,
    left: bool,
) -> float:
    """Judge residuals by their `entries`. `reach` is from `reach_of`.

    Single precision may spoil `left` vectors that double precision would get right.
    """
    eps, rounding = np.finfo(M.dtype).eps, rounding_of(M)
    if transposed:
        errors = column_norms(entries)
        beyond = errors - rounding * reach
    else:
        entries[sizes == 0] = 0  # null vectors lie there, with values that are noise
        errors = column_norms(entries)
        beyond = column_norms(np.maximum(entries - rounding * sizes[:, np.newaxis], 0))
    bad = finite(beyond) > (rtol + rounding + _LAPACK) * s
    if left and eps > np.finfo(float).eps:
        bad |= (errors > max(rtol, _SINGLE_ENOUGH) * s) & (s > 8 * eps * reach)
    return float((errors / s)[bad].max(initial=0))
