"""The public objects among threads, processes and signals."""

import functools
import multiprocessing
import os
import sys
import threading
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest
import scipy.sparse

import randproj as rp
from randproj.random_projection import GaussianRandomProjection, SparseRandomProjection
from tests.support import assert_close, run_python

PATIENCE = 120  # seconds; reached only by a test that fails
X = np.random.default_rng(0).standard_normal((300, 64))
Y = (X[:, 0] > 0).astype(int)
CODES = np.random.default_rng(0).integers(256, size=(2100, 128), dtype=np.uint8)

needs_fork = pytest.mark.skipif(sys.platform != "linux", reason="needs a safe fork")


def fitted(kind, *arguments, method="transform", rows=X):
    model = kind(*arguments)
    if "random_state" in model.get_params():
        model.set_params(random_state=0)
    return functools.partial(getattr(model.fit(X, Y), method), rows)


def filled(index, rows):
    index.add(rows)
    return functools.partial(index.search, rows[:20], 3)


# Each makes an object that has not been used yet, and returns a call on it.
USES = {
    kind.__name__: functools.partial(fitted, kind, *arguments, method=method)
    for method, kind, *arguments in [
        ("transform", rp.RandomProjection, 16),
        ("transform", GaussianRandomProjection, 16),
        ("transform", rp.StreamingPCA, 4),
        ("transform", rp.HypercubeProjection),
        ("transform", rp.SignProjection),
        ("transform", rp.UnaryQuantizer),
        ("transform", rp.RandomQuantizer),
        ("transform", rp.RandomFourierFeatures, 128),
        ("transform", rp.RandomBinningFeatures, 8),
        ("transform", rp.RandomNetwork, (32, 16)),
        ("transform", rp.RandomConvolution, (8, 8), 4),
        ("transform", rp.MaxPoolProjection, 8),
        ("predict", rp.ELMClassifier, (32,)),
        ("predict", rp.ELMRegressor, (32,)),
        ("predict", rp.KitchenSinksClassifier, rp.RandomFourierFeatures(32)),
        ("predict", rp.KitchenSinksRegressor, rp.RandomFourierFeatures(32)),
        ("predict", rp.ProjectionEnsembleClassifier),
    ]
} | {
    "SparseRandomProjection": lambda: fitted(
        SparseRandomProjection, 16, rows=scipy.sparse.csr_array(X)
    ),
    "StreamingSketch": lambda: (
        rp.StreamingSketch(X.shape, 4, random_state=0).update(X).svd
    ),
    "HammingIndex": lambda: filled(rp.HammingIndex(), CODES),
    "HypercubeIndex": lambda: filled(rp.HypercubeIndex(random_state=0), CODES),
    "SignIndex": lambda: filled(rp.SignIndex(random_state=0), X),
    "VectorIndex": lambda: filled(rp.VectorIndex(random_state=0), np.vstack([X, -X])),
}


def assert_same(actual, expected):
    if isinstance(expected, tuple):
        for pair in zip(actual, expected, strict=True):
            assert_same(*pair)
    elif scipy.sparse.issparse(expected):
        assert_same(actual.toarray(), expected.toarray())
    else:
        assert_close(actual, expected, float)


def run(code, **variables):
    """Return the words that a new interpreter prints. It must end in silence."""
    preamble = "import os, signal, threading, time, numpy as np\n"
    result = run_python("-c", preamble + code, **variables)
    assert (result.returncode, result.stderr) == (0, "")
    return result.stdout.split()


@pytest.fixture
def restless_threads():
    before = sys.getswitchinterval()
    sys.setswitchinterval(1e-6)
    yield
    sys.setswitchinterval(before)


@pytest.mark.usefixtures("restless_threads")
@pytest.mark.parametrize("name", USES)
def test_threads_share_an_object_from_its_first_use(name):
    expected, use = USES[name](), USES[name]()
    barrier = threading.Barrier(6, timeout=PATIENCE)

    def together(_):
        barrier.wait()
        return use()

    with ThreadPoolExecutor(6) as pool:
        results = tuple(pool.map(together, range(6)))
    assert_same(results, (expected(),) * 6)


@pytest.mark.exhaustive
def test_a_spawned_process_gives_the_same_results():
    uses = [make() for make in USES.values()]
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        results = [pool.submit(use) for use in uses]
        for result, use in zip(results, uses, strict=True):
            assert_same(result.result(PATIENCE), use())


