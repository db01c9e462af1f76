"""Trying solvers in turn, until one reaches the accuracy that was asked for."""

import math
from collections.abc import Callable, Iterable
from typing import Literal, NamedTuple

import numpy as np

from randproj._base.warnings import warn_unconverged
from randproj.linalg._lanczos import Eigenpairs
from randproj.linalg._small import Factors, adjoint, frobenius


class Plan(NamedTuple):
    """A solver, its precision, and whether it works on the side of the rows."""

    solver: Literal["exact", "gram", "lanczos"]
    dtype: np.dtype
    transposed: bool
    width: int = 0  # of a Lanczos block
    cost: float = math.inf  # of one product with such a block, in rough nanoseconds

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


def first_accurate(
    plans: Iterable[Plan], attempt: Callable[[Plan, float], Attempt], rtol: float
) -> tuple[Plan, Factors]:
    """Return the first plan that succeeds, or else warn and return the last."""
    aim = rtol
    for plan in plans:
        try:
            found = attempt(plan, aim)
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


def rounding_of_lanczos(largest: float, m: int, dtype: np.dtype) -> float:
    """Estimate the noise in a residual. A sum of m terms errs by sqrt(m) roundings."""
    return float(np.finfo(dtype).eps) * (16 + math.sqrt(m) / 4) * largest


def right_only(pairs: Eigenpairs) -> Attempt:
    """Return trusted pairs as triplets, with a U that has no rows."""
    values, V = pairs[:2]
    return Attempt((np.empty((0, len(values))), np.sqrt(values), adjoint(V)))
