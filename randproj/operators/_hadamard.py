"""Operators that first spread a row with random signs and a Hadamard transform."""

import math
from functools import partial
from typing import Any

import numpy as np

from randproj import _core
from randproj._arrays import RowJob, RowKernel
from randproj._base.params import check_choice, check_int
from randproj._base.seeds import RandomStateLike
from randproj.bounds._tails import subspace_failure
from randproj.operators import _random
from randproj.operators._bernoulli import check_density, sparse_table
from randproj.operators._operator import Operator, kind


def _padded(d: int) -> int:
    return 1 << (d - 1).bit_length()


class _Spreading(Operator):
    _most_features = 2**30

    def _spread(self, rounds: int) -> _core.Srht:
        """Return the orthogonal part: `rounds` times signs and a transform."""
        size = _padded(self._width)
        if "flips" not in self._shared:
            flips = _random.words(self._stream(0), range(rounds), -(-size // 32))
            self._shared["flips"] = flips
        return _core.Srht(size, self._first, 1.0, self._shared["flips"], None)


@kind(format=1, method="srht")
class SRHT(_Spreading):
    """The subsampled randomized Hadamard transform.

    A row is padded with zeros to a power of two, N. Then, `rounds` times, it gets
    random signs and an orthonormal Hadamard transform. The result is k distinct,
    uniformly chosen coordinates, times ``sqrt(N / k)``. A row costs O(N log N)
    whatever k is, and however sparse it is.

    The rows of the matrix are orthogonal only if d is a power of two. Otherwise they
    are cut to d columns, and with one round they can be dependent: the rank is about
    227 for k = 256 and d = 520. `Orthogonal` always has full rank.

    Parameters
    ----------
    n_components, n_features : int
        The shape (k, d), with ``k <= d <= 2**30``.
    rounds : int, default=1
        One round does badly on rows with a few adjacent nonzeros; more do not.
    random_state : int, SeedSequence, Generator or RandomState, optional
        The source of the seed.

    References
    ----------
    Krahmer and Ward, "New and Improved Johnson-Lindenstrauss Embeddings via the
    Restricted Isometry Property".

    Examples
    --------
    >>> import numpy as np, randproj as rp
    >>> S = rp.operators.SRHT(4, 16, random_state=0).toarray()
    >>> np.allclose(S @ S.T, 16 / 4 * np.eye(4))
    True
    """

    _only_reduces = True

    def __init__(
        self,
        n_components: int,
        n_features: int,
        rounds: int = 1,
        *,
        random_state: RandomStateLike = None,
    ) -> None:
        rounds = check_int(rounds, "rounds", 1, 64)
        self._define(n_components, n_features, random_state, rounds=rounds)

    @property
    def rounds(self) -> int:
        """The number of times that signs and a transform are applied."""
        return self._params["rounds"]

    @classmethod
    def _promise(cls, n: int, d: int, eps: float, delta: float) -> dict[str, Any]:
        return {"rounds": 3}

    @classmethod
    def _keeps(
        cls, k: int, params: dict[str, Any], n: int, d: int, eps: float, delta: float
    ) -> bool:
        # Three rounds act as a random rotation, but leave the outputs on a lattice. Its
        # steps come off eps, by a measured factor: see docs/internals/promise.md.
        size, risk = _padded(d), delta / math.comb(n, 2)
        narrowed = eps - 14 / (size * k)
        return narrowed > 0 and subspace_failure(k, size, narrowed) <= risk

    def _run(self, job: RowJob, adjoint: bool = False) -> None:
        k, spread = self.shape[0], self._spread(self.rounds)
        if "sample" not in self._shared:
            self._shared["sample"] = _random.distinct(self._stream(1), k, spread.size)
        srht = spread._replace(
            scale=math.sqrt(spread.size / k), sample=self._shared["sample"]
        )
        product = _core.kernels.srht_adjoint if adjoint else _core.kernels.srht
        job.run(
            RowKernel(partial(product, srht), per_row=0.6 * self.rounds * srht.size)
        )


@kind(format=1, method="fjlt")
class FJLT(_Spreading):
    """The fast Johnson-Lindenstrauss transform, ``P H D``.

    A row is padded with zeros to a power of two, N, and gets random signs D and an
    orthonormal Hadamard transform H. That leaves no large coordinate, so a sparse P
    can follow: each entry is nonzero with probability `density`, and then has
    variance ``1 / (k * density)``. P is kept in memory.

    Parameters
    ----------
    n_components, n_features : int
        The shape (k, d), with ``d <= 2**30``.
    density : float, optional
        In (0, 1]. By default, a row of P has ``log2(N)**2 / 2`` nonzeros on average,
        and no fewer than 8.
    entries : {"gaussian", "sign"}, default="gaussian"
        The law of the nonzeros: Ailon and Chazelle's, or Matousek's.
    random_state : int, SeedSequence, Generator or RandomState, optional
        The source of the seed.

    References
    ----------
    Ailon and Chazelle, "Approximate Nearest Neighbors and the Fast
    Johnson-Lindenstrauss Transform".

    Matousek, "On Variants of the Johnson-Lindenstrauss Lemma".

    Examples
    --------
    >>> import numpy as np, randproj as rp
    >>> S = rp.operators.FJLT(2000, 10_000, entries="sign", random_state=0)
    >>> print(f"{np.linalg.norm(S @ np.ones(10_000)) / 100:.1f}")
    1.0
    """

    _hides_input = True
    _rule = "achlioptas"

    def __init__(
        self,
        n_components: int,
        n_features: int,
        density: float | None = None,
        entries: str = "gaussian",
        *,
        random_state: RandomStateLike = None,
    ) -> None:
        given = None if density is None else check_density(density)
        entries = check_choice(entries, "entries", ("gaussian", "sign"))
        self._define(
            n_components, n_features, random_state, density=given, entries=entries
        )
        stages = (self._width - 1).bit_length()
        self._params["density"] = given or min(1.0, max(stages**2 / 2, 8) / 2**stages)

    @property
    def density(self) -> float:
        """The probability that an entry of P is nonzero."""
        return self._params["density"]

    @property
    def entries(self) -> str:
        """The law of the nonzeros of P."""
        return self._params["entries"]

    @classmethod
    def _promise(cls, n: int, d: int, eps: float, delta: float) -> dict[str, Any]:
        # With m nonzeros in a row of P, and HDx on N/c coordinates, the variance of a
        # squared length grows by 1.5 c / m. c reaches log2(n^2 / delta) for some pair.
        per_row = math.ceil(16 * (2 * math.log(n) - math.log(delta)))
        return {"density": min(1.0, per_row / _padded(d))}

    def _values(self, rows: np.ndarray, n: int) -> np.ndarray:
        scale = 1 / math.sqrt(self.shape[0] * self.density)
        if self.entries == "sign":
            return scale * _random.signs(self._stream(2), rows, n)
        return _random.normals(self._stream(2), rows, n, scale, np.dtype(float))

    def _transposed_p(self, dtype: np.dtype) -> _core.Csc:
        if dtype.char not in self._shared:
            rows, size = np.arange(self.shape[0], dtype=np.int64), _padded(self._width)
            self._shared[dtype.char] = sparse_table(
                self._stream(1), rows, size, self.density, self._values, dtype
            )
        return self._shared[dtype.char]

    def _prepare(self, dtype: np.dtype, uses: int, sparse: bool) -> None:
        self._transposed_p(dtype)

    def _run(self, job: RowJob, adjoint: bool = False) -> None:
        spread, p, kernels = (
            self._spread(1),
            self._transposed_p(job.dtype),
            _core.kernels,
        )
        first: Any = (
            partial(kernels.csc_dense, p) if adjoint else partial(kernels.srht, spread)
        )
        second: Any = (
            partial(kernels.srht_adjoint, spread)
            if adjoint
            else partial(kernels.csc_adjoint, p)
        )
        step = max(1, min(256, max(16, 2**17 // spread.size), 2**22 // spread.size))

        def product(x: np.ndarray, out: np.ndarray) -> None:
            between = np.empty((min(step, len(x)), spread.size), x.dtype)
            for start in range(0, len(x), step):
                rows = x[start : start + step]
                first(rows, between[: len(rows)])
                second(between[: len(rows)], out[start : start + step])

        job.run(RowKernel(product, per_row=spread.size + 0.1 * len(p.rows)))
