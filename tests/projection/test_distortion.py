import dataclasses
import itertools
import math
import pickle
import tracemalloc
from fractions import Fraction

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.distance import pdist

import randproj
from randproj._runtime.config import config_context
from randproj.projection import _pairs
from randproj.projection._distortion import distortion, worst_distortion
from randproj.projection._report import DistortionReport

SLOW = pytest.mark.exhaustive
RTOL = 2e-8  # two squared distances, each promised to 1e-8
FORMS = [np.asarray, sp.csr_array, sp.csc_matrix]


@pytest.fixture
def small_blocks(monkeypatch):
    monkeypatch.setattr(_pairs, "_BLOCK_ROWS", 32)
    monkeypatch.setattr(_pairs, "PART_PAIRS", 300)
    monkeypatch.setattr("randproj.projection._vectors._TILE", 20)
    monkeypatch.setattr(_pairs, "_CLUSTER_PAIRS", 16)


def normal(*shape, seed=0):
    return np.random.default_rng([seed, *shape]).standard_normal(shape)


def check(report, before, after):
    kept = before > 0
    ratios = (after[kept] / before[kept]).astype(float)
    assert (report.n_pairs, report.n_duplicates) == (kept.sum(), (~kept).sum())
    assert_allclose(report.quantiles, np.quantile(ratios, np.arange(1001) / 1e3), RTOL)
    assert_allclose(
        [report.mean, report.min, report.max, report.worst + 1],
        [ratios.mean(), ratios.min(), ratios.max(), abs(ratios - 1).max() + 1],
        RTOL,
    )
    assert_allclose(report.std, ratios.std(), atol=RTOL * ratios.max())


def squared(X):
    return pdist(np.asarray(X, float), "sqeuclidean")


def exact_squared(X):
    rows = [[Fraction(v) for v in row] for row in X.tolist()]
    pairs = itertools.combinations(rows, 2)
    return np.array(
        [sum((u - v) ** 2 for u, v in zip(a, b, strict=True)) for a, b in pairs]
    )


