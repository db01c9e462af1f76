"""Distances in the l1 norm, from Cauchy sketches."""

import math
from typing import Any

import numpy as np

from randproj._arrays import (
    allocate,
    as_array,
    as_block,
    check_finite,
    to_dense,
    working_dtype,
)
from randproj._runtime.threads import for_ranges

_ENTRIES_AT_ONCE = 1 << 16
_LAST_STEP = 1e-5  # Newton's method leaves an error near the square of its last step
_MOST_STEPS = 50


def _cauchy_scales(x: np.ndarray) -> np.ndarray:
    """Estimate the scale of each row of Cauchy magnitudes, which it overwrites."""
    k = x.shape[1]
    x.sort(axis=1)
    zeros = (x == 0).sum(axis=1)
    m = k - zeros
    # Start at the median of the m values that are not zero.
    rows = np.arange(len(x))
    low, high = (
        x[rows, np.minimum(zeros + at, k - 1)] for at in ((m - 1) // 2, m // 2)
    )
    median = np.where(low == high, high, np.sqrt(low) * np.sqrt(high))
    x /= np.where(m > 0, median, 1.0)[:, np.newaxis]
    x *= x

    # The likelihood peaks where w = d^2 / (d^2 + x^2) has mean 1/2. Newton's method
    # solves that for log d^2, in which w has slope w (1 - w). A zero has w = 1.
    square, w = np.ones(len(x)), np.empty_like(x)
    for _ in range(_MOST_STEPS):
        np.add(x, square[:, np.newaxis], out=w)
        np.divide(square[:, np.newaxis], w, out=w)
        total = w.sum(axis=1)
        slope = total - np.einsum("ij,ij->i", w, w)
        # The floor keeps rounding from moving d where the likelihood is flat.
        step = ((zeros + m / 2 - total) / np.maximum(slope, 1e-9)).clip(-1, 1)
        square *= np.exp(step)
        if abs(step).max() < _LAST_STEP:
            break
    # (1 - 1/m) removes the bias, and m/k counts the zeros in.
    return median * (np.sqrt(square) * np.maximum(m - 1, 1) / k)


def _estimate(A: np.ndarray, B: np.ndarray) -> np.ndarray:
    gaps = np.subtract(A[:, np.newaxis], B, dtype=np.float64, order="C")
    np.abs(gaps, out=gaps)
    factors = np.where(np.isinf(gaps.max(axis=2)), 2.0, 1.0)
    i, j = np.nonzero(factors > 1)
    gaps[i, j] = abs(A[i] / 2 - B[j] / 2)
    return factors * _cauchy_scales(gaps.reshape(factors.size, -1)).reshape(len(A), -1)


def _sketches(Y: Any, name: str) -> tuple[np.ndarray, bool]:
    matrix, is_vector = as_block(as_array(Y, name), name)
    if not matrix.shape[1]:
        raise ValueError(f"{name} has no columns. A sketch needs at least one.")
    check_finite(matrix, name)
    return to_dense(matrix), is_vector


def estimate_l1_distances(Ya: Any, Yb: Any = None) -> Any:
    """Estimate the l1 distances between rows from their Cauchy sketches.

    Under a map with independent standard Cauchy entries, each coordinate of the
    difference of two sketches is Cauchy, and its scale is the l1 distance d of the
    rows. This returns the maximum-likelihood scale, corrected for its bias.

    Parameters
    ----------
    Ya : array_like of shape (na, k) or (k,)
        Sketches made by ``operators.Cauchy``.
    Yb : array_like of shape (nb, k) or (k,), optional
        Sketches made by the same operator. By default, `Ya`.

    Returns
    -------
    ndarray of shape (na, nb), or float
        A vector drops its axis. An estimate is 0 for identical sketches.

    Notes
    -----
    The estimate is ``1 - 1/k`` times the root d of ``mean(d^2 / (d^2 + y^2)) = 1/2``
    over the differences y. Its relative bias is ``O(1/k^2)`` and its relative
    variance ``2/k + 3/k^2 + O(1/k^3)``: a standard error of 10% takes k = 200. The
    variance is infinite for k < 4. For k = 1 the estimate is ``|y|``, whose median
    is d.

    A sparse Cauchy map leaves some differences exactly zero. The scale is then
    fitted to the others, and multiplied by their share of the k. That is consistent
    for rows that differ in one coordinate, and nearly so where each coordinate of
    the sketch meets many in which they differ. In between it runs low, most of all
    when a few large differences among many small ones make up the distance.

    References
    ----------
    Li, Hastie and Church, "Nonlinear estimators and tail bounds for dimension
    reduction in l1 using Cauchy random projections", JMLR 8 (2007).

    Examples
    --------
    >>> import numpy as np
    >>> import randproj as rp
    >>> X = np.array([[0, 0, 0], [1, -2, 0], [1, 1, 1]])
    >>> Y = X @ np.random.default_rng(0).standard_cauchy((3, 10_000))
    >>> rp.estimate_l1_distances(Y).round()
    array([[0., 3., 3.],
           [3., 0., 4.],
           [3., 4., 0.]])
    """
    A, a_is_vector = _sketches(Ya, "Ya")
    B, b_is_vector = (A, a_is_vector) if Yb is None else _sketches(Yb, "Yb")
    k = A.shape[1]
    if B.shape[1] != k:
        raise ValueError(
            f"Ya and Yb must have the same number of columns, got {k} and "
            f"{B.shape[1]}. Sketch both with one operator."
        )
    dtype = np.promote_types(working_dtype(A.dtype), working_dtype(B.dtype))
    out = allocate((len(A), len(B)), dtype)

    pairs = max(1, _ENTRIES_AT_ONCE // k)
    height = max(1, min(len(A), max(math.isqrt(pairs), pairs // max(len(B), 1))))
    width = height if Yb is None else pairs // height
    across = math.ceil(len(B) / width)

    def fill(start: int, stop: int) -> None:
        for batch in range(start, stop):
            i, j = batch // across * height, batch % across * width
            if Yb is None and j < i:
                continue
            top, left = slice(i, i + height), slice(j, j + width)
            with np.errstate(over="ignore", under="ignore"):
                out[top, left] = _estimate(A[top], B[left])
            if Yb is None and j > i:
                out[left, top] = out[top, left].T

    for_ranges(fill, math.ceil(len(A) / height) * across, 20.0 * height * width * k)
    if a_is_vector and b_is_vector:
        return float(out[0, 0])
    return out[0] if a_is_vector else out[:, 0] if b_is_vector else out
