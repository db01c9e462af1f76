"""Krahmer and Ward's norm between l2 and l1."""

from typing import Any

import numpy as np

from randproj._arrays import (
    Block,
    Sparse,
    as_block,
    by_rows,
    check_finite,
    is_dense,
    working_dtype,
)
from randproj._base.params import check_int
from randproj.projection._vectors import cut, row_sizes, widen

_ENTRIES_AT_ONCE = 1 << 19


def _dense_norms(A: np.ndarray, s: int) -> np.ndarray:
    if not A.shape[1]:
        return np.zeros(len(A))
    magnitudes = np.abs(A, order="C")
    magnitudes.sort(axis=1)
    exponents = np.frexp(magnitudes[:, -1])[1]
    falling = np.ldexp(magnitudes[:, ::-1], -exponents[:, np.newaxis])
    sums = np.add.reduceat(falling, range(0, A.shape[1], s), axis=1)
    return np.ldexp(np.linalg.norm(sums, axis=1), exponents)


def _norms(A: Block, s: int) -> np.ndarray:
    if is_dense(A):
        return _dense_norms(widen(A), s)
    # Zeros add nothing, so rows that store equally many entries make a dense matrix.
    csr: Sparse = widen(by_rows(A))
    sizes = row_sizes(csr)
    norms = np.empty(len(sizes), csr.dtype)
    for size in np.unique(sizes):
        rows = np.flatnonzero(sizes == size)
        entries = csr.indptr[rows, np.newaxis] + np.arange(size)
        norms[rows] = _dense_norms(csr.data[entries], s)
    return norms


def interpolation_norm(x: Any, s: int) -> Any:
    """Return the interpolation norm of a vector, or of each row of a matrix.

    Sort the coordinates by falling magnitude and cut them into blocks of `s`. The
    norm is the l2 norm of the blocks' l1 norms. So it is the l2 norm for ``s=1``,
    and the l1 norm for a vector with at most `s` nonzeros.

    Parameters
    ----------
    x : array_like or sparse matrix of shape (n_features,) or (n_samples, n_features)
        Real and finite.
    s : int
        The size of a block, at least 1.

    Returns
    -------
    float or ndarray of shape (n_samples,)
        Infinite only where the norm itself is too large for its type.

    References
    ----------
    Ghojogh, Ghodsi, Karray and Crowley, "Johnson-Lindenstrauss Lemma, Linear and
    Nonlinear Random Projections, Random Fourier Features, and Random Kitchen Sinks",
    Eq. 46, after Krahmer and Ward (2016).

    Examples
    --------
    >>> import randproj as rp
    >>> rp.interpolation_norm([1, -2, 2, 2], 2)  # hypot(2 + 2, 2 + 1)
    5.0
    >>> rp.interpolation_norm([[3, 4], [0, -1]], 1)
    array([5., 1.])
    """
    X, is_vector = as_block(x, "x")
    s = min(check_int(s, "s"), max(X.shape[1], 1))
    check_finite(X, "x")
    norms = np.empty(X.shape[0], np.float64 if is_vector else working_dtype(X.dtype))
    with np.errstate(over="ignore", under="ignore"):
        for rows in cut(row_sizes(X) + 1, _ENTRIES_AT_ONCE):
            norms[rows] = _norms(X[rows], s)
    return float(norms[0]) if is_vector else norms
