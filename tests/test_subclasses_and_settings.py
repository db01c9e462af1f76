"""What users of scikit-learn expect of subclasses, of its settings and of SciPy."""

import pickle

import numpy as np
import pytest
import scipy.sparse
import sklearn
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import BaseEstimator, clone
from sklearn.pipeline import make_pipeline

import randproj as rp
from randproj.decomposition import PCA, TruncatedSVD
from randproj.random_projection import GaussianRandomProjection, SparseRandomProjection

X = np.random.default_rng(0).standard_normal((20, 9))
CSR = scipy.sparse.csr_array(X)
DROP_INS = [GaussianRandomProjection, SparseRandomProjection, PCA, TruncatedSVD]
FUSED = [*DROP_INS, rp.RandomProjection, rp.RandomBinningFeatures]


def dense(Y):
    return Y.toarray() if scipy.sparse.issparse(Y) else Y


@pytest.mark.parametrize("kind", FUSED)
class TestSubclasses:
    def test_fit_transform_calls_their_transform(self, kind):
        class Doubling:
            def transform(self, X):
                return 2 * super().transform(X)

        Y = type("Mixed", (Doubling, kind), {})(3, random_state=0).fit_transform(X)
        assert_allclose(dense(Y), 2 * dense(kind(3, random_state=0).fit_transform(X)))

    def test_fit_transform_calls_their_fit_with_its_metadata(self, kind):
        class Weighted(kind):
            def fit(self, X, y=None, sample_weight=None):
                super().fit(X).seen_ = y, sample_weight
                return self

        model = Weighted(3)
        model.fit_transform(X, "y")
        assert model.seen_ == ("y", None)
        with sklearn.config_context(enable_metadata_routing=True):
            model.set_fit_request(sample_weight="w")
            pipeline = clone(make_pipeline(model, "passthrough")).fit(X, w="weights")
        assert pipeline[0].seen_ == (None, "weights")


@pytest.mark.parametrize("kind", [PCA, TruncatedSVD, rp.RandomProjection])
def test_subclasses_that_count_on_a_fused_fit_transform(kind):
    class Twice(kind):
        def transform(self, X):
            return 2 * super().transform(X)

        def fit_transform(self, X, y=None):
            return 2 * super().fit_transform(X)

    class ByFitTransform(kind):
        def fit(self, X, y=None):
            self.fit_transform(X)
            return self

    Y = kind(3, random_state=0).fit_transform(X)
    assert_allclose(Twice(3, random_state=0).fit_transform(X), 2 * Y)
    assert_allclose(ByFitTransform(3, random_state=0).fit(X).transform(X), Y)


@pytest.mark.parametrize("kind", DROP_INS)
def test_the_drop_ins_ask_for_no_metadata(kind):
    routing = kind(3).get_metadata_routing()
    assert routing.fit.requests == routing.transform.requests == {}
    assert not hasattr(kind, "set_transform_request")
    with pytest.raises(TypeError, match="sample_weight"):
        kind(3).fit_transform(X, sample_weight=1)


def test_a_subclass_may_take_its_routing_from_scikit_learn():
    class Mixed(BaseEstimator, GaussianRandomProjection):
        def fit(self, X, y=None, groups=None):
            return super().fit(X)

    with sklearn.config_context(enable_metadata_routing=True):
        model = clone(Mixed(3).set_fit_request(groups=True))
        assert model.get_metadata_routing().fit.requests == {"groups": True}


def assigned(k):
    model = SparseRandomProjection(k)
    model.components_ = CSR[:k]
    return model


MODELS = {
    **{kind.__name__: lambda kind=kind: kind(3).fit(X) for kind in DROP_INS},
    "dense output": lambda: SparseRandomProjection(
        3, density=0.9, dense_output=True
    ).fit(X),
    "inverse": lambda: GaussianRandomProjection(2, compute_inverse_components=True).fit(
        X
    ),
    "wide": lambda: GaussianRandomProjection(2).fit(X),
    "assigned": lambda: assigned(3),
}


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize("form", [np.asarray, np.float32, scipy.sparse.csr_array])
def test_assume_finite_lets_nan_through_to_its_own_row(name, form):
    model = MODELS[name]()
    calls = [(model.transform, X), (model.inverse_transform, model.transform(X))]
    calls += [(model.score_samples, X)] if name == "PCA" else []
    for call, rows in calls:
        spoilt = form(np.vstack([rows[0] * np.nan, rows[1:]]))
        with sklearn.config_context(assume_finite=True):
            result = dense(call(spoilt))
        assert np.isnan(result[0]).any()
        assert_allclose(result[1:], dense(call(form(rows)))[1:], atol=1e-5)
        with pytest.raises(ValueError, match="NaN"):
            call(spoilt)


@pytest.mark.parametrize("kind", DROP_INS)
def test_assume_finite_in_a_fit(kind):
    with sklearn.config_context(assume_finite=True):
        if kind in (PCA, TruncatedSVD):  # There are no axes to return.
            with pytest.raises(ValueError, match="NaN"):
                kind(3).fit(X * np.nan)
        else:
            assert kind(3).fit(X * np.nan).n_components_ == 3
            assert np.isnan(kind(3, random_state=0).fit_transform(X * np.nan)).any()


@pytest.mark.parametrize("density", [0.2, 1 / 3])
class TestSparseMatrices:
    """SciPy means to drop its sparse matrices, and keep the sparse arrays."""

    def test_none_is_made_unless_it_is_returned(self, density, monkeypatch, again):
        def refuse(*args, **kwargs):
            raise AssertionError("A sparse matrix was made.")

        for name in "csr_matrix", "csc_matrix", "coo_matrix":
            monkeypatch.setattr(getattr(scipy.sparse, name), "__init__", refuse)
        model = SparseRandomProjection(3, density=density, dense_output=True)
        model.inverse_transform(again(model.fit(CSR)).transform(CSR))
        monkeypatch.setattr(
            sklearn, "get_config", lambda: {"sparse_interface": "sparray"}
        )
        model.set_params(dense_output=False)
        Y = model.fit_transform(CSR)
        assert_allclose(Y.toarray(), X @ model.components_.T)

    def test_they_are_returned_while_they_exist(self, density, monkeypatch):
        model = SparseRandomProjection(3, density=density, random_state=0).fit(CSR)
        pickled, Y = pickle.dumps(model), model.transform(CSR)
        for result in Y, model.components_:
            assert type(result) is scipy.sparse.csr_matrix
            assert result.indices.dtype == result.indptr.dtype == np.int32
        for name in "csr_matrix", "csc_matrix":
            monkeypatch.delattr(scipy.sparse, name)
        model = pickle.loads(pickled)
        assert type(model.components_) is scipy.sparse.csr_array
        assert type(model.transform(CSR.tocsc())) is scipy.sparse.csc_array
        assert_array_equal(model.transform(CSR).toarray(), Y.toarray())
