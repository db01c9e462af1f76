"""Products of real sparse rows with real thin matrices and themselves, on the pool."""

from collections.abc import Callable

import numpy as np

from randproj import _core
from randproj._arrays import dense_block
from randproj._core import Csr
from randproj._runtime.config import setting
from randproj._runtime.threads import for_ranges
from randproj.linalg._parts import (
    aligned_zeros,
    as_row,
    for_each,
    part_count,
    runs,
    sparse_parts,
    vectors,
    weight,
)

_STRIP = 128  # bytes of each row of a thin matrix that one task takes
_GRAM_PRODUCTS = 1 << 29  # between two checks for Ctrl-C, on average


def _cost(a: Csr, X: np.ndarray) -> float:
    """Return the nanoseconds that one product with X takes on one core."""
    return weight(a) * (0.6 + 0.3 * vectors(X))


def _summed(
    add: Callable[[slice, Csr, slice, np.ndarray], None],
    a: Csr,
    X: np.ndarray,
    height: int,
    cost: float,
) -> np.ndarray:
    """Return a sum over the rows of `a`, of `height` rows and as wide as X.

    ``add(rows, run, strip, out)`` adds the share of a run of rows to a strip of it.
    """
    k, step = X.shape[1], _STRIP // X.itemsize
    strips = -(-k // step)  # they are work for threads too, and need no sums apart
    count = -(-part_count(cost, 2 * a.cols * vectors(X) / strips) // strips)
    parts, sums = sparse_parts(a, count), aligned_zeros((count, height, k), X.dtype)

    def task(i: int) -> None:
        strip, own = slice(i // count * step, (i // count + 1) * step), i % count
        for rows, run in runs(a, parts[own], X.dtype):
            add(rows, run, strip, sums[own, :, strip])

    for_each(task, strips * count, cost)
    return sums.sum(axis=0) if count > 1 else sums[0]


def times(a: Csr, X: np.ndarray) -> np.ndarray:
    """Return ``a @ X``."""
    X, cost = dense_block(X, X.dtype), _cost(a, X)
    out = np.empty((len(a.indptr) - 1, X.shape[1]), X.dtype)
    parts = sparse_parts(a, part_count(cost))

    def task(i: int) -> None:
        for rows, run in runs(a, parts[i], X.dtype):
            _core.kernels.thin_times(run, X, out[rows])

    for_each(task, len(parts), cost)
    return out


def adjoint_times(a: Csr, Y: np.ndarray) -> np.ndarray:
    """Return ``a.T @ Y``."""
    Y = dense_block(Y, Y.dtype)

    def add(rows: slice, run: Csr, strip: slice, out: np.ndarray) -> None:
        _core.kernels.thin_adjoint(run, Y[rows, strip], out)

    return _summed(add, a, Y, a.cols, _cost(a, Y))


def normal_times(
    a: Csr, X: np.ndarray, offset: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray]:
    """Return ``a.T @ Y`` and the sum of the rows of ``Y = a @ X - offset``."""
    X, row = dense_block(X, X.dtype), as_row(offset, X.shape[1], X.dtype)

    def add(_: slice, run: Csr, strip: slice, out: np.ndarray) -> None:
        _core.kernels.thin_normal(run, X[:, strip], row[strip], out[:-1], out[-1])

    both = _summed(add, a, X, a.cols + 1, 2 * _cost(a, X))
    return both[:-1], both[-1]


def add_gram(a: Csr, out: np.ndarray) -> None:
    """Add the upper triangle of ``a.T @ a`` to `out`.

    Each thread fills a band of `out`. An entry's terms come in the order of the rows,
    wherever the bands are cut.
    """
    n = a.cols
    dtype = np.dtype(np.float32 if a.data.dtype == np.float32 else np.float64)
    lengths = np.diff(a.indptr).astype(float)
    products = float(np.einsum("i,i", lengths, lengths)) / 2
    count = int(products / _GRAM_PRODUCTS) + 1
    # Each band reads all the indices again. Bands of one area get shorter upward.
    bands = min(2 * setting("num_threads"), int(products / (len(a.data) + 1) / 8) + 2)
    edges = [round(n * (1 - (1 - i / bands) ** 0.5)) for i in range(bands + 1)]
    for part in sparse_parts(a, count):

        def task(start: int, stop: int, part: slice = part) -> None:
            band = slice(edges[start], edges[stop])
            for _, run in runs(a, part, dtype):
                _core.kernels.gram_csr(run, band.start, out[band])

        for_ranges(task, bands, (products + 10 * len(a.data)) / count / bands)
