"""Memory maps, h5py datasets and zarr arrays, as input and as `out`."""

import copy
import itertools
from types import SimpleNamespace

import numpy as np
import pytest
import scipy.sparse
from scipy.sparse.linalg import aslinearoperator

import randproj as rp
from randproj._arrays import chunked, matrix
from randproj.neighbors import _hypercube
from tests.support import assert_close, peak_memory

h5py, zarr = pytest.importorskip("h5py"), pytest.importorskip("zarr")

N, D, BLOCK = 230, 64, 40  # BLOCK rows of float64 are read at once
FEW = np.random.default_rng(1).standard_normal((9, D))
SEED = {"random_state": 0}
KINDS = ["memmap", "h5py", "zarr"]

WITH_OUT = {
    "projection": rp.RandomProjection(8, **SEED),
    "srht": rp.RandomProjection(8, method="srht", **SEED),
    "pca": rp.StreamingPCA(3, **SEED),
    "fourier": rp.RandomFourierFeatures(16, **SEED),
    "network": rp.RandomNetwork((12, 8), **SEED),
    "convolution": rp.RandomConvolution((8, 8), 2, filter_size=3, n_regions=2, **SEED),
    "max_pool": rp.MaxPoolProjection(8, 2, **SEED),
    "sign": rp.SignProjection(24, center=True, **SEED),
    "hypercube": rp.HypercubeProjection(24, **SEED),
    "unary": rp.UnaryQuantizer(3),
    "quantizer": rp.RandomQuantizer(3, center=False, **SEED),
}
TRANSFORMERS = WITH_OUT | {
    "binning": rp.RandomBinningFeatures(4, gamma=0.01, **SEED),
    "sklearn_gaussian": rp.random_projection.GaussianRandomProjection(8, **SEED),
    "sklearn_sparse": rp.random_projection.SparseRandomProjection(8, **SEED),
}
LEARNERS = {
    "elm_classifier": rp.ELMClassifier((16,), **SEED),
    "elm_regressor": rp.ELMRegressor((16,), scale=False, **SEED),
    "sinks_classifier": rp.KitchenSinksClassifier(WITH_OUT["fourier"], **SEED),
    "sinks_regressor": rp.KitchenSinksRegressor(
        WITH_OUT["fourier"], scale=True, **SEED
    ),
    "ensemble": rp.ProjectionEnsembleClassifier(n_estimators=2, n_components=4, **SEED),
}


def fitted(name, X):
    estimator = copy.deepcopy((TRANSFORMERS | LEARNERS)[name])
    return estimator.fit(X, np.arange(X.shape[0]) % 3)


def quietly(call, *args):
    with rp.config_context(progress=False):
        return call(*args)


def ready(name):
    return quietly(fitted, name, FEW)


def streamed(name, X):
    return ready(name).partial_fit(X, np.arange(X.shape[0]) % 3)


def operator(kind, d):
    return getattr(rp.operators, kind)(8, d, **SEED)


def low_rank(factors):
    _, s, Vt = factors
    return s[:, np.newaxis] * Vt


def svd(X, *args, **options):
    return low_rank(rp.randomized_svd(X, *args, oversample=2, **options, **SEED))


def sketched(X):
    sketch = rp.StreamingSketch((X.shape[0] + 5, X.shape[1] + 3), 2, **SEED)
    return low_rank(sketch.update(X, row=5, col=3).svd())


def each(names, label, call):
    return {f"{name}-{label}": lambda X, n=name: call(n, X) for name in names}


# Each is one public call on X; any other call that it makes gets a few rows in memory.
CHECKED = {
    **each(TRANSFORMERS, "fit", lambda n, X: quietly(fitted(n, X).transform, FEW)),
    **each(TRANSFORMERS, "transform", lambda n, X: ready(n).transform(X)),
    **each(
        TRANSFORMERS,
        "fit_transform",
        lambda n, X: copy.deepcopy(TRANSFORMERS[n]).fit_transform(X),
    ),
    **each(LEARNERS, "fit", lambda n, X: quietly(fitted(n, X).predict, FEW)),
    **each(LEARNERS, "predict", lambda n, X: ready(n).predict(X)),
    **each(
        ["elm_classifier", "sinks_regressor"],
        "partial_fit",
        lambda n, X: streamed(n, X).coef_,
    ),
    "pca-partial_fit": lambda X: streamed("pca", X).components_,
    "svd": lambda X: svd(X, 2, n_iter=1),
    "svd-center": lambda X: svd(X, 2, n_iter=1, center=True),
    "svd-tol": lambda X: svd(X, 3, tol=0.99, n_iter=0),
    "sketch": sketched,
}
CALLS = CHECKED | {
    **each(["Gaussian", "SRHT"], "apply", lambda n, X: operator(n, D).apply(X)),
    **each(
        ["SparseSign", "Rademacher", "SRHT"],
        "matmul",
        lambda n, X: operator(n, X.shape[0]) @ X,
    ),
    "adjoint": lambda X: rp.operators.CountSketch(X.shape[0], 5, **SEED).T @ X,
}


