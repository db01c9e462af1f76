"""One call of a kernel, on NumPy and then on each instruction set."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from randproj import _core
from randproj._check.cases import Tidy

# Twins add in another order. They may differ by so many roundings of the largest entry.
_ROUNDINGS = 100


def _memory(value: Any) -> Iterator[np.ndarray]:
    """Find all arrays in the arguments, and for a view the whole that it is part of."""
    if isinstance(value, np.ndarray):
        yield value.base if isinstance(value.base, np.ndarray) else value
    elif isinstance(value, tuple | list):
        for item in value:
            yield from _memory(item)


def _describe(value: Any) -> str:
    if isinstance(value, np.ndarray):
        by_columns = value.ndim == 2 and value.strides[0] < value.strides[1]
        return f"{value.dtype}{list(value.shape)}{' by columns' * by_columns}"
    if isinstance(value, tuple | list):
        name = type(value).__name__ if hasattr(value, "_fields") else ""
        return f"{name}({', '.join(map(_describe, value))})"
    return f"{value:.3g}" if isinstance(value, float) else str(value)


def _difference(found: np.ndarray, expected: np.ndarray) -> str:
    """Say how two arrays differ, or return "" if only by rounding."""
    wrong = found != expected
    if expected.dtype.kind == "f" and wrong.any():
        largest = abs(expected).max(initial=0, where=np.isfinite(expected))
        slack = _ROUNDINGS * np.finfo(expected.dtype).eps * largest
        with np.errstate(all="ignore"):
            wrong &= ~(abs(found - expected) <= slack)
        wrong &= ~(np.isnan(found) & np.isnan(expected))
    if not wrong.any():
        return ""
    return f"gives {found[wrong][0]} for {expected[wrong][0]} ({wrong.sum()} differ)"


def compare(
    kernel: str, arguments: tuple[Any, ...], sets: Sequence[str], tidy: Tidy | None
) -> Iterator[tuple[str, str]]:
    """Yield each instruction set that disagrees with the twin, and how.

    All memory of the arguments is compared, so a kernel must also leave alone its input
    and what surrounds its output.
    """
    arrays = list(_memory(arguments))
    originals = [array.copy() for array in arrays]

    def run(path: str) -> Any:
        for array, original in zip(arrays, originals, strict=True):
            array[...] = original
        _core.use(path)
        result = getattr(_core.kernels, kernel)(*arguments)
        if tidy:
            tidy(*arguments)
        return result

    answer = run("numpy")
    expected = [array.copy() for array in arrays]
    for simd in sets:
        try:
            result = run(simd)
        except Exception as error:
            fault = f"raises {error!r}"
        else:
            fault = next(filter(None, map(_difference, arrays, expected)), "")
            if result != answer:
                fault = f"returns {result} for {answer}"
        if fault:
            yield simd, f"{kernel}{_describe(arguments)} {fault}"
