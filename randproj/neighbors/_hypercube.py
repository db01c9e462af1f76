"""The projection from one hypercube to a smaller one."""

import functools
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from randproj import _core, bounds
from randproj._arrays import (
    Block,
    Matrix,
    Sparse,
    as_rows,
    by_rows,
    canonical,
    check_finite,
    in_memory,
    is_dense,
    loaded_blocks,
    mean_width,
    row_blocks,
    working_dtype,
)
from randproj._base.naming import public
from randproj._base.params import check_bool, check_int, check_real
from randproj._base.seeds import RandomStateLike, resolve_seed
from randproj._base.streams import STREAMS
from randproj._format.classes import saved
from randproj._format.fields import Field
from randproj.neighbors._codes import (
    MOST_BITS,
    Encoder,
    as_codes,
    hamming_distances,
    new_codes,
    pack_above,
)
from randproj.neighbors._parity import parities, random_columns
from randproj.operators._column_wise import TABLE_BUDGET

(_STREAM,) = STREAMS["HypercubeProjection"]
_SAMPLE = 256  # rows that `fit` takes the radius from


def _pack_rows(X: np.ndarray, threshold: float) -> np.ndarray:
    """Return ``X > threshold`` as codes; NaN and infinity are refused."""
    d = X.shape[1]
    out = new_codes(len(X), d)
    thresholds = np.full(d, _rounded(threshold, X))
    for rows, block in row_blocks(X, (1 << 16) // d):
        if X.dtype.kind == "f":
            check_finite(block, "X")
            pack_above(block, thresholds, out[rows])
        else:  # integers stay integers, which is exact and much faster
            is_bits = X.dtype == bool and 0 <= threshold < 1
            floor = min(max(math.floor(threshold), -(2**64)), 2**64)
            if X.dtype == bool and not is_bits:
                block = block.view(np.uint8)
            out[rows] = np.packbits(block if is_bits else block > floor, 1, "little")
    return out


def _rounded(threshold: float, X: Matrix) -> np.floating:
    """Return the threshold in the type in which the values of `X` are compared."""
    with np.errstate(over="ignore"):
        return working_dtype(X.dtype).type(threshold)


def _unlike_zero(X: Sparse, threshold: float) -> tuple[np.ndarray, np.ndarray]:
    """Return indices and indptr of the entries whose bit is not that of a zero."""
    X, limit = canonical(X), _rounded(threshold, X)
    check_finite(X, "X")
    differs = (X.data > limit) != (limit < 0)
    if differs.all():
        return X.indices.copy(), X.indptr.copy()  # contiguous and aligned
    return X.indices[differs], np.append(0, differs.cumsum(dtype=np.int64))[X.indptr]


def _pack_used_columns(X: Sparse, threshold: float) -> np.ndarray:
    """Return codes with the distances of a few sparse rows, however wide they are."""
    indices, indptr = _unlike_zero(X, threshold)
    used, places = np.unique(indices, return_inverse=True)
    codes = np.zeros((X.shape[0], len(used) // 8 + 1), np.uint8)
    for code, own in zip(codes, np.split(places, indptr[1:-1]), strict=True):
        np.bitwise_or.at(code, own >> 3, (1 << (own & 7)).astype(np.uint8))
    return codes


def _density(radius: float) -> float:
    """Return the density that resolves distances near `radius` best."""
    return -math.expm1(-1 / radius) / 2 if radius > 0 else 0.5


def _checked(X: Any, packed: bool, min_rows: int = 0) -> Matrix:
    """Return the rows. If they are to be codes, `as_codes` checks each block later."""
    rows = as_rows(X, min_rows=min_rows)
    if packed and in_memory(rows) and not is_dense(rows):
        return as_codes(X, "X")  # This takes a sparse frame, and refuses a matrix.
    return rows


def _typical_distance(X: Matrix, threshold: float, packed: bool) -> float:
    """Return the median distance between unequal rows of an evenly spaced sample."""
    sample = by_rows(X[:: -(-X.shape[0] // _SAMPLE)])
    if not is_dense(sample):
        sample = _pack_used_columns(sample, threshold)
    elif not packed:
        sample = _pack_rows(sample, threshold)
    distances = hamming_distances(sample)
    return float(np.median(distances[distances > 0])) if distances.any() else 1.0


@public("randproj")
@saved(format=1)
class HypercubeProjection(Encoder):
    """Map binary rows to short codes that keep Hamming distances near a radius.

    Each bit of a code is the parity of a random subset of the input bits, which has
    each of them with probability `density`. For rows at distance h it differs with
    probability ``(1 - (1 - 2 density)^h) / 2``: in proportion to h at first, and
    saturated at one half beyond a few times the radius.

    Parameters
    ----------
    n_bits : int, default=256
        The length of a code.
    radius : float, optional
        The input distance to resolve best. It sets `density` to
        ``(1 - exp(-1 / radius)) / 2``, about ``1 / (2 radius)``. With neither of the
        two, it is the median distance between unequal rows, among up to 256 that `fit`
        takes at even steps.
    density : float, optional
        In (0, 1/2].
    threshold : float, default=0.0
        An input value is a set bit if it is above this. For float32 input it is
        rounded to float32, as in NumPy's ``X > threshold``.
    packed : bool, default=False
        Whether the input is codes already, with 8 bits in a byte. Otherwise it is
        booleans or finite numbers.
    random_state : int, SeedSequence, Generator or RandomState, optional
        The source of the seed.

    Attributes
    ----------
    components_ : ndarray of uint8, of shape (n_bits, d)
        The subsets, as zeros and ones; made anew each time. With `packed`, d is 8
        times `n_features_in_`.
    density_, radius_ : float
        The values in use.
    n_bits_ : int
        The length of a code.
    n_features_in_ : int
        The number of input columns.

    References
    ----------
    Kushilevitz, Ostrovsky and Rabani, "Efficient Search for Approximate Nearest
    Neighbor in High Dimensional Spaces".

    Examples
    --------
    >>> import numpy as np, randproj as rp
    >>> X = np.zeros((2, 100_000), bool)
    >>> X[1, :40] = True
    >>> projection = rp.HypercubeProjection(4096, radius=50, random_state=0)
    >>> codes = projection.fit_transform(X)
    >>> estimate = projection.estimate_distance(rp.hamming_distances(codes)[0, 1])
    >>> codes.shape, bool(35 < estimate < 45)
    ((2, 512), True)
    """

    density_: float
    radius_: float
    _seed: int
    _threshold: float
    _packed: bool

    def __init__(
        self,
        n_bits: int = 256,
        *,
        radius: float | None = None,
        density: float | None = None,
        threshold: float = 0.0,
        packed: bool = False,
        random_state: RandomStateLike = None,
    ) -> None:
        self.n_bits = n_bits
        self.radius = radius
        self.density = density
        self.threshold = threshold
        self.packed = packed
        self.random_state = random_state

    def _fit(self, X: Any) -> None:
        n_bits = check_int(self.n_bits, "n_bits", 1, MOST_BITS)
        threshold = check_real(self.threshold, "threshold", -math.inf)
        packed = check_bool(self.packed, "packed")
        rows = _checked(X, packed, min_rows=1)
        for _, block in loaded_blocks(rows):
            (as_codes if packed else check_finite)(block, "X")
        if self.density is None:
            radius = (
                _typical_distance(rows, threshold, packed)
                if self.radius is None
                else check_real(self.radius, "radius")
            )
            density = _density(radius)
        elif self.radius is None:
            density = check_real(self.density, "density", 0, 0.5, include_high=True)
            radius = -1 / math.log1p(-2 * density) if density < 0.5 else 0.0
        else:
            raise ValueError("radius sets density. Give one of them, not both.")
        self._set_fitted(
            X,
            rows.shape[1],
            n_bits_=n_bits,
            density_=density,
            radius_=radius,
            _threshold=threshold,
            _packed=packed,
            _seed=resolve_seed(self.random_state),
            _cache={},
        )

    def _rows(self, X: Any) -> Matrix:
        return _checked(X, self._packed)

    def _codes(self, rows: Block) -> np.ndarray:
        if self._packed:
            rows = as_codes(rows, "X")
        return self._from_dense(rows) if is_dense(rows) else self._from_sparse(rows)

    def estimate_distance(self, code_distances: Any) -> Any:
        """Estimate Hamming distances between input rows from those of their codes.

        Parameters
        ----------
        code_distances : array-like
            From 0 to `n_bits`.

        Returns
        -------
        ndarray of the same shape, or float
            Infinity where half the bits or more differ: the codes are saturated. At
            the radius, the relative standard error is ``2.5 / sqrt(n_bits)``.
        """
        share = self._share_of_bits(code_distances)
        if self.density_ == 0.5:  # one differing input bit saturates the codes
            return np.where(share > 0, np.inf, 0.0)[()]
        return bounds.hypercube_distance(share, self.density_)

    @property
    def components_(self) -> np.ndarray:
        """The subsets, as a matrix of zeros and ones."""
        self._check_fitted()
        table = np.vstack([table for _, table in self._tables()])
        return np.unpackbits(table.view(np.uint8), 1, self.n_bits_, "little").T

    def _columns(self, columns: np.ndarray) -> np.ndarray:
        stream = _core.Stream(self._seed, _STREAM)
        return random_columns(stream, columns, self.n_bits_, self.density_)

    def _most_columns(self) -> int:
        """Return how many columns fit the budget, in whole bytes of packed input."""
        return 8 * max(TABLE_BUDGET // 64 // -(-self.n_bits_ // 64), 1)

    def _table(self) -> np.ndarray:
        d = self.n_features_in_ * (8 if self._packed else 1)
        return self._cached("table", lambda: self._columns(np.arange(d)))

    def _tables(self) -> Iterator[tuple[slice, np.ndarray]]:
        """Yield strips of input columns and their tables; only a whole one is kept."""
        unit, step = 8 if self._packed else 1, self._most_columns()
        if (d := self.n_features_in_ * unit) <= step:
            yield slice(None), self._table()
            return
        for start in range(0, d, step):
            stop = min(start + step, d)
            table = self._columns(np.arange(start, stop))
            yield slice(start // unit, stop // unit), table

    def _from_dense(self, X: np.ndarray) -> np.ndarray:
        pack = functools.partial(_pack_rows, threshold=self._threshold)
        parts = (
            parities(table, X[:, strip], self.n_bits_, None if self._packed else pack)
            for strip, table in self._tables()
        )
        out = next(parts)
        for codes in parts:
            out ^= codes
        return out

    def _code_of_ones(self) -> np.ndarray:
        sums = [np.bitwise_xor.reduce(table) for _, table in self._tables()]
        return np.bitwise_xor.reduce(sums).view(np.uint8)[: self._n_features_out]

    def _from_sparse(self, X: Sparse) -> np.ndarray:
        (n, d), most = X.shape, self._most_columns()
        out, of_zeros = new_codes(n, self.n_bits_), _rounded(self._threshold, X) < 0
        # The whole table pays unless the rows use only a few of its columns.
        whole = d <= most and (d <= X.size or of_zeros or "table" in self._cache)
        for rows, block in row_blocks(X, min(most // 8, 1 << 20) // mean_width(X)):
            indices, indptr = _unlike_zero(block, self._threshold)
            if whole:
                table = self._table()
            else:
                used, indices = np.unique(indices, return_inverse=True)
                table = self._columns(used.astype(np.int64))
            _core.kernels.mod2_csr(table, indices, indptr, out[rows])
        if of_zeros:  # Zeros are set bits, so the clear ones were summed above.
            out ^= self._cached("ones", self._code_of_ones)
        return out

    @classmethod
    def _check_fit(cls, fit: Field, d: int) -> None:
        fit["n_bits_"].integer(1, MOST_BITS)
        fit["density_"].positive()
        density, radius = fit["density_"].real(0, 0.5), fit["radius_"].of_type(float)
        agree = radius >= 0 and math.isclose(density, _density(radius), abs_tol=1e-300)
        fit["radius_"].require(agree, "agree with density_")
        fit["_threshold"].real()
        fit["_packed"].of_type(bool)
        fit["_seed"].seed()
