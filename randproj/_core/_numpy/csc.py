"""Products with any sparse operator, stored by columns."""

from collections.abc import Iterator

import numpy as np

from randproj._core._numpy.scatter import scatter
from randproj._core._numpy.support import CACHED, pieces, quiet, stored
from randproj._core.arguments import Csc, Csr


def _runs(op: Csc, count: int, most: int) -> Iterator[slice]:
    """Cut `count` columns into runs with a few times CACHED entries on average."""
    return pieces(count, min(most, 4 * CACHED * len(op.indptr) // (len(op.rows) + 1)))


def _entries(op: Csc, columns: slice) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return each entry's column (from the first), value and row."""
    indptr = op.indptr[columns.start : columns.stop + 1]
    part = slice(indptr[0], indptr[-1])
    within = np.repeat(np.arange(len(indptr) - 1), np.diff(indptr).astype(np.intp))
    return within, op.values[part], op.rows[part].astype(np.intp)


@quiet
def csc_dense(op: Csc, x: np.ndarray, out: np.ndarray) -> None:
    """Set ``out = x @ op.T``; `x` is in either order."""
    out[...] = 0
    for columns in _runs(op, x.shape[1], 4096):
        scatter(x[:, columns], *_entries(op, columns), out)


@quiet
def csc_adjoint(op: Csc, y: np.ndarray, out: np.ndarray) -> None:
    """Set ``out = y @ op``; `y` is in either order."""
    out[...] = 0
    for columns in _runs(op, out.shape[1], 4096):
        within, values, rows = _entries(op, columns)
        scatter(y, rows, values, within, out[:, columns])


@quiet
def csc_csr(op: Csc, x: Csr, out: np.ndarray) -> None:
    """Set ``out = x @ op.T``."""
    samples, columns, data = stored(x)
    sums = np.zeros(out.size, out.dtype)
    for part in _runs(op, len(data), CACHED):
        starts = op.indptr[columns[part]]
        counts = (op.indptr[columns[part] + 1] - starts).astype(np.intp)
        entries = np.repeat(starts - (np.cumsum(counts) - counts), counts)
        entries += np.arange(len(entries))
        targets = np.repeat(op.k * samples[part], counts) + op.rows[entries]
        np.add.at(sums, targets, np.repeat(data[part], counts) * op.values[entries])
    out[...] = sums.reshape(out.shape)
