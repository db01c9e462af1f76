"""A low-rank approximation of a matrix that is only ever seen as updates."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, Self

import numpy as np

from randproj import _core
from randproj._arrays import (
    HEADROOM,
    Matrix,
    all_finite,
    as_entries,
    check_finite,
    dense_block,
    entries,
    in_memory,
    is_dense,
    loaded_blocks,
)
from randproj._base.naming import public
from randproj._base.params import check_int, check_real
from randproj._base.seeds import RandomStateLike, resolve_seed
from randproj._base.warnings import warn_unconverged
from randproj._format.classes import Saved, saved
from randproj._format.fields import Field
from randproj._runtime.config import setting
from randproj._runtime.interrupts import uninterrupted
from randproj._runtime.progress import one_bar
from randproj._runtime.threads import for_ranges
from randproj.linalg._graded import graded_svd, rank_of_rows
from randproj.linalg._small import (
    Factors,
    frobenius,
    orthonormal,
    signed,
    svd,
    tall_svd,
)
from randproj.operators import SparseSign
from randproj.operators._random import later_seeds

_LEAST_WIDTH = 32  # with fewer rows, columns of a map could cancel by chance
_BANDS, _TEST_BANDS = 8, 2  # of the left map: for the approximation, and to test it
_TASK_ROWS = 1024  # rows or columns of a dense block in one task, at least
_TASK_VALUES = 1 << 18  # and its values; as many are converted at once
_ROUND_BYTES = 1 << 22  # of the private sums in a round, past one for each thread
_ENTRIES = 1 << 20  # of a sparse block in one call
# Shares of the first singular value: one far above its rounding, and one just above.
_CLEAR, _FAINTEST = 1e-9, 1e-13

_Entries = tuple[np.ndarray, np.ndarray, np.ndarray]


@public("randproj")
@saved(format=1)
class StreamingSketch(Saved):
    """A sketch of a matrix A, which starts at zero and receives linear updates.

    It keeps ``A @ R.T`` and ``L @ A`` for two sparse-sign maps that the seed defines,
    and never A or the maps. R has ``k = max(4 * rank + 1, 32)`` rows. L has ten bands
    of ``h = max(rank + 1, 16)`` rows: eight for the approximation, and two that test
    it. So the state is ``m k + 10 n h`` float64 numbers however long the stream is. The
    order of the updates changes only the rounding. One thread at a time may change it.

    Parameters
    ----------
    shape : (int, int)
        The shape (m, n) of A.
    rank : int
        The rank of the approximation, at most ``min(m, n)``.
    random_state : int, SeedSequence, Generator or RandomState, optional
        The source of the seed. Sketches that are to be merged need the same integer.

    References
    ----------
    Tropp, Yurtsever, Udell and Cevher, "Practical Sketching Algorithms for Low-rank
    Matrix Approximation" and "Streaming Low-rank Matrix Approximation with an
    Application to Scientific Simulation".

    Examples
    --------
    >>> import numpy as np, randproj as rp
    >>> sketch = rp.StreamingSketch((100, 400), rank=1, random_state=0)
    >>> sketch = sketch.update(np.ones((100, 150))).update(np.ones((100, 250)), col=150)
    >>> U, s, Vt = sketch.svd()
    >>> print(s.round(6), round(sketch.error_estimate(), 6))
    [200.] 0.0
    """

    def __init__(
        self, shape: tuple[int, int], rank: int, *, random_state: RandomStateLike = None
    ) -> None:
        if not isinstance(shape, tuple | list) or len(shape) != 2:
            raise TypeError(f"shape must be a pair of integers, got {shape!r}.")
        m, n = (check_int(size, "shape", 1, 2**40) for size in shape)
        self._shape, self._rank = (m, n), check_int(rank, "rank", 1, min(m, n, 2**16))
        k = max(4 * self._rank + 1, _LEAST_WIDTH)
        height = max(self._rank + 1, _LEAST_WIDTH // 2)
        # The second is kept transposed, so that both are "rows times a map".
        shapes = (m, k), (n, (_BANDS + _TEST_BANDS) * height)
        self._sketches = [np.zeros(each) for each in shapes]
        self._seed = resolve_seed(random_state)
        self._define_maps()

    def _define_maps(self) -> None:
        (m, n), seeds = self._shape, later_seeds(self._seed, 2)
        self._maps = [
            SparseSign(sketch.shape[1], d, nnz, random_state=seed)
            for sketch, d, nnz, seed in zip(
                self._sketches, (n, m), (8, _BANDS + _TEST_BANDS), seeds, strict=True
            )
        ]

    @property
    def shape(self) -> tuple[int, int]:
        """The shape of the matrix."""
        return self._shape

    @property
    def rank(self) -> int:
        """The rank of the approximation."""
        return self._rank

    @property
    def seed(self) -> int:
        """The integer that, as `random_state`, gives a partner for `merge`."""
        return self._seed

    def update(self, block: Any, row: int = 0, col: int = 0) -> Self:
        """Add a block to the matrix.

        Parameters
        ----------
        block : array-like or sparse matrix
            Real and finite, with two dimensions. A sparse block costs in proportion to
            its stored values; in COO format, whatever its shape is. A memory map, an
            h5py dataset, a zarr array or a sparse matrix on disk is read by blocks.
        row, col : int, default=0
            Where its first element goes. The block must lie within the matrix.

        Returns
        -------
        self
            This sketch. After an error it is as it was, and after Ctrl-C it has all
            of the block or none.
        """
        row, col = check_int(row, "row", 0), check_int(col, "col", 0)
        X, is_vector = as_entries(block, "block")
        if is_vector:
            raise ValueError(
                "block must be a matrix, got a vector. Reshape it: reshape(1, -1) "
                "makes it a row, reshape(-1, 1) a column."
            )
        if row + X.shape[0] > self._shape[0] or col + X.shape[1] > self._shape[1]:
            raise ValueError(
                f"A block of shape {X.shape} at row={row}, col={col} does not fit in a "
                f"matrix of shape {self._shape}."
            )
        if not X.size:
            return self

        rows, cols = slice(row, row + X.shape[0]), slice(col, col + X.shape[1])
        targets = [
            s[part] for s, part in zip(self._sketches, (rows, cols), strict=True)
        ]
        add: Callable[..., None] = _add_dense if is_dense(X) else _add_entries
        short = X.size < 4 * sum(target.size for target in targets)
        if short and in_memory(X):  # the reading of any other may fail halfway
            _check_values(X)
            with uninterrupted():
                add(self._parts(targets, row, col), X)
            return self

        # A long update is read only once, and may be stopped: it works on the side.
        changes = [np.zeros(target.shape) for target in targets]
        parts, every = self._parts(changes, row, col), slice(0, X.shape[1])
        with one_bar():
            for some, piece in loaded_blocks(X):
                add([part.within(some, every) for part in parts], piece)
        if not all(all_finite(change, HEADROOM) for change in changes):
            _check_values(X)
        with uninterrupted():
            for target, change in zip(targets, changes, strict=True):
                target += change
        return self

    def _parts(
        self, outs: list[np.ndarray], row: int, col: int
    ) -> list[_core.SketchPart]:
        return [
            _core.SketchPart(
                S._signs(None)._replace(first=row if i else col), i > 0, out
            )
            for i, (S, out) in enumerate(zip(self._maps, outs, strict=True))
        ]

    def scale(self, c: float) -> Self:
        """Multiply the matrix by `c`; below 1, older updates fade.

        Parameters
        ----------
        c : float
            Any finite number.

        Returns
        -------
        self
            This sketch.
        """
        c = check_real(c, "c", -np.inf)
        with np.errstate(all="ignore"):
            return self._replace([c * sketch for sketch in self._sketches], f"c={c:g}")

    def merge(self, other: "StreamingSketch") -> Self:
        """Add the matrix of another sketch, which is left as it is.

        Parameters
        ----------
        other : StreamingSketch
            With the same shape, rank and seed.

        Returns
        -------
        self
            This sketch.
        """
        if not isinstance(other, StreamingSketch):
            raise TypeError(
                f"other must be a StreamingSketch, got {type(other).__name__}."
            )
        for name in ("shape", "rank", "seed"):
            if getattr(self, name) != getattr(other, name):
                raise ValueError(
                    f"other has {name} {getattr(other, name)}, not "
                    f"{getattr(self, name)}. Make both with the same shape, rank and "
                    "integer random_state."
                )
        pairs = zip(self._sketches, other._sketches, strict=True)
        return self._replace([ours + theirs for ours, theirs in pairs], "other")

    def _replace(self, sketches: list[np.ndarray], cause: str) -> Self:
        if not all(all_finite(sketch, HEADROOM**0.5) for sketch in sketches):
            raise ValueError(f"{cause} would make the sketch overflow. Scale it down.")
        self._sketches = sketches
        return self

    def svd(self) -> Factors:
        """Return the approximation ``U * s @ Vt`` of the matrix so far.

        It is exact if the matrix has no higher rank than `rank`.

        Returns
        -------
        U : ndarray of shape (m, rank)
        s : ndarray of shape (rank,)
        Vt : ndarray of shape (rank, n)
            In float64, ordered and signed as by `randomized_svd`.

        Warns
        -----
        ConvergenceWarning
            If the rounding of large rows or columns hides what smaller ones add. That
            takes sizes that differ by a factor of about 1e13.
        """
        Y, (C, Wt) = self._sketches[0], self._left(testing=False)
        Q = orthonormal(Y) if len(Y) > Y.shape[1] else np.eye(len(Y))
        # A is near Q X, and C Q X = C A gives X by least squares.
        left, values, right = svd(C(Q))
        inverse = np.divide(1, values, np.zeros_like(values), where=values > 1e-12)
        V, s, Ut = tall_svd(Xt := Wt @ (left * inverse @ right))
        rank = self._rank
        if s[rank - 1] < _CLEAR * s[0]:  # a low rank, or columns in different units
            tall = len(Xt) >= Xt.shape[1]
            V, s, Ut = graded_svd(Xt if tall else Xt.T)
            V, Ut = (V, Ut) if tall else (Ut.T, V.T)
            self._check_units(s, Wt)
        return signed(Q @ Ut[:rank].T, s[:rank], V[:, :rank].T)

    def _check_units(self, s: np.ndarray, Wt: np.ndarray) -> None:
        """Warn if one sketch shows a rank that rounding has taken from the other.

        Y keeps the rows of the matrix apart and mixes its columns; Wt does the reverse.
        """
        Y, clear = self._sketches[0], int((s > _FAINTEST * s[0]).sum())
        if clear >= self._rank:
            return
        if rank_of_rows(Y, _CLEAR) > clear:
            side = "rows"
        elif rank_of_rows(Y.T, _FAINTEST) < min(
            rank_of_rows(Wt, _CLEAR), Y.shape[1] // 2
        ):
            side = "columns"
        else:
            return
        warn_unconverged(
            f"The {side} of the matrix differ so much in size that the rounding of the "
            f"largest hides all but {clear} of its singular values: the others, and "
            f"their vectors, may be wrong. Scale the {side} to similar sizes."
        )

    def error_estimate(self) -> float:
        """Estimate the Frobenius norm of the matrix minus the approximation of `svd`.

        Returns
        -------
        float
            An absolute error. Its square is unbiased, with a relative deviation of at
            most 0.25, and far less if the error has many directions.
        """
        U, s, Vt = self.svd()
        E, Wt = self._left(testing=True)
        return math.sqrt(1 + _BANDS / _TEST_BANDS) * frobenius(Wt.T - E(U) * s @ Vt)

    def _left(
        self, testing: bool
    ) -> tuple[Callable[[np.ndarray], np.ndarray], np.ndarray]:
        """Return the product with some bands of the left map, and their sketch."""
        L, Wt = self._maps[1], self._sketches[1]
        edge = L.shape[0] // (_BANDS + _TEST_BANDS) * _BANDS
        rows = slice(edge, None) if testing else slice(edge)
        # Through a copy of the map, so that no table is kept.
        return lambda A: (L.columns(0, L.shape[1]) @ A)[rows], Wt[:, rows]

    def __repr__(self) -> str:
        return (
            f"StreamingSketch({self._shape}, {self._rank}, random_state={self._seed})"
        )

    def __getstate__(self) -> dict[str, Any]:
        return {
            "format": self._format,
            "shape": self._shape,
            "rank": self._rank,
            "seed": self._seed,
            "right": self._sketches[0].view(),
            "left": self._sketches[1].view(),
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._check_format(state, "sketch")
        m, n = state["shape"]
        self._shape, self._rank, self._seed = (m, n), state["rank"], state["seed"]
        # Updates work in place, so views, as of another sketch, are copied.
        self._sketches = [
            np.require(state[side], float, ["C", "A", "W", "O", "E"])
            for side in ("right", "left")
        ]
        self._define_maps()

    @classmethod
    def _check_state(cls, state: Field) -> None:
        m, n = (size.integer(1, 2**40) for size in state["shape"].items(tuple, 2))
        rank = state["rank"].integer(1, min(m, n, 2**16))
        state["seed"].seed()
        state["right"].array(m, max(4 * rank + 1, 32))
        state["left"].array(n, 10 * max(rank + 1, 16))


def _check_values(X: Matrix) -> None:
    # The sketches are float64, so no narrower type comes near their limit.
    check_finite(X, "block", HEADROOM if X.dtype.itemsize >= 8 else 1.0)


def _add_dense(parts: list[_core.SketchPart], X: np.ndarray) -> None:
    """Cut X across its long side into blocks, which threads take a round at a time.

    Blocks have their own rows of the sketch along that side, and share the other. To
    that each adds in private, and the sums are added in order, whatever the threads.
    """
    along, across = parts
    if X.shape[0] < X.shape[1]:
        X, along, across = (
            X.T,
            across._replace(transposed=False),
            along._replace(transposed=True),
        )
    m, n = X.shape
    height, threads = max(_TASK_ROWS, _TASK_VALUES // n), setting("num_threads")
    if m <= height:
        _add_block([along, across], X)
        return
    each = max(_ROUND_BYTES // across.out.nbytes // threads, 1)
    together = min(each * threads, -(-m // height))
    sums = np.empty((together, *across.out.shape))

    def task(first: int, start: int, stop: int) -> None:
        for i in range(start, stop):
            rows = slice(first + i * height, first + (i + 1) * height)
            sums[i] = 0
            own = along, across._replace(out=sums[i])
            _add_block([part.within(rows, slice(0, n)) for part in own], X[rows])

    for first in range(0, m, together * height):
        count = min(together, -(-(m - first) // height))
        for_ranges(partial(task, first), count, 8.0 * height * n)
        for private in sums[:count]:
            np.add(across.out, private, out=across.out)


def _add_block(parts: list[_core.SketchPart], X: np.ndarray) -> None:
    width = max(512, _TASK_VALUES // len(X))
    for start in range(0, X.shape[1], width):
        rows, cols = slice(0, len(X)), slice(start, start + width)
        piece = dense_block(X[:, cols], np.dtype(float), either_order=True)
        _core.kernels.sketch_dense([part.within(rows, cols) for part in parts], piece)


def _add_entries(parts: list[_core.SketchPart], X: Any) -> None:
    """Any entry may touch any row of a sketch, so threads take a sketch each."""

    def task(some: _Entries, start: int, stop: int) -> None:
        _core.kernels.sketch_entries(parts[start:stop], *some)

    for rows, cols, values in entries(X, _ENTRIES):
        values = dense_block(values[np.newaxis], np.dtype(float))[0]
        for_ranges(partial(task, (rows, cols, values)), len(parts), 40.0 * len(rows))
