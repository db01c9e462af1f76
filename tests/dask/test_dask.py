import copy
import os
import pickle
import signal
import time

import dask
import dask.array as da
import distributed
import numpy as np
import pytest
import scipy.sparse
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.preprocessing import FunctionTransformer, OneHotEncoder, StandardScaler

import randproj as rp
from randproj._runtime.config import setting
from tests.support import assert_close, peak_memory, read_only, run_python

SEED = {"random_state": 0}
UNEVEN = (0, 7, 130, 0, 1, 62, 40, 60), (13, 0, 1, 26)
KINDS = ["Gaussian", "Orthogonal", "VerySparse", "SparseSign", "SRHT", "FJLT"]
FORMS = {
    "dense": read_only,
    "csr": scipy.sparse.csr_array,
    "coo": scipy.sparse.coo_matrix,
}


@pytest.fixture(autouse=True)
def in_this_thread():
    with dask.config.set(scheduler="synchronous"):
        yield


@pytest.fixture(params=FORMS)
def form(request):
    return FORMS[request.param]


@pytest.fixture
def X(rng):
    return rng.standard_normal((300, 40)) * (rng.random((300, 40)) < 0.5)


def chunked(x, chunks=UNEVEN, form=read_only):
    return da.from_array(x, chunks).map_blocks(form, meta=form(x[:0, :0]))


def dense(x):
    return x.toarray() if scipy.sparse.issparse(x) else x


def with_spectrum(rng, m, s, dtype=float):
    def basis(size):
        G = rng.standard_normal((size, len(s), 2))
        complex_ = np.dtype(dtype).kind == "c"
        return np.linalg.qr(G @ [1, 1j] if complex_ else G[..., 0])[0]

    return (basis(m) * s @ basis(len(s)).T).astype(dtype)


@pytest.mark.exhaustive
def test_dask_is_imported_by_the_first_call_and_its_absence_names_the_extra():
    script = """
import sys, randproj as rp
assert "dask" not in sys.modules
sys.modules["dask"] = None
for name in rp.dask.__all__:
    try:
        getattr(rp.dask, name)(None, None)
    except ImportError as error:
        print(error)
"""
    result = run_python("-c", script)
    assert result.stdout.count("randproj[dask]") == 5, result.stderr


# Products


@pytest.mark.parametrize("kind", KINDS)
def test_operators_equal_those_in_memory(kind, X, form):
    make, lazy = getattr(rp.operators, kind), chunked(X, form=form)
    right, left = make(9, 40, random_state=0), make(9, 300, random_state=0)
    assert_close(rp.dask.transform(right, lazy).compute(), right.apply(X))
    assert_close(rp.dask.sketch(left, lazy).compute(), left @ X)


@pytest.mark.parametrize("dtype", ["f2", "f4", "i1", "c8", "?"])
def test_dtypes_are_those_in_memory(dtype, X):
    X, S = X.astype(dtype), rp.operators.SparseSign(40, 300, random_state=0)
    for lazy, expected in [
        (rp.dask.sketch(S, chunked(X)), S @ X),
        (rp.dask.sketch(S, chunked(X)[:, 3]), S @ X[:, 3]),
        (rp.dask.transform(S.T, chunked(X)), S.T.apply(X)),
    ]:
        found = lazy.compute()
        assert lazy.dtype == found.dtype == expected.dtype
        assert_close(found, expected)


@pytest.mark.parametrize(
    "transformer",
    [
        rp.RandomProjection(9, random_state=0),
        rp.RandomProjection(9, method="srht", random_state=0),
        rp.random_projection.SparseRandomProjection(9, random_state=0),
        rp.RandomFourierFeatures(9, random_state=0),
        rp.RandomBinningFeatures(3, random_state=0),
        rp.SignProjection(24, random_state=0),
        rp.RandomQuantizer(3, random_state=0),
        rp.StreamingPCA(3, random_state=0),
    ],
    ids=repr,
)
def test_transformers_equal_those_in_memory(transformer, X, form):
    X = X.astype("f4")
    expected = copy.copy(transformer).fit(X).transform(form(X))
    lazy = rp.dask.transform(copy.copy(transformer).fit(X), chunked(X, form=form))
    found = lazy.compute()
    assert (lazy.shape, lazy.dtype) == (expected.shape, expected.dtype)
    assert scipy.sparse.issparse(found) == scipy.sparse.issparse(expected)
    assert_close(dense(found), dense(expected), "f4")


