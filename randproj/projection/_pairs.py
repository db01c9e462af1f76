"""Distances and dot products of pairs of rows, a batch at a time.

A batch is either a list of pairs, or a crossing: each row of one block against each
row of another. It is worked through in parts that fit the cache.

A squared distance comes from ``|a|^2 + |b|^2 - 2 a.b`` where a bound on the rounding
error allows. The other pairs are doubtful. A cluster of close rows is tried again with
the origin moved to one of them, and the rest are measured from their differences.
"""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from randproj import _core
from randproj._arrays import Block, is_dense
from randproj._runtime.progress import tracked
from randproj._runtime.threads import for_ranges
from randproj.projection._vectors import STRIP_WIDTH, Vectors, cut, row_sizes

_TOLERANCE = 1e-8  # the relative error that a squared distance may have
_BLOCK_ROWS = 1024  # enough that converting rows costs little beside their products
_BLOCK_ENTRIES = 1 << 19  # the most stored values in a sparse block of a crossing
_LIST_ENTRIES = 1 << 19  # entries that are gathered at a time for listed pairs
PART_PAIRS = 1 << 15  # a few float64 arrays of this size fit the L2 cache
_CLUSTER_PAIRS = 256  # fewer pairs than this do not repay moving the origin
_LISTED_COST = 100  # a listed pair takes as long as so many pairs of a crossing

_UNSCALED = np.zeros((1, 1), np.intc)  # the exponents of a batch that needs none


class Side(NamedTuple):
    """One row of each pair: ``|X[row]|^2 = square * 4**exponent``."""

    row: np.ndarray
    square: np.ndarray
    exponent: np.ndarray


