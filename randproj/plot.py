"""Plots of distortion, spectra and the errors of kernels and codes.

Each function draws on `ax`, or on the axes of a new figure, and returns the axes.
They need matplotlib, which is imported only to make that figure.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from randproj import bounds
from randproj._arrays import as_array, as_matrix, to_dense
from randproj._base.params import check_int, check_real
from randproj._base.seeds import RandomStateLike, resolve_seed
from randproj.bounds._quantizer import TANGENTS
from randproj.features._exact import exact_kernel
from randproj.features._fourier import RandomFourierFeatures
from randproj.projection._distortion import distortion
from randproj.projection._estimator import RandomProjection
from randproj.projection._report import DistortionReport
from randproj.quantization._quantizer import RandomQuantizer

if TYPE_CHECKING:
    from matplotlib.axes import Axes

__all__ = [
    "distortion_curve",
    "distortion_histogram",
    "kernel_error",
    "quantizer_error",
    "spectrum",
]


def distortion_histogram(
    report: DistortionReport,
    eps: float | None = None,
    *,
    bins: int = 40,
    ax: Axes | None = None,
) -> Axes:
    """Plot how the ratios of squared distances are spread, and the promised band.

    The bars come from the report's quantiles, so they resolve a thousandth of the
    pairs. Two arrows mark the extreme ratios, which are too rare to show as bars.

    Parameters
    ----------
    report : DistortionReport
        From `randproj.distortion`, or the ``distortion_`` of a verified projection.
    eps : float, optional
        Shades the band ``1 +- eps``.
    bins : int, default=40
        The number of bars.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default, a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import numpy as np, randproj as rp
    >>> from matplotlib.figure import Figure
    >>> X = np.eye(100, 2000)
    >>> Y = rp.RandomProjection(eps=0.3, random_state=0).fit_transform(X)
    >>> ax = Figure().add_subplot()
    >>> rp.plot.distortion_histogram(rp.distortion(X, Y), 0.3, ax=ax) is ax
    True
    """
    if not isinstance(report, DistortionReport):
        raise TypeError(
            f"report must be a DistortionReport, got {type(report).__name__}. "
            "Pass randproj.distortion(X, Y)."
        )
    if not np.isfinite(report.max):
        raise ValueError(f"report must have pairs, with finite ratios; got {report!r}.")
    bins = check_int(bins, "bins")
    eps = None if eps is None else check_real(eps, "eps")
    count = min(report.n_pairs, len(report.quantiles))
    ratios = report.quantile(np.linspace(0, 1, count))
    reach = max(report.worst, 1e-3)  # an exact map still gets bars of some width
    span = min(report.min, max(1 - reach, 0)), max(report.max, 1 + reach)
    counts, edges = np.histogram(ratios, bins, span)

    ax = _axes(ax)
    ax.stairs(counts / count, edges, fill=True, label=f"{report.n_pairs:,} pairs")
    label = f"worst {report.worst:.3g}"
    ax.plot([report.min, report.max], [0, 0], "k^", clip_on=False, label=label)
    if eps is not None:
        ax.axvspan(1 - eps, 1 + eps, color="0.9", zorder=0, label=f"1 ± {eps:.3g}")
    ax.set(xlabel="squared distance, after / before", ylabel="share of pairs")
    ax.legend(loc="upper right")
    return ax


def distortion_curve(
    X: Any,
    n_components: ArrayLike,
    *,
    method: str = "sparse_sign",
    method_params: Mapping[str, Any] | None = None,
    delta: float = 0.01,
    n_draws: int = 5,
    max_pairs: int | None = None,
    random_state: RandomStateLike = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot the worst distortion of `X` against the dimension, beside the bound.

    The line is the median over the draws, and the shade their range. The bound is
    `randproj.bounds.min_eps`, which holds for Gaussian entries and stops at 1. Another
    method that rises above it does worse on these rows than a Gaussian map would.

    Parameters
    ----------
    X : array-like or sparse matrix of shape (n_samples, n_features)
        Real and finite, with two rows or more.
    n_components : array_like of int
        The dimensions to try.
    method : str, default="sparse_sign"
        As in `randproj.RandomProjection`.
    method_params : dict, optional
        As in `randproj.RandomProjection`.
    delta : float, default=0.01
        The probability that the bound fails.
    n_draws : int, default=5
        Projections of each dimension.
    max_pairs : int, optional
        Measure only a sample of so many pairs, which can miss the worst.
    random_state : int, SeedSequence, Generator or RandomState, optional
        The source of the seeds.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default, a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import numpy as np, randproj as rp
    >>> from matplotlib.figure import Figure
    >>> X, ax = np.eye(50, 1000), Figure().add_subplot()
    >>> for method in "gaussian", "count_sketch":
    ...     ax = rp.plot.distortion_curve(X, [128, 256, 512], method=method, ax=ax)
    >>> ax.get_legend_handles_labels()[1]
    ['gaussian', 'Gaussian bound, δ = 0.01', 'count_sketch']
    """
    rows, sizes = as_matrix(X, min_rows=2), _sizes(n_components, 1)
    n, delta = rows.shape[0], check_real(delta, "delta", 0, 1)
    seeds = _seeds(random_state, n_draws)

    def worst(k: int, seed: int) -> float:
        Y = RandomProjection(
            k, method=method, method_params=method_params, random_state=seed
        ).fit_transform(rows)
        return distortion(rows, Y, max_pairs=max_pairs, random_state=seed).worst

    errors = [[worst(k, seed) for k in sizes] for seed in seeds]

    ax = _axes(ax)
    _draw_errors(ax, sizes, errors, _label(method, method_params))
    dense = np.unique(np.geomspace(sizes[0], sizes[-1]).round())
    label = f"Gaussian bound, δ = {delta:g}"
    _draw_bound(ax, dense, bounds.min_eps(n, dense, delta), label)
    ax.set(xlabel="dimension", ylabel="worst distortion")
    ax.legend()
    return ax


