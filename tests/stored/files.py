"""The saved files as bytes, and what `load` says to a changed one."""

import pytest

import randproj as rp
from tests.stored import forgery
from tests.stored.objects import FOLDER


def saved_bytes(name):
    return (FOLDER / f"{name}.rp").read_bytes()


def refusal(file, contents, **options):
    file.write_bytes(contents)
    with pytest.raises(ValueError, match=f"Cannot load .*{file.name}") as caught:
        rp.load(file, **options)
    return str(caught.value).partition(file.name)[2]


def forged(name, keys, value):
    """Return a saved file with a new value, or a function of the old, at a place."""
    tree = forgery.parsed(
        *forgery.parts(saved_bytes(name) if type(name) is str else name)
    )
    parent, key = [tree], 0
    for step in keys.split():
        node = parent[key][2] if parent[key][0] == "object" else parent[key]
        parent, key = (node, int(step) + 1) if step.isdigit() else (node[1], step)
    parent[key] = value(parent[key]) if callable(value) else value
    return forgery.sealed(*forgery.unparsed(tree))
