"""Products of a block with thin matrices, in the type of the thin one.

The block is an array of any type and layout, CSR or CSC. It is never copied whole. A
`shift`, which only an array takes, is a row to subtract from each of its rows first.
"""

from collections.abc import Iterator

import numpy as np
import scipy.sparse

from randproj import _core
from randproj._arrays import (
    Block,
    by_columns,
    is_dense,
    is_fortran,
    large_blocks,
    mean_width,
    row_blocks,
)
from randproj._runtime.products import matmul
from randproj._runtime.progress import tracked
from randproj.linalg import _thin_dense, _thin_sparse
from randproj.linalg._parts import compressed
from randproj.linalg._small import adjoint

_BLOCK = 1 << 20  # values that are converted at once
FEW = 1 << 17  # entries that BLAS multiplies before our kernels have started
_LONGEST_PRODUCT = 1 << 30  # multiplications in one call of SciPy, which holds Ctrl-C

Row = np.ndarray | None


def converted(A: Block, rows: slice, dtype: np.dtype, shift: Row = None) -> Block:
    """Return a copy in `dtype` of some rows of an array or of CSR."""
    if is_dense(A):
        if shift is None:
            return np.array(A[rows], dtype)
        return np.subtract(A[rows], shift, dtype=dtype)
    indptr = A.indptr[rows.start : rows.stop + 1]  # SciPy cannot slice every dtype
    stored = slice(indptr[0], indptr[-1])
    parts = A.data[stored].astype(dtype), A.indices[stored].copy(), indptr - indptr[0]
    return scipy.sparse.csr_array(parts, (len(indptr) - 1, A.shape[1]))


def blocks(
    A: Block, dtype: np.dtype, shift: Row = None, width: int = 1
) -> Iterator[tuple[slice, Block]]:
    """Yield an array or CSR in `dtype`, to meet `width` columns: whole if it can be."""
    m, n = A.shape
    if is_dense(A):
        ready = A.flags.forc and A.flags.aligned and shift is None
        step = max(_BLOCK // n, min(64, 8 * _BLOCK // n), 1)
    else:
        ready = A.size * width <= _LONGEST_PRODUCT
        # Each block adds a whole result to the adjoint product, so it is never small.
        step = max(_BLOCK, 4 * n) // mean_width(A) + 1
    if ready and A.dtype == dtype:
        return tracked(iter([(slice(0, m), A)]), m)
    cuts = (slice(start, start + step) for start in range(0, m, step))
    return tracked(((rows, converted(A, rows, dtype, shift)) for rows in cuts), m)


def _for_kernels(A: Block, X: np.ndarray) -> bool:
    """Say whether our kernels take a product, and are faster than SciPy or BLAS."""
    if A.dtype.kind == "c" or X.dtype.char not in "fd" or 0 in (*A.shape, X.size):
        return False
    if not is_dense(A):
        return _core.beats_rival("thin_times")
    return A.size >= FEW and suits_dense_kernel(X.shape[1], X.dtype)


def suits_dense_kernel(width: int, dtype: np.dtype) -> bool:
    """Say whether our kernel, and not BLAS, multiplies an array by so many columns."""
    thin = 1 < width <= _thin_dense.WIDEST // dtype.itemsize
    return thin and dtype.char in "fd" and _core.beats_rival("thin_dense")


def times(A: Block, X: np.ndarray, shift: Row = None) -> np.ndarray:
    """Return ``A @ X``."""
    if _for_kernels(A, X):
        if is_dense(A):
            return _thin_dense.times(A, X, shift)
        product = _thin_sparse.adjoint_times if by_columns(A) else _thin_sparse.times
        return product(compressed(A), X)
    if by_columns(A):
        return adjoint_times(A.T, X.conj()).conj()
    out = np.empty((A.shape[0], X.shape[1]), X.dtype, "F" if is_dense(A) else "C")
    for rows, block in blocks(A, X.dtype, shift, X.shape[1]):
        if is_dense(block):
            matmul(X.T, block.T, out[rows].T)  # BLAS is faster this way round
        elif block is A:
            return A @ X
        else:
            out[rows] = block @ X
    return out


def adjoint_times(A: Block, Y: np.ndarray, shift: Row = None) -> np.ndarray:
    """Return ``A^H @ Y``."""
    if _for_kernels(A, Y):
        if is_dense(A):
            return _thin_dense.adjoint_times(A, Y, shift)
        product = _thin_sparse.times if by_columns(A) else _thin_sparse.adjoint_times
        return product(compressed(A), Y)
    if by_columns(A):
        return times(A.T, Y.conj()).conj()
    out = np.zeros((Y.shape[1], A.shape[1]), Y.dtype)
    for rows, block in blocks(A, Y.dtype, shift, Y.shape[1]):
        if block is A and not is_dense(A):
            return (A.T @ Y.conj()).conj()
        Yh = adjoint(Y[rows])
        out += matmul(Yh, block) if is_dense(block) else Yh @ block
    return adjoint(out)


def _fuses_sparse(A: Block, X: np.ndarray) -> bool:
    return not (is_dense(A) or by_columns(A)) and _for_kernels(A, X)


def normal(A: Block, X: np.ndarray, shift: Row = None) -> np.ndarray:
    """Return ``A^H @ A @ X``."""
    return (normal_times if _fuses_sparse(A, X) else normal_and_image)(A, X, shift)[0]


def normal_times(
    A: Block, X: np.ndarray, shift: Row = None, offset: Row = None
) -> tuple[np.ndarray, np.ndarray]:
    """Return ``A^H @ Y`` and the sum of the rows of ``Y = A @ X - offset``."""
    if _fuses_sparse(A, X):
        assert not is_dense(A)
        return _thin_sparse.normal_times(compressed(A), X, offset)
    Z, Y = normal_and_image(A, X, shift, offset)
    return Z, np.einsum("ij->j", Y)  # far faster than `sum` on few columns


def normal_and_image(
    A: Block, X: np.ndarray, shift: Row = None, offset: Row = None
) -> tuple[np.ndarray, np.ndarray]:
    """Return ``A^H @ Y``, and ``Y = A @ X - offset`` itself."""
    if is_dense(A) and _for_kernels(A, X) and (shift is not None or not is_fortran(A)):
        return _thin_dense.normal_times(A, X, shift, offset)
    Y = times(A, X, shift)
    if offset is not None:
        Y -= offset
    return adjoint_times(A, Y, shift), Y


def add_gram(A: Block, out: np.ndarray, dtype: np.dtype, shift: Row = None) -> None:
    """Add ``A^H @ A`` to `out`, which has double precision.

    Short runs of dense rows are summed in `dtype`. Sparse rows are summed in that of
    `out`, of which only the upper triangle is then defined.
    """
    if is_dense(A):
        _thin_dense.add_gram(A, out, dtype, shift)
    elif out.dtype.kind != "c" and _core.beats_rival("gram_csr"):
        # The kernel fills rows. It is given a copy of an `out` that has no such layout.
        rows = np.require(out, None, ["C", "A"])
        for _, block in large_blocks(A):
            assert not is_dense(block)
            _thin_sparse.add_gram(compressed(block), rows)
        if rows is not out:
            out[...] = rows
    else:
        for _, block in row_blocks(A, max(2048, _BLOCK // mean_width(A))):
            block = block.astype(out.dtype)
            out += (block.conj().T @ block).toarray()
