"""The largest eigenpairs of the Gram matrix of the short side, formed outright.

That takes one pass, at the speed of a matrix product. It beats any iteration where the
short side is short, or a pass is dear.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from functools import partial

import numpy as np

from randproj._arrays import in_memory, is_dense, loaded_blocks
from randproj._runtime.blas import one_blas_thread
from randproj.linalg import _thin
from randproj.linalg._costs import (
    STEP,
    WIDTHS,
    dense_cost,
    effort,
    eigh_cost,
    flat_steps,
    lanczos_cost,
    share_of_eigh,
)
from randproj.linalg._eigh import largest_by_lapack
from randproj.linalg._lanczos import (
    FLAT,
    Eigenpairs,
    FlatSpectrumError,
    Squared,
    largest_eigenpairs,
)
from randproj.linalg._operand import Turned
from randproj.linalg._problem import Problem, in_range
from randproj.linalg._small import adjoint, finite
from randproj.linalg._triplets import reach_of

_FEW = 128  # columns, for which LAPACK is no slower than any iteration
_STRIP = 1 << 21  # values in the columns that are handled together


def is_direct(problem: Problem, transposed: bool, dtype: np.dtype) -> bool:
    """Say whether the Gram matrix can be summed from the entries, in half the work."""
    if not problem.explicit:
        return False
    if transposed:
        return is_dense(problem.A) and in_memory(problem.A)
    if not (problem.measured and problem.moments):
        return True
    norms = problem.moments.norms(problem.shifted)
    least = norms[norms > 0].min(initial=1) if problem.scale else 1
    return in_range(norms.max(), dtype) and in_range(least, dtype)


def gram_matrix(problem: Problem, transposed: bool, dtype: np.dtype) -> np.ndarray:
    """Return ``M^H M`` in double precision, from products in `dtype`."""
    if not is_direct(problem, transposed, dtype):
        return _by_products(problem, transposed, dtype)
    G = _of_rows(problem, dtype) if transposed else _of_columns(problem, dtype)
    if is_dense(problem.A):
        return G
    for start in range(0, len(G), 256):  # only the upper triangle was summed
        rows, below = slice(start, start + 256), slice(start + 256, None)
        G[rows, rows] = np.triu(G[rows, rows]) + adjoint(np.triu(G[rows, rows], 1))
        G[below, rows] = adjoint(G[rows, below])
    return G


def _of_columns(problem: Problem, dtype: np.dtype) -> np.ndarray:
    m, n = problem.shape
    G = np.zeros((n, n), problem.double)
    shift = problem.mean.astype(dtype) if problem.shifted else None
    for _, block in loaded_blocks(problem.A):
        _thin.add_gram(block, G, dtype, shift)
    if problem.center:
        rest = problem.mean if shift is None else problem.mean - shift
        G -= np.outer(m * rest.conj(), rest)
    if problem.weighted:
        G *= (weights := problem.weights / problem.unit)
        G *= weights[:, np.newaxis]
    return G


def _of_rows(problem: Problem, dtype: np.dtype) -> np.ndarray:
    (m, n), A = problem.shape, np.asarray(problem.A)
    G, weights = np.zeros((m, m), problem.double), problem.weights / problem.unit
    if not (problem.center or problem.weighted):
        _thin.add_gram(A.T, G, dtype)
        return G
    step = max(_STRIP // m, 1024)
    for start in range(0, n, step):
        strip = slice(start, start + step)
        mean = problem.mean[strip] if problem.center else np.zeros(1)
        X = np.subtract(A[:, strip], near := mean.astype(dtype), dtype=dtype)
        if problem.shifted:
            X -= (mean - near).astype(dtype)
        if problem.weighted:
            X *= weights[strip].astype(X.real.dtype)
        _thin.add_gram(X.T, G, dtype)
    return G


def _by_products(problem: Problem, transposed: bool, dtype: np.dtype) -> np.ndarray:
    M = problem.operand(dtype)
    M = Turned(M) if transposed else M
    m, n = M.shape
    step = max(_STRIP // m, 64) if in_memory(problem.A) else n
    G = np.empty((n, n), problem.double)
    for start in range(0, n, step):
        units = np.eye(n, min(step, n - start), -start, dtype)
        G[:, start : start + step] = M.normal(units)
    return G


def gram_eigenpairs(
    G: np.ndarray, rank: int, rtol: float, generator: Callable[[], np.random.Generator]
) -> Eigenpairs:
    """Return the largest pairs, by LAPACK or by Lanczos, whichever costs less.

    Only Lanczos calls for the `generator`, which is dear to make beside a small G.
    """
    n, eps = len(finite(G)), np.finfo(float).eps
    if not G.diagonal().all() and not (used := G.any(axis=0)).all():
        # The zeros of empty columns go after values that rounding has made negative.
        pairs = Eigenpairs(np.zeros(rank), np.zeros((n, rank), G.dtype))
        if found := min(rank, int(used.sum())):
            rest = gram_eigenpairs(G[np.ix_(used, used)], found, rtol, generator)
            pairs.values[:found], pairs.vectors[used, :found] = rest[:2]
            pairs = pairs._replace(vouched=rest.vouched, exhausted=rest.exhausted)
        pairs.vectors[np.flatnonzero(~used)[: rank - found], np.arange(found, rank)] = 1
        return pairs
    cost, width = _best_lanczos(n, rank, rtol)
    product, excess = gram_product_cost(n, width), _lapack_cost(n, rank) - cost
    if excess >= 0:
        # No product with G resolves an eigenvalue below its rounding.
        sizes = np.sqrt(abs(G.diagonal()) / eps)
        impatient = excess < flat_steps(width) * (STEP + product)
        times = partial(_thin.times, G)
        squared = Squared(times, lambda: sizes, G.dtype, product, impatient * FLAT)
        start = (rng := generator()).standard_normal((n, width))
        with one_blas_thread(), suppress(FlatSpectrumError):
            return largest_eigenpairs(squared, rank, start, rtol / 4, rng)
    return Eigenpairs(*largest_by_lapack(G, rank, rtol))


def gram_product_cost(n: int, width: int) -> float:
    """Estimate the product of a Gram matrix with a block."""
    return dense_cost(n * n, 8, width / 8)  # it is one of the two products


def _lapack_cost(n: int, rank: int) -> float:
    return eigh_cost(n) * share_of_eigh(n, rank)


def _best_lanczos(n: int, rank: int, rtol: float) -> tuple[float, int]:
    """Return the least cost of Lanczos on G, and the width of its blocks."""
    if n <= _FEW:
        return math.inf, WIDTHS[0]
    cost, width = min(
        (lanczos_cost(n, rank, w, 8, gram_product_cost(n, w)), w) for w in WIDTHS
    )
    return effort(rtol) * cost, width


def eigenpairs_cost(n: int, rank: int, rtol: float) -> float:
    """Estimate `gram_eigenpairs`, in nanoseconds."""
    return min(_lapack_cost(n, rank), _best_lanczos(n, rank, rtol)[0])


def rounding_of_gram(
    pairs: Eigenpairs, sizes: np.ndarray, dtype: np.dtype
) -> np.ndarray:
    """Estimate, generously, what the rounding of G adds to each pair's residual.

    An entry of G errs by about eps times the `sizes` of its two columns.
    """
    spread = np.linalg.norm(sizes) * reach_of(pairs.vectors, sizes)
    return 4 * np.finfo(dtype).eps * (spread + pairs.values[0])
