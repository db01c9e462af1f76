"""From real rows and l1 distance to the hypercube."""

from typing import Any

import numpy as np

from randproj._arrays import (
    Block,
    as_rows,
    check_finite,
    column_ranges,
    is_dense,
    mean_width,
    row_blocks,
    to_dense,
)
from randproj._base.naming import public
from randproj._base.params import check_int
from randproj._format.classes import saved
from randproj._format.fields import Field
from randproj._runtime.threads import for_ranges
from randproj.neighbors._codes import MOST_BITS, Encoder, new_codes

_BLOCK = 1 << 20  # stored values in a block of sparse rows


@public("randproj")
@saved(format=1)
class UnaryQuantizer(Encoder):
    """Map real rows to codes whose Hamming distance is their l1 distance, in steps.

    A value is rounded to a level: a whole number of steps above the least fitted value
    of its feature. Level v is v set bits, followed by clear ones up to
    ``n_levels - 1``; a code has these bits feature by feature. All features have one
    step, so that the widest takes all levels. Within the fitted ranges, ``step_`` times
    a distance of codes is off from the l1 distance by at most a step for each feature.

    Parameters
    ----------
    n_levels : int, default=16
        At least 2. Values beyond the first or last level get that level.

    Attributes
    ----------
    step_ : float
        The distance between levels; 1 if all features are constant.
    min_ : ndarray of shape (n_features,)
        The value of level 0.
    n_bits_ : int
        The length of a code: ``n_features * (n_levels - 1)``.
    n_features_in_ : int
        The input dimension.

    Examples
    --------
    >>> import randproj as rp
    >>> quantizer = rp.UnaryQuantizer(n_levels=5)
    >>> codes = quantizer.fit_transform([[0, 10], [2, 11], [0.5, 10]])
    >>> (quantizer.step_ * rp.hamming_distances(codes)[0]).tolist()
    [0.0, 3.0, 0.5]
    """

    step_: float
    min_: np.ndarray

    def __init__(self, n_levels: int = 16) -> None:
        self.n_levels = n_levels

    def _fit(self, X: Any) -> None:
        steps = check_int(self.n_levels, "n_levels", 2) - 1
        rows = as_rows(X, min_rows=1)
        d = rows.shape[1]
        if d * steps > MOST_BITS:
            raise ValueError(
                f"{d} features and n_levels={steps + 1} give codes of more than "
                f"{MOST_BITS} bits. Use fewer of either."
            )
        check_finite(rows, "X")
        low, high = column_ranges(rows)
        with np.errstate(all="ignore"):
            step = float((high - low).max()) / steps or 1.0
        if not np.isfinite(step):
            raise ValueError("The values of X are too large. Scale them down.")
        self._set_fitted(X, d, n_bits_=d * steps, step_=step, min_=low)

    def _codes(self, rows: Block) -> np.ndarray:
        d = rows.shape[1]
        steps, n_bits = self.n_bits_ // d, self.n_bits_
        kind = np.min_scalar_type(steps)
        marks = np.tile(np.arange(steps, dtype=kind), d)
        out = new_codes(rows.shape[0], n_bits)

        def encode(block: Block, codes: np.ndarray) -> None:
            def fill(start: int, stop: int) -> None:
                x = to_dense(block[start:stop])
                check_finite(x, "X")
                with np.errstate(over="ignore"):
                    levels = np.rint((x - self.min_) / self.step_).clip(0, steps)
                bits = levels.astype(kind).repeat(steps, axis=1) > marks
                codes[start:stop] = np.packbits(bits, 1, "little")

            for_ranges(fill, len(codes), 10.0 * d + n_bits, most=(1 << 19) // n_bits)

        if is_dense(rows):
            encode(rows, out)
        else:
            for part, block in row_blocks(rows, _BLOCK // mean_width(rows)):
                encode(block, out[part])
        return out

    @classmethod
    def _check_fit(cls, fit: Field, d: int) -> None:
        n_bits = fit["n_bits_"].integer(1, MOST_BITS)
        fit["n_bits_"].require(n_bits % d == 0, f"be a multiple of {d}")
        fit["step_"].positive()
        fit["min_"].array(d)
