"""The rank of a matrix, and where its shortest solutions lie, whatever its units.

Rank is judged with the columns scaled to length 1, but length is measured in the units
that they came in. `RowSpace` carries what was found from the one to the other.
"""

import dataclasses
from typing import NamedTuple, Self

import numpy as np
import scipy.linalg

EPS = float(np.finfo(float).eps)
_MOST_CLEARED = 1e-5  # a larger share of a null vector is never taken for rounding


class Cutoffs(NamedTuple):
    """Shares of the largest singular value, of columns that are scaled to length 1."""

    rank: float  # smaller values do not count towards the rank
    solve: float  # smaller values are left out of the solution

    @classmethod
    def of(cls, shape: tuple[int, int], dtype: np.dtype, alpha: float) -> Self:
        """A ridge term damps the rounding of float32 data, so none of it is cut."""
        work = EPS * max(shape[1], shape[0] ** 0.5, 8)
        data = max(work, 2 * float(np.finfo(dtype).eps))
        return cls(data, work if alpha else data)


def count_above(s: np.ndarray, cutoff: float) -> int:
    """Count the singular values above a share of the largest."""
    return int(np.count_nonzero(s > cutoff * s.max(initial=0)))


@dataclasses.dataclass(frozen=True)
class RowSpace:
    """The x of length `n` with ``x[tied] = ties @ x[basic]``, and zero elsewhere.

    Call its basis Z. A matrix with this row space times Z has full column rank.
    """

    n: int
    basic: np.ndarray
    tied: np.ndarray
    ties: np.ndarray

    @classmethod
    def of_columns(cls, norms: np.ndarray) -> Self:
        """Return the space that leaves out the empty columns, and no more."""
        used = np.flatnonzero(norms)
        return cls(len(norms), used, used[:0], np.empty((0, len(used))))

    @classmethod
    def beside(cls, null: np.ndarray, errors: np.ndarray, norms: np.ndarray) -> Self:
        """Return the complement of a null space, in the units of the `norms`.

        `null` has orthonormal columns, and a row for each norm that is not zero. It
        belongs to the scaled matrix, and `errors` bounds the rounding in each row.
        That rounding must go: in a column of small units, it would outweigh the true
        entries. So the basis is brought to echelon form, where it has its zeros.
        """
        if not null.size:
            return cls.of_columns(norms)
        used = np.flatnonzero(norms)
        sizes = norms[used, np.newaxis]
        errors = np.minimum(errors, _MOST_CLEARED)[:, np.newaxis]
        null = _echelon(null, _pivots(null), errors)
        # The smallest columns are tied to the others, which keeps the ties small.
        tied = _pivots(null * (sizes.min() / sizes))
        null = _echelon(null, tied, errors)
        basic = np.delete(np.arange(len(used)), tied)
        ties = -(null[basic] * sizes[tied].T / sizes[basic]).T
        return cls(len(norms), used[basic], used[tied], ties)

    @property
    def is_whole(self) -> bool:
        """Whether Z is the identity."""
        return len(self.basic) == self.n

    def restricted(self, M: np.ndarray) -> np.ndarray:
        """Return ``M @ Z``."""
        return M if self.is_whole else M[:, self.basic] + M[:, self.tied] @ self.ties

    def restricted_form(self, G: np.ndarray) -> np.ndarray:
        """Return ``Z.T @ G @ Z`` for a symmetric G."""
        return self.restricted(self.restricted(G).T)

    def extended(self, W: np.ndarray) -> np.ndarray:
        """Return ``Z @ W``."""
        if self.is_whole:
            return W
        X = np.zeros((self.n, W.shape[1]))
        X[self.basic], X[self.tied] = W, self.ties @ W
        return X


def _pivots(basis: np.ndarray) -> np.ndarray:
    """Return one row for each column, as far from dependent as pivoting finds."""
    rows = (basis / np.maximum(abs(basis).max(axis=0), np.finfo(float).tiny)).T
    order = scipy.linalg.qr(rows, mode="r", pivoting=True, check_finite=False)[1]
    return np.asarray(order[: len(rows)])


def _echelon(basis: np.ndarray, pivots: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """Return the basis that is the identity in the `pivots`, with rounding cleared."""
    basis = np.linalg.solve(basis[pivots].T, basis.T).T
    basis[abs(basis) <= errors * np.linalg.norm(basis, axis=0)] = 0
    basis[pivots] = np.eye(len(pivots))
    return basis
