"""Sparse rows with more columns than a 32-bit Python can count."""

import sys
from typing import Any

import numpy as np
import scipy.sparse

_MOST_COLUMNS = sys.maxsize


class _WideRows(scipy.sparse.csr_array):
    """CSR that picks rows by itself, as SciPy would first take `len` of the columns."""

    def __getitem__(self, rows: Any) -> Any:
        if not isinstance(rows, slice | np.ndarray):
            return super().__getitem__(rows)
        starts = self.indptr[:-1][rows].astype(np.intp)
        counts = self.indptr[1:][rows].astype(np.intp) - starts
        indptr = np.append(0, counts.cumsum())
        places = np.arange(indptr[-1]) + (starts - indptr[:-1]).repeat(counts)
        parts = self.data[places], self.indices[places], indptr
        return _WideRows(parts, (len(counts), self.shape[1]))


def indexable(X: Any) -> Any:
    """Return a sparse matrix whose rows can be picked, on the same arrays."""
    return _WideRows(X) if X.format == "csr" and X.shape[1] > _MOST_COLUMNS else X
