"""Running the solvers on a Dask array in turn, until one is accurate enough.

The solvers and the check are those that run in memory. They run on the client, and
each of their products is a pass over the array.
"""

from collections.abc import Iterable
from functools import partial

import numpy as np

from randproj._arrays import working_dtype
from randproj.dask._chunks import has_sparse_chunks
from randproj.dask._columns import Columns, survey
from randproj.dask._gram import gram_of_columns, gram_of_rows, scatter
from randproj.dask._graph import Array
from randproj.dask._tall import Tall
from randproj.linalg._attempts import (
    Attempt,
    Noisy,
    Plan,
    by_lanczos,
    first_accurate,
    in_order,
    is_trusted,
    right_only,
)
from randproj.linalg._choice import MARGIN
from randproj.linalg._gram import gram_eigenpairs, rounding_of_gram
from randproj.linalg._operand import Explicit, Operand, Turned
from randproj.linalg._small import Factors, finite, frobenius
from randproj.linalg._triplets import exact_triplets, shortfall, triplets_within

_LARGEST_GRAM = 2048  # columns, unless a few blocks are as wide


class CheckedSolver:
    """Triplets whose residuals are within `rtol` times their values, or at rounding."""

    def __init__(
        self, A: Array, rank: int, center: bool, scale: bool, rtol: float, seed: int
    ) -> None:
        self.A, self.rank, self.rtol = A, rank, rtol
        self.rng = np.random.default_rng([seed, 1])
        self.width, self.wide = rank + MARGIN, A.shape[0] < A.shape[1]
        self.by_gram = min(A.shape) <= max(_LARGEST_GRAM, 4 * self.width)
        dtype = working_dtype(A.dtype)
        self.double = np.result_type(dtype, float)
        first = self.double if has_sparse_chunks(A) else dtype
        self.gram_dtypes = list(dict.fromkeys([first, self.double]))
        # The first Gram matrix of a tall array shares its pass with the survey.
        self.scatters = {}
        if self.by_gram and not self.wide:
            self.scatters[first] = scatter(A, first)
        self.survey = self.scatters[first].survey if self.scatters else survey(A)
        self.columns = Columns.of(self.survey, dtype, center, scale)

    def solve(self) -> tuple[Tall, Factors]:
        """Return the treated array and its triplets, with a warning if they fall short.

        Unless the array is wide, U is a stand-in: it follows from the other factors.
        """
        plan, factors = first_accurate(self._plans(), self._attempt, self.rtol)
        return Tall(self.A, self.columns.treatment, plan.dtype), factors

    def _plans(self) -> Iterable[Plan]:
        krylov = Plan("lanczos", self.double, self.wide)
        if self.by_gram:
            quick = [Plan("gram", dtype, self.wide) for dtype in self.gram_dtypes]
        else:
            singles = self.columns.dtypes[:-1]
            quick = [Plan("lanczos", dtype, self.wide) for dtype in singles]
        fits = min(self.A.shape) <= 4 * self.width
        exact = Plan("exact", self.double, self.wide) if fits else None
        return in_order(quick, exact, krylov, Plan("lanczos", self.double, False))

    def _attempt(self, plan: Plan, rtol: float) -> Attempt:
        tall = Tall(self.A, self.columns.treatment, plan.dtype)
        if plan.solver == "exact":
            M = self._on_client(tall, np.eye(tall.shape[1]))
            return Attempt(exact_triplets(M, self.rank, self.wide))
        solver = self._by_gram if plan.solver == "gram" else self._by_lanczos
        pairs, noise = solver(tall, plan, rtol)
        trusted = is_trusted(pairs, noise, self.rtol)
        if trusted and not self.wide:
            return right_only(pairs)
        M = self._on_client(tall, pairs.vectors)
        side = Turned(M) if plan.transposed else M
        factors = triplets_within(side, pairs.vectors, plan.transposed)
        if trusted:
            return Attempt(factors)
        worst = shortfall(M, factors, self.columns.sizes, plan.transposed, self.rtol)
        return Attempt(factors, worst, pairs.exhausted)

    def _on_client(self, tall: Tall, V: np.ndarray) -> Operand:
        """Return the array, in a form whose products with V fit the client.

        That of a tall array A is ``Q^H A``, for a basis Q of the range of ``A V``. In
        this range it has the same triplets and residuals, with U in terms of Q.
        """
        if self.wide:
            return Turned(tall)
        M = Explicit(finite(tall.range_of(V).Zt), tall.dtype)
        M.shape = tall.shape  # its entries have the rounding of sums of this length
        return M

    def _sizes(self, plan: Plan) -> np.ndarray:
        return plan.sizes(self.columns.sizes, self.A.shape[0])

    def _by_gram(self, tall: Tall, plan: Plan, rtol: float) -> Noisy:
        treatment, G = tall.treatment, None
        if self.wide:
            G = gram_of_rows(self.A, treatment, plan.dtype)
        elif treatment.unit == 1:
            found = self.scatters.pop(plan.dtype, None) or scatter(self.A, plan.dtype)
            G = gram_of_columns(found, treatment, plan.dtype)
        if G is None:
            raise FloatingPointError
        pairs = gram_eigenpairs(G, self.rank, rtol, lambda: self.rng)
        noise = rounding_of_gram(pairs, self._sizes(plan), plan.dtype)
        if treatment.shifted:  # the gaps between the blocks' means have lost digits
            raw = self.survey.moments.norms(scale=treatment.weights is not None)
            noise += np.finfo(float).eps * frobenius(raw) * abs(pairs.values[0]) ** 0.5
        return pairs, noise

    def _by_lanczos(self, tall: Tall, plan: Plan, rtol: float) -> Noisy:
        """Look at the residuals after each pass, for the plan's cost is infinite."""
        M = tall if plan.transposed == self.wide else Turned(tall)
        start = self.rng.standard_normal((M.shape[1], self.width))
        sizes = partial(self._sizes, plan)
        return by_lanczos(M, plan, sizes, True, start, self.rank, rtol, self.rng)
