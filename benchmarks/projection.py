"""Rows P and N: projections beside scikit-learn's, and the default's distortion."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse

import randproj as rp
from benchmarks.harness import Case, Report, Row, add, peak_heap, require
from benchmarks.inputs import dense, public, sparse, text

BOTH = ("gaussian", "auto")


def peer(k: int, density: str | float) -> tuple[str, Any]:
    """Return one of scikit-learn's projections, and its name."""
    from sklearn import random_projection as theirs

    if density == "gaussian":
        return "scikit-learn Gaussian", theirs.GaussianRandomProjection(
            k, random_state=0
        )
    return "scikit-learn sparse", theirs.SparseRandomProjection(
        k, density=density, dense_output=True, random_state=0
    )


def check_lengths(X: Any, Y: np.ndarray) -> None:
    """Require that rows keep their squared length on average."""
    ratio = np.sum(Y * Y, dtype=float) / (X * X).sum(dtype=float)
    require(abs(ratio - 1) < 0.01 + 5 * (2 / Y.size) ** 0.5, "lengths are kept")


def transform(
    method: str = "sparse_sign",
    make_input: Callable[[], Any] = dense,
    k: int = 1024,
    densities: tuple[str | float, ...] = BOTH,
    calls: int = 1,
    **params: Any,
) -> Case:
    """Both sides are fitted beforehand."""
    X = make_input()
    ours = rp.RandomProjection(
        k, method=method, method_params=params, random_state=0
    ).fit(X)
    peers = {name: other.fit(X) for name, other in (peer(k, d) for d in densities)}

    def check() -> None:
        Y, some = ours.transform(X), slice(None, None, 97)
        expected = X[some] @ ours.operator_.columns(0, X.shape[1]).toarray().T
        require(abs(Y[some] - expected).max() < 1e-5 * abs(expected).max(), "Y = X S^T")
        for result in (Y, *(other.transform(X) for other in peers.values())):
            require(
                result.shape == Y.shape and result.dtype == Y.dtype, "outputs match"
            )
            check_lengths(X, result)

    return Case(
        partial(ours.transform, X),
        {name: partial(other.transform, X) for name, other in peers.items()},
        check,
        streamed=X if isinstance(X, np.ndarray) and X.nbytes > 1e7 else None,
        calls=calls,
    )


def with_neighbours(row: Row) -> list[Row]:
    """Add the shapes beside X to a row made by `transform`."""
    inputs = {
        "f64": ("float64", partial(dense, dtype="f8"), 1),
        "odd": ("4001 x 10007", partial(dense, (4001, 10007)), 1),
        "fortran": ("Fortran order", partial(dense, order="F"), 1),
        "one": ("one row", partial(dense, (1, 16384)), 50),
    }
    return [row] + [
        Row(f"{row.name}.{name}", work, partial(row.make, make_input=make, calls=calls))
        for name, (work, make, calls) in inputs.items()
    ]


def gaussian_fit() -> Case:
    """Both sides check X and make the whole matrix."""
    X, (name, theirs) = dense(), peer(1024, "gaussian")
    ours = rp.RandomProjection(1024, method="gaussian", random_state=0)

    def check() -> None:
        stored = peak_heap(partial(ours.fit, X)) >= 1024 * X[0].nbytes
        require(stored, "our fit makes the matrix, and leaves nothing for transform")
        for fitted in (ours, theirs.fit(X)):
            check_lengths(X[:256], fitted.transform(X[:256]))

    return Case(partial(ours.fit, X), {name: partial(theirs.fit, X)}, check, streamed=X)


def fastest(make_input: Callable[[], Any] = dense) -> Case:
    """Both sides choose their size for eps = 0.1, then fit and transform."""
    from sklearn.random_projection import SparseRandomProjection

    X = make_input()
    ours = rp.RandomProjection(eps=0.1, method="fastest", random_state=0)
    theirs = SparseRandomProjection(eps=0.1, random_state=0)

    def check() -> None:
        Y, some = ours.fit_transform(X), slice(None, None, 17)
        require(rp.distortion(X[some], Y[some]).worst <= 0.1, "distances are kept")
        for result in (Y, theirs.fit(X).transform(X[some])):
            require(result.dtype == X.dtype, "outputs match")
        check_lengths(X, Y)

    return Case(
        partial(ours.fit_transform, X),
        {"scikit-learn sparse": partial(theirs.fit_transform, X)},
        check,
        streamed=X,
    )


