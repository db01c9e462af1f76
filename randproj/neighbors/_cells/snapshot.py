"""The rows of a `VectorIndex` at one moment."""

import dataclasses
import math
from typing import Any

import numpy as np

from randproj import _core
from randproj._arrays import (
    Matrix,
    check_finite,
    in_memory,
    is_dense,
    row_blocks,
    to_dense,
    working_dtype,
)
from randproj._format.bulk import Bulk
from randproj._format.fields import FLOATS, Field
from randproj._runtime.locks import cached_property
from randproj.neighbors._cells import search
from randproj.neighbors._cells.calibration import SURE, Calibration
from randproj.neighbors._cells.centres import Centres
from randproj.neighbors._cells.coding import Coder, damaged
from randproj.neighbors._cells.growth import Arrivals, conform, taken_in
from randproj.neighbors._cells.search import Plan, Scope
from randproj.neighbors._cells.store import Store
from randproj.neighbors._growth import extended, with_room
from randproj.neighbors._ids import Ids
from randproj.neighbors._index import Hits

WAITING = 512  # rows that must have come before they are put in cells
_BLOCK = 1 << 20  # values that are converted at once
_SMALLEST, _LARGEST = 1e-30, 1e32  # Lengths are kept in float32.
_SINGLE = np.dtype(np.float32)


