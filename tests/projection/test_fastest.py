"""method="fastest"."""

import io
import pickle

import numpy as np
import pytest
import scipy.sparse
from numpy.testing import assert_array_equal
from scipy.spatial.distance import pdist
from sklearn.utils.estimator_checks import check_estimator

import randproj as rp
from randproj.operators._operator import METHODS
from randproj.projection._fastest import fastest_with_promise
from tests.hard_inputs import HARD_INPUTS
from tests.stored.objects import stored
from tests.support import DENSE_FORMS, FORMS, assert_close


def fastest(n_components="auto", **params):
    params = {"method": "fastest", "eps": 0.3, "random_state": 3} | params
    return rp.RandomProjection(n_components, **params)


def ones(n, d, per_row=None):
    """Return dense rows that take no memory, or CSR with so many values in a row."""
    if per_row is None:
        return np.broadcast_to(np.float32(1), (n, d))
    parts = np.ones(n * per_row), np.tile(np.arange(per_row), n)
    return scipy.sparse.csr_array((*parts, per_row * np.arange(n + 1)), (n, d))


# A stored format: never change a line. Most pairs lie on the two sides of a boundary.
@pytest.mark.parametrize(
    ("rows", "eps", "delta", "known"),
    [
        ((4096, 16384), 0.1, 0.01, "rotation"),
        ((1, 2000), 0.1, 0.01, "rotation"),
        ((100, 1000), 0.42, 0.01, "sparse_sign"),  # nnz = 20
        ((100, 1000), 0.41, 0.01, "rotation"),
        ((100, 1000), 0.42, 0.001, "rotation"),
        ((200, 1000), 0.42, 0.01, "rotation"),
        ((100, 2**16), 0.1, 0.01, "rotation"),
        ((100, 2**16 + 1), 0.1, 0.01, "srht"),
        ((100, 2**16 + 1), 0.215, 0.01, "sparse_sign"),  # nnz = 39
        ((100, 2**16 + 1), 0.21, 0.01, "srht"),
        ((100, 2**30), 0.1, 0.01, "srht"),
        ((100, 2**30 + 1), 0.1, 0.01, "sparse_sign"),
        ((100, 8300, 0), 0.1, 0.01, "sparse_sign"),
        ((100, 8300, 333), 0.1, 0.01, "sparse_sign"),  # nnz = 83
        ((100, 8300, 334), 0.1, 0.01, "rotation"),
        ((100, 10**5, 5263), 0.1, 0.01, "sparse_sign"),
        ((100, 10**5, 5264), 0.1, 0.01, "srht"),
    ],
)
def test_known_answers(rows, eps, delta, known):
    for verify in False, True:
        assert fastest_with_promise(ones(*rows), eps, delta, verify) == known


@pytest.mark.parametrize("verify", [False, True])
@pytest.mark.parametrize(
    ("d", "density", "k", "method"),
    [
        (700, 1, "auto", "rotation"),
        (700, 0.01, "auto", "sparse_sign"),
        (2**17 - 1, 1, "auto", "srht"),
        (700, 1, 600, "sparse_sign"),
        (700, 1, 800, "sparse_sign"),
    ],
)
def test_it_is_the_method_that_it_names(d, density, k, method, verify, again, rng):
    X = rng.standard_normal((20, d))
    if density < 1:
        X = scipy.sparse.csr_array(X * (rng.random(X.shape) < density))
    Y = (projection := fastest(k, verify=verify)).fit_transform(X)
    assert_array_equal(Y, fastest(k, method=method, verify=verify).fit_transform(X))
    assert hasattr(projection, "distortion_") == verify
    for each in projection, again(projection), pickle.loads(pickle.dumps(projection)):
        assert (each.method, each.method_) == ("fastest", method)
        assert_array_equal(each.transform(X), Y)


@pytest.mark.parametrize("form", FORMS)
def test_only_dense_or_sparse_matters(form, dtype):
    X = FORMS[form](np.eye(20, 500, dtype=dtype))
    dense = form in (*DENSE_FORMS, "frame")
    assert fastest().fit(X).method_ == ("rotation" if dense else "sparse_sign")


