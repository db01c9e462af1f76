import numpy as np
import pytest
import sklearn
from sklearn.base import clone
from sklearn.exceptions import UnsetMetadataPassedError
from sklearn.pipeline import make_pipeline
from sklearn.utils.metadata_routing import UNCHANGED, WARN

import randproj as rp

X = np.random.default_rng(0).standard_normal((60, 8))
Y, WEIGHTS = np.arange(60) % 2, np.arange(60.0) % 7


@pytest.fixture(autouse=True)
def routing():
    with sklearn.config_context(enable_metadata_routing=True):
        yield


@pytest.mark.parametrize(
    "kind",
    [rp.ELMClassifier, rp.KitchenSinksRegressor, rp.ProjectionEnsembleClassifier],
)
def test_a_pipeline_scores(kind):
    pipeline = make_pipeline(model := kind(random_state=0)).fit(X, Y)
    assert pipeline.score(X, Y) == model.score(X, Y)
    model.set_score_request(sample_weight=True)
    assert pipeline.score(X, Y, sample_weight=WEIGHTS) == model.score(X, Y, WEIGHTS)


def test_weights_reach_fit_only_on_request():
    model = rp.ELMRegressor((8,), random_state=0)
    with pytest.raises(UnsetMetadataPassedError):
        make_pipeline(model).fit(X, Y, sample_weight=WEIGHTS)
    pipeline = clone(make_pipeline(model.set_fit_request(sample_weight="w")))
    expected = model.fit(X, Y, WEIGHTS).predict(X)
    for _ in range(2):  # a fit keeps the request
        assert np.array_equal(pipeline.fit(X, Y, w=WEIGHTS).predict(X), expected)


def test_requests_add_up_and_are_checked():
    model = rp.ELMClassifier().set_partial_fit_request(classes=True)
    routing = model.set_partial_fit_request(sample_weight=False).get_metadata_routing()
    assert routing.partial_fit.requests == {"classes": True, "sample_weight": False}
    with pytest.raises(TypeError, match="groups"):
        model.set_fit_request(groups=True)


@pytest.mark.parametrize("before", [None, np.True_, "w", WARN])
def test_unchanged_and_refused_requests_keep_the_earlier_one(before):
    model = rp.ELMRegressor().set_fit_request(sample_weight=before)
    model.set_fit_request(sample_weight=UNCHANGED)
    for bad in ("two words", 2, WEIGHTS):
        with pytest.raises(ValueError, match="request for sample_weight"):
            model.set_fit_request(sample_weight=bad)
    assert clone(model).get_metadata_routing().fit.requests == {"sample_weight": before}
