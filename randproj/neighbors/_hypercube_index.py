"""The approximate index of codes."""

import dataclasses
import itertools
from collections.abc import Callable
from typing import Any

import numpy as np

from randproj import _core
from randproj._base.naming import public
from randproj._base.params import check_real
from randproj._base.seeds import RandomStateLike, resolve_seed
from randproj._format.classes import saved
from randproj._format.fields import Field
from randproj._runtime.threads import for_ranges
from randproj.neighbors import _scan
from randproj.neighbors._codes import BYTE, as_codes, ready
from randproj.neighbors._growth import extended
from randproj.neighbors._hamming_index import HammingIndex, SlicedCodes
from randproj.neighbors._ids import Ids
from randproj.neighbors._index import Hits, Index
from randproj.neighbors._ladder import Ladder

_FEWEST_BITS = 2**21  # Fewer are scanned in the time that it takes to hash a query.
_UNHASHED = 512  # New rows are hashed once they are one in so many of all rows.
_MERGE = 8  # Parts are merged unless each has this many times the rows of the next.
_SPARSEST = 4096  # Tables serve while one row in so many is allowed.
_MOST_PARTS = 64  # No index has more, since their sizes fall geometrically.


@dataclasses.dataclass(frozen=True)
class HashedCodes:
    """Codes in rows for exact checks, and sliced for the scan; most are hashed.

    The tables come in parts that never change. There are few, of sizes that fall from
    n to ``n / _UNHASHED``, so a row is hashed again only a bounded number of times.
    """

    ladder: Ladder
    codes: np.ndarray
    sliced: SlicedCodes
    parts: tuple[_core.Buckets, ...] = ()

    @property
    def width(self) -> int:
        return self.sliced.width

    @property
    def _stops(self) -> list[int]:
        return [part.first + part.entries.shape[1] for part in self.parts]

    @property
    def _hashed(self) -> int:
        return max(self._stops, default=0)

    def appended(self, X: np.ndarray, stops: list[int] | None = None) -> "HashedCodes":
        codes = extended(self.codes, self.sliced.count, X)
        sliced = self.sliced.appended(X)
        n, first, parts = sliced.count, self._hashed, list(self.parts)
        if stops is not None:
            edges = itertools.pairwise([0, *stops])
            parts = [self.ladder.buckets(codes[a:b], a) for a, b in edges]
        elif n - first >= max(n // _UNHASHED, _FEWEST_BITS // (8 * self.width), 256):
            while parts and first - parts[-1].first < _MERGE * (n - first):
                first = parts.pop().first
            parts.append(self.ladder.buckets(codes[first:n], first))
        return HashedCodes(self.ladder, codes, sliced, tuple(parts))

    def state(self, kept: np.ndarray) -> dict[str, Any]:
        stops = {int(np.count_nonzero(kept[:stop])) for stop in self._stops} - {0}
        codes = self.codes[: len(kept)]
        return {"codes": codes if kept.all() else codes[kept], "stops": sorted(stops)}

    def _probe(
        self,
        Q: np.ndarray,
        reach: np.ndarray,
        k: int,
        rows: _core.Rows,
        run: Callable[..., None],
    ) -> np.ndarray:
        """Call ``run(queries, their kernel)``; return how many tables each searched.

        `k` is the number of rows, barred ones included, among which the results lie.
        """
        # A query gives up after so many rows. Each of them misses the cache, so that
        # together they take half the time of a scan.
        budget = int(self._hashed * self.sliced.pair_cost / (50 + self.width / 4)) + 64
        hashed = _core.Hashed(
            self.codes, self.parts, reach, budget, budget // 64 + 32 * k
        )
        done = np.empty(len(Q), np.int64)

        def work(start: int, stop: int) -> None:
            queries = ready(Q[start:stop])
            keys = np.ascontiguousarray(self.ladder.keys(queries)[:, : len(reach)])
            run(
                slice(start, stop),
                lambda found: _core.kernels.probe(
                    hashed, rows, queries, keys, found, done[start:stop]
                ),
            )

        for_ranges(work, len(Q), 100.0 * len(reach) + budget / 4)
        return done

    def by_hashing(
        self, Q: np.ndarray, k: int, ids: Ids
    ) -> tuple[_core.Nearest, np.ndarray]:
        """Return what the tables find, and for which queries that keeps the promise."""
        rows, reach = ids.rows, self.ladder.reach
        found = self.sliced.scan_nearest(Q, k, rows._replace(start=self._hashed))
        keys, labels = found

        def run(queries: slice, kernel: Callable[..., int]) -> None:
            kernel(_core.Nearest(keys[queries], labels[queries]))

        done = self._probe(Q, reach, k * ids.count // ids.alive, rows, run)
        return found, (keys[:, 0] <= np.append(-1, reach)[done]) & (labels[:, -1] >= 0)

    def _is_worth_hashing(self, ids: Ids) -> bool:
        """Say no if a filter leaves so few rows that the scan will copy them out."""
        return bool(self.parts) and _SPARSEST * ids.alive > ids.count

    def nearest(self, Q: np.ndarray, k: int, ids: Ids) -> tuple[np.ndarray, np.ndarray]:
        if not self._is_worth_hashing(ids):
            return self.sliced.nearest(Q, k, ids)
        (keys, labels), sure = self.by_hashing(Q, k, ids)
        found = ids.of_labels(labels)
        if not sure.all():
            keys[~sure], found[~sure] = self.sliced.nearest(Q[~sure], k, ids)
        return keys, found

    def within(self, Q: np.ndarray, radius: float, ids: Ids) -> Hits:
        bits = int(min(radius, 8 * self.width))
        tables = None
        if self._is_worth_hashing(ids):
            tables = self.ladder.tables_for_all(bits, self._hashed)
        if tables is None:
            return self.sliced.within(Q, radius, ids)
        rows = ids.rows
        found = [self.sliced.scan_within(Q, bits, rows._replace(start=self._hashed))]

        def run(queries: slice, kernel: Callable[..., int]) -> None:
            found.append(_scan.collect(kernel, bits) + np.array([queries.start, 0, 0]))

        sure = self._probe(Q, np.full(tables, -1, np.int64), 0, rows, run) == tables
        hits = np.concatenate(found)
        hits = hits[sure[hits[:, 0]]]
        if len(others := np.flatnonzero(~sure)):
            scanned = self.sliced.scan_within(Q[others], bits, rows)
            scanned[:, 0] = others[scanned[:, 0]]
            hits = np.concatenate([hits, scanned])
        return Hits(hits[:, 0], hits[:, 1], ids.of_labels(hits[:, 2]))


@public("randproj")
@saved(format=2)
class HypercubeIndex(Index[np.ndarray]):
    """Approximate nearest neighbours among binary codes, with a guarantee on any data.

    Codes are hashed by mod-2 projections, several for each rung of a ladder of radii.
    A search climbs the ladder, measures the rows that share a key with the query, and
    stops once a much nearer row would have been met. Where that would cost more than a
    scan, or no row lies within about a tenth of the bits, it scans as `HammingIndex`
    does, and is exact. Rows, distances and threads are as for that class.

    With probability ``1 - delta`` for each query that does not depend on the seed:

    - The first result of `search` is at most ``1 + eps`` times as far as the nearest
      row. The other results are the best that were met on the way.
    - `search_radius` misses no row.

    Parameters
    ----------
    eps : float, default=0.5
        Above 0.
    delta : float, default=0.05
        Between 0 and 1. The number of tables grows with ``log(1 / delta)``.
    random_state : int, SeedSequence, Generator or RandomState, optional
        The source of the seed.

    Notes
    -----
    A row takes twice its code, about 10 bytes more, and up to 4.5 bytes in each table.
    By default there are 30 tables for 256 bits, and 6 more for each doubling.

    References
    ----------
    Kushilevitz, Ostrovsky and Rabani, "Efficient Search for Approximate Nearest
    Neighbor in High Dimensional Spaces".

    Examples
    --------
    >>> import numpy as np, randproj as rp
    >>> codes = np.random.default_rng(0).integers(0, 256, (10_000, 64), np.uint8)
    >>> index = rp.HypercubeIndex(random_state=0)
    >>> _ = index.add(codes)
    >>> query = codes[1234:1235].copy()
    >>> query[0, :2] ^= 0xFF
    >>> [part.tolist() for part in index.search(query, k=1)]
    [[[16]], [[1234]]]
    """

    def __init__(
        self,
        *,
        eps: float = 0.5,
        delta: float = 0.05,
        random_state: RandomStateLike = None,
    ) -> None:
        super().__init__(
            eps=check_real(eps, "eps"),
            delta=check_real(delta, "delta", 0, 1),
            random_state=resolve_seed(random_state),
        )

    def _checked(self, X: Any, name: str, width: int | None) -> np.ndarray:
        return as_codes(X, name, width)

    def _empty(self, X: np.ndarray) -> HashedCodes:
        width = X.shape[1]
        ladder = Ladder(8 * width, *self._params.values())
        return HashedCodes(ladder, np.empty((0, width), BYTE), SlicedCodes.none(width))

    def _restored(self, state: dict[str, Any]) -> HashedCodes:
        return self._empty(state["codes"]).appended(state["codes"], state["stops"])

    @classmethod
    def _check_rows(cls, rows: Field, n: int, params: dict[str, Any]) -> int:
        size, codes = HammingIndex._check_rows(rows, n, params), rows["codes"].value
        stops, hashed = rows["stops"].items(list), 0
        rows["stops"].require(len(stops) <= _MOST_PARTS, f"be {_MOST_PARTS} at most")
        for stop in stops:
            hashed = stop.integer(hashed + 1, n)
        if hashed:  # a table has its entries, and the columns of its hash function
            n_bits = 8 * codes.shape[1]
            tables = Ladder(n_bits, *params.values()).tables
            size += tables * (9 * hashed + 24 * n_bits + 8 * len(stops))
        return size + codes.nbytes
