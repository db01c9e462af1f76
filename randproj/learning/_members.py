"""The classifiers that an ensemble trains on projected rows.

Each is a pair of functions. `fit` takes rows, their classes (which are all of 0, 1, 2,
... up to the largest) and a seed. It returns a model, which for the built-in rules is a
tuple of arrays, so that an ensemble of them holds only plain values.
"""

import copy
from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import scipy.sparse

from randproj._runtime.threads import for_ranges

_Arrays: TypeAlias = tuple[np.ndarray, ...]

_LEAST_SHRINKAGE = 1e-10  # keeps a covariance far from singular in float64
_BLOCK = 1 << 21  # distances that are held at once


class Rule(NamedTuple):
    """``fit(Z, y, seed) -> model`` and ``predict(model, Z) -> y``."""

    fit: Callable[[np.ndarray, np.ndarray, int], Any]
    predict: Callable[[Any, np.ndarray], np.ndarray]


def _frame(Z: np.ndarray) -> np.ndarray:
    """Return a centre and then a unit, so that squares neither overflow nor cancel."""
    low, high = Z.min(axis=0).astype(float) / 2, Z.max(axis=0).astype(float) / 2
    return np.append(low + high, (high - low).max() or 1.0)


def _within(frame: np.ndarray, Z: np.ndarray) -> np.ndarray:
    Z = Z - frame[:-1]
    Z /= frame[-1]
    return Z


def _shrunk(covariance: np.ndarray, freedom: int) -> np.ndarray:
    """Pull a covariance toward a multiple of the identity, the more the fewer rows.

    The weight is that of Chen, Wiesel, Eldar and Hero's oracle approximating shrinkage.
    """
    k = len(covariance)
    variance = covariance.trace() / k
    if variance < 1e-100:  # each class is a point, and the nearest one wins
        return 1e-10 * np.eye(k)
    squares = np.sum((covariance / variance) ** 2)
    above, below = (1 - 2 / k) * squares + k * k, (freedom + 1 - 2 / k) * (squares - k)
    weight = max(above / below, _LEAST_SHRINKAGE) if below > above > 0 else 1.0
    return (1 - weight) * covariance + weight * variance * np.eye(k)


def _fit_discriminant(Z: np.ndarray, y: np.ndarray, seed: int) -> _Arrays:
    n, counts = len(y), np.bincount(y)
    Z = _within(frame := _frame(Z), Z)
    means = scipy.sparse.csc_array((1 / counts[y], y, np.arange(n + 1))) @ Z
    Z -= means[y]
    freedom = max(n - len(counts), 1)
    weights = np.linalg.solve(_shrunk(Z.T @ Z / freedom, freedom), means.T)
    return frame, weights, np.log(counts / n) - np.sum(means.T * weights, axis=0) / 2


def _predict_linear(model: _Arrays, Z: np.ndarray) -> np.ndarray:
    """Return the number of the largest affine score, for each row."""
    frame, weights, offsets = model[:3]
    best = np.empty(len(Z), np.intp)

    def choose(start: int, stop: int) -> None:
        scores = _within(frame, Z[start:stop]) @ weights
        scores += offsets
        best[start:stop] = scores.argmax(axis=1)

    rows = max(32, _BLOCK // sum(weights.shape))
    for_ranges(choose, len(Z), 0.1 * weights.size, grain=rows, most=rows, threads=1)
    return best


def _fit_neighbor(Z: np.ndarray, y: np.ndarray, seed: int) -> _Arrays:
    """Keep each row p as the score ``z.p - |p|^2 / 2``, largest for the nearest."""
    Z = _within(frame := _frame(Z), Z)
    return frame, Z.T, -np.einsum("ij,ij->i", Z, Z) / 2, y


def _predict_neighbor(model: _Arrays, Z: np.ndarray) -> np.ndarray:
    return model[3][_predict_linear(model, Z)]


def seed_params(estimator: Any) -> dict[str, Any]:
    """Return the `random_state` of an estimator and of its parts, by parameter name."""
    params = estimator.get_params(deep=True) if hasattr(estimator, "get_params") else {}
    return {k: v for k, v in params.items() if k.split("__")[-1] == "random_state"}


def _seeded_clone(estimator: Any, seed: int) -> Any:
    """Return an unfitted copy, with every `random_state` in it taken from `seed`."""
    try:
        from sklearn.base import clone
    except ImportError:
        member = copy.deepcopy(estimator)
    else:
        member = clone(estimator, safe=False)
    if names := sorted(seed_params(member)):
        member.set_params(**{name: (seed + i) % 2**31 for i, name in enumerate(names)})
    return member


def rule(name: str, estimator: Any = None) -> Rule:
    """Return a built-in rule, or for ``"given"`` the one that trains `estimator`."""

    def fit_given(Z: np.ndarray, y: np.ndarray, seed: int) -> Any:
        member = _seeded_clone(estimator, seed)
        member.fit(Z, y)
        return member

    def predict_given(member: Any, Z: np.ndarray) -> np.ndarray:
        y = np.ravel(member.predict(Z))
        if y.dtype.kind not in "iu" and np.any(y % 1):
            raise TypeError(
                f"estimator must be a classifier, but {member!r} predicts fractions."
            )
        return y.astype(np.intp, copy=False)

    return {
        "discriminant": Rule(_fit_discriminant, _predict_linear),
        "neighbor": Rule(_fit_neighbor, _predict_neighbor),
        "given": Rule(fit_given, predict_given),
    }[name]
