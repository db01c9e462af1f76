"""scikit-learn's module of this name, on our operators: change one import.

Parameters, attributes, output types, warnings and errors are the same. The numbers
that a seed draws are not. Only the shape and dtype of the fitted rows decide them.
"""

import warnings
from numbers import Real
from typing import Any

import numpy as np

from randproj._arrays import (
    Block,
    as_matrix,
    as_rows,
    by_columns,
    check_finite,
    is_sparse,
)
from randproj._base.seeds import RandomStateLike
from randproj._base.warnings import Namesake
from randproj._estimator import assumes_finite
from randproj._format.classes import saved
from randproj._format.fields import FLOATS, Field
from randproj.operators import Achlioptas, Gaussian, Rademacher, VerySparse
from randproj.operators._column_wise import ColumnWise
from randproj.projection._maps import FusedMap
from randproj.random_projection._components import (
    Assigned,
    Drawn,
    check_components,
    common_precision,
    components_from,
    contained,
    dense_product,
    sparse_container,
)
from randproj.random_projection._params import (
    BOUND_RULES,
    ESTIMATOR_RULES,
    InvalidParameterError,  # noqa: F401 (pickles name it here)
    check_params,
)

__all__ = [
    "GaussianRandomProjection",
    "SparseRandomProjection",
    "johnson_lindenstrauss_min_dim",
]


class DataDimensionalityWarning(Namesake, UserWarning):
    """A projection adds dimensions. Filters on scikit-learn's class match it."""

    _sklearn_module = "sklearn.exceptions"


def johnson_lindenstrauss_min_dim(n_samples: Any, *, eps: Any = 0.1) -> Any:
    """Return ``4 ln(n_samples) / (eps^2 / 2 - eps^3 / 3)``, rounded down.

    In about so many dimensions, some linear map keeps every squared distance between
    the samples within a factor ``1 +- eps`` (Dasgupta and Gupta). For a size at which
    a random one does so with a stated probability, see `randproj.bounds.min_dim`.

    Parameters
    ----------
    n_samples : int or array-like
        The number of samples, at least 1.
    eps : float or array-like, default=0.1
        The distortion, between 0 and 1. It broadcasts against `n_samples`.

    Returns
    -------
    numpy.int64 or ndarray of them
        The number of components.

    Examples
    --------
    >>> from randproj.random_projection import johnson_lindenstrauss_min_dim
    >>> johnson_lindenstrauss_min_dim(1000, eps=[0.1, 0.25]).tolist()
    [5920, 1061]
    """
    params = {"n_samples": n_samples, "eps": eps}
    check_params("johnson_lindenstrauss_min_dim", params, BOUND_RULES)
    return _min_dim(np.asarray(n_samples), np.asarray(eps))


def _min_dim(n: np.ndarray, eps: np.ndarray) -> Any:
    if not ((eps > 0) & (eps < 1)).all():
        raise ValueError(f"The JL bound is defined for eps in ]0, 1[, got {eps!r}")
    if not (n > 0).all():
        raise ValueError(
            f"The JL bound is defined for n_samples greater than zero, got {n!r}"
        )
    return np.int64(4 * np.log(n) / (eps**2 / 2 - eps**3 / 3))