class Recorded:
    """The least that counts as a source. It notes the keys and sizes of its traffic."""

    def __init__(self, values, chunks=None):
        self.values, self.chunks = values, chunks
        self.shape, self.dtype = values.shape, values.dtype
        self.keys, self.sizes = [], []

    def __getitem__(self, key):
        self.keys.append(key)
        self.sizes.append(self.values[key].size)
        return self.values[key].copy()

    def __setitem__(self, key, values):
        self.keys.append(key)
        self.values[key] = values

    @property
    def starts(self):
        return [key.start for key in self.keys]


@pytest.fixture(autouse=True)
def small_blocks(monkeypatch):
    monkeypatch.setattr(matrix, "_READ_BYTES", BLOCK * D * 8)
    monkeypatch.setattr(matrix, "_MOST_BYTES", 2 * BLOCK * D * 8)
    monkeypatch.setattr(matrix, "_FEWEST_ROWS", 1)
    monkeypatch.setattr(_hypercube, "_SAMPLE", BLOCK)


@pytest.fixture
def X(rng):
    return rng.standard_normal((N, D)) * np.linspace(1, 4, D) + 1


@pytest.fixture
def on_disk(tmp_path):
    """Put values in a file of some kind. `on_disk.reopen` gives the last one again."""
    files, names = [], (tmp_path / str(i) for i in itertools.count())

    def make(kind, values, chunks=None):
        path, shape, dtype = next(names), values.shape, values.dtype
        if kind == "memmap":
            array = np.memmap(path, dtype, "w+", shape=shape)
            make.reopen = lambda mode: np.memmap(path, dtype, mode, shape=shape)
        elif kind == "zarr":
            array = zarr.create_array(
                path, shape=shape, dtype=dtype, chunks=chunks or (100, *shape[1:])
            )
            make.reopen = lambda mode: zarr.open_array(path, mode=mode)
        else:
            files.append(file := h5py.File(path, "w"))
            array = file.create_dataset("x", shape, dtype, chunks=chunks)

            def reopen(mode):
                if mode == "r":
                    for opened in files:
                        opened.close()
                files.append(h5py.File(path, mode))
                return files[-1]["x"]

            make.reopen = reopen
        array[...] = values
        return array

    yield make
    for file in files:
        file.close()


def assert_same(actual, expected, precision=None):
    assert type(actual) is type(expected)
    assert actual.dtype == expected.dtype
    if scipy.sparse.issparse(expected):
        actual, expected = actual.toarray(), expected.toarray()
    if expected.dtype.kind in "iu":
        np.testing.assert_array_equal(actual, expected)
    else:
        digits = np.finfo(precision or expected.dtype).eps ** 0.5 * abs(expected).max()
        np.testing.assert_allclose(actual, expected, rtol=0, atol=digits)


@pytest.mark.parametrize("name", CALLS)
def test_a_source_is_read_by_blocks_and_gives_the_result_in_memory(name, X):
    source = Recorded(X, chunks=(7, 5))
    assert_same(CALLS[name](source), CALLS[name](X))
    assert 0 < max(source.sizes) <= BLOCK * D


@pytest.mark.parametrize(
    ("kind", "dtype", "chunks"),
    [
        ("memmap", ">i2", None),
        ("h5py", "u1", (33, 7)),
        ("h5py", ">f8", (N, 30)),
        pytest.param("zarr", ">f4", (77, 50), marks=pytest.mark.exhaustive),
    ],
)
def test_types_and_chunkings(kind, dtype, chunks, X, on_disk):
    X = abs(10 * X).astype(dtype)
    source = on_disk(kind, X, chunks)
    for name, call in CALLS.items():
        if name.endswith(("-fit", "-transform")) and name.split("-")[0] in TRANSFORMERS:
            continue  # fit_transform does both
        assert_same(call(source), call(X), "f4" if dtype == ">f4" else None)


