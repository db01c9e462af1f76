"""Cases for the means and spreads of columns."""

from itertools import product

import numpy as np

from randproj._check.cases import (
    INDEX_TYPES,
    Calls,
    Draw,
    cases,
)
from randproj._core import (
    Tally,
)


def _tallies(draw: Draw, count: int) -> np.ndarray:
    return draw.reals(count, len(Tally._fields)).astype(np.float64)


@cases()
def tally_dense(draw: Draw) -> Calls:
    for n, d in product((1, 4, 11), (1, 16, 85, 300)):
        yield draw.matrix(n, d), _tallies(draw, d)


@cases()
def tally_csr(draw: Draw) -> Calls:
    for index, by_row, ordered in product(INDEX_TYPES, (False, True), (False, True)):
        x = draw.csr(15, 70, index, ordered)
        # Repeated entries are added first, and these sums are exact in any order.
        x.data[...] = np.round(8 * x.data) / 8
        yield x, by_row, _tallies(draw, 15 if by_row else 70)
