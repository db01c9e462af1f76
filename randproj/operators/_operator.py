"""What all operators share: the checks, the products and the pickle."""

import copy
import inspect
import math
from collections.abc import Callable
from functools import partial
from typing import Any, ClassVar, Self, TypeVar

import numpy as np
import scipy.sparse
from scipy.sparse.linalg import LinearOperator

from randproj import _core
from randproj._arrays import (
    Matrix,
    RowJob,
    allocate,
    as_array,
    as_operand,
    as_target,
    in_memory,
    is_dense,
    result_for,
    working_dtype,
    write_by_blocks,
)
from randproj._base.naming import public
from randproj._base.params import check_int
from randproj._base.seeds import RandomStateLike, resolve_seed
from randproj._base.streams import STREAMS
from randproj._format.classes import Saved, saved, saved_kinds
from randproj._format.fields import Field
from randproj._runtime.progress import one_bar


class _Products(LinearOperator, Saved):
    """SciPy's protocol, from one hook that maps rows to rows."""

    shape: tuple[int, int]
    _hides_input: ClassVar[bool] = False  # whether a column may be all zero

    def _run(self, job: RowJob) -> None:
        """Set ``job.out = job.X @ self.T``."""
        raise NotImplementedError

    def _map(
        self, X: Matrix, name: str = "X", out: Any = None, finite: bool = False
    ) -> Any:
        """Return ``X @ self.T`` for a checked matrix of the right width.

        With `finite`, NaN and infinity are refused, as estimators do.
        """
        out, target = result_for(X, name, self.shape[0], out)
        if not (in_memory(X) and in_memory(target)):
            write_by_blocks(partial(self._map, name=name, finite=finite), X, target)
        elif not X.shape[1]:
            target[...] = 0
        elif target.size:
            check: Any = (
                ("both" if self._hides_input else "output") if finite else "none"
            )
            with one_bar():
                self._run(RowJob(X, target, name, check))
        return out

    def _operand(self, X: Any, name: str, transpose: bool) -> tuple[Matrix, bool]:
        X, is_vector = as_operand(X, name, allow_complex=True, transpose=transpose)
        if X.shape[1] != self.shape[1]:
            what = "entries" if is_vector else "rows" if transpose else "columns"
            raise ValueError(
                f"{name} must have {self.shape[1]} {what} to meet an operator of shape "
                f"{self.shape}, got {X.shape[1]}."
            )
        return X, is_vector

    def apply(self, X: Any, out: Any = None) -> Any:
        """Map each row of `X`: the result is ``X @ S.T``.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n, d) or (d,)
            Real or complex. NaN and infinity pass through. A memory map, an h5py
            dataset or a zarr array is read by blocks.
        out : ndarray, h5py dataset or zarr array, optional
            Receives the result, and has its shape and dtype.

        Returns
        -------
        ndarray of shape (n, k) or (k,)
            Single precision for float16, float32 or complex64 input, else double.

        Examples
        --------
        >>> import numpy as np, randproj as rp
        >>> S = rp.operators.SparseSign(16, 1000, random_state=0)
        >>> S.apply(np.ones((3, 1000))).shape
        (3, 16)
        """
        X, is_vector = self._operand(X, "X", transpose=False)
        if not is_vector:
            return self._map(X, "X", out)
        if out is None:
            return self._map(X, "X")[0]
        row = as_target(out, self.shape[:1], working_dtype(X.dtype))
        if in_memory(row):
            self._map(X, "X", row[np.newaxis])
        else:
            row[:] = self._map(X, "X")[0]
        return out

    def _matmat(self, A: Any) -> np.ndarray:
        if len(getattr(A, "shape", ())) > 2:  # a stack of matrices
            return self._along(as_array(A, "A", allow_complex=True), -2, "A")
        return self._times(A)

    def _times(self, A: Any) -> np.ndarray:
        """Return ``self @ A`` for a vector or a matrix."""
        X, is_vector = self._operand(A, "A", transpose=True)
        if not in_memory(X):
            return self._times_source(X.T)
        Y = self._map(X, "A")
        return Y[0] if is_vector else Y.T

    def _times_source(self, A: Matrix) -> np.ndarray:
        """Return ``self @ A``, reading a few columns of `A` at a time."""
        return self._map(A.T, "A").T

    def _along(self, x: np.ndarray, axis: int, name: str) -> np.ndarray:
        """Map each vector that lies along one axis of an array."""
        (k, d), vectors = self.shape, np.moveaxis(x, axis, -1)
        *batch, length = vectors.shape
        if length != d:
            raise ValueError(
                f"{name} must have {d} entries along axis {axis} to meet an operator "
                f"of shape {self.shape}, got shape {x.shape}."
            )
        Y = self._map(vectors.reshape(math.prod(batch), d), name)
        return np.moveaxis(Y.reshape(*batch, k), -1, axis)

    def _matvec(self, x: Any) -> np.ndarray:
        x = as_array(x, "x", allow_complex=True)
        if not x.ndim:
            raise ValueError("x must be a vector, got a scalar. Use * to scale.")
        if x.shape == self.shape[1:]:  # the usual case, which a solver would notice
            return self._map(x[np.newaxis], "x")[0]
        return self._along(x, -2 if x.shape == (self.shape[1], 1) else -1, "x")

    def _rmatvec(self, x: Any) -> np.ndarray:
        return self.T._matvec(x)

    def _rmatmat(self, B: Any) -> np.ndarray:
        return self.T._matmat(B)

    def _transpose(self) -> "_Products":
        return self._adjoint()  # the entries are real

    # SciPy's own versions of these would drop a mask before the checks see it, or
    # replace what the checks say with an error of their own. And the shapes that they
    # take change with its release.
    def matvec(self, x: Any) -> np.ndarray:
        """Map a dense vector, a matrix of one column, or a batch of shape (..., d)."""
        return self._matvec(x)

    def rmatvec(self, x: Any) -> np.ndarray:
        """Do as `matvec`, with the transpose."""
        return self._rmatvec(x)

    def matmat(self, X: Any) -> np.ndarray:
        """Return ``self @ X`` for a dense or sparse matrix, or a dense stack."""
        if (Y := self._matmat(X)).ndim < 2:
            raise ValueError("X must be a matrix, got a vector. Use matvec.")
        return Y

    def rmatmat(self, X: Any) -> np.ndarray:
        """Return ``self.T @ X`` for a dense or sparse matrix."""
        return self.T.matmat(X)

    def dot(self, x: Any) -> Any:
        """Return ``self @ x``: a dense array, or an operator if `x` is one."""
        if isinstance(x, LinearOperator) or np.isscalar(x):
            return super().dot(x)
        return self._times(x)

    def __rmatmul__(self, X: Any) -> Any:
        if isinstance(X, LinearOperator) or np.isscalar(X):
            return super().__rmatmul__(X)
        return self.T.apply(X)


