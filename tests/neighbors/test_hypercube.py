import pickle

import numpy as np
import pytest
import scipy.sparse
from scipy.spatial.distance import pdist
from scipy.stats import binom
from sklearn.exceptions import NotFittedError

import randproj as rp
from randproj.neighbors import _hypercube
from tests import reference
from tests.support import FORMS, peak_memory

FAILURE = 1e-9  # the chance that a right encoder fails one statistical comparison


def pack(bits):
    return np.packbits(bits, axis=1, bitorder="little")


def subsets(seed, n_bits, density, columns):
    """The definition in docs/reference/randomness.md."""
    U = np.zeros((n_bits, len(columns)), int)
    for i, j in enumerate(columns):
        words = reference.words(seed, 0xD00, int(j))
        U[list(reference.positions(words, n_bits, density)), i] = 1
    return U


def product(projection, bits):
    return pack(bits.astype(int) @ projection.components_.T % 2)


@pytest.mark.parametrize(
    ("seed", "n_bits", "density"), [(0, 1, 0.5), (7, 64, 0.3), (2**64 - 1, 257, 0.01)]
)
def test_the_subsets_follow_their_definition(path, seed, n_bits, density):
    projection = rp.HypercubeProjection(n_bits, density=density, random_state=seed)
    expected = subsets(seed, n_bits, density, range(30))
    assert np.array_equal(projection.fit_transform(np.eye(30)), pack(expected.T))
    assert np.array_equal(projection.components_, expected)


def test_known_answers(path):
    X = [[1, 0, 0, 0, 0], [0, 1, 1, 0, 1]]
    codes = rp.HypercubeProjection(44, radius=2, random_state=1).fit_transform(X)
    assert [code.tobytes().hex() for code in codes] == ["000013140900", "0102c022b80b"]


@pytest.mark.parametrize("n_bits", [1, 63, 64, 65, 520])
def test_codes_are_the_product_modulo_2(path, n_bits, rng):
    X = rng.random((20, 72)) < 0.3
    projection = rp.HypercubeProjection(n_bits, radius=3, random_state=0).fit(X)
    expected = product(projection, X)
    for rows in (X, X.astype("f4"), X.astype("i1"), scipy.sparse.csr_array(X)):
        assert np.array_equal(projection.fit_transform(rows), expected)
    projection.set_params(packed=True)
    assert np.array_equal(projection.fit_transform(pack(X)), expected)
    assert (projection.n_features_in_, projection.components_.shape[1]) == (9, 72)


@pytest.mark.parametrize("kind", ["?", "u1", "i1", "i8", "f4", "f8"])
def test_thresholds(kind, rng):
    X = rng.integers(-2, 3, size=(9, 30)).astype(kind)
    for threshold in (-1e300, -300, -1.5, -1, -0.5, 0, 0.5, 1, 254.5, 300, 1e300):
        projection = rp.HypercubeProjection(40, threshold=threshold, random_state=0)
        for form in ("c", "csr"):
            codes = projection.fit_transform(FORMS[form](X))
            assert np.array_equal(codes, product(projection, np.float64(threshold) < X))


@pytest.mark.parametrize("threshold", [0.1, -0.1, 1e-60, -1e-60])
@pytest.mark.parametrize("form", ["c", "csr"])
def test_a_threshold_is_rounded_to_the_type_of_the_rows(threshold, form, dtype):
    X = np.array([[0, 1, -1, threshold], [threshold, 0, 0, 0]], dtype)
    projection = rp.HypercubeProjection(threshold=threshold, random_state=0)
    codes = projection.fit_transform(FORMS[form](X))
    assert np.array_equal(codes, product(projection, dtype(threshold) < X))


def test_duplicates_are_summed_before_the_threshold():
    columns, indptr = [2, 0, 2, 0, 1, 1], [0, 6]
    projection = rp.HypercubeProjection(threshold=1, random_state=0).fit(np.eye(3))
    for data, bits in [
        (np.array([1, 5, 1, -5, 2, 2.0]), [0, 1, 1]),
        (np.uint8([128, 0, 128, 1, 2, 2]), [0, 1, 1]),
        (np.ones(6, bool), [0, 0, 0]),
    ]:
        X = scipy.sparse.csr_array((data, columns, indptr), (1, 3))
        expected = product(projection, np.array([bits]))
        assert np.array_equal(projection.transform(X), expected)
        assert X.indices.tolist() == columns


def test_very_wide_sparse_rows_need_little_memory(path):
    columns = np.array([5, 2**31, 2**32 - 1, 2**32 + 5])
    X = scipy.sparse.csr_array((np.ones(4), columns, [0, 1, 1, 4]), (3, 2**32 + 6))
    projection = rp.HypercubeProjection(100, random_state=3)
    assert peak_memory(lambda: projection.fit_transform(X)) < 1e6
    assert projection.radius_ == 3
    U = subsets(3, 100, projection.density_, columns)
    bits = np.array([[1, 0, 0, 0], [0, 0, 0, 0], [0, 1, 1, 1]])
    assert np.array_equal(projection.transform(X), pack(bits @ U.T % 2))


