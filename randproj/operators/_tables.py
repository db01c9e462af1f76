"""The forms in which columns of an operator are stored, and the product with each."""

import dataclasses
import itertools
from functools import partial
from typing import TypeAlias

import numpy as np
import scipy.sparse

from randproj import _core
from randproj._arrays import RowJob, RowKernel, check_finite, is_ready, run_in_strips
from randproj._runtime.blas import pool_has_the_cores
from randproj._runtime.products import matmul

# An array is dense, with a row for each column of the operator.
Table: TypeAlias = np.ndarray | _core.Signs | _core.Csc | _core.Lookup

# BLAS repacks the table in every call, so it gets many rows at once.
_BLAS_CALL = 2**36  # multiplications, which `matmul` cuts as suits it best
# Columns of dense rows that are summed by themselves. Threads can then share a few wide
# rows, and no running sum grows so long that it loses digits.
_STRIP = 1 << 16


def _blas(table: np.ndarray, x: np.ndarray, out: np.ndarray) -> None:
    with np.errstate(all="ignore"):
        matmul(x, table, out)


def _scipy(table: np.ndarray, x: _core.Csr, out: np.ndarray) -> None:
    out[...] = scipy.sparse.csr_array(x[:3], (len(out), x.cols)) @ table


def row_kernel(table: Table, width: int, sparse: bool, adjoint: bool) -> RowKernel:
    """Return the product with a table of `width` columns, for dense or sparse rows.

    A `Lookup` has no adjoint: it is given the codes of the transpose instead.
    """
    kernels = _core.kernels
    if isinstance(table, np.ndarray):
        table = table.T if adjoint else table
        product = partial(_blas, table)
        if sparse and not adjoint:
            by_rows = _core.beats_rival("stored_csr") and is_ready(table, table.dtype)
            csr = partial(kernels.stored_csr if by_rows else _scipy, table)
            return RowKernel(product, csr, 2 + 0.1 * table.shape[1])
        if pool_has_the_cores():
            return RowKernel(product, per_row=0.006 * table.nbytes, either_order=True)
        rows = max(256, _BLAS_CALL // table.size)
        return RowKernel(product, either_order=True, blas_rows=rows)
    if isinstance(table, _core.Lookup):
        product = partial(kernels.lookup_dense, table)
        return RowKernel(product, per_row=0.05 * table.codes.size, either_order=True)

    if isinstance(table, _core.Signs):
        nnz: float = table.nnz
        dense = partial(
            kernels.signs_adjoint if adjoint else kernels.signs_dense, table
        )
        csr = partial(kernels.signs_csr, table)
        # The kernel for CSR keeps its running sums short; that for CSC cannot.
        short = width * nnz <= _STRIP * table.k
        csc = partial(kernels.signs_csc, table) if short else None
    else:
        nnz = len(table.rows) / width
        dense = partial(kernels.csc_adjoint if adjoint else kernels.csc_dense, table)
        csr, csc = partial(kernels.csc_csr, table), None
    if adjoint:
        return RowKernel(dense, None, 0.4, 0.1 * nnz * width, either_order=True)
    return RowKernel(
        dense, csr, 0.4 + nnz * (1.5 if sparse else 0.1), either_order=True, csc=csc
    )


def multiply(job: RowJob, table: Table, adjoint: bool) -> None:
    """Run a job with a table that has all the columns that it needs."""
    width = (job.out if adjoint else job.X).shape[1]
    if isinstance(table, _core.Csc) and job.check == "both" and not job.sparse:
        # Only the empty columns can hide NaN from the output.
        empty = np.flatnonzero(table.indptr[:-1] == table.indptr[1:])
        if len(empty) <= width // 256:
            check_finite(job.X[:, empty], job.name)
            job = dataclasses.replace(job, check="output")
    wide = width > _STRIP and not (adjoint or job.sparse)
    if wide and isinstance(table, _core.Signs):
        run_in_strips(job, _strips(table, width))
    else:
        job.run(row_kernel(table, width, job.sparse, adjoint))


def _strips(signs: _core.Signs, width: int) -> list[tuple[slice, RowKernel]]:
    """Cut the columns by the operator's shape alone, which fixes a row's rounding."""
    count = -(-width // max(_STRIP, 64 * signs.k))
    units = width // _core.RUN_STRIP
    cuts = [units * i // count * _core.RUN_STRIP for i in range(count)]
    return [
        (slice(*ends), row_kernel(signs.between(*ends), width, False, False))
        for ends in itertools.pairwise([*cuts, width])
    ]
