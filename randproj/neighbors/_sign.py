"""From real rows to the signs of random projections."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from randproj._arrays import (
    Block,
    Matrix,
    as_rows,
    check_finite,
    is_dense,
    mean_width,
    row_blocks,
    stored_values,
    to_dense,
    working_dtype,
)
from randproj._base.naming import public
from randproj._base.params import check_bool, check_choice, check_int
from randproj._base.seeds import RandomStateLike, resolve_seed
from randproj._format.classes import saved
from randproj._format.fields import Field
from randproj.neighbors._codes import MOST_BITS, Encoder, new_codes, pack_above
from randproj.neighbors._screen import Screen, screen_pays
from randproj.operators._column_wise import TABLE_BUDGET
from randproj.operators._methods import checked_params
from randproj.operators._operator import METHODS
from randproj.operators._stacked import Stacked
from randproj.projection._maps import for_blocks

_BLOCK = 1 << 21  # values in a block of products, or of centred rows


def invariant_method(n_bits: int, d: int) -> str:
    """Choose between the two kinds whose law no rotation of the rows changes.

    Orthogonal blocks lower the variance of an angle, by up to ``0.4 n_bits / d`` of it.
    Where that is little, or they would be large, a Gaussian map spares their
    O(d n_bits^2) set-up.
    """
    return "orthogonal" if d <= min(16 * n_bits, 2**24 // n_bits) else "gaussian"


def _centred(x: np.ndarray, centre: np.ndarray) -> np.ndarray:
    out = np.empty(x.shape, working_dtype(x.dtype))
    try:
        with np.errstate(all="ignore", over="raise"):
            return np.subtract(x, centre, out=out)
    except FloatingPointError:
        raise ValueError("The values of X are too large. Scale them down.") from None


def _screen_for(S: Stacked, X: Block) -> Screen | None:
    (n, d), double = X.shape, working_dtype(X.dtype) == np.float64
    if double and is_dense(X) and screen_pays(n, d, S.k):
        table = S.dense_table()
        if table is not None and table.nbytes <= TABLE_BUDGET // 2:
            return Screen(table)
    return None


def sign_codes(S: Stacked, X: Block, centre: np.ndarray | None = None) -> np.ndarray:
    """Return ``(X - centre) @ S.T > 0`` as codes; only an array may have a centre."""
    out, step = new_codes(X.shape[0], S.k), _BLOCK // S.k
    zeros, screen = np.zeros(S.k, np.float32), _screen_for(S, X)
    if centre is not None:
        step = min(step, max(16, 4 * _BLOCK // X.shape[1]))

    def encode(rows: slice, block: Block) -> None:
        if centre is not None:  # Centring the products instead would lose digits.
            block = _centred(to_dense(block), centre)
        signed = screen.signed(to_dense(block)) if screen else None
        if signed is None:
            signed = S.map_finite(block)
        pack_above(signed, zeros.astype(signed.dtype, copy=False), out[rows])

    S.prepare(working_dtype(X.dtype))
    for_blocks(encode, X, step, S.k * X.shape[1])
    return out


def _codes_above(S: Stacked, X: Block, thresholds: np.ndarray) -> np.ndarray:
    """Return ``X @ S.T > thresholds`` as codes, in float64 as the two may be close."""
    out = new_codes(X.shape[0], S.k)
    for rows, block in row_blocks(X, _BLOCK // max(S.k, mean_width(X))):
        pack_above(S.map_finite(block.astype(float, copy=False)), thresholds, out[rows])
    return out


def _mean(X: Matrix) -> np.ndarray:
    """Return the mean row. Halves are summed, so that nothing overflows."""
    n, d = X.shape
    # Differences from one row keep their digits far from the origin.
    first = to_dense(X[:1])[0].astype(float) / 2 if is_dense(X) else 0.0
    total = np.zeros(d)
    for _, block in row_blocks(X, _BLOCK // mean_width(X)):
        halves = stored_values(block).astype(float)
        halves *= 0.5
        halves -= first
        halves /= n
        if is_dense(block):
            total += halves.sum(axis=0)
        else:
            np.add.at(total, block.indices, halves)
    return 2 * (first + total)


@public("randproj")
@saved(format=1)
class SignProjection(Encoder):
    """Map real rows to codes that keep the angles between them.

    A bit says on which side of a random hyperplane a row lies: it is set for a positive
    product. For two rows it differs with probability ``angle / pi``.

    Parameters
    ----------
    n_bits : int, default=256
        The length of a code. It may be above the number of features.
    method : str, default="auto"
        The kind of operator, as in `RandomProjection`. ``"orthogonal"``,
        ``"rotation"`` and ``"srht"`` are stacked in independent blocks where there are
        more bits than features.
        ``"auto"`` is ``"orthogonal"`` up to ``16 * n_bits`` features and 2^24 entries,
        and ``"gaussian"`` above. Only those two follow the law on every input; the
        sparse kinds are faster, but fail on sparse rows.
    method_params : dict, optional
        Arguments for that class of `randproj.operators`.
    center : bool, default=False
        Whether angles are those at the mean of the fitted rows, and not at the origin.
    random_state : int, SeedSequence, Generator or RandomState, optional
        The source of the seed.

    Attributes
    ----------
    method_ : str
        The kind in use.
    mean_ : ndarray of shape (n_features,), or None
        The centre, if there is one.
    n_bits_ : int
        The length of a code.
    n_features_in_ : int
        The input dimension.

    References
    ----------
    Charikar, "Similarity Estimation Techniques from Rounding Algorithms".

    Examples
    --------
    >>> import numpy as np, randproj as rp
    >>> projection = rp.SignProjection(4096, random_state=0)
    >>> codes = projection.fit_transform([[1, 0, 0], [1, 1, 0]])
    >>> angle = projection.estimate_angle(rp.hamming_distances(codes)[0, 1])
    >>> bool(42 < np.degrees(angle) < 48)
    True
    """

    method_: str
    mean_: np.ndarray | None
    _params: dict[str, Any]
    _seed: int

    def __init__(
        self,
        n_bits: int = 256,
        *,
        method: str = "auto",
        method_params: Mapping[str, Any] | None = None,
        center: bool = False,
        random_state: RandomStateLike = None,
    ) -> None:
        self.n_bits = n_bits
        self.method = method
        self.method_params = method_params
        self.center = center
        self.random_state = random_state

    def _fit(self, X: Any) -> None:
        n_bits = check_int(self.n_bits, "n_bits", 1, MOST_BITS)
        method = check_choice(self.method, "method", ["auto", *METHODS])
        center = check_bool(self.center, "center")
        rows = as_rows(X, min_rows=1)
        check_finite(rows, "X")
        d = rows.shape[1]
        if method == "auto":
            method = invariant_method(n_bits, d)
        params = checked_params(method, self.method_params)
        kind = METHODS[method]
        # Checks `params` and the shape, before a generator advances.
        kind(min(n_bits, d), d, random_state=0, **params)
        seed = resolve_seed(self.random_state)
        self._set_fitted(
            X,
            d,
            n_bits_=n_bits,
            method_=method,
            mean_=_mean(rows) if center else None,
            _params=params,
            _seed=seed,
            _cache={"map": Stacked(kind, n_bits, d, seed, **params)},
        )

    def _codes(self, rows: Block) -> np.ndarray:
        kind, n_bits, d = METHODS[self.method_], self.n_bits_, rows.shape[1]
        S = self._cached(
            "map", lambda: Stacked(kind, n_bits, d, self._seed, **self._params)
        )
        if (mean := self.mean_) is None or is_dense(rows):
            return sign_codes(S, rows, mean)
        image = self._cached("mean", lambda: S.map_finite(mean[np.newaxis])[0])
        return _codes_above(S, rows, image)

    def estimate_angle(self, code_distances: Any) -> Any:
        """Estimate the angles between rows from the Hamming distances of their codes.

        Parameters
        ----------
        code_distances : array-like
            From 0 to `n_bits`.

        Returns
        -------
        ndarray of the same shape, or float
            In radians. The standard error is at most
            ``sqrt(angle (pi - angle) / n_bits)``.
        """
        return np.pi * self._share_of_bits(code_distances)

    @classmethod
    def _check_fit(cls, fit: Field, d: int) -> None:
        k = fit["n_bits_"].integer(1, MOST_BITS)
        method = fit["method_"].one_of(*METHODS)
        params = checked_params(method, fit["_params"].of_type(dict))
        METHODS[method](min(k, d), d, random_state=fit["_seed"].seed(), **params)
        if fit["mean_"]:
            fit["mean_"].array(d)
