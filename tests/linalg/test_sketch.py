import copy
import itertools
import pickle
import signal
import threading

import numpy as np
import pandas as pd
import pytest
import scipy.sparse
from numpy.testing import assert_allclose

import randproj as rp
from randproj import _core
from randproj._runtime.interrupts import uninterrupted
from randproj.linalg import _sketch
from tests import reference
from tests.support import FORMS, assert_close, peak_memory, read_only

SEED = 0x0123456789ABCDEF
KINDS = [np.asarray, scipy.sparse.coo_array]
INDEX = np.arange(1.0, 151)


def new(shape, rank=3, seed=SEED):
    return rp.StreamingSketch(shape, rank, random_state=seed)


def arrays(sketch):
    state = sketch.__getstate__()
    return state["right"], state["left"]


def by_definition(block, row=0, col=0, rank=3):
    """What a block adds to its rows of the arrays, by docs/reference/randomness.md."""
    words = (reference.words(SEED, 0, i) for i in range(2))
    seeds = [next(source) | next(source) << 32 for source in words]
    k, h, (m, n) = max(4 * rank + 1, 32), max(rank + 1, 16), block.shape
    R = reference.sparse_sign(seeds[0], k, None, range(col, col + n), 8)
    L = reference.sparse_sign(seeds[1], 10 * h, None, range(row, row + m), 10)
    return block @ R.T, (L @ block).T


def assert_holds(sketch, expected):
    for ours, theirs in zip(arrays(sketch), expected, strict=True):
        assert_close(ours, theirs)


def with_spectrum(rng, m, n, s):
    U, V = (np.linalg.qr(rng.standard_normal((size, len(s))))[0] for size in (m, n))
    return U * s @ V.T


def error(A, sketch):
    U, s, Vt = sketch.svd()
    return np.linalg.norm(A - U * s @ Vt)


def sparse_values(rng, shape):
    return rng.integers(-9, 10, shape) * (rng.random(shape) < 0.4) + 0.0


@pytest.mark.parametrize(
    "shape", [(1, 1), (1, 70), (70, 1), (3, 5), (37, 530), (515, 19)]
)
@pytest.mark.parametrize("k", [10, 45, 700])
def test_kernels_against_dense_matrices(path, dtype, shape, k, rng):
    X, first = sparse_values(rng, shape).astype(dtype), 2**32 - 7
    maps = [
        reference.sparse_sign(seed, k, None, range(first, first + d), nnz)
        for seed, d, nnz in [(1, shape[1], 8), (2, shape[0], 10)]
    ]
    before = [rng.standard_normal((size, k)).astype(dtype) for size in shape]
    # In any order, and with each value as two halves.
    rows, cols = rng.permutation(np.argwhere(X).repeat(2, 0)).T.astype(np.int64, "C")
    for name, arguments in [
        ("sketch_dense", [X]),
        ("sketch_dense", [np.asfortranarray(X)]),
        ("sketch_entries", [rows, cols, X[rows, cols] / 2]),
    ]:
        parts = [
            _core.SketchPart(
                _core.Signs(_core.Stream(i + 1, 0x600), k, nnz, first, nnz**-0.5),
                bool(i),
                before[i].copy(),
            )
            for i, nnz in enumerate([8, 10])
        ]
        getattr(_core.kernels, name)(parts, *arguments)
        assert_close(parts[0].out, before[0] + X @ maps[0].T)
        assert_close(parts[1].out, before[1] + X.T @ maps[1].T)


@pytest.mark.parametrize(("row", "col"), [(4, 0), (0, 6), (-1, 0), (0, -1)])
def test_the_kernel_refuses_a_bad_index_before_it_writes(path, row, col):
    op = _core.Signs(_core.Stream(0, 0x600), 16, 8, 0, 1.0)
    parts = [_core.SketchPart(op, size == 6, np.zeros((size, 16))) for size in (4, 6)]
    rows, cols = np.array([[0, row], [0, col]], np.int64)
    with pytest.raises(ValueError, match="out of range"):
        _core.kernels.sketch_entries(parts, rows, cols, np.ones(2))
    assert not any(part.out.any() for part in parts)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("rank", [3, 8, 20])
