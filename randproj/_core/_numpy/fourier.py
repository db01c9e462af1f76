"""Cosines and sines of products with frequencies."""

import numpy as np

from randproj._core._numpy.hadamard import fwht
from randproj._core._numpy.support import CACHED, pieces, quiet
from randproj._core.arguments import Frequencies

# Part a of a product of octonions sums g[a ^ b] x[b], negated by bit b of entry a.
_MINUS = (0xFE, 0x94, 0x38, 0x52, 0xE0, 0x8A, 0x26, 0x4C)


@quiet
def waves(x: np.ndarray, radii: np.ndarray, scale: float, out: np.ndarray) -> None:
    """Write `scale` times the cosines, and then the sines, of the phases ``radii * x``.

    For an odd width the last phase gives only ``cos(phase + pi / 4)``. A phase that is
    not finite is a `FloatingPointError`.
    """
    p = out.shape[1] // 2
    for rows in pieces(len(x), CACHED // x.shape[1]):
        phases, part = x[rows] * radii, out[rows]
        if not np.isfinite(phases).all():
            raise FloatingPointError("A phase is NaN or infinite.")
        np.cos(phases[:, :p], out=part[:, :p])
        np.sin(phases[:, :p], out=part[:, p : 2 * p])
        part[:, 2 * p :] = (np.cos(phases[:, p:]) - np.sin(phases[:, p:])) * 0.5**0.5
        part *= scale


def _octonion_blocks(weights: np.ndarray, x: np.ndarray) -> np.ndarray:
    """Return, for each row of `x`, H of its products with each block of octonions."""
    size, b = x.shape[1], np.arange(8)
    signs = np.array([1, -1], x.dtype)[np.array(_MINUS)[:, np.newaxis] >> b & 1]
    g = weights.reshape(-1, 8, size // 8)[:, b[:, np.newaxis] ^ b]
    parts = x.reshape(len(x), 8, -1)
    products = np.einsum("kabj,ibj->ikaj", g * signs[..., np.newaxis], parts, order="C")
    lines = products.reshape(-1, size, 1)
    fwht(lines, lines, 1.0)
    return lines.reshape(len(x), -1)


@quiet
def fourier(
    op: Frequencies, x: np.ndarray, radii: np.ndarray, scale: float, out: np.ndarray
) -> None:
    """Write the `waves` of the products of the rows of `x` with the frequencies."""
    (blocks, rounds, _), size = op.flips.shape, op.size
    bits = np.unpackbits(op.flips.astype("<u4").view(np.uint8), 2, size, "little")
    signs = np.array([1, -1], x.dtype)[bits]
    starts = np.arange(blocks, dtype=np.intp).repeat(size) * size
    for rows in pieces(len(x), 4 * CACHED // max(blocks * size, len(radii))):
        work = np.zeros((rows.stop - rows.start, blocks, size), x.dtype)
        work[..., : x.shape[1]] = x[rows, np.newaxis]
        flat, lines = work.reshape(len(work), -1), work.reshape(-1, size, 1)
        for turn in range(rounds):
            if op.order is not None and turn == rounds - 1:
                flat[...] = flat.take(starts + op.order, 1) * op.weights
            work *= signs[:, turn]
            fwht(lines, lines, 1.0)
        if op.order is None and op.weights is not None:
            flat = _octonion_blocks(op.weights, work[:, 0])
        waves(flat[:, : len(radii)], radii, scale, out[rows])
