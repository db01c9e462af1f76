"""Cases for the distances between pairs of rows."""

from itertools import product

import numpy as np

from randproj._check.cases import Calls, Draw, cases

_SHAPES = (1, 1), (9, 1), (3, 2), (7, 37)


def _sides(draw: Draw, n: int, m: int) -> list[np.ndarray]:
    """Return numbers >= 0 for the rows and for the columns, of which some are zero."""
    sides = (np.maximum(draw.reals(*shape) + 0.8, 0) for shape in [(n, 1), (1, m)])
    return [np.broadcast_to(side, (n, m)) for side in sides]


@cases(typed=False)
def pair_distances(draw: Draw) -> Calls:
    for (n, m), skip in product(_SHAPES, (-9, -1, 1, 4)):
        doubtful = (draw.reals(n, m + 2) > 0)[:, 1:-1]
        dot, squared = draw.matrix(n, m), draw.matrix(n, m)
        yield *_sides(draw, n, m), dot, squared, doubtful, 0.5, skip


@cases(typed=False)
def pair_changes(draw: Draw) -> Calls:
    for (n, m), scale in product(_SHAPES, (1, 0, 1e-200, 1e200, np.inf)):
        before = draw.matrix(n, m), np.maximum(draw.reals(n, m) + 0.8, 0)
        after = scale * draw.reals(n, m), scale * abs(draw.reals(n, m))
        yield *_sides(draw, n, m), *before, *after, draw.reals(n * m), draw.reals(2, 5)
