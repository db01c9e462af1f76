"""Cases for the small kernels."""

from itertools import product

import numpy as np

from randproj._check.cases import (
    ROWS_AND_ORDERS,
    Calls,
    Draw,
    cases,
)


@cases()
def all_finite(draw: Draw) -> Calls:
    # Smaller arrays than these go to the portable kernel.
    for rows, cols in (100, 85), (3000, 3), (1, 8259):
        yield draw.matrix(rows, cols), 4.0
        large = np.finfo(draw.reals().dtype).max / 2
        for value, j in product((np.nan, -np.inf, large), (0, cols // 2, cols - 1)):
            x = draw.matrix(rows, cols)
            x[-1, j] = value
            yield x, 4.0


@cases()
def copy(draw: Draw) -> Calls:
    for (n, order), d in product([*ROWS_AND_ORDERS, (300, "F")], (1, 16, 85)):
        yield draw.matrix(n, d, order), draw.matrix(n, d)


@cases()
def residual(draw: Draw) -> Calls:
    for n, d in product((1, 4, 11), (1, 3, 16, 85)):
        yield draw.matrix(n, d), draw.reals(d), draw.reals(n), draw.reals(d)
