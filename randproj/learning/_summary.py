"""What a least-squares readout keeps of the rows that it has seen.

That is the rows themselves for as long as they are smaller than their scatter matrix,
and their `Moments` from then on. No function here changes a summary that it is given.
"""

import copy
import dataclasses
import math
from collections.abc import Iterable
from typing import Self, TypeAlias

import numpy as np

from randproj._arrays import Block, all_finite, allocate, to_dense
from randproj._format.fields import Field
from randproj._runtime.blas import for_products, runs_of

# Features (an array or CSR), a matrix of targets, and weights; the last two in float64.
Batch: TypeAlias = tuple[Block, np.ndarray, np.ndarray]

_STRIP = 256  # features whose rows of the scatter matrix one product fills
_WIDE = 1024  # features, up to which single precision saves too little to be worth it


def precision(width: int, trace: float, slack: float) -> np.dtype:
    """Return the cheapest type that rounds a scatter matrix by less than `slack`."""
    in_range = 2.0**-60 < trace < 2.0**60  # far from float32's underflow and overflow
    single = width > _WIDE and in_range and trace * 2.0**-23 < slack
    return np.dtype(np.float32 if single else np.float64)


def add_gram(lower: np.ndarray, A: np.ndarray) -> None:
    """Add ``A.T @ A`` to a lower triangle; what lies above it means nothing.

    This is BLAS's syrk, in tiles for the pool, which also runs the feature maps.
    """
    n, k = A.shape
    tiles = [
        (rows, columns)
        for rows in runs_of(_STRIP, k)
        for columns in [*runs_of(4 * _STRIP, rows.start), rows]
    ]

    def add(tile: tuple[slice, slice]) -> None:
        lower[tile] += A[:, tile[0]].T @ A[:, tile[1]]

    for_products(add, tiles, k * k * (0.5 + 0.003 * A.itemsize * n))


