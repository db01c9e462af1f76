"""The map of Krahmer and Ward into l1."""

import math

import numpy as np

from randproj import _core
from randproj._base.params import check_int
from randproj._base.seeds import RandomStateLike
from randproj.operators import _random
from randproj.operators._column_wise import ColumnWise
from randproj.operators._operator import kind
from randproj.operators._tables import Table


@kind(format=1)
class L1Embedding(ColumnWise):
    """A map into l1 whose norm tracks ``interpolation_norm(x, s)``.

    A column has ``m = k // s`` normal entries of deviation ``sqrt(pi / 2) / m``, one in
    each of `m` bands of rows. For large m, ``|Sx|_1`` lies between 0.63 and 1.63 times
    the interpolation norm: the l1 norm for `s`-sparse x, and the l2 norm for ``s = 1``.

    Parameters
    ----------
    n_components, n_features : int
        The shape (k, d).
    s : int
        The block size of the norm, at most k.
    random_state : int, SeedSequence, Generator or RandomState, optional
        The source of the seed.

    References
    ----------
    Krahmer and Ward, "A Unified Framework for Linear Dimensionality Reduction in L1".

    Examples
    --------
    >>> import numpy as np, randproj as rp
    >>> S, x = rp.operators.L1Embedding(4000, 100, s=4, random_state=0), np.ones(100)
    >>> print(rp.interpolation_norm(x, 4), round(abs(S @ x).sum()))
    20.0 20
    """

    def __init__(
        self,
        n_components: int,
        n_features: int,
        s: int,
        *,
        random_state: RandomStateLike = None,
    ) -> None:
        s = check_int(s, "s", 1, check_int(n_components, "n_components"))
        self._define(n_components, n_features, random_state, s=s)

    @property
    def s(self) -> int:
        """The block size of the interpolation norm."""
        return self._params["s"]

    def _column_bytes(self, form: str) -> float:
        return 8 + self.shape[0] // self.s * (4 + np.dtype(form).itemsize)

    def _table(self, columns: np.ndarray, form: str) -> Table:
        k, m = self.shape[0], self.shape[0] // self.s
        rows = _random.bands(self._stream(0), columns, k, m)
        rows &= 0x7FFFFFFF
        scale = math.sqrt(math.pi / 2) / m
        values = _random.normals(self._stream(1), columns, m, scale, np.dtype(form))
        indptr = m * np.arange(len(columns) + 1, dtype=np.int64)
        return _core.Csc(k, indptr, rows.ravel(), values.ravel())