def test_wide_and_complex_sources(X, on_disk):
    A = (X + 1j * X[::-1]).T
    source, S = on_disk("h5py", A, (5, 9)), operator("SparseSign", D)
    assert_same(S @ source, S @ A)
    assert_same(svd(source, 2, center=True), svd(A, 2, center=True))
    source[-1, -1] = complex(0, np.nan)
    with pytest.raises(ValueError, match="A contains NaN"):
        svd(source, 2)


def test_packed_codes_are_read_and_checked_by_blocks(rng):
    codes = rng.integers(256, size=(N, D))
    encoder = rp.HypercubeProjection(24, packed=True, **SEED)
    expected, source = encoder.fit_transform(codes), Recorded(codes)
    assert_same(encoder.fit_transform(source), expected)
    assert max(source.sizes) <= BLOCK * D
    codes[-1, -1] = 256
    for method in encoder.fit, encoder.transform:
        with pytest.raises(ValueError, match="must be bytes"):
            method(source)


def test_assigned_components_read_by_blocks(X):
    projection, source = fitted("sklearn_gaussian", X), Recorded(X)
    projection.components_ = FEW
    assert_close(projection.transform(source), X @ FEW.T)
    assert max(source.sizes) == BLOCK * D


def test_a_foreign_map_is_fitted_to_an_array(X):
    class Centring:
        def fit(self, X, y):
            self.mean = X.mean(axis=0)

        def transform(self, X):
            return X - self.mean

    learner = rp.KitchenSinksRegressor(Centring(), **SEED)
    expected = learner.fit(X, X[:, 0]).coef_
    assert_same(learner.fit(Recorded(X), X[:, 0]).coef_, expected)


@pytest.mark.parametrize(
    ("read", "written", "height"),
    [
        (None, None, BLOCK),
        (7, None, 35),
        (None, 9, 36),
        (4, 6, 36),  # whole chunks of both
        (7, 9, 35),  # 63 rows would be too many
        (55, 1, 55),
        (N, 1, 2 * BLOCK),  # a column of chunks is not worth any amount of memory
    ],
)
def test_one_pass_along_the_chunks(read, written, height, X):
    source = Recorded(X, read and (read, 3))
    out = Recorded(np.zeros((N, 8)), written and (written, 3))
    ready("projection").transform(source, out=out)
    assert source.starts == out.starts == list(range(0, N, height))


def test_shards_are_written_whole(X):
    out = Recorded(np.zeros((N, 8)), (5, 8))
    out.shards = (25, 8)
    operator("Gaussian", D).apply(X, out)
    assert out.starts == list(range(0, N, 25))


@pytest.mark.parametrize("name", WITH_OUT)
def test_out(name, X, on_disk):
    transformer = fitted(name, X)
    blank = np.ones_like(expected := transformer.transform(X))
    pairs = [
        (on_disk("h5py", X), on_disk("memmap", blank)),
        (on_disk("memmap", X), on_disk("zarr", blank, (90, 2))),
        (on_disk("memmap", X), np.asfortranarray(blank)),
        (scipy.sparse.csc_array(X), on_disk("h5py", blank, (11, 2))),
        (X, on_disk("h5py", blank.astype(blank.dtype.newbyteorder()))),
    ]
    for source, out in pairs:
        assert transformer.transform(source, out=out) is out
        assert_same(np.array(out, expected.dtype), expected)


@pytest.mark.parametrize("kind", KINDS)
def test_apply_writes_a_vector(kind, X, on_disk):
    S, out = operator("Gaussian", D), on_disk(kind, np.zeros(8))
    assert S.apply(on_disk(kind, X[0]), out) is out
    assert_close(out[:], S.apply(X[0]))


def test_an_out_on_disk_is_not_loaded_into_a_frame(X, on_disk):
    projection = fitted("projection", X).set_output(transform="pandas")
    out = on_disk("h5py", np.zeros((N, 8)))
    assert projection.transform(X, out=out) is out


@pytest.mark.exhaustive
@pytest.mark.parametrize("name", WITH_OUT)
def test_the_heap_holds_neither_input_nor_out(name, rng, on_disk, monkeypatch):
    monkeypatch.setattr(matrix, "_READ_BYTES", 1 << 15)
    transformer, X = ready(name), rng.standard_normal((8000, D))
    Y = transformer.transform(X)
    source, out = on_disk("h5py", X), on_disk("memmap", np.zeros_like(Y))
    assert peak_memory(lambda: transformer.transform(source, out=out)) < X.nbytes / 10
    assert_same(np.array(out), Y)


@pytest.mark.parametrize("name", CHECKED)
def test_nan_in_the_last_block_is_refused(name, X):
    X[-1, -1] = np.nan
    with pytest.raises(ValueError, match="contains NaN or infinity"):
        CHECKED[name](Recorded(X))


