"""Principal axes: all of them by LAPACK, or as many as the data calls for."""

import math
from collections.abc import Callable

import numpy as np
from scipy.special import gammaln

from randproj._arrays import Matrix, row_blocks, to_dense
from randproj.decomposition._plane import Plane
from randproj.linalg._decompose import Decomposition
from randproj.linalg._inputs import not_finite, precision
from randproj.linalg._moments import Moments
from randproj.linalg._operand import Explicit
from randproj.linalg._small import frobenius, row_signs, svd, triangle

_BLOCK = 1 << 20  # values that are converted at once
_CLEAR = 1e4  # a difference of so many roundings has enough digits left
_FIRST_RANK = 32  # where the search for a share of the variance starts
_FEW = 1 << 20  # entries of all the axes together, if it is cheaper not to search


def by_lapack(X: Matrix, scale: bool) -> Decomposition:
    """Return all axes of dense rows, computed in double precision.

    Tall data is folded into the triangle of its QR factors, a block at a time. That has
    the same singular values and axes, and takes no copy of the whole.
    """
    dtype, d = precision(X), X.shape[1]
    moments = Explicit(X, dtype).moments()
    if not np.isfinite(moments.spread).all():
        raise not_finite(X, "X")
    R = np.empty((0, d))
    for _, block in row_blocks(X, max(8 * d, _BLOCK // d)):
        Z = np.subtract(to_dense(block), moments.mean, dtype=float)
        if scale:
            Z /= moments.divisors
        R = np.vstack([R, Z]) if len(R) else Z
        if len(R) > d:
            R = triangle(R)
    _, s, Vt = svd(R)
    Vt *= row_signs(Vt)[:, np.newaxis]
    return Decomposition(None, s.astype(dtype), Vt.astype(dtype), moments)


def shares(found: Decomposition, scale: bool) -> np.ndarray:
    """Return the part of the total variance that lies along each axis."""
    assert found.moments
    total = frobenius(found.moments.norms(center=True, scale=scale))
    return (found.s.astype(float) / (total or math.inf)) ** 2


def norm_outside(plane: Plane, found: Decomposition, X: Matrix) -> np.float64:
    """Return the norm of the rows' distances from a plane of the first axes found."""
    assert found.moments
    k, scale = len(plane.axes), plane.scale is not None
    total = np.float64(frobenius(found.moments.norms(center=True, scale=scale)))
    if len(found.s) == min(X.shape) or not total:
        return np.float64(frobenius(found.s[k:]))
    left = 1 - shares(found, scale)[:k].sum()
    if left > _CLEAR * np.finfo(found.s.dtype).eps:
        return total * np.sqrt(left)
    # The subtraction has cancelled, which is worth a pass. Where the other directions
    # are few, the rows are projected on those.
    if X.shape[1] <= min(3 * k, _FEW**0.5):
        return np.sqrt(plane.complement().squares_within(X))
    if found.s.dtype != float:  # Double precision may keep enough of the difference.
        # Both terms must then have the plane's scale, which is rounded.
        spread = found.moments.spread
        whole = frobenius(spread if plane.scale is None else spread / plane.scale)
        left = 1 - plane.squares_within(X) / whole**2
        if left > 100 * _CLEAR * np.finfo(float).eps:
            return np.float64(whole * math.sqrt(left))
    return np.sqrt(sum(squares.sum() for _, squares in plane.split(X)))


def rank_for_share(found: Decomposition, share: float, scale: bool) -> int:
    """Return how many axes it takes to exceed `share`; all, if they do not."""
    sums = shares(found, scale).astype(found.s.dtype).cumsum()  # as a user would add
    return min(int((sums <= share).sum()) + 1, len(sums)) if sums[-1] else 1


def enough_for_share(
    leading: Callable[[int], Decomposition],
    shape: tuple[int, int],
    share: float,
    scale: bool,
) -> Decomposition:
    """Call ``leading(rank)`` with growing ranks, until the axes exceed `share`.

    No later axis holds more than the last one found, which bounds from below how many
    are missing. The rank at least doubles, so the last call takes most of the time.
    """
    most = min(shape)
    rank = most if most * shape[1] <= _FEW else _FIRST_RANK
    while True:
        found = leading(rank := most if 2 * rank > most else rank)
        parts = shares(found, scale)
        missing = share - parts.sum()
        # Past an axis at the level of rounding, only rounding is missing.
        spent = parts[-1] * most <= np.finfo(found.s.dtype).eps
        if missing < 0 or spent or rank == most:
            return found
        rank += max(rank, math.ceil(min(2 * missing / parts[-1], most)))


def likeliest_rank(s: np.ndarray, moments: Moments, scale: bool) -> int:
    """Return the rank with the most evidence, given all singular values of tall data.

    This is equation 30 of Minka, "Automatic choice of dimensionality for PCA". Its sum
    over pairs of variances is carried from each rank to the next. Values at the level
    of rounding count as zero, so the units of the data do not matter.
    """
    n, d, first = moments.count, len(s), float(s[0])
    if not first:
        return 1
    rounding = 16 + moments.norms(scale=scale).max() / first
    floor = (rounding * float(np.finfo(s.dtype).eps)) ** 2
    variances = (s.astype(float) / first) ** 2
    best, most_evidence = 1, -math.inf
    prior = pairs = 0.0
    for k in range(1, min(int((variances > floor).sum()) + 1, d)):
        kept, last, rest = variances[:k], variances[k - 1], variances[k:]
        noise = max(rest.mean(), floor)
        half = (d - k + 1) / 2
        prior += gammaln(half) - half * math.log(math.pi) - math.log(2)
        pairs += np.log(last - rest).sum() + np.log(1 / last - 1 / kept[:-1]).sum()
        curvature = pairs + (d - k) * np.log(1 / noise - 1 / kept).sum()
        free = d * k - k * (k + 1) / 2 + k  # parameters: the frame and its variances
        evidence = (
            prior
            - n / 2 * (np.log(kept).sum() + (d - k) * math.log(noise))
            + free / 2 * math.log(2 * math.pi / n)
            - curvature / 2
        )
        if most_evidence < evidence < math.inf:  # equal variances have no curvature
            best, most_evidence = k, evidence
    return best
