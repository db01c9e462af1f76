"""Recall and true distances of the index of real rows."""

import copy

import numpy as np
import pytest
import scipy.sparse
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.distance import cdist

import randproj as rp
from randproj import _core
from randproj.neighbors import _real_rows, _shortlist, _sign_index
from tests.support import FORMS, peak_memory

csr = scipy.sparse.csr_array
each_metric = pytest.mark.parametrize("metric", ["euclidean", "cosine"])
each_store = pytest.mark.parametrize("store", [np.asarray, csr], ids=["dense", "csr"])


def filled(X, metric="euclidean", **params):
    index = rp.SignIndex(**{"metric": metric, "random_state": 0} | params)
    index.add(X)
    return index


def true_distances(Q, X, metric):
    """Cosines come from differences, which keeps the digits of small angles."""
    if metric == "euclidean":
        return cdist(Q, X)
    Q, X = Q.astype(float), X.astype(float)
    with np.errstate(invalid="ignore"):
        Q, X = (A / np.linalg.norm(A, axis=1, keepdims=True) for A in (Q, X))
    return np.nan_to_num(cdist(Q, X, "sqeuclidean") / 2, nan=1)


def recall(index, Q, X, metric):
    """The share of the 10 nearest rows that is found, at their true distances."""
    every, (distances, ids) = true_distances(Q, X, metric), index.search(Q, 10)
    found = np.take_along_axis(every, ids, 1)
    assert_allclose(distances, found, rtol=1e-5, atol=1e-20)
    assert (np.diff(np.sort(ids)) > 0).all()
    return (found <= np.partition(every, 9)[:, 9:10]).mean()


def embedded(rng, n, d=48):
    """Rows that fill a subspace of 12 dimensions."""
    return rng.standard_normal((n, 12)) @ rng.standard_normal((12, d))


def scaled(rng, X, sigma):
    return X * rng.lognormal(0, sigma, (len(X), 1))


def with_outlier(_, X):
    X = X.astype(float)
    X[50] = 1e12
    return X


CHANGES = {
    "plain": lambda _, X: X,
    "far": lambda _, X: X + 1e6,
    "varied_norms": lambda rng, X: scaled(rng, X, 1),
    "very_varied_norms": lambda rng, X: scaled(rng, X, 3),
    "varied_then_far": lambda rng, X: scaled(rng, X, 1) + 1e4,
    "outlier": with_outlier,
    "far_with_outlier": lambda rng, X: with_outlier(rng, X + 1e4),
}

# Recall is held to the stated 0.95. Where the mean is 0.99, 500 independent neighbours
# fall below that with probability 1e-10.


@each_metric
@pytest.mark.parametrize("change", CHANGES)
@pytest.mark.parametrize(
    "source", ["sift", pytest.param("sparse", marks=pytest.mark.exhaustive)]
)
def test_recall(dataset, rng, metric, change, source):
    X = (
        dataset("sift_bigann10k")["X"][:5000]
        if source == "sift"
        else embedded(rng, 2000, 24)
    )
    Q, X = np.split(CHANGES[change](rng, X), [50])
    index = filled(csr(X) if source == "sparse" else X, metric)
    assert recall(index, Q, X, metric) >= 0.95


def test_recall_of_the_published_sift_neighbours(dataset):
    data = dataset("sift_bigann10k")
    ids = filled(data["X"].astype(np.float32)).search(data["Q"], 10)[1]
    assert (ids[:, :, np.newaxis] == data["gt"][:, np.newaxis, :10]).sum() >= 950


@each_metric
def test_recall_of_rows_added_one_at_a_time(rng, metric):
    Q, X = np.split(embedded(rng, 550) + 1e4, [50])
    X[0] *= -1  # the first centre is of no use
    index = rp.SignIndex(metric=metric, n_candidates=40, random_state=0)
    for row in X:
        index.add(row[np.newaxis])
    assert recall(index, Q, X, metric) >= 0.95


@each_metric
def test_recall_after_the_data_has_moved(rng, metric):
    Q, X = np.split(embedded(rng, 2050) - 1e4, [50])
    index = filled(embedded(rng, 2100) + 1e4, metric)
    index.add(X, 5000 + np.arange(2000))
    index.remove(np.arange(2100))
    ids = index.search(Q, 1)[1][:, 0] - 5000
    assert (ids == true_distances(Q, X, metric).argmin(axis=1)).mean() >= 0.95


def test_the_centre_is_not_fooled_by_a_period(rng):
    Q, X = np.split(embedded(rng, 8242) + 1e4, [50])
    X[::4] = 0
    assert recall(filled(X), Q, X, "euclidean") >= 0.95


