"""A feature map that the user gives to a learner sees the frame."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose
from sklearn.compose import make_column_transformer
from sklearn.impute import SimpleImputer
from sklearn.linear_model import Ridge
from sklearn.preprocessing import FunctionTransformer, OneHotEncoder, StandardScaler

import randproj as rp

N = 2100  # more than one block
_rng = np.random.default_rng(0)
NUMBERS = {"a": _rng.normal(size=N), "b": _rng.normal(size=N)}
X = np.column_stack(list(NUMBERS.values()))
TOWNS = np.array(["Ely", "Rye", "Wem"])[np.arange(N) % 3]
Y = 2 * X[:, 0] + (TOWNS == "Rye") + _rng.normal(size=N)
every_frame = pytest.mark.parametrize("frame", [pd.DataFrame, pl.DataFrame, pa.table])


def by_name(frame):
    towns = np.asarray(frame["town"])
    return np.column_stack([np.asarray(frame["a"]), towns == "Rye"])


def powers_of_a(frame):
    return np.asarray(frame["a"])[:, None] ** [1, 2]


def learner(function, **params):
    return rp.KitchenSinksRegressor(FunctionTransformer(function), **params)


def ridge(H, weights=None):
    return Ridge(0.1).fit(H, Y, weights).predict(H)


@pytest.mark.parametrize("frame", [pd.DataFrame, pl.DataFrame])
def test_a_column_transformer_encodes_text_and_fills_gaps(frame):
    gaps = np.where(np.arange(N) % 7, X[:, 0], np.nan)
    data, weights = frame({"a": gaps, "town": TOWNS}), np.arange(N) % 4
    features = make_column_transformer(
        (SimpleImputer(), ["a"]), (OneHotEncoder(), ["town"])
    )
    model = rp.KitchenSinksRegressor(features).fit(data, Y, weights)
    expected = ridge(features.fit_transform(data), weights)
    assert_allclose(model.predict(data), expected, atol=1e-7)
    with pytest.raises(ValueError, match="same order"):
        model.predict(data[["town", "a"]])


@every_frame
def test_a_stream_of_frames_is_held_pickled_and_merged(frame):
    columns = NUMBERS | {"town": TOWNS}
    first, second = learner(by_name), learner(by_name)
    for model, cuts in (first, [0, 1, 5, 9]), (second, [9, 12, 50, N]):
        for rows in map(slice, cuts, cuts[1:]):
            model.partial_fit(frame({k: v[rows] for k, v in columns.items()}), Y[rows])
    model = pickle.loads(pickle.dumps(first)).merge(second)
    assert_allclose(model.predict(frame(columns)), ridge(by_name(columns)), atol=1e-8)


@every_frame
@pytest.mark.filterwarnings("ignore:X does not have valid feature names")
@pytest.mark.parametrize("scale", [False, True])
def test_scaled_rows_and_later_arrays_come_as_frames(frame, scale):
    model = learner(powers_of_a, scale=scale, alpha=0)
    model.partial_fit(frame({k: v[:3] for k, v in NUMBERS.items()}), Y[:3])
    model.partial_fit(X[3:], Y[3:])
    expected = np.polyval(np.polyfit(X[:, 0], Y, 2), X[:, 0])
    for data in frame(NUMBERS), X:
        assert_allclose(model.predict(data), expected, atol=1e-8)


@pytest.mark.parametrize("frame", [pd.DataFrame, pa.table])
def test_a_map_for_arrays_alone_gets_arrays(frame):
    model = learner(lambda x: x[:, :1]).fit(frame(NUMBERS), Y)
    assert_allclose(model.predict(frame(NUMBERS)), ridge(X[:, :1]), atol=1e-8)


def test_a_column_of_vectors_reaches_a_map_as_a_matrix():
    data = pd.DataFrame({"embedding": list(X)})
    model = rp.KitchenSinksRegressor(StandardScaler()).fit(data, Y)
    assert_allclose(model.predict(data), ridge((X - X.mean(0)) / X.std(0)), atol=1e-8)


def test_float32_stays_float32():
    data = pd.DataFrame(NUMBERS, dtype="f4")
    assert learner(powers_of_a).fit(data, Y).predict(data).dtype == np.float32


def test_errors_of_the_map_and_gaps_that_it_leaves():
    model = learner(by_name)
    with pytest.raises(KeyError, match="town"):
        model.fit(pd.DataFrame(NUMBERS), Y)
    with pytest.raises(ValueError, match="NaN"):
        model.fit(pd.DataFrame({"a": [1, np.nan], "town": "Ely"}), [0, 1])
    assert not hasattr(model, "features_")
