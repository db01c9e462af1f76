"""Hadamard transforms as products with small Hadamard matrices, which BLAS runs."""

import functools

import numpy as np

from randproj._core._numpy.support import CACHED, pieces, quiet
from randproj._core.arguments import Srht

_STAGES = 5  # in one product
_STRIP = 256  # columns in one product: small enough that BLAS starts no threads


@functools.cache
def _hadamard(n: int, dtype: np.dtype) -> np.ndarray:
    if n == 1:
        return np.ones((1, 1), dtype)
    half = _hadamard(n // 2, dtype)
    return np.block([[half, half], [half, -half]])


def _transformed(x: np.ndarray) -> np.ndarray:
    """Return ``H @ x[i]`` for each matrix, by products that never mix two of them.

    The shape of a product decides how BLAS rounds, so it must not depend on how
    many matrices there are.
    """
    count, n, width = x.shape
    stages, span = n.bit_length() - 1, width
    while stages:
        now = -(-stages // -(-stages // _STAGES))
        radix = 1 << now
        h = _hadamard(radix, x.dtype)
        if span == 1:
            x = x.reshape(-1, min(n // radix, _STRIP), radix) @ h
        else:
            x = x.reshape(-1, radix, span)
            result = np.empty(x.shape, x.dtype)
            for columns in pieces(span, _STRIP):
                np.matmul(h, x[..., columns], out=result[..., columns])
            x = result
        stages, span = stages - now, span * radix
    return x.reshape(count, n, width)


@quiet
def fwht(x: np.ndarray, out: np.ndarray, scale: float) -> None:
    """Set ``out[i] = scale * H @ x[i]``, with H of +-1. `out` may be `x`.

    Both have three axes, or are vectors.
    """
    if x.ndim == 1:
        x, out = x[np.newaxis, :, np.newaxis], out[np.newaxis, :, np.newaxis]
    count, n, width = x.shape
    for columns in pieces(width, _STRIP):
        for some in pieces(count, CACHED // (n * min(width, _STRIP))):
            part = some, slice(None), columns
            np.multiply(_transformed(x[part]), scale, out=out[part])


def _signs(op: Srht, dtype: np.dtype) -> np.ndarray:
    """Return the diagonals, with the 1 / sqrt(size) of their transforms."""
    flips = op.flips.astype("<u4").view(np.uint8)
    bits = np.unpackbits(flips, axis=1, count=op.size, bitorder="little")
    return (np.array([1, -1]) / np.sqrt(op.size)).astype(dtype)[bits]


@quiet
def srht(op: Srht, x: np.ndarray, out: np.ndarray) -> None:
    """Set ``out = x @ op.T``."""
    first, *later = _signs(op, x.dtype)
    window = slice(op.first, op.first + x.shape[1])
    for rows in pieces(len(x), CACHED // op.size):
        work = np.zeros((rows.stop - rows.start, op.size, 1), x.dtype)
        np.multiply(x[rows], first[window], out=work[:, window, 0])
        for signs in later:
            work = _transformed(work) * signs[:, np.newaxis]
        y = _transformed(work)[..., 0]
        y = y if op.sample is None else y.take(op.sample, axis=1)
        np.multiply(y, op.scale, out=out[rows])


@quiet
def srht_adjoint(op: Srht, y: np.ndarray, out: np.ndarray) -> None:
    """Set ``out = y @ op``."""
    diagonals = _signs(op, y.dtype)[::-1, :, np.newaxis]
    for rows in pieces(len(y), CACHED // op.size):
        work = np.zeros((rows.stop - rows.start, op.size, 1), y.dtype)
        work[:, slice(None) if op.sample is None else op.sample, 0] = op.scale * y[rows]
        for signs in diagonals:
            work = _transformed(work) * signs
        out[rows] = work[:, op.first : op.first + out.shape[1], 0]
