"""Dot products after projection: their size, their sign, and a classifier's risk."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import betainc

from randproj._base.params import check_bool
from randproj.bounds._args import as_probability, checked, formula, require


def _tail(k: np.ndarray, error: np.ndarray, two_sided: bool = False) -> np.ndarray:
    """Bound the chance that Sx.Sy is off by ``error |x| |y|``."""
    sides = 2 if check_bool(two_sided, "two_sided") else 1
    return as_probability(np.log(sides) - k * error**2 / 8)


@formula
def dot_product_bound(
    n_components: ArrayLike, eps: ArrayLike, *, two_sided: bool = True
) -> np.ndarray:
    """Bound the probability that ``Sx.Sy`` misses ``x.y`` by over ``eps |x| |y|``.

    Each side has probability at most ``exp(-k eps^2 / 8)``: Theorem 2.1 of Kaban,
    "Improved Bounds on the Dot Product under Random Projection and Random Sign
    Projection". It holds for Gaussian, Rademacher and Achlioptas entries, whose
    sub-Gaussian parameter is their variance, and not for very sparse ones.

    Parameters
    ----------
    n_components : int or array_like
        The dimension after projection, k.
    eps : float or array_like
        The error as a share of ``|x| |y|``, in (0, 1).
    two_sided : bool, default True
        Count errors in both directions, which doubles the bound.

    Returns
    -------
    float or ndarray

    Examples
    --------
    >>> from randproj import bounds
    >>> round(bounds.dot_product_bound(1000, 0.2), 4)
    0.0135
    """
    k, eps = checked(n_components=n_components, eps=eps)
    return _tail(k, eps, two_sided)


@formula
def relative_dot_product_bound(
    n_components: ArrayLike,
    cosine: ArrayLike,
    eps: ArrayLike,
    *,
    two_sided: bool = True,
) -> np.ndarray:
    """Bound the probability that ``Sx.Sy / x.y`` leaves ``1 +- eps``.

    Each side has probability at most ``exp(-k eps^2 cosine^2 / 8)``, at obtuse
    angles as at acute ones. Kaban's Corollary 3.1; `dot_product_bound` gives the
    source and the entries for which it holds.

    Parameters
    ----------
    n_components : int or array_like
        The dimension after projection, k.
    cosine : float or array_like
        Of the angle between x and y; not 0.
    eps : float or array_like
        The relative error, in (0, 1).
    two_sided : bool, default True
        Count errors in both directions, which doubles the bound.

    Returns
    -------
    float or ndarray

    Examples
    --------
    >>> from randproj import bounds
    >>> bounds.relative_dot_product_bound(2000, [-0.5, 0.5], 0.3).round(4).tolist()
    [0.0072, 0.0072]
    """
    k, cosine, eps = checked(n_components=n_components, cosine=cosine, eps=eps)
    require(cosine != 0, "cosine", cosine, "nonzero")
    return _tail(k, eps * cosine, two_sided)


@formula
def dot_product_variance(n_components: ArrayLike, cosine: ArrayLike) -> np.ndarray:
    """Return ``(1 + cosine^2) / k``, the variance of ``Sx.Sy`` for unit x and y.

    Exact for Gaussian and Achlioptas entries, an upper bound for Rademacher ones.
    Kaban's Eq. 24 (see `dot_product_bound`), without its stray square root.

    Parameters
    ----------
    n_components : int or array_like
        The dimension after projection, k.
    cosine : float or array_like
        Of the angle between x and y.

    Returns
    -------
    float or ndarray
        For other lengths, multiply by ``|x|^2 |y|^2``.

    Examples
    --------
    >>> from randproj import bounds
    >>> bounds.dot_product_variance(100, 0.5)
    0.0125
    """
    k, cosine = checked(n_components=n_components, cosine=cosine)
    return (1 + cosine**2) / k


@formula
def margin_bound(
    n_components: ArrayLike, cosine: ArrayLike, margin: ArrayLike
) -> np.ndarray:
    """Bound the probability that projection takes a dot product across a margin.

    ``Sx.Sy / (|x| |y|)`` lands on the far side of `margin` from `cosine` with
    probability at most ``exp(-k (cosine - margin)^2 / 8)``. Kaban's Corollary 3.2;
    `dot_product_bound` gives the source and the entries for which it holds.

    Parameters
    ----------
    n_components : int or array_like
        The dimension after projection, k.
    cosine : float or array_like
        Of the angle between x and y.
    margin : float or array_like
        The threshold divided by ``|x| |y|``, with ``0 < |cosine - margin| < 1``.

    Returns
    -------
    float or ndarray

    Examples
    --------
    >>> from randproj import bounds
    >>> round(bounds.margin_bound(200, 0.5, 0.1), 4)
    0.0183
    """
    k, cosine, margin = checked(n_components=n_components, cosine=cosine, margin=margin)
    gap = np.abs(cosine - margin)
    require((gap > 0) & (gap < 1), "margin", margin, "between 0 and 1 away from cosine")
    return _tail(k, gap)


@formula
def sign_flip_bound(n_components: ArrayLike, cosine: ArrayLike) -> np.ndarray:
    """Bound the probability that ``Sx.Sy`` and ``x.y`` differ in sign.

    It is at most ``exp(-k cosine^2 / 8)``. Kaban's Eq. 28; `dot_product_bound` gives
    the source and the entries for which it holds.

    Parameters
    ----------
    n_components : int or array_like
        The dimension after projection, k.
    cosine : float or array_like
        Of the angle between x and y; not 0.

    Returns
    -------
    float or ndarray

    See Also
    --------
    sign_flip_probability : The exact value for Gaussian entries.

    Examples
    --------
    >>> from randproj import bounds
    >>> round(bounds.sign_flip_bound(100, 0.3), 4)
    0.3247
    """
    k, cosine = checked(n_components=n_components, cosine=cosine)
    require(cosine != 0, "cosine", cosine, "nonzero")
    return _tail(k, cosine)


@formula
def sign_flip_probability(n_components: ArrayLike, cosine: ArrayLike) -> np.ndarray:
    """Return the probability that a Gaussian projection flips the sign of ``x.y``.

    For unit vectors ``4 Sx.Sy = |S(x + y)|^2 - |S(x - y)|^2``, a difference of
    independent chi-square variables. So the probability is the regularised
    incomplete beta function ``I_t(k/2, k/2)`` at ``t = (1 - |cosine|) / 2``; for
    k = 1 and an acute angle, ``angle / pi``. Durrant and Kaban, "Sharp
    generalization error bounds for randomly-projected classifiers".

    Parameters
    ----------
    n_components : int or array_like
        The dimension after projection, k.
    cosine : float or array_like
        Of the angle between x and y. At 0, either sign has probability 1/2.

    Returns
    -------
    float or ndarray

    Examples
    --------
    >>> from randproj import bounds
    >>> bounds.sign_flip_probability([1, 100], 0.3).round(4).tolist()
    [0.403, 0.0011]
    """
    k, cosine = checked(n_components=n_components, cosine=cosine)
    return betainc(k / 2, k / 2, (1 - np.abs(cosine)) / 2)


@formula
def classifier_risk(
    n_components: ArrayLike,
    cosines: ArrayLike,
    norms: ArrayLike,
    margin: ArrayLike,
    delta: ArrayLike = 0.01,
) -> np.ndarray:
    """Bound the test error of a linear classifier trained on projected rows.

    The classifier is the unit vector that minimises the margin loss on N projected
    rows. The bound compares it with any unit vector w of the original space::

        mean(m < margin) + S + sqrt(3 L S)
        + 4 / margin * sqrt((1 + e) mean(norms^2) / N)
        + sqrt(ln(log2(2 / margin)) / N) + 3 sqrt(ln(12 / delta) / (2 N))

    where ``m = cosines * norms``, ``L = ln(3 / delta)``, ``e = sqrt(8 L / k)`` and ::

        gap = max(cosines - margin sqrt(1 + e) / norms, 0)
        S = mean((m >= margin) * (exp(-k gap^2 / 8) + delta / 3))

    Kaban's Theorem 5.1, whose delta is a third of this one; `dot_product_bound`
    gives the source and the entries for which it holds.

    Parameters
    ----------
    n_components : int or array_like
        The dimension after projection, k, above ``8 ln(3 / delta)``.
    cosines : array_like of shape (..., N)
        ``y_i w.x_i / |x_i|`` for the training rows, with labels y of +-1.
    norms : array_like of shape (..., N)
        ``|x_i|``, positive; or one number for all.
    margin : float or array_like
        The margin of the loss, in (0, 1).
    delta : float or array_like, default 0.01
        The probability, over rows and projection, that the bound fails.

    Returns
    -------
    float or ndarray
        The other arguments broadcast against the axes before N. A value above 1
        promises nothing, but still ranks choices of k and `margin`.

    Notes
    -----
    The proof gets ``sqrt(3 L S)`` by treating the rows as failing independently,
    although they share one projection. Trust the bound where S is small.

    Examples
    --------
    >>> import numpy as np
    >>> from randproj import bounds
    >>> cosines = np.full(100_000, 0.8)
    >>> bounds.classifier_risk([100, 1000], cosines, 1.0, 0.3).round(2).tolist()
    [1.65, 0.31]
    """
    cosines, norms = checked(cosines=cosines, norms=norms)
    if not (cosines.ndim and cosines.shape[-1]):
        raise ValueError(
            f"cosines must have an entry for each row, got shape {cosines.shape}."
        )
    n = cosines.shape[-1]
    k, margin, delta, _ = checked(
        n_components=n_components, margin=margin, delta=delta, cosines=cosines[..., 0]
    )
    require((margin > 0) & (margin < 1), "margin", margin, "in (0, 1)")
    log_odds = np.log(3) - np.log(delta)
    require(k > 8 * log_odds, "n_components", k, "above 8 ln(3 / delta)")
    growth = np.sqrt(1 + np.sqrt(8 * log_odds / k))

    clear = cosines * norms >= margin[..., None]
    gap = np.maximum(cosines - (margin * growth)[..., None] / norms, 0)
    lost = np.mean(clear * (_tail(k[..., None], gap) + delta[..., None] / 3), axis=-1)
    training = np.mean(~clear, axis=-1) + lost + np.sqrt(3 * log_odds * lost)
    complexity = 4 * growth * np.sqrt(np.mean(norms**2, axis=-1)) / margin
    any_margin = np.sqrt(np.log(1 - np.log2(margin)))
    confidence = 3 * np.sqrt((np.log(4) + log_odds) / 2)
    return training + (complexity + any_margin + confidence) / np.sqrt(n)
