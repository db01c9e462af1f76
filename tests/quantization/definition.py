"""The layout of a code as docs/reference/formats.md gives it, in plain Python."""

import math
import struct
from types import SimpleNamespace

import numpy as np

LEVELS = {
    1: [1],
    2: [3, 10],
    3: [7, 22, 39, 62],
    4: [1, 3, 5, 7, 9, 12, 15, 20],
    5: [*range(1, 19, 2), *range(19, 31, 3), 31, 37, 43],
    6: [*range(1, 37, 2), *range(37, 64, 3), *range(64, 89, 6)],
    7: [*range(1, 77, 2), *range(77, 128, 3), *range(128, 177, 6)],
    8: [*range(1, 153, 2), *range(153, 258, 3), *range(258, 355, 6)],
}


def parse(code, d, bits):
    """Return the signed levels and the scalars of one code."""
    code, width = bytes(code), (d + 7) // 8
    assert len(code) == bits * width + 18
    planes = [
        int.from_bytes(code[p * width : (p + 1) * width], "little") for p in range(bits)
    ]
    assert all(plane >> d == 0 for plane in planes)
    levels = []
    for j in range(d):
        sign, *digits = (plane >> j & 1 for plane in planes)
        magnitude = int("0" + "".join(map(str, digits)), 2)
        levels.append(LEVELS[bits][magnitude] * (1 if sign else -1))
    fraction, gain, lean, exponent, sine, signs = struct.unpack("<fffhHH", code[-18:])
    return SimpleNamespace(
        levels=np.array(levels, float),
        length=math.ldexp(fraction, exponent),
        gain=gain,
        lean=lean,
        sine=sine / 65536,
        sign_cosine=signs / 65536,
    )
