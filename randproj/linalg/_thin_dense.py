"""Products of real dense rows with real thin matrices and themselves, on the pool."""

from contextlib import nullcontext
from functools import partial

import numpy as np

from randproj import _core
from randproj._arrays import allocate_aligned, dense_block, is_fortran, is_ready
from randproj._runtime.blas import one_blas_thread
from randproj._runtime.config import setting
from randproj._runtime.progress import loop
from randproj.linalg._parts import (
    VECTOR,
    aligned_zeros,
    as_row,
    even_parts,
    for_each,
    part_count,
    vectors,
)

WIDEST = 256  # bytes in a row of a thin matrix; BLAS is as fast with more
NARROW = 4  # columns that the kernel takes as they are; more must fill its vectors
_CONVERTED = 1 << 17  # values that are converted at once
_RUN = 4096  # rows that are summed by themselves, so that rounding errors stay small
_POOLED_GRAM = 2048  # the most columns for which each thread has a Gram matrix
_SHARED_GRAM = 1 << 25  # multiplications that repay a second thread
_GRAM_SHARE, _GRAM_MEMORY = 1 << 23, 1 << 27  # values in hand: for a thread, and in all


def _padded(width: int, dtype: np.dtype) -> int:
    """Round a number of columns up to whole vectors, unless they are few."""
    return width if width <= NARROW else width + -width % (VECTOR // dtype.itemsize)


def _packed(X: np.ndarray) -> np.ndarray:
    """Return a thin matrix as the kernel likes it: aligned, and padded with zeros."""
    n, k = X.shape
    if k <= NARROW:
        return dense_block(X, X.dtype)
    copy = allocate_aligned((n, _padded(k, X.dtype)), X.dtype)
    copy[:, :k], copy[:, k:] = X, 0
    return copy


def _sweep(
    A: np.ndarray,
    shift: np.ndarray | None,
    x: np.ndarray | None,
    y: np.ndarray,
    adjoint: bool,
) -> np.ndarray:
    """Add ``A @ x`` to `y` if there is an `x`; then return ``A.T @ y`` if asked to."""
    (m, n), dtype, row = A.shape, y.dtype, as_row(shift, A.shape[1], y.dtype)
    steps = adjoint + (x is not None)
    cost = A.size * (0.1 + 0.2 * steps * y[:1].nbytes / VECTOR)
    parts = even_parts(m, part_count(cost, adjoint * 3 * n * vectors(y)))
    sums = aligned_zeros((len(parts), adjoint * n, y.shape[1]), dtype)
    height = max(_CONVERTED // n, _RUN if is_ready(A, dtype) else 32)

    def task(i: int) -> None:
        rows, images = A[parts[i]], y[parts[i]]
        apart = adjoint and len(rows) > height >= _RUN
        own = aligned_zeros(sums[i].shape, dtype) if apart else sums[i]
        for top in range(0, len(rows), height):
            a, some = (
                dense_block(rows[top : top + height], dtype),
                images[top:][:height],
            )
            _core.kernels.thin_dense(a, row, x, some, own if adjoint else None)
            if apart:
                sums[i] += own
                own.fill(0)

    for_each(task, len(parts), cost)
    return sums.sum(axis=0) if len(parts) > 1 else sums[0]


def _is_turned(A: np.ndarray, shift: np.ndarray | None) -> bool:
    return shift is None and is_fortran(A)


def times(A: np.ndarray, X: np.ndarray, shift: np.ndarray | None) -> np.ndarray:
    """Return ``(A - shift) @ X``."""
    if _is_turned(A, shift):
        return adjoint_times(A.T, X, None)
    y = np.zeros((len(A), _padded(X.shape[1], X.dtype)), X.dtype)
    _sweep(A, shift, _packed(X), y, adjoint=False)
    return np.ascontiguousarray(y[:, : X.shape[1]])


def adjoint_times(A: np.ndarray, Y: np.ndarray, shift: np.ndarray | None) -> np.ndarray:
    """Return ``(A - shift).T @ Y``."""
    if _is_turned(A, shift):
        return times(A.T, Y, None)
    out = _sweep(A, shift, None, _packed(Y), adjoint=True)
    return np.ascontiguousarray(out[:, : Y.shape[1]])


def normal_times(
    A: np.ndarray, X: np.ndarray, shift: np.ndarray | None, offset: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray]:
    """Return ``(A - shift).T @ Y``, and ``Y = (A - shift) @ X - offset`` itself."""
    k = X.shape[1]
    y = np.zeros((len(A), _padded(k, X.dtype)), X.dtype)
    if offset is not None:
        y[:, :k] = -offset
    out = _sweep(A, shift, _packed(X), y, adjoint=True)
    return np.ascontiguousarray(out[:, :k]), y[:, :k]


def add_gram(
    A: np.ndarray, out: np.ndarray, dtype: np.dtype, shift: np.ndarray | None
) -> None:
    """Add the Gram matrix of ``A - shift``, which may be complex, to `out`.

    Runs of rows are multiplied in `dtype`, and their results are added in order. With
    few columns, the threads of the pool each take a run, which is faster than sharing
    one among the threads of BLAS.
    """
    m, n = A.shape
    pooled = n <= _POOLED_GRAM and m >= 2 * n and (m > _RUN or m * n * n > _SHARED_GRAM)
    count = -(-m // _RUN)
    parts = even_parts(m, count + pooled * (count % 2))
    threads, height = setting("num_threads") if pooled else 1, -(-m // len(parts))
    size = (height + n) * n + 1
    together = threads * (_GRAM_SHARE // size + 1)
    together = min(together, _GRAM_MEMORY // size + 1, len(parts))
    grams = np.empty((together, n, n), dtype)

    def task(group: list[slice], i: int) -> None:
        x = A[group[i]]
        if shift is not None:
            x = np.subtract(x, shift, dtype=dtype)
        elif not is_ready(x, dtype, either_order=True):
            x = np.array(x, dtype)
        np.matmul(x.conj().T, x, out=grams[i])

    with one_blas_thread() if pooled else nullcontext(), loop(m) as report:
        for first in range(0, len(parts), together):
            group = parts[first : first + together]
            cost = len(group) * height * n * (1 + n / 80) * pooled
            for_each(partial(task, group), len(group), cost)
            for gram in grams[: len(group)]:
                out += gram
            report(group[-1].stop)
