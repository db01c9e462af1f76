"""scikit-learn's estimator protocol, without a dependency on scikit-learn."""

import functools
import inspect
import sys
import warnings
from collections.abc import Callable, Hashable, Mapping
from contextvars import ContextVar
from typing import Any, Self, TypeVar

import numpy as np

from randproj._arrays import is_chunked, is_tensor
from randproj._arrays.frames import as_frame, check_same_names, feature_names
from randproj._base.naming import public
from randproj._base.params import check_choice
from randproj._base.warnings import Namesake
from randproj._format.classes import Saved
from randproj._format.fields import Field
from randproj._routing import Routed
from randproj._runtime.progress import one_bar

_OUTPUTS = ("default", "pandas", "polars")
_T = TypeVar("_T")
# The transformer whose ``fit_transform`` is now calling its ``fit``
_in_two_steps: ContextVar[object] = ContextVar("randproj_two_steps", default=None)


@public("randproj")
class NotFittedError(Namesake, ValueError, AttributeError):
    """An estimator was used before it was fitted.

    Where scikit-learn is installed, it is also caught as
    ``sklearn.exceptions.NotFittedError``.

    Examples
    --------
    >>> import randproj as rp
    >>> try:
    ...     rp.RandomProjection(2).transform([[1, 2, 3]])
    ... except rp.NotFittedError as error:
    ...     print(error)
    This RandomProjection is not fitted yet. Call fit first.
    """

    _sklearn_module = "sklearn.exceptions"


@functools.lru_cache(256)  # reading a signature takes longer than a small fit
def _signature(cls: Any) -> inspect.Signature:
    return inspect.signature(cls)


def _defaults(cls: Any) -> dict[str, Any]:
    """Return the parameters of a constructor, in order, with their defaults."""
    parameters = _signature(cls).parameters
    return {name: parameter.default for name, parameter in parameters.items()}


def _is_ours(cls: type) -> bool:
    return cls.__module__.partition(".")[0] == "randproj"


def _has_params(value: object) -> bool:
    return hasattr(value, "get_params") and not isinstance(value, type)