@dataclasses.dataclass(frozen=True)
class CellRows:
    """`count` rows: first those in the `store`, and then those that wait for a cell.

    `exact` has the waiting rows themselves, behind all others if rows are kept. Its
    type is float32 until a row needs more.
    """

    coder: Coder
    keep_rows: bool
    centres: Centres
    store: Store
    calibration: Calibration
    exact: np.ndarray
    count: int

    @classmethod
    def none(cls, coder: Coder, keep_rows: bool) -> "CellRows":
        """Return a snapshot of no rows."""
        d = coder.width
        parts = Centres.none(d), Store.none(d, coder.bits), Calibration.none(d)
        return cls(coder, keep_rows, *parts, np.empty((0, d), _SINGLE), 0)

    @property
    def width(self) -> int:
        return self.coder.width

    @property
    def first_exact(self) -> int:
        """The row that `exact` starts with."""
        return 0 if self.keep_rows else self.store.count

    @property
    def nbytes(self) -> int:
        """The size of all arrays."""
        parts = [
            *vars(self.centres).values(),
            *vars(self.calibration).values(),
            self.exact,
        ]
        return self.store.nbytes + sum(getattr(part, "nbytes", 0) for part in parts)

    @cached_property
    def cells(self) -> _core.Cells:
        """The cells as kernels take them."""
        coder, centres, store = self.coder, self.centres, self.store
        extents, usual = centres.extents(coder.metric == "inner_product")
        by_block = store.previous, store.rows, store.scalars, store.signs
        return _core.Cells(
            coder.rotation._rotation(_SINGLE),
            coder.bits,
            _core.METRICS.index(coder.metric),
            usual,
            centres.anchors,
            centres.offsets,
            np.column_stack([centres.anchor_of, store.sizes, store.last]),
            extents,
            *(array[: store.blocks] for array in by_block),
            store.rests[: store.count],
            self.exact[: self.count - self.first_exact],
            self.first_exact,
        )

    def appended(self, X: Matrix) -> "CellRows":
        self._check_values(X)
        held, count = self.count - self.first_exact, self.count + X.shape[0]
        dtype = np.promote_types(self.exact.dtype, working_dtype(X.dtype))
        exact, wait = (
            self.exact.astype(dtype, copy=False),
            count - self.store.count < WAITING,
        )
        new = Arrivals(
            exact[self.store.count - self.first_exact : held], X, self.coder.metric
        )
        if wait or self.keep_rows:
            exact = with_room(exact, held, held + X.shape[0])
            for rows, block in row_blocks(X, _BLOCK // self.width):
                extended(exact, held + rows.start, conform(block, self.coder.metric))
        if wait:
            return dataclasses.replace(self, exact=exact, count=count)

        calibration = self.calibration.with_rows(new, self.store.count)
        centres, store = taken_in(self.coder, self.centres, self.store, new)
        exact = exact if self.keep_rows else np.empty((0, self.width), dtype)
        grown = CellRows(
            self.coder, self.keep_rows, centres, store, calibration, exact, count
        )
        return dataclasses.replace(
            grown, calibration=calibration.renewed(grown.cells, store)
        )

    def _check_values(self, X: Matrix) -> None:
        """Refuse rows that are not finite, or whose lengths float32 cannot hold."""
        if self.coder.metric == "cosine":
            check_finite(X, "X")
            return
        check_finite(X, "X", float(np.finfo(working_dtype(X.dtype)).max) / _LARGEST)
        if self.centres.tallies[:, 3].any() or self.centres.anchors.any():
            return
        largest = float(
            abs(self.exact[: min(self.count - self.first_exact, 1)]).max(initial=0)
        )
        for _, block in row_blocks(X, _BLOCK // self.width):
            if (
                largest := max(largest, abs(to_dense(block).astype(float)).max())
            ) >= _SMALLEST:
                return
        if largest and not self.exact[: self.count - self.first_exact].any():
            raise ValueError(
                f"The values of X are all below {_SMALLEST}. Scale them up."
            )

    def _scope(self, ids: Ids) -> Scope:
        """Say which rows count, and for a few, which blocks have any."""
        cells, wanted = self.cells, None
        if 2 * _core.SLOTS * ids.alive < ids.count:
            places = ids.kept_places()
            blocks = self.store.slots[places[places < self.store.count]] // _core.SLOTS
            wanted, has = (
                np.zeros(self.store.blocks, bool),
                np.zeros(len(cells.chains), bool),
            )
            wanted[blocks] = has[self.store.cells[blocks]] = True
            cells = cells._replace(chains=cells.chains.copy())
            cells.chains[~has, 1] = 0
        return Scope(cells, _core.Rows(0, ids.count, ids.removed, ids.values), wanted)

    def _find(
        self, scope: Scope, Q: Matrix, k: int, plan: Plan, rank: float = math.inf
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return distances, or negated products, and their ids, in no order."""
        if in_memory(Q) and is_dense(Q):
            matches = search.find(scope, Q, k, plan, rank)
        else:
            blocks = row_blocks(Q, _BLOCK // self.width)
            matches = np.concatenate(
                [search.find(scope, to_dense(x), k, plan, rank) for _, x in blocks]
            )
        _, keys, labels = _core.Matches.of(matches)
        if self.coder.metric == "euclidean":
            keys = np.sqrt(2 * np.maximum(keys, 0))
        elif self.coder.metric == "cosine":
            keys = np.minimum(np.maximum(keys, 0), 2)
        dtype = np.promote_types(self.exact.dtype, working_dtype(Q.dtype))
        if dtype == _SINGLE and ((abs(keys) > 3e38) & (labels >= 0)).any():
            raise ValueError("The result overflows float32. Pass Q as float64.")
        return np.where(labels >= 0, keys, np.inf).astype(dtype), labels

    def nearest(
        self,
        Q: Matrix,
        k: int,
        ids: Ids,
        recall: float = 1,
        n_probes: int | None = None,
    ) -> tuple[np.ndarray, np.ndarray]:
        if n_probes is None:
            plan = self.calibration.plan(k, recall)
        else:
            share = min(n_probes / max(len(self.centres), 1), 1)
            plan = self.calibration.plan(k, recall)._replace(
                enough=1, limit=math.inf, share=share, probes=n_probes
            )
        distances, labels = self._find(self._scope(ids), Q, k, plan)
        if labels.min() < 0:
            raise damaged()
        best = np.arange(len(labels))[:, np.newaxis], np.lexsort((labels, distances))
        return distances[best], labels[best]

    def within(self, Q: Matrix, radius: float, ids: Ids) -> Hits:
        """Search for the k best within the radius, with a larger k where all are hits."""
        rank = (
            min(radius, 1e150) ** 2 / 2 if self.coder.metric == "euclidean" else radius
        )
        if self.coder.metric == "cosine" and radius >= 2:
            rank = 1e300  # Estimates beyond 2 are reported as 2.
        rank = (
            max(-1e300, min(rank + 1e-6 * abs(rank), 1e300)) + 1e-300
            if math.isfinite(rank)
            else math.copysign(1e300, rank)
        )
        scope, parts = self._scope(ids), []
        for rows, block in row_blocks(Q, min(1024, _BLOCK // self.width)):
            waiting, block = (
                [(np.arange(block.shape[0]), min(64, ids.alive))],
                to_dense(block),
            )
            while waiting:
                who, k = waiting.pop()
                distances, labels = self._find(
                    scope, block[who], k, Plan(0, math.inf, SURE), rank
                )
                full = (labels.min(axis=1) >= 0) & (k < ids.alive)
                hits = (
                    (distances <= np.float64(radius))
                    & (labels >= 0)
                    & ~full[:, np.newaxis]
                )
                i, j = np.nonzero(hits)
                parts.append((rows.start + who[i], distances[i, j], labels[i, j]))
                who, k = who[full], min(16 * k, ids.alive)
                step = _BLOCK // k + 1
                waiting += [(who[i : i + step], k) for i in range(0, len(who), step)]
        return Hits(*map(np.concatenate, zip(*parts, strict=True)))

    def rows_at(self, places: np.ndarray) -> np.ndarray:
        """Return the rows themselves where they are at hand, and else decoded ones."""
        out, exact = (
            np.empty((len(places), self.width), self.exact.dtype),
            places >= self.first_exact,
        )
        out[exact] = self.exact[places[exact] - self.first_exact]
        coded, step = np.flatnonzero(~exact), _BLOCK // self.width
        for start in range(0, len(coded), step):
            some = coded[start : start + step]
            points = self.centres.points(self.store.cells_of(places[some]))
            out[some] = self.coder.decode(self.store.read(places[some]), points)
        return out

    def state(self, kept: np.ndarray) -> dict[str, Any]:
        store, calibration = self.store, self.calibration
        exact = Bulk(self.exact[: self.count - self.first_exact])
        if not kept.all():
            store = store.only(np.flatnonzero(kept[: store.count]))
            calibration = calibration.only(kept)
            exact = Bulk(exact.array, np.flatnonzero(kept[self.first_exact :]))
        return {
            "centres": {
                f.name: getattr(self.centres, f.name)
                for f in dataclasses.fields(Centres)
            },
            "store": store.state(),
            "calibration": calibration.state(),
            "exact": exact,
        }

    @classmethod
    def restored(
        cls, coder: Coder, keep_rows: bool, state: dict[str, Any]
    ) -> "CellRows":
        """Return the snapshot of a state. Nothing is coded again."""
        centres = Centres(**state["centres"])
        store = Store.restored(state["store"], len(centres))
        exact = np.require(state["exact"], None, "CA")
        count = len(exact) + (0 if keep_rows else store.count)
        calibration = Calibration(**state["calibration"])
        return cls(coder, keep_rows, centres, store, calibration, exact, count)

    @staticmethod
    def check(state: Field, n: int, bits: int, keep_rows: bool) -> int:
        """Check the state of `n` rows, and return the bytes that restoring it takes."""
        cells, d = Centres.check(state["centres"])
        state["centres"].require(1 <= d <= _core.WIDEST_CELLS, "have a usable width")
        coded = Store.check(state["store"], cells, d, bits)
        state["store"].require(0 <= n - coded < WAITING, "have nearly all rows")
        Calibration.check(state["calibration"], d, coded)
        state["exact"].bulk(n if keep_rows else n - coded, d, dtypes=FLOATS)
        return (
            24 * len(state["store"]["cells"].value) * _core.SLOTS
            + 24 * cells * d
            + 512 * d
        )
