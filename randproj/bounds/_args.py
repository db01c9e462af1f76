"""What the formulas share: the domain of each argument, and the form of a result."""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple, ParamSpec

import numpy as np
from numpy.typing import ArrayLike

from randproj._arrays import as_array

P = ParamSpec("P")

MAX_DIM = 2**53  # float64 counts no further


class _Domain(NamedTuple):
    ends: str  # "[" and "]" include an end, "(" and ")" leave it out
    low: float
    high: float
    whole: bool = False

    def holds(self, x: np.ndarray) -> np.ndarray:
        above = x >= self.low if self.ends[0] == "[" else x > self.low
        below = x <= self.high if self.ends[1] == "]" else x < self.high
        return above & below & (x == np.floor(x) if self.whole else True)

    def __str__(self) -> str:
        interval = f"{self.ends[0]}{self.low:.16g}, {self.high:.16g}{self.ends[1]}"
        return f"a whole number in {interval}" if self.whole else f"in {interval}"


_SIZE = _Domain("[]", 1, MAX_DIM, whole=True)
_POSITIVE = _Domain("()", 0, math.inf)
_NONNEGATIVE = _Domain("[)", 0, math.inf)

# A name has one domain in every formula; a theorem narrows it with `require`.
_DOMAINS = {
    "angle": _Domain("[]", 0, math.pi),
    "constant": _POSITIVE,
    "cosine": _Domain("[]", -1, 1),
    "cosines": _Domain("[]", -1, 1),
    "delta": _Domain("()", 0, 1),
    "density": _Domain("(]", 0, 0.5),
    "diameter": _POSITIVE,
    "distance": _NONNEGATIVE,
    "eps": _Domain("()", 0, 1),
    "fraction": _Domain("[]", 0, 1),
    "frequency_rms": _POSITIVE,
    "lipschitz": _POSITIVE,
    "loss_at_zero": _NONNEGATIVE,
    "margin": _Domain("()", -2, 2),
    "mean": _POSITIVE,
    "min_norm": _Domain("()", 0, 1),
    "n_components": _SIZE,
    "n_features": _SIZE,
    "n_samples": _Domain("[)", 1, math.inf, whole=True),
    "nnz": _Domain("[]", 1, 2**32, whole=True),
    "norm_x": _NONNEGATIVE,
    "norm_y": _NONNEGATIVE,
    "norms": _POSITIVE,
    "order": _Domain("[)", 1, math.inf),
    "ratio": _POSITIVE,
    "s": _SIZE,
    "sparsity": _SIZE,
    "std": _NONNEGATIVE,
    "weight_bound": _POSITIVE,
    "width": _NONNEGATIVE,
}


def require(holds: np.ndarray, name: str, values: np.ndarray, what: object) -> None:
    """Refuse the first of `values` for which a condition does not hold."""
    if not holds.all():
        first = repr(float(values[~holds][0])).removesuffix(".0")
        raise ValueError(f"{name} must be {what}, got {first}.")


def _check(value: ArrayLike, name: str) -> np.ndarray:
    x = as_array(value, name)
    if x.dtype.kind == "b":
        raise TypeError(f"{name} must hold numbers, got dtype bool.")
    x = x.astype(np.float64, copy=False)
    require(_DOMAINS[name].holds(x), name, x, _DOMAINS[name])
    return x


def checked(**arguments: ArrayLike) -> tuple[np.ndarray, ...]:
    """Return the arguments as float64 arrays of one shape, each within its domain."""
    arrays = {name: _check(value, name) for name, value in arguments.items()}
    try:
        return tuple(np.broadcast_arrays(*arrays.values()))
    except ValueError:
        shapes = ", ".join(f"{name} {x.shape}" for name, x in arrays.items())
        raise ValueError(f"The shapes must broadcast, got {shapes}.") from None


def as_dimension(least: np.ndarray, eps: np.ndarray) -> np.ndarray:
    """Round a lower limit on the dimension up to a positive integer."""
    require(least <= MAX_DIM, "eps", eps, "large enough for 2**53 dimensions")
    return np.maximum(np.ceil(least), 1).astype(np.int64)


def as_probability(log_bound: np.ndarray) -> np.ndarray:
    """Turn the logarithm of a bound into a probability: 1 where it says nothing."""
    return np.exp(np.minimum(log_bound, 0))


def formula(function: Callable[P, np.ndarray]) -> Callable[P, Any]:
    """Let `function` reach 0 and infinity quietly, and return scalars as Python's."""

    @functools.wraps(function)
    def evaluate(*args: P.args, **kwargs: P.kwargs) -> Any:
        with np.errstate(over="ignore", under="ignore", divide="ignore"):
            result = function(*args, **kwargs)
        return result if result.ndim else result.item()

    return evaluate
