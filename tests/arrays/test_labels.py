"""Ids and labels arrive unchanged from any iterable, or are refused."""

import array
import collections
import decimal
import itertools

import numpy as np
import pandas as pd
import pytest

import randproj as rp

X = np.eye(4)
BIG = [7, 2**60, 2**60 + 1, 2**63 - 1]


def foreign(library, make):
    return lambda values: make(pytest.importorskip(library), values)


HOLDERS = {
    "list": list,
    "tuple": tuple,
    "generator": lambda values: (value for value in values),
    "deque": collections.deque,
    "dict values": lambda values: dict(enumerate(values)).values(),
    "objects": lambda values: np.array(values, object),
    "series of objects": lambda values: pd.Series(values, dtype=object),
}
INTEGER_HOLDERS = HOLDERS | {
    "dict keys": lambda values: dict.fromkeys(values).keys(),
    "array.array": lambda values: array.array("q", values),
    "signed and unsigned": lambda values: [np.uint64(values[0]), *values[1:]],
    "arrays without axes": lambda values: [np.array(values[0], "u8"), *values[1:]],
    "nullable": lambda values: pd.Series(values, dtype="Int64"),
    "categorical": pd.Categorical,
    "index": pd.Index,
    "polars": foreign("polars", lambda pl, values: pl.Series(values)),
    "wide polars": foreign("polars", lambda pl, x: pl.Series(x, dtype=pl.Int128)),
    "arrow": foreign("pyarrow", lambda pa, values: pa.chunked_array([values])),
}
CLASSIFIERS = [
    lambda: rp.ELMClassifier((32,), random_state=0),
    lambda: rp.ProjectionEnsembleClassifier(
        n_estimators=1, pooled=True, random_state=0
    ),
]


@pytest.mark.parametrize("hold", INTEGER_HOLDERS.values(), ids=INTEGER_HOLDERS)
def test_integers_stay_exact(hold):
    for index in rp.SignIndex(random_state=0), rp.VectorIndex(random_state=0):
        assert index.add(X, hold(BIG)).tolist() == BIG
        if isinstance(index, rp.VectorIndex):
            assert index.reconstruct(hold(BIG)).tolist() == X.tolist()
        index.remove(hold(BIG[:2]))
        assert index.search(X[2:], 1)[1].ravel().tolist() == BIG[2:]
    for make in CLASSIFIERS:
        model = make().fit(X, hold(BIG))
        assert model.predict(X).tolist() == BIG
        assert model.score(X, hold([7, 2**60 + 1, 2**60, 2**63 - 1])) == 0.5
    model = CLASSIFIERS[0]().partial_fit(X, BIG, classes=hold(BIG))
    assert model.classes_.tolist() == BIG


@pytest.mark.parametrize(
    "y", [[2**63, 2**63 + 1, 1, 2], [2**63, 2**63 + 1, -1, 2], [1.0, *BIG[1:]]], ids=str
)
def test_labels_that_no_one_dtype_holds(y, again):
    assert again(CLASSIFIERS[0]().fit(X, y)).predict(X).tolist() == y


@pytest.mark.parametrize("later", [np.array([5, 2**63 + 1], "u8"), np.array([5.0, 6])])
def test_batches_and_shards_of_other_dtypes_keep_their_classes(later):
    def first():
        return rp.ELMClassifier((32,), scale=False, random_state=0).fit(X[:2], BIG[1:3])

    expected = BIG[1:3] + later.tolist()
    assert first().partial_fit(X[2:], later).predict(X).tolist() == expected
    assert first().merge(first().fit(X[2:], later)).predict(X).tolist() == expected
    assert first().score(X[:2], np.array([2.0**60] * 2)) == 0.5


@pytest.mark.parametrize(
    "y",
    [
        *(["a", "b", odd, "a"] for odd in (np.nan, None, pd.NA, pd.NaT, 1, 1.5, b"a")),
        *([1, 2, odd, 1] for odd in (np.nan, None, pd.NA, "1", decimal.Decimal("nan"))),
        [b"a", b"b", 1, b"a"],
        [True, False, "True", True],
        [*np.array([1, 2, "NaT", 1], object).astype("M8[D]")],
        [["a"], ["b"], [np.nan], ["a"]],
    ],
    ids=str,
)
@pytest.mark.filterwarnings("ignore:A column-vector y")
def test_missing_and_mixed_labels_are_refused(y):
    fitted = CLASSIFIERS[0]().fit(X, [0, 1, 0, 1])
    for hold in HOLDERS.values():
        for call in [make().fit for make in CLASSIFIERS] + [fitted.score]:
            with pytest.raises((TypeError, ValueError), match=r"^y (must|contains)"):
                call(X, hold(y))
        with pytest.raises((TypeError, ValueError), match=r"^classes (must|contains)"):
            CLASSIFIERS[0]().partial_fit(X[:1], y[:1], classes=hold(y))


@pytest.mark.parametrize("values", [["a", "b", None, "a"], [1, 2, None, 3]], ids=str)
@pytest.mark.parametrize(
    "hold",
    [
        pd.array,
        pd.Categorical,
        INTEGER_HOLDERS["polars"],
        foreign("pyarrow", lambda pa, x: pa.chunked_array([x]).dictionary_encode()),
    ],
)
def test_nulls_are_refused(hold, values):
    with pytest.raises((TypeError, ValueError), match=r"missing|None"):
        CLASSIFIERS[0]().fit(X, hold(values))
    with pytest.raises((TypeError, ValueError), match=r"missing|None"):
        rp.SignIndex().add(X, hold(values))


@pytest.mark.parametrize("odd", [None, np.nan, 1.5, 3.0, "3", -1, 2**63, 2**70, 1])
def test_bad_ids_are_refused(odd):
    for hold in HOLDERS.values():
        with pytest.raises((TypeError, ValueError), match=r"^ids must"):
            rp.SignIndex().add(X, hold([0, 1, 2, odd]))


def test_endless_and_unordered_iterables():
    with pytest.raises(ValueError, match="each of 4 rows"):
        rp.SignIndex().add(X, itertools.count())
    with pytest.raises(ValueError, match="each of 4 rows"):
        CLASSIFIERS[0]().fit(X, itertools.cycle("ab"))
    for y in set(BIG), dict.fromkeys(BIG):
        with pytest.raises(TypeError, match="order of the rows"):
            CLASSIFIERS[0]().fit(X, y)
    assert len(CLASSIFIERS[0]().partial_fit(X, BIG, classes={*BIG, 0}).classes_) == 5


def test_real_targets_from_an_iterator():
    model = rp.ELMRegressor((8,), random_state=0)
    expected = model.fit(X, [0.5, 1, 2, 2.0**60]).coef_
    assert np.array_equal(model.fit(X, iter([0.5, 1, 2, 2**60])).coef_, expected)


def test_dask_reads_labels_alike():
    rows = pytest.importorskip("dask.array").from_array(X, (2, 4))
    model = rp.dask.fit(CLASSIFIERS[0](), rows, iter([np.uint64(7), *BIG[1:]]))
    assert model.predict(X).tolist() == BIG
    with pytest.raises(TypeError, match="none missing"):
        rp.dask.fit(model, rows, ["a", "b", np.nan, "a"])
