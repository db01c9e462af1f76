"""Operators whose entries are nonzero independently, with probability `density`."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from randproj import _core
from randproj._base.params import check_real
from randproj._base.seeds import RandomStateLike
from randproj._runtime.threads import for_ranges
from randproj.operators import _random
from randproj.operators._column_wise import ColumnWise
from randproj.operators._operator import kind
from randproj.operators._tables import Table


def check_density(density: object) -> float:
    """Accept a probability in (0, 1]."""
    return check_real(density, "density", 0, 1, include_high=True)


def sparse_table(
    stream: _core.Stream,
    columns: np.ndarray,
    size: int,
    density: float,
    values: Callable[[np.ndarray, int], np.ndarray],
    dtype: np.dtype,
) -> _core.Csc:
    """Make columns of height `size`. ``values(columns, n)`` gives n values for each."""
    indptr = np.zeros(len(columns) + 1, np.int64)
    parts: dict[int, tuple[np.ndarray, np.ndarray]] = {}

    def make(start: int, stop: int) -> None:
        rows = _random.bernoulli(stream, columns[start:stop], size, density)
        inside = rows < size
        indptr[start + 1 : stop + 1] = inside.sum(axis=1)
        drawn = values(columns[start:stop], rows.shape[1])
        parts[start] = rows[inside].astype(np.uint32), drawn[inside].astype(dtype)

    draws = int(size * density) + 4
    for_ranges(make, len(columns), 100.0 * draws, most=(1 << 15) // draws)
    rows, data = map(np.concatenate, zip(*map(parts.get, sorted(parts)), strict=True))
    return _core.Csc(size, indptr.cumsum(), rows, data)


class _Bernoulli(ColumnWise):
    """A kind defines the values of its nonzero entries."""

    _hides_input = True

    def _values(self, columns: np.ndarray, n: int) -> np.ndarray:
        raise NotImplementedError

    @property
    def density(self) -> float:
        """The probability that an entry is nonzero."""
        return self._params["density"]

    def _column_bytes(self, form: str) -> float:
        return 8 + self.shape[0] * self.density * (4 + np.dtype(form).itemsize)

    def _table(self, columns: np.ndarray, form: str) -> Table:
        k, stream, dtype = self.shape[0], self._stream(), np.dtype(form)
        return sparse_table(stream, columns, k, self.density, self._values, dtype)


@kind(format=1, method="very_sparse")
class VerySparse(_Bernoulli):
    """Independent entries: ``+-1/sqrt(k q)`` with probability q = `density`, else 0.

    This is scikit-learn's sparse projection. It suits rows whose weight is spread over
    many coordinates. Columns differ in length and may be empty, so on sparse rows
    `SparseSign` distorts far less at the same cost.

    Parameters
    ----------
    n_components, n_features : int
        The shape (k, d).
    density : float, optional
        In (0, 1]. By default ``1/sqrt(d)``.
    random_state : int, SeedSequence, Generator or RandomState, optional
        The source of the seed.

    References
    ----------
    Li, Hastie and Church, "Very Sparse Random Projections".

    Examples
    --------
    >>> import randproj as rp
    >>> S = rp.operators.VerySparse(200, 10_000, random_state=0)
    >>> print(S.density, f"{(S.toarray() != 0).mean():.3f}")
    0.01 0.010
    """

    def __init__(
        self,
        n_components: int,
        n_features: int,
        density: float | None = None,
        *,
        random_state: RandomStateLike = None,
    ) -> None:
        given = None if density is None else check_density(density)
        self._define(n_components, n_features, random_state, density=given)
        self._params["density"] = given or 1 / math.sqrt(self._width)

    def _values(self, columns: np.ndarray, n: int) -> np.ndarray:
        scale = 1 / math.sqrt(self.shape[0] * self.density)
        return scale * _random.signs(self._stream(1), columns, n)


@kind(format=1)
class Cauchy(_Bernoulli):
    """Independent standard Cauchy entries, for l1 distances.

    Each coordinate of ``Sx`` is Cauchy with scale ``|x|_1``, which
    `randproj.estimate_l1_distances` recovers. No norm of ``Sx`` is close to it.

    Parameters
    ----------
    n_components, n_features : int
        The shape (k, d).
    density : float, default=1.0
        Below 1, an entry is zero with probability ``1 - density``, and the others are
        divided by `density`. The scale of a coordinate is then ``|x|_1`` on average,
        and near it if many coordinates share the weight of x.
    random_state : int, SeedSequence, Generator or RandomState, optional
        The source of the seed.

    References
    ----------
    Li, Hastie and Church, "Nonlinear Estimators and Tail Bounds for Dimension
    Reduction in l1 Using Cauchy Random Projections".

    Examples
    --------
    >>> import randproj as rp
    >>> Y = rp.operators.Cauchy(5000, 3, random_state=0).apply([[0, 0, 0], [1, -2, 4]])
    >>> round(float(rp.estimate_l1_distances(Y[0], Y[1])))
    7
    """

    def __init__(
        self,
        n_components: int,
        n_features: int,
        density: float = 1.0,
        *,
        random_state: RandomStateLike = None,
    ) -> None:
        density = check_density(density)
        self._define(n_components, n_features, random_state, density=density)

    def _values(self, columns: np.ndarray, n: int) -> np.ndarray:
        with np.errstate(over="ignore"):  # at such a density, no value is ever used
            return _random.cauchy(self._stream(1), columns, n) / self.density

    def _column_bytes(self, form: str) -> float:
        if self.density < 1:
            return super()._column_bytes(form)
        return self.shape[0] * np.dtype(form).itemsize

    def _table(self, columns: np.ndarray, form: str) -> Table:
        if self.density < 1:
            return super()._table(columns, form)
        k = self.shape[0]
        return _random.by_rows(
            partial(self._values, n=k), columns, k, np.dtype(form), 15.0
        )
