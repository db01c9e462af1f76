"""The four learners as a user meets them."""

import pickle

import numpy as np
import pandas as pd
import pytest
import scipy.sparse
import sklearn
from sklearn.kernel_approximation import RBFSampler
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler
from sklearn.utils.estimator_checks import check_estimator

import randproj as rp
from randproj.learning import _learner, _scaling
from tests.support import FORMS, ROOT, peak_memory, run_python

CLASSIFIERS = [rp.ELMClassifier, rp.KitchenSinksClassifier]
LEARNERS = [*CLASSIFIERS, rp.ELMRegressor, rp.KitchenSinksRegressor]
each_learner = pytest.mark.parametrize("kind", LEARNERS)


def small(kind=rp.ELMClassifier, **params):
    is_elm = kind in (rp.ELMClassifier, rp.ELMRegressor)
    features = (48,) if is_elm else rp.RandomFourierFeatures(48, gamma=0.1)
    return kind(features, **{"scale": True, "random_state": 0} | params)


@pytest.fixture
def X(rng):
    """Columns with zeros, one that never reaches zero, and a constant one."""
    X = rng.standard_normal((90, 5)) * (rng.random((90, 5)) < 0.6)
    return X * [1, 50, 1, 1, 0] + [0, 0, 0, -20, 3]


@pytest.fixture
def y(X):
    return (X[:, 0] > 0) + 1 * (X[:, 1] > 0)


@pytest.mark.parametrize("kind", CLASSIFIERS)
@pytest.mark.parametrize(("name", "least"), [("usps_zipcode", 0.92), ("adult", 0.835)])
@pytest.mark.exhaustive
def test_defaults_work_on_unscaled_data(kind, name, least, dataset):
    data = dataset(name)
    model = kind(random_state=0).fit(data["X_train"], data["y_train"])
    assert model.score(data["X_test"], data["y_test"]) >= least


@pytest.mark.parametrize(
    "kind",
    [
        rp.ELMClassifier,
        rp.KitchenSinksRegressor,
        pytest.param(rp.ELMRegressor, marks=pytest.mark.exhaustive),
        pytest.param(rp.KitchenSinksClassifier, marks=pytest.mark.exhaustive),
    ],
)
@pytest.mark.filterwarnings("ignore:Estimator .* does not inherit")
@pytest.mark.filterwarnings("ignore::scipy.sparse.SparseEfficiencyWarning")
def test_scikit_learn_accepts_it(kind):
    results = check_estimator(small(kind), on_skip=None)
    assert sum(result["status"] == "passed" for result in results) > 50


@pytest.mark.exhaustive
def test_scikit_learn_is_not_needed():
    code = """import sys
sys.modules["sklearn"] = None
import randproj as rp
for kind in rp.ELMClassifier, rp.KitchenSinksRegressor:
    print(round(kind(alpha=1e-6).fit([[0], [1]], [3, 4]).score([[0], [1]], [3, 4]), 3))
"""
    assert run_python("-c", code).stdout.split() == ["1.0", "1.0"]


def test_what_a_seed_gives_is_frozen():
    X, y, new = [[0, 10], [1, 30], [3, 20]], [1, 2, 4], [[2, 15]]
    models = [
        rp.ELMRegressor((8,), random_state=2024),
        rp.KitchenSinksRegressor(random_state=2024),
        rp.KitchenSinksRegressor(rp.RandomNetwork((8,)), random_state=2024),
    ]
    predicted = [model.fit(X, y).predict(new)[0] for model in models]
    np.testing.assert_allclose(
        predicted, [2.9947947304, 2.9276689581, 2.8872306592], atol=1e-8
    )


# Scaling


@pytest.mark.parametrize("form", [np.asarray, scipy.sparse.csr_array])
def test_the_scaling_is_as_documented(form, X, rng, monkeypatch):
    monkeypatch.setattr(_scaling, "_BLOCK", 50)
    counts = rng.integers(3, size=len(X))
    scaling = _scaling.fit_scaling(form(X), counts)
    seen = X.repeat(counts, axis=0)
    expected = (seen - [0, 0, 0, seen[:, 3].max(), 3])[:, :4] / np.ptp(seen[:, :4], 0)
    expected /= np.sqrt(expected.var(axis=0).sum())
    scaled = scaling.apply(form(seen))
    assert scaled.size <= form(seen).size
    scaled = scipy.sparse.csr_array(scaled).toarray()
    np.testing.assert_allclose(scaled, np.pad(expected, [(0, 0), (0, 1)]), atol=1e-12)


