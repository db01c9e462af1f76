"""The values that a state may hold, random generators among them."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal, assert_equal

import randproj as rp
from randproj._format.values import canonical_state
from tests.stored.files import forged, refusal
from tests.stored.objects import X


@pytest.mark.parametrize(
    "value",
    [
        *[2**100, -0.0, np.inf, np.nan, "\ud800", b"\0", ["array", (1, [])]],
        *[np.float32(0.1), np.float64(2), np.int8(3), np.True_, np.str_("a")],
        *[np.empty((0, 3)), np.array(2j), X.T, X[::-2, ::3], {"b": 1, "a": None}],
    ],
)
def test_parameters_keep_their_type(value, again):
    loaded = again(rp.RandomProjection(value)).n_components
    assert type(loaded) is type(value)
    assert repr(loaded) == repr(value)
    assert_equal(loaded, value)


@pytest.mark.parametrize("bits", ["MT19937", "PCG64", "PCG64DXSM", "Philox", "SFC64"])
@pytest.mark.parametrize("kind", [np.random.Generator, np.random.RandomState])
def test_generators_go_on(kind, bits, again):
    source = kind(getattr(np.random, bits)(5))
    source.standard_normal(3), source.bytes(4)  # leaves halves in the buffers
    loaded = again(rp.RandomProjection(random_state=source)).random_state
    assert loaded.bytes(12) == source.bytes(12)
    assert loaded.standard_normal() == source.standard_normal()
    if kind is np.random.Generator:
        assert loaded.spawn(1)[0].random() == source.spawn(1)[0].random()


@pytest.mark.parametrize("entropy", [None, 7, [1, 2**70], np.arange(3)])
def test_seed_sequences(entropy, again):
    seed = np.random.SeedSequence(entropy, pool_size=8).spawn(2)[1]
    loaded = again(rp.RandomProjection(random_state=seed)).random_state
    assert_array_equal(loaded.generate_state(4), seed.generate_state(4))


def test_a_generator_cannot_point_outside_its_state(file):
    rp.save(file, rp.RandomProjection(random_state=np.random.RandomState(0)))
    whole = file.read_bytes()
    for pos in -1, 625:
        contents = forged(whole, "params random_state 0 bits state pos", pos)
        assert "[0, 624]" in refusal(file, contents)


def test_canonical_states_ignore_only_the_form():
    state = canonical_state({"a": X, "b": 1})
    assert state == canonical_state({"b": 1, "a": np.asfortranarray(X, ">f8")})
    assert state != canonical_state({"a": X.reshape(12, 18), "b": 1})
    assert canonical_state([X, object()]) is None
