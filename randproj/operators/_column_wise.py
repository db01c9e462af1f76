"""Operators that can make any column alone, and so never have to be stored."""

import dataclasses
from functools import partial

import numpy as np

from randproj import _core
from randproj._arrays import (
    Matrix,
    RowJob,
    RowKernel,
    by_columns,
    is_dense,
    loaded_blocks,
    working_dtype,
)
from randproj._runtime.progress import one_bar
from randproj.operators._operator import Operator
from randproj.operators._tables import Table, multiply, row_kernel

TABLE_BUDGET = 1 << 27  # bytes that an operator may keep of its own entries


class ColumnWise(Operator):
    """A kind defines `_table` and `_column_bytes`.

    The whole table is kept if it fits the budget and a job reads as many values as
    it has columns. Otherwise it is made in blocks, or just for the stored values.
    """

    _column_wise = True

    def _table(self, columns: np.ndarray, form: str) -> Table:
        """Make the columns with these int64 numbers, in the `form` that `_form` named.

        The numbers are those of the whole operator, even if this is a window of it.
        """
        raise NotImplementedError

    def _column_bytes(self, form: str) -> float:
        """Return the mean size of a column in a table."""
        raise NotImplementedError

    def _form(self, dtype: np.dtype, sparse: bool, adjoint: bool) -> str:
        """Name the table for a job. Most kinds have one for each dtype."""
        return dtype.char

    def _between(self, start: int, stop: int, form: str) -> Table:
        columns = np.arange(self._first + start, self._first + stop, dtype=np.int64)
        return self._table(columns, form)

    def _kept(self, form: str, uses: int, sparse: bool, adjoint: bool) -> Table | None:
        d, tables = self.shape[1], self._cache
        if form in tables:
            return tables[form]
        size = d * self._column_bytes(form)
        if uses < d or size > TABLE_BUDGET:
            return None
        if size + sum(d * self._column_bytes(f) for f in list(tables)) > TABLE_BUDGET:
            tables = {}
        table = self._between(0, d, form)
        self._cache = tables | {form: table}  # other threads may be reading the old one
        return table

    def _prepare(self, dtype: np.dtype, uses: int, sparse: bool) -> None:
        self._kept(self._form(dtype, sparse, False), uses, sparse, False)

    def _run(self, job: RowJob, adjoint: bool = False) -> None:
        d, sparse = self.shape[1], job.sparse
        form = self._form(job.dtype, sparse, adjoint)
        uses = job.out.size if adjoint else job.size
        table = self._kept(form, uses, sparse, adjoint)
        if table is not None:
            multiply(job, table, adjoint)
        elif uses < d:
            cost = 100 + self._column_bytes(form)
            job.run(RowKernel(None, partial(self._by_stored_values, form), cost))
        else:
            step = self._columns_in(TABLE_BUDGET // 4, form)
            for start in range(0, d, step):
                stop = min(start + step, d)
                part = (
                    dataclasses.replace(job, out=job.out[:, start:stop])
                    if adjoint
                    else dataclasses.replace(job, X=job.X[:, start:stop], add=start > 0)
                )
                multiply(part, self._between(start, stop, form), adjoint)

    @one_bar()
    def _times_source(self, A: Matrix) -> np.ndarray:
        """Add up the sketches of blocks of rows, unless columns are the cheaper cut."""
        if A.shape[0] < A.shape[1] if is_dense(A) else by_columns(A):
            return super()._times_source(A)
        total = np.zeros((A.shape[1], self.shape[0]), working_dtype(A.dtype)).T
        for rows, block in loaded_blocks(A):
            with np.errstate(all="ignore"):
                total += self.columns(rows.start, rows.stop) @ block
        return total

    def _columns_in(self, size: int, form: str) -> int:
        return max(1, int(size / self._column_bytes(form)))

    def _by_stored_values(self, form: str, x: _core.Csr, out: np.ndarray) -> None:
        """Multiply sparse rows by the columns that they use, a few rows at a time.

        Only a row that is too long by itself is cut, so that no row's rounding
        depends on its neighbours.
        """
        most = self._columns_in(TABLE_BUDGET // 32, form)
        indptr, row = x.indptr.astype(np.int64), 0
        while row < len(out):
            start = indptr[row]
            end = max(row + 1, int(indptr.searchsorted(start + most, "right")) - 1)
            out[row:end] = 0
            for first in range(start, indptr[end], most):
                part = slice(first, min(first + most, indptr[end]))
                used, places = np.unique(x.indices[part], return_inverse=True)
                table = self._table(self._first + used.astype(np.int64), form)
                edges = indptr[row : end + 1].clip(part.start, part.stop) - first
                sums = np.empty_like(out[row:end])
                product = row_kernel(table, len(used), True, False).csr
                assert product is not None
                product(_core.Csr(x.data[part], places, edges, len(used)), sums)
                with np.errstate(all="ignore"):
                    out[row:end] += sums
            row = end
