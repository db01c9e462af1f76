"""The operator that a seed gives is a stored format: these answers never change."""

import json
import pickle
from pathlib import Path

import numpy as np
import pytest

import randproj as rp
from randproj import _core
from randproj._format.classes import saved_kinds
from tests.operators.kinds import FROZEN, FROZEN_AT, KINDS, each_kind, fingerprint
from tests.support import PATHS, assert_close

SEED = 0x0123456789ABCDEF


def test_the_table_has_every_kind():
    public = {getattr(rp.operators, name) for name in rp.operators.__all__}
    listed = {kind.cls for kind in KINDS.values()}
    assert listed == public - {rp.operators.Operator}
    assert listed == set(saved_kinds(rp.operators.Operator))  # exported or not


@pytest.mark.grid
@each_kind()
def test_entries_are_the_documented_ones(path, kind):
    for k, d in [(1, 1), (3, 5), (20, 70), (64, 64), (131, 140)]:
        assert_close(kind(k, d, SEED).toarray(), kind.matrix(k, d, SEED))


@each_kind(lambda kind: kind.column_wise)
def test_far_columns_are_made_alone(path, kind):
    for first in (2**32 - 2, 2**61):
        S = kind(40, 2**62, SEED).columns(first, first + 4)
        assert_close(S.toarray(), kind.matrix(40, 2**62, SEED, range(first, first + 4)))


@pytest.mark.parametrize("name", KINDS)
def test_frozen_answers(path, name):
    found = fingerprint(KINDS[name](*FROZEN_AT).toarray())
    np.testing.assert_allclose(found, json.loads(FROZEN.read_text())[name], rtol=1e-10)


@each_kind(lambda kind: kind.integer and kind.column_wise)
def test_integer_kinds_are_bit_equal_everywhere(restore_path, kind):
    matrices = []
    for path in PATHS:
        _core.use(path)
        matrices.append(kind(100, 700).toarray())
    assert all(np.array_equal(matrix, matrices[0]) for matrix in matrices)


@each_kind()
def test_the_seed_gives_the_operator_again(kind):
    generator = np.random.default_rng(0)
    first, second = kind(16, 40, generator), kind(16, 40, generator)
    assert np.array_equal(kind(16, 40, first.seed).toarray(), first.toarray())
    assert not np.array_equal(first.toarray(), second.toarray())
    assert kind(16, 40, None).seed != kind(16, 40, None).seed


@each_kind()
def test_pickles_and_reprs_hold_a_few_numbers(kind):
    whole = kind(64, 2000, SEED)
    for S in (whole, whole.T, whole.columns(5, 900).columns(7, 20)):
        expected = S.toarray()  # and its tables are made
        pickled = pickle.dumps(S)
        assert len(pickled) < 500
        assert b"randproj.operators._" not in pickled
        assert np.array_equal(pickle.loads(pickled).toarray(), expected)
        assert np.array_equal(eval(repr(S), vars(rp.operators)).toarray(), expected)


def test_the_first_pickle_format_opens():
    pickled = Path(__file__).with_name("format_1.pickle").read_bytes()
    sparse, spread = pickle.loads(pickled)
    assert_close(
        sparse.toarray(), KINDS["sparse_sign_13"].matrix(20, 70, 5, range(3, 9))
    )
    assert_close(spread.toarray(), KINDS["srht_3"].matrix(20, 70, SEED).T)


def test_a_newer_pickle_is_refused():
    S = rp.operators.SparseSign(2, 3)
    with pytest.raises(ValueError, match="newer randproj"):
        S.__setstate__(S.__getstate__() | {"format": 2})
