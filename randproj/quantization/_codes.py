"""Between blocks of rows and their codes, on the pool."""

from typing import Any

import numpy as np

from randproj import _core
from randproj._arrays import (
    Block,
    Matrix,
    all_finite,
    allocate,
    as_rows,
    check_finite,
    dense_block,
    is_dense,
    is_ready,
    large_blocks,
    to_dense,
)
from randproj._runtime.threads import for_ranges

BYTE = np.dtype(np.uint8)
_BLOCK = 1 << 18  # values that a thread converts, or checks, at once


def encode(op: _core.Quantizer, X: Block) -> np.ndarray:
    """Return the codes of the rows. NaN and infinity are refused."""
    (n, d), dtype = X.shape, op.rotation.table.dtype
    codes = allocate((n, _core.code_bytes(d, op.bits)), BYTE)
    for rows, block in large_blocks(X):
        _encode_block(op, block, codes[rows], dtype)
    return codes


def _encode_block(
    op: _core.Quantizer, X: Block, out: np.ndarray, dtype: np.dtype
) -> None:
    def task(start: int, stop: int) -> None:
        x = dense_block(to_dense(X[start:stop]), dtype)
        if not _core.kernels.quantize(op, x, out[start:stop]):
            check_finite(x, "X")

    n, d = X.shape
    most = None if is_dense(X) and is_ready(X, dtype) else _BLOCK // d
    for_ranges(task, n, 800 + 1.2 * d, most=most)


def decode(op: _core.Quantizer, codes: np.ndarray) -> np.ndarray:
    """Return the rows of least squared error."""
    d, dtype = op.rotation.size, op.rotation.table.dtype
    out = allocate((len(codes), d), dtype)

    def task(start: int, stop: int) -> None:
        _core.kernels.dequantize(op, codes[start:stop], out[start:stop])
        if not all_finite(out[start:stop]):
            remedy = "Pass dtype=numpy.float64." if dtype == np.float32 else ""
            raise not_finite(codes[start:stop], dtype, remedy or "Scale the rows down.")

    for_ranges(task, len(codes), 50 + 2.0 * d, most=_BLOCK // d)
    return out


def not_finite(codes: np.ndarray, dtype: np.dtype, remedy: str) -> ValueError:
    """Return the error for a result that these codes left NaN or infinite."""
    if not _core.are_sound(_core.scalars_of(codes)).all():
        return ValueError(
            "codes is damaged: it holds scalars that no row could have. Pass what "
            "transform returned, with the same bits."
        )
    return ValueError(f"The result overflows {dtype}. {remedy}")


def as_codes(codes: Any, d: int, bits: int) -> Matrix:
    """Return a matrix of integers with the width of a code. It may lie on disk."""
    matrix, width = as_rows(codes, "codes"), _core.code_bytes(d, bits)
    if matrix.dtype.kind not in "ui":
        raise TypeError(
            f"codes must be the uint8 rows that transform returns, got {matrix.dtype}."
        )
    if matrix.shape[1] != width:
        raise ValueError(
            f"codes must have {width} bytes a row, for {d} features at {bits} bits; "
            f"got {matrix.shape[1]}. Use the quantizer that made them."
        )
    return matrix


def as_bytes(block: Block) -> np.ndarray:
    """Return a block of codes as kernels take it; a copy only if need be."""
    codes = block if is_dense(block) else block.toarray()
    if codes.dtype != BYTE and codes.size and not 0 <= codes.min() <= codes.max() < 256:
        raise ValueError(
            "codes must be bytes from transform, got values outside 0 to 255."
        )
    if codes.dtype == BYTE and codes.strides[1] == 1:
        return codes
    return np.array(codes, BYTE, order="C")
