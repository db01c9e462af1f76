"""`components_`: an operator while it is as drawn, and a matrix once it is assigned."""

from collections.abc import Sequence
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
    came_dense,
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
from randproj.operators._inverse import graded_pinv, least_norm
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
    return _as_array(X, X.data.astype(dtype, copy=False))


def _as_array(X: Sparse, data: np.ndarray) -> Sparse:
    """Return a sparse array with the pattern of `X`, which may be a sparse matrix."""
    container = scipy.sparse.csc_array if by_columns(X) else scipy.sparse.csr_array
    return container((data, X.indices, X.indptr), X.shape)


def _narrowed(X: Sparse) -> Sparse:
    """Give `X` indices of 32 bits if they fit, as only SciPy's matrices do unasked."""
    if max(*X.shape, X.nnz) < 2**31:
        X.indices = X.indices.astype(np.int32, copy=False)
        X.indptr = X.indptr.astype(np.int32, copy=False)
    return X


def sparse_container(layout: str) -> str:
    """Name the sparse array or matrix class that scikit-learn is set to give."""
    arrays = sklearn_setting("sparse_interface", "spmatrix") == "sparray"
    return f"{layout}_{'array' if arrays else 'matrix'}"


def contained(X: Sparse, container: str) -> Sparse:
    """Return `X` in the class of that name; as an array once SciPy has no matrices."""
    kind = getattr(scipy.sparse, container, None)
    return (kind or getattr(scipy.sparse, f"{container[:3]}_array"))(X)


def _dense(X: Block) -> np.ndarray:
    """Do as `to_dense`, but keep the dtype and spare the sorting of indices."""
    return X if is_dense(X) else X.toarray()


def _times(X: Block, matrix: Block, finite: bool) -> Block:
    """Return ``X @ matrix``. With `finite`, an overflow is refused."""
    with np.errstate(all="ignore"):
        Y = X @ matrix
    if finite:
        check_overflow(stored_values(Y), "X")
    return Y if is_dense(Y) else _narrowed(Y)


def _product(X: Block, matrix: Block, finite: bool) -> Block:
    """Return ``X @ matrix.T`` for a matrix in memory: sparse if both are."""
    if X.shape[1] != matrix.shape[1]:
        raise ValueError(f"X must have {matrix.shape[1]} features, got {X.shape[1]}.")
    if finite:
        check_finite(X, "X")
    X = _cast(X, common_precision(X.dtype, matrix.dtype))
    return _times(X, _cast(matrix, matrix.dtype).T, finite)


def dense_product(X: Block, matrix: Block, finite: bool) -> np.ndarray:
    """Return ``X @ matrix.T`` as an array."""
    return _dense(_product(X, matrix, finite))


