"""Trying solvers in turn, until one reaches the accuracy that was asked for."""

import math
from collections.abc import Callable, Iterable, Iterator
from typing import Literal, NamedTuple

import numpy as np

from randproj._base.warnings import warn_unconverged
from randproj.linalg._lanczos import (
    FLAT,
    Eigenpairs,
    FlatSpectrumError,
    Squared,
    largest_eigenpairs,
)
from randproj.linalg._operand import Operand
from randproj.linalg._small import Factors, adjoint, frobenius

Noisy = tuple[Eigenpairs, np.ndarray | float]  # and what rounding adds to residuals


class Plan(NamedTuple):
    """A solver, its precision, and whether it works on the side of the rows."""

    solver: Literal["exact", "gram", "lanczos"]
    dtype: np.dtype
    transposed: bool
    width: int = 0  # of a Lanczos block
    cost: float = math.inf  # of one product with such a block, in rough nanoseconds
    repays_check: bool = True  # or else a later plan finds the right vectors as fast
    impatient: bool = False  # the next plan is faster if the spectrum is flat

    def sizes(self, of_columns: np.ndarray, m: int) -> np.ndarray:
        """Return the sizes of the columns, or a stand-in for those of the `m` rows."""
        if self.transposed:
            return np.full(m, frobenius(of_columns) / math.sqrt(m))
        return of_columns


class Attempt(NamedTuple):
    """Triplets, their shortfall, and whether the iteration gave up."""

    factors: Factors
    worst: float = 0
    exhausted: bool = False


def in_order(
    quick: Iterable[Plan], exact: Plan | None, krylov: Plan, by_columns: Plan
) -> Iterator[Plan]:
    """Yield plans. Each is for when rounding has spoilt the result of the last.

    After the `quick` ones comes the `exact` SVD, if that is affordable. Otherwise it is
    Lanczos in double precision, at last on the side of the columns: only there can each
    keep the accuracy of its own units.
    """
    yield from quick
    yield from [exact] if exact else [krylov, by_columns]


def first_accurate(
    plans: Iterable[Plan], attempt: Callable[[Plan, float], Attempt], rtol: float
) -> tuple[Plan, Factors]:
    """Return the first plan that succeeds, or else warn and return the last."""
    aim = rtol
    for plan in plans:
        try:
            found = attempt(plan, aim)
        except FlatSpectrumError:
            continue
        except FloatingPointError:
            if plan.solver != "gram" and np.finfo(plan.dtype).bits == 64:
                raise
            continue
        if not found.worst or found.exhausted:
            break
        aim = rtol / 4
    if found.worst:
        warn_unconverged(
            f"The SVD reached a relative residual of {found.worst:.2g}, and not the "
            f"{rtol:.2g} that was asked for. Ask for less or for another rank, or "
            "scale the columns if their units differ widely."
        )
    return plan, found.factors


def is_trusted(pairs: Eigenpairs, noise: np.ndarray | float, rtol: float) -> bool:
    """Say whether a solver's own residuals are the true ones, in spite of `noise`."""
    clear = bool((noise < rtol * pairs.values).all())
    return clear and pairs.vouched and not pairs.exhausted


def by_lanczos(
    M: Operand,
    plan: Plan,
    sizes: Callable[[], np.ndarray],
    centred: bool,
    start: np.ndarray,
    rank: int,
    rtol: float,
    rng: np.random.Generator,
) -> Noisy:
    """Iterate on ``M^H M``. If M is `centred`, its products may hold a larger mean."""
    diluted = max(M.shape[1] / M.shape[0], 1)  # the mean, by the long side's zeros
    G = Squared(M.normal, sizes, plan.dtype, plan.cost, plan.impatient * FLAT * diluted)
    pairs = largest_eigenpairs(G, rank, start, rtol, rng)
    largest = max(pairs.values[0], sizes().max() ** 2 if centred else 0)
    roundings = 16 + math.sqrt(M.shape[0]) / 4  # a sum of m terms has about sqrt(m)
    return pairs, float(np.finfo(plan.dtype).eps) * roundings * largest


def right_only(pairs: Eigenpairs) -> Attempt:
    """Return trusted pairs as triplets, with a U that has no rows."""
    values, V = pairs[:2]
    return Attempt((np.empty((0, len(values))), np.sqrt(values), adjoint(V)))