def test_update_follows_the_definition(path, kind, rank, rng):
    block = rng.standard_normal((30, 41))
    sketch = new((50, 60), rank)
    assert sketch.update(kind(block), 7, 19) is sketch
    right, left = by_definition(block, 7, 19, rank)
    assert_holds(
        sketch, [np.pad(right, [(7, 13), (0, 0)]), np.pad(left, [(19, 0), (0, 0)])]
    )


def test_known_answer(path):
    """The stored format: these numbers must never change."""
    right, left = arrays(new((5, 9), 1).update([[1]], row=3, col=7))
    for found, places, nnz in [
        (right[3], [4, -8, 11, -13, -20, 24, -28, 29], 8),
        (left[7], [15, -17, -40, 49, 68, -85, 109, 126, -142, 147], 10),
    ]:
        expected = np.zeros(len(found))  # places count from 1, and carry the sign
        expected[np.abs(places) - 1] = np.sign(places) / nnz**0.5
        assert_close(found, expected)


@pytest.mark.parametrize("shape", [(2300, 300), (300, 2300), (1030, 1030)])
def test_large_blocks_on_any_number_of_threads(shape, rng):
    A, results = rng.standard_normal(shape), []
    for threads in (1, 2, 5):
        with rp.config_context(num_threads=threads):
            results.append(arrays(new(shape).update(A).update(A)))
    for ours, first in zip(results[0], by_definition(2 * A), strict=True):
        assert_close(ours, first)
    for result in results[1:]:
        assert all(map(np.array_equal, result, results[0]))


@pytest.mark.parametrize("format", ["coo", "csr", "csc"])
@pytest.mark.parametrize("piece", [1, 7, 50])
def test_sparse_blocks_are_read_in_pieces(format, piece, rng, monkeypatch):
    monkeypatch.setattr(_sketch, "_ENTRIES", piece)
    A = sparse_values(rng, (20, 30))
    A[[0, 5, 6, 19]], A[:, [0, 1, 9, 29]] = 0, 0
    block = scipy.sparse.coo_array(A).asformat(format)
    assert_holds(new(A.shape).update(block), by_definition(A))


@pytest.mark.parametrize("seed", range(4))
def test_any_split_order_and_merge_tree(seed):
    rng = np.random.default_rng(seed)
    A = rng.standard_normal((60, 80))
    scattered = sparse_values(rng, A.shape)
    updates = [(scipy.sparse.coo_array(scattered), 0, 0)]
    edges = ([0, *np.sort(rng.integers(0, size, 3)), size] for size in A.shape)
    for (a, b), (c, d) in itertools.product(*map(itertools.pairwise, edges)):
        kind = rng.choice([np.asarray, np.asfortranarray, scipy.sparse.csc_array])
        updates.append((kind((A - scattered)[a:b, c:d]), a, c))
    workers = [new(A.shape) for _ in range(5)]
    for i in rng.permutation(len(updates)):
        workers[rng.integers(5)].update(*updates[i])
    while len(workers) > 1:
        other = workers.pop(rng.integers(len(workers)))
        receiver, kept = workers[rng.integers(len(workers))], pickle.dumps(other)
        assert receiver.merge(other) is receiver
        assert pickle.dumps(other) == kept
    assert_holds(workers[0], by_definition(A))
    for ours, whole in zip(workers[0].svd(), new(A.shape).update(A).svd(), strict=True):
        assert_allclose(ours, whole, atol=1e-11)


def test_scale_and_merge_with_itself(rng):
    A, B = rng.standard_normal((2, 20, 30))
    sketch = new(A.shape).update(A)
    assert sketch.scale(-0.25) is sketch
    assert_holds(sketch.update(B).merge(sketch), by_definition(2 * B - A / 2))
    assert not sketch.scale(0).svd()[1].any()


