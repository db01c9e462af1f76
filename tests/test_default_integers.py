"""NumPy's default integer has 32 bits on 32-bit systems, and before 2.0 on Windows."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import randproj as rp
from randproj.learning._learner import sample_rows
from tests.operators.kinds import MAIN_KINDS


@pytest.fixture
def narrow(monkeypatch):
    """Return a function that makes `np.arange` count as it does on those systems."""
    arange = np.arange

    def narrowed(*args, **options):
        found = arange(*args, **options)
        fits = all(type(value) is int and abs(value) < 2**31 for value in args)
        return found.astype(np.int32) if fits and not options else found

    return lambda: monkeypatch.setattr(np, "arange", narrowed)


@pytest.mark.parametrize("kind", MAIN_KINDS.values(), ids=MAIN_KINDS)
def test_operators_are_the_same(narrow, kind, rng):
    def image():
        return kind.cls(4, 16, **kind.params_for(4), random_state=0).apply(X)

    X = rng.normal(size=(5, 16))
    expected = image()
    narrow()
    assert_array_equal(image(), expected)


@pytest.mark.parametrize(("kind", "n"), [(rp.SignIndex, 50), (rp.VectorIndex, 1100)])
def test_an_index_finds_its_rows(narrow, kind, n, rng, again):
    narrow()
    X, index = rng.normal(size=(n, 16)), kind(random_state=0)
    for half in np.split(X, 2):
        index.add(half)
    index.remove(0)
    assert_array_equal(again(index).search(X[1:], 1)[1].ravel(), range(1, n))


def test_a_sample_of_many_rows_is_evenly_spaced(narrow):
    narrow()
    rows = sample_rows(10**8, 10**6)
    assert rows.tolist() == [i * 10**8 // len(rows) for i in range(len(rows))]
