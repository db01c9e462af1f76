"""scikit-learn's metadata routing, for the methods that take more than X and y."""

import inspect
from collections.abc import Callable, Mapping
from typing import Any, Self, TypeAlias

import numpy as np

Request: TypeAlias = bool | str | None

_METHODS = (
    *("fit", "partial_fit", "transform", "inverse_transform", "score"),
    *("predict", "predict_proba", "decision_function"),
)
_DATA = "X", "y", "Xt", "out"  # the parameters that are not metadata
_SETTER_DOC = """Ask scikit-learn's meta-estimators for metadata in ``{}``.

Parameters
----------
**requests : bool, str or None
    For each parameter, such as `sample_weight`: True to receive it, False to
    go without, a name to receive that in its place, None to refuse it.

Returns
-------
self
    This estimator.
"""
_UNCHANGED, _WARN = "$UNCHANGED$", "$WARN$"  # scikit-learn's constants of these names


def _is_request(value: object) -> bool:
    if isinstance(value, str):
        return value.isidentifier() or value == _WARN
    return value is None or isinstance(value, bool)


def _metadata(cls: type, method: str) -> list[str]:
    """Return the names of what a method takes beside the data."""
    if not inspect.isfunction(function := getattr(cls, method, None)):
        return []
    parameters = list(inspect.signature(function).parameters.values())[2:]
    named = (p for p in parameters if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD))
    return [p.name for p in named if p.name not in _DATA]


def _setter(cls: type, method: str) -> Callable[..., Any]:
    def set_request(self: Routed, **requests: Request) -> Routed:
        return self._request(method, requests)

    set_request.__name__ = name = f"set_{method}_request"
    set_request.__qualname__ = f"{cls.__qualname__}.{name}"
    set_request.__doc__ = _SETTER_DOC.format(method)
    return set_request


class Routed:
    """Lets a meta-estimator pass metadata, such as `sample_weight`, to the methods.

    As in scikit-learn, a class whose ``fit`` takes any gains ``set_fit_request``, and
    so on for the other methods. That goes for a user's subclass too.
    """

    _requests: Mapping[str, Mapping[str, Request]] = {}  # by method; plain values

    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        for method in filter(vars(cls).__contains__, _METHODS):
            name = f"set_{method}_request"
            if not hasattr(cls, name) and _metadata(cls, method):
                setattr(cls, name, _setter(cls, method))

    @property
    def _metadata_request(self) -> Any:
        """The requests under the name, and in the form, that ``clone`` copies."""
        if not self._requests:
            raise AttributeError("_metadata_request")
        return Routed.get_metadata_routing(self)  # scikit-learn's would ask us again

    @_metadata_request.setter
    def _metadata_request(self, routing: Any) -> None:
        requests = {m: dict(getattr(routing, m).requests) for m in _METHODS}
        self._requests = {m: wanted for m, wanted in requests.items() if wanted}

    def get_metadata_routing(self) -> Any:
        """Say which metadata each method wants from a meta-estimator.

        Returns
        -------
        sklearn.utils.metadata_routing.MetadataRequest
            The requests so far. Metadata with none is refused if it is passed.
        """
        from sklearn.utils.metadata_routing import MetadataRequest

        routing = MetadataRequest(owner=type(self).__name__)
        for method in _METHODS:
            requests = self._requests.get(method, {})
            for name in _metadata(type(self), method):
                alias = requests.get(name)
                getattr(routing, method).add_request(param=name, alias=alias)
        return routing

    def _request(self, method: str, requests: Mapping[str, Any]) -> Self:
        known, before = _metadata(type(self), method), self._requests
        if unknown := sorted(requests.keys() - known):
            raise TypeError(f"{method} takes the metadata {known}, not {unknown}.")
        after = dict(before.get(method, {}))
        for name, value in requests.items():
            if isinstance(value, np.bool_):
                after[name] = bool(value)
            elif _is_request(value):
                after[name] = value
            elif not (isinstance(value, str) and value == _UNCHANGED):
                raise ValueError(
                    f"The request for {name} must be True, False, None or an "
                    f"identifier, got {type(value).__name__} {value!r:.40}."
                )
        self._requests = {**before, method: after}
        return self
