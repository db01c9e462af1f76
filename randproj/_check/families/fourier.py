"""Cases for the cosines and sines."""

from collections.abc import Iterator
from itertools import product

import numpy as np

from randproj._check.cases import (
    Calls,
    Draw,
    cases,
    units,
)
from randproj._core import (
    Frequencies,
)


@cases()
def waves(draw: Draw) -> Calls:
    # Phases of 2^30 go to the C library. A power of two keeps the product exact.
    for width, radius in product((1, 2, 7, 32, 33, 170, 171), (1, 512, 2**30)):
        count = units(width, 2)
        radii: np.ndarray = np.resize([radius, 4, 1], count).astype(draw.real)
        yield draw.matrix(3, count), radii, 0.3, draw.matrix(3, width)


def _frequencies(draw: Draw, size: int, blocks: int) -> Iterator[Frequencies]:
    def flips(count: int, rounds: int) -> np.ndarray:
        return draw.words(count, rounds, units(size, 32))

    order = np.concatenate([draw.rng.permutation(size) for _ in range(blocks)])
    weights = draw.reals(blocks * size)
    yield Frequencies(size, flips(blocks, 3))
    yield Frequencies(size, flips(blocks, 2), order.astype(np.uint32), weights)
    if size >= 8:
        yield Frequencies(size, flips(1, 2), None, weights)


@cases()
def fourier(draw: Draw) -> Calls:
    for size in 1, 2, 4, 8, 16, 32, 64, 128, 256, 1024:
        for d, width in (size, 2 * size), (size - size // 3, 5 * size | 1):
            count = units(width, 2)
            for op in _frequencies(draw, size, units(count, size)):
                radii = draw.reals(count) / size**1.5  # for phases of about one
                yield op, draw.matrix(3, d), radii, 0.3, draw.matrix(3, width)
