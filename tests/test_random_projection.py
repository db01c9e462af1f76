"""The drop-in, beside the module that it stands in for."""

import importlib.util
import inspect
import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
import scipy.linalg
import scipy.sparse
import sklearn
from sklearn import random_projection as theirs
from sklearn.exceptions import DataDimensionalityWarning, NotFittedError
from sklearn.utils import estimator_checks
from sklearn.utils._param_validation import InvalidParameterError

from randproj import random_projection as ours
from tests.support import FORMS, assert_close, peak_memory, run_python

GAUSSIAN, SPARSE = "GaussianRandomProjection", "SparseRandomProjection"
KINDS = {
    "gaussian": (GAUSSIAN, {}),
    "sparse": (SPARSE, {}),
    "dense_output": (SPARSE, {"dense_output": True}),
    "third": (SPARSE, {"density": 1 / 3}),
    "full": (SPARSE, {"density": 1}),
}
SLOW_ENDINGS = ("inverse_transform", "numerical_consistency", "dtype_match")
each_kind = pytest.mark.parametrize("kind", KINDS)
each_class = pytest.mark.parametrize("name", [GAUSSIAN, SPARSE])
X = np.random.default_rng(0).integers(-3, 4, (12, 40)).astype(float)


def make(kind, module=ours, **params):
    name, own = KINDS[kind]
    return getattr(module, name)(
        **{"n_components": 5, "random_state": 0} | own | params
    )


def dense(A):
    return A.toarray() if scipy.sparse.issparse(A) else A


def their_tests():
    """Load scikit-learn's tests, with our three names in the place of its own.

    Those that call its private makers of matrices would not reach our code, and are
    left out.
    """
    spec = importlib.util.find_spec("sklearn.tests.test_random_projection")
    module = importlib.util.module_from_spec(spec)
    with pytest.MonkeyPatch.context() as patch:
        for name in ours.__all__:
            patch.setattr(theirs, name, getattr(ours, name))
        spec.loader.exec_module(module)
    for name, test in vars(module).items():
        if name.startswith("test_") and name.endswith(SLOW_ENDINGS):
            pytest.mark.exhaustive(test)
    return {
        name: staticmethod(test)
        for name, test in vars(module).items()
        if name.startswith("test_") and not name.endswith("_random_matrix")
    }


TestScikitLearnsOwn = type("TestScikitLearnsOwn", (), their_tests())


@pytest.fixture
def global_random_seed():
    return 42


def test_their_tests_meet_our_code():
    names = TestScikitLearnsOwn.test_inverse_transform.__globals__
    assert all(names[name] is getattr(ours, name) for name in theirs.__all__)
    assert {cls.__module__ for cls in names["all_RandomProjection"]} == {ours.__name__}


@each_kind
@pytest.mark.filterwarnings("ignore:Estimator .* does not inherit")
@pytest.mark.filterwarnings("ignore:The number of components is higher")
@pytest.mark.filterwarnings("ignore::scipy.sparse.SparseEfficiencyWarning")
def test_check_estimator(kind):
    results = estimator_checks.check_estimator(make(kind, n_components=2), on_skip=None)
    assert sum(result["status"] == "passed" for result in results) > 30


@each_class
@pytest.mark.parametrize(
    "check",
    [
        "check_set_output_transform",
        "check_set_output_transform_pandas",
        "check_global_output_transform_pandas",
        "check_transformer_get_feature_names_out",
        "check_transformer_get_feature_names_out_pandas",
        "check_get_feature_names_out_error",
        "check_dataframe_column_names_consistency",
    ],
)
@pytest.mark.filterwarnings("ignore:X (has|does not have valid) feature names")
def test_output_and_name_checks(name, check):
    getattr(estimator_checks, check)(name, getattr(ours, name)(2))


@pytest.mark.parametrize("name", theirs.__all__)
def test_same_signature(name):
    def parameters(module):
        listed = inspect.signature(getattr(module, name)).parameters.values()
        return [(p.name, p.kind, p.default) for p in listed]

    assert parameters(ours) == parameters(theirs)