class _Projection(FusedMap):
    """A subclass defines its parameters and `_draw`."""

    n_components: int | str
    eps: float
    compute_inverse_components: bool
    random_state: RandomStateLike
    inverse_components_: np.ndarray
    _components: Drawn | Assigned

    def _draw(self, k: int, d: int, dtype: np.dtype) -> tuple[Drawn, dict[str, Any]]:
        """Return the components, and the fitted attributes that only this class has."""
        raise NotImplementedError

    @property
    def _keep_sparse(self) -> bool:
        return not getattr(self, "dense_output", False)

    @property
    def components_(self) -> Block:
        """The matrix, made on first use and read-only. Another may be assigned."""
        if not self._fitted_names:  # not NotFittedError: hasattr would load sklearn
            raise AttributeError("components_ is set by fit. Call fit first.")
        return self._components.matrix

    @components_.setter
    def components_(self, value: Any) -> None:
        matrix = as_matrix(value, "components_", min_rows=1)
        check_finite(matrix, "components_")
        (k, d), components = matrix.shape, Assigned(matrix)
        attributes = {"_components": components, "n_components_": k}
        if self.compute_inverse_components or hasattr(self, "inverse_components_"):
            attributes["inverse_components_"] = components.pseudo_inverse()
        if self._fitted_names and d == self.n_features_in_:
            names = tuple(dict.fromkeys([*self._fitted_names, *attributes]))
            vars(self).update(attributes, _fitted_names=names)
        else:
            self._set_fitted(None, d, **attributes)

    def transform(self, X: Any) -> Any:
        """Return ``X @ components_.T``.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_samples, n_features)
            Real and finite.

        Returns
        -------
        ndarray or sparse matrix of shape (n_samples, n_components_)
            Sparse if `X` and `components_` are, unless `dense_output` is set.
            float32 if both are, and otherwise float64.
        """
        self._check_fitted()
        rows = as_rows(X, min_rows=1)
        self._check_features(X, rows.shape[1])
        Y = self._components.project(rows, self._keep_sparse, not assumes_finite())
        return self._wrap_output(Y, X)

    def inverse_transform(self, X: Any) -> np.ndarray:
        """Apply the pseudo-inverse of `components_`.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_samples, n_components_)
            Real and finite.

        Returns
        -------
        ndarray of shape (n_samples, n_features_in_)
            The shortest rows that have these projections, or the nearest possible.
        """
        self._check_fitted()
        rows, finite = as_matrix(X, min_rows=1), not assumes_finite()
        if hasattr(self, "inverse_components_"):
            return dense_product(rows, self.inverse_components_, finite)
        return self._components.invert(rows, finite)

    def _may_fuse(self) -> bool:
        # scikit-learn's calls both, whatever else a subclass defines.
        return not self._overrides("fit", "transform")

    def _fit_state(self) -> dict[str, Any]:
        fit = super()._fit_state()
        fit["n_components_"] = int(self.n_components_)
        fit["components"] = fit.pop("_components").state()
        return fit

    def _fit_from(self, fit: dict[str, Any]) -> dict[str, Any]:
        fit["_components"] = components_from(fit.pop("components"))
        return fit

    def _wrap_output(self, Y: Any, X: object) -> Any:
        if is_sparse(Y):
            Y = contained(Y, sparse_container("csc" if by_columns(Y) else "csr"))
        return super()._wrap_output(Y, X)

    def _fit(self, X: Any, project: bool = False) -> Block | None:
        check_params(type(self).__name__, vars(self), ESTIMATOR_RULES)
        rows = as_rows(X, min_rows=1)
        n, d = rows.shape
        k = self._dimension(n, d)
        components, attributes = self._draw(k, d, common_precision(rows.dtype))
        Y, finite = None, not assumes_finite()
        if project:
            Y = components.project(rows, self._keep_sparse, finite)
        else:
            if finite:
                check_finite(rows, "X")
            components.prepare(rows, self._keep_sparse)
        if self.compute_inverse_components:
            attributes["inverse_components_"] = components.pseudo_inverse()
        self._set_fitted(X, d, n_components_=k, _components=components, **attributes)
        return Y

    def _dimension(self, n: int, d: int) -> int:
        # scikit-learn's tests, and its users' warning filters, match these words.
        if not isinstance(k := self.n_components, str):
            if k > d:
                warning = DataDimensionalityWarning(
                    "The number of components is higher than the number of features: "
                    f"n_features < n_components ({d} < {k})."
                    "The dimensionality of the problem will not be reduced."
                )
                warnings.warn(warning, stacklevel=4)
            return k
        size = _min_dim(np.asarray(n), np.asarray(self.eps))
        if 0 < size <= d:
            return size
        too_large = f"larger than the original space with n_features={d}"
        raise ValueError(
            f"eps={self.eps:f} and n_samples={n} lead to a target dimension of {size} "
            f"which is {too_large if size > d else 'invalid'}"
        )

    @classmethod
    def _check_fit(cls, fit: Field, d: int) -> None:
        check_components(fit["components"], k := fit["n_components_"].integer(), d)
        if "inverse_components_" in fit:
            fit["inverse_components_"].array(d, k, dtypes=FLOATS)
        if "density_" in fit:
            q = (density := fit["density_"]).value
            density.require(isinstance(q, Real) and 0 < float(q) <= 1, "be a share")