@pytest.mark.parametrize("kind", [rp.ELMRegressor, rp.KitchenSinksRegressor])
def test_units_do_not_matter(kind, X, y):
    other = X * [1e-200, 1e200, 7, 1, 1] - [0, 0, 0, 1e4, 1e9]
    a, b = (kind(random_state=0).fit(rows, y).predict(rows) for rows in (X, other))
    np.testing.assert_allclose(a, b, atol=1e-8)


@pytest.mark.parametrize("form", [np.asarray, scipy.sparse.csr_array])
def test_rows_that_overflow_the_fitted_scale_are_refused(form, X, y):
    with pytest.raises(ValueError, match="too large for the scale"):
        small().fit(X * 1e-300, y).predict(form(X * 1e300))


# Input


@pytest.mark.parametrize("form", FORMS)
def test_every_form_of_input(form, dtype, X, y):
    X = X.astype(dtype)
    expected = small(rp.ELMRegressor).fit(X.astype(float), y).predict(X.astype(float))
    rows = FORMS[form](X)
    predicted = small(rp.ELMRegressor).fit(rows, y).predict(rows)
    assert predicted.dtype == dtype
    np.testing.assert_allclose(predicted, expected, atol=1e3 * np.finfo(dtype).eps)


@pytest.mark.parametrize(
    "labels",
    [
        np.array([7, -2, 2**62 + 1]),
        np.array([3.0, 1.0, 2.0]),
        np.array(["b", "", "ccc"]),
        np.array([b"b", b"a", b"c"]),
        np.array(["b", "a", "c"], object),
        np.array(["2001", "1999", "2020"], "M8[Y]"),
        pd.Categorical(["b", "a", "c"]),
    ],
    ids=lambda labels: str(labels.dtype),
)
def test_labels_of_any_type(labels, X, y):
    predicted = small().fit(X, labels[y]).predict(X)
    assert predicted.dtype == np.asarray(labels).dtype
    np.testing.assert_array_equal(predicted, labels[small().fit(X, y).predict(X)])


def test_declared_classes_are_kept_and_enforced(X, y):
    model = small().partial_fit(X, y, classes=[9, 2, 1, 0])
    assert model.classes_.tolist() == [0, 1, 2, 9]
    np.testing.assert_allclose(model.decision_function(X)[:, 3], -1)
    with pytest.raises(ValueError, match=r"not in classes: \[2\]"):
        model.partial_fit(X, y, classes=[0, 1])


def test_no_rows_give_no_predictions(X, y):
    assert small().fit(X, y).predict(X[:0]).shape == (0,)


def test_rows_that_are_kept_are_copies(rng):
    X, y, w = rng.random((3, 9)), rng.random(3), rng.random(3)
    model = rp.KitchenSinksRegressor(FunctionTransformer())
    expected = model.fit(X, y, w).coef_
    model = sklearn.clone(model).partial_fit(X, y, w)
    X[:], y[:], w[:] = 1, 1, 1
    np.testing.assert_array_equal(model.coef_, expected)


@pytest.mark.parametrize("kind", [rp.ELMClassifier, rp.KitchenSinksRegressor])
@pytest.mark.parametrize(
    "form",
    [np.asarray, pytest.param(scipy.sparse.csr_array, marks=pytest.mark.exhaustive)],
)
def test_memory_does_not_grow_with_the_rows(kind, form, rng, monkeypatch):
    monkeypatch.setattr(_learner, "_SAMPLE", 1 << 12)
    monkeypatch.setattr(_scaling, "_BLOCK", 1 << 12)

    def peak(n):
        X, y = form(rng.integers(9, size=(n, 3), dtype=np.uint8)), np.arange(n) % 3
        with rp.config_context(num_threads=1):  # or peaks may or may not coincide
            return peak_memory(lambda: small(kind).fit(X, y))

    assert peak(80_000) < peak(20_000) + 60_000  # a byte for each further row


