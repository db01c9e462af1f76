"""Sparse vectors from few linear measurements."""

import warnings
from typing import Any

import numpy as np
import scipy.sparse
from scipy.sparse.linalg import LinearOperator

from randproj._arrays import all_finite, as_array, check_finite, is_dense, working_dtype
from randproj._base.naming import public
from randproj._base.params import check_int, check_real
from randproj.linalg._inputs import checked, entries_of, not_finite
from randproj.linalg._moments import Moments
from randproj.linalg._operand import operand
from randproj.linalg._small import column_norms, frobenius, unit_of
from randproj.operators import Operator

_FLOAT = np.dtype(float)
_SWAPS = 30  # rounds of subspace pursuit, at most
_SHORTLIST = 128  # columns from which several in a row are chosen
_MARGIN = 2  # times the match of the last on the list, which the best must exceed


@public("randproj")
class RecoveryWarning(RuntimeWarning):
    """`recover_sparse` returned a vector that may not be the one that was measured.

    Examples
    --------
    >>> import warnings, numpy as np, randproj as rp
    >>> S = rp.operators.Gaussian(10, 100, random_state=0)
    >>> with warnings.catch_warnings(record=True) as caught:
    ...     warnings.simplefilter("always")
    ...     x = rp.recover_sparse(S, S @ np.ones(100), 3)
    >>> caught[0].category is rp.RecoveryWarning
    True
    """


def recover_sparse(
    S: Any, y: Any, sparsity: int | None = None, *, tol: float = 1e-5
) -> np.ndarray:
    """Find the sparse x with ``S @ x = y``.

    A random `S` with about ``2 s ln(d / s) + 2 s`` rows is enough for s nonzeros.

    Parameters
    ----------
    S : operator, array-like or sparse matrix of shape (k, d)
        Real and finite. The columns of a `LinearOperator` should have similar norms.
    y : array-like of shape (k,)
        The measurements.
    sparsity : int or None, default=None
        The most nonzeros that x has, if known. Then orthogonal matching pursuit, and
        subspace pursuit after it, find x from products with `S` alone, noise or not.
        None minimises the l1 norm by a linear program, which needs all entries of `S`
        and exact measurements.
    tol : float, default=1e-5
        The residual, as a share of ``|y|``, that noise accounts for.

    Returns
    -------
    ndarray of shape (d,)
        float32 if `y` is, else float64.

    Warns
    -----
    RecoveryWarning
        If the residual is above `tol`, or x has more than ``k / 2`` nonzeros, so that
        another vector as sparse may have the same measurements.

    References
    ----------
    Tropp and Gilbert, "Signal Recovery from Random Measurements via Orthogonal Matching
    Pursuit". Dai and Milenkovic, "Subspace Pursuit for Compressive Sensing Signal
    Reconstruction".

    Examples
    --------
    >>> import numpy as np, randproj as rp
    >>> S, x = rp.operators.SRHT(60, 1000, random_state=0), np.zeros(1000)
    >>> x[[3, 500, 999]] = 1, -2, 3
    >>> np.allclose(rp.recover_sparse(S, S @ x, 3), x)
    True
    >>> np.allclose(rp.recover_sparse(S, S @ x, None), x)
    True
    """
    S, y = checked(S, "S", implicit=True), as_array(y, "y")
    k, d = S.shape
    if y.shape != (k,):
        raise ValueError(f"y must have shape ({k},) to match S, got {y.shape}.")
    check_finite(y, "y")
    if sparsity is not None:
        sparsity = check_int(sparsity, "sparsity", 1, min(k, d))
    tol, dtype = check_real(tol, "tol", 0, 1), working_dtype(y.dtype)
    unit = unit_of(y := y.astype(float))
    y /= unit

    with np.errstate(all="ignore"):
        weights = _weights(S)
        if sparsity is None:
            support = _least_l1(entries_of(S, "S"), y)
        else:
            support = _pursue(S, weights, y, sparsity, 16 * float(np.finfo(dtype).eps))
        values, residual = _fit(_columns(S, support), y)
        x = np.zeros(d, dtype)
        x[support] = values * unit
    if not all_finite(x):
        raise ValueError(f"The solution overflows {dtype}. Scale y down, or S up.")

    if frobenius(residual) > tol * frobenius(y):
        doubt = f"the residual is {frobenius(residual) / frobenius(y):.2g} of |y|"
    elif 2 * len(support) > k and k < d:
        doubt = (
            f"{k} measurements cannot single out a vector with {len(support)} nonzeros"
        )
    else:
        return x
    warnings.warn(
        f"Recovery is in doubt: {doubt}. Take more measurements, or raise sparsity, or "
        "tol if they are noisy.",
        RecoveryWarning,
        stacklevel=2,
    )
    return x