@pytest.mark.exhaustive
@needs_fork
def test_fork_while_other_threads_hold_locks():
    code = f"""
import warnings, randproj as rp
from randproj.linalg import _covariance
warnings.filterwarnings("ignore", "This process .* is multi-threaded")
X = np.random.default_rng(0).standard_normal((500, 1024))
rp.set_config(num_threads=3)
index, pca = rp.SignIndex(random_state=0), rp.StreamingPCA(2, random_state=0)
index.add(X)
before, parent = rp.fwht(X), os.getpid()
inside, forked = threading.Semaphore(0), threading.Event()

def stalling(function):
    def stalled(*arguments):
        if os.getpid() == parent:
            inside.release()
            forked.wait()
        return function(*arguments)
    return stalled

index._checked = stalling(index._checked)
_covariance.row_signs = stalling(_covariance.row_signs)  # while it finds the axes
works = lambda: index.add(X[:7]), lambda: pca.fit(X[:9]).components_
threads = [threading.Thread(target=work) for work in works]
for thread in threads:
    thread.start()
    assert inside.acquire(timeout={PATIENCE})
if not os.fork():
    signal.alarm({PATIENCE})
    index.add(X[:2])
    index.remove(0)
    rank = len(rp.StreamingPCA(3).fit(X[:9]).components_)
    print(len(index), rank, np.array_equal(rp.fwht(X), before), flush=True)
    os._exit(0)
os.wait()
forked.set()
for thread in threads:
    thread.join()
print(len(index))
"""
    assert run(code) == ["501", "3", "True", "507"]


@pytest.mark.exhaustive
def test_joblib_workers_share_out_the_processors():
    pytest.importorskip("joblib")
    code = """
os.environ.pop("OMP_NUM_THREADS", None)
import joblib
def count():
    import randproj
    return randproj.info()["num_threads"]
print(max(joblib.cpu_count() // 2, 1), *joblib.Parallel(2)([joblib.delayed(count)()]))
"""
    share, count = run(code)
    assert count == share


@pytest.mark.exhaustive
def test_use_at_interpreter_exit():
    code = """
import atexit, randproj as rp
rp.set_config(num_threads=3)
X = np.random.default_rng(0).standard_normal((500, 1024))

def use():
    index = rp.SignIndex(random_state=0)
    index.add(rp.RandomProjection(64, random_state=0).fit_transform(X))
    rp.StreamingSketch(X.shape, 2).update(X)
    rp.VectorIndex().add(X.reshape(-1, 256))
    print(len(index), flush=True)

def outlive():
    threading.main_thread().join()
    use()

def never_end():
    while True:
        rp.fwht(X)

atexit.register(use)
threading.Thread(target=outlive).start()
threading.Thread(target=never_end, daemon=True).start()
"""
    assert run(code) == ["500", "500"]


@pytest.mark.exhaustive
@pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")
def test_ctrl_c_ends_a_long_call_within_a_second_of_work():
    calls = [
        "rp.operators.Gaussian(4000, 4000).apply(X)",
        "rp.operators.SRHT(64, 2**16, rounds=64).apply(np.broadcast_to(1.0, WIDE))",
        "rp.randomized_svd(X[:4000], 200, n_iter=1000)",
        "rp.distortion(X, X[:, :64])",
        "rp.RandomFourierFeatures(4096, gamma=1.0, method='iid').fit_transform(X)",
        "rp.ELMRegressor((2000,)).fit(X[:, :64], X[:, 0])",
        "index.search(codes, 5)",
    ]
    code = f"""
import randproj as rp
signal.signal(signal.SIGINT, signal.default_int_handler)
rng, WIDE = np.random.default_rng(0), (10**4, 2**16)
X = np.lib.stride_tricks.sliding_window_view(rng.random(24_000), 4000)
codes, index = rng.integers(256, size=(300_000, 32), dtype=np.uint8), rp.HammingIndex()
index.add(codes)

def press(when):
    while os.times().user < when:
        time.sleep(0.01)
    os.kill(os.getpid(), signal.SIGINT)

for call in {calls}:
    when = os.times().user + 0.2
    try:
        threading.Thread(target=press, args=[when], daemon=True).start()
        eval(compile(call, "", "eval"))  # on a string, it counts Ctrl-C as unhandled
        raise SystemExit(call + " ended too soon")
    except KeyboardInterrupt:
        print(os.times().user - when)
"""
    delays = run(code, OPENBLAS_NUM_THREADS="1", RANDPROJ_NUM_THREADS="2")
    late = {call: t for call, t in zip(calls, delays, strict=True) if float(t) > 1}
    assert not late


@pytest.mark.exhaustive
@pytest.mark.parametrize(
    "modules", ["randproj, faiss, sklearn.cluster", "sklearn.cluster, faiss, randproj"]
)
def test_import_beside_libraries_that_bring_openmp(modules):
    pytest.importorskip("faiss")
    code = f"""
import {modules}
X = np.random.default_rng(0).standard_normal((500, 1024), np.float32)
projection = randproj.RandomProjection(16, random_state=0).fit(X)
Y, index = projection.transform(X), faiss.IndexFlatL2(16)
index.add(Y)
sklearn.cluster.KMeans(2, max_iter=1, random_state=0).fit(Y)
print(*index.search(projection.transform(X)[:3], 1)[1].flat)
"""
    threads = {"OMP_NUM_THREADS": "2", "OMP_WAIT_POLICY": "passive"}
    assert run(code, **threads) == ["0", "1", "2"]
