"""Dask arrays as arguments: their checks, their chunks, and whole rows of those."""

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from randproj._arrays import Block, as_block, is_sparse, joined, widened
from randproj.dask._graph import Array, Graph, Key, import_dask


class Span(NamedTuple):
    """Chunk `number` along an axis. An unknown size makes the edges NaN."""

    number: int
    start: int
    stop: int

    @property
    def size(self) -> int:
        """The length of the chunk."""
        return self.stop - self.start


class Pair(NamedTuple):
    """Some whole rows, and their targets or ids."""

    start: int
    stop: int
    X: Key
    y: Key


def spans(sizes: Sequence[int]) -> list[Span]:
    """Return the chunks of an axis that are not empty; or the first, if all are."""
    edges = itertools.pairwise(itertools.accumulate(sizes, initial=0))
    every = [Span(number, *pair) for number, pair in enumerate(edges)]
    return [span for span in every if span.size] or every[:1]


def check_array(X: Any, name: str, known: Sequence[int] = (0, 1)) -> None:
    """Accept a Dask matrix of numbers, with known chunk sizes on the `known` axes."""
    if not isinstance(X, import_dask().array.Array):
        raise TypeError(
            f"{name} must be a Dask array, got {type(X).__name__}. Use "
            "dask.array.from_array, or to_dask_array(lengths=True) for a DataFrame."
        )
    if X.ndim != 2:
        raise ValueError(f"{name} must be a matrix, got shape {X.shape}. Reshape it.")
    if widened(X.dtype).kind not in "biufc":
        raise TypeError(
            f"{name} must hold numbers, got dtype {X.dtype}. Convert it with astype."
        )
    check_known(X, name, known)


def check_known(X: Array, name: str, axes: Sequence[int]) -> None:
    """Refuse chunks of unknown size along these axes."""
    if any(math.isnan(X.shape[axis]) for axis in axes):
        raise ValueError(
            f"{name} has chunks of unknown size (shape {X.shape}). "
            f"Call {name}.compute_chunk_sizes() first."
        )


def has_sparse_chunks(X: Array) -> bool:
    """Say whether the array declares SciPy sparse chunks."""
    return is_sparse(X._meta)


def whole_rows(graph: Graph, X: Array) -> Iterator[tuple[int, Key]]:
    """Yield blocks that have all the columns, in order, each with its height.

    Where dense chunks side by side would exceed Dask's ``array.chunk-size``, they are
    cut to fewer rows before they meet.
    """
    columns, most = spans(X.chunks[1]), tallest(X)
    for i, height in enumerate(X.chunks[0]):
        chunks = [(X.name, i, span.number) for span in columns]
        if len(chunks) == 1:
            yield height, chunks[0]
        elif has_sparse_chunks(X) or not height > most:  # an unknown height is not cut
            yield height, graph.call(_side_by_side, chunks)
        else:
            for start in range(0, height, most):
                rows = slice(start, start + most)
                parts = [graph.call(_cut, chunk, rows=rows) for chunk in chunks]
                yield min(most, height - start), graph.call(_side_by_side, parts)


def paired(X: Array, y: Any) -> tuple[Graph, list[Pair]]:
    """Start a graph in which `y` is cut where the rows are. No block is empty."""
    da = import_dask().array
    heights = tuple(height for height, _ in whole_rows(Graph(X), X) if height)
    chunks = heights, *y.shape[1:]
    y = y.rechunk(chunks) if isinstance(y, da.Array) else da.from_array(y, chunks)
    graph, corner = Graph(X, y), (0,) * (y.ndim - 1)
    rows = [block for height, block in whole_rows(graph, X) if height]
    edges = itertools.pairwise(itertools.accumulate(heights, initial=0))
    return graph, [
        Pair(start, stop, rows[i], (y.name, i, *corner))
        for i, (start, stop) in enumerate(edges)
    ]


def tallest(X: Array) -> int:
    """Return the number of whole, dense rows that make a chunk of Dask's usual size."""
    dask = import_dask()
    limit = dask.utils.parse_bytes(dask.config.get("array.chunk-size"))
    return max(1, limit // max(1, X.shape[1] * X.dtype.itemsize))


def checked(chunk: Any) -> Block:
    """Return a chunk as an array, CSR or CSC."""
    return as_block(chunk, "X", allow_complex=True)[0]


def _cut(chunk: Any, rows: slice) -> Block:
    return checked(chunk)[rows].copy()  # a view would keep the whole chunk alive


def _side_by_side(chunks: list[Any]) -> Block:
    return joined([checked(chunk) for chunk in chunks], axis=1)
