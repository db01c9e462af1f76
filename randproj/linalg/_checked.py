"""The SVD of a problem to a checked accuracy, by the solvers that `_choice` picks."""

import math
from contextlib import nullcontext
from functools import partial

import numpy as np

from randproj._arrays import in_memory
from randproj._runtime.blas import one_blas_thread
from randproj._runtime.locks import cached_property
from randproj.linalg._attempts import (
    Attempt,
    Noisy,
    Plan,
    by_lanczos,
    first_accurate,
    is_trusted,
    right_only,
)
from randproj.linalg._choice import plans
from randproj.linalg._gram import gram_eigenpairs, gram_matrix, rounding_of_gram
from randproj.linalg._gram_check import accurate_right_pairs, are_accurate
from randproj.linalg._images import remembering
from randproj.linalg._lanczos import Eigenpairs
from randproj.linalg._operand import Operand, Turned
from randproj.linalg._problem import Problem, in_range
from randproj.linalg._small import Factors
from randproj.linalg._triplets import (
    exact_triplets,
    shortfall,
    triplets_within,
)
from randproj.operators import Gaussian, Operator

_FOR_THREADS = 1 << 25  # multiplications, below which a product does not repay them


class CheckedSolver:
    """Triplets whose residuals are within `rtol` times their values, or at rounding.

    An iteration starts from a few Gaussian columns; or, with `oversample`, from so many
    beyond the rank, which `kind` draws. Without `left`, U may come back with no rows.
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
        self._grams: dict[np.dtype, np.ndarray] = {}  # they serve every rank

    @cached_property
    def _rng(self) -> np.random.Generator:
        return np.random.default_rng([self.seed, 1])

    def __call__(self, rank: int) -> Factors:
        """Return the `rank` largest triplets, with a warning if they fall short."""
        width = None if self.oversample is None else rank + self.oversample
        choices = plans(self.problem, rank, self.rtol, width, self.left)
        return first_accurate(choices, partial(self._attempt, rank), self.rtol)[1]

    def _attempt(self, rank: int, plan: Plan, rtol: float) -> Attempt:
        """Keep the threads of BLAS asleep, if it has only a thin result to finish."""
        thin = max(self.problem.shape) * rank**2 < _FOR_THREADS
        pooled = plan.solver == "lanczos" and not any(
            self.problem.needs_blas(width, plan.dtype) for width in (plan.width, rank)
        )
        with one_blas_thread() if thin and pooled else nullcontext():
            return self._solved(rank, plan, rtol)

    def _solved(self, rank: int, plan: Plan, rtol: float) -> Attempt:
        problem, M = self.problem, self.problem.operand(plan.dtype)
        if plan.solver == "exact":
            return Attempt(exact_triplets(M, rank, plan.transposed, self.left))
        side = Turned(M) if plan.transposed else M
        if plan.solver == "gram":
            pairs, noise = self._by_gram(plan, rank, rtol)
        else:
            if self.left or plan.transposed:  # a dear last pass follows
                side = remembering(side)
            pairs, noise = self._by_lanczos(side, plan, rank, rtol)
        top = math.sqrt(abs(pairs.values[0]))
        if not (problem.measured or (top and in_range(top, plan.dtype))):
            raise FloatingPointError
        # An operator is always checked, as its adjoint may be wrong.
        trusted = problem.explicit and is_trusted(pairs, noise, self.rtol)
        if good := pairs if trusted else self._vouched_by_gram(M, plan, pairs):
            if not (self.left or plan.transposed):
                return right_only(good)
            return Attempt(triplets_within(side, good.vectors, plan.transposed))
        if not (plan.repays_check or self.left):
            return Attempt(right_only(pairs).factors, math.inf)
        side = Turned(M) if plan.transposed else M  # with products that are made afresh
        factors = triplets_within(side, pairs.vectors, plan.transposed)
        worst = shortfall(M, factors, problem.sizes, plan.transposed, self.rtol)
        return Attempt(factors, worst, pairs.exhausted)

    def _sizes(self, plan: Plan) -> np.ndarray:
        return plan.sizes(self.problem.sizes, self.problem.shape[0])

    def _gram_sizes(self, plan: Plan) -> np.ndarray:
        if self.problem.center:  # then the mean may have cancelled in G
            return self._sizes(plan)
        return np.asarray(np.sqrt(abs(self._grams[plan.dtype].diagonal())))

    def _vouched_by_gram(
        self, M: Operand, plan: Plan, pairs: Eigenpairs
    ) -> Eigenpairs | None:
        if not self.problem.explicit or plan.solver != "gram" or plan.transposed:
            return None
        G, sizes = self._grams[plan.dtype], self._gram_sizes(plan)
        if not sizes.all():  # a column may be empty, or its squares have underflowed
            sizes = self.problem.sizes
        if not self.left and in_memory(self.problem.A):
            return accurate_right_pairs(M, G, pairs, sizes, self.rtol)
        accurate = are_accurate(M, G, pairs, sizes, self.rtol, self.left, read=False)
        return pairs if accurate else None

    def _by_gram(self, plan: Plan, rank: int, rtol: float) -> Noisy:
        if (G := self._grams.get(plan.dtype)) is None:
            self._grams.clear()
            G = gram_matrix(self.problem, plan.transposed, plan.dtype)
            self._grams[plan.dtype] = G
        pairs = gram_eigenpairs(G, rank, rtol, lambda: self._rng)
        return pairs, rounding_of_gram(pairs, self._gram_sizes(plan), plan.dtype)

    def _by_lanczos(self, M: Operand, plan: Plan, rank: int, rtol: float) -> Noisy:
        sizes, centred = partial(self._sizes, plan), self.problem.center
        if self.oversample is None:
            start = self._rng.standard_normal((M.shape[1], plan.width), np.float32)
        else:
            S = self.kind(plan.width, M.shape[1], random_state=self.seed)
            start = S.toarray().T
        free = self.problem.needs_blas(plan.width, plan.dtype)
        with nullcontext() if free else one_blas_thread():
            return by_lanczos(M, plan, sizes, centred, start, rank, rtol, self._rng)
