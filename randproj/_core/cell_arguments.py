"""The arguments of the kernels that search cells. ``src/core.h`` defines each field."""

from typing import NamedTuple

import numpy as np

from randproj._core.arguments import Rotation, Rows

METRICS = "euclidean", "cosine", "inner_product"
SLOTS, REST_BYTES, WIDEST_CELLS = 16, 12, 1 << 16


class Cells(NamedTuple):
    """Coded rows in cells. `metric` is a place in `METRICS`; all arrays are contiguous.

    A row of `chains` is a cell's anchor, count and last block. A row of `extents` is
    the squares of its offset and of its centre, and its low and high length.
    """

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


class CellSearch(NamedTuple):
    """Float64 queries, and for each a heap of matches, and a base and need by cell.

    The kernels return False if a query is not finite or is too long, or if the cells
    are damaged.
    """

    queries: np.ndarray
    matches: np.ndarray
    bases: np.ndarray
    needs: np.ndarray
    sigmas: float
    rows: Rows
    wanted: np.ndarray | None = None
