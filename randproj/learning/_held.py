"""The first rows of a stream, which are held until they can settle a scale."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from randproj._arrays import Matrix, canonical, is_dense, joined, working_dtype
from randproj._arrays.frames import FrameRows
from randproj._format.fields import Field
from randproj.learning._frames import joined_frames
from randproj.learning._scaling import weighted_blocks

ENOUGH = 32  # rows that settle the scale and the map


class Samples(NamedTuple):
    """Checked rows as the user gave them, with their targets and weights."""

    X: Matrix
    y: np.ndarray
    weights: np.ndarray

    @property
    def n_weighted(self) -> int:
        """The number of rows whose weight is not zero."""
        return int(np.count_nonzero(self.weights))


def gathered(parts: list[Samples], classes: np.ndarray | None) -> Samples:
    """Return a copy of the rows that have a weight, in types that a file can hold."""
    blocks, targets, weights = [], [], []
    join: Callable[[list[Any]], Matrix] = joined
    for X, y, w in parts:
        for at, block in weighted_blocks(X, w):
            if isinstance(block, FrameRows):
                join = joined_frames
            elif not is_dense(block):
                block = canonical(scipy.sparse.csr_array(block))
            elif block.dtype.kind == "f":
                block = block.astype(working_dtype(block.dtype), copy=False)
            blocks.append(block)
            targets.append(y[at].astype(_target_dtype(y, classes)))
            weights.append(w[at].astype(float))
    return Samples(join(blocks), np.concatenate(targets), np.concatenate(weights))


def _target_dtype(y: np.ndarray, classes: np.ndarray | None) -> np.dtype:
    if classes is not None:
        return classes.dtype
    return y.dtype if y.dtype.kind in "biu" else np.dtype(float)


def check_samples(
    samples: Field,
    seen: int,
    d: int,
    target_shape: tuple[int, ...],
    classes: np.ndarray | None,
) -> None:
    """Check the held rows of a learner that has `seen` rows of `d` columns."""
    X, y, weights = samples.items(tuple, 3)
    n = len(w := weights.array(None))
    weights.require(0 < n <= min(seen, ENOUGH - 1), "be those of a few rows seen")
    weights.require(w.min() > 0, "be positive")
    X.require(X.rows(n, d, dtypes=None).dtype.kind in "biuf", "be real")
    if classes is None:
        y.require(
            y.array(n, *target_shape, dtypes=None).dtype.kind in "biuf", "be real"
        )
    else:
        labels, known = y.array(n, dtypes=None), classes.tolist()
        alike = labels.dtype.kind == classes.dtype.kind
        y.require(alike and all(x in known for x in labels.tolist()), "be classes")
