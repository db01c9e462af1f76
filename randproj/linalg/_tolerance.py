"""The search for the fewest triplets that approximate a matrix within a tolerance."""

import math
from collections.abc import Callable

import numpy as np

from randproj.linalg._problem import Problem
from randproj.linalg._small import Factors, adjoint, column_norms, finite, frobenius
from randproj.operators import Gaussian
from randproj.operators._random import later_seeds

_FIRST_RANK = 16
_PROBES = 64  # vectors that estimate an error


def fewest_triplets(
    problem: Problem, solve: Callable[[int], Factors], tol: float, most: int, seed: int
) -> Factors:
    """Double the rank until the error is within `tol`, then drop the excess."""
    rank, norm, short = _FIRST_RANK, None, min(problem.shape)
    if tol**2 > 1000 * np.finfo(problem.dtypes[0]).eps and problem.moments:
        norms = problem.moments.norms(problem.center, problem.scale)
        norm = frobenius(norms / problem.unit)
    else:
        S = Gaussian(_PROBES, problem.shape[1], random_state=later_seeds(seed, 1)[0])
        probes = finite(problem.operand(problem.dtypes[0]).projected(S))
    while True:
        rank = min(short if 4 * rank >= short else rank, most)
        U, s, Vt = solve(rank)
        unit = float(s[0]) or 1.0
        squares = (s.astype(float) / unit) ** 2
        if norm is None:
            rest, bound = _estimate((probes - U @ (adjoint(U) @ probes)) / unit)
        else:
            rest = bound = (norm / unit) ** 2 - squares.sum()
        allowed = tol**2 * (rest + squares.sum())
        errors = bound + np.append(np.cumsum(squares[:0:-1])[::-1], 0)
        if errors[-1] <= allowed or rank == min(most, short):
            rank = min(rank, 1 + int(np.count_nonzero(errors > allowed)))
            return U[:, :rank], s[:rank], Vt[:rank]
        rank *= 2


def _estimate(images: np.ndarray) -> tuple[float, float]:
    """Return a squared norm, from images of Gaussian vectors, and a bound on it.

    The bound allows for five standard errors, which is little where the spectrum is
    flat. Whatever the spectrum, an estimate is below a quarter with probability 1e-10.
    """
    squares = column_norms(abs(images)).astype(float) ** 2
    total = float(squares.sum())
    doubt = math.sqrt(len(squares)) * float(squares.std(ddof=1)) / (total or 1.0)
    return total, total / max(1 - 5 * doubt, 0.25)
