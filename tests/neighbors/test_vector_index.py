"""What `VectorIndex` computes and stores. Its recall has a file of its own."""

import copy
import functools
import pickle
import threading
from unittest import mock

import numpy as np
import pytest
import scipy.sparse
from numpy.testing import assert_allclose, assert_array_equal

import randproj as rp
from randproj import _core
from randproj.neighbors._cells import calibration, coding, growth, search
from tests.neighbors.vectors import METRICS, clusters, embeddings, filled, keys, truth
from tests.support import DENSE_FORMS, peak_memory

RNG = np.random.default_rng(0)
X, Q = embeddings(RNG, 1500), embeddings(RNG, 13)


@functools.cache
def _shared(metric, bits, keep_rows):
    with mock.patch.multiple(calibration, _FEWEST=1000, _WITNESSES=16):
        return filled(X, bits, 700, metric=metric, keep_rows=keep_rows)


def made(metric="euclidean", bits=4, keep_rows=False):
    """Return an index of X, of which 100 rows wait for a cell."""
    return copy.copy(_shared(metric, bits, keep_rows))


def assert_same(found, expected):
    for pair in zip(found, expected, strict=True):
        assert_array_equal(*pair, strict=True)


def signed(values, metric):
    return -values if metric == "inner_product" else values


@pytest.mark.grid
@pytest.mark.parametrize("metric", METRICS)
@pytest.mark.parametrize("bits", [1, 3, 8])
def test_kept_rows_give_the_exact_answer(metric, bits, path):
    distances, ids = made(metric, bits, True).search(Q, 20, recall=1)
    assert_array_equal(ids, truth(X, Q, 20, metric))
    exact = np.take_along_axis(keys(X, Q, metric), ids, 1)
    assert_allclose(signed(distances, metric), exact, rtol=2e-6)
    assert distances.dtype == np.float32


@pytest.mark.exhaustive
@pytest.mark.parametrize("bits", range(1, 9))
def test_an_estimate_is_that_of_a_quantizer_at_the_centre(bits, path):
    index, Q = filled(X, bits, 700), -X[:2]
    held, (distances, ids) = index._now[0], index.search(Q, len(X), recall=1)
    squares = np.take_along_axis(distances, ids.argsort(axis=1), 1).astype(float) ** 2
    for cell in np.argsort(held.store.sizes)[-3:]:
        rows, centre = held.store.rows_of(cell), held.centres.points([cell])
        quantizer = rp.RandomQuantizer(bits, random_state=0).fit(centre)
        codes = quantizer.transform(X[rows])
        least = (keys(centre, Q, "euclidean") - keys(X[rows], centre, "euclidean")) ** 2
        expected = np.maximum(quantizer.squared_distances(Q, codes), least)
        assert_allclose(squares[:, rows], expected, rtol=2e-4)
        assert_allclose(
            index.reconstruct(rows), quantizer.inverse_transform(codes), atol=1e-4
        )
    assert_allclose(squares[:, 1400:], keys(X[1400:], Q, "euclidean") ** 2, rtol=1e-6)


@pytest.mark.exhaustive
@pytest.mark.parametrize("metric", METRICS)
def test_bounds_rule_out_no_row_that_a_scan_would_find(metric, path):
    index = made(metric, 2)
    whole = index.search(Q[:5], len(X), recall=1)
    assert_same(index.search(Q[:5], 7, recall=1), [part[:, :7] for part in whole])


def test_a_glance_at_wide_rows_loses_none(path, rng):
    rows = embeddings(rng, 620, 300)
    index = filled(rows[20:], keep_rows=True)
    assert_array_equal(
        index.search(rows[:20], 5, recall=1)[1], truth(rows[20:], rows[:20], 5)
    )


@pytest.mark.parametrize("scale", [1e-6, 1, 1e6])
def test_products_are_as_good_for_queries_of_any_length(scale):
    products, ids = made("inner_product").search(Q * scale, len(X), recall=1)
    errors = products / scale + np.take_along_axis(keys(X, Q, "inner_product"), ids, 1)
    # At 4 bits the error is 0.1 |q| |x - centre| / sqrt(d), and |q| is about 10 here.
    assert abs(errors.mean()) < 0.1
    assert errors.std() < 1
    assert (np.diff(products) <= 0).all()


