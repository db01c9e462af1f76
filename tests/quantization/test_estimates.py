"""Products and distances from codes: their values, their bias and their errors."""

import numpy as np
import pytest
from numpy.linalg import norm
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.distance import cdist

import randproj as rp
from tests.hard_inputs import HARD_INPUTS
from tests.quantization.definition import parse


def scores(X, Q, bits, seeds, **params):
    """Return errors and standard errors, of shape (seeds, 2, queries, rows)."""
    exact, errors, stds = [Q @ X.T, cdist(Q, X, "sqeuclidean")], [], []
    for seed in range(seeds):
        q = rp.RandomQuantizer(bits, random_state=seed, **params)
        codes, methods = q.fit_transform(X), (q.inner_products, q.squared_distances)
        found = np.array([method(Q, codes, return_std=True) for method in methods])
        errors.append(found[:, 0] - exact)
        stds.append(found[:, 1])
    return np.array(errors), np.array(stds)


@pytest.mark.grid("path", "bits")
@pytest.mark.parametrize("m", [1, 2, 5, 40])
@pytest.mark.parametrize("d", [1, 9, 130, 600])
@pytest.mark.parametrize("bits", range(1, 9))
def test_estimates_follow_the_manual(path, dtype, rng, bits, d, m):
    X, Q = (1 + rng.standard_normal((n, d)).astype(dtype) for n in (6, m))
    q = rp.RandomQuantizer(bits, random_state=3)
    codes, c = q.fit_transform(X), q.mean_
    R = rp.operators.Rotation(d, d, random_state=3).toarray()
    parts = [parse(code, d, bits) for code in codes]
    rows = np.array([p.length * p.gain * p.levels @ R for p in parts])
    alpha = (Q @ c / (c @ c))[:, np.newaxis]
    products = (Q @ c)[:, np.newaxis] + alpha * ((X - c) @ c) + (Q - alpha * c) @ rows.T
    squares = norm(Q - c, axis=1)[:, np.newaxis] ** 2 + norm(X - c, axis=1) ** 2
    found = q.inner_products(Q, codes), q.squared_distances(Q, codes)
    assert found[0].dtype == found[1].dtype == dtype
    assert_allclose(found, [products, squares - 2 * (Q - c) @ rows.T], atol=1e-5 * d)


@pytest.mark.parametrize("m", [3, 1500])
def test_many_tiles_on_any_number_of_threads(rng, m):
    X = rng.standard_normal((3000, 800), np.float32)
    q = rp.RandomQuantizer(8, random_state=0)
    codes, results = q.fit_transform(X)[: 3000 if m < 9 else 700], []
    for threads in 1, 3:
        with rp.config_context(num_threads=threads):
            results.append(q.inner_products(X[-m:], codes, return_std=True))
    assert_array_equal(*results)
    products, std = results[0]
    assert (abs(products - X[-m:] @ X[: len(codes)].T) < 7 * std).all()


def test_no_queries_or_no_codes():
    q = rp.RandomQuantizer().fit(X := np.eye(20))
    codes = q.transform(X)
    assert q.inner_products(X[:0], codes).shape == (0, 20)
    assert q.squared_distances(X, q.transform(X[:0])).shape == (20, 0)
    assert q.inverse_transform(codes[:0]).shape == (0, 20)


@pytest.mark.exhaustive
@pytest.mark.parametrize("bits", [1, 2, 4, 8])
@pytest.mark.parametrize("d", [2, 3, 8, 65])
def test_no_bias_and_true_errors_in_few_dimensions(rng, d, bits):
    X, Q = rng.standard_normal((2, 8, d)) + 1
    errors, stds = scores(X, Q, bits, 300)
    # Each of 128 means is this far out with a chance of about 1e-6.
    assert (abs(errors.mean(axis=0)) <= 5 * errors.std(axis=0) / 300**0.5 + 1e-5).all()
    ratios = errors / stds
    assert np.mean(abs(ratios) < 2) > 0.94
    assert (0.6 if d < 8 else 0.9) < np.sqrt(np.mean(ratios**2)) < 1.04


@pytest.mark.parametrize("bits", [1, 4])
def test_errors_of_near_pairs_are_covered_and_small(rng, bits):
    X = np.eye(1, 200)
    angles = np.array([0, 0.003, 0.01, 0.03, 0.1, 0.2, 0.5, 3.1])[:, np.newaxis]
    Q = np.cos(angles) * X + np.sin(angles) * np.eye(1, 200, 7)
    errors, stds = scores(X, Q, bits, 400, center=False)
    assert (np.mean(abs(errors) < 2 * stds, axis=0) > 0.92).all()
    assert (stds[:, :, 6].mean(axis=0) < 1.35 * errors[:, :, 6].std(axis=0)).all()


@pytest.mark.grid
@pytest.mark.parametrize("bits", [1, 3, 8])
@pytest.mark.parametrize("name", HARD_INPUTS)
def test_coverage_on_hard_rows(name, bits):
    X = HARD_INPUTS[name](60, 256)
    errors, stds = scores(X[:30], X[30:], bits, 20, center=False)
    assert np.sqrt(np.mean((errors / stds) ** 2)) == pytest.approx(1, abs=0.04)
    assert np.mean(abs(errors) < 2 * stds) == pytest.approx(0.9545, abs=0.01)


@pytest.mark.parametrize("bits", [1, 4, 8])
def test_coverage_on_real_rows(dataset, bits):
    X = dataset("usps_zipcode")["X_train"][:300].astype(np.float32)
    errors, stds = scores(X[:200], X[200:], bits, 10)
    assert np.sqrt(np.mean((errors / stds) ** 2)) == pytest.approx(1, abs=0.05)
    assert np.mean(abs(errors) < 2 * stds) == pytest.approx(0.957, abs=0.012)


def test_the_error_does_not_grow_with_a_common_offset(path, rng):
    X, Q = 1e4 + rng.standard_normal((2, 40, 100))
    errors, stds = scores(X, Q, 4, 2)
    assert errors[:, 0].std() < 1.1
    assert np.mean(abs(errors) < 2 * stds) > 0.94


def test_huge_rows_meet_tiny_queries(path, rng):
    X, Q = rng.standard_normal((2, 5, 50))
    q = rp.RandomQuantizer(center=False, random_state=0).fit(X)
    expected = q.inner_products(Q, q.transform(X), return_std=True)
    for scale in 1e-290, 1e290:
        found = q.inner_products(Q / scale, q.transform(X * scale), return_std=True)
        assert_allclose(found, expected, atol=1e-5)
    with pytest.raises(ValueError, match="overflows float64"):
        q.squared_distances(Q, q.transform(X * 1e200))


@pytest.mark.parametrize(
    ("d", "eps"), [(3, 0.2), (20, 0.02), (300, 0.0148), (300, 0.06)]
)
def test_the_bits_of_the_bound_suffice(rng, d, eps):
    X, Q = (x / norm(x, axis=1, keepdims=True) for x in rng.standard_normal((2, 60, d)))
    bits = rp.bounds.quantizer_bits(d, eps, 0.01)
    share = [
        np.mean(abs(scores(X, Q, k, 8, center=False)[0][:, 0]) > eps)
        for k in (bits, bits - 1)
    ]
    assert share[0] < 0.012
    assert share[1] > 0.01 or d < 100
    with pytest.raises(ValueError, match="eps must be large enough for 8 bits"):
        rp.bounds.quantizer_bits(d, 1e-4)