def outline(value):
    """All but the random numbers."""
    if scipy.sparse.issparse(value) or getattr(value, "ndim", 0) == 2:
        return type(value), value.shape, value.dtype
    return type(value), np.asarray(value).tolist()


def fitted_attributes(estimator):
    names = (n for n in dir(estimator) if n.endswith("_") and not n.startswith("_"))
    return {name: outline(getattr(estimator, name)) for name in names}


INPUTS = {
    "float64": X,
    "float32": X.astype("f4"),
    "float16": X.astype("f2"),
    "int": X.astype("i1"),
    "bool": X > 0,
    "list": X.tolist(),
    "frame": pd.DataFrame(X.astype("f4")),
    "csr_matrix": scipy.sparse.csr_matrix(X),
    "csr_array32": scipy.sparse.csr_array(X.astype("f4")),
    "csc_int": scipy.sparse.csc_array(X.astype(int)),
    "coo": scipy.sparse.coo_array(X),
    "few_values": scipy.sparse.eye_array(12, 40, k=7, format="csc", dtype="f4"),
    "no_values": scipy.sparse.csr_array(X.shape),
}


@each_kind
@pytest.mark.parametrize(
    ("interface", "inverse"), [("spmatrix", False), ("sparray", True)]
)
def test_same_types(kind, interface, inverse):
    def observe(module, A):
        estimator = make(kind, module, compute_inverse_components=inverse)
        Y = estimator.fit_transform(A)
        results = [Y, estimator.inverse_transform(Y)]
        results += [estimator.transform(X), estimator.transform(INPUTS["float32"])]
        if kind != "dense_output":  # where scikit-learn fails on mixed precisions
            results.append(estimator.transform(INPUTS["csr_array32"]))
        results.append(estimator.inverse_transform(np.ones((2, 5), "f4")))
        if module is theirs and not settings:  # then the class is that of the input
            results = [
                getattr(scipy.sparse, f"{Y.format}_matrix")(Y)
                if scipy.sparse.issparse(Y)
                else Y
                for Y in results
            ]
        return [*map(outline, results)], fitted_attributes(estimator)

    settings = {"sparse_interface": interface}
    if "sparse_interface" not in sklearn.get_config():  # before scikit-learn 1.9
        settings = {}
    with sklearn.config_context(**settings):
        for label, A in INPUTS.items():
            assert observe(ours, A) == observe(theirs, A), label


@each_kind
def test_same_attributes_for_auto_and_names(kind):
    frame = pd.DataFrame(np.eye(3, 100)).add_prefix("x")
    a, b = (make(kind, m, n_components="auto", eps=0.5) for m in (ours, theirs))
    assert not hasattr(a, "components_")
    assert fitted_attributes(a.fit(frame)) == fitted_attributes(b.fit(frame))
    assert len(a.get_feature_names_out()) == a.n_components_


def complaint(call, module):
    """The classes that would catch what the call raises or warns, and its text."""
    classes = (ValueError, TypeError, UserWarning)
    classes += (InvalidParameterError, NotFittedError, DataDimensionalityWarning)
    with pytest.raises(classes) as caught:
        call(module)
    return [cls for cls in classes if isinstance(caught.value, cls)], str(caught.value)


def assert_same_complaint(call, up_to=None):
    (classes, text), (expected, wording) = (complaint(call, m) for m in (ours, theirs))
    assert classes == expected
    assert text[:up_to] == wording[:up_to]


@pytest.mark.parametrize(
    ("name", "value"),
    [
        (name, value)
        for name, values in {
            "n_components": [0, 2.0, "all", None],
            "density": [0, 1.1, np.nan, "full", None],
            "eps": [0, np.inf, "0.1", [0.1]],
            "dense_output": [1, None],
            "compute_inverse_components": ["yes"],
            "random_state": [-1, 0.5, "0"],
        }.items()
        for value in values
    ],
)
def test_same_error_for_a_parameter(name, value):
    start = f"The {name!r} parameter of {SPARSE} must be "
    assert_same_complaint(
        lambda m: make("sparse", m, **{name: value}).fit(X), len(start)
    )


