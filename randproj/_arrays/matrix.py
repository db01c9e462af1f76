"""What the floors above see of a user's data.

A `Matrix` has a `shape`, a `dtype`, a `size` that counts its stored values, and a
transpose `T`. It is dense or sparse. It is a `Block`, which lies in memory, or else a
`Source`, which is read as blocks of rows.
"""

from collections.abc import Hashable, Iterable, Iterator
from typing import TYPE_CHECKING, Any, Protocol, Self, TypeAlias, TypeVar, overload

import numpy as np
import scipy.sparse

from randproj._arrays.wide import indexable
from randproj._runtime.progress import tracked

if TYPE_CHECKING:
    from typing_extensions import TypeIs

_FLOAT32, _FLOAT64 = np.dtype(np.float32), np.dtype(np.float64)
_COMPLEX64, _COMPLEX128 = np.dtype(np.complex64), np.dtype(np.complex128)
ADDED = 2  # the `isbuiltin` of a type that another library has added to NumPy
_CAME_DENSE = "_randproj_came_dense"

_READ_BYTES = 1 << 23  # are read or written at once
_MOST_BYTES = 1 << 27  # a block may grow to this for whole chunks, or for so many rows:
_FEWEST_ROWS = 256  # BLAS, and operators that keep no table, pay a price for each call


class Sparse(Protocol):
    """SciPy's CSR or CSC, well formed. SciPy itself ships no types."""

    shape: tuple[int, int]
    dtype: np.dtype
    size: int
    data: np.ndarray
    indices: np.ndarray
    indptr: np.ndarray
    T: Self

    def __getitem__(self, key: Any) -> Self: ...
    def __matmul__(self, other: Any) -> Any: ...
    def __sub__(self, other: Any) -> Any: ...
    def __mul__(self, other: Any) -> Any: ...
    def __truediv__(self, other: Any) -> Any: ...
    def __getattr__(self, name: str) -> Any: ...


Block: TypeAlias = np.ndarray | Sparse
AnyBlock = TypeVar("AnyBlock", np.ndarray, Sparse, np.ndarray | Sparse)


class Source:
    """A matrix that is read when it is needed: from disk, or through a conversion.

    A kind of container is a subclass that sets the three attributes and defines
    `read`, and a line in `inputs.READERS`.
    """

    shape: tuple[int, int]
    dtype: np.dtype
    size: int
    sparse = False
    chunk_height = chunk_width = 1  # what is decoded whole for any part of it
    arrays: tuple[np.ndarray, ...] = ()  # those it reads, which no `out` may overlap

    def cuts(self, height: int) -> Iterable[slice]:
        """Return the rows of each block, cut at every multiple of `height` at least."""
        n = self.shape[0]
        return (slice(start, min(start + height, n)) for start in range(0, n, height))

    def read(self, rows: slice) -> Block:
        """Return some rows, for a slice with a positive step: an array, or CSR."""
        raise NotImplementedError

    def read_columns(self, columns: slice) -> Block:
        """Return some columns. Unless a kind knows better, that takes a whole pass."""
        return joined([block[:, columns] for _, block in loaded_blocks(self)])

    @property
    def identity(self) -> Hashable:
        """What is equal for two handles of the same data."""
        return id(self)

    @property
    def T(self) -> "Source":
        """The transpose."""
        return Transposed(self)

    def __getitem__(self, rows: slice | np.ndarray) -> Block:
        """Read the rows of a slice, or those at ascending indices."""
        if isinstance(rows, slice):
            return self.read(rows)
        return joined(
            [
                block[rows[(at.start <= rows) & (rows < at.stop)] - at.start]
                for at, block in loaded_blocks(self)
            ]
        )


class Transposed(Source):
    """The columns of another source, as rows."""

    def __init__(self, inner: Source) -> None:
        self._inner, self.shape, self.dtype = inner, inner.shape[::-1], inner.dtype
        self.size, self.sparse = inner.size, inner.sparse
        self.chunk_height = inner.chunk_width

    def read(self, rows: slice) -> Block:
        return by_rows(self._inner.read_columns(rows).T)

    @property
    def T(self) -> Source:
        return self._inner


Matrix: TypeAlias = Block | Source


def widened(dtype: np.dtype) -> np.dtype:
    """Return NumPy's own type for one that a library added, such as bfloat16."""
    if dtype.isbuiltin == ADDED:
        for own in np.dtype(np.int8), _FLOAT32, _COMPLEX64:
            if np.can_cast(dtype, own):
                return own
    return dtype


