"""Rows G: each job at ten times its size along each axis. They need 20 GB, on Linux."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

import randproj as rp
from benchmarks.harness import Call, Report, add, digits, seconds
from benchmarks.inputs import dense, sparse
from benchmarks.memory import growth
from benchmarks.neighbors import codes, filled

_LEEWAY = 2.5  # for data that leaves a cache, and for noise


def measured(call: Call) -> tuple[float, float]:
    """Return the seconds of a call, and its peak megabytes beyond what it returns."""
    results: list[Any] = []
    times: list[float] = []
    peak = growth(lambda: times.append(seconds(lambda: results.append(call()))))
    parts = results[0] if isinstance(results[0], tuple) else results
    extra = peak - sum(getattr(part, "nbytes", 0) for part in parts) / 1e6
    del results[:], parts
    while len(times) < 4 and sum(times) < 12:
        times.append(seconds(call))
    return min(times), max(extra, 0)


def along_each_axis(
    make: Callable[..., Call], law: Callable[..., float], sizes: dict[str, int]
) -> tuple[str, bool]:
    """Compare the growth of time with its `law` in docs/reference/limits.md."""
    time, memory = measured(make(**sizes))
    cells, met = [f"{digits(1e3 * time)} ms, {memory:.0f} MB"], True
    for axis, size in sizes.items():
        # The length of a Hadamard transform is a power of two.
        larger = sizes | {axis: size * (16 if axis == "length" else 10)}
        later, memory = measured(make(**larger))
        stated = law(**larger) / law(**sizes)
        met &= later / time <= _LEEWAY * stated
        cells.append(f"{axis} {later / time:.1f}x ({stated:.1f}x), {memory:.0f} MB")
    return "; ".join(cells), met


def transform(length: int, n: int = 1, axis: int = -1) -> Call:
    """Work in place."""
    x = np.ones((n, length) if axis else (length, n), "f4")
    return lambda: rp.fwht(x, axis=axis, norm="ortho", out=x).shape


def fitted(estimator: Any, X: Any) -> Call:
    """Count the table, if there is one, as part of the job."""
    return lambda: estimator.fit(X).transform(X)


def projection(method: str, n: int, d: int, k: int) -> Call:
    """Project dense rows."""
    return fitted(rp.RandomProjection(k, method=method, random_state=0), dense((n, d)))


def sparse_projection(n: int, d: int, per_row: int, k: int) -> Call:
    """Project CSR rows."""
    return fitted(rp.RandomProjection(k, random_state=0), sparse(n, d, per_row))


def count_sketch(d: int, n: int, k: int) -> Call:
    """Sketch a tall matrix."""
    A = dense((d, n), "f8")
    return lambda: rp.operators.CountSketch(k, d, random_state=0) @ A


def decaying(n: int, d: int) -> np.ndarray:
    """Return a matrix like M."""
    left, M = dense((n, 200), "f8") / np.arange(1, 201), dense((n, d), "f8")
    right = np.random.default_rng(1).standard_normal((200, d))
    for rows in (slice(i, i + 1000) for i in range(0, n, 1000)):
        M[rows] = 0.01 * M[rows] + left[rows] @ right
    return M


def low_rank(n: int, d: int, r: int) -> Call:
    """Fix the iterations, as the law is for each."""
    return partial(rp.randomized_svd, decaying(n, d), r, n_iter=1, random_state=0)


def streaming_pca(n: int, d: int, r: int) -> Call:
    """Read batches of 500 rows."""
    M = decaying(n, d)

    def run() -> np.ndarray:
        pca = rp.StreamingPCA(r, random_state=0)
        for start in range(0, n, 500):
            pca.partial_fit(M[start : start + 500])
        return pca.components_

    return run


def least_squares(n: int, d: int) -> Call:
    """Solve a Gaussian system."""
    return partial(rp.lstsq, dense((n, d), "f8"), np.ones(n), random_state=0)


def scan(n: int, bits: int, queries: int, k: int) -> Call:
    """Search exactly."""
    index = filled(rp.HammingIndex(), codes(n, bits))
    return partial(index.search, codes(queries, bits, 1), k)


def mod2(n: int, d: int, bits: int) -> Call:
    """Project packed rows."""
    estimator = rp.HypercubeProjection(bits, radius=20, packed=True, random_state=0)
    return fitted(estimator, codes(n, d))


def hashed(n: int, bits: int, queries: int) -> Call:
    """Search for stored codes, of which about 6% of the bits are flipped."""
    X = codes(n, bits)
    noise = np.bitwise_and.reduce([codes(queries, bits, seed) for seed in range(1, 5)])
    index = filled(rp.HypercubeIndex(random_state=0), X)
    return partial(index.search, X[:queries] ^ noise, 1)


def fourier(dtype: str, n: int, d: int, k: int) -> Call:
    """Map dense rows."""
    estimator = rp.RandomFourierFeatures(k, gamma=1 / d, random_state=0)
    return fitted(estimator, dense((n, d), dtype))


def elm(n: int, d: int, k: int) -> Call:
    """Fit ten classes."""
    X, y = dense((n, d), "f8"), np.arange(n) % 10
    return partial(rp.ELMClassifier((k,), random_state=0).fit, X, y)


def product(**sizes: int) -> float:
    """Return the law that is linear along every axis."""
    return math.prod(sizes.values())


def butterflies(length: int, n: int = 1) -> float:
    """Return the law of the Hadamard transform."""
    return n * length * math.log2(length)


def signs(nnz: int, n: int, d: int, k: int) -> float:
    """Return the law of a sparse-sign map."""
    return n * (d * nnz + k)


def scatter(n: int, d: int, r: int) -> float:
    """Return the law of `StreamingPCA`, which keeps all d columns if they are few."""
    width = 4 * r + 10 if d > 8 * r + 20 else d
    return (n + width) * d * width


X = {"n": 4096, "d": 16384, "k": 1024}
M = {"n": 20_000, "d": 4000, "r": 50}
JOBS: dict[str, tuple[Callable[..., Call], Callable[..., float], dict[str, int]]] = {
    "H1": (transform, butterflies, {"n": 4096, "length": 16384}),
    "H2": (partial(transform, axis=0), butterflies, {"n": 16384, "length": 4096}),
    "H3": (transform, butterflies, {"length": 2**24}),
    "P1": (partial(projection, "sparse_sign"), partial(signs, 8), X),
    "P2": (partial(projection, "srht"), lambda n, d, k: butterflies(d, n) + n * k, X),
    "P3": (partial(projection, "count_sketch"), partial(signs, 1), X),
    "P4": (partial(projection, "rademacher"), product, X),
    "P5": (partial(projection, "achlioptas"), product, X),
    "P6": (partial(projection, "very_sparse"), lambda n, d, k: n * (d + k * d**0.5), X),
    "P7": (partial(projection, "gaussian"), product, X),
    "P8": (
        sparse_projection,
        lambda n, d, per_row, k: signs(8, n, per_row, k),
        {"n": 50_000, "d": 2**18, "per_row": 100, "k": 512},
    ),
    "P9": (count_sketch, partial(signs, 1), {"d": 200_000, "n": 256, "k": 2048}),
    "L1": (low_rank, lambda n, d, r: n * d * r + (n + d) * r**2, M),
    "L2": (streaming_pca, scatter, M),
    "L3": (least_squares, lambda n, d: 30 * n * d + d**3, {"n": 100_000, "d": 1000}),
    "B1": (
        scan,
        lambda n, bits, queries, k: n * bits * queries,
        {"n": 10**6, "bits": 256, "queries": 1000, "k": 10},
    ),
    "B3": (mod2, product, {"n": 10**5, "d": 4096, "bits": 256}),
    "B4": (hashed, product, {"n": 10**6, "bits": 1024, "queries": 1000}),
    "F1": (
        partial(fourier, "f4"),
        lambda n, d, k: n * max(d, k / 2) * math.log2(d),
        {"n": 10_000, "d": 1024, "k": 8192},
    ),
    "F2": (
        partial(fourier, "f8"),
        lambda n, d, k: n * max(d, k / 2) * math.log2(d),
        {"n": 100_000, "d": 64, "k": 1024},
    ),
    "F3": (
        elm,
        lambda n, d, k: n * d * k + n * k * min(n, k) + min(n, k) ** 3,
        {"n": 7291, "d": 256, "k": 4096},
    ),
}
add(
    *(Report(f"G.{name}", partial(along_each_axis, *job)) for name, job in JOBS.items())
)
