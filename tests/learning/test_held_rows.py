"""A stream that starts with a few rows is as good as one that starts with many."""

import copy
import pickle

import numpy as np
import pandas as pd
import pytest
import scipy.sparse
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.kernel_approximation import RBFSampler
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import randproj as rp
from randproj.learning import _learner
from tests.stored.files import forged, refusal
from tests.stored.objects import OBJECTS, stored
from tests.support import peak_memory

SEED = {"random_state": 0}
X = np.random.default_rng(0).standard_normal((90, 4)) * [1e3, 1e-3, 1, 50]
Y = (X[:, 0] > 0) + 1 * (X[:, 1] > 0)
LEARNERS = {
    "elm": lambda: rp.ELMClassifier((24,), **SEED),
    "default map": lambda: rp.KitchenSinksRegressor(**SEED),
    "fitted map": lambda: rp.KitchenSinksRegressor(
        rp.RandomFourierFeatures(24), **SEED
    ),
    "generator": lambda: rp.KitchenSinksClassifier(
        rp.RandomNetwork((24,), random_state=np.random.default_rng(0))
    ),
    "foreign map": lambda: rp.KitchenSinksClassifier(
        make_pipeline(StandardScaler(), RBFSampler(n_components=24)), **SEED
    ),
}
elm = LEARNERS["elm"]


def fed(model, *stops, start=0):
    for stop in stops:
        model.partial_fit(X[start:stop], Y[start:stop])
        start = stop
    return model


def assert_alike(a, b, atol=1e-7):
    assert a.n_samples_seen_ == b.n_samples_seen_
    assert_allclose(a._scores(X), b._scores(X), rtol=1e-6, atol=atol)


@pytest.mark.parametrize("name", LEARNERS)
def test_until_32_rows_it_is_a_fit_to_all_and_then_it_is_settled(name):
    make, model, start = LEARNERS[name], LEARNERS[name](), 0
    for stop in 1, 2, 2, 31, 32:
        assert_alike(fed(model, stop, start=start), make().fit(X[:stop], Y[:stop]))
        start = stop
    settled = make().fit(X[:32], Y[:32])
    assert_alike(fed(model, 33, 90, start=32), fed(settled, 90, start=32))
    assert_alike(fed(make(), 32, 90), settled)
    assert_alike(fed(make(), 1, 90), make().fit(X, Y))


def test_fit_settles_however_few_the_rows():
    model = elm().fit(X[:3], Y[:3])
    unit = model._scaling[1]
    assert_array_equal(fed(model, 90, start=3)._scaling[1], unit)
    assert_array_equal(fed(fed(elm(), 5).fit(X[:3], Y[:3]), 90)._scaling[1], unit)


def test_the_seed_and_the_parameters_are_those_of_the_first_call():
    def new():
        return rp.ELMRegressor((24,), random_state=np.random.default_rng(0))

    model = fed(new(), 2).set_params(layers=(3,), scale=False)
    assert_alike(fed(model, 5, 90, start=2), new().fit(X, Y))


def test_rows_without_weight_are_not_counted():
    w = np.r_[1, 2, np.zeros(58), np.arange(30) % 3 + 1]
    model = elm()
    for part in np.split(np.arange(90), [3, 50, 65]):
        model.partial_fit(X[part], Y[part], sample_weight=w[part])
    assert_alike(model, elm().fit(X, Y, w))


def test_batches_of_mixed_kinds_are_held_as_copies(again):
    rows, model = X.round(), elm()
    forms = [scipy.sparse.csc_array, np.float32, np.int64, np.longdouble, np.array]
    for i, form in enumerate(forms):
        batch = form(rows[i : i + 1].copy())  # longdouble may be float64
        y = Y[i : i + 1].astype(["u1", "f8"][i % 2])
        model.partial_fit(batch, y, classes=range(4))
        y[:] = 3
        (batch.data if i == 0 else batch)[:] = 7
        model = again(model)
    model.partial_fit(rows[5:], Y[5:])
    assert_alike(model, elm().partial_fit(rows, Y, classes=range(4)))


def test_names_and_matrices_of_targets_last():
    frame, targets = pd.DataFrame(X).add_prefix("x"), (X[:, :2] > 0).astype(object)
    model = elm().partial_fit(frame[:2], targets[:2])
    model.partial_fit(frame[2:], targets[2:])
    assert_allclose(model.coef_, elm().fit(X, targets).coef_, atol=1e-8)
    assert list(model.feature_names_in_) == list(frame)


