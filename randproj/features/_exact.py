"""The kernels that Fourier features approximate, from their definitions."""

from collections.abc import Callable

import numpy as np
from scipy.special import gammaln, kve

from randproj._arrays import Block, by_rows, is_dense


def exact_kernel(rows: Block, kernel: str, gamma: float, nu: float) -> np.ndarray:
    """Return the kernel of each pair of a few rows, in the order of `triu_indices`."""
    if not is_dense(rows):
        csr = by_rows(rows)
        rows = csr[:, np.unique(csr.indices)].toarray()  # empty columns add nothing
    X = rows.astype(np.float64)
    differences = (X[i + 1 :] - X[i] for i in range(len(X) - 1))
    term = _TERMS[kernel]
    total = np.concatenate([term(z, gamma).sum(axis=1) for z in differences])
    return _matern(total, nu) if kernel == "matern" else np.exp(-total)


# What a coordinate z of a difference adds to the exponent, or to Matern's argument.
_TERMS: dict[str, Callable[[np.ndarray, float], np.ndarray]] = {
    "rbf": lambda z, gamma: gamma * z**2,
    "matern": lambda z, gamma: gamma * z**2,
    "laplacian": lambda z, gamma: gamma * abs(z),
    "cauchy": lambda z, gamma: np.log1p(gamma * z**2),
}


def _matern(t: np.ndarray, nu: float) -> np.ndarray:
    """Return ``2 u^nu K_nu(2 u) / Gamma(nu)`` at ``u = sqrt(nu t)``."""
    u = np.sqrt(nu * t)
    with np.errstate(divide="ignore", invalid="ignore"):
        log = np.log(2 * kve(nu, 2 * u)) - 2 * u + nu * np.log(u) - gammaln(nu)
    # K overflows for close rows or a large nu. There the kernel, the mean of
    # exp(-t / g) for a gamma variable g of mean 1 and variance 1 / nu, has this series.
    near = np.exp(-t) * (1 + t * (t - 2) / (2 * nu))
    return np.where(np.isfinite(log), np.exp(log), near)
