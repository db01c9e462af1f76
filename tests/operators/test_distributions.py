"""Each kind has the law that its name promises, whatever defines it.

The seeds are fixed. Had they been drawn afresh, a right operator would fail one
comparison with probability at most ALPHA, so one of these fewer than 2000 with less
than 2e-6. The chi-square and z tests take that level from their limit laws.
"""

import itertools
import math

import numpy as np
import pytest
import scipy.linalg
from scipy import stats

from randproj import operators as ops
from randproj.operators._operator import METHODS
from tests import reference
from tests.operators.kinds import KINDS, each_kind
from tests.support import assert_close

ALPHA = 1e-9
Z = stats.norm.isf(ALPHA / 2)


def fits(cells, probabilities):
    """Pearson's test of integer outcomes. Rare ones are pooled with neighbours."""
    counts = np.bincount(np.ravel(cells).astype(int), minlength=len(probabilities))
    expected = counts.sum() * np.asarray(probabilities)
    if len(counts) > len(expected) or counts[expected == 0].any():
        return False
    if expected.min() < 50:
        pools = expected.cumsum().clip(100, counts.sum() - 100) // 100
        pools = np.unique(pools, return_inverse=True)[1]
        counts, expected = np.bincount(pools, counts), np.bincount(pools, expected)
    assert len(counts) > 1
    return stats.chisquare(counts, expected).pvalue > ALPHA


def uniform(*pairs):
    """Whether outcomes, each given with its range, are uniform and independent."""
    outcomes, sizes = zip(*pairs, strict=True)
    cells = np.ravel_multi_index([np.asarray(x, int) for x in outcomes], sizes)
    return fits(cells, np.full(math.prod(sizes), 1 / math.prod(sizes)))


def follows(sample, law):
    """Kolmogorov's test, with the bound of Dvoretzky, Kiefer, Wolfowitz and Massart."""
    levels, n = law.cdf(np.sort(sample, axis=None)), sample.size
    distance = abs(levels - (np.arange(n) + 0.5) / n).max() + 0.5 / n
    return 2 * math.exp(-2 * n * distance**2) > ALPHA


def has_mean(sample, mean):
    return abs(sample.mean() - mean) <= Z * sample.std() / math.sqrt(sample.size)


def has_rate(events, probability):
    low, high = stats.binom.interval(1 - ALPHA, events.size, probability)
    return low <= np.count_nonzero(events) <= high


def has_tails(sample, law, edges):
    sizes = abs(sample)
    return all(has_rate(sizes > edge, 2 * law.sf(edge)) for edge in edges)


