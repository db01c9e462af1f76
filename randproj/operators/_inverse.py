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
from randproj.operators._operator import Operator

_BLOCK = 1 << 22  # entries of the operator that are dense at once
_ALIKE = 100  # rows and columns within this factor are taken to be in the same units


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


def _is_wide(S: Operator) -> bool:
    # Then the nonzero singular values are close, and squaring them loses nothing.
    return S.shape[1] >= 4 * S.shape[0]


def _factor(S: Operator) -> np.ndarray:
    """Return the pseudo-inverse of ``S @ S.T`` if `S` is wide, else that of ``S.T``."""
    if S._inverse is None:
        if _is_wide(S):
            S._inverse = scipy.linalg.pinvh(_gram(S), rtol=1e-10)
        else:
            S._inverse = pinv(S.toarray().T, rtol=1e-11)
    return S._inverse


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
    dtype, factor = working_dtype(Y.dtype), _factor(S)
    out = allocate((Y.shape[0], d), dtype)
    first = allocate(Y.shape, dtype) if _is_wide(S) else out

    def solve(y: np.ndarray, result: np.ndarray) -> None:
        with np.errstate(all="ignore"):
            result[...] = dense_block(y, factor.dtype) @ factor

    rows = max(1, _BLOCK // factor.shape[1])
    RowJob(Y, first, name, "both" if finite else "none").run(
        RowKernel(solve, blas_rows=rows)
    )
    return S.T._map(first, name, out, finite=finite) if _is_wide(S) else out
