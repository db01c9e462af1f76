"""The ids of an index's rows, and which rows are removed."""

import contextlib
import dataclasses
import operator
from typing import Any

import numpy as np

from randproj import _core
from randproj._arrays.labels import as_exact_array, exact_integers
from randproj.neighbors._growth import extended, with_room

_MOST = 2**63 - 1


def _as_integer(value: Any) -> int:
    if not isinstance(value, bool | np.bool_):
        with contextlib.suppress(TypeError):
            return operator.index(value)
    raise TypeError(
        f"ids must be integers, with none missing; got {type(value).__name__} "
        f"{value!r:.40}. Pass whole numbers, or leave ids out."
    )


def as_ids(ids: Any, rows: int | None = None) -> np.ndarray:
    """Return one id, or any iterable of distinct ones, as a vector of int64.

    Where they are to go with so many `rows`, an endless iterator is refused.
    """
    values = as_exact_array(ids, "ids", rows=rows, ordered=False)
    if values.ndim > 1:
        raise ValueError(f"ids must be a vector of numbers, got shape {values.shape}.")
    if values.dtype == object:
        values = exact_integers(map(_as_integer, values.flat))
    elif values.size and values.dtype.kind not in "iu":
        raise TypeError(
            f"ids must be integers that fit int64, with none missing; got "
            f"{values.dtype}. Pass whole numbers, or leave ids out."
        )
    ordered = np.sort(values, axis=None)
    if values.size and (int(ordered[0]) < 0 or int(ordered[-1]) > _MOST):
        raise ValueError(
            f"ids must lie between 0 and 2**63 - 1, got {ordered[0]} to {ordered[-1]}."
        )
    if len(twice := ordered[1:][ordered[1:] == ordered[:-1]]):
        raise ValueError(f"ids must be distinct, got {twice[0]} twice.")
    return values.astype(np.int64).reshape(-1)


@dataclasses.dataclass(frozen=True)
class Ids:
    """One id for each of `count` rows. A removed row keeps its place.

    While the ids ascend, bisection finds them. Otherwise `order` sorts the older ones,
    and `recent` maps the newer ones to their places. Snapshots share that dict, and a
    failed change may leave entries in it, so each is checked against `values`.
    """

    values: np.ndarray
    removed: np.ndarray  # a bit for each row
    fresh: int  # above every id that has been in use
    count: int = 0
    alive: int = 0
    order: np.ndarray | None = None
    recent: dict[int, int] = dataclasses.field(default_factory=dict)

    @classmethod
    def none(cls, fresh: int = 0) -> "Ids":
        """Return the ids of no rows."""
        return cls(np.empty(0, np.int64), np.empty(0, np.uint64), fresh)

    def rows(self) -> _core.Rows:
        """Tell a kernel which rows to search, and what to label its results with.

        Ties go to the least label. That is the id, or while ids ascend, the place.
        """
        ids = None if self.order is None else self.values
        return _core.Rows(0, self.count, self.removed, ids)

    def of_labels(self, labels: np.ndarray) -> np.ndarray:
        """Return the ids for the labels of `rows`."""
        return self.values[labels] if self.order is None else labels

    def kept(self) -> np.ndarray:
        """Say of each row whether it is alive."""
        marks = self.removed.astype("<u8").view(np.uint8)
        return np.unpackbits(marks, count=self.count, bitorder="little") == 0

    def automatic(self, n: int) -> np.ndarray:
        """Return the next `n` ids."""
        if self.fresh + n > _MOST + 1:
            raise ValueError("No automatic ids are left below 2**63. Pass ids.")
        return np.arange(n, dtype=np.int64) + min(self.fresh, _MOST)

    def places(self, ids: np.ndarray) -> np.ndarray:
        """Return the place of each id, or -1 if it is not alive."""
        if not self.count:
            return np.full(len(ids), -1)
        known = self.count if self.order is None else len(self.order)
        # An id may be used again after its removal, so only its last place counts.
        places = self.values[:known].searchsorted(ids, "right", self.order) - 1
        places = places.clip(min=0) if self.order is None else self.order[places]
        if self.recent:
            later = np.array([self.recent.get(i, 0) for i in ids.tolist()], np.int64)
            later = later.clip(max=self.count - 1)
            places = np.where(
                self.values[later] == ids, np.maximum(later, places), places
            )
        gone = self.removed[places // 64] & _bit_of(places) != 0
        return np.where((self.values[places] == ids) & ~gone, places, -1)

    def appended(self, ids: np.ndarray) -> "Ids":
        """Add distinct ids, unless one is in use."""
        if not len(ids):
            return self
        old, count = self.count, self.count + len(ids)
        if int(ids.min()) < self.fresh and len(used := ids[self.places(ids) >= 0]):
            raise ValueError(f"ids has {used[0]}, which is in use. Remove it first.")
        values, order, recent = extended(self.values, old, ids), self.order, self.recent
        end = values[max(old - 1, 0) : count]
        if order is not None and 8 * (count - len(order)) <= count:
            recent.update(zip(ids.tolist(), range(old, count), strict=True))
        elif order is not None or (end[1:] <= end[:-1]).any():
            order, recent = values[:count].argsort(kind="stable"), {}
        removed = with_room(self.removed, -(-old // 64), -(-count // 64))
        fresh = max(self.fresh, int(ids.max()) + 1)
        return Ids(values, removed, fresh, count, self.alive + len(ids), order, recent)

    def without(self, ids: np.ndarray) -> "Ids":
        """Mark distinct ids as removed, unless one is unknown."""
        places = self.places(ids)
        if len(unknown := ids[places < 0]):
            raise ValueError(f"ids has {unknown[0]}, which is not in the index.")
        removed = self.removed.copy()
        np.bitwise_or.at(removed, places // 64, _bit_of(places))
        return dataclasses.replace(self, removed=removed, alive=self.alive - len(ids))


def _bit_of(places: np.ndarray) -> np.ndarray:
    return np.uint64(1) << (places % 64).astype(np.uint64)
