import pickle

import numpy as np
import pandas as pd
import pytest
import scipy.sparse
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import check_estimator

import randproj as rp
from randproj.operators import _column_wise, _inverse
from randproj.operators._operator import METHODS
from tests.support import FORMS, assert_close, peak_memory

SLOW = pytest.mark.exhaustive
each_method = pytest.mark.parametrize("method", METHODS)


@each_method
def test_transform_is_the_operator(path, method, dtype, rng):
    X = rng.standard_normal((30, 100)).astype(dtype)
    projection = rp.RandomProjection(16, method=method, random_state=7)
    Y = projection.fit_transform(X)
    assert (Y.dtype, projection.n_components_) == (dtype, 16)
    assert_close(Y, X @ METHODS[method](16, 100, random_state=7).toarray().T)
    assert np.array_equal(projection.fit(X).transform(X), Y)
    assert np.array_equal(pickle.loads(pickle.dumps(projection)).transform(X), Y)
    assert projection.transform(X[:0]).shape == (0, 16)


@pytest.mark.parametrize("form", FORMS)
def test_every_form_of_input(form, dtype, rng):
    X = rng.standard_normal((20, 50)).astype(dtype)
    projection = rp.RandomProjection(8, random_state=0).fit(FORMS[form](X))
    assert_close(projection.transform(FORMS[form](X)), projection.operator_.apply(X))


@each_method
@pytest.mark.parametrize(
    ("k", "d"), [(1, 1), (10, 200), (60, 250), (30, 33), (33, 33), (40, 12)]
)
def test_inverse_transform_is_the_pseudo_inverse(method, k, d, monkeypatch, rng):
    if k > d and METHODS[method]._only_reduces:
        pytest.skip("this kind only reduces")
    monkeypatch.setattr(_inverse, "_BLOCK", 1000)
    projection = rp.RandomProjection(k, method=method, random_state=1).fit(np.eye(d))
    Y = rng.standard_normal((7, k))
    X = Y @ np.linalg.pinv(projection.operator_.toarray(), 1e-10).T
    for form, dtype, error in [
        ("c", "d", 1e-10),
        ("csc", "d", 1e-10),
        ("fortran", "f", 1e-5),
    ]:
        found = projection.inverse_transform(FORMS[form](Y.astype(dtype)))
        assert found.dtype == dtype
        np.testing.assert_allclose(found, X, rtol=0, atol=error * abs(X).max())
    assert len(pickle.dumps(projection)) < 1000


@pytest.mark.parametrize("d", [6, 60])
def test_inverse_transform_refuses_bad_input(d):
    projection = rp.RandomProjection(3)
    with pytest.raises(NotFittedError):
        projection.inverse_transform(np.eye(3))
    projection.fit(np.eye(d))
    with pytest.raises(ValueError, match="X has 4 features, but projected rows have 3"):
        projection.inverse_transform(np.eye(4))
    with pytest.raises(ValueError, match="NaN"):
        projection.inverse_transform([[1, np.nan, 2]])


def test_method_params_reach_the_operator():
    params = {"nnz": 3}
    projection = rp.RandomProjection(8, method_params=params).fit(np.eye(20))
    assert (np.count_nonzero(projection.transform(np.eye(20)), axis=1) == 3).all()
    assert params == {"nnz": 3}


def test_a_generator_advances_and_global_state_does_not():
    before = np.random.get_state()[1].copy()  # noqa: NPY002
    for random_state in (None, np.random.default_rng(0), np.random.RandomState(0)):
        projection = rp.RandomProjection(4, random_state=random_state)
        first, second = (projection.fit(np.eye(9)).operator_.seed for _ in range(2))
        assert first != second
    assert np.array_equal(np.random.get_state()[1], before)  # noqa: NPY002


