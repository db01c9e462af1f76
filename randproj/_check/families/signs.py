"""Cases for the operators with nnz signs in each column."""

from collections.abc import Iterator
from itertools import product

import numpy as np

from randproj._check.cases import (
    FAR,
    INDEX_TYPES,
    ROWS_AND_ORDERS,
    STREAM,
    Calls,
    Draw,
    cases,
)
from randproj._core import (
    Signs,
    twins,
)

# One entry and eight have their own code, and so have bands of over 1024 rows.
_SIZES = (37, 1), (37, 3), (70, 8), (131, 13), (1100, 1), (2100, 2)
_D = 150  # two tiles or one batch of columns, and a tail
# Two strips, rows without entries, and runs as long as a strip
_WITH_RUNS = (70, 8, 1100), (301, 2, 40), (3, 3, 1024)


def _operator(draw: Draw, k: int, nnz: int, d: int, stored: bool) -> Signs:
    op = Signs(STREAM, k, nnz, FAR, 0.3)
    if not stored:
        return op
    rows = np.arange(nnz) * (k // nnz) + draw.below(k // nnz, d, nnz)
    return op._replace(table=(rows + (draw.below(2, d, nnz) << 31)).astype(np.uint32))


def _operators(draw: Draw) -> Iterator[Signs]:
    for (k, nnz), stored in product(_SIZES, (False, True)):
        if k < 1000 or not stored:
            yield _operator(draw, k, nnz, _D, stored)


@cases(typed=False)
def signs_table(draw: Draw) -> Calls:
    for (k, nnz), d in product([*_SIZES, (2**31 - 1, 9)], (1, _D)):
        op = Signs(STREAM, k, nnz, FAR, 0.3)
        yield op, draw.below(2**40, d), draw.words(d, nnz)


@cases(typed=False)
def signs_places(draw: Draw) -> Calls:
    for k, nnz in [*_SIZES, (2**15, 9)]:
        op = Signs(STREAM, k, nnz, FAR, 0.3)
        yield op, draw.below(2**40, _D), draw.words(_D, nnz, dtype=np.uint16)


def _blank_runs(draw: Draw, op: Signs, d: int) -> np.ndarray:
    return draw.words(*op.runs_shape(d), dtype=np.uint16)


@cases(typed=False)
def signs_runs(draw: Draw) -> Calls:
    for k, nnz, d in _WITH_RUNS:
        op = _operator(draw, k, nnz, d, stored=True)
        yield op, _blank_runs(draw, op, d)


@cases()
def signs_dense(draw: Draw) -> Calls:
    for op, (n, order) in product(_operators(draw), ROWS_AND_ORDERS):
        yield op, draw.matrix(n, _D, order), draw.matrix(n, op.k)
    for k, nnz, n, d, order in [
        (70, 8, 19, 600, "C"),  # tiles that are aligned and fetched ahead
        (37, 1, 530, _D, "F"),  # column by column
        (15000, 1, 131, 40, "F"),  # by groups of outputs
    ]:
        op = _operator(draw, k, nnz, d, stored=True)
        yield op, draw.matrix(n, d, order), draw.matrix(n, k)
    for (k, nnz, d), order in zip(_WITH_RUNS, "CFC", strict=True):
        op = _operator(draw, k, nnz, d, stored=True)
        twins.signs_runs(op, runs := _blank_runs(draw, op, d))
        yield op._replace(runs=runs), draw.matrix(19, d, order), draw.matrix(19, k)


@cases()
def signs_adjoint(draw: Draw) -> Calls:
    for op, (n, order) in product(_operators(draw), ROWS_AND_ORDERS):
        yield op, draw.matrix(n, op.k, order), draw.matrix(n, _D)


@cases()
def signs_csr(draw: Draw) -> Calls:
    low = _operator(draw, 19, 8, _D, stored=False)  # takes a long row in several parts
    for op, index in product([*_operators(draw), low], INDEX_TYPES):
        yield op, draw.csr(15, _D, index), draw.matrix(15, op.k)
    for k, nnz in (70, 1), (131, 3), (300, 8):  # the shorter rows skip the sums
        op = _operator(draw, k, nnz, _D, stored=False)
        places = draw.below(2 * k, _D, nnz).astype(np.uint16)
        x = draw.csr(15, _D, np.int32)
        yield op._replace(places=places), x, draw.matrix(15, k)


@cases()
def signs_csc(draw: Draw) -> Calls:
    for op, index in product(_operators(draw), INDEX_TYPES):
        # Among few rows the values are spread into tiles, and among many they are not.
        for rows, first, n in (30, 0, 30), (30, 7, 11), (500, 7, 40):
            yield op, draw.csr(_D, rows, index), first, draw.matrix(n, op.k)
    for stored, index in product((False, True), INDEX_TYPES):  # sorted into rows
        op = _operator(draw, 70, 8, _D, stored)
        yield op, draw.csr(_D, 5000, index), 7, draw.matrix(200, op.k)
