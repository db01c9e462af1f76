"""Rows S: one axis at a time, to find shapes that are slow."""

import statistics
import time
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse

import randproj as rp
from benchmarks.harness import SETTLE, Call, Report, add, digits, seconds
from benchmarks.inputs import dense, sparse
from benchmarks.neighbors import codes, filled
from benchmarks.projection import BOTH, peer

# A name, the elements that the work grows with, our side and the peers
Point = tuple[str, int, Call, list[Call]]


def typical(call: Call) -> float:
    """Time a call that may be very short or very long."""
    time.sleep(SETTLE)
    once = seconds(call)
    if once > 1:
        return min(once, seconds(call))
    return statistics.median(seconds(call, int(0.02 / once) + 1) for _ in range(5))


def sweep(points: Callable[[], Iterator[Point]], unit: str) -> tuple[str, bool]:
    """Return a table, and whether no peer was faster by more than the noise."""
    lines, ratios = (
        [f"| Case | Ours ms | ns for {unit} | Ratio |", "|---|--:|--:|--:|"],
        [],
    )
    for name, size, call, peers in points():
        ours = typical(call)
        ratios.append(min(map(typical, peers)) / ours)
        cells = name, *map(digits, (1e3 * ours, 1e9 * ours / size, ratios[-1]))
        lines.append(f"| {' | '.join(cells)} |")
    return "\n" + "\n".join(lines), min(ratios) > 0.9


def projected(name: str, X: Any, k: int = 256, **params: Any) -> Point:
    """Race one projection against the faster of scikit-learn's two."""
    warnings.filterwarnings("ignore", "The number of components is higher")
    ours = rp.RandomProjection(k, random_state=0, **params).fit(X)
    small = k * X.shape[1] <= 2**27  # or the Gaussian matrix takes a gigabyte
    peers = [peer(k, density)[1].fit(X) for density in (BOTH if small else BOTH[1:])]
    calls = [partial(side.transform, X) for side in (ours, *peers)]
    return name, X.size + X.shape[0] * k, calls[0], calls[1:]


def dense_projections() -> Iterator[Point]:
    """Around 2000 float32 rows of 4096, to 256."""
    for n in (1, 2, 3, 8, 20, 200, 20_000):
        yield projected(f"{n} rows", dense((n, 4096)))
    yield projected("10^6 rows of 30, to 8", dense((10**6, 30)), 8)
    for d in (30, 100, 500, 2000, 10**5, 10**6):
        yield projected(f"{d} columns", dense((min(20_000, 2 * 10**7 // d), d)))
    X = dense((2000, 4096))
    for k in (8, 16, 32, 64, 256, 2048, 8192):
        yield projected(f"to {k}", X, k)
    yield projected("float64", X.astype(float))
    yield projected("uint8", (X > 0).astype(np.uint8))
    yield projected("Fortran order", np.asfortranarray(X))
    yield projected("every other column", X.repeat(2, axis=1)[:, ::2])
    for eps in (0.15, 0.2, 0.5):
        fitted = rp.RandomProjection(eps=eps).fit(X)
        k, nnz = fitted.n_components_, fitted.operator_.nnz
        yield projected(f"auto: to {k}, nnz {nnz}", X, k, method_params={"nnz": nnz})
    yield projected(
        "auto: srht, 3 rounds", X, 1024, method="srht", method_params={"rounds": 3}
    )


def sparse_projections() -> Iterator[Point]:
    """Around 10^6 stored values in 2^14 columns, to 256."""
    for per_row in (1, 10, 100, 1000, 20_000):
        X = sparse(min(10**6 // per_row, 10**5), 2**14, per_row)
        yield projected(f"CSR, {X.nnz // X.shape[0]} a row", X)
        yield projected("the same as CSC", X.tocsc())
    yield projected("one row", sparse(1, 2**14))
    yield projected("10^6 columns", sparse(10**4, 10**6))
    skewed = scipy.sparse.vstack([sparse(100, 2**14, 10_000), sparse(20_000, 2**14, 5)])
    yield projected("100 long rows, then short ones", skewed)
    X = sparse(10**4, 2**14)
    for k in (8, 8192):
        yield projected(f"to {k}", X, k)
    yield projected("auto: to 2048, nnz 69", X, 2048, method_params={"nnz": 69})


def transforms() -> Iterator[Point]:
    """2^24 values, beside fht-cpu."""
    from fht_cpu import fht

    for dtype in ("f4", "f8"):
        for stages in (3, 6, 10, 13, 16, 20, 24):
            x = np.zeros((2 ** (24 - stages), 2**stages), dtype)
            ours = partial(rp.fwht, x, out=x)
            yield f"2^{stages}, {x.dtype}", x.size, ours, [partial(fht, x, axis=-1)]


def scans() -> Iterator[Point]:
    """Around 100 queries for 10 of 10^5 codes of 256 bits, beside Faiss."""
    import faiss

    base = {"n": 10**5, "bits": 256, "queries": 100, "k": 10}
    axes = {
        "n": (100, 3000, 10**5),
        "bits": (8, 32, 64, 72, 1024, 8192),
        "queries": (1, 4),
        "k": (1, 1000),
    }
    for name, values in axes.items():
        for value in values:
            n, bits, queries, k = (base | {name: value}).values()
            X, Q = codes(n, bits), codes(queries, bits, 1)
            sides = rp.HammingIndex(), faiss.IndexBinaryFlat(bits)
            ours, theirs = (partial(filled(s, X).search, Q, k) for s in sides)
            yield f"{name} = {value}", n * queries, ours, [theirs]


def features() -> Iterator[Point]:
    """Around 5000 float32 rows of 128, to 1024, beside RBFSampler."""
    from sklearn.kernel_approximation import RBFSampler

    shapes = [(5000, d, 1024) for d in (2, 32, 33, 128, 1025, 10_000)]
    shapes += [(5000, 128, k) for k in (8, 62, 64, 8192)]
    shapes += [(1, 128, 1024), (500, 40_000, 1024)]
    for n, d, k in shapes:
        X, params = dense((n, d)), {"n_components": k, "gamma": 1 / d}
        sides = rp.RandomFourierFeatures(**params), RBFSampler(**params)
        ours, theirs = (partial(side.fit(X).transform, X) for side in sides)
        yield f"{n} x {d} to {k}", n * (d + k), ours, [theirs]


add(
    Report("S.dense", partial(sweep, dense_projections, "a value in or out")),
    Report("S.sparse", partial(sweep, sparse_projections, "a value in or out")),
    Report("S.fwht", partial(sweep, transforms, "a value")),
    Report("S.scan", partial(sweep, scans, "a pair")),
    Report("S.fourier", partial(sweep, features, "a value in or out")),
)
