"""The plane through the mean that principal axes span, and where rows lie from it."""

import dataclasses
from collections.abc import Iterator

import numpy as np

from randproj._arrays import (
    Block,
    Matrix,
    canonical,
    is_dense,
    mean_width,
    row_blocks,
    to_dense,
    working_dtype,
)
from randproj._runtime.products import matmul
from randproj.decomposition._axes import Map, factor_for
from randproj.linalg._operand import Shifted, operand

_FLOAT = np.dtype(float)
_BLOCK = 1 << 17  # values that are converted at once


@dataclasses.dataclass(frozen=True)
class Plane:
    """`axes` are orthonormal rows, in the space of ``(x - mean) / scale``.

    `mean` is in double precision. `far` says that it is many deviations from the origin
    in some column, so that to take it from a product would cancel digits.
    """

    axes: np.ndarray
    mean: np.ndarray
    scale: np.ndarray | None
    far: bool

    def projection(self, rows: Matrix, dtype: np.dtype) -> Map:
        """Return the map from blocks of rows to coordinates, in `dtype` or better."""
        if self.far and not is_dense(rows):
            dtype = _FLOAT  # sparse rows cannot be shifted, so they need digits to lose
        W = self.axes
        if self.scale is not None:
            W = np.divide(W, self.scale, dtype=np.result_type(W, dtype))
        W = factor_for(rows, W.T, dtype)

        def coordinates(block: Block) -> np.ndarray:
            A = operand(block, dtype)
            return (A.minus(self.mean) if self.far else Shifted(A, self.mean)).times(W)

        return coordinates

    def rows_at(self, Y: Block, units: np.ndarray | None) -> np.ndarray:
        """Return the points whose coordinates are `Y` times `units`."""
        if not len(self.axes):
            return np.tile(self.mean, (Y.shape[0], 1))
        dtype = working_dtype(Y.dtype)
        W = self.axes if units is None else self.axes * units[:, np.newaxis]
        W = np.asarray(W if self.scale is None else W * self.scale, dtype)
        if is_dense(Y):  # an operand would give Fortran order, and so cost a copy
            rows = matmul(Y.astype(dtype, copy=False), W)
        else:
            rows = operand(Y, dtype).times(W)
        rows += self.mean if self.far else self.mean.astype(dtype)
        return rows

    def complement(self) -> "Plane":
        """Return the plane of all other directions."""
        Q = np.linalg.qr(self.axes.T.astype(float), mode="complete")[0]
        return dataclasses.replace(self, axes=Q[:, len(self.axes) :].T)

    def squares_within(self, X: Matrix) -> float:
        """Return the sum of the squared lengths of the rows' projections."""
        project, V = self.projection(X, _FLOAT), self.axes.astype(float)
        gram = np.zeros((len(V), len(V)))
        for _, block in row_blocks(X, 16 * _BLOCK // len(V) + 1):
            gram += matmul((Y := project(block)).T, Y)
        return np.linalg.solve(V @ V.T, gram).trace()  # V is only nearly orthonormal

    def split(self, X: Matrix) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Yield, by blocks and in float64, coordinates and squared distances."""
        V = self.axes.astype(float)
        scale = np.ones(V.shape[1]) if self.scale is None else self.scale.astype(float)
        blocks = row_blocks(X, max(_BLOCK, V.size) // max(mean_width(X), len(V)))
        if is_dense(X):
            for _, block in blocks:
                Z = np.subtract(to_dense(block), self.mean, dtype=float)
                Z /= scale
                Z -= matmul(Y := matmul(Z, V.T), V)
                yield Y, np.einsum("ij,ij->i", Z, Z)
            return
        # A sparse row's distance is what its length exceeds its projection by.
        project, center = self.projection(X, _FLOAT), self.mean / scale
        metric = 2 * np.eye(len(V)) - V @ V.T  # V may be orthonormal only in float32
        for _, block in blocks:
            assert not is_dense(block)
            S = canonical(block).astype(float)
            Y = project(S) if len(V) else np.empty((S.shape[0], 0))
            # A stored value x turns the square of the centre c into that of x - c.
            S.data /= scale[S.indices]
            S.data *= S.data - 2 * center[S.indices]
            squares = S @ np.ones(len(center)) + center @ center
            yield Y, np.maximum(squares - np.einsum("ij,ij->i", Y @ metric, Y), 0)