@each_store
def test_zero_rows_do_not_draw_the_centre_of_directions(rng, store):
    Q, X = np.split(embedded(rng, 6050) + 1e4, [50])
    X[:4000] = 0
    assert recall(filled(store(X), "cosine"), Q, X, "cosine") >= 0.95


@each_metric
@pytest.mark.parametrize(("d", "n_bits"), [(2, 256), (3, 100), (1100, 68)])
def test_recall_at_other_shapes(rng, metric, d, n_bits):
    X = rng.standard_normal((1550, min(d, 4))) @ rng.standard_normal((min(d, 4), d))
    Q, X = np.split(X, [50])
    assert recall(filled(X, metric, n_bits=n_bits), Q, X, metric) >= 0.95


def clusters(rng, n, count):
    X = 100 * rng.standard_normal((count, 64))[rng.integers(count, size=n)]
    return X + rng.standard_normal((n, 64))


@each_metric
def test_recall_on_far_apart_clusters(rng, metric):
    """From one centre, all rows of a cluster have nearly the same code."""
    Q, X = np.split(clusters(rng, 20_100, 10), [100])
    assert recall(filled(X, metric), Q, X, metric) >= 0.95


@each_store
def test_a_radius_on_far_apart_clusters(rng, store):
    Q, X = np.split(clusters(rng, 4020, 4), [20])
    every = cdist(Q, X)
    radius = np.quantile(every, 0.002)
    hits = filled(store(X)).search_radius(Q, radius)
    assert all((np.diff(np.sort(ids)) > 0).all() for _, ids in hits)
    assert sum(len(ids) for _, ids in hits) >= 0.95 * (every <= radius).sum()


def test_recall_where_neighbours_are_hardly_nearer_than_other_rows(rng):
    Q, X = np.split(rng.standard_normal((5100, 400)), [100])
    assert recall(filled(X, n_candidates=200), Q, X, "euclidean") < 0.8
    assert recall(filled(X), Q, X, "euclidean") >= 0.95


def test_clear_neighbours_need_no_longer_shortlist(rng, monkeypatch):
    X, measured = rng.standard_normal((5000, 64)), []
    index, distances = filled(X), _real_rows.DenseRows.distances

    def counted(self, Q, chosen):
        measured.append(chosen.shape)
        return distances(self, Q, chosen)

    monkeypatch.setattr(_real_rows.DenseRows, "distances", counted)
    assert index.search(X[:30] + 0.1, 1)[1].ravel().tolist() == [*range(30)]
    assert measured == [(30, 110)]


@pytest.mark.exhaustive
@each_metric
@pytest.mark.parametrize("allowed", [60, 700, 6000, 11_900])
@pytest.mark.parametrize("count", [3, 12_000], ids=["clusters", "scattered"])
def test_recall_under_a_filter(rng, metric, allowed, count):
    Q, X = np.split(clusters(rng, 12_050, count), [50])
    allow = rng.permutation(len(X))[:allowed]
    distances, ids = filled(X, metric).search(Q, 10, allow=allow)
    assert np.isin(ids, allow).all()
    assert (np.diff(np.sort(ids)) > 0).all()
    tenth = np.partition(true_distances(Q, X[allow], metric), 9)[:, 9:10]
    assert (distances <= tenth * (1 + 1e-9)).mean() >= 0.95


@pytest.mark.parametrize("allow", [None, range(0, 3000, 2), range(0, 3000, 17)])
def test_longer_lists_do_not_depend_on_how_they_are_made(path, rng, monkeypatch, allow):
    Q, X = np.split(rng.standard_normal((3008, 40)), [8])
    index = filled(X, n_bits=8)
    expected = index.search(Q, 3, allow=allow)
    monkeypatch.setattr(_shortlist, "_BLOCK", 1 << 10)
    for cost in 0, 1e9:  # by a heap alone, and by selection alone
        monkeypatch.setattr(_shortlist, "_OFFER", cost)
        assert_array_equal(index.search(Q, 3, allow=allow), expected)
    assert_array_equal(index.search(Q[5:6], 3, allow=allow)[1], expected[1][5:6])


def test_candidates_and_bits_raise_the_recall(rng):
    Q, X = np.split(rng.standard_normal((2050, 48)), [50])
    low, more_bits, more_rows = (
        recall(filled(X, n_bits=n_bits, n_candidates=count), Q, X, "euclidean")
        for n_bits, count in [(32, 1), (1024, 1), (32, 2000)]
    )
    assert low + 0.2 < more_bits < more_rows == 1


@each_metric
@pytest.mark.parametrize("share", [0.002, 0.05, 0.5])
def test_search_radius(rng, monkeypatch, metric, share):
    monkeypatch.setattr(_sign_index, "_BLOCK", 1 << 13)
    Q, X = np.split(embedded(rng, 3050) + 100, [50])
    every = true_distances(Q, X, metric)
    radius, found = np.quantile(every, share), 0
    hits = filled(X, metric).search_radius(Q, radius)
    for row, (distances, ids) in zip(every, hits, strict=True):
        assert_allclose(distances, row[ids])
        assert (np.diff([*distances, radius]) > 0).all()
        found += len(ids)
    assert found >= 0.97 * (every <= radius).sum()


