"""A search for an eigenvalue that the iteration has missed. No residual shows one."""

import math
from collections.abc import Callable

import numpy as np

from randproj.linalg._basis import Basis

_RISK = 1e-6  # that a search which ends by itself has overlooked an eigenvalue
_NARROW = 16  # columns


def missed_directions(
    times: Callable[[np.ndarray], np.ndarray],
    limit: float,
    basis: Basis,
    width: int,
    steps: int,
) -> np.ndarray | None:
    """Return directions outside `basis` in which G exceeds `limit`, or None.

    Conjugate gradients run on ``(limit - G) x = r``, for `width` fresh Gaussian r. A
    direction of negative curvature is a find. As long as there is none, the residuals
    keep all that they had of any eigenvector above the limit, which is a chi-squared
    amount. So once they are shorter than that is likely to be, there is no such vector.

    A spectrum that is flat just below the limit lets neither happen soon. The search
    then ends after `steps`, and only an eigenvalue close to the limit can escape it.
    """
    unlikely = 2 * math.exp(2 / width * (math.log(_RISK) + math.lgamma(width / 2 + 1)))
    P = R = basis.projected_out(basis.projected_out(basis.random(width)))
    squares = _dots(R, R)
    for _ in range(steps):
        if squares.sum() < unlikely:
            break
        W = basis.projected_out(P - times(P) / limit)
        curvatures = _dots(P, W)
        if (found := curvatures < 0).any():
            return P[:, found] / np.sqrt(_dots(P, P)[found])
        R = R - _scaled(W, squares, curvatures)
        old, squares = squares, _dots(R, R)
        P = R + _scaled(P, squares, old)
    return None


def _dots(X: np.ndarray, Y: np.ndarray) -> np.ndarray:
    return (X.conj().T @ Y).diagonal().real  # BLAS outruns a sum over narrow rows


def _scaled(X: np.ndarray, a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Multiply the columns by ``a / b``. BLAS outruns broadcasting over narrow rows."""
    ratios = a / np.where(b > 0, b, np.inf)
    return X @ np.diag(ratios) if len(ratios) <= _NARROW else X * ratios