# Maps


def test_a_foreign_map_is_copied_and_seeded(X, y):
    features = make_pipeline(StandardScaler(), RBFSampler(n_components=20))
    a, b, c = (
        rp.KitchenSinksRegressor(features, random_state=seed).fit(X, y).coef_
        for seed in (2**40, 2**40, 1)
    )
    np.testing.assert_array_equal(a, b)
    assert not np.allclose(a, c)
    assert features[1].random_state is None
    assert not hasattr(features[0], "mean_")


def test_a_map_keeps_its_own_seed_and_sees_the_rows_as_they_are(X, y):
    features = rp.RandomFourierFeatures(20, random_state=5)
    model = rp.KitchenSinksRegressor(features, random_state=1).fit(X, y)
    expected = features.fit_transform(X) @ model.coef_ + model.intercept_
    np.testing.assert_allclose(model.predict(X), expected, atol=1e-12)


def test_in_a_search_on_frames(X, y):
    frame, grid = pd.DataFrame(X).add_prefix("x"), {"features__n_components": [1, 64]}
    with sklearn.config_context(transform_output="pandas"):
        search = GridSearchCV(small(rp.KitchenSinksClassifier), grid, cv=2).fit(
            frame, y
        )
    assert search.best_estimator_.coef_.shape == (3, 64)
    with pytest.raises(ValueError, match="same order"):
        search.predict(frame.iloc[:, ::-1])


# State


class OnlyPublicClasses(pickle.Unpickler):
    def find_class(self, module, name):
        assert not module.startswith("randproj.")
        return super().find_class(module, name)


@each_learner
@pytest.mark.parametrize("n", [10, 80])
def test_a_pickle_goes_on_learning(kind, n, X, y, tmp_path):
    model = small(kind, random_state=None).partial_fit(X[:n], y[:n])
    (tmp_path / "model").write_bytes(pickle.dumps(model))
    with open(tmp_path / "model", "rb") as file:
        restored = OnlyPublicClasses(file).load()
    for each in model, restored:
        each.partial_fit(X[n:], y[n:])
    np.testing.assert_array_equal(restored.coef_, model.coef_)
    assert restored.merge(model).n_samples_seen_ == 2 * len(X)


def changed(values, value):
    values = values.astype(object if value is None else type(value))
    values[-1] = value
    return values


BAD_BATCHES = {
    "X contains NaN": lambda X, y: (changed(X, np.nan), y, None),
    "y contains NaN": lambda X, y: (X, changed(y, np.nan), None),
    "continuous": lambda X, y: (X, changed(y, 0.5), None),
    "none missing": lambda X, y: (X, changed(y, None), None),
    "y has masked": lambda X, y: (X, np.ma.masked_equal(y, 1), None),
    "y must be dense": lambda X, y: (X, scipy.sparse.csr_array(X), None),
    "y must have a target": lambda X, y: (X, y[1:], None),
    "only 0 and 1": lambda X, y: (X, np.c_[y, y + 2], None),
    "y is None": lambda X, y: (X, None, None),
    "negative": lambda X, y: (X, y, changed(y, -1)),
    "sample_weight contains NaN": lambda X, y: (X, y, changed(y, np.inf)),
    "sample_weight must have shape": lambda X, y: (X, y, y[1:]),
}
BAD_LATER_BATCHES = {
    "of one type": lambda X, y: (X, y.astype(str), None),
    "had shape": lambda X, y: (X, X > 0, None),
    "4 features": lambda X, y: (X[:, 1:], y, None),
    "too large": lambda X, y: (changed(X, 1e200), y + 5, None),
}


@pytest.mark.parametrize("n", [10, 80])
@pytest.mark.parametrize("fault", BAD_BATCHES | BAD_LATER_BATCHES)
def test_a_bad_batch_changes_nothing(fault, n, X, y, monkeypatch):
    monkeypatch.setattr(_learner, "_ROWS", 4)
    model = small().fit(X[:n], y[:n])
    before = pickle.dumps(model)
    X, y, w = (BAD_BATCHES | BAD_LATER_BATCHES)[fault](X[:n], y[:n])
    for method in [model.partial_fit] + [model.fit] * (fault in BAD_BATCHES):
        with pytest.raises((ValueError, TypeError), match=fault):
            method(X, y, sample_weight=w)
    assert pickle.dumps(model) == before