@pytest.mark.parametrize(
    ("spectrum", "limit"),
    [(0.5**INDEX, 1.0001), (1 / INDEX, 1.1), (INDEX**-0.5, 1.15), (INDEX**0, 1.1)],
    ids=["steep", "slow", "slower", "flat"],
)
@pytest.mark.parametrize("shape", [(300, 150), (150, 300)])
def test_near_the_best_error_and_knows_its_own(spectrum, limit, shape, rng):
    A = with_spectrum(rng, *shape, spectrum)
    for seed in range(3):
        sketch = new(shape, 5, seed).update(A)
        assert error(A, sketch) < limit * np.linalg.norm(spectrum[5:])
        assert_allclose(
            sketch.error_estimate(),
            error(A, sketch),
            rtol=0.25 if spectrum[9] < 0.01 else 0.1,
        )


def test_faces_against_lapack(dataset):
    A = dataset("orl32")["X"]
    sketch, s = new(A.shape, 10).update(A), np.linalg.svd(A, compute_uv=False)
    assert error(A, sketch) < 1.25 * np.linalg.norm(s[10:])
    assert_allclose(sketch.error_estimate(), error(A, sketch), rtol=0.05)


@pytest.mark.parametrize("spikes", [False, True])
def test_the_squared_estimate_is_unbiased_at_its_worst(spikes, rng):
    A = np.diag([5.0, 1] + 38 * [0]) if spikes else with_spectrum(rng, 40, 40, [5, 1])
    squares = [new(A.shape, 1, i).update(A).error_estimate() ** 2 for i in range(200)]
    assert abs(np.mean(squares) - 1) < 0.06
    assert np.std(squares) < 0.29


@pytest.mark.parametrize(
    ("m", "n", "true_rank", "rank"),
    [
        (200, 90, 5, 5),
        (90, 200, 2, 6),
        (33, 300, 7, 7),
        (20, 20, 20, 20),
        (1, 50, 1, 1),
        (50, 1, 1, 1),
        (1, 1, 1, 1),
        (200, 200, 0, 3),
    ],
)
@pytest.mark.parametrize("spikes", [False, True])
def test_low_rank_is_exact(m, n, true_rank, rank, spikes, rng):
    values = np.arange(true_rank, 0.0, -1)
    A = with_spectrum(rng, m, n, values)
    if spikes:
        A[...] = 0
        A[rng.choice(m, true_rank, False), rng.choice(n, true_rank, False)] = values
    sketch = new((m, n), rank).update(A)
    U, s, Vt = sketch.svd()
    assert_allclose(s, np.linalg.svd(A, compute_uv=False)[:rank], atol=1e-12)
    assert_allclose(U * s @ Vt, A, atol=1e-12)
    for Q in (U.T, Vt):
        assert_allclose(Q @ Q.T, np.eye(rank), atol=1e-12)
    assert (Vt[range(rank), abs(Vt).argmax(axis=1)] > 0).all()
    assert sketch.error_estimate() < 1e-11


@pytest.mark.parametrize("scale", [1e-290, 1e270])
def test_extreme_scales(scale, rng):
    A = with_spectrum(rng, 200, 150, [4, 3, 2, 1])
    sketch = new(A.shape).update(A * scale)
    assert_allclose(sketch.svd()[1] / scale, [4, 3, 2])
    assert_allclose(sketch.error_estimate() / scale, 1, rtol=0.4)


def sparse_frame(A):
    return pd.DataFrame(A).astype(pd.SparseDtype(A.dtype, 0))


MORE_FORMS = {
    "list": np.ndarray.tolist,
    "int8": lambda A: A.astype(np.int8),
    "float16": lambda A: A.astype(np.float16),
    "longdouble": lambda A: A.astype(np.longdouble),
    "csr_int8": lambda A: scipy.sparse.csr_array(A.astype(np.int8)),
    "dia": scipy.sparse.dia_array,
    "sparse_frame": sparse_frame,
}


@pytest.mark.parametrize("form", FORMS | MORE_FORMS)
def test_input_forms(form, dtype, rng):
    A = sparse_values(rng, (20, 30))
    block = (FORMS | MORE_FORMS)[form](A.astype(dtype))
    kept = pickle.dumps(block)
    assert_holds(new(A.shape).update(block), by_definition(A))
    assert pickle.dumps(block) == kept


