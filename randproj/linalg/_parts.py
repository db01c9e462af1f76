"""Blocks and thin matrices as kernels take them, in parts for threads to sum over.

A sum depends on the order of its terms. So the parts are cut by the block alone, never
by the number of threads; each has a sum of its own, and those are added in order.
Costs are rough nanoseconds on one core.
"""

import math
from bisect import bisect_left
from collections.abc import Callable, Iterator
from itertools import pairwise

import numpy as np

from randproj._arrays import Sparse, by_columns
from randproj._core import Csr
from randproj._runtime.threads import for_ranges

_SHORTEST_PART = 2e5
_LONGEST_PART = 5e7  # Ctrl-C is seen between parts
_ENOUGH_PARTS = 16
_CONVERTED = 1 << 18  # stored values that are converted at once
VECTOR = 32  # bytes
_ROW = 5  # a sparse row costs as much as so many stored values


def part_count(cost: float, overhead: float = 0) -> int:
    """Return a power of two, for a job to which each part adds `overhead`."""
    wanted = max(min(cost / _SHORTEST_PART, _ENOUGH_PARTS), 2 * cost / _LONGEST_PART)
    count = int(min(wanted, cost / (4 * overhead + 1)))
    return 1 << max(count.bit_length() - 1, 0)


def for_each(task: Callable[[int], object], count: int, cost: float) -> None:
    """Call ``task(i)`` for each i below `count`, on the pool. `cost` is that of all."""
    if count == 1:
        task(0)
    else:
        for_ranges(lambda i, _: task(i), count, cost / max(count, 1), most=1)


def even_parts(rows: int, count: int) -> list[slice]:
    """Cut rows into `count` parts of one height, or into single rows if fewer."""
    count = max(min(count, rows), 1)
    return [slice(rows * i // count, rows * (i + 1) // count) for i in range(count)]


def aligned_zeros(shape: tuple[int, ...], dtype: np.dtype) -> np.ndarray:
    """Return zeros that start on a cache line, if their rows fill a vector."""
    if shape[-1] * dtype.itemsize < VECTOR:
        return np.zeros(shape, dtype)
    memory = np.zeros(math.prod(shape) * dtype.itemsize + 64, np.uint8)
    return np.ndarray(shape, dtype, memory, -memory.ctypes.data % 64)


def as_row(row: np.ndarray | None, n: int, dtype: np.dtype) -> np.ndarray:
    """Return a row that is to be subtracted; zeros if there is none."""
    return np.zeros(n, dtype) if row is None else np.array(row, dtype)


def vectors(X: np.ndarray) -> int:
    """Return the number of vectors that hold a row."""
    return -(-X.shape[1] * X.itemsize // VECTOR)


def compressed(A: Sparse) -> Csr:
    """Return the arrays of CSR, or of the transpose of CSC."""
    return Csr(A.data, A.indices, A.indptr, A.shape[0 if by_columns(A) else 1])


def weight(a: Csr) -> int:
    """Return the work of a pass, counted in stored values."""
    return len(a.data) + _ROW * (len(a.indptr) - 1)


def sparse_parts(a: Csr, count: int) -> list[slice]:
    """Cut rows into `count` parts of about one `weight`. Some may be empty."""
    if count == 1:
        return [slice(0, len(a.indptr) - 1)]
    rows, share, start = len(a.indptr) - 1, weight(a) / count, a.indptr.item
    cuts = (
        bisect_left(range(rows), share * part, key=lambda i: start(i) + _ROW * i)
        for part in range(1, count)
    )
    return [slice(*ends) for ends in pairwise([0, *cuts, rows])]


def _is_plain(x: np.ndarray) -> bool:
    return x.flags.c_contiguous and x.flags.aligned


def runs(a: Csr, rows: slice, dtype: np.dtype) -> Iterator[tuple[slice, Csr]]:
    """Yield some rows as kernels take them: at once, or converted a few at a time."""
    data, indices, indptr, cols = a
    start, indptr = rows.start, indptr[rows.start : rows.stop + 1]
    if data.dtype == dtype and all(map(_is_plain, (data, indices, indptr))):
        yield rows, Csr(data, indices, indptr, cols)
        return
    while len(indptr) > 1:
        limit = indptr.dtype.type(min(indptr.item(0) + _CONVERTED, indptr.item(-1)))
        count = max(int(indptr.searchsorted(limit, "right")) - 1, 1)
        stored = slice(indptr[0], indptr[count])
        values = np.require(data[stored], dtype, ["C", "A"])
        columns = np.require(indices[stored], None, ["C", "A"])
        run = Csr(values, columns, indptr[: count + 1] - indptr[0], cols)
        yield slice(start, start + count), run
        start, indptr = start + count, indptr[count:]
