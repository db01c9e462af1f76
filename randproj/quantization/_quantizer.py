"""The estimator that codes rows in a few bits for each coordinate."""

from typing import Any, Self

import numpy as np
from numpy.typing import DTypeLike

from randproj import _core
from randproj._arrays import (
    Matrix,
    as_rows,
    check_finite,
    loaded_blocks,
    map_rows,
    working_dtype,
)
from randproj._base.naming import public
from randproj._base.params import check_bool, check_int
from randproj._base.seeds import RandomStateLike, resolve_seed
from randproj._estimator import Transformer
from randproj._format.classes import saved
from randproj._format.fields import Field
from randproj._runtime.progress import one_bar
from randproj.linalg._moments import Moments
from randproj.operators import Rotation
from randproj.quantization._codes import BYTE, as_bytes, as_codes, decode, encode
from randproj.quantization._estimates import estimate

_REALS = ("float32", "float64")


def _mean(X: Matrix) -> np.ndarray:
    """Return the mean row, and refuse NaN and infinity."""
    mean, count = np.zeros(X.shape[1]), 0
    for _, block in loaded_blocks(X):
        part = Moments.of(block)
        if not np.isfinite(part.spread).all():
            check_finite(block, "X")
        count += part.count
        # Halves cannot overflow, and the mean of equal blocks stays exact.
        step = (part.mean / 2 - mean / 2) * (part.count / count)
        mean = part.mean if count == part.count else mean + step + step
    return mean


