"""Signs by way of float32, against products in float64."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import randproj as rp
from randproj.neighbors import _sign
from randproj.neighbors._screen import Screen, screen_pays

N, D, K = 600, 300, 200


def near_the_planes(rng, table, distance=1e-10):
    """Return rows of which each is at a distance from one plane, on either side."""
    X, normals = rng.standard_normal((N, D)), table.T[np.arange(N) % K]
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    sides = rng.choice([-distance, distance], N)
    return X + (sides - (X * normals).sum(axis=1))[:, np.newaxis] * normals


@pytest.mark.parametrize("scale", [1e-12, 1, 1e10])
def test_signs_that_float32_gets_wrong_are_put_right(rng, scale):
    table = rng.standard_normal((D, K))
    X = scale * near_the_planes(rng, table)
    expected = X @ table > 0
    assert ((X.astype("f4") @ table.astype("f4") > 0) != expected).sum() > N / 4
    assert_array_equal(Screen(table).signed(X) > 0, expected)


def test_roundings_that_all_go_one_way_are_within_the_bound():
    # Beside the first term, float32 drops each small one that it adds to the same sum.
    x, table = np.full((1, D), 2.0**-25), np.ones((D, K))
    x[0, 0], x[0, -1] = 1, -1 - 2.0**-18
    table[:, 1:] *= np.arange(D)[:, np.newaxis] == 0
    assert (x @ table > 0).all()
    assert (Screen(table).signed(x) > 0).all()


@pytest.mark.parametrize("method", ["orthogonal", "gaussian"])
@pytest.mark.parametrize("center", [False, True])
@pytest.mark.parametrize("scale", [0, 1e-300, 1e-44, 1e-22, 1, 1e19, 1e39, 1e290])
def test_codes_are_those_of_float64_at_any_scale(rng, method, center, scale):
    assert screen_pays(N, D, K)
    table = rp.RandomProjection(K, method=method, random_state=3).fit(np.eye(D))
    table = table.operator_.toarray().T
    mean = rng.standard_normal((1, D)) * center
    X = near_the_planes(rng, table)
    X[-100:] *= scale
    X += mean
    projection = rp.SignProjection(K, method=method, center=center, random_state=3)
    codes = projection.fit(mean).transform(X)
    products = (X - mean) @ table
    clear = abs(products) >= 1e-13 * abs(X - mean).max(axis=1, keepdims=True)
    assert clear[:-100].all()
    assert_array_equal(np.unpackbits(codes, 1, K, "little")[clear], products[clear] > 0)


def test_signs_that_the_order_of_a_sum_decides_are_those_of_the_usual_product(
    rng, monkeypatch
):
    projection = rp.SignProjection(K, random_state=3).fit(np.eye(D))
    table = rp.operators.Orthogonal(K, D, random_state=3).toarray().T
    X = near_the_planes(rng, table, 0)
    codes = projection.transform(X)
    monkeypatch.setattr(_sign, "screen_pays", lambda *_: False)
    assert_array_equal(codes, projection.transform(X))


def test_rows_on_every_plane_are_left_to_float64(rng):
    table, X = rng.standard_normal((D, K)), rng.standard_normal((9, D))
    X -= X @ table @ np.linalg.pinv(table)
    assert Screen(table).signed(X) is None


@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_rows_that_are_not_finite_are_refused(rng, bad):
    projection = rp.SignProjection(K).fit(X := rng.standard_normal((N, D)))
    X[300, 7] = bad
    with pytest.raises(ValueError, match="NaN or infinity"):
        projection.transform(X)


@pytest.mark.parametrize("dtype", [np.uint8, ">f8", np.longdouble, np.int64])
def test_other_types_and_stacked_blocks_agree_with_single_rows(rng, dtype):
    X = np.asfortranarray(rng.integers(256, size=(N, D)).astype(dtype))
    projection = rp.SignProjection(2 * D + 5, random_state=0).fit(X)
    singly = np.vstack([projection.transform(row) for row in X[::10, np.newaxis]])
    assert_array_equal(projection.transform(X)[::10], singly)
