"""A fixed number of Krylov iterations with wide blocks, from a random projection."""

from contextlib import nullcontext

import numpy as np

from randproj._arrays import is_dense
from randproj._runtime.blas import one_blas_thread
from randproj.linalg._choice import MARGIN
from randproj.linalg._operand import Operand, Turned
from randproj.linalg._problem import Problem
from randproj.linalg._small import Factors, adjoint, finite, orthonormal, tall_svd
from randproj.linalg._triplets import exact_triplets
from randproj.operators import Operator


def sketched_triplets(
    problem: Problem,
    n_iter: int,
    kind: type[Operator],
    oversample: int | None,
    seed: int,
    rank: int,
) -> Factors:
    """Return the `rank` largest triplets after ``2 + 2 * n_iter`` passes."""
    A, wide = problem.operand(problem.dtypes[0]), problem.shape[0] < problem.shape[1]
    first = rank + (2 * (rank + MARGIN) if oversample is None else oversample)
    width = min(first, rank + MARGIN)
    if first + 2 * width >= min(A.shape):
        return exact_triplets(problem.operand(problem.double), rank, wide)

    A = Turned(A) if wide else A
    S = kind(first, A.shape[1], random_state=seed)
    # Beside sparse products, it is the work of BLAS on the basis that takes the time.
    free = problem.needs_blas(width, A.dtype) or not is_dense(problem.A)
    with nullcontext() if free else one_blas_thread():
        U, s, Vt = _iterated(A, S, n_iter, width, rank)
    return (Vt.T, s, U.T) if wide else (U, s, Vt)


def _iterated(A: Operand, S: Operator, n_iter: int, width: int, rank: int) -> Factors:
    """Start from the range of ``A S^T``, and add blocks of `width` columns.

    The approximation is the projection of A on a basis Q, with ``Z = A^H Q``. The
    images of its best right vectors extend Q by the next Krylov block, and a full
    basis shrinks to its best directions.
    """
    Q, kept = orthonormal(finite(A.projected(S))), S.shape[0] + width
    Z = finite(A.adjoint_times(Q))
    V, s, Ut = tall_svd(Z)
    for _ in range(n_iter):
        Y = finite(A.times(V[:, :width]))
        if Q.shape[1] > kept:
            Q, Z = Q @ adjoint(Ut[:kept]), V[:, :kept] * finite(s[:kept])
        block = orthonormal(Y, against=Q)
        Q = np.concatenate([Q, block], axis=1)
        Z = np.hstack([Z, finite(A.adjoint_times(block))])
        V, s, Ut = tall_svd(Z)
    return Q @ adjoint(Ut[:rank]), s[:rank], adjoint(V[:, :rank])
