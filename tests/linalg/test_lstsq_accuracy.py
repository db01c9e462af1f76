"""Backward stability, the columns' units, and each way that `lstsq` can take."""

import dataclasses
import pickle
import warnings

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse
from numpy.linalg import norm
from numpy.testing import assert_allclose

import randproj as rp
from randproj.learning._readout import solve_readout
from randproj.learning._summary import with_batches
from randproj.linalg import _iterate, _precise
from tests.linalg.test_lstsq import EPS, TALL, assert_near, conditioned, kinds

ways = pytest.mark.parametrize(
    ("m", "options"),
    [(200, {}), (5000, {}), (5000, {"sketch_size": 256}), (5000, {"solver": "sketch"})],
    ids=["direct", "gram", "refined", "sketch"],
)


def backward_error(A, b, x):
    """The estimate of Karlson and Walden, as a share of the norm of A."""
    r = b - A.astype(np.longdouble) @ x
    gradient, r = (r @ A).astype(float), r.astype(float)
    _, s, Vt = np.linalg.svd(A, full_matrices=False)
    return norm(Vt @ gradient / np.hypot(norm(x) * s, norm(r))) / s[0]


@pytest.mark.grid
@pytest.mark.parametrize("kind", [np.asarray, scipy.sparse.csr_array])
@pytest.mark.parametrize("sketch_size", [None, 64, 360])
@pytest.mark.parametrize("residual", [0, 1e-10, 1e-6, 1e-3, 1, 1e3])
@pytest.mark.parametrize("condition", [1, 1e3, 1e6, 1e8, 1e10, 1e12])
def test_backward_stable(condition, residual, sketch_size, kind, rng):
    for seed in range(3):
        A, b, _ = conditioned(rng, TALL, condition, residual)
        x = rp.lstsq(kind(A), b, sketch_size=sketch_size, random_state=seed).x
        lapack = backward_error(A, b, scipy.linalg.lstsq(A, b)[0])
        assert backward_error(A, b, x) <= 4 * max(lapack, EPS)


@ways
@kinds
@pytest.mark.parametrize("alpha", [0, 1e-3])
def test_float32_columns_in_small_units_count(alpha, kind, m, options, rng):
    columns = (
        rng.integers(1990, 2025, m),
        rng.lognormal(12, 0.5, m),
        rng.random(m) < 0.5,
    )
    A = np.column_stack([np.ones(m), *columns]).astype("f")
    b = A @ [-1000, 0.5, 1e-5, 3]
    stack = np.vstack([A, alpha**0.5 * np.eye(4)])
    x = scipy.linalg.lstsq(stack, np.append(b, np.zeros(4)))[0]
    found = rp.lstsq(kind(A), b, alpha=alpha, random_state=0, **options)
    assert_allclose(found.x, x, rtol=0.05 if alpha and "solver" in options else 1e-6)
    assert found.rank == 4 or alpha


@ways
@kinds
@pytest.mark.parametrize(("dtype", "unit"), [("f", 2.0**20), ("d", 2.0**60)])
def test_dependent_columns_in_any_units(dtype, unit, kind, m, options, rng):
    """Multiples of one column share its weight in proportion to their size."""
    base, weights = rng.standard_normal((m, 4), dtype), np.array([1.0, -2, 3, 4])
    source = np.array([0, 0, 1, 2, 2, 3, 3, 3])
    sizes = np.array([unit, 2 * unit, 1 / unit, 1 / unit, 4 / unit, 1, unit, 0])
    A = (base[:, source] * sizes).astype(dtype)
    x = weights[source] * sizes / np.bincount(source, sizes**2)[source]
    found = rp.lstsq(kind(A), base @ weights, random_state=0, **options)
    assert_allclose(found.x, x, rtol=1e-9)
    assert found.rank == 4


@kinds
def test_ridge_cuts_nothing_of_float32(kind, rng):
    A = (rng.standard_normal((600, 3)) @ rng.standard_normal((3, 8))).astype("f")
    b = rng.standard_normal(600)
    U, s, Vt = scipy.linalg.svd(A.astype(float), full_matrices=False)
    x = (b @ U * s / (s * s + 1e-8)) @ Vt
    assert_near(rp.lstsq(kind(A), b, alpha=1e-8, random_state=0).x, x, 1e-6)


@kinds
@pytest.mark.parametrize("dtype", ["f", "d"])
def test_wide_with_one_huge_column(dtype, kind, rng):
    A, b = rng.standard_normal((20, 700), dtype), rng.standard_normal(20)
    Q = scipy.linalg.null_space(A[:, :1].T.astype(float))
    rest = scipy.linalg.lstsq(Q.T @ A[:, 1:], b @ Q)[0]  # the huge column is for free
    A[:, 0] *= 2.0**60
    found = rp.lstsq(kind(A), b)
    assert_near(found.x[1:], rest)
    assert (found.rank, found.residual_norm < 1e-13) == (20, True)


def scattered(rng, shape, defect):
    A = rng.standard_normal(shape) * (rng.random(shape) < 0.04)
    if defect == "repeats":
        A[1] = A[0]
        A[:, 1] = 3 * A[:, 0]
    elif defect == "units":
        A *= np.geomspace(1e-2, 1e2, shape[1])
    elif defect == "empty":
        A[::2], A[:, ::2] = 0, 0
    return A


def by_svd(A, B, alpha):
    U, s, Vt = scipy.linalg.svd(A, full_matrices=False)
    r = np.count_nonzero(s > 1e-11 * s[0])
    return Vt[:r].T * (s[:r] / (s[:r] ** 2 + alpha)) @ (U[:, :r].T @ B), r


