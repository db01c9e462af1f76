"""How well a map kept the distances between rows."""

import math
from typing import Any, NamedTuple

import numpy as np

from randproj._arrays import Block, as_matrix, check_finite
from randproj._base.params import check_int
from randproj._base.seeds import RandomStateLike, resolve_seed
from randproj._runtime.progress import one_bar
from randproj.projection._pairs import Pairs, all_pairs, for_parts, sampled_pairs
from randproj.projection._report import DistortionReport, interpolate

_SAMPLE_SIZE = 1 << 20
_LEVELS = np.linspace(0, 1, 1001)


class _Moments(NamedTuple):
    """Statistics of numbers >= 0. `merge` squares none, so it cannot overflow."""

    size: int = 0
    mean: float = 0.0
    std: float = 0.0
    max: float = 0.0

    @classmethod
    def of(cls, x: np.ndarray, *, centred: bool = True) -> "_Moments":
        """Unless `centred`, the mean counts as 0: `std` is the root mean square."""
        peak = float(x.max(initial=0.0))
        if peak in (0, math.inf):
            return cls(x.size, peak, peak, peak)
        unit = 1.0 if 1e-100 < peak < 1e100 else peak
        x = x.ravel() if unit == 1 else x.ravel() / unit
        mean = float(x.mean()) if centred else 0.0
        x = x - mean if centred else x
        std = math.sqrt(np.einsum("i,i", x, x) / x.size)
        return cls(x.size, mean * unit, std * unit, peak)

    def merge(self, other: "_Moments") -> "_Moments":
        size, peak = self.size + other.size, max(self.max, other.max)
        if peak in (0, math.inf):
            return _Moments(size, peak, peak, peak)
        p, q, gap = self.size / size, other.size / size, other.mean - self.mean
        std = math.hypot(p**0.5 * self.std, q**0.5 * other.std, (p * q) ** 0.5 * gap)
        return _Moments(size, self.mean + q * gap, std, peak)


class _Sample:
    """A bounded sample of a stream, which holds each value with one probability."""

    def __init__(self) -> None:
        self._parts: list[np.ndarray] = []
        self._size, self._rate = 0, 1.0
        self._rng = np.random.default_rng(0)  # the same pairs give the same report

    def _thin(self, x: np.ndarray, rate: float) -> np.ndarray:
        # The gaps between kept values are geometric. Draw enough to pass the end of x.
        count = int(rate * len(x) + 8 * math.sqrt(rate * len(x))) + 32
        gaps = self._rng.standard_exponential(count) / -math.log1p(-rate)
        kept = np.cumsum(gaps.astype(np.int64) + 1) - 1
        return x[kept[: np.searchsorted(kept, len(x))]]

    def add(self, x: np.ndarray) -> None:
        self._parts.append(x if self._rate == 1 else self._thin(x, self._rate))
        self._size += len(self._parts[-1])
        while self._size > _SAMPLE_SIZE:
            self._parts = [self._thin(np.concatenate(self._parts), 0.5)]
            self._size, self._rate = len(self._parts[0]), self._rate / 2

    def quantiles(self, levels: np.ndarray) -> np.ndarray:
        return interpolate(np.sort(np.concatenate(self._parts)), levels)


def _ratios(x: Pairs, y: Pairs) -> np.ndarray:
    ratios = y.squared / x.squared
    shift = y.exponent - x.exponent
    return np.ldexp(ratios, 2 * shift) if shift.any() else ratios


def _dot_errors(x: Pairs, y: Pairs, measured: np.ndarray) -> np.ndarray:
    shift = (y.a.exponent - x.a.exponent) + (y.b.exponent - x.b.exponent)
    errors = (np.ldexp(y.dot, shift) if shift.any() else y.dot) - x.dot
    np.abs(errors, out=errors)
    errors *= 1 / np.sqrt(x.a.square)
    errors *= 1 / np.sqrt(x.b.square)
    if not (x.a.square.all() and x.b.square.all()):
        measured = measured & (x.a.square > 0) & (x.b.square > 0)
    return errors if measured.all() else errors[measured]


class _Summary(NamedTuple):
    """The statistics of one part of a batch of pairs."""

    ratios: np.ndarray
    ratio: _Moments
    dot: _Moments
    min: float
    rows: slice

    @property
    def extreme(self) -> float:
        return self.min if 1 - self.min > self.ratio.max - 1 else self.ratio.max

    def worst_pair(self, x: Pairs, y: Pairs) -> tuple[int, int]:
        """Return the first pair with the `extreme` ratio, given the whole batch."""
        xs = x.part(self.rows)
        with np.errstate(all="ignore"):
            found = (_ratios(xs, y.part(self.rows)) == self.extreme) & (xs.squared > 0)
        i, j = xs.rows(int(found.argmax()))
        return int(i), int(j)


