"""More rows than columns, for the kinds that only reduce."""

import dataclasses
from typing import Any

import numpy as np

from randproj._arrays import Block, RowJob, allocate, working_dtype
from randproj.operators._dense import Orthogonal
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

    def map_finite(self, X: Block) -> np.ndarray:
        """Return the images of the rows; NaN and infinity are refused."""
        if len(self._blocks) == 1:
            return self._blocks[0]._map(X, finite=True)
        out = allocate((X.shape[0], self.k), working_dtype(X.dtype))
        job = RowJob(X, out, "X", "output")
        if dense := [S for S in self._blocks if isinstance(S, Orthogonal)]:
            if out.dtype not in self._tables:  # one product serves all blocks
                parts = [S._whole_table(out.dtype) for S in dense]
                self._tables[out.dtype] = np.hstack(parts)
            multiply(job, self._tables[out.dtype], adjoint=False)
            return out
        for start, S in zip(range(0, self.k, X.shape[1]), self._blocks, strict=True):
            S._run(dataclasses.replace(job, out=out[:, start : start + S.shape[0]]))
        return out
