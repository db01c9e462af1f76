"""`Rotation` is orthogonal, and cannot be told from a uniformly random rotation.

Under such a rotation, k of the d coordinates of a unit row hold a share of its squared
length that is Beta(k / 2, (d - k) / 2). The statistical tests here would fail for it
with a probability of `RISK` each, at most.
"""

import math

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse
import scipy.stats
from numpy.testing import assert_allclose, assert_array_equal

import randproj as rp
from randproj.operators import Rotation
from tests import reference
from tests.support import assert_close, peak_memory

RISK = 1e-6


def widths(quick, others):
    slow = [pytest.param(d, marks=pytest.mark.exhaustive) for d in others]
    return pytest.mark.parametrize("d", [*quick, *slow])


def hard_rows(d):
    """Return unit rows: one-hot, runs of ones, Hadamard rows, and weight in front."""
    j = np.arange(d)
    rows = [j == 0, j == d // 2, j == d - 1, j < 2, j >= d - 4, j < math.isqrt(d)]
    rows += [j >= 0, (-1.0) ** j, (-1.0) ** (j // 4 + j // 32), j % 16 == 0]
    rows += [j < d / 3, 0.7**j, 1 / (j + 1)]
    X = np.array(rows, float)
    return X / np.linalg.norm(X, axis=1, keepdims=True)


def gaps(uniform):
    """Return the Kolmogorov distance from the uniform law, along the first axis."""
    n = len(uniform)
    middles = (np.arange(n) + 0.5) / n
    return abs(np.sort(uniform, axis=0).T - middles).max(axis=-1) + 0.5 / n


def assert_uniform(samples):
    """Use the bound of Dvoretzky, Kiefer and Wolfowitz on every column."""
    found = gaps(samples)
    assert found.max() < math.sqrt(math.log(2 * found.size / RISK) / (2 * len(samples)))


def coordinate_cdf(y, d):
    return scipy.stats.beta.cdf((y + 1) / 2, (d - 1) / 2, (d - 1) / 2)


@widths([1, 2, 3, 64, 65, 128, 129], [17, 33, 100, 255, 384, 513, 1100])
def test_the_matrix_follows_its_definition(path, dtype, d):
    columns = list(range(0, d, 1 + d // 7))
    expected = reference.rotation(11, d, d, columns).T
    S, X = Rotation(d, d, random_state=11), np.eye(d, dtype=dtype)[columns]
    assert_close(S.apply(X), expected, dtype)
    assert_close(S.T.apply(expected.astype(dtype)), X, dtype)


@widths([1, 2, 3, 64, 65, 100, 257], [63, 127, 128, 384, 768, 1000])
def test_the_matrix_is_orthogonal(d):
    Q = Rotation(d, d, random_state=d).toarray()
    assert_allclose(Q @ Q.T, np.eye(d), atol=1e-14)


@widths([11008], [2**n + step for n in range(11, 19) for step in (0, 1)])
def test_wide_rows_keep_their_products_and_come_back(path, dtype, rng, d):
    S, X = Rotation(d, d, random_state=0), rng.standard_normal((2, d)).astype(dtype)
    Y = S.apply(X).astype(float)
    assert_close(Y @ Y.T, X.astype(float) @ X.T, dtype)
    assert_close(S.T.apply(Y.astype(dtype)), X, dtype)


@pytest.mark.parametrize("d", [5, 200])
def test_fewer_components_are_the_first_rows(d):
    whole, part = (Rotation(k, d, random_state=3).toarray() for k in (d, 3))
    assert_close(part, math.sqrt(d / 3) * whole[:3])


@widths([3, 65, 128], [2, 8, 64, 96, 127, 129, 255, 384, 513, 768])
def test_over_seeds_coordinates_and_their_sums_follow_the_beta_law(d):
    X = hard_rows(d)
    Y = np.array([Rotation(d, d, random_state=s).apply(X) for s in range(1000)])
    k = np.unique(np.clip([2, d // 8, d // 3, d // 2, 2 * d // 3, d - 2], 1, d - 1))
    shares = np.cumsum(Y**2, axis=2)[..., k - 1]
    single = coordinate_cdf(Y[..., [0, d // 2, d - 1]], d)
    assert_uniform(
        np.dstack([single, scipy.stats.beta.cdf(shares, k / 2, (d - k) / 2)])
    )


@widths([1023, 1025, 11008], [768, 1000, 1024, 2**14 - 1, 2**14 + 1])
def test_for_one_seed_the_coordinates_follow_the_beta_law(d):
    """Coordinates on a sphere lie closer to their law than independent ones do."""
    Y = Rotation(d, d, random_state=1).apply(hard_rows(d))
    assert_uniform(coordinate_cdf(Y.T, d))


@widths([2**15 + 1, 3 * 2**14], [2**18 - 1, 2**18, 5 * 2**16, 7 * 2**16 + 3])
def test_no_part_of_a_wide_row_gets_more_than_its_share(d):
    S = Rotation(d, d, random_state=2)
    Y, k = np.vstack([S.apply(hard_rows(d)), S.T.apply(hard_rows(d))]), d // 12
    shares = (Y[:, : 12 * k] ** 2).reshape(-1, k).sum(axis=1)
    law = scipy.stats.beta(k / 2, (d - k) / 2)
    low, high = law.interval(1 - RISK / shares.size)
    assert low < shares.min() <= shares.max() < high


@pytest.mark.parametrize("d", [4, 64, 65, 128, 256])
def test_the_entries_lie_on_no_lattice_and_do_not_repeat(d):
    sizes = np.sort(abs(Rotation(d, d, random_state=4).toarray()).ravel())
    assert sizes[0] > 1e-12
    assert (np.diff(sizes) < 1e-14).sum() <= 1


def test_rows_of_a_hadamard_matrix_are_spread():
    Y = Rotation(256, 256, random_state=5).apply(scipy.linalg.hadamard(256) / 16)
    assert_uniform(coordinate_cdf(Y.T, 256))


@pytest.mark.parametrize("d", [7, 100, 1000])
def test_a_row_rounds_alike_in_any_company(path, dtype, rng, d):
    S, X = Rotation(d, d, random_state=6), rng.standard_normal((9, d)).astype(dtype)
    assert_array_equal(S.apply(X), [S.apply(x) for x in X])


@pytest.mark.parametrize("d", [7, 65, 200])
def test_nan_in_any_column_reaches_every_component(path, d):
    X = np.where(np.eye(d), np.nan, 0)
    assert np.isnan(Rotation(d, d, random_state=7).apply(X)).all()


@pytest.mark.parametrize("d", [7, 1000])
@pytest.mark.parametrize("size", [2.0**-100, 2.0**127])
def test_huge_and_tiny_rows_keep_their_digits(path, d, size):
    S, X = Rotation(d, d, random_state=8), hard_rows(d).astype(np.float32)
    assert_allclose(S.apply(X * np.float32(size)) / size, S.apply(X), atol=1e-6)


@pytest.mark.parametrize("k", [30, 200])
def test_the_inverse_is_the_pseudo_inverse(dtype, rng, k):
    X = rng.standard_normal((5, 200)).astype(dtype)
    projection = rp.RandomProjection(k, method="rotation", random_state=9).fit(X)
    Y = projection.transform(X)
    expected = Y @ np.linalg.pinv(projection.operator_.toarray()).T
    assert_close(projection.inverse_transform(Y), expected, dtype)
    assert_close(
        projection.inverse_transform(scipy.sparse.csr_array(Y)), expected, dtype
    )
    with pytest.raises(ValueError, match="NaN"):
        projection.inverse_transform(Y * np.nan)


def test_the_inverse_makes_no_matrix(rng):
    X = rng.standard_normal((2, 3000))
    projection = rp.RandomProjection(3000, method="rotation", random_state=0).fit(X)
    assert peak_memory(lambda: projection.inverse_transform(X)) < 10 * X.nbytes
