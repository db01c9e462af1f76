"""A matrix as the solvers see it: something to multiply thin matrices by."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.sparse
from scipy.sparse.linalg import LinearOperator

from randproj._arrays import (
    Matrix,
    as_block,
    as_operand,
    check_finite,
    in_memory,
    is_dense,
    loaded_blocks,
    working_dtype,
)
from randproj._runtime.products import matmul
from randproj._runtime.progress import loop, tracked
from randproj.linalg._small import adjoint, frobenius
from randproj.operators import Operator

_BLOCK = 1 << 20  # values that are converted at once
_LONGEST_PRODUCT = 1 << 30  # multiplications in one sparse product


class Operand:
    """Products with a matrix, in `dtype`. They neither copy nor densify it whole."""

    shape: tuple[int, int]
    dtype: np.dtype

    def times(self, W: np.ndarray) -> np.ndarray:
        """Return ``A @ W``."""
        raise NotImplementedError

    def adjoint_times(self, Y: np.ndarray) -> np.ndarray:
        """Return ``A^H @ Y``."""
        raise NotImplementedError

    def projected(self, S: Operator) -> np.ndarray:
        """Return ``A @ S.T``."""
        return self.times(S.toarray().T.astype(self.dtype))

    def norm(self) -> float | None:
        """Return the Frobenius norm, if one pass gives it accurately."""
        return None

    def column_means(self) -> np.ndarray:
        """Return the mean of the rows."""
        m = self.shape[0]
        return self.adjoint_times(np.full((m, 1), 1 / m, self.dtype))[:, 0].conj()

    def minus(self, row: np.ndarray) -> "Operand":
        """Return the matrix with `row` taken from each of its rows."""
        return Shifted(self, row)

    def centred(self) -> "Operand":
        """Return the matrix minus the mean of its rows."""
        return self.minus(self.column_means())


class Explicit(Operand):
    """A matrix whose entries are at hand, and are read by blocks of rows."""

    A: Matrix

    def blocks(self, size: int | None = None) -> Iterator[tuple[slice, Matrix]]:
        """Yield rows in `dtype`: about `size` values, or all if that takes no copy."""
        return tracked(self._blocks(size), self.shape[0])

    def _blocks(self, size: int | None) -> Iterator[tuple[slice, Matrix]]:
        raise NotImplementedError

    def projected(self, S: Operator) -> np.ndarray:
        out = np.empty((self.shape[0], S.shape[0]), self.dtype)
        for rows, block in self.blocks():
            S._map(block, "A", out[rows])
        return out


class Dense(Explicit):
    """Dense rows, minus `shift` in each row.

    The shift is taken from blocks of the values themselves: taken from products, it
    would cancel the digits of data that lies far from the origin.
    """

    def __init__(
        self, A: Matrix, dtype: np.dtype, shift: np.ndarray | None = None
    ) -> None:
        self.A, self.dtype, self.shift = A, dtype, shift
        self.shape = A.shape

    def _blocks(self, size: int | None) -> Iterator[tuple[slice, np.ndarray]]:
        n = self.shape[1]
        step = max((size or _BLOCK) // n, 1 if size else min(64, 8 * _BLOCK // n), 1)
        for outer, A in loaded_blocks(self.A):
            ready = A.dtype == self.dtype and A.flags.forc and A.flags.aligned
            if size is None and ready and self.shift is None:
                yield slice(None) if A is self.A else outer, A
                continue
            for start in range(0, len(A), step):
                block, first = A[start : start + step], outer.start + start
                rows = slice(first, first + len(block))
                if self.shift is not None:
                    yield rows, np.subtract(block, self.shift, dtype=self.dtype)
                else:
                    yield rows, block if ready else np.array(block, self.dtype)

    def times(self, W: np.ndarray) -> np.ndarray:
        out = np.empty((W.shape[1], self.shape[0]), self.dtype)
        for rows, block in self.blocks():
            matmul(W.T, block.T, out[:, rows])  # BLAS is faster this way round
        return out.T

    def adjoint_times(self, Y: np.ndarray) -> np.ndarray:
        out = np.zeros((Y.shape[1], self.shape[1]), self.dtype)
        for rows, block in self.blocks():
            out += matmul(adjoint(Y[rows]), block)
        return adjoint(out)

    def norm(self) -> float:
        return math.hypot(*(frobenius(block) for _, block in self.blocks(_BLOCK)))

    def minus(self, row: np.ndarray) -> Operand:
        if self.shift is not None:
            return Shifted(self, row)
        near = row.astype(self.dtype)
        shifted = Dense(self.A, self.dtype, near)
        return shifted if row.dtype == self.dtype else Shifted(shifted, row - near)

    def centred(self) -> Operand:
        # The first mean is rounded at the scale of the offset, the second not.
        return Operand.centred(Operand.centred(self))


class Compressed(Explicit):
    """CSR rows."""

    def __init__(self, A: Matrix, dtype: np.dtype) -> None:
        self.A, self.shape, self.dtype = A, A.shape, dtype

    def _blocks(self, size: int | None) -> Iterator[tuple[slice, Matrix]]:
        A, (m, n) = self.A, self.shape
        if size is None and A.dtype == self.dtype:
            yield slice(None), A
            return
        # Each block adds a whole result to the adjoint product, so it is never small.
        step = max(1, (size or max(_BLOCK, 4 * n)) * m // max(A.nnz, 1))
        for start in range(0, m, step):
            yield slice(start, start + step), self.rows(start, start + step)

    def _blocks_to_meet(self, thin: np.ndarray) -> Iterator[tuple[slice, Matrix]]:
        """Cut a long product, for Ctrl-C is seen only between calls of SciPy."""
        if self.A.nnz * thin.shape[1] <= _LONGEST_PRODUCT:
            return self.blocks()
        size = min(_LONGEST_PRODUCT // thin.shape[1], 4 * _BLOCK)
        return self.blocks(max(size, 32 * self.shape[1]))

    def rows(self, start: int, stop: int) -> Matrix:
        """Return a copy of some rows. SciPy cannot slice every dtype and byte order."""
        indptr = self.A.indptr[start : stop + 1]
        stored = slice(indptr[0], indptr[-1])
        data, indices = self.A.data[stored], self.A.indices[stored]
        parts = data.astype(self.dtype), indices.copy(), indptr - indptr[0]
        return scipy.sparse.csr_array(parts, (len(indptr) - 1, self.shape[1]))

    def times(self, W: np.ndarray) -> np.ndarray:
        out = np.empty((self.shape[0], W.shape[1]), self.dtype)
        W = np.ascontiguousarray(W)
        for rows, block in self._blocks_to_meet(W):
            out[rows] = block @ W
        return out

    def adjoint_times(self, Y: np.ndarray) -> np.ndarray:
        out = np.zeros((self.shape[1], Y.shape[1]), self.dtype)
        for rows, block in self._blocks_to_meet(Y):
            out += block.T @ Y[rows].conj()
        return out.conj()

    def norm(self) -> float:
        total = 0.0
        for _, block in self.blocks(_BLOCK):
            block.sum_duplicates()
            total = math.hypot(total, frobenius(block.data))
        return total


class Implicit(Operand):
    """A `LinearOperator`."""

    def __init__(self, A: LinearOperator, dtype: np.dtype) -> None:
        self.A, self.shape, self.dtype = A, A.shape, dtype

    def times(self, W: np.ndarray) -> np.ndarray:
        with loop(self.shape[0]):
            product = self.A.matmat(W)
        return np.asarray(product).astype(self.dtype, casting="same_kind")

    def adjoint_times(self, Y: np.ndarray) -> np.ndarray:
        try:
            with loop(self.shape[0]):
                product = self.A.rmatmat(Y)
        except (NotImplementedError, TypeError) as error:  # SciPy raises either
            raise TypeError(
                f"The adjoint of the operator failed: {error!r}. "
                "A LinearOperator needs rmatvec or rmatmat."
            ) from error
        return np.asarray(product).astype(self.dtype, casting="same_kind")


class Transposed(Operand):
    """The transpose, not conjugated, of another operand."""

    def __init__(self, inner: Operand) -> None:
        self.inner, self.shape, self.dtype = inner, inner.shape[::-1], inner.dtype

    def times(self, W: np.ndarray) -> np.ndarray:
        return self.inner.adjoint_times(W.conj()).conj()

    def adjoint_times(self, Y: np.ndarray) -> np.ndarray:
        return self.inner.times(Y.conj()).conj()

    def projected(self, S: Operator) -> np.ndarray:
        if isinstance(self.inner, Explicit) and in_memory(self.inner.A):
            rows, block = next(self.inner._blocks(None))
            if rows == slice(None):
                return (S @ block).T
        return super().projected(S)

    def norm(self) -> float | None:
        return self.inner.norm()


class Shifted(Operand):
    """Another operand minus `row` in each row, as a correction to its products."""

    def __init__(self, inner: Operand, row: np.ndarray) -> None:
        self.inner, self.shape, self.dtype = inner, inner.shape, inner.dtype
        self.row = row.astype(self.dtype)

    def times(self, W: np.ndarray) -> np.ndarray:
        return self.inner.times(W) - self.row @ W

    def adjoint_times(self, Y: np.ndarray) -> np.ndarray:
        return self.inner.adjoint_times(Y) - np.outer(self.row.conj(), Y.sum(axis=0))

    def projected(self, S: Operator) -> np.ndarray:
        return self.inner.projected(S) - S.apply(self.row)

    def norm(self) -> float | None:
        """Assume that `row` is the mean."""
        whole = self.inner.norm()
        if not whole:
            return whole
        share = math.sqrt(self.shape[0]) * frobenius(self.row) / whole
        return whole * math.sqrt(1 - share**2) if share < 0.999 else None


def checked(
    A: Any,
    name: str,
    *,
    allow_complex: bool = False,
    implicit: bool = False,
    lazy: bool = False,
) -> Matrix:
    """Return a matrix that is not empty; or, if `implicit`, a `LinearOperator`."""
    if isinstance(A, LinearOperator):
        if not implicit:
            raise TypeError(
                f"{name} must be a dense or sparse matrix, got an operator."
            )
        if A.dtype is None:  # a subclass may leave it open; this factory finds it out
            A = LinearOperator(
                A.shape, A.matvec, A.rmatvec, A.matmat, rmatmat=A.rmatmat
            )
        if np.dtype(A.dtype).kind == "c" and not allow_complex:
            raise ValueError(f"Complex data not supported: {name} has dtype {A.dtype}.")
        is_vector = False
    else:
        read = as_operand if lazy else as_block
        A, is_vector = read(A, name, allow_complex=allow_complex)
    if is_vector or not min(A.shape):
        shape = A.shape[1:] if is_vector else A.shape
        raise ValueError(
            f"{name} must be a matrix with rows and columns, got shape {shape}."
        )
    return A


def precision(A: Matrix) -> np.dtype:
    """Return the dtype of results for a matrix or a `LinearOperator`."""
    return working_dtype(np.dtype(A.dtype))


def operand(A: Matrix, dtype: np.dtype) -> Operand:
    """Wrap what `checked` returned."""
    if isinstance(A, LinearOperator):
        return Implicit(A, dtype)
    if is_dense(A):
        return Dense(A, dtype)
    if A.format == "csr":
        return Compressed(A, dtype)
    return Transposed(
        Compressed(as_block(A, "A", allow_complex=True, transpose=True)[0], dtype)
    )


def not_finite(A: Matrix, name: str) -> ValueError:
    """Explain a NaN or infinity: raise if `A` holds one, else return an overflow."""
    if isinstance(A, LinearOperator):
        return ValueError(
            f"{name} returned NaN or infinity. Check it, or scale it down."
        )
    for _, x in loaded_blocks(A if is_dense(A) else A.data):
        for part in (x.real, x.imag) if x.dtype.kind == "c" else (x,):
            check_finite(part, name)
    return ValueError(
        f"The result overflows: the values of {name} are too large. Scale them down."
    )


def entries_of(A: Matrix, name: str) -> Matrix:
    """Return a real matrix or operator whole, in float64: as an array, or as CSC."""
    if isinstance(A, LinearOperator):
        m = A.shape[0]
        A = A.toarray() if hasattr(A, "toarray") else np.asarray(A.rmatmat(np.eye(m))).T
    check_finite(A, name)
    if isinstance(A, np.ndarray):
        return A.astype(float, copy=False)
    parts = A.data.astype(float), A.indices.copy(), A.indptr.copy()
    columns = scipy.sparse.csc_array(type(A)(parts, A.shape))
    columns.sum_duplicates()
    return columns
