"""A fixed feature map under a linear readout: what all such learners share."""

import copy
import hashlib
import inspect
import os
import pickle
import types
from collections.abc import Callable
from itertools import starmap
from typing import Any, ClassVar, Self, TypeVar

import numpy as np
import scipy.sparse

from randproj._arrays import (
    Block,
    Matrix,
    all_finite,
    allocate,
    as_matrix,
    as_plain,
    by_rows,
    canonical,
    check_finite,
    from_plain,
    is_dense,
    loaded,
    map_rows,
    mean_width,
    row_blocks,
    working_dtype,
)
from randproj._arrays.frames import FrameRows, is_frame
from randproj._base.params import check_real
from randproj._base.seeds import RandomStateLike, resolve_seed
from randproj._estimator import Estimator, Transformer, check_fitted_part
from randproj._format.classes import saved_kinds
from randproj._format.fields import Field
from randproj._format.values import canonical_state
from randproj._runtime.config import config_context, setting
from randproj._runtime.progress import one_bar
from randproj.features._fourier import for_readout
from randproj.learning._frames import (
    Form,
    check_numbers,
    form_of,
    in_form,
    is_foreign,
    rows_for,
)
from randproj.learning._held import ENOUGH, Samples, check_samples, gathered
from randproj.learning._readout import solve_readout
from randproj.learning._scaling import Scaling, fit_scaling, weighted_blocks
from randproj.learning._summary import (
    Batch,
    Moments,
    Summary,
    check_summary,
    merged,
    with_batches,
    with_targets,
)
from randproj.learning._targets import as_weights, joined_classes, require_some_weight

_ROWS = 2048  # in a block: enough for BLAS to reach its speed
_BLOCK = 1 << 23  # values in a block of rows or features, if that is fewer
_SAMPLE = 1 << 20  # values of scaled rows that a map is fitted to
_BY_BLOCKS = """\
Rows are read in blocks, and memory does not grow with their number. They may also
come by `partial_fit` and `merge`."""

# What a learner that holds its rows takes over from one that has settled
_SETTLED = (
    "features_",
    "_form",
    "_scaling",
    "_fingerprint",
    "_width",
    "_stored",
    "_held",
)

_Learner = TypeVar("_Learner", bound="type[Learner]")


