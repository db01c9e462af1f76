"""Arrays that grow at their end, in amortised constant time.

An index is a series of immutable snapshots. A new one may share its arrays with the
old one, for it writes only behind the rows that the old one uses. So a search needs no
lock, and a change that fails is never seen.
"""

import numpy as np

from randproj._arrays import allocate_aligned


def with_room(buffer: np.ndarray, used: int, needed: int) -> np.ndarray:
    """Return `buffer`, or its first `used` rows and then zeros, if it is too short."""
    if needed <= len(buffer):
        return buffer
    size = max(needed, used + used // 2)
    larger = allocate_aligned((size, *buffer.shape[1:]), buffer.dtype)
    larger[:used], larger[used:] = buffer[:used], 0
    return larger


def extended(buffer: np.ndarray, used: int, rows: np.ndarray) -> np.ndarray:
    """Return a buffer that has `rows` behind the first `used` ones."""
    buffer = with_room(buffer, used, used + len(rows))
    buffer[used : used + len(rows)] = rows
    return buffer