def test_memory_maps_in_and_out(tmp_path, rng):
    X = np.memmap(tmp_path / "X", np.uint8, "w+", shape=(20_000, 1000))
    X[...] = rng.integers(256, size=1000)
    out = np.memmap(tmp_path / "Y", float, "w+", shape=(20_000, 200))
    projection = rp.RandomProjection(200, random_state=0).fit(X)
    with rp.config_context(num_threads=2):
        assert peak_memory(lambda: projection.transform(X, out=out)) < X.nbytes * 0.9
    assert projection.transform(X, out=out) is out
    assert_close(out[::999], X[::999] @ projection.operator_.toarray().T)


@each_method
@pytest.mark.parametrize("k", [2, pytest.param(300, marks=SLOW)])
@pytest.mark.parametrize(
    "form",
    [
        "c",
        "csr",
        pytest.param("fortran", marks=SLOW),
        pytest.param("swapped", marks=SLOW),
        pytest.param("csc", marks=SLOW),
    ],
)
def test_nan_and_infinity_are_refused_anywhere(path, method, k, form):
    projection = rp.RandomProjection(k, method=method, random_state=0)
    operator = projection.fit(np.ones((1, 300))).operator_
    for row, column, value in [(0, 0, np.nan), (18, 299, np.inf), (7, 150, -np.inf)]:
        X = np.eye(19, 300, dtype=np.float32)
        X[row, column] = value
        for call in (projection.fit, projection.fit_transform, projection.transform):
            with pytest.raises(ValueError, match="X contains NaN or infinity"):
                call(FORMS[form](X))
    assert projection.operator_ is operator


@each_method
@pytest.mark.parametrize("form", ["c", "csr"])
def test_nan_is_refused_in_any_block_of_columns(method, form, monkeypatch):
    monkeypatch.setattr(_column_wise, "TABLE_BUDGET", 1 << 9)
    projection = rp.RandomProjection(2, method=method, random_state=0)
    for column in range(0, 300, 23):
        X = np.ones((3, 300))
        X[1, column] = np.nan
        with pytest.raises(ValueError, match="X contains NaN or infinity"):
            projection.fit_transform(FORMS[form](X))


@pytest.mark.parametrize("density", [0.1, 0.5])
def test_nan_is_refused_where_the_operator_has_an_empty_column(path, density):
    projection = rp.RandomProjection(
        10, method="very_sparse", method_params={"density": density}, random_state=0
    )
    X = np.ones((3, 5000))
    empty = np.flatnonzero(~projection.fit(X).operator_.toarray().any(axis=0))
    X[2, empty[-1]] = np.nan
    with pytest.raises(ValueError, match="X contains NaN or infinity"):
        projection.transform(X)


@pytest.mark.parametrize("form", ["c", "csr"])
@pytest.mark.parametrize("k", [8, 2000])
def test_overflow_is_an_error_and_large_values_are_not(path, form, k):
    projection = rp.RandomProjection(k, method_params={"nnz": 1}, random_state=0)
    X = np.full((5, 1000), 3e38, np.float32)
    with pytest.raises(ValueError, match="overflows float32"):
        projection.fit_transform(FORMS[form](X))
    Y = projection.fit_transform(FORMS[form](X / 2**12))
    assert_close(Y, projection.operator_.apply(X.astype(float) / 2**12))


def test_long_double_beyond_float64_is_refused():
    X = np.full((2, 4), np.finfo(np.longdouble).max)
    if X[0, 0] == np.finfo(float).max:
        pytest.skip("long double is double here")
    for call in (rp.RandomProjection(2).fit, rp.RandomProjection(2).fit_transform):
        with pytest.raises(ValueError, match="NaN or infinity"):
            call(X)


def out_of_range():
    X = scipy.sparse.csr_array(np.ones((3, 6)))
    X.indices[4] = 6
    return X


