"""Rows F1 and F2: Fourier features, beside scikit-learn."""

from functools import partial
from typing import Any

import numpy as np

import randproj as rp
from benchmarks.harness import Case, Report, Row, add, require
from benchmarks.inputs import dense, public


def kernel_error(fitted: Any, X: np.ndarray, gamma: float) -> float:
    """Return the root mean square error of the products of the rows' features."""
    from sklearn.metrics.pairwise import rbf_kernel

    Z = fitted.transform(X).astype(float)
    return float(np.sqrt(np.mean((Z @ Z.T - rbf_kernel(X, gamma=gamma)) ** 2)))


def fourier(shape: tuple[int, int], dtype: str, k: int, order: str = "C") -> Case:
    """Both sides are fitted, and transform."""
    from sklearn.kernel_approximation import RBFSampler

    X, gamma = dense(shape, dtype, order), 1 / shape[1]
    sides = [
        kind(n_components=k, gamma=gamma, random_state=0).fit(X)
        for kind in (rp.RandomFourierFeatures, RBFSampler)
    ]

    def check() -> str:
        rows = dense((500, shape[1]), dtype)
        ours, theirs = (kernel_error(side, rows, gamma) for side in sides)
        require(ours <= theirs, "our kernel error is no larger")
        return f"error {ours:.4f}, peer {theirs:.4f}"

    ours, theirs = (partial(side.transform, X) for side in sides)
    return Case(ours, {"RBFSampler": theirs}, check, calls=1 if len(X) > 9 else 200)


def usps() -> tuple[str, bool]:
    """Kernel errors on 1000 rows at width 2048, as the mean over 10 seeds."""
    from sklearn.kernel_approximation import RBFSampler

    if not (file := public("usps_zipcode")):
        return "skipped: usps_zipcode.npz is not in RANDPROJ_DATA", True
    with np.load(file) as data:
        X = data["X_train"][:1000]
    gamma = float(1 / (X.shape[1] * X.var()))
    kinds = {"RBFSampler": RBFSampler} | {
        method: partial(rp.RandomFourierFeatures, method=method)
        for method in ("iid", "orthogonal", "hadamard", "octonion", "fastfood")
    }
    errors = {}
    for name, kind in kinds.items():
        maps = (kind(n_components=2048, gamma=gamma, random_state=s) for s in range(10))
        errors[name] = np.mean([kernel_error(f.fit(X), X, gamma) for f in maps])
    text = ", ".join(f"{name} {error:.4f}" for name, error in errors.items())
    return text, errors["hadamard"] < 0.016 and errors["octonion"] < errors["iid"]


F1, F2 = (10_000, 1024), (100_000, 64)
add(
    Row(
        "F1",
        "Fourier, 10^4 x 1024 float32 to 8192",
        partial(fourier, F1, "f4", 8192),
        12,
        30,
    ),
    Row("F1.odd", "10^4 x 600 to 3001", partial(fourier, (10_000, 600), "f4", 3001)),
    Row("F1.fortran", "Fortran order", partial(fourier, F1, "f4", 8192, "F")),
    Row("F1.one", "one row", partial(fourier, (1, 1024), "f4", 8192)),
    Row("F2", "10^5 x 64 float64 to 1024", partial(fourier, F2, "f8", 1024), 10, 20),
    Row("F2.f32", "float32", partial(fourier, F2, "f4", 1024)),
    Row("F2.narrow", "8 columns", partial(fourier, (100_000, 8), "f8", 1024)),
    Report("A4", usps),
)
