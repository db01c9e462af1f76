"""What the indexes share: ids, changes, threads and pickles."""

import copy
import functools
import io
import pickle
import threading
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import numpy as np
import pytest
import scipy.sparse
from numpy.testing import assert_array_equal

import randproj as rp
from randproj import _core
from randproj.neighbors import (
    _growth,
    _hypercube_index,
    _ids,
    _index,
    _ladder,
    _sign_index,
)
from randproj.neighbors._cells import calibration, snapshot
from tests.support import peak_memory


class Kind(NamedTuple):
    """An index that is exact, or nearly sure to be, on rows of zeros and ones."""

    new: Any
    form: Any
    of_count: Any = np.asarray  # the distance of rows that differ in so many places


def pack(bits):
    return np.packbits(bits, axis=1)


real = functools.partial(rp.SignIndex, 64, n_candidates=10**6, random_state=0)
KINDS = {
    "hamming": Kind(rp.HammingIndex, pack),
    # Below 24 bits of distance, a first result within 1 + eps is the nearest.
    "hypercube": Kind(
        functools.partial(rp.HypercubeIndex, eps=0.01, delta=1e-9, random_state=0), pack
    ),
    "dense": Kind(real, lambda bits: bits.astype(float), np.sqrt),
    "sparse": Kind(real, lambda bits: scipy.sparse.csr_array(bits * 1.0), np.sqrt),
    "vector": Kind(
        functools.partial(rp.VectorIndex, keep_rows=True, random_state=0),
        lambda bits: bits.astype(float),
        np.sqrt,
    ),
}


@pytest.fixture(params=KINDS)
def kind(request, monkeypatch):
    monkeypatch.setattr(_hypercube_index, "_FEWEST_BITS", 0)  # hash from 256 rows on
    monkeypatch.setattr(snapshot, "WAITING", 128)  # and form cells from 128 on
    monkeypatch.setitem(rp.VectorIndex.search.__kwdefaults__, "recall", 1)
    monkeypatch.setattr(calibration, "_WITNESSES", 2)  # That recall needs none.
    return KINDS[request.param]


def bits(rng, n, d=24):
    return rng.random((n, d)) < 0.3


def listed(results):
    return [list(zip(d.tolist(), i.tolist(), strict=True)) for d, i in results]


def ranking(kind, rows, query):
    """(distance, id) for a dict of rows, in order."""
    counts = (np.reshape(list(rows.values()), (-1, len(query))) != query).sum(axis=1)
    return sorted(zip(kind.of_count(counts).tolist(), rows, strict=True))


def check(kind, index, rows, Q, k, allow=None):
    assert len(index) == len(rows)
    if allow is not None:
        rows = {i: rows[i] for i in rows.keys() & set(allow)}
    found = listed(zip(*index.search(kind.form(Q), k, allow=allow), strict=True))
    radius = float(kind.of_count(2))
    hits = listed(index.search_radius(kind.form(Q), radius, allow=allow))
    for query, best, near in zip(Q, found, hits, strict=True):
        expected = ranking(kind, rows, query)
        assert near == [pair for pair in expected if pair[0] <= radius]
        best, missing = best[: len(rows)], best[len(rows) :]
        assert all(i == -1 for _, i in missing)
        if isinstance(index, rp.HypercubeIndex) and rows:
            assert best == sorted(set(best) & set(expected))
            assert best[0][0] == expected[0][0]
        else:
            assert best == expected[:k]


@pytest.mark.exhaustive
def test_random_changes_agree_with_a_list(kind, path, rng):
    index, rows, fresh, gone = kind.new(), {}, 0, set()
    for turn in range(60):
        step = rng.random()
        if step < 0.5:
            X = bits(rng, rng.choice([0, 1, 1, 3, 20, 300]))
            ids = list(range(fresh, fresh + len(X)))
            if turn > 20 and rng.random() < 0.6:
                free = sorted((gone | {*ids, fresh + 999}) - set(rows))
                ids = rng.permutation(free)[: len(X)].tolist()
                assert index.add(kind.form(X), ids).tolist() == ids
            else:
                assert index.add(kind.form(X)).tolist() == ids
            rows.update(zip(ids, X, strict=True))
            fresh = max([fresh, *(i + 1 for i in ids)])
        elif step < 0.9:
            share = rng.choice([0.01, 0.1, 0.6, 1], p=[0.4, 0.4, 0.15, 0.05])
            ids = rng.permutation(list(rows))[: int(share * len(rows))].tolist()
            index.remove(ids)
            gone.update(ids)
            rows = {i: rows[i] for i in rows.keys() - ids}
        else:
            index = pickle.loads(pickle.dumps(index))
        Q = np.vstack([bits(rng, 1), *list(rows.values())[-1:]])
        check(kind, index, rows, Q, int(rng.choice([1, 5, 40])))
        allow = rng.integers(-2, fresh + 2, [0, 2, 9, fresh, 3 * fresh][turn % 5])
        check(kind, index, rows, Q[-1:], 5, allow.tolist())


