"""Rows L: low rank and streaming."""

import math
from collections.abc import Callable
from functools import cache, partial
from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse

import randproj as rp
from benchmarks.harness import Case, Report, Row, add, require
from benchmarks.inputs import news, public, text

RANK = 50


@cache
def decaying(m: int = 20_000, n: int = 4000) -> tuple[np.ndarray, float, float]:
    """Return M, and the error of the best rank 50 for it and for it centred."""
    normal = np.random.default_rng(0).standard_normal
    M = normal((m, 200)) / np.arange(1, 201) @ normal((200, n))
    M += 0.01 * normal((m, n))
    gram, mean = M.T @ M, M.mean(axis=0)
    best = [
        math.sqrt(np.linalg.eigvalsh(G)[:-RANK].sum())
        for G in (gram, gram - m * np.outer(mean, mean))
    ]
    return M, best[0], best[1]


def error(M: np.ndarray, U: np.ndarray, s: np.ndarray, Vt: np.ndarray) -> float:
    """Return the Frobenius error of a factorisation."""
    blocks = (slice(i, i + 1000) for i in range(0, len(M), 1000))
    return math.hypot(*(np.linalg.norm(M[rows] - U[rows] * s @ Vt) for rows in blocks))


def low_rank(form: Callable[[np.ndarray], np.ndarray] = np.asarray) -> Case:
    """Both sides are at their defaults."""
    from sklearn.utils.extmath import randomized_svd

    M, best, _ = decaying()
    A = form(M)
    ours, theirs = (
        partial(f, A, RANK, random_state=0) for f in (rp.randomized_svd, randomized_svd)
    )

    def check() -> str:
        ratios = [error(M, *side()) / best for side in (ours, theirs)]
        require(max(ratios) <= 1.002, "both errors are within 1.002 of the best")
        return "error over the best {:.5f}, the peer's {:.5f}".format(*ratios)

    return Case(ours, {"scikit-learn": theirs}, check, streamed=A)


def streaming_pca(batch: int = 500) -> Case:
    """Both sides read M in batches, and end with their components."""
    from sklearn.decomposition import IncrementalPCA

    M, _, best = decaying()

    def run(make: Callable[[], Any]) -> np.ndarray:
        pca = make()
        for start in range(0, len(M), batch):
            pca.partial_fit(M[start : start + batch])
        return pca.components_

    ours = partial(run, partial(rp.StreamingPCA, RANK, random_state=0))
    theirs = partial(run, partial(IncrementalPCA, RANK))

    def check() -> str:
        Z = M - M.mean(axis=0)
        ratios = [
            error(Z, Z @ V.T, np.ones(RANK), V) / best for V in (ours(), theirs())
        ]
        require(max(ratios) <= 1.02, "both errors are within 1.02 of the best")
        return "error over the best {:.5f}, the peer's {:.5f}".format(*ratios)

    return Case(ours, {"IncrementalPCA": theirs}, check, streamed=M)


def streaming_text(make: Callable[[], Any], rank: int = 20, batch: int = 250) -> Case:
    """Both sides read sparse rows in batches. The peer needs each as an array."""
    from sklearn.decomposition import IncrementalPCA

    X = make()
    batches = [X[start : start + batch] for start in range(0, X.shape[0], batch)]
    batches[-2:] = [scipy.sparse.vstack(batches[-2:])]  # none may be below the rank

    def run(pca: Any, form: Callable[[Any], Any]) -> np.ndarray:
        for rows in batches:
            pca.partial_fit(form(rows))
        return pca.components_

    def ours() -> np.ndarray:
        return run(rp.StreamingPCA(rank, random_state=0), scipy.sparse.csr_array)

    def theirs() -> np.ndarray:
        return run(IncrementalPCA(rank), lambda rows: rows.toarray())

    def check() -> str:
        total = X.power(2).sum() - X.shape[0] * np.sum(X.mean(axis=0) ** 2)
        shares = [
            len(Y := X @ V.T) * Y.var(0).sum() / total for V in (ours(), theirs())
        ]
        ratio = math.sqrt((1 - shares[0]) / (1 - shares[1]))
        require(ratio <= 1.1, "our error is within 1.1 of the peer's")
        kept = "variance kept {:.3f}, the peer's {:.3f}".format(*shares)
        return f"error {ratio:.3f} of the peer's; {kept}"

    return Case(ours, {"IncrementalPCA": theirs}, check)


