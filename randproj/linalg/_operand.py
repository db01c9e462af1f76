"""A matrix as the solvers see it: something to multiply thin matrices by."""

from collections.abc import Callable
from functools import reduce
from operator import add

import numpy as np
from scipy.sparse.linalg import LinearOperator

from randproj._arrays import (
    Block,
    Matrix,
    by_columns,
    in_memory,
    is_dense,
    loaded_blocks,
)
from randproj._runtime.locks import cached_property
from randproj._runtime.progress import loop
from randproj.linalg import _thin
from randproj.linalg._moments import Moments
from randproj.linalg._small import adjoint
from randproj.operators import Operator
from randproj.operators._methods import images


class Operand:
    """Products with a matrix A, in `dtype`. They neither copy nor densify it whole."""

    shape: tuple[int, int]
    dtype: np.dtype

    def times(self, X: np.ndarray) -> np.ndarray:
        """Return ``A @ X``."""
        raise NotImplementedError

    def adjoint_times(self, Y: np.ndarray) -> np.ndarray:
        """Return ``A^H @ Y``."""
        raise NotImplementedError

    def normal(self, X: np.ndarray) -> np.ndarray:
        """Return ``A^H @ A @ X``."""
        return self.adjoint_times(self.times(X))

    def outer(self, Y: np.ndarray) -> np.ndarray:
        """Return ``A @ A^H @ Y``."""
        return self.times(self.adjoint_times(Y))

    def projected(self, S: Operator) -> np.ndarray:
        """Return ``A @ S.T``."""
        return self.times(S.toarray().T.astype(self.dtype))

    def sketched(self, S: Operator) -> np.ndarray:
        """Return ``S @ A``."""
        return adjoint(self.adjoint_times(S.toarray().T.astype(self.dtype)))

    def column_means(self) -> np.ndarray:
        """Return the mean of the rows, from one product."""
        m = self.shape[0]
        return self.adjoint_times(np.full((m, 1), 1 / m, self.dtype))[:, 0].conj()

    def minus(self, row: np.ndarray) -> "Operand":
        """Return the matrix with `row` taken from each of its rows."""
        return Shifted(self, row)


