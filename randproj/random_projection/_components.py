"""`components_`: an operator while it is as drawn, and a matrix once it is assigned."""

from typing import Any

import numpy as np
import scipy.sparse

from randproj._arrays import (
    Matrix,
    RowJob,
    allocate,
    as_plain,
    check_finite,
    check_overflow,
    from_plain,
    is_dense,
    map_rows,
    working_dtype,
)
from randproj._estimator import sklearn_setting
from randproj._runtime.locks import cached_property
from randproj.operators import VerySparse
from randproj.operators._column_wise import ColumnWise
from randproj.operators._inverse import least_norm, pinv

_BLOCK = 1 << 20  # entries of a sparse matrix that are dense at once


def common_precision(*dtypes: np.dtype) -> np.dtype:
    """Return float32 if all are that, and otherwise float64, even for float16."""
    return np.dtype(np.float32 if all(t == np.float32 for t in dtypes) else np.float64)


def _cast(X: Matrix, dtype: np.dtype) -> Matrix:
    if isinstance(X, np.ndarray):
        with np.errstate(over="ignore"):  # the search for infinity reports it
            return X.astype(dtype, copy=False)
    # SciPy's astype may sort the user's matrix in place.
    return type(X)((X.data.astype(dtype, copy=False), X.indices, X.indptr), X.shape)


def sparse_container(layout: str) -> Any:
    """Return the sparse array or matrix class that scikit-learn is set to give."""
    arrays = sklearn_setting("sparse_interface", "spmatrix") == "sparray"
    return getattr(scipy.sparse, f"{layout}_{'array' if arrays else 'matrix'}")


def _dense(X: Matrix) -> np.ndarray:
    return X if isinstance(X, np.ndarray) else X.toarray()


def _times(X: Matrix, matrix: Matrix) -> Matrix:
    """Return ``X @ matrix`` for finite matrices, unless it overflows."""
    with np.errstate(all="ignore"):
        Y = X @ matrix
    check_overflow(Y if isinstance(Y, np.ndarray) else Y.data, "X")
    return Y


def stored_product(X: Matrix, matrix: Matrix) -> Matrix:
    """Return ``X @ matrix.T`` for a stored matrix: sparse if both are."""
    if X.shape[1] != matrix.shape[1]:
        raise ValueError(f"X must have {matrix.shape[1]} features, got {X.shape[1]}.")
    check_finite(X, "X")
    return _times(_cast(X, common_precision(X.dtype, matrix.dtype)), matrix.T)


class Drawn:
    """Components that an operator defines. Only the definition is pickled.

    `container` is the CSR class that shows them, or None for a dense array.
    """

    def __init__(self, operator: ColumnWise, dtype: np.dtype, container: Any) -> None:
        self.operator, self.dtype, self.container = operator, dtype, container
        self._values_seen = 0

    def state(self) -> dict[str, Any]:
        name = self.container and self.container.__name__
        return {"operator": self.operator, "dtype": self.dtype.name, "container": name}

    @cached_property
    def matrix(self) -> Matrix:
        # Read-only, because the operator would not follow an edit.
        if self.container:
            matrix = self.container(self._all_columns.T)
            parts = [matrix.data, matrix.indices, matrix.indptr]
        else:
            matrix = self._table(np.arange(self.operator.shape[1])).T
            parts = [matrix]
        for part in parts:
            part.flags.writeable = False
        return matrix

    def prepare(self, X: Matrix, keep_sparse: bool) -> None:
        if not self._stays_sparse(X, keep_sparse):
            self.operator._prepare(self.dtype, X.size, scipy.sparse.issparse(X))

    def project(self, X: Matrix, keep_sparse: bool) -> Matrix:
        S, dtype = self.operator, common_precision(X.dtype, self.dtype)
        if self._stays_sparse(X, keep_sparse):
            return self._sparse_product(_cast(X, dtype))
        if dtype == working_dtype(X.dtype):
            return S._map(X, finite=True)

        def widened(rows: Matrix) -> np.ndarray:
            Y = allocate((rows.shape[0], S.shape[0]), dtype)
            S._run(RowJob(rows, Y, "X", "both"))
            return Y

        return map_rows(widened, X, S.shape[0], dtype=dtype)

    def invert(self, Y: Matrix) -> np.ndarray:
        return least_norm(
            self.operator, _cast(Y, common_precision(Y.dtype, self.dtype)), "X"
        )

    def pseudo_inverse(self) -> np.ndarray:
        return self.invert(np.eye(self.operator.shape[0], dtype=self.dtype)).T

    def _stays_sparse(self, X: Matrix, keep_sparse: bool) -> bool:
        return bool(keep_sparse and self.container and scipy.sparse.issparse(X))

    def _sparse_product(self, X: Matrix) -> Matrix:
        check_finite(X, "X")
        # Make just the columns in use, until that has cost about as much as all would.
        self._values_seen += X.nnz
        if "_all_columns" in vars(self) or self._values_seen >= X.shape[1]:
            return _times(X, self._all_columns)
        used = np.flatnonzero(np.bincount(X.tocoo().col)) if X.nnz else np.arange(1)
        return _times(X[:, used], self._columns(used))

    @cached_property
    def _all_columns(self) -> Matrix:
        return self._columns(np.arange(self.operator.shape[1]))

    def _columns(self, columns: np.ndarray) -> Matrix:
        """Return these columns as the rows of a CSR matrix."""
        # Unlike the array class, the matrix class narrows indices that fit 32 bits.
        csr, k = scipy.sparse.csr_matrix, self.operator.shape[0]
        if isinstance(self.operator, VerySparse):
            _, indptr, rows, values = self._table(columns)
            return csr((values, rows.view(np.int32), indptr), (len(columns), k))
        step = max(1, _BLOCK // k)
        blocks = np.split(columns, range(step, len(columns), step))
        return scipy.sparse.vstack([csr(self._table(block)) for block in blocks], "csr")

    def _table(self, columns: np.ndarray) -> Any:
        columns = columns.astype(np.int64, copy=False)
        return self.operator._table(columns, self.dtype.char)


class Assigned:
    """Components that the user gave."""

    def __init__(self, matrix: Matrix) -> None:
        self.matrix = matrix

    def state(self) -> dict[str, Any]:
        """Store CSC as its transpose, which is CSR."""
        if isinstance(matrix := self.matrix, np.ndarray):
            return {"matrix": matrix, "container": None}
        rows = matrix.T if matrix.format == "csc" else matrix
        return {"matrix": as_plain(rows), "container": type(matrix).__name__}

    def project(self, X: Matrix, keep_sparse: bool) -> Matrix:
        k, dtype = self.matrix.shape[0], common_precision(X.dtype, self.matrix.dtype)
        # With `out`, rows that need a cast come a slab at a time.
        cast = is_dense(X) and X.dtype != dtype
        out = allocate((X.shape[0], k), dtype) if cast else None
        Y = map_rows(lambda rows: stored_product(rows, self.matrix), X, k, out, dtype)
        return Y if keep_sparse else _dense(Y)

    def invert(self, Y: Matrix) -> np.ndarray:
        return stored_product(Y, self.pseudo_inverse())

    def pseudo_inverse(self) -> np.ndarray:
        return pinv(_dense(self.matrix))


def components_from(state: dict[str, Any]) -> Drawn | Assigned:
    container = (name := state["container"]) and getattr(scipy.sparse, name)
    if "operator" in state:
        return Drawn(state["operator"], np.dtype(state["dtype"]), container)
    matrix = from_plain(state["matrix"])
    if container:
        matrix = container(matrix.T if name.startswith("csc") else matrix)
    return Assigned(matrix)
