"""What the transformers that draw a random map of rows have in common."""

from collections.abc import Callable
from typing import Any, Self

import numpy as np

from randproj._arrays import (
    Block,
    Matrix,
    as_rows,
    check_finite,
    is_dense,
    joined,
    loaded,
    loaded_blocks,
    map_rows,
    row_blocks,
)
from randproj._estimator import Transformer
from randproj._runtime.blas import for_products, one_blas_thread, runs_of
from randproj._runtime.progress import one_bar
from randproj.operators._column_wise import TABLE_BUDGET

MOST_COMPONENTS = 2**31 - 1

_RUN = 256  # rows that repay BLAS for packing a table


def finite_rows(X: Any) -> Matrix:
    """Return the rows that a map is fitted to: one or more, and all finite."""
    check_finite(rows := as_rows(X, min_rows=1), "X")
    return rows


@one_bar()
def sparse_images(images: Callable[[Block], Block], X: Matrix) -> Block:
    """Return the sparse ``images(X)``, for which a source is read block by block."""
    blocks = loaded_blocks(X if X.shape[0] else loaded(X))
    parts = [images(block) for _, block in blocks]
    return joined(parts) if len(parts) > 1 else parts[0]


def for_blocks(
    task: Callable[[slice, Block], object], X: Block, height: int, entries: int
) -> None:
    """Call ``task(rows, X[rows])``, which applies operators with so many `entries`.

    Each thread takes a run of dense rows through all steps, so BLAS and the pool never
    take turns. That needs tables that are kept. Otherwise blocks have `height` rows.
    A table that takes LAPACK long should be made before, while that has its threads.
    """
    n = X.shape[0]
    if not is_dense(X) or n < 2 * _RUN or 8 * entries > TABLE_BUDGET:
        for rows, block in row_blocks(X, height):
            task(rows, block)
        return
    with one_blas_thread():
        task(slice(0, 1), X[:1])  # This makes the tables, once for all threads.
    runs = runs_of(max(1, min(_RUN, height)), n)
    for_products(lambda rows: task(rows, X[rows]), runs, 0.05 * n * entries)


class RandomMap(Transformer):
    """A subclass defines ``transform``, and a `_fit` that ends with `_set_fitted`."""

    n_components_: int

    @property
    def _n_features_out(self) -> int:
        return self.n_components_

    def fit(self, X: Any, y: Any = None) -> Self:
        """Draw the map for rows like those of `X`.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_samples, n_features)
            Real and finite.
        y : ignored

        Returns
        -------
        self
            This estimator.
        """
        with one_bar():
            self._fit(X)
        return self

    def _fit(self, X: Any) -> object:
        raise NotImplementedError


class FusedMap(RandomMap):
    """A map whose `_fit` can return the images of the rows too, to share the work."""

    def fit_transform(self, X: Any, y: Any = None, **fit_params: Any) -> Any:
        """Return ``fit(X).transform(X)``, without doing their common work twice.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_samples, n_features)
            Real and finite.
        y : ignored
        **fit_params
            Passed to the ``fit`` of a subclass.

        Returns
        -------
        ndarray or sparse matrix of shape (n_samples, n_components_)
            The images of the rows, as `transform` gives them.
        """
        if fit_params or not self._may_fuse():
            return super().fit_transform(X, y, **fit_params)
        with one_bar():
            return self._wrap_output(self._fit(X, project=True), X)

    def _fit(self, X: Any, project: bool = False) -> Block | None:
        raise NotImplementedError


class FeatureMap(RandomMap):
    """A map with dense output. A subclass defines `_images`, or else all of `_map`."""

    def transform(self, X: Any, out: Any = None) -> Any:
        """Return the features of the rows of `X`.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_samples, n_features)
            Real and finite.
        out : ndarray, h5py dataset or zarr array, optional
            Receives the result, and has its shape and dtype.

        Returns
        -------
        ndarray of shape (n_samples, n_features_out)
            float32 for float16 or float32 input, and otherwise float64.
        """
        self._check_fitted()
        rows = as_rows(X)
        self._check_features(X, rows.shape[1])
        return self._wrap_output(self._map(rows, out), X)

    def _map(self, rows: Matrix, out: Any) -> Any:
        return map_rows(self._images, rows, self._n_features_out, out)

    def _images(self, rows: Block) -> np.ndarray:
        raise NotImplementedError
