"""Laws that hold for every shape, seed and history."""

import copy
import pickle

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings, stateful
from hypothesis import strategies as st

import randproj as rp
from randproj import _core
from tests.calls import INDEXES, LEARNERS, REAL_INDEXES, SEED, TRANSFORMERS, numbers_in
from tests.operators.kinds import KINDS, MAIN_KINDS
from tests.support import FORMS, PATHS, assert_same_numbers

QUICK = settings(
    max_examples=20,
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)

generators = st.integers(0, 2**32).map(np.random.default_rng)
seeds = st.integers(0, 2**64 - 1)
# Around the widths of vectors, words and panels.
sizes = st.integers(1, 70) | st.sampled_from([127, 128, 129, 257])
forms = st.sampled_from(["c", "fortran", "column_slice", "csr", "csc"]).map(FORMS.get)
dtypes = st.sampled_from([np.float32, np.float64])


@st.composite
def operators(draw, names=tuple(MAIN_KINDS)):
    kind = KINDS[draw(st.sampled_from(names))]
    k, d = draw(sizes), draw(sizes)
    return kind(k if kind.expands else min(k, d), d, draw(seeds))


def half_zero(rng, *shape):
    return rng.standard_normal(shape) * (rng.random(shape) < 0.5)


def on_each_path(call):
    results = []
    for path in PATHS:
        _core.use(path)
        results.append(numbers_in(call()))
    return results


native = pytest.mark.skipif(len(PATHS) == 1, reason="needs the compiled kernels")


@native
@pytest.mark.parametrize("name", MAIN_KINDS)
@settings(QUICK, max_examples=4)
@given(st.data(), sizes, forms, dtypes, generators)
def test_native_products_equal_the_fallback(
    restore_path, name, data, n, form, dtype, rng
):
    S = data.draw(operators([name]))
    Y, X = (form(half_zero(rng, n, width).astype(dtype)) for width in S.shape)

    def products():
        fresh = copy.copy(S)  # without the tables that another path made
        return fresh.apply(X), fresh.T.apply(Y)

    fallback, *others = on_each_path(products)
    for result in others:
        assert_same_numbers(result, fallback, 1000 * np.finfo(dtype).eps)


@native
@QUICK
@given(sizes, sizes, sizes, generators)
def test_native_codes_equal_the_fallback(restore_path, n, d, n_bits, rng):
    X = half_zero(rng, n, d)

    def codes():
        A = rp.HypercubeProjection(n_bits, density=0.3, **SEED).fit_transform(X)
        return A, rp.hamming_distances(A), rp.UnaryQuantizer(3).fit_transform(X)

    fallback, *others = on_each_path(codes)
    for result in others:
        assert_same_numbers(result, fallback, 0)


@QUICK
@given(operators(), forms, st.integers(-9, 9), generators)
def test_operators_are_linear(S, form, c, rng):
    A, B = half_zero(rng, 2, S.shape[1], 3)
    assert_same_numbers([S @ form(A + c * B)], [S @ A + c * (S @ B)], 1e-11)


@QUICK
@given(operators(), forms, generators)
def test_the_adjoint_moves_across_a_dot_product(S, form, rng):
    B, A = (half_zero(rng, size, 3) for size in S.shape)
    assert_same_numbers([(S.T @ form(B)).T @ A], [B.T @ (S @ form(A))], 1e-11)


@QUICK
@given(operators(), st.floats(0, 1), generators)
def test_sketches_of_blocks_add_up_after_a_pickle(S, share, rng):
    A, cut = rng.standard_normal((d := S.shape[1], 3)), round(share * d)
    left, right = pickle.loads(pickle.dumps((S.columns(0, cut), S.columns(cut, d))))
    assert_same_numbers([left @ A[:cut] + right @ A[cut:]], [S @ A], 1e-11)


@QUICK
@given(
    st.lists(st.sampled_from([1, 2, 4, 32]), min_size=1, max_size=3),
    st.sampled_from(["backward", "ortho", "forward"]),
    st.sampled_from(["natural", "sequency", "dyadic"]),
    st.integers(0, 2),
    generators,
)
def test_ifwht_undoes_fwht(shape, norm, order, axis, rng):
    x = rng.standard_normal(shape)
    options = {"axis": axis % x.ndim, "norm": norm, "order": order}
    assert_same_numbers([rp.ifwht(rp.fwht(x, **options), **options)], [x], 1e-13)


@QUICK
@given(st.sampled_from(["gaussian", "sparse_sign", "srht"]), st.integers(1, 9), seeds)
def test_transform_undoes_inverse_transform(method, k, seed):
    Y = np.random.default_rng(seed).standard_normal((3, k))
    projection = rp.RandomProjection(k, method=method, random_state=seed)
    X = projection.fit(np.ones((1, 128))).inverse_transform(Y)
    assert_same_numbers([projection.transform(X)], [Y], 1e-9)


