"""What operators draw from their streams, as docs/reference/randomness.md defines it.

All but `words` and `normals` is NumPy on top of those, the same on either backend.
"""

import math
from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from randproj import _core
from randproj._arrays import allocate, allocate_aligned
from randproj._base.streams import STREAMS
from randproj._runtime.threads import for_ranges

Columns: TypeAlias = np.ndarray  # of int64, which is not always NumPy's default

_HALF = np.uint64(32)
_TURNS = 8  # of the shuffle; with 4, the distance between two numbers is biased


def words(stream: _core.Stream, columns: Columns | range, n: int) -> np.ndarray:
    """Return the first `n` words of each of the columns, as rows of uint32."""
    out = allocate((len(columns), n), np.dtype(np.uint32))
    _core.kernels.random_words(stream, np.ascontiguousarray(columns, np.int64), 0, out)
    return out


def below(words: np.ndarray, size: int) -> np.ndarray:
    """Return a near-uniform integer below `size` for each word, as uint64."""
    return words.astype(np.uint64) * np.uint64(size) >> _HALF


def by_rows(
    make: Callable[[Columns], np.ndarray],
    columns: Columns,
    width: int,
    dtype: np.dtype,
    cost: float,
) -> np.ndarray:
    """Return ``make(columns)``, computed by threads in pieces that stay in cache."""
    out = allocate((len(columns), width), dtype)

    def fill(start: int, stop: int) -> None:
        out[start:stop] = make(columns[start:stop])

    for_ranges(fill, len(columns), cost * width, most=(1 << 17) // width)
    return out


def normals(
    stream: _core.Stream, columns: Columns, n: int, scale: float, dtype: np.dtype
) -> np.ndarray:
    """Return `scale` times the first `n` normal numbers of each of the columns."""
    columns, out = np.asarray(columns, np.int64), allocate((len(columns), n), dtype)

    def fill(start: int, stop: int) -> None:
        _core.kernels.random_normals(
            stream, columns[start:stop], scale, out[start:stop]
        )

    for_ranges(fill, len(columns), 3.0 * n)
    return out


def signs(stream: _core.Stream, columns: Columns, n: int) -> np.ndarray:
    """Return the first `n` bits of each of the columns, as int8: 1 for 0, -1 for 1."""
    packed = words(stream, columns, -(-n // 32)).astype("<u4").view(np.uint8)
    return 1 - 2 * np.unpackbits(packed, 1, n, "little").view(np.int8)


def uniforms(stream: _core.Stream, columns: Columns | range, n: int) -> np.ndarray:
    """Return the first `n` uniform numbers of each of the columns, inside (0, 1)."""
    return (words(stream, columns, n) + 0.5) / 2**32


def cauchy(stream: _core.Stream, columns: Columns, n: int) -> np.ndarray:
    """Return the first `n` standard Cauchy numbers of each of the columns."""
    return np.tan((words(stream, columns, n) - (2**31 - 0.5)) * (np.pi / 2**32))


def bands(
    stream: _core.Stream, columns: Columns, k: int, nnz: int, places: bool = False
) -> np.ndarray:
    """Return a table, or the `places`, of `_core.Signs`: a signed row in each band."""
    dtype = np.dtype(np.uint16 if places else np.uint32)
    out = allocate_aligned((len(columns), nnz), dtype)
    make = _core.kernels.signs_places if places else _core.kernels.signs_table
    operator = _core.Signs(stream, k, nnz, 0, 1.0)

    def fill(start: int, stop: int) -> None:
        make(operator, columns[start:stop], out[start:stop])

    for_ranges(fill, len(columns), 2.0 * nnz, grain=128)
    return out


def _gaps(words: np.ndarray, density: float, size: int) -> np.ndarray:
    """Return the largest g with ``word < 2**32 (1 - density)**g``, bit by bit.

    That is geometric. A gap of `size` or more is only sure to be no less than `size`.
    """
    power, powers = 2**128 - int(math.ldexp(density, 128)), []
    for _ in range(size.bit_length()):
        powers.append(np.uint64(min(power >> 96, 2**32 - 1)))
        power = power * power >> 128
    gaps, level = (
        np.zeros(words.shape, np.int64),
        np.full(words.shape, 2**32, np.uint64),
    )
    for bit in reversed(range(np.count_nonzero(powers))):
        lower = level * powers[bit] >> _HALF
        passed = words < lower
        level -= (level - lower) * passed
        gaps += passed * np.int64(1 << bit)
    return gaps


def bernoulli(
    stream: _core.Stream,
    columns: Columns,
    size: int,
    density: float,
    n: int | None = None,
) -> np.ndarray:
    """Take each position below `size` with probability `density`, for each column.

    Returns rows of ascending positions. Each ends with some that are `size` or more.
    `n` words are tried first, and more for the columns that run out of them.
    """
    mean = size * density
    n = int(mean + 2 * math.sqrt(mean)) + 2 if n is None else n
    positions = (
        np.cumsum(_gaps(words(stream, columns, n), density, size) + 1, axis=1) - 1
    )
    unfinished = positions[:, -1] < size
    if unfinished.any():
        more = n + int(2 * math.sqrt(mean)) + 4
        longer = bernoulli(stream, columns[unfinished], size, density, more)
        extra = longer.shape[1] - n
        positions = np.pad(positions, [(0, 0), (0, extra)], constant_values=size)
        positions[unfinished] = longer
    return positions


def shuffled(stream: _core.Stream, columns: Columns, size: int) -> np.ndarray:
    """Give each run of `size` columns the numbers below `size`, in a random order.

    A Feistel network permutes the numbers of ``2 * half`` bits; walking on until the
    result is small enough permutes those below `size`. A last, cyclic shift makes a
    column's number uniform even where so few bits shuffle poorly.
    """
    half = max(1, ((size - 1).bit_length() + 1) // 2)
    mask = (1 << half) - 1
    run, number = np.divmod(columns, size)
    walking = np.arange(len(columns))
    while len(walking):
        left, right = number[walking] >> half, number[walking] & mask
        for turn in range(_TURNS):
            noise = words(stream, run[walking] << half | right, _TURNS)[:, turn]
            left, right = right, left ^ (noise & mask)
        number[walking] = left << half | right
        walking = walking[number[walking] >= size]
    shift = below(words(stream, run, _TURNS + 1)[:, _TURNS], size).astype(np.int64)
    return (number + shift) % size


def distinct(stream: _core.Stream, k: int, size: int) -> np.ndarray:
    """Return the first `k` distinct words of column 0, modulo a power of two."""
    expected = size * np.log((size + 0.5) / (size - k + 0.5))  # the coupon collector
    n = int(1.1 * expected) + 32
    while True:
        draws = words(stream, range(1), n)[0] & np.uint32(size - 1)
        first_seen = np.unique(draws, return_index=True)[1]
        if len(first_seen) >= k:
            return draws[np.sort(first_seen)[:k]].astype(np.int64)
        n *= 2


def later_seeds(seed: int, count: int) -> list[int]:
    """Return seeds for further draws, independent of every operator of `seed`."""
    pairs = words(_core.Stream(seed, STREAMS["redraws"][0]), range(count), 2).tolist()
    return [high << 32 | low for low, high in pairs]


def part_seeds(seed: int, stream: int, column: int, count: int) -> list[int]:
    """Return a seed from each of the first pairs of words in a column of a stream."""
    halves = words(_core.Stream(seed, stream), range(column, column + 1), 2 * count)
    return [high << 32 | low for low, high in halves.reshape(count, 2).tolist()]
