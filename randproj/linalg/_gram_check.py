"""Whether the eigenpairs of ``G = M^H M`` are accurate, told without making triplets.

A residual of G is s times that of M, but for the rounding of G. That of an entry is
set by the `sizes` of its two columns. Where it could matter, only a pass over M tells.
"""

import numpy as np

from randproj._runtime.products import matmul
from randproj.linalg._eigh import largest_by_lapack
from randproj.linalg._lanczos import Eigenpairs
from randproj.linalg._operand import Operand
from randproj.linalg._small import adjoint
from randproj.linalg._triplets import reach_of, rounding_of, worst_residual

_ROUNDINGS = 64  # in an entry of G; those of equal terms add up
_BLUR = 1e-4  # the relative error of a singular value that may pass for rounding
_FEW = 256  # columns, all of whose pairs cost about as much as making some triplets


def are_accurate(
    M: Operand,
    G: np.ndarray,
    pairs: Eigenpairs,
    sizes: np.ndarray,
    rtol: float,
    left: bool,
    read: bool,
) -> bool:
    """Say whether the pairs have no `shortfall`. M is passed over if it may be `read`.

    `left` says that left vectors will be made from them.
    """
    values, V = pairs[:2]
    null = ~V[sizes > 0].any(axis=0) & (values == 0)  # they lie in empty columns
    values, V, info = values[~null], V[:, ~null], np.finfo(M.dtype)
    if not (values > info.tiny**0.5).all():
        return False
    s, reach = np.sqrt(values), reach_of(V, sizes)

    def allows(entries: np.ndarray) -> bool:
        return not worst_residual(M, entries / s, s, sizes, reach, False, rtol, left)

    seen = abs(matmul(G, V) - V * values)
    if allows(seen + np.outer(_ROUNDINGS * info.eps * sizes, reach)):
        return True
    if not (read and allows(seen)):
        return False
    residuals = M.normal(V) - V * values
    # The part of a residual along its own vector is the error of the value.
    errors = abs(_dots(V, residuals)) / (2 * values)
    return bool((errors <= max(rtol, _BLUR)).all()) and allows(abs(residuals))


def accurate_right_pairs(
    M: Operand, G: np.ndarray, pairs: Eigenpairs, sizes: np.ndarray, rtol: float
) -> Eigenpairs | None:
    """Return the pairs if they are accurate, or mended if columns depend on others.

    G loses a singular value that lies below sqrt(eps) times the size of its columns.
    Usually such values are zero, as with a column for each category. One pass then
    turns their vectors away from the others, and shows that M maps them to rounding.
    None leaves the question to a check of the triplets, or to the next solver.
    """
    rank, info = len(pairs.values), np.finfo(M.dtype)
    if not _are_lost(pairs, sizes, info.eps).any():
        return pairs if are_accurate(M, G, pairs, sizes, rtol, False, True) else None
    if info.bits < 64:  # values that float32 loses are more likely small than zero
        return None
    if len(G) > max(4 * rank, _FEW):  # a check of the triplets costs less
        return None
    if rank < len(G):  # a value that was not found may be lost too, and not be zero
        pairs = Eigenpairs(*largest_by_lapack(G, len(G), rtol))
    lost = _are_lost(pairs, sizes, info.eps)
    values, V, N = pairs.values[~lost], pairs.vectors[:, ~lost], pairs.vectors[:, lost]
    images = M.normal(N)
    coupling = matmul(adjoint(V), images)
    turn = coupling / np.where(values > 0, values, np.inf)[:, np.newaxis]
    squares = abs(_dots(N, images) - _dots(turn, coupling))
    V, N = V + matmul(N, adjoint(turn)), N - matmul(V, turn)
    allowed = (rounding_of(M) * reach_of(N, sizes)) ** 2
    if not (
        abs(turn).max(initial=0) ** 2 < info.eps
        and (np.maximum(squares, info.tiny**0.5) <= allowed).all()
        and are_accurate(M, G, Eigenpairs(values, V), sizes, rtol, False, True)
    ):
        return None
    values = np.append(values, squares)
    best = np.argsort(-values, kind="stable")[:rank]
    return Eigenpairs(values[best], np.hstack([V, N])[:, best])


def _are_lost(pairs: Eigenpairs, sizes: np.ndarray, eps: np.floating) -> np.ndarray:
    """Say which values lie within the rounding of G."""
    return pairs.values < _ROUNDINGS * eps * reach_of(pairs.vectors, sizes) ** 2


def _dots(X: np.ndarray, Y: np.ndarray) -> np.ndarray:
    return (X.conj() * Y).sum(axis=0)
