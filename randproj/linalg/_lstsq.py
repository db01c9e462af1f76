"""Least squares for tall matrices, by sketching."""

import dataclasses
import math
from typing import Any

import numpy as np

from randproj._arrays import (
    Matrix,
    RowJob,
    allocate,
    as_array,
    as_block,
    check_finite,
    working_dtype,
)
from randproj._base.naming import public
from randproj._base.params import check_choice, check_int, check_real
from randproj._base.seeds import RandomStateLike, resolve_seed
from randproj.linalg._direct import in_range, solve_directly
from randproj.linalg._inputs import checked
from randproj.linalg._operand import Explicit
from randproj.linalg._refine import Problem, precondition, refine
from randproj.linalg._small import column_norms
from randproj.operators import SparseSign

_FLOAT = np.dtype(float)
_LEAST_ROWS = 256  # of a sketch
_LEAST_CHOSEN = 64  # in fewer rows, entries of a column can cancel exactly
_ROWS_PER_COLUMN = 12  # of a sketch, if A has twice as many; and never fewer than 4


@public("randproj")
@dataclasses.dataclass(frozen=True, eq=False)
class LstsqResult:
    """What `lstsq` returns.

    Attributes
    ----------
    x : ndarray of shape (n,) or (n, p)
        The solution.
    residual_norm : float or ndarray of shape (p,)
        ``|A x - b|`` for each right-hand side, without the ridge term.
    n_iter : int
        Iterations, of one pass over `A` each; 0 for a direct or one-shot solution.

    Examples
    --------
    >>> import randproj as rp
    >>> result = rp.lstsq([[1], [1]], [0, 2])
    >>> print(result.x.round(6), round(result.residual_norm**2, 6), result.n_iter)
    [1.] 2.0 0
    """

    x: np.ndarray
    residual_norm: Any
    n_iter: int


def lstsq(
    A: Any,
    b: Any,
    *,
    solver: str = "precise",
    alpha: float = 0.0,
    sketch_size: int | None = None,
    random_state: RandomStateLike = None,
) -> LstsqResult:
    """Minimise ``|A x - b|^2 + alpha |x|^2``.

    Where several x do, the result is the shortest. Singular values below
    ``2.2e-16 * max(n, sqrt(m))`` of the largest may count as zero; for float32 input,
    those below 2.4e-7. A matrix that is not several times taller than wide is solved
    directly. The workspace is O(n^2) for tall matrices, even sparse ones.

    Parameters
    ----------
    A : array-like or sparse matrix of shape (m, n)
        Real and finite.
    b : array-like of shape (m,) or (m, p)
        One or several right-hand sides.
    solver : {"precise", "sketch"}, default="precise"
        ``"sketch"`` solves the problem on a random projection of the m rows, in one
        pass. With k rows in the sketch, its squared residual is about
        ``1 + n / (k - n)`` times the least. ``"precise"`` goes on from there, with the
        sketch as a preconditioner, to the residual and forward error of LAPACK.
    alpha : float, default=0.0
        The weight of the ridge term.
    sketch_size : int, optional
        k, at least 2n and 64. By default 12n, but at least 256 and at most ``m / 2``.
    random_state : int, SeedSequence, Generator or RandomState, optional
        The source of the seed.

    Returns
    -------
    LstsqResult
        With ``x``, ``residual_norm`` and ``n_iter``. `x` is float32 if `A` and `b` are;
        the work is always in float64.

    References
    ----------
    Wu, "Random Projection for High-Dimensional Statistical Learning".

    Epperly, Meier and Nakatsukasa, "Fast Randomized Least-squares Solvers Can Be Just
    as Accurate and Stable as Classical Direct Solvers".

    Examples
    --------
    >>> import numpy as np, randproj as rp
    >>> A = np.vander(np.linspace(-1, 1, 10_000), 3)
    >>> rp.lstsq(A, A @ [1, 2, 3], random_state=0).x.round(10)
    array([1., 2., 3.])
    """
    A, b = checked(A, "A"), as_array(b, "b")
    m, n = A.shape
    if b.ndim not in (1, 2) or len(b) != m or not b.size:
        raise ValueError(
            f"b must have shape ({m},) or ({m}, p) to match A, got {b.shape}."
        )
    check_finite(b, "b")
    check_choice(solver, "solver", ("precise", "sketch"))
    alpha = check_real(alpha, "alpha", -math.inf)
    if alpha < 0:
        raise ValueError(f"alpha must be at least 0, got {alpha}.")
    if sketch_size is None:
        k = min(max(_ROWS_PER_COLUMN * n, _LEAST_ROWS), m // 2)
        direct = k < max(4 * n, _LEAST_ROWS)
    else:
        k = check_int(sketch_size, "sketch_size", max(2 * n, _LEAST_CHOSEN))
        direct = k >= m
    seed = resolve_seed(random_state)

    dtype = np.result_type(working_dtype(A.dtype), working_dtype(b.dtype))
    noise = 2 * float(np.finfo(working_dtype(A.dtype)).eps)
    cutoff = max(np.finfo(float).eps * max(n, m**0.5), noise)
    B = b.reshape(m, -1).astype(float)
    units = np.ldexp(0.5, np.frexp(abs(B).max(axis=0))[1])
    B /= units
    n_iter = 0
    try:
        with np.errstate(all="ignore"):
            problem = Problem(Explicit(A, _FLOAT), B, alpha)
            if direct:
                check_finite(A, "A")
                X = solve_directly(A, B, alpha, cutoff)
            else:
                S = SparseSign(k, m, random_state=seed)
                P, X = precondition(_sketched(S, A), S @ B, alpha, cutoff)
                if solver == "precise":
                    X, n_iter = refine(problem, P, X)
            x = in_range((X * units).astype(dtype))
            norms = in_range(column_norms(B - problem.A.times(x / units)) * units)
    except OverflowError:
        raise ValueError(
            f"The {dtype} solution, or a step towards it, overflows. "
            "Scale A and b nearer to 1."
        ) from None
    if b.ndim == 1:
        return LstsqResult(x[:, 0], float(norms[0]), n_iter)
    return LstsqResult(x, norms, n_iter)


def _sketched(S: SparseSign, A: Matrix) -> np.ndarray:
    """Return ``S @ A`` in float64."""
    out = allocate((A.shape[1], S.shape[0]), _FLOAT)
    S._run(RowJob(as_block(A, "A", transpose=True)[0], out, "A", "output"))
    return out.T