@pytest.mark.parametrize("spread", [1, 2**50], ids=["dense", "spread"])
@pytest.mark.parametrize("shuffled", [False, True])
def test_a_filter_marks_the_other_rows(rng, spread, shuffled):
    values = spread * (7 + (rng.permutation(1000) if shuffled else np.arange(1000)))
    known = _ids.Ids.none().appended(values[:950]).appended(values[950:])
    known = known.without(values[::3])
    if shuffled:  # These come again, and are found through the dict.
        known = known.appended(values[:30:3])
        assert known.recent
    stored, before = known.values[: known.count], known.kept()
    strangers = [-(2**63), -1, 0, 6 * spread, 1007 * spread, 2**63 - 1]
    for size in 0, 1, 20, 100, 5000:
        allow = np.concatenate([rng.choice(values, size), values[:4], strangers])
        only, expected = known.only(allow), before & np.isin(stored, allow)
        assert_array_equal(only.kept(), expected)
        assert_array_equal(only.kept_places(), np.flatnonzero(expected))
        assert only.alive == expected.sum()
    assert_array_equal(known.kept(), before)


def test_the_forms_of_a_filter(kind, rng):
    index, X = kind.new(), kind.form(bits(rng, 9))
    assert index.search(X, 1, allow=[3])[1].tolist() == [[-1]] * 9
    index.add(X)
    for allow, expected in [
        (3, [3]),
        ([], []),
        (np.empty(0), []),
        (range(0), []),
        (range(12, -5, -4), [0, 4, 8]),
        ({5, 2, 99}, [2, 5]),
        ({5: "a"}.keys(), [5]),
        ((i for i in (4, 4, 1)), [1, 4]),
        ([2**64 + 1, -1, 7], [7]),
        (np.array([2**64 - 1, 2**63 + 2, 6], np.uint64), [6]),
        (np.array([8, 0, 1], ">i2")[::-2], [1, 8]),
    ]:
        ids = index.search(X[:1], 4, allow=allow)[1][0].tolist()
        assert sorted(ids) == [-1] * (4 - len(expected)) + expected


@pytest.mark.parametrize("cls", [rp.HammingIndex, rp.HypercubeIndex])
@pytest.mark.parametrize("ids", [np.arange(20_000), np.arange(20_000)[::-1]])
def test_a_few_allowed_codes_are_not_found_by_a_scan(cls, ids, rng, monkeypatch):
    X, index = rng.integers(0, 256, (20_000, 5), np.uint8), cls()
    index.add(X, ids)
    scanned, scan = [], _core.kernels.scan_slices

    def counted(slices, rows, *others):
        scanned.append(rows.stop - rows.start)
        return scan(slices, rows, *others)

    monkeypatch.setattr(_core.kernels, "scan_slices", counted)
    places = np.array([0, 511, 512, 19_999])
    every = rp.hamming_distances(X[:60], X[places])
    expected = [sorted(zip(row, ids[places], strict=True)) for row in every]
    found = index.search(X[:60], 4, allow=ids[places])
    assert listed(zip(*found, strict=True)) == expected
    assert listed(index.search_radius(X[:60], 40, allow=ids[places])) == expected
    assert set(scanned) == {4}


def test_a_subclass_hands_options_and_any_radius_to_its_snapshot():
    class Negated:
        width = 1

        def nearest(self, Q, k, ids, *, shift):
            return np.full((len(Q), k), -shift), ids.values[ids.kept_places()]

        def within(self, Q, radius, ids, *, shift):
            return _index.Hits(*np.array([[0, 0], [radius, radius - shift], [5, 6]]))

    index = rp.HammingIndex()
    index.add([[0], [1]], [5, 6])
    index._now = Negated(), index._now[1]
    found = index._nearest([[0]], 2, [6], shift=3)
    assert_array_equal(found, [[[-3, 2**31 - 1]], [[6, -1]]])
    assert listed(index._within([[0]], -1, None, shift=3)) == [[(-4, 6), (-1, 5)]]


