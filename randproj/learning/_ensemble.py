"""A majority vote of classifiers, each on its own random projection."""

import math
from collections.abc import Callable, Mapping
from typing import Any, Self

import numpy as np

from randproj import _core
from randproj._arrays import Block, Matrix, as_rows, map_rows
from randproj._base.naming import public
from randproj._base.params import check_bool, check_choice, check_int
from randproj._base.seeds import RandomStateLike, resolve_seed
from randproj._base.streams import STREAMS
from randproj._estimator import check_fitted_part
from randproj._format.classes import saved, saved_kinds
from randproj._format.fields import Field
from randproj._runtime.progress import one_bar, tracked
from randproj.learning._members import Rule, rule
from randproj.learning._targets import as_label_vector, distinct_labels
from randproj.learning._tasks import Classifier, LabelPredictor
from randproj.operators._column_wise import TABLE_BUDGET
from randproj.operators._methods import check_operators, checked_params, images
from randproj.operators._operator import METHODS, Operator
from randproj.operators._random import part_seeds, words

_OPERATORS, _CLASSIFIERS, _BOOTSTRAP, _HOLD_OUT = STREAMS[
    "ProjectionEnsembleClassifier"
]

_MOST = 2**31 - 1


class _Sampler:
    """Random subsets of labelled rows. None of them lacks a class."""

    def __init__(self, y: np.ndarray, seed: int) -> None:
        counts = np.bincount(y)
        self._y, self._seed, self._by_class = y, seed, np.argsort(y, kind="stable")
        # For each place in `_by_class`: where its class starts, and how large that is.
        self._start = (counts.cumsum() - counts).repeat(counts)
        self._count = counts.repeat(counts)

    def _words(self, stream: int, member: int) -> np.ndarray:
        column = range(member, member + 1)
        return words(_core.Stream(self._seed, stream), column, len(self._y))[0]

    def bootstrap(self, member: int) -> np.ndarray:
        """Return as many rows of each class as it has, drawn with replacement."""
        places = self._words(_BOOTSTRAP, member).astype(np.int64) * self._count >> 32
        return self._by_class[self._start + places]

    def hold_out(self, member: int) -> np.ndarray:
        """Mark a third of each class, to the nearest row."""
        shuffled = np.lexsort((self._words(_HOLD_OUT, member), self._y))
        held = np.empty(len(shuffled), bool)
        held[shuffled] = np.arange(len(held)) - self._start < (self._count + 1) // 3
        return held


def _project(S: Operator, X: Matrix, keep_table: bool = False) -> np.ndarray:
    """Return the images of `X`; by default through a copy, so `S` keeps no table."""
    return images(S if keep_table else S._redrawn(S.seed), X, "X", finite=True)


def _select(
    candidates: list[Operator],
    X: Matrix,
    y: np.ndarray,
    held: np.ndarray,
    learner: Rule,
    seed: int,
) -> tuple[Operator, np.ndarray, list[float]]:
    """Return the first of the best candidates, its image of `X`, and all errors."""
    errors: list[float] = []
    for S in candidates:
        Z = _project(S, X)
        model = learner.fit(Z[~held], y[~held], seed)
        error = float(np.mean(learner.predict(model, Z[held]) != y[held]))
        if error < min(errors, default=math.inf):
            best = S, Z
        errors.append(error)
    return *best, errors


