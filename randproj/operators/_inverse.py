"""The pseudo-inverse of an operator."""

import numpy as np
import scipy.linalg
import scipy.sparse

from randproj._arrays import (
    Block,
    RowJob,
    RowKernel,
    allocate,
    dense_block,
    working_dtype,
)
from randproj._runtime.products import matmul
from randproj.operators._dense import Gaussian
from randproj.operators._operator import Operator

_BLOCK = 1 << 22  # entries of the operator that are dense at once
_ALIKE = 100  # rows and columns within this factor are taken to be in the same units
_TAME = 10  # a mean condition number up to this costs an inverse about one digit


def pinv(A: np.ndarray, rtol: float | None = None) -> np.ndarray:
    """Return SciPy's pseudo-inverse; by the slower, surer driver if its own fails."""
    try:
        return scipy.linalg.pinv(A, rtol=rtol)
    except np.linalg.LinAlgError:
        U, s, Vt = scipy.linalg.svd(A, full_matrices=False, lapack_driver="gesvd")
    kept = s > s[0] * (max(A.shape) * np.finfo(s.dtype).eps if rtol is None else rtol)
    return (U[:, kept] / s[kept] @ Vt[kept]).T


def graded_pinv(A: np.ndarray) -> np.ndarray:
    """Return the pseudo-inverse of a matrix whose rows or columns may differ in units.

    The rank is judged with both scaled. Where they are alike, this is `pinv`.
    """
    size = abs(A.astype(float))
    rows = _or_one(size.max(axis=1, keepdims=True))
    columns = _or_one((size / rows).max(axis=0))
    if rows.max() / rows.min() * columns.max() / columns.min() <= _ALIKE:
        return pinv(A)
    dtype = working_dtype(A.dtype)
    U, s, Vt = scipy.linalg.svd(A / rows / columns, False, lapack_driver="gesvd")
    r = np.count_nonzero(s > s[0] * max(A.shape) * np.finfo(dtype).eps)
    if r == len(A):
        return _left_inverse(A.T.astype(float)).T.astype(dtype)
    if r == A.shape[1]:
        return _left_inverse(A.astype(float)).astype(dtype)
    left, right = rows * U[:, :r], (Vt[:r] * columns).T
    return (_left_inverse(right).T / s[:r] @ _left_inverse(left)).astype(dtype)


def _or_one(sizes: np.ndarray) -> np.ndarray:
    """Give the empty rows or columns the size of the largest, or 1."""
    return np.where(sizes > 0, sizes, sizes.max() or 1)


def _left_inverse(A: np.ndarray) -> np.ndarray:
    """Invert independent columns. Sorted rows and pivoting keep each row's digits."""
    order = np.argsort(-abs(A).max(axis=1), kind="stable")
    Q, R, pivots = scipy.linalg.qr(A[order], mode="economic", pivoting=True)
    inverse = np.empty(A.shape[::-1])
    inverse[np.ix_(pivots, order)] = scipy.linalg.solve_triangular(R, Q.T)
    return inverse


def _gram(S: Operator) -> np.ndarray:
    """Return ``S @ S.T``."""
    k, d = S.shape
    if S._column_wise:
        gram, step = np.zeros((k, k)), max(1, _BLOCK // k)
        for start in range(0, d, step):
            part = S.columns(start, min(start + step, d))
            gram += part.apply(part.toarray())
        return gram
    identity, step = scipy.sparse.eye_array(k, format="csr"), max(16, _BLOCK // d)
    return np.vstack(
        [S.apply(S.T.apply(identity[i : i + step])) for i in range(0, k, step)]
    )


def _tame_inverse(gram: np.ndarray) -> np.ndarray | None:
    """Return the inverse, if its eigenvalues are close enough to trust it."""
    try:
        inverse = np.linalg.inv(gram)
    except np.linalg.LinAlgError:
        return None
    with np.errstate(all="ignore"):
        condition = np.linalg.norm(gram) * np.linalg.norm(inverse) / len(gram)
    return inverse if condition <= _TAME else None


def _is_wide(S: Operator) -> bool:
    # Then the nonzero singular values are close, and squaring them loses nothing.
    return S.shape[1] >= 4 * S.shape[0]


def _in_two_steps(S: Operator) -> bool:
    """Say whether to end with ``S.T``, as the whole inverse is larger or slower."""
    k, d = S.shape
    return _is_wide(S) and not (isinstance(S, Gaussian) and k * d <= _BLOCK)


def _new_factor(S: Operator) -> tuple[np.ndarray, bool]:
    """Return what `_factor` does, and whether it is well conditioned."""
    k, d = S.shape
    A = None if _in_two_steps(S) else S.toarray()
    if k <= d:
        gram = _gram(S) if A is None else matmul(A, A.T)
        tame = (inverse := _tame_inverse(gram)) is not None
        if not tame and _is_wide(S):
            inverse = scipy.linalg.pinvh(gram, rtol=1e-10)
        if inverse is not None:
            return inverse if A is None else matmul(inverse, A), tame
    assert A is not None
    return pinv(A.T, rtol=1e-11), False


def _factor(S: Operator, dtype: np.dtype) -> np.ndarray:
    """Return the pseudo-inverse of ``S @ S.T`` if a step follows, else that of ``S.T``.

    It is in float64 unless a product in `dtype` is about as good.
    """
    if dtype.char not in S._inverse:
        factor, tame = _new_factor(S)
        S._inverse[dtype.char] = factor.astype(dtype, copy=False) if tame else factor
    return S._inverse[dtype.char]


def least_norm(S: Operator, Y: Block, name: str, finite: bool = True) -> np.ndarray:
    """Return ``Y @ pinv(S).T``: the shortest rows that `S` maps nearest to `Y`.

    With `finite`, NaN and infinity are refused.
    """
    if Y.shape[1] != S.shape[0]:
        raise ValueError(
            f"{name} has {Y.shape[1]} features, but projected rows have {S.shape[0]}."
        )
    k, d = S.shape
    if S._orthogonal_rows and d == S._width:
        rows = S.T._map(Y, name, finite=finite)
        return rows if k == d else np.multiply(rows, k / d, out=rows)
    dtype, two_steps = working_dtype(Y.dtype), _in_two_steps(S)
    factor, out = _factor(S, dtype), allocate((Y.shape[0], d), dtype)
    first = allocate(Y.shape, dtype) if two_steps else out

    def solve(y: np.ndarray, result: np.ndarray) -> None:
        with np.errstate(all="ignore"):
            np.matmul(dense_block(y, factor.dtype), factor, out=result)

    rows = max(1, _BLOCK // factor.shape[1])
    RowJob(Y, first, name, "both" if finite else "none").run(
        RowKernel(solve, blas_rows=rows)
    )
    return S.T._map(first, name, out, finite=finite) if two_steps else out
