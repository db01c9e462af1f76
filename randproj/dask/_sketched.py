"""The SVD of a Dask array in a fixed number of iterations, of one pass each.

The solver in memory keeps a basis Q of the range, which is as long as A. Here Q is
never formed: it is known as the range of ``A B``, for a short matrix B. Nothing passes
through ``A^H A``, which would lose the small singular values.
"""

import numpy as np

from randproj.dask._qr import Range
from randproj.dask._tall import Tall
from randproj.linalg._choice import MARGIN
from randproj.linalg._small import Factors, adjoint, finite, orthonormal, svd, tall_svd
from randproj.operators import SparseSign


def sketched_triplets(A: Tall, rank: int, n_iter: int, seed: int) -> Factors:
    """Return C, s and Vt, such that ``A C`` is ``U s``.

    The first basis is the one used in memory. Each later one holds the best left
    vectors so far, and the images of the best right ones: a block Krylov method that
    restarts at every step, as LOBPCG does.
    """
    n, width = A.shape[1], rank + MARGIN
    first = rank + 2 * width
    if first + 2 * width >= n:  # then the exact factors cost no more
        B = np.eye(n, dtype=A.dtype)
        return _triplets(B, A.range_of(B), rank)

    S = SparseSign(first, n, random_state=seed)
    C, s, Vt = _triplets(S.toarray().T.astype(A.dtype), A.range_of(S), first)
    for _ in range(n_iter):
        known = np.count_nonzero(s > np.finfo(s.dtype).eps ** 0.25 * s[0])
        if known >= width:
            B, found = _extended(A, C[:, :known], s[:known], Vt[:known], width)
        else:
            V = adjoint(Vt[:width])
            B = np.hstack([V, orthonormal(C[:, :width], against=V)])
            found = A.range_of(B)
        C, s, Vt = _triplets(B, found, 2 * width)
    return C[:, :rank], s[:rank], Vt[:rank]


def _extended(
    A: Tall, C: np.ndarray, s: np.ndarray, Vt: np.ndarray, width: int
) -> tuple[np.ndarray, Range]:
    """Return the next B and its range, for half the products.

    ``U = A C / s`` and ``U^H A = s Vt`` are known, so only the residuals ``A (V - C)``,
    which are orthogonal to U, need a read. Rounding grows as `s` spreads.
    """
    D = adjoint(Vt[:width]) - C[:, :width]
    B = orthonormal(D)
    B = B - C @ (Vt @ B)
    R, Zt = A.range_of(B)
    P, sigma, Wt = svd(finite(R))
    clear = sigma > np.finfo(s.dtype).eps ** 0.5 * s[0]  # others may lie along U
    B, sigma = B @ adjoint(Wt[clear]), sigma[clear]
    Zt = adjoint(P[:, clear]) @ Zt
    K = Zt @ C / s  # Q^H U: what rounding left is taken out, as in Gram-Schmidt
    R = np.diag(np.append(s, sigma)).astype(K.dtype)
    R[: len(s), len(s) :] = adjoint(K) * sigma
    known = s[:, np.newaxis] * Vt
    found = Range(R, np.vstack([known, Zt - K @ known]))
    return np.hstack([C, B]), found


def _triplets(B: np.ndarray, found: Range, rank: int) -> Factors:
    """Return C, s and Vt of the best approximation in the range of ``A B``."""
    P, sigma, Wt = svd(finite(found.R))
    # Directions of Q that are only rounding have no preimage under A.
    real = sigma > np.finfo(sigma.dtype).eps * finite(sigma)[0]
    V, s, Ut = tall_svd(finite(adjoint(found.Zt) @ (P * real)))
    s = finite(s)[:rank]
    coefficients = adjoint(Ut[:rank]) * s / np.where(real, sigma, np.inf)[:, np.newaxis]
    return B @ (adjoint(Wt) @ coefficients), s, adjoint(V[:, :rank])
