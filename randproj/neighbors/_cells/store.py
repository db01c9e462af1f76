"""Codes laid out by cell, as ``rp_cells`` in ``_core/src/core.h`` defines."""

import dataclasses
from typing import Any, NamedTuple

import numpy as np

from randproj._arrays import allocate_aligned
from randproj._core import REST_BYTES, SLOTS
from randproj._format.bulk import Bulk
from randproj._format.fields import Field
from randproj.neighbors._growth import extended, with_room

MOST_SLOTS = 2**31 - SLOTS
_COPIED = 1 << 14  # rows that are moved at once


class Codes(NamedTuple):
    """For each of some rows: its first plane, the scalars of that, and all the rest."""

    signs: np.ndarray
    scalars: np.ndarray
    rests: np.ndarray


def _shapes(d: int, bits: int) -> tuple[tuple[int, int], tuple[int, int], int]:
    """Return the shapes of a block's signs and scalars, and the bytes of a rest."""
    return (-(-d // 32) * 4, SLOTS), (3, SLOTS), (bits - 1) * -(-d // 8) + REST_BYTES


def _ranks(counts: np.ndarray) -> np.ndarray:
    """Return 0 up to each count, one run after another."""
    starts = np.cumsum(counts) - counts
    return np.arange(counts.sum(), dtype=np.int64) - starts.repeat(
        counts.astype(np.intp)
    )


@dataclasses.dataclass(frozen=True)
class Store:
    """The first `count` rows, in the first `blocks` blocks. See `_growth`.

    A new store also writes to the free slots of an old one's blocks, which searches of
    the old one ignore. `sizes` and `last` are by cell; `cells`, `previous`, `rows`,
    `signs` and `scalars` by block; and `slots` and `rests` by row.
    """

    count: int
    blocks: int
    sizes: np.ndarray
    last: np.ndarray
    cells: np.ndarray
    previous: np.ndarray
    rows: np.ndarray
    slots: np.ndarray
    signs: np.ndarray
    scalars: np.ndarray
    rests: np.ndarray

    @classmethod
    def none(cls, d: int, bits: int) -> "Store":
        """Return a store of no rows."""
        signs, scalars, rest = _shapes(d, bits)
        codes = Codes(
            np.empty((0, *signs), np.uint8),
            np.empty((0, *scalars), np.float32),
            np.empty((0, rest), np.uint8),
        )
        return cls._around(codes, np.empty(0, np.int32), np.empty(0, np.int32), 0)

    @classmethod
    def _around(
        cls, codes: Codes, cells: np.ndarray, slots: np.ndarray, cell_count: int
    ) -> "Store":
        """Derive the chains from the cell of each block and the slot of each row."""
        order, blocks = np.argsort(cells, kind="stable"), len(cells)
        previous = np.full(blocks, -1, np.int32)
        last = np.full(cell_count, -1, np.int64)
        same = cells[order[1:]] == cells[order[:-1]]
        previous[order[1:][same]] = order[:-1][same]
        np.maximum.at(last, cells, np.arange(blocks))
        rows = np.full((blocks, SLOTS), -1, np.int32)
        rows.ravel()[slots] = np.arange(len(slots), dtype=np.int32)
        sizes = np.bincount(cells, (rows >= 0).sum(axis=1), cell_count).astype(np.int64)
        return cls(
            len(slots), blocks, sizes, last, cells, previous, rows, slots, *codes
        )

    def cells_of(self, rows: Any) -> np.ndarray:
        """Return the cell of each of some rows."""
        return self.cells[self.slots[rows] // SLOTS]

    def rows_of(self, cell: int) -> np.ndarray:
        """Return the rows of a cell."""
        blocks, block = [], self.last[cell]
        while block >= 0:
            blocks.append(block)
            block = self.previous[block]
        return self.rows[blocks[::-1]].ravel()[: self.sizes[cell]]

    def reserved(self, cells: np.ndarray, cell_count: int) -> "Store":
        """Return a store with slots for more rows in these cells, ready to `write`."""
        sizes, last = np.zeros(cell_count, np.int64), np.full(cell_count, -1, np.int64)
        sizes[: len(self.sizes)], last[: len(self.last)] = self.sizes, self.last
        arriving = np.bincount(cells, minlength=cell_count).astype(np.int64)
        free = -sizes % SLOTS
        more = -(-(arriving - free).clip(0) // SLOTS)  # blocks, which lie together
        first = self.blocks + np.cumsum(more) - more
        blocks = self.blocks + int(more.sum())
        if blocks * SLOTS > MOST_SLOTS:
            raise ValueError(
                "One index holds about 2**31 rows at most. Use randproj.dask.index."
            )

        order = np.argsort(cells, kind="stable")
        owners, slots = cells[order], np.empty(len(cells), np.int32)
        beyond = _ranks(arriving) - free[owners]
        slots[order] = (
            np.where(beyond < 0, last[owners] + 1, first[owners]) * SLOTS + beyond
        )
        previous = np.arange(self.blocks, blocks) - 1
        previous[first[more > 0] - self.blocks] = last[more > 0]

        count = self.count + len(cells)
        rows, signs, scalars = (
            with_room(x if x.flags.writeable else _own(x), self.blocks, blocks)
            for x in (self.rows, self.signs, self.scalars)
        )
        rows.ravel()[slots] = np.arange(self.count, count, dtype=np.int32)
        owned = np.arange(cell_count).repeat(more.astype(np.intp))
        return Store(
            count,
            blocks,
            sizes + arriving,
            np.where(more > 0, first + more - 1, last),
            extended(self.cells, self.blocks, owned),
            extended(self.previous, self.blocks, previous),
            rows,
            extended(self.slots, self.count, slots),
            signs,
            scalars,
            with_room(self.rests, self.count, count),
        )

    def write(self, rows: np.ndarray, codes: Codes) -> None:
        """Fill the slots of rows that no search can see yet."""
        blocks, slots = np.divmod(self.slots[rows], SLOTS)
        self.signs[blocks, : codes.signs.shape[1], slots] = codes.signs
        self.scalars[blocks, :, slots], self.rests[rows] = codes.scalars, codes.rests

    def read(self, rows: np.ndarray) -> Codes:
        """Return the codes of some rows. Their signs are padded."""
        blocks, slots = np.divmod(self.slots[rows], SLOTS)
        signs, scalars = self.signs[blocks, :, slots], self.scalars[blocks, :, slots]
        return Codes(signs, scalars, self.rests[rows])

    def only(self, rows: np.ndarray) -> "Store":
        """Return a copy of some rows, in the same cells."""
        nothing = np.empty(0, np.int32)
        codes = Codes(*(_own(x[:0]) for x in (self.signs, self.scalars, self.rests)))
        store = self._around(codes, nothing, nothing, 0)
        if len(rows):
            store = store.reserved(self.cells_of(rows), len(self.sizes))
        for start in range(0, len(rows), _COPIED):
            some = rows[start : start + _COPIED]
            store.write(np.arange(start, start + len(some)), self.read(some))
        return store

    def without_cells(self, empty: np.ndarray) -> "Store":
        """Number the cells again, without those empty ones that a mask chooses."""
        numbers = (np.cumsum(~empty) - 1).astype(np.int32)
        sizes = self.sizes[~empty]
        last = self.last[~empty]
        cells = self.cells[: self.blocks]
        return dataclasses.replace(self, sizes=sizes, last=last, cells=numbers[cells])

    def state(self) -> dict[str, Any]:
        """Return what is saved. All else follows from it."""
        return {
            "cells": self.cells[: self.blocks],
            "slots": self.slots[: self.count],
            "signs": Bulk(self.signs[: self.blocks]),
            "scalars": Bulk(self.scalars[: self.blocks]),
            "rests": Bulk(self.rests[: self.count]),
        }

    @classmethod
    def restored(cls, state: dict[str, Any], cell_count: int) -> "Store":
        """Return the store of a state, whose arrays it shares until it must write."""
        codes = Codes(
            *(
                np.require(state[name], None, ["C", "A"]).view()
                for name in Codes._fields
            )
        )
        codes.signs.flags.writeable = codes.scalars.flags.writeable = False
        return cls._around(codes, state["cells"].copy(), state["slots"], cell_count)

    @classmethod
    def check(cls, state: Field, cell_count: int, d: int, bits: int) -> int:
        """Check a saved store, and return its number of rows."""
        cells = state["cells"].array(None, dtypes=[np.int32])
        slots = state["slots"].array(None, dtypes=[np.int32])
        signs, scalars, rest = _shapes(d, bits)
        codes = Codes(
            state["signs"].bulk(len(cells), *signs, dtypes=[np.uint8]),
            state["scalars"].bulk(len(cells), *scalars, dtypes=[np.float32]),
            state["rests"].bulk(len(slots), rest, dtypes=[np.uint8]),
        )
        for name, x, stop in (
            ("cells", cells, cell_count),
            ("slots", slots, SLOTS * len(cells)),
        ):
            state[name].require(((x >= 0) & (x < stop)).all(), f"lie below {stop}")
        store = cls._around(codes, cells, slots, cell_count)
        used, filled = store.sizes > 0, np.full(len(cells), SLOTS)
        filled[store.last[used]] = (store.sizes[used] - 1) % SLOTS + 1
        packed = (store.rows >= 0) == (np.arange(SLOTS) < filled[:, np.newaxis])
        once = store.sizes.sum() == len(slots)
        state["slots"].require(once and packed.all(), "fill each cell from its start")
        return len(slots)


def _own(shared: np.ndarray) -> np.ndarray:
    copy = allocate_aligned(shared.shape, shared.dtype)
    copy[...] = shared
    return copy
