"""The readout against scikit-learn's Ridge and SciPy's bounded least squares."""

import numpy as np
import pytest
import scipy.optimize
import scipy.sparse
from sklearn.linear_model import LinearRegression, Ridge, RidgeClassifier
from sklearn.preprocessing import FunctionTransformer, KBinsDiscretizer

import randproj as rp
from randproj.learning import _box, _learner, _readout, _summary
from tests.support import peak_memory

WIDTH = 40
few_and_many_rows = pytest.mark.parametrize("n", [1, 25, WIDTH, WIDTH + 1, 300])
weighted_or_not = pytest.mark.parametrize("weighted", [False, True])


@pytest.fixture(autouse=True)
def small_blocks(monkeypatch):
    monkeypatch.setattr(_learner, "_ROWS", 32)
    monkeypatch.setattr(_summary, "_STRIP", 16)


def problem(rng, n):
    X = rng.standard_normal((n, 4))
    weights = rng.random(n) * (np.arange(n) % 7 != 3)
    return X, np.sin(X[:, :3] * X[:, 1:]) + np.array([0, 5, -9]), weights


def elm(kind=rp.ELMRegressor, **params):
    return kind((WIDTH,), **{"scale": False, "random_state": 0} | params)


def assert_same_readout(ours, theirs, tolerance=1e-9):
    assert np.shape(ours.coef_) == np.shape(theirs.coef_)
    assert np.shape(ours.intercept_) == np.shape(theirs.intercept_)
    np.testing.assert_allclose(ours.coef_, theirs.coef_, 0, tolerance)
    np.testing.assert_allclose(ours.intercept_, theirs.intercept_, 0, tolerance)


@few_and_many_rows
@weighted_or_not
@pytest.mark.parametrize("outputs", [0, slice(None)], ids=["vector", "matrix"])
def test_regression_is_ridge(n, weighted, outputs, rng):
    X, Y, w = problem(rng, n)
    y, w = Y[:, outputs], w if weighted else None
    model = elm(alpha=0.3).fit(X, y, w)
    H = model.features_.transform(X)
    ridge = Ridge(0.3, solver="svd").fit(H, y, w)
    assert_same_readout(model, ridge)
    np.testing.assert_allclose(model.predict(X), ridge.predict(H), atol=1e-9)
    if n > 1:
        assert model.score(X, y, w) == pytest.approx(ridge.score(H, y, w))


@pytest.mark.parametrize("n", [25, 300])
@pytest.mark.parametrize("labels", ["two", "three", "several a row"])
def test_classification_is_ridge(n, labels, rng):
    X, _, w = problem(rng, n)
    y = {"two": X[:, 0] > 0, "three": X[:, :3].argmax(1)}.get(labels, 1 * (X > 0))
    model = elm(rp.ELMClassifier).fit(X, y, w)
    H = model.features_.transform(X)
    ridge = RidgeClassifier(0.1).fit(H, y, w)
    np.testing.assert_allclose(
        model.decision_function(X), ridge.decision_function(H), atol=1e-9
    )
    np.testing.assert_array_equal(model.predict(X), ridge.predict(H))
    np.testing.assert_array_equal(model.classes_, ridge.classes_)
    assert model.score(X, y, w) == pytest.approx(ridge.score(H, y, w))


@pytest.mark.parametrize("cuts", [[3, 9], [3, 100], [100, 103], [60, 130], [30, 60]])
@pytest.mark.parametrize("n", [20, 200])
def test_batches_and_shards_give_one_fit(cuts, n, rng):
    X, Y, w = problem(rng, n)
    whole, streamed, merged = elm().fit(X, Y, w), elm(), elm()
    for part in np.split(np.arange(n), cuts):
        streamed.partial_fit(X[part], Y[part], w[part])
        shard = elm().fit(X[part], Y[part], w[part]) if len(part) else elm()
        assert merged.merge(shard) is merged
        assert streamed.coef_.shape == merged.coef_.shape  # solved, and soon stale
    assert_same_readout(streamed, whole)
    assert_same_readout(merged, whole)
    assert streamed.n_samples_seen_ == merged.n_samples_seen_ == n


