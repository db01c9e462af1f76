"""The largest singular triplets, by a randomized block Krylov method."""

import itertools
import math
from typing import Any

import numpy as np

from randproj._arrays import is_dense
from randproj._base.params import check_bool, check_choice, check_int, check_real
from randproj._base.seeds import RandomStateLike, resolve_seed
from randproj._runtime.progress import one_bar
from randproj.linalg._inputs import checked, not_finite, precision
from randproj.linalg._operand import Explicit, Operand, Transposed, operand
from randproj.linalg._small import (
    Factors,
    adjoint,
    column_norms,
    frobenius,
    orthonormal,
    signed,
    tall_svd,
)
from randproj.operators import Gaussian, Operator
from randproj.operators._operator import METHODS
from randproj.operators._random import later_seeds

MARGIN = 10  # columns of a Krylov block beyond the rank
_SLACK = 2e-3  # share of the squared error that "auto" leaves to be gained
MOST_ITERATIONS = 12
_FIRST_RANK = 16  # that a search by tolerance tries
_PROBES = 64  # vectors that estimate an error


class _NotFinite(Exception):
    pass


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
) -> Factors:
    """Approximate a matrix by its largest singular values and their vectors.

    A random projection of the rows gives a first basis for the range, and each
    iteration adds a block to it. Where the basis would hold a good part of the
    matrix's short side, the result is LAPACK's exact SVD. The workspace is
    O((m + n) rank).

    Parameters
    ----------
    A : array-like, sparse matrix or LinearOperator of shape (m, n)
        Real or complex, and finite. An operator needs its adjoint too. A memory map,
        an h5py dataset or a zarr array is read by blocks.
    rank : int, optional
        The number of triplets, at most ``min(m, n)``. With `tol`, the most.
    tol : float, optional
        Return the fewest triplets found with ``|A - U s Vt| <= tol |A|`` in the
        Frobenius norm. The error is estimated, from 64 random vectors, for an operator
        and where `tol` is too small to be seen in a difference of squared norms.
    center : bool, default=False
        Whether to factor ``A - A.mean(axis=0)``, as PCA does. It is never formed.
    n_iter : int or "auto", default="auto"
        Iterations, of two passes over `A` each, after the first two passes. 0 is the
        plain two-step method. ``"auto"`` stops when more passes would take about 0.1%
        or less off the error, or after 12 iterations.
    oversample : int, optional
        Columns of the first projection beyond the rank. By default ``2 * rank + 20``: a
        wide start costs less than the passes that it saves.
    method : str, default="sparse_sign"
        The first projection; any `method` of `RandomProjection`. ``"very_sparse"`` and
        ``"count_sketch"`` can miss a direction that lies in a few coordinates.
    random_state : int, SeedSequence, Generator or RandomState, optional
        The source of the seed.

    Returns
    -------
    U : ndarray of shape (m, rank)
        Orthonormal columns.
    s : ndarray of shape (rank,)
        Descending.
    Vt : ndarray of shape (rank, n)
        Orthonormal rows. In each, the entry of largest magnitude is real and positive.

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
    center, seed = check_bool(center, "center"), resolve_seed(random_state)

    dtype, wide = precision(A), A.shape[0] < A.shape[1]
    # Only an array can be centred before its products, which in single precision
    # would lose the digits of rows far from the origin.
    double = center and not is_dense(A)
    M = operand(A, np.result_type(dtype, float) if double else dtype)
    try:
        with np.errstate(all="ignore"):
            norm = None
            if isinstance(M, Explicit) and (center or tol):
                moments = M.moments()
                M, norm = (
                    M.standardised(moments, center, False),
                    frobenius(moments.norms(center)),
                )
            elif center:
                M = M.minus(M.column_means())
            solver = _Solver(
                Transposed(M) if wide else M, kind, seed, oversample, iterations
            )
            rank = min(rank, *A.shape)
            U, s, Vt = (
                solver.by_rank(rank)
                if tol is None
                else solver.by_error(tol, rank, norm)
            )
            s = _finite(s.astype(np.finfo(dtype).dtype))
    except _NotFinite:
        raise not_finite(A, "A") from None
    U, Vt = (Vt.T, U.T) if wide else (U, Vt)
    return signed(U.astype(dtype, copy=False), s, Vt.astype(dtype, copy=False))


def _finite(x: np.ndarray) -> np.ndarray:
    if not np.isfinite(x).all():
        raise _NotFinite
    return x


class _Solver:
    """Approximations of a matrix that is no wider than it is tall."""

    def __init__(
        self,
        A: Operand,
        kind: type[Operator],
        seed: int,
        oversample: int | None,
        n_iter: int | None,
    ) -> None:
        self.A, self.kind, self.seed = A, kind, seed
        self.oversample, self.n_iter = oversample, n_iter

    def _widths(self, rank: int) -> tuple[int, int]:
        """Return the columns of the first block and of the later ones."""
        extra = 2 * (rank + MARGIN) if self.oversample is None else self.oversample
        first = rank + extra
        return first, min(first, rank + MARGIN)

    def _is_small(self, rank: int) -> bool:
        first, width = self._widths(rank)
        return first + 2 * width >= self.A.shape[1]

    def _sketch(self, kind: type[Operator], width: int, seed: int) -> np.ndarray:
        return _finite(
            self.A.projected(kind(width, self.A.shape[1], random_state=seed))
        )

    def by_rank(self, rank: int) -> Factors:
        """Return the `rank` largest triplets.

        The approximation is the projection of A on a basis Q, with ``Z = A^H Q``. The
        images of its best right vectors extend Q by the next Krylov block, and a full
        basis shrinks to its best directions.
        """
        A = self.A
        if self._is_small(rank):
            U, s, Vt = tall_svd(_finite(A.times(np.eye(A.shape[1], dtype=A.dtype))))
            return U[:, :rank], s[:rank], Vt[:rank]

        (first, width), auto = self._widths(rank), self.n_iter is None
        Q = orthonormal(self._sketch(self.kind, first, self.seed))
        Z = _finite(A.adjoint_times(Q))
        history = []  # what each pass has captured of A, direction by direction
        most = MOST_ITERATIONS if self.n_iter is None else self.n_iter
        for left in range(most, -1, -1):
            V, s, Ut = tall_svd(Z)
            history.append(_finite(s))
            if not left or (auto and converged(history, rank)):
                break
            Y = _finite(A.times(V[:, :width]))
            history.append(column_norms(abs(Y)))
            if auto and converged(history, rank, extrapolate=False):
                break
            if Q.shape[1] > (kept := first + width):
                Q, Z = Q @ adjoint(Ut[:kept]), V[:, :kept] * s[:kept]
            block = orthonormal(Y, against=Q)
            Q = np.concatenate([Q, block], axis=1)
            Z = np.hstack([Z, _finite(A.adjoint_times(block))])
        return Q @ adjoint(Ut[:rank]), s[:rank], adjoint(V[:, :rank])

    def by_error(self, tol: float, most: int, norm: float | None) -> Factors:
        """Double the rank until the error is within `tol`, then drop the excess."""
        A, rank = self.A, min(_FIRST_RANK, most)
        resolved = tol**2 > 1000 * np.finfo(A.dtype).eps
        norm = norm if resolved else None
        if norm is None:
            probes = self._sketch(Gaussian, _PROBES, later_seeds(self.seed, 1)[0])
        while True:
            rank = most if self._is_small(rank) else rank
            U, s, Vt = self.by_rank(rank)
            unit = float(s[0]) or 1.0
            squares = (s.astype(float) / unit) ** 2
            if norm is None:
                rest, bound = _estimate((probes - U @ (adjoint(U) @ probes)) / unit)
            else:
                rest = bound = (norm / unit) ** 2 - squares.sum()
            allowed = tol**2 * (rest + squares.sum())
            errors = bound + np.append(np.cumsum(squares[:0:-1])[::-1], 0)
            if errors[-1] <= allowed or rank == most:
                rank = min(rank, 1 + int(np.count_nonzero(errors > allowed)))
                return U[:, :rank], s[:rank], Vt[:rank]
            rank = min(2 * rank, most)


def _estimate(images: np.ndarray) -> tuple[float, float]:
    """Return a squared norm, from images of Gaussian vectors, and a bound on it.

    The bound allows for five standard errors, which is little where the spectrum is
    flat. Whatever the spectrum, an estimate is below a quarter with probability 1e-10.
    """
    squares = column_norms(abs(images)).astype(float) ** 2
    total = float(squares.sum())
    doubt = math.sqrt(len(squares)) * float(squares.std(ddof=1)) / (total or 1.0)
    return total, total / max(1 - 5 * doubt, 0.25)


def converged(history: list[np.ndarray], rank: int, extrapolate: bool = True) -> bool:
    """Say, from the singular values after each pass, whether little is left to gain.

    What a pass adds to the sum of the first `rank` squares, it takes off the squared
    error. Later gains are taken to fall half as fast as the last did. They are compared
    with the next `rank` squares, which are at most the squared error: a long flat tail
    then cannot hide leading vectors that are still poor.
    """
    unit = float(history[-1][0])
    if not unit or len(history) < 2:
        return not unit
    noise = 16 * np.finfo(history[-1].dtype).eps
    values = [s.astype(float) / unit for s in history[-3:]]
    allowed = _SLACK * max((s[rank : 2 * rank] ** 2).sum() for s in values)
    gains = []
    for old, new in itertools.pairwise(s[:rank] for s in values):
        gains.append(abs(np.where(abs(new - old) > noise, new - old, 0) @ (new + old)))
    if gains[-1] <= allowed / 16:
        return True
    if not extrapolate or gains[0] <= gains[-1]:
        return False
    ratio = math.sqrt(gains[-1] / gains[0])
    return gains[-1] * ratio <= allowed * (1 - ratio)
