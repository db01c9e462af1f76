"""scikit-learn's metadata routing, for the methods that take more than X and y."""

import inspect
from collections.abc import Mapping
from typing import Any, Self, TypeAlias

import numpy as np

Request: TypeAlias = bool | str | None

_METHODS = ("fit", "partial_fit", "score")
_UNCHANGED, _WARN = "$UNCHANGED$", "$WARN$"  # scikit-learn's constants of these names


def _is_request(value: object) -> bool:
    if isinstance(value, str):
        return value.isidentifier() or value == _WARN
    return value is None or isinstance(value, bool)


class RoutedScore:
    """Lets a meta-estimator pass `sample_weight` to ``score``."""

    _requests: Mapping[str, Mapping[str, Request]] = {}  # by method; plain values

    @property
    def _metadata_request(self) -> Any:
        """The requests under the name, and in the form, that ``clone`` copies."""
        if not self._requests:
            raise AttributeError("_metadata_request")
        return self.get_metadata_routing()

    @_metadata_request.setter
    def _metadata_request(self, routing: Any) -> None:
        self._requests = {m: dict(getattr(routing, m).requests) for m in _METHODS}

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
            for name in self._metadata_of(method):
                alias = requests.get(name)
                getattr(routing, method).add_request(param=name, alias=alias)
        return routing

    def set_score_request(self, **requests: Request) -> Self:
        """Ask scikit-learn's meta-estimators for metadata in ``score``.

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
        return self._request("score", requests)

    def _metadata_of(self, method: str) -> list[str]:
        if not hasattr(self, method):
            return []
        return list(inspect.signature(getattr(self, method)).parameters)[2:]

    def _request(self, method: str, requests: Mapping[str, Any]) -> Self:
        known, before = self._metadata_of(method), self._requests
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


class RoutedFit(RoutedScore):
    """The same for ``fit`` and ``partial_fit``."""

    def set_fit_request(self, **requests: Request) -> Self:
        """Ask scikit-learn's meta-estimators for metadata in ``fit``.

        Parameters
        ----------
        **requests : bool, str or None
            As for `set_score_request`.

        Returns
        -------
        self
            This estimator.
        """
        return self._request("fit", requests)

    def set_partial_fit_request(self, **requests: Request) -> Self:
        """Ask scikit-learn's meta-estimators for metadata in ``partial_fit``.

        Parameters
        ----------
        **requests : bool, str or None
            As for `set_score_request`.

        Returns
        -------
        self
            This estimator.
        """
        return self._request("partial_fit", requests)
