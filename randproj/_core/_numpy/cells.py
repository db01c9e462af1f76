"""The search of cells. ``src/kernels/cell_query.h`` explains the keys.

These twins have no use for bounds: they estimate every row of a cell by one product. So
they find the rare row that the compiled kernels rule out by a bound that fails. Where
rows are kept, the bound of the whole code still chooses those that get an exact key.
"""

import numpy as np

from randproj._core._numpy.quantizer import code_levels, units_of
from randproj._core._numpy.rotation import rotate
from randproj._core._numpy.support import CACHED, pieces
from randproj._core.cell_arguments import (
    GREATEST_NEED,
    REST_BYTES,
    SLOTS,
    Cells,
    CellSearch,
    Matches,
    weigh_needs,
)

_EUCLIDEAN, _COSINE, _PRODUCT = range(3)
_ROUNDING, _LONGEST = 4e-6, 1e100


class _Damaged(Exception):
    pass


def _squares(x: np.ndarray) -> np.ndarray:
    return np.einsum("ij,ij->i", x, x)


class _Queries:
    """All queries of a search. `who` is always a vector of their numbers."""

    def __init__(self, op: Cells, search: CellSearch) -> None:
        self.op, self.search = op, search
        self.half = 0.5 if op.metric == _EUCLIDEAN else 0.0
        x = search.queries.astype(float)
        self.x = units_of(x)[0] if op.metric == _COSINE else x
        self.squares, self.found = _squares(self.x), Matches.of(search.matches)
        if not (self.squares < _LONGEST**2).all():
            raise _Damaged
        if not ((op.chains[:, 0] >= 0) & (op.chains[:, 0] < len(op.anchors))).all():
            raise _Damaged

    def find_bases(self) -> None:
        op, bases = self.op, self.search.bases
        for anchor in np.unique(op.chains[:, 0]):
            cells, a = op.chains[:, 0] == anchor, op.anchors[anchor]
            x = self.x - a if self.half else self.x
            products = np.einsum("ik,jk->ij", x, op.offsets[cells].astype(float))
            if self.half:
                squares = _squares(x)[:, np.newaxis] + op.extents[cells, 0]
                bases[:, cells] = np.maximum(squares / 2 - products, 0)
            else:
                starts = (op.metric == _COSINE) - np.einsum("ik,k->i", x, a)
                bases[:, cells] = starts[:, np.newaxis] - products

    def choose_alphas(self) -> None:
        op, bases = self.op, self.search.bases
        self.alphas = np.ones(len(bases))
        if not self.half and bases.shape[1]:
            squares = op.extents[bases.argmin(axis=1), 1]
            products = (op.metric == _COSINE) - bases.min(axis=1)
            most = np.sqrt(self.squares) / op.usual_length
            self.alphas = np.where(squares > 0, products / squares, 0).clip(-most, most)

    def gaps(self, who: np.ndarray, cells: np.ndarray | int) -> np.ndarray:
        """Return ``|q - alpha c|``."""
        op, alphas = self.op, self.alphas[who, np.newaxis]
        centres = op.anchors[op.chains[cells, 0]] + op.offsets[cells]
        return np.sqrt(_squares(self.x[who] - alphas * centres))

    def is_alive(self, rows: np.ndarray) -> np.ndarray:
        words = self.search.rows.removed[rows // 64]
        return words >> (rows % 64).astype(np.uint64) & np.uint64(1) == 0

    def exact_keys(self, who: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """Return the key of each pair."""
        op, keys = self.op, np.empty(len(rows))
        for part in pieces(len(rows), CACHED // self.x.shape[1]):
            q, x = self.x[who[part]], op.exact[rows[part] - op.first_exact]
            if op.metric == _PRODUCT:
                keys[part] = -np.einsum("ij,ij->i", q, x.astype(float))
            else:
                blank = (op.metric == _COSINE) & ~(q.any(axis=1) & x.any(axis=1))
                keys[part] = np.where(blank, 1, _squares(q - x) / 2)
        if not np.isfinite(keys).all():
            raise _Damaged
        return keys

    def offer(self, who: np.ndarray, rows: np.ndarray, keys: np.ndarray) -> None:
        """Merge a key for each query and row. A list in descending order is a heap."""
        matches, ids = self.search.matches, self.search.rows.ids
        new = np.empty((*keys.shape, 3), np.int64)
        fields = Matches.of(new)
        fields.ranks[...] = fields.keys[...] = keys
        fields.labels[...] = np.where(
            keys < np.inf, rows if ids is None else ids[rows], -1
        )
        fields = Matches.of(both := np.concatenate([matches[who], new], axis=1))
        best = np.lexsort([fields.labels, fields.ranks])[:, matches.shape[1] - 1 :: -1]
        matches[who] = np.take_along_axis(both, best[..., np.newaxis], 1)

    def meet_waiting(self) -> None:
        self.found.ranks[...] = self.found.keys[...] = self.search.plan.rank
        self.found.labels[...] = -1
        rows = np.arange(len(self.op.rests), self.search.rows.stop)
        if len(rows := rows[self.is_alive(rows)]):
            who = np.arange(len(self.x))
            keys = self.exact_keys(who.repeat(len(rows)), np.tile(rows, len(who)))
            self.offer(who, rows, keys.reshape(len(who), -1))

    def slots_of(self, cell: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the slots of a cell whose rows are alive, and those rows."""
        op, (_, count, block), blocks = self.op, self.op.chains[cell], []
        for _ in range(-(-count // SLOTS)):
            if not 0 <= block < len(op.previous):
                raise _Damaged
            blocks.append(block)
            block = op.previous[block]
        starts = np.array(blocks[::-1], np.int64)[:, np.newaxis] * SLOTS
        slots = (starts + np.arange(SLOTS)).ravel()[:count]
        if self.search.wanted is not None:
            slots = slots[self.search.wanted[slots // SLOTS]]
        rows = op.rows.ravel()[slots].astype(np.int64)
        if not ((rows >= 0) & (rows < len(op.rests))).all():
            raise _Damaged
        alive = self.is_alive(rows)
        return slots[alive], rows[alive]

    def visit(self, cell: int, who: np.ndarray) -> int:
        """Meet a cell, and return the number of its rows that are alive."""
        op, d = self.op, self.x.shape[1]
        slots, rows = self.slots_of(cell)
        gaps = self.x[who] - np.outer(self.alphas[who], op.anchors[op.chains[cell, 0]])
        units, fraction, exponent = units_of(gaps)
        turned, reach = np.empty(units.shape, np.float32), np.ldexp(fraction, exponent)
        rotate(op.rotation, 0, 1.0, units.astype(np.float32), turned)
        # With so few digits every sum is exact, so BLAS gives it alike in any batch.
        turned = np.round(turned.astype(float) * 2.0**30) / 2.0**30
        for part in pieces(len(rows), 16 * CACHED // max(d, len(who))):
            self.estimate(cell, who, turned, reach, slots[part], rows[part])
        return len(rows)

    def estimate(
        self,
        cell: int,
        who: np.ndarray,
        turned: np.ndarray,
        reach: np.ndarray,
        slots: np.ndarray,
        rows: np.ndarray,
    ) -> None:
        op, d, (blocks, slots) = self.op, turned.shape[1], np.divmod(slots, SLOTS)
        rests, levels = op.rests[rows], np.empty((len(rows), d))
        signs = op.signs[blocks, : -(-d // 8), slots]
        code_levels(op.bits, np.hstack([signs, rests]), levels)
        lean, gain, sine = rests[:, -REST_BYTES:].copy().view("<f4").T.astype(float)
        length = op.scalars[blocks, 0, slots].astype(float)
        alphas, reach = self.alphas[who, np.newaxis], reach[:, np.newaxis]
        along = gain * reach * (turned @ levels.T) - alphas * lean
        gaps = self.gaps(who, cell)
        if self.half:  # No cosine is above 1.
            along = np.minimum(along, gaps[:, np.newaxis])
        keys = self.search.bases[who, cell, np.newaxis] + length * (
            self.half * length - along
        )
        if not np.isfinite(keys).all():
            raise _Damaged
        if op.first_exact < len(op.rests):
            sigmas = self.search.plan.sigmas
            noise = sigmas * sine / np.sqrt((1 - sine**2) * max(d - 1, 1))
            blur = _ROUNDING * (reach + abs(alphas * lean) + self.half * length)
            margins = length * (np.outer(gaps, noise) + blur)
            self.make_exact(who, rows, keys - margins - 1e-12 * abs(keys))
        else:
            self.offer(who, rows, keys)

    def make_exact(self, who: np.ndarray, rows: np.ndarray, bounds: np.ndarray) -> None:
        """Offer the rows that their bounds leave in, the most promising ones first."""
        k = min(self.search.matches.shape[1], len(rows))
        first = bounds <= np.partition(bounds, k - 1, axis=1)[:, k - 1 : k]
        for chosen in first, ~first:
            i, j = np.nonzero(chosen & (bounds <= self.found.ranks[who, :1]))
            if len(i):
                keys = np.full(bounds.shape, np.inf)
                keys[i, j] = self.exact_keys(who[i], rows[j])
                self.offer(who, rows, keys)

    def visit_nearest(self) -> np.ndarray:
        """Meet the nearest cells, mark them as done, and return each query's last."""
        bases, n, enough = self.search.bases, len(self.x), self.search.plan.enough
        order = np.lexsort(
            [np.broadcast_to(-np.arange(bases.shape[1]), bases.shape), bases]
        )
        alive, last = np.zeros(n, np.int64), np.full(n, -1)
        for cells in order.T:
            who = np.flatnonzero((alive < enough) | (self.found.ranks[:, 0] == np.inf))
            if not len(who):
                break
            for cell in np.unique(cells[who]):
                some = who[cells[who] == cell]
                alive[some] += self.visit(cell, some)
            last[who], self.search.needs[who, cells[who]] = cells[who], -np.inf
        return last

    def find_needs(self, last: np.ndarray) -> None:
        op, needs, gaps = self.op, self.search.needs, np.sqrt(self.squares)
        if op.metric != _PRODUCT and len(who := np.flatnonzero(last >= 0)):
            gaps[who] = self.gaps(who, last[who])
        lack = self.search.bases - self.found.ranks[:, :1]
        low, high = op.extents.T[2:]
        length = np.sqrt(2 * lack.clip(0)).clip(low, high) if self.half else high
        found = (lack + self.half * length**2) / (gaps[:, np.newaxis] * length + 1e-300)
        np.copyto(needs, found.clip(-GREATEST_NEED, GREATEST_NEED), where=needs == 0)

    def choose_cells(self) -> None:
        needs, plan = self.search.needs, self.search.plan
        places, weighted = weigh_needs(needs)
        within = (needs <= plan.floor) | (weighted <= plan.limit)
        needs[~(within & (places <= plan.probes)) & (needs > -np.inf)] = np.inf


def begin_cells(op: Cells, search: CellSearch) -> bool:
    """Meet the rows in no cell and the nearest cells, and write the bases and needs."""
    with np.errstate(all="ignore"):
        try:
            queries = _Queries(op, search)
            queries.find_bases()
            queries.meet_waiting()
            queries.choose_alphas()
            search.needs[...] = 0
            queries.find_needs(queries.visit_nearest())
            queries.choose_cells()
        except _Damaged:
            return False
    return True


def scan_cells(op: Cells, search: CellSearch, start: int, stop: int) -> bool:
    """Meet those of some cells whose need is finite."""
    with np.errstate(all="ignore"):
        try:
            queries = _Queries(op, search)
            queries.choose_alphas()
            for cell in range(start, stop):
                if len(who := np.flatnonzero(np.isfinite(search.needs[:, cell]))):
                    queries.visit(cell, who)
        except _Damaged:
            return False
    return True


def search_cells(op: Cells, search: CellSearch) -> bool:
    """Take both steps."""
    bases, needs = np.empty((2, len(search.queries), len(op.chains)))
    search = search._replace(bases=bases, needs=needs)
    return begin_cells(op, search) and scan_cells(op, search, 0, len(op.chains))


def sort_matches(
    metric: int, matches: np.ndarray, distances: np.ndarray, labels: np.ndarray
) -> tuple[bool, bool]:
    """Write the matches in order. Say if all fit, and if so, if no place is empty."""
    _, keys, found = Matches.of(matches)
    with np.errstate(all="ignore"):
        if metric == _EUCLIDEAN:
            keys = np.sqrt(2 * keys.clip(0))
        elif metric == _COSINE:
            keys = keys.clip(0, 2)
        filled, fits = found >= 0, abs(keys) <= np.finfo(distances.dtype).max
        rounded = np.where(filled & fits, keys, np.inf).astype(distances.dtype)
    order = np.lexsort((found, rounded))
    distances[...] = np.take_along_axis(rounded, order, 1)
    labels[...] = np.take_along_axis(found, order, 1)
    return bool(fits[filled].all()), bool((filled & fits).all())
