"""Features whose dot products approximate a kernel that depends on differences."""

from typing import Any, Self

import numpy as np

from randproj._arrays import Matrix, as_rows, check_finite, fill_rows
from randproj._base.naming import public
from randproj._base.params import check_choice, check_int, check_real
from randproj._base.seeds import RandomStateLike, resolve_seed
from randproj._estimator import Transformer
from randproj._format.classes import saved
from randproj._format.fields import Field
from randproj._runtime.progress import one_bar
from randproj.features._gamma import checked_gamma
from randproj.features._spectra import KERNELS, METHODS, RADIAL, FourierMap, Spectrum


def _by_shape(count: int, d: int) -> str:
    """Choose a method for `count` frequencies of a radial kernel."""
    if d <= 32:  # a product is as fast as a transform, and its law is exact
        return "orthogonal"
    # A transform costs the same for few frequencies, and for few stored values.
    return "hadamard" if count >= 32 and d <= 2**15 else "iid"


@public("randproj")
@saved(format=1)
class RandomFourierFeatures(Transformer):
    """Map rows to features whose dot products approximate a kernel.

    The features are the cosines and sines of a row's products with random frequencies,
    which are drawn from the kernel's Fourier transform. The error of a dot product
    falls as ``1 / sqrt(n_components)``, and a linear model on the features approaches
    the kernel machine.

    Parameters
    ----------
    n_components : int, default=1024
        The number of features, odd or even.
    kernel : {"rbf", "laplacian", "cauchy", "matern"}, default="rbf"
        For a difference z of two rows: ``exp(-gamma |z|^2)``; ``exp(-gamma |z|_1)``;
        the product of ``1 / (1 + gamma z_j^2)``; and the Matern kernel with the length
        scale ``1 / sqrt(2 gamma)``, which tends to the first as `nu` grows.
    gamma : float or "scale", default="scale"
        Above 0. ``"scale"`` is ``1 / (n_features * X.var())``, and for the Laplacian
        kernel ``1 / (n_features * X.std())``.
    nu : float, default=1.5
        The smoothness of the Matern kernel, above 0.
    method : {"auto", "iid", "orthogonal", "hadamard", "fastfood"}, default="auto"
        How frequencies are drawn. All but ``"iid"`` need ``"rbf"`` or ``"matern"``.
        Orthogonal frequencies err less than independent ones, and ``"hadamard"`` makes
        them by fast transforms. ``"auto"`` chooses by the shape, and errs no more than
        independent ones.
    random_state : int, SeedSequence, Generator or RandomState, optional
        The source of the seed.

    Attributes
    ----------
    gamma_ : float
        The value in use.
    method_ : str
        The method in use.
    n_components_ : int
        The number of features.
    n_features_in_ : int
        The input dimension.

    References
    ----------
    Rahimi and Recht, "Random Features for Large-Scale Kernel Machines".

    Yu, Suresh, Choromanski, Holtmann-Rice and Kumar, "Orthogonal Random Features".

    Le, Sarlos and Smola, "Fastfood: Approximating Kernel Expansions in Loglinear Time".

    Examples
    --------
    >>> import numpy as np, randproj as rp
    >>> features = rp.RandomFourierFeatures(20_000, gamma=0.5, random_state=0)
    >>> Z = features.fit_transform([[0, 0], [1, 1]])
    >>> bool(abs(Z[0] @ Z[1] - np.exp(-0.5 * 2)) < 0.02)
    True
    """

    gamma_: float
    method_: str
    n_components_: int
    _kernel: str
    _nu: float
    _seed: int

    def __init__(
        self,
        n_components: int = 1024,
        *,
        kernel: str = "rbf",
        gamma: float | str = "scale",
        nu: float = 1.5,
        method: str = "auto",
        random_state: RandomStateLike = None,
    ) -> None:
        self.n_components = n_components
        self.kernel = kernel
        self.gamma = gamma
        self.nu = nu
        self.method = method
        self.random_state = random_state

    @one_bar()
    def fit(self, X: Any, y: Any = None) -> Self:
        """Choose the frequencies for rows like those of `X`.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_samples, n_features)
            Real and finite. Its values matter only for ``gamma="scale"``.
        y : ignored

        Returns
        -------
        self
            This estimator.
        """
        k = check_int(self.n_components, "n_components", 1, 2**31 - 1)
        kernel = check_choice(self.kernel, "kernel", KERNELS)
        nu = check_real(self.nu, "nu")
        method = check_choice(self.method, "method", ("auto", *METHODS))
        if kernel not in RADIAL and method not in ("auto", "iid"):
            raise ValueError(
                f"method={method!r} needs kernel 'rbf' or 'matern', got {kernel!r}. "
                "Use method='iid'."
            )
        rows = as_rows(X, min_rows=1)
        check_finite(rows, "X")
        d = rows.shape[1]
        if method == "auto":
            method = _by_shape(-(-k // 2), d) if kernel in RADIAL else "iid"
        elif method != "iid" and d > 2**30:
            raise ValueError(
                f"method={method!r} takes up to 2**30 features, got {d}. Use 'iid'."
            )
        self._set_fitted(
            X,
            d,
            n_components_=k,
            gamma_=checked_gamma(self.gamma, rows, kernel),
            method_=method,
            _kernel=kernel,
            _nu=nu,
            _seed=resolve_seed(self.random_state),
            _cache={},
        )
        return self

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
        ndarray of shape (n_samples, n_components)
            ``sqrt(2 / n_components)`` times the cosines, and then the sines. An odd
            width ends with a cosine that is shifted by ``pi / 4``. float32 for float16
            or float32 input, and otherwise float64.
        """
        self._check_fitted()
        rows = as_rows(X)
        self._check_features(X, rows.shape[1])
        return self._wrap_output(
            fill_rows(self._fill, rows, self.n_components_, out), X
        )

    def _fill(self, rows: Matrix, target: np.ndarray) -> None:
        dtype = target.dtype
        try:
            self._cached(dtype, lambda: FourierMap(self._spectrum(), dtype)).write(
                rows, target
            )
        except FloatingPointError:
            check_finite(rows, "X")
            raise ValueError(
                f"The phases overflow {dtype}: gamma or the values of X are too large. "
                "Scale them down."
            ) from None

    @property
    def _n_features_out(self) -> int:
        return self.n_components_

    def _spectrum(self) -> Spectrum:
        count, d = -(-self.n_components_ // 2), self.n_features_in_
        return Spectrum(
            count, d, self._kernel, self.gamma_, self._nu, self.method_, self._seed
        )

    @classmethod
    def _check_fit(cls, fit: Field, d: int) -> None:
        radial = fit["_kernel"].one_of(*KERNELS) in RADIAL
        fit["method_"].one_of(*(METHODS if radial and d <= 2**30 else ["iid"]))
        fit["n_components_"].integer(1, 2**31 - 1)
        fit["gamma_"].positive()
        fit["_nu"].positive()
        fit["_seed"].seed()
