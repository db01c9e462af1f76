"""The estimator that projects."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from randproj._arrays import as_matrix, as_rows, check_finite, working_dtype
from randproj._base.naming import public
from randproj._base.params import check_bool, check_choice, check_int, check_real
from randproj._base.seeds import RandomStateLike
from randproj._format.classes import saved
from randproj._format.fields import Field
from randproj.operators import Operator
from randproj.operators._inverse import least_norm
from randproj.operators._methods import check_operator
from randproj.operators._operator import METHODS
from randproj.projection._distortion import distortion, worst_distortion
from randproj.projection._fastest import (
    FASTEST,
    FASTEST_OF_ANY_SIZE,
    fastest_with_promise,
    given_params,
)
from randproj.projection._maps import FusedMap
from randproj.projection._report import DistortionReport
from randproj.projection._sizing import promised_size
from randproj.projection._verify import DRAWS, DistortionError, first_that_keeps


@public("randproj")
@saved(format=1)
class RandomProjection(FusedMap):
    """Map rows to fewer dimensions, and keep the distances between them.

    Without `verify`, the values of the fitted rows do not decide the operator, and
    `fit_transform` takes one pass over them.

    Parameters
    ----------
    n_components : int or "auto", default="auto"
        The output dimension k. ``"auto"`` is a promise: with probability
        ``1 - delta``, every squared distance between the fitted rows stays within a
        factor ``1 +- eps``, whatever the rows are. It sets the parameters of the
        method as well as k. The promise is proved for ``"gaussian"``, ``"rademacher"``
        and ``"achlioptas"``. It is computed for ``"orthogonal"``, from its exact law,
        and for ``"sparse_sign"``, from the exact law on its hardest known rows. For
        ``"rotation"``, ``"srht"`` and ``"fjlt"`` it rests on measurements on such rows.
    method : str, default="sparse_sign"
        The kind of operator: ``"gaussian"``, ``"orthogonal"``, ``"rademacher"``,
        ``"achlioptas"``, ``"very_sparse"``, ``"sparse_sign"``, ``"count_sketch"``,
        ``"rotation"``, ``"srht"`` or ``"fjlt"``. ``"very_sparse"`` and
        ``"count_sketch"`` cannot keep the promise of ``"auto"``, and take it only with
        `verify`. ``"fastest"`` lets `fit` choose among those that can, from the
        promise, the shape of the rows and the number of values that they store.
    method_params : dict, optional
        Arguments for that class of `randproj.operators`, such as ``{"nnz": 16}``.
        ``"fastest"`` takes none.
    eps : float, default=0.1
        The distortion that ``"auto"`` and `verify` allow, between 0 and 1.
    delta : float, default=0.01
        The probability that the promise of ``"auto"`` fails, between 0 and 1.
    verify : bool, default=False
        Whether `fit` measures all pairs of rows, and draws up to 10 operators until
        one keeps `eps`. The time is quadratic in the number of rows.
    random_state : int, SeedSequence, Generator or RandomState, optional
        The source of the seed.

    Attributes
    ----------
    n_components_ : int
        The output dimension.
    method_ : str
        The kind in use. As the `method`, it gives the same operator again.
    operator_ : randproj.operators.Operator
        The map, of shape (n_components_, n_features_in_).
    distortion_ : DistortionReport
        How the fitted rows fared; only with ``verify=True``.
    n_features_in_ : int
        The input dimension.
    feature_names_in_ : ndarray of str
        Only if `fit` was given a DataFrame whose column names are strings.

    Raises
    ------
    ValueError
        From `fit`, if ``"auto"`` cannot keep its promise in fewer dimensions than the
        rows have.
    DistortionError
        From `fit`, if `verify` finds no operator that keeps `eps`.

    Examples
    --------
    >>> import numpy as np, randproj as rp
    >>> X = np.eye(100, 10_000)
    >>> projection = rp.RandomProjection(eps=0.25, random_state=0)
    >>> Y = projection.fit_transform(X)
    >>> Y.shape
    (100, 787)
    >>> rp.distortion(X, Y).worst < 0.25
    True
    """

    operator_: Operator
    distortion_: DistortionReport

    def __init__(
        self,
        n_components: int | str = "auto",
        *,
        method: str = "sparse_sign",
        method_params: Mapping[str, Any] | None = None,
        eps: float = 0.1,
        delta: float = 0.01,
        verify: bool = False,
        random_state: RandomStateLike = None,
    ) -> None:
        self.n_components = n_components
        self.method = method
        self.method_params = method_params
        self.eps = eps
        self.delta = delta
        self.verify = verify
        self.random_state = random_state

    @property
    def method_(self) -> str:
        """The kind in use."""
        # The operator records the choice, so fits saved by any release have it.
        self._check_fitted()
        return next(m for m, kind in METHODS.items() if type(self.operator_) is kind)

    def transform(self, X: Any, out: Any = None) -> Any:
        """Project the rows of `X`.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_samples, n_features)
            Real and finite.
        out : ndarray, h5py dataset or zarr array, optional
            Receives the result, and has its shape and dtype. It may be a memory map.

        Returns
        -------
        ndarray of shape (n_samples, n_components_)
            float32 for float16 or float32 input, and otherwise float64.
        """
        self._check_fitted()
        rows = as_rows(X)
        self._check_features(X, rows.shape[1])
        return self._wrap_output(self.operator_._map(rows, out=out, finite=True), X)

    def inverse_transform(self, X: Any) -> np.ndarray:
        """Apply the pseudo-inverse of the operator.

        Each row becomes the shortest one that has that projection, or the nearest
        possible. The first call takes O(k^3) time and keeps O(k^2) numbers.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_samples, n_components_)
            Real and finite.

        Returns
        -------
        ndarray of shape (n_samples, n_features_in_)
            Dense, and not the original rows unless nothing was lost.
        """
        self._check_fitted()
        return least_norm(self.operator_, as_matrix(X), "X")

    def _fit(self, X: Any, project: bool = False) -> np.ndarray | None:
        method, params = self.method, given_params(self.method, self.method_params)
        eps = check_real(self.eps, "eps", 0, 1)
        delta = check_real(self.delta, "delta", 0, 1)
        verify = check_bool(self.verify, "verify")
        rows = (as_matrix if verify else as_rows)(X, min_rows=1)
        n, d = rows.shape
        if isinstance(self.n_components, str):
            check_choice(self.n_components, "n_components, if no integer,", ["auto"])
            if method == FASTEST:
                method = fastest_with_promise(rows, eps, delta, verify)
            k, params = promised_size(method, params, n, d, eps, delta, verify)
        else:
            k = check_int(self.n_components, "n_components")
            if method == FASTEST:
                method = FASTEST_OF_ANY_SIZE

        operator = METHODS[method](k, d, random_state=self.random_state, **params)
        Y, report = None, {}
        if verify:
            if not (found := first_that_keeps(operator, rows, eps)):
                worst = worst_distortion(rows, operator._map(rows, finite=True))
                raise DistortionError(
                    f"None of {DRAWS} operators with {k} components kept eps={eps:g} "
                    f"on X; the first reached {worst:.3g}. Raise n_components or eps, "
                    "or try another method."
                )
            operator, Y = found
            report["distortion_"] = distortion(rows, Y)
        elif project:
            Y = operator._map(rows, finite=True)
        else:
            check_finite(rows, "X")
            operator._prepare_for(rows, working_dtype(rows.dtype))
        self._set_fitted(X, d, n_components_=k, operator_=operator, **report)
        return Y

    @classmethod
    def _check_fit(cls, fit: Field, d: int) -> None:
        check_operator(fit["operator_"], fit["n_components_"].integer(), d)
        if "distortion_" in fit:
            fit["distortion_"].of_type(DistortionReport)
