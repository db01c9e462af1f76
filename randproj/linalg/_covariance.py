"""The mean of a stream of rows, and a linear sketch of their scatter matrix."""

import dataclasses
import math
from itertools import product

import numpy as np

from randproj._arrays import Block, Sparse, is_dense, stored_values, to_dense
from randproj._runtime.blas import runs_of
from randproj._runtime.threads import for_ranges
from randproj.linalg._graded import Axes, graded_nystrom
from randproj.linalg._operand import operand
from randproj.linalg._small import frobenius, row_signs, tall_svd
from randproj.operators import Operator

_FLOAT = np.dtype(float)
_TILE, _TILE_ROWS = 1 << 15, 32  # values of a sketch that are added at once, and rows
_CLEAR = 1e-9  # an eigenvalue of this share of the first is well above its rounding


@dataclasses.dataclass(frozen=True)
class Scatter:
    """`count` rows X, whose mean is `mean` plus a `rest` too small to add to it.

    With Z the rows, centred or not as `center` says, `norm` is ``|Z|`` and `sketch` is
    ``S Z^T Z / norm``, which has the scale of X and not of its square. An `S` of None
    is the identity.
    """

    S: Operator | None
    center: bool
    count: int
    mean: np.ndarray
    rest: np.ndarray
    norm: float
    sketch: np.ndarray
    _axes: dict[int, Axes] = dataclasses.field(default_factory=dict, init=False)

    def _project(self, X: Block) -> np.ndarray:
        if self.S is not None:
            return self.S._map(X, "X")
        return to_dense(X)

    def of(self, X: Block) -> "Scatter":
        """Return the like of this for float64 rows. CSR is canonical; it may change."""
        A = operand(X, _FLOAT)
        mean, rest, norm = (
            A.column_means(),
            np.zeros(X.shape[1]),
            frobenius(stored_values(X)),
        )
        if self.center:
            share = math.sqrt(X.shape[0]) * frobenius(mean) / (norm or 1)
            if share < 0.9 and not _has_far_column(X, mean):  # then little cancels
                norm *= math.sqrt(1 - share**2)
            else:
                X, rest, norm = (
                    _centred(X, mean) if is_dense(X) else _nearly_centred(X, mean)
                )
                mean, rest = _two_sum(mean, rest)
        Y = self._project(X) / (norm or 1)
        if self.center:
            # If the columns of Y sum to zero, X need not be centred. The first mean is
            # rounded at the scale of the offset, the second not.
            for _ in range(2):
                Y -= Y.mean(axis=0)
        sketch = Y.T @ X if is_dense(X) else A.adjoint_times(Y).T
        return Scatter(self.S, self.center, len(Y), mean, rest, norm, sketch)

    def __add__(self, other: "Scatter") -> "Scatter":
        """Combine as Chan, Golub and LeVeque do: the means' gap is one more row."""
        if not self.count:
            return other
        count = self.count + other.count
        gap = (other.mean - self.mean) + (other.rest - self.rest)
        row = gap[np.newaxis] * math.sqrt(
            self.center * self.count * other.count / count
        )
        norm = math.hypot(self.norm, other.norm, frobenius(row))
        unit = norm or 1
        image, sketch = self._project(row).T / unit, np.empty(self.sketch.shape)
        # Tiles stay in cache, whichever order the two sketches are stored in.
        height = min(len(sketch), _TILE_ROWS)
        tiles = [
            *product(runs_of(height, len(sketch)), runs_of(_TILE // height, len(gap)))
        ]

        def combine(start: int, stop: int) -> None:
            for at in tiles[start:stop]:
                tile = image[at[0]] * row[:, at[1]]
                tile += self.sketch[at] * (self.norm / unit)
                np.add(tile, other.sketch[at] * (other.norm / unit), out=sketch[at])

        for_ranges(combine, len(tiles), 2.0 * _TILE)
        mean, rest = _two_sum(self.mean, self.rest + gap * (other.count / count))
        return Scatter(self.S, self.center, count, mean, rest, norm, sketch)

    def axes(self, k: int) -> Axes:
        """Return `k` singular values and right vectors of Z, and remember them."""
        if k not in self._axes:
            s, V, lost = self._nystrom(k)
            self._axes[k] = Axes(s * (self.norm or 1), V * row_signs(V.T), lost)
        return self._axes[k]

    def _nystrom(self, k: int) -> Axes:
        """Factor plainly, unless what is needed comes near the rounding of the core."""
        sketch = self.sketch / (self.norm or 1)
        if not sketch.any():
            return Axes(np.zeros(k), np.eye(sketch.shape[1], k))
        core = self._project(sketch)
        values, vectors = np.linalg.eigh((core + core.T) / 2)
        clear = values > _CLEAR * abs(values[-1])
        if self.S is None:  # the core is the scatter matrix itself
            if clear[-k]:
                return Axes(np.sqrt(values[::-1][:k]), vectors[:, ::-1][:, :k])
            return graded_nystrom(sketch.T, np.eye(len(core)), k)
        if not clear.all():
            return graded_nystrom(sketch.T, self.S.toarray().T, k)
        V, s, _ = tall_svd(sketch.T @ (vectors / np.sqrt(values)))
        return Axes(s[:k], V[:, :k])


def _has_far_column(X: Block, mean: np.ndarray) -> bool:
    """Say, from a few rows, whether some column may vary far less than its mean."""
    some = to_dense(X[:: -(-X.shape[0] // 8)])
    return bool((16 * abs(some - mean).max(axis=0) < abs(mean)).any())


def _two_sum(a: np.ndarray, b: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the rounded sum, and exactly what the rounding lost (Knuth)."""
    total = a + b
    taken = total - a
    return total, (a - (total - taken)) + (b - taken)


def _centred(X: np.ndarray, mean: np.ndarray) -> tuple[Block, np.ndarray, float]:
    """Return the centred rows, the error of their rounded `mean`, and their norm."""
    X = X - mean
    rest = X.mean(axis=0)
    X -= rest
    return X, rest, frobenius(X)


def _nearly_centred(X: Sparse, mean: np.ndarray) -> tuple[Block, np.ndarray, float]:
    """Do as `_centred` for CSR, in place, but shift only the columns with no gaps.

    No other lies far from the origin: one zero among m rows spreads it by mean/sqrt(m).
    """
    (m, d), columns = X.shape, X.indices.astype(np.intp, copy=False)
    absent = m - np.bincount(columns, minlength=d)
    values = X.data - mean[columns]
    rest = np.bincount(columns, values / m, d) - mean * (absent / m)
    values -= rest[columns]
    np.copyto(X.data, values, where=absent[columns] == 0)
    norm = math.hypot(frobenius(values), frobenius((mean + rest) * np.sqrt(absent)))
    return X, rest, norm
