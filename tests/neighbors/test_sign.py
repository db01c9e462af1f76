import itertools
import math
import pickle

import numpy as np
import pytest
import scipy.sparse
from sklearn.exceptions import NotFittedError

import randproj as rp
from randproj.neighbors import _sign
from randproj.operators._operator import METHODS
from tests import reference
from tests.support import FORMS, peak_memory

FAILURE = 1e-9  # the chance that a right encoder fails one statistical comparison


def unpack(codes, n_bits):
    return np.unpackbits(codes, 1, n_bits, "little")


def hyperplanes(method, seed, n_bits, d):
    """The definition in docs/reference/randomness.md."""
    height, blocks = d if method in ("orthogonal", "srht", "rotation") else n_bits, []
    for i, start in enumerate(range(0, n_bits, height)):
        low, high = itertools.islice(reference.words(seed, 0, max(i - 1, 0)), 2)
        own, k = high << 32 | low if i else seed, min(height, n_bits - start)
        blocks.append(getattr(reference, method)(own, k, d, range(d)))
    return np.vstack(blocks)


def assert_signs(codes, products):
    clear = abs(products) > 1e-4
    assert clear.mean() > 0.2
    assert np.array_equal(unpack(codes, products.shape[1])[clear], products[clear] > 0)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("n_bits", [5, 11, 35])
def test_codes_follow_their_definition(path, method, n_bits, rng):
    X, seed = rng.standard_normal((20, 11)), 2**63 + 5
    products = X @ hyperplanes(method, seed, n_bits, 11).T
    projection = rp.SignProjection(n_bits, method=method, random_state=seed).fit(X)
    for rows in (X, X.astype("f4"), scipy.sparse.csc_array(X)):
        assert_signs(projection.transform(rows), products)
    assert not projection.transform(np.zeros((1, 11))).any()


def test_known_answers(path):
    def answer(n_bits, d):
        X = np.cos(np.arange(2 * d).reshape(2, d))
        projection = rp.SignProjection(n_bits, random_state=1)
        codes = projection.fit_transform(X)
        return projection.method_, codes.tobytes().hex()

    assert answer(44, 5) == ("orthogonal", "e4e713f49009ace63fe7d001")
    assert answer(16, 256) == ("orthogonal", "82eb5c38")
    assert answer(16, 257) == ("gaussian", "01a403bc")


def pairs_at(angles, d):
    """Row 0 is one-hot, and the two-sparse others are at these angles from it."""
    X = np.zeros((len(angles) + 1, d))
    X[:, 0], X[:, -1] = np.cos([0, *angles]), np.sin([0, *angles])
    return scipy.sparse.csr_array(X.round(15))


def bernstein(variance, most):
    """Bound a sum of independent terms, each within `most` of its mean."""
    log = math.log(2 / FAILURE)
    return most * log / 3 + np.sqrt((most * log / 3) ** 2 + 2 * variance * log)


@pytest.mark.parametrize(("n_bits", "d"), [(3000, 3), (4000, 8), (20_000, 10**6)])
def test_bits_flip_with_probability_angle_over_pi(n_bits, d):
    law = np.array([0, 0.03, 0.25, 0.5, 0.9, 1])
    X = pairs_at(np.pi * law, d)
    projection = rp.SignProjection(n_bits, random_state=0)
    flips = rp.hamming_distances(projection.fit_transform(X))[0, 1:]
    block = d if projection.method_ == "orthogonal" else 1
    assert (
        abs(flips - n_bits * law) < bernstein(n_bits * law * (1 - law), block)
    ).all()
    assert (flips[0], flips[-1]) == (0, n_bits)


@pytest.mark.parametrize("n_bits", [32, 96])
def test_the_default_varies_less_than_gaussian_hyperplanes(n_bits):
    # One-hot rows, in disjoint pairs, are the hard case for structured operators.
    X, trials = scipy.sparse.eye_array(32, format="csr"), 150
    errors = np.empty(trials)
    for seed in range(trials):
        codes = rp.SignProjection(n_bits, random_state=seed).fit_transform(X)
        flips = rp.hamming_distances(codes)[np.triu_indices(32, 1)]
        errors[seed] = np.mean((flips - n_bits / 2) ** 2) / (n_bits / 4)
    # Independent bits give 1. Six standard errors are passed with chance FAILURE.
    assert errors.mean() + 6 * errors.std() / math.sqrt(trials) < 0.8


def test_very_wide_sparse_rows_need_little_memory():
    columns = [5, 2**31, 2**32 - 1]
    X = scipy.sparse.csr_array(([1.0, 2, -3], columns, [0, 1, 3]), (2, 2**32))
    projection = rp.SignProjection(50, random_state=3)
    assert peak_memory(lambda: projection.fit_transform(X)) < 1e6
    S = reference.gaussian(3, 50, 2**32, columns)
    assert_signs(projection.transform(X), np.array([[1, 0, 0], [0, 2, -3]]) @ S.T)


