"""Sizes past 2**31, and sizes past the limits. `make test-huge` runs the former."""

import sys

import numpy as np
import pytest
import scipy.sparse

import randproj as rp
from tests.support import assert_close, run_python

PAST = 2**31 + 2**16

# Each is tried with N = 2**30, 10**12 and 10**30.
TOO_LARGE = [
    "rp.fwht(X, n=1 << N.bit_length())",
    "rp.operators.SparseSign(N, 16, nnz=N).apply(X)",
    "rp.operators.Orthogonal(N, N).toarray()",
    "rp.operators.Orthogonal(4, N).apply(scipy.sparse.csr_array((1, min(N, 2**62))))",
    "rp.RandomProjection(N).fit_transform(X)",
    "rp.RandomProjection(N, method='gaussian').fit_transform(X)",
    "rp.RandomProjection(N, method='fjlt').fit_transform(X)",
    "rp.random_projection.GaussianRandomProjection(N).fit_transform(X)",
    "rp.random_projection.SparseRandomProjection(N).fit_transform(X)",
    "rp.randomized_svd(X, N)",
    "rp.StreamingSketch((N, N), 4)",
    "rp.StreamingSketch((N, N), N)",
    "rp.StreamingPCA(N).fit(X)",
    "rp.recover_sparse(X, y, N)",
    "rp.rip_constant(X, N)",
    "rp.SignProjection(N).fit_transform(X)",
    "rp.HypercubeProjection(N).fit_transform(X)",
    "rp.UnaryQuantizer(N).fit_transform(X)",
    "rp.RandomQuantizer(N).fit_transform(X)",
    "rp.SignIndex(N)",
    "rp.SignIndex().search(X, N)",
    "rp.VectorIndex(N)",
    "rp.VectorIndex().search(X, N)",
    "rp.HammingIndex().search(np.packbits(X > 0, axis=1), N)",
    "rp.RandomFourierFeatures(N).fit_transform(X)",
    "rp.RandomFourierFeatures(N, method='orthogonal').fit_transform(X)",
    "rp.RandomBinningFeatures(N).fit_transform(X)",
    "rp.RandomNetwork((N, 4)).fit_transform(X)",
    "rp.RandomConvolution((4, 4), N, filter_size=2).fit_transform(X)",
    "rp.MaxPoolProjection(N).fit_transform(X)",
    "rp.MaxPoolProjection(4, N).fit_transform(X)",
    "rp.ELMClassifier((N,)).fit(X, y)",
    "rp.KitchenSinksRegressor(rp.RandomFourierFeatures(N)).fit(X, y)",
    "rp.ProjectionEnsembleClassifier(n_estimators=N).fit(X, y)",
    "rp.ProjectionEnsembleClassifier(n_candidates=N).fit(X, y)",
    "rp.ProjectionEnsembleClassifier(n_components=N).fit(X, y)",
]
UNDER_CAPS = """
import resource, signal, sys
sys.modules["sklearn"] = None  # a warning would import it, which takes a second
import numpy as np, scipy.sparse, randproj as rp

def give_up(*_):
    raise TimeoutError

signal.signal(signal.SIGVTALRM, give_up)
resource.setrlimit(resource.RLIMIT_CPU, (60, 60))
resource.setrlimit(resource.RLIMIT_AS, (2 << 30, 2 << 30))
X, y = np.random.default_rng(0).standard_normal((20, 16)), np.arange(20) % 2
for call in sys.argv[1:]:
    for N in (2**30, 10**12, 10**30):
        signal.setitimer(signal.ITIMER_VIRTUAL, 1)
        try:
            eval(call)
            print(call, N, "was accepted")
        except Exception as error:
            refused = isinstance(error, ValueError | MemoryError)
            if not (refused and any(map(str.isdigit, str(error)))):
                print(call, N, repr(error))
signal.setitimer(signal.ITIMER_VIRTUAL, 0)
"""


@pytest.mark.exhaustive
@pytest.mark.skipif(sys.platform != "linux", reason="needs a cap on address space")
def test_too_large_a_size_is_refused_at_once_with_a_number():
    threads = {"OPENBLAS_NUM_THREADS": "1", "RANDPROJ_NUM_THREADS": "1"}
    result = run_python("-c", UNDER_CAPS, *TOO_LARGE, **threads)
    assert result.returncode == 0, result.stderr
    assert result.stdout.splitlines() == []


def marked(shape, rng):
    """Bytes that are zero but for the last rows, which lie past 2**31."""
    X = np.zeros(shape, np.uint8)
    X[-4:] = rng.integers(256, size=(4, shape[1]))
    return X


@pytest.mark.huge
@pytest.mark.parametrize("kind", [rp.operators.SparseSign, rp.operators.SRHT])
def test_dense_input(kind, rng):
    X, S = marked((PAST // 1024, 1024), rng), kind(2, 1024, random_state=0)
    Y = S.apply(X)
    assert_close(Y[-4:], X[-4:] @ S.toarray().T)
    assert not Y[:-4].any()


@pytest.mark.huge
def test_a_stride_past_the_32_bit_range(rng):
    X = np.zeros((2, PAST), np.float32)[:, :1024]  # its pages are never touched
    X[...] = rng.random(X.shape)
    for kind in (rp.operators.SparseSign, rp.operators.SRHT, rp.operators.Gaussian):
        S = kind(8, 1024, random_state=0)
        assert_close(S.apply(X), X @ S.toarray().T)


@pytest.mark.huge
def test_a_transform_in_place():
    x = np.zeros((PAST // 2**16, 2**16), np.float32)
    x[:, 0] = firsts = np.arange(len(x))
    rp.fwht(x, out=x)
    assert np.array_equal(x.min(axis=1), firsts)
    assert np.array_equal(x.max(axis=1), firsts)


@pytest.mark.huge
def test_stored_values():
    # Every row has 2**16 entries in column 3; an index array would take 16 GiB.
    n, width = PAST // 2**16, 2**16
    X = scipy.sparse.csr_array((n, 8), dtype=np.uint8)
    X.data, X.indptr = np.zeros(PAST, np.uint8), np.arange(n + 1) * width
    X.indices = np.broadcast_to(np.int64(3), PAST)
    X.data[-width:] = 1
    S = rp.operators.CountSketch(4, 8, random_state=0)
    Y = S.apply(X)
    assert np.array_equal(Y[-1], width * S.toarray()[:, 3])
    assert not Y[:-1].any()


@pytest.mark.huge
def test_codes(rng):
    codes, index = marked((PAST // 1024, 1024), rng), rp.HammingIndex()
    bits = np.unpackbits(codes[-4:], axis=1).sum(axis=1)
    assert np.array_equal(rp.hamming_distances(codes[:1], codes)[0, -4:], bits)
    index.add(codes)
    distances, ids = index.search(codes[-1:], 1)
    assert (distances.item(), ids.item()) == (0, len(codes) - 1)
