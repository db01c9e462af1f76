"""A fast orthogonal map of any width."""

import math
from functools import partial
from typing import Any

import numpy as np

from randproj import _core
from randproj._arrays import RowJob, RowKernel, allocate_aligned
from randproj.operators import _random
from randproj.operators._operator import Operator, kind


def _dense_table(stream: _core.Stream, d: int, dtype: np.dtype) -> np.ndarray:
    """Return the table of a uniformly random orthogonal matrix."""
    normals = _random.normals(
        stream, np.arange(d, dtype=np.int64), d, 1.0, np.dtype(float)
    )
    transpose, R = np.linalg.qr(normals.T)
    transpose *= np.copysign(1, R.diagonal())
    table = allocate_aligned((2, d, _core.DENSE_ROTATION), dtype)
    table[..., :d], table[..., d:] = (transpose, transpose.T), 0
    return table.reshape(-1)


def _table_of_turns(stream: _core.Stream, d: int, dtype: np.dtype) -> np.ndarray:
    """Return the cosines and sines of every step, and then of every bridge."""
    steps, window = _core.ROTATION_STEPS, _core.rotation_window(d)
    half, rest = window // 2, d - window
    table = allocate_aligned((steps * window + (steps - 2) * rest,), dtype)
    turns = table[: steps * window].reshape(steps, 2, half)
    bridges = table[steps * window :].reshape(-1, 2, rest)
    # Uniform angles would split a row with one nonzero unevenly between the halves, so
    # the first round has only their signs. A bridge gives the tail its exact share.
    even, fair = [window**-0.5] * 2, [math.sqrt(rest / d), math.sqrt(window / d)]
    for column, part in enumerate([*turns, *bridges]):
        angles = _random.uniforms(stream, range(column, column + 1), part.shape[1])[0]
        if 2 <= column < steps:
            angles *= 2 * np.pi
            part[0], part[1] = np.cos(angles) * half**-0.5, np.sin(angles) * half**-0.5
        else:
            cosine, sine = even if column < 2 else fair
            part[0] = np.copysign(cosine, abs(angles - 0.5) - 0.25)
            part[1] = np.copysign(sine, 0.5 - angles)
    return table


@kind(format=1, method="rotation")
class Rotation(Operator):
    """The first k rows of a fast random orthogonal map, times ``sqrt(d / k)``.

    The map is exactly orthogonal for every d, with no padding, so for ``k == d`` it
    keeps all lengths and angles, and its transpose undoes it. It spreads any row as a
    uniformly random rotation does, but costs O(d log d) a row, however sparse the row
    is, and keeps at most 6 d numbers.

    It is three rounds of random plane rotations and Hadamard transforms, on two
    windows that cover the row. Up to 64 columns, where that would save nothing, it is
    a uniformly random orthogonal matrix.

    Parameters
    ----------
    n_components, n_features : int
        The shape (k, d), with ``k <= d <= 2**30``.
    random_state : int, SeedSequence, Generator or RandomState, optional
        The source of the seed.

    Examples
    --------
    >>> import numpy as np, randproj as rp
    >>> S, X = rp.operators.Rotation(100, 100, random_state=0), np.eye(3, 100)
    >>> Y = S.apply(X)
    >>> np.allclose(Y @ Y.T, X @ X.T), np.allclose(S.T.apply(Y), X)
    (True, True)
    """

    _most_features = 2**30
    _only_reduces = True
    _orthogonal_rows = True

    @classmethod
    def _promise(cls, n: int, d: int, eps: float, delta: float) -> dict[str, Any]:
        return {}

    def _rotation(self, dtype: np.dtype) -> _core.Rotation:
        """Return the whole orthogonal map, as kernels take it."""
        if dtype.char not in self._shared:
            d = self._width
            if d <= _core.DENSE_ROTATION:
                table = _dense_table(self._stream(1), d, dtype)
            else:
                table = _table_of_turns(self._stream(0), d, dtype)
            self._shared[dtype.char] = _core.Rotation(d, table)
        return self._shared[dtype.char]

    def _prepare(self, dtype: np.dtype, uses: int, sparse: bool) -> None:
        self._rotation(dtype)

    def _run(self, job: RowJob, adjoint: bool = False) -> None:
        d, kernels = self._width, _core.kernels
        product = partial(
            kernels.rotate_adjoint if adjoint else kernels.rotate,
            self._rotation(job.dtype),
            self._first,
            math.sqrt(d / self.shape[0]),
        )
        job.run(RowKernel(product, per_row=20 + 1.0 * d))