@pytest.mark.parametrize("verify", [False, True])
@pytest.mark.parametrize(("per_row", "method"), [(75, "sparse_sign"), (76, "rotation")])
def test_rows_on_disk_get_the_same_choice(per_row, method, verify):
    h5py, X = pytest.importorskip("h5py"), ones(20, 500, per_row)
    with h5py.File(io.BytesIO(), "w") as file:
        file["dense"] = X.toarray()
        assert fastest(verify=verify).fit(file["dense"]).method_ == "rotation"
        for rows in X, X.tocsc():
            group = file.create_group(rows.format)
            group.attrs.update({"encoding-type": f"{rows.format}_matrix"})
            group.attrs["shape"] = X.shape
            group.update(data=rows.data, indices=rows.indices, indptr=rows.indptr)
            for each in rows, group:
                assert fastest(verify=verify).fit(each).method_ == method


@pytest.mark.parametrize("rows", HARD_INPUTS)
def test_it_keeps_the_distances_of_hard_rows(rows):
    X = HARD_INPUTS[rows](32, 1024)
    for form in np.asarray, scipy.sparse.csr_array:
        Y = fastest(delta=1e-6).fit_transform(form(X))
        assert abs(pdist(Y, "sqeuclidean") / pdist(X, "sqeuclidean") - 1).max() <= 0.3


def test_a_kind_that_cannot_reduce_the_rows_yields():
    X, promise = np.eye(2), {"eps": 0.9, "delta": 0.5}
    with pytest.raises(ValueError, match="needs 2 dimensions"):
        fastest(method="sparse_sign", **promise).fit(X)
    assert fastest(**promise).fit(X).method_ == "rotation"
    with pytest.raises(ValueError, match="or more would work"):
        fastest(eps=0.1).fit(np.eye(30, 500))


def test_smallest_dimension_returns_the_chosen_kind(rng):
    X = rng.standard_normal((20, 300))
    found = rp.smallest_dimension(X, 0.3, method="fastest", random_state=0)
    assert found.method == found.method_ == "rotation"
    assert found.distortion_.worst <= 0.3


@pytest.mark.parametrize("params", [{"nnz": 16}, {"rounds": 3}, 0, "nnz"])
def test_method_params_are_refused(params):
    X = np.eye(20, 500)
    projection = fastest(method_params={}).fit(X)
    with pytest.raises(ValueError, match="'fastest' takes no method_params"):
        projection.set_params(method_params=params).fit(scipy.sparse.csr_array(X))
    assert projection.method_ == "rotation"
    with pytest.raises(ValueError, match="'fastest' takes no method_params"):
        rp.smallest_dimension(X, 0.3, method="fastest", method_params=params)


def test_every_fit_names_its_method():
    assert not hasattr(fastest(), "method_")
    for method in METHODS:
        projection = fastest(2, method=method).fit(np.eye(4))
        assert projection.set_params(method="fastest").method_ == method
    old = pickle.loads(stored("projection", "pickle").read_bytes())
    assert old.method_ == rp.load(stored("projection", "rp")).method_ == "sparse_sign"


def test_dask_transforms_by_the_choice(rng):
    da, X = pytest.importorskip("dask.array"), rng.standard_normal((20, 500))
    Y = (projection := fastest()).fit_transform(X)
    lazy = rp.dask.transform(projection, da.from_array(X, chunks=(7, 200)))
    assert_close(lazy.compute(), Y)


@pytest.mark.exhaustive
@pytest.mark.filterwarnings("ignore:Estimator RandomProjection does not inherit")
@pytest.mark.filterwarnings("ignore::scipy.sparse.SparseEfficiencyWarning")
def test_scikit_learn_accepts_it():
    results = check_estimator(fastest(2), on_skip=None)
    assert sum(result["status"] == "passed" for result in results) > 30
