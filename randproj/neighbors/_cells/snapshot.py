"""The rows of a `VectorIndex` at one moment."""

import dataclasses
from typing import Any

import numpy as np

from randproj import _core
from randproj._arrays import (
    Matrix,
    check_finite,
    row_blocks,
    to_dense,
    working_dtype,
)
from randproj._core import Plan
from randproj._format.bulk import Bulk
from randproj._format.fields import FLOATS, Field
from randproj._runtime.locks import cached_property
from randproj.neighbors._cells import answers
from randproj.neighbors._cells.calibration import Calibration
from randproj.neighbors._cells.centres import Centres
from randproj.neighbors._cells.coding import Coder
from randproj.neighbors._cells.growth import Arrivals, conform, taken_in
from randproj.neighbors._cells.search import Scope, share_for_threads
from randproj.neighbors._cells.store import Store
from randproj.neighbors._growth import with_room
from randproj.neighbors._ids import Ids
from randproj.neighbors._index import Hits

WAITING = 512  # rows that must have come before they are put in cells
_BLOCK = 1 << 20  # values that are converted at once
_SMALLEST, _LARGEST = 1e-30, 1e32  # Lengths are kept in float32.
_SINGLE, _DOUBLE = np.dtype(np.float32), np.dtype(np.float64)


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

    @cached_property
    def width(self) -> int:
        return self.coder.width

    @property
    def first_exact(self) -> int:
        """The row that `exact` starts with."""
        return 0 if self.keep_rows else self.store.count

    @property
    def nbytes(self) -> int:
        """The size of all arrays."""
        parts = self.store, self.centres, self.calibration
        values = [
            getattr(x, field.name) for x in parts for field in dataclasses.fields(x)
        ]
        return self.exact.nbytes + sum(getattr(value, "nbytes", 0) for value in values)

    @cached_property
    def cells(self) -> _core.Cells:
        """The cells as kernels take them."""
        coder, centres, store = self.coder, self.centres, self.store
        extents, usual = centres.extents(coder.metric == "inner_product")
        return _core.Cells(
            coder.rotation._rotation(_SINGLE),
            coder.bits,
            _core.METRICS.index(coder.metric),
            usual,
            centres.anchors,
            centres.offsets,
            np.column_stack([centres.anchor_of, store.sizes, store.last]),
            extents,
            store.previous[: store.blocks],
            store.rows[: store.blocks],
            store.scalars[: store.blocks],
            store.signs[: store.blocks],
            store.rests[: store.count],
            self.exact[: self.count - self.first_exact],
            self.first_exact,
        )

    def appended(self, X: Matrix) -> "CellRows":
        self._check_values(X)
        held, count = self.count - self.first_exact, self.count + X.shape[0]
        exact = self.exact.astype(self.distance_type(X), copy=False)
        waiting = exact[self.store.count - self.first_exact : held]
        metric = self.coder.metric
        too_few = count - self.store.count < WAITING
        if too_few or self.keep_rows:
            exact = with_room(exact, held, held + X.shape[0])
            for rows, block in row_blocks(X, _BLOCK // self.width):
                exact[held + rows.start : held + rows.stop] = conform(block, metric)
        else:
            exact = np.empty((0, self.width), exact.dtype)
        grown = dataclasses.replace(self, exact=exact, count=count)
        return grown if too_few else grown._coded(Arrivals(waiting, X, metric))

    def _coded(self, new: Arrivals) -> "CellRows":
        """Put all rows that are not yet in cells there."""
        calibration = self.calibration.with_rows(new, self.store.count)
        apart = calibration.held_out(self.count) - self.store.count
        centres, store = taken_in(self.coder, self.centres, self.store, new, apart)
        coded = dataclasses.replace(self, centres=centres, store=store)
        return dataclasses.replace(
            coded, calibration=calibration.renewed(coded.cells, store)
        )

    def _check_values(self, X: Matrix) -> None:
        """Refuse rows that are not finite, or whose lengths float32 cannot hold."""
        if self.coder.metric == "cosine":
            check_finite(X, "X")
            return
        check_finite(X, "X", float(np.finfo(working_dtype(X.dtype)).max) / _LARGEST)
        held = self.centres.anchors, self.exact[: self.count - self.first_exact]
        if any(rows[:1].any() or rows.any() for rows in held):
            return  # Beside these, smaller values count as zero.
        largest = 0.0
        for _, block in row_blocks(X, _BLOCK // self.width):
            largest = max(largest, abs(to_dense(block).astype(float)).max())
            if largest >= _SMALLEST:
                return
        if largest:
            raise ValueError(
                f"The values of X are all below {_SMALLEST}. Scale them up."
            )

    def _scope(self, ids: Ids) -> Scope:
        """Say which rows count, and if they are few, which blocks have any."""
        rows = ids.rows_by_id
        if 2 * _core.SLOTS * ids.alive >= ids.count:
            return Scope(self.cells, rows)
        store, places = self.store, ids.kept_places()
        wanted, chains = np.zeros(store.blocks, bool), self.cells.chains.copy()
        wanted[store.slots[places[places < store.count]] // _core.SLOTS] = True
        used = np.bincount(store.cells[: store.blocks], wanted, len(chains)) > 0
        chains[~used, 1] = 0
        return Scope(self.cells._replace(chains=chains), rows, wanted)

    def distance_type(self, Q: Matrix) -> np.dtype:
        """Return the type of the distances to these queries."""
        return np.promote_types(self.exact.dtype, working_dtype(Q.dtype))

    def nearest(
        self,
        Q: Matrix,
        k: int,
        ids: Ids,
        recall: float = 1,
        n_probes: int | None = None,
    ) -> tuple[np.ndarray, np.ndarray]:
        plan = self._plan(k, ids, recall, n_probes)
        return answers.nearest(self._scope(ids), Q, k, plan, self.distance_type(Q))

    def nearest_to_one(
        self, Q: np.ndarray, k: int, ids: Ids, recall: float, n_probes: int | None
    ) -> tuple[np.ndarray, np.ndarray] | None:
        """Do as `nearest` for one unchecked query, with the fewest steps in Python.

        None leaves all else to the usual way: other shapes, types and layouts, a scan
        that is long enough for threads, and every error.
        """
        dtype = Q.dtype
        if Q.shape != (1, self.width) or dtype not in (_SINGLE, _DOUBLE):
            return None
        plan, flags = self._plan(k, ids, recall, n_probes), Q.flags
        if plan.share > self._share_for_threads or not (flags.forc and flags.aligned):
            return None
        dtype = self.exact.dtype if dtype.itemsize == 4 else _DOUBLE
        return answers.of_one(self.cells, ids.rows_by_id, Q, k, plan, dtype)

    @cached_property
    def _share_for_threads(self) -> float:
        return share_for_threads(self.cells)

    def _plan(self, k: int, ids: Ids, recall: float, n_probes: int | None) -> Plan:
        if n_probes is not None:
            probes = min(n_probes, cells := max(len(self.centres), 1))
            return Plan(1, self._sure, share=probes / cells, probes=probes)
        if recall == 1:
            return Plan(k, self._sure)
        return self.calibration.plan(k, recall, ids.alive)

    def within(self, Q: Matrix, radius: float, ids: Ids) -> Hits:
        scope, dtype = self._scope(ids), self.distance_type(Q)
        return answers.within(scope, Q, radius, ids.alive, self._sure, dtype)

    @property
    def _sure(self) -> float:
        """The standard errors of a bound where no recall is to be lost."""
        return 5.5 if self.keep_rows else 4.0

    def rows_at(self, places: np.ndarray) -> np.ndarray:
        """Return the rows themselves where they are at hand, and else decoded ones."""
        out = np.empty((len(places), self.width), self.exact.dtype)
        exact = places >= self.first_exact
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
        exact = np.require(state["exact"], None, ["C", "A"])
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
