import copy
import functools
import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse

import randproj as rp
from randproj._arrays import as_matrix, check_finite, working_dtype
from randproj._base.params import check_int
from randproj._base.seeds import resolve_seed
from randproj._estimator import Estimator, Transformer

pd = pytest.importorskip("pandas")
pl = pytest.importorskip("polars")
sklearn = pytest.importorskip("sklearn")

from sklearn.base import clone  # noqa: E402
from sklearn.compose import make_column_transformer  # noqa: E402
from sklearn.linear_model import Ridge  # noqa: E402
from sklearn.model_selection import GridSearchCV  # noqa: E402
from sklearn.pipeline import make_pipeline  # noqa: E402
from sklearn.utils import estimator_checks, estimator_html_repr, get_tags  # noqa: E402

X = np.random.default_rng(0).normal(size=(30, 4))
Y = X @ [1.0, 2.0, 3.0, 4.0]
FRAME = pd.DataFrame(X, columns=list("abcd"), index=range(100, 130))


class Toy(Transformer):
    def __init__(self, n_components=2, *, random_state=None):
        self.n_components = n_components
        self.random_state = random_state

    @property
    def _n_features_out(self):
        return len(self.components_)

    def fit(self, X, y=None):
        k = check_int(self.n_components, "n_components")
        matrix = as_matrix(X, min_rows=1)
        check_finite(matrix, "X")
        rng = np.random.default_rng(resolve_seed(self.random_state))
        d = matrix.shape[1]
        self._set_fitted(X, d, components_=rng.normal(size=(k, d)))
        return self

    def transform(self, X):
        self._check_fitted()
        matrix = as_matrix(X)
        self._check_features(X, matrix.shape[1])
        check_finite(matrix, "X")
        product = matrix @ self.components_.T.astype(working_dtype(matrix.dtype))
        return self._wrap_output(product, X)


class Holder(Estimator):
    def __init__(self, inner, lambda_=1):
        self.inner = inner
        self.lambda_ = lambda_

    @functools.cached_property
    def double_(self):
        return 2 * self.n_features_in_


def run(code):
    result = subprocess.run(
        [sys.executable, "-W", "error", "-c", code],
        cwd=Path(rp.__file__).parents[1],
        capture_output=True,
        text=True,
        timeout=120,
    )
    assert result.returncode == 0, result.stderr


@pytest.mark.filterwarnings("ignore:Estimator Toy does not inherit")
@pytest.mark.filterwarnings("ignore::scipy.sparse.SparseEfficiencyWarning")
def test_check_estimator():
    results = estimator_checks.check_estimator(Toy(), on_skip=None)
    passed = {r["check_name"] for r in results if r["status"] == "passed"}
    assert {"check_transformer_general", "check_estimator_sparse_array"} <= passed


@pytest.mark.filterwarnings("ignore:X (has|does not have valid) feature names")
@pytest.mark.parametrize(
    "check",
    [
        "check_dataframe_column_names_consistency",
        "check_get_feature_names_out_error",
        "check_transformer_get_feature_names_out",
        "check_transformer_get_feature_names_out_pandas",
        "check_set_output_transform",
        "check_set_output_transform_pandas",
        "check_set_output_transform_polars",
        "check_global_output_transform_pandas",
        "check_global_set_output_transform_polars",
        "check_inplace_ensure_writeable",
    ],
)
def test_checks_that_check_estimator_leaves_out(check):
    getattr(estimator_checks, check)("Toy", Toy())


def test_tags():
    tags = get_tags(Toy())
    assert tags.input_tags.sparse
    assert set(tags.transformer_tags.preserves_dtype) == {"float32", "float64"}
    assert get_tags(Holder(None)).transformer_tags is None


class TestParameters:
    def test_get(self):
        toy = Toy(3)
        shallow = {"inner": toy, "lambda_": 1}
        nested = {"inner__n_components": 3, "inner__random_state": None}
        assert Holder(toy).get_params(deep=False) == shallow
        assert Holder(toy).get_params() == shallow | nested
        assert Holder(Toy).get_params() == {"inner": Toy, "lambda_": 1}
        assert Estimator().get_params() == {}

    def test_nested_values_go_to_the_new_owner(self):
        old, new = Toy(), Ridge()
        holder = Holder(old).set_params(inner__alpha=5, inner=new)
        assert holder.inner is new
        assert new.alpha == 5
        assert vars(old) == vars(Toy())

    def test_reach_into_a_pipeline(self):
        holder = Holder(make_pipeline(Toy(), Ridge()))
        assert holder.set_params(inner__toy__n_components=7).inner[0].n_components == 7

    @pytest.mark.parametrize(
        "key", ["bad", "bad__x", "inner__bad", "inner__inner__bad", "lambda___bad"]
    )
    def test_a_bad_name_changes_nothing(self, key):
        holder = Holder(Holder(Toy()))
        before = holder.get_params()
        good = {"lambda_": 2, "inner__lambda_": 3, "inner__inner__n_components": 4}
        with pytest.raises(ValueError, match="Invalid parameter"):
            holder.set_params(**good, **{key: 0})
        assert holder.get_params() == before

    @pytest.mark.parametrize(
        ("estimator", "text"),
        [
            (Toy(), "Toy()"),
            (Toy(2.0), "Toy(n_components=2.0)"),
            (Toy(3, random_state=0), "Toy(n_components=3, random_state=0)"),
            (Holder(Toy(), np.arange(2)), "Holder(inner=Toy(), lambda_=array([0, 1]))"),
        ],
    )
    def test_repr(self, estimator, text):
        assert repr(estimator) == text


