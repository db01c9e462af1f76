"""Operators with a real number in every entry, which BLAS applies."""

import math
from typing import Any

import numpy as np
import scipy.linalg

from randproj._arrays import RowJob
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

    def _whole_table(self, dtype: np.dtype) -> np.ndarray:
        (k, _), d, tables = self.shape, self._width, self._shared
        if "d" not in tables:
            G = _random.normals(self._stream(), np.arange(d), k, 1.0, np.dtype(float))
            Q, R = scipy.linalg.qr(G, overwrite_a=True, mode="economic")
            # With a positive diagonal in R, the factors are unique and Q is uniform.
            scale = np.copysign(math.sqrt(d / k), R.diagonal())
            tables["d"] = np.multiply(Q, scale, out=G)
        if dtype.char not in tables:
            tables[dtype.char] = tables["d"].astype(dtype)
        return tables[dtype.char]

    def _prepare(self, dtype: np.dtype, uses: int, sparse: bool) -> None:
        self._whole_table(dtype)

    def _run(self, job: RowJob, adjoint: bool = False) -> None:
        window = slice(self._first, self._first + self.shape[1])
        multiply(job, self._whole_table(job.dtype)[window], adjoint)
