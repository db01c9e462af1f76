"""Rows V: `VectorIndex` beside Faiss, rabitqlib, turbovec and hnswlib.

Recall is always the share of the true K nearest rows, by Euclidean distance.
"""

import bisect
import dataclasses
import itertools
import math
import statistics
import time
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import randproj as rp
from benchmarks.harness import SETTLE, Call, Case, Report, Row, add, require, seconds
from benchmarks.inputs import public, sentences, sift, tokens, vectors
from benchmarks.memory import growth
from benchmarks.neighbors import filled, recall
from benchmarks.quantization import turbovec_index

K = 10
BITS = 4
LEAST_RECALL, MOST_BYTES = 0.94, 450  # of a scan of Vectors, and for each of its rows
ASKED = 0.5, 0.7, 0.8, 0.9, 0.95, 0.98, 0.99, 0.993, 0.995, 0.998, 0.999, 1

Data = Callable[[], tuple[np.ndarray, np.ndarray]]  # gives the rows and the queries


@dataclasses.dataclass
class Searcher:
    """A filled index: `search(Q, effort)` returns ids, and more effort finds more."""

    name: str
    search: Callable[[np.ndarray, Any], np.ndarray]
    efforts: Sequence[Any] = (None,)
    unit: str = ""  # what an effort is called

    def at(self, effort: Any) -> str:
        """Name the index with its setting."""
        return f"{self.name}, {self.unit} {effort}" if self.unit else self.name


def our_index(X: np.ndarray, keep_rows: bool = False) -> rp.VectorIndex:
    """Return our index of the rows."""
    return filled(rp.VectorIndex(BITS, keep_rows=keep_rows, random_state=0), X)


def ours(X: np.ndarray, keep_rows: bool = False) -> Searcher:
    """The effort is the recall that we are asked for."""
    index = our_index(X, keep_rows)

    def search(Q: np.ndarray, asked: float) -> np.ndarray:
        return index.search(Q, K, recall=asked)[1]

    return Searcher("randproj" + ", rows kept" * keep_rows, search, ASKED, "asked")


def faiss_index(X: np.ndarray, recipe: str) -> Searcher:
    """Train and fill what the factory makes of a recipe."""
    import faiss

    index = faiss.index_factory(X.shape[1], recipe)
    index.train(X)
    index.add(X)
    name, cells = f"Faiss `{recipe}`", faiss.try_extract_index_ivf(index)
    if cells is None:
        return Searcher(name, lambda Q, _: index.search(Q, K)[1])

    def search(Q: np.ndarray, probes: int) -> np.ndarray:
        cells.nprobe = probes
        return index.search(Q, K)[1]

    return Searcher(name, search, range(1, cells.nlist + 1), "probes")


def rabitqlib_index(X: np.ndarray, cells: int, hasty: bool = False) -> list[Searcher]:
    """Return both of its scans. A hasty build is faster, and its codes are worse."""
    import rabitqlib

    index = rabitqlib.IvfIndex(X.shape[1], cells, nbits=BITS, seed=0)
    index.add(X, fast_quantization=hasty)

    def search(fine: bool, Q: np.ndarray, probes: int) -> np.ndarray:
        threads = 0 if len(Q) > 1 else 1  # 0 is all; it would use one by default
        return index.search(Q, K, probes, high_accuracy=fine, num_threads=threads)[0]

    return [
        Searcher(name, partial(search, fine), range(1, cells + 1), "probes")
        for name, fine in (("rabitqlib", True), ("rabitqlib, coarse tables", False))
    ]


def turbovec(X: np.ndarray) -> Searcher:
    """It ranks by products, which is right only if the rows have one length."""
    index = turbovec_index(X, BITS)
    index.prepare()
    return Searcher("turbovec", lambda Q, _: index.search(Q, K)[1])


def hnswlib_index(X: np.ndarray) -> Searcher:
    """Return a graph over the rows themselves."""
    import hnswlib

    index = hnswlib.Index("l2", X.shape[1])
    index.init_index(len(X), M=32, ef_construction=200)
    index.add_items(X)

    def search(Q: np.ndarray, ef: int) -> np.ndarray:
        index.set_ef(ef)
        return index.knn_query(Q, K)[0]

    return Searcher("hnswlib", search, range(K, 2049), "ef")


