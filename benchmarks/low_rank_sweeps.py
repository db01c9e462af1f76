"""Rows S.real and S.svd: the SVD and PCA of many matrices, to find our losses."""

import statistics
import time
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse

from benchmarks import inputs, jobs
from benchmarks.harness import SETTLE, Call, Report, add, require, seconds
from benchmarks.low_rank import (
    deviation,
    our_pca,
    our_svd,
    pca_peers,
    svd_peers,
    true_values,
    working,
)

Cases = Iterator[tuple[str, Any, int]]  # a name, a matrix and a rank


def synthetic(shape: tuple[int, int], density: float, decay: float, dtype: str) -> Any:
    """Return normal values whose columns fall as a power, in a random order."""
    rng = np.random.default_rng(0)
    weights = rng.permutation(np.arange(1, shape[1] + 1) ** -decay).astype(dtype)
    if density == 1:
        return inputs.dense(shape, dtype) * weights
    normal = partial(rng.standard_normal, dtype=dtype)
    options = {"density": density, "format": "csr", "dtype": dtype, "rng": rng}
    A = scipy.sparse.random_array(shape, **options, data_sampler=normal)
    A.data *= weights[A.indices]
    return A


def synthetic_cases() -> Cases:
    """Yield Text at many ranks, and a grid of shapes, densities and spectra."""
    for dtype in ("f4", "f8"):
        A = inputs.text(dtype)
        yield from ((f"Text {dtype}", A, rank) for rank in (1, 3, 30, 200, 500))
    for shape, density in [
        ((200, 100), 1),
        ((1000, 500), 1),
        ((100_000, 50), 1),
        ((20_000, 1000), 1),
        ((400, 20_000), 1),
        ((3000, 3000), 1),
        ((1000, 1000), 0.01),
        ((100_000, 500), 0.02),
        ((20_000, 20_000), 1e-3),
        ((100_000, 100_000), 3e-5),
    ]:
        for decay, dtype in ((0.0, "f8"), (0.5, "f4"), (2.0, "f8")):
            A = synthetic(shape, density, decay, dtype)
            name = f"{shape[0]} x {shape[1]} {dtype}, density {density}, decay {decay}"
            yield from ((name, A, k) for k in (1, 10, 60) if k < min(shape))


def real_cases() -> Cases:
    """Yield small and middling real data, at the ranks that users ask for."""
    from sklearn import datasets

    for name, A in {
        "wine": datasets.load_wine().data,
        "breast cancer": datasets.load_breast_cancer().data,
        "small digits": datasets.load_digits().data,
        "a photograph": datasets.load_sample_image("china.jpg").mean(axis=2),
        "faces": jobs.faces("f8"),
        "SIFT": inputs.sift()[0],
        "digits": jobs.images("f8"),
        "census": inputs.adult()[0],
        "news": jobs.posts("f8"),
        "text": inputs.text("f8"),
    }.items():
        for dtype in ("f4", "f8"):
            ranks = (k for k in (2, 10, 50) if k < min(A.shape))
            yield from ((f"{name} {dtype}", A.astype(dtype), k) for k in ranks)


def _pca_solvers(A: Any) -> list[str]:
    if scipy.sparse.issparse(A):
        return ["arpack"] * (min(A.shape) <= 5000)  # or else the truth is out of reach
    return ["randomized"] + ["covariance_eigh"] * (A.shape[1] <= 1000)


def sweep(cases: Callable[[], Cases]) -> tuple[str, bool]:
    """List our time beside that of each peer that is as accurate.

    The SVD races SciPy's solvers. PCA races scikit-learn's, where its Gram matrix or
    its randomized solver may be quicker than those.
    """
    lines, ratios = [], {"SVD": [], "PCA": []}
    for name, A, rank in cases():
        for job, ours, peers in [
            ("SVD", our_svd, svd_peers(A, rank)),
            ("PCA", our_pca, pca_peers(A, rank, _pca_solvers(A))),
        ]:
            if not peers:
                continue
            truth = true_values(A, rank, center=job == "PCA")
            error = deviation(ours(A, rank), truth)
            require(error <= 1e-3, f"the values of {name} are within 1e-3")
            with warnings.catch_warnings(action="ignore"):
                peers = working(peers, truth, 1e-3)
            if not peers:
                continue
            own = _best(partial(ours, A, rank))
            gains = {peer: _best(call) / own for peer, call in peers.items()}
            ratios[job].append(min(gains.values()))
            listed = "; ".join(f"{peer} {gain:.2f}x" for peer, gain in gains.items())
            cells = f"{job} of {name}", rank, f"{1e3 * own:.1f}", listed, f"{error:.0e}"
            lines.append(f"| {' | '.join(map(str, cells))} |")
    summary = "; ".join(
        f"{job} loses {sum(ratio < 1 for ratio in found)} of {len(found)} cases, "
        f"with a geometric mean of {statistics.geometric_mean(found):.2f}x"
        for job, found in ratios.items()
    )
    return "\n".join([summary, *lines]), True


def _best(call: Call) -> float:
    """Return the least of the timings that fit into a fifth of a second."""
    time.sleep(SETTLE)
    times = [seconds(call)]
    while len(times) < 20 and sum(times) < 0.2:
        times.append(seconds(call))
    return min(times)


add(Report("S.svd", partial(sweep, synthetic_cases)))
if all(
    map(inputs.public, ["orl32", "sift_bigann10k", "usps_zipcode", "adult", "basehock"])
):
    add(Report("S.real", partial(sweep, real_cases)))