@public("randproj")
@saved(format=1)
class RandomQuantizer(Transformer):
    """Compress rows to a few bits a coordinate, with an error of known law.

    A row's difference from the mean is rotated at random, which makes its coordinates
    look normal whatever the data are, and each is rounded. Products and distances with
    real queries come straight from the codes, without bias. For vectors of length 1,
    the standard error of a product is about ``e / sqrt(n_features)``, where e is 0.76,
    0.36, 0.19 and 0.099 for 1 to 4 bits, and halves with each further one.

    Parameters
    ----------
    bits : int, default=4
        Bits for each coordinate, from 1 to 8. A code has
        ``bits * ceil(n_features / 8) + 18`` bytes.
    center : bool, default=True
        Whether rows are coded from the mean of the fitted rows, and not from the
        origin. Errors grow with the distance from that centre.
    random_state : int, SeedSequence, Generator or RandomState, optional
        The source of the seed.

    Attributes
    ----------
    bits_ : int
        The bits for each coordinate.
    mean_ : ndarray of shape (n_features,), or None
        The centre, if there is one.
    seed_ : int
        The `random_state` of the rotation, a `randproj.operators.Rotation`.
    n_features_in_ : int
        The input dimension.

    See Also
    --------
    randproj.bounds.quantizer_bits : The bits that an error needs.

    References
    ----------
    Vargaftik et al., "EDEN: Communication-Efficient and Robust Distributed Mean
    Estimation for Federated Learning".

    Gao and Long, "RaBitQ: Quantizing High-Dimensional Vectors with a Theoretical Error
    Bound for Approximate Nearest Neighbor Search".

    Examples
    --------
    >>> import numpy as np, randproj as rp
    >>> X = np.random.default_rng(0).standard_normal((1000, 768))
    >>> quantizer = rp.RandomQuantizer(4, random_state=0)
    >>> codes = quantizer.fit_transform(X)
    >>> codes.shape, codes.dtype
    ((1000, 402), dtype('uint8'))
    >>> products, std = quantizer.inner_products(X[:5], codes, return_std=True)
    >>> float(np.mean(abs(products - X[:5] @ X.T) < 2 * std).round(1)) >= 0.9
    True
    """

    bits_: int
    mean_: np.ndarray | None
    seed_: int
    _dtype: str

    def __init__(
        self,
        bits: int = 4,
        *,
        center: bool = True,
        random_state: RandomStateLike = None,
    ) -> None:
        self.bits = bits
        self.center = center
        self.random_state = random_state

    @property
    def _n_features_out(self) -> int:
        return _core.code_bytes(self.n_features_in_, self.bits_)

    @one_bar()
    def fit(self, X: Any, y: Any = None) -> Self:
        """Learn the width of the rows, and their mean.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_samples, n_features)
            Real and finite. A sample of the rows is enough.
        y : ignored

        Returns
        -------
        self
            This estimator.
        """
        bits = check_int(self.bits, "bits", 1, _core.MOST_PLANES)
        center = check_bool(self.center, "center")
        rows = as_rows(X, min_rows=1)
        d = rows.shape[1]
        Rotation(d, d, random_state=0)  # checks the width, before a generator advances
        if not center:
            check_finite(rows, "X")
        self._set_fitted(
            X,
            d,
            bits_=bits,
            mean_=_mean(rows) if center else None,
            seed_=resolve_seed(self.random_state),
            _dtype=working_dtype(rows.dtype).name,
            _cache={},
        )
        return self

    def transform(self, X: Any, out: Any = None) -> Any:
        """Return the codes of the rows of `X`. Each depends on its row alone.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_samples, n_features)
            Real and finite.
        out : ndarray, h5py dataset or zarr array, optional
            Receives the result, and has its shape and dtype.

        Returns
        -------
        ndarray of uint8, of shape (n_samples, bits * ceil(n_features / 8) + 18)
            The bits of each row, signs first, and its scalars.
        """
        rows, op = self._rows(X, "X")
        width = self._n_features_out
        codes = map_rows(lambda block: encode(op, block), rows, width, out, BYTE)
        return self._wrap_output(codes, X)

    def inverse_transform(
        self, codes: Any, out: Any = None, *, dtype: DTypeLike | None = None
    ) -> Any:
        """Return the rows that the codes stand for, with the least squared error.

        They lie a little nearer to the centre than the true rows, so their products
        are biased. Those of `inner_products` are not.

        Parameters
        ----------
        codes : array-like of shape (n_samples, n_bytes)
            From `transform`.
        out : ndarray, h5py dataset or zarr array, optional
            Receives the result, and has its shape and dtype.
        dtype : {float32, float64}, optional
            The type of the result. By default it follows the fitted rows.

        Returns
        -------
        ndarray of shape (n_samples, n_features)
            The decoded rows.
        """
        self._check_fitted()
        if dtype is not None and not any(np.dtype(real) == dtype for real in _REALS):
            raise TypeError(f"dtype must be float32 or float64, got {dtype!r}.")
        real, d = np.dtype(self._dtype if dtype is None else dtype), self.n_features_in_
        matrix, op = as_codes(codes, d, self.bits_), self._kernel_form(real)
        return map_rows(lambda block: decode(op, as_bytes(block)), matrix, d, out, real)

    def inner_products(self, Q: Any, codes: Any, *, return_std: bool = False) -> Any:
        """Estimate the product of each query with each coded row, without bias.

        Parameters
        ----------
        Q : array-like or sparse matrix of shape (n_queries, n_features)
            Real and finite. They must not have been chosen by looking at the codes.
        codes : array-like of shape (n_samples, n_bytes)
            From `transform`.
        return_std : bool, default=False
            Whether to return the standard errors too.

        Returns
        -------
        products : ndarray of shape (n_queries, n_samples)
            float32 if `Q` is, and otherwise float64.
        std : ndarray of the same shape
            Only with `return_std`. An estimate lies within two of these of the truth
            for about 95% of the seeds, or more.
        """
        return self._estimate(Q, codes, False, return_std)

    def squared_distances(self, Q: Any, codes: Any, *, return_std: bool = False) -> Any:
        """Estimate the squared distance of each query to each coded row, without bias.

        Parameters
        ----------
        Q, codes, return_std
            As in `inner_products`.

        Returns
        -------
        distances : ndarray of shape (n_queries, n_samples)
            As they have no bias, those of very near pairs can be negative.
        std : ndarray of the same shape
            Only with `return_std`.
        """
        return self._estimate(Q, codes, True, return_std)

    @one_bar()
    def _estimate(self, Q: Any, codes: Any, distances: bool, return_std: bool) -> Any:
        return_std = check_bool(return_std, "return_std")
        queries, op = self._rows(Q, "Q")
        matrix = as_codes(codes, self.n_features_in_, self.bits_)
        results = estimate(op, queries, matrix, distances, return_std)
        return tuple(results) if return_std else results[0]

    def _rows(self, X: Any, name: str) -> tuple[Matrix, _core.Quantizer]:
        """Return checked rows, and this quantiser as kernels take it for their type."""
        self._check_fitted()
        rows = as_rows(X, name)
        if name != "X" and rows.shape[1] != self.n_features_in_:
            raise ValueError(
                f"{name} must have {self.n_features_in_} features as in the fit, "
                f"got {rows.shape[1]}."
            )
        self._check_features(X, rows.shape[1])
        return rows, self._kernel_form(working_dtype(rows.dtype))

    def _kernel_form(self, dtype: np.dtype) -> _core.Quantizer:
        d, seed = self.n_features_in_, self.seed_
        S = self._cached(("rotation", seed), lambda: Rotation(d, d, random_state=seed))
        centre = np.zeros(d) if self.mean_ is None else self.mean_
        centre = np.require(centre, np.float64, ["C", "A"])
        return _core.Quantizer(S._rotation(dtype), self.bits_, centre)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.transformer_tags.preserves_dtype = []
        return tags

    @classmethod
    def _check_fit(cls, fit: Field, d: int) -> None:
        fit["bits_"].integer(1, _core.MOST_PLANES)
        fit["_dtype"].one_of(*_REALS)
        Rotation(d, d, random_state=fit["seed_"].seed())
        if fit["mean_"]:
            fit["mean_"].array(d)
