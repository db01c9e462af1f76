"""polars, whose own conversion of a frame would count a date's microseconds."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from randproj._arrays.elements import not_numbers
from randproj._arrays.frames.base import Library, as_vectors
from randproj._arrays.vectors import as_numbers

_NOT_IN_NUMPY = "Decimal", "Int128", "UInt128", "Null"


class Polars(Library):
    """A `DataFrame` or a `Series`. A series of structs counts as a frame."""

    name, frames, series = "polars", ("DataFrame",), ("Series",)

    def _frame(self, X: Any) -> Any:
        if self.is_one_of(X, self.frames):
            return X
        return X.struct.unnest() if X.dtype == self.module.Struct else None

    def labels(self, X: Any) -> Sequence[Any] | None:
        return None if (frame := self._frame(X)) is None else frame.columns

    def columns(self, X: Any) -> Iterable[Any]:
        return self._frame(X).get_columns()

    def whole(self, X: Any) -> np.ndarray | None:
        frame = self._frame(X)
        dtypes = set(frame.dtypes)
        plain = all(t.is_numeric() and _kind(t) not in _NOT_IN_NUMPY for t in dtypes)
        return frame.to_numpy() if plain and len(dtypes) == 1 else None

    def values(self, column: Any, name: str) -> Any:
        dtype, kind = column.dtype, _kind(column.dtype)
        if kind == "Array" and not column.null_count():
            flat = column.reshape((-1,)) if len(column) else column.explode()[:0]
            return self.values(flat, name).reshape(len(column), *dtype.shape)
        if kind in ("Array", "List"):
            lists = column.arr.to_list() if kind == "Array" else column
            counts = lists.list.len().fill_null(0).to_numpy().astype(np.int64)
            lengths = np.where(column.is_null().to_numpy(), -1, counts)
            if not (full := lengths > 0).all():  # Others would explode to one null.
                lists = lists.filter(self.module.Series(full))
            return as_vectors(self.values(lists.explode(), name), lengths, name)
        if kind in _NOT_IN_NUMPY:
            column = column.cast(self.module.Float64)
        elif not (dtype.is_numeric() or kind in ("Boolean", "Object")):
            raise not_numbers(name, f"dtype {dtype}")
        return as_numbers(column.to_numpy(), name)

    def null_counts(self, X: Any) -> Iterable[int]:
        return self._frame(X).null_count().row(0) if self.labels(X) else ()

    def take(self, X: Any, rows: slice | np.ndarray) -> Any:
        return X[rows]

    def concatenate(self, frames: list[Any]) -> Any:
        return self.module.concat(frames, how="vertical_relaxed")

    def build(self, Y: np.ndarray, names: np.ndarray | None, like: object) -> Any:
        schema = None if names is None else names.tolist()
        return self.module.DataFrame(Y, schema=schema, orient="row")


def _kind(dtype: Any) -> str:
    return dtype.base_type().__name__
