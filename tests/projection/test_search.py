import numpy as np
import pandas as pd
import pytest
import scipy.sparse
from scipy.spatial.distance import pdist
from sklearn.base import clone

import randproj as rp
from randproj.operators._operator import METHODS


@pytest.mark.exhaustive
@pytest.mark.parametrize("method", METHODS)
def test_the_result_is_verified_and_below_the_bound(method, rng):
    X = rng.standard_normal((30, 1000))
    projection = rp.smallest_dimension(X, 0.4, method=method, random_state=0)
    Y = projection.transform(X)
    worst = abs(pdist(Y, "sqeuclidean") / pdist(X, "sqeuclidean") - 1).max()
    assert projection.distortion_.worst == pytest.approx(worst)
    assert 0.25 < worst <= 0.4
    assert 50 < projection.n_components_ < 0.8 * rp.bounds.min_dim(30, 0.4)
    assert np.array_equal(clone(projection).fit_transform(X), Y)


def test_few_directions_need_few_dimensions(rng):
    spread, flat = rng.standard_normal((2, 200, 2000))
    flat = flat[:, :2] @ flat[:2]
    sizes = [
        rp.smallest_dimension(X, 0.3, random_state=0).n_components_
        for X in (flat, spread)
    ]
    assert sizes[0] < sizes[1] / 5


def test_one_hot_rows_of_any_width_get_enough_entries():
    X = scipy.sparse.eye_array(200, 2**32, format="csr")
    projection = rp.smallest_dimension(X, 0.2, random_state=0)
    assert projection.operator_.nnz > 8
    assert projection.distortion_.worst <= 0.2


def test_identical_rows_need_one_dimension_and_names_are_kept():
    projection = rp.smallest_dimension(pd.DataFrame({"a": [1, 1], "b": [2, 2]}), 0.1)
    assert (projection.n_components_, list(projection.feature_names_in_)) == (
        1,
        ["a", "b"],
    )


def test_it_says_when_nothing_works():
    with pytest.raises(rp.DistortionError, match="up to 20 components"):
        rp.smallest_dimension(np.eye(20), 0.05, method="gaussian", random_state=0)
    found = rp.smallest_dimension(np.eye(20), 1e-6, method="orthogonal", random_state=0)
    assert found.n_components_ == 20


@pytest.mark.parametrize(
    ("X", "options", "message"),
    [
        (np.eye(4), {"eps": 1.5}, "eps"),
        (np.eye(4), {"eps": 0.5, "method": "best"}, "method"),
        (np.eye(4), {"eps": 0.5, "method_params": {"s": 1}}, "method_params"),
        (np.full((4, 4), np.nan), {"eps": 0.5}, "NaN"),
    ],
)
def test_bad_input(X, options, message):
    with pytest.raises(ValueError, match=message):
        rp.smallest_dimension(X, **options)
