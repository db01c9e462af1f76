"""The matrix arguments of the solvers, which may also be operators."""

from typing import Any

import numpy as np
import scipy.sparse
from scipy.sparse.linalg import LinearOperator

from randproj._arrays import (
    Block,
    Matrix,
    as_block,
    as_operand,
    check_finite,
    is_dense,
    loaded_blocks,
    stored_values,
    working_dtype,
)


def checked(
    A: Any,
    name: str,
    *,
    allow_complex: bool = False,
    implicit: bool = False,
    lazy: bool = False,
) -> Any:
    """Return a matrix that is not empty; or, if `implicit`, a `LinearOperator`."""
    if isinstance(A, LinearOperator):
        if not implicit:
            raise TypeError(
                f"{name} must be a dense or sparse matrix, got an operator."
            )
        if A.dtype is None:  # a subclass may leave it open; this factory finds it out
            A = LinearOperator(
                A.shape, A.matvec, A.rmatvec, A.matmat, rmatmat=A.rmatmat
            )
        if np.dtype(A.dtype).kind == "c" and not allow_complex:
            raise ValueError(f"Complex data not supported: {name} has dtype {A.dtype}.")
        is_vector = False
    else:
        read = as_operand if lazy else as_block
        A, is_vector = read(A, name, allow_complex=allow_complex)
    if is_vector or not min(A.shape):
        shape = A.shape[1:] if is_vector else A.shape
        raise ValueError(
            f"{name} must be a matrix with rows and columns, got shape {shape}."
        )
    return A


def precision(A: Matrix) -> np.dtype:
    """Return the dtype of results for a matrix or a `LinearOperator`."""
    return working_dtype(np.dtype(A.dtype))


def not_finite(A: Matrix, name: str) -> ValueError:
    """Explain a NaN or infinity: raise if `A` holds one, else return an overflow."""
    if isinstance(A, LinearOperator):
        return ValueError(
            f"{name} returned NaN or infinity. Check it, or scale it down."
        )
    for _, block in loaded_blocks(A):
        x = stored_values(block)
        for part in (x.real, x.imag) if x.dtype.kind == "c" else (x,):
            check_finite(part, name)
    return ValueError(
        f"The result overflows: the values of {name} are too large. Scale them down."
    )


def entries_of(A: Any, name: str) -> Block:
    """Return a real matrix or operator whole, in float64: as an array, or as CSC."""
    if isinstance(A, LinearOperator):
        m = A.shape[0]
        A = A.toarray() if hasattr(A, "toarray") else np.asarray(A.rmatmat(np.eye(m))).T
    check_finite(A, name)
    if is_dense(A):
        return A.astype(float, copy=False)
    parts = A.data.astype(float), A.indices.copy(), A.indptr.copy()
    columns = scipy.sparse.csc_array(type(A)(parts, A.shape))
    columns.sum_duplicates()
    return columns
