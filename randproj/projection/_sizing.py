"""From a method's name and a promise to the size and parameters that keep it."""

import math
import numbers
from typing import Any

from randproj import bounds
from randproj.operators._operator import METHODS


def promised_params(
    method: str,
    given: dict[str, Any],
    n: int,
    d: int,
    eps: float,
    delta: float,
    verify: bool,
) -> dict[str, Any]:
    """Add what the promise needs to the user's parameters, which may ask for more.

    With `verify`, a check stands in for the promise, so any parameters will do.
    """
    needed = METHODS[method]._promise(max(n, 2), d, eps, delta)
    # None asks for the default, and here that is what the promise needs.
    given = {
        name: value
        for name, value in given.items()
        if value is not None or name not in (needed or {})
    }
    if verify:
        return (needed or {}) | given
    otherwise = "an integer n_components, or verify=True to check your own rows"
    if needed is None:
        raise ValueError(
            f"method={method!r} cannot keep the promise of n_components='auto' on "
            f"sparse rows. Choose another method, {otherwise}."
        )
    for name, least in needed.items():
        if isinstance(given.get(name), numbers.Real) and given[name] < least:
            raise ValueError(
                f"n_components='auto' needs {name} >= {least} here, but method_params "
                f"has {given[name]}. Leave it out, or pass {otherwise}."
            )
    return needed | given


def least_size(
    method: str,
    given: dict[str, Any],
    n: int,
    d: int,
    eps: float,
    delta: float,
    verify: bool,
) -> tuple[int, dict[str, Any]]:
    """Return the k and the parameters that keep the promise, or a k of `d` or more."""
    n, kind = max(n, 2), METHODS[method]
    chosen = {name: value for name, value in given.items() if value is not None}
    params = promised_params(method, given, n, d, eps, delta, verify)
    k = least = int(bounds.min_dim(n, eps, delta, kind._rule))
    while k < d and not verify:
        for other in kind._alternatives(k, params):
            if kind._keeps(k, other | chosen, n, d, eps, delta):
                return k, other | chosen
        k += 1 + (k - least) // 4
    return k, params


def promised_size(
    method: str,
    given: dict[str, Any],
    n: int,
    d: int,
    eps: float,
    delta: float,
    verify: bool,
) -> tuple[int, dict[str, Any]]:
    """Return the k and the parameters that keep the promise, with k below `d`.

    If there are none, the error says what would work.
    """
    k, params = least_size(method, given, n, d, eps, delta, verify)
    if k < d:
        return k, params
    n, rule = max(n, 2), METHODS[method]._rule
    possible = float(bounds.min_eps(n, d - 1, delta, rule)) if d > 1 else math.inf
    advice = "No eps below 1 can be promised"
    while possible < 0.999:
        unit = 10.0 ** (math.floor(math.log10(possible)) - 2)
        possible = float(f"{math.ceil(possible / unit) * unit:.3g}")
        if (
            possible > eps
            and least_size(method, given, n, d, possible, delta, verify)[0] < d
        ):
            advice = f"eps={possible:.3g} or more would work"
            break
        possible *= 1.002
    raise ValueError(
        f"n_components='auto' needs {k} dimensions to promise eps={eps:g} for {n} "
        f"rows, but X has only {d} feature(s). {advice}. Real data often needs fewer: "
        "randproj.smallest_dimension finds how many, or pass an integer n_components."
    )
