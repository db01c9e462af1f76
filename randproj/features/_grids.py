"""Random grids, and a 64-bit key for the cell of each that a row lies in.

The hash of a cell is the sum of its coordinates, each times a random multiplier, and
the origin is in cell 0. So a zero costs nothing. Nor does a feature that a grid does
not cut between its least and largest value, since it adds the same to every row; and
at a useful gamma a grid cuts only a few features, however many there are.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy.sparse

from randproj import _core
from randproj._arrays import (
    Block,
    Sparse,
    allocate,
    canonical,
    column_ranges,
    is_dense,
    mean_width,
    row_blocks,
)
from randproj._base.streams import STREAMS
from randproj._runtime.threads import for_ranges
from randproj.operators._random import Columns, by_rows, words

_WALLS, _MULTIPLIERS = STREAMS["RandomBinningFeatures"]

_BLOCK = 1 << 16  # coordinates that are worked on at once
_PAIRS = 1 << 18  # pairs of a feature and a grid that are examined at once
_KEPT_PAIRS = 1 << 21  # up to so many pairs, the walls are drawn once and kept
_SHARED = 1 << 22  # stored values in a sparse block, whose cuts are found together
_LAST_CELL = 2.0**53 - 1  # float64 cannot count further


class _Cuts(NamedTuple):
    """Pairs of a column and a grid with a wall among its values, sorted by column."""

    column: np.ndarray
    grid: np.ndarray
    shift: np.ndarray
    pitch: np.ndarray
    multiplier: np.ndarray


class Grids:
    """`n_grids` grids in d dimensions, for the kernel ``exp(-gamma |x - y|_1)``."""

    def __init__(self, n_grids: int, d: int, gamma: float, seed: int) -> None:
        self.n_grids, self.gamma, self.seed = n_grids, gamma, seed
        self._kept = self._walls(np.arange(d)) if d * n_grids <= _KEPT_PAIRS else None

    def keys(self, X: Block, *, strict: bool = False) -> np.ndarray:
        """Return a key for each grid and finite row: the grid's number, then a hash.

        Cells too far out to be told apart are merged, or refused if `strict`.
        """
        keys = allocate((self.n_grids, X.shape[0]), np.dtype(np.uint64))
        keys[...] = 0
        for rows, block, features in _blocks(X):
            for cuts, shared in self._batches(block, features, strict):
                keys[:, rows] += shared[:, np.newaxis]
                if is_dense(block):
                    self._add_dense(block, cuts, keys[:, rows])
                else:
                    self._add_sparse(block, cuts, keys[:, rows])
        bits = self.n_grids.bit_length()
        keys >>= np.uint64(bits)
        keys |= np.arange(self.n_grids, dtype=np.uint64)[:, np.newaxis] << 64 - bits
        return keys

    def _walls(self, features: Columns) -> np.ndarray:
        """Return how far cell 0 reaches down and up, in units of 1 / gamma.

        Two exponential lengths have a Gamma(2) sum, which they divide uniformly: just
        the pitch and the shift that the Laplacian kernel asks for.
        """
        stream, n = _core.Stream(self.seed, _WALLS), 2 * self.n_grids

        def exponentials(columns: Columns) -> np.ndarray:
            return -np.log((words(stream, columns, n) + 0.5) * 2.0**-32)

        walls = by_rows(exponentials, features, n, np.dtype(float), 8.0)
        return walls.reshape(-1, self.n_grids, 2)

    def _multipliers(self, features: Columns) -> np.ndarray:
        halves = words(_core.Stream(self.seed, _MULTIPLIERS), features, 2)
        low, high = halves.astype(np.uint64).T
        return high << np.uint64(32) | low

    def _cells(self, x: np.ndarray, shift: np.ndarray, pitch: np.ndarray) -> np.ndarray:
        """Return the coordinates of cells. Rounding keeps them monotone in `x`."""
        with np.errstate(over="ignore", under="ignore"):
            cells = np.multiply(x, self.gamma, dtype=float)
            cells += shift
            cells /= pitch
        cells.clip(-_LAST_CELL, _LAST_CELL, out=cells)
        return np.floor(cells, out=cells).astype(np.int64)

    def _batches(
        self, X: Block, features: Columns, strict: bool
    ) -> Iterator[tuple[_Cuts, np.ndarray]]:
        """Yield the cuts that divide the rows, and each grid's hash of the rest."""
        ends = np.array(column_ranges(X))
        used, step = np.flatnonzero(ends.any(axis=0)), _PAIRS // self.n_grids + 1
        found, shared = [], np.zeros(self.n_grids, np.uint64)
        for start in range(0, len(used), step):
            columns = used[start : start + step]
            these = features[columns]
            walls = self._walls(these) if self._kept is None else self._kept[these]
            shift, pitch = walls[..., 0], walls[..., 0] + walls[..., 1]
            x = np.broadcast_to(ends[:, columns, np.newaxis], (2, *shift.shape))
            first, last = self._cells(x, shift, pitch)
            if strict and max(-first.min(), last.max()) >= _LAST_CELL:
                raise ValueError(
                    f"X has values too large for gamma={self.gamma:g}: their bins "
                    "cannot be told apart. Centre X, or lower gamma."
                )
            multipliers = self._multipliers(these)
            i, grid = cut = np.nonzero(first != last)
            first[cut] = 0
            shared += multipliers @ first.view(np.uint64)
            found.append((columns[i], grid, shift[cut], pitch[cut], multipliers[i]))
            if start + step >= len(used) or sum(len(f[0]) for f in found) >= _PAIRS:
                yield _Cuts(*map(np.concatenate, zip(*found, strict=True))), shared
                found, shared = [], np.zeros_like(shared)

    def _add_dense(self, X: np.ndarray, cuts: _Cuts, hashes: np.ndarray) -> None:
        size = len(cuts.grid)
        places, shape = (cuts.grid, np.arange(size)), (self.n_grids, size)
        multipliers = scipy.sparse.csr_array((cuts.multiplier, places), shape)
        shift, pitch = cuts.shift[:, np.newaxis], cuts.pitch[:, np.newaxis]

        def add(start: int, stop: int) -> None:
            cells = self._cells(X[start:stop].T[cuts.column], shift, pitch)
            hashes[:, start:stop] += multipliers @ cells.view(np.uint64)

        for_ranges(add, len(X), 5.0 * size, most=max(8, _BLOCK // (size + 1)))

    def _add_sparse(self, X: Sparse, cuts: _Cuts, hashes: np.ndarray) -> None:
        per_column = np.bincount(cuts.column, minlength=X.shape[1])
        past_column, per_value = per_column.cumsum(), per_column[X.indices]

        def add(start: int, stop: int) -> None:
            edges = X.indptr[start : stop + 1]
            counts = per_value[edges[0] : edges[-1]]
            # Pair each stored value with each cut of its column.
            value = np.arange(edges[0], edges[-1]).repeat(counts)
            row = (
                np.arange(start, stop)
                .repeat(np.diff(edges).astype(np.intp))
                .repeat(counts)
            )
            offsets = past_column[X.indices[edges[0] : edges[-1]]] - counts.cumsum()
            cut = np.arange(len(value)) + offsets.repeat(counts)
            cells = self._cells(X.data[value], cuts.shift[cut], cuts.pitch[cut])
            terms = cells.view(np.uint64) * cuts.multiplier[cut]
            np.add.at(hashes, (cuts.grid[cut], row), terms)

        work = (int(per_value.sum()) + X.nnz) // X.shape[0] + 1
        for_ranges(add, X.shape[0], 30.0 * work, most=_BLOCK // work)


def _blocks(X: Block) -> Iterator[tuple[slice, Block, Columns]]:
    """Yield rows as an array or canonical CSR, and the feature in each column."""
    n, d = X.shape
    for rows, block in row_blocks(X, n if is_dense(X) else _SHARED // mean_width(X)):
        block = block if is_dense(block) else canonical(block)
        if is_dense(block) or d <= block.size:
            yield rows, block, np.arange(d)
        elif block.size:  # leave out the empty columns, of which there may be billions
            features, columns = np.unique(block.indices, return_inverse=True)
            shape = block.shape[0], len(features)
            block = scipy.sparse.csr_array((block.data, columns, block.indptr), shape)
            yield rows, block, features
