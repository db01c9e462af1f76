"""Least squares by products with A alone, for as long as that is the cheaper way."""

import dataclasses
import math
from typing import Any

import numpy as np

from randproj.linalg._direct import Solution
from randproj.linalg._moments import Moments
from randproj.linalg._normal import repeated_normal
from randproj.linalg._precondition import SQUARABLE, probes
from randproj.linalg._rank import EPS
from randproj.linalg._refine import (
    MOST_ROUNDS,
    LeastSquares,
    Map,
    Run,
    conjugate_gradients,
)
from randproj.linalg._small import column_norms, frobenius

_ROUND = 1e-14  # how far a round reduces its residual, where a null space may hold more
FEW_STEPS = 8  # enough with a dense preconditioner, and too few to repay a copy of A
_KEPT = 16  # residuals that the later ones of a first round stay orthogonal to
_FIRM = 1e-7  # a ridge term above this share of each square norm settles X by itself
_FLATTEST = 1e-11  # of the largest square norm: less may be rounding in a null space


@dataclasses.dataclass
class Budget:
    """The steps that cost as much as the alternative, and those that are spent."""

    steps: float
    spent: int = 0

    def solve(self, M: Map, G: np.ndarray, goal: np.ndarray, **options: Any) -> Run:
        """Run conjugate gradients, unless the steps still to come cost too much."""

        def gives_up(steps: int, progress: float) -> bool:
            if self.spent + steps >= 3 * self.steps:
                return True
            # The first steps are the slowest, so the forecast waits.
            slow = steps * (1 - progress) > progress * self.steps
            return slow and steps >= self.steps / 2

        run = conjugate_gradients(M, G, goal, gives_up, **options)
        self.spent += run.steps
        return run


def iterate(problem: LeastSquares, budget: Budget) -> tuple[Solution, float]:
    """Return a solution, and 0 or the relative gradient at which it was given up."""
    A, alpha = problem.A, problem.alpha
    m, n = A.shape
    if m < n and alpha:
        norms = Moments.of(A.T).norms()
        if _FIRM * norms.max() ** 2 <= alpha < SQUARABLE**2 and _in_range(norms):
            scale = 1 / np.sqrt(norms**2 + alpha)[:, np.newaxis]
            return solve_dual(problem, lambda Y: scale * Y, lambda Y: scale * Y, budget)

    norms = Moments.of(A).norms()
    if not _in_range(norms):
        return Solution(np.zeros((n, problem.B.shape[1])), 0, None), 1.0
    damped = np.hypot(norms, math.sqrt(alpha))
    scale = np.divide(1, damped, out=np.zeros(n), where=norms > 0)[:, np.newaxis]
    if alpha >= _FIRM * norms.max() ** 2:
        return _solve_primal(problem, norms, scale, budget, True)
    used = int(np.count_nonzero(norms))
    if (alpha or used <= m) and _is_settled(problem, scale, budget):
        solution, short = _solve_primal(problem, norms, scale, budget, True)
        return solution._replace(rank=None if alpha else used), short
    # Scaled steps would leave the row space, where the shortest solution lies.
    return _solve_primal(problem, norms, scale, budget, False)


def _slack(n: int) -> float:
    """Return the multiple of rounding that a goal allows for the norm of n sums."""
    return min(max(math.sqrt(n) / 4, 1), 8)


