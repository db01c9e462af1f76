"""From a summary of rows to the linear map that fits them best."""

from functools import partial

import numpy as np
import scipy.linalg
import scipy.sparse
from scipy.sparse.linalg import LinearOperator, lsqr

from randproj._arrays import is_sparse
from randproj._base.warnings import warn_unconverged
from randproj._runtime.products import matmul
from randproj.learning._box import solve_in_box
from randproj.learning._summary import Batch, Moments, Summary, precision
from randproj.linalg._direct import solve_directly
from randproj.linalg._rank import Cutoffs, RowSpace

_EPS = float(np.finfo(float).eps)
_LSQR_TOLERANCE = 1e-12
_LSQR_STEPS = 10_000
_ALIKE = 2**8  # sums of squares within this factor are taken to be in the same units
_FIRM = (
    1e-9  # a ridge term above this share of the trace hides a Gram matrix's rounding
)
_SETTLED = 1e-8  # the cosine of the residual and any column, at a solution
_WIDEST_SCATTER = 8192  # features whose scatter matrix may stand in for sparse rows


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
    if _outweighs_rounding(alpha, scatter) or _are_alike(scatter.diagonal(), noise):
        coef = _solve_shifted(scatter, alpha, cross, noise.sum(), slack)
    else:
        coef = _solve_graded(scatter, alpha, cross, noise)
    if max_coef is not None:
        for j in np.flatnonzero(abs(coef).max(axis=0) > max_coef):
            coef[:, j], converged = solve_in_box(scatter, alpha, cross[:, j], max_coef)
            _warn_unless(converged)
    return coef


def _centring_noise(mean: np.ndarray, weight: float) -> np.ndarray:
    """Return the scatter that rounding alone leaves in features equal to their mean."""
    return weight * (64 * _EPS * mean) ** 2


def _are_alike(squares: np.ndarray, noise: np.ndarray) -> bool:
    """Say whether no feature's scatter could drown in the rounding of another's."""
    varying = squares[squares > noise]
    if not len(varying):
        return True
    return bool(max(varying.max(), noise.sum() / _EPS) <= _ALIKE * varying.min())


def _outweighs_rounding(alpha: float, gram: np.ndarray) -> bool:
    return bool(alpha > 64 * _EPS * gram.trace())


def _solve_shifted(
    lower: np.ndarray, alpha: float, B: np.ndarray, noise: float, slack: float = 0.0
) -> np.ndarray:
    """Solve ``(G + alpha I) X = B``, for the lower triangle of a Gram matrix G."""
    k, trace = len(lower), lower.trace()
    if _outweighs_rounding(alpha, lower):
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


def _solve_graded(
    lower: np.ndarray, alpha: float, B: np.ndarray, noise: np.ndarray
) -> np.ndarray:
    """Solve as `_solve_shifted` does, but judge each feature in its own units."""
    k, varying = len(lower), lower.diagonal() > noise
    G = np.tril(lower) + np.tril(lower, -1).T
    G.flat[:: k + 1] += alpha
    norms = np.sqrt(G.diagonal() * varying)
    blur = (noise[varying] / G.diagonal()[varying])[:, np.newaxis]

    def split(space: RowSpace, blur: np.ndarray | float) -> tuple[np.ndarray, ...]:
        """Return the null vectors, a whitener and the norms, of the scaled features."""
        form = space.restricted_form(G)
        sizes = np.sqrt(form.diagonal())[:, np.newaxis]
        values, V = scipy.linalg.eigh(
            form / sizes / sizes.T, check_finite=False, driver=_driver(k)
        )
        kept = values > max(k, 64) * _EPS * values[-1] + (blur * V * V).sum(axis=0)
        return V[:, ~kept], V[:, kept] / np.sqrt(values[kept]), sizes

    space = RowSpace.of_columns(norms)
    null, W, sizes = split(space, blur)
    if not W.size:
        return np.zeros_like(B)
    if null.size:
        # A null vector errs by the rounding of G over each eigenvalue that is kept.
        errors = 64 * _EPS * np.linalg.norm(W * (W * W).sum(axis=0) ** 0.5, axis=1)
        space = RowSpace.beside(null, errors, norms)
        _, W, sizes = split(space, 0.0)
    P = space.extended(W / sizes)
    return P @ (P.T @ B)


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
        coef, settled = _iterate(H, feature_mean, root[:, 0], alpha, B)
        if not settled and H.shape[1] <= _WIDEST_SCATTER:
            return solve_readout(Moments.of(batches), alpha, None, 0.0)
        _warn_unless(settled)
    else:
        A = np.vstack(features, dtype=float)
        feature_mean = share @ A
        A -= feature_mean
        A *= root
        noise = _centring_noise(feature_mean, w.sum())
        squares = np.einsum("ij,ij->j", A, A)
        if alpha > _FIRM * squares.sum() or _are_alike(squares, noise):
            coef = A.T @ _solve_shifted(matmul(A, A.T), alpha, B, noise.sum())
        else:  # in ``A @ A.T``, the large features would round the small ones away
            A[:, squares <= noise] = 0
            cutoffs = Cutoffs.of(A.shape, np.dtype(np.float32), alpha)
            coef = solve_directly(A, B, alpha, cutoffs).X
    return coef, target_mean - feature_mean @ coef


def _iterate(
    H: scipy.sparse.csr_array,
    mean: np.ndarray,
    root: np.ndarray,
    alpha: float,
    B: np.ndarray,
) -> tuple[np.ndarray, bool]:
    """Run LSQR on ``root * (H - mean)``, which is never formed. Say if it converged.

    LSQR judges that by the largest column, so each column's own gradient is checked.
    If one is not down, a ridge term allows another try with the columns scaled.
    """
    (n, k), damping = H.shape, alpha**0.5
    A = LinearOperator(
        H.shape,
        matvec=lambda x: root * (H @ x - mean @ x),
        rmatvec=lambda r: (root * r) @ H - (root @ r) * mean,
        dtype=float,
    )
    norms = np.sqrt(root**2 @ H.multiply(H) + alpha)
    scaled = LinearOperator(
        (n + k, k),
        matvec=lambda y: np.append(A.matvec(y / norms), damping * y / norms),
        rmatvec=lambda r: (A.rmatvec(r[:n]) + damping * r[n:]) / norms,
        dtype=float,
    )
    solve = partial(
        lsqr, atol=_LSQR_TOLERANCE, btol=_LSQR_TOLERANCE, conlim=0, iter_lim=_LSQR_STEPS
    )

    def is_settled(x: np.ndarray, b: np.ndarray) -> bool:
        gradient = A.rmatvec(b - A.matvec(x)) - alpha * x
        return bool((abs(gradient) <= _SETTLED * np.linalg.norm(b) * norms).all())

    coef, settled = np.empty((k, B.shape[1])), True
    for j, b in enumerate(B.T):
        x, _, steps, *_ = solve(A, b, damping)
        if alpha and not is_settled(x, b):
            y, _, steps, *_ = solve(scaled, np.append(b, np.zeros(k)))
            x = y / norms
        coef[:, j], settled = x, settled and steps < _LSQR_STEPS and is_settled(x, b)
    return coef, settled


def _warn_unless(converged: bool) -> None:
    if not converged:
        warn_unconverged("The readout has not converged. Raise alpha.")
