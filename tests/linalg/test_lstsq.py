import numpy as np
import pytest
import scipy.linalg
import scipy.sparse
from numpy.linalg import norm
from numpy.testing import assert_allclose, assert_array_equal
from scipy.sparse.linalg import aslinearoperator

import randproj as rp
from randproj.linalg import _refine, _thin
from tests.support import DENSE_FORMS, FORMS, peak_memory

TALL, SQUAT, WIDE = (800, 30), (300, 30), (30, 300)  # only the first is iterated on
EPS = np.finfo(float).eps

shapes = pytest.mark.parametrize("shape", [TALL, SQUAT, WIDE], ids=str)
kinds = pytest.mark.parametrize(
    "kind", [np.asarray, scipy.sparse.csr_array, scipy.sparse.csc_array]
)


def conditioned(rng, shape, condition, residual=0.0):
    """A of norm 1, b, and the shortest solution, which has norm 1."""
    U, V = (np.linalg.qr(rng.standard_normal((size, min(shape))))[0] for size in shape)
    A = U * np.geomspace(1, 1 / condition, min(shape)) @ V.T
    x, r = V @ rng.standard_normal(min(shape)), rng.standard_normal(shape[0])
    x /= norm(x)
    for _ in range(2):
        r -= U @ (U.T @ r)
    return A, A @ x + (residual * r / norm(r) if residual else 0), x


def assert_near(x, expected, tolerance=1e-12):
    assert x.shape == expected.shape
    assert (abs(x - expected) <= tolerance * abs(expected).max(axis=0)).all()


@pytest.mark.parametrize(
    "kind", [np.asarray, np.asfortranarray, scipy.sparse.csr_array]
)
@pytest.mark.parametrize("residual", [0, 1e-6, 1])
@pytest.mark.parametrize("condition", [1, 1e4, 1e7, 1e8, 1e10, 1e12])
def test_as_accurate_as_lapack(condition, residual, kind, rng):
    ratios = []
    for seed in range(5):
        A, b, x = conditioned(rng, TALL, condition, residual)
        found = rp.lstsq(kind(A), b, random_state=seed)
        lapack = scipy.linalg.lstsq(A, b)[0]
        rounding = 4 * EPS * (1 + norm(found.x))
        assert 0 < found.n_iter < 45
        assert norm(A @ found.x - b) <= norm(A @ lapack - b) + rounding
        assert found.residual_norm == pytest.approx(norm(A @ found.x - b), abs=rounding)
        ratios.append(norm(found.x - x) / norm(lapack - x))
    assert np.median(ratios) < 10


@kinds
@pytest.mark.parametrize("shape", [SQUAT, (30, 30), WIDE], ids=str)
@pytest.mark.parametrize("condition", [1, 1e6, 1e10, 1e12])
def test_what_is_not_tall_is_solved_directly(condition, shape, kind, rng):
    A, b, x = conditioned(rng, shape, condition)
    found = rp.lstsq(kind(A), b, random_state=0)
    assert found.n_iter == 0
    assert norm(found.x - x) < 20 * EPS * condition
    assert norm(A @ found.x - b) < 20 * EPS


@kinds
@pytest.mark.parametrize("shape", [(1, 1), (1, 40), (40, 1), (2000, 1)], ids=str)
def test_one_row_or_column(shape, kind, rng):
    A, b = rng.standard_normal(shape), rng.standard_normal(shape[0])
    assert_near(rp.lstsq(kind(A), b, random_state=0).x, A.T @ b / norm(A) ** 2)


@shapes
@kinds
@pytest.mark.parametrize("p", [1, 5])
def test_several_right_hand_sides(p, kind, shape, rng):
    A, exact, _ = conditioned(rng, shape, 100)
    noise = rng.standard_normal((3, shape[0]))
    B = np.column_stack([noise[0], exact, 0 * exact, noise[1], noise[2]])[:, :p]
    scales = np.array([1, 1, 1, 1e200, 1e-200])[:p]
    found = rp.lstsq(kind(A), B * scales, random_state=0)
    X = scipy.linalg.lstsq(A, B)[0]
    assert_near(found.x / scales, X)
    assert_allclose(found.residual_norm / scales, norm(A @ X - B, axis=0), atol=1e-12)


