"""Keeping the images ``A q`` of Lanczos blocks, which saves the last pass over A.

The vectors that an iteration finds are combinations of its blocks. So their images are
the same combinations of the blocks' images, which its products have made on the way.
"""

import numpy as np

from randproj._arrays import in_memory, is_dense
from randproj._runtime.products import matmul
from randproj.linalg import _thin
from randproj.linalg._operand import Explicit, Operand, Turned
from randproj.linalg._small import adjoint, column_norms

_DEAR = 1 << 22  # entries of an array whose last pass is worth saving
_SHARE = 16  # bytes of the array for each byte of the images
_ROUNDINGS = 32  # by which a vector may lie outside the blocks, or they be skew


def remembering(M: Operand) -> Operand:
    """Return M. If it is a large array as it stands, it will keep its images."""
    plain = M.inner if isinstance(M, Turned) else M
    if not isinstance(plain, Explicit) or plain.shift is not None:
        return M
    if not (in_memory(A := plain.A) and is_dense(A) and A.size >= _DEAR):
        return M
    return Remembering(A if plain is M else A.T, M.dtype)


class Remembering(Explicit):
    """An array that keeps the first blocks that `normal` is given, with their images.

    It stops at one that is not orthonormal to the others, as after a restart.
    """

    def __init__(self, A: np.ndarray, dtype: np.dtype) -> None:
        super().__init__(A, dtype)
        self._array, self._open = A, True
        self._blocks = np.empty((A.shape[1], 0), dtype)
        self._images: list[np.ndarray] = []
        self._rounding = _ROUNDINGS * np.finfo(dtype).eps

    def normal(self, X: np.ndarray) -> np.ndarray:
        X = X.astype(self.dtype, copy=False)
        Z, Y = _thin.normal_and_image(self._array, X)
        if self._open:
            self._keep(X, Y)
        return Z

    def _keep(self, X: np.ndarray, Y: np.ndarray) -> None:
        Q = np.hstack([self._blocks, X])
        skew = adjoint(X) @ Q - np.eye(X.shape[1], Q.shape[1], self._blocks.shape[1])
        fits = _SHARE * Q[0].nbytes <= self._array[0].nbytes
        self._open = fits and abs(skew).max() <= self._rounding
        if self._open:
            self._blocks = Q
            self._images.append(Y)

    def times(self, X: np.ndarray) -> np.ndarray:
        C = adjoint(self._blocks) @ X
        outside = column_norms(abs(X - self._blocks @ C))
        if self._images and (outside <= self._rounding * column_norms(abs(X))).all():
            return matmul(np.hstack(self._images), C)
        return super().times(X)
