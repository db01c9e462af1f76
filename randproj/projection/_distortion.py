"""How well a map kept the distances between rows."""

import math
from typing import Any, NamedTuple

import numpy as np

from randproj import _core
from randproj._arrays import Block, as_matrix, check_finite
from randproj._base.params import check_int
from randproj._base.seeds import RandomStateLike, resolve_seed
from randproj._runtime.blas import runs_of
from randproj._runtime.progress import one_bar
from randproj._runtime.threads import for_ranges
from randproj.projection._pairs import (
    PART_PAIRS,
    Pairs,
    all_pairs,
    for_parts,
    sampled_pairs,
)
from randproj.projection._report import DistortionReport, interpolate

_SAMPLE_SIZE = 1 << 20
_DRAWS = 1 << 14  # random numbers at a time, which stay in cache
_LEVELS = np.linspace(0, 1, 1001)


class _Moments(NamedTuple):
    """Statistics of numbers >= 0. `merge` squares none, so it cannot overflow."""

    size: float = 0
    mean: float = 0.0
    std: float = 0.0
    min: float = math.inf
    max: float = 0.0

    @property
    def extreme(self) -> float:
        """The number that lies farthest from 1."""
        return self.min if 1 - self.min > self.max - 1 else self.max

    def merge(self, other: "_Moments") -> "_Moments":
        size = self.size + other.size
        low, peak = min(self.min, other.min), max(self.max, other.max)
        if peak in (0, math.inf):
            return _Moments(size, peak, peak, low, peak)
        p, q, gap = self.size / size, other.size / size, other.mean - self.mean
        std = math.hypot(p**0.5 * self.std, q**0.5 * other.std, (p * q) ** 0.5 * gap)
        return _Moments(size, self.mean + q * gap, std, low, peak)


class _Sample:
    """A bounded sample of a stream, which holds each value with one probability."""

    def __init__(self, count: int) -> None:
        """Make room for a stream of at most `count` values, which come part by part."""
        self._values = np.empty(min(count, _SAMPLE_SIZE + PART_PAIRS))
        self._size, self._rate = 0, 1.0
        self._rng = np.random.default_rng(0)  # the same pairs give the same report

    def _append(self, x: np.ndarray) -> None:
        self._values[self._size : self._size + len(x)] = x
        self._size += len(x)

    def _append_some(self, x: np.ndarray, rate: float) -> None:
        # The gaps between kept values are geometric. Draw enough to pass the end of x.
        count, last = int(rate * len(x) + 8 * math.sqrt(rate * len(x))) + 32, -1
        for run in runs_of(_DRAWS, count):
            gaps = self._rng.standard_exponential(run.stop - run.start)
            gaps /= -math.log1p(-rate)
            kept = gaps.astype(np.int64)
            kept += 1
            kept[0] += last
            last = kept.cumsum(out=kept)[-1]
            self._append(x.take(kept[: kept.searchsorted(len(x))]))

    def add(self, x: np.ndarray) -> None:
        if self._rate == 1:
            self._append(x)
        else:
            self._append_some(x, self._rate)
        while self._size > _SAMPLE_SIZE:
            held, self._size = self._values[: self._size], 0
            self._append_some(held, 0.5)
            self._rate /= 2

    def quantiles(self, levels: np.ndarray) -> np.ndarray:
        held, middle = self._values[: self._size], self._size // 2
        held.partition(middle)  # so that two threads can sort
        halves = np.split(held, [middle])
        for_ranges(lambda i, _: halves[i].sort(), 2, 10.0 * middle, most=1)
        return interpolate(held, levels)


class _Summary(NamedTuple):
    """The statistics of one part of a batch of pairs."""

    ratios: np.ndarray
    ratio: _Moments
    dot: _Moments  # Its mean counts as 0, so `std` is the root mean square.
    rows: slice

    def worst_pair(self, batch: Pairs) -> tuple[int, int]:
        """Return the first pair with the extreme ratio."""
        part = batch.part(self.rows)
        first = (self.ratios == self.ratio.extreme).argmax()
        i, j = part.rows(np.flatnonzero(part.squared > 0)[first])
        return int(i), int(j)


def _in_one_unit(x: Pairs, y: Pairs) -> list[np.ndarray]:
    """Return the matrices that `pair_changes` compares, free of exponents."""
    before, after, image_dot = x.squared, y.squared, y.dot
    with np.errstate(all="ignore"):
        if (shift := y.exponent - x.exponent).any():
            # With `before` just under 1, `after` overflows only if their ratio does.
            before, exponent = np.frexp(before)
            after = np.ldexp(after, 2 * shift - exponent)
        shift = (y.a.exponent - x.a.exponent) + (y.b.exponent - x.b.exponent)
        if shift.any():
            image_dot = np.ldexp(image_dot, shift)
        a, b = (np.where(s.square > 0, 1 / np.sqrt(s.square), 0.0) for s in (x.a, x.b))
    weights = (np.broadcast_to(side, before.shape) for side in (a, b))
    return [*weights, x.dot, before, image_dot, after]


def _summarise(x: Pairs, y: Pairs) -> list[_Summary]:
    """Return the parts that have pairs. Their ratios overwrite ``y.squared``."""
    matrices = _in_one_unit(x, y)
    parts: dict[int, _Summary] = {}

    def summarise(rows: slice) -> None:
        window, ratios = x.window(rows), y.squared[rows].ravel()
        moments = np.empty((2, len(_Moments._fields)))
        a, b, x_dot, before, y_dot, after = (m[window] for m in matrices)
        _core.kernels.pair_changes(a, b, x_dot, before, y_dot, after, ratios, moments)
        ratio, dot = map(_Moments._make, moments.tolist())
        if ratio.size:
            parts[rows.start] = _Summary(ratios[: int(ratio.size)], ratio, dot, rows)

    for_parts(summarise, x.squared.shape)
    return [parts[start] for start in sorted(parts)]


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
            worst = max([worst, *(abs(p.ratio.extreme - 1) for p in _summarise(x, y))])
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

    ratio, dot, sample = _Moments(), _Moments(), _Sample(count)
    worst, worst_pair = 0.0, None
    with np.errstate(under="ignore"):
        for x, y in batches:
            for part in _summarise(x, y):
                sample.add(part.ratios)
                ratio, dot = ratio.merge(part.ratio), dot.merge(part.dot)
                if worst_pair is None or abs(part.ratio.extreme - 1) > worst:
                    worst, worst_pair = abs(part.ratio.extreme - 1), part.worst_pair(x)
            del x, y  # frees this batch before the next is made

    quantiles: tuple[float, ...] = ()
    if ratio.size:
        quantiles = (ratio.min, *sample.quantiles(_LEVELS[1:-1]).tolist(), ratio.max)
    else:
        ratio = _Moments(0, math.nan, math.nan, math.nan, math.nan)
    return DistortionReport(
        worst=worst,
        worst_pair=worst_pair,
        mean=ratio.mean,
        std=ratio.std,
        min=ratio.min,
        max=ratio.max,
        n_pairs=int(ratio.size),
        n_duplicates=count - int(ratio.size),
        exhaustive=count == total,
        dot_worst=dot.max,
        dot_rms=dot.std,
        quantiles=quantiles,
    )
