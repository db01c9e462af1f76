"""Arrow's tables, batches and arrays."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from randproj._arrays.elements import not_numbers
from randproj._arrays.frames.base import Library, as_vectors
from randproj._arrays.vectors import as_numbers


class Arrow(Library):
    """The classes of pyarrow. An array of structs counts as a frame."""

    name, frames = "pyarrow", ("Table", "RecordBatch")
    series = "Array", "ChunkedArray"

    def labels(self, X: Any) -> Sequence[Any] | None:
        if self.is_one_of(X, self.frames):
            return X.schema.names
        is_struct = self.module.types.is_struct(X.type)
        return [field.name for field in X.type] if is_struct else None

    def columns(self, X: Any) -> Iterable[Any]:
        return X.columns if self.is_one_of(X, self.frames) else X.flatten()

    def values(self, column: Any, name: str) -> Any:
        pa, kind = self.module, column.type
        if isinstance(column, pa.ChunkedArray):
            chunks = [chunk for chunk in column.chunks if len(chunk)]
            if len(chunks) > 1 and hasattr(kind, "value_field"):
                return self._vectors(chunks, name)
            column = chunks[0] if len(chunks) == 1 else column.combine_chunks()
        if isinstance(kind, pa.BaseExtensionType):
            return self._extension(column, name)
        if hasattr(kind, "value_field"):  # any kind of list
            return self._vectors([column], name)
        if pa.types.is_dictionary(kind):
            return self.values(column.dictionary_decode(), name)
        if pa.types.is_run_end_encoded(kind):
            from pyarrow.compute import run_end_decode

            return self.values(run_end_decode(column), name)
        tests = "integer", "floating", "boolean", "decimal", "null"
        if not any(getattr(pa.types, f"is_{test}")(kind) for test in tests):
            raise not_numbers(name, f"type {kind}")
        return as_numbers(column.to_numpy(zero_copy_only=False), name)

    def _vectors(self, chunks: list[Any], name: str) -> np.ndarray:
        """Join lists in NumPy, because Arrow's offsets may overflow."""
        flat = [self.values(chunk.flatten(), name) for chunk in chunks]
        if not len(chunks[0]):
            return flat[0].reshape(0, getattr(chunks[0].type, "list_size", 0))
        lengths = [chunk.value_lengths().fill_null(-1).to_numpy() for chunk in chunks]
        values = flat[0] if len(flat) == 1 else np.concatenate(flat)
        return as_vectors(values, np.concatenate(lengths), name)

    def _extension(self, column: Any, name: str) -> Any:
        """Read what holds vectors or booleans. pandas' periods hold integers too."""
        kind = column.type
        if kind.extension_name == "arrow.bool8":
            return self.values(column.storage.cast("bool"), name)
        if hasattr(kind.storage_type, "value_field"):
            if len(shape := getattr(kind, "shape", ())) > 1:
                raise ValueError(
                    f"{name} must hold vectors, got tensors of shape {tuple(shape)}. "
                    "Flatten them."
                )
            return self.values(column.storage, name)
        raise not_numbers(name, f"type {kind}")

    def null_counts(self, X: Any) -> Iterable[int]:
        return [column.null_count for column in self.columns(X)]

    def take(self, X: Any, rows: slice | np.ndarray) -> Any:
        return X[rows] if isinstance(rows, slice) else X.take(rows)

    def concatenate(self, frames: list[Any]) -> Any:
        tables = [self.module.table(each) for each in frames]
        return self.module.concat_tables(tables, promote_options="permissive")

    def build(self, Y: np.ndarray, names: np.ndarray | None, like: object) -> Any:
        labels = map(str, range(Y.shape[1])) if names is None else names
        return self.module.table(list(Y.T), names=list(labels))