def test_a_failed_read_leaves_a_sketch_as_it_was(X):
    class Failing(Recorded):
        def __getitem__(self, key):
            if key.start:
                raise OSError("lost")
            return super().__getitem__(key)

    sketch = rp.StreamingSketch(X.shape, 2, **SEED)
    with pytest.raises(OSError, match="lost"):
        sketch.update(Failing(X))
    assert not sketch.svd()[1].any()


@pytest.mark.parametrize(
    ("values", "error", "message"),
    [
        (np.zeros((2, 3, D)), ValueError, "got 3 dimensions"),
        (np.zeros((2, D), "S3"), TypeError, "must hold numbers"),
        (np.zeros((2, D), complex), ValueError, "Complex data"),
        (np.zeros((2, 5)), ValueError, "has 5 features"),
    ],
)
def test_a_bad_source_is_refused_unread(values, error, message):
    source = Recorded(values)
    with pytest.raises(error, match=message):
        ready("projection").transform(source)
    assert not source.keys


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("name", ["projection", "network"])
def test_a_bad_out_is_refused(name, kind, X, on_disk):
    X = X[:, :8]
    transform = fitted(name, X).transform
    with pytest.raises(ValueError, match=r"result's shape \(230, 8\), got \(229, 8\)"):
        transform(X, out=on_disk(kind, X[1:]))
    with pytest.raises(TypeError, match="result's dtype float64, got float32"):
        transform(X, out=on_disk(kind, X.astype("f4")))
    with pytest.raises(TypeError, match="out must be a NumPy array"):
        transform(X, out=X.tolist())
    transform(on_disk(kind, X), out=on_disk(kind, X))  # equal, but not the same
    source = on_disk(kind, X)
    for same in source, on_disk.reopen("r+"):
        with pytest.raises(ValueError, match="out overlaps X"):
            transform(source, out=same)
    with pytest.raises(ValueError, match="out is read-only"):
        transform(X, out=on_disk.reopen("r"))


@pytest.mark.parametrize("kind", ["h5py", "zarr"])
def test_a_scalar_is_no_matrix(kind, on_disk):
    scalar = zarr.zeros(()) if kind == "zarr" else on_disk(kind, np.zeros(()))
    with pytest.raises(ValueError, match="X must be a matrix, got 0 dimensions"):
        ready("projection").transform(scalar)


def test_datasets_that_are_no_arrays_are_named(X, on_disk):
    file, closed = on_disk("h5py", X).file, on_disk("h5py", X)
    S, empty = operator("Gaussian", D), h5py.Empty("f8")
    S.apply(closed)  # h5py may now remember its shape
    closed.file.close()
    for dataset, error, words in [
        (empty, TypeError, "is h5py.Empty"),
        (file.create_dataset("empty", data=empty), TypeError, "is h5py.Empty"),
        (
            file.create_dataset("rows", (N,), np.dtype(("f8", D))),
            TypeError,
            "must hold",
        ),
        (closed, ValueError, "is a dataset of a closed"),
    ]:
        for call in S.apply, ready("network").transform, ready("pca").fit, rp.fwht:
            with pytest.raises(error, match=f"^[Xx] {words}"):
                call(dataset)
        with pytest.raises(error, match=f"^out {words}"):
            S.apply(X, dataset)


def test_chunks_may_have_no_rows(X):
    out = Recorded(np.zeros((0, 8)), (0, 8))
    assert operator("Gaussian", D).apply(X[:0], out) is out


def test_views_of_a_dataset_are_read_by_blocks(X, on_disk):
    X, S = X[:, :8], operator("Gaussian", 8)
    records = np.zeros(X.shape, [("x", ">f8"), ("name", "S3")])
    records["x"] = X
    for view in (
        on_disk("h5py", X, (7, 3)).astype("f4"),
        on_disk("h5py", records).fields("x"),
    ):
        assert chunked.is_chunked(view)
        assert_same(S.apply(view), S.apply(view[:]))
    assert_same(S.T @ on_disk("h5py", X.T).astype("f4"), S.T @ X.T.astype("f4"))
    swapped = on_disk("h5py", X.astype(">f8"))
    with pytest.raises(ValueError, match="out overlaps X"):
        S.apply(swapped.astype("<f8"), swapped)
    with pytest.raises(ValueError, match="out is read-only"):
        S.apply(X, swapped.astype("<f8"))