@pytest.mark.exhaustive
@pytest.mark.parametrize("metric", METRICS)
@pytest.mark.parametrize("keep_rows", [False, True])
def test_a_result_depends_on_its_query_alone(metric, keep_rows, path, monkeypatch):
    index = made(metric, 2, keep_rows)
    together = index.search(Q, 9, recall=0.8)
    alone = [index.search(q[np.newaxis], 9, recall=0.8) for q in Q[:5]]
    assert_same(map(np.vstack, zip(*alone, strict=True)), [x[:5] for x in together])
    monkeypatch.setattr(search, "_SPLIT", 1)
    with rp.config_context(num_threads=5):
        assert_same(index.search(Q, 9, recall=0.8), together)


def test_the_cells_do_not_depend_on_the_thread_count():
    with rp.config_context(num_threads=3):
        index = filled(X, step=700)
    with rp.config_context(num_threads=1):
        assert pickle.dumps(filled(X, step=700)) == pickle.dumps(index)


@pytest.mark.grid
@pytest.mark.parametrize(
    "d", [1, 2, 7, 33, 130, 1100, pytest.param(9000, marks=pytest.mark.exhaustive)]
)
@pytest.mark.parametrize("metric", METRICS)
def test_any_width(d, metric, rng, dtype):
    rows = (rng.standard_normal((530, d)) + 0.3).astype(dtype)
    distances, _ = filled(rows[10:], 2, metric=metric, keep_rows=True).search(
        rows[:10], 4, recall=1
    )
    expected = np.sort(keys(rows[10:], rows[:10], metric))[:, :4]
    assert_allclose(signed(distances, metric), expected, rtol=1e-5, atol=1e-7)
    assert distances.dtype == dtype


@pytest.mark.grid
@pytest.mark.parametrize("metric", METRICS)
@pytest.mark.parametrize(
    "change",
    [
        lambda x: x * np.float32(1e-18),
        lambda x: x.astype(float) * 1e-29,
        lambda x: x.astype(float) * 1e30,
        lambda x: x.astype(float) + 1e6,
        lambda x: (
            x
            * np.float32(10.0)
            ** (np.arange(len(x), dtype="f4") % 25 - 12)[:, np.newaxis]
        ),
        lambda x: x * (np.arange(len(x)) % 3 > 0)[:, np.newaxis],
        lambda x: x[np.arange(len(x)) % 5],
    ],
    ids=["small", "tiny", "huge", "far", "norms", "zeros", "copies"],
)
def test_hard_rows(change, metric, path):
    rows, queries = change(X[:700]), change(Q)
    index = filled(rows, metric=metric, keep_rows=True)
    expected = np.sort(keys(rows, queries, metric))[:, :6]
    slack = 1e-13 if metric == "cosine" else 0
    found = signed(index.search(queries, 6, recall=1)[0], metric)
    assert_allclose(found, expected, rtol=1e-5, atol=slack)


@pytest.mark.grid
@pytest.mark.parametrize("keep_rows", [False, True])
def test_of_equal_rows_the_least_ids_come_first(keep_rows, path, rng):
    ids = rng.permutation(600) * 2**53
    index = filled(np.tile(X[:3], (200, 1)), ids=ids, keep_rows=keep_rows)
    distances, found = index.search(X[:3], 50)
    assert_array_equal(found, np.sort(ids.reshape(200, 3).T)[:, :50])
    assert distances.max() < 1e-2


def test_a_cell_with_more_rows_than_a_kernel_holds_back(path, rng):
    ids = rng.permutation(1100)
    index = filled(np.tile(X[0], (1100, 1)), ids=ids)
    assert index._now[0].store.sizes.max() > 64 * _core.SLOTS
    assert_array_equal(index.search(Q[:1], 1099)[1], [np.arange(1099)])
    assert_array_equal(index.search(Q[:1], 3)[1], [np.arange(3)])


@pytest.mark.exhaustive
@pytest.mark.parametrize("bits", [3, 4])
def test_the_integer_sums_of_the_widest_rows_do_not_overflow(bits, rng):
    rows = rng.standard_normal((512, _core.WIDEST_CELLS), np.float32)
    products, ids = filled(rows, bits, metric="inner_product").search(rows[:3], 1)
    assert_array_equal(ids.ravel(), range(3))
    assert_allclose(products.ravel(), (rows[:3] ** 2).sum(axis=1), rtol=0.01)


@pytest.mark.exhaustive
@pytest.mark.parametrize("metric", METRICS)
@pytest.mark.parametrize("keep_rows", [False, True])
def test_a_radius_gives_the_start_of_the_ranking(metric, keep_rows, path):
    index = made(metric, 4, keep_rows)
    distances, ids = index.search(Q[:3], len(X), recall=1)
    for count in 1, 300:
        radius = float(distances[0, count - 1])
        for i, hits in enumerate(index.search_radius(Q[:3], radius)):
            inside = signed(distances[i], metric) <= signed(radius, metric)
            assert_same(hits, (distances[i, inside], ids[i, inside]))
    assert len(index.search_radius(Q[:1], signed(np.inf, metric))[0][1]) == len(X)


