"""Maps of rows to rows, between any kind of input and any kind of `out`.

A map is written for one block in memory. It gets the input whole where that takes no
memory but the result's, and otherwise a block at a time.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from randproj._arrays.blocks import row_blocks
from randproj._arrays.matrix import (
    Block,
    Matrix,
    block_height,
    in_memory,
    loaded_blocks,
)
from randproj._arrays.outputs import result_for
from randproj._runtime.progress import one_bar


def map_rows(
    images: Callable[[Block], np.ndarray],
    X: Matrix,
    width: int,
    out: Any = None,
    dtype: np.dtype | None = None,
) -> Any:
    """Return ``images(X)``, in `out` if given. `dtype` is the working one if None."""
    with one_bar():
        if out is None and in_memory(X):
            return images(X)
        out, target = result_for(X, "X", width, out, dtype)
        write_by_blocks(images, X, target)
        return out


def fill_rows(
    fill: Callable[[Block, Any], object], X: Matrix, width: int, out: Any = None
) -> Any:
    """Do as `map_rows` with ``fill(X, out)``, which writes arrays of any layout."""
    out, target = result_for(X, "X", width, out)
    with one_bar():
        if in_memory(X) and in_memory(target):
            fill(X, target)
        else:
            write_by_blocks(lambda rows: fill_rows(fill, rows, width), X, target)
    return out


@one_bar()
def write_by_blocks(images: Callable[[Block], np.ndarray], X: Matrix, out: Any) -> None:
    """Write the images of the rows to a checked `out`, a block at a time."""
    cut = row_blocks if in_memory(X) else loaded_blocks
    for rows, block in cut(X, block_height(X, out)):
        out[rows] = images(block)
