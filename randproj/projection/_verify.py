"""Redrawing an operator until it keeps the distances of given rows."""

import numpy as np

from randproj._arrays import Matrix, working_dtype
from randproj._base.naming import public
from randproj._runtime.blas import before_the_pool
from randproj.operators import Operator
from randproj.operators._random import later_seeds
from randproj.projection._distortion import worst_distortion

DRAWS = 10


@public("randproj")
class DistortionError(ValueError):
    """No operator that was tried kept all distances within ``1 +- eps``.

    Examples
    --------
    >>> import numpy as np, randproj as rp
    >>> try:
    ...     rp.RandomProjection(2, verify=True, random_state=0).fit(np.eye(50))
    ... except rp.DistortionError:
    ...     print("two dimensions are too few")
    two dimensions are too few
    """


def first_that_keeps(
    first: Operator, X: Matrix, eps: float, draws: int = DRAWS
) -> tuple[Operator, np.ndarray] | None:
    """Try `first`, then others of its kind. Return one that keeps `eps`, with its Y."""
    for seed in [first.seed, *later_seeds(first.seed, draws - 1)]:
        operator = first._redrawn(seed)
        operator._prepare_for(X, working_dtype(X.dtype))
        with before_the_pool(0.025 * X.size * first.shape[0]):
            Y = operator._map(X, finite=True)
        if worst_distortion(X, Y, stop_above=eps) <= eps:
            return operator, Y
    return None
