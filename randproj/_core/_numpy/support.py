"""Small kernels, and what the others share."""

import functools
from collections.abc import Callable, Iterator
from typing import ParamSpec

import numpy as np

from randproj._core.arguments import Csr

_P = ParamSpec("_P")

CACHED = 1 << 16  # elements in a temporary that should stay in cache


def quiet(kernel: Callable[_P, None]) -> Callable[_P, None]:
    """Let NaN and overflow pass without a warning, as they do in C."""

    @functools.wraps(kernel)
    def call(*args: _P.args, **kwargs: _P.kwargs) -> None:
        with np.errstate(all="ignore"):
            kernel(*args, **kwargs)

    return call


def pieces(n: int, step: int) -> Iterator[slice]:
    """Cut ``range(n)`` into slices of `step`, or of one if that is zero."""
    step = max(step, 1)
    return (slice(start, min(start + step, n)) for start in range(0, n, step))


def stored(x: Csr) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the row, the column and the value of each entry of `x`."""
    start, stop = x.indptr[[0, -1]]
    counts, columns = np.diff(x.indptr), x.indices[start:stop].astype(np.int64)
    if (
        not 0 <= start <= stop <= min(len(x.data), len(x.indices))
        or (counts < 0).any()
        or ((columns < 0) | (columns >= x.cols)).any()
    ):
        raise ValueError("A sparse matrix is malformed: an index is out of range.")
    rows = np.arange(len(counts), dtype=np.intp).repeat(counts.astype(np.intp))
    return rows, columns, x.data[start:stop]


def all_finite(x: np.ndarray, headroom: float) -> bool:
    """Say whether ``headroom * x``, a matrix, holds no NaN and no infinity."""
    limit = np.finfo(x.dtype).max / headroom
    return bool(-limit <= x.min(initial=0) and x.max(initial=0) <= limit)


def copy(x: np.ndarray, out: np.ndarray) -> None:
    """Copy a matrix in either order."""
    for columns in pieces(x.shape[1], max(16, CACHED // 8 // max(len(x), 1))):
        out[:, columns] = x[:, columns]


@quiet
def residual(a: np.ndarray, x: np.ndarray, r: np.ndarray, g: np.ndarray) -> None:
    """Take ``a @ x`` from `r`, and then set ``g = r @ a``."""
    g[...] = 0
    for rows in pieces(len(a), CACHED // a.shape[1]):
        r[rows] -= a[rows] @ x
        g += r[rows] @ a[rows]