def test_an_id_can_come_and_go_many_times(kind, rng):
    index, X = kind.new(), bits(rng, 140)
    rows = dict(zip(rng.permutation(100).tolist(), X, strict=False))
    index.add(kind.form(X[:100]), list(rows))
    for row in X[100:]:
        index.remove(i := int(rng.integers(3)))
        with pytest.raises(ValueError, match="not in the index"):
            index.remove(i)
        index.add(kind.form(row[np.newaxis]), i)
        with pytest.raises(ValueError, match="in use"):
            index.add(kind.form(row[np.newaxis]), i)
        rows[i] = row
    check(kind, index, rows, X[-3:], 100)


@pytest.mark.parametrize("history", ["new", "emptied", "two_rows"])
def test_missing_neighbours(kind, rng, history):
    index, Q = kind.new(), kind.form(bits(rng, 2))
    if history != "new":
        index.add(Q)
    if history == "emptied":
        index.remove({0, 1})
    index, n = copy.deepcopy(index), 2 * (history == "two_rows")
    distances, ids = index.search(Q, 5)
    codes = kind.form is pack
    assert (distances.dtype, ids.dtype) == (np.int32 if codes else float, np.int64)
    assert_array_equal(distances[:, n:], 2**31 - 1 if codes else np.inf)
    assert ids.tolist() == [[0, 1][:n] + [-1] * (5 - n), [1, 0][:n] + [-1] * (5 - n)]
    for near, which in index.search_radius(Q, np.inf):
        assert (near.dtype, which.dtype, len(which)) == (distances.dtype, np.int64, n)
    assert [part.shape for part in index.search(Q[:0], 3)] == [(0, 3)] * 2
    assert index.search_radius(Q[:0], 1) == []
    assert repr(index).endswith(f"with {n} rows>")


def test_automatic_ids_are_never_reused(kind, rng):
    index, row = kind.new(), kind.form(bits(rng, 1))
    index.remove(index.add(row, [41]))
    index = pickle.loads(pickle.dumps(index))
    assert [index.add(row, ids)[0] for ids in (None, 7, None)] == [42, 7, 43]
    index.add(row, np.uint64(2**63 - 1))
    with pytest.raises(ValueError, match="No automatic ids"):
        index.add(row)
    assert index.search(row, 4)[1].tolist() == [[7, 42, 43, 2**63 - 1]]


REFUSED = [
    (lambda index, X, _: index.add(X, [50, 3]), ValueError, "3, which is in use"),
    (lambda index, X, _: index.add(X, [50, 50]), ValueError, "50 twice"),
    (lambda index, X, _: index.add(X, [50]), ValueError, "each of 2 rows"),
    (lambda index, X, _: index.add(X, [50, -1]), ValueError, "between 0 and"),
    (lambda index, X, _: index.add(X, [2**63, 2**63 + 1]), ValueError, "between 0"),
    (lambda index, X, _: index.add(X, [50.0, 51.0]), TypeError, "integers"),
    (lambda index, X, _: index.add(X, [[50, 51]]), ValueError, "vector"),
    (lambda index, _, wide: index.add(wide), ValueError, "X must have"),
    (lambda index, _, wide: index.search(wide, 1), ValueError, "Q must have"),
    (lambda index, _, wide: index.search_radius(wide, 1), ValueError, "Q must have"),
    (lambda index, *_: index.remove([3, 50]), ValueError, "50, which is not"),
    (lambda index, *_: index.remove([3, 3]), ValueError, "3 twice"),
    (lambda index, *_: index.remove([True, False]), TypeError, "integers"),
    (lambda index, X, _: index.search(X, 1, allow=[1.0]), TypeError, "allow must"),
    (lambda index, X, _: index.search(X, 1, allow=[True]), TypeError, "for a mask"),
    (lambda index, X, _: index.search(X, 1, allow=[1, None]), TypeError, "allow must"),
    (lambda index, X, _: index.search(X, 1, allow=[[1]]), ValueError, "allow must"),
    (lambda index, X, _: index.search(X, 0), ValueError, "k must"),
    (lambda index, X, _: index.search(X, 1.0), TypeError, "k must"),
    (lambda index, X, _: index.search(X, 2**62), MemoryError, "allocate"),
    (lambda index, X, _: index.search_radius(X, -1), ValueError, "radius must"),
    (lambda index, X, _: index.search_radius(X, np.nan), ValueError, "radius must"),
]


