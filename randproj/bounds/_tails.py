"""How often a sparse or a subsampled map distorts one vector by more than eps.

A flat vector has m equal values, and zeros elsewhere. These are the hard inputs of
sparse signs: with few values the squared length moves in coarse steps, and with many it
has the largest variance. With very few outputs, one smaller value beside them can do a
little more harm.
"""

import functools
import math

import numpy as np
from scipy.special import betainc, betaincc, binom, expit, logsumexp

from randproj.bounds._chi2 import log_outside

MOST_EQUAL = 24  # values of a flat vector whose law is worked out exactly
_FEW_OUTPUTS = 8  # Unequal values have been found to matter for up to 7.
_MOST_DELTA = 0.99  # Beyond this, the laws at a tiny eps are too long to work out.
_TIE = 1e-9  # Rounding can push a distortion of exactly eps over it.

# A law on the integers: its least value, and the probabilities from there on.
_Law = tuple[int, np.ndarray]


@functools.cache
def _occupied() -> np.ndarray:
    """Count the ways for m random signs to fill r rows, leaving none empty.

    Entry (m, r, q) is for the outcome that the rows' squared sums add up to q.
    """
    most = MOST_EQUAL
    ways = np.zeros((most + 1, most + 1, most**2 + 1))
    ways[0, 0, 0] = 1
    for m in range(1, most + 1):
        for j in range(1, m + 1):  # the signs in the first row
            others = binom(m, j) * ways[m - j, : m - j + 1, : (m - j) ** 2 + 1]
            rows, width = others.shape
            for total in range(j, -1, -2):  # the magnitude of their sum
                share = math.comb(j, (j + total) // 2) / 2 ** (j - bool(total))
                ways[m, 1 : rows + 1, total**2 : total**2 + width] += share * others
    return ways


def _band(m: int, height: int) -> _Law:
    """Return the law of half the squared length of m signs in a band, rounded down."""
    r = np.arange(m + 1)
    # This is binom(height, r) / height**m, in a form that cannot overflow.
    choices = np.cumprod(np.r_[1, (1 - r[:-1] / height).clip(0) / r[1:]])
    weights = choices * float(height) ** (r - m)
    return 0, weights @ _occupied()[m, : m + 1, m % 2 : m * m + 1 : 2]


def _sum(a: _Law, b: _Law, negligible: float) -> _Law:
    """Return the law of an independent sum, without its `negligible` ends."""
    p = np.convolve(a[1], b[1])
    kept = np.flatnonzero(p > negligible)
    return a[0] + b[0] + int(kept[0]), p[kept[0] : kept[-1] + 1]


def flat_failure(k: int, nnz: int, m: int, eps: float, negligible: float) -> float:
    """Return the probability that sparse signs distort a flat vector by eps or more.

    Outcomes that are no likelier than `negligible` are left out.
    """
    height, taller = divmod(k, nnz)
    total: _Law = 0, np.ones(1)
    for rows, count in (height, nnz - taller), (height + 1, taller):
        law = _band(m, rows)
        while count:
            if count % 2:
                total = _sum(total, law, negligible)
            if count := count // 2:
                law = _sum(law, law, negligible)
    least, p = total
    ratios = (2 * (least + np.arange(len(p))) / nnz + m % 2) / m
    return float(p[abs(ratios - 1) >= eps * (1 - _TIE)].sum())


@functools.cache
def _listed_band(values: tuple[int, ...], height: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the squared lengths of a few integers in a band, with probabilities."""
    # All outcomes are listed, up to the row and sign of the first value.
    units = np.r_[np.eye(height, dtype=int), -np.eye(height, dtype=int)]
    sums = values[0] * units[:1]
    for value in values[1:]:
        sums = (sums[:, np.newaxis] + value * units).reshape(-1, height)
    squares, counts = np.unique((sums**2).sum(axis=1), return_counts=True)
    return squares, counts / len(sums)


def listed_failure(k: int, nnz: int, values: tuple[int, ...], eps: float) -> float:
    """Return the probability that a few integers are distorted by more than eps."""
    height, taller = divmod(k, nnz)
    totals: np.ndarray = np.zeros(1, int)
    p: np.ndarray = np.ones(1)
    for band in range(nnz):  # Few sums occur, so a convolution would add mostly zeros.
        squares, q = _listed_band(values, height + (band < taller))
        sums = np.add.outer(totals, squares).ravel()
        totals, places = np.unique(sums, return_inverse=True)
        p = np.bincount(places, np.outer(p, q).ravel())
    ratios = totals / (nnz * sum(value**2 for value in values))
    return float(p[abs(ratios - 1) >= eps * (1 + _TIE)].sum())


def log_spread_failure(k: int, nnz: int, eps: float) -> float:
    """Return the logarithm of the limit of `flat_failure` as m grows.

    Each band then gives a chi-square variable over its height. Their mean is one with k
    degrees of freedom times an independent factor, which the share of the taller bands
    decides. That share has a beta law.
    """
    height, taller = divmod(k, nnz)
    if not taller:
        return log_outside(k, -eps, eps)
    a, b = taller * (height + 1) / 2, (nnz - taller) * height / 2
    # The trapezoidal rule converges fast in the logit of the share.
    logits = math.log(a / b) + math.sqrt(1 / a + 1 / b) * np.linspace(-16, 16, 65)
    density = -a * np.logaddexp(0, -logits) - b * np.logaddexp(0, logits)
    factors = k / nnz * (expit(logits) / (height + 1) + expit(-logits) / height)
    tails = [log_outside(k, (1 - eps) / f - 1, (1 + eps) / f - 1) for f in factors]
    density -= density.max()
    return float(logsumexp(density + tails) - logsumexp(density))


@functools.lru_cache(maxsize=1024)
def sparse_signs_keep(
    k: int, nnz: int, n: int, d: int, eps: float, delta: float
) -> bool:
    """Say whether n rows whose differences are hard vectors keep `eps` often enough."""
    pairs, delta = math.comb(n, 2), min(delta, _MOST_DELTA)
    # For many values the limit stands in. A vector with m of them has a little less
    # variance, but its squared length moves in steps, and half a step may hurt.
    step = 8 if k == nnz else 4 if k < 3 * nnz else 2
    if d > MOST_EQUAL:
        effective = min(
            (eps - step / (2 * m * nnz)) / math.sqrt(1 - 1 / m)
            for m in (MOST_EQUAL + 1, d)
        )
        if effective <= 0:
            return False
        # These distortions are near to jointly normal, so the worst case is that pairs
        # fail independently (Sidak). The sum over pairs would refuse sizes that hold.
        log_one = log_spread_failure(k, nnz, min(effective, (1 + eps) / 2))
        hazard = -math.log1p(-min(math.exp(log_one), 1 - 2**-53))
        log_hazard = math.log(hazard) if log_one > -40 else log_one
        if log_hazard + math.log(pairs) > math.log(-math.log1p(-delta)):
            return False
    risk = delta / pairs
    if k <= _FEW_OUTPUTS and any(
        listed_failure(k, nnz, (30,) * m + (smaller,), eps) > risk * (1 + _TIE)
        for m in range(2, min(d, 5))
        for smaller in range(1, 30)
    ):
        return False
    return all(
        flat_failure(k, nnz, m, eps, 1e-14 * risk) <= risk
        for m in range(2, min(d, MOST_EQUAL) + 1)
    )


def subspace_failure(k: int, d: int, eps: float) -> float:
    """Return the probability that a random subspace, with k < d, exceeds eps."""
    a, b, share = k / 2, (d - k) / 2, k / d
    low, high = share * (1 - eps), min(share * (1 + eps), 1)
    return float(betainc(a, b, low) + betaincc(a, b, high))
