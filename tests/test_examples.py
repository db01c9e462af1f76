"""The search examples. `make docs` runs the whole gallery, and nothing downloads."""

import re

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import randproj as rp
from examples import semantic_search
from tests.support import ROOT, run_python

MODULE = '''"""Tools for the kitchen and the garden. Too short."""
def boil():
    """Heat the water until it
    starts to bubble. Then pour it over the tea.

    Compare it with this: x = boil(kettle).
    """
class Spade:
    """Dig a hole for a young tree. Then pour it over the tea."""
'''


@pytest.fixture
def embedded(tmp_path, monkeypatch):
    """Replace the library by one module, and the model by counts of letters."""
    for folder in "lib", "lib/site-packages":
        (tmp_path / folder).mkdir()
    (tmp_path / "lib/tools.py").write_text(MODULE)
    (tmp_path / "lib/site-packages/other.py").write_text(
        '"This one is not to be read."'
    )
    calls = []

    def embed(texts):
        calls.append(list(texts))
        return np.float32([[t.count(chr(c)) for c in range(97, 123)] for t in texts])

    monkeypatch.setattr(
        semantic_search.sysconfig, "get_path", lambda _: tmp_path / "lib"
    )
    monkeypatch.setattr(semantic_search, "topics", {"if": "It picks one of two ways."})
    monkeypatch.setattr(semantic_search, "embed", embed)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    return calls


def test_sentences_are_distinct_prose_with_their_first_source(embedded):
    assert semantic_search.sentences() == {
        "It picks one of two ways.": "topic if",
        "Tools for the kitchen and the garden.": "tools.py",
        "Heat the water until it starts to bubble.": "tools.py boil",
        "Then pour it over the tea.": "tools.py boil",
        "Dig a hole for a young tree.": "tools.py Spade",
    }


def test_the_cache_serves_only_the_same_texts(embedded):
    first = semantic_search.embed_once(["ab", "c"])
    assert_array_equal(semantic_search.embed_once(["ab", "c"]), first)
    assert_array_equal(semantic_search.embed_once(["c", "ab"]), first[::-1])
    assert embedded == [["ab", "c"], ["c", "ab"]]


def test_the_nearest_sentence_comes_first(embedded, capsys):
    semantic_search.main(["a young tree, dig a hole", "-k", "99"])
    answers = re.findall(r"(?m)^  \S+  (.*)", capsys.readouterr().out)
    assert len(answers) == 5
    assert answers[0] == "Dig a hole for a young tree.  [tools.py Spade]"


@pytest.mark.exhaustive
def test_the_indexes_of_codes_find_what_the_gallery_says():
    done = run_python(
        "examples/gallery/plot_6_binary_codes.py",
        MPLBACKEND="agg",
        PYTHONPATH=str(ROOT),
        RANDPROJ_BACKEND=rp.info()["backend"],
    )
    assert done.returncode == 0, done.stderr
    shares = [float(share) for share in re.findall(r"(\S+)%", done.stdout)]
    assert len(shares) == 2
    assert min(shares) >= 90
