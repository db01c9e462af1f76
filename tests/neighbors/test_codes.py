"""The kernels on codes, and what the three encoders have in common."""

import pickle

import numpy as np
import pandas as pd
import pytest
import scipy.sparse
from scipy.spatial.distance import cdist
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.utils.estimator_checks import check_estimator

import randproj as rp
from randproj import _core
from randproj._arrays import blocks
from randproj._runtime import threads
from randproj.neighbors import _hypercube, _sign, _unary
from randproj.neighbors._codes import pack_above
from tests.support import DENSE_FORMS, FORMS

# Around the bytes, the words and the vectors of each instruction set.
BITS = [1, *(edge + i for edge in (8, 64, 128, 256, 512) for i in (-1, 0, 1)), 1025]
WIDTHS = [1, 2, 3, 4, 5, *(edge + i for edge in (8, 16, 32, 64) for i in (-1, 0, 1))]

ENCODERS = {
    "hypercube": rp.HypercubeProjection(77, threshold=0.5, random_state=0),
    "hypercube_negative": rp.HypercubeProjection(77, threshold=-1, random_state=0),
    "sign": rp.SignProjection(13, random_state=0),
    "sign_stacked": rp.SignProjection(77, random_state=0),
    "sign_centred": rp.SignProjection(77, center=True, random_state=0),
    "unary": rp.UnaryQuantizer(6),
}


@pytest.fixture(params=ENCODERS)
def encoder(request):
    return clone(ENCODERS[request.param])


def pack(bits):
    return np.packbits(bits, axis=1, bitorder="little")


def random_codes(rng, n, width):
    return rng.integers(256, size=(n, width), dtype=np.uint8)


def counted(A, B):
    return cdist(np.unpackbits(A, 1), np.unpackbits(B, 1), "cityblock")


def framed(n, width):
    """Return an output, and a check that nothing around it was written."""
    frame = np.full((n + 2, width + 2), 0xA5, np.uint8)

    def intact():
        return (frame[[0, -1]] == 0xA5).all() and (frame[:, [0, -1]] == 0xA5).all()

    return frame[1:-1, 1:-1], intact


def check_products(rng, n, d, k):
    U, X = rng.random((d, k)) < 0.5, rng.random((n, d)) < 0.5
    X[::5], X[1::7] = True, False
    table = pack(np.pad(U, [(0, 0), (0, -k % 64)])).view(np.uint64)
    expected = pack((X.astype(float) @ U).astype(int) % 2)

    out, intact = framed(*expected.shape)
    spare_bits_set = np.pad(X, [(0, 0), (0, -d % 8)], constant_values=True)
    _core.kernels.mod2_dense(table, pack(spare_bits_set), out)
    assert np.array_equal(out, expected), (n, d, k)
    assert intact()

    out, intact = framed(*expected.shape)
    indptr = np.append(0, X.sum(axis=1).cumsum())
    _core.kernels.mod2_csr(table, X.nonzero()[1].astype(np.int32), indptr, out)
    assert np.array_equal(out, expected), (n, d, k)
    assert intact()


@pytest.mark.parametrize("n", [3, 17])
def test_products_modulo_2_at_every_width(path, n, rng):
    for d in BITS:
        for k in BITS if d in (9, 129) else (9, 257):
            check_products(rng, n, d, k)


def test_products_modulo_2_at_every_height(path, rng):
    for n in [1, 5, 6, 7, 15, 16, 17, 511, 512, 513, 518, 1025]:
        check_products(rng, n, 131, 259)


