"""`components_`: an operator while it is as drawn, and a matrix once it is assigned."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse

from randproj._arrays import (
    Block,
    Matrix,
    RowJob,
    Sparse,
    allocate,
    as_plain,
    by_columns,
    check_finite,
    check_overflow,
    from_plain,
    is_dense,
    is_sparse,
    map_rows,
    stored_values,
    working_dtype,
)
from randproj._estimator import sklearn_setting
from randproj._format.fields import Field
from randproj._runtime.locks import cached_property
from randproj.operators import Achlioptas, Gaussian, Rademacher, VerySparse
from randproj.operators._column_wise import ColumnWise
from randproj.operators._inverse import least_norm, pinv
from randproj.operators._methods import check_operator
from randproj.projection._maps import sparse_images

_BLOCK = 1 << 20  # entries of a sparse matrix that are dense at once
_CSR, _CSC = ("csr_array", "csr_matrix"), ("csc_array", "csc_matrix")
# The kinds of operator that are drawn, and the containers that may show each.
_KINDS: dict[type, Sequence[str | None]]
_KINDS = {Gaussian: [None], Rademacher: [None], Achlioptas: _CSR, VerySparse: _CSR}


def common_precision(*dtypes: np.dtype) -> np.dtype:
    """Return float32 if all are that, and otherwise float64, even for float16."""
    return np.dtype(np.float32 if all(t == np.float32 for t in dtypes) else np.float64)


def _cast(X: Block, dtype: np.dtype) -> Block:
    if is_dense(X):
        with np.errstate(over="ignore"):  # the search for infinity reports it
            return X.astype(dtype, copy=False)
    # SciPy's astype may sort the user's matrix in place.
    container: Callable[..., Sparse] = type(X)
    return container((X.data.astype(dtype, copy=False), X.indices, X.indptr), X.shape)


def sparse_container(layout: str) -> Any:
    """Return the sparse array or matrix class that scikit-learn is set to give."""
    arrays = sklearn_setting("sparse_interface", "spmatrix") == "sparray"
    return getattr(scipy.sparse, f"{layout}_{'array' if arrays else 'matrix'}")


def _dense(X: Block) -> np.ndarray:
    """Do as `to_dense`, but keep the dtype and spare the sorting of indices."""
    return X if is_dense(X) else X.toarray()


def _times(X: Block, matrix: Block) -> Block:
    """Return ``X @ matrix`` for finite matrices, unless it overflows."""
    with np.errstate(all="ignore"):
        Y = X @ matrix
    check_overflow(stored_values(Y), "X")
    return Y


def _product(X: Block, matrix: Block) -> Block:
    """Return ``X @ matrix.T`` for a matrix in memory: sparse if both are."""
    if X.shape[1] != matrix.shape[1]:
        raise ValueError(f"X must have {matrix.shape[1]} features, got {X.shape[1]}.")
    check_finite(X, "X")
    return _times(_cast(X, common_precision(X.dtype, matrix.dtype)), matrix.T)


def dense_product(X: Block, matrix: Block) -> np.ndarray:
    """Return ``X @ matrix.T`` as an array."""
    return _dense(_product(X, matrix))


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
    def matrix(self) -> Block:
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
            self.operator._prepare(self.dtype, X.size, is_sparse(X))

    def project(self, X: Matrix, keep_sparse: bool) -> Block:
        S, dtype = self.operator, common_precision(X.dtype, self.dtype)
        if self._stays_sparse(X, keep_sparse):
            return sparse_images(self._sparse_product, X)
        if dtype == working_dtype(X.dtype):
            return S._map(X, finite=True)

        def widened(rows: Block) -> np.ndarray:
            Y = allocate((rows.shape[0], S.shape[0]), dtype)
            S._run(RowJob(rows, Y, "X", "both"))
            return Y

        return map_rows(widened, X, S.shape[0], dtype=dtype)

    def invert(self, Y: Block) -> np.ndarray:
        return least_norm(
            self.operator, _cast(Y, common_precision(Y.dtype, self.dtype)), "X"
        )

    def pseudo_inverse(self) -> np.ndarray:
        return self.invert(np.eye(self.operator.shape[0], dtype=self.dtype)).T

    def _stays_sparse(self, X: Matrix, keep_sparse: bool) -> bool:
        return bool(keep_sparse and self.container and is_sparse(X))

    def _sparse_product(self, X: Block) -> Block:
        X = _cast(X, common_precision(X.dtype, self.dtype))
        check_finite(X, "X")
        # Make just the columns in use, until that has cost about as much as all would.
        self._values_seen += X.size
        if "_all_columns" in vars(self) or self._values_seen >= X.shape[1]:
            return _times(X, self._all_columns)
        assert not is_dense(X)
        used = np.flatnonzero(np.bincount(X.tocoo().col)) if X.nnz else np.arange(1)
        return _times(X[:, used], self._columns(used))

    @cached_property
    def _all_columns(self) -> Sparse:
        return self._columns(np.arange(self.operator.shape[1]))

    def _columns(self, columns: np.ndarray) -> Sparse:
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

    def __init__(self, matrix: Block) -> None:
        self.matrix = matrix

    def state(self) -> dict[str, Any]:
        """Return what is saved: an array, or CSR, which for CSC is the transpose."""
        matrix = self.matrix
        name = None if is_dense(matrix) else type(matrix).__name__
        rows = matrix.T if by_columns(matrix) else matrix
        return {"matrix": as_plain(rows), "container": name}

    def project(self, X: Matrix, keep_sparse: bool) -> Block:
        if keep_sparse and is_sparse(X) and is_sparse(self.matrix):
            return sparse_images(partial(_product, matrix=self.matrix), X)
        k, dtype = self.matrix.shape[0], common_precision(X.dtype, self.matrix.dtype)
        # Given an `out`, `map_rows` works by blocks, so that X is never cast whole.
        cast = is_dense(X) and X.dtype != dtype
        out = allocate((X.shape[0], k), dtype) if cast else None
        return map_rows(partial(dense_product, matrix=self.matrix), X, k, out, dtype)

    def invert(self, Y: Block) -> np.ndarray:
        return dense_product(Y, self.pseudo_inverse())

    def pseudo_inverse(self) -> np.ndarray:
        return pinv(_dense(self.matrix))


def components_from(state: dict[str, Any]) -> Drawn | Assigned:
    container = (name := state["container"]) and getattr(scipy.sparse, name)
    if "operator" in state:
        return Drawn(state["operator"], np.dtype(state["dtype"]), container)
    matrix = from_plain(state["matrix"])
    if container:
        matrix = container(matrix.T if name in _CSC else matrix)
    return Assigned(matrix)


def check_components(state: Field, k: int, d: int) -> None:
    """Accept what the `state` method of either class gives for the shape (k, d)."""
    if "operator" in state:
        S = check_operator(state["operator"], k, d, *_KINDS)
        state["dtype"].one_of("float32", "float64")
        state["container"].one_of(*_KINDS[type(S)])
        return
    matrix = state["matrix"]
    names = _CSR + _CSC if type(matrix.value) is dict else [None]
    shape = (d, k) if state["container"].one_of(*names) in _CSC else (k, d)
    matrix.require(matrix.matrix(*shape, dtypes=None).dtype.kind in "biuf", "be real")
