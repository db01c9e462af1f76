"""The search of cells."""

import functools
import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np

from randproj import _core
from randproj._check.cases import Calls, Draw, cases
from randproj._core import Cells, CellSearch, Matches, Plan, Rows, _numpy
from randproj.neighbors._cells.centres import Centres
from randproj.neighbors._cells.coding import Coder
from randproj.neighbors._cells.snapshot import CellRows
from randproj.neighbors._cells.store import Store
from randproj.operators import Rotation

# Less than a vector of signs, a tail behind whole ones, and more than a span of bits
_WIDTHS = 5, 100, 601
_SIZES = 70, 0, 16, 45  # of the cells; three more rows are in none
_COUNT = sum(_SIZES) + 3


@functools.cache
def _index(bits: int) -> tuple[Cells, np.ndarray]:
    """Return cells about two anchors, and queries near both."""
    d = _WIDTHS[bits % 3]
    metric = _core.METRICS[bits // 3]
    rng = np.random.default_rng(bits)
    points = rng.uniform(-1, 1, (4, d)) + np.outer(
        [3, 3, -3, -3], rng.uniform(-1, 1, d)
    )
    cells = np.arange(4, dtype=np.int32).repeat(_SIZES)
    X = points[[*cells, 0, 2, 3, 0, 0, 0, 2, 3, 3, 0]] + rng.uniform(
        -1, 1, (_COUNT + 7, d)
    )
    scale = (
        np.linalg.norm(X, axis=1, keepdims=True)
        if metric == "cosine"
        else np.ones((1, 1))
    )
    X, points = (
        (X / scale).astype("f4" if bits % 4 < 2 else "f8"),
        points / scale.mean(),
    )
    radii = np.full(4, np.linalg.norm(X[0] - points[0]))
    coder = Coder(Rotation(d, d, random_state=0), bits, metric)
    centres = Centres.none(d).with_points(points, radii)
    codes = coder.encode(X[: len(cells)], np.arange(len(cells)), cells, centres)
    store = Store.none(d, bits).reserved(cells, 4)
    store.write(np.arange(len(cells)), codes)
    centres, keep = centres.tallied(cells, codes.scalars[:, 0]), bits % 2 == 0
    exact, empty = X[0 if keep else len(cells) : _COUNT], CellRows.none(coder, keep)
    held = CellRows(coder, keep, centres, store, empty.calibration, exact, _COUNT)
    return held.cells, X[_COUNT:]


def _searches(draw: Draw) -> Iterator[tuple[Cells, CellSearch]]:
    for bits in range(1, 9):
        op, Q = _index(bits)
        removed = draw.words(3, dtype=np.uint64) & draw.words(3, dtype=np.uint64)
        rows = Rows(0, _COUNT, removed, draw.below(2**62, _COUNT) if bits % 3 else None)
        wanted = np.arange(len(op.previous)) != 1 if bits > 6 else None
        n = 1 + bits * 3 % 7
        plan = Plan(15 * bits, 5.0, 0.1, 1.0 * bits, probes=2 + bits % 3)
        heaps, tables = np.zeros((n, 3, 3), np.int64), np.zeros((2, n, 4))
        yield op, CellSearch(Q[:n].copy(), heaps, plan, rows, wanted, *tables)


def _forgive_rounding(kernel: str, op: Cells, search: CellSearch, *more: Any) -> None:
    """Sort the matches, and put the twin's numbers in the place of near ones.

    They are doubles, but they have the precision of float32.
    """
    bases, needs = np.zeros((2, *search.bases.shape))
    matches = np.zeros_like(search.matches)
    twin = search._replace(matches=matches, bases=bases, needs=needs)
    if kernel == "scan_cells":
        _numpy.begin_cells(op, twin)
    getattr(_numpy, kernel)(op, twin, *more)
    for each in search, twin:
        found = Matches.of(each.matches)
        order = np.lexsort((found.labels, found.keys))[..., np.newaxis]
        each.matches[...] = np.take_along_axis(each.matches, order, 1)
    ours, theirs = (
        (*Matches.of(x.matches)[:2], x.bases, x.needs) for x in (search, twin)
    )
    for a, b in zip(ours, theirs, strict=True):
        np.copyto(a, b, where=np.isclose(a, b, rtol=2e-3, atol=1e-4))


@cases(typed=False, tidy=functools.partial(_forgive_rounding, "begin_cells"))
def begin_cells(draw: Draw) -> Calls:
    yield from _searches(draw)


@cases(typed=False, tidy=functools.partial(_forgive_rounding, "scan_cells"))
def scan_cells(draw: Draw) -> Calls:
    for op, search in _searches(draw):
        hasty = search._replace(plan=Plan(0, 5.0))
        _numpy.begin_cells(op, hasty)
        yield op, hasty, op.bits // 8, 4


@cases(typed=False, tidy=functools.partial(_forgive_rounding, "search_cells"))
def search_cells(draw: Draw) -> Calls:
    for op, search in _searches(draw):
        yield op, search._replace(plan=search.plan._replace(enough=0))


@cases(tidy=lambda _, matches, *rest: matches.fill(0))
def sort_matches(draw: Draw) -> Calls:
    for metric, (n, k) in itertools.product(range(3), [(1, 1), (3, 2), (2, 37)]):
        matches = np.zeros((n, k, 3), np.int64)
        _, keys, labels = Matches.of(matches)
        keys[...], labels[...] = draw.below(12, n, k) / 3 - 1, draw.below(99, n, k)
        if k > 1:
            keys[0, 0], labels[1, 1] = 10.0 ** (50 * metric), -(k == 2)
        yield metric, matches, draw.matrix(n, k), np.zeros((n, k), np.int64)
