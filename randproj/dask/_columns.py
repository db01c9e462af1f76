"""What one pass tells of a Dask array's columns, and how to centre and scale them."""

import functools
import operator
from typing import Any, NamedTuple

import numpy as np

from randproj._arrays import Block, is_dense
from randproj.dask._chunks import Span, spans
from randproj.dask._graph import Array, Graph
from randproj.linalg._inputs import checked
from randproj.linalg._moments import Moments
from randproj.linalg._operand import Operand, Scaled, Shifted, operand
from randproj.linalg._problem import in_range
from randproj.linalg._small import finite, unit_of

_NEAR = 8  # a mean of up to so many deviations may be taken from products


class Survey(NamedTuple):
    """The moments of some rows, and whether all their chunks are dense."""

    moments: Moments
    dense: bool


class Treatment(NamedTuple):
    """Columns lose their `mean`, are multiplied by `weights` and divided by `unit`.

    If they are `shifted`, the mean is taken from the values. Otherwise it is taken from
    products, which is faster, but cancels the digits of data far from the origin.
    """

    mean: np.ndarray | None = None
    weights: np.ndarray | None = None
    unit: float = 1.0
    shifted: bool = False

    def within(self, span: Span) -> "Treatment":
        """Return that of some columns."""
        mean, weights = (
            x if x is None else x[span.start : span.stop] for x in self[:2]
        )
        return self._replace(mean=mean, weights=weights)

    def applied(self, chunk: Any, dtype: np.dtype) -> Operand:
        """Return the treated chunk, which is never formed."""
        M = operand(as_chunk(chunk), dtype)
        if self.mean is not None:
            M = M.minus(self.mean) if self.shifted else Shifted(M, self.mean)
        return M if self.weights is None else Scaled(M, self.weights, 1 / self.unit)


class Columns(NamedTuple):
    """The treatment of all columns, and what follows from it for rounding."""

    treatment: Treatment
    sizes: np.ndarray  # the norm of each column as products meet it
    dtypes: list[np.dtype]  # the precisions that are worth a try, the faster first

    @classmethod
    def of(cls, found: Survey, dtype: np.dtype, center: bool, scale: bool) -> "Columns":
        """Plan for results in `dtype`. The unit keeps squares in range."""
        moments, double = found.moments, np.result_type(dtype, float)
        far = center and bool((moments.norms() > _NEAR * finite(moments.spread)).any())
        shifted = far and found.dense
        norms = finite(moments.norms(shifted, scale))
        unit = 1.0 if in_range(norms.max(), dtype) else unit_of(norms)
        weights = None
        if scale or unit != 1:
            weights = 1 / moments.divisors if scale else np.ones(len(norms))
        treatment = Treatment(moments.mean if center else None, weights, unit, shifted)
        single = dtype != double and (shifted or not far)
        return cls(treatment, norms / unit, [dtype, double] if single else [double])


def survey(A: Array) -> Survey:
    """Read the array once."""
    graph, (rows, columns) = Graph(A), map(spans, A.chunks)
    strips = [
        graph.reduce(
            pooled, [graph.call(survey_of, (A.name, i.number, j.number)) for i in rows]
        )
        for j in columns
    ]
    return graph.compute(graph.reduce(_side_by_side, strips))


def as_chunk(chunk: Any) -> Block:
    """Return a chunk of `A` as an array, CSR or CSC."""
    return checked(chunk, "A", allow_complex=True)


def survey_of(chunk: Any) -> Survey:
    """Read one chunk."""
    block = as_chunk(chunk)
    return Survey(Moments.of(block), is_dense(block))


def pooled(parts: list[Survey]) -> Survey:
    """Return the survey of several blocks of rows."""
    moments, dense = zip(*parts, strict=True)
    return Survey(functools.reduce(operator.add, moments), all(dense))


def _side_by_side(parts: list[Survey]) -> Survey:
    moments, dense = zip(*parts, strict=True)
    mean = np.concatenate([part.mean for part in moments])
    spread = np.concatenate([part.spread for part in moments])
    return Survey(Moments(moments[0].count, mean, spread), all(dense))
