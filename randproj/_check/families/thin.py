"""Cases for the products behind the low-rank solvers."""

from collections.abc import Iterator
from itertools import product

import numpy as np

from randproj import _core
from randproj._check.cases import (
    INDEX_TYPES,
    WIDTHS,
    Calls,
    Draw,
    cases,
)

_N = 15


def _sparse(draw: Draw) -> Iterator[tuple[_core.Csr, int]]:
    """Yield rows and a width. With few columns, kernels copy the thin matrices."""
    for k, d, index in product(WIDTHS, (9, 150), INDEX_TYPES):
        yield draw.csr(_N, d, index), k


@cases()
def thin_times(draw: Draw) -> Calls:
    for a, k in _sparse(draw):
        yield a, draw.matrix(a.cols, k), draw.matrix(_N, k)


@cases()
def csr_vector(draw: Draw) -> Calls:
    for index in INDEX_TYPES:
        yield draw.csr(_N, 150, index), draw.reals(150), draw.matrix(_N, 1)


@cases()
def thin_adjoint(draw: Draw) -> Calls:
    for a, k in _sparse(draw):
        yield a, draw.matrix(_N, k), draw.matrix(a.cols, k)


@cases()
def thin_normal(draw: Draw) -> Calls:
    for a, k in _sparse(draw):
        x, out = draw.matrix(a.cols, k), draw.matrix(a.cols, k)
        yield a, x, draw.reals(k), out, draw.reals(k)


@cases()
def thin_dense(draw: Draw) -> Calls:
    for k, (n, d) in product(WIDTHS, [(3, 5), (21, 37)]):
        x, out = draw.matrix(d, k), draw.matrix(d, k)
        for factor, sums in (x, out), (x, None), (None, out):
            yield draw.matrix(n, d), draw.reals(d), factor, draw.matrix(n, k), sums
    for k in 1, 2, 3, 4, 7, 19:  # long rows, no shift, and thin matrices without gaps
        a, x, out = draw.matrix(11, 530), draw.reals(530, k), draw.reals(530, k)
        yield a, 0 * draw.reals(530), x, draw.matrix(11, k), out


@cases()
def orthogonalize(draw: Draw) -> Calls:
    for k, (size, n) in product((1, 2, 4, 7), [(0, 37), (3, 45), (13, 530)]):
        basis = draw.matrix(size, n)
        basis[:] = np.linalg.qr(basis.T)[0].T
        for r in draw.matrix(k, k), None:
            yield basis, draw.reals(n, k), draw.matrix(size, k), draw.matrix(n, k), r


@cases(typed=False)
def profile_solve(draw: Draw) -> Calls:
    for n, band in (1, 0), (9, 1), (14, 3), (6, 6):
        t = draw.matrix(n, n)
        t[:] = np.triu(t, -band) + np.diag(np.resize([9, -9, -9], n))
        t[:-2, : n // 2] *= np.eye(n)[:-2, : n // 2]  # as after a restart
        yield t, 0.5, draw.reals(n)


@cases()
def gram_csr(draw: Draw) -> Calls:
    for index, ordered in product(INDEX_TYPES, (False, True)):
        for first, n in (0, 70), (21, 30):
            yield draw.csr(30, 70, index, ordered), first, draw.rng.random((n, 70))
