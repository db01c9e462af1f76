"""The largest eigenpairs of a Gram matrix in double precision, by LAPACK."""

import numpy as np
from scipy.linalg.lapack import dsyevr, zheevr

from randproj._runtime.blas import one_blas_thread
from randproj._runtime.products import matmul
from randproj.linalg._costs import share_of_eigh
from randproj.linalg._small import adjoint

_EPS = np.finfo(float).eps
_FINEST = 256 * _EPS  # the relative residual that machine precision asks for
_SHORTFALL = 256  # the factor by which an eigenvalue may lie below the diagonal
_SKEW = 32 * _EPS  # by which vectors may fail to be orthonormal
_WORK = 40  # values for each column, with which LAPACK can work by blocks
_LEVEL = 1e-8  # the share of the largest value down to which a correction holds
_LARGEST_TURN = 1e-3  # the angle up to which a correction of the first order holds

Pairs = tuple[np.ndarray, np.ndarray]  # descending values, and vectors as columns


def largest_by_lapack(G: np.ndarray, rank: int, rtol: float) -> Pairs:
    """Return `rank` pairs, with more care if small columns could lose `rtol`."""
    squares = G.diagonal().real
    order = np.argsort(-squares, kind="stable")  # small pairs keep more digits so
    least = squares[order[rank - 1]] * max(rtol / _SHORTFALL, _FINEST)
    graded = least < _EPS * squares[order[0]]
    G = G.take(order, 0).take(order, 1)
    if graded:
        values, V = _polished(G, *_by_levels(G, rank), rank)
    else:
        values, V = _few_pairs(G, rank) or _all_pairs(G)
    return values[:rank], V[np.argsort(order), :rank]


def _all_pairs(G: np.ndarray) -> Pairs:
    values, V = np.linalg.eigh(G)
    return values[::-1], V[:, ::-1]


def _few_pairs(G: np.ndarray, rank: int) -> Pairs | None:
    """Return these pairs alone, unless that is no faster or close values foil it."""
    n, driver = len(G), zheevr if G.dtype.kind == "c" else dsyevr
    if share_of_eigh(n, rank) == 1:
        return None
    with one_blas_thread():
        values, V, found, _, failed = driver(
            G, range="I", lower=1, il=n - rank + 1, iu=n, lwork=_WORK * n
        )
    if failed or found != rank or not abs(adjoint(V) @ V - np.eye(rank)).max() < _SKEW:
        return None
    return values[:rank][::-1], V[:, ::-1]


def _by_levels(G: np.ndarray, rank: int) -> Pairs:
    """Return all pairs. Those far below the largest are found again among themselves.

    LAPACK mixes them up, but finds their span, on which G is then much smaller.
    """
    values, Q = (x.copy() for x in _all_pairs(G))
    top = 0
    while values[top] > 0 and values[rank - 1] < (low := _LEVEL * values[top]):
        top += int((values[top:] >= low).sum())
        S = Q[:, top:]
        values[top:], turn = _all_pairs(matmul(adjoint(S), matmul(G, S)))
        Q[:, top:] = matmul(S, turn)
    return values, Q


def _polished(G: np.ndarray, values: np.ndarray, Q: np.ndarray, rank: int) -> Pairs:
    """Correct the first of all pairs by their residuals, to the first order.

    LAPACK rounds each pair at the scale of the largest. A product with G rounds each
    entry at the scale of its columns, and so shows what the small pairs have lost.
    """
    V, first = Q[:, :rank], values[:rank]
    errors = matmul(adjoint(Q), matmul(G, V) - V * first)
    gaps = first - values[:, np.newaxis]
    apart = abs(errors) < _LARGEST_TURN * abs(gaps)
    V = V + matmul(Q, errors / np.where(apart, gaps, np.inf))
    first = first + errors.diagonal().real
    # Gram-Schmidt goes from the smallest up, for a large vector can better bear it.
    rising = np.argsort(first, kind="stable")
    V = V[:, rising]
    R = adjoint(np.linalg.cholesky(matmul(adjoint(V), V)))
    return first[rising][::-1], matmul(V, np.linalg.inv(R))[:, ::-1]