def test_pack_above(path, dtype, rng):
    for d in [*range(1, 34), *BITS]:
        x = rng.integers(-2, 3, size=(5, d)).astype(dtype)  # with many ties
        thresholds = rng.integers(-1, 2, size=d).astype(dtype)
        x[0], x[1] = np.nextafter(thresholds, dtype(9)), -0.0
        out, intact = framed(5, -(-d // 8))
        pack_above(x, thresholds, out)
        assert np.array_equal(out, pack(x > thresholds)), d
        assert intact()


def test_distances_at_every_width(path, rng):
    for width in [*WIDTHS, 127, 128, 129, 257, 1100]:
        A, B = random_codes(rng, 17, width), random_codes(rng, 19, width)
        B[0], B[-1] = ~A[0], A[-1]
        expected = counted(A, B)
        assert np.array_equal(rp.hamming_distances(A, B), expected), width
        assert np.array_equal(rp.hamming_distances(A[:3], B), expected[:3]), width


def test_distances_at_every_height(path, rng):
    A, B = random_codes(rng, 513, 9), random_codes(rng, 513, 9)
    expected, sizes = counted(A, B), [0, 1, 5, 6, 7, 15, 16, 17, 255, 257, 513]
    for m in sizes:
        for n in sizes:
            found = rp.hamming_distances(A[:m], B[:n])
            assert found.dtype == np.int32
            assert np.array_equal(found, expected[:m, :n]), (m, n)
    assert np.array_equal(rp.hamming_distances(A[:20]), counted(A[:20], A[:20]))


def test_distances_of_long_codes_in_several_tiles(path):
    weights = np.arange(260) * 34
    B = (np.arange(9000) < weights[:, np.newaxis]).astype(np.uint8) * 255
    expected = 8 * abs(weights[[0, -1], np.newaxis] - weights)  # past 16 bits
    assert np.array_equal(rp.hamming_distances(B[[0, -1]], B), expected)


def test_faiss_agrees(path, dtype, rng):
    faiss = pytest.importorskip("faiss")
    for width in WIDTHS:
        x = rng.standard_normal((20, 8 * width)).astype(np.float32)
        ours, theirs = np.empty((2, 20, width), np.uint8)
        pack_above(x, np.zeros(8 * width, dtype), ours)
        faiss.real_to_binary(x.size, faiss.swig_ptr(x), faiss.swig_ptr(theirs))
        assert np.array_equal(ours, theirs)
    for width in (3, 32, 65):
        index = faiss.IndexBinaryFlat(8 * width)
        index.add(codes := random_codes(rng, 20, width))
        distances, ids = index.search(codes, 20)
        found = np.take_along_axis(rp.hamming_distances(codes), ids, 1)
        assert np.array_equal(found, distances)


CODE_FORMS = DENSE_FORMS | {
    "list": np.ndarray.tolist,
    "frame": pd.DataFrame,
    "wide_type": lambda x: x.astype(">i4"),
}


@pytest.mark.parametrize("width", [1, 11])
def test_every_form_of_codes(path, width, rng):
    A = random_codes(rng, 20, width)
    projection = rp.HypercubeProjection(70, packed=True, random_state=0)
    expected = projection.fit_transform(A)
    for name, form in CODE_FORMS.items():
        assert np.array_equal(rp.hamming_distances(form(A)), counted(A, A)), name
        assert np.array_equal(projection.fit_transform(form(A)), expected), name
    repeated = np.broadcast_to(A[0], A.shape)
    assert np.array_equal(rp.hamming_distances(A, repeated), counted(A, repeated))
    assert np.array_equal(projection.transform(repeated), expected[[0] * 20])


@pytest.mark.parametrize(
    ("B", "error", "message"),
    [
        ([[0.0, 1.0]], TypeError, "B must be codes of uint8, got float64"),
        ([[True, False]], TypeError, "packbits"),
        ([[0, 256]], ValueError, "B must be bytes"),
        (np.int8([[0, -1]]), ValueError, "B must be bytes"),
        ([[1, 2, 3]], ValueError, "B must have 2 bytes a row"),
        ([1, 2], ValueError, "B must be a matrix"),
        (np.zeros((1, 0), np.uint8), ValueError, "B has 0 feature"),
        (np.broadcast_to(np.uint8(0), (1, 2**24 + 1)), ValueError, "B may have"),
        (scipy.sparse.eye_array(2, dtype=np.uint8), TypeError, "B must be dense"),
        (np.ma.masked_equal([[1, 2]], 1), ValueError, "B has masked"),
    ],
)
def test_bad_codes(B, error, message):
    with pytest.raises(error, match=message):
        rp.hamming_distances([[1, 2]], B)


def some_rows(rng, n=20, d=21):
    return rng.standard_normal((n, d)) * 3 * (rng.random((n, d)) < 0.6)


def test_every_form_of_rows(encoder, dtype, rng):
    X = some_rows(rng).astype(dtype)
    expected = encoder.fit_transform(X)
    for name, form in FORMS.items():
        rows = form(X)
        before = [getattr(rows, part, X) for part in ("indices", "indptr")]
        before = [(part, part.copy()) for part in before]
        assert np.array_equal(encoder.fit_transform(rows), expected), name
        assert all(np.array_equal(*pair) for pair in before), name


@pytest.mark.parametrize("kind", ["?", "u1", "i1", ">i2", "u8", "i8", "f2", "g", "O"])
def test_every_type_of_rows(encoder, kind, rng):
    X = rng.integers(0 if kind in "?u1u8" else -120, 120, size=(20, 21))
    X = (X * (rng.random(X.shape) < 0.6)).astype(kind)
    expected = encoder.fit_transform(X.astype(float))
    assert np.array_equal(encoder.fit_transform(X), expected)
    assert np.array_equal(encoder.fit_transform(X.tolist()), expected)
    if kind not in ("f2", "O", ">i2"):
        for form in ("csr", "csr_matrix", "csc", "coo"):
            assert np.array_equal(encoder.fit_transform(FORMS[form](X)), expected)


@pytest.mark.parametrize("form", ["c", "csr", "csc"])
def test_no_rows_and_zero_rows(path, encoder, form, rng):
    X, zeros = FORMS[form](some_rows(rng)), np.zeros((3, 21))
    expected = clone(encoder).fit(X).transform(zeros)
    assert np.array_equal(encoder.fit(X).transform(FORMS[form](zeros)), expected)
    none = encoder.transform(FORMS[form](zeros[:0]))
    assert (none.shape, none.dtype) == ((0, expected.shape[1]), np.uint8)
    assert not rp.hamming_distances(encoder.fit_transform(FORMS[form](zeros))).any()


@pytest.mark.parametrize("form", ["c", "csr"])
def test_the_format_of_codes(path, encoder, form, rng):
    codes = encoder.fit_transform(FORMS[form](some_rows(rng)))
    assert (codes.dtype, codes.flags.c_contiguous) == (np.uint8, True)
    assert codes.shape == (20, -(-encoder.n_bits_ // 8))
    assert len(encoder.get_feature_names_out()) == codes.shape[1]
    unused = np.unpackbits(codes, 1, bitorder="little")[:, encoder.n_bits_ :]
    assert unused.size
    assert not unused.any()


@pytest.mark.parametrize("form", ["c", "fortran", "csr", "csc"])
def test_nan_and_infinity_are_refused_anywhere(path, encoder, form):
    encoder.fit(np.eye(21))
    for row, column, value in [(0, 0, np.nan), (18, 20, np.inf), (7, 9, -np.inf)]:
        X = np.eye(19, 21, dtype=np.float32)
        X[row, column] = value
        for call in (encoder.fit, encoder.transform):
            with pytest.raises(ValueError, match="X contains NaN or infinity"):
                call(FORMS[form](X))


def test_bad_rows_are_refused_and_change_nothing(encoder, rng):
    X = some_rows(rng)
    with pytest.raises(NotFittedError):
        encoder.transform(X)
    expected, before = encoder.fit_transform(X), pickle.dumps(encoder)
    for rows, error, message in [
        (X[0], ValueError, "X must be a matrix"),
        (X[:0, :5], ValueError, "X has 0 sample"),
        (X[:, :5] * 1j, ValueError, "Complex data"),
        (X[:, :5] * np.nan, ValueError, "NaN"),
        ([["a"]], TypeError, "X must hold numbers"),
    ]:
        with pytest.raises(error, match=message):
            encoder.fit(rows)
    with pytest.raises(ValueError, match=r"X has 20 features, but .* expecting 21"):
        encoder.transform(X[:, 1:])
    assert pickle.dumps(encoder) == before
    assert np.array_equal(encoder.transform(X), expected)


def test_a_pickle_holds_no_table(encoder, rng):
    X = some_rows(rng, d=300)
    codes, stored = encoder.fit_transform(X), pickle.dumps(encoder)
    vectors = [v for v in vars(encoder).values() if isinstance(v, np.ndarray)]
    assert len(stored) < 700 + 8 * 300 * min(len(vectors), 1)
    assert np.array_equal(pickle.loads(stored).transform(X), codes)


@pytest.mark.parametrize("form", ["c", "csr", "csr_swapped", "csc_swapped"])
def test_codes_do_not_depend_on_threads_or_batches(encoder, form, monkeypatch, rng):
    monkeypatch.setattr(threads, "_SHORTEST_RANGE", 100)  # so that this job is split
    X, found = some_rows(rng, n=1100), []
    for count in (1, 3):
        with rp.config_context(num_threads=count):
            found.append(encoder.fit_transform(FORMS[form](X)))
    assert np.array_equal(*found)
    assert np.array_equal(encoder.transform(FORMS[form](X[-1:])), found[0][-1:])


@pytest.mark.parametrize("form", ["csr_duplicates", "csc"])
def test_sparse_rows_in_several_blocks(encoder, form, monkeypatch, rng):
    X = some_rows(rng, n=50)
    expected = encoder.fit_transform(X)
    monkeypatch.setattr(_hypercube, "TABLE_BUDGET", 1 << 14)
    monkeypatch.setattr(_sign, "_BLOCK", 400)
    monkeypatch.setattr(_unary, "_BLOCK", 200)
    monkeypatch.setattr(blocks, "_CONVERTED", 200)
    assert np.array_equal(encoder.fit_transform(FORMS[form](X)), expected)


def test_distances_do_not_depend_on_threads(monkeypatch, rng):
    monkeypatch.setattr(threads, "_SHORTEST_RANGE", 100)
    A = random_codes(rng, 600, 5)
    with rp.config_context(num_threads=3):
        assert np.array_equal(rp.hamming_distances(A, A[:40]), counted(A, A[:40]))


@pytest.mark.parametrize("name", ["hypercube", "sign_centred", "unary"])
@pytest.mark.filterwarnings("ignore:Estimator .* does not inherit")
@pytest.mark.filterwarnings("ignore::scipy.sparse.SparseEfficiencyWarning")
def test_scikit_learn_accepts_it(name):
    results = check_estimator(ENCODERS[name], on_skip=None)
    assert sum(result["status"] == "passed" for result in results) > 30


def test_frames_in_and_out(encoder, rng):
    X = pd.DataFrame(some_rows(rng), index=range(5, 25)).add_prefix("x")
    expected = encoder.fit_transform(X)
    frame = encoder.set_output(transform="pandas").transform(X)
    assert frame.index.equals(X.index)
    assert np.array_equal(frame, expected)
    assert not rp.hamming_distances(frame, expected).diagonal().any()