def test_an_interrupt_changes_nothing(X, y, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    model = small().fit(X, y)
    before = pickle.dumps(model)
    monkeypatch.setattr(_learner, "solve_readout", interrupt)
    with pytest.raises(KeyboardInterrupt):
        model.fit(X[:, :2], y)
    assert pickle.dumps(model) == before


@pytest.mark.parametrize("n", [2, 90])
@pytest.mark.parametrize(
    ("function", "message"),
    [(lambda X: X * np.nan, "features of X are NaN"), (lambda X: X[:1], "one row")],
)
def test_a_faulty_map_is_refused(function, message, n, X, y):
    with pytest.raises(ValueError, match=message):
        rp.KitchenSinksRegressor(FunctionTransformer(function)).fit(X[:n], y[:n])


@pytest.mark.parametrize(
    "params",
    [
        {"alpha": -1},
        {"alpha": "1"},
        {"max_coef": 0},
        {"scale": "yes"},
        {"features": "rbf"},
        {"features": rp.RandomNetwork},
    ],
    ids=str,
)
def test_bad_parameters_are_named(params, X, y):
    with pytest.raises((ValueError, TypeError), match=next(iter(params))):
        rp.KitchenSinksClassifier(**params).fit(X, y)


@each_learner
def test_merge_refuses_other_features(kind, X, y):
    model = small(kind).fit(X, y)
    before = pickle.dumps(model)
    for other in [
        small(kind, random_state=1).fit(X, y),
        small(kind, scale=False).fit(X, y),
        small(kind).fit(2 * X, y),
        small(kind).fit(X[:, 1:], y),
        kind(random_state=0).fit(X, y),
    ]:
        with pytest.raises(ValueError, match="other features"):
            model.merge(other)
    with pytest.raises(ValueError, match="random_state=0, not 1"):
        small(kind, random_state=1).merge(model)
    with pytest.raises(TypeError, match="other must be"):
        model.merge(rp.RandomNetwork())
    assert pickle.dumps(model) == before


@pytest.mark.parametrize(
    "features",
    [rp.RandomFourierFeatures(8), FunctionTransformer(lambda X: X)],
    ids=["fitted to the data", "cannot be compared"],
)
def test_merge_refuses_maps_that_it_cannot_show_equal(features, X, y):
    a, b = (
        rp.KitchenSinksRegressor(features, random_state=0).fit(X[part], y[part])
        for part in (slice(45), slice(45, 90))
    )
    with pytest.raises(ValueError, match="other features"):
        a.merge(b)


def test_merge_refuses_other_column_names(X, y):
    a, b = (small().fit(pd.DataFrame(X).add_prefix(name), y) for name in "ab")
    with pytest.raises(ValueError, match="feature names"):
        a.merge(b)


def test_merge_leaves_the_partner_as_it_is(X, y):
    other = small().fit(X, y)
    before = pickle.dumps(other)
    small().merge(other).partial_fit(X, y + 1).merge(other)
    assert pickle.dumps(other) == before


@pytest.mark.parametrize("own_file", [False, True])
@pytest.mark.exhaustive
def test_the_example_runs(own_file, X, y, tmp_path):
    np.savez(tmp_path / "data.npz", X=X, y=np.where(X[:, 3] > -20, "high", "low"))
    arguments = [tmp_path / "data.npz"] * own_file
    result = run_python(ROOT / "examples" / "classify.py", *arguments)
    assert result.returncode == 0, result.stderr
    accuracies = [float(line.split()[-1]) for line in result.stdout.splitlines()[1:]]
    assert len(accuracies) == 4
    assert min(accuracies[1:]) > (accuracies[0] if own_file else 0.95)


@pytest.mark.exhaustive
def test_the_example_says_what_a_file_should_hold(tmp_path):
    np.savez(tmp_path / "unlabelled.npz", X=np.eye(3))
    (tmp_path / "text.npz").write_text("1,2")
    for file in tmp_path.glob("*.npz"):
        result = run_python(ROOT / "examples" / "classify.py", file)
        assert result.returncode == 1
        assert "Pass an .npz with X and y" in result.stderr
