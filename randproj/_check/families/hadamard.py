"""Cases for the Hadamard transform and the SRHT."""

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
    Srht,
)


@cases()
def fwht(draw: Draw) -> Calls:
    # Each length has its own series of radices.
    for n in (1 << stages for stages in range(17)):
        x = draw.reals(n)
        yield x, x, 1.0
        count = 3 if n <= 4096 else 1
        yield draw.reals(count, n, 1), draw.reals(count, n, 1), 0.3
        yield draw.matrix(count, n)[..., None], draw.matrix(count, n)[..., None], 0.3
    for n, width in product((1, 2, 4, 8, 16, 32, 512), (2, 3, 4, 8, 16, 37)):
        x = draw.reals(2, n, width)
        yield x, x, 1.0
        yield draw.matrix(n, width)[None], draw.matrix(n, width)[None], 0.3


def _operators(draw: Draw) -> Iterator[tuple[Srht, int, int]]:
    """Yield operators with their shapes: whole, and sampled from a padded window."""
    for size, rounds in product((1 << stages for stages in range(13)), (1, 3)):
        flips = draw.words(rounds, units(size, 32))
        yield Srht(size, 0, 0.3, flips, None), size, size
        k, d = units(size, 3), size - size // 3
        sample = draw.rng.permutation(size)[:k].astype(np.int64)
        yield Srht(size, size // 5 * (rounds > 1), 0.3, flips, sample), k, d


@cases()
def srht(draw: Draw) -> Calls:
    for op, k, d in _operators(draw):
        yield op, draw.matrix(3, d), draw.matrix(3, k)
    for rounds in 1, 2:  # the high stages are done for the samples alone
        op = Srht(2**15, 4101, 0.3, draw.words(rounds, 2**10), draw.below(2**15, 19))
        yield op, draw.matrix(2, 9000), draw.matrix(2, 19)


@cases()
def srht_adjoint(draw: Draw) -> Calls:
    for op, k, d in _operators(draw):
        yield op, draw.matrix(3, k), draw.matrix(3, d)
