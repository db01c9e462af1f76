import itertools
import pickle

import numpy as np
import pytest
import scipy.sparse
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV, StratifiedKFold
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.tree import ExtraTreeClassifier
from sklearn.utils.estimator_checks import check_estimator

import randproj as rp
from randproj.learning import _ensemble
from tests import reference
from tests.support import FORMS, assert_close, peak_memory, run_python


def ensemble(estimator=None, **params):
    defaults = {"n_estimators": 5, "n_components": 3, "random_state": 0}
    return rp.ProjectionEnsembleClassifier(estimator, **defaults | params)


def nearest():
    return KNeighborsClassifier(1, algorithm="kd_tree")


class Recorder:
    """Keeps what it is trained on, and follows no more of a protocol than it must."""

    def fit(self, Z, y):
        self.Z, self.y = Z, y

    def predict(self, Z):
        return np.zeros(len(Z))


def words(seed, stream, column, n):
    return list(itertools.islice(reference.words(seed, stream, column), n))


def seeds(seed, stream, column, n):
    halves = words(seed, stream, column, 2 * n)
    return [halves[2 * i] | halves[2 * i + 1] << 32 for i in range(n)]


def shares(predictions):
    return np.eye(3)[predictions].mean(axis=0)


@pytest.fixture
def y(rng):
    return rng.permutation(np.repeat([0, 1, 2], [29, 19, 12]))


@pytest.fixture
def X(rng, y):
    return rng.standard_normal((60, 8)) + 2 * np.eye(8)[y]


@pytest.fixture
def new(rng):
    return 2 * rng.standard_normal((40, 8))


def test_each_member_votes_on_its_own_projection(X, y, new):
    model = ensemble(nearest()).fit(X, y)
    each = [seeds(0, 0x1400, member, 1)[0] for member in range(5)]
    matrices = [reference.gaussian(seed, 3, 8, range(8)) for seed in each]
    votes = shares([nearest().fit(X @ S.T, y).predict(new @ S.T) for S in matrices])
    assert_close(model.predict_proba(new), votes)
    np.testing.assert_array_equal(model.predict(new), votes.argmax(axis=1))


@pytest.mark.parametrize("estimator", [None, nearest()])
def test_one_classifier_serves_a_pool(X, y, new, estimator):
    model = ensemble(estimator, pooled=True).fit(X, y)
    one = nearest().fit(np.vstack([S.apply(X) for S in model.operators_]), [*y] * 5)
    votes = shares([one.predict(S.apply(new)) for S in model.operators_])
    assert_close(model.predict_proba(new), votes)


def test_the_best_candidate_is_kept_and_trained_on_all_rows(X, y):
    model = ensemble(nearest(), n_candidates=4).fit(X, y)
    for member, S in enumerate(model.operators_):
        order, held = np.argsort(words(0, 0x1403, member, 60)), np.zeros(60, bool)
        for label, third in enumerate([10, 6, 4]):
            held[order[y[order] == label][:third]] = True
        candidates, errors = seeds(0, 0x1400, member, 4), []
        for seed in candidates:
            Z = X @ reference.gaussian(seed, 3, 8, range(8)).T
            errors.append(1 - nearest().fit(Z[~held], y[~held]).score(Z[held], y[held]))
        assert_close(model.validation_errors_[member], errors)
        assert S.seed == candidates[np.argmin(errors)]
        assert model.estimators_[member].score(S.apply(X), y) == 1


@pytest.mark.parametrize("pooled", [False, True])
def test_the_bootstrap_draws_within_classes(X, y, pooled):
    model = ensemble(Recorder(), bootstrap=True, pooled=pooled).fit(X, y)
    images = []
    for member, S in enumerate(model.operators_):
        draws = zip(words(0, 0x1402, member, 60), np.sort(y), strict=True)
        rows = [np.flatnonzero(y == c)[w * int(sum(y == c)) >> 32] for w, c in draws]
        images.append(S.apply(X[rows]))
    assert len(model.estimators_) == (1 if pooled else 5)
    assert_close(np.vstack([m.Z for m in model.estimators_]), np.vstack(images))
    assert [label for m in model.estimators_ for label in m.y] == sorted(y) * 5


def test_known_answer(path):
    X, y = np.sin(np.arange(60).reshape(12, 5) ** 2), np.arange(12) % 2
    model = ensemble(n_candidates=2, bootstrap=True).fit(X, y)
    assert model.operators_[0].seed == 3505629019615279042
    assert np.rint(5 * model.predict_proba(X)[:, 0]).tolist() == [
        5,
        1,
        5,
        1,
        5,
        0,
        3,
        2,
        4,
        0,
        4,
        4,
    ]


