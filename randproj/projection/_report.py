"""What `distortion` returns."""

from dataclasses import dataclass, field
from numbers import Real
from typing import Any, Self

import numpy as np

from randproj._arrays import as_array
from randproj._base.naming import public
from randproj._format.classes import Saved, saved
from randproj._format.fields import Field


def interpolate(ordered: np.ndarray, q: np.ndarray) -> np.ndarray:
    """Return quantiles of sorted values as NumPy does, but allow for infinity."""
    position = q * (len(ordered) - 1)
    below = np.floor(position).astype(np.intp)
    low, high = ordered[below], ordered[np.ceil(position).astype(np.intp)]
    with np.errstate(invalid="ignore", under="ignore"):
        return np.where(low == high, low, low + (position - below) * (high - low))


@public("randproj")
@saved(format=1)
@dataclass(frozen=True, kw_only=True)
class DistortionReport(Saved):
    """How the ratios ``|Yi - Yj|^2 / |Xi - Xj|^2`` are spread over pairs of rows.

    `distortion` makes it. It takes about 10 kB, however many pairs there were.
    With no pairs, the errors are 0 and the statistics of the ratio are NaN.

    Attributes
    ----------
    worst : float
        The largest ``|ratio - 1|``.
    worst_pair : tuple of int, or None
        Rows ``(i, j)`` with ``i < j`` that reach `worst`.
    mean, std, min, max : float
        Of the ratio, over all the pairs that were measured.
    n_pairs : int
        The pairs that were measured, without the duplicates.
    n_duplicates : int
        The pairs that were skipped because their rows of X are identical.
    exhaustive : bool
        Whether every pair was looked at. If not, all else describes a sample.
    dot_worst, dot_rms : float
        The largest and the root mean square ``|Yi.Yj - Xi.Xj| / (|Xi| |Xj|)``,
        over the measured pairs in which neither row of X is zero.
    quantiles : tuple of float
        The ratio at the 1001 levels 0, 0.001, ..., 1; empty with no pairs. The
        ends are `min` and `max`. The others are exact up to a million pairs, and
        past that come from a uniform sample of them: their levels are then right
        to within 0.004, except with probability below 1e-6.

    Examples
    --------
    >>> import randproj as rp
    >>> report = rp.distortion([[0, 0], [3, 4], [6, 0]], [[0], [5], [9]])
    >>> report.worst, report.worst_pair
    (1.25, (0, 2))
    >>> report.quantile(0.5)
    1.0
    """

    worst: float
    worst_pair: tuple[int, int] | None
    mean: float
    std: float
    min: float
    max: float
    n_pairs: int
    n_duplicates: int
    exhaustive: bool
    dot_worst: float
    dot_rms: float
    quantiles: tuple[float, ...] = field(repr=False)

    def quantile(self, q: Any) -> Any:
        """Return quantiles of the ratio, interpolated between those of `quantiles`.

        Parameters
        ----------
        q : float or array_like
            Levels in ``[0, 1]``. Interpolation may move one by up to 0.001.

        Returns
        -------
        float or ndarray
            In the shape of `q`.
        """
        levels = as_array(q, "q").astype(np.float64)
        if not ((levels >= 0) & (levels <= 1)).all():
            raise ValueError(f"q must be in [0, 1], got {q!r}.")
        values = interpolate(np.array(self.quantiles or [np.nan]), levels)
        return values if values.ndim else float(values)

    def __repr__(self) -> str:
        return (
            f"DistortionReport(worst={self.worst:.4g}, mean={self.mean:.4g}, "
            f"std={self.std:.4g}, n_pairs={self.n_pairs}, "
            f"n_duplicates={self.n_duplicates}, exhaustive={self.exhaustive})"
        )

    def __str__(self) -> str:
        title = f"Squared distances of {_pairs(self.n_pairs)}"
        title += "" if self.exhaustive else ", sampled"
        if self.n_duplicates:
            title += f" ({_pairs(self.n_duplicates)} of identical rows skipped)"
        if self.worst_pair is None:
            return title
        i, j = self.worst_pair
        low, median, high = self.quantile([0.01, 0.5, 0.99])
        return (
            f"{title}\n"
            f"  worst |ratio - 1|  {self.worst:.4g} (rows {i} and {j})\n"
            f"  ratio              mean {self.mean:.4g}, std {self.std:.4g}\n"
            f"  quantiles          min {self.min:.4g}, 1% {low:.4g}, "
            f"50% {median:.4g}, 99% {high:.4g}, max {self.max:.4g}\n"
            f"  dot-product error  worst {self.dot_worst:.4g}, rms {self.dot_rms:.4g}"
        )

    def _state(self) -> dict[str, Any]:
        return {"format": self._format, **vars(self)}

    @classmethod
    def _from_state(cls, state: dict[str, Any]) -> Self:
        return cls(**{key: value for key, value in state.items() if key != "format"})

    @classmethod
    def _check_state(cls, state: Field) -> None:
        names = "worst", "mean", "std", "min", "max", "dot_worst", "dot_rms"
        quantiles = state["quantiles"].items(tuple)
        for number in [state[name] for name in names] + quantiles:
            number.require(isinstance(number.value, Real), "be a number")
        pair = state["worst_pair"].items(tuple, 2) if state["worst_pair"] else []
        for count in *pair, state["n_pairs"], state["n_duplicates"]:
            count.integer(0)
        state["exhaustive"].of_type(bool)


def _pairs(count: int) -> str:
    return f"{count:,} pair{'' if count == 1 else 's'}"