class Drawn:
    """Components that an operator defines. Only the definition is pickled.

    `container` names the CSR class that shows them, or is None for a dense array.
    Here and in `Assigned`, `finite` says whether NaN and infinity are refused.
    """

    def __init__(
        self, operator: ColumnWise, dtype: np.dtype, container: str | None
    ) -> None:
        self.operator, self.dtype, self.container = operator, dtype, container
        self._values_seen = 0

    def state(self) -> dict[str, Any]:
        name = self.container
        return {"operator": self.operator, "dtype": self.dtype.name, "container": name}

    @cached_property
    def matrix(self) -> Block:
        # Read-only, because the operator would not follow an edit.
        if self.container:
            matrix = contained(self._all_columns.T.tocsr(), self.container)
            parts = [matrix.data, matrix.indices, matrix.indptr]
        else:
            matrix = self._table(np.arange(self.operator.shape[1])).T
            parts = [matrix]
        for part in parts:
            part.flags.writeable = False
        return matrix

    def prepare(self, X: Matrix, keep_sparse: bool) -> None:
        if not self._stays_sparse(X, keep_sparse):
            self.operator._prepare_for(X, self.dtype)

    def project(self, X: Matrix, keep_sparse: bool, finite: bool) -> Block:
        S, dtype = self.operator, common_precision(X.dtype, self.dtype)
        if self._stays_sparse(X, keep_sparse):
            return sparse_images(partial(self._sparse_product, finite=finite), X)
        if dtype == working_dtype(X.dtype):
            return S._map(X, finite=finite)

        def widened(rows: Block) -> np.ndarray:
            Y = allocate((rows.shape[0], S.shape[0]), dtype)
            S._run(RowJob(rows, Y, "X", "both" if finite else "none"))
            return Y

        return map_rows(widened, X, S.shape[0], dtype=dtype)

    def invert(self, Y: Block, finite: bool = True) -> np.ndarray:
        Y = _cast(Y, common_precision(Y.dtype, self.dtype))
        return least_norm(self.operator, Y, "X", finite)

    def pseudo_inverse(self) -> np.ndarray:
        return self.invert(np.eye(self.operator.shape[0], dtype=self.dtype)).T

    def _stays_sparse(self, X: Matrix, keep_sparse: bool) -> bool:
        return bool(keep_sparse and self.container and not came_dense(X))

    def _sparse_product(self, X: Block, finite: bool) -> Block:
        X = _cast(X, common_precision(X.dtype, self.dtype))
        if finite:
            check_finite(X, "X")
        # Make just the columns in use, until that has cost about as much as all would.
        self._values_seen += X.size
        if "_all_columns" in vars(self) or self._values_seen >= X.shape[1]:
            return _times(X, self._all_columns, finite)
        assert not is_dense(X)
        used = np.flatnonzero(np.bincount(X.tocoo().col)) if X.nnz else np.arange(1)
        return _times(X[:, used], self._columns(used), finite)

    @cached_property
    def _all_columns(self) -> Sparse:
        return self._columns(np.arange(self.operator.shape[1]))

    def _columns(self, columns: np.ndarray) -> Sparse:
        """Return these columns as the rows of a CSR array."""
        csr, k = scipy.sparse.csr_array, self.operator.shape[0]
        if isinstance(self.operator, VerySparse):
            _, indptr, rows, values = self._table(columns)
            parts = values, rows.view(np.int32), indptr
            if indptr[-1] < 2**31:  # or SciPy would widen the rows to match
                parts = *parts[:2], indptr.astype(np.int32)
            return csr(parts, (len(columns), k))
        step = max(1, _BLOCK // k)
        blocks = np.split(columns, range(step, len(columns), step))
        rows = [csr(self._table(block)) for block in blocks]
        return _narrowed(scipy.sparse.vstack(rows, "csr"))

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
        rows = _cast(matrix, matrix.dtype).T if by_columns(matrix) else matrix
        return {"matrix": as_plain(rows), "container": name}

    def project(self, X: Matrix, keep_sparse: bool, finite: bool) -> Block:
        if keep_sparse and not came_dense(X) and is_sparse(self.matrix):
            return sparse_images(
                partial(_product, matrix=self.matrix, finite=finite), X
            )
        k, dtype = self.matrix.shape[0], common_precision(X.dtype, self.matrix.dtype)
        # Given an `out`, `map_rows` works by blocks, so that X is never cast whole.
        cast = is_dense(X) and X.dtype != dtype
        out = allocate((X.shape[0], k), dtype) if cast else None
        return map_rows(
            partial(dense_product, matrix=self.matrix, finite=finite), X, k, out, dtype
        )

    def invert(self, Y: Block, finite: bool = True) -> np.ndarray:
        return dense_product(Y, self.pseudo_inverse(), finite)

    def pseudo_inverse(self) -> np.ndarray:
        return graded_pinv(_dense(self.matrix))


def components_from(state: dict[str, Any]) -> Drawn | Assigned:
    container = state["container"]
    if "operator" in state:
        return Drawn(state["operator"], np.dtype(state["dtype"]), container)
    matrix = from_plain(state["matrix"])
    if container:
        matrix = contained(matrix.T if container in _CSC else matrix, container)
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
