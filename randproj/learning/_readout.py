"""From a summary of rows to the linear map that fits them best."""

import numpy as np
import scipy.linalg
import scipy.sparse
from scipy.sparse.linalg import LinearOperator, lsqr

from randproj._arrays import is_sparse
from randproj._base.warnings import warn_unconverged
from randproj._runtime.products import matmul
from randproj.learning._box import solve_in_box
from randproj.learning._summary import Batch, Moments, Summary, precision

_EPS = float(np.finfo(float).eps)
_LSQR_TOLERANCE = 1e-12
_LSQR_STEPS = 10_000


def solve_readout(
    summary: Summary, alpha: float, max_coef: float | None, slack: float
) -> tuple[np.ndarray, np.ndarray]:
    """Return C and c that minimise ``sum w |h C + c - t|^2 + alpha |C|^2``.

    `max_coef` bounds the entries of C. Rounding may change `alpha` by `slack`.
    """
    if isinstance(summary, list):
        if max_coef is None:
            return _from_rows(summary, alpha)
        summary = Moments.of(summary)
    try:
        coef = _from_moments(summary, alpha, max_coef, slack)
    except np.linalg.LinAlgError:
        # Sums that were rounded under a larger alpha may be indefinite under this one.
        least = scipy.linalg.eigvalsh(summary.scatter, subset_by_index=(0, 0))[0]
        coef = _from_moments(summary, alpha + 2 * abs(least), max_coef, 0.0)
    return coef, summary.target_mean - summary.feature_mean @ coef


def _from_moments(
    summary: Moments, alpha: float, max_coef: float | None, slack: float
) -> np.ndarray:
    scatter, cross = summary.scatter, summary.cross
    noise = _centring_noise(summary.feature_mean, summary.weight)
    coef = _solve_shifted(scatter, alpha, cross, noise, slack)
    if max_coef is not None:
        for j in np.flatnonzero(abs(coef).max(axis=0) > max_coef):
            coef[:, j], converged = solve_in_box(scatter, alpha, cross[:, j], max_coef)
            _warn_unless(converged)
    return coef


def _centring_noise(mean: np.ndarray, weight: float) -> float:
    """Return the scatter that rounding alone leaves in rows equal to their mean."""
    error = 64 * _EPS * mean
    return weight * float(error @ error)


def _solve_shifted(
    lower: np.ndarray, alpha: float, B: np.ndarray, noise: float, slack: float = 0.0
) -> np.ndarray:
    """Solve ``(G + alpha I) X = B``, for the lower triangle of a Gram matrix G."""
    k, trace = len(lower), lower.trace()
    if alpha > 64 * _EPS * trace:
        shifted = lower.astype(precision(k, trace + alpha, slack))
        shifted.flat[:: k + 1] += alpha
        # The transpose is in Fortran order, so LAPACK works in place.
        factor = scipy.linalg.cho_factor(
            shifted.T, overwrite_a=True, check_finite=False
        )
        X = scipy.linalg.cho_solve(factor, B.astype(shifted.dtype), check_finite=False)
        return X.astype(float, copy=False)
    # Rounding outweighs the ridge: leave out the directions that hold nothing else.
    values, vectors = scipy.linalg.eigh(lower, check_finite=False, driver=_driver(k))
    kept = values > max(k, 64) * _EPS * values[-1] + noise
    values, vectors = values[kept], vectors[:, kept]
    return vectors / (values + alpha) @ (vectors.T @ B)


def _driver(k: int) -> str:
    """Return the fastest eigensolver whose workspace a 32-bit LAPACK can count."""
    return "evd" if 1 + 6 * k + 2 * k * k < 2**31 else "evr"


def _from_rows(batches: list[Batch], alpha: float) -> tuple[np.ndarray, np.ndarray]:
    """Solve without the scatter matrix, which is larger than the rows."""
    features, targets, weights = zip(*batches, strict=True)
    T, w = np.vstack(targets), np.concatenate(weights)
    share, root = w / w.sum(), np.sqrt(w)[:, np.newaxis]
    target_mean = share @ T
    B = root * (T - target_mean)
    if any(map(is_sparse, features)):
        H = scipy.sparse.vstack([*map(scipy.sparse.csr_array, features)], dtype=float)
        feature_mean = share @ H
        coef = _iterate(H, feature_mean, root[:, 0], alpha, B)
    else:
        A = np.vstack(features, dtype=float)
        feature_mean = share @ A
        A -= feature_mean
        A *= root
        noise = _centring_noise(feature_mean, w.sum())
        coef = A.T @ _solve_shifted(matmul(A, A.T), alpha, B, noise)
    return coef, target_mean - feature_mean @ coef


def _iterate(
    H: scipy.sparse.csr_array,
    mean: np.ndarray,
    root: np.ndarray,
    alpha: float,
    B: np.ndarray,
) -> np.ndarray:
    """Run LSQR on ``root * (H - mean)``, which is never formed."""
    A = LinearOperator(
        H.shape,
        matvec=lambda x: root * (H @ x - mean @ x),
        rmatvec=lambda r: (root * r) @ H - (root @ r) * mean,
        dtype=float,
    )
    coef, tolerance = np.empty((H.shape[1], B.shape[1])), _LSQR_TOLERANCE
    for j, b in enumerate(B.T):
        coef[:, j], _, steps, *_ = lsqr(
            A, b, alpha**0.5, tolerance, tolerance, conlim=0, iter_lim=_LSQR_STEPS
        )
        _warn_unless(steps < _LSQR_STEPS)
    return coef


def _warn_unless(converged: bool) -> None:
    if not converged:
        warn_unconverged("The readout has not converged. Raise alpha.")
