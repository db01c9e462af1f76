"""Numbers too narrow for NumPy's own types: bfloat16, 8-bit floats, 4-bit integers.

`ml_dtypes` adds them to NumPy, for JAX among others. They are widened without loss.
"""

import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np

from randproj._arrays import matrix
from randproj._arrays.matrix import Source, widened


@dataclasses.dataclass(eq=False)
class Widened(Source):
    """A matrix in memory, of which `widen` turns any part into an array of `dtype`."""

    values: np.ndarray
    dtype: np.dtype
    widen: Callable[[np.ndarray], np.ndarray]

    def __post_init__(self) -> None:
        (n, d), self.arrays = self.values.shape, (self.values,)
        self.shape, self.size = (n, d), n * d

    def read(self, rows: slice) -> np.ndarray:
        return self.widen(self.values[rows])

    def read_columns(self, columns: slice) -> np.ndarray:
        return self.widen(self.values[:, columns])

    def __getitem__(self, rows: slice | np.ndarray) -> np.ndarray:
        return self.widen(self.values[rows])

    @property
    def T(self) -> Source:
        return dataclasses.replace(self, values=self.values.T)


def by_blocks(
    values: np.ndarray, dtype: np.dtype, widen: Callable[[np.ndarray], np.ndarray]
) -> Any:
    """Return ``widen(values)``: as a source, for a matrix of more than one block."""
    if values.ndim == 2 and values.size * dtype.itemsize > matrix.read_bytes():
        return Widened(values, dtype, widen)
    return widen(values)


def read_narrow(x: np.ndarray) -> Any:
    """Return an array of a narrow type as NumPy's own, and any other as it is."""
    dtype = widened(x.dtype)
    return x if dtype is x.dtype else by_blocks(x, dtype, lambda x: x.astype(dtype))
