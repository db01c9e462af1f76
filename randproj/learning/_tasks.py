"""The two uses of a readout: classes and real numbers."""

from typing import Any, ClassVar, Self

import numpy as np

from randproj._arrays.labels import as_exact_array
from randproj._estimator import Estimator
from randproj.learning._learner import Learner
from randproj.learning._targets import (
    as_label_vector,
    as_labels,
    as_real_targets,
    as_weights,
    distinct_labels,
    joined_classes,
    require_some_weight,
)


class LabelPredictor(Estimator):
    """Gives a classifier its score and its tags."""

    _multi_label: ClassVar[bool] = False

    def score(self: Any, X: Any, y: Any, sample_weight: Any = None) -> float:
        """Return the share of rows that are predicted rightly, in all their labels.

        Parameters
        ----------
        X, y
            As in `fit`.
        sample_weight : array-like of shape (n_samples,), optional
            How much each row counts.

        Returns
        -------
        float
            The accuracy.
        """
        predicted = self.predict(X)
        y = (as_labels if self._multi_label else as_label_vector)(y, len(predicted))
        y, predicted, weights = _side_by_side(y, predicted, sample_weight)
        # Labels of another type are refused, for no prediction could equal them.
        dtype = joined_classes(distinct_labels(y, "y"), self.classes_).dtype
        right = y.astype(dtype, copy=False) == predicted.astype(dtype, copy=False)
        return float(np.average(right.all(axis=1), weights=weights))

    def __sklearn_tags__(self) -> Any:
        from sklearn.utils import ClassifierTags

        tags = super().__sklearn_tags__()
        tags.estimator_type, tags.target_tags.required = "classifier", True
        tags.classifier_tags = ClassifierTags(multi_label=self._multi_label)
        return tags


class Classifier(Learner, LabelPredictor):
    """Fits a score to each class: 1 on its rows, and -1 on all others."""

    _slack = 0.01  # scores are only compared, so their last digits do not count
    _classifies = _multi_label = True
    _readout_doc = """classes_ : ndarray of shape (n_classes,)
        The labels, sorted.
    coef_ : ndarray of shape (n_classes, width), or (1, width) for two classes
    intercept_ : ndarray of shape (n_classes,), or (1,)"""

    def partial_fit(
        self, X: Any, y: Any, classes: Any = None, sample_weight: Any = None
    ) -> Self:
        """Read more rows. A batch that is refused changes nothing.

        The batch that brings the 32nd row fixes the scale and the map, so the rows up
        to then should be typical. Until then the rows are held, and each call fits all
        of them anew.

        Parameters
        ----------
        X, y, sample_weight
            As in `fit`. A class may first appear in any batch.
        classes : array-like, optional
            The labels that `y` may hold. All of them join `classes_`.

        Returns
        -------
        self
            This estimator.
        """
        if classes is not None:
            classes = as_exact_array(classes, "classes", ordered=False)
            classes = distinct_labels(classes.ravel(), "classes")
        return self._partial_fit(X, y, sample_weight, classes)

    def decision_function(self, X: Any) -> np.ndarray:
        """Return the score of each class.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_samples, n_features)
            Real and finite.

        Returns
        -------
        ndarray of shape (n_samples, n_classes) or (n_samples,)
            For two classes, only the score of the second.
        """
        scores = self._scores(X)
        return scores[:, 0] if scores.shape[1] == 1 else scores

    def predict(self, X: Any) -> np.ndarray:
        """Return the class with the highest score.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_samples, n_features)
            Real and finite.

        Returns
        -------
        ndarray of shape (n_samples,) or (n_samples, n_outputs)
            Labels; or, if y was a matrix, 1 for each positive score and otherwise 0.
        """
        scores = self._scores(X)
        if self._classes is None:
            return (scores > 0).astype(int)
        if len(self._classes) == 2:
            return self._classes[(scores[:, 0] > 0).astype(int)]
        return self._classes[scores.argmax(axis=1)]

    @property
    def classes_(self) -> np.ndarray:
        """The labels, sorted; or the numbers of the columns, if y was a matrix."""
        self._check_fitted()
        if self._classes is None:
            return np.arange(self._target_shape[0])
        return self._classes.copy()

    def _read_targets(self, y: Any, n: int) -> tuple[np.ndarray, np.ndarray | None]:
        y = as_labels(y, n)
        return y, distinct_labels(y, "y") if y.ndim == 1 else None

    def _encode(self, y: np.ndarray) -> np.ndarray:
        if self._classes is None:
            return np.where(y, 1.0, -1.0)
        y = y.astype(self._classes.dtype, copy=False)  # which holds every label exactly
        return np.where(y[:, np.newaxis] == self._classes, 1.0, -1.0)