@public("randproj")
@saved(format=1)
class ProjectionEnsembleClassifier(LabelPredictor):
    """Classify by a majority vote over many random projections.

    Parameters
    ----------
    estimator : classifier, optional
        Anything with ``fit`` and ``predict``. Its clones see each class as its position
        in `classes_`, and get their `random_state` from the ensemble's. The default is
        a linear discriminant with a shrunk covariance, or if `pooled`, the nearest
        neighbour.
    n_estimators : int, default=50
        The number of projections that vote.
    n_components : int or "auto", default="auto"
        The width of each. ``"auto"`` is the least of ``2 sqrt(n_samples)`` rounded up,
        `n_features` and 128.
    n_candidates : int, default=1
        Above 1, each voter is the best of so many projections, by the error on a third
        of each class that is held out from training. It is then trained anew.
    bootstrap : bool, default=False
        Whether each voter is trained on its own sample, drawn with replacement within
        each class.
    pooled : bool, default=False
        Whether one classifier is trained on the rows of all projections together, and
        casts every vote. It must be a local one: no linear rule fits them all.
    method : str, default="gaussian"
        The kind of operator, as in `RandomProjection`.
    method_params : dict, optional
        Arguments for that class of `randproj.operators`.
    random_state : int, SeedSequence, Generator or RandomState, optional
        The source of the seed.

    Attributes
    ----------
    classes_ : ndarray of shape (n_classes,)
        The labels, sorted.
    operators_ : list of Operator
        The projections that vote.
    estimators_ : list of classifiers, or None
        The clones of `estimator`, if there is one: one for each projection, or just one
        if `pooled`.
    validation_errors_ : ndarray of shape (n_estimators, n_candidates), or None
        The error of each candidate, if there was a choice.
    n_components_ : int
        The width of a projection.
    n_features_in_ : int
        The input dimension.

    References
    ----------
    Cannings and Samworth, "Random-Projection Ensemble Classification".

    Schclar and Rokach, "Random Projection Ensemble Classifiers".

    Examples
    --------
    >>> import numpy as np, randproj as rp
    >>> y = np.array(["low", "high"] * 50)
    >>> X = np.random.default_rng(0).normal((y == "high")[:, None], size=(100, 500))
    >>> ensemble = rp.ProjectionEnsembleClassifier(random_state=0).fit(X[:60], y[:60])
    >>> ensemble.score(X[60:], y[60:])
    1.0
    """

    classes_: np.ndarray
    operators_: list[Operator]
    estimators_: list[Any] | None
    validation_errors_: np.ndarray | None
    n_components_: int
    _rule: str
    _models: list[Any]
    set_score_request: Callable[..., Self]

    def __init__(
        self,
        estimator: Any = None,
        *,
        n_estimators: int = 50,
        n_components: int | str = "auto",
        n_candidates: int = 1,
        bootstrap: bool = False,
        pooled: bool = False,
        method: str = "gaussian",
        method_params: Mapping[str, Any] | None = None,
        random_state: RandomStateLike = None,
    ) -> None:
        self.estimator = estimator
        self.n_estimators = n_estimators
        self.n_components = n_components
        self.n_candidates = n_candidates
        self.bootstrap = bootstrap
        self.pooled = pooled
        self.method = method
        self.method_params = method_params
        self.random_state = random_state

    @one_bar()
    def fit(self, X: Any, y: Any) -> Self:
        """Choose the projections, and train on the images of `X`.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_samples, n_features)
            Real and finite.
        y : array-like of shape (n_samples,)
            Labels of any type that can be sorted. Numbers must be whole.

        Returns
        -------
        self
            This estimator.
        """
        n_estimators = check_int(self.n_estimators, "n_estimators", 1, _MOST)
        n_candidates = check_int(self.n_candidates, "n_candidates", 1, _MOST)
        bootstrap = check_bool(self.bootstrap, "bootstrap")
        pooled = check_bool(self.pooled, "pooled")
        params = checked_params(self.method, self.method_params)
        learner = rule(name := self._rule_name(pooled), self.estimator)
        rows = as_rows(X, min_rows=1)
        n, d = rows.shape
        k = self._width(n, d)
        labels = as_label_vector(y, n)
        classes = distinct_labels(labels, "y")
        y = classes.searchsorted(labels)
        if n_candidates > 1 and len(classes) == n:
            raise ValueError(
                f"n_candidates={n_candidates} needs rows to validate on, but each "
                "class in y has 1 sample. Pass n_candidates=1."
            )

        seed = resolve_seed(self.random_state)
        sampler = _Sampler(y, seed)
        seeds = part_seeds(seed, _CLASSIFIERS, 0, n_estimators)
        operators, errors, models, pool = [], [], [], []
        for member, its_seed in tracked(enumerate(seeds), n_estimators, lambda _: 1):
            candidates = [
                METHODS[self.method](k, d, random_state=each, **params)
                for each in part_seeds(seed, _OPERATORS, member, n_candidates)
            ]
            if n_candidates == 1:
                S, Z = candidates[0], _project(candidates[0], rows)
            else:
                held = sampler.hold_out(member)
                S, Z, its_errors = _select(candidates, rows, y, held, learner, its_seed)
                errors.append(its_errors)
            operators.append(S)
            sample = sampler.bootstrap(member) if bootstrap else slice(None)
            if pooled:
                pool.append((Z[sample], y[sample]))
            else:
                models.append(learner.fit(Z[sample], y[sample], its_seed))
        if pooled:
            Z, y = map(np.concatenate, zip(*pool, strict=True))
            pool.clear()
            models.append(learner.fit(Z, y, seeds[0]))

        self._set_fitted(
            X,
            d,
            classes_=classes,
            operators_=operators,
            estimators_=models if name == "given" else None,
            validation_errors_=np.array(errors) if errors else None,
            n_components_=k,
            _rule=name,
            _models=models,
        )
        return self

    def predict(self, X: Any) -> np.ndarray:
        """Return the class with the most votes; of several, the first in `classes_`.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_samples, n_features)
            Real and finite.

        Returns
        -------
        ndarray of shape (n_samples,)
            Labels like those that were fitted.
        """
        winners = self.predict_proba(X).argmax(axis=1)
        return self.classes_[winners]

    def predict_proba(self, X: Any) -> np.ndarray:
        """Return each class's share of the votes, which is not calibrated.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_samples, n_features)
            Real and finite.

        Returns
        -------
        ndarray of shape (n_samples, n_classes)
            In the order of `classes_`.
        """
        self._check_fitted()
        rows = as_rows(X)
        self._check_features(X, rows.shape[1])
        return map_rows(self._shares, rows, len(self.classes_), dtype=np.dtype(float))

    def _shares(self, rows: Block) -> np.ndarray:
        n, d = rows.shape
        voters, predict = len(self.operators_), rule(self._rule).predict
        # The voters share the memory that a single operator may keep.
        keep_tables = voters * self.n_components_ * d * 8 <= TABLE_BUDGET
        votes, each_row = np.zeros((n, len(self.classes_))), np.arange(n)
        for i, S in tracked(
            enumerate(self.operators_ if n else []), voters, lambda _: 1
        ):
            model = self._models[i % len(self._models)]
            votes[each_row, predict(model, _project(S, rows, keep_tables))] += 1
        return votes / voters

    def _fit_state(self) -> dict[str, Any]:
        fit = super()._fit_state()
        del fit["estimators_"]  # `_models` again, or None
        return fit

    def _fit_from(self, fit: dict[str, Any]) -> dict[str, Any]:
        fit["estimators_"] = fit["_models"] if fit["_rule"] == "given" else None
        return fit

    def _rule_name(self, pooled: bool) -> str:
        if (given := self.estimator) is None:
            return "neighbor" if pooled else "discriminant"
        methods = hasattr(given, "fit") and hasattr(given, "predict")
        if isinstance(given, type) or not methods:
            raise TypeError(
                f"estimator must be None or an instance of a classifier, got {given!r}."
            )
        return "given"

    def _width(self, n: int, d: int) -> int:
        if not isinstance(self.n_components, str):
            return check_int(self.n_components, "n_components")
        check_choice(self.n_components, "n_components, if no integer,", ["auto"])
        return min(math.ceil(2 * math.sqrt(n)), d, 128)

    @classmethod
    def _check_fit(cls, fit: Field, d: int) -> None:
        voters, k = check_operators(fit, d)
        n_classes = len(fit["classes_"].ascending(None))
        if field := fit["validation_errors_"]:
            errors = field.array(voters, None)
            field.require(((errors >= 0) & (errors <= 1)).all(), "be shares")
        name = fit["_rule"].one_of("discriminant", "neighbor", "given")
        for model in fit["_models"].items(list, 1, voters):
            y = _labels_of(model, k, name)
            valid = y.dtype.kind == "i" and len(y) and y.min() >= 0
            model.require(valid and y.max() == n_classes - 1, "vote for the classes")


def _labels_of(model: Field, k: int, name: str) -> np.ndarray:
    """Check a saved model of the rule `name`, and return the labels it can predict."""
    if name == "given":
        kinds = *saved_kinds(Classifier), ProjectionEnsembleClassifier
        member = check_fitted_part(model, k, *kinds)
        model.require(not getattr(member, "_target_shape", ()), "predict one label")
        return member.classes_
    frame, weights, offsets, *labels = model.items(tuple, 3 + (name == "neighbor"))
    frame.require(frame.array(k + 1)[-1] > 0, "end with a positive unit")
    n = len(offsets.array(None))
    weights.array(k, n)
    return labels[0].array(n, dtypes=["i4", "i8"]) if labels else np.arange(n)
