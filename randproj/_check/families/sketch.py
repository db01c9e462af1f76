"""Cases for the streaming update."""

from itertools import product

from randproj._check.cases import (
    FAR,
    STREAM,
    Calls,
    Draw,
    cases,
)
from randproj._core import (
    Signs,
    SketchPart,
)


def _parts(draw: Draw, n: int, d: int) -> list[SketchPart]:
    return [
        SketchPart(
            Signs(STREAM, k, nnz, FAR, 0.3), flip, draw.matrix(d if flip else n, k)
        )
        for k, nnz, flip in [
            (37, 8, False),
            (21, 3, True),
            (90, 1, False),
            (19, 8, True),
        ]
    ]


@cases()
def sketch_dense(draw: Draw) -> Calls:
    for (n, d), order in product([(1, 70), (37, 2), (37, 530), (530, 21)], "CF"):
        yield _parts(draw, n, d), draw.matrix(n, d, order)


@cases()
def sketch_entries(draw: Draw) -> Calls:
    for count in 1, 3, 700:
        rows, cols = draw.below(37, count), draw.below(70, count)
        yield _parts(draw, 37, 70), rows, cols, draw.reals(count)