def test_the_default_is_a_linear_discriminant_given_many_rows(rng):
    y = rng.choice(3, 20000, p=[0.6, 0.3, 0.1])
    X = (rng.standard_normal((20000, 4)) + np.eye(4)[y]) * [1, 2, 3, 1]
    model = ensemble(n_estimators=1, n_components=4, method="orthogonal").fit(X, y)
    theirs = LinearDiscriminantAnalysis().fit(X, y).predict(X)
    assert model.score(X, theirs) > 0.998


@pytest.mark.parametrize("pooled", [False, True])
def test_the_default_needs_no_scaling(X, y, new, pooled):
    votes = ensemble(pooled=pooled).fit(X, y).predict_proba(new)
    for scale in 1e-200, 1e200:
        model = ensemble(pooled=pooled).fit(scale * X, y)
        assert_close(model.predict_proba(scale * new), votes)


def test_the_default_survives_a_singular_covariance(X, y):
    far = 1e9 + np.eye(8)[y]  # no spread within a class
    assert ensemble().fit(far, y).score(far, y) == 1
    assert ensemble().fit(X[:3], [0, 1, 2]).score(X[:3], [0, 1, 2]) == 1
    assert ensemble(n_components=200).fit(X, y).score(X, y) > 0.8
    assert not ensemble().fit(0 * X, y).predict(X).any()  # the largest class


@pytest.mark.parametrize(
    ("name", "least"),
    [("colon", 0.75), pytest.param("orl32", 0.9, marks=pytest.mark.exhaustive)],
)
def test_it_beats_its_average_member(dataset, name, least):
    X, y = dataset(name)["X"], dataset(name)["y"]
    together, alone = [], []
    for train, test in StratifiedKFold(3, shuffle=True, random_state=0).split(X, y):
        model = rp.ProjectionEnsembleClassifier(random_state=0).fit(X[train], y[train])
        together.extend(model.predict(X[test]) == y[test])
        # The true class's share of the votes is the mean accuracy of the members.
        alone.extend(model.predict_proba(X[test])[y[test, None] == model.classes_])
    assert np.mean(together) > max(np.mean(alone) + 0.02, least)


def test_selection_finds_a_direction_that_matters(rng):
    y = np.arange(600) % 2
    X = rng.standard_normal((600, 30)) + 4 * np.eye(30)[0] * y[:, None]
    plain, chosen = (
        ensemble(n_estimators=10, n_components=2, n_candidates=count)
        .fit(X[:300], y[:300])
        .predict_proba(X[300:])[range(300), y[300:]]
        for count in (1, 20)
    )
    assert chosen.mean() > plain.mean() + 0.05


def test_random_members_are_seeded_and_the_original_is_untouched(X, y):
    given = make_pipeline(StandardScaler(), ExtraTreeClassifier())
    members = ensemble(given).fit(X, y).estimators_
    expected = [seed % 2**31 for seed in seeds(0, 0x1401, 0, 5)]
    assert [member[-1].random_state for member in members] == expected
    assert given[-1].random_state is None
    assert not hasattr(given[-1], "tree_")


@pytest.mark.parametrize(
    "labels",
    [
        np.array(["b", "c", "a"]),
        np.array([b"b", b"c", b"a"]),
        np.array([10**30, -1, 4], object),
        np.array([7.0, -2.0, 0.0]),
        np.array([5, 1, 3], "datetime64[D]"),
    ],
    ids=lambda labels: labels.dtype.kind,
)
def test_labels_of_any_type(X, y, new, labels):
    model = ensemble(nearest(), n_estimators=1)
    expected = labels[model.fit(X, y).predict(new)]
    predicted = model.fit(X, labels[y]).predict(new)
    assert (predicted.dtype, predicted.tolist()) == (labels.dtype, expected.tolist())


def test_every_form_of_input(X, y, dtype):
    votes = ensemble().fit(X, y).predict_proba(X)
    for form in FORMS.values():
        rows = form(X.astype(dtype))
        assert_close(ensemble().fit(rows, y).predict_proba(rows), votes)
    model = ensemble(Recorder()).fit(X.astype(dtype), y)
    assert model.estimators_[0].Z.dtype == dtype
    assert model.predict(X[:0]).shape == (0,)


