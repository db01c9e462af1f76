"""Running the solvers in turn, until one reaches the accuracy that was asked for."""

import math

import numpy as np

from randproj._base.warnings import warn_unconverged
from randproj._runtime.blas import one_blas_thread
from randproj.linalg._choice import Plan, plans
from randproj.linalg._gram import gram_eigenpairs, gram_matrix, rounding_of_gram
from randproj.linalg._lanczos import Eigenpairs, Squared, largest_eigenpairs
from randproj.linalg._operand import Operand, Transposed
from randproj.linalg._problem import Problem
from randproj.linalg._small import Factors, adjoint, frobenius
from randproj.linalg._triplets import exact_triplets, shortfall, triplets_within
from randproj.operators import Gaussian, Operator


class CheckedSolver:
    """Triplets whose residuals are within `rtol` times their values, or at rounding.

    `kind` draws the first block of an iteration, which has `oversample` columns beyond
    the rank if that is given. Without `left`, U may come back with no rows.
    """

    def __init__(
        self,
        problem: Problem,
        rtol: float,
        seed: int,
        kind: type[Operator] = Gaussian,
        oversample: int | None = None,
        left: bool = True,
    ) -> None:
        self.problem, self.rtol, self.seed, self.left = problem, rtol, seed, left
        self.kind, self.oversample = kind, oversample
        self._rng = np.random.default_rng([seed, 1])
        self._grams: dict[np.dtype, np.ndarray] = {}  # they serve every rank

    def __call__(self, rank: int) -> Factors:
        """Return the `rank` largest triplets, with a warning if they fall short."""
        width = None if self.oversample is None else rank + self.oversample
        rtol = self.rtol
        for plan in plans(self.problem, rank, width):
            try:
                factors, worst, exhausted = self._attempt(plan, rank, rtol)
            except FloatingPointError:
                if plan.dtype == self.problem.double:
                    raise
                continue
            if not worst or exhausted:
                break
            rtol = self.rtol / 4
        if worst:
            warn_unconverged(
                f"The SVD reached a relative residual of {worst:.2g}, and not the "
                f"{self.rtol:.2g} that was asked for. Ask for less or for another "
                "rank, or scale the columns if their units differ widely."
            )
        return factors

    def _attempt(
        self, plan: Plan, rank: int, rtol: float
    ) -> tuple[Factors, float, bool]:
        """Return triplets, their shortfall, and whether the iteration gave up."""
        M = self.problem.operand(plan.dtype)
        if plan.solver == "exact":
            return exact_triplets(M, rank, plan.transposed), 0, False
        if plan.solver == "gram":
            pairs, noise = self._by_gram(plan, rank, rtol)
        else:
            side = Transposed(M) if plan.transposed else M
            pairs, noise = self._by_lanczos(side, plan, rank, rtol)
        # Where rounding cannot matter, the solver's own residuals are the true ones.
        # An operator is always checked, as its adjoint may be wrong.
        trusted = pairs.vouched and not pairs.exhausted and bool(self.problem.moments)
        trusted = trusted and bool((noise < self.rtol * pairs.values).all())
        if trusted and not (self.left or plan.transposed):
            U = np.empty((0, rank), plan.dtype)
            return (U, np.sqrt(pairs.values), adjoint(pairs.vectors)), 0, False
        factors = triplets_within(M, pairs.vectors, plan.transposed)
        if trusted:
            return factors, 0, False
        worst = shortfall(M, factors, self.problem.sizes, plan.transposed, self.rtol)
        return factors, worst, pairs.exhausted

    def _sizes(self, plan: Plan) -> np.ndarray:
        """Return the sizes of the columns, or a stand-in for those of the rows."""
        sizes, m = self.problem.sizes, self.problem.shape[0]
        return np.full(m, frobenius(sizes) / math.sqrt(m)) if plan.transposed else sizes

    def _by_gram(
        self, plan: Plan, rank: int, rtol: float
    ) -> tuple[Eigenpairs, np.ndarray]:
        if (G := self._grams.get(plan.dtype)) is None:
            self._grams.clear()
            G = gram_matrix(self.problem, plan.transposed, plan.dtype)
            self._grams[plan.dtype] = G
        pairs = gram_eigenpairs(G, rank, rtol, self._rng)
        return pairs, rounding_of_gram(pairs, self._sizes(plan), plan.dtype)

    def _by_lanczos(
        self, M: Operand, plan: Plan, rank: int, rtol: float
    ) -> tuple[Eigenpairs, np.ndarray]:
        (m, n), eps = M.shape, np.finfo(plan.dtype).eps
        sizes = self._sizes(plan)
        G = Squared(M.normal, eps * sizes, plan.dtype, plan.cost)
        start = self.kind(plan.width, n, random_state=self.seed).toarray().T
        with one_blas_thread():
            pairs = largest_eigenpairs(G, rank, start, rtol, self._rng)
        # A sum of m terms errs by about sqrt(m) roundings.
        largest = max(pairs.values[0], sizes.max() ** 2)
        return pairs, eps * (16 + math.sqrt(m) / 4) * largest
