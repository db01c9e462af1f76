"""Row Q2: coding embeddings in a few bits, beside turbovec and Faiss's RaBitQ."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

import randproj as rp
from benchmarks.harness import Case, Report, Row, add, require
from benchmarks.inputs import public, vectors


def turbovec_index(X: np.ndarray, bits: int) -> Any:
    """Calibrate on as many rows as its manual asks for, and add all."""
    import turbovec

    index = turbovec.TurboQuantIndex(X.shape[1], bits)
    index.calibrate(X[:1024])
    index.add(X)
    return index


def faiss_index(X: np.ndarray, bits: int) -> Any:
    """Return RaBitQ after a random rotation, with queries that are not rounded."""
    import faiss

    name = f"RR,RaBitQ{bits if bits > 1 else ''}"
    index = faiss.index_factory(X.shape[1], name, faiss.METRIC_INNER_PRODUCT)
    index.train(X)
    index.add(X)
    faiss.downcast_index(index.index).qb = 0
    return index


def errors(X: np.ndarray, Q: np.ndarray, bits: int) -> dict[str, float]:
    """Return each side's root mean square error of a product, ours first."""
    exact = Q.astype(float) @ X.T
    quantizer = rp.RandomQuantizer(bits, random_state=0)
    gaps = {"ours": quantizer.inner_products(Q, quantizer.fit_transform(X)) - exact}
    peers: dict[str, Callable[..., Any]] = {"Faiss": faiss_index}
    if 2 <= bits <= 4:
        peers["turbovec"] = turbovec_index
    for name, make in peers.items():
        products, ids = make(X, bits).search(Q, len(X))
        gaps[name] = products - np.take_along_axis(exact, ids.astype(np.int64), 1)
    return {name: float(np.sqrt(np.mean(gap**2))) for name, gap in gaps.items()}


def coding(bits: int = 4, n: int = 100_000, form: Any = np.asarray) -> Case:
    """Both sides learn what they need, and code all rows."""
    X, Q = vectors(n)
    rows, quantizer = form(X), rp.RandomQuantizer(bits, random_state=0)

    def check() -> str:
        found = errors(X[:2000], Q[:50], bits)
        require(found["ours"] == min(found.values()), "our error is no larger")
        return "error " + ", ".join(f"{k} {v:.2g}" for k, v in found.items())

    peers: dict[str, Any] = {"turbovec": partial(turbovec_index, X, bits)}
    if n <= 10_000:  # It is far slower.
        peers = {"Faiss RaBitQ": partial(faiss_index, X, bits)}
    return Case(partial(quantizer.fit_transform, rows), peers, check, streamed=rows)


def products(n_queries: int) -> Case:
    """Estimates from 4 bits race the exact products of the rows themselves."""
    X, Q = vectors()
    Q, quantizer = Q[:n_queries], rp.RandomQuantizer(4, random_state=0)
    codes = quantizer.fit_transform(X)

    def check() -> None:
        found, std = quantizer.inner_products(Q[:20], codes, return_std=True)
        share = np.mean(abs(found - Q[:20] @ X.T) < 2 * std)
        require(0.94 < share < 0.97, "two standard errors cover 95%")

    ours, calls = partial(quantizer.inner_products, Q, codes), 1 + 10 // n_queries
    return Case(ours, {"BLAS on float32 rows": lambda: Q @ X.T}, check, calls=calls)


def accuracy(sift: bool) -> tuple[str, bool]:
    """Compare errors at each number of bits. A tie is within the sampling error."""
    if not sift:
        X, Q = vectors(2000)
    elif file := public("sift_bigann10k"):
        with np.load(file) as data:
            X = data["X"][:2500].astype(np.float32)
        X, Q = X[500:], X[:500]
    else:
        return "skipped: sift_bigann10k.npz is not in RANDPROJ_DATA", True
    parts, met = [], True
    for bits in range(1, 9):
        found = errors(X, Q[:100], bits)
        met &= found["ours"] <= 1.01 * min(found.values())
        parts += [
            f"{bits} bits: " + ", ".join(f"{k} {v:.3g}" for k, v in found.items())
        ]
    return "; ".join(parts), met


add(
    Row("Q2", "`RandomQuantizer(4).fit_transform` on Vectors", coding, 3, 7),
    Row("Q2.f64", "Q2, float64", partial(coding, form=partial(np.array, dtype=float))),
    Row("Q2.F", "Q2, Fortran order", partial(coding, form=np.asfortranarray)),
    Row("Q2.faiss", "Q2 on 10000 rows", partial(coding, n=10_000)),
    Row("Q2.one", "`inner_products` of one query and Q2's codes", partial(products, 1)),
    Row("Q2.few", "the same, 8 queries", partial(products, 8)),
    Row("Q2.batch", "the same, 500 queries", partial(products, 500)),
    Report("Q2.error", partial(accuracy, False)),
    Report("Q2.sift", partial(accuracy, True)),
)