def test_wide_rows_keep_no_table_for_each_member(rng, monkeypatch):
    monkeypatch.setattr(_ensemble, "TABLE_BUDGET", 1 << 20)
    X = scipy.sparse.csr_array(rng.random((400, 5000)) < 0.005)
    model = ensemble(n_estimators=20, n_components=16)
    peak = peak_memory(lambda: model.fit(X, np.arange(400) % 2).predict(X))
    assert peak < 5 * (16 * 5000 * 8)


def test_score_takes_weights(X, y):
    model = ensemble().fit(X, y)
    wrong = model.predict(X) != y
    assert model.score(X, y) == pytest.approx(1 - wrong.mean())
    assert model.score(X, y, sample_weight=wrong) == 0
    for weights in [1], np.zeros(60), y - 1, np.full(60, np.nan):
        with pytest.raises(ValueError, match="sample_weight"):
            model.score(X, y, weights)


@pytest.mark.parametrize(
    "params",
    [
        {"n_estimators": 0},
        {"n_components": "all"},
        {"n_components": 9, "method": "srht"},
        {"n_candidates": 1.5},
        {"bootstrap": 1},
        {"pooled": None},
        {"method": "dense"},
        {"method_params": {"nnz": 2}},
        {"estimator": KNeighborsClassifier},
        {"estimator": StandardScaler()},
        {"estimator": Ridge(), "n_candidates": 2},
    ],
    ids=str,
)
def test_a_bad_parameter_is_named_and_the_fit_stays(X, y, params):
    model = ensemble().fit(X, y)
    votes = model.predict_proba(X)
    with pytest.raises((TypeError, ValueError), match=next(iter(params))):
        model.set_params(**params).fit(X, y)
    assert_close(model.predict_proba(X), votes)


def test_bad_data_is_refused_and_changes_nothing(X, y):
    model = ensemble(n_candidates=2).fit(X, y)
    before = pickle.dumps(model)
    for rows, labels, message in [
        (np.where(X > 3, np.nan, X), y, "X contains NaN"),
        (X, y[1:], "for each of the"),
        (X, y / 2, "continuous"),
        (X, np.where(y, y, np.nan), "y contains NaN"),
        (X, np.where(y, "a", None), "none missing"),
        (X, np.ma.masked_equal(y, 0), "masked"),
        (X, np.arange(60), "rows to validate on"),
    ]:
        with pytest.raises((TypeError, ValueError), match=message):
            model.fit(rows, labels)
    assert pickle.dumps(model) == before


@pytest.mark.parametrize("pooled", [False, True])
def test_a_pickle_names_no_private_class(X, y, pooled):
    model = ensemble(pooled=pooled, random_state=None).fit(X, y)
    stored = pickle.dumps(model)
    assert b"randproj.learning" not in stored
    assert_close(pickle.loads(stored).predict_proba(X), model.predict_proba(X))


@pytest.mark.exhaustive
def test_it_runs_without_scikit_learn():
    script = """if True:
        import sys
        sys.modules["sklearn"] = None
        import randproj as rp
        X, Ensemble = [[0, 1], [5, 5]], rp.ProjectionEnsembleClassifier
        for model in Ensemble(), Ensemble(Ensemble(), n_estimators=2):
            print(*model.fit(X, ["a", "b"]).predict(X))
    """
    result = run_python("-c", script)
    assert result.stdout.split() == ["a", "b", "a", "b"], result.stderr


@pytest.mark.exhaustive
def test_a_search_reaches_the_members(X, y):
    grid = {"estimator__n_neighbors": [40, 3]}
    search = GridSearchCV(ensemble(KNeighborsClassifier()), grid, cv=3).fit(X, y)
    assert search.best_estimator_.estimators_[0].n_neighbors == 3


@pytest.mark.parametrize(
    "params",
    [
        {},
        pytest.param(
            {"n_candidates": 2, "bootstrap": True}, marks=pytest.mark.exhaustive
        ),
    ],
    ids=str,
)
@pytest.mark.filterwarnings("ignore:Estimator .* does not inherit")
@pytest.mark.filterwarnings("ignore::scipy.sparse.SparseEfficiencyWarning")
def test_scikit_learn_accepts_it(params):
    model = ensemble(n_estimators=3, n_components="auto", **params)
    results = check_estimator(model, on_skip=None)
    assert sum(result["status"] == "passed" for result in results) > 40
