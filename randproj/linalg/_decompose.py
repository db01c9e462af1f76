"""The leading singular triplets of a checked matrix: what every solver shares."""

import math
from collections.abc import Callable
from contextlib import nullcontext
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.sparse.linalg import LinearOperator

from randproj._arrays import Matrix
from randproj._runtime.blas import one_blas_thread
from randproj.linalg._checked import CheckedSolver
from randproj.linalg._compact import Compact
from randproj.linalg._inputs import not_finite
from randproj.linalg._moments import Moments
from randproj.linalg._problem import Problem
from randproj.linalg._small import Factors, finite, row_signs

_FOR_THREADS = 1 << 30  # multiplications; on fewer, LAPACK's threads mostly wait


class Decomposition(NamedTuple):
    """Signed factors in the working type. `moments` are those of the raw columns."""

    U: np.ndarray | None
    s: np.ndarray
    Vt: np.ndarray
    moments: Moments | None


def decompose(
    A: Matrix,
    rank: int,
    *,
    center: bool = False,
    scale: bool = False,
    rtol: float = 1e-3,
    seed: int = 0,
    name: str = "A",
    left: bool = True,
    moments: bool = False,
) -> Decomposition:
    """Factor `A`, centred and scaled if asked; warn if `rtol` is not reached.

    An `rtol` of 0 is machine precision. Without `left`, U is None, which can save a
    pass. The moments are there if `moments`, `center` or `scale` is true.
    """

    def solve(problem: Problem) -> Factors:
        return CheckedSolver(problem, rtol, seed, left=left)(rank)

    moments = moments or center or scale
    return factor(
        A, rank, solve, center, scale, seed, True, name=name, left=left, moments=moments
    )


def factor(
    A: Matrix | LinearOperator,
    rank: int,
    solve: Callable[[Problem], Factors],
    center: bool,
    scale: bool,
    seed: int,
    brief: bool,
    *,
    name: str = "A",
    left: bool = True,
    moments: bool = False,
) -> Decomposition:
    """Pose the problem, `solve` it for `rank` triplets or more, and finish those.

    `brief` says that `solve` is one call of the checked solver, for just this rank.
    """
    compact = Compact.of(A, rank, keep_rows=center or scale, brief=brief)
    pose = partial(Problem, compact.A, center, scale, seed)
    measured = (center or scale or moments) and not isinstance(A, LinearOperator)
    small = math.prod(A.shape) * min(A.shape) < _FOR_THREADS
    try:
        with np.errstate(all="ignore"), one_blas_thread() if small else nullcontext():
            try:
                U, s, Vt = solve(problem := pose(measured))
            except FloatingPointError:
                if measured:
                    raise
                # The squares may only have left the range.
                U, s, Vt = solve(problem := pose(True))
            dtype = problem.dtype
            s = finite((s.astype(float) * problem.unit).astype(np.finfo(dtype).dtype))
    except FloatingPointError:
        raise not_finite(A, name) from None
    Vt = _owned(np.ascontiguousarray(Vt, dtype))
    Vt *= (signs := row_signs(Vt))[:, np.newaxis]
    if left:
        U = _owned(U.astype(dtype, copy=False))
        U *= signs.conj()
    return Decomposition(
        compact.left(U) if left else None,
        s,
        compact.right(Vt),
        compact.moments(problem.moments) if moments and problem.moments else None,
    )


def _owned(x: np.ndarray) -> np.ndarray:
    """Copy a part of a larger array, so that the rest can be freed."""
    return x if getattr(x.base, "size", x.size) == x.size else x.copy()
