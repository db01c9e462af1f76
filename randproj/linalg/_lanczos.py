"""The largest eigenpairs of ``G = A^H A``, by block Lanczos with thick restarts.

A block is a few vectors wide, because a narrow block needs the smallest basis. That,
and the squaring of the spectrum, have a price, which is paid in further runs on what
is left when the pairs found so far are locked and projected out:

- A run sees only the eigenvalues that stand clear of the rounding of its largest one.
  The next run starts from a smaller one, and so reaches further down.
- A run can miss an eigenvalue, such as one that is repeated more often than the block
  is wide. `_probe` looks for one, and the next run starts from what it finds.

See Wu and Simon, "Thick-Restart Lanczos Method for Large Symmetric Eigenvalue
Problems".
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from randproj import _core
from randproj.linalg._basis import Basis
from randproj.linalg._costs import STEP, basis_cost, eigh_cost, forecast_cost
from randproj.linalg._forecast import Forecast
from randproj.linalg._probe import missed_directions
from randproj.linalg._small import adjoint, column_norms

_MARGIN = 0.8  # the share of `rtol` for the iteration; the rest is for rounding
_CAUTION = 1.5  # by which other pairs may lag behind the one that is forecast
_ALWAYS_SEEN = 1 / 256  # the share of its largest eigenvalue that any run resolves
_ROOMY_BYTES = 1 << 26  # a basis this small may grow beyond what it needs
_MOST_STEPS = 2000  # of one run, beyond those that fill its basis
FLAT = 7  # the largest eigenvalue over the mean; that of noise is below 6
_FEWEST_PROBES = 12  # steps that the search for a missed value is always granted


class FlatSpectrumError(Exception):
    """The iteration would be slow, and its caller has asked to be told so."""


class Squared(NamedTuple):
    """The matrix ``G = A^H A``."""

    times: Callable[[np.ndarray], np.ndarray]
    sizes: Callable[[], np.ndarray]  # the norms of A's columns, which set its rounding
    dtype: np.dtype
    cost: float  # of a product with one block, in rough nanoseconds
    flat: float = 0  # up to this ratio of largest to mean eigenvalue, a run gives way


class Eigenpairs(NamedTuple):
    """Descending values, and their vectors as orthonormal columns."""

    values: np.ndarray
    vectors: np.ndarray
    vouched: bool = True  # that their residuals are small, but for rounding
    exhausted: bool = False  # the iteration gave up


def largest_eigenpairs(
    G: Squared, rank: int, start: np.ndarray, rtol: float, rng: np.random.Generator
) -> Eigenpairs:
    """Return `rank` pairs with ``|G v - value v| <= rtol * value``, or at rounding."""
    n = len(start)
    values, vectors = np.empty(0), np.empty((n, 0), G.dtype)
    while True:
        run = _Run(G, Eigenpairs(values, vectors), rank, start, rtol, rng)
        exhausted = not run.converge()
        found = run.ritz_vectors(slice(run.wanted))
        if not run.complete:
            start = run.next_start()
        elif exhausted or not run.improves or (missed := run.probe()) is None:
            break
        else:
            more = min(2 * start.shape[1], rank + start.shape[1]) - missed.shape[1]
            start = np.hstack([missed, run.basis.random(more)])
        values, vectors = run.merged(run.purified(found))
    return Eigenpairs(*run.merged(found), vouched=not len(values), exhausted=exhausted)


class _Run:
    """Lanczos on G, with the `locked` pairs projected out.

    With Q the basis and q the block that joins it next, ``G Q = Q T + q B``. T is
    block tridiagonal, apart from an arrow after a restart; only its lower triangle is
    kept. B is zero but for the last block of Q.
    """

    def __init__(
        self,
        G: Squared,
        locked: Eigenpairs,
        rank: int,
        start: np.ndarray,
        rtol: float,
        rng: np.random.Generator,
    ) -> None:
        self.G, self.locked, self.rank, self.rtol = G, locked, rank, _MARGIN * rtol
        (n, self.first), self.eps = locked.vectors.shape, float(np.finfo(G.dtype).eps)
        width = min(start.shape[1], n - self.first)
        roomy = min(4 * rank + 24 * width, _ROOMY_BYTES // (n * G.dtype.itemsize))
        capacity = max(2 * rank + 6 * width, roomy)
        if self.first + capacity + width > n:
            capacity = n - self.first
        self.basis = Basis(locked.vectors, self.first + capacity, rng)
        self.T = np.zeros((capacity, capacity), np.result_type(G.dtype, float))
        start = start[:, :width].astype(G.dtype, "C")
        self.q = self.basis.orthogonalized(start, self.first)[1]
        self.B = np.zeros((width, 0))
        self.size = self.steps = self.wanted = self.goal = 0
        self.complete = False
        # Below this, an eigenvalue is the rounding of the columns that are left.
        self.noise = 0.0
        if self.first:
            left = self.basis.deflated(self.basis.deflated(self.basis.random(1)))[:, 0]
            self.noise = float(np.square(self.eps * G.sizes() * abs(left)).sum())

    def _times(self, X: np.ndarray) -> np.ndarray:
        """Multiply by G. Each projection leaves the rounding of what it removes."""
        if not self.first:
            return self.G.times(X)
        deflated = self.basis.deflated
        return deflated(deflated(self.G.times(deflated(X))))

    def _step(self) -> None:
        q, old, new = self.q, self.size, self.size + self.q.shape[1]
        coupled = old - self.B.shape[1]
        self.basis.append(q)
        self.T[old:new, coupled:old] = self.B
        H, self.q, self.B = self.basis.orthogonalized(self._times(q), new - coupled)
        self.T[old:new, old:new] = H[old - coupled :]
        self.size, self.steps = new, self.steps + 1

    def _restart(self) -> None:
        """Shrink the basis to its best vectors."""
        kept = (self.size + min(self.rank, self.size) - self.q.shape[1]) // 2
        self.basis.rotate(self.Y[:, :kept])
        self.T[:] = 0
        self.T[range(kept), range(kept)] = self.values[:kept]
        self.B, self.size = self.residuals[:, :kept], kept

    def converge(self) -> bool:
        """Step until the wanted pairs are good, and say whether they became so."""
        capacity, due, forecast = len(self.T), 2, None
        while True:
            self._step()
            width = self.q.shape[1]
            full = self.size + width > capacity
            if width and not full:
                if self.steps == due and forecast:
                    due += self._wait(self._excess_by(forecast), forecast)
                if self.steps < due:
                    continue
            if self._assess():
                return True
            undecided = self._may_be_flat()
            if undecided and self.steps > 2:
                raise FlatSpectrumError
            if self.steps > _MOST_STEPS + capacity and self.size >= self.rank:
                self.wanted = self.rank - min(self.first, self.rank - self.wanted)
                self.complete = True
                return False
            forecast = None if undecided else self._forecast()
            if full:
                self._restart()
            unfilled = math.ceil((self.goal - self.size) / width)
            due = self.steps + max(1, unfilled, self._wait(self.excess, forecast))

    def _may_be_flat(self) -> bool:
        """Say whether the first steps have found nothing far above the mean value."""
        width = self.q.shape[1]
        if not self.G.flat or self.first or self.steps * width != self.size:
            return False
        mean = self.T.diagonal()[:width].real.mean()  # the first block is random
        return bool(self.values[0] < self.G.flat * mean)

    def _forecast(self) -> Forecast | None:
        """Return one for the last wanted pair, if that stands clear of rounding."""
        known = self.values[self.goal - 1] if self.goal <= self.size else 0
        low, top = max(0.99 * float(known), self.clear), float(self.values[0])
        suits = self.T.dtype.kind == "f" and _core.beats_rival("profile_solve")
        return Forecast(self.goal, low, top) if suits and 0 < low < top else None

    def _excess_by(self, forecast: Forecast) -> float:
        """Foresee by what factor the residuals are too large; 0 if a check is cheap."""
        check = eigh_cost(self.size)
        if check < 2 * forecast_cost(self.size, self.q.shape[1]):
            return 0
        error = forecast.error(self.T[: self.size, : self.size], self.B)
        caution = _CAUTION if check > self._step_cost() else 1
        return caution * error / max(self.rtol, self.eps)

    def _step_cost(self) -> float:
        n, width = self.q.shape
        return STEP + self.G.cost + basis_cost(n, width, self.q.itemsize, self.size)

    def _wait(self, excess: float, forecast: Forecast | None) -> int:
        """Return the steps to take while a residual is `excess` times too large.

        They are up to most of those that a usual spectrum needs: fewer if a look at the
        residuals is cheap beside a step, and more if it is dear.
        """
        if not 1 < excess < math.inf:
            return 0
        width, digits, step = self.q.shape[1], math.log10(excess), self._step_cost()
        check = eigh_cost(self.size) + 2 * STEP
        if forecast:
            check = min(check, forecast_cost(self.size, width))
        usual = min(digits, 3) * (1 + 0.4 * self.goal / width)
        usual *= min(2 * math.sqrt(check / step), 1)
        thrifty = min(digits / 2, 1) * math.sqrt(self.steps * check / step)
        return max(1, round(0.7 * max(usual, thrifty)))

    def _assess(self) -> bool:
        """Find the Ritz pairs and how many are wanted. Say whether those are good."""
        values, Y = np.linalg.eigh(self.T[: self.size, : self.size])
        self.values, self.Y = values, Y = values[::-1], Y[:, ::-1]
        self.residuals = self.B @ Y[self.size - self.B.shape[1] :]
        top = abs(float(values[0]))  # a NumPy scalar would widen float32 blocks
        self.floor = self.eps * top + math.sqrt(self.noise * top / len(self.q))

        found, locked = values.tolist(), self.locked.values.tolist()
        rivals = sorted(locked + found, reverse=True)[: self.rank]
        self.least = rivals[-1]
        ranked = len(rivals) - sum(value >= self.least for value in locked)
        self.improves = ranked > 0
        ranked = max(ranked, 1)
        self.clear = min(2 * self.floor / max(self.rtol, self.eps), _ALWAYS_SEEN * top)
        seen = sum(value >= self.clear for value in found)
        if self.clear <= self.noise or not seen:  # no later run could see more
            seen = ranked
        self.wanted = min(ranked, seen)
        self.complete = seen >= ranked
        self.goal = self.wanted + self.complete * (self.rank - len(rivals))
        errors = column_norms(abs(self.residuals[:, : self.wanted]))
        allowed = self.rtol * values[: self.wanted] + (self.eps * top + self.noise)
        late = errors > allowed
        self.excess = float((errors / allowed)[late].max(initial=1))
        return self.goal == self.wanted and not late.any()

    def ritz_vectors(self, which: slice) -> np.ndarray:
        return self.basis.combinations(self.Y[:, which])

    def next_start(self) -> np.ndarray:
        """Return a block that keeps the progress on the pairs not yet resolved."""
        rest = self.ritz_vectors(slice(self.wanted, self.rank))
        width = self.B.shape[1]
        start = rest @ self.basis.rng.standard_normal((rest.shape[1], width), "f")
        return start + 1e-3 / math.sqrt(len(start)) * self.basis.random(width)

    def purified(self, V: np.ndarray) -> np.ndarray:
        """Take a step of the power method, with Gram-Schmidt from the largest down.

        That leaves in a vector only so much of a far smaller eigenvector as the next
        run can bear.
        """
        W = self._times(V) / self.values[: V.shape[1]].astype(V.real.dtype)
        # An image that lies far from its vector is rounding, and may depend on others.
        near = column_norms(abs(W - V)) < 0.5 / math.sqrt(V.shape[1])
        W = self.basis.deflated(np.where(near, W, V))
        R = adjoint(np.linalg.cholesky(adjoint(W) @ W))
        return W @ np.linalg.inv(R)

    def merged(self, found: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the best of the locked pairs and those of this run."""
        values = np.append(self.locked.values, self.values[: found.shape[1]])
        if not self.first:
            return values, found
        best = np.argsort(-values, kind="stable")[: self.rank]
        return values[best], np.hstack([self.locked.vectors, found])[:, best]

    def probe(self) -> np.ndarray | None:
        """Return directions in which G exceeds the last wanted value, or None.

        The more Ritz vectors are projected out, the further the rest of the spectrum
        lies below that value, and the shorter is the search. Those beyond the wanted
        ones have not converged: a Schur complement adds back their coupling to q.
        """
        if not self.q.shape[1]:
            return None
        limit = self.least * (1 + 2 * self.rtol) + 8 * (self.floor + self.noise)
        kept = min(self.size, self.wanted + max(self.wanted // 2, 2 * self.q.shape[1]))
        gaps = limit - self.values[self.wanted : kept]
        if not limit > 0 or not (gaps > 0).all():
            return None
        C, q = self.residuals[:, self.wanted : kept], self.q
        coupling = (C / gaps @ adjoint(C)).astype(q.dtype)
        self.basis.rotate(self.Y[:, :kept])

        def times(X: np.ndarray) -> np.ndarray:
            return self._times(X) + q @ (coupling @ (adjoint(q) @ X))

        steps = max(self.steps, _FEWEST_PROBES)
        return missed_directions(times, limit, self.basis, q.shape[1], steps)
