"""Rows S: the SVD and PCA of real data, against the exact tools that people use."""

import tempfile
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse
from scipy.sparse.linalg import svds

import randproj as rp
from benchmarks import inputs
from benchmarks.harness import Call, Case, Report, Row, add, peak_heap, require, seconds
from examples.demo import load

Make = Callable[[], Any]
SOLVERS = "ARPACK", "PROPACK"


def true_values(A: Any, rank: int, center: bool = False) -> np.ndarray:
    """Return singular values from a Gram matrix in float64, or else from ARPACK."""
    (m, n), A = A.shape, A.astype(float)
    if min(m, n) > 5000 and not center:
        return np.sort(svds(A, rank, return_singular_vectors=False, rng=0))[::-1]
    G = A @ A.T if m < n else A.T @ A
    G = G.toarray() if scipy.sparse.issparse(G) else G
    if center and m < n:
        G += G.mean() - G.mean(axis=0) - G.mean(axis=1, keepdims=True)
    elif center:
        G -= m * np.outer(*[A.mean(axis=0)] * 2)
    return np.sqrt(scipy.linalg.eigvalsh(G)[: -rank - 1 : -1])


def deviation(values: np.ndarray, truth: np.ndarray) -> float:
    """Return the worst relative error of singular values in any order."""
    return float(abs(np.sort(values)[::-1] / truth - 1).max())


def svd_peers(A: Any, rank: int, solvers: Sequence[str] = SOLVERS) -> dict[str, Call]:
    """Return SciPy's solvers, each of which gives the values."""
    return {
        name: lambda name=name: svds(A, rank, solver=name.lower(), rng=0)[1]
        for name in solvers
    }


def pca_peers(A: Any, rank: int, solvers: list[str]) -> dict[str, Call]:
    """Return scikit-learn's `PCA` with each solver, which gives the values."""
    from sklearn.decomposition import PCA

    def fit(solver: str) -> np.ndarray:
        return PCA(rank, svd_solver=solver, random_state=0).fit(A).singular_values_

    return {f"`PCA`, {solver}": partial(fit, solver) for solver in solvers}


def working(peers: dict[str, Call], truth: np.ndarray, tol: float) -> dict[str, Call]:
    """Keep the peers that reach the accuracy. PROPACK fails at times."""
    kept = {}
    for name, call in peers.items():
        try:
            if deviation(call(), truth) <= tol:
                kept[name] = call
        except np.linalg.LinAlgError:
            pass
    return kept


def our_svd(A: Any, rank: int) -> np.ndarray:
    """Compute all three factors, and return the values."""
    return rp.randomized_svd(A, rank, random_state=0)[1]


def our_pca(A: Any, rank: int) -> np.ndarray:
    """Fit, and return the singular values."""
    return rp.decomposition.PCA(rank, random_state=0).fit(A).singular_values_


def race_of(ours: Call, peers: dict[str, Call], truth: np.ndarray, tol: float) -> Case:
    """Race the peers whose values are within `tol`, as ours must be."""

    def check() -> str:
        error = deviation(ours(), truth)
        require(error <= tol, f"our values are within {tol}")
        return f"values within {error:.0e}"

    return Case(ours, working(peers, truth, tol), check)


def svd(make: Make, rank: int, solvers: Sequence[str] = SOLVERS) -> Case:
    """Both sides are at their defaults, and compute all three factors."""
    A = make()
    truth, peers = true_values(A, rank), svd_peers(A, rank, solvers)
    return race_of(partial(our_svd, A, rank), peers, truth, 1e-4)


def pca(make: Make, rank: int, solvers: list[str], tol: float) -> Case:
    """Both sides fit."""
    A = make()
    truth = true_values(A, rank, center=True)
    return race_of(partial(our_pca, A, rank), pca_peers(A, rank, solvers), truth, tol)


