"""Sparse features for the Laplacian kernel: the bins of random grids."""

from typing import Any, Literal

import numpy as np
import scipy.sparse

from randproj._arrays import (
    Block,
    Sparse,
    allocate,
    as_rows,
    check_finite,
    in_memory,
    row_blocks,
    working_dtype,
)
from randproj._base.naming import public
from randproj._base.params import check_int
from randproj._base.seeds import RandomStateLike, resolve_seed
from randproj._format.classes import saved
from randproj._format.fields import Field
from randproj._runtime.threads import for_ranges
from randproj.features._gamma import checked_gamma
from randproj.features._grids import Grids
from randproj.projection._maps import FusedMap, finite_rows, sparse_images

_MOST_GRIDS = 1 << 20  # leaves 43 bits of a key to the hash
_FIT_KEYS = 1 << 22  # keys that `fit` holds at once
_BLOCK = 1 << 16  # keys that are looked up at once


def _distinct(keys: np.ndarray, kind: Literal["stable"] | None = None) -> np.ndarray:
    """Return the different keys in order, given a vector, or a row for each grid."""
    keys = np.sort(keys, kind=kind).ravel()
    return keys[np.append(True, keys[1:] != keys[:-1])]


def _indicators(keys: np.ndarray, bins: np.ndarray, dtype: np.dtype) -> Sparse:
    """Return CSR with ``1 / sqrt(n_grids)`` in the column of each key among `bins`."""
    n_grids, n = keys.shape
    index = np.dtype(np.int32 if max(keys.size, len(bins)) < 2**31 else np.int64)
    columns = allocate((n, n_grids), index)
    seen = allocate((n, n_grids), np.dtype(bool))

    # Keys are spread evenly, so their leading bits find most of them with no search.
    bits = min(8 * len(bins), keys.size // 4 + 1).bit_length()
    rest, guesses = np.uint64(64 - bits), np.zeros(1 << bits, np.intp)
    if len(bins) <= keys.size:
        guesses[bins >> rest] = np.arange(len(bins))

    def look_up(start: int, stop: int) -> None:
        wanted = keys[:, start:stop].ravel()
        places = guesses[(wanted >> rest).view(np.int64)]
        found = bins[places] == wanted
        missed = np.flatnonzero(~found)
        places[missed] = bins[:-1].searchsorted(wanted[missed])
        found[missed] = bins[places[missed]] == wanted[missed]
        columns[start:stop] = places.reshape(n_grids, -1).T
        seen[start:stop] = found.reshape(n_grids, -1).T

    for_ranges(look_up, n, 15.0 * n_grids, most=max(64, _BLOCK // n_grids))
    indptr = np.zeros(n + 1, index)
    np.cumsum(np.count_nonzero(seen, axis=1), out=indptr[1:])
    indices = columns.ravel() if indptr[-1] == seen.size else columns[seen]
    values = np.full(len(indices), n_grids**-0.5, dtype)
    return scipy.sparse.csr_array((values, indices, indptr), (n, len(bins)))


@public("randproj")
@saved(format=1)
class RandomBinningFeatures(FusedMap):
    """Map rows to sparse features whose products estimate the Laplacian kernel.

    Each of many random grids puts two rows in one bin with probability
    ``k = exp(-gamma |x - y|_1)``. There is a column for each bin that holds a fitted
    row, and the product of two rows of the output is the share of the grids in which
    they meet. If one of them was fitted, its mean is k and its variance
    ``k (1 - k) / n_grids``. A bin that `fit` did not see adds nothing.

    Parameters
    ----------
    n_grids : int, default=64
        The number of grids, and the most nonzeros in a row of the output.
    gamma : float or "scale", default="scale"
        The kernel's coefficient. ``"scale"`` is ``1 / (n_features * X.std())``.
    random_state : int, SeedSequence, Generator or RandomState, optional
        The source of the seed.

    Attributes
    ----------
    gamma_ : float
        The coefficient in use.
    n_components_ : int
        The number of bins, which is the width of the output.
    n_features_in_ : int
        The input dimension.

    References
    ----------
    Rahimi and Recht, "Random Features for Large-Scale Kernel Machines".

    Examples
    --------
    >>> import numpy as np, randproj as rp
    >>> binning = rp.RandomBinningFeatures(4096, gamma=0.5, random_state=0)
    >>> Z = binning.fit_transform([[0, 0], [1, -1]])
    >>> bool(abs((Z @ Z.T)[0, 1] - np.exp(-0.5 * 2)) < 0.03)
    True
    """

    gamma_: float
    _bins: np.ndarray  # the key of each column, ascending
    _n_grids: int
    _seed: int

    def __init__(
        self,
        n_grids: int = 64,
        *,
        gamma: float | str = "scale",
        random_state: RandomStateLike = None,
    ) -> None:
        self.n_grids = n_grids
        self.gamma = gamma
        self.random_state = random_state

    def transform(self, X: Any) -> Any:
        """Mark the fitted bins that each row of `X` lies in.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_samples, n_features)
            Real and finite.

        Returns
        -------
        scipy.sparse.csr_array of shape (n_samples, n_components_)
            Every nonzero is ``1 / sqrt(n_grids)``.
        """
        self._check_fitted()
        rows = as_rows(X)
        self._check_features(X, rows.shape[1])
        return self._wrap_output(sparse_images(self._images, rows), X)

    def _images(self, rows: Block) -> Sparse:
        check_finite(rows, "X")
        definition = self._n_grids, self.n_features_in_, self.gamma_, self._seed
        grids = self._cached("grids", lambda: Grids(*definition))
        return _indicators(grids.keys(rows), self._bins, working_dtype(rows.dtype))

    def _fit(self, X: Any, project: bool = False) -> Block | None:
        """Draw the grids, and give a column to each bin that holds a row of `X`."""
        n_grids = check_int(self.n_grids, "n_grids", 1, _MOST_GRIDS)
        rows = finite_rows(X)
        gamma = checked_gamma(self.gamma, rows, "laplacian")
        grids = Grids(n_grids, rows.shape[1], gamma, resolve_seed(self.random_state))
        Z, bins = None, np.empty(0, np.uint64)
        if project and in_memory(rows):
            bins = _distinct(keys := grids.keys(rows, strict=True))
            Z = _indicators(keys, bins, working_dtype(rows.dtype))
        else:
            for _, block in row_blocks(rows, _FIT_KEYS // n_grids):
                more = _distinct(grids.keys(block, strict=True))
                bins = _distinct(np.append(bins, more), "stable")  # merges the two runs
        self._set_fitted(
            X,
            rows.shape[1],
            gamma_=gamma,
            n_components_=len(bins),
            _bins=bins,
            _n_grids=n_grids,
            _seed=grids.seed,
            _cache={"grids": grids},
        )
        return sparse_images(self._images, rows) if project and Z is None else Z

    @classmethod
    def _check_fit(cls, fit: Field, d: int) -> None:
        n_grids = fit["_n_grids"].integer(1, _MOST_GRIDS)
        bins = fit["_bins"].ascending(["u8"])
        last = int(bins[-1]) >> 64 - n_grids.bit_length()  # a key starts with its grid
        fit["_bins"].require(last == n_grids - 1 < len(bins), "reach the last grid")
        fit["n_components_"].one_of(len(bins))
        fit["gamma_"].positive()
        fit["_seed"].seed()
