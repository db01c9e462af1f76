"""Runs a kernel over the rows of a matrix, on the pool."""

import bisect
import dataclasses
from collections.abc import Callable
from typing import Any, Literal

import numpy as np
import scipy.sparse

from randproj import _core
from randproj._arrays.blocks import csr_blocks, dense_block, is_fortran, is_ready
from randproj._arrays.csc import CscProduct, run_by_columns
from randproj._arrays.finite import HEADROOM, all_finite, check_finite, check_overflow
from randproj._arrays.matrix import Block, Sparse, by_columns, is_dense
from randproj._runtime.config import setting
from randproj._runtime.threads import for_ranges

PANEL = 16  # rows that fill the widest vector
_BLOCK_BYTES = 1 << 21  # of a converted block, and of the output of one range
_PANEL_BYTES = 1 << 25  # a block may grow to this for the sake of a full panel


# These two classes are never changed. They are not frozen, because making a frozen one
# would add a tenth to the time of a single row.
@dataclasses.dataclass(slots=True)
class RowKernel:
    """A linear map on blocks of rows: ``dense(block, out)`` and ``csr(block, out)``.

    Without `csr`, sparse rows are densified block by block; without `dense`, only
    sparse rows may come. The time for a row, in rough nanoseconds, is `per_row` plus
    `per_value` for each value that is read. A kernel that calls BLAS, which has its
    own threads, gives instead the number of rows that it wants at once.
    """

    dense: Callable[[np.ndarray, np.ndarray], None] | None
    csr: Callable[[_core.Csr, np.ndarray], None] | None = None
    per_value: float = 0.0
    per_row: float = 0.0
    either_order: bool = False  # whether `dense` also takes Fortran order
    blas_rows: int | None = None
    csc: CscProduct | None = None  # spares the conversion of CSC


def _csr_block(X: Sparse, start: int, stop: int) -> _core.Csr:
    indptr = X.indptr[start : stop + 1]
    stored = slice(indptr[0], indptr[-1])
    indices = np.require(X.indices[stored], requirements=["C", "A"])
    return _core.Csr(X.data[stored], indices, indptr - indptr[0], X.shape[1])


def _balanced(X: Sparse, k: int, i: int) -> int:
    """Return the row of CSR before which lies the work of `i` average rows."""
    n, indptr, per_row = X.shape[0], X.indptr, k // 8 + 1  # in stored values

    def work(row: int) -> int:
        return n * (int(indptr[row]) + row * per_row)

    return bisect.bisect_left(range(n), i * (X.nnz + n * per_row), key=work)


@dataclasses.dataclass(slots=True)
class RowJob:
    """Rows `X`, called `name` by the user, and the checked `out` for their images.

    `check` says where to look for NaN and infinity, while a block is in cache: in
    the output alone if the map lets no input vanish, or else in both. With `add`, the
    images are added to `out`.
    """

    X: Block
    out: np.ndarray
    name: str
    check: Literal["none", "output", "both"] = "none"
    add: bool = False

    @property
    def sparse(self) -> bool:
        """Whether `X` is CSR or CSC."""
        return not isinstance(self.X, np.ndarray)

    @property
    def dtype(self) -> np.dtype:
        """The real type that kernels work in."""
        return self.out.real.dtype

    @property
    def size(self) -> int:
        """The number of values that `X` stores."""
        return int(self.X.size)

    def run(self, kernel: RowKernel) -> None:
        """Fill `out`."""
        X: Any = self.X
        out, sparse = self.out, self.sparse
        if len(out) == 1 and not sparse:  # nothing to share or to cut
            self._run_block(kernel, X, out)
            return
        if sparse and by_columns(X):
            csc = None if self.add else kernel.csc
            if not (csc and run_by_columns(csc, kernel.per_value, X, out)):
                for rows, block in csr_blocks(X):
                    dataclasses.replace(self, X=block, out=out[rows]).run(kernel)
            elif self.check != "none":
                self._check(X.data, out)
            return

        n, by_values = len(out), bool(sparse and kernel.csr)
        width = self.size // max(n, 1) if by_values else X.shape[1]

        def task(start: int, stop: int) -> None:
            if by_values and stop - start < n:
                start, stop = (_balanced(X, out.shape[1], i) for i in (start, stop))
            if start < stop:
                block = _csr_block(X, start, stop) if sparse else X[start:stop]
                self._run_block(kernel, block, out[start:stop])

        in_panels = kernel.either_order and not by_values
        grain = kernel.blas_rows or (PANEL if in_panels else 1)
        if not (sparse or kernel.blas_rows) and is_fortran(X):
            # Memory is read at speed only in long runs.
            grain = PANEL * max(1, min(16, n // (PANEL * setting("num_threads"))))
        cost = kernel.per_row + kernel.per_value * width + 0.5 * out.shape[1]
        most = self._most_rows(kernel, width, grain)
        threads = 1 if kernel.blas_rows else None
        for_ranges(task, n, cost, grain=grain, most=most, threads=threads)

    def _most_rows(self, kernel: RowKernel, width: int, grain: int) -> int | None:
        """Limit a range by the copies that it needs, and what is checked in cache."""
        dtype, k, most = self.dtype, self.out.shape[1], kernel.blas_rows
        if self.check != "none" and not most:
            checked = width if self.check == "both" else min(width, k)
            most = max(grain, _BLOCK_BYTES // 2 // dtype.itemsize // (checked + 1))
        copied = k if self.add or not is_ready(self.out, dtype) else 0
        if not (is_dense(self.X) and is_ready(self.X, dtype, kernel.either_order)):
            copied += width
        if not copied:
            return most
        size = copied * dtype.itemsize
        fits = max(_BLOCK_BYTES // size, min(grain, 256, _PANEL_BYTES // size), 1)
        return min(most or fits, fits)

    def _run_block(self, kernel: RowKernel, block: Any, out: np.ndarray) -> None:
        sparse, dtype = isinstance(block, _core.Csr), self.dtype
        values = block.data if sparse else block
        if values.dtype.kind == "c":
            for part in (np.real, np.imag):
                half = block._replace(data=part(values)) if sparse else part(values)
                self._run_block(kernel, half, part(out))
            return

        product: Any = kernel.dense
        if not sparse:
            block = values = dense_block(values, dtype, kernel.either_order)
        else:
            values = dense_block(values[np.newaxis], dtype)
            block = block._replace(data=values[0])
            if kernel.csr:
                product = kernel.csr
            else:
                block = scipy.sparse.csr_array(
                    block[:3], (len(out), block.cols)
                ).toarray()
        direct = is_ready(out, dtype) and not self.add
        result = out if direct else np.empty(out.shape, dtype)
        product(block, result)
        if self.add:
            with np.errstate(all="ignore"):
                result += out
        if self.check != "none":
            self._check(values, result)
        if not direct:
            out[...] = result

    def _check(self, values: np.ndarray, result: np.ndarray) -> None:
        """Look through the smaller side, if that settles it."""
        if self.check == "both" or values.size < result.size:
            if all_finite(values, HEADROOM):
                return
        elif all_finite(result):
            return
        check_finite(values, self.name)
        check_overflow(result, self.name)