@pytest.mark.parametrize(
    ("X", "error", "message"),
    [
        (np.ones(6), ValueError, "Reshape your data"),
        (np.ones((2, 3, 6)), ValueError, "3 dimensions"),
        (np.ones((3, 0)), ValueError, r"0 feature\(s\)"),
        (np.ones((3, 6), complex), ValueError, "Complex data"),
        (scipy.sparse.eye_array(6, dtype=complex), ValueError, "Complex data"),
        (np.ma.masked_equal(np.eye(6), 1), ValueError, "masked"),
        (pd.DataFrame([[1, 2, 3, 4, 5, "six"]]), TypeError, "must hold numbers"),
        (out_of_range(), ValueError, "index 6 is out of range"),
    ],
)
def test_bad_input_changes_nothing(X, error, message):
    projection = rp.RandomProjection(2).fit(np.eye(6))
    before = dict(vars(projection))
    for call in (projection.fit, projection.fit_transform, projection.transform):
        with pytest.raises(error, match=message):
            call(X)
    assert vars(projection) == before


@pytest.mark.parametrize(
    ("params", "error", "message"),
    [
        ({"n_components": 0}, ValueError, "n_components must be at least 1"),
        ({"n_components": 0.5}, TypeError, "n_components must be an integer"),
        ({"n_components": "all"}, ValueError, "'auto'"),
        ({"method": "cauchy"}, ValueError, "method must be one of"),
        ({"method_params": [8]}, TypeError, "method_params must be a dict"),
        ({"method_params": {"rounds": 2}}, ValueError, "'rounds'.*takes 'nnz'"),
        ({"method_params": {"random_state": 2}}, ValueError, "'random_state'"),
        ({"method_params": {"nnz": 0}}, ValueError, "nnz"),
        ({"method": "srht", "n_components": 7}, ValueError, "<= n_features"),
        ({"eps": 1}, ValueError, "eps must be in"),
        ({"eps": np.nan}, ValueError, "eps must be in"),
        ({"delta": 0}, ValueError, "delta must be in"),
        ({"verify": "yes"}, TypeError, "verify"),
        ({"random_state": 1.5}, TypeError, "random_state"),
    ],
)
def test_bad_parameters(params, error, message):
    projection = rp.RandomProjection(**{"n_components": 2} | params)
    with pytest.raises(error, match=message):
        projection.fit(np.eye(6))
    with pytest.raises(NotFittedError):
        projection.transform(np.eye(6))


def test_wrong_width_and_no_rows():
    with pytest.raises(ValueError, match=r"X has 5 features, but .* expecting 6"):
        rp.RandomProjection(2).fit(np.eye(6)).transform(np.eye(5))
    with pytest.raises(ValueError, match=r"0 sample\(s\)"):
        rp.RandomProjection(2).fit(np.ones((0, 6)))


@pytest.mark.parametrize(
    "method",
    [pytest.param(m, marks=[] if m == "sparse_sign" else SLOW) for m in METHODS],
)
@pytest.mark.filterwarnings("ignore:Estimator RandomProjection does not inherit")
@pytest.mark.filterwarnings("ignore::scipy.sparse.SparseEfficiencyWarning")
def test_scikit_learn_accepts_it(method):
    results = check_estimator(rp.RandomProjection(2, method=method), on_skip=None)
    assert sum(result["status"] == "passed" for result in results) > 30


@pytest.mark.exhaustive
def test_in_a_search_over_a_pipeline_of_frames(rng):
    y = np.arange(60) % 2
    X = pd.DataFrame(rng.standard_normal((60, 40)) + 2 * y[:, None]).add_prefix("x")
    steps = rp.RandomProjection(1, random_state=0), KNeighborsClassifier()
    grid = {
        "randomprojection__n_components": [1, 20],
        "randomprojection__method": [*METHODS],
    }
    pipeline = make_pipeline(*steps).set_output(transform="pandas")
    search = GridSearchCV(pipeline, grid, cv=2).fit(X, y)
    assert search.best_score_ > 0.95
    best = search.best_estimator_[0]
    assert list(best.transform(X)) == [
        f"randomprojection{i}" for i in range(best.n_components_)
    ]
