"""Products with some rows and columns of a rotation."""

import numpy as np

from randproj._core._numpy.hadamard import fwht
from randproj._core._numpy.support import CACHED, pieces, quiet
from randproj._core.arguments import (
    DENSE_ROTATION,
    ROTATION_STEPS,
    Rotation,
    rotation_window,
)


def _turn(x: np.ndarray, y: np.ndarray, angles: np.ndarray, back: bool) -> None:
    """Turn the points (x, y) in place. `angles` has the cosines, then the sines."""
    cosines, sines = angles.reshape(2, -1)
    if back:
        x, y = y, x
    from_x = sines * x
    x *= cosines
    x -= sines * y
    y *= cosines
    y += from_x


def _rotated(op: Rotation, rows: np.ndarray, back: bool) -> np.ndarray:
    """Return ``rows @ Q.T``, or ``rows @ Q`` if `back`. It may overwrite `rows`."""
    d, steps = op.size, ROTATION_STEPS
    if d <= DENSE_ROTATION:
        # One product for each row, so that BLAS rounds it alike in any company.
        return (rows[:, np.newaxis] @ op.table.reshape(2, d, -1)[int(back), :, :d])[
            :, 0
        ]
    window = rotation_window(d)
    rest, half = d - window, window // 2
    turns = op.table[: steps * window].reshape(steps, window)
    bridges = op.table[steps * window :].reshape(-1, 2 * rest)
    for done, step in enumerate(reversed(range(steps)) if back else range(steps)):
        if done and done % 2 == 0:
            angles = bridges[(step - 1 + back) // 2]
            _turn(rows[:, :rest], rows[:, window:], angles, back)
        start = 0 if step % 4 in (1, 2) else rest
        low, high = (rows[:, j : j + half] for j in (start, start + half))
        if not back:
            _turn(low, high, turns[step], back)
        for part in (low[..., np.newaxis], high[..., np.newaxis]):
            fwht(part, part, 1.0)
        if back:
            _turn(low, high, turns[step], back)
    return rows


def _product(
    op: Rotation,
    x: np.ndarray,
    enter: int,
    out: np.ndarray,
    leave: int,
    scale: float,
    back: bool,
) -> None:
    for rows in pieces(len(x), 2 * CACHED // op.size):
        work = np.zeros((rows.stop - rows.start, op.size), x.dtype)
        work[:, enter : enter + x.shape[1]] = x[rows]
        work = _rotated(op, work, back)
        np.multiply(work[:, leave : leave + out.shape[1]], scale, out=out[rows])


@quiet
def rotate(
    op: Rotation, first: int, scale: float, x: np.ndarray, out: np.ndarray
) -> None:
    """Set ``out = scale * x @ Q[:k, first:stop].T``, where the shapes give the ends."""
    _product(op, x, first, out, 0, scale, back=False)


@quiet
def rotate_adjoint(
    op: Rotation, first: int, scale: float, y: np.ndarray, out: np.ndarray
) -> None:
    """Set ``out = scale * y @ Q[:k, first:stop]``."""
    _product(op, y, 0, out, first, scale, back=True)
