"""Between Python values and the JSON in the header of a saved file.

None, booleans, integers, finite floats and strings stand for themselves. Anything else
is a list that starts with a tag. No node refers to another, so a value is never much
larger than its text and its arrays.
"""

import contextlib
import hashlib
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from randproj._format.bulk import Bulk
from randproj._format.container import pieces, stored_dtype
from randproj._format.fields import Field
from randproj._format.generators import generator_from, generator_state

_DEEPEST = 64


class Unstorable(Exception):
    """A value has no stored form. The message says what it is."""


def encode(
    value: Any,
    store: Callable[[Any], list[Any]],
    describe: Callable[[Any], tuple[str, Any]],
    depth: int = 0,
) -> Any:
    """Return the node for a value.

    `store` returns the node for an array of plain data, or a `Bulk`. `describe` returns
    the name and the state of any other object, or raises `Unstorable`.
    """

    def node(part: Any) -> Any:
        return encode(part, store, describe, depth + 1)

    kind = type(value)
    if depth > _DEEPEST:
        raise Unstorable(f"values nested more than {_DEEPEST} deep")
    if value is None or kind in (bool, int, str):
        return value
    if kind is float:
        return value if math.isfinite(value) else ["float", repr(value)]
    if kind is bytes:
        return ["bytes", value.hex()]
    if kind in (list, tuple):
        return [kind.__name__, *map(node, value)]
    if kind is dict and all(type(key) is str for key in value):
        return ["dict", {key: node(part) for key, part in value.items()}]
    if isinstance(value, np.generic):
        return ["scalar", node(np.asarray(value))]
    if kind in (np.ndarray, np.memmap):
        if value.dtype == object and value.ndim == 1:
            return ["objects", *map(node, value)]
        if not stored_dtype(value.dtype):
            raise Unstorable(f"an array of {value.dtype}")
        return store(value)
    if kind is Bulk:
        if not stored_dtype(value.array.dtype):
            raise Unstorable(f"an array of {value.array.dtype}")
        return store(value)
    if (state := generator_state(value)) is not None:
        return ["random", node(state)]
    name, state = describe(value)
    return ["object", name, node(state)]


def decode(
    node: Any,
    fetch: Callable[..., np.ndarray],
    restore: Callable[[str, Any], Any],
    depth: int = 0,
) -> Any:
    """Invert `encode`. Arrays are fetched in the order in which they were stored."""

    def value(part: Any) -> Any:
        return decode(part, fetch, restore, depth + 1)

    if depth > _DEEPEST:
        raise ValueError(f"its values are nested more than {_DEEPEST} deep.")
    match node:
        case None | bool() | int() | float() | str():
            return node
        case ["float", "nan" | "inf" | "-inf" as text]:
            return float(text)
        case ["bytes", str(digits)]:
            return bytes.fromhex(digits)
        case ["list", *parts]:
            return list(map(value, parts))
        case ["tuple", *parts]:
            return tuple(map(value, parts))
        case ["objects", *parts]:
            return np.fromiter(map(value, parts), object, len(parts))
        case ["dict", dict(parts)]:
            return {key: value(part) for key, part in parts.items()}
        case ["array", str(dtype), list(shape), "C"]:
            return fetch(dtype, shape)
        case ["array", str(dtype), list(shape), "F"]:
            return fetch(dtype, shape[::-1]).T
        case ["bulk", str(dtype), list(shape)]:
            return fetch(dtype, shape, bulk=True)
        case ["scalar", ["array", str(dtype), [], "C"]]:
            return fetch(dtype, [])[()]
        case ["random", part]:
            generator = generator_from(state := Field(value(part), "random_state"))
            state.finish()
            return generator
        case ["object", str(name), part]:
            return restore(name, value(part))
    raise ValueError(f"its header has the unknown node {node!r:.60}.")


def canonical_state(value: Any) -> Any:
    """Return a value that only equal states share, or None if any part is foreign.

    Byte order, memory layout, the order of keys and NumPy's version do not count.
    """

    def store(array: np.ndarray) -> list[Any]:
        digest = hashlib.sha256()
        for piece in pieces(array):
            digest.update(piece)
        return [stored_dtype(array.dtype), array.shape, digest.digest()]

    def describe(part: Any) -> tuple[str, Any]:
        if type(part).__module__.partition(".")[0] != "randproj":
            raise Unstorable
        return type(part).__name__, part.__getstate__()

    with contextlib.suppress(Unstorable):
        return encode(value, store, describe)
    return None
