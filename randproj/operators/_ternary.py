"""Dense operators of signs and zeros, which need no multiplications."""

from functools import partial
from typing import Any, ClassVar

import numpy as np

from randproj import _core
from randproj.operators import _random
from randproj.operators._column_wise import ColumnWise
from randproj.operators._operator import kind
from randproj.operators._tables import Table

_FEW_ROWS = 64  # of the operator: below this, tabulating sums costs more than BLAS


class _Ternary(ColumnWise):
    """A column is a run of symbols, each of which stands for a few digits.

    Digits 0, 1 and 2 are the entries +1, -1 and 0.
    """

    _rule = "achlioptas"
    _radix: ClassVar[int]
    _nonzero: ClassVar[float]  # the share of entries
    _digits: ClassVar[np.ndarray]  # a row for each symbol

    def _symbols(self, columns: np.ndarray, n: int) -> np.ndarray:
        raise NotImplementedError

    @classmethod
    def _promise(cls, n: int, d: int, eps: float, delta: float) -> dict[str, Any]:
        return {}

    def _form(self, dtype: np.dtype, sparse: bool, adjoint: bool) -> str:
        if (
            (sparse and not adjoint)
            or min(self.shape) < _FEW_ROWS
            or not _core.beats_rival("lookup_dense")
        ):
            return dtype.char
        return "transposed codes" if adjoint else "codes"

    def _column_bytes(self, form: str) -> float:
        return self.shape[0] * (
            1 if form.endswith("codes") else np.dtype(form).itemsize
        )

    def _spelt(self, alphabet: np.ndarray, columns: np.ndarray) -> np.ndarray:
        k = self.shape[0]
        symbols = self._symbols(columns, -(-k // alphabet.shape[1]))
        return alphabet.take(symbols, axis=0).reshape(len(columns), -1)[:, :k]

    def _table(self, columns: np.ndarray, form: str) -> Table:
        k, alphabet = self.shape[0], self._digits
        scale = (k * self._nonzero) ** -0.5
        if not form.endswith("codes"):
            alphabet = np.array([scale, -scale, 0], form)[alphabet]
        spell = partial(self._spelt, alphabet)
        table = _random.by_rows(spell, columns, k, alphabet.dtype, 2.0)
        if not form.endswith("codes"):
            return table
        codes = _core.Lookup.encode(table if form == "codes" else table.T, self._radix)
        return _core.Lookup(self._radix, scale, codes)


@kind(format=1, method="rademacher")
class Rademacher(_Ternary):
    """Independent entries ``+-1/sqrt(k)``.

    It keeps the usual bounds of a Gaussian map on every input, and dense rows go
    through it several times faster than through BLAS.

    Parameters
    ----------
    n_components, n_features : int
        The shape (k, d).
    random_state : int, SeedSequence, Generator or RandomState, optional
        The source of the seed.

    References
    ----------
    Achlioptas, "Database-friendly Random Projections".

    Examples
    --------
    >>> import numpy as np, randproj as rp
    >>> np.unique(rp.operators.Rademacher(4, 100, random_state=0).toarray())
    array([-0.5,  0.5])
    """

    _radix, _nonzero = 2, 1.0
    _digits = np.unpackbits(np.arange(256, dtype=np.uint8)[:, None], 1, 8, "little")

    def _symbols(self, columns: np.ndarray, n: int) -> np.ndarray:
        words = _random.words(self._stream(), columns, -(-n // 4))
        return words.astype("<u4", copy=False).view(np.uint8)


@kind(format=1, method="achlioptas")
class Achlioptas(_Ternary):
    """Independent entries: 0 with probability 2/3, and otherwise ``+-sqrt(3/k)``.

    This is the sparsest such law that keeps the usual bounds on every input.

    Parameters
    ----------
    n_components, n_features : int
        The shape (k, d).
    random_state : int, SeedSequence, Generator or RandomState, optional
        The source of the seed.

    References
    ----------
    Achlioptas, "Database-friendly Random Projections".

    Examples
    --------
    >>> import numpy as np, randproj as rp
    >>> np.unique(rp.operators.Achlioptas(12, 100, random_state=0).toarray())
    array([-0.5,  0. ,  0.5])
    """

    _hides_input = True
    _radix, _nonzero = 3, 1 / 3
    # A symbol is four throws of a die.
    _digits = np.indices((6,) * 4, np.uint8).reshape(4, -1).T.clip(max=2).copy()

    def _symbols(self, columns: np.ndarray, n: int) -> np.ndarray:
        return _random.below(_random.words(self._stream(), columns, n), 6**4).view(
            np.int64
        )
