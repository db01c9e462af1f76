"""Random binary matrices, and products with them modulo 2."""

import numpy as np

from randproj import _core
from randproj._arrays import allocate
from randproj._runtime.threads import for_ranges
from randproj.neighbors._codes import new_codes, ready
from randproj.operators import _random

ROWS = 512  # that the kernel takes at once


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


def row_cost(table: np.ndarray) -> float:
    """Return the time of the product for one row, in rough nanoseconds."""
    return 10 + 0.06 * len(table) * -(-table.shape[1] // 4)


def parities(table: np.ndarray, codes: np.ndarray, n_bits: int) -> np.ndarray:
    """Return, for each code, the XOR of the rows of `table` at its set bits."""
    out = new_codes(len(codes), n_bits)

    def fill(start: int, stop: int) -> None:
        _core.kernels.mod2_dense(table, ready(codes[start:stop]), out[start:stop])

    most = max(ROWS, (1 << 23) // codes.shape[1])
    for_ranges(fill, len(codes), row_cost(table), grain=ROWS, most=most)
    return out