def test_a_large_batch_settles_the_scale_without_a_copy(rng, monkeypatch):
    monkeypatch.setattr(_learner, "_BLOCK", 1 << 14)
    monkeypatch.setattr(_learner, "_SAMPLE", 1 << 14)
    rows, y = rng.random((8000, 400)), np.arange(8000) % 2
    model = elm().partial_fit(rows[:2], y[:2])
    assert peak_memory(lambda: model.partial_fit(rows, y)) < rows.nbytes / 2
    expected = elm().fit(rows, y).partial_fit(rows[:2], y[:2])
    assert_allclose(model.coef_, expected.coef_, atol=1e-8)


@pytest.mark.parametrize("name", ["elm", "fitted map", "foreign map"])
def test_merges(name):
    make = LEARNERS[name]
    a, b, c = fed(make(), 5), fed(make(), 20, start=5), fed(make(), 40, start=20)
    before = pickle.dumps(b)
    assert_alike(a.merge(b), make().fit(X[:20], Y[:20]))
    assert_alike(make().merge(a).merge(c), make().fit(X[:40], Y[:40]))
    settled = fed(make(), 90, start=20)
    expected = fed(copy.deepcopy(settled), 20)
    assert_alike(copy.deepcopy(settled).merge(a), expected)
    assert_alike(fed(a.merge(settled), 9), fed(expected, 9))
    assert_alike(fed(make(), 9).merge(fed(make(), 9)), fed(fed(make(), 9), 9))
    assert pickle.dumps(b) == before


def test_what_is_refused_changes_nothing():
    model = fed(elm(), 5)
    before = pickle.dumps(model)
    for other in [
        fed(elm().set_params(random_state=1), 5),
        fed(elm().set_params(scale=False), 40),
        elm().partial_fit(X[:5, 1:], Y[:5]),
    ]:
        for a, b in (model, other), (other, model):
            with pytest.raises(ValueError, match="other features"):
                a.merge(b)
    with pytest.raises(ValueError, match="too large"):
        model.partial_fit([[1.7e308] * 4, [-1.7e308] * 4], [7, 8])
    assert pickle.dumps(model) == before


@pytest.mark.parametrize("name", ["elm_holding", "sinks_holding"])
def test_a_stored_stream_goes_on(name, rng):
    rows, new = rng.standard_normal((40, 12)), OBJECTS[name]()
    y = np.resize(getattr(new, "classes_", [1.5, 2]), 40)
    new.partial_fit(rows, y)
    pickled = stored(name, "pickle").read_bytes()
    for old in rp.load(stored(name, "rp")), pickle.loads(pickled):
        assert_allclose(old.partial_fit(rows, y).coef_, new.coef_, atol=1e-7)


def test_a_learner_of_format_1_is_settled_and_takes_held_rows(rng):
    old, rows = rp.load(stored("elm_regressor", "rp")), rng.standard_normal((3, 12))
    expected = copy.deepcopy(old).partial_fit(rows, rows[:, :2])
    assert_array_equal(expected._scaling, old._scaling)
    new = rp.ELMRegressor((8,), random_state=1).partial_fit(rows, rows[:, :2])
    assert_allclose(old.merge(new).coef_, expected.coef_)


@pytest.mark.parametrize(
    ("keys", "value", "cause"),
    [
        ("format", 1, "not have the key '_held'"),
        ("fit _held 0", None, "be RandomNetwork"),
        ("fit _held 1 0", lambda x: x[:, 1:], "shape (5, 12)"),
        ("fit _held 1 1", lambda y: np.full_like(y, "oak"), "be classes"),
        ("fit _held 1 2", np.negative, "be positive"),
    ],
)
def test_forged_rows_are_refused(keys, value, cause, file):
    assert cause in refusal(file, forged("elm_holding", keys, value))


@pytest.mark.exhaustive
def test_adult_from_single_rows(dataset):
    data, model = dataset("adult"), rp.ELMClassifier((256,), **SEED)
    for part in np.split(np.arange(len(data["y_train"])), [1, 2, 3]):
        model.partial_fit(data["X_train"][part], data["y_train"][part])
    assert model.score(data["X_test"], data["y_test"]) > 0.83