def count_sketch(
    shape: Any = (200_000, 256), dtype: str = "f8", order: str = "C"
) -> Case:
    """Both sides draw the sketch in each call."""
    A, k = dense(shape, dtype, order), 2048
    theirs = partial(scipy.linalg.clarkson_woodruff_transform, A, k, 0)

    def ours() -> np.ndarray:
        return rp.operators.CountSketch(k, len(A), random_state=0) @ A

    def check() -> None:
        S = rp.operators.CountSketch(k, len(A), random_state=0)
        probe = np.random.default_rng(0).standard_normal(k)
        expected = (S.T @ probe) @ A
        error = abs(probe @ ours() - expected).max()
        require(
            error < 1e-4 * abs(expected).max(), "the product agrees with its adjoint"
        )
        for result in (ours(), theirs()):
            check_lengths(A, result)

    return Case(ours, {"SciPy": theirs}, check, streamed=A)


def news_distortion() -> tuple[str, bool]:
    """Compare the default with a Gaussian map on the term counts of basehock."""
    if not (file := public("basehock")):
        return "not run: it needs basehock.npz in RANDPROJ_DATA", True
    stored = np.load(file)
    X = scipy.sparse.csr_array((stored["data"], stored["indices"], stored["indptr"]))
    X = X.astype(float)
    maps = rp.RandomProjection(512), peer(512, "gaussian")[1], peer(512, "auto")[1]
    ours, gaussian, their_sparse = (
        np.median(
            [
                rp.distortion(
                    X, each.set_params(random_state=seed).fit_transform(X)
                ).worst
                for seed in range(21)
            ]
        )
        for each in maps
    )
    line = (
        f"worst distortion on basehock at k = 512, median of 21 seeds: "
        f"default {ours:.3f}, Gaussian {gaussian:.3f}, "
        f"scikit-learn sparse {their_sparse:.3f}; "
        f"ratio {ours / gaussian:.2f}, limit 1.15"
    )
    return line, ours <= 1.15 * gaussian


def against(method: str, density: str | float) -> Callable[..., Case]:
    """Race a method against one peer."""
    return partial(transform, method, densities=(density,))


csr = partial(transform, make_input=sparse, k=512, densities=(8 / 512,))
srht = partial(transform, "srht")
add(
    *with_neighbours(Row("P1", "default projection of X to 1024", transform, 18, 40)),
    Row(
        "P1.auto",
        'to 2009 with 64 entries a column, as `"auto"` picks for eps = 0.2',
        partial(transform, k=2009, nnz=64),
    ),
    *with_neighbours(Row("P2", "as P1, `srht`", srht, 20, 55)),
    *with_neighbours(
        Row(
            "P3", "the same, `count_sketch`", partial(transform, "count_sketch"), 35, 70
        )
    ),
    *with_neighbours(
        Row("P4", "the same, `rademacher`", against("rademacher", "gaussian"), 1.8, 4)
    ),
    *with_neighbours(
        Row("P5", "the same, `achlioptas`", against("achlioptas", 1 / 3), 12, 30)
    ),
    *with_neighbours(
        Row("P6", "the same, `very_sparse`", against("very_sparse", "auto"), 15, 35)
    ),
    Row("P7a", "`gaussian`, fit", gaussian_fit, 5, 15),
    *with_neighbours(
        Row("P7b", "`gaussian`, transform", against("gaussian", "gaussian"), 1, 1)
    ),
    Row("P8", "CSR 50000 x 2^18, 100 a row, to 512", csr, 18, 35),
    Row("P8.f64", "float64", partial(csr, make_input=partial(sparse, dtype="f8"))),
    Row("P8.csc", "CSC", partial(csr, make_input=lambda: sparse().tocsc())),
    Row("P8.text", "Text", partial(csr, make_input=text)),
    Row("P8.short", "5 a row", partial(csr, make_input=partial(sparse, per_row=5))),
    Row(
        "P9", "`CountSketch @ A`, 200000 x 256 float64, to 2048", count_sketch, 1.3, 2.2
    ),
    Row("P9.f32", "float32", partial(count_sketch, dtype="f4")),
    Row("P9.odd", "500001 x 100", partial(count_sketch, (500_001, 100))),
    Row("P9.fortran", "Fortran order", partial(count_sketch, order="F")),
    Row(
        "P10",
        "one row of 4096, to 256",
        partial(transform, make_input=partial(dense, (1, 4096)), k=256, calls=500),
        4,
    ),
    Row("P11", "`fastest` on X at eps = 0.1, fit and transform", fastest, 50, 100),
    Row("P11.f64", "float64", partial(fastest, partial(dense, dtype="f8"))),
    Row("P11.odd", "4001 x 10007", partial(fastest, partial(dense, (4001, 10007)))),
    Row("N1a", "P1 on the NumPy kernels", transform, 0.9, 2, backend="numpy"),
    Row("N1b", "P2 on the NumPy kernels", srht, 0.9, 2, backend="numpy"),
    Report("A1", news_distortion),
)