class Learner(Estimator):
    """Base of the kitchen sinks and the extreme learning machines.

    One subclass says what the map is, and another what the targets are. Every change is
    made on a shallow copy, whose attributes are replaced and never written into, and
    is adopted in one step.

    A stream that starts with too few rows to settle the scale and the map has them
    `_held`. The learner is then a whole fit to those, and each batch makes it anew.
    """

    # The share of alpha by which rounding may change the scatter matrix.
    _slack: ClassVar[float] = 0.0
    _classifies: ClassVar[bool] = False
    _shared_doc: ClassVar[str]  # the sections of the docstring that go with the map
    _readout_doc: ClassVar[str]  # the attributes in it that go with the targets

    alpha: float
    random_state: RandomStateLike
    set_fit_request: Callable[..., Self]
    set_partial_fit_request: Callable[..., Self]
    set_score_request: Callable[..., Self]

    features_: Any
    n_samples_seen_: int
    _scaling: tuple[np.ndarray, np.ndarray] | None
    _form: Form  # of the frames that the map is given, if it is given any
    _width: int  # of the features
    _fingerprint: str | None  # a digest of the map, if another library made it
    _target_shape: tuple[int, ...]  # of one row of y
    _classes: np.ndarray | None  # if y is a vector of labels
    _stored: list[Batch] | dict[str, Any]  # the summary, under its saved name
    _penalty: tuple[float, float | None]  # alpha and max_coef at the last change
    _solution: tuple[np.ndarray, np.ndarray] | None
    _held: tuple[Any, Samples] | None  # the map before its fit, and the rows so far

    def _new_map(self, seed: int) -> Any:
        """Return the transformer, to be fitted."""
        raise NotImplementedError

    def _given_map(self) -> Any:
        """Return the transformer that the user has passed, if any."""
        return None

    def _scales(self) -> bool:
        """Say whether rows are scaled before they are mapped."""
        raise NotImplementedError

    def _adapts(self) -> bool:
        """Say whether the scale or the map may take something from the rows."""
        return self._scales()

    def _checked_penalty(self) -> tuple[float, float | None]:
        """Return alpha, and the bound on the coefficients."""
        return check_real(self.alpha, "alpha", include_low=True), None

    def _read_targets(self, y: Any, n: int) -> tuple[np.ndarray, np.ndarray | None]:
        """Return `y`, checked, and its classes if it is a vector of labels."""
        raise NotImplementedError

    def _encode(self, y: np.ndarray) -> np.ndarray:
        """Return some rows of y as the float64 matrix that the readout is to fit."""
        raise NotImplementedError

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Forget all earlier rows, choose the scale and the map, and fit the readout.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_samples, n_features)
            Real and finite.
        y : array-like of shape (n_samples,) or (n_samples, n_outputs)
            Real targets for a regressor. For a classifier, labels of any one type that
            can be sorted, or a matrix of 0 and 1 where a row may have several.
        sample_weight : array-like of shape (n_samples,), optional
            A row with weight 2 counts as two rows.

        Returns
        -------
        self
            This estimator.
        """
        draft = self._after(X, y, sample_weight, afresh=True)
        draft._solved()
        return self._adopt(draft)

    def merge(self, other: Self) -> Self:
        """Add the rows that another estimator has read; it is left as it is.

        Parameters
        ----------
        other : estimator of this class
            With the same scale and map: fit both with one integer `random_state` and
            ``scale=False``, and with a map that takes nothing from the data. Its
            classes may differ, and its `alpha` is not used. Either may be unfitted, or
            still hold its first rows: then equal parameters are enough.

        Returns
        -------
        self
            This estimator.
        """
        if type(other) is not type(self):
            raise TypeError(
                f"other must be of class {type(self).__name__}, "
                f"got {type(other).__name__}."
            )
        if not other._fitted_names:
            return self
        ours, theirs = copy.copy(self), copy.copy(other)
        if self._fitted_names:
            self._check_partner(other)
            ours._admit(other._target_shape, other._classes)
            theirs._admit(ours._target_shape, ours._classes)
        else:
            self._check_parameters_of(other)
            blank = other._blank()
            names = *blank._fitted_names, "_fitted_names"
            vars(ours).update({name: vars(blank)[name] for name in names})
        ours._penalty = self._checked_penalty()
        ours.n_samples_seen_ += other.n_samples_seen_
        if theirs._held and self._fitted_names:
            ours._take(theirs._held[1])
        elif held := ours._held:
            vars(ours).update({name: vars(theirs)[name] for name in _SETTLED})
            ours._read(held[1])
        else:
            ours._set_summary(merged(ours._summary, theirs._summary, ours._rounding))
            ours._held = theirs._held
        return self._adopt(ours)

    @property
    def coef_(self) -> np.ndarray:
        """The weights of the readout, as in scikit-learn's linear models."""
        coef = self._solved()[0].T.copy()
        return coef if self._target_shape or self._classes is not None else coef[0]

    @property
    def intercept_(self) -> Any:
        """The constant of the readout, for each row of `coef_`."""
        intercept = self._solved()[1].copy()
        several = self._target_shape or self._classes is not None
        return intercept if several else intercept[0]

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = True
        return tags

    # Reading rows

    @one_bar()
    def _after(
        self,
        X: Any,
        y: Any,
        sample_weight: Any,
        afresh: bool,
        classes: np.ndarray | None = None,
        scaling: Scaling | None = None,
        stream: bool = False,
    ) -> Self:
        """Return a copy that has read more rows. In a `stream`, others may follow."""
        draft, penalty = copy.copy(self), self._checked_penalty()
        foreign = is_foreign(self._given_map())
        if afresh:
            rows = rows_for(X, foreign, foreign and not self._scales(), min_rows=1)
        else:
            rows = self._rows(X)
        n = rows.shape[0]
        check_numbers(rows)
        y, found = self._read_targets(y, n)
        weights = as_weights(sample_weight, n)
        if classes is not None and found is not None:
            if len(joined_classes(classes, found)) > len(classes):
                unknown = np.setdiff1d(found, classes).tolist()
                raise ValueError(f"y holds labels that are not in classes: {unknown}.")
            found = classes

        samples = Samples(rows, y, weights)
        if not afresh:
            draft._penalty = penalty
            draft.n_samples_seen_ += n
            draft._admit(y.shape[1:], found)
            draft._take(samples)
            return draft

        require_some_weight(weights)
        scaling = (scaling or fit_scaling(rows, weights)) if self._scales() else None
        features = self._new_map(resolve_seed(self.random_state))

        def start(features: Any, samples: Samples, in_frames: bool) -> Any:
            held, d = None, samples.X.shape[1]
            if stream and n < ENOUGH and self._adapts():
                held = copy.deepcopy(features), gathered([samples], found)
            form = form_of(X, d) if in_frames else None
            draft._set_fitted(
                X,
                d,
                **self._choose_map(features, samples.X, y, scaling, form),
                n_samples_seen_=n,
                _target_shape=y.shape[1:],
                _classes=found,
                _stored=[],
                _penalty=penalty,
                _solution=None,
                _held=held,
            )
            draft._read(samples)
            return draft

        if not (foreign and is_frame(X) and is_dense(rows)):
            return start(features, samples, False)
        try:
            return start(copy.deepcopy(features), samples, True)
        except Exception as error:  # A map may be written for arrays alone.
            try:
                check_finite(rows := rows_for(X, foreign, unread=False), "X")
                return start(features, Samples(rows, y, weights), False)
            except Exception as second:
                error.add_note(f"The map could not take X as an array either: {second}")
                raise error from None

    def _rows(self, X: Any) -> Matrix:
        """Return rows for the fitted map, if they have the columns of the fit."""
        unread = bool(self._form) and not self._scaling
        rows = rows_for(X, is_foreign(self.features_), unread)
        self._check_features(X, rows.shape[1])
        return rows

    def _partial_fit(
        self, X: Any, y: Any, sample_weight: Any, classes: np.ndarray | None = None
    ) -> Self:
        afresh = not self._fitted_names
        return self._adopt(
            self._after(X, y, sample_weight, afresh, classes, stream=True)
        )

    def _take(self, samples: Samples) -> None:
        """Read later rows. While rows are held, choose the scale and the map anew."""
        if not (self._held and (count := samples.n_weighted)):
            self._read(samples)
            return
        unfitted, held = self._held
        # A batch that is too large to copy has rows enough to choose by.
        parts = [samples, held]
        if count < ENOUGH or count * mean_width(samples.X) <= _BLOCK:
            parts = [gathered([held, samples], self._classes)]
        X, y, weights = first = parts[0]
        scaling = fit_scaling(X, weights) if self._scaling else None
        features = copy.deepcopy(unfitted)
        vars(self).update(self._choose_map(features, X, y, scaling, self._form))
        self._held = (unfitted, first) if first.n_weighted < ENOUGH else None
        self._set_summary([])
        for part in parts:
            self._read(part)

    def _read(self, samples: Samples) -> None:
        """Add the features of some rows to the summary."""
        X, y, weights = samples
        threads = setting("num_threads")

        def batch(at: slice | np.ndarray, block: Block) -> Batch:
            with config_context(num_threads=threads):
                H = self._features(block)
            return H, self._encode(y[at]), weights[at].astype(float)

        # Another library's map leaves BLAS's threads spinning, so they do the sums.
        batches = starmap(batch, weighted_blocks(X, weights, self._block_height(X)))
        with config_context(num_threads=1 if is_foreign(self.features_) else threads):
            summary = with_batches(self._summary, batches, len(y), self._rounding)
        self._set_summary(summary)

    def _choose_map(
        self,
        features: Any,
        X: Matrix,
        y: np.ndarray,
        scaling: Scaling | None,
        form: Form,
    ) -> dict[str, Any]:
        """Fit `features`. Return the attributes that say how rows are mapped."""
        if scaling:  # a scaled copy of all rows would grow with them
            sample = sample_rows(len(y), mean_width(X))
            X, y = scaling.apply(by_rows(X[sample])), y[sample]
        if not isinstance(features, Transformer):
            X = loaded(X)  # A map from another library may not read by blocks.
        with for_readout():
            features.fit(in_form(X, form), y)
        plain = tuple(scaling) if scaling else None
        return {
            "features_": features,
            "_scaling": plain,
            "_fingerprint": _fingerprint((plain, features)),
            "_width": _mapped(features, X[:1], form).shape[1],
            "_form": form,
        }

    def _block_height(self, X: Matrix) -> int:
        width = X.shape[1] if self._form else mean_width(X)
        if self._scaling and not is_dense(X):  # A shifted column has no zeros left.
            width += int(np.count_nonzero(self._scaling[0]))
        return max(1, min(_ROWS, _BLOCK // width, max(256, _BLOCK // self._width)))

    def _features(self, block: Block) -> Block:
        if self._scaling:
            block = Scaling(*self._scaling).apply(block)
        return _mapped(self.features_, block, self._form)

    def _admit(self, target_shape: tuple[int, ...], classes: np.ndarray | None) -> None:
        """Add a column of targets for each new class: -1 for all rows so far."""
        if target_shape != self._target_shape:
            raise ValueError(
                f"The rows of y had shape {self._target_shape}, and now have shape "
                f"{target_shape}. Call fit to start again."
            )
        if self._classes is None or classes is None:
            return
        known, self._classes = self._classes, joined_classes(self._classes, classes)
        if len(self._classes) > len(known):
            columns = np.full(len(self._classes), -1)
            places = self._classes.searchsorted(known.astype(self._classes.dtype))
            columns[places] = np.arange(len(known))
            self._set_summary(with_targets(self._summary, columns, -1.0))

    # The state

    @property
    def _summary(self) -> Summary:
        plain = self._stored
        return plain if isinstance(plain, list) else Moments(**plain)

    @property
    def _rounding(self) -> float:
        return self._slack * self._penalty[0]

    def _set_summary(self, summary: Summary) -> None:
        self._stored = summary if isinstance(summary, list) else vars(summary)
        self._solution = None

    def _fit_state(self) -> dict[str, Any]:
        fit = super()._fit_state()
        if not self._form:
            del fit["_form"]
        return _with_matrices(fit, _stored)

    def _fit_from(self, fit: dict[str, Any]) -> dict[str, Any]:
        fit.setdefault("_held", None)  # Format 1 held no rows.
        fit.setdefault("_form", None)
        if held := _with_matrices(fit, _restored)["_held"]:
            fit["_held"] = held[0], Samples(*held[1])
        return fit

    def _adopt(self, draft: Self) -> Self:
        self.__dict__ = vars(draft)
        return self

    def _blank(self) -> Self:
        """Return a copy with this scale, map and classes, but no rows: a new shard."""
        blank = copy.copy(self)
        blank._set_summary([])
        blank.n_samples_seen_, blank._held = 0, None
        return blank

    def _check_partner(self, other: Self) -> None:
        ours, theirs = (getattr(e, "feature_names_in_", None) for e in (self, other))
        if ours is not None and theirs is not None and list(ours) != list(theirs):
            raise ValueError("other has other feature names. Fit both to like columns.")
        if self._maps_like(other):
            return
        as_wide = self.n_features_in_ == other.n_features_in_
        if not (as_wide and (self._held or other._held)):
            raise ValueError(
                "other has other features: the input width, seed, scale or map is not "
                "the same. Give both one integer random_state, scale=False, and a map "
                "that takes nothing from the data."
            )
        self._check_parameters_of(other)  # Held rows can go through any map.

    def _maps_like(self, other: Self) -> bool:
        """Compare states, and not their bytes in a pickle, which change with NumPy."""
        if self._fingerprint or other._fingerprint:
            return self._fingerprint == other._fingerprint
        a, b = (canonical_state((e._scaling, e.features_)) for e in (self, other))
        return a is not None and a == b

    def _check_parameters_of(self, other: Self) -> None:
        """Refuse to take over a fit that contradicts the parameters given here."""
        free = {"alpha", "max_coef"}
        if self.random_state is None:
            free.add("random_state")
        theirs = other.get_params(deep=False)
        for name, ours in self.get_params(deep=False).items():
            if name not in free and repr(ours) != repr(theirs[name]):
                raise ValueError(
                    f"other has other features: {name}={theirs[name]!r}, not {ours!r}."
                )

    # Using the readout

    def _solved(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the weights and the constants, worked out when first used."""
        self._check_fitted()
        if self._solution is None:
            summary = self._summary
            if self._classes is not None and len(self._classes) == 2:
                # The score of the first class is just the negative of the second.
                summary = with_targets(summary, np.array([1]), 0.0)
            self._solution = solve_readout(summary, *self._penalty, self._rounding)
        return self._solution

    def _scores(self, X: Any) -> np.ndarray:
        """Return the readout of the rows, with a column for each row of `coef_`."""
        width = len(self._solved()[1])
        return map_rows(self._readout, self._rows(X), width)

    def _readout(self, rows: Block) -> np.ndarray:
        coef, intercept = self._solved()
        check_numbers(rows)
        out = allocate((rows.shape[0], len(intercept)), working_dtype(rows.dtype))
        for where, block in row_blocks(rows, self._block_height(rows)):
            H = self._features(block)
            with np.errstate(all="ignore"):
                out[where] = H @ coef + intercept
        if out.size and not all_finite(out):
            raise ValueError(
                "The features of X are NaN, or X is too large. Scale it down."
            )
        return out

    @classmethod
    def _check_state(cls, state: Field) -> None:
        super()._check_state(state)
        if (fit := state["fit"]) and state["format"].value > 1 and fit["_held"]:
            unfitted, samples = fit["_held"].items(tuple, 2)
            unfitted.of_type(type(fit["features_"].value))
            names = "n_samples_seen_", "n_features_in_", "_target_shape", "_classes"
            check_samples(samples, *(fit[name].value for name in names))

    @classmethod
    def _check_fit(cls, fit: Field, d: int) -> None:
        features = check_fitted_part(fit["features_"], d, *saved_kinds(Transformer))
        k = fit["_width"].one_of(int(features._n_features_out))
        fit["_fingerprint"].one_of(None)
        if fit["_scaling"]:
            shift, unit = fit["_scaling"].items(tuple, 2)
            shift.array(d)
            unit.require(unit.array(d).min() > 0, "be positive")
        alpha, max_coef = fit["_penalty"].items(tuple, 2)
        alpha.real(0)
        if max_coef:
            max_coef.positive()

        shape = fit["_target_shape"].items(tuple, 0, 1)
        if cls._classifies and not shape:
            m = len(fit["_classes"].ascending(None))
            outputs = 1 if m == 2 else m
        else:
            fit["_classes"].one_of(None)
            m = outputs = shape[0].integer(1 + cls._classifies) if shape else 1
        check_summary(fit["_stored"], fit["n_samples_seen_"].integer(0), k, m)
        if fit["_solution"]:
            coef, intercept = fit["_solution"].items(tuple, 2)
            coef.array(k, outputs)
            intercept.array(outputs)


def documented(cls: _Learner) -> _Learner:
    """Put the sections that its bases supply after the summary line of a class."""
    if cls.__doc__:
        summary, examples = inspect.cleandoc(cls.__doc__).split("\n\n", 1)
        shared = inspect.cleandoc(
            cls._shared_doc.replace("{readout}", cls._readout_doc)
        )
        cls.__doc__ = "\n\n".join([summary, _BY_BLOCKS, shared, examples])
    return cls


def checked_scale(learner: Learner) -> bool:
    """Check the penalty and `scale`, and say whether the learner scales its rows."""
    learner._checked_penalty()
    return learner._scales()


def classes_in(learner: Learner, y: Any, n: int) -> np.ndarray | None:
    """Check the targets of `n` rows, and return their classes if they have any."""
    return learner._read_targets(y, n)[1]


def blank_shard(
    learner: Learner,
    X: Block,
    y: np.ndarray,
    classes: np.ndarray | None,
    scaling: Scaling | None,
) -> Learner:
    """Return a copy with its map fitted to a sample, and a readout without rows."""
    weights = np.arange(len(y)) == 0  # A fit needs one row with a weight.
    return learner._after(X, y, weights, True, classes, scaling)._blank()


def sample_rows(n: int, width: int) -> np.ndarray:
    """Choose evenly spaced rows to fit a map to, from `n` of `width` values each."""
    count = min(n, max(256, _SAMPLE // width))
    return np.arange(count, dtype=np.int64) * n // count


def _mapped(features: Any, X: Block, form: Form) -> Block:
    """Return the features of a few rows, as an array or CSR array of a working type."""
    H = as_matrix(features.transform(in_form(X, form)), "The output of features")
    if form:  # Nothing else has looked at a frame's values.
        check_finite(H, "The output of features")
    if H.shape[0] != X.shape[0]:
        raise ValueError(
            f"features must map each row to one row, got {H.shape[0]} for {X.shape[0]}."
        )
    if is_dense(H):
        return H.astype(working_dtype(H.dtype), copy=False)
    return canonical(scipy.sparse.csr_array(H))


def _stored(X: Any) -> Any:
    return X.frame if isinstance(X, FrameRows) else as_plain(X)


def _restored(X: Any) -> Any:
    return FrameRows(X) if is_frame(X) else from_plain(X)


def _with_matrices(
    fit: dict[str, Any], convert: Callable[[Any], Any]
) -> dict[str, Any]:
    """Convert the rows and the features that a fit keeps, which may be sparse."""
    if isinstance(batches := fit["_stored"], list):
        fit["_stored"] = [(convert(H), T, w) for H, T, w in batches]
    if fit["_held"]:
        unfitted, (X, y, weights) = fit["_held"]
        fit["_held"] = unfitted, (convert(X), y, weights)
    return fit


def _fingerprint(value: object) -> str | None:
    """Return a digest of the pickle, for a value that has no canonical state."""
    if canonical_state(value) is not None:
        return None
    digest = hashlib.sha256()
    pickler = pickle.Pickler(types.SimpleNamespace(write=digest.update), protocol=4)
    pickler.fast = True  # no memo, which would tell equal parts from identical ones
    try:
        pickler.dump(value)
    except (pickle.PickleError, AttributeError, TypeError, ValueError, RecursionError):
        return os.urandom(32).hex()  # then only copies of this fit are its equals
    return digest.hexdigest()