@pytest.mark.parametrize("n", [24, 240])
def test_classes_may_come_late(n, rng):
    X, y = problem(rng, n)[0], np.repeat(["m", "zebra", "a"], n // 3)
    whole, streamed, merged = (elm(rp.ELMClassifier) for _ in range(3))
    for part in np.split(np.arange(n), 4):
        streamed.partial_fit(X[part], y[part].tolist())
        merged.merge(elm(rp.ELMClassifier).fit(X[part], y[part].tolist()))
    for model in streamed, merged:
        assert_same_readout(model, whole.fit(X, y))
        assert model.classes_.tolist() == ["a", "m", "zebra"]


def test_blank_copies_share_the_scale_and_an_unseeded_map(rng):
    X, Y, _ = problem(rng, 200)
    first = rp.ELMRegressor((WIDTH,)).fit(X[:100], Y[:100])
    a, b = first._blank().partial_fit(X[:100], Y[:100]), first._blank()
    a.merge(b.partial_fit(X[100:], Y[100:]))
    assert_same_readout(a, first.partial_fit(X[100:], Y[100:]))
    assert a.n_samples_seen_ == 200


@pytest.mark.parametrize("n", [20, 200])
def test_merging_with_itself_counts_each_row_twice(n, rng):
    X, Y, _ = problem(rng, n)
    model = elm().fit(X, Y)
    assert_same_readout(model.merge(model), elm().fit(X, Y, 2))


@pytest.mark.parametrize("n", [30, pytest.param(3000, marks=pytest.mark.exhaustive)])
@weighted_or_not
def test_sparse_features(n, weighted, rng):
    X, Y, w = problem(rng, n)
    bins, w = KBinsDiscretizer(10, strategy="uniform"), w if weighted else None
    model = rp.KitchenSinksRegressor(bins).fit(X, Y, w)
    H = model.features_.transform(X).toarray()
    assert_same_readout(model, ridge := Ridge(0.1).fit(H, Y, w))
    np.testing.assert_allclose(model.predict(X), ridge.predict(H), atol=1e-9)


@pytest.mark.parametrize("form", [np.asarray, scipy.sparse.csr_array])
def test_few_rows_never_form_the_scatter_matrix(form, rng):
    X, y = form(rng.standard_normal((10, 5000))), rng.standard_normal(10)
    model = rp.KitchenSinksRegressor(FunctionTransformer())
    assert peak_memory(lambda: model.fit(X, y)) < 5000**2 * 8 / 20
    assert model.score(X, y) > 0.999


@pytest.mark.parametrize("n", [5, 100])
@pytest.mark.parametrize("form", [np.asarray, scipy.sparse.csr_array])
def test_no_penalty_gives_the_least_norm(n, form, rng):
    X, Y, _ = problem(rng, n)
    X = np.c_[X, 2 * X, np.ones(n)]
    model = rp.KitchenSinksRegressor(FunctionTransformer(), alpha=0).fit(form(X), Y)
    assert_same_readout(model, LinearRegression().fit(X, Y))


@pytest.mark.parametrize("n", [7, 100])
def test_equal_rows_give_the_mean_without_a_penalty(n):
    model = elm(alpha=0).fit(np.full((n, 3), 0.3), np.arange(n))
    assert model.predict([[1, 2, 3]])[0] == pytest.approx((n - 1) / 2)


def test_features_far_from_zero_lose_no_digits(rng):
    X, Y, _ = problem(rng, 300)
    model = rp.KitchenSinksRegressor(FunctionTransformer()).fit(X + 1e7, Y + 1e7)
    np.testing.assert_allclose(model.coef_, Ridge(0.1).fit(X, Y).coef_, atol=1e-7)


@pytest.mark.parametrize(
    ("kind", "alpha", "single"),
    [
        (rp.ELMClassifier, 0.1, True),
        (rp.ELMClassifier, 1e-4, False),
        (rp.ELMRegressor, 0.1, False),
    ],
)
def test_single_precision_only_under_a_safe_ridge(
    kind, alpha, single, rng, monkeypatch
):
    monkeypatch.setattr(_summary, "_WIDE", WIDTH - 1)
    X, _, w = problem(rng, 300)
    y = np.sign(X[:, 0] * X[:, 1])
    model = elm(kind, alpha=alpha).fit(X, y, w)
    exact = Ridge(alpha, solver="svd").fit(model.features_.transform(X), y, w).coef_
    error = np.linalg.norm(model.coef_ - exact) / np.linalg.norm(exact)
    assert 1e-8 < error < 1e-3 if single else error < 1e-8


@pytest.mark.parametrize(("alpha", "weight"), [(1e40, 1e40), (1e-50, 1e-50), (1e40, 1)])
def test_single_precision_only_within_its_range(alpha, weight, rng, monkeypatch):
    X, _, w = problem(rng, 300)
    y, model = X[:, 0] > 0, elm(rp.ELMClassifier, alpha=alpha)
    exact = model.fit(X, y, weight * w).coef_
    monkeypatch.setattr(_summary, "_WIDE", WIDTH - 1)
    error = model.fit(X, y, weight * w).coef_ - exact
    assert np.linalg.norm(error) < 1e-5 * np.linalg.norm(exact)


@pytest.mark.parametrize(("alpha", "bound"), [(1e-9, None), (1e-9, 1.0), (0, 1.0)])
def test_alpha_may_fall_below_the_rounding_so_far(alpha, bound, rng, monkeypatch):
    monkeypatch.setattr(_summary, "_WIDE", WIDTH - 1)
    X = rng.standard_normal((300, 1))
    y, features = X[:, 0] > 0, rp.RandomFourierFeatures(WIDTH)
    model = rp.KitchenSinksClassifier(features, alpha=1, max_coef=bound, random_state=0)
    model.fit(X, y).set_params(alpha=alpha).partial_fit(X[:5], y[:5])
    assert model.score(X, y) > 0.95


def test_the_eigensolver_fits_a_32_bit_workspace():
    assert [_readout._driver(k) for k in (32766, 32767)] == ["evd", "evr"]


@pytest.mark.parametrize("n", [25, 300])
@pytest.mark.parametrize("alpha", [0, 0.1])
@pytest.mark.parametrize("bound", [1e-6, 0.3, 2])
def test_the_box_is_bounded_least_squares(n, alpha, bound, rng):
    X, Y, w = problem(rng, n)
    features = rp.RandomFourierFeatures(WIDTH)
    model = rp.KitchenSinksRegressor(
        features, alpha=alpha, max_coef=bound, random_state=0
    ).fit(X, Y, w)
    H = model.features_.transform(X)
    root, limits = np.sqrt(w), np.r_[np.full(WIDTH, bound), np.inf]
    A = np.r_[
        root[:, None] * np.c_[H, np.ones(n)], alpha**0.5 * np.eye(WIDTH, WIDTH + 1)
    ]
    assert abs(model.coef_).max() <= bound
    for y, ours in zip(Y.T, np.c_[model.coef_, model.intercept_], strict=True):
        b = np.r_[root * y, np.zeros(WIDTH)]
        best = scipy.optimize.lsq_linear(
            A, b, (-limits, limits), "bvls", 1e-14, max_iter=999
        )
        assert np.sum((A @ ours - b) ** 2) / 2 == pytest.approx(best.cost, abs=1e-10)


def test_a_loose_box_changes_nothing(rng):
    X, Y, _ = problem(rng, 100)
    models = (
        rp.KitchenSinksRegressor(rp.RandomNetwork((WIDTH,), random_state=0), max_coef=c)
        for c in (None, 1e3)
    )
    assert_same_readout(*(model.fit(X, Y) for model in models))


@pytest.mark.parametrize("max_coef", [None, 0.01])
def test_an_iteration_that_is_cut_short_warns(max_coef, rng, monkeypatch):
    monkeypatch.setattr(_box, "_STEPS", 2)
    monkeypatch.setattr(_readout, "_WIDEST_SCATTER", 0)
    monkeypatch.setattr(_readout, "_LSQR_STEPS", 2)
    X, Y, _ = problem(rng, 30)
    bins = KBinsDiscretizer(10, strategy="uniform")
    with pytest.warns(UserWarning, match="has not converged"):
        rp.KitchenSinksRegressor(bins, max_coef=max_coef).fit(X, Y)
