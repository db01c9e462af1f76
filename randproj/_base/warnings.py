"""Warnings that several parts give, and their twins in scikit-learn."""

import functools
import importlib
import sys
import warnings
from typing import Any, ClassVar, Self

from randproj._base.naming import public


class Namesake:
    """Makes an error or a warning an instance of scikit-learn's of the same name too.

    A subclass says in `_sklearn_module` where that is. It is looked up when the first
    instance is made, because importing scikit-learn takes about a second.
    """

    _sklearn_module: ClassVar[str]

    def __new__(cls, *args: object) -> Self:
        kind: Any = cls
        if "_sklearn_module" in vars(cls):
            kind = _joined(kind)
        return super().__new__(kind, *args)


@functools.cache
def _joined(ours: Any) -> type:
    try:
        theirs = getattr(importlib.import_module(ours._sklearn_module), ours.__name__)
    except (ImportError, AttributeError):
        return ours

    def reduce(error: Exception) -> tuple[object, ...]:
        return ours, error.args, vars(error)

    members = {"__module__": ours.__module__, "__reduce__": reduce}
    return type(ours.__name__, (ours, theirs), members)


@public("randproj")
class ConvergenceWarning(Namesake, UserWarning):
    """An iteration stopped short of its accuracy. The message says what it reached.

    Where scikit-learn is installed, it is also a
    ``sklearn.exceptions.ConvergenceWarning``.

    Examples
    --------
    >>> import warnings
    >>> import randproj as rp
    >>> with warnings.catch_warnings():  # to raise it as an error
    ...     warnings.simplefilter("error", rp.ConvergenceWarning)
    ...     rp.randomized_svd([[3, 0], [0, 4]], 1)[1]
    array([4.])
    """

    _sklearn_module = "sklearn.exceptions"


def warn_unconverged(message: str) -> None:
    """Give a `ConvergenceWarning` that points at the user's call."""
    warn_caller(ConvergenceWarning(message))


def warn_caller(warning: Warning) -> None:
    """Give a warning that points at the user's call, however deep this one is."""
    frame: Any = sys._getframe()
    level, ours = 1, ("randproj.", "contextlib")
    while frame.f_back and frame.f_globals.get("__name__", "").startswith(ours):
        frame, level = frame.f_back, level + 1
    warnings.warn(warning, stacklevel=level)
