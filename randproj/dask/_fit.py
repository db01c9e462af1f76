"""Estimators whose fits to parts of the rows can be merged."""

import copy
import functools
from typing import Any, NamedTuple, TypeVar

import numpy as np

from randproj._arrays import (
    Block,
    as_matrix,
    check_finite,
    column_ranges,
    joined,
)
from randproj._arrays.labels import as_exact_array
from randproj._base.seeds import resolve_seed
from randproj.dask._chunks import Pair, check_array, check_known, paired, whole_rows
from randproj.dask._graph import Array, Graph, frozen, import_dask, total
from randproj.learning._learner import (
    Learner,
    blank_shard,
    checked_scale,
    classes_in,
    sample_rows,
)
from randproj.learning._scaling import Scaling, by_ranges, moments, with_unit_spread
from randproj.learning._targets import check_targets, joined_classes, require_targets
from randproj.linalg._pca import StreamingPCA

_Mergeable = TypeVar("_Mergeable", bound=StreamingPCA | Learner)


def fit(estimator: _Mergeable, X: Array, y: Any = None) -> _Mergeable:
    """Fit an estimator to each block of rows, and merge the fits in a tree.

    The seed, the scale and the classes are settled first, from all rows, so the result
    is that of ``estimator.fit(X, y)`` up to rounding. The exception is a map that takes
    something from unscaled data, such as ``gamma="scale"`` with ``scale=False``: here
    it is fitted to evenly spaced rows, about a million values in all.

    Parameters
    ----------
    estimator : StreamingPCA, or a kitchen-sinks or ELM classifier or regressor
        An earlier fit is forgotten, unless this one fails.
    X : Dask array of shape (n_samples, n_features)
        Real and finite, with dense or SciPy sparse chunks of known sizes. It is read
        once for `StreamingPCA`, and three times for the others.
    y : Dask array or array-like of shape (n_samples,) or (n_samples, n_outputs)
        The targets, in any chunks. `StreamingPCA` ignores them.

    Returns
    -------
    estimator
        The same object, fitted.

    Examples
    --------
    >>> import dask.array as da, randproj as rp
    >>> X = da.random.default_rng(0).uniform(-1, 1, (2000, 2), chunks=(500, 2))
    >>> inside = da.hypot(X[:, 0], X[:, 1]) < 0.7
    >>> model = rp.dask.fit(rp.ELMClassifier((64,), random_state=0), X, inside)
    >>> model.predict([[0.1, 0.2], [0.9, -0.8]]).tolist()
    [True, False]
    """
    check_array(X, "X")
    if not min(X.shape):
        raise ValueError(f"X must have rows and columns, got shape {X.shape}.")
    fitted: StreamingPCA | Learner
    if isinstance(estimator, Learner):
        fitted = _fit_learner(estimator, X, _as_targets(y, X.shape[0]))
    elif isinstance(estimator, StreamingPCA):
        fitted = _fit_pca(estimator, X)
    else:
        raise TypeError(
            "estimator must be a StreamingPCA, or a kitchen-sinks or ELM classifier or "
            f"regressor; got {estimator!r}. Fit a transformer to some rows in memory, "
            "and pass it to randproj.dask.transform."
        )
    # Only the fit is taken over: the parameters and other settings stay as they are.
    fit_state = {"fit": fitted.__getstate__()["fit"]}
    estimator.__setstate__(estimator.__getstate__() | fit_state)
    return estimator


def _merged(fits: list[Any]) -> Any:
    return functools.reduce(type(fits[0]).merge, fits[1:], copy.copy(fits[0]))


def _fit_pca(estimator: StreamingPCA, X: Array) -> StreamingPCA:
    unfitted = StreamingPCA(estimator.n_components, center=estimator.center)
    unfitted.merge(unfitted)  # Checks the parameters, before a generator advances.
    unfitted.set_params(random_state=resolve_seed(estimator.random_state))
    graph = Graph(X)
    blank = graph.share(frozen(unfitted))
    blocks = (block for height, block in whole_rows(graph, X) if height)
    fits = [graph.call(_partial_fit, blank, block) for block in blocks]
    return graph.compute(graph.reduce(_merged, fits))


def _partial_fit(blank: Any, *data: Any) -> Any:
    return copy.copy(blank).partial_fit(*data)


# Learners


class _Survey(NamedTuple):
    """What the first pass finds in some rows."""

    low: np.ndarray
    high: np.ndarray
    size: int  # the number of stored values
    classes: np.ndarray | None


def _as_targets(y: Any, n: int) -> Array:
    require_targets(y)
    da = import_dask().array
    if isinstance(y, da.Array):
        check_known(y, "y", range(y.ndim))
    else:
        y = as_exact_array(y, "y", rows=n)
    check_targets(y, n)
    return y


def _fit_learner(estimator: Learner, X: Array, y: Any) -> Learner:
    unfitted = type(estimator)(**estimator.get_params(deep=False))
    graph, blocks = paired(X, y)
    blank = graph.share(frozen(_settled(unfitted, graph, blocks)))
    fits = [graph.call(_partial_fit, blank, block.X, block.y) for block in blocks]
    fitted = graph.compute(graph.reduce(_merged, fits))
    _ = fitted.coef_  # This solves for the readout, so that a failure shows now.
    return fitted


def _settled(learner: Learner, graph: Graph, blocks: list[Pair]) -> Learner:
    """Return a learner with the scale, map and classes of all rows, but no rows yet."""
    n, scales = blocks[-1].stop, checked_scale(learner)
    reader = graph.share(frozen(learner))
    surveys = [graph.call(_survey, reader, block.X, block.y) for block in blocks]
    survey = graph.compute(graph.reduce(_pooled, surveys))

    rough = by_ranges(survey.low, survey.high)
    chosen = sample_rows(n, survey.size // n + 1)
    X, y = [], []
    for block in blocks:
        rows = chosen[slice(*chosen.searchsorted([block.start, block.stop]))]
        if len(rows):
            X.append(graph.call(_some_rows, block.X, rows=rows - block.start))
            y.append(graph.call(_some_targets, block.y, rows=rows - block.start))
    wanted = [graph.reduce(joined, X), graph.reduce(joined, y)]
    if scales:
        shared = graph.share(frozen(rough))
        shares = [graph.call(_moments, block.X, shared, n=n) for block in blocks]
        wanted.append(graph.reduce(total, shares))
    sample, targets, *sums = graph.compute(wanted)

    scaling = with_unit_spread(rough, *sums) if scales else None
    return blank_shard(learner, sample, targets, survey.classes, scaling)


def _survey(learner: Learner, X: Any, y: Any) -> _Survey:
    check_finite(X := as_matrix(X), "X")
    return _Survey(*column_ranges(X), X.size, classes_in(learner, y, X.shape[0]))


def _pooled(surveys: list[_Survey]) -> _Survey:
    low, high, sizes, classes = zip(*surveys, strict=True)
    union = None if classes[0] is None else functools.reduce(joined_classes, classes)
    return _Survey(np.min(low, axis=0), np.max(high, axis=0), sum(sizes), union)


def _some_rows(X: Any, rows: np.ndarray) -> Block:
    return as_matrix(X)[rows]


def _some_targets(y: Any, rows: np.ndarray) -> np.ndarray:
    return np.asarray(y)[rows]


def _moments(X: Any, rough: Scaling, n: int) -> np.ndarray:
    return moments(as_matrix(X), np.ones(X.shape[0]), n, rough)
