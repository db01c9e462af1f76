"""Least squares and ridge regression: the arguments and the result."""

import dataclasses
import math
from typing import Any

import numpy as np

from randproj._arrays import as_array, check_finite, working_dtype
from randproj._base.naming import public
from randproj._base.params import check_choice, check_int, check_real
from randproj._base.seeds import RandomStateLike, resolve_seed
from randproj.linalg._direct import Solution, in_range
from randproj.linalg._inputs import checked
from randproj.linalg._precise import solve_as_is, solve_by_sketch, solve_precisely
from randproj.linalg._precondition import from_sketch
from randproj.linalg._rank import Cutoffs
from randproj.linalg._refine import LeastSquares
from randproj.linalg._small import column_norms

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
    rank : int or None
        The rank of `A`, judged with its columns scaled to one length. It is None where
        the solver did not find it: often with a ridge term, or for large sparse `A`.

    Examples
    --------
    >>> import randproj as rp
    >>> result = rp.lstsq([[1], [1]], [0, 2])
    >>> print(result.x.round(6), round(result.residual_norm**2, 6), result.rank)
    [1.] 2.0 1
    """

    x: np.ndarray
    residual_norm: Any
    n_iter: int
    rank: int | None = None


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

    Where several x do, the result is the shortest. Rank is judged with the columns
    scaled to one length, so their units never decide it. Singular values below
    ``2.2e-16 * max(n, sqrt(m), 8)`` of the largest may then count as zero; for float32
    input without a ridge term, those below 2.4e-7.

    Parameters
    ----------
    A : array-like or sparse matrix of shape (m, n)
        Real and finite.
    b : array-like of shape (m,) or (m, p)
        One or several right-hand sides.
    solver : {"precise", "sketch"}, default="precise"
        ``"sketch"`` solves the problem on a random projection of the m rows, in one
        pass. With k rows in the sketch, its squared residual is about
        ``1 + n / (k - n)`` times the least. ``"precise"`` is backward stable. The bound
        is normwise: rows of far smaller weight than others lose digits. It refines a
        solution from the Gram matrix or from a sketch, iterates on a sparse `A` alone,
        or factors `A`: whichever is the cheapest that succeeds.
    alpha : float, default=0.0
        The weight of the ridge term.
    sketch_size : int, optional
        k, at least 2n and 64. By default 12n, but at least 256 and at most ``m / 2``.
        If it is given, ``"precise"`` always starts from a sketch.
    random_state : int, SeedSequence, Generator or RandomState, optional
        The source of the seed.

    Returns
    -------
    LstsqResult
        With ``x``, ``residual_norm``, ``n_iter`` and ``rank``. `x` is float32 if `A`
        and `b` are; the work is always in float64.

    Warns
    -----
    ConvergenceWarning
        If an iteration stops short of its accuracy, and nothing can take its place.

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
    cutoffs = Cutoffs.of(A.shape, working_dtype(A.dtype), alpha)
    B = b.reshape(m, -1).astype(float)
    units = np.ldexp(0.5, np.frexp(abs(B).max(axis=0))[1])
    B /= units
    problem = LeastSquares(A, B, alpha)
    try:
        with np.errstate(all="ignore"):
            if solver == "precise" and sketch_size is None:
                found = solve_precisely(problem, None if direct else k, seed, cutoffs)
            elif direct:
                found = solve_as_is(problem, cutoffs)
            elif solver == "precise":
                found = solve_by_sketch(problem, k, seed, cutoffs)
            else:
                M, X = from_sketch(problem, k, seed, cutoffs)
                found = Solution(X, 0, M.rank)
            x = in_range((found.X * units).astype(dtype))
            norms = in_range(column_norms(problem.residual(x / units)) * units)
    except OverflowError:
        raise ValueError(
            f"The {dtype} solution, or a step towards it, overflows. "
            "Scale A and b nearer to 1."
        ) from None
    if b.ndim == 1:
        return LstsqResult(x[:, 0], float(norms[0]), found.n_iter, found.rank)
    return LstsqResult(x, norms, found.n_iter, found.rank)