def test_foreign_transformers_see_only_real_rows(X):
    X = 1 + (X > 0)
    encoder = OneHotEncoder(sparse_output=False).set_output(transform="pandas").fit(X)
    found = rp.dask.transform(encoder, chunked(X)).compute()
    assert_array_equal(found, encoder.transform(X))


def test_foreign_transformers_get_checked_copies_of_the_chunks(X):
    scaler = StandardScaler(copy=False).fit(X)
    held = da.from_array(X.copy(), (100, 40)).persist()
    assert_close(rp.dask.transform(scaler, held).compute(), scaler.transform(X.copy()))
    assert_array_equal(held.compute(), X)
    columns = FunctionTransformer(lambda x: x[:, :2])
    coo = chunked(X, (100, 40), scipy.sparse.coo_matrix)  # which has no slices
    assert_array_equal(rp.dask.transform(columns, coo).compute().toarray(), X[:, :2])
    X[-1, -1] = 99
    lazy = rp.dask.transform(scaler, da.ma.masked_equal(chunked(X, (100, 40)), 99))
    with pytest.raises(ValueError, match="masked"):
        lazy.compute()


def test_sparse_images_are_of_a_class_that_dask_can_join(X, monkeypatch):
    lookup = da.dispatch.concatenate_lookup
    known = lookup.dispatch

    def as_in_2024(kind):
        return np.concatenate if issubclass(kind, scipy.sparse.sparray) else known(kind)

    monkeypatch.setattr(lookup, "dispatch", as_in_2024)
    fitted = rp.RandomBinningFeatures(3, random_state=0).fit(X)
    found = rp.dask.transform(fitted, chunked(X)).compute()
    assert_array_equal(found.toarray(), fitted.transform(X).toarray())


@pytest.mark.exhaustive
def test_array_expressions():
    script = """
import dask
dask.config.set({"array.query-planning": True, "scheduler": "synchronous"})
import dask.array as da, numpy as np, randproj as rp
from numpy.testing import assert_allclose
X = np.random.default_rng(0).standard_normal((30, 8))
A = da.from_array(X, (7, 8)).rechunk((9, 5))  # whose graph has other names
S, model = rp.operators.Gaussian(4, 30), rp.ELMRegressor((5,), random_state=0)
assert_allclose((rp.dask.sketch(S, A) + 1).compute(), S @ X + 1)
assert_allclose(rp.dask.fit(model, A, A[:, 0]).coef_, model.fit(X, X[:, 0]).coef_)
assert_allclose(rp.dask.index(rp.VectorIndex(), A).search(X, 1)[1].ravel(), range(30))
for Y in X, X * 0.3 ** np.arange(8):
    U, s, Vt = rp.dask.randomized_svd(da.from_array(Y, (3, 5)), 8)
    assert_allclose(U.compute() * s @ Vt, Y, atol=1e-12)
"""
    result = run_python("-c", script)
    assert not result.returncode, result.stderr


def test_wide_rows_are_cut_before_they_are_joined(X):
    fitted = rp.RandomNetwork((5,), random_state=0).fit(X)
    with dask.config.set({"array.chunk-size": 50 * 40 * 8}):
        lazy = rp.dask.transform(fitted, chunked(X))
        model = rp.dask.fit(rp.ELMRegressor((5,), random_state=0), chunked(X), X[:, 0])
    assert max(lazy.chunks[0]) == 50
    assert_close(lazy.compute(), fitted.transform(X))
    assert_allclose(model.coef_, copy.copy(model).fit(X, X[:, 0]).coef_)


