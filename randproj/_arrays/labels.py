"""Labels and ids: values that name something, so that no conversion may change them.

NumPy gives all values of a list one type. It spells ``["a", nan]`` as two texts, and
rounds integers to floats as soon as one is unsigned. Such lists stay objects here.
"""

import array
import itertools
import numbers
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from randproj._arrays.inputs import as_any_array

_EXACT = 2**53  # float64 holds every integer below this
_FAMILIES = {"U": str, "S": bytes, "M": np.datetime64, "m": np.timedelta64}
_LEFT_TO_NUMPY = list, tuple, str, bytes, bytearray, memoryview, array.array


def as_exact_array(
    x: Any, name: str, *, rows: int | None = None, ordered: bool = True
) -> np.ndarray:
    """Return the values of any iterable or array, with none rounded or spelt as text.

    If there is to be a value for each of so many `rows`, an iterator is not read much
    further. Unless the values need not be `ordered`, sets and mappings are refused.
    """
    if ordered and isinstance(x, set | frozenset | Mapping):
        raise TypeError(
            f"{name} must follow the order of the rows, got a {type(x).__name__}. "
            "Pass a list."
        )
    if _is_plain_iterable(x):
        x = list(itertools.islice(x, None if rows is None else rows + 1))
        if rows is not None and len(x) > rows:
            raise ValueError(f"{name} must have one for each of {rows} rows, got more.")
    # Arrow and polars count their nulls, which a conversion may fill with a value.
    nulls = getattr(x, "null_count", 0) if hasattr(type(x), "null_count") else 0
    if isinstance(nulls := nulls() if callable(nulls) else nulls, int) and nulls:
        raise ValueError(f"{name} contains NaN or None. Drop those rows first.")
    if type(getattr(x, "dtype", None)).__name__ in ("Int128", "UInt128"):
        x = list(x)  # NumPy has no such type, so polars would refuse to convert it.
    values = as_any_array(x, name)
    if isinstance(x, list | tuple) and values.size and values.dtype.kind in "fUSMm":
        return _unchanged(values, np.array(x, object))
    return values


def exact_integers(values: Iterable[int]) -> np.ndarray:
    """Return a vector of int64, or else of uint64, or else of Python's integers."""
    values = list(values)
    low, high = min(values, default=0), max(values, default=0)
    for dtype in np.int64, np.uint64:
        if np.iinfo(dtype).min <= low and high <= np.iinfo(dtype).max:
            return np.array(values, dtype)
    return np.array(values, object)


def is_rounded(values: np.ndarray) -> bool:
    """Say whether floats are so large that integers may have been rounded to them."""
    return bool((abs(values.astype(float, copy=False)) >= _EXACT).any())


def _is_plain_iterable(x: object) -> bool:
    is_array = any(hasattr(type(x), key) for key in ("__array__", "shape"))
    return isinstance(x, Iterable) and not (is_array or isinstance(x, _LEFT_TO_NUMPY))


def _unchanged(values: np.ndarray, objects: np.ndarray) -> np.ndarray:
    """Return what NumPy made of a list, unless that changed one of its `objects`."""
    items = objects.ravel().tolist()
    if np.ndarray in (kinds := set(map(type, items))):  # arrays without axes
        items = [item[()] if type(item) is np.ndarray else item for item in items]
        kinds = set(map(type, items))
    if family := _FAMILIES.get(values.dtype.kind):
        # The dates in the rows of a nested list have become Python's by now.
        nested = values.ndim > 1 and values.dtype.kind in "Mm"
        same = nested or all(issubclass(kind, family) for kind in kinds)
        return values if same else objects
    integral = [issubclass(kind, numbers.Integral) for kind in kinds]
    whole = np.isfinite(values).all() and (values == values.round()).all()
    if all(integral) or (any(integral) and whole and is_rounded(values)):
        return exact_integers(map(int, items)).reshape(values.shape)
    return values
