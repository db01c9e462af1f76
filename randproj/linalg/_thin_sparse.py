"""Products of real sparse rows with real thin matrices, by the kernels, on the pool.

A wide matrix is taken a strip at a time. Kernels visit its rows in no order, so a strip
that is visited often is copied: to lie together in the cache, in whole vectors.
"""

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


def _strips(X: np.ndarray) -> list[slice]:
    k, step = X.shape[1], _STRIP // X.itemsize
    return [slice(j, min(j + step, k)) for j in range(0, k, step)]


def _cost(a: Csr, X: np.ndarray) -> float:
    """Return the nanoseconds that one product with X takes on one core."""
    return weight(a) * (0.3 + 0.4 * vectors(X))


def _sum_parts(a: Csr, X: np.ndarray, cost: float) -> list[slice]:
    """Cut the rows for a product in which each part fills a result of its own."""
    overhead = a.cols * 2 * vectors(X)
    shared = max(len(_strips(X)), 1)  # the strips are work for threads too
    return sparse_parts(a, -(-part_count(cost, overhead / shared) // shared))


def _joined(sums: list[np.ndarray], strips: list[slice]) -> np.ndarray:
    """Add up the parts of each strip, and set the strips side by side."""
    for parts in sums:
        for part in parts[1:]:
            parts[0] += part
    pairs = zip(sums, strips, strict=True)
    return np.concatenate([s[0, :, : c.stop - c.start] for s, c in pairs], axis=1)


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
    Y, dtype = dense_block(Y, Y.dtype), Y.dtype
    strips, cost = _strips(Y), _cost(a, Y)
    parts = _sum_parts(a, Y, cost)
    whole_vectors = Y.shape[1] == padded(Y.shape[1], dtype)
    in_place = len(parts) == 1 and (
        len(a.data) < a.cols * (_OFTEN if whole_vectors else 1)
    )
    if in_place:
        out = np.zeros((a.cols, Y.shape[1]), dtype)
        sums = [out[np.newaxis, :, columns] for columns in strips]
    else:
        widths = (padded(c.stop - c.start, dtype) for c in strips)
        sums = [allocate_aligned((len(parts), a.cols, k), dtype) for k in widths]

    def task(i: int) -> None:
        strip, part = divmod(i, len(parts))
        own = sums[strip][part]
        if not in_place:
            own.fill(0)
        for rows, run in runs(a, parts[part], dtype):
            _core.kernels.thin_adjoint(run, Y[rows, strips[strip]], own)

    for_each(task, len(strips) * len(parts), cost)
    return out if in_place else _joined(sums, strips)


def normal_times(
    a: Csr, X: np.ndarray, offset: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray]:
    """Return ``a.T @ Y`` and the sum of the rows of ``Y = a @ X - offset``."""
    (n, k), dtype = X.shape, X.dtype
    strips, cost = _strips(X), 2 * _cost(a, X)
    parts = _sum_parts(a, X, cost)
    tables = [packed(X[:, columns]) for columns in strips]
    # The last row of each sum is that of the rows of Y.
    sums = [allocate_aligned((len(parts), n + 1, x.shape[1]), dtype) for x in tables]
    offsets = np.zeros(padded(k, dtype), dtype)
    if offset is not None:
        offsets[:k] = offset

    def task(i: int) -> None:
        strip, part = divmod(i, len(parts))
        x, own = tables[strip], sums[strip][part]
        row = offsets[strips[strip].start :][: x.shape[1]]
        own.fill(0)
        for _, run in runs(a, parts[part], dtype):
            _core.kernels.thin_normal(run, x, row, own[:n], own[n])

    for_each(task, len(strips) * len(parts), cost)
    both = _joined(sums, strips)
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
