"""CSR and CSC on disk: groups of h5py or zarr, backed AnnData, and memory maps.

They are known by their protocol, and read straight from their three vectors. Only
`indptr` is held in memory. Each block is checked as it is read.
"""

import itertools
import mmap
from typing import Any

import numpy as np
import scipy.sparse

from randproj._arrays import matrix
from randproj._arrays.chunked import chunk_shape, is_chunked
from randproj._arrays.matrix import (
    Matrix,
    Source,
    Sparse,
    Transposed,
    joined,
    loaded,
    widened,
)
from randproj._arrays.scratch import Scratch
from randproj._arrays.sparse import as_compressed, check_indptr, malformed
from randproj._runtime.locks import cached_property
from randproj._runtime.progress import tracked

_PARTS = "data", "indices", "indptr"
_READ = "_randproj_block"  # marks a view of a map that is not to be cut up again
_LAYOUTS = {"csr_matrix": "csr", "csc_matrix": "csc", "csr": "csr", "csc": "csc"}


def read_compressed(X: Any, name: str) -> Matrix | None:
    """Claim a group, an AnnData's handle of one, or large CSR over a memory map."""
    if scipy.sparse.issparse(X):
        plain = X.format == "csr" and X.ndim == 2 and not hasattr(X, _READ)
        if not (plain and _is_large_map(X.data)):
            return None
        return _Rows([getattr(X, part) for part in _PARTS], X.shape, name)
    if hasattr(type(X), "obs_names") and hasattr(type(X), "X"):
        raise TypeError(
            f"{name} must be a matrix, got {type(X).__name__}. "
            "Pass its .X, or one of its layers."
        )
    if (group := group_of(X)) is None:
        return None
    layout, shape = _described(group, name)
    parts = [group.get(part) for part in _PARTS]
    if layout == "csr":
        source: Source = _Rows(parts, shape, name)
    else:
        source = _Rows(parts, shape[::-1], name).T
    return source if all(shape) else loaded(source)


def group_of(X: Any) -> Any:
    """Return the h5py or zarr group that `X` is or stands for, or else None."""
    if hasattr(type(X), "to_memory"):
        X = getattr(X, "group", None)
    return X if hasattr(type(X), "create_group") else None


def _is_large_map(x: Any) -> bool:
    if not isinstance(x, np.ndarray) or x.nbytes <= matrix.read_bytes():
        return False
    while isinstance(x, np.ndarray | memoryview):
        x = x.base if isinstance(x, np.ndarray) else x.obj
    return isinstance(x, mmap.mmap)


def _described(group: Any, name: str) -> tuple[str, tuple[int, int]]:
    """Return the layout and the shape, from AnnData's attributes or h5sparse's."""
    if not getattr(getattr(group, "id", None), "valid", True):
        raise ValueError(
            f"{name} is a group of a closed HDF5 file. Keep the file open."
        )
    attributes = group.attrs
    layout = attributes.get("encoding-type", attributes.get("h5sparse_format"))
    layout = layout.decode("latin-1") if isinstance(layout, bytes) else str(layout)
    if layout not in _LAYOUTS:
        raise TypeError(
            f"{name} is a group that holds no sparse matrix: its attribute "
            "'encoding-type' is neither 'csr_matrix' nor 'csc_matrix'. Set that and "
            "'shape', or pass the member that is the matrix, such as group['X']."
        )
    shape = attributes.get("shape", attributes.get("h5sparse_shape"))
    match shape.tolist() if isinstance(shape, np.ndarray) else shape:
        case [int(m), int(n)] if 0 <= m < 2**63 - 1 and 0 <= n < 2**63 - 1:
            return _LAYOUTS[layout], (m, n)
    raise malformed(name, f"its attribute 'shape' is {shape!r}, not a pair of sizes")


class _Decoded:
    """A vector on disk, of which slices that follow each other decode no chunk twice.

    Rows end anywhere in a chunk. So a read goes on to the chunk's end, and keeps the
    rest for the next one.
    """

    def __init__(self, vector: Any) -> None:
        self._vector, self._length = vector, vector.shape[0]
        plain = getattr(vector, "compression", "unknown") is None  # h5py reads any part
        self._chunk = 1 if plain else (chunk_shape(vector) or (1,))[0]
        self._rest = 0, np.empty(0, vector.dtype)

    def __getitem__(self, part: slice) -> np.ndarray:
        start, stop = part.start, part.stop
        first, values = self._rest
        if first != start:
            values = values[:0]
        if start + len(values) < stop:
            end = min(stop + -stop % self._chunk, self._length)
            more = np.asarray(self._vector[start + len(values) : end])
            values = np.concatenate([values, more]) if len(values) else more
        rest = values[stop - start :]
        # A short rest is copied, so that it does not keep the whole block alive.
        self._rest = stop, rest.copy() if len(rest) < stop - start else rest
        return values[: stop - start]