def test_a_zarr_array_is_known_through_any_store(X, on_disk):
    S, source = operator("Gaussian", 8), on_disk("zarr", X[:, :8])

    def as_in_zarr_2(path, /, **attributes):
        handle = Recorded(X[:, :8].copy())
        handle.path, handle.chunk_store = path, SimpleNamespace(**attributes)
        return handle

    root, memory = source.store.root, {}
    wrapped = zarr.storage.WrapperStore(source.store)
    for one, other in [
        (source, zarr.open_array(wrapped, mode="r+")),
        (source, zarr.open_array(root.as_uri(), mode="r+")),
        (source, as_in_zarr_2(root.name, path=str(root.parent))),
        [as_in_zarr_2("a", _mutable_mapping=memory) for _ in range(2)],
    ]:
        with pytest.raises(ValueError, match="out overlaps X"):
            S.apply(one, other)
    S.apply(*(as_in_zarr_2(path, _mutable_mapping=memory) for path in "ab"))


def test_out_may_lie_elsewhere_in_the_file_of_the_input(X, on_disk):
    one, other = on_disk("memmap", X[:, :8]), on_disk.reopen("r+")
    S = operator("Gaussian", 8)
    assert_close(np.array(S.apply(one[:100], other[100:200])), S.apply(X[:100, :8]))
    with pytest.raises(ValueError, match="out overlaps X"):
        S.apply(one[:100], other[198:98:-1])


@pytest.fixture
def bars(monkeypatch):
    """The bars that were opened."""
    opened = []

    class Bar:
        def __init__(self, total, **_):
            self.total, self.n, self.steps, self.closed = total, 0, 0, False
            opened.append(self)

        def update(self, count):
            assert 0 <= count <= self.total - self.n
            self.n, self.steps = self.n + count, self.steps + (count > 0)

        def close(self):
            self.closed = True

    monkeypatch.setattr(pytest.importorskip("tqdm.auto"), "tqdm", Bar)
    return opened


def assert_one_bar(call, bars, steps):
    call()
    assert not bars
    with rp.config_context(progress=True):
        call()
    (bar,) = bars
    assert bar.closed
    assert bar.n == bar.total
    assert bar.steps >= steps


@pytest.mark.parametrize("name", CALLS)
def test_one_bar_follows_the_blocks(name, X, bars):
    source = Recorded(X)
    steps = 2 if name == "ensemble-fit" else N // BLOCK  # it counts its members
    assert_one_bar(lambda: CALLS[name](source), bars, steps)


@pytest.mark.parametrize(
    "call",
    [
        lambda X: rp.distortion(X[:1500], X[:1500, :4], **SEED),
        lambda X: rp.distortion(X, X[:, :4], max_pairs=20_000, **SEED),
        lambda X: svd(np.tile(X, (20, 1)), 2),
        lambda X: svd(scipy.sparse.csr_array(np.tile(X, (4, 1))), 2),
        lambda X: svd(aslinearoperator(X), 2),
        lambda X: fitted("elm_regressor", X),
        lambda X: ready("elm_regressor").predict(X),
    ],
)
def test_one_bar_in_memory(call, rng, bars):
    X = rng.standard_normal((5000, D))
    assert_one_bar(lambda: call(X), bars, 3)


def test_an_error_closes_the_bar(X, bars):
    X[-1] = np.nan
    with rp.config_context(progress=True):
        for _ in range(2):
            with pytest.raises(ValueError, match="NaN"):
                fitted("fourier", Recorded(X))
    assert [bar.closed for bar in bars] == [True, True]


def test_zarr_with_uneven_chunks():
    zarr = pytest.importorskip("zarr", "3.4")
    x = np.arange(240.0).reshape(30, 8) % 7
    S, csr = rp.operators.Gaussian(4, 8, random_state=0), scipy.sparse.csr_array(x)
    with zarr.config.set({"array.rectilinear_chunks": True}):
        stored = zarr.create_array({}, data=x, chunks=[[10, 20], [3, 5]])
        out = zarr.create_array({}, shape=(30, 4), dtype=float, chunks=[[7, 23], [4]])
        sharded = zarr.create_array(
            {}, shape=(30, 4), dtype=float, chunks=(5, 4), shards=[[10, 20], [4]]
        )
        group = zarr.group(attributes={"encoding-type": "csr_matrix", "shape": x.shape})
        for part in "data", "indices", "indptr":
            vector = getattr(csr, part)
            group.create_array(part, data=vector, chunks=[[3, len(vector) - 3]])
        for source, target in (stored, out), (group, sharded):
            assert S.apply(source, out=target) is target
            np.testing.assert_allclose(target[:], x @ S.toarray().T, atol=1e-12)
