"""The names of a frame's columns, and their comparison with earlier ones."""

import numpy as np

from randproj._arrays.frames.libraries import library_of
from randproj._base.warnings import warn_caller

_MOST_NAMES_LISTED = 5


def _labels(X: object, width: int) -> np.ndarray | None:
    """Return a label for each of `width` columns. A column of vectors has none."""
    if type(X) is np.ndarray:
        return None
    library = library_of(X)
    labels = library.labels(X) if library else getattr(X, "columns", None)
    found = None if labels is None else np.fromiter(labels, object)
    return found if found is not None and len(found) == width else None


def feature_names(X: object, width: int) -> np.ndarray | None:
    """Return the column names of a frame as an object array, if they are text."""
    if (names := _labels(X, width)) is None:
        return None
    kinds = set(map(type, names))
    is_text = {issubclass(kind, str) for kind in kinds}
    if len(is_text) > 1:
        raise TypeError(
            "X must have only strings as column names, or none; got names of types "
            f"{', '.join(sorted(kind.__name__ for kind in kinds))}. "
            "Convert them, as in X.columns = X.columns.astype(str)."
        )
    return names if True in is_text else None


def _listed(heading: str, names: set[str]) -> list[str]:
    shown = sorted(names)
    if len(shown) > _MOST_NAMES_LISTED:
        shown[_MOST_NAMES_LISTED:] = ["..."]
    return [heading, *(f"- {name}" for name in shown)] if names else []


def check_same_names(names: np.ndarray, fitted: np.ndarray) -> None:
    """Refuse names other than the fitted ones, in the words scikit-learn tests for."""
    if np.array_equal(names, fitted):
        return
    now, then = set(names), set(fitted)
    faults = [
        *_listed("Feature names unseen at fit time:", now - then),
        *_listed("Feature names seen at fit time, yet now missing:", then - now),
    ] or ["Feature names must be in the same order as they were in fit."]
    lines = [
        "The feature names should match those that were passed during fit.",
        *faults,
        "Select the columns of X that feature_names_in_ lists.",
    ]
    raise ValueError("\n".join(lines))


def index_names(
    X: object, width: int, known: np.ndarray | None, name: str
) -> np.ndarray | None:
    """Compare the names of `X` with those an index has, and return those to keep."""
    labels = _labels(X, width)
    if labels is None or not any(isinstance(label, str) for label in labels):
        return known
    names = np.array([str(label) for label in labels], object)
    if known is None or np.array_equal(names, known):
        return names
    at = int(np.argmax(names != known))
    fault = f"column {at} is {names[at]!r}, and was {known[at]!r}"
    if sorted(names) == sorted(known):
        raise ValueError(
            f"{name} has the column names of the index in another order: {fault}. "
            "Select its columns in the order in which they were added."
        )
    message = (
        f"{name} has other column names than the index: {fault}. Columns are matched "
        "by position; rename them, or pass an array."
    )
    warn_caller(UserWarning(message))
    return known