@each_kind
@pytest.mark.parametrize(
    ("params", "A"),
    [
        ({"n_components": "auto"}, X),
        ({"n_components": "auto"}, X[:1]),
        ({"n_components": "auto", "eps": 1.5}, X),
        ({"n_components": 41}, X),
    ],
)
def test_same_words_for_a_size(kind, params, A):
    assert_same_complaint(lambda m: make(kind, m, **params).fit(A))


@each_kind
def test_same_classes_for_bad_input(kind):
    for method in ["fit", "fit_transform", "transform", "inverse_transform"]:
        good = X[:, :5] if method == "inverse_transform" else X
        holed = np.where(good == 3, np.nan, good)
        bad = [holed, holed.astype("f4"), scipy.sparse.csr_array(holed), good + np.inf]
        bad += [good[0], good[:0], good[:, :0], good[None], good + 1j]
        bad += [] if method.startswith("fit") else [good[:, 1:]]
        for A in bad:

            def call(module, method=method, A=A):
                getattr(make(kind, module).fit(X), method)(A)

            assert_same_complaint(call, 0)
    assert_same_complaint(lambda m: make(kind, m).transform(X), 20)
    assert_same_complaint(lambda m: make(kind, m).inverse_transform(X), 20)


def test_same_bound():
    n, eps = np.arange(1, 3000)[:, None], np.linspace(0.01, 0.99, 50)
    for args in [
        (n, eps),
        (1e6, 0.5),
        (1, 0.1),
        ([10], 0.3),
        (np.array(7), (0.2, 0.4)),
    ]:
        a, b = (
            m.johnson_lindenstrauss_min_dim(args[0], eps=args[1])
            for m in (ours, theirs)
        )
        assert outline(a) == outline(b)
        np.testing.assert_array_equal(a, b, strict=True)


@pytest.mark.parametrize(
    ("n", "eps"), [(0, 0.1), ("9", 0.1), (9, 1), (9, None), ([0], 0.1), (9, [1.0])]
)
def test_same_error_from_the_bound(n, eps):
    assert_same_complaint(lambda m: m.johnson_lindenstrauss_min_dim(n, eps=eps))


def test_the_warning_points_at_the_caller_and_obeys_their_filter():
    with pytest.warns(ours.DataDimensionalityWarning) as caught:
        make("gaussian", n_components=41).fit(X)
    assert caught[0].filename == __file__
    assert isinstance(pickle.loads(pickle.dumps(caught[0].message)), caught[0].category)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataDimensionalityWarning)
        make("gaussian", n_components=41).fit(X)


@each_kind
def test_transform_is_the_product_with_components(kind, dtype):
    estimator = make(kind).fit(X.astype(dtype))
    matrix = dense(estimator.components_)
    for form in FORMS.values():
        Y = estimator.transform(form(X.astype(dtype)))
        assert_close(dense(Y), X @ matrix.T, dtype)
    for A in INPUTS.values():
        expected = np.asarray(dense(A), float) @ matrix.T
        assert_close(dense(estimator.transform(A)), expected, dtype)


@pytest.mark.parametrize("kind", ["sparse", "third"])
@pytest.mark.parametrize("layout", ["csr", "csc"])
def test_a_few_values_need_only_their_columns(kind, layout):
    rng = np.random.default_rng(0)
    values = rng.random((30, 5000)) * (rng.random((30, 5000)) < 0.002)
    A = scipy.sparse.coo_array(values).asformat(layout)
    estimator = make(kind, n_components=100)
    Y = estimator.fit_transform(A)
    assert "_all_columns" not in vars(estimator._components)
    assert_close(Y.toarray(), (A @ estimator.components_.T).toarray())
    np.testing.assert_array_equal(estimator.transform(A).toarray(), Y.toarray())


@pytest.mark.parametrize("density", [0.05, 1 / 3, 1])
def test_sparse_entries_follow_the_law(density, monkeypatch):
    monkeypatch.setattr(ours._components, "_BLOCK", 7000)
    A = np.random.default_rng(0).standard_normal((20, 1000))
    estimator = make("sparse", n_components=100, density=density).fit(A)
    matrix = dense(estimator.components_)
    assert_close(estimator.transform(A), A @ matrix.T)
    for value in np.array([1, -1]) / np.sqrt(100 * density):
        # Five standard deviations, at most.
        assert abs(np.isclose(matrix, value).mean() - density / 2) < 0.008