@shapes
@kinds
@pytest.mark.parametrize("alpha", [1e-6, 1, 1e12, 1e40, 1e300])
def test_ridge(alpha, kind, shape, rng):
    A, b = conditioned(rng, shape, 1e3)[0], rng.standard_normal(shape[0])
    if shape == WIDE:
        x = A.T @ np.linalg.solve(A @ A.T + alpha * np.eye(30), b)
    else:
        x = np.linalg.solve(A.T @ A + alpha * np.eye(30), A.T @ b)
    found = rp.lstsq(kind(A), b, alpha=alpha, random_state=0)
    assert_near(found.x, x, 1e-12 + 1e-15 / alpha)
    assert found.residual_norm == pytest.approx(norm(A @ x - b))


@shapes
@kinds
@pytest.mark.parametrize("alpha", [0, 1e-30, 0.5])
@pytest.mark.parametrize("defect", ["product", "repeats", "empty", "zero"])
def test_rank_deficient_gives_the_shortest_solution(defect, alpha, kind, shape, rng):
    A, b = rng.standard_normal(shape), rng.standard_normal(shape[0])
    if defect == "product":
        A = A[:, :7] @ rng.standard_normal((7, shape[1]))
    elif defect == "repeats":
        A[:, 1], A[1] = A[:, 0], 0
    else:
        A[:, :: 2 if defect == "empty" else 1] = 0
    U, s, Vt = scipy.linalg.svd(A, full_matrices=False)
    rank = np.count_nonzero(s > 1e-9)
    x = Vt[:rank].T @ (s[:rank] / (s[:rank] ** 2 + alpha) * (b @ U[:, :rank]))
    # The rounding of A^T r, over alpha, goes into the null space.
    tolerance = 1e-9 if alpha == 0.5 else 1e-12
    assert_near(rp.lstsq(kind(A), b, alpha=alpha, random_state=0).x, x, tolerance)


@shapes
def test_float32_rounding_is_not_taken_for_rank(shape, rng):
    A = rng.standard_normal((shape[0], 7)) @ rng.standard_normal((7, shape[1]))
    b = rng.standard_normal(shape[0])
    x = scipy.linalg.lstsq(A, b, 1e-9)[0]
    assert_near(rp.lstsq(A.astype("f"), b, random_state=0).x, x, 1e-5)


@kinds
@pytest.mark.parametrize("rest", [0, 1e-8])
@pytest.mark.parametrize("sketch_size", [None, 64])
def test_coherent(sketch_size, rest, kind, rng):
    A, b = (
        np.eye(*TALL) + rest * rng.standard_normal(TALL),
        rng.standard_normal(TALL[0]),
    )
    x = scipy.linalg.lstsq(A, b)[0]
    for seed in range(5):
        found = rp.lstsq(kind(A), b, sketch_size=sketch_size, random_state=seed)
        assert_near(found.x, x)


def test_the_least_sketch_does_not_cancel_a_column():
    A = 1.0 * (np.arange(500) < 2)[:, np.newaxis]
    for seed in range(30):
        assert_allclose(rp.lstsq(A, A[:, 0], sketch_size=64, random_state=seed).x, [1])
    with pytest.raises(ValueError, match="sketch_size must be at least 64"):
        rp.lstsq(A, A[:, 0], sketch_size=2)


@kinds
def test_columns_of_very_different_scales(kind, rng):
    A, b = rng.standard_normal(TALL), rng.standard_normal(TALL[0])
    scales = np.geomspace(1e-5, 1e5, 30)
    found = rp.lstsq(kind(A * scales), b, random_state=0)
    assert_near(found.x * scales, scipy.linalg.lstsq(A, b)[0])


@pytest.mark.parametrize(("sketch_size", "k"), [(None, 360), (100, 100)])
def test_the_one_shot_residual_is_as_documented(sketch_size, k, rng):
    A, b, x = conditioned(rng, TALL, 1e6, residual=1)
    excess = []
    for seed in range(30):
        found = rp.lstsq(
            A, b, solver="sketch", sketch_size=sketch_size, random_state=seed
        )
        assert found.n_iter == 0
        excess.append(found.residual_norm**2 - 1)
    assert np.mean(excess) == pytest.approx(30 / (k - 30), rel=0.2)
    assert_near(rp.lstsq(A, A @ x, solver="sketch", random_state=0).x, x, 1e-8)


