"""scikit-learn's own tests and checks, with our classes in the place of its own."""

import importlib.util
import warnings

import numpy as np
import pytest
from sklearn import decomposition as theirs
from sklearn.utils import estimator_checks

from randproj import decomposition as ours

# Their tests that cannot hold for ours, by a part of the name.
LEFT_OUT = {
    "test_pca_svd_solver_auto": "reads the private attribute _fit_svd_solver",
    "assess_dimension": "calls the private _assess_dimension, and no estimator",
    "test_small_eigenvalues_mle": "calls the private _infer_dimension likewise",
    "array_api": "wants results on the input's device; ours are NumPy arrays",
}


def their_tests(file):
    """Return a class of the tests in one of their files, with its fixtures."""
    spec = importlib.util.find_spec(f"sklearn.decomposition.tests.{file}")
    module = importlib.util.module_from_spec(spec)
    with pytest.MonkeyPatch.context() as patch, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for name in ours.__all__:
            patch.setattr(theirs, name, getattr(ours, name))
        spec.loader.exec_module(module)
    members = {"module": module}
    for name, value in vars(module).items():
        if name.startswith("test_") and not any(part in name for part in LEFT_OUT):
            members[name] = staticmethod(value)
        elif "fixture" in type(value).__name__.lower() or hasattr(
            value, "_pytestfixturefunction"
        ):
            globals()[name] = value
    return pytest.mark.exhaustive(type(file, (), members))


TestTheirPCA = their_tests("test_pca")
TestTheirTruncatedSVD = their_tests("test_truncated_svd")


@pytest.fixture
def global_random_seed():
    return 42


@pytest.fixture(params=[np.float32, np.float64])
def global_dtype(request):
    return request.param


def test_their_tests_meet_our_code():
    assert TestTheirPCA.module.PCA is ours.PCA
    assert TestTheirTruncatedSVD.module.TruncatedSVD is ours.TruncatedSVD
    for tests, least in (TestTheirPCA, 30), (TestTheirTruncatedSVD, 10):
        assert sum(name.startswith("test_") for name in vars(tests)) >= least


@pytest.mark.parametrize("name", ours.__all__)
def test_the_parameters_and_methods_are_theirs(name):
    mine, other = getattr(ours, name)(), getattr(theirs, name)()
    assert other.get_params().items() <= mine.get_params().items()
    X = np.random.default_rng(0).standard_normal((9, 4))
    public = {each for each in dir(other.fit(X)) if not each.startswith("_")}
    assert public <= set(dir(mine.fit(X)))


@pytest.mark.parametrize(
    "estimator",
    [
        ours.PCA(),
        ours.TruncatedSVD(),
        *(
            pytest.param(estimator, marks=pytest.mark.exhaustive)
            for estimator in (
                ours.PCA(2, whiten=True, scale=True),
                ours.PCA(0.9),
                ours.PCA(svd_solver="full"),
                ours.PCA(1, svd_solver="randomized"),
            )
        ),
    ],
    ids=repr,
)
@pytest.mark.filterwarnings("ignore:Estimator .* does not inherit")
@pytest.mark.filterwarnings("ignore::scipy.sparse.SparseEfficiencyWarning")
def test_check_estimator(estimator):
    results = estimator_checks.check_estimator(estimator, on_skip=None)
    assert sum(result["status"] == "passed" for result in results) > 30


@pytest.mark.parametrize("name", ours.__all__)
@pytest.mark.parametrize(
    "check",
    [
        "check_dataframe_column_names_consistency",
        "check_get_feature_names_out_error",
        "check_global_output_transform_pandas",
        "check_set_output_transform",
        "check_set_output_transform_pandas",
        "check_transformer_get_feature_names_out",
        "check_transformer_get_feature_names_out_pandas",
    ],
)
@pytest.mark.filterwarnings("ignore:X (has|does not have valid) feature names")
def test_frames_and_names(name, check):
    getattr(estimator_checks, check)(name, getattr(ours, name)(2))