def working_dtype(dtype: np.dtype) -> np.dtype:
    """Return the type in which input of `dtype` is computed and returned."""
    if dtype.kind == "V":
        dtype = widened(dtype)
    if dtype.kind == "c":
        return _COMPLEX64 if dtype.itemsize <= 8 else _COMPLEX128
    return _FLOAT32 if dtype.kind == "f" and dtype.itemsize <= 4 else _FLOAT64


def is_sparse(X: object) -> bool:
    """Say whether a matrix, checked or not, leaves its zeros out."""
    return X.sparse if isinstance(X, Source) else scipy.sparse.issparse(X)


def mark_dense(X: Sparse) -> Sparse:
    """Note that a new matrix is sparse by our choice, and not by the user's."""
    setattr(X, _CAME_DENSE, True)
    return X


def came_dense(X: Matrix) -> bool:
    """Say whether the user holds the matrix as dense, and expects results so."""
    return is_dense(X) or hasattr(X, _CAME_DENSE)


@overload
def is_dense(X: Block) -> "TypeIs[np.ndarray]": ...
@overload
def is_dense(X: Matrix) -> bool: ...
def is_dense(X: Matrix) -> bool:
    """Say whether the rows of a matrix come as arrays."""
    return isinstance(X, np.ndarray) or (isinstance(X, Source) and not X.sparse)


@overload
def in_memory(X: np.ndarray | Source) -> "TypeIs[np.ndarray]": ...
@overload
def in_memory(X: Matrix) -> "TypeIs[Block]": ...
def in_memory(X: Matrix) -> bool:
    """Say whether a matrix is one block, so that a pass over it is cheap."""
    return not isinstance(X, Source)


def by_columns(X: Matrix) -> bool:
    """Say whether a matrix is sparse and stored so that only its columns are cheap."""
    if isinstance(X, Source):
        return X.sparse and isinstance(X, Transposed)
    return not isinstance(X, np.ndarray) and X.format == "csc"


def by_rows(X: AnyBlock) -> AnyBlock:
    """Return an array as it is, and a sparse block as CSR."""
    return X if isinstance(X, np.ndarray) else X.tocsr()


def stored_values(X: Block) -> np.ndarray:
    """Return an array itself, and of a sparse block the vector of its values."""
    return X if isinstance(X, np.ndarray) else X.data


def joined(blocks: list[Any], axis: int = 0) -> Block:
    """Concatenate blocks: as CSR, if any is sparse."""
    if not any(map(scipy.sparse.issparse, blocks)):
        return np.concatenate(blocks, axis)
    stack = scipy.sparse.hstack if axis else scipy.sparse.vstack
    parts = [scipy.sparse.csr_array(block) for block in blocks]
    return indexable(stack(parts, format="csr"))


def loaded(X: Matrix) -> Block:
    """Return the whole of a matrix in memory."""
    return X.read(slice(None)) if isinstance(X, Source) else X


def read_bytes() -> int:
    """Return the usual size of the values in a block of a source."""
    return _READ_BYTES


def block_height(X: Matrix, out: Matrix | None = None) -> int:
    """Return how many rows to take from `X`, and to give to `out`, at once.

    A chunk is decoded whole for any part of it, and written whole. So a block holds
    whole ones if it can: of both arrays, or else of `X`, or else of `out`.
    """
    row_bytes = max(
        x.dtype.itemsize * (x.size // max(x.shape[0], 1))
        for x in (X, out)
        if x is not None
    )
    most = max(_MOST_BYTES // max(row_bytes, 1), 1)
    wanted = max(_READ_BYTES // max(row_bytes, 1), min(_FEWEST_ROWS, most))
    read, written = (x.chunk_height if isinstance(x, Source) else 1 for x in (X, out))
    both = int(np.lcm(read, written))
    if both > max(wanted, read, written):  # not worth a larger block
        both = read if read > 1 else written
    return most if both > most else max(wanted // both, 1) * both


def loaded_blocks(X: Matrix, height: int = 0) -> Iterator[tuple[slice, Block]]:
    """Yield all rows with the fewest copies: a source by blocks, and a block whole."""
    n = X.shape[0]
    if not isinstance(X, Source):
        return iter([(slice(0, n), X)])
    cuts = X.cuts(height or block_height(X))
    return tracked(((rows, X.read(rows)) for rows in cuts), n)