def test_refused_calls_change_nothing(kind, rng):
    index, X = kind.new(), bits(rng, 10)
    index.add(kind.form(X))
    before = pickle.dumps(index)
    for call, error, message in REFUSED:
        with pytest.raises(error, match=message):
            call(index, kind.form(X[:2]), kind.form(bits(rng, 2, 32)))
        assert pickle.dumps(index) == before
    check(kind, index, dict(enumerate(X)), X, 10)


def test_a_refused_first_add_sets_no_width(kind, rng):
    index = kind.new()
    with pytest.raises(ValueError, match="ids"):
        index.add(kind.form(bits(rng, 2)), [1])
    assert index.add(kind.form(bits(rng, 1, 32))).tolist() == [0]


def test_an_add_that_is_interrupted_at_its_end_leaves_no_trace(kind, rng, monkeypatch):
    index, X = kind.new(), bits(rng, 110)
    rows = dict(zip(range(100, 0, -1), X, strict=False))
    for part in (slice(99), slice(99, 100)):  # the second leaves room in the buffers
        index.add(kind.form(X[part]), list(rows)[part])
    store = type(index._now[0])

    def appended(self, X, whole=store.appended):
        whole(self, X)
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(store, "appended", appended)
        with pytest.raises(KeyboardInterrupt):
            index.add(kind.form(~X[:3]), [200, 201, 202])
    check(kind, index, rows, ~X[:3], 101)
    index.add(kind.form(X[100:102]), [202, 0])
    for absent in (200, 201):
        with pytest.raises(ValueError, match="not in the index"):
            index.remove(absent)
    check(kind, index, rows | {202: X[100], 0: X[101]}, X[100:102], 102)


def test_the_index_shares_no_memory_with_its_user(kind, rng):
    index, X = kind.new(), bits(rng, 5)
    given, ids = kind.form(X), np.arange(5)
    returned = index.add(given, ids)
    (given.data if scipy.sparse.issparse(given) else given)[...] = 0
    ids[...] = returned[...] = 9
    other = copy.copy(index)
    other.remove(0)
    other.add(kind.form(~X))
    check(kind, index, dict(enumerate(X)), X, 5)


@pytest.mark.exhaustive
def test_each_search_sees_one_moment_of_a_changing_index(kind, rng):
    X, index, size = bits(rng, 2400), kind.new(), 60
    index.add(kind.form(X[: 5 * size]))
    expected = kind.of_count((X[0] != X).sum(axis=1))
    searched, finished = threading.Semaphore(0), threading.Event()

    def search():
        seen = set()
        while not finished.is_set():
            searched.release()
            distances, ids = (part[0] for part in index.search(kind.form(X[:1]), 400))
            distances, ids = distances[ids >= 0], ids[ids >= 0]
            assert_array_equal(distances, expected[ids])
            assert (ids.min() % size, len(ids)) in {(0, 5 * size), (0, 6 * size)}
            assert_array_equal(np.sort(ids), ids.min() + np.arange(len(ids)))
            seen.add(ids.min())
        return seen

    with ThreadPoolExecutor(2) as pool:
        readers = [pool.submit(search) for _ in range(2)]
        try:
            for start in range(5 * size, len(X), size):
                while searched.acquire(blocking=False):
                    pass
                if not searched.acquire(timeout=10):  # until a search is under way
                    break
                index.remove(index.add(kind.form(X[start : start + size])) - 5 * size)
        finally:
            finished.set()
        assert len(set.union(*(reader.result() for reader in readers))) > 5


def test_writers_take_turns(kind, rng):
    index, X = kind.new(), bits(rng, 60)
    with ThreadPoolExecutor(3) as pool:
        ids = list(pool.map(lambda row: index.add(kind.form(row[None])).item(), X))
    check(kind, index, dict(zip(ids, X, strict=True)), X[:2], 60)


