"""Brings rows in any units to the size that random features resolve."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy.sparse

from randproj._arrays import (
    Block,
    Matrix,
    canonical,
    column_ranges,
    is_dense,
    mean_width,
    row_blocks,
    working_dtype,
)

_BLOCK = 1 << 18  # values in a block of rows


class Scaling(NamedTuple):
    """The map ``(x - shift) / unit``, with a shift and a unit for each column."""

    shift: np.ndarray
    unit: np.ndarray

    def apply(self, X: Block) -> Block:
        """Return a few rows, scaled, in their working type. CSR stays CSR."""
        try:
            with np.errstate(over="raise"):
                return self._in_float64(X).astype(working_dtype(X.dtype), copy=False)
        except FloatingPointError:
            raise ValueError(
                "The values of X are too large for the scale that was fitted. Call fit."
            ) from None

    def _in_float64(self, X: Block) -> Block:
        if is_dense(X):
            scaled = np.subtract(X, self.shift, dtype=float, order="C")
            scaled /= self.unit
            return scaled
        ones = scipy.sparse.csr_array(np.ones((X.shape[0], 1)))
        shifts = ones @ scipy.sparse.csr_array(self.shift[np.newaxis])
        scaled = scipy.sparse.csr_array(canonical(X)) - shifts
        scaled.data /= self.unit[scaled.indices]
        return scaled


def fit_scaling(X: Matrix, weights: np.ndarray) -> Scaling:
    """Give all columns one range, and the rows a mean square of 1 about their mean.

    Ranges, unlike standard deviations, do not blow up columns that are rarely set. A
    column is shifted only as far as it takes to reach zero, so sparse rows stay sparse.
    """
    d = X.shape[1]
    low, high = np.full(d, np.inf), np.full(d, -np.inf)
    for _, block in weighted_blocks(X, weights):
        least, largest = column_ranges(block)
        low, high = np.minimum(low, least), np.maximum(high, largest)
    rough = by_ranges(low, high)
    return with_unit_spread(rough, moments(X, weights, weights.sum(dtype=float), rough))


def by_ranges(low: np.ndarray, high: np.ndarray) -> Scaling:
    """Return the scaling that gives each column a range of 1 which reaches zero."""
    with np.errstate(over="ignore"):
        return Scaling(np.clip(0.0, low, high), np.where(high > low, high - low, 1.0))


def moments(X: Matrix, weights: np.ndarray, total: float, rough: Scaling) -> np.ndarray:
    """Return what these rows add to the scaled mean, and last to the mean square."""
    sums = np.zeros(X.shape[1] + 1)
    for rows, block in weighted_blocks(X, weights):
        block = rough.apply(block).astype(float, copy=False)
        share = weights[rows] / total
        sums[:-1] += share @ block
        sums[-1] += (share @ (block * block)).sum()
    return sums


def with_unit_spread(rough: Scaling, sums: np.ndarray) -> Scaling:
    """Return `rough`, divided by the spread that the `moments` of all rows show."""
    # The difference loses few digits, as the range of every column includes zero.
    spread = math.sqrt(max(sums[-1] - sums[:-1] @ sums[:-1], 0.0))
    with np.errstate(over="ignore"):
        unit = rough.unit * (spread or 1.0)
    if not np.isfinite(unit).all():
        raise ValueError("The values of X are too large. Scale them down.")
    return Scaling(rough.shift, unit.clip(min=np.finfo(float).smallest_subnormal))


def weighted_blocks(
    X: Matrix, weights: np.ndarray, height: int = 0
) -> Iterator[tuple[slice | np.ndarray, Block]]:
    """Yield the rows that have a weight, by blocks: where they are, and the rows."""
    height = height or max(_BLOCK, X.shape[1]) // mean_width(X)
    for rows, block in row_blocks(X, height):
        if (counted := weights[rows] > 0).all():
            yield rows, block
        elif counted.any():
            yield rows.start + np.flatnonzero(counted), block[counted]
