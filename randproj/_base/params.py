"""Checks of scalar arguments. Each returns the value as a plain Python type."""

import math
import numbers
from collections.abc import Collection

import numpy as np

# The usual types come first, since asking an abstract class is slow.
_INTEGERS, _REALS = (int, np.integer), (float, int, numbers.Real)


def check_int(value: object, name: str, low: int = 1, high: int | None = None) -> int:
    """Accept an integer in ``[low, high]``. Neither ``True`` nor ``2.0`` is one."""
    if isinstance(value, bool) or not isinstance(value, _INTEGERS):
        raise TypeError(f"{name} must be an integer, got {value!r}.")
    number = int(value)
    if number < low:
        raise ValueError(f"{name} must be at least {low}, got {number}.")
    if high is not None and number > high:
        raise ValueError(f"{name} must be at most {high}, got {number}.")
    return number


def check_real(
    value: object,
    name: str,
    low: float = 0.0,
    high: float = math.inf,
    *,
    include_low: bool = False,
    include_high: bool = False,
) -> float:
    """Accept a real number between `low` and `high`, which are excluded by default."""
    if isinstance(value, bool) or not isinstance(value, _REALS):
        raise TypeError(f"{name} must be a real number, got {value!r}.")
    try:
        number = float(value)
    except OverflowError:
        number = math.nan  # in no interval
    at_end = (include_low and number == low) or (include_high and number == high)
    if not (low < number < high or at_end):
        interval = f"{'(['[include_low]}{low:g}, {high:g}{')]'[include_high]}"
        raise ValueError(f"{name} must be in {interval}, got {value!r}.")
    return number


def check_bool(value: object, name: str) -> bool:
    """Accept ``True`` or ``False``, and nothing that is merely truthy."""
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, got {value!r}.")
    return bool(value)


def check_choice(value: object, name: str, choices: Collection[str]) -> str:
    """Accept one of the strings in `choices`."""
    if not (isinstance(value, str) and value in choices):
        listed = ", ".join(map(repr, choices))
        raise ValueError(f"{name} must be one of {listed}; got {value!r}.")
    return str(value)