@saved(format=1)
class GaussianRandomProjection(_Projection):
    """Project with a matrix of independent N(0, 1 / n_components) entries.

    Parameters
    ----------
    n_components : int or "auto", default="auto"
        The output dimension. ``"auto"`` asks `johnson_lindenstrauss_min_dim`.
    eps : float, default=0.1
        The distortion that ``"auto"`` allows.
    compute_inverse_components : bool, default=False
        Whether `fit` stores the pseudo-inverse. `inverse_transform` works either way.
    random_state : int, SeedSequence, Generator or RandomState, optional
        The source of the seed.

    Attributes
    ----------
    n_components_ : int
        The output dimension.
    components_ : ndarray of shape (n_components_, n_features_in_)
        The matrix, made on first use and read-only. Another may be assigned.
    inverse_components_ : ndarray of shape (n_features_in_, n_components_)
        Its pseudo-inverse; only with ``compute_inverse_components=True``.
    n_features_in_ : int
        The input dimension.
    feature_names_in_ : ndarray of str
        Only if `fit` was given a DataFrame whose column names are strings.

    Examples
    --------
    >>> import numpy as np
    >>> from randproj.random_projection import GaussianRandomProjection
    >>> GaussianRandomProjection(eps=0.5).fit_transform(np.eye(50, 1000)).shape
    (50, 187)
    """

    def __init__(
        self,
        n_components: int | str = "auto",
        *,
        eps: float = 0.1,
        compute_inverse_components: bool = False,
        random_state: RandomStateLike = None,
    ) -> None:
        self.n_components = n_components
        self.eps = eps
        self.compute_inverse_components = compute_inverse_components
        self.random_state = random_state

    def _draw(self, k: int, d: int, dtype: np.dtype) -> tuple[Drawn, dict[str, Any]]:
        return Drawn(Gaussian(k, d, random_state=self.random_state), dtype, None), {}


@saved(format=1)
class SparseRandomProjection(_Projection):
    """Project with independent entries, a share `density` of which is nonzero.

    Those are ``+-1 / sqrt(density * n_components)``. At the default density, rows with
    few nonzero values are distorted by more than `eps`; `randproj.RandomProjection`
    keeps their distances too.

    Parameters
    ----------
    n_components : int or "auto", default="auto"
        The output dimension. ``"auto"`` asks `johnson_lindenstrauss_min_dim`.
    density : float or "auto", default="auto"
        In (0, 1]. ``"auto"`` is ``1 / sqrt(n_features)``.
    eps : float, default=0.1
        The distortion that ``n_components="auto"`` allows.
    dense_output : bool, default=False
        Whether sparse input gives a dense result too, which is usually faster.
    compute_inverse_components : bool, default=False
        Whether `fit` stores the pseudo-inverse. `inverse_transform` works either way.
    random_state : int, SeedSequence, Generator or RandomState, optional
        The source of the seed.

    Attributes
    ----------
    n_components_ : int
        The output dimension.
    components_ : CSR matrix of shape (n_components_, n_features_in_)
        The matrix, made on first use and read-only. Another may be assigned.
        At density 1 it is an ndarray, and so is every result.
    inverse_components_ : ndarray of shape (n_features_in_, n_components_)
        Its pseudo-inverse; only with ``compute_inverse_components=True``.
    density_ : float
        The density in use.
    n_features_in_ : int
        The input dimension.
    feature_names_in_ : ndarray of str
        Only if `fit` was given a DataFrame whose column names are strings.

    Examples
    --------
    >>> import scipy.sparse
    >>> from randproj.random_projection import SparseRandomProjection
    >>> projection = SparseRandomProjection(64, random_state=0)
    >>> Y = projection.fit_transform(scipy.sparse.eye_array(50, 10_000))
    >>> print(Y.format, Y.shape, projection.density_)
    csr (50, 64) 0.01
    """

    density_: float

    def __init__(
        self,
        n_components: int | str = "auto",
        *,
        density: float | str = "auto",
        eps: float = 0.1,
        dense_output: bool = False,
        compute_inverse_components: bool = False,
        random_state: RandomStateLike = None,
    ) -> None:
        self.n_components = n_components
        self.density = density
        self.eps = eps
        self.dense_output = dense_output
        self.compute_inverse_components = compute_inverse_components
        self.random_state = random_state

    def _draw(self, k: int, d: int, dtype: np.dtype) -> tuple[Drawn, dict[str, Any]]:
        density = 1 / np.sqrt(d) if isinstance(self.density, str) else self.density
        operator: ColumnWise
        if same_law := {1: Rademacher, 1 / 3: Achlioptas}.get(density):
            operator = same_law(k, d, random_state=self.random_state)
        else:
            operator = VerySparse(k, d, density, random_state=self.random_state)
        container = sparse_container("csr") if density < 1 else None
        return Drawn(operator, dtype, container), {"density_": density}