def test_unknown_sizes_work_or_are_refused(X):
    lazy, kept = chunked(X, (70, 15)), X[X[:, 0] > 0]
    lazy = lazy[lazy[:, 0] > 0]
    S = rp.operators.SparseSign(9, 40, random_state=0)
    network = rp.RandomNetwork((5,), random_state=0).fit(X)
    assert_close(rp.dask.transform(S, lazy).compute(), S.apply(kept))
    assert_close(rp.dask.transform(network, lazy).compute(), network.transform(kept))
    assert_close(rp.dask.sketch(S, lazy.T).compute(), S @ kept.T)
    for call in [
        lambda: rp.dask.transform(S, lazy.T),
        lambda: rp.dask.sketch(S, lazy),
        lambda: rp.dask.randomized_svd(lazy, 2),
        lambda: rp.dask.fit(rp.StreamingPCA(2), lazy),
        lambda: rp.dask.fit(rp.ELMRegressor(), chunked(X), lazy[:, 0]),
    ]:
        with pytest.raises(ValueError, match="compute_chunk_sizes"):
            call()


@pytest.mark.parametrize("kind", [rp.RandomProjection, rp.RandomFourierFeatures])
def test_a_result_keeps_the_fit_that_it_was_given(kind, X):
    fitted, lazy, expected = kind(9), [], []
    for _ in range(2):
        lazy.append(rp.dask.transform(fitted.fit(X), chunked(X)))
        expected.append(fitted.transform(X))
    for found, wanted in zip(dask.compute(*lazy), expected, strict=True):
        assert_close(found, wanted)


def test_names_are_equal_only_for_equal_work(X):
    A, make = da.from_array(X[:40], 10), rp.operators.SparseSign
    S, wide = make(9, 40, random_state=0), make(9, 80, random_state=0)
    operators = [S, make(9, 40, random_state=1), make(9, 40, 2, random_state=0)]
    operators += [wide.columns(0, 40), wide.columns(40, 80)]
    operators += [rp.operators.Gaussian(9, 40, random_state=0)]
    results = [rp.dask.transform(each, A) for each in operators]
    results += [rp.dask.sketch(S, A), rp.dask.transform(S, A + 1)]
    assert len({result.name for result in results}) == len(results)
    assert_close(dask.compute(*results)[-2], S @ X[:40])
    assert rp.dask.transform(copy.copy(S), A).name == results[0].name


def test_graphs_hold_seeds_and_no_matrix():
    X = da.ones((40, 4000), chunks=(10, 1000))
    features = rp.RandomFourierFeatures(256, method="iid").fit(np.eye(2, 4000))
    features.transform(np.eye(2, 4000))  # now it holds 4 MB
    S = rp.operators.Gaussian(256, 4000)
    S.apply(np.ones(4000))
    for lazy in [
        rp.dask.transform(features, X),
        rp.dask.transform(S, X),
        rp.dask.sketch(S, X.T),
    ]:
        assert len(pickle.dumps(dict(lazy.dask))) < 20_000


def test_each_column_is_made_once_by_a_task_that_needs_it(X, monkeypatch):
    made, table = [], rp.operators.Gaussian._table

    def recorded(self, columns, form):
        made.append((columns[0], columns[-1] + 1))
        return table(self, columns, form)

    monkeypatch.setattr(rp.operators.Gaussian, "_table", recorded)
    rp.dask.transform(rp.operators.Gaussian(9, 40), chunked(X)).compute()
    assert sorted(made) == [(0, 13), (13, 14), (14, 40)]
    made.clear()
    rp.dask.sketch(rp.operators.Gaussian(9, 300), chunked(X, (100, 9))).compute()
    assert sorted(made) == [(0, 100), (100, 200), (200, 300)]


def test_tasks_start_no_threads(X):
    threads = FunctionTransformer(lambda x: x * 0 + setting("num_threads")).fit(X)
    with rp.config_context(num_threads=4):
        assert (rp.dask.transform(threads, chunked(X)).compute() == 1).all()


@pytest.mark.parametrize(
    "job",
    [
        lambda A: rp.dask.sketch(rp.operators.SparseSign(200, len(A)), A).compute(),
        lambda A: rp.dask.randomized_svd(A, 2, n_iter=0),
        lambda A: rp.dask.fit(rp.StreamingPCA(20), A),
    ],
    ids=["sketch", "svd", "fit"],
)
def test_memory_does_not_grow_with_the_chunks(job):
    def peak(count):
        A = da.random.default_rng(0).random((count * 400, 200), chunks=(400, 200))
        return peak_memory(lambda: job(A))

    assert peak(32) < 2 * peak(8)


