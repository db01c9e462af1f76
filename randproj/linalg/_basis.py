"""An orthonormal basis that grows by narrow blocks."""

import itertools
import math

import numpy as np

from randproj import _core
from randproj._runtime.products import matmul
from randproj.linalg import _thin
from randproj.linalg._small import adjoint, finite, unit_of

_NARROW = 16  # columns, for which our kernel outruns BLAS
_BRIEF = 1 << 25  # multiplications times their bytes, in a product for one thread
_PATIENCE = 3  # rounds of Gram-Schmidt before a direction is given up as zero
_ROTATED = 1 << 20  # values of the basis that are rotated at once


class Basis:
    """Some `locked` vectors, and room for more. `rows` holds their adjoints."""

    def __init__(
        self, locked: np.ndarray, capacity: int, rng: np.random.Generator
    ) -> None:
        self.rows = np.empty((capacity, len(locked)), locked.dtype)
        self.rng, self.size = rng, 0
        self.append(locked)
        self.locked = self.size

    def append(self, X: np.ndarray) -> None:
        """Add columns that are orthonormal, and orthogonal to the basis."""
        self.rows[self.size : self.size + X.shape[1]] = adjoint(X)
        self.size += X.shape[1]

    def random(self, width: int) -> np.ndarray:
        """Return columns of standard normal numbers."""
        shape, real = (self.rows.shape[1], width), np.finfo(self.rows.dtype).dtype
        return self.rng.standard_normal(shape, real).astype(self.rows.dtype, copy=False)

    def _without(self, count: int, X: np.ndarray) -> np.ndarray:
        if not count:
            return X
        rows = self.rows[:count]
        if _suits_kernel(X) and _is_brief(rows, X):
            return _round(rows, X, None)[1]
        inside = _thin.normal(rows, X)
        return np.subtract(X, inside, out=inside)

    def deflated(self, X: np.ndarray) -> np.ndarray:
        """Return the part of `X` that is orthogonal to the locked vectors."""
        return self._without(self.locked, X)

    def projected_out(self, X: np.ndarray) -> np.ndarray:
        """Return the part of `X` that is orthogonal to the whole basis."""
        return self._without(self.size, X)

    def orthogonalized(
        self, W: np.ndarray, near: int
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return H, q and B with ``W = Q H + q B``, where q and B are `factored`'s.

        Q is the last `near` vectors, and W has only rounding along the earlier ones.
        """
        rows, k = self.rows[: self.size], W.shape[1]
        recent = rows[self.size - near :]
        if _suits_kernel(W) and self.size + k <= len(W):
            first, second = np.empty((2, k, k), W.dtype)
            H, q = _round(recent, W, first)
            if not _is_brief(rows, W):
                q, rows = self.projected_out(q), rows[:0]
            q = _round(rows, q, second)[1]
            # The second round is the last if it leaves most of the first one's volume.
            if math.prod(second.diagonal().tolist()) > 0.5:
                return H, q, second @ first
        H = finite(recent @ W)
        return H, *self.factored(W - adjoint(recent) @ H)

    def factored(self, W: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the `complement` q of W, and ``B = q^H W``.

        One round of Gram-Schmidt will do if it leaves most of W in every direction.
        """
        before, info = np.vdot(W, W).real, np.finfo(W.dtype)
        if self.size + W.shape[1] <= len(W) and info.tiny**0.5 < before < info.max / 2:
            W = self.projected_out(W)
            squares, axes = np.linalg.eigh(adjoint(W) @ W)
            if squares[0] > before / (6 * len(squares)):
                lengths = np.sqrt(squares)
                return W @ (axes / lengths), adjoint(axes * lengths)
        q = self.complement(W)
        return q, adjoint(q) @ W

    def complement(self, X: np.ndarray) -> np.ndarray:
        """Return orthonormal columns that add the range of `X` to the basis.

        They are as many as `X` has, unless the space ends first. Random directions
        make up for those that `X` lacks.
        """
        if (room := len(X) - self.size) < X.shape[1]:
            X = self.random(room)
        if not X.size:
            return X
        X = _whitened(X / unit_of(X))[0]
        for rounds in itertools.count(1):
            X, squares = _whitened(self.projected_out(X))
            weak = (squares < 0.25) | (squares > 4)
            if not weak.any():
                break
            if rounds % _PATIENCE == 0:
                X[:, weak] = self.random(int(weak.sum())) / len(X) ** 0.5
        return X

    def combinations(self, Y: np.ndarray) -> np.ndarray:
        """Return ``Q @ Y``, where Q is the vectors that are not locked."""
        free = self.rows[self.locked : self.size]
        return matmul(adjoint(free), Y.astype(free.dtype))

    def rotate(self, Y: np.ndarray) -> None:
        """Replace the vectors that are not locked by their `combinations`."""
        free, Yh = self.rows[self.locked : self.size], adjoint(Y)
        Yh, step = Yh.astype(free.dtype), _ROTATED // len(free) + 1
        for start in range(0, free.shape[1], step):
            strip = free[:, start : start + step]
            strip[: len(Yh)] = Yh @ strip
        self.size = self.locked + len(Yh)


def _suits_kernel(X: np.ndarray) -> bool:
    narrow = X.shape[1] <= _NARROW and X.dtype.kind == "f"
    return narrow and _core.beats_rival("thin_dense")


def _is_brief(rows: np.ndarray, X: np.ndarray) -> bool:
    return rows.nbytes * X.shape[1] < _BRIEF


def _round(
    rows: np.ndarray, X: np.ndarray, R: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray]:
    """Return ``H = rows @ X``, and the part of X that is orthogonal to the rows.

    If `R` is given, that part is factored as Q R. R is filled in, and Q is returned.
    """
    H, rest = np.empty((len(rows), X.shape[1]), X.dtype), np.empty(X.shape, X.dtype)
    _core.kernels.orthogonalize(rows, np.ascontiguousarray(X), H, rest, R)
    return H, rest


def _whitened(X: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Scale the principal axes of `X` to length 1; also return their old squares.

    An axis that is too short to be measured is only lengthened. See Stathopoulos and
    Wu, "A Block Orthogonalization Procedure with Constant Synchronization
    Requirements".
    """
    squares, axes = np.linalg.eigh(adjoint(X) @ X)
    info = np.finfo(X.dtype)
    return X @ (
        axes / np.sqrt(squares.clip(info.eps * squares[-1] + info.tiny))
    ), squares
