"""More rows than columns, for the kinds that only reduce."""

import dataclasses
from typing import Any

import numpy as np

from randproj._arrays import Block, RowJob, allocate, working_dtype
from randproj._runtime.blas import for_products
from randproj.operators._dense import Gaussian, Orthogonal
from randproj.operators._operator import Operator
from randproj.operators._random import later_seeds
from randproj.operators._tables import multiply


class Stacked:
    """An operator with k rows, as independent blocks of d rows if its kind needs that.

    Each block has its own scale. The first takes `seed`, and the others its redraws.
    """

    def __init__(
        self, kind: type[Operator], k: int, d: int, seed: int, **params: Any
    ) -> None:
        height = d if kind._only_reduces else k
        seeds = [seed, *later_seeds(seed, (k - 1) // height)]
        self.k = k
        self._blocks = [
            kind(min(height, k - start), d, random_state=each, **params)
            for start, each in zip(range(0, k, height), seeds, strict=True)
        ]
        self._tables: dict[np.dtype, np.ndarray] = {}

    def _joined(self, dtype: np.dtype) -> np.ndarray:
        """Return the tables of orthogonal blocks, side by side."""
        if dtype not in self._tables:
            blocks = [S for S in self._blocks if isinstance(S, Orthogonal)]
            cost = sum(S._set_up_cost() for S in blocks)
            for_products(lambda S: S._whole_table(dtype), blocks, cost)
            parts = [S._whole_table(dtype) for S in blocks]
            self._tables[dtype] = np.hstack(parts) if len(parts) > 1 else parts[0]
        return self._tables[dtype]

    def prepare(self, dtype: np.dtype) -> None:
        """Make now the tables that take a factorisation."""
        if isinstance(self._blocks[0], Orthogonal):
            self._joined(dtype)

    def dense_table(self) -> np.ndarray | None:
        """Return the d by k matrix in float64, if that is kept for BLAS to apply."""
        first, dtype = self._blocks[0], np.dtype(float)
        if isinstance(first, Gaussian):
            table: Any = first._kept(dtype.char, first.shape[1], False, False)
            return table
        return self._joined(dtype) if isinstance(first, Orthogonal) else None

    def map_finite(self, X: Block) -> np.ndarray:
        """Return the images of the rows; NaN and infinity are refused."""
        if len(self._blocks) == 1:
            return self._blocks[0]._map(X, finite=True)
        out = allocate((X.shape[0], self.k), working_dtype(X.dtype))
        job = RowJob(X, out, "X", "output")
        if isinstance(self._blocks[0], Orthogonal):  # one product serves all blocks
            multiply(job, self._joined(out.dtype), adjoint=False)
            return out
        for start, S in zip(range(0, self.k, X.shape[1]), self._blocks, strict=True):
            S._run(dataclasses.replace(job, out=out[:, start : start + S.shape[0]]))
        return out