# Low rank


@pytest.mark.exhaustive
@pytest.mark.parametrize(
    ("dtype", "wide"), [("f4", False), ("f8", False), ("c16", True), ("c8", False)]
)
@pytest.mark.parametrize(
    "spectrum",
    [
        np.arange(1, 121) ** -0.3,
        0.02 ** np.arange(120),
        np.arange(120) < 3,
        np.zeros(120),
        np.arange(1, 31) ** -0.3,
    ],
    ids=["flat", "steep", "deficient", "zero", "narrow"],
)
def test_svd_is_as_accurate_as_in_memory(spectrum, wide, dtype, rng):
    A, rank = with_spectrum(rng, 300, spectrum, dtype), 8
    lazy = chunked(A, ((7, 0, 200, 93), (13, 0, len(spectrum) - 13)))
    A, lazy = (A.T, lazy.T) if wide else (A, lazy)
    U, s, Vt = rp.dask.randomized_svd(lazy, rank, random_state=0)
    assert isinstance(U, da.Array)
    U, eps = U.compute(), np.finfo(dtype).eps
    theirs = rp.randomized_svd(A, rank, random_state=0)
    assert [x.dtype for x in (U, s, Vt)] == [x.dtype for x in theirs]
    error, goal = (np.linalg.norm(A - u * d @ vt) for u, d, vt in [(U, s, Vt), theirs])
    assert error <= 1.001 * goal + 64 * eps
    for Q in U, Vt.T:
        assert_allclose(Q.conj().T @ Q, np.eye(rank), atol=500 * eps)


@pytest.mark.parametrize("wide", [False, True])
def test_svd_has_the_signs_of_that_in_memory(wide, form, rng):
    A = with_spectrum(rng, 300, 0.7 ** np.arange(120))
    A, chunks = (A.T, (50, UNEVEN[0])) if wide else (A, (UNEVEN[0], 50))
    found = rp.dask.randomized_svd(chunked(A, chunks, form), 5, random_state=0)
    expected = rp.randomized_svd(A, 5, random_state=0)
    for ours, theirs in zip(dask.compute(*found), expected, strict=True):
        assert_allclose(ours, theirs, atol=1e-4)


@pytest.mark.parametrize("scale", [1e-30, 1e30])
def test_svd_takes_any_scale(scale, rng):
    A = with_spectrum(rng, 300, 0.7 ** np.arange(120))
    U, s, Vt = rp.dask.randomized_svd(chunked((A * scale).astype("f4"), 100), 5)
    assert_allclose(s / scale, 0.7 ** np.arange(5), rtol=1e-4)
    assert_allclose(U.compute() * (s / scale), A @ Vt.T, atol=1e-4)


@pytest.mark.parametrize("tail", [0, 1e-12, 3e-8, 1e-5])
def test_svd_stays_exact_when_little_lies_beyond_its_basis(tail, rng):
    values = np.append(0.65 ** np.arange(20), np.full(130, tail))
    left, right = (np.linalg.qr(rng.standard_normal((n, 150)))[0] for n in (200, 150))
    A = chunked(left * values @ right, 100)
    U, s, _ = rp.dask.randomized_svd(A, 10, n_iter=5, random_state=0)
    np.testing.assert_allclose(s, values[:10], atol=1e-13, rtol=0)
    np.testing.assert_allclose(
        abs(U.compute().T @ left[:, :10]), np.eye(10), atol=1e-11
    )


def test_svd_reads_once_for_each_iteration(rng):
    A, reads = chunked(rng.standard_normal((300, 120)), (100, 60)), []
    counted = A.map_blocks(lambda x: reads.append(1) or x, meta=A._meta)
    rp.dask.randomized_svd(counted, 3, n_iter=2)
    assert len(reads) == 3 * A.npartitions


# Fits


def test_pca_equals_that_in_memory(form, rng):
    X = rng.standard_normal((300, 100)) + 5
    ours, theirs = (
        rp.StreamingPCA(3, random_state=np.random.default_rng(1)) for _ in range(2)
    )
    assert rp.dask.fit(ours, chunked(X, (UNEVEN[0], 60), form)) is ours
    assert isinstance(ours.random_state, np.random.Generator)
    assert ours.n_samples_seen_ == 300
    assert_allclose(ours.components_, theirs.fit(X).components_, atol=1e-10)


