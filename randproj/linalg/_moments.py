"""The mean and the spread of each column."""

import dataclasses
import math

import numpy as np
import scipy.sparse

from randproj._arrays import (
    Block,
    canonical,
    is_dense,
    mean_width,
    row_blocks,
    to_dense,
)
from randproj.linalg._small import column_norms

_BLOCK = 1 << 18  # values that are converted at once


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
        if not is_dense(A):
            A = canonical(scipy.sparse.csr_array(A))
            m, n = A.shape
            columns, values = A.indices, A.data.astype(np.result_type(A.dtype, float))
            first = to_dense(A[:1])[0].astype(values.dtype)
            absent = m - np.bincount(columns, minlength=n)
            mean = np.zeros(n, values.dtype)
            np.add.at(mean, columns, (values - first[columns]) / m)
            mean += first * (1 - absent / m)
            values = abs(values - mean[columns])
            unit = float(values.max(initial=0)) or 1.0
            spread = unit * np.sqrt(np.bincount(columns, (values / unit) ** 2, n))
            return cls(m, mean, np.hypot(spread, abs(mean) * np.sqrt(absent)))
        total = None
        for _, block in row_blocks(A, _BLOCK // mean_width(A)):
            X = block.astype(np.result_type(block.dtype, float))
            mean = X[0] + ((X - X[0]) / len(X)).sum(axis=0)
            part = cls(len(X), mean, column_norms(abs(X - mean)))
            total = total + part if total else part
        assert total
        return total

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

    def norms(self, center: bool = False, scale: bool = False) -> np.ndarray:
        """Return the norm of each column, after it is centred or scaled or both."""
        offset = 0 if center else abs(self.mean) * math.sqrt(self.count)
        return np.hypot(self.spread, offset) / (self.divisors if scale else 1)