@dataclasses.dataclass
class Moments:
    """Weighted means, and sums of products about them, all in float64.

    They are pooled as by Chan, Golub and LeVeque, "Algorithms for Computing the Sample
    Variance", so means far from zero cost no digits.
    """

    weight: float
    feature_mean: np.ndarray
    target_mean: np.ndarray
    scatter: np.ndarray  # of the features, in the lower triangle
    cross: np.ndarray  # of features and targets

    @classmethod
    def of(cls, batches: list[Batch], slack: float = 0.0) -> Self:
        """Return the moments of one batch or more."""
        k, m = batches[0][0].shape[1], batches[0][1].shape[1]
        moments = cls(0.0, np.zeros(k), np.zeros(m), np.zeros((k, k)), np.zeros((k, m)))
        for batch in batches:
            moments.add_batch(batch, slack)
        return moments

    def add_batch(self, batch: Batch, slack: float) -> None:
        """Take in more rows, in place."""
        H, T, w = to_dense(batch[0]), batch[1], batch[2]
        (n, k), weight = H.shape, float(w.sum())
        strips, feature_mean, squares = runs_of(_STRIP, k), np.empty(k), np.empty(k)
        may_round = bool(slack) and k > _WIDE

        def measure(strip: slice) -> None:
            h = H[:, strip].astype(float, copy=False)
            feature_mean[strip] = (w / weight) @ h
            if may_round:
                squares[strip] = w @ (h * h)

        for_products(measure, strips, n * k)
        target_mean = np.einsum("i,ij->j", w / weight, T)
        feature_gap, target_gap = self._pool(weight, feature_mean, target_mean)

        trace = math.inf
        if may_round:
            squares += feature_gap**2 - weight * feature_mean**2
            trace = self.scatter.trace() + squares.sum()
        A = allocate((n + 1, k), precision(k, trace, slack))
        A[n] = feature_gap
        root, weighted = np.sqrt(w)[:, np.newaxis], (w != 1).any()
        B = np.vstack([root * (T - target_mean), target_gap]).astype(A.dtype)

        def centre(strip: slice) -> None:
            np.subtract(H[:, strip], feature_mean[strip], out=A[:n, strip])
            if weighted:
                A[:n, strip] *= root
            self.cross[strip] += (B.T @ A[:, strip]).T

        for_products(centre, strips, 2.0 * n * k)
        add_gram(self.scatter, A)

    def add_moments(self, other: "Moments") -> None:
        """Take in the rows behind other moments, in place."""
        feature_gap, target_gap = self._pool(
            other.weight, other.feature_mean, other.target_mean
        )
        self.scatter += other.scatter
        add_gram(self.scatter, feature_gap[np.newaxis])
        self.cross += other.cross + np.outer(feature_gap, target_gap)

    def _pool(
        self, weight: float, feature_mean: np.ndarray, target_mean: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Pool the means. Return the extra row that corrects the sums for that move."""
        share = weight / (self.weight + weight)
        root = math.sqrt(self.weight * share)
        feature_step = feature_mean - self.feature_mean
        target_step = target_mean - self.target_mean
        self.weight += weight
        self.feature_mean += share * feature_step
        self.target_mean += share * target_step
        return root * feature_step, root * target_step


Summary: TypeAlias = list[Batch] | Moments


def with_batches(
    summary: Summary, batches: Iterable[Batch], n_rows: int, slack: float
) -> Summary:
    """Return the summary with more batches, which have about `n_rows` rows in all."""
    summary = list(summary) if isinstance(summary, list) else copy.deepcopy(summary)
    kept = sum(H.size for H, _, _ in summary) if isinstance(summary, list) else 0
    for batch in batches:
        H, T, w = batch
        n, k = H.shape
        with np.errstate(all="ignore"):
            if isinstance(summary, Moments):
                summary.add_batch(batch, slack)
            elif kept + H.size / n * n_rows > k * k:
                summary = Moments.of([*summary, batch], slack)
            else:
                _check_sums(w @ (H * H), w @ (T * T))
                summary.append((H.copy(), T.copy(), w.copy()))
                kept, n_rows = kept + H.size, n_rows - n
    return _checked(summary)


def merged(a: Summary, b: Summary, slack: float) -> Summary:
    """Return the summary of the rows behind two."""
    if isinstance(a, list) and isinstance(b, Moments):
        a, b = b, a
    if isinstance(b, list):
        return with_batches(a, b, sum(len(w) for _, _, w in b), slack)
    assert isinstance(a, Moments)
    total = copy.deepcopy(a)
    with np.errstate(all="ignore"):
        total.add_moments(b)
    return _checked(total)


def with_targets(summary: Summary, columns: np.ndarray, fill: float) -> Summary:
    """Return the summary for these columns of the targets; -1 adds a constant one."""

    def pick(values: np.ndarray, constant: float) -> np.ndarray:
        return np.where(columns < 0, constant, values[..., columns])

    if isinstance(summary, list):
        return [(H, pick(T, fill), w) for H, T, w in summary]
    return dataclasses.replace(
        summary,
        target_mean=pick(summary.target_mean, fill),
        cross=pick(summary.cross, 0.0),
    )


def _checked(summary: Summary) -> Summary:
    if isinstance(summary, Moments):
        with np.errstate(all="ignore"):  # the trace bounds every entry
            totals = np.array([summary.weight, summary.scatter.trace()])
        _check_sums(totals, summary.target_mean, summary.cross)
    return summary


def _check_sums(*sums: np.ndarray) -> None:
    if not all(map(all_finite, sums)):
        raise ValueError(
            "The features of X are NaN, or they, y or sample_weight are too large to "
            "be summed. Scale them down."
        )


def check_summary(summary: Field, seen: int, k: int, m: int) -> None:
    """Check what a readout keeps of rows with k features and m targets."""
    if type(summary.value) is dict:
        summary["weight"].positive()
        summary["feature_mean"].array(k)
        summary["target_mean"].array(m)
        summary["cross"].array(k, m)
        variances = summary["scatter"].array(k, k).diagonal()
        summary["scatter"].require(variances.min() >= 0, "have no negative variance")
        return
    rows = 0
    for batch in summary.items(list):
        features, targets, weights = batch.items(tuple, 3)
        n = len(w := weights.array(None))
        weights.require(n and w.min() > 0, "be positive")
        features.rows(n, k)
        targets.array(n, m)
        rows += n
    summary.require(min(seen, 1) <= rows <= seen, "hold the rows that were seen")