@pytest.mark.exhaustive
@pytest.mark.parametrize("count", [0, 3, 40, 1499])
def test_a_filter_leaves_just_its_rows(count, path, rng):
    index, allow = made("inner_product", 4, True), rng.permutation(len(X))[:count]
    products, ids = index.search(Q, 5, recall=1, allow=allow)
    assert_array_equal(ids[:, :count], allow[truth(X[allow], Q, 5, "inner_product")])
    assert (ids[:, count:] == -1).all()
    assert (products[:, count:] == -np.inf).all()


def test_probes_fix_the_number_of_cells(path):
    index = filled(X[:1400])
    store = index._now[0].store
    for probes in 1, 3:
        ids = index.search(Q, 8, n_probes=probes)[1]
        assert max(len(set(store.cells_of(row))) for row in ids) <= max(probes, 2)
    assert (index.search(Q, 400, n_probes=1)[1] >= 0).all()
    assert_same(index.search(Q, 8, n_probes=10**6), index.search(Q, 8, recall=1))


@pytest.mark.parametrize("keep_rows", [False, True])
@pytest.mark.parametrize("share", [0.3, 0.8])
def test_removal_changes_no_other_estimate(share, keep_rows, rng):
    index, gone = made(keep_rows=keep_rows), rng.random(len(X)) < share
    before, size = index.search(Q, 10, allow=np.flatnonzero(~gone)), index.nbytes
    index.remove(np.flatnonzero(gone))
    assert_same(index.search(Q, 10), before)
    assert_same(pickle.loads(pickle.dumps(index)).search(Q, 10), before)
    assert (index.nbytes < size) == (share > 0.5)
    assert not any(row.tobytes() in pickle.dumps(index) for row in X[gone][::9])


def test_a_sliding_window_takes_bounded_room(rng):
    index, sizes = rp.VectorIndex(random_state=0), []
    for turn in range(12):
        rows = rng.standard_normal((520, 8)) + 50 * turn
        ids = index.add(rows)
        index.remove(ids - 520 if turn else [])
        assert index.search(rows[:9], 1)[1].ravel().tolist() == ids[:9].tolist()
        sizes.append(len(index._now[0].centres))
    assert max(sizes[6:]) < 1.5 * max(sizes[:6])
    index.remove(ids)
    assert index.search(rows, 1)[1].max() == -1
    assert index.search(rows[:1], 1, allow=index.add(rows)[:1])[1] == 12 * 520


def test_reconstruct():
    assert_array_equal(made(keep_rows=True).reconstruct([5, 1499, 5]), X[[5, 1499, 5]])
    unit = X / np.linalg.norm(X, axis=1, keepdims=True)
    assert_allclose(made("cosine", 8).reconstruct(range(len(X))), unit, atol=5e-3)
    assert made().reconstruct([]).shape == (0, 48)
    with pytest.raises(ValueError, match="1500, which is not in the index"):
        made().reconstruct([3, 1500])


@pytest.mark.parametrize("keep_rows", [False, True])
@pytest.mark.parametrize("mmap", [False, True])
def test_a_loaded_index_goes_on_as_the_saved_one(
    mmap, keep_rows, tmp_path, monkeypatch
):
    index = made(keep_rows=keep_rows)
    rp.save(tmp_path / "index", index)
    with monkeypatch.context() as patch:
        patch.delattr(coding.Coder, "encode")
        loaded = rp.load(tmp_path / "index", mmap=mmap)
        assert_same(loaded.search(Q, 10), index.search(Q, 10))
    stored = (tmp_path / "index").read_bytes()
    for each in index, loaded:
        each.add(X[:600] + 1)
    assert_same(loaded.search(Q, 10), index.search(Q, 10))
    assert (tmp_path / "index").read_bytes() == stored


def test_a_copy_shares_nothing_that_is_written():
    index = filled(X[:800])
    other = copy.copy(index)
    index.add(X[800:1400])
    expected = index.search(Q, 1400, recall=1)
    other.add(-X[800:1400])
    assert_same(index.search(Q, 1400, recall=1), expected)


