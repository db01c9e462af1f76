"""The exact index of codes."""

import dataclasses
import math
from typing import Any

import numpy as np

from randproj import _core
from randproj._base.naming import public
from randproj._format.classes import saved
from randproj._format.fields import Field
from randproj._runtime.locks import cached_property
from randproj._runtime.threads import for_ranges
from randproj.neighbors import _scan
from randproj.neighbors._codes import as_codes, new_codes, ready
from randproj.neighbors._growth import with_room
from randproj.neighbors._ids import Ids
from randproj.neighbors._index import Hits, Index

_BLOCK = _core.BLOCK
_GATHERED = 1 << 16  # bits that are picked from the planes at once


@dataclasses.dataclass(frozen=True)
class SlicedCodes:
    """`count` codes, transposed so that the scan reads one bit of many at once."""

    slices: _core.Slices
    count: int = 0

    @classmethod
    def none(cls, width: int) -> "SlicedCodes":
        """Return a snapshot of no codes."""
        planes = np.empty((0, *_core.Slices.block_shape(width)), np.uint64)
        return cls(_core.Slices(planes, width))

    @cached_property
    def width(self) -> int:
        return self.slices.width

    @cached_property
    def pair_cost(self) -> float:
        """The time of the scan for a query and a row, in rough nanoseconds."""
        return 0.04 + self.width / 150

    def appended(self, X: np.ndarray) -> "SlicedCodes":
        old, count = self.count, self.count + len(X)
        first, last = old // _BLOCK, -(-count // _BLOCK)
        planes = with_room(self.slices.planes, -(-old // _BLOCK), last)
        slices = _core.Slices(planes, self.width)

        def fill(low: int, high: int) -> None:
            """Fill whole blocks, so that threads share none."""
            start, stop = max(old, (first + low) * _BLOCK), (first + high) * _BLOCK
            _core.kernels.store_slices(
                slices, start, ready(X[start - old : stop - old])
            )

        for_ranges(fill, last - first, _BLOCK * (self.width + 8), most=256)
        return SlicedCodes(slices, count)

    def state(self, kept: np.ndarray) -> dict[str, Any]:
        codes = new_codes(self.count, 8 * self.width)

        def load(start: int, stop: int) -> None:
            _core.kernels.load_slices(self.slices, start, codes[start:stop])

        for_ranges(load, self.count, self.width, grain=_BLOCK)
        return {"codes": codes if kept.all() else codes[kept]}

    def _kernel(self, rows: _core.Rows, Q: np.ndarray, found: _scan.Found) -> int:
        return _core.kernels.scan_slices(self.slices, rows, ready(Q), found)

    def scan_nearest(self, Q: np.ndarray, k: int, rows: _core.Rows) -> _core.Nearest:
        """Return the best of some rows, by their labels."""
        return _scan.nearest(self._kernel, rows, Q, k, self.pair_cost)

    def scan_within(self, Q: np.ndarray, radius: float, rows: _core.Rows) -> np.ndarray:
        """Return (query, distance, label) for the hits among some rows."""
        bits = int(min(radius, 8 * self.width))
        return _scan.within(self._kernel, rows, Q, bits, self.pair_cost)

    def _taken(self, places: np.ndarray) -> "SlicedCodes":
        """Return a snapshot of a few of the rows."""
        taken, bits = SlicedCodes.none(self.width), 8 * self.width
        step = _GATHERED // bits + 1
        for start in range(0, len(places), step):
            blocks, offsets = np.divmod(places[start : start + step], _BLOCK)
            words = self.slices.planes[blocks, :bits, offsets // 64]
            words >>= (offsets % 64).astype(np.uint64)[:, np.newaxis]
            taken = taken.appended(np.packbits(words.astype(np.uint8) & 1, 1, "little"))
        return taken

    def _narrowed(self, n: int, ids: Ids) -> tuple["SlicedCodes", Ids]:
        """Copy out the rows that are alive, if that is quicker for `n` queries."""
        if 8 * ids.alive > self.count:
            return self, ids
        copying = 5e4 + 32 * self.width * ids.alive  # in rough nanoseconds
        if copying > self.count * self.pair_cost * (n + 2):
            return self, ids
        places, few = ids.compacted()
        return self._taken(places), few

    def nearest(self, Q: np.ndarray, k: int, ids: Ids) -> tuple[np.ndarray, np.ndarray]:
        codes, ids = self._narrowed(len(Q), ids)
        distances, labels = codes.scan_nearest(Q, k, ids.rows)
        return distances, ids.of_labels(labels)

    def within(self, Q: np.ndarray, radius: float, ids: Ids) -> Hits:
        codes, ids = self._narrowed(len(Q), ids)
        queries, distances, labels = codes.scan_within(Q, radius, ids.rows).T
        return Hits(queries, distances, ids.of_labels(labels))


@public("randproj")
@saved(format=2)
class HammingIndex(Index[np.ndarray]):
    """Exact nearest neighbours among binary codes, by Hamming distance.

    Rows are uint8 codes of any one width, as Faiss's binary indexes take them, and
    distances are int32. A search looks at every row; it is fastest with many queries
    in one call. One thread may add or remove while others search: each search sees the
    index as it was when that search began.

    Examples
    --------
    >>> import randproj as rp
    >>> index = rp.HammingIndex()
    >>> index.add([[0b0000], [0b0011], [0b1111]], ids=[10, 20, 30]).tolist()
    [10, 20, 30]
    >>> distances, ids = index.search([[0b0111]], k=2)
    >>> distances.tolist(), ids.tolist()
    ([[1, 1]], [[20, 30]])
    >>> index.remove(20)
    >>> [ids.tolist() for _, ids in index.search_radius([[0b0111]], 3)]
    [[30, 10]]
    """

    def __init__(self) -> None:
        super().__init__()

    def _checked(self, X: Any, name: str, width: int | None) -> np.ndarray:
        return as_codes(X, name, width)

    def _empty(self, X: np.ndarray) -> SlicedCodes:
        return SlicedCodes.none(X.shape[1])

    def _restored(self, state: dict[str, Any]) -> SlicedCodes:
        return self._empty(state["codes"]).appended(state["codes"])

    @classmethod
    def _check_rows(cls, rows: Field, n: int, params: dict[str, Any]) -> int:
        codes = as_codes(rows["codes"].array(n, None, dtypes=[np.uint8]), "codes")
        block = 8 * math.prod(_core.Slices.block_shape(codes.shape[1]))
        return -(-n // _BLOCK) * block
