"""Distances between pairs of rows, and what a map did to them.

The matrices have one shape, and a float64 for each pair. Those called `a` and `b`
describe its two rows, and may be broadcast.
"""

import math

import numpy as np

from randproj._core._numpy.support import CACHED, pieces, quiet


@quiet
def pair_distances(
    a: np.ndarray,
    b: np.ndarray,
    dot: np.ndarray,
    squared: np.ndarray,
    doubtful: np.ndarray,
    share: float,
    skip: int,
) -> None:
    """Set ``squared = a + b - 2 dot`` and ``doubtful = squared < share (a + b)``.

    Row i holds no pair in its first ``skip + i`` columns, where both become zero.
    """
    for rows in pieces(len(dot), CACHED // max(dot.shape[1], 1)):
        total = a[rows] + b[rows]
        np.multiply(dot[rows], -2.0, out=squared[rows])
        squared[rows] += total
        total *= share
        np.less(squared[rows], total, out=doubtful[rows])
    for i in range(max(1 - skip, 0), len(dot)):
        squared[i, : skip + i] = doubtful[i, : skip + i] = 0


def _moments(x: np.ndarray, *, centred: bool) -> tuple[float, ...]:
    low, peak = x.min(initial=math.inf), x.max(initial=0.0)
    if peak in (0, math.inf):
        return x.size, peak, peak, low, peak
    # This power of two keeps the squares in range.
    scale = 2.0 ** (-600 if peak > 1e100 else 600 if peak < 1e-100 else 0)
    x = x if scale == 1 else x * scale
    mean = x.mean() if centred else 0.0
    x = x - mean if centred else x
    std = math.sqrt(np.einsum("i,i", x, x) / x.size)
    return x.size, mean / scale, std / scale, low, peak


def _kept(x: np.ndarray, mask: np.ndarray) -> np.ndarray:
    return x.ravel() if mask.all() else x[mask]


@quiet
def pair_changes(
    a: np.ndarray,
    b: np.ndarray,
    dot: np.ndarray,
    squared: np.ndarray,
    image_dot: np.ndarray,
    image_squared: np.ndarray,
    ratios: np.ndarray,
    out: np.ndarray,
) -> None:
    """Compare the pairs whose `squared` is positive with their images.

    The vector `ratios` starts with their ``image_squared / squared``, row by row. It
    may share the memory of `image_squared`, if it starts no later.

    ``out[0]`` gets the count, mean, deviation, least and greatest of those. ``out[1]``
    gets the same of ``|image_dot - dot| a b`` where ``a b`` is positive, except that
    the mean counts as 0. No number may be negative but the dot products.
    """
    measured, weights = squared > 0, a * b
    found = _kept(image_squared / squared, measured)
    errors = _kept(abs(image_dot - dot) * weights, measured & (weights > 0))
    ratios[: len(found)] = found
    out[...] = _moments(found, centred=True), _moments(errors, centred=False)
