"""Projections, low rank, mergeable estimators and search on Dask arrays.

Dask itself is imported by the first call. It comes with ``randproj[dask]``.
"""

from randproj.dask._fit import fit
from randproj.dask._index import index
from randproj.dask._products import sketch, transform
from randproj.dask._svd import randomized_svd

__all__ = ["fit", "index", "randomized_svd", "sketch", "transform"]