@pytest.mark.parametrize(("value", "total"), [(True, 1), (np.int8(100), 200)])
def test_duplicates_of_narrow_types(value, total):
    block = scipy.sparse.coo_array(([value, value], ([1, 1], [2, 2])), (3, 3))
    assert_allclose(new((3, 3), 1).update(block).svd()[1], [total])


def test_float32_far_from_the_origin_is_summed_in_float64(rng):
    A = (1e6 + with_spectrum(rng, 100, 80, [90, 60])).astype(np.float32)
    sketch = new(A.shape, 2).update(A).update(np.full(A.shape, -1e6, np.float32))
    assert_allclose(sketch.svd()[1], [90, 60], rtol=0.01)


def malformed(format):
    block = scipy.sparse.eye_array(3, format=format)
    (block.coords[1] if format == "coo" else block.indices)[-1] = 3
    return block


@pytest.mark.parametrize(
    ("method", "arguments", "message"),
    [
        ("update", [np.ones((2, 9))], "does not fit"),
        ("update", [np.ones((2, 2)), 5], "row=5, col=0 does not fit"),
        ("update", [scipy.sparse.coo_array((2, 2)), 0, 7], "does not fit"),
        ("update", [[[1]], -1], "row must be at least 0"),
        ("update", [[[1]], 0, 1.0], "col must be an integer"),
        ("update", [[1, 2]], "block must be a matrix"),
        ("update", [scipy.sparse.coo_array(np.ones(3))], "block must be a matrix"),
        ("update", [np.ones((1, 1, 1))], "block must be a matrix"),
        ("update", [[[1j]]], "Complex"),
        ("update", [scipy.sparse.coo_array([[1j]])], "Complex"),
        ("update", [[["1"]]], "block must hold numbers"),
        ("update", [np.ma.masked_equal([[1, 2]], 2)], "masked"),
        ("update", [malformed("coo")], "malformed"),
        ("update", [malformed("csr")], "malformed"),
        ("scale", [np.nan], "c must be in"),
        ("scale", [np.inf], "c must be in"),
        ("scale", ["2"], "c must be a real number"),
        ("scale", [1e308], "overflow"),
        ("merge", [new((8, 6))], "other has shape"),
        ("merge", [new((6, 8), 2)], "other has rank"),
        ("merge", [new((6, 8), 3, 1)], "other has seed"),
        ("merge", [np.ones((6, 8))], "other must be a StreamingSketch"),
    ],
)
def test_a_refused_call_changes_nothing(method, arguments, message, rng):
    sketch = new((6, 8)).update(rng.random((6, 8)))
    kept = pickle.dumps(sketch)
    with pytest.raises((ValueError, TypeError), match=message):
        getattr(sketch, method)(*arguments)
    assert pickle.dumps(sketch) == kept


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    "shape", [(4, 5), (1300, 260)], ids=["in_place", "on_the_side"]
)
def test_values_that_are_refused_change_nothing(path, kind, shape, rng):
    A = rng.random(shape)
    sketch = new(A.shape).update(A[:2])
    kept = pickle.dumps(sketch)
    for value, message in [(np.nan, "NaN"), (-np.inf, "NaN"), (1e300, "too large")]:
        A[-1, -1] = value
        with pytest.raises(ValueError, match=message):
            sketch.update(kind(A))
        assert pickle.dumps(sketch) == kept


@pytest.mark.parametrize(
    ("shape", "rank", "message"),
    [
        (5, 1, "shape must be a pair"),
        ((2, 3, 4), 1, "shape must be a pair"),
        ((2, 0), 1, "shape must be at least 1"),
        ((2.0, 3), 1, "shape must be an integer"),
        ((2, 3), 0, "rank must be at least 1"),
        ((2, 3), 3, "rank must be at most 2"),
    ],
)
def test_bad_parameters(shape, rank, message):
    with pytest.raises((ValueError, TypeError), match=message):
        rp.StreamingSketch(shape, rank)


