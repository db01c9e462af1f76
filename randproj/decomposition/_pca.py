"""Principal component analysis of rows that can be read more than once."""

import functools
import math
from typing import Any

import numpy as np

from randproj._arrays import Block, Matrix, as_rows, came_dense, working_dtype
from randproj._base.naming import public
from randproj._base.seeds import RandomStateLike, resolve_seed
from randproj._format.classes import saved
from randproj._format.fields import Field
from randproj._runtime.products import matmul
from randproj._runtime.progress import one_bar
from randproj.decomposition import _spectrum
from randproj.decomposition._axes import Axes, Map, finite, result_check
from randproj.decomposition._params import PCA_RULES, is_fraction, tolerance
from randproj.decomposition._plane import Plane
from randproj.linalg._decompose import Decomposition, decompose


@public("randproj.decomposition")
@saved(format=1)
class PCA(Axes):
    """Principal component analysis, in the place of scikit-learn's.

    The rows are centred, and scaled if asked, without a copy of the data. Sparse rows
    stay sparse, and rows on disk are read by blocks.

    Parameters
    ----------
    n_components : int, float or "mle", optional
        The number of components. A float in (0, 1) keeps the fewest that explain more
        than that share of the variance, and ``"mle"`` makes Minka's choice. None keeps
        ``min(n_samples, n_features)``; one fewer with ``"arpack"``, or with ``"auto"``
        on sparse rows.
    copy : bool, default=True
        Has no effect: the input is never changed.
    whiten : bool, default=False
        Whether each coordinate is divided by its standard deviation.
    svd_solver : {"auto", "randomized", "arpack", "covariance_eigh", "full"}
        ``"full"`` is LAPACK's SVD, for dense rows only. The others run the solver of
        `randproj.randomized_svd`: the first two to an `rtol` of 1e-4, ``"arpack"`` to
        `tol`, and ``"covariance_eigh"`` to machine precision.
    tol : float, default=0.0
        The relative residual for ``"arpack"``; 0 is machine precision.
    iterated_power : int or "auto", default="auto"
        A hint: values above 7 ask for more digits.
    n_oversamples : int, default=10
        A hint: ``min(n_samples, n_features)`` or more asks for all digits.
    power_iteration_normalizer : {"auto", "QR", "LU", "none"}, default="auto"
        Has no effect.
    random_state : int, SeedSequence, Generator or RandomState, optional
        The source of the solver's random start.
    scale : bool, default=False
        Whether each column is divided by its standard deviation (ddof=1), as by
        ``scanpy.pp.scale``. The components and variances are then those of the scaled
        data, while every method takes and gives the original units.

    Attributes
    ----------
    components_ : ndarray of shape (n_components_, n_features_in_)
        Orthonormal rows, each with its largest entry positive. All arrays are float32
        for float16 or float32 input, and otherwise float64.
    singular_values_ : ndarray of shape (n_components_,)
        Those of the centred rows, in falling order.
    explained_variance_ : ndarray of shape (n_components_,)
        Their squares, over ``n_samples_ - 1``.
    explained_variance_ratio_ : ndarray of shape (n_components_,)
        The share of each in the total variance.
    noise_variance_ : float
        The mean of the ``min(n_samples, n_features) - n_components_`` other variances.
    mean_ : ndarray of shape (n_features_in_,)
    scale_ : ndarray of shape (n_features_in_,) or None
        The divisors, which are 1 for constant columns. None unless `scale` is true.
    n_components_, n_samples_, n_features_in_ : int

    Warns
    -----
    ConvergenceWarning
        If the solver stops short of its accuracy.

    See Also
    --------
    TruncatedSVD : Does not centre the rows.
    randproj.StreamingPCA : For rows that can be read only once.

    Examples
    --------
    >>> from randproj.decomposition import PCA
    >>> X = [[10 + 3 * t, 20 - 4 * t] for t in range(5)]
    >>> pca = PCA(1).fit(X)
    >>> pca.components_.round(6), pca.mean_.round(6)
    (array([[-0.6,  0.8]]), array([16., 12.]))
    >>> pca.transform([[10, 20]]).round(6)
    array([[10.]])
    """

    noise_variance_: float
    mean_: np.ndarray
    scale_: np.ndarray | None
    n_components_: int
    n_samples_: int
    _mean_rest: np.ndarray  # what rounding to float32 took from the mean
    _far: bool
    _rules = PCA_RULES

    def __init__(
        self,
        n_components: int | float | str | None = None,
        *,
        copy: bool = True,
        whiten: bool = False,
        svd_solver: str = "auto",
        tol: float = 0.0,
        iterated_power: int | str = "auto",
        n_oversamples: int = 10,
        power_iteration_normalizer: str = "auto",
        random_state: RandomStateLike = None,
        scale: bool = False,
    ) -> None:
        self.n_components = n_components
        self.copy = copy
        self.whiten = whiten
        self.svd_solver = svd_solver
        self.tol = tol
        self.iterated_power = iterated_power
        self.n_oversamples = n_oversamples
        self.power_iteration_normalizer = power_iteration_normalizer
        self.random_state = random_state
        self.scale = scale

    def get_covariance(self) -> np.ndarray:
        """Return the covariance of the Gaussian model that the fit defines.

        It has the explained variances along the components, and `noise_variance_` in
        every other direction. As in scikit-learn, `whiten` multiplies the excess of
        each variance over the noise by that variance.

        Returns
        -------
        ndarray of shape (n_features_in_, n_features_in_)
            In the units of the data.
        """
        return self._model_power(1)

    def get_precision(self) -> np.ndarray:
        """Return the inverse of `get_covariance`, without inverting a matrix.

        Returns
        -------
        ndarray of shape (n_features_in_, n_features_in_)

        Raises
        ------
        numpy.linalg.LinAlgError
            If the model has no variance in some direction.
        """
        if not self._model()[2]:
            raise np.linalg.LinAlgError(
                "The covariance is singular, for the components leave no variance. "
                "Fit fewer of them."
            )
        return self._model_power(-1)

    @one_bar()
    def score_samples(self, X: Any) -> np.ndarray:
        """Return the log-likelihood of each row, under the model of `get_covariance`.

        The model is that of Tipping and Bishop, "Probabilistic principal component
        analysis". Its covariance is not formed, and sparse rows stay sparse.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_samples, n_features)
            Real and finite; in memory or on disk.

        Returns
        -------
        ndarray of shape (n_samples,)
            All -inf if the covariance is singular, for then there is no density.
        """
        variances, noise, regular = self._model()
        rows = as_rows(X, min_rows=1)
        self._check_features(X, d := rows.shape[1])
        if not regular:  # the rows are still read, to refuse NaN
            variances, noise = np.ones_like(variances), 1.0
        with np.errstate(all="ignore"):
            volume = np.log(variances).sum() + (d - len(variances)) * math.log(noise)
            if self.scale_ is not None:
                volume += 2 * np.log(self.scale_, dtype=float).sum()
            outside = 1 / noise if len(variances) < d else 0.0
            squares = np.concatenate(
                [
                    Y**2 @ (1 / variances) + distances * outside
                    for Y, distances in self._plane.split(rows)
                ]
            )
            scores = -(squares + volume + d * math.log(2 * math.pi)) / 2
            scores = result_check()(scores, rows)
        return scores if regular else np.full_like(scores, -np.inf)

    def score(self, X: Any, y: Any = None) -> float:
        """Return the mean of `score_samples`.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_samples, n_features)
            Real and finite; in memory or on disk.
        y : ignored

        Returns
        -------
        float
            The log-likelihood of a row, on average.
        """
        return float(self.score_samples(X).mean(dtype=float))

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = self.svd_solver not in ("full", "randomized")
        return tags

    def _fit(self, rows: Matrix, keep: bool) -> tuple[dict[str, Any], None]:
        found, k = self._solve(rows)
        _, s, Vt, moments = found
        assert moments
        center = moments.mean.astype(float)
        mean = finite(center, rows)
        scale = finite(moments.divisors, rows) if self.scale else None
        far = moments.far_from_origin
        plane = Plane(Vt if k == len(Vt) else Vt[:k].copy(), center, scale, far)
        root = math.sqrt(max(rows.shape[0] - 1, 1))
        noise = (_spectrum.norm_outside(plane, found, rows) / root) ** 2
        noise /= max(min(rows.shape) - k, 1)
        finite(np.array([noise]), rows)
        return {
            "components_": plane.axes,
            "singular_values_": s[:k].copy(),
            "explained_variance_": (s[:k].astype(float) / root) ** 2,
            "explained_variance_ratio_": _spectrum.shares(found, self.scale)[:k],
            "noise_variance_": float(noise),
            "mean_": mean,
            "scale_": scale,
            "n_components_": k,
            "n_samples_": int(rows.shape[0]),
            "_mean_rest": center - mean,
            "_far": far,
        }, None

    def _solve(self, rows: Matrix) -> tuple[Decomposition, int]:
        """Return some leading axes, and how many of them to keep."""
        wanted, solver, scale = self._wanted(rows), self.svd_solver, bool(self.scale)
        hints = self.tol, self.iterated_power, self.n_oversamples
        rtol = 0.0 if wanted == "mle" else tolerance(solver, rows, *hints)
        seed = resolve_seed(self.random_state)
        solve = functools.partial(decompose, rows, center=True, scale=scale, name="X")

        def leading(rank: int) -> Decomposition:
            if solver == "full":
                return _spectrum.by_lapack(rows, scale)
            return solve(rank, rtol=rtol, seed=seed, left=False)

        if isinstance(wanted, int):
            return leading(max(wanted, 1)), wanted
        if isinstance(wanted, str):
            found = leading(rows.shape[1])
            assert found.moments
            return found, _spectrum.likeliest_rank(found.s, found.moments, scale)
        found = _spectrum.enough_for_share(leading, rows.shape, wanted, scale)
        return found, _spectrum.rank_for_share(found, wanted, scale)

    def _wanted(self, rows: Matrix) -> int | float | str:
        """Return a count, a share or "mle". The errors are worded as scikit-learn's."""
        wanted: Any = self.n_components
        solver, most = self.svd_solver, min(rows.shape)
        partial = solver in ("arpack", "randomized")
        if solver in ("full", "randomized") and not came_dense(rows):
            raise TypeError(
                'PCA only support sparse inputs with the "arpack" and '
                f'"covariance_eigh" solvers, while "{solver}" was passed. Use "auto", '
                "which runs the fastest solver and keeps X sparse."
            )
        if wanted == "mle":
            if partial:
                raise ValueError(
                    f"n_components='mle' cannot be a string with svd_solver="
                    f"{solver!r}. It needs all variances: use 'auto'."
                )
            if rows.shape[0] < rows.shape[1]:
                raise ValueError(
                    "n_components='mle' is only supported if n_samples >= n_features, "
                    f"but X has shape {rows.shape}. Give a count or a share."
                )
            return "mle"
        if is_fraction(wanted):
            return float(wanted)
        if wanted is None:
            fewer = solver == "arpack" or (solver == "auto" and not came_dense(rows))
            wanted = max(most - fewer, 1)
        limit = f"min(n_samples, n_features)={most} with svd_solver="
        if not partial <= wanted <= most:
            name = "'full' or any other" if solver == "auto" else repr(solver)
            raise ValueError(
                f"n_components={wanted} must be between {partial:d} and {limit}{name}."
            )
        if solver == "arpack" and wanted == most:
            raise ValueError(
                f"n_components={wanted} must be strictly less than {limit}'arpack'. "
                "Use 'auto' to get all."
            )
        return int(wanted)

    @property
    def _plane(self) -> Plane:
        mean = self.mean_ + self._mean_rest
        return Plane(self.components_, mean, self.scale_, self._far)

    @property
    def _deviations(self) -> np.ndarray:
        """The roots of the explained variances, which hold where those underflow."""
        return self.singular_values_ / math.sqrt(max(self.n_samples_ - 1, 1))

    @property
    def _units(self) -> np.ndarray | None:
        """The divisors of whitening. A floor keeps those of zero variance finite."""
        if not self.whiten:
            return None
        deviations = self._deviations
        limits = np.finfo(deviations.dtype)
        floor = limits.eps * min(deviations.max(initial=0) or 1, 1)
        return np.maximum(deviations, max(floor, limits.tiny))

    def _projection(self, rows: Matrix) -> Map:
        project = self._plane.projection(rows, working_dtype(rows.dtype))
        units = self._units
        return project if units is None else lambda block: project(block) / units

    def _rows_at(self, Y: Block) -> np.ndarray:
        return self._plane.rows_at(Y, self._units)

    def _model(self) -> tuple[np.ndarray, float, bool]:
        """Return the variances along the axes and across them, and if none is zero."""
        self._check_fitted()
        with np.errstate(all="ignore"):
            explained, noise = self._deviations.astype(float) ** 2, self.noise_variance_
            excess = np.maximum(explained - noise, 0)
            variances = noise + (excess * explained if self.whiten else excess)
        if len(variances) == self.n_features_in_:  # no direction is left for noise
            return variances, 1.0, bool(variances.all())
        return variances, noise, noise > 0

    def _model_power(self, power: int) -> np.ndarray:
        """Return the covariance of the model, or for a `power` of -1 its inverse."""
        variances, noise, _ = self._model()
        V = self.components_.astype(float)
        with np.errstate(all="ignore"):
            across = np.float64(noise) ** power if len(V) < V.shape[1] else 0.0
            C = matmul(V.T * (variances**power - across), V)
            C[np.diag_indices_from(C)] += across
            if self.scale_ is not None:
                C *= (units := self.scale_.astype(float) ** power)
                C *= units[:, np.newaxis]
            return finite(C, self.components_)

    @classmethod
    def _check_fit(cls, fit: Field, d: int) -> None:
        super()._check_fit(fit, d)
        k, dtypes = len(axes := fit["components_"].value), [axes.dtype]
        fit["n_components_"].integer(k, k)
        fit["n_samples_"].integer(max(k, 1))
        fit["noise_variance_"].real(0)
        fit["mean_"].array(d, dtypes=dtypes)
        fit["_mean_rest"].array(d)
        fit["_far"].of_type(bool)
        if scale := fit["scale_"]:
            scale.require((scale.array(d, dtypes=dtypes) > 0).all(), "be positive")
