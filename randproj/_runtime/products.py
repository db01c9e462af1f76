"""Matrix products in pieces, for Ctrl-C is seen only between calls of BLAS."""

import numpy as np

# Multiplications times bytes of a real: a cube of side 2048 in float64. That is half a
# second on a slow core, and so large that packing its faces costs BLAS next to nothing.
_LONGEST_CALL = 2**36


def matmul(a: np.ndarray, b: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
    """Return ``a @ b`` for matrices. A long product is halved on its longest axis."""
    (m, inner), n = a.shape, b.shape[1]
    dtype = np.result_type(a, b)
    weight = dtype.itemsize * (2 if dtype.kind == "c" else 1)
    if m * inner * n * weight <= _LONGEST_CALL:
        return np.matmul(a, b, out=out)
    if out is None:
        out = np.empty((m, n), dtype)
    longest = max(m, inner, n)
    first, second = slice(longest // 2), slice(longest // 2, None)
    if longest == m:
        matmul(a[first], b, out[first])
        matmul(a[second], b, out[second])
    elif longest == n:
        matmul(a, b[:, first], out[:, first])
        matmul(a, b[:, second], out[:, second])
    else:
        matmul(a[:, first], b[first], out)
        out += matmul(a[:, second], b[second])
    return out