@pytest.mark.exhaustive
@pytest.mark.parametrize(
    ("model", "targets"),
    [
        (rp.ELMClassifier((32,)), lambda X: np.repeat(["c", "a", "b"], 100)),
        (rp.ELMClassifier((32,), scale=False), lambda X: X[:, :3] > 0),
        (rp.ELMRegressor((400,)), lambda X: X[:, :2] ** 2),
        (
            rp.KitchenSinksRegressor(rp.RandomFourierFeatures(32), scale=True),
            lambda X: X[:, 0],
        ),
    ],
    ids=["labels", "multilabel", "few rows", "gamma"],
)
def test_learners_equal_those_in_memory(model, targets, X, form):
    X, y = X * np.geomspace(1, 100, 300)[:, None], targets(X)  # no chunk is typical
    ours = copy.copy(model).set_params(random_state=np.random.default_rng(1))
    theirs = copy.copy(model).set_params(random_state=np.random.default_rng(1))
    assert rp.dask.fit(ours, chunked(X, form=form), da.from_array(y, 77)) is ours
    theirs.fit(X, y)
    assert ours.n_samples_seen_ == 300
    assert_allclose(ours.coef_, theirs.coef_, atol=1e-6 * abs(theirs.coef_).max())
    assert ours.partial_fit(X, y).score(X, y) == pytest.approx(
        theirs.partial_fit(X, y).score(X, y)
    )


def test_a_large_fit_samples_the_rows_that_one_in_memory_does(rng):
    X = rng.standard_normal((400, 5000)) * np.linspace(1, 9, 400)[:, None]
    features = rp.RandomFourierFeatures(8)
    ours = rp.KitchenSinksRegressor(features, scale=True, random_state=0)
    theirs = copy.copy(ours).fit(X, X[:, 0])
    rp.dask.fit(ours, chunked(X, (90, 5000)), X[:, 0].tolist())
    assert_allclose(ours.coef_, theirs.coef_)


@pytest.mark.parametrize("model", [rp.StreamingPCA(2), rp.ELMRegressor((8,))], ids=repr)
def test_a_fit_replaces_the_last_unless_it_fails(model, X):
    model = copy.copy(model).fit(X[:9, :5], X[:9, 0])
    assert rp.dask.fit(model, chunked(X), X[:, 0]).n_samples_seen_ == 300
    before, X[250, 3] = pickle.dumps(model), np.nan
    with pytest.raises(ValueError, match="NaN"):
        rp.dask.fit(model, chunked(X), X[:, 0])
    assert pickle.dumps(model) == before