class Explicit(Operand):
    """A matrix whose entries are at hand. If it is dense, it may have a `shift`.

    That row is taken from the values themselves: taken from products, it would cancel
    the digits of data that lies far from the origin.
    """

    def __init__(self, A: Matrix, dtype: np.dtype, shift: _thin.Row = None) -> None:
        self.A, self.shape, self.dtype, self.shift = A, A.shape, dtype, shift

    def _stacked(self, images: Callable[[Block], np.ndarray]) -> np.ndarray:
        if in_memory(self.A):
            return images(self.A)
        return np.concatenate([images(block) for _, block in loaded_blocks(self.A)])

    def times(self, X: np.ndarray) -> np.ndarray:
        X = X.astype(self.dtype, copy=False)
        return self._stacked(lambda block: _thin.times(block, X, self.shift))

    def adjoint_times(self, Y: np.ndarray) -> np.ndarray:
        Y = Y.astype(self.dtype, copy=False)
        return reduce(
            add,
            (
                _thin.adjoint_times(block, Y[rows], self.shift)
                for rows, block in loaded_blocks(self.A)
            ),
        )

    def normal(self, X: np.ndarray) -> np.ndarray:
        if in_memory(self.A):
            return _thin.normal(self.A, X.astype(self.dtype, copy=False), self.shift)
        return self.offset_normal(X, None)[0]

    def offset_normal(
        self, X: np.ndarray, offset: _thin.Row
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return ``A^H @ Y`` and the sum of the rows of ``Y = A @ X - offset``."""
        X = X.astype(self.dtype, copy=False)
        parts = (
            _thin.normal_times(block, X, self.shift, offset)
            for _, block in loaded_blocks(self.A)
        )
        return reduce(lambda a, b: (a[0] + b[0], a[1] + b[1]), parts)

    def outer(self, Y: np.ndarray) -> np.ndarray:
        if self.shift is not None or not in_memory(self.A):
            return super().outer(Y)
        Y = Y.astype(self.dtype, copy=False)
        return _thin.normal(self._transpose, Y.conj()).conj()

    @cached_property
    def _transpose(self) -> Block:
        assert in_memory(self.A)
        return self.A.T  # SciPy checks it anew each time

    def projected(self, S: Operator) -> np.ndarray:
        def of(A: Block) -> np.ndarray:
            if by_columns(A):
                return images(S, A.astype(self.dtype, copy=False), "A")
            out = np.empty((A.shape[0], S.shape[0]), self.dtype)
            for rows, block in _thin.blocks(A, self.dtype, self.shift):
                S._map(block, "A", out[rows])
            return out

        return self._stacked(of)

    def sketched(self, S: Operator) -> np.ndarray:
        if self.shift is None and in_memory(self.A) and self.A.dtype == self.dtype:
            return S @ self.A
        return super().sketched(S)

    def minus(self, row: np.ndarray) -> Operand:
        if self.shift is not None or not is_dense(self.A):
            return Shifted(self, row)
        near = row.astype(self.dtype)
        shifted = Explicit(self.A, self.dtype, near)
        return shifted if row.dtype == self.dtype else Shifted(shifted, row - near)

    def moments(self) -> Moments:
        """Read the matrix once."""
        return reduce(add, (Moments.of(block) for _, block in loaded_blocks(self.A)))


class Implicit(Operand):
    """A `LinearOperator`."""

    def __init__(self, A: LinearOperator, dtype: np.dtype) -> None:
        self.A, self.shape, self.dtype = A, A.shape, dtype

    def times(self, X: np.ndarray) -> np.ndarray:
        with loop(self.shape[0]):
            product = self.A.matmat(X)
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


class Turned(Operand):
    """The transpose, not conjugated, of another operand."""

    def __init__(self, inner: Operand) -> None:
        self.inner, self.shape, self.dtype = inner, inner.shape[::-1], inner.dtype

    def times(self, X: np.ndarray) -> np.ndarray:
        return self.inner.adjoint_times(X.conj()).conj()

    def adjoint_times(self, Y: np.ndarray) -> np.ndarray:
        return self.inner.times(Y.conj()).conj()

    def normal(self, X: np.ndarray) -> np.ndarray:
        return self.inner.outer(X.conj()).conj()

    def outer(self, Y: np.ndarray) -> np.ndarray:
        return self.inner.normal(Y.conj()).conj()

    def projected(self, S: Operator) -> np.ndarray:
        return self.inner.sketched(S).T


class Shifted(Operand):
    """Another operand minus `row` in each row, as a correction to its products."""

    def __init__(self, inner: Operand, row: np.ndarray) -> None:
        self.inner, self.shape, self.dtype = inner, inner.shape, inner.dtype
        self.row = row.astype(self.dtype)

    def times(self, X: np.ndarray) -> np.ndarray:
        Z = self.inner.times(X)
        Z -= self.row @ X
        return Z

    def adjoint_times(self, Y: np.ndarray) -> np.ndarray:
        return self._corrected(self.inner.adjoint_times(Y), _row_sum(Y))

    def normal(self, X: np.ndarray) -> np.ndarray:
        if not isinstance(self.inner, Explicit):
            return super().normal(X)
        return self._corrected(*self.inner.offset_normal(X, self.row @ X))

    def outer(self, Y: np.ndarray) -> np.ndarray:
        """Assume that `row` is the mean: to subtract it projects the columns."""
        Z = self.inner.outer(Y - _row_sum(Y) / len(Y))
        Z -= _row_sum(Z) / len(Z)
        return Z

    def _corrected(self, Z: np.ndarray, total: np.ndarray) -> np.ndarray:
        Z -= np.outer(self.row.conj(), total.astype(self.dtype))
        return Z

    def projected(self, S: Operator) -> np.ndarray:
        Z = self.inner.projected(S)
        Z -= S.apply(self.row)
        return Z


class Scaled(Operand):
    """Another operand with each column times its weight, and then times `factor`."""

    def __init__(self, inner: Operand, weights: np.ndarray, factor: float = 1) -> None:
        self.inner, self.shape, self.dtype = inner, inner.shape, inner.dtype
        self.weights = weights.astype(np.finfo(self.dtype).dtype)[:, np.newaxis]
        self.factor = factor

    def times(self, X: np.ndarray) -> np.ndarray:
        Z = self.inner.times(self.weights * X)
        Z *= self.factor
        return Z

    def adjoint_times(self, Y: np.ndarray) -> np.ndarray:
        Z = self.inner.adjoint_times(Y)
        Z *= self.weights * self.factor
        return Z

    def normal(self, X: np.ndarray) -> np.ndarray:
        if self.factor != 1:  # it keeps the second product in range
            return super().normal(X)
        Z = self.inner.normal(self.weights * X)
        Z *= self.weights
        return Z


def _row_sum(Y: np.ndarray) -> np.ndarray:
    return np.ones(len(Y), Y.dtype) @ Y  # far faster than `sum` on few columns


def operand(A: Matrix | LinearOperator, dtype: np.dtype) -> Operand:
    """Wrap a checked matrix or operator."""
    return Implicit(A, dtype) if isinstance(A, LinearOperator) else Explicit(A, dtype)
