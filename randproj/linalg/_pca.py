"""Principal components of a stream of rows."""

import math
from collections.abc import Iterator
from typing import Any, Self

import numpy as np

from randproj._arrays import (
    Block,
    Matrix,
    all_finite,
    as_matrix,
    as_rows,
    is_dense,
    map_rows,
    row_blocks,
    working_dtype,
)
from randproj._base.naming import public
from randproj._base.params import check_bool, check_int
from randproj._base.seeds import RandomStateLike, resolve_seed
from randproj._base.warnings import warn_unconverged
from randproj._estimator import Transformer
from randproj._format.classes import saved
from randproj._format.fields import Field
from randproj._runtime.progress import one_bar
from randproj.linalg._covariance import Scatter
from randproj.linalg._graded import Axes
from randproj.linalg._inputs import not_finite
from randproj.linalg._operand import operand
from randproj.operators import SparseSign

_FLOAT = np.dtype(float)
_BLOCK = 1 << 21  # values in a block of rows, or in its projection


@public("randproj")
@saved(format=1)
class StreamingPCA(Transformer):
    """Principal component analysis in one pass over any number of rows.

    It keeps the running mean, and the product of the scatter matrix with a sparse-sign
    map of ``w = max(4 * n_components + 10, 32)`` rows: ``(w + 2) d`` float64 numbers
    for d features, however many rows there are. If ``d <= 2 w`` it keeps the whole
    scatter matrix, and is exact. Batches and their order change only the rounding.
    If the rows can be read twice, `randproj.decomposition.PCA` is more accurate.

    Parameters
    ----------
    n_components : int
        The number of components, at most the number of features.
    center : bool, default=True
        Whether the mean is taken from the rows. Sparse rows stay sparse either way.
    random_state : int, SeedSequence, Generator or RandomState, optional
        The source of the seed. Estimators that are to be merged need the same integer.

    Attributes
    ----------
    components_ : ndarray of shape (n_components, n_features_in_)
        Orthonormal rows, ordered and signed as by `randomized_svd`. They are worked out
        when first used after an update. All attributes are float64, whatever the input.
    singular_values_ : ndarray of shape (n_components,)
        Never above the true ones, and well below them on a flat spectrum. Columns may
        have any units, but a combination of columns that varies by under about 1e-7 of
        their own sizes is lost to rounding.
    explained_variance_ : ndarray of shape (n_components,)
        Their squares, over ``n_samples_seen_ - 1``.
    explained_variance_ratio_ : ndarray of shape (n_components,)
        The share of each in the total variance.
    mean_ : ndarray of shape (n_features_in_,)
        The mean of all rows; zeros with ``center=False``.
    n_components_, n_samples_seen_, n_features_in_ : int
    feature_names_in_ : ndarray of str
        Only if the first batch was a DataFrame whose column names are strings.

    Warns
    -----
    ConvergenceWarning
        When the components or variances are used, if the rounding of large columns
        hides what smaller ones add to them. Scale the columns.

    Examples
    --------
    >>> import numpy as np, randproj as rp
    >>> pca = rp.StreamingPCA(1, random_state=0)
    >>> for t in range(100):
    ...     pca = pca.partial_fit([[10 + 3 * t, 20 - 4 * t]])
    >>> pca.components_.round(6), pca.mean_
    (array([[-0.6,  0.8]]), array([ 158.5, -178. ]))
    """

    n_components_: int
    _scatter: Scatter
    _seed: int

    def __init__(
        self,
        n_components: int,
        *,
        center: bool = True,
        random_state: RandomStateLike = None,
    ) -> None:
        self.n_components = n_components
        self.center = center
        self.random_state = random_state

    def fit(self, X: Any, y: Any = None) -> Self:
        """Forget all earlier rows, and read those of `X`.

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
        rows = as_rows(X, min_rows=1)
        d = rows.shape[1]
        k, center = self._parameters()
        if k > d:
            raise ValueError(f"n_components={k} must be at most n_features={d}.")
        seed, width = resolve_seed(self.random_state), max(4 * k + 10, 32)
        sketch = np.zeros((width if d > 2 * width else d, 0))
        nothing = np.zeros(0)
        empty = Scatter(
            _map(len(sketch), d, seed), center, 0, nothing, nothing, 0.0, sketch
        )
        self._set_fitted(
            X, d, n_components_=k, _seed=seed, _scatter=_with_rows(empty, rows)
        )
        return self

    def partial_fit(self, X: Any, y: Any = None) -> Self:
        """Read more rows. A batch that is refused changes nothing.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_samples, n_features)
            Real and finite. Each call passes over the state, so a hundred rows cost
            little more than one.
        y : ignored

        Returns
        -------
        self
            This estimator.
        """
        if not self._fitted_names:
            return self.fit(X)
        rows = as_rows(X)
        self._check_features(X, rows.shape[1])
        if self._parameters() != (self.n_components_, self._scatter.center):
            raise ValueError("n_components or center changed in mid-stream. Call fit.")
        self._scatter = _with_rows(self._scatter, rows)
        return self

    def merge(self, other: "StreamingPCA") -> Self:
        """Add the rows that another estimator has read; it is left as it is.

        Parameters
        ----------
        other : StreamingPCA
            With the same parameters, features and seed. Either may be unfitted.

        Returns
        -------
        self
            This estimator.
        """
        if not isinstance(other, StreamingPCA):
            raise TypeError(
                f"other must be a StreamingPCA, got {type(other).__name__}."
            )
        ours, theirs = self._identity(), other._identity()
        for name in ours:
            if name in theirs and ours[name] != theirs[name]:
                raise ValueError(
                    f"other has {name} {theirs[name]}, not {ours[name]}. Give both the "
                    "same parameters, features and integer random_state."
                )
        if not other._fitted_names:
            return self
        if self._fitted_names:
            with np.errstate(all="ignore"):
                self._scatter = _finite(
                    self._scatter + other._scatter, other.mean_, "other"
                )
        else:
            names = (*other._fitted_names, "_fitted_names")
            vars(self).update({name: vars(other)[name] for name in names})
        return self

    def transform(self, X: Any, out: Any = None) -> Any:
        """Return the coordinates of rows along the components.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_samples, n_features)
            Real and finite.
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
        return self._wrap_output(
            map_rows(self._images, rows, self.n_components_, out), X
        )

    def _images(self, rows: Matrix) -> np.ndarray:
        dtype = working_dtype(rows.dtype)
        A = operand(rows, dtype if is_dense(rows) else _FLOAT)
        with np.errstate(all="ignore"):
            A = A.minus(self.mean_) if self._scatter.center else A
            Y = A.times(self.components_.T.astype(A.dtype)).astype(dtype, order="C")
        if not all_finite(Y):
            raise not_finite(rows, "X")
        return Y

    def inverse_transform(self, X: Any) -> np.ndarray:
        """Return the rows that have these coordinates and lie in the components' plane.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_samples, n_components)
            Real and finite.

        Returns
        -------
        ndarray of shape (n_samples, n_features_in_)
            Dense, with the mean added.
        """
        self._check_fitted()
        Y = as_matrix(X)
        if Y.shape[1] != self.n_components_:
            raise ValueError(
                f"X has {Y.shape[1]} features, but projected rows have "
                f"{self.n_components_}."
            )
        A = operand(Y, working_dtype(Y.dtype))
        with np.errstate(all="ignore"):
            rows = A.times(self.components_.astype(A.dtype))
            rows += self.mean_
        if not all_finite(rows):
            raise not_finite(Y, "X")
        return rows

    @property
    def components_(self) -> np.ndarray:
        """The principal axes."""
        return self._axes().V.T.copy()

    @property
    def singular_values_(self) -> np.ndarray:
        """The singular values of the rows so far."""
        return self._axes().s.copy()

    @property
    def explained_variance_(self) -> np.ndarray:
        """The variance along each component."""
        return (self.singular_values_ / math.sqrt(max(self._seen.count - 1, 1))) ** 2

    @property
    def explained_variance_ratio_(self) -> np.ndarray:
        """The share of the total variance along each component."""
        return (self.singular_values_ / (self._seen.norm or 1)) ** 2

    @property
    def mean_(self) -> np.ndarray:
        """The row that `transform` takes from each row."""
        return self._seen.mean * self._seen.center + 0.0

    @property
    def n_samples_seen_(self) -> int:
        """The number of rows so far."""
        return self._seen.count

    @property
    def _seen(self) -> Scatter:
        self._check_fitted()
        return self._scatter

    def _axes(self) -> Axes:
        axes = self._seen.axes(self.n_components_)
        if axes.lost:
            warn_unconverged(
                "The columns of X differ so much in size that the rounding of the "
                "largest hides the later components: those, and their variances, may "
                "be wrong. Scale the columns to similar sizes, and fit again."
            )
        return axes

    @property
    def _n_features_out(self) -> int:
        return self.n_components_

    def _parameters(self) -> tuple[int, bool]:
        k = check_int(self.n_components, "n_components")
        return k, check_bool(self.center, "center")

    def _identity(self) -> dict[str, Any]:
        """Return what partners in a merge must share, as far as it is settled."""
        if not self._fitted_names:
            k, center = self._parameters()
            known = {"n_components": k, "center": center}
            fixed = isinstance(
                self.random_state, int | np.integer | np.random.SeedSequence
            )
            return known | ({"seed": resolve_seed(self.random_state)} if fixed else {})
        names = getattr(self, "feature_names_in_", None)
        return {
            "n_components": self.n_components_,
            "center": self._scatter.center,
            "seed": self._seed,
            "n_features": self.n_features_in_,
        } | ({} if names is None else {"feature names": names.tolist()})

    def _fit_state(self) -> dict[str, Any]:
        scatter, names = self._scatter, getattr(self, "feature_names_in_", None)
        return {
            "n_components": self.n_components_,
            "center": scatter.center,
            "seed": self._seed,
            "feature_names": None if names is None else [str(name) for name in names],
            "count": scatter.count,
            "mean": scatter.mean,
            "mean_rest": scatter.rest,
            "norm": scatter.norm,
            "sketch": scatter.sketch,
        }

    def _fit_from(self, fit: dict[str, Any]) -> dict[str, Any]:
        mean, rest, sketch = (
            np.asarray(fit[name], float) for name in ("mean", "mean_rest", "sketch")
        )
        S = _map(len(sketch), len(mean), fit["seed"])
        fitted = {
            "n_components_": fit["n_components"],
            "_seed": fit["seed"],
            "_scatter": Scatter(
                S, fit["center"], fit["count"], mean, rest, fit["norm"], sketch
            ),
            "n_features_in_": len(mean),
        }
        if fit["feature_names"] is not None:
            fitted["feature_names_in_"] = np.array(fit["feature_names"], object)
        return fitted

    @classmethod
    def _checked_width(cls, fit: Field) -> int:
        return len(fit["mean"].array(None))

    @classmethod
    def _check_fit(cls, fit: Field, d: int) -> None:
        width = max(4 * fit["n_components"].integer(1, d) + 10, 32)
        sketch = fit["sketch"].array(width if d > 2 * width else d, d)
        # No entry exceeds the norm of the rows times that of the map, and rounding.
        bound = 4 * math.sqrt(d) * fit["norm"].real(0) + 1e-300
        fit["sketch"].require(
            max(sketch.max(), -sketch.min()) <= bound, "agree with norm"
        )
        fit["mean_rest"].array(d)
        fit["count"].integer()
        fit["center"].of_type(bool)
        fit["seed"].seed()
        if fit["feature_names"]:
            for name in fit["feature_names"].items(list, d):
                name.of_type(str)


def _map(width: int, d: int, seed: int) -> SparseSign | None:
    """Return the map of a sketch with so many rows. Part of the stored format."""
    return SparseSign(width, d, 8, random_state=seed) if width < d else None


def _blocks(X: Matrix, width: int) -> Iterator[Block]:
    """Yield float64 rows, few enough that a copy and a projection are both small."""
    size = max(_BLOCK, width * X.shape[1])
    for _, block in row_blocks(X, size // max(X.size // max(X.shape[0], 1), width)):
        if is_dense(block):
            yield np.require(block, float, "A")
        else:
            (block := block.astype(float)).sum_duplicates()
            yield block


def _finite(scatter: Scatter, X: Matrix, name: str) -> Scatter:
    if not (
        np.isfinite(scatter.norm)
        and all_finite(scatter.mean)
        and all_finite(scatter.sketch)
    ):
        raise not_finite(X, name)
    return scatter


@one_bar()
def _with_rows(scatter: Scatter, X: Matrix) -> Scatter:
    with np.errstate(all="ignore"):
        for block in _blocks(X, len(scatter.sketch)):
            scatter += scatter.of(block)
    return _finite(scatter, X, "X")
