"""The width of a kernel, given or taken from the data."""

import math

import numpy as np

from randproj._arrays import Matrix, canonical, is_dense, mean_width, row_blocks
from randproj._base.params import check_choice, check_real

_BLOCK = 1 << 16  # values


def _deviation(X: Matrix) -> float:
    """Return the standard deviation of all entries, at any scale and offset."""
    sizes, means, spreads = [], [], []
    for _, block in row_blocks(X, _BLOCK // mean_width(X)):
        stored = block if is_dense(block) else canonical(block).data
        values = stored.astype(float).ravel(order="K")
        sizes.append(math.prod(block.shape) - values.size)  # the implicit zeros
        means.append(0.0)
        spreads.append(0.0)
        if values.size:
            unit = max(values.max(), -values.min()) or 1.0
            values /= unit
            sizes.append(values.size)
            means.append(unit * values.mean())
            spreads.append(unit * values.std())
    shares = np.array(sizes, float) / math.prod(X.shape)
    halves = np.array(means)[shares > 0] / 2
    spreads, shares = np.array(spreads)[shares > 0].tolist(), shares[shares > 0]
    halves -= halves[0]
    between = 2 * np.sqrt(shares) * (halves - shares @ halves)
    return math.hypot(*between, *np.sqrt(shares) * spreads)


def checked_gamma(gamma: object, X: Matrix, kernel: str) -> float:
    """Return a positive number. ``"scale"`` takes it from `X`, which is finite.

    That is ``1 / (d var)``, or ``1 / (d std)`` for ``"laplacian"``, whose gamma meets a
    length and not its square. For constant data it is 1, as in scikit-learn.
    """
    if not isinstance(gamma, str):
        return check_real(gamma, "gamma")
    check_choice(gamma, "gamma, if no number,", ["scale"])
    if not (deviation := _deviation(X)):
        return 1.0
    scale = 1 / X.shape[1] / deviation / (1 if kernel == "laplacian" else deviation)
    if not 1e-300 < scale < 1e300:
        raise ValueError(
            f'gamma="scale" is out of range: X has standard deviation {deviation:g}. '
            "Scale X first."
        )
    return scale
