"""pandas, whose columns may be NumPy's, nullable, categorical, sparse or Arrow's."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from randproj._arrays.elements import missing, not_numbers
from randproj._arrays.frames.arrow import Arrow
from randproj._arrays.frames.base import Library, SparseColumn
from randproj._arrays.vectors import as_numbers, stored_entries


def _is_plain(dtype: object, kinds: str = "biufc") -> bool:
    return isinstance(dtype, np.dtype) and dtype.kind in kinds


class Pandas(Library):
    """A `DataFrame`, a `Series` or an `Index`."""

    name, frames, series = "pandas", ("DataFrame",), ("Series", "Index")

    def labels(self, X: Any) -> Sequence[Any] | None:
        return X.columns.tolist() if X.ndim == 2 else None

    def columns(self, X: Any) -> Iterable[Any]:
        return (column for _, column in X.items())

    def whole(self, X: Any) -> np.ndarray | None:
        if not all(map(_is_plain, dtypes := set(X.dtypes.tolist()))):
            return None
        return X.to_numpy(np.result_type(_least_dtype(dtypes), *dtypes))

    def least_dtype(self, X: Any) -> np.dtype:
        return _least_dtype(set(X.dtypes.tolist()))

    def values(self, column: Any, name: str) -> Any:
        array, dtype = column.array, column.dtype
        if hasattr(dtype, "pyarrow_dtype"):
            return Arrow().values(array.__arrow_array__(), name)
        if dtype.kind in "mM" or isinstance(dtype, self.module.StringDtype):
            raise not_numbers(name, f"dtype {dtype}")
        if _is_plain(own := getattr(dtype, "numpy_dtype", None)):  # a nullable one
            if not array.isna().any():
                return array.to_numpy(own)
            return array.to_numpy(np.result_type(own, np.float32), na_value=np.nan)
        if isinstance(dtype, self.module.SparseDtype) and dtype.kind == "f":
            return np.asarray(array, dtype.subtype)  # The fill value would widen it.
        return as_numbers(np.asarray(array), name)

    def stored(self, column: Any, name: str) -> Any:
        if isinstance(column.dtype, np.dtype):
            return as_numbers(column.to_numpy(), name)
        if (entries := stored_entries(column.array)) is not None:
            return SparseColumn(*entries)
        if hasattr(column.dtype, "numpy_dtype") and column.array.isna().any():
            raise missing(name)
        return self.values(column, name)

    def take(self, X: Any, rows: slice | np.ndarray) -> Any:
        return X.iloc[rows]

    def concatenate(self, frames: list[Any]) -> Any:
        labels = frames[0].columns
        return self.module.concat([each.set_axis(labels, axis=1) for each in frames])

    def build(self, Y: np.ndarray, names: np.ndarray | None, like: Any) -> Any:
        """Return a view, with the index of the input."""
        index = like.index if self.is_one_of(like, ("DataFrame", "Series")) else None
        return self.module.DataFrame(Y, index=index, columns=names, copy=False)


def _least_dtype(dtypes: set[Any]) -> np.dtype:
    """Keep plain floats in float64 beside booleans or nullable integers.

    pandas joins those as Python objects, and results have always had that precision.
    """
    apart = any(
        dtype.kind == "b" or (dtype.kind in "iu" and hasattr(dtype, "numpy_dtype"))
        for dtype in dtypes
    )
    floats = any(_is_plain(dtype, "f") for dtype in dtypes)
    return np.dtype(float if apart and floats else bool)
