"""Checks of parameters, in scikit-learn's words."""

import math
from collections.abc import Callable
from numbers import Integral, Real
from typing import Any, get_args

import numpy as np

from randproj._base.naming import public
from randproj._base.seeds import RandomStateLike
from randproj._base.warnings import Namesake


@public("randproj.random_projection")
class InvalidParameterError(Namesake, ValueError, TypeError):
    """A parameter has a wrong type or value. It is also caught as scikit-learn's."""

    _sklearn_module = "sklearn.utils._param_validation"


def _is_number(x: Any, kind: type = Real) -> bool:
    return isinstance(x, kind) and not isinstance(x, bool)


def _is_auto(x: Any) -> bool:
    return isinstance(x, str) and x == "auto"


def _is_array(x: Any) -> bool:
    return np.ndim(x) > 0 or (hasattr(x, "__array__") and not np.isscalar(x))


def _is_seed(x: Any) -> bool:
    if isinstance(x, Integral):
        return _is_number(x) and int(x) >= 0
    return isinstance(x, get_args(RandomStateLike))


_Rules = dict[str, tuple[str, Callable[[Any], bool]]]
_FLAG = "True or False", lambda x: isinstance(x, bool | np.bool_)
ESTIMATOR_RULES: _Rules = {
    "n_components": (
        "an int in the range [1, inf) or 'auto'",
        lambda x: _is_auto(x) or (_is_number(x, Integral) and x >= 1),
    ),
    "density": (
        "a float in the range (0.0, 1.0] or 'auto'",
        lambda x: _is_auto(x) or (_is_number(x) and 0 < x <= 1),
    ),
    "eps": (
        "a float in the range (0.0, inf)",
        lambda x: _is_number(x) and 0 < x < math.inf,
    ),
    "dense_output": _FLAG,
    "compute_inverse_components": _FLAG,
    "random_state": (
        "None, an int in the range [0, inf), a RandomState, Generator or SeedSequence",
        _is_seed,
    ),
}
BOUND_RULES: _Rules = {
    "n_samples": (
        "an array-like or a float in the range [1.0, inf)",
        lambda x: _is_array(x) or (_is_number(x) and 1 <= x < math.inf),
    ),
    "eps": (
        "an array-like or a float in the range (0.0, 1.0)",
        lambda x: _is_array(x) or (_is_number(x) and 0 < x < 1),
    ),
}


def check_params(owner: str, params: dict[str, Any], rules: _Rules) -> None:
    for name, (wanted, accepts) in rules.items():
        if name in params and not accepts(params[name]):
            raise InvalidParameterError(
                f"The {name!r} parameter of {owner} must be {wanted}. "
                f"Got {params[name]!r} instead."
            )
