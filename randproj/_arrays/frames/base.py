"""What is needed of a library of frames."""

import sys
from collections.abc import Iterable, Sequence
from typing import Any, ClassVar, NamedTuple

import numpy as np

from randproj._arrays.unreadable import ragged


class SparseColumn(NamedTuple):
    """The values that a column stores, and their rows. The rest is zero."""

    places: np.ndarray
    values: np.ndarray

    @property
    def dtype(self) -> np.dtype:
        """The type of the values."""
        return self.values.dtype


class Library:
    """It is never imported for reading: whoever has its frames has done that."""

    name: ClassVar[str]
    frames: ClassVar[tuple[str, ...]]  # the names of its classes of frames
    series: ClassVar[tuple[str, ...]]  # and of single columns

    @property
    def module(self) -> Any:
        """The library, if it has been imported."""
        return sys.modules.get(self.name)

    def is_one_of(self, X: object, classes: tuple[str, ...]) -> bool:
        """Say whether `X` is of one of the library's classes."""
        module = self.module
        return any(isinstance(X, getattr(module, name, ())) for name in classes)

    def labels(self, X: Any) -> Sequence[Any] | None:
        """Return the labels of a frame's columns, and None for a single column."""
        raise NotImplementedError

    def columns(self, X: Any) -> Iterable[Any]:
        """Return the columns of a frame."""
        raise NotImplementedError

    def whole(self, X: Any) -> np.ndarray | None:
        """Return a frame as a matrix, if the library is sure to convert it well."""
        return None

    def values(self, column: Any, name: str) -> Any:
        """Return a column as a vector of numbers, or as a matrix if it has vectors.

        In a column of numbers, a null becomes NaN.
        """
        raise NotImplementedError

    def stored(self, column: Any, name: str) -> Any:
        """Do as `values` for a column of a frame, or return a `SparseColumn`."""
        return self.values(column, name)

    def least_dtype(self, X: Any) -> np.dtype:
        """Return a type to promote with those of the columns."""
        return np.dtype(bool)

    def null_counts(self, X: Any) -> Iterable[int]:
        """Return for each column of a frame how many nulls have become NaN."""
        return ()

    def take(self, X: Any, rows: slice | np.ndarray) -> Any:
        """Return the rows of a frame in a slice, or at some positions."""
        raise NotImplementedError

    def concatenate(self, frames: list[Any]) -> Any:
        """Return the rows of frames that have like columns, in types that hold all."""
        raise NotImplementedError

    def build(self, Y: np.ndarray, names: np.ndarray | None, like: object) -> Any:
        """Return a matrix as a frame. `like` is the input that it was made from."""
        raise NotImplementedError


def as_vectors(flat: Any, lengths: np.ndarray, name: str) -> np.ndarray:
    """Cut values into rows of these lengths, in which -1 stands for a null."""
    if len(lengths) and not 0 <= lengths.min() == lengths.max():
        if lengths.max() < 0:
            raise ValueError(f"{name} has only missing vectors. Drop or fill them.")
        raise ragged(name, lengths)
    return flat.reshape(len(lengths), lengths.max(initial=0), *flat.shape[1:])
