"""The largest singular triplets of a Dask array, with one read for each iteration.

The solver in memory keeps a basis Q of the range, which is as long as A. Here Q is
never formed: it is known as the range of ``A B``, for a short matrix B. A tree of small
factorisations, as in tall-skinny QR, gives ``Q^H A`` from the read that gives ``A B``.
Nothing passes through ``A^H A``, which would lose the small singular values.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from randproj._arrays import joined, working_dtype
from randproj._base.params import check_choice, check_int
from randproj._base.seeds import RandomStateLike, resolve_seed
from randproj.dask._chunks import Span, check_array, spans
from randproj.dask._graph import FAN_IN, Array, Graph, Key, frozen, import_dask, total
from randproj.dask._products import window
from randproj.dask._stopping import MOST_ITERATIONS, converged
from randproj.linalg._choice import MARGIN
from randproj.linalg._inputs import checked
from randproj.linalg._operand import Operand, Transposed, operand
from randproj.linalg._small import (
    Factors,
    adjoint,
    column_norms,
    orthonormal,
    row_signs,
    svd,
    tall_qr,
    tall_svd,
)
from randproj.operators import Operator, SparseSign

_QR = tuple[np.ndarray, np.ndarray]
_Form = tuple[np.dtype, bool]  # of a chunk: the working type, and if it is transposed

_MOST_MAGNIFIED = 128  # times that rounding may grow in U, before a QR mends it


def randomized_svd(
    A: Array,
    rank: int,
    *,
    n_iter: int | str = "auto",
    random_state: RandomStateLike = None,
) -> tuple[Array, np.ndarray, np.ndarray]:
    """Approximate a Dask array by its largest singular values and their vectors.

    `s` and `Vt` are computed now, in ``n_iter + 1`` reads of `A`, and `U` takes one
    more. Only O(n rank) numbers come to the client, and workers keep nothing between
    reads. Persist `A` first if it is costly to make and fits the cluster's memory.

    Parameters
    ----------
    A : Dask array of shape (m, n)
        Real or complex, and finite, with dense or SciPy sparse chunks of known sizes.
    rank : int
        The number of triplets, at most ``min(m, n)``.
    n_iter : int or "auto", default="auto"
        Iterations after the first read. ``"auto"`` stops by the rule of
        `randproj.randomized_svd`.
    random_state : int, SeedSequence, Generator or RandomState, optional
        The source of the seed.

    Returns
    -------
    U : Dask array of shape (m, rank)
        Orthonormal columns, with the row chunks of `A` that are not empty.
    s : ndarray of shape (rank,)
        Descending.
    Vt : ndarray of shape (rank, n)
        Orthonormal rows. In each, the entry of largest magnitude is real and positive.

    Examples
    --------
    >>> import dask.array as da, numpy as np, randproj as rp
    >>> A = da.from_array(np.diag(0.5 ** np.arange(300)), chunks=(100, 200))
    >>> U, s, Vt = rp.dask.randomized_svd(A, 3, random_state=0)
    >>> s.round(6), U.chunks
    (array([1.  , 0.5 , 0.25]), ((100, 100, 100), (3,)))
    """
    check_array(A, "A")
    rank = check_int(rank, "rank")
    if rank > min(A.shape):
        raise ValueError(
            f"rank must be at most {min(A.shape)} for A of shape {A.shape}, got {rank}."
        )
    if isinstance(n_iter, str):
        check_choice(n_iter, "n_iter, if no integer,", ["auto"])
    iterations = None if isinstance(n_iter, str) else check_int(n_iter, "n_iter", 0)

    tall = _Tall(A)
    with np.errstate(all="ignore"):
        C, s, Vt = _solve(tall, rank, iterations, resolve_seed(random_state))
    if not tall.transposed:
        signs = row_signs(Vt)
        U = tall.left_vectors(C * signs.conj(), s)
        return U, s, np.multiply(Vt, signs[:, np.newaxis], order="C")
    short, Vt = Vt.T, tall.left_vectors(C, s).compute().T
    signs, heights = row_signs(Vt), tuple(span.size for span in tall.columns)
    U = import_dask().array.from_array(short * signs.conj(), (heights, rank))
    return U, s, np.multiply(Vt, signs[:, np.newaxis], order="C")


class _Range(NamedTuple):
    """Some rows A, seen in an orthonormal basis Q with ``A B = Q R``."""

    R: np.ndarray
    Zt: np.ndarray  # Q^H A


class _Tall:
    """A Dask array, transposed if it is wide. A row of its chunks works as one."""

    def __init__(self, A: Array) -> None:
        self.A, self.dtype = A, working_dtype(A.dtype)
        self.transposed = A.shape[0] < A.shape[1]
        chunks = A.chunks[::-1] if self.transposed else A.chunks
        self.rows, self.columns = map(spans, chunks)
        self.width = min(A.shape)

    def _call(
        self, graph: Graph, task: Callable[..., Any], row: Span, others: list[Key]
    ) -> list[Key]:
        """Add a task for each chunk of a row, with one of `others` as its argument."""
        places = [(row.number, column.number) for column in self.columns]
        chunks = [(self.A.name, *(p[::-1] if self.transposed else p)) for p in places]
        form = self.dtype, self.transposed
        pairs = zip(chunks, others, strict=True)
        return [graph.call(task, chunk, other, form=form) for chunk, other in pairs]

    def _products(self, graph: Graph, B: np.ndarray | Operator) -> list[Key]:
        """Add ``A B``, or ``A B.T`` for an operator, by rows of chunks."""
        parts = [
            window(B, span) if isinstance(B, Operator) else B[span.start : span.stop]
            for span in self.columns
        ]
        shared = [graph.share(frozen(part)) for part in parts]
        return [
            graph.reduce(total, self._call(graph, _times, row, shared))
            for row in self.rows
        ]

    def range_of(self, B: np.ndarray | Operator) -> _Range:
        """Read the array once."""
        graph, ranges = Graph(self.A), []
        for row, Y in zip(self.rows, self._products(graph, B), strict=True):
            factors = graph.call(_factor, Y)
            Zt = self._call(graph, _in_basis, row, [factors] * len(self.columns))
            ranges.append(graph.call(_range, factors, Zt))
        return graph.compute(graph.reduce(_stacked, ranges))

    def left_vectors(self, C: np.ndarray, s: np.ndarray) -> Array:
        """Return, lazily, the orthonormal U with ``U s = A C`` to rounding."""
        graph = Graph(self.A)
        direct = s[-1] > max(s[0] / _MOST_MAGNIFIED, np.finfo(s.dtype).tiny)
        blocks = self._products(graph, C / s if direct else C)
        if not direct:  # a QR also fills the columns where s is zero
            blocks = _orthonormalised(graph, blocks)
        chunks = tuple(row.size for row in self.rows), s.shape
        return graph.array([[U] for U in blocks], chunks, np.empty((0, 0), self.dtype))


def _orthonormalised(graph: Graph, blocks: list[Key]) -> list[Key]:
    """Add the blocks of Q in a tall-skinny QR of these blocks of rows."""
    factors = [graph.call(_factor, Y) for Y in blocks]
    if len(factors) == 1:
        return [graph.call(_part, factors[0], number=0)]
    Rs = [graph.call(_part, pair, number=1) for pair in factors]
    groups = [Rs[i : i + FAN_IN] for i in range(0, len(Rs), FAN_IN)]
    above = _orthonormalised(graph, [graph.call(joined, group) for group in groups])
    return [
        graph.call(_rotated, pair, above[i // FAN_IN], Rs[i - i % FAN_IN : i])
        for i, pair in enumerate(factors)
    ]


def _solve(A: _Tall, rank: int, n_iter: int | None, seed: int) -> Factors:
    """Return C, s and Vt, such that ``A C`` is ``U s``.

    The first basis is the one used in memory. Each later one holds the best left
    vectors so far, and the images of the best right ones: a block Krylov method that
    restarts at every step, as LOBPCG does.
    """
    n, width = A.width, rank + MARGIN
    first = rank + 2 * width
    if first + 2 * width >= n:  # then the exact factors cost no more
        B = np.eye(n, dtype=A.dtype)
        return _triplets(B, A.range_of(B), rank)

    S = SparseSign(first, n, random_state=seed)
    C, s, Vt = _triplets(S.toarray().T.astype(A.dtype), A.range_of(S), first)
    history = [s]  # as in memory: what each product has captured of A
    for _ in range(MOST_ITERATIONS if n_iter is None else n_iter):
        known = np.count_nonzero(s > np.finfo(s.dtype).eps ** 0.25 * s[0])
        if known >= width:
            B, found, norms = _extended(A, C[:, :known], s[:known], Vt[:known], width)
        else:
            V = adjoint(Vt[:width])
            B = np.hstack([V, orthonormal(C[:, :width], against=V)])
            found = A.range_of(B)
            norms = column_norms(abs(found.R[:, :width]))
        C, s, Vt = _triplets(B, found, 2 * width)
        history += [norms, s]
        if n_iter is None and converged(history, rank):
            break
    return C[:, :rank], s[:rank], Vt[:rank]


def _extended(
    A: _Tall, C: np.ndarray, s: np.ndarray, Vt: np.ndarray, width: int
) -> tuple[np.ndarray, _Range, np.ndarray]:
    """Return the next B, its range and the norms of ``A V``, for half the products.

    ``U = A C / s`` and ``U^H A = s Vt`` are known, so only the residuals ``A (V - C)``,
    which are orthogonal to U, need a read. Rounding grows as `s` spreads.
    """
    D = adjoint(Vt[:width]) - C[:, :width]
    B = orthonormal(D)
    coefficients, B = adjoint(B) @ D, B - C @ (Vt @ B)
    R, Zt = A.range_of(B)
    residuals = column_norms(abs(_finite(R) @ coefficients))
    P, sigma, Wt = svd(R)
    clear = sigma > np.finfo(s.dtype).eps ** 0.5 * s[0]  # others may lie along U
    B, sigma = B @ adjoint(Wt[clear]), sigma[clear]
    Zt = adjoint(P[:, clear]) @ Zt
    K = Zt @ C / s  # Q^H U: what rounding left is taken out, as in Gram-Schmidt
    R = np.diag(np.append(s, sigma)).astype(K.dtype)
    R[: len(s), len(s) :] = adjoint(K) * sigma
    known = s[:, np.newaxis] * Vt
    found = _Range(R, np.vstack([known, Zt - K @ known]))
    return np.hstack([C, B]), found, np.hypot(s[:width], residuals)


def _triplets(B: np.ndarray, found: _Range, rank: int) -> Factors:
    """Return C, s and Vt of the best approximation in the range of ``A B``."""
    P, sigma, Wt = svd(_finite(found.R))
    # Directions of Q that are only rounding have no preimage under A.
    real = sigma > np.finfo(sigma.dtype).eps * _finite(sigma)[0]
    V, s, Ut = tall_svd(_finite(adjoint(found.Zt) @ (P * real)))
    s = _finite(s)[:rank]
    coefficients = adjoint(Ut[:rank]) * s / np.where(real, sigma, np.inf)[:, np.newaxis]
    return B @ (adjoint(Wt) @ coefficients), s, adjoint(V[:, :rank])


def _finite(x: np.ndarray) -> np.ndarray:
    if not np.isfinite(x).all():
        raise ValueError(
            "A contains NaN or infinity, or values so large that the result overflows. "
            "Drop or impute the former, or scale A down."
        )
    return x


# The tasks


def _operand(chunk: Any, dtype: np.dtype, transposed: bool) -> Operand:
    A = operand(checked(chunk, "A", allow_complex=True), dtype)
    return Transposed(A) if transposed else A


def _times(chunk: Any, B: np.ndarray | Operator, form: _Form) -> np.ndarray:
    A = _operand(chunk, *form)
    return A.projected(B) if isinstance(B, Operator) else A.times(B)


def _factor(Y: np.ndarray) -> _QR:
    """Return the one QR with no negative diagonal entry.

    A task that is run again elsewhere must agree with results that used its first run.
    """
    Q, R = (tall_qr if len(Y) >= 2 * Y.shape[1] else np.linalg.qr)(_finite(Y))
    signs = np.copysign(1, R.diagonal().real)
    return Q * signs, R * signs[:, np.newaxis]


def _part(factors: _QR, number: int) -> np.ndarray:
    return factors[number]


def _rotated(factors: _QR, above: np.ndarray, before: list[np.ndarray]) -> np.ndarray:
    """Return Q times its rows of `above`, which follow those for the Rs `before`."""
    start = sum(map(len, before))
    return factors[0] @ above[start : start + len(factors[1])]


def _in_basis(chunk: Any, factors: _QR, form: _Form) -> np.ndarray:
    return adjoint(_operand(chunk, *form).adjoint_times(factors[0]))


def _range(factors: _QR, Zt: list[np.ndarray]) -> _Range:
    return _Range(factors[1], np.hstack(Zt))


def _stacked(parts: list[_Range]) -> _Range:
    """Return the range of several blocks of rows, one above the other."""
    Q, R = _factor(np.vstack([part.R for part in parts]))
    return _Range(R, adjoint(Q) @ np.vstack([part.Zt for part in parts]))
