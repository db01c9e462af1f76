"""What kernels take besides arrays. ``src/core.h`` has the same structures in C."""

from typing import NamedTuple

import numpy as np


class Stream(NamedTuple):
    """One of the independent sequences of random words that a seed gives."""

    seed: int
    id: int


class Csr(NamedTuple):
    """Sparse rows. `indptr` need not start at 0; entries may repeat, in any order."""

    data: np.ndarray
    indices: np.ndarray
    indptr: np.ndarray
    cols: int


class Tally(NamedTuple):
    """The fields of tallies, in the order in which kernels store them.

    Of `size` values x, they hold the sum of ``(x - center) * scale`` and of its square,
    and the least and the largest x, which are not defined once there was a NaN.
    """

    center: np.ndarray
    scale: np.ndarray
    size: np.ndarray
    sum: np.ndarray
    squares: np.ndarray
    low: np.ndarray
    high: np.ndarray


RUN_STRIP, RUN_UNIT, BUNDLE = 1024, 8, 4  # as in src/core.h


class Signs(NamedTuple):
    """Columns `first` and up of a `k`-row operator with `nnz` entries of ``+-scale``.

    ``table[j]`` holds the entries of column ``first + j`` as uint32: the row, plus
    ``2**31`` if negative. Without a table, kernels make them from `stream`. `runs`
    may hold the table once more, as `signs_runs` orders it for many dense rows.
    `places` may stand in for it in `signs_csr`, as uint16: twice the row, plus 1 if
    negative.
    """

    stream: Stream
    k: int
    nnz: int
    first: int
    scale: float
    table: np.ndarray | None = None
    runs: np.ndarray | None = None
    places: np.ndarray | None = None

    def runs_shape(self, columns: int) -> tuple[int, int]:
        """Return the shape of `runs`, which is uint16 with a row for each strip."""
        heads = (self.k // BUNDLE + 2) * (1 + BUNDLE)
        return -(-columns // RUN_STRIP), heads + RUN_STRIP * (self.nnz + BUNDLE - 1)

    def between(self, start: int, stop: int) -> "Signs":
        """Return some of the columns. If there are `runs`, cut only between strips."""
        strips = slice(start // RUN_STRIP, -(-stop // RUN_STRIP))
        table = None if self.table is None else self.table[start:stop]
        runs = None if self.runs is None else self.runs[strips]
        places = None if self.places is None else self.places[start:stop]
        first = self.first + start
        return self._replace(first=first, table=table, runs=runs, places=places)


class SketchPart(NamedTuple):
    """A sketch to which a block x adds ``x @ op.T``; if `transposed`, x.T does."""

    op: Signs
    transposed: bool
    out: np.ndarray

    def within(self, rows: slice, cols: slice) -> "SketchPart":
        """Return the part for ``x[rows, cols]``."""
        rows, cols = (cols, rows) if self.transposed else (rows, cols)
        op = self.op._replace(first=self.op.first + cols.start)
        return SketchPart(op, self.transposed, self.out[rows])


class Srht(NamedTuple):
    """Columns `first` and up of ``scale * (H D[-1] ... H D[0])[sample]``.

    H is the orthonormal Hadamard matrix of order `size`. ``D[r]`` is -1 where
    ``flips[r]``, a row of uint32 read from the low bit, has a bit set. A `sample` of
    None is every row.
    """

    size: int
    first: int
    scale: float
    flips: np.ndarray
    sample: np.ndarray | None


DENSE_ROTATION = 64  # the largest rotation that is kept as a matrix
ROTATION_STEPS = 6


class Rotation(NamedTuple):
    """An orthogonal map Q of `size` elements.

    `table` is a vector of the rows' type, laid out as ``src/core.h`` says.
    """

    size: int
    table: np.ndarray


def rotation_window(size: int) -> int:
    """Return the largest power of two below `size`."""
    return 1 << (size - 1).bit_length() - 1


MOST_PLANES = 8
# What follows the planes of a quantiser's code
SCALARS = np.dtype(
    [
        ("fraction", "<f4"),
        ("gain", "<f4"),
        ("lean", "<f4"),
        ("exponent", "<i2"),
        ("sine", "<u2"),
        ("sign_cosine", "<u2"),
    ]
)


def scalars_of(codes: np.ndarray) -> np.ndarray:
    """Return a copy of the `SCALARS` of each code."""
    return codes[:, -SCALARS.itemsize :].copy().view(SCALARS)[:, 0]


def are_sound(scalars: np.ndarray) -> np.ndarray:
    """Say which `SCALARS` lie in the ranges that kernels accept."""
    limits = {"fraction": (0, 1), "gain": (0, 2), "lean": (-2, 2)}
    limits["exponent"] = -1100, 1100
    with np.errstate(invalid="ignore"):
        within = [(a <= scalars[k]) & (scalars[k] <= b) for k, (a, b) in limits.items()]
    return np.all(within, axis=0)


class Quantizer(NamedTuple):
    """Codes rows by their rotated directions from `centre`, which is finite float64."""

    rotation: Rotation
    bits: int
    centre: np.ndarray


def code_bytes(size: int, bits: int) -> int:
    """Return the length of a quantiser's code for a row of `size` elements."""
    return -(-size // 8) * bits + SCALARS.itemsize


class Frequencies(NamedTuple):
    """Blocks ``H D[-1] ... H D[0]`` of order `size`, with H of +-1.

    ``flips[block]`` is as in `Srht`. With an `order`, of uint32, element j before the
    last round is ``weights[j]`` times element ``order[j]``; both are vectors with
    `size` values for each block. With `weights` alone, all blocks share the rounds of
    ``flips[0]``. Their result and a block's weights are each ``size / 8`` octonions,
    whose parts lie that far apart, and the block is H of their products.
    """

    size: int
    flips: np.ndarray
    order: np.ndarray | None = None
    weights: np.ndarray | None = None


class Csc(NamedTuple):
    """A `k`-row operator by columns: int64 `indptr`, uint32 `rows`, real `values`."""

    k: int
    indptr: np.ndarray
    rows: np.ndarray
    values: np.ndarray


_GROUPS, _UNIT = 5, 8  # as in src/core.h
_DIGITS = {2: 6, 3: 4}  # in a group, by radix


class Lookup(NamedTuple):
    """An operator with entries ``scale * [1, -1, 0][digit]``, digits below `radix`."""

    radix: int
    scale: float
    codes: np.ndarray

    @staticmethod
    def span(radix: int) -> int:
        """Return the number of columns in one slice of `codes`."""
        return _GROUPS * _DIGITS[radix]

    @classmethod
    def encode(cls, digits: np.ndarray, radix: int) -> np.ndarray:
        """Return the codes of uint8 `digits`, which has a row for each column."""
        (d, k), span = digits.shape, cls.span(radix)
        padded = np.zeros((-(-d // span) * span, k), np.uint8)
        padded[:d] = digits
        codes = np.zeros((len(padded) // span, _GROUPS, k), np.uint8)
        for i in reversed(range(_DIGITS[radix])):
            codes *= radix
            codes += padded[i :: _DIGITS[radix]].reshape(codes.shape)
        return np.stack([*codes.swapaxes(0, 1)], axis=2, dtype=np.uint16) * np.uint16(
            _UNIT
        )

    def digits(self, part: slice) -> np.ndarray:
        """Invert `encode` for some slices of `codes`."""
        codes = (self.codes[part] // _UNIT).astype(np.uint8).swapaxes(1, 2)
        powers = self.radix ** np.arange(_DIGITS[self.radix], dtype=np.uint8)
        digits = codes[:, :, np.newaxis] // powers[:, np.newaxis] % self.radix
        return digits.reshape(-1, codes.shape[2])


BLOCK = 512  # codes in a block of slices, as in src/bits.h


class Slices(NamedTuple):
    """Codes of `width` bytes, stored bit by bit as ``src/bits.h`` lays out.

    `planes` is uint64, with an axis for the blocks, the planes and their words.
    """

    planes: np.ndarray
    width: int

    @staticmethod
    def block_shape(width: int) -> tuple[int, int]:
        """Return the last two axes of `planes`."""
        return 8 * width + (8 * width).bit_length() + 1, BLOCK // 64


class Rows(NamedTuple):
    """Stored rows from `start` up to `stop`, but those with a set bit in `removed`.

    `removed` is uint64. The label of row i is ``ids[i]``, or i if there are no `ids`.
    """

    start: int
    stop: int
    removed: np.ndarray
    ids: np.ndarray | None


class Nearest(NamedTuple):
    """Each query's best rows so far: float64 `keys` and int64 `labels`, ascending."""

    keys: np.ndarray
    labels: np.ndarray


class Within(NamedTuple):
    """Takes (query, distance, label) for rows within `radius`, while `hits` has room.

    A search returns how many there were. Their order is not defined.
    """

    radius: int
    hits: np.ndarray


class Buckets(NamedTuple):
    """Hash tables of the rows from `first` on; both arrays have a row for each table.

    The top bits of a 32-bit key are its bucket b, from ``starts[b]`` up to that of
    b + 1. An entry is ``key << row_bits | row - first``, cut to 32 bits.
    """

    first: int
    starts: np.ndarray
    entries: np.ndarray

    @property
    def bucket_bits(self) -> int:
        """The number of bits that choose a bucket."""
        return (self.starts.shape[1] - 2).bit_length()

    @property
    def row_bits(self) -> int:
        """The number of bits of an entry that name its row."""
        return (self.entries.shape[1] - 1).bit_length()


class Hashed(NamedTuple):
    """Codes, and their hash tables in several `parts`.

    After table t, a distance of ``reach[t]`` or less needs no further search. A query
    may meet `budget` rows in all, and `spare` more once its nearest is within reach.
    """

    codes: np.ndarray
    parts: tuple[Buckets, ...]
    reach: np.ndarray
    budget: int
    spare: int


class Scores(NamedTuple):
    """Row i has the key ``offsets[i] - gains[i] * scales[query] * curve[distance]``.

    No gain or scale is negative.
    """

    offsets: np.ndarray
    gains: np.ndarray
    scales: np.ndarray
    curve: np.ndarray
