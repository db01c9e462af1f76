"""Dense preconditioners for least squares: from the Gram matrix, or from a sketch."""

import math

import numpy as np

from randproj._arrays import Block, RowJob, allocate, as_block, is_dense
from randproj._runtime.blas import one_blas_thread
from randproj._runtime.products import matmul
from randproj.linalg import _thin
from randproj.linalg._direct import in_range, solve_tall
from randproj.linalg._parts import even_parts, for_each, part_count
from randproj.linalg._rank import EPS, Cutoffs, RowSpace
from randproj.linalg._refine import LeastSquares, Preconditioner, product
from randproj.linalg._small import column_norms, frobenius
from randproj.operators import Gaussian, SparseSign

_FLOAT = np.dtype(float)
SQUARABLE = 1e100  # norms up to this, and down to its inverse, may be squared
# Condition numbers of scaled columns, up to which a Cholesky factor:
SURE = 3e4  # is sure to be good, and no dependence can hide in its rounding;
_USABLE = 3e7  # may be good enough.
_DOUBTFUL = 1e-10  # eigenvalues under this share of the largest may be rounded zeros
_TOGETHER = 16  # null vectors that one pass checks
NARROW = 400  # columns up to which the pool makes better use of the cores than BLAS
_RUN = 1 << 17  # values that are multiplied at once
_CHEAP = 256  # columns up to which a factorisation is spent on the rank alone