def scans(X: np.ndarray) -> list[Searcher]:
    """Return the peers that read every code."""
    one_length = np.allclose(np.linalg.norm(X, axis=1), 1, atol=1e-3)
    return [
        faiss_index(X, f"RR,RaBitQfs{BITS}"),
        *([turbovec(X)] if one_length else []),
    ]


def usual_cells(X: np.ndarray) -> int:
    """Return the power of two that is nearest to the root of the number of rows."""
    return 2 ** round(math.log2(len(X)) / 2)


def faiss_cells(X: np.ndarray, cells: int) -> Searcher:
    """Return Faiss's index of cells and codes."""
    return faiss_index(X, f"RR,IVF{cells},RaBitQfs{BITS}")


class Queries:
    """Queries with their true neighbours."""

    def __init__(self, X: np.ndarray, Q: np.ndarray) -> None:
        """Find the neighbours by brute force."""
        import faiss

        self.Q, self.truth = Q, faiss.knn(Q, X, K)[1]

    def recall(self, side: Searcher, effort: Any) -> float:
        """Measure the recall at one effort."""
        return recall(side.search(self.Q, effort), self.truth)

    def least_effort(self, side: Searcher, wanted: float) -> Any:
        """Return the least effort that reaches a recall.

        An index whose codes cannot reach it is let off with 0.002 less than its best.
        """
        if (best := self.recall(side, side.efforts[-1])) < wanted:
            wanted = best - 0.002
        measure = partial(self.recall, side)
        return side.efforts[bisect.bisect_left(side.efforts, wanted, key=measure)]

    def race(self, sides: list[tuple[Searcher, Any]], singly: bool = False) -> Case:
        """Race the first side against the others, each at its effort."""

        def call(side: Searcher, effort: Any) -> Call:
            batches = itertools.cycle(self.Q[:, np.newaxis] if singly else [self.Q])
            return lambda: side.search(next(batches), effort)

        calls, count = [call(*side) for side in sides], len(self.Q) if singly else 1
        names = [side.at(effort) for side, effort in sides]

        def check() -> str:
            found = [
                recall(np.vstack([each() for _ in range(count)]), self.truth)
                for each in calls
            ]
            require(
                found[0] >= max(found) - 0.015, f"we find as much as peers: {found}"
            )
            pairs = zip(found, names, strict=True)
            return "recall " + ", ".join(f"{r:.3f} ({name})" for r, name in pairs)

        peers = dict(zip(names[1:], calls[1:], strict=True))
        return Case(calls[0], peers, check, calls=count)


def scan(singly: bool = False, data: Data = vectors) -> Case:
    """Every side reads all its codes."""
    X, Q = data()
    peers = [(peer, None) for peer in scans(X)]
    return Queries(X, Q).race([(ours(X), 1), *peers], singly)


def size(data: Data = vectors) -> tuple[str, bool]:
    """Measure the recall and the memory that go with the speed of V1."""
    X, Q = data()
    index = our_index(X)
    found = recall(index.search(Q, K, recall=1)[1], Queries(X, Q).truth)
    each = index.nbytes / len(X)
    text = (
        f"a scan has recall {found:.3f}, floor {LEAST_RECALL}, "
        f"in {each:.0f} bytes a row, limit {MOST_BYTES}"
    )
    return text, found >= LEAST_RECALL and each <= MOST_BYTES


def probed(singly: bool = False, data: Data = vectors, cells: int = 0) -> Case:
    """We run at the default recall, and each peer at the fewest probes that match."""
    X, Q = data()
    queries, us, cells = Queries(X, Q), ours(X), cells or usual_cells(X)
    wanted = queries.recall(us, 0.99)
    fine, coarse = rabitqlib_index(X, cells)
    peers = [fine, faiss_cells(X, cells)]
    if queries.recall(coarse, cells) >= min(wanted, queries.recall(fine, cells)):
        peers.append(coarse)
    sides = [(peer, queries.least_effort(peer, wanted)) for peer in peers]
    return queries.race([(us, 0.99), *sides], singly)


