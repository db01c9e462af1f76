"""Operators with a fixed number of equal entries, up to sign, in each column."""

import math
from typing import Any

import numpy as np

from randproj import _core
from randproj._arrays import Matrix, RowJob, allocate, by_columns, is_dense
from randproj._base.params import check_bool, check_int
from randproj._base.seeds import RandomStateLike
from randproj._runtime.threads import for_ranges
from randproj.bounds._tails import sparse_signs_keep
from randproj.operators import _column_wise, _random
from randproj.operators._column_wise import ColumnWise
from randproj.operators._operator import kind
from randproj.operators._tables import Table, multiply

_CACHED = 1 << 20  # bytes of a table that stays in cache
_DENSE = 1 << 23  # bytes of a table that may be stored in full
_MOST_PLACED = 1 << 15  # rows whose places fit 16 bits
_NEGATIVE = np.uint32(1 << 31)


def _with_runs(signs: _core.Signs, d: int) -> _core.Signs:
    runs, strip = allocate(signs.runs_shape(d), np.dtype(np.uint16)), _core.RUN_STRIP

    def fill(start: int, stop: int) -> None:
        part = signs.between(start * strip, stop * strip)
        _core.kernels.signs_runs(part, runs[start:stop])

    for_ranges(fill, len(runs), 2.0 * runs.shape[1])
    return signs._replace(runs=runs)


class _Signs(ColumnWise):
    """Kinds whose table is a `_core.Signs`."""

    @property
    def nnz(self) -> int:
        """The number of entries in a column."""
        return min(self._params.get("nnz", 1), self.shape[0])

    @property
    def _seeded(self) -> bool:
        """Whether the entries are those that kernels make from the seed alone."""
        return True

    def _entries(self, columns: np.ndarray) -> np.ndarray:
        return _random.bands(self._stream(), columns, self.shape[0], self.nnz)

    def _signs(self, table: np.ndarray | None) -> _core.Signs:
        k, nnz = self.shape[0], self.nnz
        return _core.Signs(self._stream(), k, nnz, self._first, nnz**-0.5, table)

    def _form(self, dtype: np.dtype, sparse: bool, adjoint: bool) -> str:
        (k, d), nnz = self.shape, self.nnz
        # Where most entries are filled, a stored matrix and BLAS are faster, unless
        # rows are short.
        full = nnz > 1 and k <= 3 * nnz
        if full and d >= 256 and k * d * dtype.itemsize <= _DENSE:
            return dtype.char
        return "signs"

    def _column_bytes(self, form: str) -> float:
        if form in ("signs", "places"):
            return self.nnz * (4 if form == "signs" else 2)
        return self.shape[0] * np.dtype(form).itemsize

    def _sparse_table(self, columns: np.ndarray) -> _core.Signs:
        return self._signs(self._entries(columns))

    def _table(self, columns: np.ndarray, form: str) -> Table:
        if form == "places":
            k, nnz = self.shape[0], self.nnz
            places = _random.bands(self._stream(), columns, k, nnz, places=True)
            return self._signs(None)._replace(places=places)
        signs = self._sparse_table(columns)
        if form == "signs":
            return signs
        assert signs.table is not None
        table = np.zeros((len(columns), signs.k), form)
        values = np.where(signs.table & _NEGATIVE, -signs.scale, signs.scale)
        np.put_along_axis(table, signs.table & ~_NEGATIVE, values, axis=1)
        return table

    def _kept_places(self, dtype: np.dtype, uses: int) -> Table | None:
        """Return the table of half the size for CSR, which reads it in no order."""
        if (
            self._seeded
            and self.shape[0] <= _MOST_PLACED
            and self._form(dtype, True, False) == "signs"
        ):
            return self._kept("places", uses, True, False)
        return None

    def _prepare_for(self, X: Matrix, dtype: np.dtype) -> None:
        if is_dense(X) or by_columns(X) or self._kept_places(dtype, X.size) is None:
            super()._prepare_for(X, dtype)

    def _run(self, job: RowJob, adjoint: bool = False) -> None:
        csr = job.sparse and not (adjoint or by_columns(job.X))
        if csr and (places := self._kept_places(job.dtype, job.size)) is not None:
            multiply(job, places, adjoint)
        else:
            super()._run(job, adjoint)

    def _kept(self, form: str, uses: int, sparse: bool, adjoint: bool) -> Table | None:
        if form in ("signs", "places") and sparse and not adjoint and self._seeded:
            large = self._column_bytes(form) * self.shape[1] > _CACHED
            if large and _core.beats_rival("random_words"):
                return self._signs(None)
        if form != "signs":
            return super()._kept(form, uses, sparse, adjoint)
        again = form in self._cache
        table = super()._kept(form, uses, sparse, adjoint)
        if not isinstance(table, _core.Signs):
            return self._signs(None) if self._seeded else None
        if (
            table.runs is None
            and not (sparse or adjoint)
            and self._wants_runs(table, uses, again)
        ):
            table = _with_runs(table, self.shape[1])
            self._cache = self._cache | {form: table}
        return table

    def _wants_runs(self, table: _core.Signs, uses: int, again: bool) -> bool:
        """Say whether to order the table by rows too, for dense products.

        That takes as long as a product with 50 rows, so it waits for a larger job,
        or for a second one that fills a panel.
        """
        (k, d), nnz = self.shape, table.nnz
        return (
            nnz >= 24
            and k <= min(512 * nnz, 1 << 16)
            and uses >= (16 if again else 128) * d
            and 4 * nnz * d + 2 * math.prod(table.runs_shape(d))
            <= _column_wise.TABLE_BUDGET
            and _core.beats_rival("signs_runs")
        )