def test_the_seed_makes_a_partner():
    first, second = (rp.StreamingSketch((4, 5), 2) for _ in range(2))
    assert first.seed != second.seed
    partner = eval(repr(first), vars(rp)).update([[3]])
    assert_allclose(first.merge(partner).svd()[1], [3, 0], atol=1e-14)


@pytest.mark.parametrize(("rank", "k", "h"), [(1, 32, 16), (20, 81, 21)])
def test_the_state_has_the_documented_size(rank, k, h, rng):
    sketch, size = new((70, 90), rank), 8 * (70 * k + 10 * 90 * h)
    for _ in range(3):
        assert size < len(pickle.dumps(sketch)) < size + 500
        for _ in range(20):
            sketch.update(rng.random((70, 90)))
        sketch.error_estimate()


def test_a_sparse_update_takes_no_memory_for_the_shape():
    sketch = new((200_000, 50_000))
    block = scipy.sparse.coo_array(([1.0, 2], ([0, 199_999], [49_999, 0])))
    assert peak_memory(lambda: sketch.update(block)) < 40_000


@pytest.mark.parametrize("kind", [np.asarray, scipy.sparse.csr_array])
def test_a_large_block_is_not_copied(kind, monkeypatch):
    monkeypatch.setattr(_sketch, "_ENTRIES", 10_000)
    block, sketch = kind(np.ones((1024, 3000), np.int8)), new((1024, 3000))
    with rp.config_context(num_threads=1):
        assert peak_memory(lambda: sketch.update(block)) < 16e6  # float64 takes 25e6


@pytest.mark.parametrize(
    "clone", [copy.copy, copy.deepcopy, lambda x: pickle.loads(pickle.dumps(x))]
)
def test_a_copy_goes_on_by_itself(clone, rng):
    A, B = rng.standard_normal((2, 20, 30))
    sketch = new(A.shape).update(A)
    assert_holds(clone(sketch).update(B), by_definition(A + B))
    assert_holds(sketch, by_definition(A))


def test_the_first_pickle_format_opens(rng):
    A = with_spectrum(rng, 50, 40, [3, 2, 1])
    right, left = map(read_only, by_definition(A / 4))
    state = {"format": 1, "shape": (50, 40), "rank": 3, "seed": SEED}
    state |= {"right": right, "left": left}
    sketch = pickle.loads(b"\x80\x02crandproj\nStreamingSketch\n)\x81.")
    sketch.__setstate__(state)
    assert error(A, sketch.update(0.75 * A)) < 1e-13
    assert sketch.__getstate__().keys() == state.keys()
    assert b"randproj." not in pickle.dumps(sketch)
    with pytest.raises(ValueError, match="newer randproj"):
        sketch.__setstate__(state | {"format": 2})


@pytest.fixture
def ctrl_c():
    """Python's usual handler, which a process started in the background lacks."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield lambda: signal.raise_signal(signal.SIGINT)
    after = signal.signal(signal.SIGINT, before)
    assert after is signal.default_int_handler


@pytest.mark.parametrize(("shape", "share"), [((1100, 20), 1), ((1100, 600), 0)])
def test_ctrl_c_leaves_all_of_a_block_or_none(shape, share, ctrl_c, rng, monkeypatch):
    add = _sketch._add_block
    monkeypatch.setattr(_sketch, "_add_block", lambda *a: (add(*a), ctrl_c()))
    monkeypatch.setattr(_sketch, "_TASK_VALUES", 1)
    A, sketch = rng.random(shape), new(shape)
    with rp.config_context(num_threads=1), pytest.raises(KeyboardInterrupt):
        sketch.update(A)
    assert_holds(sketch, by_definition(share * A))


def test_ctrl_c_is_held_through_nested_blocks(ctrl_c):
    done = []

    def work():
        with uninterrupted():
            with uninterrupted():
                ctrl_c()
            done.append(True)

    with pytest.raises(KeyboardInterrupt):
        work()
    assert done


def test_an_update_from_another_thread():
    sketch = new((4, 9), 1)
    thread = threading.Thread(target=sketch.update, args=[np.ones((4, 9))])
    thread.start()
    thread.join()
    assert_allclose(sketch.svd()[1], [6])