@each_kind
@pytest.mark.parametrize("stored", [False, True])
def test_inverse_is_the_pseudo_inverse(kind, stored):
    estimator = make(kind, compute_inverse_components=stored).fit(X)
    inverse = np.linalg.pinv(dense(estimator.components_))
    assert_close(estimator.inverse_transform(X[:, :5]), X[:, :5] @ inverse.T)


@each_kind
@pytest.mark.parametrize("fitted", [False, True])
@pytest.mark.parametrize("stored", [False, True])
def test_assigned_components_are_used_and_pickled(kind, fitted, stored):
    saved = make(kind, theirs, n_components=7).fit(X)
    estimator = make(kind, compute_inverse_components=stored)
    if fitted:
        estimator.fit(X)
    estimator.components_ = saved.components_
    estimator = pickle.loads(pickle.dumps(estimator))
    for A in (X, INPUTS["csr_matrix"]):
        Y, expected = estimator.transform(A), saved.transform(A)
        assert outline(Y) == outline(expected)
        assert_close(dense(Y), dense(expected))
        assert_close(estimator.inverse_transform(Y), saved.inverse_transform(Y))
    assert estimator.n_components_ == 7
    assert_close(estimator.fit(X).transform(X), make(kind).fit_transform(X))


@each_kind
def test_an_edit_that_would_be_ignored_is_refused(kind):
    with pytest.raises(ValueError, match="read-only"):
        make(kind).fit(X).components_ *= 2


@each_kind
def test_components_are_not_pickled(kind):
    A = np.ones((2, 2000))
    estimator = make(kind, n_components=50, random_state=None).fit(A)
    matrix = dense(estimator.components_)
    stored = pickle.dumps(estimator)
    assert len(stored) < 2000
    np.testing.assert_array_equal(dense(pickle.loads(stored).components_), matrix)


def test_nothing_sparse_is_ever_dense():
    A = scipy.sparse.eye_array(100_000, format="csr")
    estimator = make("sparse", n_components=1000)
    # Either would take 800 MB as an array.
    assert peak_memory(lambda: estimator.fit_transform(A)) < 40e6
    assert peak_memory(lambda: estimator.fit(A).components_) < 40e6
    assert estimator.transform(A).indices.dtype == np.int32


PROGRAM = """
import sys, warnings
import scipy.sparse
import randproj as rp

module, X = rp.random_projection, scipy.sparse.eye_array(4, 30)
assert "sklearn" not in sys.modules
sys.modules["sklearn"] = None
for cls in module.GaussianRandomProjection, module.SparseRandomProjection:
    estimator = cls(3)
    Y = estimator.fit_transform(X)
    print(type(Y).__name__, estimator.inverse_transform(Y).shape)
warnings.simplefilter("error")
for k in 0, 31:
    try:
        cls(k).fit(X)
    except (module.InvalidParameterError, module.DataDimensionalityWarning) as error:
        print(type(error).__name__)
"""


@pytest.mark.exhaustive
def test_without_scikit_learn():
    result = run_python("-c", PROGRAM)
    assert result.stdout.splitlines() == [
        "ndarray (4, 30)",
        "csr_matrix (4, 30)",
        "InvalidParameterError",
        "DataDimensionalityWarning",
    ], result.stderr


@pytest.mark.parametrize("assigned", [False, True])
def test_an_inverse_that_does_not_converge_is_retried(assigned, monkeypatch):
    def fail(*args, **kwargs):
        raise np.linalg.LinAlgError("SVD did not converge")

    monkeypatch.setattr(scipy.linalg, "pinv", fail)
    projection = ours.GaussianRandomProjection(20, random_state=0).fit(X)
    if assigned:
        projection.components_ = projection.components_[np.arange(20) // 2]
    inverse = np.linalg.pinv(projection.components_, 1e-10)
    assert_close(projection.inverse_transform(np.eye(20)), inverse.T)
