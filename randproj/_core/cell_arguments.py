"""The arguments of the kernels that search cells. ``src/core.h`` defines each field."""

import math
from typing import Any, NamedTuple

import numpy as np

from randproj._core.arguments import Rotation, Rows

METRICS = "euclidean", "cosine", "inner_product"
SLOTS, REST_BYTES, WIDEST_CELLS = 16, 12, 1 << 16
GREATEST_NEED = 1e30


class _Cells(NamedTuple):
    rotation: Rotation
    bits: int
    metric: int
    usual_length: float
    anchors: np.ndarray
    offsets: np.ndarray
    chains: np.ndarray
    extents: np.ndarray
    previous: np.ndarray
    rows: np.ndarray
    scalars: np.ndarray
    signs: np.ndarray
    rests: np.ndarray
    exact: np.ndarray
    first_exact: int


class Cells(_Cells):
    """Coded rows in cells. `metric` is a place in `METRICS`; all arrays are contiguous.

    A row of `chains` is a cell's anchor, count and last block. A row of `extents` is
    the squares of its offset and of its centre, and its low and high length.
    """

    checked: Any = None  # The compiled kernels keep here what they made of the fields.


class Matches(NamedTuple):
    """Views of the three fields of int64 matches, whose last axis holds them."""

    ranks: np.ndarray
    keys: np.ndarray
    labels: np.ndarray

    @classmethod
    def of(cls, matches: np.ndarray) -> "Matches":
        """Return the views."""
        reals = matches.view(np.float64)
        return cls(reals[..., 0], reals[..., 1], matches[..., 2])


class Plan(NamedTuple):
    """How far a search goes. By default it meets every cell.

    `share` is about the part of all rows that it meets. Kernels ignore that.
    """

    enough: int
    sigmas: float
    floor: float = -math.inf
    limit: float = math.inf
    share: float = 1.0
    probes: int = 2**62
    rank: float = math.inf


class CellSearch(NamedTuple):
    """Queries, and for each a heap of matches, and between the steps bases and needs.

    The kernels return False if a query is not finite or is too long, or if the cells
    are damaged.
    """

    queries: np.ndarray
    matches: np.ndarray
    plan: Plan
    rows: Rows
    wanted: np.ndarray | None
    bases: Any = None
    needs: Any = None


def weigh_needs(needs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each cell's place among those of its query, and its weighted need."""
    order, places = needs.argsort(axis=1), np.empty(needs.shape, np.intp)
    ascending, rises = np.take_along_axis(needs, order, 1), np.ones(needs.shape, bool)
    rises[:, 1:] = ascending[:, 1:] > ascending[:, :-1]
    firsts = np.maximum.accumulate(rises * np.arange(1, needs.shape[1] + 1), axis=1)
    np.put_along_axis(places, order, firsts, 1)
    beyond = (places - (needs == -np.inf).sum(axis=1, keepdims=True)).clip(1)
    return places, np.minimum(needs * np.sqrt(np.sqrt(beyond)), GREATEST_NEED)