@pytest.mark.parametrize(
    ("form", "kind", "offset"),
    [
        ("c", "f4", 2**22),
        ("c", "f8", 2**44),
        ("c", "i8", 2**44),
        ("csr", "f4", 2**22),
        ("csc", "f8", 2**26),
    ],
)
def test_centring_far_from_the_origin(form, kind, offset, monkeypatch, rng):
    monkeypatch.setattr(_sign, "_BLOCK", 5000)  # several blocks
    X = rng.integers(-4, 5, size=(500, 12))
    X = np.vstack([X, -X])
    projection = rp.SignProjection(40, center=True, random_state=0)
    codes = projection.fit_transform(FORMS[form]((X + offset).astype(kind)))
    np.testing.assert_allclose(projection.mean_, offset, rtol=0, atol=1e-5)
    assert_signs(codes, X @ hyperplanes("orthogonal", 0, 40, 12).T)


def test_rows_at_the_centre_have_no_set_bit(rng):
    X = np.tile(rng.standard_normal(9), (7, 1))
    assert not rp.SignProjection(center=True).fit_transform(X).any()


def test_huge_values(dtype):
    X = np.finfo(dtype).max * np.array([[1, 1], [1, 1], [1, -1]], dtype)
    projection = rp.SignProjection(center=True, random_state=0).fit(X)
    np.testing.assert_allclose(projection.mean_ / X[0], [1, 1 / 3])
    for center in (True, False):
        with pytest.raises(ValueError, match="too large"):
            projection.set_params(center=center).fit_transform(X)


@pytest.mark.parametrize("method", METHODS)
def test_no_method_hides_nan(method):
    projection = rp.SignProjection(9, method=method, random_state=0).fit(np.eye(4))
    for row in np.diag([np.nan] * 4):
        with pytest.raises(ValueError, match="X contains NaN"):
            projection.transform([row])


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("form", [np.asarray, scipy.sparse.csr_array])
def test_fit_transform_gives_the_same_codes_and_keeps_the_fit_on_nan(method, form, rng):
    X = rng.standard_normal((20, 12))
    projection = rp.SignProjection(9, method=method, random_state=0)
    codes = projection.fit_transform(form(X))
    for bad in np.diag([np.nan, np.inf] * 5):
        with pytest.raises(ValueError, match="X contains NaN"):
            projection.fit_transform(form([bad]))
    assert np.array_equal(projection.transform(form(X)), codes)
    assert np.array_equal(projection.fit(X).transform(form(X)), codes)


def test_method_params_reach_every_block(rng):
    X, params = rng.standard_normal((9, 8)), {"rounds": 3}
    projection = rp.SignProjection(
        16, method="srht", method_params=params, random_state=0
    ).fit(X)
    params["rounds"] = 1  # the fit has its own copy
    low, high = itertools.islice(reference.words(0, 0, 0), 2)
    S = np.vstack([reference.srht(s, 8, 8, range(8), 3) for s in (0, high << 32 | low)])
    assert_signs(pickle.loads(pickle.dumps(projection)).transform(X), X @ S.T)


def test_estimate_angle():
    projection = rp.SignProjection(300)
    with pytest.raises(NotFittedError):
        projection.estimate_angle(0)
    angles = projection.fit([[1]]).estimate_angle(np.uint8([[0, 75, 150]]))
    np.testing.assert_allclose(np.degrees(angles), [[0, 45, 90]])
    assert projection.estimate_angle(300) == np.pi
    with pytest.raises(ValueError, match="between 0 and n_bits = 300"):
        projection.estimate_angle(301)


@pytest.mark.parametrize(
    ("params", "error", "message"),
    [
        ({"n_bits": 0}, ValueError, "n_bits"),
        ({"n_bits": True}, TypeError, "n_bits"),
        ({"method": "cauchy"}, ValueError, "method"),
        ({"method_params": {"nnz": 1}}, ValueError, "method_params"),
        ({"method": "srht", "method_params": {"rounds": 0}}, ValueError, "rounds"),
        ({"center": "yes"}, TypeError, "center"),
    ],
)
def test_bad_parameters_change_nothing(params, error, message):
    projection = rp.SignProjection(16, random_state=np.random.default_rng(0))
    codes = projection.fit_transform(np.eye(5))
    before = pickle.dumps(projection.set_params(**params))  # with the generator
    with pytest.raises(error, match=message):
        projection.fit(np.eye(6))
    assert pickle.dumps(projection) == before
    assert np.array_equal(projection.transform(np.eye(5)), codes)