def test_bad_input(X):
    A, S = chunked(X), rp.operators.SparseSign(9, 40)
    projection, narrow = rp.RandomProjection(9).fit(X), A[:, 1:]
    network, holed = rp.RandomNetwork((4,)).fit(X), da.where(A > 2, np.nan, A)
    masked, masked_rows = da.ma.masked_greater(A, 2), list(np.ma.masked_greater(X, 2))
    csr = scipy.sparse.csr_array(X)
    transform, sketch, fit = rp.dask.transform, rp.dask.sketch, rp.dask.fit
    svd = rp.dask.randomized_svd
    for error, words, call in [
        (TypeError, "Dask array", lambda: transform(S, X)),
        (TypeError, "numbers", lambda: transform(S, A.astype(str))),
        (TypeError, "fitted must", lambda: transform(X, A)),
        (ValueError, "matrix", lambda: transform(S, A[0])),
        (ValueError, "40 columns", lambda: transform(S, narrow)),
        (ValueError, "39 features", lambda: transform(projection, narrow)),
        (ValueError, "39 features", lambda: transform(network, narrow)),
        (ValueError, "Complex", lambda: transform(projection, A * 1j)),
        (ValueError, "NaN", lambda: transform(projection, holed).compute()),
        (ValueError, "masked", lambda: transform(network, masked).compute()),
        (rp.NotFittedError, "fit", lambda: transform(rp.RandomProjection(2), A)),
        (rp.NotFittedError, "fit", lambda: transform(rp.RandomNetwork(), A)),
        (TypeError, "S must", lambda: sketch(S.toarray(), A.T)),
        (ValueError, "40 rows", lambda: sketch(S, A)),
        (ValueError, "at most 40", lambda: svd(A, 41)),
        (ValueError, "n_iter", lambda: svd(A, 2, n_iter="many")),
        (ValueError, "NaN", lambda: svd(holed, 2)),
        (ValueError, "masked", lambda: svd(masked, 2)),
        (TypeError, "StreamingPCA", lambda: fit(projection, A)),
        (ValueError, "rows and columns", lambda: fit(rp.StreamingPCA(2), A[:0])),
        (ValueError, "y is None", lambda: fit(rp.ELMRegressor(), A)),
        (ValueError, "300 rows", lambda: fit(rp.ELMRegressor(), A, X[1:, 0])),
        (ValueError, "y has masked", lambda: fit(rp.ELMRegressor(), A, masked_rows)),
        (ValueError, "rectangular", lambda: fit(rp.ELMRegressor(), A, [[1], [1, 2]])),
        (TypeError, "y must be dense", lambda: fit(rp.ELMRegressor(), A, csr)),
        (ValueError, "continuous", lambda: fit(rp.ELMClassifier(), A, X[:, 0])),
    ]:
        with pytest.raises(error, match=words):
            call()
    assert np.isnan(transform(S, holed).compute()).any()


# A cluster of processes


@pytest.fixture(scope="module")
def client():
    patient = {
        "distributed.comm.timeouts.connect": "120s",
        "distributed.scheduler.allowed-failures": 10,
        "distributed.worker.profile.enabled": False,
    }
    with (
        dask.config.set(patient),
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0", "dashboard": False},
            memory_limit=0,
        ) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        client.wait_for_workers(2)
        yield client


@pytest.mark.exhaustive
def test_a_cluster_gives_the_results_of_one_machine(client, X):
    A, y = da.from_array(X, UNEVEN), X[:, 0] > 0
    S, features = rp.operators.SRHT(9, 300), rp.RandomFourierFeatures(9).fit(X)
    with client.as_current(), dask.config.set(scheduler="distributed"):
        assert_close(rp.dask.sketch(S, A).compute(), S @ X)
        assert_close(rp.dask.transform(features, A).compute(), features.transform(X))
        model = rp.dask.fit(rp.ELMClassifier((16,), random_state=0), A, y)
    assert_allclose(model.coef_, copy.copy(model).fit(X, y).coef_)


@pytest.mark.exhaustive
@pytest.mark.parametrize(
    ("shape", "sparse"),
    [((900, 200), False), ((200, 900), True), ((2300, 2100), True)],
    ids=["Gram of columns", "Gram of rows", "Lanczos"],
)
def test_a_cluster_gives_the_standardised_svd_of_lapack(client, shape, sparse, rng):
    A = rng.standard_normal((shape[0], 6)) @ rng.standard_normal((6, shape[1])) + 2
    A = (A * (rng.random(shape) < 0.05) * rng.uniform(1, 99, shape[1])).astype("f4")
    X = StandardScaler().fit_transform(A.astype(float)) * np.sqrt(1 - 1 / len(A))
    chunks = shape[0] // 3 + 1, shape[1] // 2
    if sparse:
        A = scipy.sparse.csr_array(A)
    lazy = da.from_array(A, chunks, asarray=False, meta=A[:0, :0])
    with client.as_current(), dask.config.set(scheduler="distributed"):
        found = rp.dask.randomized_svd(lazy, 5, center=True, scale=True, random_state=0)
        U, s, Vt = dask.compute(*found)
    assert_allclose(s**2, np.linalg.eigvalsh(X.T @ X)[:-6:-1], rtol=1e-4)
    for residual in X @ Vt.T - U * s, X.T @ U - Vt.T * s:
        assert (np.linalg.norm(residual, axis=0) <= 1e-3 * s).all()