def building(data: Data = vectors) -> Case:
    """Each side goes from the rows to its first answer, so no work can be put off."""
    X, Q = data()
    cells = usual_cells(X)

    def us(Q: np.ndarray = Q[:1]) -> np.ndarray:
        return ours(X).search(Q, 0.99)

    peers: dict[str, Call] = {
        "rabitqlib": lambda: rabitqlib_index(X, cells, True)[0].search(Q[:1], 1),
        "Faiss": lambda: faiss_cells(X, cells).search(Q[:1], 1),
    }

    def check() -> str:
        found = recall(us(Q), Queries(X, Q).truth)
        require(found >= LEAST_RECALL - 0.03, f"our recall is that of V3: {found}")
        return f"recall {found:.3f}"

    return Case(us, peers, check)


def kept(graph: bool = False, data: Data = vectors) -> Case:
    """Each side makes the least effort that finds 0.99 of the true neighbours."""
    X, Q = data()
    queries = Queries(X, Q)
    sides = ours(X, True), hnswlib_index(X) if graph else faiss_index(X, "Flat")
    sides[0].efforts = ASKED[ASKED.index(0.99) :]  # A user would not ask for less.
    efforts = [queries.least_effort(side, 0.99) for side in sides]
    require(queries.recall(sides[0], efforts[0]) >= 0.99, "we find 0.99")
    return queries.race(list(zip(sides, efforts, strict=True)))