@pytest.mark.usefixtures("small_blocks")
@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("n", [3, 31, 32, 33, 64, 65, 100])
def test_against_pdist_around_block_edges(n, form):
    X = normal(n, 30) * (normal(n, 30, seed=1) > np.linspace(-1, 2, 30))
    X[n // 2] = 0
    Y = X @ normal(30, 9) / 3
    report = distortion(form(X), form(Y))
    check(report, squared(X), squared(Y))
    assert report.exhaustive
    assert worst_distortion(form(X), form(Y)) == report.worst
    pair = list(report.worst_pair)
    assert pair[0] < pair[1]
    assert_allclose(abs(squared(Y[pair]) / squared(X[pair]) - 1), report.worst)

    X, Y = np.delete(X, n // 2, 0), np.delete(Y, n // 2, 0)
    norms = np.linalg.norm(X, axis=1)
    errors = abs(Y @ Y.T - X @ X.T) / np.outer(norms, norms)
    errors = errors[np.triu_indices(n - 1, 1)]
    assert_allclose(report.dot_worst, errors.max())
    assert_allclose(report.dot_rms, np.sqrt(np.mean(errors**2)))


@pytest.mark.usefixtures("small_blocks", "path")
@pytest.mark.parametrize("scale", [1, 2.0**-900])
def test_close_pairs_duplicates_and_zero_rows_on_every_path(scale):
    X = normal(45, 6)
    X[7], X[40], X[41], X[20] = X[3], 0, 0, X[9] + 1e-7
    Y = X @ normal(6, 3)
    report = distortion(scale * X, scale * Y)
    check(report, squared(X), squared(Y))
    i, j = np.triu_indices(45, 1)
    lengths = np.linalg.norm(X[i], axis=1) * np.linalg.norm(X[j], axis=1)
    kept = (squared(X) > 0) & (lengths > 0)
    errors = abs(Y @ Y.T - X @ X.T)[i, j][kept] / lengths[kept]
    assert_allclose(report.dot_worst, errors.max())
    assert_allclose(report.dot_rms, np.sqrt(np.mean(errors**2)))


@pytest.mark.parametrize("d", [2047, 2048, 2049, 4100])
def test_wide_rows(d):
    X, Y = normal(40, d), normal(40, 3)
    X[::2] += 1e9
    check(distortion(X, Y), squared(X), squared(Y))


@pytest.mark.parametrize("dtype", ["?", "u1", "i1", ">i8", "u8", "f2", ">f4", "g"])
def test_dtypes_and_layouts(dtype, tmp_path):
    X, Y = (normal(20, 12).clip(0, 3) * 40).astype(dtype), normal(20, 4)
    np.save(tmp_path / "X.npy", X)
    mapped = np.load(tmp_path / "X.npy", mmap_mode="r")
    for form in X, np.asfortranarray(X), X[:, ::-1], X.tolist(), mapped:
        check(distortion(form, Y), squared(X), squared(Y))


@pytest.mark.usefixtures("small_blocks")
@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(
    "n_clusters", [pytest.param(1, marks=SLOW), 2, pytest.param(40, marks=SLOW)]
)
def test_clusters_within_far_clusters_with_duplicates(n_clusters, form):
    rng = np.random.default_rng(n_clusters)
    X = 1e13 * normal(n_clusters, 6)[rng.integers(n_clusters, size=90)]
    X += 1e6 * rng.integers(2, size=(90, 1)) + rng.integers(2, size=(90, 6))
    Y = X @ normal(6, 4)
    X[70:], Y[70:] = X[3], Y[70:] + normal(20, 4)
    report = distortion(form(X), form(Y))
    check(report, squared(X), squared(Y))
    assert worst_distortion(form(X), form(Y)) == report.worst


@pytest.mark.parametrize("form", FORMS[:2])
@pytest.mark.parametrize("levels", [[1e9], [0, 1e9, -1e9]])
@pytest.mark.parametrize("spread", [0, 1])
def test_clusters_are_not_measured_pair_by_pair(spread, levels, form, monkeypatch):
    listed = []
    runs = _pairs._runs
    monkeypatch.setattr(
        _pairs, "_runs", lambda s, i, j: listed.append(len(i)) or runs(s, i, j)
    )
    X = form(np.resize(levels, (600, 1)) + spread * normal(600, 5))
    assert worst_distortion(X, X) == 0
    assert sum(listed) < 600


@pytest.mark.usefixtures("small_blocks")
@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("offset", [np.int64(-(2**63)), np.uint64(2**64 - 5000)])
def test_integers_that_float64_cannot_hold(offset, form):
    small = np.random.default_rng(0).integers(5000, size=(40, 3))
    Y = normal(40, 2)
    X = small.astype(offset.dtype) + offset
    check(distortion(form(X), Y), squared(small), squared(Y))


@pytest.mark.usefixtures("small_blocks")
@pytest.mark.parametrize("form", FORMS[:2])
@pytest.mark.parametrize("lead", [0.0, 1.0, 1e308])
def test_the_whole_range_of_floats_in_one_matrix(lead, form):
    X = normal(36, 3).clip(-1, 1) * np.resize([1e308, 1e-320, 1, 1e-170, 0], (36, 1))
    X[:, 0] = lead
    Y = X * [1, 0.5, 1.25]
    with np.errstate(all="raise"):
        report = distortion(form(X), form(Y))
    check(report, exact_squared(X), exact_squared(Y))


def test_a_close_pair_whose_difference_overflows():
    X = np.full((2, 200_000), 1.5e308)
    X[1, 0] *= -1
    assert distortion(X, X[:, :1] / 2).mean == 0.25


@pytest.mark.parametrize("power", [-1000, -199, 199, 1000])
def test_a_common_scale_changes_nothing(power):
    X, Y = normal(30, 5), normal(30, 4)
    assert distortion(X * 2.0**power, Y * 2.0**power) == distortion(X, Y)


def test_huge_ratios():
    X, Y = normal(30, 5), normal(30, 4)
    plain, huge = distortion(X, Y), distortion(X, Y * 1e140)
    assert_allclose([huge.std, huge.dot_rms > 1e279], [plain.std * 1e280, True])
    beyond = distortion(X * 1e-200, Y * 1e200)
    assert beyond.worst == beyond.mean == beyond.quantile(0.5) == math.inf


@pytest.mark.parametrize("max_pairs", [None, 5])
def test_sparse_with_billions_of_columns_and_repeated_entries(max_pairs):
    rng = np.random.default_rng(0)
    data, indices = rng.integers(100, 128, 400, np.int8), rng.integers(4, size=400)
    indptr = np.arange(0, 401, 8)
    X = sp.csr_array((data.copy(), indices << 30, indptr), shape=(50, 2**32))
    dense = sp.csr_array((data.astype(float), indices, indptr)).toarray()
    report = distortion(X, 2 * dense, max_pairs=max_pairs, random_state=0)
    assert report.min == report.max == 4
    assert_array_equal(X.data, data)
    assert_array_equal(X.indices, indices << 30)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("n", [0, 1, 2, 50])
@pytest.mark.parametrize("value", [0.0, 0.1])
def test_no_pairs(n, value, form):
    X = form(np.full((n, 3), value))
    report = distortion(X, normal(n, 2))
    assert (report.n_pairs, report.n_duplicates) == (0, math.comb(n, 2))
    assert report.worst == worst_distortion(X, normal(n, 2)) == 0
    assert report.worst_pair is None
    assert math.isnan(report.quantile(0.5))
    assert "of 0 pairs" in str(report)


@pytest.mark.usefixtures("small_blocks")
@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("count", [1, 40, 1000, 4949])
def test_sampled_pairs_are_distinct_and_measured_rightly(count, form):
    X = normal(100, 4) + 1e9 * (np.arange(100) % 2)[:, None]
    seen = set()
    for (pairs,) in _pairs.sampled_pairs(count, np.random.default_rng(0), form(X)):
        i, j = pairs.rows(np.arange(pairs.squared.size))
        assert (i < j).all()
        assert_allclose(pairs.squared.ravel(), ((X[i] - X[j]) ** 2).sum(1), 1e-8)
        seen.update(zip(i, j, strict=True))
    assert len(seen) == count


@pytest.mark.parametrize("count", [3, 8])
def test_the_sample_is_uniform(count):
    rng = np.random.default_rng(0)
    drawn = np.concatenate([_pairs._distinct(10, count, rng) for _ in range(4000)])
    hoeffding = math.sqrt(math.log(2 * 10 / 1e-6) / (2 * 4000))  # fails 1e-6 of runs
    assert_allclose(np.bincount(drawn) / 4000, count / 10, atol=hoeffding)


def test_max_pairs():
    X, Y = normal(50, 5), normal(50, 4)
    report = distortion(X, Y, max_pairs=100, random_state=1)
    assert (report.n_pairs, report.exhaustive) == (100, False)
    assert "sampled" in str(report)
    assert report == distortion(X, Y, max_pairs=100, random_state=1)
    assert report != distortion(X, Y, max_pairs=100, random_state=2)
    assert distortion(X, Y, max_pairs=1225) == distortion(X, Y)


@pytest.mark.exhaustive
def test_quantiles_of_many_pairs_on_any_thread_count():
    X = normal(2100, 4)
    Y = X * np.linspace(1, 3, 2100)[:, None]  # so that no part stands for the whole
    with config_context(num_threads=1):
        report = distortion(X, Y)
    with config_context(num_threads=5):
        assert distortion(X, Y) == report
    ratios = np.sort(squared(Y) / squared(X))
    levels = np.searchsorted(ratios, report.quantiles) / len(ratios)
    assert_allclose(levels, np.linspace(0, 1, 1001), atol=0.004)  # DKW, 1e-6
    assert_allclose([report.mean, report.std], [ratios.mean(), ratios.std()], RTOL)


@pytest.mark.usefixtures("small_blocks")
def test_stop_above_returns_early():
    X = np.arange(100.0)[:, None]
    Y = X.copy()
    Y[0], Y[99] = -1, 101
    assert worst_distortion(X, Y, stop_above=2.9) == 3
    assert worst_distortion(X, Y, stop_above=3) == 8


@pytest.mark.parametrize("shape", [(5000, 20), (300, 100_000)])
@pytest.mark.exhaustive
def test_memory_grows_with_neither_pairs_nor_columns(shape):
    X = np.random.default_rng(0).integers(256, size=shape, dtype=np.uint8)
    tracemalloc.start()
    try:
        distortion(X, X[:, :8])
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 95e6  # the ratios take 100 MB, and the wide X 240 MB as float64


def test_the_report_is_small_frozen_and_picklable(monkeypatch):
    monkeypatch.setattr(randproj, "DistortionReport", DistortionReport, raising=False)
    report = distortion(normal(300, 5), normal(300, 4))
    stored = pickle.dumps(report)
    assert len(stored) < 10_000
    assert pickle.loads(stored) == report
    assert len(repr(report)) < 120
    assert_array_equal(report.quantile([[0, 1]]), [[report.min, report.max]])
    with pytest.raises(dataclasses.FrozenInstanceError):
        report.worst = 0.0
    for q in -0.1, 50, math.nan:
        with pytest.raises(ValueError, match="q must be in"):
            report.quantile(q)


@pytest.mark.parametrize(
    ("change", "error", "message"),
    [
        ({"X": [[np.nan], [1]]}, ValueError, "X contains NaN"),
        ({"Y": sp.csr_array([[np.inf], [1]])}, ValueError, "Y contains NaN"),
        ({"Y": [[1]]}, ValueError, "same number of rows, got 2 and 1"),
        ({"Y": [1, 2]}, ValueError, "Y must be a matrix"),
        ({"X": [[1j], [2]]}, ValueError, "Complex"),
        ({"max_pairs": 0}, ValueError, "max_pairs"),
        ({"max_pairs": 1e3}, TypeError, "max_pairs"),
        ({"random_state": "a"}, TypeError, "random_state"),
    ],
)
def test_bad_input(change, error, message):
    with pytest.raises(error, match=message):
        distortion(**{"X": [[0], [1]], "Y": [[0], [1]]} | change)
