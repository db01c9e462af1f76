import itertools
import math
import pickle

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse
import scipy.special
import scipy.stats
from sklearn.kernel_approximation import RBFSampler
from sklearn.metrics.pairwise import euclidean_distances, laplacian_kernel, rbf_kernel
from sklearn.utils.estimator_checks import check_estimator

import randproj as rp
from randproj import _core
from tests import reference
from tests.support import FORMS, assert_close, peak_memory

SLOW = pytest.mark.exhaustive
METHODS = ["iid", "orthogonal", "hadamard", "fastfood", "octonion"]
CASES = [
    *itertools.product(["rbf", "matern"], METHODS[:4]),
    ("laplacian", "iid"),
    ("cauchy", "iid"),
    ("rbf", "octonion"),
    ("matern", "octonion"),
]
each_case = pytest.mark.parametrize(("kernel", "method"), CASES)
each_method = pytest.mark.parametrize("method", METHODS)


def features(k, **params):
    return rp.RandomFourierFeatures(k, **{"random_state": 0} | params)


def exact(kernel, X, gamma, nu=1.5):
    if kernel == "cauchy":
        return (1 / (1 + gamma * (X[:, None] - X) ** 2)).prod(axis=2)
    if kernel == "matern":
        r = np.maximum(2 * np.sqrt(nu * gamma) * euclidean_distances(X), 1e-12)
        return 2 ** (1 - nu) / math.gamma(nu) * r**nu * scipy.special.kv(nu, r)
    return {"rbf": rbf_kernel, "laplacian": laplacian_kernel}[kernel](X, gamma=gamma)


def rms_error(transformer, X, K):
    Z = transformer.fit_transform(X)
    return np.sqrt(np.mean((Z @ Z.T - K) ** 2))


def waves(phases):
    out = np.empty((1, 2 * len(phases)), phases.dtype)
    _core.kernels.waves(phases[None], np.ones_like(phases), 1.0, out)
    return out.reshape(2, -1)


def test_waves_are_right_to_a_few_units_in_the_last_place(path, dtype, rng):
    info, right_angle = np.finfo(dtype), 2 * np.arctan(np.longdouble(1))
    multiples = np.r_[1:3000, rng.integers(3000, 2**20, 20_000)] * right_angle
    phases = np.concatenate(
        [
            np.exp(rng.uniform(np.log(info.tiny), np.log(info.max / 2), 20_000)),
            rng.uniform(0, 8, 50_000),
            np.exp(rng.uniform(0, 16, 20_000)),
            multiples,  # where one of the two nearly vanishes
            [0, 2**12, 2**20, info.max],
        ]
    ).astype(dtype)
    phases[::2] *= -1
    wide = phases.astype(float if dtype == np.float32 else np.longdouble)
    for found, wave in zip(waves(phases), [np.cos, np.sin], strict=True):
        truth = wave(wide)
        assert (abs(found - truth) / np.spacing(abs(truth).astype(dtype))).max() < 3


def test_waves_at_every_length_and_with_one_far_phase(path, dtype, rng):
    for n in range(1, 70):
        phases = rng.uniform(-9, 9, n).astype(dtype)
        phases[rng.integers(n)] = 1e9
        assert_close(waves(phases), [np.cos(phases), np.sin(phases)])
        phases[rng.integers(n)] = [np.nan, np.inf][n % 2]
        with pytest.raises(FloatingPointError):
            waves(phases)


def octonion_matrix(g):
    """The product with the octonions g, whose parts lie an eighth apart."""
    table = np.zeros((8, 8, 8))  # unit i times unit j
    for i in range(8):
        table[i, i, 0] = -1
        table[0, i, i] = table[i, 0, i] = 1
    for cycle in ["123", "145", "176", "246", "257", "347", "365"]:
        for turn in range(3):
            i, j, k = map(int, cycle[turn:] + cycle[:turn])
            table[i, j, k], table[j, i, k] = 1, -1
    parts = g.reshape(8, -1)
    matrix = np.einsum("ijk,ip,pq->kpjq", table, parts, np.eye(parts.shape[1]))
    return matrix.reshape(len(g), -1)


def test_a_row_of_octonions_is_a_rotation_of_the_weights():
    """So normal weights give it a uniform direction, and the features have no bias."""
    H = scipy.linalg.hadamard(64)
    rows = np.array([H @ octonion_matrix(g) for g in np.eye(64)]).transpose(1, 0, 2)
    for of_weights in rows:
        np.testing.assert_array_equal(of_weights @ of_weights.T, 8 * np.eye(64))


