"""Products of a Dask array with thin matrices, in one pass each."""

from collections.abc import Callable
from typing import Any

import numpy as np

from randproj._arrays import joined, working_dtype
from randproj.dask._chunks import Span, spans
from randproj.dask._columns import Treatment
from randproj.dask._graph import Array, Graph, Key, frozen, total
from randproj.dask._products import window
from randproj.dask._qr import QR, Range, factor, orthonormalised, stacked
from randproj.linalg._operand import Operand, Turned
from randproj.linalg._small import adjoint
from randproj.operators import Operator

_MOST_MAGNIFIED = 128  # times that rounding may grow in U, before a QR mends it


class Tall(Operand):
    """A Dask array with its columns treated, and then transposed if it is wide.

    A row of its chunks works as one. `times` and `adjoint_times` move a matrix as long
    as the array between client and workers; the other methods move only short ones.
    """

    def __init__(self, A: Array, treatment: Treatment, dtype: np.dtype) -> None:
        self.A, self.treatment, self.dtype = A, treatment, dtype
        self.transposed = A.shape[0] < A.shape[1]
        self.shape = max(A.shape), min(A.shape)
        chunks = A.chunks[::-1] if self.transposed else A.chunks
        self.rows, self.columns = map(spans, chunks)

    def times(self, X: np.ndarray) -> np.ndarray:
        graph = _Pass(self)
        return np.concatenate(graph.compute(graph.products(X)))

    def adjoint_times(self, Y: np.ndarray) -> np.ndarray:
        graph = _Pass(self)
        return graph.adjoint_product(graph.cut(Y, self.rows))

    def normal(self, X: np.ndarray) -> np.ndarray:
        graph = _Pass(self)
        return graph.adjoint_product(graph.products(X))

    def range_of(self, B: np.ndarray | Operator) -> Range:
        """Return the array as it is seen in a basis of the range of ``A B``."""
        graph, ranges = _Pass(self), []
        for row, Y in zip(self.rows, graph.products(B), strict=True):
            factors = graph.call(factor, Y)
            Zt = graph.along(row, _in_basis, [factors] * len(self.columns))
            ranges.append(graph.call(_range, factors, Zt))
        return graph.compute(graph.reduce(stacked, ranges))

    def left_vectors(self, C: np.ndarray, s: np.ndarray, squared: bool) -> Array:
        """Return, lazily, the orthonormal U with ``U s = A C`` to rounding.

        Rounding grows with the spread of `s`, or with its square if C was found from
        the `squared` matrix.
        """
        graph, dtype = _Pass(self), working_dtype(self.A.dtype)
        direct = s[-1] > max(s[0] / _MOST_MAGNIFIED, np.finfo(self.dtype).tiny)
        if direct and squared:
            error = (s[0] / s[-1]) ** 2 * np.finfo(self.dtype).eps
            direct = error < _MOST_MAGNIFIED * np.finfo(dtype).eps
        blocks = graph.products(C / s if direct else C)
        if not direct:  # a QR also fills the columns where s is zero
            blocks = orthonormalised(graph, blocks)
        keys = [[graph.call(np.asarray, U, dtype=dtype)] for U in blocks]
        chunks = tuple(row.size for row in self.rows), s.shape
        return graph.array(keys, chunks, np.empty((0, 0), dtype))


class _Pass(Graph):
    """The tasks of one pass."""

    def __init__(self, tall: Tall) -> None:
        super().__init__(tall.A)
        self.tall = tall
        self.treatments = {
            span.number: self.share(frozen(tall.treatment.within(span)))
            for span in spans(tall.A.chunks[1])
        }

    def cut(self, B: np.ndarray | Operator, edges: list[Span]) -> list[Key]:
        """Add the blocks of rows of a matrix, or those of columns of an operator."""
        if isinstance(B, Operator):
            return [self.share(frozen(window(B, span))) for span in edges]
        B = B.astype(self.tall.dtype, copy=False)
        return [self.share(frozen(B[span.start : span.stop])) for span in edges]

    def along(
        self, row: Span, task: Callable[..., Any], others: list[Key]
    ) -> list[Key]:
        """Add a task for each chunk of a row, with one of `others` as its argument."""
        tall, keys = self.tall, []
        form = {"task": task, "dtype": tall.dtype, "transposed": tall.transposed}
        for column, other in zip(tall.columns, others, strict=True):
            i, j = (column, row) if tall.transposed else (row, column)
            chunk, treatment = (
                (tall.A.name, i.number, j.number),
                self.treatments[j.number],
            )
            keys.append(self.call(_multiply, chunk, treatment, other, **form))
        return keys

    def products(self, B: np.ndarray | Operator) -> list[Key]:
        """Add ``A B``, or ``A B.T`` for an operator, by rows of chunks."""
        parts = self.cut(B, self.tall.columns)
        return [
            self.reduce(total, self.along(i, _times, parts)) for i in self.tall.rows
        ]

    def adjoint_product(self, blocks: list[Key]) -> np.ndarray:
        """Compute ``A^H Y``, from the blocks of rows of Y."""
        count = len(self.tall.columns)
        terms = [
            self.call(joined, self.along(row, _adjoint_times, [Y] * count))
            for row, Y in zip(self.tall.rows, blocks, strict=True)
        ]
        return np.array(self.compute(self.reduce(total, terms)))  # ours to change


def _multiply(
    chunk: Any,
    treatment: Treatment,
    other: Any,
    task: Callable[[Operand, Any], np.ndarray],
    dtype: np.dtype,
    transposed: bool,
) -> np.ndarray:
    M = treatment.applied(chunk, dtype)
    return task(Turned(M) if transposed else M, other)


def _times(M: Operand, B: np.ndarray | Operator) -> np.ndarray:
    return M.projected(B) if isinstance(B, Operator) else M.times(B)


def _adjoint_times(M: Operand, Y: np.ndarray) -> np.ndarray:
    return M.adjoint_times(Y)


def _in_basis(M: Operand, factors: QR) -> np.ndarray:
    return adjoint(M.adjoint_times(factors[0]))


def _range(factors: QR, Zt: list[np.ndarray]) -> Range:
    return Range(factors[1], np.hstack(Zt))
