"""The leading singular vectors of rows that are not centred."""

from functools import reduce
from operator import add
from typing import Any

import numpy as np

from randproj._arrays import Block, Matrix, loaded_blocks, map_rows, working_dtype
from randproj._base.naming import public
from randproj._base.seeds import RandomStateLike, resolve_seed
from randproj._format.classes import saved
from randproj._format.fields import Field
from randproj.decomposition._axes import Axes, Map, factor_for, finite
from randproj.decomposition._params import TRUNCATED_SVD_RULES, tolerance
from randproj.linalg._decompose import decompose
from randproj.linalg._moments import Moments
from randproj.linalg._operand import operand
from randproj.linalg._small import frobenius


@public("randproj.decomposition")
@saved(format=1)
class TruncatedSVD(Axes):
    """Truncated singular value decomposition, in the place of scikit-learn's.

    Unlike `PCA` it does not centre the rows. On term counts or tf-idf weights it is
    known as latent semantic analysis.

    Parameters
    ----------
    n_components : int, default=2
        The number of components, at most the number of features. If there are fewer
        samples, that is how many are found.
    algorithm : {"randomized", "arpack"}, default="randomized"
        Both run the solver of `randproj.randomized_svd`: the first to an `rtol` of
        1e-4, the second to `tol`. ``"arpack"`` needs fewer components than the
        matrix has rows or columns.
    n_iter : int, default=5
        A hint: values above 7 ask ``"randomized"`` for more digits.
    n_oversamples : int, default=10
        A hint: ``min(n_samples, n_features)`` or more asks for all digits.
    power_iteration_normalizer : {"auto", "QR", "LU", "none"}, default="auto"
        Has no effect.
    random_state : int, SeedSequence, Generator or RandomState, optional
        The source of the solver's random start.
    tol : float, default=0.0
        The relative residual for ``"arpack"``; 0 is machine precision.

    Attributes
    ----------
    components_ : ndarray of shape (n_components, n_features_in_)
        Orthonormal rows, each with its largest entry positive. All arrays are float32
        for float16 or float32 input, and otherwise float64.
    singular_values_ : ndarray of shape (n_components,)
        In falling order.
    explained_variance_ : ndarray of shape (n_components,)
        The variance (ddof=0) of the fitted rows along each component. These need not
        fall, as the first component often points at the mean.
    explained_variance_ratio_ : ndarray of shape (n_components,)
        The share of each in the total variance.
    n_features_in_ : int

    Warns
    -----
    ConvergenceWarning
        If the solver stops short of its accuracy.

    See Also
    --------
    PCA : Centres the rows, and still keeps sparse ones sparse.

    Examples
    --------
    >>> import scipy.sparse
    >>> from randproj.decomposition import TruncatedSVD
    >>> counts = scipy.sparse.csr_array([[3, 4, 0], [6, 8, 0], [0, 0, 2]])
    >>> svd = TruncatedSVD(1, random_state=0)
    >>> abs(svd.fit_transform(counts)).round(6).tolist()
    [[5.0], [10.0], [0.0]]
    """

    _rules = TRUNCATED_SVD_RULES

    def __init__(
        self,
        n_components: int = 2,
        *,
        algorithm: str = "randomized",
        n_iter: int = 5,
        n_oversamples: int = 10,
        power_iteration_normalizer: str = "auto",
        random_state: RandomStateLike = None,
        tol: float = 0.0,
    ) -> None:
        self.n_components = n_components
        self.algorithm = algorithm
        self.n_iter = n_iter
        self.n_oversamples = n_oversamples
        self.power_iteration_normalizer = power_iteration_normalizer
        self.random_state = random_state
        self.tol = tol

    def _fit(self, rows: Matrix, keep: bool) -> tuple[dict[str, Any], Any]:
        k, (n, d) = int(self.n_components), rows.shape
        if k > d:
            raise ValueError(f"n_components({k}) must be <= n_features({d}).")
        if self.algorithm == "arpack" and k >= min(n, d):
            raise ValueError(
                f"n_components={k} must be less than min(n_samples, n_features)="
                f"{min(n, d)} with algorithm='arpack'. Use 'randomized' to get all."
            )
        rtol = tolerance(
            self.algorithm, rows, self.tol, self.n_iter, self.n_oversamples
        )
        seed = resolve_seed(self.random_state)
        _, s, Vt, moments = decompose(
            rows, min(k, n), rtol=rtol, seed=seed, name="X", left=False, moments=True
        )
        assert moments
        images = _times(rows, Vt.T)
        Y = finite(map_rows(images, rows, len(Vt)), rows) if keep else None
        parts = (images(B) for _, B in loaded_blocks(rows)) if Y is None else [Y]
        spread = reduce(add, map(Moments.of, parts)).spread
        total = frobenius(moments.spread)
        spread = np.minimum(spread, total)  # equal rows may differ after rounding
        return {
            "components_": Vt,
            "singular_values_": s,
            "explained_variance_": spread**2 / n,
            "explained_variance_ratio_": (spread / (total or 1)) ** 2,
        }, Y

    def _projection(self, rows: Matrix) -> Map:
        return _times(rows, self.components_.T)

    def _rows_at(self, Y: Block) -> np.ndarray:
        return _times(Y, self.components_)(Y)

    @classmethod
    def _check_fit(cls, fit: Field, d: int) -> None:
        super()._check_fit(fit, d)
        fit["components_"].require(len(fit["components_"].value), "have a row")


def _times(rows: Matrix, W: np.ndarray) -> Map:
    W = factor_for(rows, W, working_dtype(rows.dtype))
    return lambda block: operand(block, W.dtype).times(W)