class TestFit:
    def test_a_new_fit_drops_the_old_one_and_nothing_else(self):
        holder = Holder(None, lambda_=5)
        holder.note = "mine"
        holder._set_fitted(FRAME, 4, old_=1, _hidden=2)
        assert (holder.old_, holder._hidden, holder.double_) == (1, 2, 8)
        holder._set_fitted(X[:, :3], 3)
        assert not {"old_", "_hidden", "feature_names_in_"} & set(vars(holder))
        assert (holder.double_, holder.lambda_, holder.note) == (6, 5, "mine")

    def test_a_failed_fit_changes_nothing(self):
        toy = Toy().fit(FRAME)
        before = toy.transform(FRAME)
        with pytest.raises(TypeError, match=r"column names.*int, str"):
            toy.fit(pd.DataFrame(X[:, :2], columns=["a", 1]))
        np.testing.assert_array_equal(toy.transform(FRAME), before)

    @pytest.mark.parametrize("frame", [FRAME, pl.DataFrame(X, schema=list("abcd"))])
    def test_names_are_kept(self, frame):
        assert Toy().fit(frame).feature_names_in_.tolist() == list("abcd")

    @pytest.mark.parametrize(
        "columns", [None, pd.MultiIndex.from_product([["a", "b"], [1, 2, 3, 4]])[:4]]
    )
    def test_only_strings_are_names(self, columns):
        toy = Toy().fit(pd.DataFrame(X, columns=columns))
        assert not hasattr(toy, "feature_names_in_")

    @pytest.mark.parametrize(
        ("first", "second", "message"),
        [
            (X, FRAME, "X has feature names, but Toy was fitted without"),
            (FRAME, X, "X does not have valid feature names, but Toy was fitted with"),
        ],
    )
    def test_names_on_one_side_warn_at_the_caller(self, first, second, message):
        toy = Toy().fit(first)
        with pytest.warns(UserWarning, match=message) as caught:
            toy.transform(second)
        assert caught[0].lineno == sys._getframe().f_lineno - 1

    def test_a_long_list_of_names_is_cut(self):
        wide = pd.DataFrame(np.ones((1, 9)), columns=list("rstuvwxyz"))
        with pytest.raises(ValueError, match=r"- v\n- \.\.\.\nFeature names seen"):
            Toy().fit(FRAME).transform(wide)


class TestNotFitted:
    @pytest.mark.parametrize("pickled", [False, True])
    def test_kinds(self, pickled):
        with pytest.raises(rp.NotFittedError) as caught:
            Toy().transform(X)
        error = caught.value
        error.add_note("a note")
        if pickled:
            error = pickle.loads(pickle.dumps(error))
        assert isinstance(error, rp.NotFittedError)
        assert isinstance(error, sklearn.exceptions.NotFittedError)
        assert str(error) == "This Toy is not fitted yet. Call fit first."
        assert error.__notes__ == ["a note"]

    def test_subclasses_keep_their_type(self):
        class Mine(rp.NotFittedError):
            pass

        assert type(Mine("no")) is Mine