class Pairs(NamedTuple):
    """A batch of pairs, in matrices that broadcast to the shape of `squared`.

    The dot product is ``dot * 2**(a.exponent + b.exponent)`` and the squared
    distance ``squared * 4**exponent``, which is 0 for identical rows alone. In a
    crossing of a block with itself, only the `upper` triangle holds pairs, and the
    rest of `squared` is 0.
    """

    a: Side
    b: Side
    dot: np.ndarray
    squared: np.ndarray
    exponent: np.ndarray
    upper: bool = False

    def _map(self, pick: Callable[[np.ndarray], np.ndarray]) -> "Pairs":
        a, b = Side(*map(pick, self.a)), Side(*map(pick, self.b))
        return Pairs(a, b, pick(self.dot), pick(self.squared), pick(self.exponent))

    def window(self, rows: slice) -> tuple[slice, slice]:
        """Return the index of some rows, less the columns where they hold no pair."""
        return rows, slice(rows.start if self.upper else 0, None)

    def part(self, rows: slice) -> "Pairs":
        """Return a view of the `window` of some rows."""
        (rows, columns), whole = self.window(rows), slice(None)
        return self._map(
            lambda x: x[
                rows if len(x) > 1 else whole, columns if x.shape[1] > 1 else whole
            ]
        )

    def select(self, which: tuple[np.ndarray, np.ndarray]) -> "Pairs":
        """Return the pairs at these indices, as one column."""
        shape = self.squared.shape
        return self._map(
            lambda x: x if x is _UNSCALED else np.broadcast_to(x, shape)[which][:, None]
        )

    def rows(self, at: int | np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the row numbers of the pairs at these flat positions."""
        a, b = np.broadcast_arrays(self.a.row, self.b.row)
        where = np.unravel_index(at, a.shape)
        return a[where], b[where]


def for_parts(task: Callable[[slice], object], shape: tuple[int, ...]) -> None:
    """Call `task` on each part of a batch. The parts do not depend on the threads."""
    height = max(1, PART_PAIRS // shape[1])

    def run(start: int, stop: int) -> None:
        with np.errstate(all="ignore"):
            for part in range(start, stop):
                task(slice(part * height, (part + 1) * height))

    n_parts = math.ceil(shape[0] / height)
    for_ranges(run, n_parts, 10.0 * PART_PAIRS)


def _expand(
    A: Vectors, B: Vectors, i: np.ndarray, j: np.ndarray, *, outer: bool
) -> tuple[Pairs, np.ndarray]:
    """Return pairs with distances from dot products, and a mask of doubtful ones."""
    scaled = A.scaled or B.scaled

    def side(V: Vectors, row: np.ndarray, shape: tuple[int, int]) -> Side:
        exponent = V.exponents.reshape(shape) if scaled else _UNSCALED
        return Side(row.reshape(shape), V.squares.reshape(shape), exponent)

    a, b = side(A, i, (-1, 1)), side(B, j, (1, -1) if outer else (-1, 1))
    dot = A.dots(B, outer=outer).reshape(len(i), -1)
    exponent = np.maximum(a.exponent, b.exponent) if scaled else _UNSCALED
    pairs = Pairs(a, b, dot, np.empty(dot.shape), exponent, outer and A is B)
    doubtful = np.empty(dot.shape, bool)
    # The error is at most this many machine epsilons of |a|^2 + |b|^2.
    epsilons = max(A.roundings, B.roundings) + 4
    share = epsilons * math.ulp(1.0) / _TOLERANCE
    terms = [a.square, b.square, dot]
    if scaled:
        down_a, down_b = a.exponent - exponent, b.exponent - exponent
        with np.errstate(all="ignore"):
            terms = list(
                map(np.ldexp, terms, [2 * down_a, 2 * down_b, down_a + down_b])
            )
    matrices = *(np.broadcast_to(x, dot.shape) for x in terms), pairs.squared, doubtful

    def expand(start: int, stop: int) -> None:
        skip = start + 1 if pairs.upper else start - stop
        a, b, dot, squared, flags = (x[start:stop] for x in matrices)
        _core.kernels.pair_distances(a, b, dot, squared, flags, share, skip)

    for_ranges(expand, len(dot), 1.0 * dot.shape[1])
    return pairs, doubtful


def _runs(sizes: np.ndarray, i: np.ndarray, j: np.ndarray) -> Iterator[slice]:
    return cut(sizes[i] + sizes[j] + 16, _LIST_ENTRIES)  # an empty row has a cost too


def differences(
    X: Block, sizes: np.ndarray, i: np.ndarray, j: np.ndarray
) -> Iterator[tuple[slice, Vectors]]:
    """Yield runs of ``X[i] - X[j]``, given the `sizes` of `held_sizes`."""
    for run in _runs(sizes, i, j):
        yield run, Vectors(X, i[run], j[run])


def held_sizes(X: Block) -> np.ndarray:
    """Return how many entries of each row `Vectors` holds at a time."""
    sizes = row_sizes(X)
    return np.minimum(sizes, STRIP_WIDTH) if is_dense(X) else sizes


def _store(
    pairs: Pairs,
    where: np.ndarray | tuple[np.ndarray, ...],
    squared: np.ndarray,
    exponents: np.ndarray | None,
) -> Pairs:
    """Overwrite some distances; no `exponents` means that they are 0."""
    pairs.squared[where] = squared
    if exponents is not None and pairs.exponent is _UNSCALED:
        pairs = pairs._replace(exponent=np.zeros(pairs.squared.shape, np.intc))
    if pairs.exponent is not _UNSCALED:
        pairs.exponent[where] = 0 if exponents is None else exponents
    return pairs


class _Ruler:
    """Measures pairs of rows of one matrix."""

    def __init__(self, X: Block) -> None:
        self.X, self.sizes = X, held_sizes(X)
        self._blocks: dict[int, Vectors] = {}  # of the last crossing, by first row

    def listed(self, i: np.ndarray, j: np.ndarray) -> Pairs:
        """Measure the pairs ``(i[0], j[0]), (i[1], j[1]), ...``."""
        A, B = Vectors(self.X, i), Vectors(self.X, j)
        return self._subtract(*_expand(A, B, i, j, outer=False))

    def crossing(self, top: slice, left: slice) -> Pairs:
        """Measure each row of `top` against each later row of `left`."""
        needed = {top.start: top, left.start: left}
        self._blocks = {s: V for s, V in self._blocks.items() if s in needed}
        for start in needed.keys() - self._blocks.keys():
            self._blocks[start] = Vectors(self.X, needed[start])
        A, B = self._blocks[top.start], self._blocks[left.start]
        i, j = np.arange(top.start, top.stop), np.arange(left.start, left.stop)
        pairs, doubtful = _expand(A, B, i, j, outer=True)
        if not doubtful.any():
            return pairs
        return self._subtract(self._recentre(pairs, doubtful), doubtful)

    def _recentre(self, pairs: Pairs, doubtful: np.ndarray) -> Pairs:
        """Measure each cluster from one of its rows, and update `doubtful`."""
        for seed in np.flatnonzero(doubtful.any(axis=1)):
            across = np.flatnonzero(doubtful[seed])
            if len(across) ** 2 < _CLUSTER_PAIRS:
                continue
            down = np.flatnonzero(doubtful[:, across].any(axis=1))
            i, j = pairs.a.row[down, 0], pairs.b.row[0, across]
            # With the sparsest row as origin, no row more than doubles its entries.
            members = np.concatenate([pairs.a.row[seed], i, j])
            origin = members[self.sizes[members].argmin()]
            A, B = (Vectors(self.X, r, np.full(len(r), origin)) for r in (i, j))
            near, still = _expand(A, B, i, j, outer=True)
            # Only doubtful pairs are taken: the origin may be far from the others.
            block = np.ix_(down, across)
            settled = np.zeros_like(doubtful)
            settled[block] = taken = doubtful[block] & ~still
            doubtful ^= settled
            exponents = None if near.exponent is _UNSCALED else near.exponent[taken]
            pairs = _store(pairs, settled, near.squared[taken], exponents)
        return pairs

    def _subtract(self, pairs: Pairs, doubtful: np.ndarray) -> Pairs:
        """Measure the doubtful pairs from their differences."""
        at = np.flatnonzero(doubtful)
        for run, V in differences(self.X, self.sizes, *pairs.rows(at)):
            where = np.unravel_index(at[run], doubtful.shape)
            pairs = _store(pairs, where, V.squares, V.exponents if V.scaled else None)
        return pairs


def _crossings(rulers: Sequence[_Ruler]) -> Iterator[tuple[slice, slice]]:
    """Yield the crossings on and above the diagonal, row by row."""
    sizes = np.full(len(rulers[0].sizes), _BLOCK_ENTRIES // _BLOCK_ROWS)
    for ruler in rulers:
        if not is_dense(ruler.X):
            sizes = np.maximum(sizes, ruler.sizes)
    blocks = list(cut(sizes, _BLOCK_ENTRIES))
    crossings = itertools.combinations_with_replacement(blocks, 2)
    return tracked(crossings, math.comb(len(blocks) + 1, 2), lambda _: 1)


def all_pairs(*matrices: Block) -> Iterator[list[Pairs]]:
    """Yield every pair of rows i < j once, measured in each of the matrices."""
    rulers = [_Ruler(X) for X in matrices]
    for top, left in _crossings(rulers):
        yield [ruler.crossing(top, left) for ruler in rulers]


def _distinct(total: int, count: int, rng: np.random.Generator) -> np.ndarray:
    """Return a sorted uniform subset of ``range(total)``, in O(`count`) memory."""
    if 2 * count > total:
        kept = np.ones(total, bool)
        kept[_distinct(total, total - count, rng)] = False
        return np.flatnonzero(kept)
    chosen = np.empty(0, np.int64)
    while len(chosen) < count:
        drawn = np.sort(rng.integers(total, size=count - len(chosen)))
        chosen = np.sort(np.concatenate([chosen, drawn]), kind="stable")  # a merge
        chosen = chosen[np.append(True, chosen[1:] != chosen[:-1])]
    return chosen


def sampled_pairs(
    count: int, rng: np.random.Generator, *matrices: Block
) -> Iterator[list[Pairs]]:
    """Yield a uniform sample of `count` distinct pairs, as `all_pairs` does."""
    rulers = [_Ruler(X) for X in matrices]
    n = matrices[0].shape[0]
    # Pairs are numbered row by row, and those of row i start at starts[i].
    starts = np.append(0, np.cumsum(np.arange(n - 1, -1, -1, dtype=np.int64)))
    total = int(starts[-1])
    numbers = _distinct(total, count, rng)
    first = np.searchsorted(starts, numbers, "right") - 1
    second = numbers - starts[first] + first + 1

    if count * _LISTED_COST < total:
        sizes = np.sum([ruler.sizes for ruler in rulers], axis=0)
        runs = _runs(sizes, first, second)
        for run in tracked(runs, count, lambda run: run.stop - run.start):
            yield [ruler.listed(first[run], second[run]) for ruler in rulers]
        return
    for top, left in _crossings(rulers):
        run = slice(*np.searchsorted(first, [top.start, top.stop]))
        i, j = first[run], second[run]
        inside = (left.start <= j) & (j < left.stop)
        if inside.any():
            where = i[inside] - top.start, j[inside] - left.start
            yield [ruler.crossing(top, left).select(where) for ruler in rulers]