@shapes
@kinds
@pytest.mark.parametrize("scale", [1e-280, 1e-160, 1e160, 1e300])
def test_extreme_scales(scale, kind, shape, rng):
    A, b = conditioned(rng, shape, 100)[0], rng.standard_normal(shape[0])
    x = scipy.linalg.lstsq(A, b)[0]
    assert_near(rp.lstsq(kind(A * scale), b, random_state=0).x * scale, x)
    assert_near(rp.lstsq(kind(A * scale), b * scale, random_state=0).x, x)


@shapes
@kinds
@pytest.mark.parametrize("alpha", [0, 1])
def test_near_overflow_the_answer_is_right_or_refused(alpha, kind, shape, rng):
    A, b = rng.uniform(-1, 1, shape), rng.uniform(-1, 1, shape[0])
    x, refusals = scipy.linalg.lstsq(A, b)[0], []
    for scale in (1e305, 1e306, 3e306, 1e307, 1e308):
        try:
            found = rp.lstsq(kind(A * scale), b * 1e300, alpha=alpha, random_state=0)
        except ValueError as error:
            refusals.append(str(error))
        else:
            assert_near(found.x * (scale / 1e300), x, 1e-10)
    assert len(refusals) < 5
    assert all("Scale" in message for message in refusals)


@shapes
@pytest.mark.parametrize(("dtype", "scale"), [("f", 1e30), ("d", 1e200)])
def test_a_solution_that_overflows_is_refused(dtype, scale, shape, rng):
    A, b = rng.standard_normal(shape, dtype), rng.standard_normal(shape[0], dtype)
    with pytest.raises(ValueError, match="overflows"):
        rp.lstsq(A / scale, b * scale, random_state=0)


@pytest.mark.parametrize("shape", [(600, 9), (40, 9), (9, 40)], ids=str)
@pytest.mark.parametrize("form", FORMS)
def test_forms_agree_and_stay_unchanged(form, shape, dtype, rng, monkeypatch):
    monkeypatch.setattr(_thin, "_BLOCK", 1000)
    A = (rng.standard_normal(shape) * (rng.random(shape) < 0.5)).astype(dtype)
    b = rng.standard_normal(shape[0], dtype)
    given, right = FORMS[form](A.copy()), DENSE_FORMS.get(form, np.asarray)(b.copy())
    stored = np.copy(given.data) if form.startswith("cs") else None
    found = rp.lstsq(given, right, random_state=0)
    assert found.x.dtype == dtype
    x = scipy.linalg.lstsq(A.astype(float), b.astype(float))[0]
    assert_near(found.x, x, max(np.finfo(dtype).eps, 1e-13))
    assert_array_equal(given.toarray() if hasattr(given, "nnz") else given, A)
    assert_array_equal(right, b)
    if stored is not None:
        assert_array_equal(given.data, stored)


@shapes
@pytest.mark.parametrize("given", ["?", "u1", "i8", "e", "f", "g"])
def test_other_types(given, shape, rng):
    A, b = (
        rng.integers(200, size=shape) * (rng.random(shape) < 0.5),
        np.arange(shape[0]),
    )
    A = A.astype(given)
    x = scipy.linalg.lstsq(A.astype(float), b.astype(float))[0]
    for form in [A, A.tolist()] + ([] if given == "e" else [scipy.sparse.csr_array(A)]):
        assert_near(rp.lstsq(form, b.tolist(), random_state=0).x, x)


def test_every_kernel_and_thread_count(path, rng, monkeypatch):
    monkeypatch.setattr(_refine, "_BLOCK", 5000)
    A, b = rng.standard_normal((4001, 37)), rng.standard_normal(4001)
    solutions = []
    for count in (1, 3):
        with rp.config_context(num_threads=count):
            solutions.append(rp.lstsq(A, b, random_state=0).x)
    assert_array_equal(*solutions)
    assert_near(solutions[0], scipy.linalg.lstsq(A, b)[0])


