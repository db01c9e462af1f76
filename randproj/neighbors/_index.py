"""What all indexes share: ids, changes, the form of results and the pickle."""

import inspect
import itertools
import math
from typing import Any, Generic, NamedTuple, Protocol, Self, TypeVar

import numpy as np

from randproj._arrays import Block, allocate
from randproj._arrays.frames import index_names
from randproj._base.params import check_int, check_real
from randproj._format.bulk import unwrapped
from randproj._format.classes import Saved
from randproj._format.fields import Field
from randproj._runtime.locks import lock_of
from randproj.neighbors._ids import Ids, as_ids

_Rows = TypeVar("_Rows", bound=Block)  # the kind that an index holds
_Taken = TypeVar("_Taken", bound=Block, contravariant=True)
_BITS_APART = np.dtype(np.int32)


class Hits(NamedTuple):
    """Pairs of a query and a row, in any order."""

    queries: np.ndarray
    distances: np.ndarray
    ids: np.ndarray


class Snapshot(Protocol[_Taken]):
    """The rows of an index at one moment. It never changes; see `_growth`.

    The two searches also take the options that their index hands to `Index._nearest`
    and `Index._within`. Their `ids` mark the rows that a filter bars as removed.
    """

    @property
    def width(self) -> int:
        """The number of columns."""

    def appended(self, X: _Taken) -> Self:
        """Return a snapshot that has checked rows behind these."""

    def state(self, kept: np.ndarray) -> dict[str, Any]:
        """Return the rows that a mask chooses, as saved. Arrays may be `Bulk`."""

    def nearest(self, Q: _Taken, k: int, ids: Ids) -> tuple[np.ndarray, np.ndarray]:
        """Return new arrays of distances and int64 ids, in order; k rows are alive."""

    def within(self, Q: _Taken, radius: float, ids: Ids) -> Hits:
        """Return the rows at that distance or less. At least one row is alive."""


