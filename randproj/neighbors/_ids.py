"""The ids of an index's rows, and which rows are removed."""

import contextlib
import dataclasses
import operator
from typing import Any

import numpy as np

from randproj import _core
from randproj._arrays.labels import as_exact_array, exact_integers
from randproj._runtime.locks import cached_property
from randproj.neighbors._growth import extended, with_room

_MOST = 2**63 - 1
_FEW = 64  # Ids are looked up one by one if the rows are so many times as many.
_REMEDIES = {
    "ids": "Pass whole numbers, or leave ids out.",
    "allow": "Pass the ids that may come back; for a mask, ids[mask].",
}


def _as_integer(value: Any, name: str) -> int:
    if not isinstance(value, bool | np.bool_):
        with contextlib.suppress(TypeError):
            return operator.index(value)
    raise TypeError(
        f"{name} must be integers, with none missing; got {type(value).__name__} "
        f"{value!r:.40}. {_REMEDIES[name]}"
    )


def _as_integers(given: Any, name: str, rows: int | None = None) -> np.ndarray:
    values = as_exact_array(given, name, rows=rows, ordered=False)
    if values.ndim > 1:
        raise ValueError(
            f"{name} must be a vector of numbers, got shape {values.shape}."
        )
    if values.dtype == object:
        return exact_integers(_as_integer(value, name) for value in values.flat)
    if values.size and values.dtype.kind not in "iu":
        raise TypeError(
            f"{name} must be integers that fit int64, with none missing; got "
            f"{values.dtype}. {_REMEDIES[name]}"
        )
    return values


def as_allowed(allow: Any) -> np.ndarray:
    """Return one id, or any iterable of them, as a vector of int64.

    Repeats stay. A number that can be no id is dropped, or comes out negative.
    """
    if isinstance(allow, range) and max(map(abs, (allow.start, allow.stop))) < 2**53:
        return np.arange(allow.start, allow.stop, allow.step, dtype=np.int64)
    values = _as_integers(allow, "allow").reshape(-1)
    if values.dtype == object:
        values = values[(values >= 0) & (values <= _MOST)]
    return values.astype(np.int64, copy=False) if len(values) else np.empty(0, np.int64)


def as_listed(ids: Any) -> np.ndarray:
    """Return one id, or any iterable of them, as a vector of int64. Repeats stay."""
    values = _as_integers(ids, "ids").reshape(-1)
    as_ids(np.unique(values))
    return values.astype(np.int64)


def as_ids(ids: Any, rows: int | None = None) -> np.ndarray:
    """Return one id, or any iterable of distinct ones, as a vector of int64.

    Where they are to go with so many `rows`, an endless iterator is refused.
    """
    values = _as_integers(ids, "ids", rows)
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
    listed: np.ndarray | None = None  # the places of the rows alive, if `only` has them

    @classmethod
    def none(cls, fresh: int = 0) -> "Ids":
        """Return the ids of no rows."""
        return cls(np.empty(0, np.int64), np.empty(0, np.uint64), fresh)

    @cached_property
    def rows(self) -> _core.Rows:
        """Which rows a kernel searches, and what it labels its results with.

        Ties go to the least label. That is the id, or while ids ascend, the place.
        """
        ids = None if self.order is None else self.values
        return _core.Rows(0, self.count, self.removed, ids)

    @cached_property
    def rows_by_id(self) -> _core.Rows:
        """The same, with the ids as labels in any case."""
        return _core.Rows(0, self.count, self.removed, self.values)

    def of_labels(self, labels: np.ndarray) -> np.ndarray:
        """Return the ids for the labels of `rows`."""
        return self.values[labels] if self.order is None else labels

    def kept(self) -> np.ndarray:
        """Say of each row whether it is alive."""
        marks = self.removed.astype("<u8").view(np.uint8)
        return np.unpackbits(marks, count=self.count, bitorder="little") == 0

    def kept_places(self) -> np.ndarray:
        """Return the places of the rows that are alive, in order."""
        return np.flatnonzero(self.kept()) if self.listed is None else self.listed

    def compacted(self) -> tuple[np.ndarray, "Ids"]:
        """Return the places of the rows alive, by id, and the ids of their copy."""
        places = self.kept_places()
        if self.order is not None:
            places = places[self.values[places].argsort()]
        n = len(places)
        removed = np.zeros(-(-n // 64), np.uint64)
        return places, Ids(self.values[places], removed, self.fresh, n, n)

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

    def known_places(self, ids: np.ndarray) -> np.ndarray:
        """Return the place of each id, unless one is not alive."""
        places = self.places(ids)
        if len(unknown := ids[places < 0]):
            raise ValueError(f"ids has {unknown[0]}, which is not in the index.")
        return places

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
        places, removed = self.known_places(ids), self.removed.copy()
        np.bitwise_or.at(removed, places // 64, _bit_of(places))
        alive = self.alive - len(ids)
        return dataclasses.replace(self, removed=removed, alive=alive, listed=None)

    def only(self, allow: Any) -> "Ids":
        """Mark every row as removed unless the user's `allow` has its id.

        The result serves a search, and cannot be appended to.
        """
        allowed, listed = as_allowed(allow), None
        if not self.count:
            return self
        removed = np.full(len(self.removed), ~np.uint64(0))
        if _FEW * len(allowed) < self.count:
            places = np.sort(self.places(allowed))
            listed = places[places > np.append(-1, places)[:-1]]
            np.bitwise_xor.at(removed, listed // 64, _bit_of(listed))
            alive = len(listed)
        else:
            kept = self._among(allowed)
            if self.alive < self.count:
                kept &= self.kept()
            marks = np.zeros(len(removed), "<u8")
            marks.view(np.uint8)[: -(-self.count // 8)] = np.packbits(kept, 0, "little")
            removed ^= marks
            alive = int(np.count_nonzero(kept))
        return dataclasses.replace(self, removed=removed, alive=alive, listed=listed)

    def _among(self, ids: np.ndarray) -> np.ndarray:
        """Say of each row whether its id is one of many."""
        values = self.values[: self.count]
        low, high = int(values.min()), int(values.max())
        if high - low < 16 * self.count:  # A table of all ids is small.
            # Without a sign, ids below the range come out above it.
            offsets = (ids - low).view(np.uint64)
            np.minimum(offsets, np.uint64(high - low + 1), out=offsets)
            table = np.zeros(high - low + 2, bool)
            table[offsets.view(np.int64)] = True
            return table[values - low]
        ids = np.sort(ids)

        def found(wanted: np.ndarray) -> np.ndarray:
            """Bisection stays in the cache if these ascend too."""
            return ids.take(ids.searchsorted(wanted), mode="clip") == wanted

        if self.order is None:
            return found(values)
        among, older = np.empty(self.count, bool), len(self.order)
        among[self.order] = found(values[self.order])
        among[older:] = found(values[older:])
        return among


def _bit_of(places: np.ndarray) -> np.ndarray:
    return np.uint64(1) << (places % 64).astype(np.uint64)