@each_metric
@each_store
def test_a_reported_distance_is_within_itself(rng, metric, store, dtype):
    X = embedded(rng, 300).astype(dtype)
    index = filled(store(X), metric)
    distances, ids = index.search(np.asfortranarray(X), 3)
    assert not distances[:, 0].any()
    for i in range(5):
        [hits] = index.search_radius(X[i : i + 1], distances[i, -1])
        assert_array_equal(hits, (distances[i], ids[i]))


@each_metric
@each_store
@pytest.mark.parametrize(
    ("dtype", "power"),
    [("f8", 980), ("f8", -560), ("f8", -1070), ("f4", 95), ("f4", -100)],
)
def test_extreme_scales(rng, metric, store, dtype, power):
    Q, X = np.split(np.rint(4 * embedded(rng, 620)), [20])
    index = filled(store(np.ldexp(X, power).astype(dtype)), metric, n_candidates=80)
    distances, _ = index.search(np.ldexp(Q, power).astype(dtype), 3)
    expected = np.sort(true_distances(Q, X, metric))[:, :3]
    expected = np.ldexp(expected, power if metric == "euclidean" else 0)
    assert distances.dtype == dtype
    assert_allclose(distances, expected, rtol=1e-5 if dtype == "f4" else 1e-12)


@each_store
def test_scales_that_differ_within_one_index(rng, store):
    X = embedded(rng, 400)
    X[:2] = 0
    X[:2, 0] = 3e-300, 3e300
    Q = np.zeros((2, 48))
    Q[:, :2] = [0, 4e-300], [3e300, 4e299]
    distances, ids = filled(store(X)).search(Q, 1)
    assert ids.tolist() == [[0], [1]]
    assert_allclose(distances, [[5e-300], [4e299]])


@each_store
def test_zero_rows_are_at_cosine_distance_one(rng, store):
    X = abs(embedded(rng, 500))
    X[[7, 300]] = 0
    index = rp.SignIndex(metric="cosine", random_state=0)
    index.add(store(X), np.arange(500)[::-1])
    distances, ids = index.search(np.vstack([X[7], -X[0]]), 3)
    assert ids[0].tolist() == [0, 1, 2]
    assert ids[1, :2].tolist() == [199, 492]
    assert (distances == 1).tolist() == [[True] * 3, [True, True, False]]
    assert [len(index.search_radius(X[7:8], r)[0][1]) for r in (0.99, 1)] == [0, 500]


@each_metric
@each_store
@pytest.mark.parametrize("value", [0, 3])
def test_rows_that_are_all_equal(metric, store, value):
    X = np.full((300, 1), value)
    distances, ids = filled(store(X), metric, n_bits=9).search(X[:1], 3)
    assert ids.tolist() == [[0, 1, 2]]
    assert_array_equal(distances, metric == "cosine" and not value)