@public("randproj.operators")
class Operator(_Products):
    """Base of the random linear maps from `n_features` to `n_components` dimensions.

    An operator ``S`` is a ``scipy.sparse.linalg.LinearOperator`` of shape (k, d), and a
    pure function of its class, shape, parameters and seed. It pickles as those few
    numbers, never changes, and may be used by many threads at once.

    ``S @ A`` and ``S.T @ B`` take dense or sparse, real or complex vectors and
    matrices, and return dense arrays. `apply` does the same for samples in rows.

    Examples
    --------
    >>> import numpy as np, randproj as rp
    >>> S = rp.operators.SRHT(4, 10, random_state=0)
    >>> isinstance(S, rp.operators.Operator)
    True
    >>> np.allclose(S @ np.arange(10), S.toarray() @ np.arange(10))
    True
    """

    _streams: ClassVar[range]
    _most_features: ClassVar[int] = 2**62
    _only_reduces: ClassVar[bool] = False  # whether k > d is refused
    _column_wise: ClassVar[bool] = False
    _orthogonal_rows: ClassVar[bool] = False  # whether S @ S.T is d / k times I
    _rule: ClassVar[str] = "exact"  # of `bounds.min_dim`, for the promise

    def __init__(
        self,
        n_components: int,
        n_features: int,
        *,
        random_state: RandomStateLike = None,
    ) -> None:
        self._define(n_components, n_features, random_state)

    def _define(
        self,
        n_components: int,
        n_features: int,
        random_state: RandomStateLike,
        **params: Any,
    ) -> None:
        """End a constructor. `params` are the kind's own arguments, checked."""
        k = check_int(n_components, "n_components", 1, 2**31 - 1)
        d = check_int(n_features, "n_features", 1, self._most_features)
        if self._only_reduces and k > d:
            raise ValueError(
                f"{type(self).__name__} needs n_components <= n_features, "
                f"got {k} > {d}. Lower n_components, or choose another kind."
            )
        super().__init__(np.float64, (k, d))
        self._seed, self._params = resolve_seed(random_state), params
        # This is columns `_first` and up of an operator that has `_width` of them.
        self._first, self._width = 0, d
        # What is made from the seed: for these columns, and for all `_width` of them.
        self._cache: dict[str, Any] = {}
        self._shared: dict[str, Any] = {}
        self._inverse: dict[str, np.ndarray] = {}

    def _run(self, job: RowJob, adjoint: bool = False) -> None:
        """Set ``job.out = job.X @ self.T``, or ``job.X @ self`` for the adjoint."""
        raise NotImplementedError

    def _prepare_for(self, X: Matrix, dtype: np.dtype) -> None:
        """Make now what the product with the rows `X` would make and keep."""
        self._prepare(dtype, X.size, not is_dense(X))

    def _prepare(self, dtype: np.dtype, uses: int, sparse: bool) -> None:
        """Do the same for so many values, where their layout makes no difference."""

    @classmethod
    def _promise(
        cls, n: int, d: int, eps: float, delta: float
    ) -> dict[str, Any] | None:
        """Return the least parameters that keep `eps` for n rows, with k by `_rule`.

        None says that no parameters do, on some input.
        """
        return None

    @classmethod
    def _keeps(
        cls, k: int, params: dict[str, Any], n: int, d: int, eps: float, delta: float
    ) -> bool:
        """Say whether n rows keep `eps` with a probability of ``1 - delta`` at least.

        This is asked of sizes that `_rule` allows, and `params` that `_promise` does. A
        kind whose tails can be heavier than the rule's works them out here.
        """
        return True

    @classmethod
    def _alternatives(cls, k: int, needed: dict[str, Any]) -> list[dict[str, Any]]:
        """Return the parameters to try, in order, before k is raised."""
        return [needed]

    def _redrawn(self, seed: int) -> Self:
        other = type(self).__new__(type(self))
        other.__setstate__(self.__getstate__() | {"seed": seed})
        return other

    def _stream(self, part: int = 0) -> _core.Stream:
        return _core.Stream(self._seed, self._streams[part])

    @property
    def seed(self) -> int:
        """The integer that, passed as `random_state`, gives this operator again."""
        return self._seed

    def columns(self, start: int, stop: int) -> Self:
        """Return the operator for the input coordinates from `start` up to `stop`.

        Parameters
        ----------
        start, stop : int
            With ``0 <= start <= stop <= d``.

        Returns
        -------
        Operator
            ``S[:, start:stop]``, so the sketches of blocks add up to that of the whole.

        Examples
        --------
        >>> import numpy as np, randproj as rp
        >>> S, A = rp.operators.SparseSign(8, 100, random_state=0), np.ones((100, 2))
        >>> top, rest = S.columns(0, 30) @ A[:30], S.columns(30, 100) @ A[30:]
        >>> np.allclose(top + rest, S @ A)
        True
        """
        k, d = self.shape
        start = check_int(start, "start", 0, d)
        stop = check_int(stop, "stop", start, d)
        part = copy.copy(self)
        part._first, part.shape = self._first + start, (k, stop - start)
        part._shared = self._shared
        return part

    def toarray(self) -> np.ndarray:
        """Return the matrix.

        Returns
        -------
        ndarray of shape (k, d)
            In float64.

        Examples
        --------
        >>> import randproj as rp
        >>> abs(rp.operators.SparseSign(4, 2, random_state=0).toarray()).sum(axis=0)
        array([2., 2.])
        """
        k, d = self.shape
        out = allocate((k, d), np.dtype(np.float64))
        if k < d and not self._column_wise:  # a column costs as much as a row
            return self.T._map(scipy.sparse.eye_array(k, format="csr"), "X", out)
        return self._map(scipy.sparse.eye_array(d, format="csr"), "X", out.T).T

    def _adjoint(self) -> "Adjoint":
        return Adjoint(self)

    def __repr__(self) -> str:
        k, d = self.shape
        arguments = self._params | {"random_state": self._seed}
        listed = ", ".join(f"{name}={value!r}" for name, value in arguments.items())
        window = (
            f".columns({self._first}, {self._first + d})" if d < self._width else ""
        )
        return f"{type(self).__name__}({k}, {self._width}, {listed}){window}"

    def __getstate__(self) -> dict[str, Any]:
        k, d = self.shape
        return {
            "format": self._format,
            "shape": (k, self._width),
            "params": self._params,
            "seed": self._seed,
            "columns": (self._first, self._first + d),
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._check_format(state, "operator")
        (k, d), (start, stop) = state["shape"], state["columns"]
        type(self).__init__(self, k, d, random_state=state["seed"], **state["params"])
        self._first, self.shape = start, (k, stop - start)

    @classmethod
    def _param_names(cls) -> list[str]:
        """Return the names of the kind's own arguments."""
        shared = "self", "n_components", "n_features", "random_state"
        names = inspect.signature(cls.__init__).parameters
        return [name for name in names if name not in shared]

    @classmethod
    def _check_state(cls, state: Field) -> None:
        """Check the window. The constructor, which restores it, checks the rest."""
        _, d = (size.integer() for size in state["shape"].items(tuple, 2))
        start, stop = state["columns"].items(tuple, 2)
        stop.integer(start.integer(0, d), d)
        state["seed"].seed()
        params = state["params"].keys(cls._param_names()).values()
        state["params"].require(all(p is not None for p in params), "be settled")


# The kinds that keep Euclidean lengths, by the name that `method` takes
METHODS: dict[str, type[Operator]] = {}
_Kind = TypeVar("_Kind", bound=type[Operator])


def kind(*, format: int, method: str | None = None) -> Callable[[_Kind], _Kind]:
    """Make a class a kind of operator: public, saved, and with streams of its own."""

    def admit(cls: _Kind) -> _Kind:
        cls._streams = STREAMS[cls.__name__]
        if method:
            METHODS[method] = cls
        return public("randproj.operators")(saved(format=format)(cls))

    return admit


@saved(format=1, name="Transpose")
class Adjoint(_Products):
    """The transpose ``S.T`` of an operator, with the same products.

    Examples
    --------
    >>> import randproj as rp
    >>> S = rp.operators.SparseSign(4, 10, random_state=0)
    >>> (S.T @ [1, 2, 3, 4]).shape
    (10,)
    """

    def __init__(self, operator: Operator) -> None:
        super().__init__(np.float64, operator.shape[::-1])
        self._operator = operator

    def _run(self, job: RowJob) -> None:
        self._operator._run(job, adjoint=True)

    def _adjoint(self) -> Operator:
        return self._operator

    def toarray(self) -> np.ndarray:
        """Return the matrix, of shape (d, k)."""
        return self._operator.toarray().T

    def __repr__(self) -> str:
        return f"{self._operator!r}.T"

    def __reduce__(self) -> tuple[Any, ...]:
        return getattr, (self._operator, "T")

    def _state(self) -> dict[str, Any]:
        return {"format": self._format, "operator": self._operator}

    @classmethod
    def _check_state(cls, state: Field) -> None:
        state["operator"].of_type(*saved_kinds(Operator))

    @classmethod
    def _from_state(cls, state: dict[str, Any]) -> Self:
        return cls(state["operator"])
