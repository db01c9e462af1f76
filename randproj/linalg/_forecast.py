"""How near a Lanczos run is to its end, at a small part of the cost of a check.

A check finds all eigenpairs of the projected matrix T. But the last wanted pair nearly
always converges last, and T is banded, so a few shifted solves find that pair alone.
A forecast only decides when to check: a wrong one costs time, and no accuracy.
"""

import math

import numpy as np

from randproj import _core

_BRACKET = 1.002  # the ratio of the bounds at which the vector is good enough


class Forecast:
    """Follows the eigenvalue at one `place` from the top, which rises as T grows."""

    def __init__(self, place: int, low: float, high: float) -> None:
        self.place, self.low, self.high = place, low, high
        self.rise = high / low  # the ratio by which the next value may lie higher

    def error(self, T: np.ndarray, B: np.ndarray) -> float:
        """Return the pair's relative residual; 0 if its value is not above `low`.

        Each step of the bisection is also one of inverse iteration.
        """
        x, before = np.ones(len(T)), self.low

        def lies_above(shift: float) -> bool:
            count = _core.kernels.profile_solve(T, shift, x)
            np.divide(x, math.sqrt(x @ x), out=x)
            return count >= self.place

        if not lies_above(low := before):
            return 0
        while (high := low * self.rise) < self.high and lies_above(high):
            low, self.rise = high, self.rise**2
        while high > _BRACKET * low:
            middle = math.sqrt(low) * math.sqrt(high)
            low, high = (middle, high) if lies_above(middle) else (low, middle)
        lies_above(low)
        self.low, self.rise = low, max(_BRACKET, (low / before) ** 0.25)
        residual = B @ x[len(T) - B.shape[1] :]
        return math.sqrt(residual @ residual) / low
