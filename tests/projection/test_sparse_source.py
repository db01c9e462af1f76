"""Every map takes sparse rows that are read on demand."""

import numpy as np
import pytest
import scipy.sparse
from sklearn.base import clone

import randproj as rp
from randproj._arrays import matrix
from randproj.random_projection import GaussianRandomProjection, SparseRandomProjection
from tests.support import assert_close

MAPS = [
    rp.RandomProjection(5),
    rp.RandomProjection(5, method="srht"),
    rp.RandomProjection(36, method="orthogonal", verify=True),
    GaussianRandomProjection(5),
    SparseRandomProjection(5),
    SparseRandomProjection(5, dense_output=True),
    rp.RandomFourierFeatures(9, method="iid"),
    rp.RandomFourierFeatures(9, method="hadamard"),
    rp.RandomBinningFeatures(8),
    rp.RandomConvolution((6, 6), 3, filter_size=2),
    rp.RandomNetwork((7, 5)),
    rp.MaxPoolProjection(5),
]


class SparseRows(matrix.Source):
    sparse = True

    def __init__(self, X):
        self._X, self.shape, self.dtype, self.size = X, X.shape, X.dtype, X.nnz

    def read(self, rows):
        return self._X[rows]


@pytest.fixture(params=[np.float32, np.int64])
def X(request, rng, monkeypatch):
    monkeypatch.setattr(matrix, "block_height", lambda *_: 7)
    monkeypatch.setattr("randproj._arrays.maps.block_height", lambda *_: 7)
    values = rng.integers(1, 9, (20, 36)) * (rng.random((20, 36)) < 0.3)
    return scipy.sparse.csr_array(values.astype(request.param))


def assert_same(found, expected):
    assert (type(found), found.dtype) == (type(expected), expected.dtype)
    if scipy.sparse.issparse(found):
        found, expected = found.toarray(), expected.toarray()
    assert_close(found, expected)


@pytest.mark.parametrize("estimator", MAPS, ids=repr)
def test_a_source_gives_what_its_matrix_gives(estimator, X):
    estimator, source = clone(estimator).set_params(random_state=0), SparseRows(X)
    expected = estimator.fit_transform(X)
    assert_same(estimator.fit_transform(source), expected)
    assert_same(estimator.fit(source).transform(source), expected)


@pytest.mark.parametrize("dense_output", [False, True])
@pytest.mark.parametrize("form", [np.array, scipy.sparse.csc_array])
def test_assigned_components(form, dense_output, X):
    projection = SparseRandomProjection(dense_output=dense_output)
    projection.components_ = form(X[:4].toarray())
    assert_same(projection.transform(SparseRows(X)), projection.transform(X))


def test_a_source_with_no_rows(X):
    binning = rp.RandomBinningFeatures(8, random_state=0).fit(X)
    assert binning.transform(SparseRows(X[:0])).shape == (0, binning.n_components_)