def _inverse(L: np.ndarray) -> np.ndarray:
    """Invert a lower triangle by halves, in a third of the time of `inv`."""
    if (half := len(L) // 2) < 32:
        return np.linalg.inv(L)
    out = np.zeros_like(L)
    out[:half, :half] = top = _inverse(L[:half, :half])
    out[half:, half:] = bottom = _inverse(L[half:, half:])
    out[half:, :half] = -matmul(bottom, matmul(L[half:, :half], top))
    return out


def whitener(
    gram: np.ndarray, alpha: float, space: RowSpace
) -> tuple[np.ndarray, float]:
    """Return P in `space` with ``P^T (gram + alpha) P = I``, and the condition number.

    That is an estimate, for the scaled columns. It is infinite where Cholesky fails.
    """
    shifted = gram.copy()
    shifted.flat[:: len(gram) + 1] += alpha
    shifted = space.restricted_form(shifted)
    norms = np.sqrt(shifted.diagonal())[:, np.newaxis]
    shifted /= norms
    shifted /= norms.T
    try:
        inverse = _inverse(np.linalg.cholesky(shifted)).T
    except np.linalg.LinAlgError:
        return shifted, math.inf
    condition = frobenius(inverse)
    return space.extended(inverse / norms), condition if condition >= 0 else math.inf


def _narrow_gram(A: np.ndarray) -> np.ndarray:
    """Multiply runs of rows on the pool. Those in float64 are used where they lie."""
    (m, n), cost = A.shape, A.size * (1 + A.shape[1] / 40)
    parts, height = even_parts(m, part_count(cost, 8 * n * n)), max(_RUN // n, 4 * n)
    sums = np.zeros((len(parts), n, n))

    def task(i: int) -> None:
        rows = A[parts[i]]
        for top in range(0, len(rows), height):
            x = rows[top : top + height]
            if not (A.flags.forc and A.flags.aligned and A.dtype == _FLOAT):
                x = np.array(x, _FLOAT)
            sums[i] += x.T @ x

    with one_blas_thread():
        for_each(task, len(parts), cost)
    return sums.sum(axis=0)


def gram_matrix(A: Block) -> np.ndarray | None:
    """Return ``A.T @ A``, unless the squares of a column leave the range."""
    n = A.shape[1]
    gram = allocate((n, n), _FLOAT)
    gram.fill(0)
    if is_dense(A) and n <= NARROW:
        gram += _narrow_gram(A)
    else:
        _thin.add_gram(A, gram, _FLOAT)
    if not (gram.diagonal() < SQUARABLE**2).all():
        return None
    if (small := gram.diagonal() < SQUARABLE**-2).any():
        mix = SQUARABLE * small[:, np.newaxis] * probes(n, 1)
        if _thin.times(A, mix).any():  # they are not empty
            return None
    return np.triu(gram) + np.triu(gram, 1).T


def probes(n: int, count: int) -> np.ndarray:
    """Return standard normal columns, the same every time."""
    return Gaussian(count, n, random_state=0).toarray().T * math.sqrt(count)


def from_gram(problem: LeastSquares, cutoffs: Cutoffs) -> Preconditioner | None:
    """Factor ``A^T A + alpha``. Return None if squaring has lost too much of A."""
    if (gram := gram_matrix(problem.A)) is None or not gram.any():
        return None
    alpha, norms = problem.alpha, np.sqrt(gram.diagonal())
    space = RowSpace.of_columns(norms)
    used = len(space.basic)

    def accepted(
        space: RowSpace, P: np.ndarray, condition: float
    ) -> Preconditioner | None:
        if not condition < min(_USABLE, 1 / (cutoffs.rank * math.sqrt(used))):
            return None
        error = 16 * EPS * condition**2
        if condition > SURE:
            Z = probes(P.shape[1], 4)
            error = frobenius(P.T @ problem.normal(P @ Z) - Z)
        return Preconditioner(P, norms, P.shape[1], error) if error < 0.05 else None

    P, condition = whitener(gram, alpha, space)
    if not alpha:
        if M := accepted(space, P, condition):
            return M
    elif condition <= SURE:
        is_full = used <= _CHEAP and whitener(gram, 0, space)[1] <= SURE
        rank = used if is_full else None
        return Preconditioner(P, norms, rank, 16 * EPS * condition**2)
    # A ridge term this small would magnify the rounding along a null vector.
    if (rows := _row_space(problem.A, gram, norms, cutoffs.solve)) is None:
        return None
    return accepted(rows, *whitener(gram, alpha, rows))


def _row_space(
    A: Block, gram: np.ndarray, norms: np.ndarray, cutoff: float
) -> RowSpace | None:
    """Return the row space, if each eigenvalue is either clear of zero or truly zero.

    The Gram matrix cannot tell small from zero, so A itself is asked.
    """
    used = RowSpace.of_columns(norms)
    sizes = norms[used.basic, np.newaxis]
    values, V = np.linalg.eigh(used.restricted_form(gram) / sizes / sizes.T)
    k = int(np.count_nonzero(values <= _DOUBTFUL * values[-1]))
    null, W = V[:, :k], V[:, k:] / np.sqrt(values[k:])
    largest = math.sqrt(values[-1])
    noise = 4 * EPS * largest
    for stop in range(k, 0, -_TOGETHER):  # the least likely ones first
        some = null[:, max(stop - _TOGETHER, 0) : stop]
        image = _thin.normal_times(A, used.extended(some / sizes))[0]
        some -= W @ (W.T @ (image[used.basic] / sizes))
        Y = _thin.times(A, used.extended(some / sizes))
        noise = max(noise, math.sqrt(np.einsum("ij,ij->j", Y, Y).max()))
        if noise > cutoff * largest:
            return None
    return RowSpace.beside(null, 4 * noise * np.linalg.norm(W, axis=1), norms)


def from_sketch(
    problem: LeastSquares, k: int, seed: int, cutoffs: Cutoffs
) -> tuple[Preconditioner, np.ndarray]:
    """Factor the problem on a sketch of k rows, and solve it there."""
    (m, n), alpha = problem.A.shape, problem.alpha
    S, out = SparseSign(k, m, random_state=seed), allocate((n, k), _FLOAT)
    S._run(RowJob(as_block(problem.A, "A", transpose=True)[0], out, "A", "output"))
    SA, SB = out.T, S @ problem.B
    norms = in_range(column_norms(SA))
    used = norms[norms > 0]
    if len(used) and used.min() > 1 / SQUARABLE and used.max() < SQUARABLE:
        gram, space = matmul(SA.T, SA), RowSpace.of_columns(norms)
        P, condition = whitener(gram, 0, space)
        rank = None
        # A dependence shows as a factor that fails to whiten the sketch.
        if condition < min(_USABLE, 1 / (cutoffs.rank * math.sqrt(n))):
            Z = probes(len(used), 4)
            if frobenius(P.T @ (SA.T @ (SA @ (P @ Z))) - Z) < 0.05:
                rank = len(used)
        if alpha:
            P, condition = whitener(gram, alpha, space)
        if rank or (alpha and condition <= SURE):
            X = np.zeros((n, SB.shape[1]))
            for _ in range(3):  # the normal equations, and two corrections
                X += product(P, product(P.T, SA.T @ (SB - SA @ X) - alpha * X))
            return Preconditioner(P, norms, rank), X
    P, X, rank = solve_tall(SA, SB, alpha, cutoffs)
    return Preconditioner(P, norms, rank), X
