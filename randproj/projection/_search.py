"""The smallest dimension that given rows need."""

from collections.abc import Mapping
from typing import Any

from randproj import bounds
from randproj._arrays import as_matrix
from randproj._base.params import check_real
from randproj._base.seeds import RandomStateLike, resolve_seed
from randproj.operators._operator import METHODS
from randproj.projection._estimator import RandomProjection
from randproj.projection._fastest import FASTEST, fastest_with_promise, given_params
from randproj.projection._sizing import promised_params
from randproj.projection._verify import DistortionError, first_that_keeps

_DRAWS = 3  # for each size
_DELTA = 0.01  # sizes the method's parameters and the first guess
_BEYOND = 16  # the search gives up at this many times the first guess


def smallest_dimension(
    X: Any,
    eps: float,
    *,
    method: str = "sparse_sign",
    method_params: Mapping[str, Any] | None = None,
    random_state: RandomStateLike = None,
) -> RandomProjection:
    """Find the fewest dimensions that keep all distances between the rows of `X`.

    A bisection tries three operators of each size and checks all pairs, so it takes
    time quadratic in the number of rows. The result is certain for these rows, and
    promises nothing for others. A luckier seed might do with a little less.

    Parameters
    ----------
    X : array-like or sparse matrix of shape (n_samples, n_features)
        Real and finite.
    eps : float
        Squared distances must stay within a factor ``1 +- eps``; between 0 and 1.
    method : str, default="sparse_sign"
        As in `RandomProjection`. For ``"fastest"``, the result has the chosen kind.
    method_params : dict, optional
        As in `RandomProjection`. Those left out are as ``"auto"`` would set them.
    random_state : int, SeedSequence, Generator or RandomState, optional
        The source of the seeds.

    Returns
    -------
    RandomProjection
        Fitted, with the size in ``n_components_`` and the report in ``distortion_``.
        Its parameters give the same operator again.

    Raises
    ------
    DistortionError
        If nothing works up to `n_features`, or to 16 times `bounds.min_dim`.

    Examples
    --------
    Points on a line have one direction to keep:

    >>> import numpy as np, randproj as rp
    >>> X = np.outer(np.arange(100), np.ones(500))
    >>> projection = rp.smallest_dimension(X, 0.2, random_state=0)
    >>> projection.n_components_ < 50 and projection.distortion_.worst <= 0.2
    True
    """
    given, eps = given_params(method, method_params), check_real(eps, "eps", 0, 1)
    rows = as_matrix(X, min_rows=1)
    n, d = rows.shape
    if method == FASTEST:
        method = fastest_with_promise(rows, eps, _DELTA, verify=True)
    params = promised_params(method, given, n, d, eps, _DELTA, verify=True)
    seed, kind = resolve_seed(random_state), METHODS[method]

    def works(k: int) -> bool:
        first = kind(k, d, random_state=seed, **params)
        return first_that_keeps(first, rows, eps, _DRAWS) is not None

    low, high = 0, min(d, int(bounds.min_dim(n, eps, _DELTA)))
    limit = min(d, _BEYOND * high)
    while not works(high):
        if high == limit:
            raise DistortionError(
                f"method={method!r} did not keep eps={eps:g} on X with up to {high} "
                "components. Raise eps, or try method='orthogonal', which is exact "
                "with as many components as features."
            )
        low, high = high, min(2 * high, limit)
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (low, middle) if works(middle) else (middle, high)
    return RandomProjection(
        high,
        method=method,
        method_params=params,
        eps=eps,
        verify=True,
        random_state=seed,
    ).fit(X)
