"""When the SVD of a Dask array stops."""

import itertools
import math

import numpy as np

_SLACK = 2e-3  # share of the squared error that "auto" leaves to be gained
MOST_ITERATIONS = 12


def converged(history: list[np.ndarray], rank: int, extrapolate: bool = True) -> bool:
    """Say, from the singular values after each pass, whether little is left to gain.

    What a pass adds to the sum of the first `rank` squares, it takes off the squared
    error. Later gains are taken to fall half as fast as the last did. They are compared
    with the next `rank` squares, which are at most the squared error: a long flat tail
    then cannot hide leading vectors that are still poor.
    """
    unit = float(history[-1][0])
    if not unit or len(history) < 2:
        return not unit
    noise = 16 * np.finfo(history[-1].dtype).eps
    values = [s.astype(float) / unit for s in history[-3:]]
    allowed = _SLACK * max((s[rank : 2 * rank] ** 2).sum() for s in values)
    gains = []
    for old, new in itertools.pairwise(s[:rank] for s in values):
        gains.append(abs(np.where(abs(new - old) > noise, new - old, 0) @ (new + old)))
    if gains[-1] <= allowed / 16:
        return True
    if not extrapolate or gains[0] <= gains[-1]:
        return False
    ratio = math.sqrt(gains[-1] / gains[0])
    return gains[-1] * ratio <= allowed * (1 - ratio)
