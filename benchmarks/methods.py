"""Rows C: what each method costs, and the input that defeats it, as tables."""

import statistics
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse

import randproj as rp
from benchmarks.harness import Report, add, digits, seconds
from benchmarks.inputs import dense, sparse
from benchmarks.memory import growth
from randproj.operators._operator import METHODS


def table(
    header: Iterable[str], cells: Callable[[str], Iterable[str]]
) -> tuple[str, bool]:
    """Return Markdown with a line for each method."""
    names = ["Method", *header]
    lines = [names, ["---", *["--:"] * (len(names) - 1)]]
    lines += [[f"`{method}`", *cells(method)] for method in METHODS]
    return "".join(f"\n| {' | '.join(line)} |" for line in lines), True


def costs() -> tuple[str, bool]:
    """Project X, and 4096 sparse rows as wide, to 1024."""
    X, rows = dense(), sparse(4096, 16384)

    def cells(method: str) -> list[str]:
        projection = rp.RandomProjection(1024, method=method, random_state=0)
        fit = partial(projection.fit, X[:16])
        kept = growth(fit)
        calls = fit, *(partial(projection.transform, x) for x in (X, rows, X[:1]))
        times = [statistics.median(seconds(call) for _ in range(5)) for call in calls]
        return [f"{kept:.0f}", *(digits(1e3 * time) for time in times)]

    return table(["Fit MB", "Fit ms", "Dense ms", "Sparse ms", "One row ms"], cells)


def hard_inputs(n: int, d: int) -> dict[str, Any]:
    """Return n rows of each kind."""
    eye = partial(scipy.sparse.eye_array, n, format="csr")
    partners = np.random.default_rng(0).integers(n, d, n)
    second = scipy.sparse.csr_array((np.ones(n), (np.arange(n), partners)), (n, d))
    return {
        "Normal": dense((n, d)),
        "One-hot": eye(d),
        "Two-sparse": eye(d) + second,
        "Runs of four": scipy.sparse.kron(eye(d // 4), np.ones((1, 4)), "csr"),
        "Hadamard": rp.fwht(np.eye(n, d, dtype=np.float32)),
    }


def distortions(promise: bool, seeds: int) -> tuple[str, bool]:
    """Take the worst pair of 500 rows in 8192 dimensions, with eps = 0.2."""
    inputs, k = hard_inputs(500, 8192), rp.bounds.min_dim(500, 0.2)

    def cells(method: str) -> list[str]:
        if promise and METHODS[method]._promise(500, 8192, 0.2, 0.01) is None:
            return ["refused", *[""] * len(inputs)]
        projection = rp.RandomProjection(
            "auto" if promise else k, method=method, eps=0.2
        )
        worst = []
        for seed in range(seeds):
            projection.set_params(random_state=seed).fit(inputs["Normal"])
            worst.append(
                [
                    rp.distortion(X, projection.transform(X)).worst
                    for X in inputs.values()
                ]
            )
        summary = np.max(worst, axis=0) if promise else np.median(worst, axis=0)
        return [str(projection.n_components_), *(f"{value:.3f}" for value in summary)]

    return table(["k", *inputs], cells)


add(
    Report("C.cost", costs),
    Report("C.default", partial(distortions, promise=False, seeds=5)),
    Report("C.auto", partial(distortions, promise=True, seeds=10)),
)
