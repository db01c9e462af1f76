"""Finding centres among rows in memory. Nothing here is random."""

import math

import numpy as np
import scipy.sparse

from randproj._runtime.threads import for_ranges
from randproj.neighbors._real_rows import GOLDEN

_TILE = 512  # rows in a product. Tiles are cut alike for any number of threads.
_CHEAP = 1 << 29  # products in a round of k-means
_PRICE = 1  # the gain for which strays get a centre
SUSPECTS = 1024  # rows that are compared with each other in a search for strays


def spread(n: int, m: int) -> np.ndarray:
    """Return `m` ascending places below `n`, one from each of m equal parts."""
    if m >= n:
        return np.arange(n, dtype=np.int64)
    edges = np.arange(m + 1, dtype=np.int64) * n // m
    return edges[:-1] + (np.arange(m) * GOLDEN % 1 * np.diff(edges)).astype(np.int64)


def _squares(x: np.ndarray) -> np.ndarray:
    return np.einsum("ij,ij->i", x, x)


class Router:
    """Finds the nearest of some points. BLAS should be held to one thread."""

    def __init__(self, points: np.ndarray) -> None:
        self._origin = np.median(points[spread(len(points), 15)], axis=0).astype("f4")
        self._fine = points - self._origin
        self._halves = _squares(self._fine) / 2
        with np.errstate(over="ignore"):
            self._coarse = self._fine.astype("f4"), self._halves.astype("f4")

    def __call__(self, X: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the nearest point of each row, and their squared distance."""
        labels, squares = np.empty(len(X), np.int32), np.empty(len(X))

        def task(start: int, stop: int) -> None:
            for tile in range(start, stop):
                rows = slice(tile * _TILE, (tile + 1) * _TILE)
                labels[rows], squares[rows] = self._of_tile(X[rows])

        cost = min(len(X), _TILE) * (X.shape[1] + 50) * (0.03 * len(self._fine) + 1)
        with np.errstate(all="ignore"):
            for_ranges(task, -(-len(X) // _TILE), cost)
        return labels, squares

    def _of_tile(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Try float32, and use float64 for rows where that has lost the digits."""
        gaps = (x - self._origin).astype("f4", copy=False)
        labels, squares, own = self._nearest(gaps, *self._coarse)
        sure = (squares > 1e-3 * own) & (own > 1e-25) & (own < 1e35)
        if len(unsure := np.flatnonzero(~sure)):
            gaps = x[unsure] - self._origin.astype(float)
            labels[unsure] = self._nearest(gaps, self._fine, self._halves)[0]
            squares[unsure] = _squares(gaps - self._fine[labels[unsure]])
        return labels, squares

    @staticmethod
    def _nearest(
        gaps: np.ndarray, points: np.ndarray, halves: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        scores = gaps @ points.T
        scores -= halves
        labels, own = scores.argmax(axis=1), _squares(gaps).astype(float)
        return labels, own - 2.0 * scores[np.arange(len(gaps)), labels], own


def k_means(X: np.ndarray, count: int) -> np.ndarray:
    """Return up to `count` centres, by a few rounds of Lloyd's method.

    A row that is far from its centre, by the measure of its cell, has less weight.
    Otherwise the few longest rows would draw a centre away from many short ones.
    """
    points = np.unique(X[spread(len(X), count)], axis=0).astype(float)
    origin = points[len(points) // 2].astype(X.dtype)
    gaps, rows = X - origin, np.arange(len(X) + 1)
    # Rounds after the third bring rows under 1% nearer, so they must be cheap.
    for _ in range(5 if X.size * count < _CHEAP else 3):
        labels, squares = Router(points)(X)
        sizes = np.bincount(labels, squares > 0, len(points))
        logs = np.bincount(
            labels, np.log(np.where(squares > 0, squares, 1)), len(points)
        )
        usual = 2 * np.exp(logs / sizes.clip(1))[labels]
        weights = usual / np.maximum(squares, usual)
        totals = np.bincount(labels, weights, len(points))
        shares = (weights / totals[labels]).astype(X.dtype), labels, rows
        means = scipy.sparse.csc_array(shares, (len(points), len(X))) @ gaps
        # A centre that all of its rows coincide with stays exactly where it is.
        moved = np.where(sizes[:, np.newaxis] > 0, means + origin.astype(float), points)
        points = moved[totals > 0]
    return points


def strays(X: np.ndarray, squares: np.ndarray, most: int) -> np.ndarray:
    """Return up to `most` centres for rows nearer to each other than to their own.

    `squares` has the squared distances from their own. The rows that are tried are the
    worst served, and some of all the others.
    """
    chosen = np.arange(len(X))
    if len(X) > SUSPECTS:
        worst = np.argsort(squares, kind="stable")[-SUSPECTS // 2 :]
        chosen = np.union1d(worst, spread(len(X), SUSPECTS // 2))
    rows, squares = X[chosen].astype(float), squares[chosen]
    gaps = rows - rows[len(rows) // 2]
    own, between = _squares(gaps), gaps @ gaps.T
    between *= -2
    between += own
    between += own[:, np.newaxis]
    between *= 0.7  # The mean of a few rows is about that much nearer than one of them.
    np.fill_diagonal(between, np.inf)

    # Tight groups come first, or a loose one would merge several of them.
    free = squares > 0
    points: list[np.ndarray] = []
    for closeness in 1 / 100, 1 / 9, 1:
        near = (between < closeness * squares) & free
        # A centre at row i gains the logarithm of the factor by which each row j comes
        # nearer. Mere copies count for little, since they tell of no more rows to come.
        i, j = np.nonzero(near)
        distinct = between[i, j] > 1e-13 * (own[i] + own[j])
        factors = squares[j] / np.where(distinct, between[i, j], squares[j] / math.e)
        gains = np.bincount(i, np.minimum(np.log(factors) / 2, 2.5), len(rows))
        for seed in np.argsort(-gains, kind="stable")[
            : np.count_nonzero(gains >= _PRICE)
        ]:
            if len(points) < most and free[seed] and (group := near[seed] & free).any():
                group[seed] = True
                points.append(rows[seed] + (rows[group] - rows[seed]).mean(axis=0))
                free &= ~group
    return np.reshape(points, (len(points), X.shape[1]))