@pytest.mark.grid
@pytest.mark.parametrize("p", [1, 3])
@pytest.mark.parametrize("way", ["products", "chosen", "dense"])
@pytest.mark.parametrize("alpha", [0, 1e-20, 1])
@pytest.mark.parametrize("defect", [None, "repeats", "units", "empty"])
@pytest.mark.parametrize("shape", [(700, 150), (150, 700)], ids=str)
def test_each_way_gives_the_shortest(shape, defect, alpha, way, p, rng, monkeypatch):
    A, B = scattered(rng, shape, defect), rng.standard_normal((shape[0], p))
    if way == "products":
        monkeypatch.setattr(_precise, "_LARGEST_DENSE", 0)
    given = A if way == "dense" else scipy.sparse.csr_array(A)
    with warnings.catch_warnings():
        # With so small a ridge term, products alone may end just short of their goal.
        if (way, alpha, defect) == ("products", 1e-20, "units"):
            warnings.simplefilter("ignore", rp.ConvergenceWarning)
        found, (X, rank) = rp.lstsq(given, B, alpha=alpha), by_svd(A, B, alpha)
    assert_near(found.x, X, 1e-9)
    assert found.rank in (None, rank)


@pytest.mark.parametrize("wide", [False, True])
def test_large_sparse_ridge_needs_no_dense_matrix(wide, path, rng):
    rows, columns = (
        rng.integers(40_000, size=200_000),
        rng.integers(33_000, size=200_000),
    )
    A = scipy.sparse.csr_array((rng.random(200_000), (rows, columns)))
    A = A.T if wide else A
    b = rng.standard_normal(A.shape[0])
    x = rp.lstsq(A, b, alpha=10).x
    assert_near(A.T @ (b - A @ x), 10 * x, 2e-13)


def test_ridge_on_rows_that_each_hold_one_value(rng, monkeypatch):
    monkeypatch.setattr(_precise, "_LARGEST_DENSE", 0)
    columns, (a, b) = rng.integers(200, size=900), rng.standard_normal((2, 900))
    A = scipy.sparse.csr_array((a, (np.arange(900), columns)), (900, 200))
    x = np.bincount(columns, a * b, 200) / (np.bincount(columns, a * a, 200) + 2)
    assert_near(rp.lstsq(A, b, alpha=2).x, x, 1e-14)


@pytest.mark.parametrize("wide", [False, True])
def test_kept_residuals_save_steps_beside_large_values(wide, rng, monkeypatch):
    monkeypatch.setattr(_precise, "_LARGEST_DENSE", 0)
    A = rng.standard_normal((600, 200)) / 25
    A += rng.standard_normal((600, 4)) * [3, 1, 0.3, 0.1] @ rng.random((4, 200))
    A = A.T if wide else A
    B = rng.standard_normal((len(A), 2))
    found = rp.lstsq(scipy.sparse.csr_array(A), B, alpha=1)
    assert_near(found.x, by_svd(A, B, 1)[0], 1e-11)
    monkeypatch.setattr(_iterate, "_KEPT", 0)
    assert found.n_iter < 0.8 * rp.lstsq(scipy.sparse.csr_array(A), B, alpha=1).n_iter


def test_an_iteration_that_gives_up(rng, monkeypatch):
    A, b, x = conditioned(rng, (400, 100), 1e8)
    A = scipy.sparse.csr_array(A)
    monkeypatch.setattr(_precise, "_FEWEST_STEPS", 0)
    assert_near(rp.lstsq(A, b).x, x, 1e-6)
    monkeypatch.setattr(_precise, "_LARGEST_DENSE", 0)
    with pytest.warns(rp.ConvergenceWarning, match="gradient at .* Raise alpha"):
        rp.lstsq(A, b)


def test_a_result_without_a_rank():
    result = rp.LstsqResult(np.ones(1), 0.0, 2)
    assert result.rank is None
    del vars(result)["rank"]  # as 0.1.0 pickled it
    assert dataclasses.astuple(pickle.loads(pickle.dumps(result)))[1:] == (0.0, 2, None)


@pytest.mark.parametrize("kind", [np.asarray, scipy.sparse.csr_array])
@pytest.mark.parametrize("alpha", [0, 1e-3])
@pytest.mark.parametrize("shape", [(300, 8), (20, 60)], ids=str)
def test_the_readout_keeps_small_features(shape, alpha, kind, rng):
    H, T = rng.standard_normal(shape), rng.standard_normal((shape[0], 1))
    H[:, 0] *= 1e11
    H[:, 2] = 2 * H[:, 1]
    summary = with_batches([], [(kind(H), T, np.ones(len(H)))], len(H), 0.0)
    A, B = H - H.mean(axis=0), T - T.mean()
    Q = scipy.linalg.null_space(np.column_stack([A[:, 0] / 1e11, np.ones(len(A))]).T)
    rest = by_svd(Q.T @ A[:, 1:], Q.T @ B, alpha)[0]  # the huge feature is for free
    assert_near(solve_readout(summary, alpha, None, 0.0)[0][1:], rest, 1e-6)


@pytest.mark.parametrize("repeat", [False, True])
def test_inverse_transform_keeps_small_components(repeat, rng):
    C = rng.standard_normal((5, 30), "f")
    if repeat:
        C[4] = C[3]
    X = rng.standard_normal((3, 5), "f") @ C
    projection = rp.random_projection.GaussianRandomProjection(5).fit(X)
    projection.components_ = C * np.array([[1e8], [1], [1e-4], [1], [1]], "f")
    assert_allclose(projection.inverse_transform(projection.transform(X)), X, atol=1e-4)