def spectrum(
    singular_values: ArrayLike, *, label: str | None = None, ax: Axes | None = None
) -> Axes:
    """Plot singular values, largest first, on a logarithmic scale.

    Parameters
    ----------
    singular_values : array_like of shape (rank,)
        Such as the second result of `randproj.randomized_svd`. Zeros are left out.
    label : str, optional
        Their name in the legend.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default, a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import numpy as np, randproj as rp
    >>> from matplotlib.figure import Figure
    >>> _, s, _ = rp.randomized_svd(np.diag([1.0, 8.0, 4.0, 2.0]), 3)
    >>> ax = rp.plot.spectrum(s, ax=Figure().add_subplot())
    >>> ax.lines[0].get_xydata().round().tolist()
    [[1.0, 8.0], [2.0, 4.0], [3.0, 2.0]]
    """
    if isinstance(singular_values, tuple) and any(map(np.ndim, singular_values)):
        raise TypeError(
            "singular_values must be a vector, got a tuple of arrays. Of U, s, Vt, "
            "pass s."
        )
    values = as_array(singular_values, "singular_values").astype(np.float64)
    if values.ndim != 1:
        raise ValueError(
            f"singular_values must be a vector, got shape {values.shape}. For a "
            "matrix A, pass randproj.randomized_svd(A, rank)[1]."
        )
    if not (np.isfinite(values).all() and (values >= 0).all() and values.any()):
        raise ValueError("singular_values must be finite, not negative, and not all 0.")
    values = np.sort(values[values > 0])[::-1]

    ax = _axes(ax)
    ax.semilogy(np.arange(1, len(values) + 1), values, ".-", label=label)
    ax.locator_params(axis="x", integer=True)
    ax.set(xlabel="rank", ylabel="singular value")
    if label is not None:
        ax.legend()
    return ax


