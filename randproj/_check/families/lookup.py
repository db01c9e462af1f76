"""Cases for the products by tables of sums."""

from itertools import product

import numpy as np

from randproj._check.cases import (
    ROWS_AND_ORDERS,
    Calls,
    Draw,
    cases,
)
from randproj._core import (
    Lookup,
)


@cases()
def lookup_dense(draw: Draw) -> Calls:
    for radix, (n, order), d in product((2, 3), ROWS_AND_ORDERS, (7, 60, 151)):
        codes = Lookup.encode(draw.below(radix, d, 21, dtype=np.uint8), radix)
        yield Lookup(radix, 0.3, codes), draw.matrix(n, d, order), draw.matrix(n, 21)