def frequencies(kernel, method, count, d, gamma, nu, seed):
    """docs/reference/randomness.md, with dense matrices."""

    def words(stream, column, n):
        return np.fromiter(reference.words(seed, stream, column), float, n)

    def chi(stream, degrees):
        return scipy.stats.chi.ppf((words(stream, 0, count) + 0.5) / 2**32, degrees)

    if kernel == "laplacian":
        return gamma * rp.operators.Cauchy(count, d, random_state=seed).toarray()
    if kernel == "cauchy":
        u = np.array([words(0xF00, j, count) + 0.5 for j in range(d)]).T / 2**32
        return gamma**0.5 * scipy.stats.laplace.ppf(u)
    radii = np.full(count, (2 * gamma) ** 0.5)
    if kernel == "matern":
        radii *= (2 * nu) ** 0.5 / chi(0xF02, 2 * nu)
    if method == "iid":
        G = rp.operators.Gaussian(count, d, random_state=seed).toarray()
        return radii[:, None] * G * count**0.5
    size = d if method == "orthogonal" else max(64, 2 ** math.ceil(math.log2(d)))
    blocks = []
    for b in range(-(-count // size)):
        if method == "orthogonal":
            low, high = map(int, words(0, b - 1, 2)) if b else (seed, 0)
            S = rp.operators.Orthogonal(d, d, random_state=high << 32 | low)
            blocks.append(S.toarray())
            continue
        rounds, product = 3 if method == "hadamard" else 2, np.eye(size)
        for r in range(rounds):
            if method == "fastfood" and r:
                g = reference.normals(reference.words(seed, 0xF05, b))
                order = words(0xF04, b, size).argsort(kind="stable")
                product = np.fromiter(g, float, size)[:, None] * product[order]
            column = r if method == "octonion" else b * rounds + r
            signs = reference.signs(reference.words(seed, 0xF03, column))
            product = (
                scipy.linalg.hadamard(size) * np.fromiter(signs, int, size) @ product
            )
        if method == "octonion":
            g = reference.normals(reference.words(seed, 0xF05, b))
            product = octonion_matrix(np.fromiter(g, float, size)) @ product
            product = scipy.linalg.hadamard(size) @ product
        blocks.append(product)
    rows = np.vstack(blocks)[:count]
    units = rows / np.linalg.norm(rows, axis=1, keepdims=True)
    return (radii * chi(0xF01, size))[:, None] * units[:, :d]


@each_case
@pytest.mark.parametrize(
    ("k", "d"), [(1, 1), (2, 5), (37, 7), (301, 64), pytest.param(520, 129, marks=SLOW)]
)
def test_features_are_those_of_the_documented_frequencies(
    path, kernel, method, k, d, rng
):
    X, p = rng.standard_normal((5, d)), k // 2
    phases = X @ frequencies(kernel, method, k - p, d, 0.01, 2.5, 7).T
    parts = (
        np.cos(phases[:, :p]),
        np.sin(phases[:, :p]),
        np.cos(phases[:, p:] + np.pi / 4),
    )
    fitted = features(
        k, kernel=kernel, method=method, gamma=0.01, nu=2.5, random_state=7
    ).fit(X)
    for dtype, tolerance in [(np.float64, 1e-11), (np.float32, 1e-5)]:
        Z = fitted.transform(X.astype(dtype))
        assert Z.dtype == dtype
        atol = tolerance * (1 + abs(phases).max())
        np.testing.assert_allclose(Z * (k / 2) ** 0.5, np.hstack(parts), 0, atol)


def test_known_answers():
    found = [
        features(3, kernel=kernel, method=method, gamma=1).fit_transform([[1, 2]])[0, 0]
        for kernel, method in CASES
    ]
    known = [
        0.4229822137,
        0.7587377112,
        0.8058328112,
        0.8092528032,
        -0.7667585519,
        0.4210456557,
        0.7387302733,
        0.1384036904,
        0.7063337892,
        -0.1586101528,
        -0.8156777830,
        -0.5920011009,
    ]
    np.testing.assert_allclose(found, known, atol=1e-9)


@pytest.mark.exhaustive
@each_case
def test_the_error_falls_as_one_over_the_root_of_the_width(kernel, method, rng):
    """The mean over 4 seeds and 1770 pairs varies by under 10%; this allows 40%."""
    X = rng.standard_normal((60, 40)) * rng.uniform(0.2, 1.2, (60, 1))
    gamma = features(1, kernel=kernel).fit(X).gamma_ / 2
    K = exact(kernel, X, gamma)
    params = {"kernel": kernel, "method": method, "gamma": gamma}
    narrow, wide = (
        np.mean(
            [rms_error(features(k, **params, random_state=s), X, K) for s in range(4)]
        )
        * k**0.5
        for k in (256, 16_384)
    )
    assert 1 / 1.4 < wide / narrow < 1.4
    assert wide < (2 if method == "fastfood" else 1.1)


@pytest.mark.parametrize("nu", [0.01, 0.5, 2.5, 10])
def test_matern_of_any_smoothness(nu, rng):
    """By Hoeffding, an entry errs by 0.04 with probability 2 exp(-20)."""
    X = rng.standard_normal((12, 3))
    Z = features(50_000, kernel="matern", nu=nu, method="iid", gamma=0.3).fit_transform(
        X
    )
    pairs = np.triu_indices(12, 1)
    assert abs(Z @ Z.T - exact("matern", X, 0.3, nu))[pairs].max() < 0.04


def test_the_odd_feature_is_unbiased():
    """Products lie within +-2, so by Hoeffding this fails with probability 1e-5."""
    X = np.array([[0.2, 0.1], [0.3, 0.4]])
    products = [
        features(1, gamma=1, method="iid", random_state=s).fit_transform(X).prod()
        for s in range(1500)
    ]
    assert abs(np.mean(products) - np.exp(-0.1)) < 0.26


@pytest.mark.parametrize(
    ("k", "d", "method"),
    [
        (200, 3, "orthogonal"),
        (200, 33, "octonion"),
        (21, 100, "iid"),
        (64, 900, "hadamard"),
    ],
)
def test_auto_errs_no_more_than_rbf_sampler(k, d, method, rng):
    X = rng.standard_normal((40, d))
    K = rbf_kernel(X, gamma=0.5 / d)
    ours, theirs = (
        np.mean(
            [
                rms_error(kind(n_components=k, gamma=0.5 / d, random_state=s), X, K)
                for s in range(40)
            ]
        )
        for kind in (rp.RandomFourierFeatures, RBFSampler)
    )
    assert ours < theirs
    assert features(k).fit(X).method_ == method


def lattice_distances(size, m):
    """With gamma = 1/2, where a lattice step for m equal values is a full turn."""
    return 2 * np.pi * size * m**0.5 / np.array([4, 8, 16, 32, 64])


def errors_on_flat_differences(d, k, m, distances, seeds, **params):
    """The mean error of the kernel at each distance."""
    X = np.zeros((1 + len(distances), d))
    X[1:, :m] = distances[:, None] / m**0.5
    maps = (features(k, gamma=0.5, random_state=s, **params) for s in range(seeds))
    products = [Z[1:] @ Z[0] for Z in (each.fit_transform(X) for each in maps)]
    return np.mean(products, axis=0) - np.exp(-(distances**2) / 2)


@pytest.mark.parametrize("size", [64, pytest.param(1024, marks=SLOW)])
def test_the_bias_of_hadamard_rounds_is_that_of_their_lattice(size):
    """docs/guides/fourier.md's figures. Noise and finite size each add about 0.04."""
    for m, bias in [(1, 2 * 2**0.5 / np.pi), (2, 4 / np.pi), (4, 3 * 2**0.5 / np.pi)]:
        distances = lattice_distances(size, m)
        found = errors_on_flat_differences(
            size, 4096 * size, m, distances, 1, method="hadamard"
        )
        assert abs(found).max() * size**0.5 == pytest.approx(bias, abs=0.15)


@pytest.mark.exhaustive
@pytest.mark.parametrize("m", [1, 2, 4])
@pytest.mark.parametrize(("d", "k"), [(40, 4096), (256, 256), (1024, 8192), (512, 64)])
def test_auto_has_little_bias_at_any_distance(d, k, m):
    """The noise of a mean is 1 / sqrt(k seeds); 5.5 times it has odds of 4e-8."""
    size, seeds = max(64, 1 << (d - 1).bit_length()), 100
    distances = np.r_[0.3, 1, 2, 4, 30, 1000, lattice_distances(size, m)]
    found = errors_on_flat_differences(d, k, m, distances, seeds)
    allowed = 0.5 if 8 * k <= size else 0
    assert abs(found).max() * k**0.5 < allowed + 5.5 * seeds**-0.5


def test_auto_takes_hadamard_rounds_only_where_their_bias_is_small():
    for size, k in itertools.product(2 ** np.arange(6, 16), [63, 64, 128, 129, 4096]):
        method = features(k, gamma=1).fit(np.ones((1, size // 2 + 1))).method_
        small = 3 * 2**0.5 / np.pi / size**0.5 <= 0.478 / k**0.5
        assert method == ("hadamard" if small else "octonion")


@pytest.mark.parametrize(
    ("given", "first"),
    [
        (None, [0.00194374, 0.04209927]),
        (rp.RandomFourierFeatures(64, gamma=0.02), [0.17668504, 0.15191541]),
    ],
)
def test_learners_keep_the_features_of_the_first_release(given, first):
    """A learner that was saved then merges only with one on the same features."""
    X = np.random.default_rng(0).standard_normal((40, 40))
    learner = rp.KitchenSinksRegressor(given, scale=False, random_state=0)
    fitted = learner.fit(X, X[:, 0]).features_
    assert (fitted.method, fitted.method_) == ("auto", "hadamard")
    Z = pickle.loads(pickle.dumps(fitted)).transform(X)
    np.testing.assert_allclose(Z[0, :2], first, atol=1e-8)
    assert fitted.fit(X).method_ == "octonion"


@pytest.mark.parametrize(("method", "most"), [("hadamard", 0.0165), ("auto", 0.0175)])
def test_kernel_error_on_usps(dataset, method, most):
    X = dataset("usps_zipcode")["X_train"][:500]
    K = rbf_kernel(X, gamma=1 / (256 * X.var()))
    maps = [features(2048, method=method, random_state=s) for s in range(3)]
    assert np.mean([rms_error(each, X, K) for each in maps]) < most


@pytest.mark.parametrize("method", ["iid", "hadamard", "octonion"])
@pytest.mark.parametrize("form", FORMS)
def test_every_form_of_input(form, method, dtype, rng):
    X = (rng.standard_normal((19, 23)) * (rng.random((19, 23)) < 0.5)).astype(dtype)
    clean, given = features(41, method=method), FORMS[form](X)
    assert_close(
        features(41, method=method).fit_transform(given), clean.fit_transform(X)
    )
    assert clean.gamma_ == pytest.approx(1 / (23 * X.var(dtype=float)))


@pytest.mark.parametrize("scale", [1e-100, 1e100])
def test_gamma_follows_the_scale_of_the_data(scale, rng):
    X = rng.standard_normal((3000, 30))
    assert features(4).fit(scale * (X + 1e6)).gamma_ * scale**2 == pytest.approx(
        1 / (30 * X.var())
    )
    laplacian = features(4, kernel="laplacian").fit(scale * X)
    assert laplacian.gamma_ * scale == pytest.approx(1 / (30 * X.std()))
    assert features(4).fit(np.full((3, 3), scale)).gamma_ == 1


@pytest.mark.parametrize("kernel", ["rbf", "laplacian", "cauchy"])
def test_very_wide_sparse_rows_need_little_memory(kernel):
    X = scipy.sparse.csr_array(([1.0, 1.0], [5, 2**32 - 1], [0, 1, 2]), (2, 2**32))
    fitted = features(8192, kernel=kernel, gamma=0.5).fit(X)
    assert peak_memory(lambda: fitted.transform(X)) < 5e6
    Z = fitted.transform(X)
    assert abs(Z[0] @ Z[1] - exact(kernel, np.eye(2), 0.5)[0, 1]) < 0.09  # 2 exp(-16)


@each_method
def test_threads_out_and_pickles_change_nothing(method, rng):
    X = rng.standard_normal((700, 70))
    fitted = features(1001, method=method).fit(X)
    with rp.config_context(num_threads=1):
        Z = fitted.transform(X)
    stored = pickle.dumps(fitted.set_params(gamma=5, kernel="matern"))
    assert len(stored) < 2000
    assert b"_spectra" not in stored
    out = np.empty(Z.shape, order="F")
    with rp.config_context(num_threads=5):
        assert pickle.loads(stored).transform(X, out=out) is out
    np.testing.assert_array_equal(out, Z)
    assert fitted.transform(X[:0]).shape == (0, 1001)


@each_method
@pytest.mark.parametrize("k", [1, 6])
def test_values_that_have_no_phase_are_refused(path, method, k):
    fitted = features(k, method=method, gamma=1e30).fit(np.ones((1, 3)))
    for value, message in [(np.nan, "NaN"), (-np.inf, "NaN"), (1e30, "overflow")]:
        with pytest.raises(ValueError, match=message):
            fitted.transform(np.array([[0, 0, 0], [1, value, 1]], np.float32))


@pytest.mark.parametrize(
    "params",
    [
        {"n_components": 0},
        {"n_components": 2.0},
        {"kernel": "poly"},
        {"gamma": 0},
        {"gamma": "auto"},
        {"nu": -1},
        {"method": "srht"},
        {"method": "hadamard", "kernel": "laplacian"},
    ],
)
def test_a_bad_parameter_is_named_and_changes_nothing(params):
    fitted = features(4).fit([[1, 2]])
    Z = fitted.transform([[3, 4]])
    with pytest.raises((TypeError, ValueError), match=next(iter(params))):
        fitted.set_params(**params).fit([[1, 2, 3]])
    np.testing.assert_array_equal(fitted.transform([[3, 4]]), Z)


@each_method
@pytest.mark.filterwarnings("ignore:Estimator .* does not inherit")
@pytest.mark.filterwarnings("ignore::scipy.sparse.SparseEfficiencyWarning")
def test_scikit_learn_accepts_it(method):
    results = check_estimator(rp.RandomFourierFeatures(9, method=method), on_skip=None)
    assert sum(result["status"] == "passed" for result in results) > 30