@pytest.mark.exhaustive
def test_a_job_survives_the_end_of_a_worker(client, tmp_path, rng):
    A = with_spectrum(rng, 400, 0.7 ** np.arange(120))
    ours, ended = list(client.run(os.getpid).values()), tmp_path / "ended"

    def fatal(chunk):
        """End the worker that meets its fifth chunk first, with results in memory."""
        log = tmp_path / str(os.getpid())
        with log.open("a") as file:
            file.write(".")
        if os.getpid() in ours and log.stat().st_size == 5:
            try:
                ended.touch(exist_ok=False)
            except FileExistsError:
                return chunk
            os._exit(1)
        return chunk

    lazy = da.from_array(A, (40, 70)).map_blocks(fatal, meta=A[:0, :0])
    with client.as_current(), dask.config.set(scheduler="distributed"):
        found = dask.compute(*rp.dask.randomized_svd(lazy, 5, random_state=0))
    assert ended.exists()
    for x, expected in zip(found, rp.randomized_svd(A, 5, random_state=0), strict=True):
        assert_allclose(x, expected, atol=1e-4)
    client.wait_for_workers(2)  # so that the cluster does not close during the restart


def shards_by_worker(client, shards):
    name = shards._shards.name
    held = client.has_what().items()
    return {w: [key for key in keys if key[0] == name] for w, keys in held}


def wait_until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


@pytest.mark.exhaustive
@pytest.mark.parametrize("metric", ["euclidean", "inner_product"])
def test_shards_on_a_cluster_reach_the_recall(client, metric, rng):
    points = rng.standard_normal((16_200, 12)) @ rng.standard_normal((12, 32))
    Q, X = np.split(points.astype("f4"), [200])
    ids, pattern = rng.permutation(10**5)[: len(X)], {"keep_rows": True, **SEED}
    with client.as_current(), dask.config.set(scheduler="distributed"):
        lazy = da.from_array(X, (4000, 32))
        shards = rp.dask.index(rp.VectorIndex(metric=metric, **pattern), lazy, ids)

    # They are searched where they lie, whichever scheduler is current.
    keys = (metric == "euclidean") * (X**2).sum(axis=1) / 2 - Q @ X.T
    for step in 1, 3, 200:
        allow = None if step == 1 else ids[::step]
        true = ids[::step][keys[:, ::step].argpartition(10)[:, :10]]
        for recall in 0.8, 0.99:
            found = shards.search(Q, 10, recall=recall, allow=allow)[1]
            assert np.isin(found, ids[::step]).all()
            share = (found[..., None] == true[:, None]).sum() / true.size
            assert share >= recall - 0.02
    held = {key for keys in shards_by_worker(client, shards).values() for key in keys}
    assert len(held) == 4
    assert all(size > X.nbytes / 4 for size in client.nbytes(held, False).values())
    shards.close()
    wait_until(lambda: not any(held & set(keys) for keys in client.has_what().values()))


@pytest.mark.exhaustive
def test_a_lost_shard_is_built_again_or_missed_aloud(client, rng):
    X, pattern = rng.standard_normal((2400, 8)), rp.VectorIndex(**SEED)
    with client.as_current(), dask.config.set(scheduler="distributed"):
        lasting = rp.dask.index(pattern, da.from_array(X, (600, 8)))
        held = shards_by_worker(client, lasting)
        victim = max(held, key=lambda worker: len(held[worker]))

        # Scattered rows have no recipe, so these are lost with the worker.
        parts = [
            client.scatter(part, workers=[worker])
            for part, worker in zip(np.split(X, 2), held, strict=True)
        ]
        lazy = da.vstack([da.from_delayed(part, (1200, 8), float) for part in parts])
        fleeting = rp.dask.index(pattern, lazy)
    assert shards_by_worker(client, fleeting)[victim]
    expected = lasting.search(X[::100], 5)
    assert_array_equal(fleeting.search(X[::100], 1)[1].ravel(), range(0, 2400, 100))

    os.kill(client.run(os.getpid)[victim], getattr(signal, "SIGKILL", signal.SIGTERM))
    assert_array_equal(lasting.search(X[::100], 5), expected)
    assert victim not in client.has_what()
    for _ in range(2):
        with pytest.raises(RuntimeError, match="lost a shard"):
            fleeting.search(X[::100], 1)
    client.wait_for_workers(2)  # so that the cluster does not close during the restart