def _summarise(x: Pairs, y: Pairs) -> list[_Summary]:
    parts: dict[int, _Summary] = {}

    def summarise(rows: slice) -> None:
        xs, ys = x.part(rows), y.part(rows)
        every, measured = _ratios(xs, ys), xs.squared > 0
        ratios = every.ravel() if measured.all() else every[measured]
        if ratios.size:
            ratio, low = _Moments.of(ratios), float(ratios.min())
            dot = _Moments.of(_dot_errors(xs, ys, measured), centred=False)
            parts[rows.start] = _Summary(ratios, ratio, dot, low, rows)

    for_parts(summarise, x.squared.shape)
    return [parts[start] for start in sorted(parts)]


def _worst(x: Pairs, y: Pairs) -> float:
    extremes = [1.0]

    def search(rows: slice) -> None:
        xs = x.part(rows)
        ratios = _ratios(xs, y.part(rows))
        ratios[xs.squared == 0] = 1.0
        extremes.extend([ratios.min(), ratios.max()])

    for_parts(search, x.squared.shape)
    return float(max(max(extremes) - 1, 1 - min(extremes)))


def _checked(X: Any, Y: Any) -> tuple[Block, Block]:
    X, Y = as_matrix(X, "X"), as_matrix(Y, "Y")
    if X.shape[0] != Y.shape[0]:
        raise ValueError(
            f"X and Y must have the same number of rows, got {X.shape[0]} and "
            f"{Y.shape[0]}. Row i of Y must be the image of row i of X."
        )
    check_finite(X, "X")
    check_finite(Y, "Y")
    return X, Y


@one_bar()
def worst_distortion(X: Any, Y: Any, stop_above: float = math.inf) -> float:
    """Return ``distortion(X, Y).worst``, or early some value above `stop_above`."""
    worst = 0.0
    with np.errstate(under="ignore"):
        for x, y in all_pairs(*_checked(X, Y)):
            worst = max(worst, _worst(x, y))
            if worst > stop_above:
                break
    return worst


@one_bar()
def distortion(
    X: Any,
    Y: Any,
    *,
    max_pairs: int | None = None,
    random_state: RandomStateLike = None,
) -> DistortionReport:
    """Measure how well the rows of `Y` keep the distances between the rows of `X`.

    Parameters
    ----------
    X : array_like or sparse matrix of shape (n_samples, n_features)
        The original rows. Pairs of identical rows are skipped and counted.
    Y : array_like or sparse matrix of shape (n_samples, n_components)
        Their images, under any map.
    max_pairs : int, optional
        If there are more pairs than this, look at a uniform sample of so many,
        without repeats. By default all are measured.
    random_state : None, int, SeedSequence, Generator or RandomState, optional
        Chooses that sample.

    Returns
    -------
    DistortionReport
        Statistics of the ratios ``|Yi - Yj|^2 / |Xi - Xj|^2``, and the errors of
        the dot products.

    Notes
    -----
    Every squared distance is right to a relative 1e-8, at any scale and however
    far from the origin its rows lie. Time grows with the number of pairs. They are
    measured a million at a time, so memory does not, except that a sample takes
    some tens of bytes for each of its pairs.

    Examples
    --------
    >>> import randproj as rp
    >>> X = [[0, 0], [3, 4], [6, 0], [6, 0]]
    >>> print(rp.distortion(X, [[0], [5], [9], [9]]))
    Squared distances of 5 pairs (1 pair of identical rows skipped)
      worst |ratio - 1|  1.25 (rows 0 and 2)
      ratio              mean 1.356, std 0.7417
      quantiles          min 0.64, 1% 0.64, 50% 1, 99% 2.25, max 2.25
      dot-product error  worst 0.9, rms 0.9
    """
    X, Y = _checked(X, Y)
    count = total = math.comb(X.shape[0], 2)
    if max_pairs is not None:
        count = min(total, check_int(max_pairs, "max_pairs"))
    rng = np.random.default_rng(resolve_seed(random_state))
    batches = all_pairs(X, Y) if count == total else sampled_pairs(count, rng, X, Y)

    ratio, dot, sample = _Moments(), _Moments(), _Sample()
    low, worst, worst_pair = math.inf, 0.0, None
    with np.errstate(under="ignore"):
        for x, y in batches:
            for part in _summarise(x, y):
                sample.add(part.ratios)
                ratio, dot = ratio.merge(part.ratio), dot.merge(part.dot)
                low = min(low, part.min)
                if worst_pair is None or abs(part.extreme - 1) > worst:
                    worst, worst_pair = abs(part.extreme - 1), part.worst_pair(x, y)
            del x, y  # frees this batch before the next is made

    quantiles: tuple[float, ...] = ()
    if ratio.size:
        quantiles = (low, *sample.quantiles(_LEVELS[1:-1]).tolist(), ratio.max)
    else:
        ratio, low = _Moments(0, math.nan, math.nan, math.nan), math.nan
    return DistortionReport(
        worst=worst,
        worst_pair=worst_pair,
        mean=ratio.mean,
        std=ratio.std,
        min=low,
        max=ratio.max,
        n_pairs=ratio.size,
        n_duplicates=count - ratio.size,
        exhaustive=count == total,
        dot_worst=dot.max,
        dot_rms=dot.std,
        quantiles=quantiles,
    )