@kind(format=1, method="sparse_sign")
class SparseSign(_Signs):
    """A few signs in each column: the default map.

    Each column has exactly ``s = min(nnz, k)`` entries ``+-1/sqrt(s)``. The rows are
    cut into `s` bands of near-equal height, and a column has one entry in each, with
    uniform and independent row and sign. A product costs `s` additions for each
    stored input value.

    Parameters
    ----------
    n_components, n_features : int
        The shape (k, d).
    nnz : int, default=8
        Entries in a column. Rows with only a few nonzeros need more than 8 for a
        small distortion; ``RandomProjection("auto")`` works out how many.
    random_state : int, SeedSequence, Generator or RandomState, optional
        The source of the seed.

    References
    ----------
    Kane and Nelson, "Sparser Johnson-Lindenstrauss Transforms".

    Examples
    --------
    >>> import randproj as rp
    >>> S = rp.operators.SparseSign(64, 2**32, nnz=4, random_state=0)
    >>> (S.columns(10**9, 10**9 + 3).toarray() != 0).sum(axis=0)
    array([4, 4, 4])
    """

    def __init__(
        self,
        n_components: int,
        n_features: int,
        nnz: int = 8,
        *,
        random_state: RandomStateLike = None,
    ) -> None:
        self._define(n_components, n_features, random_state, nnz=check_int(nnz, "nnz"))

    @classmethod
    def _promise(cls, n: int, d: int, eps: float, delta: float) -> dict[str, Any]:
        # Two one-hot rows are distorted by 1/nnz for each band in which they meet.
        # The factor is measured: see docs/internals/promise.md.
        return {"nnz": math.ceil(0.6 * (2 * math.log(n) - math.log(delta)) / eps)}

    @classmethod
    def _keeps(
        cls, k: int, params: dict[str, Any], n: int, d: int, eps: float, delta: float
    ) -> bool:
        nnz = check_int(params["nnz"], "nnz")
        return sparse_signs_keep(k, min(nnz, k), n, d, eps, delta)

    @classmethod
    def _alternatives(cls, k: int, needed: dict[str, Any]) -> list[dict[str, Any]]:
        # Bands of unequal height add variance, and a few more may be nearer to equal.
        least = needed["nnz"]
        most = max(least, min(k, least + min(max(4, least // 4), 24)))
        return [{"nnz": nnz} for nnz in range(least, most + 1)]


@kind(format=1, method="count_sketch")
class CountSketch(_Signs):
    """One entry ``+-1`` in each column: the cheapest map, at one addition a value.

    It is as good as any on rows whose weight is spread over many coordinates. Two
    one-hot rows that meet in one output have their distance doubled or wiped out.

    Parameters
    ----------
    n_components, n_features : int
        The shape (k, d).
    balanced : bool, default=False
        If true, each run of k columns has one entry in every row, so the rows' counts
        differ by one at most. Otherwise each column picks its row independently.
    random_state : int, SeedSequence, Generator or RandomState, optional
        The source of the seed.

    References
    ----------
    Lu, Li, Kpalma and Ronsin, "Sparse Matrix-based Random Projection for
    Classification", where it is called StM.

    Examples
    --------
    >>> import randproj as rp
    >>> S = rp.operators.CountSketch(4, 20, balanced=True, random_state=0)
    >>> abs(S.toarray()).sum(axis=1)
    array([5., 5., 5., 5.])
    """

    def __init__(
        self,
        n_components: int,
        n_features: int,
        balanced: bool = False,
        *,
        random_state: RandomStateLike = None,
    ) -> None:
        balanced = check_bool(balanced, "balanced")
        self._define(n_components, n_features, random_state, balanced=balanced)

    @property
    def balanced(self) -> bool:
        """Whether the rows are filled evenly."""
        return self._params["balanced"]

    @property
    def _seeded(self) -> bool:
        return not self.balanced

    def _entries(self, columns: np.ndarray) -> np.ndarray:
        if not self.balanced:
            return super()._entries(columns)

        def make(columns: np.ndarray) -> np.ndarray:
            rows = _random.shuffled(self._stream(1), columns, self.shape[0])
            return (
                rows[:, np.newaxis] | _random.words(self._stream(2), columns, 1) << 31
            )

        return _random.by_rows(make, columns, 1, np.dtype(np.uint32), 300.0)


@kind(format=1)
class SparseBinary(_Signs):
    """``s = min(nnz, k)`` entries ``1/s`` in each column, one in each of `s` bands.

    It is the matrix of a random expander. ``|Sx|_1 <= |x|_1`` always, and the two are
    close for every x with far fewer than ``k/s`` nonzeros (RIP-1). It does not keep
    Euclidean lengths.

    Parameters
    ----------
    n_components, n_features : int
        The shape (k, d).
    nnz : int, default=8
        Entries in a column.
    random_state : int, SeedSequence, Generator or RandomState, optional
        The source of the seed.

    References
    ----------
    Berinde, Gilbert, Indyk, Karloff and Strauss, "Combining Geometry and
    Combinatorics: A Unified Approach to Sparse Signal Recovery".

    Examples
    --------
    >>> import randproj as rp
    >>> rp.operators.SparseBinary(32, 3, random_state=0).toarray().sum(axis=0)
    array([1., 1., 1.])
    """

    _seeded = False

    def __init__(
        self,
        n_components: int,
        n_features: int,
        nnz: int = 8,
        *,
        random_state: RandomStateLike = None,
    ) -> None:
        self._define(n_components, n_features, random_state, nnz=check_int(nnz, "nnz"))

    def _sparse_table(self, columns: np.ndarray) -> _core.Signs:
        entries = self._entries(columns)
        entries &= ~_NEGATIVE
        return self._signs(entries)._replace(scale=1 / self.nnz)
