"""The QR factors of a tall matrix that comes in blocks of rows, by a tree of small QRs.

See Demmel, Grigori, Hoemmen and Langou, "Communication-optimal Parallel and Sequential
QR and LU Factorizations".
"""

from typing import NamedTuple

import numpy as np

from randproj._arrays import joined
from randproj.dask._graph import FAN_IN, Graph, Key
from randproj.linalg._small import adjoint, column_norms, finite, tall_qr

QR = tuple[np.ndarray, np.ndarray]


class Range(NamedTuple):
    """Some rows A, seen in an orthonormal basis Q with ``A B = Q R``."""

    R: np.ndarray
    Zt: np.ndarray  # Q^H A


def factor(Y: np.ndarray) -> QR:
    """Return the one QR with no negative diagonal entry.

    A task that is run again elsewhere must agree with results that used its first run.
    The error in each column is small for that column's own norm.
    """
    norms = finite(column_norms(abs(Y)))
    norms[norms < np.finfo(norms.dtype).tiny] = 1
    Q, R = (tall_qr if len(Y) >= 2 * Y.shape[1] else np.linalg.qr)(Y / norms)
    signs = np.copysign(1, R.diagonal().real)
    return Q * signs, R * norms * signs[:, np.newaxis]


def stacked(parts: list[Range]) -> Range:
    """Return the range of several blocks of rows, one above the other."""
    Q, R = factor(np.vstack([part.R for part in parts]))
    return Range(R, adjoint(Q) @ np.vstack([part.Zt for part in parts]))


def orthonormalised(graph: Graph, blocks: list[Key]) -> list[Key]:
    """Add the blocks of Q, for these blocks of rows."""
    factors = [graph.call(factor, Y) for Y in blocks]
    if len(factors) == 1:
        return [graph.call(_part, factors[0], number=0)]
    Rs = [graph.call(_part, pair, number=1) for pair in factors]
    groups = [Rs[i : i + FAN_IN] for i in range(0, len(Rs), FAN_IN)]
    above = orthonormalised(graph, [graph.call(joined, group) for group in groups])
    return [
        graph.call(_rotated, pair, above[i // FAN_IN], Rs[i - i % FAN_IN : i])
        for i, pair in enumerate(factors)
    ]


def _part(factors: QR, number: int) -> np.ndarray:
    return factors[number]


def _rotated(factors: QR, above: np.ndarray, before: list[np.ndarray]) -> np.ndarray:
    """Return Q times its rows of `above`, which follow those for the Rs `before`."""
    start = sum(map(len, before))
    return factors[0] @ above[start : start + len(factors[1])]
