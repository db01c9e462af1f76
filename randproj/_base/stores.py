"""Arrays that lie outside memory, as those of h5py and zarr do.

They are known by their protocol: a shape, a NumPy dtype, `chunks`, and slices that read
and write. A memory map needs none of this, for it is a NumPy array.
"""

import math
import os
import sys
from collections.abc import Hashable, Iterator
from typing import Any

import numpy as np

from randproj._base.progress import tracked

_SLAB_BYTES = 1 << 23  # read or written at once
_MOST_BYTES = 1 << 27  # a slab may grow to this for whole chunks, or for so many rows:
_FEWEST_ROWS = 256  # BLAS, and operators that keep no table, pay a price for each call


def is_store(x: Any) -> bool:
    """Say whether `x` is such an array. Dask's are not: their chunks are tuples."""
    if _flaw(x):
        return False
    chunks = getattr(_viewed(x), "chunks", False)
    return (
        chunks is None  # a contiguous HDF5 dataset
        or (isinstance(chunks, tuple) and not any(isinstance(c, tuple) for c in chunks))
    ) and (
        isinstance(getattr(x, "dtype", None), np.dtype)
        and isinstance(getattr(x, "shape", None), tuple)
    )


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


class Store:
    """A stored array or its transpose. Indexing reads or writes rows, as arrays."""

    def __init__(self, source: Any, transposed: bool = False) -> None:
        self.source, self._transposed = source, transposed
        order = slice(None, None, -1 if transposed else 1)
        self.shape: tuple[int, ...] = source.shape[order]
        self.dtype: np.dtype = source.dtype
        self.ndim, self.size = len(self.shape), math.prod(self.shape)
        chunks = _viewed(source).chunks or (1,) * self.ndim
        self.chunks = tuple(max(size, 1) for size in chunks)[order]  # zarr allows 0

    @property
    def T(self) -> "Store":
        """The transpose, whose rows are read as columns of the source."""
        return Store(self.source, not self._transposed)

    def __getitem__(self, rows: int | slice | np.ndarray) -> np.ndarray:
        """Read a row, a slice with a positive step, or rows at ascending indices."""
        if isinstance(rows, np.ndarray):  # each library has other rules for these
            return np.concatenate(
                [
                    slab[rows[(at.start <= rows) & (rows < at.stop)] - at.start]
                    for at, slab in slabs(self)
                ]
            )
        if self._transposed:
            return np.asarray(self.source[:, rows], self.dtype).T
        return np.asarray(self.source[rows], self.dtype)

    def __setitem__(self, rows: slice, values: np.ndarray) -> None:
        assert not self._transposed
        self.source[rows] = values

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.asarray(self[:] if self.ndim else self.source[()], dtype)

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


def slab_height(X: Any, out: Any = None) -> int:
    """Return how many rows to take from `X`, and to give to `out`, at once.

    A chunk is decoded whole for any part of it, and a shard is rewritten whole. So a
    slab holds whole ones if it can: of both arrays, or else of `X`, or else of `out`.
    """
    row_bytes = max(
        x.dtype.itemsize * (x.size // max(x.shape[0], 1))
        for x in (X, out)
        if x is not None
    )
    most = max(_MOST_BYTES // max(row_bytes, 1), 1)
    wanted = max(_SLAB_BYTES // max(row_bytes, 1), min(_FEWEST_ROWS, most))
    read = X.chunks[0] if isinstance(X, Store) else 1
    written = 1
    if isinstance(out, Store):
        written = (getattr(out.source, "shards", None) or out.chunks)[0]
    both = math.lcm(read, written)
    if both > max(wanted, read, written):  # not worth a larger slab
        both = read if read > 1 else written
    return most if both > most else max(wanted // both, 1) * both


def slabs(X: Any, height: int | None = None) -> Iterator[tuple[slice, Any]]:
    """Yield rows in memory: a `Store` a slab at a time, and anything else whole."""
    n = X.shape[0]
    if not isinstance(X, Store):
        return iter([(slice(0, n), X)])
    height = height or slab_height(X)
    cuts = (slice(start, min(start + height, n)) for start in range(0, n, height))
    return tracked(((rows, X[rows]) for rows in cuts), n)
