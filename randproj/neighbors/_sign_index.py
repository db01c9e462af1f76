"""The index of real rows."""

import dataclasses
import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from randproj import _core
from randproj._arrays import (
    Block,
    as_matrix,
    as_plain,
    check_finite,
    from_plain,
    is_dense,
    row_blocks,
    working_dtype,
)
from randproj._base.naming import public
from randproj._base.params import check_choice, check_int
from randproj._base.seeds import RandomStateLike, resolve_seed
from randproj._format.classes import saved
from randproj._format.fields import Field
from randproj.neighbors._codes import MOST_BITS, new_codes
from randproj.neighbors._growth import with_room
from randproj.neighbors._ids import Ids
from randproj.neighbors._index import Hits, Index
from randproj.neighbors._real_rows import (
    GOLDEN,
    DenseRows,
    RealRows,
    centres,
    check_width,
    directions,
    lengths,
    minus,
    no_rows,
)
from randproj.neighbors._shortlist import Candidates, is_exhausted
from randproj.neighbors._sign import invariant_method, sign_codes
from randproj.operators._column_wise import TABLE_BUDGET
from randproj.operators._operator import METHODS
from randproj.operators._stacked import Stacked

_BLOCK = 1 << 20  # values that are worked on at once
_SAMPLE = 2048  # rows that choose the centre
_HEADROOM = 2.0**20  # for sums over the sample, and for distances in the rows' type
_FAR = 1e150  # times the typical length: its square is finite


