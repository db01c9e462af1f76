"""Large arrays of a state, which a file keeps apart so that they can be mapped."""

import dataclasses
import math
import mmap
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

KINDS = "iufc"  # Any bytes are values of these, so NumPy can be given them unread.
_BLOCK = 1 << 20  # bytes of chosen rows that are copied at once


@dataclasses.dataclass(frozen=True, eq=False)
class Bulk:
    """Stands for `array`, or for ``array[rows]``, in the result of `Saved._state`.

    It comes back from a file as an array in C order that starts on a cache line. That
    is writable, unless it is mapped. Check it with `Field.bulk`.
    """

    array: np.ndarray
    rows: np.ndarray | None = None  # a vector of indices

    def __post_init__(self) -> None:
        if self.array.dtype.kind not in KINDS or not self.array.ndim:
            raise TypeError("Bulk takes an array of numbers, with at least one axis.")
        if self.rows is not None and (self.rows.ndim, self.rows.dtype.kind) != (1, "i"):
            raise TypeError("The rows of a Bulk must be a vector of signed indices.")

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the array that it stands for."""
        n = len(self.array if self.rows is None else self.rows)
        return n, *self.array.shape[1:]

    @property
    def nbytes(self) -> int:
        """The size of that array."""
        return math.prod(self.shape) * self.array.itemsize

    def blocks(self) -> Iterator[np.ndarray]:
        """Yield its rows in order. A block that is a copy is small."""
        if self.rows is None:
            yield self.array
            return
        step = _BLOCK * len(self.rows) // max(self.nbytes, 1) + 1
        for start in range(0, len(self.rows), step):
            yield self.array[self.rows[start : start + step]]

    def whole(self) -> np.ndarray:
        """Return the array that it stands for, which is a copy if rows are chosen."""
        return self.array if self.rows is None else self.array[self.rows]

    def likeness(self) -> np.ndarray:
        """Return an array to check in its place: chosen rows all show as the first."""
        if self.rows is None:
            return self.array
        return np.broadcast_to(self.array[self.rows[:1]], self.shape)


def unwrapped(state: Any, array_of: Callable[[Bulk], np.ndarray] = Bulk.whole) -> Any:
    """Return a state with an array for each `Bulk` in its dicts, lists and tuples."""
    if type(state) is Bulk:
        return array_of(state)
    if type(state) is dict:
        return {key: unwrapped(part, array_of) for key, part in state.items()}
    if type(state) in (list, tuple):
        return type(state)(unwrapped(part, array_of) for part in state)
    return state


def is_mapped(array: np.ndarray) -> bool:
    """Say whether an array is a view of a file that `load` has mapped."""
    owner: Any = array
    while type(owner) is np.ndarray:
        owner = owner.base
    return isinstance(owner, memoryview) and isinstance(owner.obj, mmap.mmap)