class StoredSketch:
    """The same sketch, with its maps kept as arrays or as SciPy matrices."""

    def __init__(
        self, like: rp.StreamingSketch, form: Callable[[np.ndarray], Any]
    ) -> None:
        right, left = (S.toarray() for S in like._maps)
        self.right, self.left = form(right.T), form(left.T)
        self.Y = np.zeros((like.shape[0], len(right)))
        self.Wt = np.zeros((like.shape[1], self.left.shape[1]))

    def update(self, block: Any, row: int) -> None:
        """Add some whole rows."""
        rows = slice(row, row + block.shape[0])
        changes = block @ self.right, block.T @ self.left[rows]
        for sketch, change in zip((self.Y[rows], self.Wt), changes, strict=True):
            sketch += change.toarray() if scipy.sparse.issparse(change) else change


def sketch_updates(make_blocks: Callable[[], list[tuple[Any, int]]]) -> Case:
    """Each side adds the same blocks to a sketch of rank 50 of a matrix shaped as M."""
    blocks, ours = (
        make_blocks(),
        rp.StreamingSketch((20_000, 4000), RANK, random_state=0),
    )
    forms = {
        "stored arrays": np.ascontiguousarray,
        "stored CSR": scipy.sparse.csr_array,
    }
    peers = {name: StoredSketch(ours, form) for name, form in forms.items()}

    def run(sketch: Any) -> None:
        for block, row in blocks:
            sketch.update(block, row)

    def check() -> None:
        run(ours)
        Y, Wt = ours._sketches
        for other in peers.values():
            run(other)
            same = np.allclose(other.Y, Y) and np.allclose(other.Wt, Wt)
            require(same, "all sides hold the same sketch")

    return Case(
        partial(run, ours), {name: partial(run, p) for name, p in peers.items()}, check
    )


def dense_blocks(height: int = 500) -> list[tuple[Any, int]]:
    """Cut normal values into batches of rows."""
    A = np.random.default_rng(0).standard_normal((20_000, 4000))
    return [(A[row : row + height], row) for row in range(0, len(A), height)]


def sparse_blocks(count: int = 20, nnz: int = 100_000) -> list[tuple[Any, int]]:
    """Scatter values over the whole matrix, as CSR."""
    rng, shape = np.random.default_rng(0), (20_000, 4000)
    return [
        (
            scipy.sparse.csr_array(
                (
                    rng.standard_normal(nnz),
                    [rng.integers(size, size=nnz) for size in shape],
                ),
                shape,
            ),
            0,
        )
        for _ in range(count)
    ]


def sketch_error() -> tuple[str, bool]:
    """Sketch M in one pass."""
    M, best, _ = decaying()
    sketch = rp.StreamingSketch(M.shape, RANK, random_state=0).update(M)
    found = error(M, *sketch.svd())
    text = (
        f"StreamingSketch on M has {found / best:.3f} of the best error, limit 1.1; "
        f"error_estimate is {sketch.error_estimate() / found:.3f} of the truth"
    )
    return text, found <= 1.1 * best


add(
    Row("L1", "rank 50 of M", low_rank, 3, 6),
    Row("L1.f32", "float32", partial(low_rank, partial(np.asarray, dtype="f4"))),
    Row("L1.fortran", "Fortran order", partial(low_rank, np.asfortranarray)),
    Row("L2", "`StreamingPCA(50)`, M in batches of 500", streaming_pca, 12, 50),
    Row("L2.text", "rank 20 of Text, batches of 250", partial(streaming_text, text)),
    Row("L2.text.f64", "float64", partial(streaming_text, partial(text, "f8"))),
    Row(
        "L4a",
        "`StreamingSketch.update`, 40 x 500 dense rows",
        partial(sketch_updates, dense_blocks),
        3,
    ),
    Row(
        "L4b",
        "the same, 20 x 10^5 scattered values",
        partial(sketch_updates, sparse_blocks),
        3,
    ),
    Report("A2", sketch_error),
)
if public("basehock"):
    add(Row("L2.news", "basehock", partial(streaming_text, lambda: news()[0])))
