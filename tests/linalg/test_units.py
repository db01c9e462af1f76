"""The streaming classes, on columns in wildly different units.

Warnings are errors, so each test that expects none also holds off a false alarm.
"""

import pickle

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse
from numpy.testing import assert_allclose

import randproj as rp

each_kind = pytest.mark.parametrize("kind", [np.asarray, scipy.sparse.csr_array])
each_width = pytest.mark.parametrize("d", [30, 200], ids=["whole", "sketched"])


def exact(X, k, center=True):
    """Factor the data itself. QR with pivoting keeps the digits of small columns."""
    Z = X.astype(float)
    for _ in range(2 * center):
        Z -= Z.mean(axis=0)
    R, order = scipy.linalg.qr(Z, mode="r", pivoting=True)
    V, s, _ = scipy.linalg.svd(R[: Z.shape[1]].T, False, lapack_driver="gesvd")
    return s[:k], V[np.argsort(order), :k].T


def with_large_columns(rng, d, sizes):
    X = rng.standard_normal((400, d)) * 0.6 ** np.arange(d).clip(0, 20)
    X[:, d - len(sizes) :] = rng.standard_normal((400, len(sizes))) * sizes
    return X[:, rng.permutation(d)]


def streamed(X, k, kind=np.asarray):
    """Through batches, a stored state and a merge."""
    first, second = (rp.StreamingPCA(k, random_state=0) for _ in range(2))
    for i, batch in enumerate(np.array_split(X, min(len(X), 5))):
        (second if i % 2 else first).partial_fit(kind(batch))
    return pickle.loads(pickle.dumps(first)).merge(second)


def sketched(A, rank):
    return rp.StreamingSketch(A.shape, rank, random_state=0).update(A).svd()


def assert_factors(s, Vt, expected, tolerance):
    assert_allclose(s, expected[0], rtol=tolerance)
    assert_allclose(abs(Vt @ expected[1].T), np.eye(len(s)), atol=tolerance)


@each_kind
@pytest.mark.parametrize("position", range(3))
def test_variances_beside_a_timestamp(kind, position, dtype, rng):
    X = rng.normal([1.7e12, 40, 0], [1e10, 12, 100], (2000, 3)).astype(dtype)
    X = np.roll(X, position, axis=1)
    variances = streamed(X, 3, kind).explained_variance_
    assert_allclose(variances, exact(X, 3)[0] ** 2 / 1999, rtol=1e-10)


@pytest.mark.grid
@each_kind
@each_width
@pytest.mark.parametrize(
    "sizes",
    [[1e5], [1e7], [1e10], [1e13], [1e30], [1e5, 1e6, 1e7], [1e8, 1e20]],
    ids=str,
)
def test_components_beside_large_columns(kind, d, sizes, dtype, rng):
    X = with_large_columns(rng, d, sizes).astype(dtype)
    pca = streamed(X, 5, kind)
    tolerance = 1e-9 if d == 30 else 1e-3
    assert_factors(pca.singular_values_, pca.components_, exact(X, 5), tolerance)


def test_every_column_in_units_of_its_own(rng):
    X = rng.standard_normal((300, 40)) @ rng.standard_normal((40, 30))
    X *= rng.permutation(np.logspace(-40, 40, 30))
    pca = streamed(X, 30)
    assert_factors(pca.singular_values_, pca.components_, exact(X, 30), 1e-9)


@each_kind
def test_a_far_column_beside_a_wide_one(kind, rng):
    X = rng.normal([0, 1e14, 0], [1e16, 3, 1], (400, 3))
    assert_allclose(streamed(X, 3, kind).singular_values_, exact(X, 3)[0], rtol=1e-10)


@each_width
@pytest.mark.parametrize("size", [1e6, 1e7, 1e8])
def test_the_small_difference_of_two_large_columns(d, size, rng):
    X = with_large_columns(rng, d, [])
    X[:, :2] = size * rng.normal(rng.standard_normal((400, 1)), 1e-6, (400, 2))
    assert_allclose(streamed(X, 4).singular_values_, exact(X, 4)[0], rtol=1e-2)


@each_width
@pytest.mark.parametrize("copies", [2, 25])
@pytest.mark.parametrize("size", [1e9, 1e16])
def test_large_columns_that_hide_their_differences_warn(d, copies, size, rng):
    X = rng.standard_normal((400, d))
    X[:, :copies] += size * rng.standard_normal((400, 1))
    pca = streamed(X, 4)
    for use in (lambda: pca.explained_variance_, lambda: pca.transform(X)):
        with pytest.warns(rp.ConvergenceWarning, match="Scale the columns") as caught:
            use()
        assert caught[0].filename == __file__
    assert_allclose(streamed(X, 1).singular_values_, exact(X, 1)[0])


def test_large_columns_that_swamp_the_sketch_warn(rng):
    X = with_large_columns(rng, 300, [1e20] * 18)
    with pytest.warns(rp.ConvergenceWarning, match="Scale the columns"):
        streamed(X, 20).transform(X)
    with pytest.warns(rp.ConvergenceWarning, match="Scale the columns"):
        sketched(X, 20)


LOW_RANK = {
    "plain": lambda X: X,
    "float32": lambda X: X.astype("f4"),
    "float32 with offsets": lambda X: (X + 10).astype("f4"),
    "units": lambda X: X * np.logspace(0, 6, X.shape[1]),
    "one large column": lambda X: X * np.r_[1e12, np.ones(X.shape[1] - 1)],
    "constant columns": lambda X: np.where(np.arange(X.shape[1]) % 2, X, 0.1),
    "few columns": lambda X: X * (np.arange(X.shape[1]) < 3),
    "one-hot": lambda X: np.eye(X.shape[1])[X[:, :4].argmax(axis=1)],
    "a bell": lambda X: X[:, :1] * np.exp(-(np.linspace(-9, 9, X.shape[1]) ** 2)),
    "few rows": lambda X: X[:3],
}


@each_width
@pytest.mark.parametrize("change", LOW_RANK)
def test_a_low_rank_is_no_cause_for_a_warning(d, change, rng):
    X = LOW_RANK[change](rng.standard_normal((200, 3)) @ rng.standard_normal((3, d)))
    pca, (s, _) = streamed(X, 8), exact(X, 3)
    assert_allclose(pca.singular_values_, np.r_[s, [0] * 5], 1e-6, 1e-6 * s[1] + 1e-12)
    assert_allclose(pca.components_ @ pca.components_.T, np.eye(8), atol=1e-12)
    s = exact(X, 8, center=False)[0]
    assert_allclose(sketched(X, len(s))[1], s, atol=1e-6 * s[0])


@pytest.mark.parametrize("d", [12, 200])
@pytest.mark.parametrize("size", [1e7, 1e13, 1e18, 1e100])
def test_a_sketch_beside_a_large_column(d, size, rng):
    X = with_large_columns(rng, d, [size])
    U, s, Vt = sketched(X, 5)
    assert_factors(s, Vt, exact(X, 5, center=False), 1e-2)
    assert_allclose(U.T @ U, np.eye(5), atol=1e-12)


def test_a_sketch_beside_a_large_row(rng):
    X = with_large_columns(rng, 200, [1e9])
    U, s, _ = sketched(X.T, 5)
    assert_factors(s, U.T, exact(X, 5, center=False), 1e-2)
    with pytest.warns(rp.ConvergenceWarning, match="Scale the rows"):
        sketched(with_large_columns(rng, 200, [1e16]).T, 5)