def _nested(params: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    """Group the keys of the form ``owner__name`` by their owner."""
    groups: dict[str, dict[str, Any]] = {}
    for key, value in params.items():
        owner, separator, name = key.partition("__")
        if separator:
            groups.setdefault(owner, {})[name] = value
    return groups


def _check_param_names(estimator: Any, params: Mapping[str, Any]) -> None:
    # Deep, because the steps of a pipeline count among its parameters.
    known = estimator.get_params(deep=True) if _has_params(estimator) else {}
    for key in params:
        if (name := key.partition("__")[0]) not in known:
            valid = [name for name in known if "__" not in name]
            raise ValueError(
                f"Invalid parameter {name!r} for {estimator!r}. "
                f"Valid parameters are: {valid}."
            )
    for owner, inner in _nested(params).items():
        _check_param_names(params.get(owner, known[owner]), inner)


class Estimator(Routed, Saved):
    """Base of every estimator.

    A subclass names each parameter in ``__init__`` and stores it there unchecked.
    Its ``fit`` assigns nothing and ends with `_set_fitted`. A method that needs the
    fit calls `_check_fitted`, then `_check_features` on its input.

    The attributes are what a pickle stores, so they are plain values or public objects.
    What can be made again from them goes in a dict `_cache`, which is left out.
    A fit that holds anything else is converted by `_fit_state` and `_fit_from`. A
    class that is `saved` defines `_check_fit`.
    """

    n_features_in_: int
    feature_names_in_: np.ndarray
    _fitted_names: tuple[str, ...] = ()
    _cache: dict[Any, Any]

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """Return the parameters of the constructor.

        Parameters
        ----------
        deep : bool, default=True
            Whether to add those of nested estimators, as ``owner__name``.

        Returns
        -------
        dict
            The values by name.
        """
        params = {}
        for name in _defaults(type(self)):
            params[name] = value = getattr(self, name)
            if deep and _has_params(value):
                inner = value.get_params(deep=True)
                params |= {f"{name}__{key}": inner[key] for key in inner}
        return params

    def set_params(self, **params: Any) -> Self:
        """Change parameters. Their values are checked by the next ``fit``.

        Parameters
        ----------
        **params
            New values by name; ``owner__name`` reaches into a nested estimator.

        Returns
        -------
        self
            This estimator.

        Raises
        ------
        ValueError
            If a name is unknown. Nothing is changed then.
        """
        _check_param_names(self, params)
        for name, value in params.items():
            if "__" not in name:
                setattr(self, name, value)
        for owner, inner in _nested(params).items():
            getattr(self, owner).set_params(**inner)
        return self

    def __repr__(self) -> str:
        # Compared as text: == is elementwise on arrays, and takes 1.0 for 1.
        changed = (
            f"{name}={text}"
            for name, default in _defaults(type(self)).items()
            if (text := repr(getattr(self, name))) != repr(default)
        )
        return f"{type(self).__name__}({', '.join(changed)})"

    def __copy__(self) -> Self:
        other = object.__new__(type(self))
        other.__dict__ = vars(self) | ({"_cache": {}} if "_cache" in vars(self) else {})
        return other

    def __getstate__(self) -> dict[str, Any]:
        rest = dict(vars(self))
        params = {key: rest.pop(key) for key in _defaults(type(self)) if key in rest}
        output = rest.pop("_sklearn_output_config", {}).get("transform")
        for name in (*self._fitted_names, "_fitted_names"):
            rest.pop(name, None)
        return {
            "format": self._format,
            "params": params,
            "output": output,
            "fit": self._fit_state() if self._fitted_names else None,
            "extra": rest,
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._check_format(state, "estimator")
        attributes = state["params"] | state["extra"]
        if state["output"] is not None:
            attributes["_sklearn_output_config"] = {"transform": state["output"]}
        if state["fit"] is not None:
            fitted = self._fit_from(dict(state["fit"]))
            fitted["_cache"] = {}
            attributes |= fitted | {"_fitted_names": tuple(fitted)}
        self.__dict__ = attributes

    def _fit_state(self) -> dict[str, Any]:
        """Return the fit as it is stored."""
        kept = set(self._fitted_names) - {"_cache"}
        return {name: value for name, value in vars(self).items() if name in kept}

    def _fit_from(self, fit: dict[str, Any]) -> dict[str, Any]:
        """Return the fitted attributes for a stored `fit`, which may be changed."""
        return fit

    @classmethod
    def _check_state(cls, state: Field) -> None:
        """Check the fit. The parameters may be any values, for `fit` checks them."""
        state["params"].keys(_defaults(cls))
        state["extra"].keys([])
        state["output"].one_of(None, *_OUTPUTS * issubclass(cls, Transformer))
        if fit := state["fit"]:
            cls._check_fit(fit, cls._checked_width(fit))

    @classmethod
    def _checked_width(cls, fit: Field) -> int:
        """Return the number of features of a stored fit, and check their names."""
        d = fit["n_features_in_"].integer()
        if "feature_names_in_" in fit:
            fit["feature_names_in_"].names(d)
        return d

    @classmethod
    def _check_fit(cls, fit: Field, d: int) -> None:
        """Refuse a stored fit to `d` features unless the other methods can trust it."""
        raise NotImplementedError

    def __sklearn_tags__(self) -> Any:
        from sklearn.utils import InputTags, Tags, TargetTags

        return Tags(
            estimator_type=None,
            target_tags=TargetTags(required=False),
            input_tags=InputTags(sparse=True),
        )

    def __sklearn_is_fitted__(self) -> bool:
        return bool(self._fitted_names)

    def _check_fitted(self) -> None:
        if not self._fitted_names:
            raise NotFittedError(
                f"This {type(self).__name__} is not fitted yet. Call fit first."
            )

    def _set_fitted(self, X: object, n_features: int, **attributes: Any) -> None:
        """Replace the earlier fit in one step. `X` is the object the user passed.

        What an earlier call set is dropped, and so is any other attribute that
        ends in an underscore, such as a cached property.
        """
        attributes["n_features_in_"] = n_features
        if (names := feature_names(X, n_features)) is not None:
            attributes["feature_names_in_"] = names
        params = _defaults(type(self))
        kept = {
            name: value
            for name, value in vars(self).items()
            if name in params or not (name.endswith("_") or name in self._fitted_names)
        }
        self.__dict__ = kept | attributes | {"_fitted_names": tuple(attributes)}

    def _cached(self, key: Hashable, make: Callable[[], _T]) -> _T:
        """Return ``make()``, which is called once for each fit and `key`."""
        if key not in (cache := self._cache):
            cache[key] = make()
        return cache[key]

    def _check_features(self, X: object, n_features: int) -> None:
        """Refuse columns other than the fitted ones. `X` is as the user passed it."""
        names = feature_names(X, n_features)
        fitted = getattr(self, "feature_names_in_", None)
        if names is not None and fitted is not None:
            check_same_names(names, fitted)
        # scikit-learn's checks, and its users' warning filters, match these words.
        if n_features != self.n_features_in_:
            raise ValueError(
                f"X has {n_features} features, but {type(self).__name__} is expecting "
                f"{self.n_features_in_} features as input."
            )
        if (names is None) != (fitted is None):
            message = (
                "X has feature names, but {} was fitted without feature names"
                if fitted is None
                else "X does not have valid feature names, but {} was fitted with "
                "feature names"
            )
            warnings.warn(message.format(type(self).__name__), stacklevel=3)


class Transformer(Estimator):
    """Base of every transformer.

    A subclass defines `_n_features_out`, ``fit``, and a ``transform`` that ends with
    `_wrap_output`.
    """

    # scikit-learn's clone and its meta-estimators look for this name.
    _sklearn_output_config: Mapping[str, str] = {}

    @property
    def _n_features_out(self) -> int:
        raise NotImplementedError

    @one_bar()
    def fit_transform(self: Any, X: Any, y: Any = None, **fit_params: Any) -> Any:
        """Fit to `X`, then transform it.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_samples, n_features)
            The samples.
        y : array-like, optional
            Passed to ``fit``.
        **fit_params
            Passed to ``fit``.

        Returns
        -------
        array or DataFrame of shape (n_samples, n_features_out)
            The same as ``fit(X, y).transform(X)``.
        """
        token = _in_two_steps.set(self)
        try:
            fitted = self.fit(X, *([] if y is None else [y]), **fit_params)
        finally:
            _in_two_steps.reset(token)
        return fitted.transform(X)

    def _overrides(self, *methods: str) -> bool:
        """Say whether the user has replaced any of these methods, as in a subclass."""
        theirs = (c for c in type(self).__mro__ if not _is_ours(c))
        return any(m in vars(owner) for owner in (self, *theirs) for m in methods)

    def _may_fuse(self) -> bool:
        """Say whether ``fit_transform`` may go round ``fit`` and ``transform``.

        It may not skip those of a subclass, unless that has a ``fit_transform`` to go
        with them, or its ``fit`` is the caller.
        """
        return (
            not self._overrides("fit", "transform")
            or self._overrides("fit_transform")
            or _in_two_steps.get() is self
        )

    def set_output(self, *, transform: str | None = None) -> Self:
        """Choose the container that ``transform`` and ``fit_transform`` return.

        Until this is called, scikit-learn's ``transform_output`` setting decides.

        Parameters
        ----------
        transform : {"default", "pandas", "polars"}, optional
            An array, or a DataFrame of that library. None changes nothing.

        Returns
        -------
        self
            This transformer.
        """
        if transform is not None:
            output = check_choice(transform, "transform", _OUTPUTS)
            self._sklearn_output_config = {"transform": output}
        return self

    def get_feature_names_out(self, input_features: Any = None) -> np.ndarray:
        """Return a name for each output column: the class in lower case, and a count.

        Parameters
        ----------
        input_features : array-like of str, optional
            Names of the input columns. They are only checked against the fit.

        Returns
        -------
        ndarray of shape (n_features_out,)
            Strings, with dtype object.
        """
        self._check_fitted()
        if input_features is not None:
            self._check_input_features(np.asarray(input_features, object))
        prefix = type(self).__name__.lower()
        return np.array([f"{prefix}{i}" for i in range(self._n_features_out)], object)

    def __sklearn_tags__(self) -> Any:
        from sklearn.utils import TransformerTags

        tags = super().__sklearn_tags__()
        tags.transformer_tags = TransformerTags(preserves_dtype=["float64", "float32"])
        return tags

    def _check_input_features(self, names: np.ndarray) -> None:
        if not np.array_equal(names, getattr(self, "feature_names_in_", names)):
            raise ValueError(
                "input_features is not equal to feature_names_in_. Leave it out."
            )
        if names.shape != (self.n_features_in_,):
            raise ValueError(
                "input_features should have length equal to the number of features "
                f"({self.n_features_in_}), got shape {names.shape}."
            )

    def _wrap_output(self, Y: Any, X: object) -> Any:
        """Return the result `Y` in the chosen container. `X` is the user's input."""
        output = self._sklearn_output_config.get("transform")
        output = output or sklearn_setting("transform_output", "default")
        if output == "default" or is_chunked(Y) or is_tensor(Y):  # the user's `out`
            return Y
        check_choice(output, "transform_output", _OUTPUTS)
        return as_frame(output, Y, self.get_feature_names_out(), X)


def check_fitted_to(estimator: Estimator, X: object, n_features: int) -> None:
    """Refuse an estimator that is not fitted to columns like those of `X`."""
    estimator._check_fitted()
    estimator._check_features(X, n_features)


def check_fitted_part(field: Field, d: int, *kinds: type) -> Any:
    """Accept, inside a stored state, one of these estimators fitted to `d` features."""
    inner = field.of_type(*kinds)
    field.require(vars(inner).get("n_features_in_") == d, f"be fitted to {d} features")
    return inner


def sklearn_setting(name: str, default: _T) -> _T:
    """Return one of scikit-learn's global settings, without importing it."""
    # Nobody can have changed the setting unless scikit-learn is already imported.
    get_config = getattr(sys.modules.get("sklearn"), "get_config", None)
    return get_config().get(name, default) if get_config else default


def assumes_finite() -> bool:
    """Say whether scikit-learn is set to skip its search for NaN, in this thread."""
    return bool(sklearn_setting("assume_finite", False))
