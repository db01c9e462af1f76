"""Rows that are wider than `sys.maxsize`, which is lowered to stand for 32 bits."""

import numpy as np
import pytest
import scipy.sparse
from numpy.testing import assert_array_equal

import randproj as rp
from randproj._arrays import as_rows, wide

PICKS = [slice(None), slice(2, 5), slice(None, None, 3), slice(4, 4)]
PICKS += [np.array([6, 0, 6, -2]), np.arange(7) % 2 == 0, np.zeros(0, np.intp)]


@pytest.mark.parametrize("rows", PICKS, ids=str)
def test_wide_rows_are_picked_as_dense_ones_are(rng, monkeypatch, rows):
    monkeypatch.setattr(wide, "_MOST_COLUMNS", 4)
    X = rng.standard_normal((7, 5)).clip(min=0)
    X[3] = 0
    picked = as_rows(scipy.sparse.csr_array(X))[rows]
    assert type(picked) is wide._WideRows
    assert_array_equal(picked.toarray(), X[rows])


def test_the_distortion_of_wide_rows_is_that_of_their_used_columns(rng):
    X = scipy.sparse.csr_array(rng.standard_normal((30, 8)).clip(min=0))
    parts = X.data, X.indices.astype(np.int64) << 30, X.indptr
    Y = rng.standard_normal((30, 3))
    found = rp.distortion(scipy.sparse.csr_array(parts, (30, 2**33)), Y)
    assert found.worst == pytest.approx(rp.distortion(X, Y).worst)
