"""What the mean and the spread of each column are made from.

`tallies` is float64, with a row for each column and the fields of `Tally` in it.
"""

import numpy as np

from randproj._core._numpy.support import CACHED, pieces, quiet, stored
from randproj._core.arguments import Csr, Tally


@quiet
def tally_dense(x: np.ndarray, tallies: np.ndarray) -> None:
    """Add the entries of each column of `x` to its tally."""
    t = Tally(*tallies.T.copy())
    for rows in pieces(len(x), max(CACHED // x.shape[1], 8)):
        gaps = x[rows] - t.center
        gaps *= t.scale
        t.size[...] += len(gaps)
        t.sum[...] += gaps.sum(axis=0)
        t.squares[...] += np.einsum("ij,ij->j", gaps, gaps)
        np.minimum(t.low, x[rows].min(axis=0), out=t.low)
        np.maximum(t.high, x[rows].max(axis=0), out=t.high)
    tallies.T[...] = t


@quiet
def tally_csr(x: Csr, by_row: bool, tallies: np.ndarray) -> None:
    """Add the entries that are not zero to the tallies of their columns, or rows."""
    rows, columns, values = stored(x)
    places = rows.astype(np.int64) * x.cols + columns
    if (places[:-1] >= places[1:]).any():
        order = places.argsort(kind="stable")
        starts = np.flatnonzero(np.diff(places[order], prepend=-1))
        values = np.add.reduceat(values[order], starts)
        rows, columns = rows[order[starts]], columns[order[starts]]
    owners, values = (rows if by_row else columns)[values != 0], values[values != 0]
    t, values = Tally(*tallies.T), values.astype(float)
    gaps = (values - t.center[owners]) * t.scale[owners]
    np.add.at(t.size, owners, 1.0)
    np.add.at(t.sum, owners, gaps)
    np.add.at(t.squares, owners, gaps * gaps)
    np.minimum.at(t.low, owners, values)
    np.maximum.at(t.high, owners, values)