class Regressor(Learner):
    """Fits the targets as they are."""

    _readout_doc = """coef_ : ndarray of shape (width,) or (n_outputs, width)
    intercept_ : float or ndarray of shape (n_outputs,)"""

    def partial_fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Read more rows. A batch that is refused changes nothing.

        The batch that brings the 32nd row fixes the scale and the map, so the rows up
        to then should be typical. Until then the rows are held, and each call fits all
        of them anew.

        Parameters
        ----------
        X, y, sample_weight
            As in `fit`.

        Returns
        -------
        self
            This estimator.
        """
        return self._partial_fit(X, y, sample_weight)

    def predict(self, X: Any) -> np.ndarray:
        """Return the fitted function at the rows of `X`.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_samples, n_features)
            Real and finite.

        Returns
        -------
        ndarray of shape (n_samples,) or (n_samples, n_outputs)
            float32 for float16 or float32 input, and otherwise float64.
        """
        scores = self._scores(X)
        return scores if self._target_shape else scores[:, 0]

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """Return the share of the variance of `y` that the prediction explains.

        Parameters
        ----------
        X, y, sample_weight
            As in `fit`.

        Returns
        -------
        float
            R^2, averaged over the outputs. A constant output gives 1 if it is met
            exactly, and otherwise 0.
        """
        predicted = self.predict(X)
        y = as_real_targets(y, len(predicted)).astype(float)
        y, predicted, weights = _side_by_side(y, predicted, sample_weight)
        return float(1 - _unexplained(y, predicted, weights).mean())

    def __sklearn_tags__(self) -> Any:
        from sklearn.utils import RegressorTags

        tags = super().__sklearn_tags__()
        tags.estimator_type = "regressor"
        tags.regressor_tags = RegressorTags()
        tags.target_tags.multi_output = True
        return tags

    def _read_targets(self, y: Any, n: int) -> tuple[np.ndarray, None]:
        return as_real_targets(y, n), None

    def _encode(self, y: np.ndarray) -> np.ndarray:
        return y.reshape(len(y), -1).astype(float)


def _unexplained(
    y: np.ndarray, predicted: np.ndarray, weights: np.ndarray
) -> np.ndarray:
    """Return the squared error over the variance, for each column, at any scale."""
    counted = weights > 0
    y, predicted, weights = y[counted], predicted[counted], weights[counted]
    weights = np.divide(weights, weights.max(), dtype=float)
    exponents = np.frexp(abs(y).max(axis=0))[1]
    with np.errstate(over="ignore", under="ignore"):
        y, predicted = (np.ldexp(a, -exponents, dtype=float) for a in (y, predicted))
        error = weights @ (y - predicted) ** 2
        y -= y[0]  # so that the variance of a constant is exactly zero
        variance = weights @ (y - np.average(y, axis=0, weights=weights)) ** 2
        return np.divide(error, variance, out=np.sign(error), where=variance > 0)


def _side_by_side(
    y: np.ndarray, predicted: np.ndarray, sample_weight: Any
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return true and predicted targets as matrices of one shape, and the weights."""
    n = len(y)
    require_some_weight(weights := as_weights(sample_weight, n))
    if y.size != predicted.size:
        raise ValueError(f"y must have shape {predicted.shape}, got {y.shape}.")
    return y.reshape(n, -1), predicted.reshape(n, -1), weights
