"""Products and distances between real queries and codes, with their standard errors."""

import contextlib

import numpy as np

from randproj import _core
from randproj._arrays import (
    Matrix,
    all_finite,
    allocate,
    check_finite,
    dense_block,
    loaded_blocks,
    row_blocks,
    to_dense,
)
from randproj._runtime.blas import one_blas_thread
from randproj._runtime.threads import for_ranges
from randproj.quantization._codes import as_bytes, not_finite

_FEW = 8  # For more queries, it pays to write the levels out for BLAS.
_TILE = 1 << 18  # levels, or values of queries, in one product by BLAS
_QUERIES = 1 << 22  # values of queries that are rotated at once


def estimate(
    op: _core.Quantizer, Q: Matrix, codes: Matrix, distances: bool, with_errors: bool
) -> list[np.ndarray]:
    """Return the products or the squared distances, and then perhaps their errors."""
    shape, dtype = (Q.shape[0], codes.shape[0]), op.rotation.table.dtype
    results = [allocate(shape, dtype) for _ in range(1 + with_errors)]
    for rows, block in row_blocks(Q, _QUERIES // Q.shape[1]):
        queries = _Queries(op, dense_block(to_dense(block), dtype), distances)
        for columns, part in loaded_blocks(codes):
            queries.meet(as_bytes(part), [each[rows, columns] for each in results])
    return results


class _Queries:
    """Rows that have been split into a rotated direction and a few scalars."""

    def __init__(self, op: _core.Quantizer, x: np.ndarray, distances: bool) -> None:
        self.bits, self.distances = op.bits, distances
        self.directions, self.scalars = (
            np.empty(x.shape, x.dtype),
            np.empty((len(x), 3)),
        )

        def task(start: int, stop: int) -> None:
            parts = (a[start:stop] for a in (x, self.directions, self.scalars))
            if not _core.kernels.prepare_queries(op, distances, *parts):
                check_finite(x[start:stop], "Q")

        for_ranges(task, len(x), 100 + 6.0 * x.shape[1])

    def meet(self, codes: np.ndarray, results: list[np.ndarray]) -> None:
        """Fill the results for these codes.

        The tiles are cut by the shapes alone, so BLAS rounds alike on any thread count.
        """
        (m, d), n = self.directions.shape, len(codes)
        few, side = m <= _FEW, min(max(_TILE // d, 16), 1024)
        height, width = (m, 8 * side) if few else (2 * side, side)
        across = -(-n // width)

        def task(start: int, stop: int) -> None:
            for tile in range(start, stop):
                i, j = tile // across * height, tile % across * width
                rows, columns = slice(i, i + height), slice(j, j + width)
                tiles = [each[rows, columns] for each in results]
                self._fill(rows, codes[columns], few, *tiles)

        count = -(-m // max(height, 1)) * across
        cost = min(width, n) * (10 + d * (0.15 + 0.02 * min(height, m)))
        with contextlib.nullcontext() if few or count < 2 else one_blas_thread():
            for_ranges(task, count, cost)

    def _fill(
        self,
        rows: slice,
        codes: np.ndarray,
        few: bool,
        out: np.ndarray,
        errors: np.ndarray | None = None,
    ) -> None:
        kernels, directions = _core.kernels, self.directions[rows]
        d = directions.shape[1]
        if few:
            kernels.code_products(self.bits, directions, codes, out)
        else:
            levels = np.empty((len(codes), d), out.dtype)
            kernels.code_levels(self.bits, codes, levels)
            np.matmul(directions, levels.T, out=out)
        kernels.code_estimates(
            d, self.distances, self.scalars[rows], codes, out, errors
        )
        if not (all_finite(out) and (errors is None or all_finite(errors))):
            single = out.dtype == np.float32
            remedy = "Pass Q as float64." if single else "Scale the rows down."
            raise not_finite(codes, out.dtype, remedy)
