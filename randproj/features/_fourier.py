"""Features whose dot products approximate a kernel that depends on differences."""

import contextlib
import contextvars
from collections.abc import Iterator
from typing import Any

import numpy as np

from randproj._arrays import Block, Matrix, check_finite, fill_rows
from randproj._base.naming import public
from randproj._base.params import check_choice, check_int, check_real
from randproj._base.seeds import RandomStateLike, resolve_seed
from randproj._format.classes import saved
from randproj._format.fields import Field
from randproj.features._gamma import checked_gamma
from randproj.features._spectra import (
    KERNELS,
    METHODS,
    RADIAL,
    FourierMap,
    Spectrum,
    padded,
)
from randproj.projection._maps import MOST_COMPONENTS, FeatureMap, finite_rows

_MOST_FEATURES = 2**30  # for every method but "iid"
_FOR_READOUT = contextvars.ContextVar("for_readout", default=False)


@contextlib.contextmanager
def for_readout() -> Iterator[None]:
    """Let "auto" ignore the bias of the kernel, for the maps that a learner fits.

    A readout is fitted to the features as they are. It merges only with one on the same
    features, which may have been saved by any release, so this choice cannot change.
    """
    token = _FOR_READOUT.set(True)
    try:
        yield
    finally:
        _FOR_READOUT.reset(token)


def _by_shape(k: int, d: int) -> str:
    """Choose a method for `k` features of a radial kernel."""
    if d <= 32:  # a product is as fast as a transform, and its law is exact
        return "orthogonal"
    # A transform costs the same for few frequencies, and for few stored values.
    if -(-k // 2) < 32 or d > 2**15:
        return "iid"
    # Hadamard rounds leave a lattice, which biases kernels by up to 1.35 / sqrt(N) at
    # some distances: see docs/guides/fourier.md. This keeps that below 0.5 / sqrt(k).
    return "hadamard" if 8 * k <= padded(d) or _FOR_READOUT.get() else "octonion"


@public("randproj")
@saved(format=1)
class RandomFourierFeatures(FeatureMap):
    """Map rows to features whose dot products approximate a kernel.

    The features are the cosines and sines of a row's products with random frequencies,
    which are drawn from the kernel's Fourier transform. The error of a dot product
    falls as ``1 / sqrt(n_components)``, and a linear model on the features approaches
    the kernel machine.

    A row of the output is ``sqrt(2 / n_components)`` times the cosines, and then the
    sines. An odd width ends with a cosine that is shifted by ``pi / 4``. The values of
    the fitted rows matter only for ``gamma="scale"``.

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
    method : {"auto", "iid", "orthogonal", "hadamard", "octonion", "fastfood"}
        How frequencies are drawn. All but ``"iid"`` need ``"rbf"`` or ``"matern"``.
        Orthogonal frequencies err less than independent ones. ``"hadamard"`` makes them
        by fast transforms, with a bias up to ``1.35 / sqrt(n_features)`` for distant
        rows; ``"octonion"`` is as fast, nearly as accurate, and unbiased like the rest.
        The default, ``"auto"``, chooses by the shape. It errs no more than independent
        frequencies, and its bias is below ``0.5 / sqrt(n_components)``.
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

    def _fit(self, X: Any) -> None:
        k = check_int(self.n_components, "n_components", 1, MOST_COMPONENTS)
        kernel = check_choice(self.kernel, "kernel", KERNELS)
        nu = check_real(self.nu, "nu")
        method = check_choice(self.method, "method", ("auto", *METHODS))
        if kernel not in RADIAL and method not in ("auto", "iid"):
            raise ValueError(
                f"method={method!r} needs kernel 'rbf' or 'matern', got {kernel!r}. "
                "Use method='iid'."
            )
        rows = finite_rows(X)
        d = rows.shape[1]
        if method == "auto":
            method = _by_shape(k, d) if kernel in RADIAL else "iid"
        elif method != "iid" and d > _MOST_FEATURES:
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

    def _map(self, rows: Matrix, out: Any) -> Any:
        return fill_rows(self._fill, rows, self.n_components_, out)

    def _fill(self, rows: Block, target: np.ndarray) -> None:
        dtype = target.dtype
        try:
            self._cached(dtype, lambda: self._waves(dtype)).write(rows, target)
        except FloatingPointError:
            check_finite(rows, "X")
            raise ValueError(
                f"The phases overflow {dtype}: gamma or the values of X are too large. "
                "Scale them down."
            ) from None

    def _waves(self, dtype: np.dtype) -> FourierMap:
        count, d = -(-self.n_components_ // 2), self.n_features_in_
        law = self._kernel, self.gamma_, self._nu
        return FourierMap(Spectrum(count, d, *law, self.method_, self._seed), dtype)

    @classmethod
    def _check_fit(cls, fit: Field, d: int) -> None:
        radial = fit["_kernel"].one_of(*KERNELS) in RADIAL
        fit["method_"].one_of(*(METHODS if radial and d <= _MOST_FEATURES else ["iid"]))
        fit["n_components_"].integer(1, MOST_COMPONENTS)
        fit["gamma_"].positive()
        fit["_nu"].positive()
        fit["_seed"].seed()
