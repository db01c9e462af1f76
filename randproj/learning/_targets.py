"""What comes with the rows: labels, real targets and sample weights."""

import numbers
import warnings
from typing import Any

import numpy as np

from randproj._arrays import as_array, check_finite
from randproj._arrays.labels import as_exact_array, exact_integers, is_rounded
from randproj._base.warnings import Namesake

_BLOCK = 1 << 14  # labels that are sorted at once


class DataConversionWarning(Namesake, UserWarning):
    """Labels came as a column, and were read as a vector."""

    _sklearn_module = "sklearn.exceptions"


def check_targets(y: np.ndarray, n: int) -> None:
    """Refuse all but a vector or a matrix with `n` rows."""
    if y.ndim not in (1, 2) or len(y) != n or 0 in y.shape[1:]:
        raise ValueError(
            f"y must have a target for each of the {n} rows of X, got shape {y.shape}."
        )


def require_targets(y: object) -> None:
    """Refuse a missing `y`."""
    if y is None:  # scikit-learn's checks match these words
        raise ValueError("This requires y to be passed, but the target y is None.")


def as_real_targets(y: Any, n: int) -> np.ndarray:
    """Return a finite vector or matrix with `n` rows."""
    require_targets(y)
    y = as_array(as_exact_array(y, "y", rows=n), "y")
    check_targets(y, n)
    check_finite(y, "y")
    return y


def as_labels(y: Any, n: int) -> np.ndarray:
    """Return a vector of `n` labels, or a matrix of 0 and 1 with a column for each."""
    require_targets(y)
    y = as_exact_array(y, "y", rows=n)
    check_targets(y, n)
    if y.shape[1:] == (1,):
        message = "A column-vector y was passed when a 1d array was expected."
        warnings.warn(DataConversionWarning(f"{message} Use y.ravel()."), stacklevel=4)
        return y[:, 0]
    if y.ndim == 2 and not set(distinct_labels(y, "y").tolist()) <= {0, 1}:
        raise ValueError("A matrix y must hold only 0 and 1, in a column per label.")
    return y


def as_label_vector(y: Any, n: int) -> np.ndarray:
    """Return a vector of `n` labels."""
    if (labels := as_labels(y, n)).ndim == 2:
        raise ValueError(f"y must have one label for each row, got {labels.shape[1]}.")
    return labels


def distinct_labels(labels: np.ndarray, name: str) -> np.ndarray:
    """Return the labels that occur, sorted."""
    found = labels[:0].ravel()
    try:
        for start in range(0, len(labels), _BLOCK):
            found = np.union1d(found, labels[start : start + _BLOCK])
        missing = any(label is None or label != label for label in found)
    except (TypeError, ValueError, ArithmeticError) as error:
        raise TypeError(
            f"{name} must hold labels of one type, with none missing: {error}."
        ) from None
    if missing:
        raise ValueError(f"{name} contains NaN or None. Drop those rows first.")
    for label in found:
        if isinstance(label, float | complex | np.inexact) and not (
            np.isreal(label) and float(label.real).is_integer()
        ):
            raise ValueError(
                f"Unknown label type: {name} holds the continuous value {label}. "
                "Use a regressor, or whole numbers as labels."
            )
    return found


def joined_classes(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Return the union of two sets of labels, in a type that holds each exactly."""
    if len(a) and len(b) and _family(a[0]) != _family(b[0]):
        raise TypeError(
            f"Labels must be of one type, got both {a[0]!r} and {b[0]!r}. Convert them."
        )
    if not len(b):
        return a
    union, kinds = np.union1d(a, b), {a.dtype.kind, b.dtype.kind}
    # NumPy joins int64 with uint64, or with floats, as floats.
    widened = union.dtype.kind == "f" and kinds & {"i", "u"}
    if widened and ("f" not in kinds or is_rounded(union)):
        return exact_integers(sorted({*map(int, a), *map(int, b)}))
    return union


def _family(label: object) -> type:
    if isinstance(label, numbers.Number | np.bool_):
        return numbers.Number
    return next(kind for kind in (str, bytes, object) if isinstance(label, kind))


def as_weights(sample_weight: Any, n: int) -> np.ndarray:
    """Return `n` weights, none negative. Equal ones take no memory."""
    weights = as_array(1.0 if sample_weight is None else sample_weight, "sample_weight")
    if weights.shape not in ((), (n,)):
        raise ValueError(
            f"sample_weight must have shape ({n},), as X has {n} rows; "
            f"got {weights.shape}."
        )
    check_finite(weights.reshape(-1), "sample_weight", headroom=n + 1)
    if (least := weights.min(initial=0)) < 0:
        raise ValueError(f"sample_weight must not be negative, got {least}.")
    return np.broadcast_to(weights, n)


def require_some_weight(weights: np.ndarray) -> None:
    """Refuse weights that leave no row."""
    if not weights.any():
        raise ValueError("sample_weight is zero for all rows. Give some a weight.")
