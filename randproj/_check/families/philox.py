"""Cases for random words and normal numbers."""

from itertools import product

from randproj._check.cases import (
    STREAM,
    Calls,
    Draw,
    cases,
)

_SHAPES = (1, 1), (1, 131), (33, 3), (70, 4), (5, 39), (9, 128), (3, 1100)


@cases(typed=False)
def random_words(draw: Draw) -> Calls:
    for (count, width), first_block in product(_SHAPES, (0, 2**31 - 7)):
        yield STREAM, draw.below(2**62, count), first_block, draw.words(count, width)


@cases()
def random_normals(draw: Draw) -> Calls:
    for count, width in _SHAPES:
        yield STREAM, draw.below(2**62, count), 0.3, draw.reals(count, width)