def test_a_failed_lapack_solver_is_replaced(rng, monkeypatch):
    def fail(*args, **kwargs):
        raise np.linalg.LinAlgError("SVD did not converge")

    monkeypatch.setattr(scipy.linalg, "lstsq", fail)
    monkeypatch.setattr(np.linalg, "svd", fail)
    A, b, x = conditioned(rng, SQUAT, 10, residual=1)
    assert_near(rp.lstsq(A, b).x, x)


def test_rows_too_long_for_gelsd():
    A = np.zeros((2, 2**22 + 2**16))
    A[0, ::2], A[1, 1::2] = 1, 2
    x = rp.lstsq(A, [1.0, 6.0]).x
    assert_near(x, np.tile([2, 6], len(x) // 2) / len(x), 1e-9)


def test_no_convergence_is_a_warning(rng, monkeypatch):
    monkeypatch.setattr(_refine, "_MOST_STEPS", 1)
    A, b, x = conditioned(rng, TALL, 10, residual=1)
    with pytest.warns(rp.ConvergenceWarning, match=r"error of about \de-.*sketch_size"):
        found = rp.lstsq(A, b, sketch_size=64, random_state=0)
    assert 1e-12 < norm(found.x - x) < 1


def test_nothing_is_copied_or_densified_whole(rng, monkeypatch):
    monkeypatch.setattr(_thin, "_BLOCK", 1 << 15)
    dense, b = rng.standard_normal((40_000, 100)), rng.standard_normal(40_000)
    sparse = scipy.sparse.csr_array(dense * (dense > 2))
    for A in (dense, sparse, sparse.tocsc(), sparse.T):
        peak = peak_memory(lambda A=A: rp.lstsq(A, b[: A.shape[0]], random_state=0))
        assert peak < 0.6 * dense.nbytes


@shapes
@kinds
@pytest.mark.parametrize("bad", [np.nan, -np.inf])
@pytest.mark.parametrize("solver", ["precise", "sketch"])
def test_nan_and_infinity_are_refused(solver, bad, kind, shape):
    A, b = np.ones(shape), np.ones(shape[0])
    with pytest.raises(ValueError, match="b contains NaN"):
        rp.lstsq(kind(A), np.append(b[1:], bad), solver=solver)
    A[7, 5] = bad
    with pytest.raises(ValueError, match="A contains NaN"):
        rp.lstsq(kind(A), b, solver=solver)


@pytest.mark.parametrize(
    ("arguments", "exception", "message"),
    [
        ({"A": np.ones(3)}, ValueError, "A must be a matrix"),
        ({"A": np.ones((3, 0))}, ValueError, "A must be a matrix"),
        ({"A": 1j * np.eye(3)}, ValueError, "Complex.* A "),
        ({"A": aslinearoperator(np.eye(3))}, TypeError, "got an operator"),
        ({"b": [1, 2]}, ValueError, r"b must have shape \(3,\)"),
        ({"b": 1}, ValueError, "b must have shape"),
        ({"b": np.ones((3, 0))}, ValueError, "b must have shape"),
        ({"b": np.ones((3, 1, 1))}, ValueError, "b must have shape"),
        ({"b": [1, 2, 1j]}, ValueError, "Complex.* b "),
        ({"b": scipy.sparse.eye_array(3)}, TypeError, "b must be dense"),
        ({"b": np.ma.masked_equal([1, 2, 3], 1)}, ValueError, "b has masked"),
        ({"solver": "fast"}, ValueError, "solver"),
        ({"alpha": -1}, ValueError, "alpha must be at least 0"),
        ({"alpha": np.inf}, ValueError, "alpha"),
        ({"alpha": np.nan}, ValueError, "alpha"),
        ({"alpha": False}, TypeError, "alpha"),
        ({"sketch_size": 100.0}, TypeError, "sketch_size"),
        ({"A": np.ones((3, 50)), "sketch_size": 99}, ValueError, "at least 100"),
        ({"random_state": "0"}, TypeError, "random_state"),
    ],
)
def test_bad_arguments(arguments, exception, message):
    with pytest.raises(exception, match=message):
        rp.lstsq(**{"A": np.eye(3), "b": [1, 2, 3]} | arguments)
