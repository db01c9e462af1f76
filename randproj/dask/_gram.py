"""The Gram matrix of the short side of a Dask array, in one pass.

Sums have double precision. Products have that of `dtype` in dense chunks, and double
precision in sparse ones.
"""

import math
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from randproj._arrays import is_dense, joined, row_blocks
from randproj.dask._chunks import spans, whole_rows
from randproj.dask._columns import Survey, Treatment, as_chunk, pooled, survey_of
from randproj.dask._graph import Array, Graph, frozen, total
from randproj.linalg._problem import in_range
from randproj.linalg._small import adjoint
from randproj.linalg._thin import add_gram

_STRIP = 1 << 21  # values that are treated together


class Scatter(NamedTuple):
    """Some rows' survey, and the upper triangle of their Gram matrix about the mean."""

    survey: Survey
    upper: np.ndarray


def scatter(A: Array, dtype: np.dtype) -> Scatter:
    """Read a tall array. Each block is taken about its own mean, so no pass precedes.

    See Chan, Golub and LeVeque, "Algorithms for Computing the Sample Variance".
    """
    graph = Graph(A)
    blocks = [block for height, block in whole_rows(graph, A) if height]
    parts = [graph.call(_scatter, block, dtype=dtype) for block in blocks]
    return graph.compute(graph.reduce(_merged, parts))


def gram_of_columns(
    found: Scatter, treatment: Treatment, dtype: np.dtype
) -> np.ndarray | None:
    """Return ``M^H M`` for the treated array, unless its squares left the range."""
    moments, weights = found.survey.moments, treatment.weights
    norms = moments.norms(center=found.survey.dense)
    least = 1 if weights is None else norms[norms > 0].min(initial=1)
    if treatment.unit != 1 or not all(in_range(x, dtype) for x in (least, norms.max())):
        return None
    G = _mirrored(found.upper)
    if treatment.mean is None:
        G += np.outer(moments.count * moments.mean.conj(), moments.mean)
    return G if weights is None else G * weights * weights[:, np.newaxis]


def gram_of_rows(A: Array, treatment: Treatment, dtype: np.dtype) -> np.ndarray:
    """Read a wide array, and return ``M^H M`` for the transpose of the treated one."""
    graph, (rows, columns), parts = Graph(A), map(spans, A.chunks), []
    for span in columns:
        chunks = [(A.name, row.number, span.number) for row in rows]
        shared = graph.share(frozen(treatment.within(span)))
        parts.append(graph.call(_of_strip, chunks, shared, dtype=dtype))
    G = _mirrored(graph.compute(graph.reduce(total, parts)))
    if treatment.mean is not None:  # to centre the columns is to project them
        G -= G.mean(axis=0)
        G -= G.mean(axis=1, keepdims=True)
    return G


def _mirrored(upper: np.ndarray) -> np.ndarray:
    return np.triu(upper) + adjoint(np.triu(upper, 1))


def _scatter(chunk: Any, dtype: np.dtype) -> Scatter:
    block = as_chunk(chunk)
    (m, n), found = block.shape, survey_of(block)
    G, mean = np.zeros((n, n), np.result_type(dtype, float)), found.moments.mean
    shift = mean.astype(dtype) if found.dense else None
    add_gram(block, G, dtype, shift)
    rest = mean if shift is None else mean - shift
    G -= np.outer(m * rest.conj(), rest)
    return Scatter(found, G)


def _merged(parts: list[Scatter]) -> Scatter:
    found = pooled([part.survey for part in parts])
    moments = [part.survey.moments for part in parts]
    gaps = np.array(
        [math.sqrt(x.count) * (x.mean - found.moments.mean) for x in moments]
    )
    G = adjoint(gaps) @ gaps
    for part in parts:
        G += part.upper
    return Scatter(found, G)


def _of_strip(chunks: list[Any], treatment: Treatment, dtype: np.dtype) -> np.ndarray:
    T = joined([as_chunk(chunk) for chunk in chunks]).T
    (n, m), double = T.shape, np.result_type(dtype, float)
    G = np.zeros((m, m), double)
    weights = np.ones(n) if treatment.weights is None else treatment.weights
    weights = weights / treatment.unit
    if not is_dense(T):
        add_gram(
            scipy.sparse.diags_array(weights).tocsr() @ T.astype(double), G, double
        )
        return G
    for rows, X in row_blocks(T, max(_STRIP // m, 1024)):
        if treatment.mean is not None:
            X = X - treatment.mean[rows, np.newaxis]
        if treatment.weights is not None:
            X = X * weights[rows, np.newaxis]
        add_gram(X, G, dtype)
    return G