def _columns(S: Any, support: np.ndarray) -> np.ndarray:
    """Return some columns of S; if need be, by products with a few unit vectors."""
    (k, d), count = S.shape, len(support)
    if is_dense(S):
        return S[:, support].astype(float, copy=False)
    if isinstance(S, Operator):
        ones = np.ones(count), support, np.arange(count + 1)
        return S._map(scipy.sparse.csr_array(ones, (count, d))).T
    out, step = np.empty((k, count)), max(1, (1 << 22) // d)
    for start in range(0, count, step):
        some = support[start : start + step]
        picks = np.zeros((d, len(some)))
        picks[some, np.arange(len(some))] = 1
        out[:, start : start + step] = operand(S, _FLOAT).times(picks)
    return out


def _weights(S: Any) -> np.ndarray:
    """Return one over each column's norm, where that is cheap, if S is finite."""
    if isinstance(S, LinearOperator):
        sums = operand(S, _FLOAT).adjoint_times(np.ones((S.shape[0], 1)))
        norms = np.where(np.isfinite(sums[:, 0]), 1.0, np.nan)
    else:
        norms = Moments.of(S).norms()
    if not all_finite(norms):
        raise not_finite(S, "S")
    return 1 / np.where(norms > 0, norms, np.inf)


def _fit(columns: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the least-squares coefficients and their residual."""
    norms = column_norms(columns)
    norms[norms == 0] = 1
    values = np.linalg.lstsq(columns / norms, y, rcond=None)[0] / norms
    return values, y - columns @ values


def _largest(x: np.ndarray, count: int) -> np.ndarray:
    """Return the places of the largest magnitudes, in order; of equals, the first."""
    size = abs(x)
    least = np.partition(size, -count)[-count] if 0 < count < len(x) else 0
    places = np.flatnonzero(~(size < least))
    return places[np.argsort(-size[places], kind="stable")[:count]]


def _matches(S: Any, weights: np.ndarray, residual: np.ndarray) -> np.ndarray:
    """Return how well each column matches a residual.

    The matches only rank the columns, so float32 entries need not be widened.
    """
    in_range = (weights < 2.0**40) & ((weights > 2.0**-40) | (weights == 0))
    single = is_dense(S) and S.dtype == np.float32 and in_range.all()
    A = operand(S, S.dtype if single else _FLOAT)
    return abs(A.adjoint_times(residual[:, np.newaxis])[:, 0]) * weights


def _greedy(
    S: Any, weights: np.ndarray, y: np.ndarray, steps: int, exact: float
) -> np.ndarray:
    """Return the columns that orthogonal matching pursuit chooses.

    Where columns are many and cheap to get, a product with S makes a shortlist that
    serves for several steps. It is made anew once its best match is no longer well
    above those that were left out.
    """
    cheap = is_dense(S) or (isinstance(S, Operator) and S._column_wise)
    count = _SHORTLIST if cheap and S.shape[1] >= 16 * _SHORTLIST else 1
    chosen: list[int] = []
    basis, residual, scores, bar = np.empty((steps, len(y))), y, np.zeros(1), 0.0
    for step in range(steps):
        if (left := frobenius(residual)) <= exact:
            break
        if not scores.max() > bar * left:
            matches = _matches(S, weights, residual)
            listed = _largest(matches, count)
            columns, scores = _columns(S, listed), matches[listed]
            bar = _MARGIN * scores[-1] / left if count > 1 and scores[-1] else np.inf
        best = scores.argmax()
        column = q = columns[:, best]
        for _ in range(2):
            q = q - basis[:step].T @ (basis[:step] @ q)
        if (length := frobenius(q)) <= 1e-10 * frobenius(column):
            break  # No column can help any more.
        basis[step] = q / length
        residual = residual - basis[step] * (basis[step] @ residual)
        chosen.append(listed[best])
        scores = abs(residual @ columns) * weights[listed]
    return np.array(chosen, np.intp)


def _pursue(
    S: Any, weights: np.ndarray, y: np.ndarray, sparsity: int, noise: float
) -> np.ndarray:
    """Return a support of at most `sparsity` columns that leaves a small residual."""
    (k, d), exact = S.shape, noise * frobenius(y)

    def pruned(support: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        columns = _columns(S, support)
        shares = _fit(columns, y)[0] * column_norms(columns)
        best = _largest(shares, min(sparsity, int(np.sum(abs(shares) > exact))))
        return support[best], _fit(columns[:, best], y)[1]

    # Going on past `sparsity` steps lets later columns make up for a wrong early one.
    steps = min(d, max(sparsity, min(2 * sparsity, k - 1)))
    support, residual = pruned(_greedy(S, weights, y, steps, exact))
    for _ in range(_SWAPS):
        if frobenius(residual) <= exact:
            break
        scores = _matches(S, weights, residual)
        other, left = pruned(np.union1d(support, _largest(scores, sparsity)))
        if frobenius(left) >= frobenius(residual):
            break
        support, residual = other, left
    return support


def _least_l1(S: Any, y: np.ndarray) -> np.ndarray:
    """Return the support of the x of least l1 norm with ``S @ x = y``."""
    from scipy.optimize import linprog  # slow to import

    S = scipy.sparse.csc_array(S, dtype=float)
    S = S / unit_of(S.data)
    # x = u - v with u, v >= 0. Presolving a dense matrix costs more than it saves.
    both = scipy.sparse.hstack([S, -S], "csc")
    found = linprog(
        np.ones(both.shape[1]), A_eq=both, b_eq=y, options={"presolve": False}
    )
    if found.status == 2:
        raise ValueError(
            "No x has exactly these measurements: y is outside the range of S. "
            "Pass sparsity, which allows for noise."
        )
    if not found.success:
        raise np.linalg.LinAlgError(f"The linear program failed: {found.message}")
    size = abs(np.subtract(*np.split(found.x, 2)))
    return np.flatnonzero(size > 1e-6 * size.max())
