"""Rows B: binary codes and search, beside Faiss."""

from functools import partial
from typing import Any

import numpy as np

import randproj as rp
from benchmarks.harness import Case, Report, Row, add, require, seconds
from benchmarks.inputs import public


def codes(n: int, bits: int, seed: int = 0) -> np.ndarray:
    """Return uniform codes."""
    return np.random.default_rng(seed).integers(
        256, size=(n, bits // 8), dtype=np.uint8
    )


def filled(index: Any, X: np.ndarray) -> Any:
    """Return our index or one of Faiss's, with the rows of X."""
    index.add(X)
    return index


def exact(queries: int, n: int = 10**6, bits: int = 256, k: int = 10) -> Case:
    """Both sides scan."""
    import faiss

    X, Q = codes(n, bits), codes(queries, bits, 1)
    ours = partial(filled(rp.HammingIndex(), X).search, Q, k)
    theirs = partial(filled(faiss.IndexBinaryFlat(bits), X).search, Q, k)

    def check() -> None:
        require((ours()[0] == theirs()[0]).all(), "the distances are Faiss's")

    return Case(
        ours, {"IndexBinaryFlat": theirs}, check, calls=1 if queries > 9 else 50
    )


def mod2(n: int = 10**5, d: int = 4096, n_bits: int = 256) -> Case:
    """The peer unpacks blocks of rows and multiplies in float32."""
    X = codes(n, d)
    projection = rp.HypercubeProjection(n_bits, radius=20, packed=True, random_state=0)
    U = projection.fit(X).components_.T.astype(np.float32)

    def theirs() -> np.ndarray:
        sums = [
            np.unpackbits(X[i : i + 2048], 1, bitorder="little").astype(np.float32) @ U
            for i in range(0, n, 2048)
        ]
        return np.packbits(np.vstack(sums).astype(np.int32) & 1, 1, "little")

    def check() -> None:
        require((projection.transform(X) == theirs()).all(), "the codes are equal")

    ours = partial(projection.transform, X)
    return Case(ours, {"unpack, BLAS": theirs}, check, calls=1 if n > 9 else 200)


def planted(k: int = 1, flips: int = 51, multi_hash: bool = False) -> Case:
    """Each of 1000 queries is one of 10^6 codes of 1024 bits, with bits flipped."""
    import faiss

    rng, X = np.random.default_rng(2), codes(10**6, 1024)
    sources = rng.choice(len(X), 1000, replace=False)
    noise = rng.permuted(np.tile(np.arange(1024) < flips, (1000, 1)), axis=1)
    Q = X[sources] ^ np.packbits(noise, 1)
    index = rp.HypercubeIndex(random_state=0)
    build = seconds(partial(index.add, X))
    # 10 tables of 24 bits are the fewest of that size that find 95%.
    peer = (
        faiss.IndexBinaryMultiHash(1024, 10, 24)
        if multi_hash
        else faiss.IndexBinaryFlat(1024)
    )
    ours, theirs = partial(index.search, Q, k), partial(filled(peer, X).search, Q, k)

    def check() -> str:
        found = [(side()[1][:, 0] == sources).mean() for side in (ours, theirs)]
        require(min(found) >= 0.95, "both sides find 95% of the planted rows")
        return f"found {found[0]:.3f}, peer {found[1]:.3f}; built in {build:.1f} s"

    return Case(ours, {type(peer).__name__: theirs}, check)


def recall(found: np.ndarray, truth: np.ndarray) -> float:
    """Return the mean share of each row of `truth` that is in that of `found`."""
    return float((found[:, :, np.newaxis] == truth[:, np.newaxis]).any(axis=1).mean())


def real_rows(n: int = 10**6, d: int = 128) -> Case:
    """Rows near a subspace of 32 dimensions, with lengths that vary."""
    import faiss

    rng = np.random.default_rng(0)
    X = rng.standard_normal((n + 500, 32), "f4") @ rng.standard_normal((32, d), "f4")
    X, Q = X[:n], X[n:]
    ours = partial(filled(rp.SignIndex(random_state=0), X).search, Q, 10)
    theirs = partial(filled(faiss.IndexFlatL2(d), X).search, Q, 10)
    return Case(
        ours,
        {"IndexFlatL2": theirs},
        lambda: f"recall {recall(ours()[1], theirs()[1]):.3f}",
    )


def sift() -> tuple[str, bool]:
    """Recall of the true 10 neighbours, as the mean over 10 seeds."""
    import faiss

    if not (file := public("sift_bigann10k")):
        return "skipped: sift_bigann10k.npz is not in RANDPROJ_DATA", True
    with np.load(file) as data:
        X, Q, truth = data["X"].astype("f4"), data["Q"].astype("f4"), data["gt"][:, :10]
    lsh = faiss.IndexLSH(128, 256, True, True)
    lsh.train(X)
    theirs, by_codes, by_index = recall(filled(lsh, X).search(Q, 100)[1], truth), [], []
    for seed in range(10):
        signs = rp.SignProjection(center=True, random_state=seed).fit(X)
        index = filled(rp.HammingIndex(), signs.transform(X))
        by_codes.append(recall(index.search(signs.transform(Q), 100)[1], truth))
        index = filled(rp.SignIndex(random_state=seed), X)
        by_index.append(recall(index.search(Q, 10)[1], truth))
    ours, whole = np.mean(by_codes), np.mean(by_index)
    text = f"100 nearest codes {ours:.3f}, IndexLSH {theirs:.3f}; SignIndex {whole:.3f}"
    return text, min(ours, whole) >= 0.945


add(
    Row("B1", "exact 10-NN, 1000 queries, 10^6 x 256 bits", partial(exact, 1000), 4, 8),
    Row("B1.64", "64 bits", partial(exact, 1000, bits=64)),
    Row("B1.odd", "200 bits", partial(exact, 1000, bits=200)),
    Row("B1.wide", "10^5 x 2048 bits", partial(exact, 1000, 10**5, 2048)),
    Row("B1.k", "10^4 codes, k = 100", partial(exact, 1000, 10**4, k=100)),
    Row("B1.few", "100 codes", partial(exact, 1000, 100)),
    Row("B2", "the same, one query", partial(exact, 1), 1, 2),
    Row("B2.small", "10^4 codes", partial(exact, 1, 10**4)),
    Row("B2.few", "100 codes", partial(exact, 1, 100)),
    Row("B3", "hypercube projection, 10^5 x 4096 bits to 256", mod2, 25, 80),
    Row("B3.odd", "1000 bits to 100", partial(mod2, d=1000, n_bits=100)),
    Row("B3.one", "one row", partial(mod2, 1)),
    Row("B4", "`HypercubeIndex`, 10^6 x 1024 bits, planted at 5%", planted, 20, 200),
    Row("B4.k", "k = 10", partial(planted, 10)),
    Row("B4.far", "planted at 20%", partial(planted, flips=205)),
    Row("B4.hash", "beside hashing", partial(planted, multi_hash=True)),
    Row("B5", "`SignIndex`, 500 queries, 10^6 x 128 float32", real_rows),
    Report("A3", sift),
)