class TestOutput:
    @pytest.mark.parametrize(
        "duplicate", [clone, copy.deepcopy, lambda x: pickle.loads(pickle.dumps(x))]
    )
    def test_the_choice_survives(self, duplicate):
        toy = duplicate(Toy().set_output(transform="pandas").set_output())
        result = toy.fit_transform(FRAME)
        assert result.columns.tolist() == ["toy0", "toy1"]
        assert result.index.equals(FRAME.index)
        assert type(Toy().fit_transform(FRAME)) is np.ndarray

    def test_the_choice_overrides_the_global_one(self):
        toy = Toy().set_output(transform="default")
        with sklearn.config_context(transform_output="pandas"):
            assert type(toy.fit_transform(X)) is np.ndarray

    def test_pandas_is_a_view(self):
        result = np.ones((30, 2), np.float32)
        toy = Toy().set_output(transform="pandas").fit(X)
        assert np.shares_memory(toy._wrap_output(result, X.tolist()).to_numpy(), result)

    @pytest.mark.parametrize("n", [0, 1, 2])
    def test_polars_keeps_rows_as_rows(self, n):
        toy = Toy().fit(X)
        expected = toy.transform(X[:n])
        result = toy.set_output(transform="polars").transform(X[:n])
        np.testing.assert_array_equal(result.to_numpy(), expected, strict=True)

    def test_sparse_results_are_refused(self):
        toy = Toy().set_output(transform="pandas").fit(X)
        with pytest.raises(ValueError, match="Pandas output does not support sparse"):
            toy._wrap_output(scipy.sparse.eye_array(2), X)

    def test_unknown_containers_are_refused(self):
        with pytest.raises(ValueError, match=r"transform must be one of.*'arrow'"):
            Toy().set_output(transform="arrow")
        with (
            sklearn.config_context(transform_output="arrow"),
            pytest.raises(ValueError, match="transform_output must be one of"),
        ):
            Toy().fit_transform(X)

    def test_a_missing_library_is_named(self, monkeypatch):
        monkeypatch.setitem(sys.modules, "polars", None)
        with pytest.raises(ImportError, match="pip install polars"):
            Toy().set_output(transform="polars").fit_transform(X)


class TestInsideScikitLearn:
    @pytest.mark.parametrize("routing", [False, True])
    def test_grid_search_over_a_pipeline(self, routing):
        with sklearn.config_context(enable_metadata_routing=routing):
            pipeline = make_pipeline(Toy(random_state=0), Ridge(1e-9))
            search = GridSearchCV(pipeline, {"toy__n_components": [1, 4]}, cv=2)
            assert search.fit(FRAME, Y).best_params_ == {"toy__n_components": 4}
            np.testing.assert_allclose(search.predict(FRAME), Y, atol=1e-4)

    def test_metadata_is_routed_past_a_transformer(self):
        weights = np.arange(30.0)
        expected = Ridge().fit(Toy(random_state=0).fit_transform(X), Y, weights).coef_
        with sklearn.config_context(enable_metadata_routing=True):
            ridge = Ridge().set_fit_request(sample_weight=True)
            make_pipeline(Toy(random_state=0), ridge).fit(X, Y, sample_weight=weights)
        np.testing.assert_allclose(ridge.coef_, expected)

    def test_column_transformer(self):
        columns = make_column_transformer((Toy(1), ["a", "b"]), ("passthrough", ["d"]))
        result = columns.set_output(transform="pandas").fit_transform(FRAME)
        assert result.columns.tolist() == ["toy__toy0", "passthrough__d"]

    def test_html_and_text_of_a_pipeline(self):
        pipeline = make_pipeline(Toy(3), Ridge())
        for show in (repr, estimator_html_repr):
            assert "Toy(n_components=3)" in show(clone(pipeline))
            assert "Toy(n_components=3)" in show(pipeline.fit(X, Y))


WITHOUT_IMPORTS = """
import pickle
import numpy as np
import randproj as rp
from randproj._estimator import Transformer

class Same(Transformer):
    _n_features_out = 2
    def __init__(self, a=0):
        self.a = a
    def fit(self, X, y=None):
        self._set_fitted(X, 2)
        return self
    def transform(self, X):
        self._check_fitted()
        self._check_features(X, 2)
        return self._wrap_output(X, X)

same = pickle.loads(pickle.dumps(Same().set_params(a=1)))
assert repr(same) == "Same(a=1)"
assert same.fit_transform(np.eye(2)).shape == (2, 2)
assert same.get_feature_names_out().tolist() == ["same0", "same1"]
assert not any(map(sys.modules.get, ["sklearn", "pandas", "polars"]))
try:
    Same().transform(np.eye(2))
except rp.NotFittedError as caught:
    error = pickle.loads(pickle.dumps(caught))
"""


def test_where_scikit_learn_is_missing():
    run(
        f"import sys; sys.modules['sklearn'] = None{WITHOUT_IMPORTS}"
        "assert type(error) is rp.NotFittedError\n"
        "assert isinstance(error, ValueError) and isinstance(error, AttributeError)\n"
        "frame = same.set_output(transform='pandas').transform(np.eye(2))\n"
        "assert list(frame.columns) == ['same0', 'same1']"
    )


@pytest.mark.exhaustive
def test_where_scikit_learn_is_imported_only_after_the_error():
    run(
        f"import sys{WITHOUT_IMPORTS}"
        "from sklearn.exceptions import NotFittedError\n"
        "assert isinstance(error, NotFittedError)"
    )
