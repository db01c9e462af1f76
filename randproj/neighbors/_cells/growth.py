"""Taking rows into cells, and making new cells where the rows call for them.

A row is coded once, from the nearest centre of that moment, since coding it again from
its code would add error each time. So a cell that has grown too large keeps its rows
and closes, and its heirs take the later ones.
"""

import dataclasses
import math
from collections.abc import Iterator

import numpy as np

from randproj._arrays import (
    Block,
    Matrix,
    dense_block,
    row_blocks,
    to_dense,
    working_dtype,
)
from randproj._runtime.blas import one_blas_thread
from randproj._runtime.progress import tracked
from randproj.neighbors._cells.centres import Centres
from randproj.neighbors._cells.clusters import SUSPECTS, Router, k_means, spread, strays
from randproj.neighbors._cells.coding import Coder
from randproj.neighbors._cells.store import Store
from randproj.neighbors._real_rows import directions

_BLOCK = 1 << 23  # values that are coded at once
_SAMPLE = 3 << 23  # values that centres are learnt from, at most
_TEACHERS = 40  # rows in that sample for each new centre
_STRAYS = 256  # cells that strays may have, beyond four times the usual number
_CROWDED = 1.2  # times the usual size of a cell


def cell_size(count: int) -> float:
    """Return the usual number of rows in a cell, in an index of so many.

    A small index has small cells, so that its rows are coded about as well as later
    ones.
    """
    return max(min(math.sqrt(count), count / 64), 8)


def conform(block: Block, metric: str) -> np.ndarray:
    """Return a few finite rows as the index sees them: for the cosine, of length 1."""
    rows = dense_block(to_dense(block), working_dtype(block.dtype))
    return to_dense(directions(rows, rows.dtype)[0]) if metric == "cosine" else rows


@dataclasses.dataclass(frozen=True)
class Arrivals:
    """Rows that have waited, which conform already, and then those of a user."""

    waiting: np.ndarray
    X: Matrix
    metric: str

    @property
    def count(self) -> int:
        """The number of rows."""
        return len(self.waiting) + self.X.shape[0]

    def blocks(self) -> Iterator[tuple[slice, np.ndarray]]:
        """Yield them in order."""
        first = len(self.waiting)
        if first:
            yield slice(0, first), self.waiting
        for rows, block in row_blocks(self.X, _BLOCK // self.X.shape[1]):
            yield (
                slice(first + rows.start, first + rows.stop),
                conform(block, self.metric),
            )

    def take(self, places: np.ndarray) -> np.ndarray:
        """Return those at some ascending places."""
        first = len(self.waiting)
        parts = [self.waiting[places[places < first]]]
        for rows, block in row_blocks(self.X, _BLOCK // self.X.shape[1]):
            a, b = places.searchsorted([first + rows.start, first + rows.stop])
            parts.append(conform(block[places[a:b] - first - rows.start], self.metric))
        return np.concatenate(parts)


def taken_in(
    coder: Coder, centres: Centres, store: Store, new: Arrivals, apart: np.ndarray
) -> tuple[Centres, Store]:
    """Return the cells with these rows in them. Those `apart` shape no centre."""
    if (emptied := (store.sizes == 0) & (centres.tallies[:, 0] > 0)).any():
        centres, store = centres.only(~emptied), store.without_cells(emptied)
    with one_blas_thread():
        centres = _with_new_cells(coder, centres, store, new, apart)
        taking, cells = np.flatnonzero(centres.taking), np.empty(new.count, np.int32)
        route = Router(centres.points(taking))
        for rows, block in new.blocks():
            cells[rows] = taking[route(block)[0]]

    first, store = store.count, store.reserved(cells, len(centres))
    for rows, block in new.blocks():
        order = np.argsort(cells[rows], kind="stable")
        codes = coder.encode(block, order, owners := cells[rows][order], centres)
        store.write(first + rows.start + order, codes)
        centres = centres.tallied(owners, codes.scalars[:, 0])
    return centres, store


def _with_new_cells(
    coder: Coder, centres: Centres, store: Store, new: Arrivals, apart: np.ndarray
) -> Centres:
    """Split the cells that would be crowded, and give strays cells of their own."""
    size = cell_size(store.count + new.count)
    wanted = min(int(_TEACHERS * new.count / size), _SAMPLE // coder.width)
    sample = new.take(np.setdiff1d(spread(new.count, max(wanted, 2048)), apart))
    if centres.taking.any():
        share = len(sample) / new.count
        crowded, born = _heirs(coder, centres, store, sample, share, size)
        centres = centres.closed(crowded)
    else:
        born = k_means(sample, max(round(new.count / size), 1))

    old = centres.points(centres.taking)
    room = _STRAYS + 4 * math.isqrt(store.count + new.count) - len(centres)
    labels, squares = Router(np.concatenate([old, born]))(sample)
    while len(born) < room and len(more := strays(sample, squares, room - len(born))):
        nearest, nearer = Router(more)(sample)
        labels = np.where(nearer < squares, len(old) + len(born) + nearest, labels)
        helped = np.mean(nearer < squares / 4)
        born, squares = np.concatenate([born, more]), np.minimum(nearer, squares)
        if len(sample) <= SUSPECTS or helped < 0.005:
            break

    mine, lengths = labels >= len(old), np.sqrt(squares)
    counts = np.bincount(labels[mine] - len(old), minlength=len(born))
    sums = np.bincount(labels[mine] - len(old), lengths[mine], len(born))
    # An heir that got none of these rows will have rows like those of the others.
    radii = np.where(counts > 0, sums / counts.clip(1), np.median(lengths))
    return centres.with_points(born, radii)


def _heirs(
    coder: Coder,
    centres: Centres,
    store: Store,
    sample: np.ndarray,
    share: float,
    size: float,
) -> tuple[np.ndarray, np.ndarray]:
    """Return the cells that new rows would crowd, and the centres to replace them.

    `sample` is a `share` of the new rows. A cell's own rows teach its heirs too: their
    codes are noisy, but right on average.
    """
    taking = np.flatnonzero(centres.taking)
    cells = taking[Router(centres.points(taking))(sample)[0]]
    arriving = np.bincount(cells, minlength=len(centres)) / share
    crowded = np.flatnonzero(
        (store.sizes + arriving > _CROWDED * size) & (arriving > 0)
    )
    heirs = [np.empty((0, coder.width))]
    for cell in tracked(iter(crowded.tolist()), len(crowded), lambda _: 1):
        own = store.rows_of(cell)
        counted = min(len(own), 2 * size)
        own = own[spread(len(own), math.ceil(share * counted))]
        decoded = coder.decode(store.read(own), centres.points(cell), unbiased=True)
        rows = np.concatenate([decoded.astype(sample.dtype), sample[cells == cell]])
        heirs.append(k_means(rows, max(round((counted + arriving[cell]) / size), 2)))
    return crowded, np.concatenate(heirs)
