"""Binary codes: rows of uint8, least significant bit first, with unused bits zero."""

from typing import Any, Self

import numpy as np

from randproj import _core
from randproj._arrays import (
    Block,
    Matrix,
    allocate,
    as_array,
    as_rows,
    dense_block,
    map_rows,
)
from randproj._estimator import Transformer
from randproj._runtime.progress import one_bar
from randproj._runtime.threads import for_ranges

BYTE = np.dtype(np.uint8)
MOST_BITS = 2**27


def as_codes(X: Any, name: str, width: int | None = None) -> np.ndarray:
    """Return a matrix of integers that fit a byte, in the type and layout it has."""
    if type(X) is np.ndarray and X.dtype == BYTE and X.shape[1:] == (width,):
        return X  # the usual query, for which the checks below would be slow
    codes: Any = as_rows(as_array(X, name), name)
    hint = 'Pack bits with numpy.packbits(bits, axis=1, bitorder="little").'
    if codes.dtype.kind not in "ui":
        raise TypeError(f"{name} must be codes of uint8, got {codes.dtype}. {hint}")
    if codes.dtype != BYTE and codes.size and not 0 <= codes.min() <= codes.max() < 256:
        raise ValueError(f"{name} must be bytes, got values outside 0 to 255. {hint}")
    if 8 * codes.shape[1] > MOST_BITS:
        raise ValueError(
            f"{name} may have {MOST_BITS // 8} bytes a row, got {codes.shape[1]}."
        )
    if width not in (None, codes.shape[1]):
        raise ValueError(
            f"{name} must have {width} bytes a row like the other codes, "
            f"got {codes.shape[1]}."
        )
    return codes


def ready(codes: np.ndarray) -> np.ndarray:
    """Return checked codes as kernels take them; a copy only if need be."""
    if codes.dtype == BYTE and codes.strides[1] == 1:
        return codes
    return np.array(codes, BYTE, order="C")


def new_codes(n: int, n_bits: int) -> np.ndarray:
    """Return room for `n` codes."""
    return allocate((n, -(-n_bits // 8)), BYTE)


def pack_above(x: np.ndarray, thresholds: np.ndarray, out: np.ndarray) -> None:
    """Write ``x > thresholds`` as codes, comparing in the type of the thresholds."""
    _core.kernels.pack_above(dense_block(x, thresholds.dtype), thresholds, out)


class Encoder(Transformer):
    """Base of the transformers that return codes of `n_bits_` bits."""

    n_bits_: int

    @property
    def _n_features_out(self) -> int:
        return -(-self.n_bits_ // 8)

    @one_bar()
    def fit(self, X: Any, y: Any = None) -> Self:
        """Choose the map to codes for rows like those of `X`.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_samples, n_features)
            Real and finite; or codes, for a `HypercubeProjection` with `packed`.
        y : ignored

        Returns
        -------
        self
            This estimator.
        """
        self._fit(X)
        return self

    def transform(self, X: Any, out: Any = None) -> Any:
        """Return the codes of the rows of `X`.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_samples, n_features)
            As in `fit`.
        out : ndarray, h5py dataset or zarr array, optional
            Receives the result, and has its shape and dtype.

        Returns
        -------
        ndarray of uint8, of shape (n_samples, ceil(n_bits_ / 8))
            Least significant bit first.
        """
        self._check_fitted()
        rows = self._rows(X)
        self._check_features(X, rows.shape[1])
        codes = map_rows(self._codes, rows, self._n_features_out, out, BYTE)
        return self._wrap_output(codes, X)

    def _fit(self, X: Any) -> None:
        raise NotImplementedError

    def _rows(self, X: Any) -> Matrix:
        return as_rows(X)

    def _codes(self, rows: Block) -> np.ndarray:
        raise NotImplementedError

    def _share_of_bits(self, code_distances: Any) -> np.ndarray:
        self._check_fitted()
        distances = as_array(code_distances, "code_distances")
        # What `search` returns for a missing neighbour is refused too.
        if not ((distances >= 0) & (distances <= np.int64(self.n_bits_))).all():
            raise ValueError(
                f"code_distances must lie between 0 and n_bits = {self.n_bits_}, "
                f"got values from {distances.min()} to {distances.max()}."
            )
        return distances.astype(float) / self.n_bits_

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.transformer_tags.preserves_dtype = []
        return tags


def hamming_distances(A: Any, B: Any = None) -> np.ndarray:
    """Count the bits in which each code of `A` differs from each code of `B`.

    Parameters
    ----------
    A : array-like of uint8, of shape (m, n_bytes)
        Codes.
    B : array-like of uint8, of shape (n, n_bytes), optional
        Codes; by default `A`.

    Returns
    -------
    ndarray of int32, of shape (m, n)

    See Also
    --------
    HammingIndex : Finds the nearest codes much faster, and without this matrix.

    Examples
    --------
    >>> import randproj as rp
    >>> rp.hamming_distances([[0b0000], [0b0111]], [[0b0001], [0b1111]]).tolist()
    [[1, 4], [2, 1]]
    """
    A = as_codes(A, "A")
    B = A if B is None else as_codes(B, "B", A.shape[1])
    (m, width), n = A.shape, len(B)
    out = allocate((m, n), np.dtype(np.int32))
    if n < min(m, 16):  # The kernel puts the codes of B in vector lanes.
        out[...] = hamming_distances(B, A).T
        return out

    rows, cols = min(256, (1 << 21) // width + 1), max(256, (1 << 19) // width)
    across = -(-n // cols)

    def fill(start: int, stop: int) -> None:
        for task in range(start, stop):
            i, j = task // across * rows, task % across * cols
            a, b = ready(A[i : i + rows]), ready(B[j : j + cols])
            _core.kernels.hamming_matrix(a, b, out[i : i + rows, j : j + cols])

    cost = (min(m, rows) + 2) * min(n, cols) * (0.5 + width / 32)
    for_ranges(fill, -(-m // rows) * across, cost)
    return out
