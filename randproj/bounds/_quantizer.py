"""The error of products that are estimated from the codes of a rotated row."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import betainccinv

from randproj.bounds._args import checked, formula, require

# The tangent of the angle between a long normal vector and its levels, at 1 to 8 bits
TANGENTS = np.array(
    [0.7556, 0.3649, 0.1893, 0.09884, 0.05130, 0.02670, 0.01398, 0.00733]
)


@formula
def quantizer_bits(
    n_features: ArrayLike, eps: ArrayLike, delta: ArrayLike = 0.01
) -> np.ndarray:
    """Return the bits that `randproj.RandomQuantizer` needs for an error in a product.

    With them, the estimate for one query q and one row x is within
    ``eps |q - c| |x - c|`` of the truth with probability ``1 - delta``, where c is the
    centre. For a squared distance, the error is twice that. To cover many pairs at
    once, divide `delta` by their number.

    The error is the tangent of the angle between the rotated row and its levels, times
    one coordinate of a uniformly random direction in ``n_features - 1`` dimensions. The
    law of that coordinate is used exactly, and the tangent is taken at its limit for
    long rows, so the probability is a close approximation and no theorem. Gao and Long,
    "RaBitQ: Quantizing High-Dimensional Vectors with a Theoretical Error Bound for
    Approximate Nearest Neighbor Search".

    Parameters
    ----------
    n_features : int or array_like
        The dimension of the rows.
    eps : float or array_like
        The error, in (0, 1). One that 8 bits cannot reach is refused.
    delta : float or array_like, default=0.01
        The probability of a larger error, in (0, 1).

    Returns
    -------
    int or ndarray

    Examples
    --------
    >>> from randproj import bounds
    >>> bounds.quantizer_bits(768, [0.1, 0.01, 0.001]).tolist()
    [1, 4, 8]
    """
    d, eps, delta = checked(n_features=n_features, eps=eps, delta=delta)
    square = betainccinv(0.5, np.maximum(d - 2, 1) / 2, delta)
    coordinate = np.select([d > 2, d == 2], [np.sqrt(square), 1.0], 0.0)
    short = (coordinate[..., np.newaxis] * TANGENTS > eps[..., np.newaxis]).sum(axis=-1)
    require(short < len(TANGENTS), "eps", eps, "large enough for 8 bits")
    return np.asarray(short + 1, np.int64)
