"""The table of cases, and the arrays that they are made from."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np

from randproj._core import Csr, Stream

Calls = Iterator[tuple[Any, ...]]  # the arguments of one call after another
Tidy = Callable[..., None]

STREAM = Stream(0xFEDCBA9876543210, 9)
FAR = 2**32 - 3  # columns from here on need both halves of a counter
INDEX_TYPES = np.int32, np.int64
# One row, too few for a panel, and several panels with some rows over, in each order.
ROWS_AND_ORDERS = list(product((1, 2, 37), "CF"))
# On each instruction set these are part of a vector, and one to four vectors or more,
# with and without a tail.
WIDTHS = 1, 2, 3, 4, 6, 8, 12, 16, 19, 24, 32, 48, 64, 85


class Draw:
    """Random arguments, whose real numbers have one type."""

    def __init__(self, real: type) -> None:
        self.real, self.rng = real, np.random.default_rng(0)

    def reals(self, *shape: int) -> np.ndarray:
        """Return a contiguous array of numbers between -1 and 1."""
        return self.rng.uniform(-1, 1, shape).astype(self.real)

    def matrix(self, rows: int, cols: int, order: str = "C") -> np.ndarray:
        """Return a matrix within a larger one, where a stray write will show."""
        if order == "F":
            return self.matrix(cols, rows).T
        return self.reals(rows + 1, cols + 3)[:rows, 1 : cols + 1]

    def below(self, stop: int, *shape: int, dtype: type = np.int64) -> np.ndarray:
        """Return integers from 0 up to `stop`."""
        return self.rng.integers(0, stop, shape, dtype)

    def words(self, *shape: int, dtype: type = np.uint32) -> np.ndarray:
        """Return unsigned integers, all of whose bits are random."""
        return self.below(256 ** np.dtype(dtype).itemsize, *shape, dtype=dtype)

    def codes(self, rows: int, width: int) -> np.ndarray:
        """Return binary codes of `width` bytes, within a larger array."""
        return self.words(rows + 1, width + 3, dtype=np.uint8)[:rows, 1 : width + 1]

    def csr(self, rows: int, cols: int, index: type, ordered: bool = False) -> Csr:
        """Return rows of many lengths. Unless `ordered`, their entries may repeat."""
        lengths = np.resize([5, 0, 1, 41, 2, 3, 4, 8, 19, 7, 0, 150, 6], rows)
        parts = [self.below(cols, length) for length in [2, *lengths]]
        if ordered:
            parts = [np.unique(part) for part in parts]
        indices: np.ndarray = np.concatenate(parts).astype(index)
        indptr: np.ndarray = np.cumsum([len(part) for part in parts]).astype(index)
        return Csr(self.reals(len(indices)), indices, indptr, cols)


@dataclass
class Cases:
    """The calls of one kernel, for each of its types of real number."""

    calls: Callable[[Draw], Calls]
    reals: tuple[type, ...]
    tidy: Tidy | None

    def __iter__(self) -> Calls:
        for real in self.reals:
            yield from self.calls(Draw(real))


CASES: dict[str, Cases] = {}


def cases(
    *, typed: bool = True, tidy: Tidy | None = None
) -> Callable[[Callable[[Draw], Calls]], None]:
    """Enter a generator of arguments as the cases of the kernel that it is named after.

    It runs for float32 and for float64, or once if the kernel is not `typed`. If the
    order of the results is not defined, `tidy` takes the arguments and sorts them.
    """

    def enter(calls: Callable[[Draw], Calls]) -> None:
        reals = (np.float32, np.float64) if typed else (np.float64,)
        CASES[calls.__name__] = Cases(calls, reals, tidy)

    return enter


def units(count: int, size: int) -> int:
    """Return how many units of a `size` hold `count` things."""
    return math.ceil(count / size)