def _sliced(data: Any, indices: Any, indptr: np.ndarray, width: int) -> Sparse:
    """Return as CSR, unchecked, the rows that a run of pointers delimits."""
    stored = slice(int(indptr[0]), int(indptr[-1]))
    # Assigned, because the constructor would copy views of a larger array.
    block = scipy.sparse.csr_array((len(indptr) - 1, width))
    block.data, block.indices = data[stored], indices[stored]
    narrow = block.indices.dtype == np.int32 and len(block.indices) < 2**31
    block.indptr = (indptr - indptr[0]).astype(np.int32 if narrow else np.int64)
    return block


def _cuts(indptr: np.ndarray, height: int, most: int) -> list[slice]:
    """Cut rows at multiples of `height`, and before they store over `most` values."""
    n, edges = len(indptr) - 1, [0]
    while (start := edges[-1]) < n:
        full = int(indptr.searchsorted(int(indptr[start]) + most, "right")) - 1
        edges.append(min(max(full, start + 1), start - start % height + height))
    return list(itertools.starmap(slice, itertools.pairwise(edges)))


class _Compressed(Source):
    """Sparse rows, whose blocks are limited by the values that they store."""

    sparse = True
    indptr: np.ndarray

    def cuts(self, height: int) -> list[slice]:
        usual = self.size * height // max(self.shape[0], 1)
        most = max(usual + usual // 2, matrix.read_bytes() // self.dtype.itemsize)
        return _cuts(self.indptr, height, min(most, self.size))

    def read(self, rows: slice) -> Any:
        start, stop, step = rows.indices(self.shape[0])
        if step > 1:
            return self[np.arange(start, stop, step)]
        return self._between(start, max(start, stop))

    def _between(self, start: int, stop: int) -> Sparse:
        raise NotImplementedError


class _Rows(_Compressed):
    """CSR, from vectors that can be sliced."""

    def __init__(self, parts: list[Any], shape: tuple[int, int], name: str) -> None:
        for label, part in zip(_PARTS, parts, strict=True):
            if not (isinstance(part, np.ndarray) or is_chunked(part)):
                raise malformed(name, f"it has no array '{label}'")
            if len(part.shape) != 1:
                raise malformed(name, f"'{label}' is not a vector")
        data, indices, indptr = parts
        self.indptr = check_indptr(data, indices, indptr, shape[0], name)
        self.shape, self.size, self._name = shape, int(self.indptr[-1]), name
        self.dtype = widened(data.dtype).newbyteorder("=")
        if self.dtype == np.float16:  # SciPy has no sparse matrices of it
            self.dtype = np.dtype(np.float32)
        self.arrays = tuple(part for part in parts if isinstance(part, np.ndarray))
        self._data, self._indices = _Decoded(data), _Decoded(indices)

    def _between(self, start: int, stop: int) -> Sparse:
        pointers = self.indptr[start : stop + 1]
        block = _sliced(self._data, self._indices, pointers, self.shape[1])
        block.data = block.data.astype(self.dtype, copy=False)
        block = as_compressed(block, self._name, self.dtype, transpose=False)
        setattr(block, _READ, True)
        return block

    @property
    def T(self) -> Source:
        return _Columns(self)


class _Columns(_Compressed, Transposed):
    """CSC, in which any row may have a value anywhere in the file.

    Rather than search the file for each block of rows, one pass turns each strip of
    columns into CSR in a scratch file. A block then joins its part of every strip.
    """

    _inner: _Rows

    @cached_property
    def _turned(self) -> tuple[np.ndarray, list[tuple[Any, Any, Any, int]]]:
        """The `indptr` of the rows, and the three vectors and width of each strip."""
        (n, d), columns = self.shape, self._inner
        # Strips outweigh their pointers. They grow with the root of the size, so that
        # the pieces of a pass, strips times blocks, do not grow with its square.
        block = matrix.read_bytes() // self.dtype.itemsize
        most = max(block, n, int((block * self.size) ** 0.5) // 4)
        cuts = _cuts(columns.indptr, d, min(most, self.size))
        keep = Scratch().store if len(cuts) > 1 else np.asarray
        indptr, strips = np.zeros(n + 1, np.int64), []
        for cut in tracked(iter(cuts), d, lambda cut: cut.stop - cut.start):
            strip = columns.read(cut).T.tocsr()
            indptr += strip.indptr
            data, indices, pointers = (keep(getattr(strip, part)) for part in _PARTS)
            strips.append((data, indices, pointers, strip.shape[1]))
        return indptr, strips

    @property
    def indptr(self) -> np.ndarray:  # type: ignore[override]
        return self._turned[0]

    def _between(self, start: int, stop: int) -> Any:
        if stop - start == self.shape[0] and "_turned" not in vars(self):
            return self._inner.read(slice(None)).T.tocsr()
        pieces = [
            _sliced(data, indices, indptr[start : stop + 1], width)
            for data, indices, indptr, width in self._turned[1]
        ]
        return joined(pieces, axis=1)
