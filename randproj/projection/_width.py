"""The Gaussian width of the directions between rows."""

import functools
from typing import Any

import numpy as np

from randproj._arrays import Block, as_matrix, by_columns, check_finite, is_dense
from randproj._base.params import check_int
from randproj._base.seeds import RandomStateLike, resolve_seed
from randproj._runtime.blas import one_blas_thread
from randproj.projection._pairs import (
    Pairs,
    all_pairs,
    differences,
    for_parts,
    held_sizes,
)
from randproj.projection._vectors import STRIP_WIDTH, Vectors, cut, with_columns

_DRAWS_AT_ONCE = 128
_ENTRIES_AT_ONCE = 1 << 21
# For rows closer than this, relative to their lengths, g.a - g.b has few good digits.
_CLOSE = 2.0**-36


class _Draws:
    """Standard normal vectors, made a strip at a time; the latest strips are kept."""

    def __init__(self, X: Block, count: int, key: tuple[int, int]) -> None:
        self.count = count
        if not is_dense(X):  # empty columns need no draws
            if by_columns(X):
                self._columns = np.flatnonzero(np.diff(X.indptr))
            else:
                self._columns = np.unique(X.indices[: X.indptr[-1]])

        @functools.lru_cache(maxsize=16)
        def draw(index: int, width: int) -> np.ndarray:
            return np.random.default_rng([*key, index]).standard_normal((width, count))

        self._draw = draw

    def project(self, V: Vectors) -> np.ndarray:
        """Return the product of each scaled vector with each draw."""
        products = np.zeros((len(V.exponents), self.count))
        for index, strip in enumerate(V.strips()):
            if is_dense(strip):
                with one_blas_thread():  # The pairs cost more, and run on the pool.
                    products += strip @ self._draw(index, strip.shape[1])
                continue
            strip = with_columns(strip, self._columns).tocsc()
            for index, start in enumerate(range(0, strip.shape[1], STRIP_WIDTH)):
                part = strip[:, start : start + STRIP_WIDTH]
                if part.nnz:
                    products += part @ self._draw(index, part.shape[1])
        return products


def _far_suprema(
    pairs: Pairs, products: np.ndarray, unit: int, best: np.ndarray
) -> np.ndarray:
    """Raise `best` by the pairs that `products` resolve; return a mask of the rest.

    `products` has a row for each draw, in units of ``2**unit``.
    """
    close = np.zeros(pairs.squared.shape, bool)
    found = []

    def search(rows: slice) -> None:
        a, b, _, squared, exponent, _ = pairs.part(rows)
        distance = np.ldexp(np.sqrt(squared), exponent - unit)
        length = np.ldexp(np.sqrt(a.square), a.exponent - unit)
        far = distance > np.maximum(_CLOSE * length, 1e-280)  # clear of underflow
        close[pairs.window(rows)] = ~far & (squared > 0)
        weight = np.where(far, 1 / distance, 0.0)
        gaps, suprema = np.empty_like(weight), np.empty_like(best)
        for draw, values in enumerate(products):
            np.subtract(values.take(a.row), values.take(b.row), out=gaps)
            gaps *= weight
            suprema[draw] = max(gaps.max(), -gaps.min())
        found.append(suprema)

    for_parts(search, close.shape)
    np.maximum(best, np.max(found, axis=0), out=best)
    return close


def _suprema(X: Block, draws: _Draws) -> np.ndarray:
    """Return the largest ``|g.(Xi - Xj)| / |Xi - Xj|`` for each draw g."""
    sizes = held_sizes(X)
    products = np.empty((draws.count, X.shape[0]))
    exponents = np.empty(X.shape[0], np.intc)
    for rows in cut(sizes + draws.count, _ENTRIES_AT_ONCE):
        V = Vectors(X, rows)
        products[:, rows], exponents[rows] = draws.project(V).T, V.exponents
    unit = int(exponents.max())
    np.ldexp(products, exponents - unit, out=products)

    best = np.zeros(draws.count)
    for (pairs,) in all_pairs(X):
        close = np.flatnonzero(_far_suprema(pairs, products, unit, best))
        for _, V in differences(X, sizes + draws.count, *pairs.rows(close)):
            lengths = abs(draws.project(V)) / np.sqrt(V.squares)[:, np.newaxis]
            np.maximum(best, lengths.max(axis=0), out=best)
    return best


def gaussian_width(
    X: Any, *, n_draws: int = 100, random_state: RandomStateLike = None
) -> float:
    """Estimate the Gaussian width of the normalised differences of the rows.

    This is the mean of ``max g.(Xi - Xj) / |Xi - Xj|`` over standard normal vectors
    g, with the maximum over all ordered pairs of distinct rows. By Gordon's theorem,
    the dimension that a Gaussian map needs to keep all their distances grows with
    its square. It is at most ``2 sqrt(log n_samples)`` and at most
    ``sqrt(n_features)``, and smaller for rows that lie near a subspace.

    Parameters
    ----------
    X : array_like or sparse matrix of shape (n_samples, n_features)
        The rows. Pairs of identical ones are skipped.
    n_draws : int, default=100
        The vectors g to average over. The standard error is at most
        ``1 / sqrt(n_draws)``, and time grows as ``n_draws * n_samples**2``.
    random_state : None, int, SeedSequence, Generator or RandomState, optional
        Chooses the draws.

    Returns
    -------
    float
        An unbiased estimate; 0 if there are no two distinct rows.

    References
    ----------
    Wu, "Random Projection for High-Dimensional Statistical Learning", Section 2.2.

    Examples
    --------
    Points on a line have one direction, whose width is ``sqrt(2 / pi)``:

    >>> import randproj as rp
    >>> X = [[0, 0], [1, 2], [5, 10]]
    >>> round(rp.gaussian_width(X, n_draws=10_000, random_state=0), 1)
    0.8
    """
    X = as_matrix(X, "X")
    n_draws = check_int(n_draws, "n_draws")
    check_finite(X, "X")
    seed = resolve_seed(random_state)
    if X.shape[0] < 2:
        return 0.0
    total = 0.0
    with np.errstate(under="ignore"):
        for start in range(0, n_draws, _DRAWS_AT_ONCE):
            draws = _Draws(X, min(_DRAWS_AT_ONCE, n_draws - start), (seed, start))
            total += float(_suprema(X, draws).sum())
    return total / n_draws
