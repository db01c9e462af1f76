"""The two tails of a chi-square variable around its mean, in logarithms."""

import math

from scipy.special import erfcx, gammainc, gammaincc

# Up to here SciPy's tails cannot both underflow. Beyond, they can; and from
# millions of degrees of freedom its series for the lower tail stops too early.
_LARGEST_DIRECT = 4000

# Taylor coefficients: (mu - log1p(mu)) / mu^2 in mu; Temme's c0 and c1 in eta.
_RATE = tuple((-1) ** i / (i + 2) for i in range(8))
_C0 = (-1 / 3, 1 / 12, -2 / 135, 1 / 864, 1 / 2835)
_C1 = (-1 / 540, -1 / 288, 1 / 378, -77 / 77760, 1 / 4860)


def _series(coefficients: tuple[float, ...], x: float) -> float:
    total = 0.0
    for coefficient in reversed(coefficients):
        total = total * x + coefficient
    return total


def _log_gamma_tail(a: float, mu: float) -> float:
    """Return log P(Gamma(a) lies beyond a (1 + mu)) by Temme's uniform expansion."""
    cancels = abs(mu) < 0.01
    rate = mu * mu * _series(_RATE, mu) if cancels else mu - math.log1p(mu)
    eta = math.copysign(math.sqrt(2 * rate), mu)
    c0 = _series(_C0, eta) if cancels else 1 / mu - 1 / eta
    remainder = (c0 + _series(_C1, eta) / a) / math.sqrt(2 * math.pi * a)
    normal = erfcx(math.sqrt(a * rate)) / 2
    return math.log(normal + remainder if mu > 0 else normal - remainder) - a * rate


def _log_beyond(a: float, mu: float, side: int) -> float:
    """Return log P(Gamma(a) lies above a (1 + mu)), or below it if `side` is -1."""
    tail = _log_gamma_tail(a, mu)
    return tail if (mu > 0) == (side > 0) else math.log1p(-math.exp(tail))


def log_outside(k: float, low: float, high: float) -> float:
    """Return log P(chi2_k / k - 1 lies outside [low, high]), for -1 < low < high."""
    a = k / 2
    if k <= _LARGEST_DIRECT:
        tails = gammainc(a, a * (1 + low)) + gammaincc(a, a * (1 + high))
        return math.log(tails) if tails else -math.inf
    upper, lower = _log_beyond(a, high, 1), _log_beyond(a, low, -1)
    return max(upper, lower) + math.log1p(math.exp(-abs(upper - lower)))


def log_tails(k: float, eps: float) -> float:
    """Return log P(|chi2_k / k - 1| > eps), for 0 < eps < 1."""
    return log_outside(k, -eps, eps)