def widened(X, d):
    X = csr(X)
    columns = X.indices.astype(np.int64) * (d // X.shape[1])
    return csr((X.data, columns, X.indptr), (X.shape[0], d))


@each_metric
def test_very_wide_sparse_rows(rng, metric):
    X = embedded(rng, 620)
    Q, X = np.split(X * (X > 1), [20])
    index, found = rp.SignIndex(metric=metric, random_state=0), []

    def use():
        index.add(widened(X, 2**40))
        found.extend(copy.deepcopy(index).search(widened(Q, 2**40), 1))

    assert peak_memory(use) < 2**25
    assert_allclose(found[0][:, 0], true_distances(Q, X, metric).min(axis=1))


@pytest.mark.parametrize("batch", [1, 60])
def test_sparse_rows_are_not_densified_after_a_dense_one(batch):
    X = scipy.sparse.eye_array(61, 50_000, format="csr")
    index = filled(X[:1].toarray(), n_bits=16)

    def add():
        for start in range(1, 61, batch):
            index.add(X[start : start + batch])

    assert peak_memory(add) < 8 * 60 * 50_000 / 2
    assert_array_equal(index.search(X[[0, 60]], 1), [[[0], [0]], [[0], [60]]])


def test_a_few_sparse_rows_leave_a_dense_store_dense(rng):
    index = filled(embedded(rng, 50))
    index.add(csr(np.eye(3, 48)))
    assert isinstance(index.__getstate__()["rows"]["rows"], np.ndarray)


@each_metric
@pytest.mark.parametrize("first", ["dense f4", "dense f8", "csr f4", "csr f8"])
@pytest.mark.parametrize("second", ["dense f4", "dense f8", "csr f4", "csr f8"])
def test_mixed_adds_and_queries(rng, metric, first, second):
    def form(name, X):
        return (csr if "csr" in name else np.asarray)(X.astype(name[-2:]))

    X = embedded(rng, 90)
    X *= X > 2
    index = filled(form(first, X[:30]), metric, n_bits=48)
    assert index.search(form(second, X[:1]), 1)[0].dtype == max(first[-2:], second[-2:])
    index.add(form(second, X[30:55]))
    index.add(form(first, X[55:]))
    every = true_distances(X[::9], X, metric)
    for name in (first, second):
        distances, ids = index.search(form(name, X[::9]), 90)
        assert distances.dtype == max(first[-2:], second[-2:])
        atol = 1e-5 if "f4" in first + second else 1e-12
        assert_allclose(distances, np.take_along_axis(every, ids, 1), rtol=0, atol=atol)


@each_store
def test_float64_rows_keep_their_digits_in_a_float32_index(store):
    index = filled(store(np.ones((4, 2), np.float32)))
    index.add([[1, 1 + 2**-40]])
    assert index.search([[1, 1]], 5)[0].tolist() == [[0, 0, 0, 0, 2**-40]]


MORE_FORMS = {
    "list": np.ndarray.tolist,
    "int8": lambda x: x.astype(np.int8),
    "float16": lambda x: x.astype(np.float16),
    "longdouble": lambda x: x.astype(np.longdouble),
    "csr_int8": lambda x: csr(x.astype(np.int8)),
}


@pytest.mark.parametrize("name", FORMS | MORE_FORMS)
def test_forms_of_input(rng, name):
    X = rng.integers(-100, 100, (40, 9)) * (rng.random((40, 9)) < 0.7) * 1.0
    given = (FORMS | MORE_FORMS)[name](X)
    index = filled(given, n_bits=9)
    expected = np.sort(cdist(X, X))
    for Q in (given, X):
        assert_allclose(index.search(Q, 40)[0], expected, rtol=1e-6, atol=1e-7)
    if name == "csr_duplicates":
        assert given.nnz == 2 * np.count_nonzero(X)
    assert_array_equal(given.toarray() if scipy.sparse.issparse(given) else given, X)


@each_metric
@each_store
def test_backends_and_threads_agree(path, rng, monkeypatch, metric, store):
    # With as many candidates as results, any change of the shortlist shows.
    Q, X = np.split(scaled(rng, embedded(rng, 1120), 0.5), [20])

    def answers():
        index = filled(store(X), metric, n_bits=72, n_candidates=1)
        index.remove(np.arange(0, 1100, 3))
        return index.search(Q, 10)

    threads = 2 if store is csr else 5
    with monkeypatch.context() as patch, rp.config_context(num_threads=threads):
        patch.setattr("randproj._runtime.threads._SHORTEST_RANGE", 1)
        patch.setattr("randproj.neighbors._scan._SHORTEST", 1)
        distances, ids = answers()
    _core.use("numpy")
    with rp.config_context(num_threads=1):
        expected = answers()
    assert (ids % 3).all()
    assert_array_equal(ids, expected[1])
    assert_allclose(distances, expected[0], rtol=1e-12)


@each_metric
@each_store
def test_a_pickle_gives_the_same_answers_until_the_next_centre(rng, metric, store):
    X = embedded(rng, 799) + 5
    index = filled(store(X[:400]), metric, n_bits=32, n_candidates=1, random_state=None)
    index.remove(np.arange(100))
    loaded = copy.deepcopy(index)
    for rows in (X[:0], X[400:]):
        assert_array_equal(index.add(rows), loaded.add(rows))
        assert_array_equal(index.search(X[:30], 5)[1], loaded.search(X[:30], 5)[1])
    assert loaded.__getstate__()["rows"]["origin"]["until"] == len(index) + 1


@each_store
@pytest.mark.parametrize(
    ("value", "message"),
    [(np.nan, "NaN"), (-np.inf, "infinity"), (1e308, "too large"), (1j, "Complex")],
)
def test_bad_values_are_refused(store, value, message):
    index, bad = filled(np.eye(2)), store(np.array([[1, 2], [3, value]]))
    for call in (index.add, lambda Q: index.search(Q, 1)):
        with pytest.raises(ValueError, match=message):
            call(bad)
    assert index.add(np.eye(2)).tolist() == [2, 3]


@pytest.mark.parametrize(
    "params",
    [{"n_bits": 0}, {"metric": "l1"}, {"n_candidates": 0}, {"n_candidates": "all"}],
)
def test_bad_parameters(params):
    with pytest.raises(ValueError, match=next(iter(params))):
        rp.SignIndex(**params)