@pytest.mark.parametrize("name", TRANSFORMERS)
@settings(QUICK, max_examples=3)
@given(st.integers(5, 40), forms, generators)
def test_a_pickle_transforms_as_the_fit_did(name, n, form, rng):
    X, transformer = form(half_zero(rng, n, 16)), TRANSFORMERS[name]()
    expected = numbers_in(transformer.fit_transform(X))
    restored = pickle.loads(pickle.dumps(transformer))
    assert_same_numbers(numbers_in(restored.transform(X)), expected, 1e-12)


@pytest.mark.parametrize("name", ["sketch", "pca", "regressor", "classifier"])
@settings(QUICK, max_examples=6)
@given(st.sets(st.integers(1, 29), min_size=1, max_size=4), generators)
def test_the_order_of_merges_does_not_matter(name, cuts, rng):
    X, y = rng.standard_normal((30, 8)), rng.integers(3, size=30)
    features = rp.RandomFourierFeatures(8, gamma=0.1, **SEED)

    def part(rows):
        if name == "sketch":
            return rp.StreamingSketch(X.shape, 2, **SEED).update(X[rows], row=rows[0])
        if name == "pca":
            return rp.StreamingPCA(2, **SEED).partial_fit(X[rows])
        learner = LEARNERS[f"KitchenSinks{name.title()}"](
            features=features, scale=False
        )
        classes = {"classes": range(3)} if name == "classifier" else {}
        return learner.partial_fit(X[rows], y[rows], **classes)

    def answer(model):
        if name == "sketch":
            return model.svd()
        return [model.transform(X) if name == "pca" else model.coef_]

    parts = [part(rows) for rows in np.split(np.arange(30), sorted(cuts))]
    while len(parts) > 1:  # a random tree
        rng.shuffle(parts)
        parts.append(parts.pop().merge(parts.pop()))
    assert_same_numbers(answer(parts[0]), answer(part(np.arange(30))), 1e-6)


class IndexBesideADict(stateful.RuleBasedStateMachine):
    """So few rows that every index is exact, with values so few that many tie."""

    rows = st.lists(st.tuples(*[st.integers(0, 3)] * 2), min_size=1, max_size=5)

    def __init__(self, name):
        super().__init__()
        self.index, self.real = INDEXES[name](), name in REAL_INDEXES
        self.known, self.used = {}, set()

    def distance(self, a, b):
        if self.real:
            return np.sqrt(sum((x - y) ** 2 for x, y in zip(a, b, strict=True)))
        return sum((x ^ y).bit_count() for x, y in zip(a, b, strict=True))

    def record(self, ids, rows):
        self.known.update(zip(ids, rows, strict=True))
        self.used.update(ids)

    @stateful.rule(rows=rows)
    def add(self, rows):
        ids = self.index.add(rows).tolist()
        assert self.used.isdisjoint(ids)
        self.record(ids, rows)

    @stateful.rule(rows=rows, rng=generators)
    def add_with_ids(self, rows, rng):
        ids = rng.permutation(20)[: len(rows)].tolist()
        if self.known.keys().isdisjoint(ids):
            self.index.add(rows, ids)
            self.record(ids, rows)
        else:
            with pytest.raises(ValueError, match="in use"):
                self.index.add(rows, ids)

    @stateful.rule(rng=generators)
    def remove(self, rng):
        ids = [i for i in self.known if rng.random() < 0.4]
        with pytest.raises(ValueError, match="not in the index"):
            self.index.remove([*ids, 10**6])
        self.index.remove(ids)
        for i in ids:
            del self.known[i]

    @stateful.rule()
    def pickle(self):
        self.index = pickle.loads(pickle.dumps(self.index))

    @stateful.invariant()
    def searches_agree_with_a_sort(self):
        query, k, radius = (1, 2), 4, 2
        ranked = sorted((self.distance(query, row), i) for i, row in self.known.items())
        assert len(self.index) == len(ranked)
        distances, ids = (found[0] for found in self.index.search([query], k))
        assert ids.tolist() == ([i for _, i in ranked] + [-1] * k)[:k]
        assert distances[ids >= 0] == pytest.approx([far for far, _ in ranked[:k]])
        [(_, ids)] = self.index.search_radius([query], radius)
        assert ids.tolist() == [i for far, i in ranked if far <= radius]


@pytest.mark.parametrize("name", INDEXES)
def test_an_index_behaves_as_a_dict(name):
    stateful.run_state_machine_as_test(
        lambda: IndexBesideADict(name),
        settings=settings(QUICK, max_examples=6, stateful_step_count=15),
    )
