"""Learning how far a search must go for a recall, from rows of the index as queries."""

import bisect
import dataclasses
import functools
import math
import statistics
from collections.abc import Callable
from typing import Any

import numpy as np

from randproj import _core
from randproj._arrays.finite import check_finite
from randproj._core import Plan
from randproj._format.fields import FLOATS, Field
from randproj._runtime.locks import cached_property
from randproj.neighbors._cells import search
from randproj.neighbors._cells.growth import Arrivals, cell_size
from randproj.neighbors._cells.search import Scope
from randproj.neighbors._cells.store import Store
from randproj.neighbors._real_rows import GOLDEN

_WITNESSES = 256
_FEWEST = 2048  # rows for which it pays to leave cells out
_STALE = 0.2  # new rows, as a share of the old ones, after which it is done again
_KS = 1, 3, 10, 30, 100
_RECALLS = 0.5, 0.6, 0.7, 0.8, 0.85, 0.9, 0.93, 0.95, 0.97, 0.98, 0.99, 0.995, 0.999
_CELLS_SHARE = 0.8  # of the misses that a recall allows; the rest is for the bounds
_SLACK, _DOUBT = 0.01, 3  # The recall may be so much less, at so many standard errors.
_quantile = statistics.NormalDist().inv_cdf
_SIGMAS = 2.5  # of the bounds in the searches for the witnesses


def _enough(count: int, k: int) -> int:
    """Return the rows that the first step meets, in an index of `count`."""
    return int(2 * cell_size(count)) + 2 * k


def _plan(
    limits: np.ndarray,
    shares: np.ndarray,
    count: int,
    d: int,
    k: int,
    recall: float,
    alive: int,
) -> Plan:
    column, enough = bisect.bisect_left(_RECALLS, recall), _enough(count, k)
    sigmas = _quantile(min(max((1 + recall) / 2, 0.955), 1 - 1e-6))
    if column == len(_RECALLS):
        return Plan(enough, sigmas)
    above = min(bisect.bisect_left(_KS, k), len(_KS) - 1)
    below = above - (k < _KS[above])
    limit = max(limits.item(below, column), limits.item(above, column))
    # More neighbours than the witnesses had, or fewer rows, spread over more cells.
    spread = max(k / _KS[-1], 1) * max(count / alive, 1)
    floor, share = _floor(d, _RECALLS[column]), shares.item(above, column)
    return Plan(enough, sigmas, floor, limit * spread**0.25, min(share * spread, 1))


