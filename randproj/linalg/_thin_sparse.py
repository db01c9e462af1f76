"""Products of real sparse rows with real thin matrices, by the kernels, on the pool.

A wide matrix is taken a strip at a time. Kernels visit its rows in no order, so a strip
that is visited often is copied: to lie together in the cache, in whole vectors.
"""

from collections.abc import Callable

import numpy as np

from randproj import _core
from randproj._arrays import allocate_aligned, dense_block, is_ready
from randproj._core import Csr
from randproj._runtime.config import setting
from randproj._runtime.threads import for_ranges
from randproj.linalg._parts import (
    for_each,
    packed,
    padded,
    part_count,
    runs,
    sparse_parts,
    vectors,
    weight,
)

_STRIP = 128  # bytes
_OFTEN = 16  # visits to a row that repay its copy
_GRAM_PRODUCTS = 1 << 29  # between two checks for Ctrl-C, on average


def is_mostly_empty(a: Csr) -> bool:
    """Say whether there are more columns than stored values: too many to copy."""
    return len(a.data) < a.cols


def _strips(X: np.ndarray) -> list[slice]:
    k, step = X.shape[1], _STRIP // X.itemsize
    return [slice(j, min(j + step, k)) for j in range(0, k, step)]


def _cost(a: Csr, X: np.ndarray) -> float:
    """Return the nanoseconds that one product with X takes on one core."""
    return weight(a) * (0.3 + 0.4 * vectors(X))


def _sum_parts(a: Csr, X: np.ndarray, cost: float) -> list[slice]:
    """Cut the rows for a product in which each part fills a result of its own."""
    shared = len(_strips(X))  # the strips are work for threads too
    count = part_count(cost, 2 * a.cols * vectors(X) / shared)
    return sparse_parts(a, -(-count // shared))


def _summed(
    add: Callable[[slice, slice, np.ndarray], None],
    parts: list[slice],
    out: np.ndarray,
    cost: float,
) -> np.ndarray:
    """Fill `out`; ``add(part, strip, own)`` adds a part's share to padded zeros."""
    strips = _strips(out)
    sums: dict[int, np.ndarray] = {}

    def task(i: int) -> None:
        strip, part = strips[i // len(parts)], parts[i % len(parts)]
        width = strip.stop - strip.start
        own = allocate_aligned((len(out), padded(width, out.dtype)), out.dtype)
        own.fill(0)
        add(part, strip, own)
        if len(parts) == 1:
            out[:, strip] = own[:, :width]
        else:
            sums[i] = own

    for_each(task, len(strips) * len(parts), cost)
    for first, strip in zip(range(0, len(sums), len(parts)), strips, strict=False):
        for i in range(1, len(parts)):
            sums[first] += sums[first + i]
        out[:, strip] = sums[first][:, : strip.stop - strip.start]
    return out


def times(a: Csr, X: np.ndarray) -> np.ndarray:
    """Return ``a @ X``."""
    out = np.empty((len(a.indptr) - 1, X.shape[1]), X.dtype)
    strips, cost = _strips(X), _cost(a, X)
    as_it_is = len(a.data) < _OFTEN * a.cols and is_ready(X, X.dtype)
    tables = [X[:, c] if as_it_is else packed(X[:, c]) for c in strips]
    parts = sparse_parts(a, part_count(cost))

    def task(i: int) -> None:
        for rows, run in runs(a, parts[i], X.dtype):
            for columns, table in zip(strips, tables, strict=True):
                _core.kernels.thin_times(run, table, out[rows, columns])

    for_each(task, len(parts), cost)
    return out


def adjoint_times(a: Csr, Y: np.ndarray) -> np.ndarray:
    """Return ``a.T @ Y``."""
    Y, cost = dense_block(Y, Y.dtype), _cost(a, Y)
    parts, shape = _sum_parts(a, Y, cost), (a.cols, Y.shape[1])

    def add(part: slice, strip: slice, own: np.ndarray) -> None:
        for rows, run in runs(a, part, Y.dtype):
            _core.kernels.thin_adjoint(run, Y[rows, strip], own)

    one_strip = Y.shape[1] == padded(Y.shape[1], Y.dtype) <= _STRIP // Y.itemsize
    if len(parts) > 1 or not (one_strip or is_mostly_empty(a)):
        return _summed(add, parts, np.empty(shape, Y.dtype), cost)
    out, strips = np.zeros(shape, Y.dtype), _strips(Y)
    for_each(lambda i: add(parts[0], strips[i], out[:, strips[i]]), len(strips), cost)
    return out


def normal_times(
    a: Csr, X: np.ndarray, offset: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray]:
    """Return ``a.T @ Y`` and the sum of the rows of ``Y = a @ X - offset``."""
    (n, k), cost = X.shape, 2 * _cost(a, X)
    offsets = np.zeros(padded(k, X.dtype), X.dtype)
    if offset is not None:
        offsets[:k] = offset

    def add(part: slice, strip: slice, own: np.ndarray) -> None:
        x, row = packed(X[:, strip]), offsets[strip.start :][: own.shape[1]]
        for _, run in runs(a, part, X.dtype):
            _core.kernels.thin_normal(run, x, row, own[:n], own[n])

    both = _summed(add, _sum_parts(a, X, cost), np.empty((n + 1, k), X.dtype), cost)
    return both[:n], both[n]


def add_gram(a: Csr, out: np.ndarray) -> np.ndarray:
    """Add the upper triangle of ``a.T @ a`` to `out`, and return the column sums.

    Each thread fills a band of `out`. An entry's terms come in the order of the rows,
    wherever the bands are cut.
    """
    n, sums = a.cols, np.zeros(a.cols)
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
                _core.kernels.gram_csr(run, band.start, out[band], sums[band])

        for_ranges(task, bands, (products + 10 * len(a.data)) / count / bands)
    return sums