def test_the_radius_of_wide_sparse_rows_needs_little_memory(monkeypatch):
    # Two rows only, as the workspace of the NumPy kernel would hide the sample.
    monkeypatch.setattr(
        _hypercube, "hamming_distances", lambda codes: rp.hamming_distances(codes[:2])
    )
    n, ones = 512, 400
    parts = np.ones(n * ones), np.arange(n * ones) * 99, np.arange(n + 1) * ones
    X, projection = scipy.sparse.csr_array(parts), rp.HypercubeProjection()
    assert peak_memory(lambda: projection.fit(X)) < 15e6  # of 26e6 as booleans
    assert projection.radius_ == 2 * ones


@pytest.mark.parametrize("form", ["c", "csr", "packed"])
@pytest.mark.parametrize("threshold", [0, -0.5])
def test_a_table_over_the_budget_is_not_kept(form, threshold, monkeypatch, rng):
    X = rng.integers(-1, 2, size=(7, 4000)) * (rng.random((7, 4000)) < 0.02)
    rows = pack(threshold < X) if form == "packed" else FORMS[form](X)
    projection = rp.HypercubeProjection(
        200, radius=900, threshold=threshold, packed=form == "packed", random_state=0
    )
    expected = projection.fit_transform(rows)
    monkeypatch.setattr(_hypercube, "TABLE_BUDGET", 10_000)  # of 128_000
    assert np.array_equal(projection.fit_transform(rows), expected)
    assert np.array_equal(product(projection, threshold < X), expected)
    assert sum(kept.nbytes for kept in projection._cache.values()) <= 10_000


@pytest.mark.parametrize("density", [0.5, 0.2, 0.01, 0.001])
def test_bits_flip_by_the_hypercube_law(density, rng):
    n_bits, distances = 20_000, np.array([0, 1, 2, 3, 10, 60])
    X = (np.arange(60) < distances[:, np.newaxis]) ^ (rng.random(60) < 0.5)
    projection = rp.HypercubeProjection(n_bits, density=density, random_state=0)
    flips = rp.hamming_distances(projection.fit_transform(X))[0]
    law = (1 - (1 - 2 * density) ** distances) / 2
    low, high = binom.interval(1 - FAILURE, n_bits, law)
    assert ((low <= flips) & (flips <= high)).all()


def test_estimates_invert_the_law():
    projection = rp.HypercubeProjection(1000, density=0.01)
    with pytest.raises(NotFittedError):
        projection.estimate_distance(0)
    projection.fit([[1]])
    distances = np.array([[0, 1], [50, 200]])
    estimates = projection.estimate_distance(500 * (1 - 0.98**distances))
    np.testing.assert_allclose(estimates, distances)
    assert projection.estimate_distance([500, 1000]).tolist() == [np.inf] * 2
    assert isinstance(projection.estimate_distance(np.uint8(3)), float)
    for bad in (-1, 1001, np.nan):
        with pytest.raises(ValueError, match="code_distances must lie between"):
            projection.estimate_distance([0, bad])


@pytest.mark.parametrize("params", [{"density": 0.5}, {"radius": 0.01}])
def test_at_density_one_half_any_difference_saturates(params):
    projection = rp.HypercubeProjection(**params).fit([[1]])
    assert projection.estimate_distance([0, 1, 200]).tolist() == [0, np.inf, np.inf]
    assert isinstance(projection.estimate_distance(0), float)


def test_radius_and_density_set_each_other():
    density = rp.HypercubeProjection(radius=100).fit([[1]]).density_
    assert density == pytest.approx(1 / 200, rel=0.01)
    radius = rp.HypercubeProjection(density=density).fit([[1]]).radius_
    assert radius == pytest.approx(100)


@pytest.mark.parametrize("form", ["c", "csr", "csc", "packed"])
@pytest.mark.parametrize("threshold", [0.5, -0.5])
def test_the_default_radius_is_the_median_distance(form, threshold, rng):
    X = rng.integers(-1, 2, size=(600, 50)) * (rng.random((600, 50)) < 0.5)
    X[:450] = X[0]  # most pairs are equal
    distances = pdist(X[::3] > threshold, "cityblock")
    rows = pack(threshold < X) if form == "packed" else FORMS[form](X)
    projection = rp.HypercubeProjection(threshold=threshold, packed=form == "packed")
    assert projection.fit(rows).radius_ == np.median(distances[distances > 0])
    assert projection.fit(rows[:1]).radius_ == 1


@pytest.mark.parametrize(
    ("params", "error", "message"),
    [
        ({"n_bits": 0}, ValueError, "n_bits"),
        ({"n_bits": 2**40}, ValueError, "n_bits"),
        ({"n_bits": 8.0}, TypeError, "n_bits"),
        ({"radius": 0}, ValueError, "radius"),
        ({"radius": np.inf}, ValueError, "radius"),
        ({"density": 0}, ValueError, "density"),
        ({"density": 0.6}, ValueError, "density"),
        ({"radius": 3, "density": 0.1}, ValueError, "not both"),
        ({"threshold": np.nan}, ValueError, "threshold"),
        ({"packed": 1}, TypeError, "packed"),
        ({"packed": True}, TypeError, "X must be codes"),
        ({"random_state": -1}, ValueError, "random_state"),
    ],
)
def test_bad_parameters_change_nothing(params, error, message):
    projection = rp.HypercubeProjection()
    codes = projection.fit_transform(np.eye(5))
    before = pickle.dumps(projection.set_params(**params))
    with pytest.raises(error, match=message):
        projection.fit(np.eye(6))
    assert pickle.dumps(projection) == before
    assert np.array_equal(projection.transform(np.eye(5)), codes)