@dataclasses.dataclass(frozen=True)
class Calibration:
    """A fair sample of the rows, and the limits on a cell's need that they led to.

    The `witnesses` are the rows at `places`: those whose `tickets` are the least of all
    the `drawn` ones. `limits` and `shares` have a row for each of `_KS` and a column
    for each of `_RECALLS`. They were found with `count` rows in cells, `since` rows
    ago.
    """

    witnesses: np.ndarray
    places: np.ndarray
    tickets: np.ndarray
    drawn: int
    count: int
    since: int
    limits: np.ndarray
    shares: np.ndarray

    @classmethod
    def none(cls, d: int) -> "Calibration":
        """Return a calibration by which every cell is visited."""
        shape, places = (len(_KS), len(_RECALLS)), np.empty(0, np.int64)
        tables = np.full(shape, 1e30), np.ones(shape)
        return cls(np.empty((0, d), np.float32), places, np.empty(0), 0, 0, 0, *tables)

    @cached_property
    def plan(self) -> Callable[[int, float, int], Plan]:
        """Gives the plan for k, a recall and the rows alive, and remembers a few."""
        known = self.limits, self.shares, self.count, self.witnesses.shape[1]
        return functools.lru_cache(8)(functools.partial(_plan, *known))

    def with_rows(self, new: Arrivals, first: int) -> "Calibration":
        """Give each new row a ticket. They will be at the places from `first` on."""
        serials = np.arange(self.drawn, self.drawn + new.count, dtype=float)
        tickets = np.append(self.tickets, (serials + 1) * GOLDEN % 1)
        old = len(self.tickets)
        won = np.sort(
            np.argpartition(tickets, min(_WITNESSES, len(tickets)) - 1)[:_WITNESSES]
        )
        staying, joining = won[won < old], won[won >= old] - old
        return dataclasses.replace(
            self,
            witnesses=np.concatenate([self.witnesses[staying], new.take(joining)]),
            places=np.append(self.places[staying], first + joining),
            tickets=tickets[won],
            drawn=self.drawn + new.count,
            since=self.since + new.count,
        )

    def held_out(self, count: int) -> np.ndarray:
        """Return the rows that no centre should be fitted to, in an index of `count`.

        A witness that drew a centre to itself would be an easier query than a user's.
        """
        return self.places if count >= _FEWEST else self.places[:0]

    def only(self, kept: np.ndarray) -> "Calibration":
        """Follow the removal of all rows that a mask does not keep."""
        staying = kept[self.places]
        places = np.cumsum(kept, dtype=np.int64)[self.places[staying]] - 1
        witnesses, tickets = self.witnesses[staying], self.tickets[staying]
        return dataclasses.replace(
            self, witnesses=witnesses, places=places, tickets=tickets
        )

    def renewed(self, cells: _core.Cells, store: Store) -> "Calibration":
        """Find the limits again if they are stale. No row may be waiting."""
        if store.count < _FEWEST or self.since <= _STALE * min(self.count, store.count):
            return self
        nothing = np.zeros(-(-store.count // 64), np.uint64)
        scope = Scope(cells, _core.Rows(0, store.count, nothing, None))
        homes = store.cells_of(self._neighbours(scope))
        limits, shares = np.empty_like(self.limits), np.empty_like(self.shares)
        for i, k in enumerate(_KS):
            needs = self._needs(scope, k, store.count)
            limits[i] = _limits(
                np.take_along_axis(needs, homes[:, :k].astype(np.intp), 1)
            )
            shares[i] = [
                ((needs <= x) @ store.sizes).mean() / store.count for x in limits[i]
            ]
        return dataclasses.replace(
            self, count=store.count, since=0, limits=limits, shares=shares
        )

    def _neighbours(self, scope: Scope) -> np.ndarray:
        """Return the rows nearest to each witness, but for itself, in order."""
        plan = Plan(_enough(scope.rows.stop, _KS[-1]), _SIGMAS)
        found = _core.Matches.of(search.find(scope, self.witnesses, _KS[-1] + 1, plan))
        own = found.labels == self.places[:, np.newaxis]
        order = np.lexsort((found.labels, found.ranks, own))[:, :-1]
        return np.take_along_axis(found.labels, order, 1)

    def _needs(self, scope: Scope, k: int, count: int) -> np.ndarray:
        """Return the weighted needs of all cells, for each witness."""
        needs = np.empty((len(self.places), len(scope.cells.chains)))
        plan = Plan(_enough(count, k), _SIGMAS)

        def task(start: int, stop: int) -> None:
            queries = self.witnesses[start:stop]
            needs[start:stop] = search.begin(scope, queries, k + 1, plan).needs

        search.in_groups(task, len(needs), scope.cost(plan.enough, k))
        return _core.weigh_needs(needs)[1]

    @staticmethod
    def check(state: Field, d: int, count: int) -> None:
        """Check a saved calibration of an index with `count` rows in cells."""
        witnesses = state["witnesses"].array(None, d, dtypes=FLOATS)
        state["witnesses"].require(len(witnesses) <= _WITNESSES, "be fewer")
        check_finite(witnesses.astype(float), "witnesses", 2.0**900)
        places = state["places"].array(len(witnesses), dtypes=[np.int64])
        state["places"].require(((places >= 0) & (places < count)).all(), "name rows")
        state["tickets"].array(len(witnesses))
        for name in "drawn", "count", "since":
            state[name].integer(0, 2**53)
        state["limits"].array(len(_KS), len(_RECALLS))
        shares = state["shares"].array(len(_KS), len(_RECALLS))
        state["shares"].require(((shares >= 0) & (shares <= 1)).all(), "be shares")

    def state(self) -> dict[str, Any]:
        """Return what is saved."""
        return {f.name: getattr(self, f.name) for f in dataclasses.fields(self)}


def _limits(needs: np.ndarray) -> np.ndarray:
    """Return for each recall the least limit that reaches it, beyond doubt.

    `needs` has a row for each witness, with the need of each neighbour's cell.
    """
    (m, k), order = needs.shape, np.argsort(needs, axis=None, kind="stable")
    # As the limit rises past a witness's jth neighbour, its square grows by 2 j - 1.
    ranks = needs.argsort(kind="stable").argsort(kind="stable")
    steps = 2 * ranks.ravel()[order].astype(float) + 1
    mean = np.arange(1, m * k + 1) / (m * k + 1)
    variance = (np.cumsum(steps) / (m * k * k) - mean**2).clip(0)
    sure = mean - (_DOUBT * np.sqrt(variance / m) - _SLACK).clip(0)
    sure = np.minimum.accumulate(sure[::-1])[::-1]
    places = sure.searchsorted(1 - _CELLS_SHARE * (1 - np.array(_RECALLS)))
    return np.append(needs.ravel()[order], 1e30)[places].clip(-1e30)


def _floor(d: int, recall: float) -> float:
    """Return the need up to which rows with no structure would have to be met.

    It guards queries that are less near to any row than the rows are to each other.
    """
    return (2.5 + _quantile(recall)) / math.sqrt(d)