@pytest.mark.parametrize("where", ["encode", "renewed"])
def test_an_interrupted_add_changes_nothing(where, monkeypatch):
    index, twin = filled(X[:700]), filled(X[:700])
    owner = coding.Coder if where == "encode" else type(index._now[0].calibration)
    plain, calls = getattr(owner, where), []

    def interrupted(*arguments):
        calls.append(plain(*arguments))
        if len(calls) == (3 if where == "encode" else 1):
            raise KeyboardInterrupt
        return calls[-1]

    with monkeypatch.context() as patch:
        patch.setattr(growth, "_BLOCK", 48 * 200)
        patch.setattr(owner, where, interrupted)
        with pytest.raises(KeyboardInterrupt):
            index.add(-X)
    assert_same(index.search(Q, 700), twin.search(Q, 700))
    for each in index, twin:
        each.add(X[700:])
    assert_same(index.search(Q, 1500), twin.search(Q, 1500))


def test_searching_while_another_thread_adds(rng):
    rows = clusters(rng, 3000)
    index = filled(rows[:600], keep_rows=True)
    adding = threading.Thread(
        target=lambda: [index.add(x) for x in np.split(rows[600:], 24)]
    )
    adding.start()
    for _ in iter(lambda: adding.join(0.002) or adding.is_alive(), False):
        known = np.arange(len(index) - 8, len(index))[:8]
        distances, ids = index.search(rows[known], 1)
        assert_array_equal(ids.ravel(), known)
        assert not distances.any()
    assert len(index) == 3000


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        (np.full((2, 48), np.nan), "X contains NaN"),
        (np.vstack([X, np.full(48, np.inf)]), "X contains NaN"),
        (np.full((2, 48), 1e33), "X are too large"),
        (X[:, :9], "must have 48 columns"),
    ],
)
def test_bad_rows_are_refused(rows, message):
    index = made()
    before = pickle.dumps(index)
    with pytest.raises(ValueError, match=message):
        index.add(rows)
    assert pickle.dumps(index) == before


@pytest.mark.parametrize("metric", METRICS)
@pytest.mark.parametrize("options", [{}, {"recall": 1}, {"n_probes": 2}])
def test_one_query_in_any_form_gets_its_row_of_a_batch(metric, options):
    index = made(metric)
    index.remove(range(0, 300, 2))
    for dtype in "f2", "f4", "f8", ">f4", "i4":
        queries = (100 * Q[:2]).astype(dtype)
        expected = [x[:1] for x in index.search(queries, 7, **options)]
        for form in DENSE_FORMS.values():
            assert_same(index.search(form(queries)[:1], 7, **options), expected)


def test_one_query_meets_every_check(path):
    index, q = made("inner_product"), Q[:1]
    for query, message in (
        (q * np.nan, "Q contains NaN"),
        (q.astype(float) * 1e200, "Q are too large"),
        (q * np.float32(5e37), "overflows float32"),
        (q[:, 1:], "48 columns"),
        (q[0], "must be a matrix"),
        (np.ma.masked_greater(q, 0), "mask"),
    ):
        with pytest.raises((ValueError, TypeError), match=message):
            index.search(query, 1)
    with pytest.raises(TypeError, match="k must be an integer"):
        index.search(q, True)
    assert index.search(q, len(X) + 1)[1][0, -1] == -1
    assert filled(X.astype(float), 4, 700).search(q, 1)[0].dtype == np.float64


def test_other_refusals(path):
    with pytest.raises(ValueError, match="Scale them up"):
        rp.VectorIndex().add(X.astype(float) * 1e-40)
    with pytest.raises(ValueError, match="Use SignIndex"):
        rp.VectorIndex().add(scipy.sparse.csr_array((1, _core.WIDEST_CELLS + 1)))
    for metric in METRICS:
        for allow in None, []:
            with pytest.raises(ValueError, match="Q contains NaN"):
                made(metric).search(np.vstack([Q, np.full(48, np.nan)]), 1, allow=allow)
    with pytest.raises(ValueError, match="Q are too large"):
        made().search(Q.astype(float) * 1e200, 1)
    with pytest.raises(ValueError, match="overflows float32"):
        made("inner_product").search(Q * np.float32(5e37), 1)
    for options in {"recall": 0}, {"recall": 1.1}, {"n_probes": 0}:
        with pytest.raises(ValueError, match=next(iter(options))):
            made().search(Q, 1, **options)


@pytest.mark.exhaustive
def test_memory_is_as_documented(rng, monkeypatch):
    monkeypatch.setattr(growth, "_BLOCK", 1 << 17)
    monkeypatch.setattr(growth, "_SAMPLE", 1 << 17)
    rows, index = embeddings(rng, 100_000, 128), rp.VectorIndex(4, random_state=0)
    scratch = peak_memory(lambda: index.add(rows)) - index.nbytes
    assert 64 + 40 < index.nbytes / len(rows) < 64 + 50
    assert scratch < rows.nbytes / 2
