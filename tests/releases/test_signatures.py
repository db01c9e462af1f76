"""A call that a release took binds in the same way today."""

import json

import pytest

from tests.releases.signatures import FOLDER, signatures

POSITIONAL = "POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD"


def breaks(old, new):
    """Return how the parameters `new` fail a call that was written for `old`."""
    if old is None:
        return []
    now = {name: (at, kind, default) for at, (name, kind, default) in enumerate(new)}
    faults = []
    for at, (name, kind, default) in enumerate(old):
        if name not in now:
            faults.append(f"{name} is gone")
            continue
        place, kind_now, default_now = now.pop(name)
        if kind_now not in (kind, "POSITIONAL_OR_KEYWORD"):
            faults.append(f"{name} is now {kind_now}")
        elif kind in POSITIONAL and place != at:
            faults.append(f"{name} has moved")
        if default is not None and default_now != default:
            faults.append(f"{name} has another default")
    return faults + [
        f"{name} is new and required"
        for name, (_, kind, default) in now.items()
        if default is None and not kind.startswith("VAR_")
    ]


@pytest.mark.parametrize("file", sorted(FOLDER.glob("*.json")), ids=lambda f: f.stem)
def test_released_calls_still_bind(file):
    released, today = json.loads(file.read_text("utf-8")), signatures()
    assert released.keys() <= today.keys()
    faults = {name: breaks(old, today[name]) for name, old in released.items()}
    assert not {name: each for name, each in faults.items() if each}


X, K = ["X", POSITIONAL[1], None], ["k", POSITIONAL[1], "1"]


@pytest.mark.parametrize(
    ("new", "faults"),
    [
        ([X, K, ["more", "KEYWORD_ONLY", "None"]], []),
        ([X], ["k is gone"]),
        ([K, X], ["X has moved", "k has moved"]),
        ([X, ["k", "KEYWORD_ONLY", "1"]], ["k is now KEYWORD_ONLY"]),
        ([X, ["k", POSITIONAL[1], "2"]], ["k has another default"]),
        ([X, K, ["y", "KEYWORD_ONLY", None]], ["y is new and required"]),
    ],
)
def test_each_kind_of_break_is_seen(new, faults):
    assert breaks([X, K], new) == faults
