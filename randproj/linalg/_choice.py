"""Which solvers to try on a problem, and in what order: the cheapest comes first."""

from collections.abc import Iterable

import numpy as np

from randproj._arrays import by_columns, in_memory, is_dense, is_fortran
from randproj.linalg._attempts import Plan, in_order
from randproj.linalg._costs import (
    STEP,
    WIDTHS,
    dense_cost,
    effort,
    flat_steps,
    lanczos_cost,
    shared,
)
from randproj.linalg._gram import eigenpairs_cost, gram_product_cost, is_direct
from randproj.linalg._parts import VECTOR
from randproj.linalg._problem import Problem

_TINY = 1 << 18  # multiplications, below which LAPACK's SVD is the quickest
_SMALL = 1 << 23  # and below which it is the quickest after the Gram matrix
_NARROW = 32  # columns, for which it is then no slower than a check of the triplets
_SHORT = 64  # columns of a small array, for which no iteration is worth weighing
_AGAIN = 256  # columns, whose Gram matrix costs less than making triplets
_LARGEST_GRAM = 4096  # columns, unless the result or the data is as large
_CACHE = 1 << 21  # bytes that a core reaches quickly
_READ_COST = 1.0  # nanoseconds for a byte from disk
MARGIN = 10  # columns of a wide block beyond the rank


def plans(
    problem: Problem, rank: int, rtol: float, width: int | None, left: bool
) -> Iterable[Plan]:
    """Return the plans in the order in which they are to be tried."""
    (m, n), double = problem.shape, problem.double
    short, wide = min(m, n), m < n
    exact = Plan("exact", double, wide)
    if m * n * short <= _TINY:
        return [exact]
    # LAPACK's SVD is no larger than a few results, or quicker than a few steps.
    fits = in_memory(problem.A) and 4 * rank >= short
    small = in_memory(problem.A) and m * n * short <= _SMALL
    cheap = not wide and ((fits and 2 * rank > short) or (small and short <= _NARROW))
    grams = [Plan("gram", d, wide, repays_check=not cheap) for d in problem.dtypes]
    if len(grams) > 1 and is_dense(problem.A) and not (wide or left):
        # A Gram matrix in double precision costs less than a check of many vectors.
        grams[0] = grams[0]._replace(repays_check=not cheap and short > _AGAIN)
        if 3 * rank > short:
            del grams[0]
    if small and short <= _SHORT and is_dense(problem.A):
        return [*grams, exact]
    quick = []
    for gram in grams:
        dtype = gram.dtype
        krylov = _lanczos(problem, rank, dtype, _on_rows(problem, rank, dtype), width)
        excess = _gram_cost(problem, rank, rtol, dtype)
        excess -= effort(rtol) * _lanczos_cost(problem, rank, krylov)
        # What each step saves on the Gram matrix, less a margin for starting anew.
        saved = krylov.cost - gram_product_cost(short, krylov.width) - STEP / 2
        if excess < 0:
            quick.append(gram)
            fits |= small
        elif problem.explicit and excess < flat_steps(krylov.width) * saved:
            quick += [krylov._replace(impatient=True), gram]
        elif dtype != double:
            quick.append(krylov)
    last = _lanczos(problem, rank, double, False, width or krylov.width)
    return in_order(quick, exact if fits else None, krylov, last)


def _on_rows(problem: Problem, rank: int, dtype: np.dtype) -> bool:
    """Prefer the short side, unless a step on the other reads the matrix less.

    On the side of the columns it reads each row once, and on that of the rows twice.
    For an array, that outweighs the longer basis if the rank is low.
    """
    A, (m, n) = problem.A, problem.shape
    if not in_memory(A):
        return 4 * m < n
    fused = is_dense(A) and not is_fortran(A) and not problem.needs_blas(2, dtype)
    return m < n and not (fused and m >= 25 * (rank + 4))


def _read_cost(problem: Problem) -> float:
    A = problem.A
    if in_memory(A):
        return 0
    return _READ_COST * A.size * (A.dtype.itemsize + 4 * (not is_dense(A)))


def _product_cost(problem: Problem, width: int, dtype: np.dtype) -> float:
    """Estimate the product of the squared matrix with so many columns."""
    (m, n), registers = problem.shape, width * dtype.itemsize / VECTOR
    if not problem.explicit:
        return (1e6 + 20 * (m + n)) * width  # unknown, so products are to be few
    if is_dense(problem.A):
        if problem.needs_blas(width, dtype):  # it gains nothing from narrower blocks
            registers = max(registers, 2)
        copied = problem.shifted or problem.A.dtype != dtype
        return dense_cost(m * n, dtype.itemsize, registers + copied / 2)
    entry = 1.2 + 0.35 * registers + 0.9 * max(registers - 2, 0)
    scattered = problem.shape[
        not by_columns(problem.A)
    ]  # rows of a block, out of order
    entry *= 1.5 if scattered * registers * VECTOR > _CACHE else 1
    return shared((problem.A.size + 4 * (m + n)) * entry)


def _width(problem: Problem, rank: int, dtype: np.dtype, side: int) -> int:
    """Return the width of a block. A wider one needs fewer steps, but more vectors."""
    if not in_memory(problem.A):
        return rank + MARGIN
    if not problem.explicit:
        return max(VECTOR // dtype.itemsize, 4)

    def cost(width: int) -> float:
        product = _product_cost(problem, width, dtype)
        return lanczos_cost(side, rank, width, dtype.itemsize, product)

    return min(WIDTHS, key=cost)


def _lanczos(
    problem: Problem, rank: int, dtype: np.dtype, transposed: bool, width: int | None
) -> Plan:
    if width is None:
        width = _width(problem, rank, dtype, problem.shape[not transposed])
    width = min(width, problem.shape[not transposed])
    cost = _product_cost(problem, width, dtype) + _read_cost(problem)
    A = problem.A
    if (
        problem.explicit
        and in_memory(A)
        and is_dense(A)
        and transposed != is_fortran(A)
    ):
        cost *= 1.4  # the array is read twice
    return Plan("lanczos", dtype, transposed, width, cost)


def _lanczos_cost(problem: Problem, rank: int, plan: Plan) -> float:
    side = problem.shape[not plan.transposed]
    return lanczos_cost(side, rank, plan.width, plan.dtype.itemsize, plan.cost)


def _gram_cost(problem: Problem, rank: int, rtol: float, dtype: np.dtype) -> float:
    A, (n, m) = problem.A, sorted(problem.shape)
    held = A.size if problem.explicit and in_memory(A) else 0
    if n > max(_LARGEST_GRAM, 4 * rank) and n * n > held / 4:
        return np.inf
    if not is_direct(problem, problem.shape[0] < problem.shape[1], dtype):
        forming = _product_cost(problem, n, dtype)
    elif is_dense(A):
        forming = shared(m * n * (0.2 + 0.0038 * dtype.itemsize * n))
    else:
        forming = 0.3 * A.size * (A.size / m + 20)
    return _read_cost(problem) + forming + 3 * n * n + eigenpairs_cost(n, rank, rtol)
