"""At the ends of each type's range, the answer is right or the error says why."""

import re

import numpy as np
import pytest
import scipy.sparse

import randproj as rp
from tests.calls import CALLS, LEARNERS, SEED, TARGETS, X
from tests.operators.kinds import MAIN_KINDS
from tests.support import assert_same_numbers, noting

OUT_OF_RANGE = "too large|overflow|out of range"
# The values of the table are below 2**7, so these keep them normal and finite.
EXPONENTS = {"f8": (1017, 600, -1000), "f4": (121, 70, -110)}
# Scaling the argument by c scales the first result by this power of c.
DEGREES = {
    r"i?fwht|.*\.(apply|dot|r?mat...)\(|interpolation_norm|randomized_svd": 1,
    r"(\w*RandomProjection|MaxPoolProjection|RandomConvolution)\.": 1,
    r"StreamingSketch|StreamingPCA\.fit|lstsq\(b|recover_sparse\(y": 1,
    r"ELMRegressor\.fit\(y": 1,
    r"lstsq\(A|recover_sparse\(S": -1,
    r"gaussian_width|smallest_dimension|ELMRegressor\.score\(sample_weight": 0,
    r"(Sign|Unary|RandomFourier|RandomBinning|ELM|Kitchen|ProjectionE)\w+\.fit\(X": 0,
}
REAL = [
    name
    for name, call in CALLS.items()
    if call.good.dtype.kind == "f"
    and not re.search(r"Classifier.*\(y|code_distances", name)
]


def layouts(call, x):
    return [x, scipy.sparse.csr_array(x)] if call.sparse else [x]


def result_or_none(call, x):
    try:
        return call(x)
    except ValueError as error:
        if not re.search(OUT_OF_RANGE, str(error)):
            raise
    return None


@pytest.mark.parametrize("name", REAL)
def test_huge_and_tiny_values(name):
    call = CALLS[name]
    degree = next((p for names, p in DEGREES.items() if re.match(names, name)), None)
    expected = call(call.good)[0]
    # These return infinity for a number that the type cannot hold, as NumPy does.
    may_overflow = call.linear or re.match(r"distortion|interpolation|.*score\(y", name)
    for dtype, exponents in EXPONENTS.items():
        for e in exponents[bool(may_overflow) :]:
            for x in layouts(call, np.ldexp(call.good, e).astype(dtype)):
                with noting(f"{type(x).__name__} of {dtype} times 2**{e}"):
                    if (result := result_or_none(call, x)) is None:
                        # What is linear has no excuse, short of the very end.
                        assert degree != 1 or e == exponents[0]
                    elif degree is None:
                        assert not np.isnan(result[0]).any()
                        assert may_overflow or np.isfinite(result[0]).all()
                    else:
                        unscaled = np.ldexp(result[0].astype(float), -degree * e)
                        assert_same_numbers([unscaled], [expected])


@pytest.mark.parametrize("name", [n for n in REAL if "recover_sparse" not in n])
def test_integers_do_not_wrap_around(name):
    call = CALLS[name]
    for dtype in np.int8, np.int64:
        limits = np.iinfo(dtype)
        x = np.where(call.good > 50, limits.max, 0).astype(dtype)
        x[(call.good % 2 == 1) & ("weight" not in name)] = limits.min
        for given in layouts(call, x):
            with noting(f"{type(given).__name__} of {x.dtype}"):
                assert_same_numbers(call(given), call(given.astype(float)))


# What depends only on the differences of rows.
SHIFT_FREE = [
    name
    for name in CALLS
    if re.match(r"distortion|gaussian_width", name)
    or re.match(r"(StreamingPCA|Sign|Unary|ELM|Kitchen|ProjectionE)\w*\.fit\(X", name)
]


@pytest.mark.parametrize("name", SHIFT_FREE)
def test_far_from_the_origin(name):
    call = CALLS[name]
    expected = call(call.good)
    for offset in np.float64(2**36), np.float32(2**16):
        for x in layouts(call, call.good.astype(offset.dtype) + offset):
            with noting(f"{type(x).__name__} of {x.dtype}"):
                assert_same_numbers(call(x), expected, 1e-3)


@pytest.mark.parametrize("kind", [rp.RandomFourierFeatures, rp.RandomBinningFeatures])
def test_kernels_far_from_the_origin(kind):
    def gram(x):
        Z = scipy.sparse.csr_array(kind(2048, **SEED).fit_transform(x))
        return (Z @ Z.T).toarray()

    # A shift changes the phases and the bins, so only the kernel is the same.
    for offset in np.float64(2**40), np.float32(2**20):
        assert abs(gram(X.astype(offset.dtype) + offset) - gram(X)).max() < 0.06


@pytest.mark.parametrize(
    ("kind", "params", "n", "rtol"),
    [
        (rp.SignIndex, {}, 12, 1e-6),
        (rp.VectorIndex, {}, 12, 1e-6),
        (rp.VectorIndex, {"keep_rows": True}, 600, 1e-6),
        (rp.VectorIndex, {"bits": 8}, 600, 0.02),
    ],
    ids=["signs", "waiting", "kept", "coded"],
)
def test_search_far_from_the_origin(kind, params, n, rtol, rng):
    near = rng.integers(100, size=(n, X.shape[1]))
    (index := kind(**params, **SEED)).add((near + 2**23).astype(np.float32))
    found = index.search((X + 2**23).astype(np.float32), n)[0]
    true = np.linalg.norm(X[:, np.newaxis] - near, axis=2)
    np.testing.assert_allclose(found, np.sort(true), rtol=rtol)


# SparseBinary has no signs to cancel the drift of a running sum: it loses 1e-3 here.
@pytest.mark.parametrize("name", sorted(set(MAIN_KINDS) - {"sparse_binary"}))
def test_long_float32_products(name):
    x = np.full((1, 1 << 17), 0.1, np.float32)
    S = MAIN_KINDS[name](2, x.size)
    assert_same_numbers([S.apply(x)], [S.apply(x.astype(float))])


def test_long_float32_sums(rng):
    tall = (rng.standard_normal((1 << 17, 2)) + 1000).astype(np.float32)
    mean = tall.mean(axis=0, dtype=float)
    spread = np.linalg.svd(tall - mean, compute_uv=False)
    for x in tall, scipy.sparse.csr_array(tall):
        pca = rp.StreamingPCA(2, **SEED).fit(x)
        np.testing.assert_allclose(pca.mean_, mean, rtol=1e-7)
        np.testing.assert_allclose(pca.singular_values_, spread, rtol=1e-5)
        s = rp.randomized_svd(x, 2, center=True, **SEED)[1]
        np.testing.assert_allclose(s, spread, rtol=1e-5)
        signs = rp.SignProjection(8, center=True, **SEED).fit(x)
        np.testing.assert_allclose(signs.mean_, mean, rtol=1e-7)
        l1 = rp.interpolation_norm(x.T, len(tall))
        np.testing.assert_allclose(l1, len(tall) * mean, rtol=1e-6)


@pytest.mark.parametrize("scale", [2.0**-600, 2.0**600])
def test_r2_does_not_depend_on_the_scale(scale):
    def score(y):
        return LEARNERS["ELMRegressor"]().fit(X, y).score(X, y)

    assert 0 < score(TARGETS) < 1
    assert score(scale * TARGETS) == pytest.approx(score(TARGETS))


def test_r2_of_a_constant_that_is_missed_is_zero():
    regressor = LEARNERS["ELMRegressor"]().fit(X, TARGETS)
    for constant in np.arange(1, 10) / 10:  # the mean of some is rounded
        assert regressor.score(X, np.full(len(X), constant)) == 0