class Index(Saved, Generic[_Rows]):
    """Base of the indexes. A subclass checks rows, and makes its `Snapshot`."""

    def __init__(self, **params: Any) -> None:
        """Keep the checked arguments of the subclass, which a pickle passes again."""
        self._params = params
        # The pair is replaced in one assignment, so a search needs no lock.
        self._now: tuple[Snapshot[_Rows] | None, Ids] = None, Ids.none()
        self._names: np.ndarray | None = None  # of the first frame that was added

    def _checked(self, X: Any, name: str, width: int | None) -> _Rows:
        raise NotImplementedError

    def _read(self, X: Any, name: str, held: Any) -> tuple[_Rows, np.ndarray | None]:
        """Return checked rows, and the column names that the index has with them."""
        width, known = (held.width, self._names) if held else (None, None)
        rows = self._checked(X, name, width)
        return rows, index_names(X, rows.shape[1], known, name)

    def _empty(self, X: _Rows) -> Snapshot[_Rows]:
        """Return a snapshot with no rows, for rows like these."""
        raise NotImplementedError

    def _restored(self, state: dict[str, Any]) -> Snapshot[_Rows]:
        raise NotImplementedError

    def _distance_type(self, Q: _Rows, held: Any) -> np.dtype:
        return _BITS_APART

    def __len__(self) -> int:
        return self._now[1].alive

    def __repr__(self) -> str:
        listed = ", ".join(f"{name}={value!r}" for name, value in self._params.items())
        return f"<{type(self).__name__}({listed}) with {len(self)} rows>"

    def add(self, X: Any, ids: Any = None) -> np.ndarray:
        """Copy rows into the index.

        Parameters
        ----------
        X : array-like of shape (n, width)
            Rows of the kind that this index holds. The first rows set the width, and
            the first frame the column names.
        ids : iterable of n integers, optional
            Distinct, not negative and not in use. By default they count on from the
            largest id that the index has ever had, or from 0.

        Returns
        -------
        ndarray of int64, of shape (n,)
            The ids.
        """
        with lock_of(self):
            held, known = self._now
            rows, names = self._read(X, "X", held)
            n = rows.shape[0]
            new = known.automatic(n) if ids is None else as_ids(ids, n)
            if len(new) != n:
                raise ValueError(
                    f"ids must have one for each of {n} rows, got {len(new)}."
                )
            if n:
                known = known.appended(new)
                held = (held or self._empty(rows)).appended(rows)
                self._now, self._names = (held, known), names
        return new

    def remove(self, ids: Any) -> None:
        """Take rows out of the index. Their memory is freed once they are most of it.

        Parameters
        ----------
        ids : int or iterable of integers
            Distinct, and all in the index.
        """
        with lock_of(self):
            held, known = self._now
            known = known.without(as_ids(ids))
            if 2 * known.alive < known.count:
                held, known = self._from_contents(unwrapped(_contents(held, known)))
            self._now = held, known

    def search(
        self, Q: Any, k: int, *, allow: Any = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Find the `k` nearest rows of each query.

        Parameters
        ----------
        Q : array-like of shape (n_queries, width)
            Rows of the kind that this index holds.
        k : int
            At least 1.
        allow : iterable of integers, optional
            Only rows with these ids come back, at no loss of recall. The order does
            not matter, and repeats and ids that the index lacks are ignored.

        Returns
        -------
        distances, ids : ndarray of shape (n_queries, k)
            In order of (distance, id). If there are fewer than `k` rows, the rest
            has id -1, and distance ``2**31 - 1`` for codes or else infinity.
        """
        return self._nearest(Q, k, allow)

    def _nearest(
        self, Q: Any, k: int, allow: Any, **options: Any
    ) -> tuple[np.ndarray, np.ndarray]:
        """Check the arguments of `search`, ask the snapshot, and pad its answer."""
        k = check_int(k, "k")
        held, known = self._now
        queries, _ = self._read(Q, "Q", held)
        known = known if allow is None else known.only(allow)
        n, dtype = queries.shape[0], self._distance_type(queries, held)
        found = min(k, known.alive) if n else 0
        if held and found:
            best, labels = held.nearest(queries, found, known, **options)
            if found == k:
                return best.astype(dtype, copy=False), labels
        distances, ids = allocate((n, k), dtype), allocate((n, k), np.dtype(np.int64))
        distances[...] = np.inf if dtype.kind == "f" else 2**31 - 1
        ids[...] = -1
        if found:
            distances[:, :found], ids[:, :found] = best, labels
        return distances, ids

    def search_radius(
        self, Q: Any, radius: float, *, allow: Any = None
    ) -> list[tuple[np.ndarray, np.ndarray]]:
        """Find the rows within a distance of each query.

        Parameters
        ----------
        Q : array-like of shape (n_queries, width)
            Rows of the kind that this index holds.
        radius : float
            Not negative. Rows at just this distance are included.
        allow : iterable of integers, optional
            Only rows with these ids come back, at no loss of recall. The order does
            not matter, and repeats and ids that the index lacks are ignored.

        Returns
        -------
        list of (distances, ids)
            Two vectors for each query, in order of (distance, id).
        """
        radius = check_real(
            radius, "radius", 0, math.inf, include_low=True, include_high=True
        )
        return self._within(Q, radius, allow)

    def _within(
        self, Q: Any, radius: float, allow: Any, **options: Any
    ) -> list[tuple[np.ndarray, np.ndarray]]:
        """Do the work of `search_radius`, for a checked radius of any sign."""
        held, known = self._now
        queries, _ = self._read(Q, "Q", held)
        known = known if allow is None else known.only(allow)
        n, hits = queries.shape[0], Hits(*np.empty((3, 0), np.int64))
        if held and known.alive and n:
            hits = held.within(queries, radius, known, **options)
        order = np.lexsort(hits[::-1])
        distances = hits.distances[order].astype(self._distance_type(queries, held))
        ids, edges = hits.ids[order], hits.queries[order].searchsorted(np.arange(n + 1))
        return [
            (distances[a:b], ids[a:b]) for a, b in itertools.pairwise(edges.tolist())
        ]

    def _from_contents(
        self, contents: dict[str, Any]
    ) -> tuple[Snapshot[_Rows] | None, Ids]:
        held = contents["rows"] and self._restored(contents["rows"])
        return held, Ids.none(contents["next_id"]).appended(contents["ids"])

    def __getstate__(self) -> dict[str, Any]:
        return unwrapped(self._state())

    def _state(self) -> dict[str, Any]:
        return {
            "format": self._format,
            "params": dict(self._params),
            "names": self._names,
            **_contents(*self._now),
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._check_format(state, "index")
        type(self).__init__(self, **state["params"])
        self._now = self._from_contents(state)
        self._names = state.get("names")  # Format 1 has none.

    @classmethod
    def _check_state(cls, state: Field) -> int:
        """Check what all indexes save, then the rows of this kind."""
        given = state["params"].keys(inspect.signature(cls).parameters)
        if "random_state" in given:
            Field(given["random_state"], "random_state").seed()
        params = cls(**given)._params
        ids = as_ids(state["ids"].array(None, dtypes=[np.int64]))
        state["next_id"].integer(int(ids.max(initial=-1)) + 1, 2**63)
        named = state["format"].integer() > 1 and bool(state["names"])
        if not state["rows"]:
            state["ids"].require(not len(ids), "be empty, as there are no rows")
            state.require(not named, "have no names, as there are no rows")
            return 0
        size = cls._check_rows(state["rows"], len(ids), params)
        if named:
            state["names"].names(cls._width_of(state["rows"].value))
        return size

    @classmethod
    def _width_of(cls, rows: dict[str, Any]) -> int:
        """Return the number of columns of saved rows that have been checked."""
        return rows["codes"].shape[1]

    @classmethod
    def _check_rows(cls, rows: Field, n: int, params: dict[str, Any]) -> int:
        """Check `n` saved rows, and return the bytes that it takes to rebuild them."""
        raise NotImplementedError


def _contents(held: Snapshot[_Rows] | None, known: Ids) -> dict[str, Any]:
    kept = known.kept()
    return {
        "rows": held and held.state(kept),
        "ids": known.values[: known.count][kept],
        "next_id": known.fresh,
    }
