"""Products with a matrix of signs and zeros that is stored as codes."""

import numpy as np

from randproj._core._numpy.support import pieces, quiet
from randproj._core.arguments import Lookup


@quiet
def lookup_dense(op: Lookup, x: np.ndarray, out: np.ndarray) -> None:
    """Set ``out = x @ op.T``; `x` is in either order."""
    values, span = np.array([op.scale, -op.scale, 0], x.dtype), op.span(op.radix)
    out[...] = 0
    for part in pieces(len(op.codes), 32):
        strip = x[:, part.start * span : part.stop * span]
        out += strip @ values[op.digits(part)[: strip.shape[1]]]
