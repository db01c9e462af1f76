"""A matrix that is to be factored, and what one pass tells about its columns."""

import math

import numpy as np
from scipy.sparse.linalg import LinearOperator

from randproj._arrays import Matrix, is_dense
from randproj._runtime.locks import cached_property
from randproj.linalg._inputs import precision
from randproj.linalg._moments import Moments
from randproj.linalg._operand import (
    Explicit,
    Implicit,
    Operand,
    Scaled,
    Shifted,
    operand,
)
from randproj.linalg._small import column_norms, finite, unit_of
from randproj.linalg._thin import suits_dense_kernel

_SMALL = 1 << 17  # entries of an array that is shifted for less than a check would cost
_PROBES = 4  # vectors that estimate the norms of an operator's columns


class Problem:
    """`A` with its columns centred and scaled if asked, and divided by `unit`.

    Attributes
    ----------
    dtype, double : dtype
        That of the results, and the same with double precision.
    mean : ndarray
        Of the raw rows, if they are centred.
    shifted : bool
        Whether the mean is taken from the values. Otherwise it is taken from products,
        which is faster, but cancels the digits of data far from the origin.
    dtypes : list of dtype
        The precisions that are worth a try, the faster first.
    unit : float
        A power of two that keeps squares in range, if the columns are `measured` at the
        start; nearly always 1. That takes a pass, which most problems can do without.
    """

    def __init__(
        self,
        A: Matrix | LinearOperator,
        center: bool,
        scale: bool,
        seed: int,
        measured: bool = False,
    ) -> None:
        self.A, self.shape, self.center, self.scale = A, A.shape, center, scale
        self.dtype, self._seed = precision(A), seed
        self.double = np.result_type(self.dtype, float)
        self.explicit, self.measured = not isinstance(A, LinearOperator), measured
        far, self.shifted, self.unit = center, False, 1.0
        if center and self.moments:
            self.mean = self.moments.mean
            far = self.moments.far_from_origin
            self.shifted = is_dense(A) and (far or A.size <= _SMALL)
        elif center:
            self.mean = Implicit(A, self.double).column_means()
        single = self.dtype != self.double and (self.shifted or not far)
        self.dtypes = [self.dtype, self.double] if single else [self.double]
        if measured and not in_range(self._norms.max(), self.dtype):
            self.unit = unit_of(self._norms)

    @cached_property
    def moments(self) -> Moments | None:
        """Those of the raw columns, from one pass. An operator has none."""
        if not self.explicit:
            return None
        moments = Explicit(self.A, self.dtype).moments()
        finite(moments.spread)
        return moments

    @cached_property
    def _dropped(self) -> np.ndarray:
        """Which columns are constant, and would be centred only by a cancellation.

        Its rounding could pass for a large singular value, so they get no weight.
        """
        if self.center and self.moments and not self.shifted:
            return np.asarray((self.moments.spread == 0) & (self.mean != 0))
        return np.zeros(self.shape[1], bool)

    @cached_property
    def _norms(self) -> np.ndarray:
        if self.moments:
            norms = finite(self.moments.norms(self.shifted, self.scale))
            return np.where(self._dropped, 0, norms)
        return finite(_estimated_norms(Implicit(self.A, self.dtype), self._seed))

    @property
    def sizes(self) -> np.ndarray:
        """The norm of each column as products meet it, which sets their rounding."""
        return self._norms / self.unit

    def operand(self, dtype: np.dtype) -> Operand:
        """Return the matrix, for products in `dtype`."""
        M = operand(self.A, dtype)
        if self.center:
            M = M.minus(self.mean) if self.shifted else Shifted(M, self.mean)
        if self.weighted:
            M = Scaled(M, self.weights, 1 / self.unit)
        return M

    def needs_blas(self, width: int, dtype: np.dtype) -> bool:
        """Say whether products with so many columns may run on the threads of BLAS."""
        if not self.explicit:
            return True
        return is_dense(self.A) and not suits_dense_kernel(width, dtype)

    @property
    def weighted(self) -> bool:
        """Whether the `weights` or the `unit` change any column."""
        return self.scale or self.unit != 1 or bool(self._dropped.any())

    @property
    def weights(self) -> np.ndarray:
        """What the columns are multiplied by, apart from the `unit`."""
        divisors = self.moments.divisors if self.scale and self.moments else 1
        return np.where(self._dropped, 0, 1 / divisors)


def in_range(norm: float, dtype: np.dtype) -> bool:
    """Say whether the square of a norm, and those of far smaller ones, are safe."""
    return not norm or abs(math.log2(norm) - 6) < np.finfo(dtype).maxexp / 5


def _estimated_norms(A: Operand, seed: int) -> np.ndarray:
    m = A.shape[0]
    G = np.random.default_rng(seed).standard_normal((m, _PROBES)) / math.sqrt(m)
    images = abs(A.adjoint_times(G.astype(A.dtype))).astype(float)
    return column_norms(images.T) * math.sqrt(m / _PROBES)
