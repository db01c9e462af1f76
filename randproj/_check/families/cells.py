"""The search of cells."""

import functools
from collections.abc import Iterator
from typing import Any

import numpy as np

from randproj import _core
from randproj._check.cases import Calls, Draw, cases
from randproj._core import Cells, CellSearch, Matches, Rows, _numpy
from randproj.neighbors._cells.centres import Centres
from randproj.neighbors._cells.coding import Coder
from randproj.neighbors._cells.search import no_matches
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
    codes = coder.encode(X[: len(cells)], cells, centres)
    store = Store.none(d, bits).reserved(cells, 4)
    store.write(np.arange(len(cells)), codes)
    centres, keep = centres.tallied(cells, codes.scalars[:, 0]), bits % 2 == 0
    exact, empty = X[0 if keep else len(cells) : _COUNT], CellRows.none(coder, keep)
    held = CellRows(coder, keep, centres, store, empty.calibration, exact, _COUNT)
    return held.cells, X[_COUNT:].astype(float)


def _searches(draw: Draw) -> Iterator[tuple[Cells, CellSearch]]:
    for bits in range(1, 9):
        op, Q = _index(bits)
        removed = draw.words(3, dtype=np.uint64) & draw.words(3, dtype=np.uint64)
        rows = Rows(0, _COUNT, removed, draw.below(2**62, _COUNT) if bits % 3 else None)
        wanted = np.arange(len(op.previous)) != 1 if bits > 6 else None
        n = 1 + bits * 3 % 7
        tables = np.zeros((n, 4)), np.zeros((n, 4))
        yield op, CellSearch(Q[:n].copy(), no_matches(n, 3), *tables, 5.0, rows, wanted)


def _forgive_rounding(kernel: Any, op: Cells, search: CellSearch, *more: Any) -> None:
    """Sort the matches, and put the twin's numbers in the place of near ones.

    They are doubles, but they have the precision of float32.
    """
    bases, needs = np.zeros((2, *search.bases.shape))
    matches = no_matches(*search.matches.shape[:2])
    twin = search._replace(matches=matches, bases=bases, needs=needs)
    _numpy.begin_cells(op, twin, more[0] if kernel == "begin" else 0)
    if kernel == "scan":
        _numpy.scan_cells(op, twin, *more)
    for each in search, twin:
        found = Matches.of(each.matches)
        order = np.lexsort((found.labels, found.keys))[..., np.newaxis]
        each.matches[...] = np.take_along_axis(each.matches, order, 1)
    ours, theirs = (
        (*Matches.of(x.matches)[:2], x.bases, x.needs) for x in (search, twin)
    )
    for a, b in zip(ours, theirs, strict=True):
        np.copyto(a, b, where=np.isclose(a, b, rtol=2e-3, atol=1e-4))


@cases(typed=False, tidy=functools.partial(_forgive_rounding, "begin"))
def begin_cells(draw: Draw) -> Calls:
    for op, search in _searches(draw):
        yield op, search, 15 * op.bits


@cases(typed=False, tidy=functools.partial(_forgive_rounding, "scan"))
def scan_cells(draw: Draw) -> Calls:
    for op, search in _searches(draw):
        _numpy.begin_cells(op, search, 0)
        yield op, search, np.full(len(search.queries), np.inf), op.bits // 8, 4
