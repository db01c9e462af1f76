"""From a rough least-squares solution and a preconditioner to a backward stable one."""

import dataclasses
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from randproj import _core
from randproj._arrays import Block, dense_block, is_dense, is_fortran
from randproj._runtime.threads import for_ranges
from randproj.linalg import _thin
from randproj.linalg._direct import in_range
from randproj.linalg._rank import EPS
from randproj.linalg._small import column_norms, frobenius

_BLOCK = 1 << 17  # values of A in one call of the kernel
MOST_ROUNDS, _MOST_STEPS = 12, 200

Map = Callable[[np.ndarray], np.ndarray]


@dataclasses.dataclass(frozen=True)
class LeastSquares:
    """Minimise ``|A X - B|^2 + alpha |X|^2``, column by column."""

    A: Block
    B: np.ndarray
    alpha: float

    def _fuses(self, X: np.ndarray) -> bool:
        return is_dense(self.A) and not is_fortran(self.A) and X.shape[1] == 1

    def residual(self, X: np.ndarray) -> np.ndarray:
        """Return ``B - A X``."""
        if self._fuses(X):  # BLAS would leave its threads spinning, or convert A slowly
            return self.descent(X, self.B)[1]
        return self.B - _thin.times(self.A, X)

    def descent(self, X: np.ndarray, B: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return ``A^T R - alpha X`` and ``R = B - A X``."""
        if self._fuses(X):
            R = B.copy()
            x = np.ascontiguousarray(X[:, 0])
            G = _fused(np.asarray(self.A), x, R[:, 0])[:, np.newaxis]
        else:
            R = B - _thin.times(self.A, X) if X.any() else B
            G = _thin.adjoint_times(self.A, R)
        return G - self.alpha * X, R

    def normal(self, X: np.ndarray) -> np.ndarray:
        """Return ``(A^T A + alpha) X``."""
        if self._fuses(X):
            return -self.descent(X, np.zeros((self.A.shape[0], 1)))[0]
        return _thin.normal_times(self.A, X)[0] + self.alpha * X


def _fused(A: np.ndarray, x: np.ndarray, r: np.ndarray) -> np.ndarray:
    """Take ``A @ x`` from r and return ``r @ A``, summed by blocks of a fixed size."""
    m, n = A.shape
    height = max(_BLOCK // n, 256)
    sums = np.empty((-(-m // height), n))

    def task(start: int, stop: int) -> None:
        for i in range(start, stop):
            rows = slice(i * height, (i + 1) * height)
            _core.kernels.residual(dense_block(A[rows], x.dtype), x, r[rows], sums[i])

    for_ranges(task, len(sums), 1.0 * height * n)
    return sums.sum(axis=0)


def product(P: np.ndarray, X: np.ndarray) -> np.ndarray:
    """Return ``P @ X``, for a caller whose next step runs on the pool."""
    # BLAS's threads must not be left spinning for the sake of one column.
    return P @ X if X.shape[1] > 1 else np.einsum("ij,j->i", P, X[:, 0])[:, np.newaxis]


class Run(NamedTuple):
    """A solution, its steps, and each column's residual as a multiple of its goal."""

    Y: np.ndarray
    steps: int
    left: np.ndarray


def conjugate_gradients(
    M: Map,
    G: np.ndarray,
    goal: np.ndarray,
    gives_up: Callable[[int, float], bool],
    *,
    weights: np.ndarray | None = None,
    flattest: float = 0.0,
    kept: int = 0,
) -> Run:
    """Solve ``M Y = G`` until each residual, times `weights`, is within its `goal`.

    `gives_up` is asked with the steps so far, and the share of the wanted digits that
    they have won. A direction with a curvature under `flattest` ends the run too.

    Rounding brings back the largest eigenvalues time and again, and each return costs
    steps. Keeping the residuals orthogonal to the first `kept` of them prevents that.
    They may then drift from the true ones, so the caller must look at those afterwards.
    """

    def dots(U: np.ndarray, V: np.ndarray) -> np.ndarray:
        return np.asarray(np.einsum("ij,ij->j", U, V))

    # The columns that are done leave the working arrays. All start at length 1.
    out, unit, left = np.zeros_like(G), column_norms(G), np.zeros(G.shape[1])
    active = np.flatnonzero(in_range(unit))
    G, goal = G[:, active] / unit[active], goal[active] / unit[active]
    Y, D, squares = np.zeros_like(G), G.copy(), np.ones(len(active))
    steps, first, least = 0, 0.0, math.inf
    early = np.empty((kept, *G.shape))
    while len(active):
        sizes = np.sqrt(squares) if weights is None else column_norms(weights * G)
        left[active] = now = sizes / goal
        if not (going := now > 1).all():
            out[:, active] = Y
            active, goal, squares = active[going], goal[going], squares[going]
            G, Y, D, early = G[:, going], Y[:, going], D[:, going], early[..., going]
            if not len(active):
                break
        least = min(least, math.log(now.max()))
        first = first or least
        if gives_up(steps, 1 - least / first):
            break
        if steps < kept:
            early[steps] = G / np.sqrt(squares)
        image, steps = M(D), steps + 1
        curvature = in_range(dots(D, image))
        if (curvature <= (flattest and flattest * dots(D, D))).any():
            break
        length = squares / curvature
        Y += length * D
        G -= length * image
        if len(Q := early[:steps]):
            G -= np.einsum("kij,kj->ij", Q, np.einsum("kij,ij->kj", Q, G))
        squares, before = dots(G, G), squares
        D *= squares / before
        D += G
    out[:, active] = Y
    return Run(out * unit, steps, left)


class Preconditioner(NamedTuple):
    """P spans the row space of A, and ``P^T (A^T A + alpha) P`` is near I."""

    P: np.ndarray
    norms: np.ndarray  # near those of the columns of A
    rank: int | None
    error: float = math.inf  # how far from the identity, where that is known


def refine(
    problem: LeastSquares, M: Preconditioner, X: np.ndarray
) -> tuple[np.ndarray, int, float]:
    """Run conjugate gradients on the preconditioned normal equations, in rounds.

    Each round starts from the true residual, and solves for a correction until the
    backward error that is left is under rounding. It goes on below the noise in the
    gradient, for that noise lies along the small singular vectors and hides what is
    wrong along the large ones. A round's own rounding grows with its correction, so a
    column is finished by the first round that corrects it by little more than its size.

    Returns the solution, the passes, and 0 or the backward error at which it gave up.
    """
    P, (m, n) = M.P, problem.A.shape
    damped = np.hypot(M.norms, math.sqrt(problem.alpha))[:, np.newaxis]
    growth = frobenius(P * damped)  # about the condition number of the scaled columns
    # The share of the residual's rounding that reaches X. A large ridge term damps it.
    exposure = min(frobenius(P * M.norms[:, np.newaxis]), 1) / math.sqrt(m)
    active, passes = np.arange(X.shape[1]), 0

    def normal(D: np.ndarray) -> np.ndarray:
        return product(P.T, problem.normal(product(P, D)))

    for _ in range(MOST_ROUNDS):
        G, R = problem.descent(X[:, active], problem.B[:, active])
        G, residual = in_range(product(P.T, G)), exposure * column_norms(R)
        before = column_norms(damped * X[:, active]) + residual
        goal = EPS * np.maximum(before, column_norms(G))
        if (M.error * column_norms(G) <= goal).all():
            run = Run(G, 0, np.zeros(len(active)))
        else:
            run = conjugate_gradients(normal, G, goal, lambda i, _: i >= _MOST_STEPS)
        X[:, active] += product(P, run.Y)
        passes += 1 + run.steps
        after = column_norms(damped * X[:, active]) + residual
        rounding = np.maximum(before, growth * column_norms(run.Y) / (2 * math.sqrt(n)))
        going = (run.left > 1) | (rounding > 8 * after)
        if not going.any():
            return X, passes, 0.0
        error = np.maximum(run.left * goal, EPS * rounding)[going] / after[going]
        active = active[going]
    return X, passes, float(error.max())
