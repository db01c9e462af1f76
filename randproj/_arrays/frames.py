"""DataFrames: their columns and names on the way in, and a new one on the way out."""

import importlib
from typing import Any

import numpy as np
import scipy.sparse

FRAME_LIBRARIES = ("pandas", "polars")

_MOST_NAMES_LISTED = 5


def read_frame(X: Any, name: str) -> Any:
    """Claim a pandas DataFrame whose columns are all sparse, with zeros left out."""
    sparse = (
        hasattr(type(X), "sparse")
        and X.ndim == 2
        and X.size > 0
        and hasattr(X, "sparse")
        and all(t.kind in "biufc" and t.fill_value in {0} for t in X.dtypes)
    )
    return X.sparse.to_coo() if sparse else None


def feature_names(X: object) -> np.ndarray | None:
    """Return the column names of a DataFrame as an object array, if they are text."""
    columns = getattr(X, "columns", None)
    if columns is None:
        return None
    names = np.fromiter(columns, object)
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


def as_frame(library: str, Y: Any, columns: np.ndarray, X: object) -> Any:
    """Return `Y` as a DataFrame. One of pandas is a view, with the index of `X`."""
    if scipy.sparse.issparse(Y):
        raise ValueError(
            f"{library.capitalize()} output does not support sparse data. "
            'Ask for dense output, or call set_output(transform="default").'
        )
    try:
        module = importlib.import_module(library)
    except ImportError as error:
        message = f"{library} output needs {library}: run `pip install {library}`."
        raise ImportError(message) from error
    if library == "polars":
        return module.DataFrame(Y, schema=columns.tolist(), orient="row")
    index = X.index if isinstance(X, module.DataFrame) else None
    return module.DataFrame(Y, index=index, columns=columns, copy=False)