@dataclasses.dataclass(frozen=True)
class _Origin:
    """The point that codes measure angles at, `until` there are so many rows."""

    centre: Block
    unit: float  # the typical distance from it
    until: int

    @classmethod
    def of(cls, rows: RealRows, cosine: bool) -> "_Origin":
        """Choose the centre with the least geometric mean of distances to the rows.

        The error of an estimate grows with the distances of its rows from the centre.
        """
        sample = rows.matrix
        size = min(_SAMPLE, max(16, 8 * _BLOCK // rows.values_in(sample)))
        if size < rows.count:  # even steps could fall in with a period of the rows
            places = np.arange(size) * GOLDEN % 1 * rows.count
            sample = sample[places.astype(np.intp)]
        if cosine and len(filled := np.flatnonzero(lengths(sample))):
            sample = sample[filled]  # Rows of zeros have no direction to estimate.
        points = centres(sample)
        spreads = np.array([lengths(minus(sample, centre)) for centre in points])
        if not spreads.any():
            return cls(points[0], 1.0, 2 * rows.count)
        floor = np.quantile(spreads[spreads > 0], 0.05)  # This avoids log(0).
        logs = np.log(spreads.clip(min=floor)).mean(axis=1)
        return cls(points[logs.argmin()], math.exp(logs.min()), 2 * rows.count)


@dataclasses.dataclass(frozen=True)
class CodedRows:
    """Real rows, with the direction of each from the origin as a code.

    Two codes estimate an angle, and with the lengths r and s of the rows that gives
    the squared distance ``r^2 + s^2 - 2 r s cos(angle)``. `offsets` and `gains` hold
    ``r^2`` and ``2 r``. For the cosine distance, the rows have length 1, except the
    rows of zeros, which `blank` marks.
    """

    operator: Stacked
    cosine: bool
    n_candidates: int | str
    rows: RealRows
    origin: _Origin | None
    codes: np.ndarray
    offsets: np.ndarray
    gains: np.ndarray
    blank: np.ndarray

    @property
    def width(self) -> int:
        return self.rows.width

    def _blocks(self, X: Block, most: int = _BLOCK) -> Iterator[tuple[slice, Block]]:
        """Yield rows in the form in which they are kept."""
        for part, block in row_blocks(X, min(most, _BLOCK // self.rows.values_in(X))):
            block = self.rows.conform(block)
            yield part, directions(block, block.dtype)[0] if self.cosine else block

    def _encode(self, block: Block) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the codes of such rows, their lengths in units, and which are zero."""
        assert self.origin is not None
        centred = minus(block, self.origin.centre)
        ways, sizes = directions(centred, np.dtype(np.float32))
        with np.errstate(over="ignore"):
            sizes = np.minimum(sizes / self.origin.unit, _FAR)
        blank = lengths(block) == 0 if self.cosine else np.zeros(len(sizes), bool)
        return sign_codes(self.operator, ways), sizes, blank

    def with_rows(self, rows: RealRows, origin: _Origin, start: int) -> "CodedRows":
        """Return a snapshot of `rows`, of which those from `start` on need codes."""
        # Searches may be reading the old codes: only rows behind them can be written.
        codes, offsets, gains, blank = (
            with_room(array if start else array[:0], start, rows.count)
            for array in (self.codes, self.offsets, self.gains, self.blank)
        )
        settings = self.operator, self.cosine, self.n_candidates
        new = CodedRows(*settings, rows, origin, codes, offsets, gains, blank)
        X = rows.matrix
        step = _BLOCK // rows.values_in(X) + 1
        for first in range(start, rows.count, step):
            part = slice(first, min(first + step, rows.count))
            codes[part], sizes, blank[part] = new._encode(X[part])
            # A row of zeros must rank as orthogonal to each query, at squared distance
            # 2. It lies at 1, so 1 more is added, in the units of the origin.
            offsets[part] = sizes**2 + blank[part] * max(origin.unit, 1 / _FAR) ** -2
            gains[part] = 2 * sizes
        return new

    def appended(self, X: Block) -> "CodedRows":
        rows, origin = self.rows.with_room(X), self.origin
        for _, block in dataclasses.replace(self, rows=rows)._blocks(X):
            rows = rows.appended(block)
        if origin and rows.count < origin.until and type(rows) is type(self.rows):
            return self.with_rows(rows, origin, self.rows.count)
        return self.with_rows(rows, _Origin.of(rows, self.cosine), 0)

    def state(self, kept: np.ndarray) -> dict[str, Any]:
        places, origin = np.flatnonzero(kept), None
        # Once most rows are removed, the centre may be far from the rest.
        if self.origin and 2 * len(places) >= len(kept):
            origin = {
                "centre": as_plain(self.origin.centre.copy()),
                "unit": self.origin.unit,
                "until": self.origin.until - (len(kept) - len(places)),
            }
        X = self.rows.matrix
        return {"rows": as_plain(X if kept.all() else X[places]), "origin": origin}

    def _measured(
        self,
        Q: Block,
        first: int,
        ids: Ids,
        is_enough: Callable[[np.ndarray], np.ndarray],
    ) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """Run `Candidates.measured` for conforming queries."""
        codes, sizes, blank = self._encode(Q)
        curve = np.cos(np.pi / self.operator.k * np.arange(8 * codes.shape[1] + 1))
        scores = _core.Scores(self.offsets, self.gains, sizes, curve)
        candidates = Candidates(self.codes, scores, codes, blank, ids).narrowed()
        dtype = np.promote_types(self.rows.dtype, Q.dtype)

        def measure(queries: np.ndarray, places: np.ndarray) -> np.ndarray:
            chosen = Q if len(queries) == Q.shape[0] else Q[queries]
            distances = self.rows.distances(chosen, np.ascontiguousarray(places))
            if self.cosine:
                distances = np.minimum(distances**2 / 2, 2)
                distances[self.blank[places] | blank[queries, np.newaxis]] = 1
            return distances.astype(dtype, copy=False)

        return candidates.measured(first, measure, is_enough)

    def _hits(
        self,
        Q: Block,
        first: int,
        ids: Ids,
        bounds_of: Callable[[np.ndarray], np.ndarray],
        is_enough: Callable[[np.ndarray], np.ndarray],
    ) -> Hits:
        """Measure each query's shortlist, and return the rows up to its bound.

        The two functions take the distances so far, with a row for each query.
        """
        parts = []
        for part, block in self._blocks(Q, _BLOCK // first):
            groups = self._measured(block, first, ids, is_enough)
            for queries, places, distances in groups:
                i, j = np.nonzero(distances <= bounds_of(distances)[:, np.newaxis])
                labels = ids.values[places[i, j]]
                parts.append((part.start + queries[i], distances[i, j], labels))
        return Hits(*map(np.concatenate, zip(*parts, strict=True)))

    def _count(self, k: int, alive: int) -> int:
        count = self.n_candidates
        if isinstance(count, str):
            count = max(100 + 10 * k, math.isqrt(k * alive) // 4)
        return min(max(count, k), alive)

    def nearest(self, Q: Block, k: int, ids: Ids) -> tuple[np.ndarray, np.ndarray]:
        first = self._count(k, ids.alive)

        def kth(distances: np.ndarray) -> np.ndarray:
            return np.partition(distances, k - 1, axis=1)[:, k - 1]

        def is_enough(distances: np.ndarray) -> np.ndarray:
            if self.n_candidates != "auto":
                return np.ones(len(distances), bool)
            return is_exhausted(distances, kth(distances), k, first)

        hits = self._hits(Q, first, ids, kth, is_enough)
        order = np.lexsort(hits[::-1])  # Ties may give a query more than k.
        starts = hits.queries[order].searchsorted(np.arange(Q.shape[0]))
        best = order[starts[:, np.newaxis] + np.arange(k)]
        return hits.distances[best], hits.ids[best]

    def within(self, Q: Block, radius: float, ids: Ids) -> Hits:
        first = self._count(10, ids.alive)

        def radii(distances: np.ndarray) -> np.ndarray:
            return np.full(len(distances), radius, float)

        def is_enough(distances: np.ndarray) -> np.ndarray:
            bounds = radii(distances)
            found = np.count_nonzero(distances <= bounds[:, np.newaxis], axis=1)
            enough = 10 * found <= distances.shape[1]
            if self.n_candidates == "auto":
                enough &= is_exhausted(distances, bounds, found.clip(min=1), first)
            return enough

        return self._hits(Q, first, ids, radii, is_enough)


def _code_length(params: dict[str, Any], d: int) -> int:
    """Wide rows are slow to measure, so longer codes repay their scan."""
    n_bits = params["n_bits"]
    if params["n_candidates"] != "auto":
        return n_bits
    return max(n_bits, min(d, 2 * n_bits, MOST_BITS))


@public("randproj")
@saved(format=2)
class SignIndex(Index[Block]):
    """Approximate nearest neighbours among real rows.

    Sign codes and the lengths of the rows estimate every distance. The rows with the
    best estimates are then measured exactly, so a result may lack a true neighbour,
    but its distances are true. Codes are taken at the middle of the rows, and made
    again whenever their number has doubled.

    Rows are arrays or sparse matrices. They are kept in the form that the first ones
    had, until sparse ones would make the dense form the larger. Distances are
    float32 if the rows and the queries all are, and otherwise float64. One thread may
    add or remove while others search.

    Parameters
    ----------
    n_bits : int, default=256
        The length of a code. More bits slow the scan, and leave fewer rows to measure.
        With ``n_candidates="auto"``, rows with more columns than this get a bit for
        each, up to twice as many.
    metric : {"euclidean", "cosine"}, default="euclidean"
        The Euclidean distance, not squared, or 1 less the cosine. A row of zeros is at
        cosine distance 1 from every row.
    n_candidates : int or "auto", default="auto"
        How many rows are measured for each query; k at least. ``"auto"`` starts with
        the larger of ``100 + 10 k`` and ``sqrt(k n) / 4``, and doubles that for a query
        while its distances show that nearer rows are still to come. `search_radius`
        starts as for k = 10, and also goes on while over a tenth of the rows are hits.
    random_state : int, SeedSequence, Generator or RandomState, optional
        The source of the seed.

    Examples
    --------
    >>> import numpy as np, randproj as rp
    >>> X = np.random.default_rng(0).standard_normal((5000, 64))
    >>> index = rp.SignIndex(random_state=0)
    >>> _ = index.add(X)
    >>> distances, ids = index.search(X[[7, 42]] + 0.125, k=1)
    >>> distances.round(6).tolist(), ids.tolist()
    ([[1.0], [1.0]], [[7], [42]])
    """

    def __init__(
        self,
        n_bits: int = 256,
        *,
        metric: str = "euclidean",
        n_candidates: int | str = "auto",
        random_state: RandomStateLike = None,
    ) -> None:
        if isinstance(n_candidates, str):
            name = "n_candidates, if no integer,"
            n_candidates = check_choice(n_candidates, name, ["auto"])
        else:
            n_candidates = check_int(n_candidates, "n_candidates")
        super().__init__(
            n_bits=check_int(n_bits, "n_bits", 1, MOST_BITS),
            metric=check_choice(metric, "metric", ("euclidean", "cosine")),
            n_candidates=n_candidates,
            random_state=resolve_seed(random_state),
        )

    def _checked(self, X: Any, name: str, width: int | None) -> Block:
        rows = as_matrix(X, name)
        check_width(rows, name, width)
        check_finite(rows, name, _HEADROOM)
        return rows

    def _distance_type(self, Q: Block, snapshot: Any) -> np.dtype:
        dtype = working_dtype(Q.dtype)
        return np.promote_types(dtype, snapshot.rows.dtype) if snapshot else dtype

    def _empty(self, X: Block) -> CodedRows:
        _, metric, n_candidates, seed = self._params.values()
        n_bits = _code_length(self._params, d := X.shape[1])
        S = Stacked(METHODS[invariant_method(n_bits, d)], n_bits, d, seed)
        arrays = new_codes(0, n_bits), np.empty(0), np.empty(0), np.empty(0, bool)
        return CodedRows(S, metric == "cosine", n_candidates, no_rows(X), None, *arrays)

    def _restored(self, state: dict[str, Any]) -> CodedRows:
        snapshot = self._empty(X := from_plain(state["rows"]))
        if not X.shape[0]:
            return snapshot
        rows: RealRows
        if is_dense(X):  # No copy is needed, for a full buffer is never written to.
            rows = DenseRows(
                np.require(X, snapshot.rows.dtype, ["C", "A", "E"]), len(X)
            )
        else:
            rows = snapshot.rows.appended(X)
        if kept := state["origin"]:
            origin = _Origin(from_plain(kept["centre"]), kept["unit"], kept["until"])
        else:
            origin = _Origin.of(rows, snapshot.cosine)
        return snapshot.with_rows(rows, origin, 0)

    @classmethod
    def _width_of(cls, rows: dict[str, Any]) -> int:
        return from_plain(rows["rows"]).shape[1]

    @classmethod
    def _check_rows(cls, state: Field, n: int, params: dict[str, Any]) -> int:
        X = state["rows"].rows(n, None)
        state["rows"].require(d := X.shape[1], "have a column")
        n_bits = _code_length(params, d)
        check_finite(X, "rows", _HEADROOM)
        if params["metric"] == "cosine" and n:
            found = lengths(X)
            unit = (found == 0) | (abs(found - 1) < 1e-3)
            state["rows"].require(unit.all(), "have length 1 or 0")

        size = n * (n_bits // 8 + 18) + 64 * n_bits
        if invariant_method(n_bits, d) == "orthogonal":  # in blocks of d rows
            size += 32 * n_bits * d + 2048 * (n_bits // d)
        else:
            size += min(8 * n_bits * d, TABLE_BUDGET)

        if origin := state["origin"]:
            origin["unit"].positive()
            origin["until"].integer(0)
            if is_dense(X):
                centre = origin["centre"].array(d)
            else:
                origin["centre"].of_type(dict)
                centre = origin["centre"].rows(1, d, dtypes=[np.float64])
                # Subtracting it gives its stored values to every row of a block.
                size += 64 * centre.size * min(n, _BLOCK * n // max(X.size, 1) + 1)
            check_finite(centre, "centre", _HEADROOM / 2)
        return size
