"""The largest singular triplets of a matrix: the public function."""

from collections.abc import Callable
from functools import partial
from typing import Any

from scipy.sparse.linalg import LinearOperator

from randproj._base.params import check_bool, check_choice, check_int, check_real
from randproj._base.seeds import RandomStateLike, resolve_seed
from randproj._runtime.progress import one_bar
from randproj.linalg._checked import CheckedSolver
from randproj.linalg._decompose import factor
from randproj.linalg._inputs import checked
from randproj.linalg._problem import Problem
from randproj.linalg._sketched import sketched_triplets
from randproj.linalg._small import Factors
from randproj.linalg._tolerance import fewest_triplets
from randproj.operators._operator import METHODS


@one_bar()
def randomized_svd(
    A: Any,
    rank: int | None = None,
    *,
    tol: float | None = None,
    center: bool = False,
    n_iter: int | str = "auto",
    oversample: int | None = None,
    method: str = "sparse_sign",
    random_state: RandomStateLike = None,
    scale: bool = False,
    rtol: float = 1e-3,
) -> Factors:
    """Approximate a matrix by its largest singular values and their vectors.

    By default the solver is chosen by cost, and its result is checked. It is block
    Lanczos from a random start on the short side; or the Gram matrix of that side,
    where it is short or a pass is dear; or LAPACK's SVD, for a tiny matrix. An integer
    `n_iter` runs a fixed number of passes instead, with no check.

    Parameters
    ----------
    A : array-like, sparse matrix or LinearOperator of shape (m, n)
        Real or complex, and finite. An operator needs its adjoint too. Dense or sparse
        rows on disk are read by blocks.
    rank : int, optional
        The number of triplets, at most ``min(m, n)``. With `tol`, the most.
    tol : float, optional
        Return the fewest triplets found with ``|A - U s Vt| <= tol |A|`` in the
        Frobenius norm. The error is estimated, from 64 random vectors, for an operator
        and where `tol` is too small to be seen in a difference of squared norms.
    center : bool, default=False
        Whether to factor ``A - A.mean(axis=0)``, as PCA does. It is never formed.
    n_iter : int or "auto", default="auto"
        ``"auto"`` goes on until `rtol` is reached. An integer is the number of
        iterations, of two passes over `A` each, after the first two passes; 0 is the
        plain two-step method.
    oversample : int, optional
        Columns of the first random block beyond the rank. By default the solver
        chooses, and an integer `n_iter` takes ``2 * rank + 20``.
    method : str, default="sparse_sign"
        The first random block, if `oversample` or an integer `n_iter` is given; any
        `method` of `RandomProjection`. With an integer `n_iter`, ``"very_sparse"`` and
        ``"count_sketch"`` can miss a direction that lies in a few coordinates.
    random_state : int, SeedSequence, Generator or RandomState, optional
        The source of the seed.
    scale : bool, default=False
        Whether to divide each column by its standard deviation (``ddof=1``), without
        forming the result. Constant columns are left alone. An operator is refused.
    rtol : float, default=1e-3
        With ``n_iter="auto"``, each triplet ends with ``|A^H u - s v| <= rtol * s`` and
        ``|A v - s u| <= rtol * s``, or at the rounding of the columns that it involves.
        The values are then within `rtol`, and usually within its square. 0 asks for
        machine precision.

    Returns
    -------
    U : ndarray of shape (m, rank)
        Orthonormal columns.
    s : ndarray of shape (rank,)
        Descending.
    Vt : ndarray of shape (rank, n)
        Orthonormal rows. In each, the entry of largest magnitude is real and positive.

    Warns
    -----
    ConvergenceWarning
        If `rtol` is not reached.

    Notes
    -----
    With ``n_iter=0``, ``method="gaussian"`` and ``p = oversample >= 2``, the expected
    squared Frobenius error of the basis is at most ``1 + rank / (p - 1)`` times that of
    the best approximation of this rank. No iteration raises the error.

    References
    ----------
    Halko, Martinsson and Tropp, "Finding Structure with Randomness", Theorem 10.5.

    Examples
    --------
    >>> import numpy as np, randproj as rp
    >>> A = np.diag(0.5 ** np.arange(300))
    >>> U, s, Vt = rp.randomized_svd(A, 3, random_state=0)
    >>> s.round(6)
    array([1.  , 0.5 , 0.25])
    >>> len(rp.randomized_svd(A, tol=1e-3, random_state=0)[1])
    10
    """
    A = checked(A, "A", allow_complex=True, implicit=True, lazy=True)
    if rank is None and tol is None:
        raise TypeError("Pass rank, tol or both.")
    tol = None if tol is None else check_real(tol, "tol", 0, 1)
    rank = min(A.shape) if rank is None else check_int(rank, "rank")
    if tol is None and rank > min(A.shape):
        raise ValueError(
            f"rank must be at most {min(A.shape)} for A of shape {A.shape}, got {rank}."
        )
    if isinstance(n_iter, str):
        check_choice(n_iter, "n_iter, if no integer,", ["auto"])
    iterations = None if isinstance(n_iter, str) else check_int(n_iter, "n_iter", 0)
    oversample = None if oversample is None else check_int(oversample, "oversample", 0)
    kind = METHODS[check_choice(method, "method", METHODS)]
    center, scale = check_bool(center, "center"), check_bool(scale, "scale")
    rtol = check_rtol(rtol)
    if scale and isinstance(A, LinearOperator):
        raise TypeError(
            "scale=True needs the entries of A, got a LinearOperator. Pass the matrix, "
            "or scale the operator yourself."
        )
    seed, most = resolve_seed(random_state), min(rank, *A.shape)

    def solve(problem: Problem) -> Factors:
        by_rank: Callable[[int], Factors]
        if iterations is None:
            by_rank = CheckedSolver(problem, rtol, seed, kind, oversample)
        else:
            by_rank = partial(
                sketched_triplets, problem, iterations, kind, oversample, seed
            )
        if tol is None:
            return by_rank(most)
        return fewest_triplets(problem, by_rank, tol, most, seed)

    brief = iterations is None and tol is None
    U, s, Vt, _ = factor(A, 1 if tol else most, solve, center, scale, seed, brief)
    assert U is not None
    return U, s, Vt


def check_rtol(rtol: object) -> float:
    """Return a relative residual; 0 stands for machine precision."""
    return check_real(rtol, "rtol", 0, 1, include_low=True)
