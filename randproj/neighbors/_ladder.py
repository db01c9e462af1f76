"""The hash functions of `HypercubeIndex`, and what a search through them proves.

A hash function is a mod-2 projection to 64 bits. Two codes at distance h agree in all
of them with probability ``(1 - hypercube_probability(h, density))**64``, which is about
``exp(-h / radius)`` for ``density = 1 / (64 radius)``. A linear hash mixes those bits
into a key of 32, and can only add agreements.
"""

import math

import numpy as np

from randproj import _core, bounds
from randproj._arrays import allocate
from randproj._base.streams import STREAMS
from randproj._runtime.locks import cached_property
from randproj._runtime.threads import for_ranges
from randproj.neighbors._parity import parities, random_columns
from randproj.operators import _random

_STREAM, _MIXING = STREAMS["HypercubeIndex"]
_BITS = 64
_TOP = 10  # beyond one bit in so many, unrelated codes agree too often to beat a scan
_EARLY = 0.8  # a search should end by the rung at this share of the distance found
_BUCKET = 8  # entries, at least, on average: half a cache line


def _radii(count: int) -> np.ndarray:
    """Return 1, sqrt(2), 2, ...; unlike powers, roots round alike on all platforms."""
    return np.sqrt([float(1 << j) for j in range(count)])


def _log_miss(distance: np.ndarray, radius: np.ndarray) -> np.ndarray:
    """Return the log of the probability that one hash function parts two codes."""
    differs = bounds.hypercube_probability(distance, 1 / (_BITS * radius))
    with np.errstate(divide="ignore"):
        return np.log1p(-((1 - differs) ** _BITS))


class Ladder:
    """Rungs at the radii 1, sqrt(2), 2, ..., each with as many hash functions."""

    def __init__(self, n_bits: int, eps: float, delta: float, seed: int) -> None:
        eps = min(eps, n_bits)  # that already admits every distance
        self._n_bits, self._eps, self._delta, self._seed = n_bits, eps, delta, seed
        # The chance of a miss depends almost only on the ratio of distance to radius,
        # so the number of hash functions is worked out for a distance of 1000.
        radii = 1e3 * _EARLY * (1 + min(eps, 1e3)) / _radii(20)
        each = _log_miss(np.array(1e3), radii).sum()
        self._per_rung = math.ceil(math.log(delta) / each)
        rungs = max(1, (n_bits**2 // _TOP**2).bit_length())
        self._rungs = _radii(rungs)
        self.tables = rungs * self._per_rung

    def _log_missed_by(self, distances: np.ndarray) -> np.ndarray:
        """Entry (t, i) is for a row at ``distances[i]``, and the tables up to t."""
        each = _log_miss(distances, self._rungs[:, np.newaxis])
        return each.repeat(self._per_rung, axis=0).cumsum(axis=0)

    @cached_property
    def reach(self) -> np.ndarray:
        """For each table, the distances that are good enough once it is searched.

        Let h be the largest distance that the tables so far miss with probability at
        most delta. A nearest row at h or less has then been met, but for that chance;
        and if it is further, anything up to ``(1 + eps)(h + 1)`` will do.
        """
        grid = np.unique(np.geomspace(1, self._n_bits, 1024).astype(np.int64))
        sure = (self._log_missed_by(grid) <= math.log(self._delta)).sum(axis=1)
        enough = (1 + self._eps) * (np.append(0, grid)[sure] + 1)
        return enough.clip(max=self._n_bits).astype(np.int64)

    def tables_for_all(self, radius: int, n: int) -> int | None:
        """Return how many tables meet all `n` rows within `radius`, but for delta."""
        missed = self._log_missed_by(np.array([radius]))[:, 0]
        enough = np.flatnonzero(missed <= math.log(self._delta) - math.log(n))
        return int(enough[0]) + 1 if len(enough) else None

    @cached_property
    def _columns(self) -> np.ndarray:
        d, width = self._n_bits, _BITS * self._per_rung
        stream = _core.Stream(self._seed, _STREAM)
        columns = np.arange(d, dtype=np.int64)
        bits = np.hstack(
            [
                random_columns(stream, d * j + columns, width, 1 / (_BITS * radius))
                for j, radius in enumerate(self._rungs.tolist())
            ]
        )
        mixing = _random.words(_core.Stream(self._seed, _MIXING), range(_BITS), 1)
        table = mixing.astype("<u8").view(np.uint64)
        keys = parities(table, bits.reshape(-1, 1).view(np.uint8), 32).reshape(d, -1)
        return np.pad(keys, [(0, 0), (0, -keys.shape[1] % 8)]).view(np.uint64)

    def keys(self, codes: np.ndarray) -> np.ndarray:
        """Return a row of uint32 for each code, with its key in each table."""
        keys = parities(self._columns, codes, 32 * self.tables)
        return keys.view("<u4").astype(np.uint32, copy=False)

    def buckets(self, codes: np.ndarray, first: int) -> _core.Buckets:
        """Sort codes, which are the rows from `first` on, into every table."""
        n, word = len(codes), np.dtype(np.uint32)
        count = 1 << max((n // _BUCKET).bit_length() - 1, 0)
        starts, entries = (allocate((self.tables, m), word) for m in (count + 1, n))
        part = _core.Buckets(first, starts, entries)

        def hash_rows(start: int, stop: int) -> None:
            entries[:, start:stop] = self.keys(codes[start:stop]).T

        def sort_tables(start: int, stop: int) -> None:
            rows, half = np.arange(n, dtype=np.uint64), np.uint64(32)
            edges = rows[:count] * np.uint64(2**32 // count) << half
            for t in range(start, stop):
                pairs = entries[t].astype(np.uint64) << half | rows
                pairs.sort()
                starts[t, :-1], starts[t, -1] = pairs.searchsorted(edges), n
                entries[t] = pairs >> half << np.uint64(part.row_bits) | pairs

        _ = self._columns  # made once, before the threads ask for it
        for_ranges(hash_rows, n, self.tables * (3 + self._n_bits / 100), most=2048)
        for_ranges(sort_tables, self.tables, 20.0 * n)
        return part
