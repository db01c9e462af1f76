"""The candidates of `SignIndex`, best estimate first, and how many to measure.

No one number suits all data. Estimates may pick out the neighbours at once, or be
unable to tell the rows of a cluster apart. So a query doubles the rows that it has
measured for as long as their later half shows that near rows are still to come.
"""

import dataclasses
import math
from collections.abc import Callable, Iterator
from typing import Any, Self

import numpy as np

from randproj import _core
from randproj._runtime.threads import for_ranges
from randproj.neighbors import _scan
from randproj.neighbors._ids import Ids

_BLOCK = 1 << 21  # candidates or distances that are held at once
_SPARSE = 16  # Codes are copied for a scan if under one in so many is allowed.
_OFFER, _KEY = 100, 8  # rough nanoseconds to enter a heap, and to select from all keys
_AHEAD = 16  # A selection lists so many times what is needed, as that costs little.
_FITTED = 12  # distances from which the lower tail of their law is judged
_LATE = 0.03  # share of the results that may be expected in the later half
_LATE_AT_FIRST = 0.08  # the same for the first list, as going on takes another scan


def is_exhausted(
    distances: np.ndarray, bounds: np.ndarray, wanted: np.ndarray | int, first: int
) -> np.ndarray:
    """Say of each query whether few rows below its bound can be left in its list.

    "Few" is against the number of results that are `wanted`. The later half of the
    measured rows holds about as many of them as all the rest of the list. Where it
    holds next to none, counting is too coarse, so an exponential tail is fitted to its
    least distances, and read off at the bound. The `first` list has so many rows.
    """
    late = distances[:, distances.shape[1] // 2 :]
    least = np.partition(late, _FITTED, axis=1)[:, : _FITTED + 1].astype(float)
    least.sort(axis=1)
    gaps, scales = least[:, -1] - bounds, (least[:, -1:] - least[:, :-1]).mean(axis=1)
    with np.errstate(all="ignore"):
        fitted = _FITTED * np.exp(-gaps / scales)
    counted = np.count_nonzero(late < bounds[:, np.newaxis], axis=1)
    few = _LATE * wanted
    if distances.shape[1] == first:  # The fit is too rough to spare one of few results.
        few = np.maximum(few, _LATE_AT_FIRST * (wanted - 1))
    return np.where(gaps > 0, fitted, counted) <= few


@dataclasses.dataclass(frozen=True)
class Candidates:
    """The rows that are alive, in the order of their scores for each coded query."""

    codes: np.ndarray
    scores: _core.Scores
    queries: np.ndarray
    tied: np.ndarray  # marks the queries that are equally far from all rows
    ids: Ids
    kept: np.ndarray | None = None  # the places of `codes`, if they are a copy of few

    def narrowed(self) -> Self:
        """Leave out unused room, and the barred rows if a filter allows only few."""
        n, (offsets, gains, *rest) = self.ids.count, self.scores
        kept = self.ids.kept_places() if _SPARSE * self.ids.alive < n else None
        codes, offsets, gains = (
            x[:n] if kept is None else x.take(kept, 0)
            for x in (self.codes, offsets, gains)
        )
        scores = _core.Scores(offsets, gains, *rest)
        return dataclasses.replace(self, codes=codes, scores=scores, kept=kept)

    def _scanned(self, queries: np.ndarray, count: int) -> np.ndarray:
        """Return the indices of the best codes for some queries, by a scan."""

        def scan(rows: _core.Rows, some: np.ndarray, found: Any) -> None:
            scores = self.scores._replace(scales=self.scores.scales[some])
            _core.kernels.scan_scores(
                self.codes, scores, rows, self.queries[some], found
            )

        n, width = self.codes.shape
        removed = self.ids.removed
        rows = _core.Rows(0, n, removed if self.kept is None else 0 * removed, None)
        return _scan.nearest(scan, rows, queries, count, 0.7 + width / 50).labels

    def _selected(
        self, queries: np.ndarray, known: np.ndarray, count: int
    ) -> np.ndarray:
        """Return the best but the `known` ones, by a selection among all keys."""
        n, (offsets, gains, scales, curve) = len(self.codes), self.scores
        if self.ids.alive < n:
            offsets = np.where(self.ids.kept(), offsets, np.inf)
        out = np.empty((len(queries), count), np.int64)

        def select(start: int, stop: int) -> None:
            distances, keys = np.empty((stop - start, n), np.int32), np.empty(n)
            coded = self.queries[queries[start:stop]]
            _core.kernels.hamming_matrix(coded, self.codes, distances)
            for i, row in enumerate(distances, start):
                (-scales[queries[i]] * curve).take(row, out=keys, mode="wrap")
                keys *= gains
                keys += offsets
                keys[known[i]] = np.inf
                best = np.flatnonzero(keys <= np.partition(keys, count - 1)[count - 1])
                out[i] = best[keys[best].argsort()[:count]]

        for_ranges(select, len(queries), _KEY * n, most=_BLOCK // n)
        return out

    def _is_short(self, length: int) -> bool:
        """Say whether a heap finds so many rows faster than a selection does."""
        offers = length * (1 + math.log(self.ids.alive / length))
        return _OFFER * offers < _KEY * len(self.codes)

    def _listed(
        self, queries: np.ndarray, known: np.ndarray, length: int
    ) -> np.ndarray:
        """Lengthen the lists of places that some queries have, which may be empty."""
        old, kept = known.shape[1], self.kept
        if not old and length == self.ids.alive:
            return np.tile(self.ids.kept_places(), (len(queries), 1))
        if not old or self._is_short(length):
            new = self._scanned(queries, length)[:, old:]
        else:
            indices = known if kept is None else kept.searchsorted(known)
            new = self._selected(queries, indices, length - old)
        new = new if kept is None else kept[new]
        if (tied := self.tied[queries]).any():  # The least ids win.
            new[tied] = self.ids.compacted()[0][old:length]
        return np.hstack([known, new]) if old else new

    def measured(
        self,
        first: int,
        measure: Callable[[np.ndarray, np.ndarray], np.ndarray],
        is_enough: Callable[[np.ndarray], np.ndarray],
    ) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """Yield groups of queries, the places that they measured, and the distances.

        Each takes its `first` candidates, and more until ``is_enough(distances)``.
        ``measure(queries, places)`` gives the distances.
        """
        queries, alive = np.arange(len(self.queries)), self.ids.alive
        places = self._listed(queries, np.empty((len(queries), 0), np.int64), first)
        waiting = [(queries, places, measure(queries, places))]
        while waiting:
            queries, places, distances = waiting.pop()
            done = distances.shape[1]
            if done == alive or (enough := is_enough(distances)).all():
                yield queries, places[:, :done], distances
                continue
            if enough.any():
                yield queries[enough], places[enough, :done], distances[enough]
            others, count = np.flatnonzero(~enough), min(2 * done, alive)
            length = listed = places.shape[1]
            if count > listed and not self._is_short(length := min(2 * count, alive)):
                length = min(_AHEAD * count, alive)
            if len(others) > 1 and len(others) * length > _BLOCK:
                halves = np.array_split(others, 2)
                waiting += [(queries[h], places[h], distances[h]) for h in halves]
                continue
            queries, places = queries[others], places[others]
            if length > listed:
                places = self._listed(queries, places, length)
            new = measure(queries, places[:, done:count])
            waiting.append((queries, places, np.hstack([distances[others], new])))
