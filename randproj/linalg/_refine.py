"""From the solution of a sketched least-squares problem to that of the whole."""

import dataclasses
import math
from typing import NamedTuple

import numpy as np

from randproj import _core
from randproj._arrays import dense_block, is_dense, is_fortran, loaded
from randproj._runtime.products import matmul
from randproj._runtime.threads import for_ranges
from randproj.linalg._direct import in_range, solve_by_svd
from randproj.linalg._operand import Explicit
from randproj.linalg._small import column_norms, frobenius

_EPS = float(np.finfo(float).eps)
_BLOCK = 1 << 19  # values of A in one call of the kernel
_GRAM_LIMIT = 3e7  # condition number up to which a Cholesky factor is good enough
_ROUND = 1e-7  # how far one round of conjugate gradients reduces the error, at most
_MOST_ROUNDS, _MOST_STEPS = 12, 200


@dataclasses.dataclass(frozen=True)
class Problem:
    """Minimise ``|A X - B|^2 + alpha |X|^2``, column by column."""

    A: Explicit
    B: np.ndarray
    alpha: float

    def descent(
        self, X: np.ndarray, B: np.ndarray | None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return ``A^T R - alpha X`` and ``R = B - A X``; B is 0 if None."""
        A = self.A
        R = np.zeros((A.shape[0], X.shape[1])) if B is None else B.copy()
        rows = loaded(A.A)
        if is_dense(rows) and not is_fortran(rows) and X.shape[1] == 1:
            G = _fused(rows, np.ascontiguousarray(X[:, 0]), R[:, 0])[:, np.newaxis]
        else:
            R -= A.times(X)
            G = A.adjoint_times(R)
        return G - self.alpha * X, R


def _fused(A: np.ndarray, x: np.ndarray, r: np.ndarray) -> np.ndarray:
    """Take ``A @ x`` from r and return ``r @ A``, summed by blocks of a fixed size."""
    m, n = A.shape
    height = max(_BLOCK // n, 64)
    sums = np.empty((-(-m // height), n))

    def task(start: int, stop: int) -> None:
        for i in range(start, stop):
            rows = slice(i * height, (i + 1) * height)
            _core.kernels.residual(dense_block(A[rows], x.dtype), x, r[rows], sums[i])

    for_ranges(task, len(sums), 1.0 * height * n)
    return sums.sum(axis=0)


class Preconditioner(NamedTuple):
    """``A @ P`` has nearly orthonormal columns. `norms` are near those of A's."""

    P: np.ndarray
    norms: np.ndarray


def precondition(
    SA: np.ndarray, SB: np.ndarray, alpha: float, cutoff: float
) -> tuple[Preconditioner, np.ndarray]:
    """Factor the sketched problem, and solve it."""
    n = SA.shape[1]
    plain = in_range(column_norms(SA))
    norms = np.hypot(plain, math.sqrt(alpha))
    if norms.min() > 0:
        scaled = SA / norms
        gram = matmul(scaled.T, scaled) + np.diag((math.sqrt(alpha) / norms) ** 2)
        try:
            inverse = np.linalg.inv(np.linalg.cholesky(gram)).T
        except np.linalg.LinAlgError:
            pass
        else:
            P = inverse / norms[:, np.newaxis]
            if (
                frobenius(inverse) < _GRAM_LIMIT
                and frobenius(P) * frobenius(norms) * cutoff < 1
            ):
                X = np.zeros((n, SB.shape[1]))
                for _ in range(3):  # the normal equations, and two corrections
                    X += P @ (P.T @ (SA.T @ (SB - SA @ X) - alpha * X))
                return Preconditioner(P, plain), X

    P, X = solve_by_svd(SA, SB, alpha, cutoff)
    return Preconditioner(P, plain), X


def refine(
    problem: Problem, M: Preconditioner, X: np.ndarray
) -> tuple[np.ndarray, int]:
    """Run conjugate gradients on the preconditioned normal equations, in rounds.

    Each round starts from the true residual, which the recurrences drift away from.
    A column is finished when its gradient is down to the rounding in that residual, or
    a round no longer shrinks it. Returns the solution and the number of passes.
    """
    P, (m, n) = M.P, problem.A.shape
    growth = frobenius(P * M.norms[:, np.newaxis])  # about the condition number
    damped = np.hypot(M.norms, math.sqrt(problem.alpha))
    active, before, passes = np.arange(X.shape[1]), np.inf, 0
    for _ in range(_MOST_ROUNDS):
        G, R = problem.descent(X[:, active], problem.B[:, active])
        G, passes = P.T @ G, passes + 1
        size = in_range(column_norms(G))
        terms = column_norms(X[:, active] * damped[:, np.newaxis])
        floor = _EPS * (math.sqrt(n) * terms + growth * column_norms(R)) / math.sqrt(m)
        going = (size > 4 * floor) & (size < before / 4)
        if not going.any():
            break
        active, before = active[going], size[going]
        goal = np.maximum(floor[going] / before, min(max(_ROUND, _EPS * growth), 1e-2))
        Y, steps = _conjugate_gradients(problem, P, G[:, going] / before, goal)
        X[:, active] += P @ (Y * before)
        passes += steps
    return X, passes


def _times(P: np.ndarray, X: np.ndarray) -> np.ndarray:
    # One column goes to our own kernel next: BLAS's threads must not be left spinning.
    return P @ X if X.shape[1] > 1 else np.einsum("ij,j->i", P, X[:, 0])[:, np.newaxis]


def _conjugate_gradients(
    problem: Problem, P: np.ndarray, G: np.ndarray, goal: np.ndarray
) -> tuple[np.ndarray, int]:
    """Solve ``P^T (A^T A + alpha) P Y = G`` until each residual is within its goal."""
    Y, D, squares = np.zeros_like(G), G.copy(), (G * G).sum(axis=0)
    for step in range(_MOST_STEPS):
        going = in_range(squares) > goal**2
        if not going.any():
            return Y, step
        d = D[:, going]
        image = -_times(P.T, problem.descent(_times(P, d), None)[0])
        length = squares[going] / (d * image).sum(axis=0)
        Y[:, going] += length * d
        G[:, going] -= length * image
        now = (G[:, going] ** 2).sum(axis=0)
        D[:, going] = G[:, going] + now / squares[going] * d
        squares[going] = now
    raise np.linalg.LinAlgError(
        "lstsq did not converge: the sketch is too small for A. Raise sketch_size."
    )
