"""The signs of float64 products, found at the speed of float32.

Round a row x and a column s to float32, and add up their d products in any order. With
u = 2^-24, the sum errs by at most ``((1 + u)^(d + 2) - 1) |x| |s|``, unless something
overflows or underflows. A sum that lies further from zero has the right sign, and the
few others are worked out again in float64. If even that leaves a sign to the order of
the sum, the rows go to the usual product, so a screen changes no code.
"""

import numpy as np

from randproj._arrays import dense_block
from randproj._runtime.products import matmul

_SINGLE, _DOUBLE = np.dtype(np.float32), np.dtype(np.float64)
_UNIT = 2.0**-24
# Within these squared lengths nothing overflows, and what underflows is far below u.
_SMALLEST, _LARGEST = 2.0**-80, 2.0**80
# This factor covers the underflow, the powers of u, the rounding of the bound itself
# and that of a product in float64, at any width for which a screen pays.
_SLACK = 1.01
_FINER = 2 * 2.0**-53 / _UNIT  # scales the bound to the gap between two float64 sums
# Nanoseconds for a term of a product: what float32 saves, and what a second try costs.
_SAVED, _AGAIN = 0.025, 2.0
_GATHERED = 1 << 15  # values that are copied at once for second tries


def screen_pays(n: int, d: int, k: int) -> bool:
    """Say whether a screen is the quicker way for `n` rows and a d by k table."""
    doubtful = 0.8 * _UNIT * d**1.5  # The usual product is |x| |s| / sqrt(d).
    each = d * k * (_SAVED - doubtful * _AGAIN) - d - k - 250
    return n * each > 1e5 + 4 * d * k


class Screen:
    """Multiplies by a float64 table whose columns have lengths of moderate size."""

    def __init__(self, table: np.ndarray) -> None:
        self._coarse = table.astype(_SINGLE)
        self._columns = dense_block(table.T, _DOUBLE)
        longest = np.einsum("ij,ij->i", self._columns, self._columns).max() ** 0.5
        self._error = np.float32(_SLACK * (len(table) + 2) * _UNIT * longest)

    def signed(self, X: np.ndarray) -> np.ndarray | None:
        """Return float32 numbers that are positive just where ``X @ table`` is.

        None says that these rows need float64: some are zero, not finite or of extreme
        size, or too many products are near zero, or one is zero but for rounding.
        """
        with np.errstate(all="ignore"):
            x = dense_block(X, _SINGLE)
            squares = np.einsum("ij,ij->i", x, x)
            if not _SMALLEST < squares.min() <= squares.max() < _LARGEST:
                return None
            y = matmul(x, self._coarse)
            errors = self._error * np.sqrt(squares)
            doubtful = np.flatnonzero(abs(y) <= errors[:, np.newaxis])
            if len(doubtful) * _AGAIN > 2 * _SAVED * y.size:
                return None
            step = _GATHERED // x.shape[1] + 1
            for start in range(0, len(doubtful), step):
                i, j = np.divmod(doubtful[start : start + step], y.shape[1])
                rows = X[i].astype(_DOUBLE, copy=False)
                again = np.einsum("ij,ij->i", rows, self._columns[j])
                if (abs(again) <= _FINER * errors[i]).any():
                    return None
                y[i, j] = again > 0
        return y
