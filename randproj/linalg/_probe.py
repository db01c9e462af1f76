"""A search for an eigenvalue that the iteration has missed. No residual shows one."""

import math
from collections.abc import Callable

import numpy as np

from randproj.linalg._basis import Basis
from randproj.linalg._small import column_norms

_RISK = 1e-6  # that a search which ends by itself has overlooked an eigenvalue


def missed_directions(
    times: Callable[[np.ndarray], np.ndarray],
    limit: float,
    basis: Basis,
    width: int,
    steps: int,
) -> np.ndarray | None:
    """Return directions outside `basis` in which G exceeds `limit`, or None.

    Conjugate gradients run on ``(limit - G) X = R``, where R is `width` fresh Gaussian
    columns that count as one vector. A direction of negative curvature is a find. As
    long as there is none, the residual keeps all that it had of any eigenvector above
    the limit, which is a chi-squared amount. So once it is shorter than that is likely
    to be, there is no such vector.

    A spectrum that is flat just below the limit lets neither happen soon. The search
    then ends after `steps`, and only an eigenvalue close to the limit can escape it.
    """
    unlikely = 2 * math.exp(2 / width * (math.log(_RISK) + math.lgamma(width / 2 + 1)))
    R = basis.projected_out(basis.projected_out(basis.random(width)))
    P, square = R.copy(), _dot(R, R)
    for _ in range(steps):
        if square < unlikely:
            break
        W = basis.projected_out(P - times(P) / limit)
        if not (curvature := _dot(P, W)) > 0:
            found = P[:, (P.conj() * W).real.sum(axis=0) < 0]
            return found / column_norms(abs(found)) if found.size else None
        W *= square / curvature
        R -= W
        old, square = square, _dot(R, R)
        P *= square / old
        P += R
    return None


def _dot(X: np.ndarray, Y: np.ndarray) -> float:
    return float(np.vdot(X, Y).real)