def hashed() -> Any:
    """Return Text in float64, with its columns spread over 2^20."""
    A = inputs.text("f8")
    places = np.random.default_rng(0).choice(2**20, A.shape[1], replace=False)
    parts = A.data, places.astype(np.int32)[A.indices], A.indptr
    return scipy.sparse.csr_array(parts, (A.shape[0], 2**20)).sorted_indices()


def basehock() -> Any:
    """Return the word counts of two newsgroups, in float64."""
    file = inputs.public("basehock")
    require(file, "RANDPROJ_DATA holds basehock.npz")
    return scipy.sparse.csr_array(load(file), dtype=float)


def backed() -> tuple[str, bool]:
    """Time one run of each side: the peer takes minutes."""
    import anndata
    import scanpy

    A = inputs.cells(500_000)
    truth = true_values(A, 50, center=True)
    with tempfile.TemporaryDirectory() as folder:
        anndata.AnnData(A).write_h5ad(file := Path(folder, "cells.h5ad"))
        data = anndata.read_h5ad(file, backed="r")
        scores: list[np.ndarray] = []

        def ours() -> None:
            model = rp.decomposition.PCA(50, random_state=0)
            scores[:] = model.fit_transform(data.X), model.singular_values_

        heap, time = peak_heap(ours), seconds(ours)
        peer = seconds(partial(scanpy.pp.pca, data, 50, chunked=True))
        data.file.close()
    theirs = np.sqrt(data.uns["pca"]["variance"] * (A.shape[0] - 1))
    errors = deviation(scores[1], truth), deviation(theirs, truth)
    require(errors[0] <= 1e-3, "our values are within 1e-3")
    text = (
        f"`PCA(50)` of 10 times Cells in a backed file, with the scores: {time:.1f} s "
        f"and {heap / 1e6:.0f} MB of heap (limit 500); scanpy's chunked PCA "
        f"{peer:.0f} s, {peer / time:.0f}x (must 10, aim 40); values within "
        "{:.0e}, the peer's {:.0e}".format(*errors)
    )
    return text, peer >= 10 * time and heap < 500e6


text32, text64 = partial(inputs.text, "f4"), partial(inputs.text, "f8")
packages = partial(inputs.text, "f4", "purelib")
of_cells = partial(pca, rank=50, solvers=["arpack", "covariance_eigh"], tol=1e-3)
of_tokens = partial(pca, rank=64, solvers=["auto"], tol=1e-4)

add(
    Row("S1", "rank 100 of Text, float32", partial(svd, text32, 100), 2.5, 6),
    Row("S1.packages", "the installed packages' words", partial(svd, packages, 100)),
    Row("S2", "the same, float64", partial(svd, text64, 100), 2.5, 6),
    Row("S2.basehock", "two newsgroups", partial(svd, basehock, 100)),
    Row("S3", "rank 10 of Text, float64", partial(svd, text64, 10), 1.5, 4),
    Row("S3.basehock", "two newsgroups", partial(svd, basehock, 10)),
    Row("S4", "the same, over 2^20 columns", partial(svd, hashed, 10), 2, 8),
    Row("S5", "`PCA(50)` of Cells", partial(of_cells, inputs.cells), 4, 12),
    Row("S5.f64", "float64", partial(of_cells, partial(inputs.cells, dtype="f8"))),
    Row("S6", "`PCA(64)` of Tokens", partial(of_tokens, inputs.tokens), 1, 1.6),
    Row("S6.f64", "float64", partial(of_tokens, partial(inputs.tokens, "f8"))),
    Report("S7", backed),
    *(
        Row(f"N2{letter}", f"{row} on the NumPy kernels", make, 0.67, None, "numpy")
        for letter, row, make in [
            ("a", "S1", partial(svd, text32, 100, ["ARPACK"])),
            ("b", "S2", partial(svd, text64, 100, ["ARPACK"])),
            ("c", "S3", partial(svd, text64, 10, ["ARPACK"])),
        ]
    ),
)
