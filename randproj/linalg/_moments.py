"""The mean and the spread of each column."""

import dataclasses
import math
from collections.abc import Callable
from functools import partial

import numpy as np

from randproj import _core
from randproj._arrays import Block, by_columns, dense_block, is_dense, working_dtype
from randproj._core import Csr, Tally
from randproj._runtime.locks import cached_property
from randproj.linalg._parts import (
    compressed,
    even_parts,
    for_each,
    part_count,
    runs,
    sparse_parts,
    weight,
)

_BLOCK = 1 << 17  # dense values that are tallied, and perhaps converted, at once
_NEAR = 8  # a mean of up to so many deviations may be taken from products
_CANCELLED = 2.0**-10  # a sum of squares may shrink so far as its mean is taken out
_SAFE = 2.0**400  # squares of numbers up to this, or down to its inverse, stay in range

# Takes the center and the scale of each column, and reads the block once.
_Reader = Callable[[np.ndarray, np.ndarray], Tally]


def _blank(center: np.ndarray, scale: np.ndarray) -> np.ndarray:
    tallies = np.zeros((len(center), len(Tally._fields)))
    t = Tally(*tallies.T)
    t.center[:], t.scale[:], t.low[:], t.high[:] = center, scale, np.inf, -np.inf
    return tallies


def _merged(parts: list[np.ndarray]) -> Tally:
    t = Tally(*parts[0].T.copy())
    for part in (Tally(*tallies.T) for tallies in parts[1:]):
        t.size[:] += part.size
        t.sum[:] += part.sum
        t.squares[:] += part.squares
        np.minimum(t.low, part.low, out=t.low)
        np.maximum(t.high, part.high, out=t.high)
    return t


def _read_dense(A: np.ndarray, center: np.ndarray, scale: np.ndarray) -> Tally:
    (m, n), dtype, cost = A.shape, working_dtype(A.dtype), 0.4 * A.size
    parts = even_parts(m, part_count(cost, 50 * n))
    tallies = [_blank(center, scale) for _ in parts]
    height = max(_BLOCK // max(n, 1), 128)
    width = _BLOCK // height + 1

    def task(i: int) -> None:
        rows = A[parts[i]]
        for top in range(0, len(rows), height):
            for left in range(0, n, width):
                x = dense_block(rows[top : top + height, left : left + width], dtype)
                _core.kernels.tally_dense(x, tallies[i][left : left + width])

    for_each(task, len(parts), cost)
    return _merged(tallies)


def _read_sparse(a: Csr, by_row: bool, center: np.ndarray, scale: np.ndarray) -> Tally:
    dtype, cost = working_dtype(a.data.dtype), 4.0 * weight(a)
    parts = sparse_parts(a, part_count(cost, a.cols * (2 if by_row else 50)))
    tallies = [_blank(center, scale) for _ in parts[: 1 if by_row else None]]

    def task(i: int) -> None:
        for rows, run in runs(a, parts[i], dtype):
            own = tallies[0][rows] if by_row else tallies[i]
            _core.kernels.tally_csr(run, by_row, own)

    for_each(task, len(parts), cost)
    return _merged(tallies)


def _summary(t: Tally, count: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the means, the spreads, and which columns may have lost digits.

    A tally describes the values that it has met. The others of the `count` are zeros.
    """
    size = np.maximum(t.size, 1)
    gap = t.sum / size
    squares = t.squares - gap * t.sum
    constant = (t.low == t.high) & np.isfinite(t.low) & ~np.isnan(t.sum)
    mean = np.where(constant, t.low, t.center + gap / t.scale)
    spread = np.where(constant, 0, np.sqrt(np.maximum(squares, 0)) / t.scale)
    share = t.size / count
    spread = np.hypot(spread, mean * np.sqrt(share * (count - t.size)))
    sound = (spread * t.scale) ** 2 >= _CANCELLED * t.squares
    sound &= (t.squares > _SAFE**-2) & (t.squares < _SAFE**2)
    return mean * share, spread, ~(sound | constant | (t.size == 0))


def _measured(
    read: _Reader, count: int, center: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the means and the spreads, from one pass if `center` is near the means.

    A column that lies far from it, or whose squares leave the range, is read again in
    units of its own width, about the best mean that is known so far.
    """
    with np.errstate(all="ignore"):
        t = read(center, np.ones(len(center)))
        mean, spread, doubtful = _summary(t, count)
        if doubtful.any():
            largest = np.maximum(t.high / 2 - t.low / 2, np.finfo(float).tiny)
            scale, near = 1 / largest, t.center + t.sum / t.size
            center = np.where(np.isfinite(near), near, t.low / 2 + t.high / 2)
            doubtful &= np.isfinite(center)
        for _ in range(2):
            if not doubtful.any():
                break
            t = read(center, scale)
            new_mean, new_spread, still = _summary(t, count)
            mean[doubtful], spread[doubtful] = new_mean[doubtful], new_spread[doubtful]
            center = t.center + t.sum / t.size / t.scale
            doubtful &= still & np.isfinite(center)
    return mean, spread


def _of_reals(A: Block, part: Callable[..., np.ndarray]) -> tuple[np.ndarray, ...]:
    """Measure the real or the imaginary `part` of a block."""
    m, n = A.shape
    if is_dense(A):
        return _measured(partial(_read_dense, part(A)), m, part(A[0]).astype(float))
    a = compressed(A)._replace(data=part(A.data))
    return _measured(partial(_read_sparse, a, by_columns(A)), m, np.zeros(n))


@dataclasses.dataclass(frozen=True)
class Moments:
    """Of `count` rows, in double precision.

    `spread` is the norm of each column about its `mean`, and exactly 0 for a constant
    one. Unlike a sum of squares, it stays in range whatever the units are. A column
    that holds NaN or infinity has a `spread` that is not finite.
    """

    count: int
    mean: np.ndarray
    spread: np.ndarray

    @classmethod
    def of(cls, A: Block) -> "Moments":
        """Read a block that has rows."""
        mean, spread = _of_reals(A, np.real)
        if A.dtype.kind == "c":
            other_mean, other_spread = _of_reals(A, np.imag)
            mean, spread = mean.astype(complex), np.hypot(spread, other_spread)
            mean.imag = other_mean
        return cls(A.shape[0], mean, spread)

    def __add__(self, other: "Moments") -> "Moments":
        """Combine as Chan, Golub and LeVeque do: the means' gap is one more row."""
        count, gap = self.count + other.count, other.mean - self.mean
        row = abs(gap) * math.sqrt(self.count * other.count / count)
        spread = np.hypot(np.hypot(self.spread, other.spread), row)
        return Moments(count, self.mean + gap * (other.count / count), spread)

    @property
    def divisors(self) -> np.ndarray:
        """The standard deviations (ddof=1), but 1 for constant columns."""
        deviations = self.spread / math.sqrt(max(self.count - 1, 1))
        return np.where(self.spread == 0, 1.0, deviations)

    @cached_property
    def far_from_origin(self) -> bool:
        """Whether some mean would cancel digits if it were taken from products."""
        return bool((self.norms() > _NEAR * self.spread).any())

    def norms(self, center: bool = False, scale: bool = False) -> np.ndarray:
        """Return the norm of each column, after it is centred or scaled or both."""
        offset = 0 if center else abs(self.mean) * math.sqrt(self.count)
        return np.hypot(self.spread, offset) / (self.divisors if scale else 1)
