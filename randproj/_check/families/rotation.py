"""Cases for the rotation."""

from collections.abc import Iterator

import numpy as np

from randproj._check.cases import Calls, Draw, cases
from randproj._core import Rotation
from randproj.operators import Rotation as Operator

# Matrices, and then each series of passes over a window, with short and long tails.
_SIZES = 1, 3, 19, 33, 64, 65, 128, 200, 300, 1023, 1025, 3000, 4099, 16400


def _operators(draw: Draw) -> Iterator[tuple[Rotation, int, int, int]]:
    """Yield rotations with a first column and a shape: whole, and cut on all sides."""
    for size in _SIZES:
        op = Operator(size, size, random_state=size)._rotation(np.dtype(draw.real))
        yield op, 0, size, size
        yield op, size // 5, size - size // 2, size - size // 3


@cases()
def rotate(draw: Draw) -> Calls:
    for op, first, k, d in _operators(draw):
        yield op, first, 0.3, draw.matrix(2, d), draw.matrix(2, k)


@cases()
def rotate_adjoint(draw: Draw) -> Calls:
    for op, first, k, d in _operators(draw):
        yield op, first, 0.3, draw.matrix(2, k), draw.matrix(2, d)
