"""Cases for the searches among codes."""

from collections.abc import Iterator
from itertools import product
from typing import Any

import numpy as np

from randproj import _core
from randproj._check.cases import (
    Calls,
    Draw,
    cases,
    units,
)
from randproj._check.families.bits import BYTES, empty_slices
from randproj._core import (
    Buckets,
    Hashed,
    Nearest,
    Rows,
    Scores,
    Within,
)

_N, _QUERIES = 700, 6


def _rows(draw: Draw) -> Iterator[Rows]:
    """Yield all rows, and then some of them under other labels."""
    removed = draw.words(units(_N, 64), dtype=np.uint64)
    yield Rows(0, _N, np.zeros_like(removed), None)
    yield Rows(70, _N, removed, draw.rng.permutation(_N).astype(np.int64) << 33)


def _nearest(k: int) -> Nearest:
    shape = _QUERIES, k
    return Nearest(np.full(shape, np.inf), np.full(shape, 2**63 - 1, np.int64))


def _results(radius: int) -> Iterator[Nearest | Within]:
    yield _nearest(1)
    yield _nearest(10)
    yield Within(radius, np.zeros((_N * _QUERIES, 3), np.int64))


def _sort_hits(*arguments: Any) -> None:
    for found in arguments:
        if isinstance(found, Within):
            found.hits[...] = found.hits[np.lexsort(found.hits.T)]


@cases(typed=False, tidy=_sort_hits)
def scan_slices(draw: Draw) -> Calls:
    for width in BYTES:
        slices, queries = empty_slices(2, width), draw.codes(_QUERIES, width)
        _core.twins.store_slices(slices, 0, draw.codes(_N, width))
        queries[0], queries[1] = 0, 255
        for rows in _rows(draw):
            for found in _results(int(4 * width - 2 * width**0.5)):
                yield slices, rows, queries, found


@cases(typed=False)
def scan_scores(draw: Draw) -> Calls:
    for width, rows, k in product(BYTES, _rows(draw), (1, 10)):
        curve = np.cos(np.linspace(0, np.pi, 8 * width + 1))
        offsets, gains, scales = map(draw.rng.random, (_N, _N, _QUERIES))
        scores = Scores(offsets, gains, scales, curve)
        codes, queries = draw.codes(_N, width), draw.codes(_QUERIES, width)
        yield codes, scores, rows, queries, _nearest(k)


def _buckets(keys: np.ndarray, first: int, stop: int) -> Buckets:
    """Hash some rows into 16 buckets; `keys` has a row for each table."""
    places = keys[:, first:stop].argsort(kind="stable")
    ordered = np.sort(keys[:, first:stop]).astype(np.int64)
    starts = [np.searchsorted(table >> 28, np.arange(17)) for table in ordered]
    entries = ordered << (stop - first - 1).bit_length() | places
    return Buckets(first, np.array(starts, np.uint32), entries.astype(np.uint32))


@cases(typed=False, tidy=_sort_hits)
def probe(draw: Draw) -> Calls:
    keys = draw.words(30)[draw.below(30, 4, _N)]
    parts = _buckets(keys, 0, 500), _buckets(keys, 500, _N)
    for width, budget in product((1, 8, 41, 131), (60, _N)):
        reach = np.array([0, 3, 3.7, 4]) * width
        hashed = Hashed(
            draw.codes(_N, width), parts, reach.astype(np.int64), budget, 30
        )
        queries, own = draw.codes(_QUERIES, width), keys[:, :_QUERIES].T.copy()
        queries[0] = hashed.codes[0]
        for rows in _rows(draw):
            for found in _results(int(3.7 * width)):
                done = draw.below(9, _QUERIES)
                yield hashed, rows._replace(start=0), queries, own, found, done


@cases()
def chosen_distances(draw: Draw) -> Calls:
    for d, each in product((1, 16, 85), (1, 11)):
        queries, out = draw.rng.random((3, d)), draw.rng.random((3, each))
        yield draw.matrix(30, d), queries, draw.below(30, 3, each), out
