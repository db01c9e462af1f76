"""Factors of matrices whose columns come in wildly different units.

The usual routines round every value at the scale of the largest. These round each
column at its own.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dgejsv

from randproj.linalg._small import Factors, column_norms, svd, unit_of

_NOISE = 16 * np.finfo(float).eps  # of an entry of a sketch, on its own scale
_FAINTEST = 1e-11  # a direction of the map that is seen at this scale keeps 4 digits
_SHARE = 1e-2  # of its own norm, that makes a part of a column worth a warning
_MOST_SWEEPS = 12  # each halves the exponent of the error in the units


def graded_svd(x: np.ndarray) -> Factors:
    """Return the thin SVD of a tall float64 matrix with rows of any sizes.

    It is that of Drmac and Veselic, "New Fast and Accurate Jacobi SVD Algorithm".
    """
    unit = unit_of(x)
    s, U, V, work, _, failed = dgejsv(x / unit, joba=2, jobr=0, jobt=0, jobp=0)
    return svd(x) if failed else (U, s * (work[0] / work[1]) * unit, V.T)


def rank_of_rows(x: np.ndarray, tolerance: float) -> int:
    """Return the numerical rank of a matrix once its rows have equal lengths."""
    norms = column_norms(x.T)
    rows = x[norms > 0] / norms[norms > 0, np.newaxis]
    s = np.linalg.svd(rows, compute_uv=False)
    return int((s > tolerance * s.max(initial=0)).sum())


class Axes(NamedTuple):
    """Leading singular values, their vectors as columns, and if rounding hid some."""

    s: np.ndarray
    V: np.ndarray
    lost: bool = False


def graded_nystrom(Y: np.ndarray, probes: np.ndarray, k: int) -> Axes:
    """Return `k` axes of Z from ``Y = Z^T Z @ probes``, which is not zero.

    With D the units of the columns, ``Z^T Z = D H D``, and the rounding of Y is even
    on the scale of H. So H gets the Nystrom approximation, and D comes back last.
    """
    d, width = Y.shape
    live = Y.any(axis=1)
    used = probes[live].any(axis=0)
    Y, probes = Y[np.ix_(live, used)], probes[np.ix_(live, used)]
    units, reach = _units(Y, probes)

    # A large column swamps each probe that meets it, but some differences of those
    # probes miss it. Q is an orthonormal basis of them all, and a direction of it is
    # the noisier the fainter it is.
    Q, strength, turn = svd(units * probes / reach)
    seen = strength > _FAINTEST
    Q, strength, turn = Q[:, seen], strength[seen], turn[seen]
    HQ = (balanced := Y / units / reach) @ (turn.T / strength)
    noise = _NOISE * np.linalg.norm(Q.T @ balanced, 2)
    # The core has each entry twice. That from the stronger direction mends the other.
    core = Q.T @ HQ
    HQ += Q @ np.triu(core.T - core)

    weights = np.sqrt(strength)[:, np.newaxis]  # they make its noise even
    values, vectors = np.linalg.eigh(weights * core * weights.T, UPLO="L")
    vectors *= weights
    kept = values > noise

    s, V = np.zeros(k), np.eye(d, k)
    if found := min(int(kept.sum()), k):
        root = units * (HQ @ (vectors[:, kept] / np.sqrt(values[kept])))
        left, leading, _ = graded_svd(root)
        s[:found], V[:, :found] = leading[:found], 0
        V[live, :found] = left[:, :found]
        V[:, found:] = np.linalg.qr(V)[0][:, found:]
    if kept.all():  # there may be more to find, so enough probes must be left
        return Axes(s, V, len(values) < min(*Y.shape, width // 2))

    # Along the other directions the rows seem not to vary, but a singular value of up
    # to `floor` would look the same. At a low rank, no column has much at that scale.
    null = vectors[:, ~kept] / np.sqrt(noise)
    floor = 1 / max(graded_svd(Q @ null / units)[1][-1], 1.0)
    if s[-1] > 10 * floor:
        return Axes(s, V)
    outranked = (abs(V[live]) * s / units)[:, s < floor]
    share = max(outranked.max(initial=0), 10 * abs(HQ @ null).max())
    return Axes(s, V, share > _SHARE or _many_apart(units[:, 0], floor))


def _many_apart(units: np.ndarray, floor: float) -> bool:
    """Say whether a tenth of the columns lie under `floor`, and far under the rest."""
    units = np.sort(units)[len(units) // 10 :]
    return bool((units[:-1] < np.minimum(floor, 1e-6 * units[1:])).any())


def _units(Y: np.ndarray, probes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Estimate the norms of the columns of Z, as a column, and of ``Z @ probes``.

    Their products bound the entries of Y, and each row of Y comes near its bound.
    """
    size = abs(Y)
    units = np.sqrt(size.max(axis=1, keepdims=True))
    for _ in range(_MOST_SWEEPS):
        reach = column_norms(units * probes)
        change = np.sqrt((size / reach).max(axis=1, keepdims=True) / units)
        units *= change
        if max(change.max(), 1 / change.min()) < 1.2:
            break
    return units, column_norms(units * probes)
