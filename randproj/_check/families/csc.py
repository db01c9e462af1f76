"""Cases for the operators that are stored by columns, sparse or dense."""

from itertools import product

import numpy as np

from randproj._check.cases import (
    INDEX_TYPES,
    ROWS_AND_ORDERS,
    WIDTHS,
    Calls,
    Draw,
    cases,
)
from randproj._core import (
    Csc,
)

_K, _D = 37, 150


def _operator(draw: Draw, signs: bool = False) -> Csc:
    values, rows, indptr, _ = draw.csr(_D, _K, np.int64, ordered=True)
    if signs:
        values = np.copysign(values[0], values)
    start = indptr[0]
    return Csc(_K, indptr - start, rows[start:].astype(np.uint32), values[start:])


@cases()
def csc_dense(draw: Draw) -> Calls:
    # Entries of one size need no multiplying, if there are enough rows.
    shapes = [*ROWS_AND_ORDERS, (70, "C"), (70, "F")]
    for (n, order), signs in product(shapes, (False, True)):
        yield _operator(draw, signs), draw.matrix(n, _D, order), draw.matrix(n, _K)


@cases()
def csc_adjoint(draw: Draw) -> Calls:
    for n, order in ROWS_AND_ORDERS:
        yield _operator(draw), draw.matrix(n, _K, order), draw.matrix(n, _D)


@cases()
def csc_csr(draw: Draw) -> Calls:
    for index in INDEX_TYPES:
        yield _operator(draw), draw.csr(15, _D, index), draw.matrix(15, _K)


@cases()
def stored_csr(draw: Draw) -> Calls:
    for k, index in product([*WIDTHS, 128, 301], INDEX_TYPES):
        yield draw.matrix(_D, k), draw.csr(15, _D, index), draw.matrix(15, k)