def blends(n: int) -> np.ndarray:
    """Return rows of length 1, each from one row of Tokens and half of another."""
    words, rng = tokens(), np.random.default_rng(0)
    X = np.empty((n, words.shape[1]), np.float32)
    for block in np.array_split(X, 1 + n // 10_000):
        first, second = words[rng.integers(len(words), size=(2, len(block)))]
        block[...] = first + second / 2
        block /= np.linalg.norm(block, axis=1, keepdims=True)
    return X


def typical_seconds(call: Call) -> float:
    """Return the median time of five calls, once other libraries' threads sleep."""
    time.sleep(SETTLE)
    return statistics.median(seconds(call) for _ in range(5))


def million(n: int = 10**6) -> tuple[str, bool]:
    """Compare n rows with a tenth of them. Tokens has too few, so they are blends."""
    Q, rows = np.split(blends(n + 500), [500])
    parts, times = [], []
    for X in rows[: n // 10], rows:
        index, start = rp.VectorIndex(BITS, random_state=0), time.perf_counter()
        scratch = max(0, growth(partial(index.add, X)) - index.nbytes / 1e6)
        build, each = time.perf_counter() - start, index.nbytes / len(X)
        found = recall(index.search(Q, K)[1], Queries(X, Q).truth)
        times.append(typical_seconds(partial(index.search, Q, K)) / len(Q))
        parts.append(
            f"{len(X)} rows take {each:.0f} bytes each, {build:.1f} s and "
            f"{scratch:.0f} MB of scratch to build, and {1e3 * times[-1]:.3f} ms a "
            f"query at recall {found:.3f}"
        )
    slower, limit = times[1] / times[0], rows.nbytes / 1e7
    text = (
        f"{'; '.join(parts)}: {slower:.1f} times as long. The limits are {MOST_BYTES} "
        f"bytes, {limit:.0f} MB (a tenth of the rows) and 5 times"
    )
    return text, each <= MOST_BYTES and scratch < limit and slower < 5


def tenfold() -> tuple[str, bool]:
    """Compare nearly all of Tokens with a tenth of them."""
    words = np.random.default_rng(0).permutation(tokens())
    words /= np.linalg.norm(words, axis=1, keepdims=True)
    Q, X = np.split(words, [500])
    few, all_rows = (
        typical_seconds(partial(our_index(rows).search, Q, K))
        for rows in (X[: len(X) // 10], X)
    )
    slower = all_rows / few
    return (
        f"ten times the real rows take {slower:.1f} times as long, limit 5",
        slower < 5,
    )


def curve(side: Searcher, queries: Queries) -> list[tuple[float, float]]:
    """Return recalls and queries a second, from the least effort to the greatest."""
    efforts = side.efforts
    if isinstance(efforts, range):
        efforts = np.unique(np.geomspace(efforts[0], efforts[-1], 14).round())
        efforts = efforts.astype(int).tolist()
    points = []
    for effort in efforts:
        found = queries.recall(side, effort)
        taken = typical_seconds(partial(side.search, queries.Q, effort))
        points.append((found, len(queries.Q) / taken))
        print(
            f"{side.at(effort)}: {found:.3f}, {points[-1][1]:.0f} a second", flush=True
        )
        if found >= 0.999:
            break
    return points


def draw_curves(file: Path, sets: dict[str, Data] | None = None) -> None:
    """Draw recall against speed for every index, with a panel for each data set."""
    from matplotlib.figure import Figure

    if sets is None:
        sets = {"Word embeddings": vectors, "Sentence embeddings": sentences}
        sets |= {"SIFT": sift} if public("sift_bigann10k") else {}
    figure = Figure((4 * len(sets), 4.4), layout="constrained")
    panels = figure.subplots(1, len(sets), squeeze=False)[0]
    legend = {}
    for ax, (title, data) in zip(panels, sets.items(), strict=True):
        print(title)
        X, Q = data()
        queries, cells = Queries(X, Q), usual_cells(X)
        # Indexes that keep the rows have dashed lines and hollow marks.
        hollow = {"linestyle": "--", "markerfacecolor": "white"}
        lines = [
            ("randproj", ours(X), "C3o", {"zorder": 3}),
            ("rabitqlib IVF", rabitqlib_index(X, cells)[0], "C0s", {}),
            ("Faiss IVF RaBitQ", faiss_cells(X, cells), "C2^", {}),
            *zip(
                ("Faiss RaBitQ scan", "turbovec"),
                scans(X),
                ("C8v", "C1D"),
                itertools.repeat({}),
            ),
            ("randproj, rows kept", ours(X, True), "C3o", hollow | {"zorder": 3}),
            ("hnswlib, rows kept", hnswlib_index(X), "C4P", hollow),
            ("Faiss exact, rows kept", faiss_index(X, "Flat"), "C7X", hollow),
        ]
        for label, side, marks, style in lines:
            x, y = np.transpose(curve(side, queries))
            shown = slice(max(0, np.argmax(x >= 0.7) - 1), None)
            style = {"linestyle": "-", "markersize": 5} | style
            [legend[label]] = ax.plot(x[shown], y[shown], marks, **style)
        ax.set(title=f"{title}, {len(X):,} x {X.shape[1]}", xlim=(0.7, 1.01))
        ax.set(xlabel=f"share of the true {K} neighbours found", yscale="log")
        ax.grid(alpha=0.25, which="both")
    panels[0].set_ylabel(f"queries a second, in batches of {len(Q)}")
    figure.legend(legend.values(), legend, loc="outside lower center", ncols=4)
    figure.savefig(file, dpi=110, facecolor="white")


add(
    Row("V1", "`VectorIndex(4)`, `recall=1`, 500 queries of Vectors", scan, 1.5, 4),
    Row("V2", "V1, one query a call", partial(scan, True), 1.5, 4),
    Row("V3", "V1 at the default `recall`", probed, 1.1, 2.5),
    Row("V3.1024", "V3, with 1024 cells for the peers", partial(probed, cells=1024)),
    Row("V3.sentences", "V3 on Sentences", partial(probed, data=sentences)),
    Row("V4", "V3, one query a call", partial(probed, True), 1, 2),
    Row("V4.sentences", "V4 on Sentences", partial(probed, True, sentences)),
    Row("V5", "building V3", building, 1.5, 4),
    Row("V6", "`keep_rows=True`, 0.99 of the true neighbours", kept, 4, 10),
    Row("V6.graph", "V6 beside a graph", partial(kept, True)),
    Report("V7", size),
    Report("V8", million),
    Report("V8.real", tenfold),
)
if public("sift_bigann10k"):
    add(Row("V3.sift", "V3 on SIFT", partial(probed, data=sift)))
    add(Row("V4.sift", "V4 on SIFT", partial(probed, True, sift)))
