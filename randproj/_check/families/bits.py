"""Cases for making and storing binary codes."""

from itertools import product

import numpy as np

from randproj._check.cases import (
    INDEX_TYPES,
    WIDTHS,
    Calls,
    Draw,
    cases,
    units,
)
from randproj._core import (
    Slices,
)

BYTES = 1, 5, 8, 16, 24, 32, 41, 64, 131  # of a code


def empty_slices(blocks: int, width: int) -> Slices:
    """Return room for some blocks of codes."""
    return Slices(np.zeros((blocks, *Slices.block_shape(width)), np.uint64), width)


@cases()
def pack_above(draw: Draw) -> Calls:
    for d in WIDTHS:
        x, thresholds = draw.matrix(5, d), draw.reals(d)
        x[0], x[1, ::3] = thresholds, np.nan
        yield x, thresholds, draw.codes(5, units(d, 8))


@cases(typed=False)
def mod2_dense(draw: Draw) -> Calls:
    for width, (n, d) in product(BYTES, [(1, 13), (5, 200), (9, 200), (530, 13)]):
        columns = draw.words(d, units(width, 8), dtype=np.uint64)
        yield columns, draw.codes(n, units(d, 8)), draw.codes(n, width)


@cases(typed=False)
def mod2_csr(draw: Draw) -> Calls:
    for width, index in product([*BYTES, 300], INDEX_TYPES):
        x = draw.csr(15, 70, index)
        columns = draw.words(70, units(width, 8), dtype=np.uint64)
        yield columns, x.indices, x.indptr, draw.codes(15, width)


@cases(typed=False)
def hamming_matrix(draw: Draw) -> Calls:
    for width, (n, m) in product([*BYTES, 600], [(1, 3), (5, 300)]):
        out = draw.below(9, n, m + 3, dtype=np.int32)[:, :m]
        yield draw.codes(n, width), draw.codes(m, width), out


@cases(typed=False)
def store_slices(draw: Draw) -> Calls:
    for width, (start, n) in product(BYTES, [(0, 1), (437, 210)]):
        yield empty_slices(2, width), start, draw.codes(n, width)


@cases(typed=False)
def load_slices(draw: Draw) -> Calls:
    for width, (start, n) in product(BYTES, [(0, 1), (437, 210)]):
        planes = draw.words(2, *Slices.block_shape(width), dtype=np.uint64)
        yield Slices(planes, width), start, draw.codes(n, width)