def are_bernoulli(positions, size, n, density):
    """Test positions in n runs of `size`: binomial counts and geometric gaps."""
    counts = np.bincount(positions // size, minlength=n)
    most = int(stats.binom.isf(1e-15, size, density))
    edges = np.unique(stats.geom.ppf(np.linspace(0.001, 0.999, 200), density))
    return (
        fits(counts, stats.binom.pmf(range(most + 1), size, density))
        and fits(
            edges.searchsorted(np.diff(positions)),
            np.diff(stats.geom.cdf(edges, density), prepend=0, append=1),
        )
        and uniform((positions % size * 8 // size, 8))
    )


def heights(k, count):
    return np.array([len(band) for band in np.array_split(range(k), count)])


def places(S, count):
    """Return twice the row within its band, plus 1 if negative, for each band."""
    probe = [np.c_[1.0 : size + 1] for size in heights(S.shape[0], count)]
    signed = np.rint(S.T @ scipy.linalg.block_diag(*probe) * math.sqrt(count)).T
    return (2 * (abs(signed) - 1) + (signed < 0)).astype(int)


def test_the_checks_refuse_wrong_laws(rng):
    n = 2**18
    assert not follows(1.03 * rng.normal(size=n), stats.norm)
    assert not follows(rng.standard_t(1.1, n), stats.cauchy)
    assert not has_tails(rng.normal(size=4 * n).clip(-4, 4), stats.norm, [4])
    assert not has_mean(rng.standard_t(50, n) ** 4, 3)
    assert not fits(rng.integers(32, size=n) * 6 // 32, [1 / 6] * 6)
    word = rng.integers(2**9, size=n)  # too short to give two outcomes of five bits
    assert uniform((word // 16, 32))
    assert uniform((word % 32, 32))
    assert not uniform((word // 16, 32), (word % 32, 32))
    for density, right in [(0.1, True), (0.105, False)]:
        positions = np.flatnonzero(rng.random(64 * 8000) < density)
        assert are_bernoulli(positions, 64, 8000, 0.1) == right
    one_in_eight = 8 * np.arange(8 * 8000) + rng.integers(8, size=8 * 8000)
    assert not are_bernoulli(one_in_eight, 64, 8000, 1 / 8)


# Squared lengths. Each function gives the variance of |Sx|^2 for a unit vector x.

K, D, PADDED = 12, 24, 32


def independent_entries(kurtosis):
    return lambda x: (2 + (kurtosis - 3) * sum(x**4)) / K


def in_bands(count):
    return lambda x: 2 * (1 - sum(x**4)) * sum(1 / heights(K, count)) / count**2


def in_runs(x):
    return 2 * (1 - sum((x**2).reshape(-1, K).sum(axis=1) ** 2)) / K


def fourth_powers(x, rounds):
    """Return their expected sum after rounds of signs and a Hadamard transform."""
    return (3 - 2 * fourth_powers(x, rounds - 1)) / PADDED if rounds else sum(x**4)


def sampled(rounds):
    factor = (PADDED - K) / (K * (PADDED - 1))
    return lambda x: factor * (PADDED * fourth_powers(x, rounds) - 1)


def spread_first(kurtosis):
    return lambda x: (2 + (kurtosis - 3) * fourth_powers(x, 1)) / K


VARIANCES = {
    "gaussian": independent_entries(3),
    "rademacher": independent_entries(1),
    "achlioptas": independent_entries(3),
    "very_sparse": independent_entries(math.sqrt(D)),
    "very_sparse_third": independent_entries(3),
    "sparse_sign": in_bands(8),
    "sparse_sign_1": in_bands(1),
    "sparse_sign_13": in_bands(K),
    "count_sketch": in_bands(1),
    "balanced": in_runs,
    "orthogonal": lambda x: 2 * (D - K) / (K * (D + 2)),
    "rotation": lambda x: 2 * (D - K) / (K * (D + 2)),
    "srht": sampled(1),
    "srht_3": sampled(3),
    "fjlt": spread_first(3 / (12.5 / PADDED)),
    "fjlt_sign": spread_first(1 / 0.3),
}


def test_every_euclidean_kind_has_a_variance():
    assert {KINDS[name].cls for name in VARIANCES} == set(METHODS.values())


@pytest.mark.exhaustive
@pytest.mark.parametrize("name", VARIANCES)
def test_squared_lengths_have_mean_one_and_the_known_variance(name):
    kind, x = KINDS[name], 1 / (1 + 13 * np.arange(D) % D)
    x /= np.linalg.norm(x)
    if kind.column_wise:  # blocks of columns are independent draws
        n, params = 5000, kind(K, D)._params
        S = kind.cls(K, n * D, random_state=1, **params)
        images = (S.toarray().T.reshape(n, D, K) * x[:, np.newaxis]).sum(axis=1)
    else:
        images = np.array([kind(K, D, seed) @ x for seed in range(700)])
    squares = (images**2).sum(axis=1)
    assert has_mean(squares, 1)
    assert has_mean((squares - 1) ** 2, VARIANCES[name](x))
    assert not has_mean((squares - 1) ** 2, 2 * VARIANCES[name](x))


# Dense kinds


def test_gaussian_entries_are_independent_normals(path):
    z = 8 * ops.Gaussian(64, 2048, random_state=2).toarray()
    assert follows(z, stats.norm)
    for power, moment in enumerate([0, 1, 0, 3, 0, 15], 1):
        assert has_mean(math.prod([z] * power), moment)
    cells = (16 * stats.norm.cdf(z)).astype(int)
    assert uniform((cells[0::2], 16), (cells[1::2], 16))  # these share a radius
    assert uniform((cells[1:-1:2], 16), (cells[2::2], 16))
    assert uniform((cells[:, 0::2], 16), (cells[:, 1::2], 16))


def test_gaussian_entries_have_the_far_tails():
    S, far, n = ops.Gaussian(1024, 2**15, random_state=3), [], 2**25
    for start in range(0, 2**15, 512):
        z = S._between(start, start + 512, "f")
        far.append(32 * z[abs(z) > 3.5 / 32])
    far = np.concatenate(far)
    for edge, side in itertools.product([3.5, 4, 4.5, 5], [1, -1]):
        low, high = stats.binom.interval(1 - ALPHA, n, stats.norm.sf(edge))
        assert low <= np.count_nonzero(side * far > edge) <= high
    assert 5 < abs(far).max() < math.sqrt(66 * math.log(2))


def test_rademacher_entries_are_independent_signs():
    z = 16 * ops.Rademacher(256, 4096, random_state=4).toarray()
    assert np.all(abs(z) == 1)
    assert has_rate(z < 0, 0.5)
    assert fits((z < 0).sum(axis=0), stats.binom.pmf(range(257), 256, 0.5))
    for axis, bits in [(0, z < 0), (1, z < 0), (0, z[4:-4] < 0)]:
        assert uniform((np.packbits(bits, axis), 256))


@pytest.mark.parametrize("first", [0, 2], ids=["one_word", "two_words"])
def test_achlioptas_entries_are_independent_throws_of_a_die(first):
    z = 4 * ops.Achlioptas(48, 2**15, random_state=5).toarray()
    assert np.isin(z, [-1, 0, 1]).all()
    die, throws = np.array([1, 4, 1]) / 6, (z + 1).astype(int)
    assert fits(throws, die)
    fours = throws[first : first + 44].T.reshape(-1, 4) @ [27, 9, 3, 1]
    assert fits(fours, np.einsum("a,b,c,d", die, die, die, die).ravel())


@pytest.mark.parametrize("density", [1.0, 0.2])
def test_cauchy_entries(density):
    z = density * ops.Cauchy(64, 2**13, density, random_state=6).toarray().T
    if density < 1:
        assert are_bernoulli(np.flatnonzero(z), 64, 2**13, density)
    else:
        assert z.all()
    z = z[z != 0]
    assert follows(z, stats.cauchy)
    assert has_tails(z, stats.cauchy, [10, 100, 1000, 10_000])
    cells = (16 * stats.cauchy.cdf(z[:100_000])).astype(int)
    assert uniform((cells[0::2], 16), (cells[1::2], 16))


# Independent sparse entries


@pytest.mark.parametrize(
    ("k", "n", "density"),
    [
        (64, 4000, 0.9),
        (64, 8000, 1 / 3),
        (1000, 16_000, 0.01),
        (16, 300_000, 0.002),
        (2**20, 20_000, 1e-5),
        (2**31 - 1, 20_000, 2**-29),
    ],
)
def test_very_sparse_entries_are_independent(k, n, density):
    S = ops.VerySparse(k, n, density, random_state=7)
    _, indptr, rows, values = S._between(0, n, "d")  # too tall for a dense matrix
    positions = k * np.arange(n, dtype=np.int64).repeat(np.diff(indptr).tolist()) + rows
    assert are_bernoulli(positions, k, n, density)
    np.testing.assert_allclose(abs(values), (k * density) ** -0.5)
    negative = values < 0
    assert uniform((negative[:-1:2], 2), (negative[1::2], 2), (rows[1::2] % 2, 2))


def test_very_sparse_has_the_density_of_li_hastie_and_church():
    assert has_rate(ops.VerySparse(400, 2500, random_state=8).toarray() != 0, 1 / 50)


# Bands


@pytest.mark.parametrize(("k", "nnz"), [(5, 8), (8, 8), (29, 8), (100, 13), (9, 1)])
def test_each_band_holds_one_entry_in_a_uniform_row(k, nnz):
    n, count = 8000, min(k, nnz)
    signs = ops.SparseSign(k, n, nnz, random_state=9).toarray()
    binary = ops.SparseBinary(k, n, nnz, random_state=9).toarray()
    np.testing.assert_allclose(abs(signs[signs != 0]), count**-0.5)
    assert has_rate(signs[signs != 0] < 0, 0.5)
    assert np.all(binary[binary != 0] == 1 / count)
    for S in (signs, binary):
        for band in np.array_split(S != 0, count):
            assert np.all(band.sum(axis=0) == 1)
            assert len(band) == 1 or uniform((band.argmax(axis=0), len(band)))


@pytest.mark.parametrize("k", [12, 23, 43])
def test_small_bands_are_jointly_uniform(k):
    S, sizes = ops.SparseSign(k, 2**18, 4, random_state=10), 2 * heights(k, 4)
    entries = list(zip(places(S, 4), sizes, strict=True))
    for pair in itertools.combinations(entries, 2):
        assert uniform(*pair)
    assert k > 12 or uniform(*entries)


@pytest.mark.parametrize("k", [2000, 2047, 2048, 2049, 6001])
def test_tall_bands_are_jointly_uniform(k):
    """Up to k = 1024 nnz two entries share a word, and beyond it they do not."""
    S, sizes = ops.SparseSign(k, 2**18, 2, random_state=11), 2 * heights(k, 2)
    views = []
    for place, size in zip(places(S, 2), sizes, strict=True):
        assert uniform((place, size))
        digits = [np.arange(size) * 32 // size, np.arange(size) % 32]
        views.append([(digit[place], np.bincount(digit) / size) for digit in digits])
    for (a, law_a), (b, law_b) in itertools.product(*views):
        assert fits(32 * a + b, np.outer(law_a, law_b).ravel())


@pytest.mark.parametrize("k", [1, 7, 1024, 1025])
def test_count_sketch_has_one_uniform_entry_in_a_column(k):
    S = ops.CountSketch(k, 2**17, random_state=12)
    assert np.all(abs(S.columns(0, 500).toarray()).sum(axis=0) == 1)
    [place] = places(S, 1)
    assert uniform((place, 2 * k))
    assert k > 7 or uniform((place[0::2], 2 * k), (place[1::2], 2 * k))


@pytest.mark.parametrize("k", [2, 3, 5, 16, 17])
def test_balanced_count_sketch_fills_rows_evenly_and_at_random(k):
    runs = 4000
    [place] = places(ops.CountSketch(k, runs * k, True, random_state=13), 1)
    rows, negative = divmod(place.reshape(runs, k), 2)
    assert np.all(np.sort(rows) == np.arange(k))
    for j in (0, k - 1):
        assert uniform((rows[:, j], k), (negative[:, j], 2))
        # Columns of different runs meet as they do in a plain CountSketch.
        assert uniform(((rows[1:, 0] - rows[:-1, j]) % k, k))
    assert uniform((negative[:, 0], 2), (negative[:, 1], 2))


@pytest.mark.parametrize(("k", "s"), [(24, 1), (24, 4), (29, 4), (24, 24)])
def test_l1_embedding_has_one_normal_entry_in_each_band(k, s):
    S, count = ops.L1Embedding(k, 16_000, s, random_state=14).toarray(), k // s
    z = S * count / math.sqrt(math.pi / 2)
    assert follows(z[z != 0], stats.norm)
    for band in np.array_split(z, count)[:6]:
        assert np.all((band != 0).sum(axis=0) == 1)
        quartile = (4 * stats.norm.cdf(band.sum(axis=0))).astype(int)
        assert uniform((abs(band).argmax(axis=0), len(band)), (quartile, 4))


# Kinds whose columns depend on each other


def test_srht_samples_distinct_uniform_rows():
    H, samples = scipy.linalg.hadamard(8), []
    for seed in range(1000):
        S = ops.SRHT(3, 8, random_state=seed)
        signed = np.sign(S.toarray())
        sample = S._shared["sample"]
        assert len(set(sample)) == 3
        assert np.all(signed * H[sample] == signed[0] * H[sample[0]])
        samples.append(sample)
    first, second, third = np.transpose(samples)
    for a, b in [(first, second), (third, first), (second, third)]:
        assert uniform((a, 8))
        assert uniform(((a ^ b) - 1, 7))


def test_srht_has_independent_signs_in_every_round():
    z = 2 * ops.SRHT(4, 2**18, random_state=15).toarray()
    np.testing.assert_allclose(abs(z), 1)
    assert uniform((np.packbits(z[0] < 0), 256))
    for rounds in (2, 3):  # signs that came twice would not leave normal entries
        z = 2 * ops.SRHT(4, 2**16, rounds, random_state=15).toarray()
        assert follows(z[0, : 2**14], stats.norm)


@pytest.mark.parametrize(("k", "d"), [(1, 34), (2, 36), (100, 232), (30, 2000)])
def test_orthogonal_is_the_same_by_either_factorisation(k, d):
    """With more rows it takes Householder's, and its first rows stay the same."""
    taller = d // 2 + 1
    S, first = (
        ops.Orthogonal(rows, d, random_state=d).toarray() for rows in (k, taller)
    )
    Q = S * math.sqrt(k / d)
    assert abs(Q - first[:k] * math.sqrt(taller / d)).max() < 1e-14
    assert abs(Q @ Q.T - np.eye(k)).max() < 1e-14


def test_orthogonal_is_a_uniform_frame():
    k, d = 3, 7
    draws = [ops.Orthogonal(k, d, random_state=seed).toarray() for seed in range(1000)]
    Q = np.array(draws) * math.sqrt(k / d)
    assert_close(Q @ Q.transpose(0, 2, 1), np.tile(np.eye(k), (len(Q), 1, 1)))
    for x in (np.eye(d)[0], np.eye(d)[-1], np.full(d, d**-0.5)):
        squares = ((Q @ x) ** 2).sum(axis=1)
        assert follows(squares, stats.beta(k / 2, (d - k) / 2))
        assert not follows(squares, stats.chi2(k, scale=1 / d))
    for i in range(k):
        assert follows(Q[:, i, i], stats.beta((d - 1) / 2, (d - 1) / 2, -1, 2))
    # A QR factorization as LAPACK returns it has biased signs on this diagonal.
    assert uniform(*[(Q[:, i, i] < 0, 2) for i in range(k)])


@pytest.mark.parametrize(
    ("entries", "given", "density"),
    [("gaussian", None, 18 / 64), ("gaussian", 0.05, 0.05), ("sign", 0.3, 0.3)],
)
def test_fjlt_ends_with_independent_sparse_entries(entries, given, density):
    k, size = 10_000, 64
    S = ops.FJLT(k, size, given, entries, random_state=16).toarray()
    flips = reference.bits(reference.words(16, 0x900, 0))
    HD = scipy.linalg.hadamard(size) * (1 - 2 * np.fromiter(flips, int, size)) / 8
    P = S @ HD.T * math.sqrt(k * density)
    stored = abs(P) > 1e-10
    assert are_bernoulli(np.flatnonzero(stored), size, k, density)
    if entries == "gaussian":
        assert follows(P[stored], stats.norm)
    else:
        np.testing.assert_allclose(abs(P[stored]), 1)
        assert has_rate(P[stored] < 0, 0.5)


@each_kind()
def test_both_precisions_see_one_operator(path, kind):
    S = kind(70, 130, 17)
    single, double = (S @ np.eye(130, dtype=t) for t in (np.float32, np.float64))
    assert single.dtype == np.float32
    if kind.column_wise:  # each entry by itself, so that no zero may move
        np.testing.assert_allclose(single, double, rtol=1e-6)
    else:
        assert_close(single, double)


# Independence

ROWS, COLUMNS = 32, 2048


def features(S):
    """Return the sign and the size class of each row's entries, standardized."""
    A = S.toarray()
    F = np.vstack([np.sign(A), abs(A) > 1.001 * np.median(abs(A[:, :256]))])
    F = F[F.std(axis=1) > 0]
    F -= F.mean(axis=1, keepdims=True)
    return (F / F.std(axis=1, keepdims=True)).astype(np.float32)


def uncorrelated(F, G):
    """Hold every row of F against every row of G, with Bernstein's inequality."""
    level = math.log(2 * len(F) * len(G) / ALPHA)
    jump = np.outer(abs(F).max(axis=1), abs(G).max(axis=1)) * level / 3
    return np.all(abs(F @ G.T) < jump + np.sqrt(jump**2 + 2 * level * F.shape[1]))


def test_kinds_with_one_seed_are_independent():
    drawn = {name: features(kind(ROWS, COLUMNS)) for name, kind in KINDS.items()}
    for a, b in itertools.combinations(KINDS, 2):
        if KINDS[a].cls is not KINDS[b].cls or b == "balanced":
            assert uncorrelated(drawn[a], drawn[b]), (a, b)


@pytest.mark.parametrize(
    ("a", "b"),
    [
        ("gaussian", "orthogonal"),
        ("gaussian", "achlioptas"),
        ("rademacher", "sparse_sign"),
        ("sparse_sign", "sparse_binary"),
        ("sparse_sign_1", "count_sketch"),
    ],
)
def test_a_shared_stream_would_be_seen(monkeypatch, a, b):
    monkeypatch.setattr(KINDS[b].cls, "_streams", KINDS[a].cls._streams)
    assert not uncorrelated(*(features(KINDS[x](ROWS, COLUMNS)) for x in (a, b)))


@each_kind()
def test_close_seeds_are_independent(kind):
    drawn = [features(kind(ROWS, COLUMNS, seed)) for seed in (0, 1, 2**32)]
    assert not uncorrelated(drawn[0], drawn[0])
    for F, G in itertools.combinations(drawn, 2):
        assert uncorrelated(F, G)


@pytest.mark.parametrize("step", [1, 2**32])
def test_a_run_of_seeds_gives_independent_bits(step):
    draws = [ops.Rademacher(128, 1, random_state=step * i) for i in range(416)]
    bits = np.hstack([S.toarray() < 0 for S in draws])
    assert uniform((np.packbits(bits, axis=1), 256))
    changes = (bits[:, 1:] != bits[:, :-1]).sum(axis=0)
    assert fits(changes, stats.binom.pmf(range(129), 128, 0.5))


@each_kind(lambda kind: kind.column_wise)
def test_far_columns_are_independent(kind):
    params = kind(ROWS, COLUMNS)._params  # a default density would fall with d
    first, second = (kind.cls(ROWS, 2**62, random_state=s, **params) for s in (0, 1))
    starts = [0, 2**32, 2**61]
    drawn = [features(first.columns(start, start + COLUMNS)) for start in starts]
    # Philox's first round xors the low half of the seed with the column's high half.
    drawn.append(features(second.columns(2**32, 2**32 + COLUMNS)))
    for F in drawn[1:]:
        assert uncorrelated(drawn[0], F)
