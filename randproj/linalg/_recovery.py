"""Sparse vectors from few linear measurements."""

import warnings
from typing import Any

import numpy as np
import scipy.sparse
from scipy.sparse.linalg import LinearOperator

from randproj._arrays import all_finite, as_array, check_finite, working_dtype
from randproj._base.naming import public
from randproj._base.params import check_int, check_real
from randproj.linalg._inputs import checked, entries_of, not_finite
from randproj.linalg._moments import Moments
from randproj.linalg._operand import Operand, operand
from randproj.linalg._small import column_norms, frobenius, unit_of

_FLOAT = np.dtype(float)
_SWAPS = 30  # rounds of subspace pursuit, at most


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

    A = operand(S, _FLOAT)
    with np.errstate(all="ignore"):
        if not all_finite(A.adjoint_times(np.ones((k, 1)))):
            raise not_finite(S, "S")
        if sparsity is None:
            support = _least_l1(entries_of(S, "S"), y)
        else:
            support = _pursue(
                A, _weights(S), y, sparsity, 16 * float(np.finfo(dtype).eps)
            )
        values, residual = _fit(_columns(A, support), y)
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


def _columns(A: Operand, support: np.ndarray) -> np.ndarray:
    """Return some columns of A, by products with a few unit vectors at a time."""
    (k, d), count = A.shape, len(support)
    out, step = np.empty((k, count)), max(1, (1 << 22) // d)
    for start in range(0, count, step):
        some = support[start : start + step]
        picks = np.zeros((d, len(some)))
        picks[some, np.arange(len(some))] = 1
        out[:, start : start + step] = A.times(picks)
    return out


def _weights(S: Any) -> np.ndarray:
    """Return one over the norm of each column, where that is cheap to know."""
    if isinstance(S, LinearOperator):
        return np.ones(S.shape[1])
    norms = Moments.of(S).norms()
    return 1 / np.where(norms > 0, norms, np.inf)


def _fit(columns: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the least-squares coefficients and their residual."""
    norms = column_norms(columns)
    norms[norms == 0] = 1
    values = np.linalg.lstsq(columns / norms, y, rcond=None)[0] / norms
    return values, y - columns @ values


def _largest(x: np.ndarray, count: int) -> np.ndarray:
    return np.argsort(-abs(x), kind="stable")[:count]


def _pursue(
    A: Operand, weights: np.ndarray, y: np.ndarray, sparsity: int, noise: float
) -> np.ndarray:
    """Return a support of at most `sparsity` columns that leaves a small residual."""
    k, d = A.shape
    exact = noise * frobenius(y)

    def matches(residual: np.ndarray) -> np.ndarray:
        return A.adjoint_times(residual[:, np.newaxis])[:, 0] * weights

    def pruned(support: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        columns = _columns(A, support)
        shares = _fit(columns, y)[0] * column_norms(columns)
        best = _largest(shares, min(sparsity, int(np.sum(abs(shares) > exact))))
        return support[best], _fit(columns[:, best], y)[1]

    # Going on past `sparsity` steps lets later columns make up for a wrong early one.
    steps = min(d, max(sparsity, min(2 * sparsity, k - 1)))
    chosen, basis, residual = [], np.empty((steps, k)), y.copy()
    for step in range(steps):
        if frobenius(residual) <= exact:
            break
        best = np.argmax(abs(matches(residual)))
        column = q = _columns(A, np.array([best]))[:, 0]
        for _ in range(2):
            q = q - basis[:step].T @ (basis[:step] @ q)
        if frobenius(q) <= 1e-10 * frobenius(column):  # no column can help any more
            break
        basis[step] = q / frobenius(q)
        residual -= basis[step] * (basis[step] @ residual)
        chosen.append(best)

    support, residual = pruned(np.array(chosen, np.intp))
    for _ in range(_SWAPS):
        if frobenius(residual) <= exact:
            break
        other, left = pruned(np.union1d(support, _largest(matches(residual), sparsity)))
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
