"""Sparse rows that are read on demand, as those on disk are."""

from randproj._arrays.matrix import Source


class SparseSource(Source):
    """A CSR matrix that shows only its slices."""

    sparse = True

    def __init__(self, X):
        self._X, self.shape, self.dtype, self.size = X, X.shape, X.dtype, X.size

    def read(self, rows):
        return self._X[rows]
