"""The restricted isometry constant."""

import dataclasses
import itertools
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from randproj._arrays import to_dense
from randproj._base.naming import public
from randproj._base.params import check_int
from randproj._base.seeds import RandomStateLike, resolve_seed
from randproj.linalg._inputs import checked, entries_of

_BATCH = 1 << 20  # numbers in the submatrices that are held at once
_STARTS, _STEPS = 32, 30  # of the search


@public("randproj")
@dataclasses.dataclass(frozen=True)
class RipConstant:
    """What `rip_constant` returns; ``float()`` gives its value.

    Attributes
    ----------
    value : float
        The largest ``| |S x|^2 - 1 |`` that was found over sparse unit vectors.
    exact : bool
        Whether all supports were tried. Otherwise `value` is a lower bound.
    support : tuple of int
        Columns on which `value` is reached.

    Examples
    --------
    >>> import randproj as rp
    >>> rp.rip_constant([[1, 0], [0, 2]], 1)
    RipConstant(value=3.0, exact=True, support=(1,))
    """

    value: float
    exact: bool
    support: tuple[int, ...]

    def __float__(self) -> float:
        return self.value


def rip_constant(
    S: Any,
    sparsity: int,
    *,
    max_supports: int = 500_000,
    random_state: RandomStateLike = 0,
) -> RipConstant:
    """Find the least c with ``| |S x|^2 - |x|^2 | <= c |x|^2`` for all sparse x.

    That takes the eigenvalues on every support. Where there are too many, a search
    for bad ones gives a lower bound: it can show that `S` fails, never that it works.

    Parameters
    ----------
    S : operator, array-like or sparse matrix of shape (k, d)
        Real and finite. The entries of an operator are made in full.
    sparsity : int
        The most nonzeros that x has.
    max_supports : int, default=500_000
        The result is exact up to this many supports, d choose `sparsity`.
    random_state : int, SeedSequence, Generator, RandomState or None, default=0
        The source of the search's starting points.

    Returns
    -------
    RipConstant
        With ``value``, ``exact`` and ``support``.

    Examples
    --------
    >>> import randproj as rp
    >>> S = rp.operators.Gaussian(200, 300, random_state=0)
    >>> pairs, tens = rp.rip_constant(S, 2), rp.rip_constant(S, 10)
    >>> pairs.exact, tens.exact, pairs.value < tens.value
    (True, False, True)
    """
    S = checked(S, "S", implicit=True)
    d = S.shape[1]
    s, most = (
        check_int(sparsity, "sparsity", 1, d),
        check_int(max_supports, "max_supports", 0),
    )
    seed, S = resolve_seed(random_state), entries_of(S, "S")
    # d choose s is at least 2^min(s, d - s), and slow to work out when that is large.
    exact = s == 1 or (min(s, d - s) <= most.bit_length() and math.comb(d, s) <= most)
    with np.errstate(over="ignore", invalid="ignore"):
        if s == 1:
            squares = (S * S).sum(axis=0)
            value, support = abs(squares - 1).max(), [abs(squares - 1).argmax()]
        elif exact:
            value, support = max(_all_supports(S, s), key=lambda found: found[0])
        else:
            value, support = max(_search(S, s, seed), key=lambda found: found[0])
    if not math.isfinite(value):
        raise ValueError("The values of S are too large: their squares overflow.")
    return RipConstant(float(value), exact, tuple(sorted(map(int, support))))


def _gram(S: Any, columns: Any = slice(None)) -> np.ndarray:
    """Return ``S^T S - I`` on some columns."""
    gram = S[:, columns].T @ S[:, columns]
    gram = to_dense(gram)
    if not np.isfinite(gram).all():
        raise ValueError("The values of S are too large: their squares overflow.")
    return gram - np.eye(len(gram))


def _all_supports(S: Any, s: int) -> Iterator[tuple[float, Any]]:
    gram, supports = _gram(S), itertools.combinations(range(S.shape[1]), s)
    while batch := list(itertools.islice(supports, max(1, _BATCH // s**2))):
        picks = np.array(batch)
        blocks = gram[picks[:, :, np.newaxis], picks[:, np.newaxis]]
        values = abs(np.linalg.eigvalsh(blocks)).max(axis=1)
        yield values.max(), picks[values.argmax()]


def _search(S: Any, s: int, seed: int) -> Iterator[tuple[float, Any]]:
    """Climb towards either end of the spectrum by truncated power iteration.

    The worst vector on a support is multiplied by ``S^T S - I``, and the largest
    entries of the product are the next support.
    """
    d, rng = S.shape[1], np.random.default_rng(seed)
    diagonal = (S * S).sum(axis=0)
    extremes = [diagonal.argmax(), diagonal.argmin()]
    for first, end in itertools.product(
        [*extremes, *rng.integers(d, size=_STARTS)], (0, -1)
    ):
        support, seen = np.array([first]), set()
        for _ in range(s.bit_length() + _STEPS):
            values, vectors = np.linalg.eigh(_gram(S, support))
            yield abs(values).max(), support
            pull = abs(S.T @ (S[:, support] @ vectors[:, end]))
            pull[support] = abs(values[end] * vectors[:, end])
            if len(support) < s:  # grow by doubling, and lose no column on the way
                pull[support] = np.inf
            support = np.sort(np.argsort(-pull)[: min(2 * len(support), s)])
            if support.tobytes() in seen:
                break
            seen.add(support.tobytes())