def _affordable(problem: LeastSquares) -> int:
    """Return how many residuals can be kept, at a cost far below that of a product."""
    return min(_KEPT, problem.A.size // (8 * problem.A.shape[1]))


def _in_range(norms: np.ndarray) -> bool:
    used = norms[norms != 0]
    return bool(len(used) and 1 / SQUARABLE < used.min() <= used.max() < SQUARABLE)


def _is_settled(problem: LeastSquares, scale: np.ndarray, budget: Budget) -> bool:
    """Say whether the minimiser is unique: then a random one is found again."""

    def normal(D: np.ndarray) -> np.ndarray:
        return scale * problem.normal(scale * D)

    Z = probes(len(scale), 2) * (scale > 0)
    G = normal(Z)
    run = budget.solve(normal, G, 1e-12 * column_norms(G), flattest=_FLATTEST)
    return frobenius(run.Y - Z) < 1e-3


def _solve_primal(
    problem: LeastSquares,
    norms: np.ndarray,
    scale: np.ndarray,
    budget: Budget,
    scaled: bool,
) -> tuple[Solution, float]:
    """Solve the normal equations in rounds, with the columns `scaled` or as they are.

    Either way, it is the gradient of the scaled columns that must come down to
    rounding: so small units cannot hide a column.
    """
    B, n = problem.B, len(norms)
    P = scale if scaled else (scale > 0) * scale[scale > 0].min()
    weights = None if scaled else scale / P.max()
    # The least singular value of the scaled columns is no less than this.
    least = math.sqrt(problem.alpha) * scale[scale > 0].min()
    exposure = _slack(n) * (norms * scale[:, 0]).max()
    damped = np.hypot(norms, math.sqrt(problem.alpha))[:, np.newaxis]

    unscaled = repeated_normal(problem)

    def normal(D: np.ndarray) -> np.ndarray:
        return P * unscaled(P * D)

    X, active, first = np.zeros((n, B.shape[1])), np.arange(B.shape[1]), None
    # Only a first round keeps residuals, for a second one always follows it.
    kept = _affordable(problem) if scaled else 0
    for _ in range(MOST_ROUNDS):
        G, R = problem.descent(X[:, active], B[:, active])
        budget.spent += 1
        size, residual = column_norms(scale * G), column_norms(R)
        length = column_norms(damped * X[:, active])
        goal = EPS * (exposure * residual + least * length)
        if not problem.alpha:  # a residual that is all rounding will do too
            goal[residual <= 2 * EPS * length] = math.inf
        flattest = 0.0 if scaled else _FLATTEST
        wanted = goal if scaled else np.maximum(goal, _ROUND * size)
        options = {"weights": weights, "flattest": flattest, "kept": kept}
        run, kept = budget.solve(normal, P * G, wanted, **options), 0
        X[:, active] += P * run.Y
        first = first or size.max()
        if (run.left > 1).any():
            break
        moved = column_norms(damped * P * run.Y) > length / 2
        active = active[(wanted > goal) | moved]
        if not len(active):
            return Solution(X, budget.spent, None), 0.0
    reached = column_norms(scale * problem.descent(X, B)[0]).max() / first
    return Solution(X, budget.spent, None), max(float(reached), EPS)


def solve_dual(
    problem: LeastSquares, P: Map, adjoint: Map, budget: Budget
) -> tuple[Solution, float]:
    """Solve ``(A A^T + alpha) Y = B`` for ``X = A^T Y``, with the preconditioner P.

    X takes each round's correction, and is not formed anew from Y. So the next round
    sees the rounding of that product, and makes up for it.
    """
    A, B, alpha = problem.A, problem.B, problem.alpha
    dual = LeastSquares(A.T, np.zeros((A.shape[1], B.shape[1])), alpha)
    long = budget.steps > FEW_STEPS
    normal = repeated_normal(dual) if long else dual.normal
    kept = _affordable(dual) if long else 0
    X, Y = np.zeros((A.shape[1], B.shape[1])), np.zeros_like(B)
    G = adjoint(B)
    whole = np.maximum(column_norms(G), np.finfo(float).tiny / EPS)
    goal = EPS * _slack(len(B)) * whole
    for _ in range(MOST_ROUNDS):
        size = column_norms(G)
        run, kept = budget.solve(lambda D: adjoint(normal(P(D))), G, goal, kept=kept), 0
        Y += (step := P(run.Y))
        X -= dual.residual(step)
        if (run.left > 1).any():
            break
        if (size <= 1e-6 * whole).all():  # the rounding of so small a step is nothing
            return Solution(X, budget.spent, None), 0.0
        G = adjoint(problem.residual(X) - alpha * Y)
        budget.spent += 1
    reached = column_norms(adjoint(problem.residual(X) - alpha * Y)) / whole
    return Solution(X, budget.spent, None), max(float(reached.max()), EPS)
