"""Sparse rows times a stored operator."""

import numpy as np

from randproj._core._numpy.support import CACHED, pieces, quiet, stored
from randproj._core.arguments import Csr


@quiet
def stored_csr(table: np.ndarray, x: Csr, out: np.ndarray) -> None:
    """Set ``out = x @ table``."""
    samples, columns, data = stored(x)
    out[...] = 0
    for part in pieces(len(data), CACHED // table.shape[1]):
        rows, starts = np.unique(samples[part], return_index=True)
        terms = table[columns[part]] * data[part, np.newaxis]
        out[rows] += np.add.reduceat(terms, starts)
