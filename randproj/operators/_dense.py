"""Operators with a real number in every entry, which BLAS applies."""

import math
from typing import Any

import numpy as np
import scipy.linalg
from scipy.linalg import blas, lapack

from randproj._arrays import RowJob
from randproj._runtime.blas import before_the_pool
from randproj.operators import _random
from randproj.operators._column_wise import ColumnWise
from randproj.operators._operator import Operator, kind
from randproj.operators._tables import Table, multiply


@kind(format=1, method="gaussian")
class Gaussian(ColumnWise):
    """Independent N(0, 1/k) entries: the map that the theory describes exactly.

    ``k |Sx|^2 / |x|^2`` is chi-square with k degrees of freedom for every x, so no
    input is harder than another. A product costs k multiplications for each stored
    input value.

    Parameters
    ----------
    n_components, n_features : int
        The shape (k, d).
    random_state : int, SeedSequence, Generator or RandomState, optional
        The source of the seed.

    Examples
    --------
    >>> import randproj as rp
    >>> S = rp.operators.Gaussian(100, 5000, random_state=0)
    >>> print(f"{S.toarray().std():.3f}")
    0.100
    """

    @classmethod
    def _promise(cls, n: int, d: int, eps: float, delta: float) -> dict[str, Any]:
        return {}

    def _column_bytes(self, form: str) -> float:
        return self.shape[0] * np.dtype(form).itemsize

    def _table(self, columns: np.ndarray, form: str) -> Table:
        k = self.shape[0]
        return _random.normals(self._stream(), columns, k, k**-0.5, np.dtype(form))


def _is_tall(d: int, k: int) -> bool:
    """Say whether a d by k Gaussian matrix is sure to be well conditioned.

    Its condition number is then below about 6, and the chance of t times that falls
    faster than ``t^-32``.
    """
    return d >= 2 * k + 32


def _orthogonalised(G: np.ndarray, length: float) -> np.ndarray:
    """Return what Gram-Schmidt makes of Gaussian columns, which it may overwrite."""
    if _is_tall(*G.shape):  # Cholesky is quicker, but squares the condition number.
        L = scipy.linalg.cholesky(blas.dsyrk(1.0, G.T, lower=True), lower=True)
        inverse = lapack.dtrtri(L, lower=True, overwrite_c=True)[0]
        return blas.dtrmm(length, inverse, G.T, lower=True, overwrite_b=True).T
    Q, R = np.linalg.qr(G)
    # With a positive diagonal in R, the factors are unique and Q is uniform.
    return np.multiply(Q, np.copysign(length, R.diagonal()), out=G)


@kind(format=1, method="orthogonal")
class Orthogonal(Operator):
    """The projection on a uniformly random subspace, times ``sqrt(d / k)``.

    Its rows are those of a Gaussian matrix, made orthogonal. Distortion falls to zero
    as k nears d. The first product takes O(d k^2) time, and the matrix is then kept,
    however large it is.

    Parameters
    ----------
    n_components, n_features : int
        The shape (k, d), with ``k <= d``.
    random_state : int, SeedSequence, Generator or RandomState, optional
        The source of the seed.

    Examples
    --------
    >>> import numpy as np, randproj as rp
    >>> S = rp.operators.Orthogonal(3, 12, random_state=0).toarray()
    >>> np.allclose(S @ S.T, 12 / 3 * np.eye(3))
    True
    """

    _only_reduces = True

    @classmethod
    def _promise(cls, n: int, d: int, eps: float, delta: float) -> dict[str, Any]:
        return {}

    def _set_up_cost(self) -> float:
        """Return the rough nanoseconds that are still needed to make the matrix."""
        (k, _), d = self.shape, self._width
        return 0 if "d" in self._shared else (0.1 if _is_tall(d, k) else 0.2) * d * k**2

    def _whole_table(self, dtype: np.dtype) -> np.ndarray:
        (k, _), d, tables = self.shape, self._width, self._shared
        if "d" not in tables:
            G = _random.normals(self._stream(), np.arange(d), k, 1.0, np.dtype(float))
            with before_the_pool(self._set_up_cost()):
                tables["d"] = _orthogonalised(G, math.sqrt(d / k))
        if dtype.char not in tables:
            tables[dtype.char] = tables["d"].astype(dtype)
        return tables[dtype.char]

    def _prepare(self, dtype: np.dtype, uses: int, sparse: bool) -> None:
        self._whole_table(dtype)

    def _run(self, job: RowJob, adjoint: bool = False) -> None:
        window = slice(self._first, self._first + self.shape[1])
        multiply(job, self._whole_table(job.dtype)[window], adjoint)
