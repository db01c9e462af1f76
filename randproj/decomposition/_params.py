"""scikit-learn's parameters: what each may be, and what they ask of our solver."""

import math
from collections.abc import Callable
from numbers import Integral, Real
from typing import Any

import numpy as np

from randproj._arrays import Matrix, working_dtype
from randproj.random_projection._params import ESTIMATOR_RULES

Rule = tuple[str, Callable[[Any], bool]]

_RTOL = 1e-4
_USUAL_ITERATIONS = 7  # the most that scikit-learn makes unless it is told to
_SMALL = 1 << 17  # entries of a matrix for which every digit costs next to nothing
_TALL = 10  # rows for each column


def _one_of(*choices: str) -> Rule:
    wanted = " or ".join(map(repr, choices))
    return wanted, lambda x: isinstance(x, str) and x in choices


def _at_least(low: int, kind: type = Integral) -> Rule:
    def accepts(x: Any) -> bool:
        number: Any = x
        return isinstance(x, kind) and type(x) is not bool and low <= number < math.inf

    noun = "an int" if kind is Integral else "a float"
    return f"{noun} in the range [{low}, inf)", accepts


def _either(*rules: Rule) -> Rule:
    wanted = " or ".join(words for words, _ in rules)
    return wanted, lambda x: any(accepts(x) for _, accepts in rules)


def is_fraction(x: Any) -> bool:
    """Say whether `n_components` asks for a share of the variance."""
    return isinstance(x, Real) and 0 < float(x) < 1


_FLAG: Rule = "True or False", lambda x: isinstance(x, bool | np.bool_)
_SHARED_RULES = {
    "n_oversamples": _at_least(1),
    "power_iteration_normalizer": _one_of("auto", "QR", "LU", "none"),
    "random_state": ESTIMATOR_RULES["random_state"],
    "tol": _at_least(0, Real),
}
PCA_RULES = _SHARED_RULES | {
    "n_components": _either(
        _at_least(0),
        ("a float in the range (0, 1)", is_fraction),
        _one_of("mle"),
        ("None", lambda x: x is None),
    ),
    "copy": _FLAG,
    "whiten": _FLAG,
    "scale": _FLAG,
    "svd_solver": _one_of("auto", "full", "covariance_eigh", "arpack", "randomized"),
    "iterated_power": _either(_at_least(0), _one_of("auto")),
}
TRUNCATED_SVD_RULES = _SHARED_RULES | {
    "n_components": _at_least(1),
    "algorithm": _one_of("arpack", "randomized"),
    "n_iter": _at_least(0),
}


def tolerance(
    solver: str, rows: Matrix, tol: float, n_iter: int | str, oversample: int
) -> float:
    """Return the `rtol` that stands for one of scikit-learn's solvers and its settings.

    The hints only ever tighten it. The error of a power iteration falls geometrically,
    so twice the usual iterations ask for twice the digits; and a block as wide as the
    matrix makes scikit-learn's answer exact.
    """
    if solver == "arpack":
        return float(min(tol, 0.1))
    if solver == "covariance_eigh":
        return 0.0
    m, n = rows.shape
    if solver == "auto" and m * n <= _SMALL and m >= _TALL * n > _TALL * oversample:
        # Here scikit-learn takes the Gram matrix, unchecked. So many digits can usually
        # be vouched for by that matrix alone, with no second pass.
        return float(np.finfo(working_dtype(rows.dtype)).eps) ** (2 / 3)
    if m * n <= _SMALL or oversample >= min(m, n):
        return 0.0
    effort = 1 if isinstance(n_iter, str) else min(n_iter, 99) / _USUAL_ITERATIONS
    return float(_RTOL ** max(effort, 1)) if effort < 4 else 0.0
