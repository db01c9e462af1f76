"""Operators as other classes take them: by a `method`, or inside a saved state."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from randproj._arrays import Matrix
from randproj._base.params import check_choice
from randproj._format.fields import Field
from randproj.operators._column_wise import TABLE_BUDGET, ColumnWise
from randproj.operators._operator import METHODS, Operator


def checked_params(method: str, params: object) -> dict[str, Any]:
    """Check `method`, and return `params` if that kind has arguments of those names."""
    known = METHODS[check_choice(method, "method", METHODS)]._param_names()
    if params is None:
        return {}
    if not isinstance(params, Mapping):
        raise TypeError(f"method_params must be a dict or None, got {params!r}.")
    if unknown := [name for name in params if name not in known]:
        raise ValueError(
            f"method_params has {unknown[0]!r}, but method={method!r} takes "
            f"{' and '.join(map(repr, known)) or 'no parameters'}."
        )
    return dict(params)


def images(S: Operator, X: Matrix, name: str, finite: bool = False) -> np.ndarray:
    """Return ``X @ S.T`` for a checked matrix. With `finite`, NaN is refused."""
    return S._map(X, name, finite=finite)


def keeps_table(S: Operator, dtype: np.dtype, sparse: bool) -> bool:
    """Say whether the whole table for such rows is small enough to be kept."""
    return isinstance(S, ColumnWise) and (
        S.shape[1] * S._column_bytes(S._form(dtype, sparse, False)) <= TABLE_BUDGET
    )


def check_operator(field: Field, k: int, d: int, *kinds: type) -> Any:
    """Accept a whole operator of shape (k, d): of these `kinds`, or of any method."""
    S = field.of_type(*(kinds or METHODS.values()))
    field.require(S.shape == (k, d) and S._width == d, f"be whole, of shape {(k, d)}")
    return S


def check_operators(fit: Field, d: int) -> tuple[int, int]:
    """Accept `operators_` of `n_components_` rows. Return their number and height."""
    k, fields = fit["n_components_"].integer(), fit["operators_"].items(list)
    fit["operators_"].require(fields, "not be empty")
    for field in fields:
        check_operator(field, k, d)
    return len(fields), k
