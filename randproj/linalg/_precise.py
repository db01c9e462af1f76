"""The cheapest way to a backward stable least-squares solution.

Each way knows when it has failed, and then leaves the problem to a dearer one. Costs
are rough nanoseconds on two cores, and constants, so that a call can be repeated.
"""

import contextlib
import math
from collections.abc import Callable
from functools import partial
from typing import cast

import numpy as np

from randproj._arrays import Sparse, by_columns, check_finite, is_dense
from randproj._base.warnings import warn_unconverged
from randproj._runtime.blas import one_blas_thread
from randproj.linalg._compact import Compact
from randproj.linalg._direct import Solution, solve_directly
from randproj.linalg._iterate import FEW_STEPS, Budget, iterate, solve_dual
from randproj.linalg._precondition import (
    NARROW,
    SURE,
    from_gram,
    from_sketch,
    gram_matrix,
    whitener,
)
from randproj.linalg._rank import Cutoffs, RowSpace
from randproj.linalg._refine import LeastSquares, Preconditioner, product, refine

_SMALL = 3e6  # m n min(m, n), up to which a factorisation is done in a moment
_WIDEST_GRAM = 1200  # dense columns; with more, a sketch and its passes are cheaper
_FEWEST_STEPS = 40  # an iteration without a dense preconditioner seldom takes fewer
_LARGEST_DENSE = 30_000  # the side of a square matrix, which then takes 7 GB


def solve_precisely(
    problem: LeastSquares, k: int | None, seed: int, cutoffs: Cutoffs
) -> Solution:
    """Return the shortest minimiser. k is the size of a sketch, if A is tall enough."""
    A = problem.A
    if k is None and math.prod(A.shape) * min(A.shape) <= _SMALL:
        return solve_as_is(problem, cutoffs)
    if is_dense(A):
        wide = k is not None and A.shape[1] > _WIDEST_GRAM
        solution = None if wide else _by_gram(problem, cutoffs)
        return solution or _by_factors(problem, k, seed, cutoffs)
    check_finite(A, "A")
    compact = Compact.of(A, 1, keep_rows=True)
    smaller = LeastSquares(cast(Sparse, compact.A), problem.B, problem.alpha)
    solution = _sparse(smaller, k, seed, cutoffs)
    return solution._replace(X=np.ascontiguousarray(compact.right(solution.X.T).T))


def solve_as_is(problem: LeastSquares, cutoffs: Cutoffs) -> Solution:
    """Factor A itself."""
    check_finite(problem.A, "A")
    return solve_directly(problem.A, problem.B, problem.alpha, cutoffs)


def solve_by_sketch(
    problem: LeastSquares, k: int, seed: int, cutoffs: Cutoffs
) -> Solution:
    """Refine the solution of a sketch of k rows, and warn if that falls short."""
    solution, short = _refined(problem, *from_sketch(problem, k, seed, cutoffs))
    if short:
        warn_unconverged(
            f"lstsq stopped after {solution.n_iter} passes, at a backward error of "
            f"about {short:.0e}. Raise sketch_size."
        )
    return solution


def _refined(
    problem: LeastSquares, M: Preconditioner, X: np.ndarray
) -> tuple[Solution, float]:
    X, passes, short = refine(problem, M, X)
    return Solution(X, passes, M.rank), short


def _by_factors(
    problem: LeastSquares, k: int | None, seed: int, cutoffs: Cutoffs
) -> Solution:
    if k is None:
        return solve_as_is(problem, cutoffs)
    return solve_by_sketch(problem, k, seed, cutoffs)


def _by_gram(problem: LeastSquares, cutoffs: Cutoffs) -> Solution | None:
    """Precondition by the Gram matrix of the short side, if it is fit for that."""
    m, n = problem.A.shape
    small = min(m, n) <= NARROW and problem.B.shape[1] <= 32
    with one_blas_thread() if small else contextlib.nullcontext():
        if m < n:
            return _by_outer_gram(problem)
        if (M := from_gram(problem, cutoffs)) is None:
            return None
        G = problem.descent(np.zeros((n, problem.B.shape[1])), problem.B)[0]
        solution, short = _refined(problem, M, product(M.P, product(M.P.T, G)))
    return None if short else solution._replace(n_iter=solution.n_iter + 1)


def _by_outer_gram(problem: LeastSquares) -> Solution | None:
    if (gram := gram_matrix(problem.A.T)) is None or not gram.any():
        return None
    space = RowSpace.of_columns(gram.diagonal())
    P, condition = whitener(gram, problem.alpha, space)
    if condition > SURE:
        return None
    maps = partial(product, P), partial(product, P.T)
    solution, short = solve_dual(problem, *maps, Budget(FEW_STEPS))
    rank = None if problem.alpha else len(space.basic)
    return None if short else solution._replace(rank=rank)


def _sparse(
    problem: LeastSquares, k: int | None, seed: int, cutoffs: Cutoffs
) -> Solution:
    """Before each dense way, iterate for about as long as that way would take."""
    A = cast(Sparse, problem.A)
    (m, n), side = A.shape, min(A.shape)
    p = problem.B.shape[1]
    step = 4e4 + (A.size + 4 * (m + n)) * (0.6 if p == 1 else 2 * -(-p // 4))
    if side > _LARGEST_DENSE:
        solution, short = iterate(problem, Budget(2 * side))
        if short:
            warn_unconverged(
                f"lstsq stopped after {solution.n_iter} passes, with the gradient at "
                f"{short:.0e} of its first size. Raise alpha, or scale the columns."
            )
        return solution

    if by_columns(A) == (m < n):
        lengths = np.diff(A.indptr).astype(float)
    else:
        lengths = np.bincount(A.indices.astype(np.intp, copy=False)).astype(float)
    gram = 0.5 * np.einsum("i,i", lengths, lengths) + side**2 * (40 + 0.02 * side)
    factors = side**2 * (0.05 * (k or 3 * max(m, n)) + 0.3 * side)
    ways: list[tuple[float, Callable[[], Solution | None]]] = [
        (gram, partial(_by_gram, problem, cutoffs)),
        (factors, partial(_by_factors, problem, k, seed, cutoffs)),
    ]
    spent = 0
    for cost, way in ways:
        # A second try starts over, so it must be able to go much further.
        budget = Budget(min(cost / step, 20.0 * side))
        if budget.steps >= max(_FEWEST_STEPS, 3 * spent):
            solution, short = iterate(problem, budget)
            if not short:
                return solution._replace(n_iter=spent + solution.n_iter)
            spent += budget.spent
        if found := way():
            break
    assert found
    return found._replace(n_iter=spent + found.n_iter)
