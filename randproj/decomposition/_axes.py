"""What the two estimators share: rows go to coordinates along axes, and back."""

import copy
from collections.abc import Callable
from typing import Any, ClassVar, Self

import numpy as np

from randproj._arrays import (
    Block,
    Matrix,
    all_finite,
    as_operand,
    as_rows,
    check_finite,
    is_dense,
    loaded,
    map_rows,
    working_dtype,
)
from randproj._base.seeds import RandomStateLike
from randproj._estimator import Transformer, assumes_finite
from randproj._format.fields import FLOATS, Field
from randproj._runtime.progress import one_bar
from randproj.decomposition._params import Rule
from randproj.linalg._inputs import not_finite
from randproj.random_projection._params import check_params

Map = Callable[[Block], np.ndarray]

_SPECTRA = "singular_values_", "explained_variance_", "explained_variance_ratio_"


class Axes(Transformer):
    """Base of the transformers whose fit is a few orthonormal `components_`.

    A subclass sets `_rules`, and defines `_fit`, `_projection` and `_rows_at`. None of
    these need mind NaN or overflow, which are looked for in their results.
    """

    components_: np.ndarray
    singular_values_: np.ndarray
    explained_variance_: np.ndarray
    explained_variance_ratio_: np.ndarray
    random_state: RandomStateLike
    _rules: ClassVar[dict[str, Rule]]

    def _fit(self, rows: Matrix, keep: bool) -> tuple[dict[str, Any], Any]:
        """Return the fitted attributes, and the images of the rows or else None.

        `keep` says that the caller wants those images, should the fit come by them.
        """
        raise NotImplementedError

    def _projection(self, rows: Matrix) -> Map:
        """Return the map from blocks of these rows to their coordinates."""
        raise NotImplementedError

    def _rows_at(self, Y: Block) -> np.ndarray:
        """Return the rows that have these coordinates."""
        raise NotImplementedError

    @one_bar()
    def fit(self, X: Any, y: Any = None) -> Self:
        """Find the components of `X`. A fit that fails changes nothing.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_samples, n_features)
            Real and finite; in memory or on disk. It is never changed.
        y : ignored

        Returns
        -------
        self
            This estimator.
        """
        self._fit_to(X, keep=False)
        return self

    @one_bar()
    def fit_transform(self, X: Any, y: Any = None, **fit_params: Any) -> Any:
        """Find the components of `X`, and return its coordinates along them.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_samples, n_features)
            Real and finite; in memory or on disk. It is never changed.
        y : ignored
        **fit_params
            Passed to the ``fit`` of a subclass.

        Returns
        -------
        ndarray of shape (n_samples, n_components)
            The same as ``fit(X).transform(X)``.
        """
        if fit_params or not self._may_fuse():
            return super().fit_transform(X, y, **fit_params)
        draft = copy.copy(self)  # in case the transform fails, or is interrupted
        rows, Y = draft._fit_to(X, keep=True)
        if Y is None:
            Y = draft._images(rows)
        Y = draft._wrap_output(Y, X)
        self.__dict__ = vars(draft)
        return Y

    def transform(self, X: Any, out: Any = None) -> Any:
        """Return the coordinates of rows along the components.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_samples, n_features)
            Real and finite; in memory or on disk.
        out : ndarray, h5py dataset or zarr array, optional
            Receives the result, and has its shape and dtype.

        Returns
        -------
        ndarray of shape (n_samples, n_components)
            float32 for float16 or float32 input, and otherwise float64.
        """
        self._check_fitted()
        rows = as_rows(X)
        self._check_features(X, rows.shape[1])
        return self._wrap_output(self._images(rows, out), X)

    def inverse_transform(self, X: Any) -> np.ndarray:
        """Return the rows that have these coordinates and lie in the components' plane.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_samples, n_components)
            Real and finite.

        Returns
        -------
        ndarray of shape (n_samples, n_features_in_)
            Dense, and in the units of the data that was fitted.
        """
        self._check_fitted()
        k = self._n_features_out
        Y = loaded(as_rows(X) if k else as_operand(X, "X")[0])
        if Y.shape[1] != k:
            raise ValueError(
                f"X has {Y.shape[1]} features, but transformed rows have {k}."
            )
        with np.errstate(all="ignore"):
            return result_check()(self._rows_at(Y), Y)

    @property
    def _n_features_out(self) -> int:
        return len(self.components_)

    def _fit_to(self, X: Any, keep: bool) -> tuple[Matrix, Any]:
        check_params(type(self).__name__, self.get_params(deep=False), self._rules)
        rows = as_rows(X, min_rows=1)
        with np.errstate(all="ignore"):
            fit, Y = self._fit(rows, keep)
            fit |= {name: finite(fit[name], rows) for name in _SPECTRA}
        if not is_dense(rows):  # sparse products read the axes feature by feature
            fit["components_"] = np.asfortranarray(fit["components_"])
        self._set_fitted(X, rows.shape[1], **fit)
        return rows, Y

    def _images(self, rows: Matrix, out: Any = None) -> Any:
        k, checked = self._n_features_out, result_check()
        with np.errstate(all="ignore"):
            project = self._projection(rows) if k else _no_coordinates
            return map_rows(lambda block: checked(project(block), block), rows, k, out)

    @classmethod
    def _check_fit(cls, fit: Field, d: int) -> None:
        axes = fit["components_"].array(None, d, dtypes=FLOATS)
        fit["components_"].require(len(axes) <= d, f"have at most {d} rows")
        fit["components_"].require(abs(axes).max(initial=0) < 2, "have unit rows")
        for name in _SPECTRA:
            values = fit[name].array(len(axes), dtypes=[axes.dtype])
            fit[name].require((values >= 0).all(), "not be negative")


def _no_coordinates(rows: Block) -> np.ndarray:
    if not assumes_finite():
        check_finite(rows, "X")  # for the result cannot show NaN
    return np.empty((rows.shape[0], 0))


def factor_for(rows: Matrix, W: np.ndarray, dtype: np.dtype) -> np.ndarray:
    """Convert the right factor of a product once, and not for each block of rows."""
    return np.asarray(W, dtype, order="K" if is_dense(rows) else "C")


def _typed(result: np.ndarray, X: Matrix) -> np.ndarray:
    return np.asarray(result, working_dtype(X.dtype), order="C")


def finite(result: np.ndarray, X: Matrix) -> np.ndarray:
    """Return a result in the working type of `X`, or say why it is not finite."""
    result = _typed(result, X)
    if result.size and not all_finite(result):
        raise not_finite(X, "X")
    return result


def result_check() -> Callable[[np.ndarray, Matrix], np.ndarray]:
    """Return `finite`, less its search if scikit-learn's ``assume_finite`` is set."""
    return _typed if assumes_finite() else finite
