"""The kind of operator that ``method="fastest"`` stands for.

The choice decides what a seed gives, so no release may change it.
docs/reference/randomness.md states the rule.
"""

from collections.abc import Mapping
from typing import Any

from randproj._arrays import Matrix, is_dense
from randproj._base.params import check_choice
from randproj.operators._methods import checked_params
from randproj.operators._operator import METHODS
from randproj.projection._sizing import least_size, promised_params

FASTEST = "fastest"
# With no promise to keep, its 8 entries in a column take less time than a transform.
FASTEST_OF_ANY_SIZE = "sparse_sign"

# The unit of cost is the time that sparse signs take to add one dense value to a sum.
_SPARSE_VALUE = 6  # the same for a value of a sparse row
_COORDINATE = 20  # a transform, for each coordinate that it works on
_MOST_ROTATED = 2**16  # On longer rows "srht" is quicker, although it pads them.
_MOST_TRANSFORMED = 2**30


def given_params(method: str, params: object) -> dict[str, Any]:
    """Check a `method` that may be "fastest", and return its `params`."""
    if check_choice(method, "method", [*METHODS, FASTEST]) != FASTEST:
        return checked_params(method, params)
    if params is None or (isinstance(params, Mapping) and not params):
        return {}
    raise ValueError(
        f"method='fastest' takes no method_params, got {params!r}: they belong to one "
        "kind of operator. Leave them out, or name that kind as the method."
    )


def fastest_with_promise(X: Matrix, eps: float, delta: float, verify: bool) -> str:
    """Return the quickest kind for `X`, with the parameters that the promise needs."""
    n, d = X.shape
    if d > _MOST_TRANSFORMED:
        return "sparse_sign"
    transform, length = "rotation", d
    if d > _MOST_ROTATED:
        transform, length = "srht", 1 << (d - 1).bit_length()
    nnz = promised_params("sparse_sign", {}, n, d, eps, delta, verify)["nnz"]
    additions = nnz * int(X.size) * (1 if is_dense(X) else _SPARSE_VALUE)
    kinds = ["sparse_sign", transform]
    if additions > _COORDINATE * n * length:
        kinds.reverse()
    # Their sizes differ a little, so it may be that only the slower one reduces X.
    reducing = (m for m in kinds if least_size(m, {}, n, d, eps, delta, verify)[0] < d)
    return next(reducing, kinds[0])
