"""Random binary matrices, and products with them modulo 2."""

from collections.abc import Callable

import numpy as np

from randproj import _core
from randproj._arrays import allocate
from randproj._runtime.threads import for_ranges
from randproj.neighbors._codes import new_codes, ready
from randproj.operators import _random

_ROWS = 512  # The kernel works on so many rows at once.


def random_columns(
    stream: _core.Stream, columns: np.ndarray, n_bits: int, density: float
) -> np.ndarray:
    """Make columns whose bits are set with probability `density`.

    Each is a code, padded to whole words and returned as a row of uint64.
    """
    words = -(-n_bits // 64)
    table = allocate((len(columns), words), np.dtype(np.uint64))

    def make(start: int, stop: int) -> None:
        places = _random.bernoulli(stream, columns[start:stop], n_bits, density)
        bits = np.zeros((stop - start, 64 * words + 1), bool)
        np.put_along_axis(bits, np.where(places < n_bits, places, -1), True, axis=1)
        table[start:stop].view(np.uint8)[...] = np.packbits(bits[:, :-1], 1, "little")

    draws = int(n_bits * density) + 4
    most = min((1 << 15) // draws, (1 << 22) // n_bits)
    for_ranges(make, len(columns), 100.0 * draws, most=most)
    return table


def parities(
    table: np.ndarray,
    X: np.ndarray,
    n_bits: int,
    pack: Callable[[np.ndarray], np.ndarray] | None = None,
) -> np.ndarray:
    """Return, for each row, the XOR of the rows of `table` at its set bits.

    The rows are codes, or else `pack` turns a range of them into codes.
    """
    out, d = new_codes(len(X), n_bits), X.shape[1]

    def fill(start: int, stop: int) -> None:
        _core.kernels.mod2_dense(table, (pack or ready)(X[start:stop]), out[start:stop])

    cost = 10 + 0.06 * len(table) * -(-table.shape[1] // 4)
    cost += 0.1 * X.itemsize * d if pack else 0
    most = (1 << 26) // d if pack else max(_ROWS, (1 << 23) // d)
    for_ranges(fill, len(X), cost, grain=_ROWS, most=most)
    return out
