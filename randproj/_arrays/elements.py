"""The elements of an array: which types are numbers, and Python objects as numbers."""

import numpy as np


class MissingValues(ValueError, TypeError):
    """A value is missing: bad as NaN is, and of the wrong type as None is."""


def missing(name: str) -> MissingValues:
    """Return the error for data with gaps."""
    return MissingValues(
        f"{name} must hold numbers with none missing, got None, null or NaN. "
        "Drop or impute those values first."
    )


def not_numbers(name: str, found: str) -> TypeError:
    """Return the error for text, dates and the like."""
    return TypeError(
        f"{name} must hold numbers, got {found}. Encode it as numbers, or drop it."
    )


def check_dtype(dtype: np.dtype, name: str, allow_complex: bool = True) -> None:
    """Refuse a type that is no number."""
    if dtype.kind == "c" and not allow_complex:
        raise ValueError(
            f"Complex data not supported: {name} has dtype {dtype}. "
            "Pass its real and imaginary parts as separate columns."
        )
    if dtype.names:
        raise TypeError(
            f"{name} must hold numbers, got records with the fields {dtype.names}. Use "
            "numpy.lib.recfunctions.structured_to_unstructured, or make it a frame."
        )
    if dtype.kind not in "biufc":
        raise not_numbers(name, f"dtype {dtype}")


def from_objects(x: np.ndarray, name: str) -> np.ndarray:
    """Return an array of Python objects as float64, or as complex128 if need be."""
    types = set(map(type, x.flat))
    if any(issubclass(kind, np.ma.MaskedArray) for kind in types):
        refuse_masked(list(x.flat), name)
    for kind in sorted(types, key=str):
        if kind.__name__ == "NAType":
            raise missing(name)
        # NumPy would parse "1.5", count a date's days, and read None as NaN.
        if issubclass(kind, str | bytes | np.datetime64 | np.timedelta64 | None):
            raise not_numbers(name, f"an element of type {kind.__name__}")
    is_complex = any(issubclass(kind, complex | np.complexfloating) for kind in types)
    try:
        return x.astype(complex if is_complex else float)
    except OverflowError as error:
        raise TypeError(
            f"{name} must hold numbers that fit float64: {error}. Scale them down."
        ) from None
    except (TypeError, ValueError, RuntimeError) as error:
        odd = [k for k in types if hasattr(k, "__len__") or not hasattr(k, "__float__")]
        kinds = " or ".join(sorted(kind.__name__ for kind in odd or types))
        # scikit-learn's checks match the words of `float`.
        reason = "" if isinstance(error, ValueError) else f" ({error})"
        raise not_numbers(name, f"an element of type {kinds}{reason}") from None


def _has_masked(x: object) -> bool:
    if isinstance(x, list | tuple):
        nested = (np.ma.MaskedArray, list, tuple)
        return any(issubclass(kind, nested) for kind in set(map(type, x))) and any(
            map(_has_masked, x)
        )
    return isinstance(x, np.ma.MaskedArray) and bool(np.ma.is_masked(x))


def refuse_masked(x: object, name: str) -> None:
    """Refuse masked values, also within lists, where NumPy would drop the mask."""
    if _has_masked(x):
        raise ValueError(f"{name} has masked values. Fill or drop them first.")
