"""Products of rows with a thin dense matrix, and with themselves."""

import numpy as np

from randproj._core._numpy.stored import stored_csr
from randproj._core._numpy.support import CACHED, pieces, quiet, stored
from randproj._core.arguments import Csr


def thin_times(a: Csr, x: np.ndarray, y: np.ndarray) -> None:
    """Set ``y = a @ x``."""
    stored_csr(x, a, y)


def csr_vector(a: Csr, x: np.ndarray, y: np.ndarray) -> None:
    """Set the one column of `y` to ``a @ x``."""
    stored_csr(x[:, np.newaxis], a, y)


@quiet
def thin_adjoint(a: Csr, y: np.ndarray, out: np.ndarray) -> None:
    """Add ``a.T @ y`` to `out`."""
    rows, columns, values = stored(a)
    for j in range(y.shape[1]):
        np.add.at(out[:, j], columns, values * y[rows, j])


@quiet
def thin_normal(
    a: Csr, x: np.ndarray, offset: np.ndarray, out: np.ndarray, total: np.ndarray
) -> None:
    """Add ``a.T @ y`` to `out`, and the rows of ``y = a @ x - offset`` to `total`."""
    y = np.empty((len(a.indptr) - 1, x.shape[1]), x.dtype)
    thin_times(a, x, y)
    y -= offset
    thin_adjoint(a, y, out)
    total += y.sum(axis=0)


@quiet
def gram_csr(a: Csr, first: int, out: np.ndarray) -> None:
    """Add the rows from `first` on of the upper triangle of ``a.T @ a`` to `out`."""
    rows, columns, values = stored(a)
    values, starts = values.astype(float), a.indptr - a.indptr[0]
    lengths = np.diff(starts).astype(np.intp)
    band = np.flatnonzero((first <= columns) & (columns < first + len(out)))
    for part in pieces(len(band), CACHED // int(lengths.max(initial=1))):
        own = band[part]
        counts = lengths[rows[own]]
        p = own.repeat(counts)
        q = (starts[rows[own]] - (counts.cumsum() - counts)).repeat(counts)
        q += np.arange(len(q))
        upper = columns[p] <= columns[q]
        p, q = p[upper], q[upper]
        np.add.at(out, (columns[p] - first, columns[q]), values[p] * values[q])


@quiet
def thin_dense(
    a: np.ndarray,
    shift: np.ndarray,
    x: np.ndarray | None,
    y: np.ndarray,
    out: np.ndarray | None,
) -> None:
    """Add ``(a - shift) @ x`` to `y`, and then ``(a - shift).T @ y`` to `out`.

    A step is left out if its `x` or `out` is None.
    """
    for rows in pieces(len(a), CACHED // a.shape[1]):
        block = a[rows] - shift
        if x is not None:
            y[rows] += block @ x
        if out is not None:
            out += block.T @ y[rows]


@quiet
def orthogonalize(
    basis: np.ndarray, x: np.ndarray, h: np.ndarray, q: np.ndarray, r: np.ndarray | None
) -> None:
    """Set ``h = basis @ x``, and `q` and `r` to the QR factors of ``x - basis.T @ h``.

    The rows of `basis` are orthonormal. A column whose squares leave the range gives
    zeros. Without `r`, `q` is just the difference.
    """
    h[:] = basis @ x
    q[:] = x - basis.T @ h
    if r is None:
        return
    info, r[:] = np.finfo(q.dtype), 0
    for j, unit in enumerate(q.T):
        square, later = unit @ unit, slice(j + 1, None)
        if info.tiny / info.eps < square < np.inf:
            r[j, j] = np.sqrt(square)
        unit[:] = unit / r[j, j] if r[j, j] else 0
        r[j, later] = unit @ q[:, later]
        q[:, later] -= np.outer(unit, r[j, later])


def profile_solve(t: np.ndarray, shift: float, x: np.ndarray) -> int:
    """Multiply `x` by the inverse of ``t - shift``, and count the eigenvalues above it.

    `t` is symmetric, and its lower triangle is read.
    """
    values, vectors = np.linalg.eigh(t)
    with np.errstate(all="ignore"):
        x[:] = vectors @ (x @ vectors / (values - shift))
    return int((values > shift).sum())
