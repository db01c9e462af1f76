"""The public names of a release, with their signatures.

``python -m tests.releases.signatures`` writes those of this version beside this file.
Run it once, at the release, and never replace a file.
"""

import inspect
import json
from pathlib import Path

import randproj as rp

FOLDER = Path(__file__).parent
_SPECIAL = {"__len__", "__contains__", "__rmatmul__"}


def _is_ours(member):
    function = getattr(member, "fget", member)
    return (getattr(function, "__module__", None) or "").startswith("randproj")


def _parameters(function):
    """Return a list of [name, kind, the text of the default or None]."""
    try:
        parameters = inspect.signature(function).parameters.values()
    except ValueError:  # an exception with the constructor of a built-in one
        return None
    return [
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)]
        for p in parameters
    ]


def _of_class(cls):
    yield "", _parameters(cls)
    for name in dir(cls):
        member = getattr(cls, name, None)
        if (name[0] != "_" or name in _SPECIAL) and _is_ours(member):
            yield f".{name}", _parameters(member) if callable(member) else None


def signatures(module=rp, prefix="randproj"):
    """Return the parameters of each public name; None for what is not called."""
    found = {}
    for name in module.__all__:
        value, path = getattr(module, name), f"{prefix}.{name}"
        if inspect.ismodule(value):
            found |= signatures(value, path)
        elif inspect.isclass(value):
            found |= {path + member: each for member, each in _of_class(value)}
        else:
            found[path] = _parameters(value) if callable(value) else None
    return found


if __name__ == "__main__":
    lines = [f"{json.dumps(k)}: {json.dumps(v)}" for k, v in signatures().items()]
    with open(FOLDER / f"{rp.__version__}.json", "x", encoding="utf-8") as file:
        file.write("{\n" + ",\n".join(lines) + "\n}\n")
