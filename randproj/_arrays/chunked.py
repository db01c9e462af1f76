"""Dense arrays on disk, as those of h5py and zarr are.

They are known by their protocol: a shape, a NumPy dtype, `chunks`, and slices that read
and write. A memory map needs none of this, for it is a NumPy array.
"""

import math
import os
import sys
from collections.abc import Hashable
from typing import Any

import numpy as np

from randproj._arrays.matrix import Source, widened


def is_chunked(x: Any) -> bool:
    """Say whether `x` is such an array. Dask's are not: their chunks are tuples."""
    if _flaw(x):
        return False
    chunks = chunk_shape(x, False)
    return (
        chunks is None  # a contiguous HDF5 dataset
        or (isinstance(chunks, tuple) and not any(isinstance(c, tuple) for c in chunks))
    ) and (
        isinstance(getattr(x, "dtype", None), np.dtype)
        and isinstance(getattr(x, "shape", None), tuple)
    )


def chunk_shape(x: Any, otherwise: Any = None, writing: bool = False) -> Any:
    """Return the shape of a chunk, or the largest sides if they are uneven.

    zarr reads a chunk alone, but rewrites the whole shard that holds it.
    """
    x = _viewed(x)
    try:
        shards = writing and getattr(x, "shards", None)
        return shards or getattr(x, "chunks", otherwise)
    except NotImplementedError:
        sizes = x.write_chunk_sizes if writing else x.read_chunk_sizes
        return tuple(max(along, default=1) for along in sizes)


def check_usable(x: Any, name: str) -> None:
    """Refuse an h5py dataset that cannot stand for an array."""
    if flaw := _flaw(x):
        error, reason = flaw
        raise error(f"{name} {reason}")


def _flaw(x: Any) -> tuple[type[Exception], str] | None:
    h5py, dataset = sys.modules.get("h5py"), _viewed(x)
    if h5py is None or not isinstance(dataset, (h5py.Dataset, h5py.Empty)):
        return None
    if not dataset:
        return ValueError, "is a dataset of a closed HDF5 file. Keep the file open."
    if dataset.shape is None:
        return TypeError, "is h5py.Empty, with no shape or values. Pass an array."
    if getattr(x, "dtype", dataset.dtype).shape:  # slices have more axes than `shape`
        return TypeError, (
            f"must hold numbers, got arrays (dtype {x.dtype}). "
            "Store it with an axis for them, or load it with [()]."
        )
    return None


def _viewed(x: Any) -> Any:
    """Return the dataset behind h5py's `astype` or `fields`, and else `x` itself."""
    return getattr(x, "_dset", x) if type(x).__module__.startswith("h5py.") else x


def read_chunked(x: Any, name: str) -> "Chunked | None":
    """Claim such an array unless it is a vector or empty: NumPy loads those."""
    return Chunked(x) if is_chunked(x) and len(x.shape) > 1 and all(x.shape) else None


class Chunked(Source):
    """An array of h5py or zarr. As an `out`, it may be a vector too."""

    def __init__(self, source: Any, writing: bool = False) -> None:
        self.source, self.shape, self.dtype = source, source.shape, source.dtype
        self.size = math.prod(self.shape)
        if not writing:
            self.dtype = widened(self.dtype)
        chunks = chunk_shape(source, writing=writing) or (1,)
        self.chunk_height, self.chunk_width = max(chunks[0], 1), max(chunks[-1], 1)

    def read(self, rows: slice) -> np.ndarray:
        return np.asarray(self.source[rows], self.dtype)

    def read_columns(self, columns: slice) -> np.ndarray:
        return np.asarray(self.source[:, columns], self.dtype)

    def __setitem__(self, rows: slice, values: np.ndarray) -> None:
        self.source[rows] = values

    @property
    def read_only(self) -> bool:
        """Whether zarr or h5py says that writing would fail."""
        if not hasattr(self.source, "__setitem__"):
            return True
        mode = getattr(getattr(self.source, "file", None), "mode", None)
        return mode == "r" or bool(getattr(self.source, "read_only", False))

    @property
    def identity(self) -> Hashable:
        """What is equal for two handles of one array."""
        source = _viewed(self.source)
        if hasattr(source, "store_path"):  # zarr 3
            store = source.store_path.store
            while hasattr(store, "_store"):  # a wrapper
                store = store._store
            return _on_disk(store, source.path) or (str(store), source.path)
        if hasattr(source, "chunk_store"):  # zarr 2, which wraps a dict for each handle
            store = getattr(source.chunk_store, "_mutable_mapping", source.chunk_store)
            return _on_disk(store, source.path) or (id(store), source.path)
        return getattr(source, "id", id(source))  # h5py's is by object


def _on_disk(store: Any, path: str) -> str | None:
    """Return where the array at `path` in a zarr store lies, if in local files."""
    root = getattr(store, "path", getattr(store, "root", None))
    local = not hasattr(store, "fs") or "file" in store.fs.protocol
    if local and isinstance(root, str | os.PathLike):
        return os.path.realpath(os.path.join(root, path))
    return None