def kernel_error(
    X: Any,
    n_components: ArrayLike,
    *,
    kernel: str = "rbf",
    gamma: float | str = "scale",
    nu: float = 1.5,
    method: str = "auto",
    delta: float = 0.01,
    n_draws: int = 5,
    max_rows: int = 300,
    random_state: RandomStateLike = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot the worst error of Fourier features against their width, beside the bound.

    The error is that of a kernel value, over the pairs of rows. The line is the median
    over the draws, and the shade their range. The bound is
    `randproj.bounds.fourier_eps`, which holds for independent frequencies.

    Parameters
    ----------
    X : array-like or sparse matrix of shape (n_samples, n_features)
        Real and finite, with two rows or more.
    n_components : array_like of int
        The widths to try, from 2 up.
    kernel, gamma, nu, method
        As in `randproj.RandomFourierFeatures`.
    delta : float, default=0.01
        The probability that the bound fails.
    n_draws : int, default=5
        Feature maps of each width.
    max_rows : int, default=300
        Of more rows, so many are measured, evenly spaced. All set ``gamma="scale"``.
    random_state : int, SeedSequence, Generator or RandomState, optional
        The source of the seeds.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default, a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import numpy as np, randproj as rp
    >>> from matplotlib.figure import Figure
    >>> X, ax = np.random.default_rng(0).random((50, 8)), Figure().add_subplot()
    >>> ax = rp.plot.kernel_error(X, [64, 1024], random_state=0, ax=ax)
    >>> measured, bound = ax.lines
    >>> bool(measured.get_ydata()[-1] < bound.get_ydata()[-1])
    True
    """
    rows, sizes = as_matrix(X, min_rows=2), _sizes(n_components, 2)
    n = min(rows.shape[0], check_int(max_rows, "max_rows", 2))
    delta, seeds = check_real(delta, "delta", 0, 1), _seeds(random_state, n_draws)
    features = RandomFourierFeatures(kernel=kernel, gamma=gamma, nu=nu, method=method)
    gamma = features.fit(rows).gamma_
    sample = rows[np.arange(n, dtype=np.int64) * rows.shape[0] // n]
    exact = exact_kernel(sample, kernel, gamma, nu)

    def worst(k: int, seed: int) -> float:
        features.set_params(n_components=k, gamma=gamma, random_state=seed)
        Z = np.asarray(features.fit_transform(sample))
        return abs((Z @ Z.T)[np.triu_indices(n, 1)] - exact).max()

    errors = [[worst(k, seed) for k in sizes] for seed in seeds]

    ax = _axes(ax)
    _draw_errors(ax, sizes, errors, f"{kernel}, {method}")
    even = [k - k % 2 for k in sizes]
    label = f"iid bound, δ = {delta:g}"
    _draw_bound(ax, even, bounds.fourier_eps(n, even, delta), label)
    ax.set(xlabel="width", ylabel="worst error of a kernel value")
    ax.legend()
    return ax


def quantizer_error(
    X: Any,
    bits: ArrayLike = (1, 2, 3, 4, 5, 6, 7, 8),
    *,
    center: bool = True,
    n_draws: int = 5,
    max_rows: int = 300,
    random_state: RandomStateLike = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot the error of products from a quantiser's codes against its bits.

    The error is the root mean square over the pairs of different rows, in the units of
    their products. The line is the median over the draws, and the shade their range.
    The dashes are what the law of `randproj.bounds.quantizer_bits` gives for rows that
    lie this far from the centre. Short or nearly parallel rows do better.

    Parameters
    ----------
    X : array-like or sparse matrix of shape (n_samples, n_features)
        Real and finite, with two rows or more.
    bits : array_like of int, default=(1, ..., 8)
        The bits for each coordinate to try.
    center : bool, default=True
        As in `randproj.RandomQuantizer`.
    n_draws : int, default=5
        Quantisers with each number of bits.
    max_rows : int, default=300
        Of more rows, so many are measured, evenly spaced. All set the centre.
    random_state : int, SeedSequence, Generator or RandomState, optional
        The source of the seeds.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default, a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import numpy as np, randproj as rp
    >>> from matplotlib.figure import Figure
    >>> X, ax = np.random.default_rng(0).random((50, 400)), Figure().add_subplot()
    >>> ax = rp.plot.quantizer_error(X, [1, 2, 4], random_state=0, ax=ax)
    >>> measured, law = ax.lines
    >>> np.allclose(measured.get_ydata(), law.get_ydata(), rtol=0.1)
    True
    """
    rows, sizes = as_matrix(X, min_rows=2), _sizes(bits, 1, "bits", len(TANGENTS))
    n, d = min(rows.shape[0], check_int(max_rows, "max_rows", 2)), rows.shape[1]
    mean = RandomQuantizer(center=center, random_state=0).fit(rows).mean_
    centre, seeds = np.zeros(d) if mean is None else mean, _seeds(random_state, n_draws)
    chosen = np.arange(n, dtype=np.int64) * rows.shape[0] // n
    sample = to_dense(rows[chosen]).astype(float)

    def root_mean_square(pairs: np.ndarray) -> float:
        return np.hypot.reduce(pairs[~np.eye(n, dtype=bool)]) / np.sqrt(n * (n - 1))

    def error(k: int, seed: int) -> float:
        quantizer = RandomQuantizer(k, random_state=seed).fit(centre[np.newaxis])
        codes = np.asarray(quantizer.transform(sample))
        return root_mean_square(
            quantizer.inner_products(sample, codes) - sample @ sample.T
        )

    errors = [[error(k, seed) for k in sizes] for seed in seeds]
    lengths = np.hypot.reduce(sample - centre, axis=1, initial=0)
    unit = root_mean_square(np.outer(lengths, lengths)) / np.sqrt(max(d - 1, 1))

    ax = _axes(ax)
    _draw_errors(ax, sizes, errors, "from the mean" if center else "from the origin")
    _draw_bound(ax, sizes, unit * TANGENTS[np.array(sizes) - 1], "law")
    ax.set(xscale="linear", xticks=sizes)
    ax.yaxis.set_minor_formatter("")
    ax.set(xlabel="bits a coordinate", ylabel="typical error of a product")
    ax.legend()
    return ax


def _axes(ax: Axes | None) -> Axes:
    if ax is not None:
        if not hasattr(ax, "plot"):
            raise TypeError(
                f"ax must be one matplotlib Axes, got {type(ax).__name__}. Pass "
                "figure.add_subplot(), or one of the axes that subplots returns."
            )
        return ax
    try:
        from matplotlib import pyplot
    except ImportError as error:
        message = "randproj.plot needs matplotlib: run `pip install matplotlib`."
        raise ImportError(message) from error
    return pyplot.figure(layout="constrained").add_subplot()


def _sizes(
    given: ArrayLike, least: int, name: str = "n_components", most: int | None = None
) -> list[int]:
    sizes = as_array(given, name)
    if sizes.ndim != 1 or not sizes.size:
        raise ValueError(f"{name} must be a list of sizes, got {given!r}.")
    return sorted({check_int(k, name, least, most) for k in sizes.tolist()})


def _seeds(random_state: RandomStateLike, n_draws: int) -> list[int]:
    sequence = np.random.SeedSequence(resolve_seed(random_state))
    return sequence.generate_state(check_int(n_draws, "n_draws"), np.uint64).tolist()


def _label(method: str, params: Mapping[str, Any] | None) -> str:
    return ", ".join([method, *(f"{k}={v}" for k, v in (params or {}).items())])


def _draw_errors(ax: Axes, sizes: list[int], errors: ArrayLike, label: str) -> None:
    """Draw the median and the range of errors of shape (draws, sizes)."""
    low, median, high = np.quantile(np.asarray(errors), [0, 0.5, 1], axis=0)
    (line,) = ax.plot(sizes, median, "o-", label=label)
    ax.fill_between(sizes, low, high, color=line.get_color(), alpha=0.2, linewidth=0)
    ax.set_xscale("log", base=2)
    ax.xaxis.set_major_formatter("{x:.10g}")
    if high.any():  # an exact map has no error to take the logarithm of
        ax.set_yscale("log")
        ax.yaxis.set_major_formatter("{x:g}")
        ax.yaxis.set_minor_formatter(_minor_tick)


def _minor_tick(value: float, position: int | None) -> str:
    """Label 2 and 5 of each decade, since errors seldom span two."""
    return f"{value:g}" if f"{value:e}"[0] in "25" else ""


def _draw_bound(ax: Axes, sizes: ArrayLike, bound: ArrayLike, label: str) -> None:
    """Draw a bound, unless an earlier call on these axes has drawn it."""
    points = np.column_stack([sizes, bound])
    if not any(np.array_equal(line.get_xydata(), points) for line in ax.lines):
        ax.plot(sizes, bound, "k--", label=label)