@pytest.mark.exhaustive
def test_single_adds_do_amortised_constant_work(kind, rng, monkeypatch):
    work = dict.fromkeys(["allocated", "sorted", "encoded"], 0)

    def count(owner, name, what, size):
        call = getattr(owner, name)

        def counted(*arguments):
            result = call(*arguments)
            work[what] += size(result, *arguments)
            return result

        monkeypatch.setattr(owner, name, counted)

    def sorted_ids(new, old, _):
        return 0 if new.order is old.order else new.count

    count(_growth, "allocate_aligned", "allocated", lambda new, *_: len(new))
    count(_ids.Ids, "appended", "sorted", sorted_ids)
    count(_sign_index, "sign_codes", "encoded", lambda codes, *_: len(codes))
    count(_ladder.Ladder, "keys", "encoded", lambda keys, *_: len(keys))
    n, index = 400, kind.new()
    X = kind.form(np.eye(24, dtype=bool)[rng.integers(24, size=n)])
    for i, label in enumerate(rng.permutation(n)):
        index.add(X[i : i + 1], label)
    # Geometric series: up to 9 buffers grow by half, the order of ids by a seventh, and
    # codes are made again at each doubling. Any of them done each time gives n^2 / 2.
    assert n <= work["allocated"] <= 9 * 4.5 * n
    assert n <= work["sorted"] <= 8 * n
    assert work["encoded"] <= 3 * n


def test_a_single_add_makes_no_copy_of_a_large_index(kind, rng):
    n, index = 40_000, kind.new()
    X = kind.form(bits(rng, n))
    index.add(X, 2 * rng.permutation(n))
    index.add(X[:1], 1)  # the buffers grow
    assert peak_memory(lambda: index.add(X[:1], 3)) < n


@pytest.mark.parametrize(
    ("new", "columns", "dtype", "documented"),
    [
        (rp.HammingIndex, 32, np.uint8, 32 + 10),
        (rp.HypercubeIndex, 32, np.uint8, 2 * 32 + 10 + 4.5 * 30),
        (rp.SignIndex, 16, np.float32, 4 * 16 + 256 / 8 + 25),
    ],
)
def test_memory_for_a_row_and_its_release(rng, new, columns, dtype, documented):
    X = rng.integers(0, 256, (2**15, columns)).astype(dtype)
    tracemalloc.start()
    try:
        index = new()
        index.add(X)
        full = tracemalloc.get_traced_memory()[0]
        index.remove(np.arange(100, len(X)))
        left = tracemalloc.get_traced_memory()[0]
    finally:
        tracemalloc.stop()
    assert full / len(X) == pytest.approx(documented, rel=0.05)
    assert left < full / 10


class PlainUnpickler(pickle.Unpickler):
    def find_class(self, module, name):
        public = module == "randproj" and name.endswith("Index")
        assert public or (module.startswith("numpy") and name != "scalar")
        return super().find_class(module, name)


def test_a_pickle_holds_plain_values_and_arrays(kind, rng):
    index, X = kind.new(), bits(rng, 300)
    index.add(kind.form(X))
    index.remove(299)
    loaded = PlainUnpickler(io.BytesIO(pickle.dumps(index))).load()
    check(kind, loaded, dict(enumerate(X[:299])), X[-2:], 3)
    np.testing.assert_equal(loaded.__getstate__(), index.__getstate__())


def csr(data, indices, indptr):
    parts = {"data": data, "indices": indices, "indptr": indptr}
    return {k: np.array(v) for k, v in parts.items()} | {"shape": (len(indptr) - 1, 1)}


CODES = np.array([[3], [0]], np.uint8)
SIGN = {"n_bits": 8, "metric": "euclidean", "n_candidates": "auto", "random_state": 5}
ORIGIN = {"unit": 1.5, "until": 4}
FORMAT_1 = [
    (rp.HammingIndex, {}, {"codes": CODES}),
    (
        rp.HypercubeIndex,
        {"eps": 0.5, "delta": 0.05, "random_state": 5},
        {"codes": CODES, "stops": [1]},
    ),
    (
        rp.SignIndex,
        SIGN,
        {"rows": np.array([[2.0], [0]]), "origin": {"centre": np.ones(1), **ORIGIN}},
    ),
    (
        rp.SignIndex,
        SIGN,
        {
            "rows": csr([2.0], [0], [0, 1, 1]),
            "origin": {"centre": csr([1.0], [0], [0, 1]), **ORIGIN},
        },
    ),
]


@pytest.mark.parametrize(("cls", "params", "rows"), FORMAT_1)
def test_the_stored_format(cls, params, rows):
    ids, index = np.array([7, 4]), cls.__new__(cls)
    state = {"format": 1, "params": params, "rows": rows, "ids": ids, "next_id": 9}
    index.__setstate__(state)
    assert_array_equal(index.search([[0]], 2), [[[0, 2]], [[4, 7]]])
    np.testing.assert_equal(index.__getstate__(), state | {"format": 2, "names": None})
    with pytest.raises(ValueError, match="newer randproj"):
        index.__setstate__(state | {"format": 3})
