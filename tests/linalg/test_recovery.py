import itertools

import numpy as np
import pytest
import scipy.sparse
from numpy.testing import assert_allclose
from scipy.sparse.linalg import aslinearoperator

import randproj as rp
from randproj.linalg import _recovery

FORMS = [np.asarray, scipy.sparse.csr_array, scipy.sparse.csc_matrix, aslinearoperator]


def sparse_vector(rng, d, s):
    x = np.zeros(d)
    x[rng.choice(d, s, replace=False)] = rng.choice([-1, 1], s) * rng.uniform(0.5, 2, s)
    return x


@pytest.mark.parametrize("kind", [rp.operators.Gaussian, rp.operators.SRHT])
@pytest.mark.parametrize("known", [8, 12, None])
def test_exact_recovery(kind, known, rng):
    for seed in range(5):
        S, x = kind(75, 256, random_state=seed), sparse_vector(rng, 256, 8)
        found = rp.recover_sparse(S, S @ x, known)
        assert_allclose(found, x, atol=1e-12)
        assert np.count_nonzero(found) == 8


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("known", [4, None])
def test_forms_scales_and_types(form, known, rng):
    S, x = rng.standard_normal((40, 90)), sparse_vector(rng, 90, 4)
    for a, b in [(1, 1), (1e-150, 1e100), (1e150, 1e-100)]:
        y = S @ x * a * b
        kept = y.copy()
        assert_allclose(rp.recover_sparse(form(S * a), y, known) / b, x, atol=1e-11)
        assert np.array_equal(y, kept)
    found = rp.recover_sparse(form(S), (S @ x).astype("f"), known)
    assert found.dtype == "f"
    assert_allclose(found, x, atol=1e-5)
    assert not rp.recover_sparse(form(S), np.zeros(40), known).any()


@pytest.mark.parametrize("form", FORMS[:3])
def test_pursuit_allows_for_uneven_and_empty_columns(form, rng):
    scales = 10 ** rng.uniform(-4, 4, 100) * (np.arange(100) > 0)
    S, x = rng.standard_normal((50, 100)) * scales, np.zeros(100)
    x[[5, 50, 77]] = 1 / scales[[5, 50, 77]]
    assert_allclose(rp.recover_sparse(form(S), S @ x, 3), x, rtol=1e-9)


@pytest.mark.parametrize("known", [12, None])
def test_too_few_measurements_are_noticed(known, rng):
    for seed in range(10):
        S, x = (
            rp.operators.Gaussian(20, 256, random_state=seed),
            sparse_vector(rng, 256, 12),
        )
        with pytest.warns(rp.RecoveryWarning, match="Take more measurements"):
            found = rp.recover_sparse(S, S @ x, known)
        assert np.linalg.norm(found - x) > 0.1


def test_noise_within_tol_is_no_failure(rng):
    S, x = rp.operators.Gaussian(100, 500, random_state=0), sparse_vector(rng, 500, 5)
    y = S @ x + 1e-3 * rng.standard_normal(100)
    assert_allclose(rp.recover_sparse(S, y, 5, tol=0.02), x, atol=0.01)
    with pytest.warns(rp.RecoveryWarning, match="the residual is"):
        rp.recover_sparse(S, y, 5)


@pytest.mark.parametrize(
    ("S", "y", "sparsity", "message"),
    [
        (np.eye(3), [1, 2], 1, r"y must have shape \(3,\)"),
        (np.eye(3), [1, 2, np.nan], 1, "y contains NaN"),
        (np.diag([1, np.inf, 1]), [1, 2, 3], 1, "S contains NaN"),
        (np.eye(3) * 1j, [1, 2, 3], 1, "Complex"),
        (np.eye(3), [1, 2, 3], 4, "sparsity must be at most 3"),
        (np.ones((2, 5)), [1, 2], None, "outside the range"),
    ],
)
def test_recovery_refuses(S, y, sparsity, message):
    with pytest.raises(ValueError, match=message):
        rp.recover_sparse(S, y, sparsity)


def on_support(S, support):
    return abs(np.linalg.svd(S[:, list(support)], compute_uv=False) ** 2 - 1).max()


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("s", [1, 2, 4])
def test_rip_constant_is_the_worst_support(form, s, rng):
    S = rng.standard_normal((9, 12)) / 3
    truth = max(
        on_support(S, support) for support in itertools.combinations(range(12), s)
    )
    found = rp.rip_constant(form(S), s)
    assert found.exact
    assert float(found) == pytest.approx(truth) == on_support(S, found.support)


def test_the_search_gives_a_close_lower_bound():
    for seed in range(5):
        S = rp.operators.Gaussian(20, 30, random_state=seed)
        truth, found = rp.rip_constant(S, 4), rp.rip_constant(S, 4, max_supports=100)
        assert (truth.exact, found.exact) == (True, False)
        assert 0.85 * truth.value <= found.value <= truth.value + 1e-12
        assert found.value == pytest.approx(on_support(S.toarray(), found.support))


def test_rip_constant_refuses():
    for S, s, message in [
        (np.eye(3), 4, "sparsity"),
        ([[np.nan]], 1, "NaN"),
        ([[1e200, 1]], 2, "too large"),
    ]:
        with pytest.raises(ValueError, match=message):
            rp.rip_constant(S, s)


@pytest.mark.parametrize("form", [lambda S: S, lambda S: S.toarray()])
def test_a_shortlist_spares_most_products(form, rng, monkeypatch):
    products, matches = [], _recovery._matches
    monkeypatch.setattr(
        _recovery, "_matches", lambda *args: products.append(1) or matches(*args)
    )
    S, x = (
        rp.operators.Gaussian(300, 2100, random_state=0),
        sparse_vector(rng, 2100, 20),
    )
    assert_allclose(rp.recover_sparse(form(S), S @ x, 20), x, atol=1e-12)
    assert len(products) <= 10


@pytest.mark.parametrize("unit", [1e-42, 1, 5e37])
def test_single_precision_entries_of_any_size(unit, rng):
    S, x = (
        (unit * rng.standard_normal((60, 300))).astype("f"),
        sparse_vector(rng, 300, 5),
    )
    assert_allclose(rp.recover_sparse(S, S @ x, 5), x, atol=1e-12)
