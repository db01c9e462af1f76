"""Each operator against its own dense matrix, which test_definition.py pins."""

import functools
import itertools
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.sparse
import scipy.sparse.linalg

import randproj as rp
from randproj import _core
from randproj._arrays import blocks, csc, jobs, strips
from randproj.operators import _column_wise, _signs, _tables
from tests.operators.kinds import MAIN_KINDS, each_kind
from tests.support import DENSE_FORMS, FORMS, assert_close, peak_memory

SEED = {"random_state": 0}
# (n, k, d) around the vector widths, the tiles and the batches
SHAPES = [
    (1, 1, 1),
    (2, 3, 7),
    (3, 7, 8),
    (4, 16, 16),
    (15, 9, 31),
    (16, 32, 64),
    (17, 15, 65),
    (1, 65, 257),
    (33, 17, 300),
    (140, 66, 300),
    (5, 130, 600),
]
# One kind for each way to a product: by signs, BLAS, look-up, CSC, and Hadamard
FEW_KINDS = ["sparse_sign", "gaussian", "rademacher", "very_sparse", "srht"]


@pytest.fixture(params=["table", "no_table"])
def budget(request, monkeypatch):
    if request.param == "no_table":
        monkeypatch.setattr(_column_wise, "TABLE_BUDGET", 1 << 15)
    return request.param


def half_zero(rng, shape, dtype=float):
    return (rng.standard_normal(shape) * (rng.random(shape) < 0.5)).astype(dtype)


def assert_products_at_the_edges(kind, dtype, rng):
    for n, k, d in SHAPES:
        M = kind(k, d).toarray()
        X, Y = half_zero(rng, (n, d), dtype), half_zero(rng, (n, k), dtype)
        for form in map(FORMS.get, ["c", "fortran", "csr"]):
            S = kind(k, d)
            forward, back = S.apply(form(X)), S.T.apply(form(Y))
            assert forward.dtype == back.dtype == dtype
            assert_close(forward, X @ M.T)
            assert_close(back, Y @ M)


@pytest.mark.exhaustive
@pytest.mark.grid("path", "kind")
@each_kind()
def test_products_at_the_edges(path, kind, dtype, rng):
    assert_products_at_the_edges(kind, dtype, rng)


@pytest.mark.grid
@pytest.mark.parametrize("budget", ["no_table"], indirect=True)
@each_kind(lambda kind: kind.column_wise, quick=FEW_KINDS)
def test_products_at_the_edges_without_a_table(path, kind, dtype, budget, rng):
    assert_products_at_the_edges(kind, dtype, rng)


@pytest.mark.grid
@each_kind(quick=MAIN_KINDS)
def test_every_form_of_input(kind, dtype, rng):
    S = kind(12, 35)
    M, X, Y = (
        S.toarray(),
        half_zero(rng, (19, 35), dtype),
        half_zero(rng, (19, 12), dtype),
    )
    for name, form in FORMS.items():
        for result, expected in [
            (S.apply(form(X)), X @ M.T),
            ((X if name == "frame" else form(X)) @ S.T, X @ M.T),
            (S @ form(X.T), M @ X.T),
            (S.T @ form(Y.T), M.T @ Y.T),
        ]:
            assert type(result) is np.ndarray
            assert result.dtype == dtype
            assert_close(result, expected)


@pytest.mark.grid
@pytest.mark.parametrize(("given", "returned"), ["?d", "bd", "Bd", "Ld", "ef", "gd"])
@each_kind()
def test_every_type_of_input(kind, given, returned, rng):
    S, X = kind(5, 20), rng.integers(0, 128, (20, 20)).astype(given)
    forms = ["c", "fortran"] if given == "e" else ["c", "fortran", "csr", "csc"]
    for form in map(FORMS.get, forms):
        Y = S.apply(form(X))
        assert Y.dtype == returned
        assert_close(Y, X.astype(float) @ S.toarray().T)


@pytest.mark.grid
@pytest.mark.parametrize("dtype", "FD")
@each_kind()
def test_complex_input(path, kind, dtype, rng):
    S, A = kind(6, 20), half_zero(rng, (20, 18), dtype.lower()).view(dtype)
    for form in map(FORMS.get, ["c", "fortran", "csr", "csc", "swapped"]):
        assert (S @ form(A)).dtype == dtype
        assert_close(S @ form(A), S.toarray() @ A)
        assert_close(S.H @ form(A[:6]), S.toarray().T @ A[:6])


@pytest.mark.grid
@each_kind()
def test_vectors_and_empty_matrices(path, kind, rng):
    S, x = kind(6, 20), half_zero(rng, 20)
    y = S.toarray() @ x
    for given in (x, x.tolist(), scipy.sparse.coo_array(x)):
        assert_close(S.apply(given), y)
        assert_close(S @ given, y)
    assert_close(S.matvec(x[:, None]), y[:, None])
    assert_close(S.rmatvec(y), y @ S.toarray())
    assert S.apply(np.ones((0, 20))).shape == (0, 6)
    assert (S @ scipy.sparse.csr_array((20, 0))).shape == (6, 0)
    assert_close(S.apply(scipy.sparse.csr_array((3, 20))), np.zeros((3, 6)))


@pytest.mark.grid
@each_kind()
def test_out_in_any_layout(path, kind, rng):
    S, X = kind(9, 40), half_zero(rng, (21, 40))
    for name in DENSE_FORMS.keys() - {"swapped", "read_only", "nothing_masked"}:
        for given in (X, X[0], scipy.sparse.csc_array(X)):
            expected = given @ S.toarray().T
            out = DENSE_FORMS[name](np.full(expected.shape, np.nan))
            assert S.apply(given, out=out) is out
            assert_close(out, expected)
    frame = np.zeros((23, 11))
    S.apply(X, out=frame[1:-1, 1:-1])
    assert np.array_equal(frame, np.pad(S.apply(X), 1))


@pytest.mark.grid
@each_kind()
def test_sketches_of_blocks_add_up(path, kind, budget, rng):
    S, A, B = kind(24, 200), half_zero(rng, (200, 5)), half_zero(rng, (24, 5))
    M, total = S.toarray(), 0
    for start, stop in itertools.pairwise([0, 1, 1, 37, 128, 200]):
        part = S.columns(start, stop)
        assert_close(part.toarray(), M[:, start:stop])
        assert_close(part.T @ B, M[:, start:stop].T @ B)
        total += part @ scipy.sparse.csr_array(A[start:stop]) + part @ A[start:stop]
    assert_close(total / 2, M @ A)
    assert_close(S.columns(30, 90).columns(5, 9).toarray(), M[:, 35:39])


@each_kind()
def test_scipy_solves_and_composes_with_it(kind, rng):
    S, b = kind(10, 200), rng.standard_normal(10)
    M = S.toarray()
    x = scipy.sparse.linalg.lsqr(S, b, atol=1e-14, btol=1e-14, iter_lim=200)[0]
    np.testing.assert_allclose(x, np.linalg.pinv(M) @ b, atol=1e-9)
    assert_close((2 * S @ S.T + S @ S.T) @ b, 3 * M @ M.T @ b)
    assert S.T.T is S


@pytest.mark.grid
@each_kind(quick=FEW_KINDS)
def test_bits_do_not_depend_on_the_thread_count(path, kind, rng):
    X = half_zero(rng, (210, 3000), "f")
    results = []
    for threads in (1, 2, 5):
        S = kind(200, 3000)
        with rp.config_context(num_threads=threads):
            Y = [S.apply(FORMS[form](X)) for form in ("c", "fortran", "csr")]
            results.append([*Y, S.T.apply(Y[0])])
        assert all(map(np.array_equal, results[0], results[-1]))


@each_kind(quick=FEW_KINDS)
def test_many_threads_share_one_operator(kind, rng):
    X, S = half_zero(rng, (64, 5000)), kind(50, 5000)
    with ThreadPoolExecutor(6) as pool:
        results = list(pool.map(S.apply, [X] * 12))
    for Y in results:
        assert_close(Y, X @ S.toarray().T)


@each_kind()
def test_large_csc_goes_block_by_block(kind, monkeypatch, rng):
    monkeypatch.setattr(blocks, "_CONVERTED", 100)
    S, X = kind(8, 60), half_zero(rng, (101, 60))
    assert_close(S.apply(scipy.sparse.csc_array(X)), X @ S.toarray().T)


@pytest.mark.grid
@each_kind(lambda kind: kind.column_wise)
def test_rows_with_four_billion_columns(path, kind, rng):
    columns, values = np.array([0, 5, 2**31, 2**32 - 1]), rng.standard_normal(4)
    X = scipy.sparse.csr_array((values, columns, [0, 1, 4]), (2, 2**32))
    S = kind(32, 2**32)
    M = np.hstack([S.columns(j, j + 1).toarray() for j in columns]) * values
    assert_close(S.apply(X), [M[:, 0], M[:, 1:].sum(axis=1)])
    assert peak_memory(lambda: S @ X.T.tocoo()) < 10e6


@pytest.mark.grid
@pytest.mark.parametrize("form", ["c", "fortran", "swapped", "csr", "csc"])
@each_kind(lambda kind: not kind.params, quick=FEW_KINDS)
def test_input_is_not_copied_whole(kind, form):
    X, S = FORMS[form](np.ones((4096, 1024), np.int32)), kind(4, 1024)
    with rp.config_context(num_threads=2):
        assert peak_memory(lambda: S.apply(X)) < 8 * X.size / 1.2


@each_kind()
def test_nan_passes_through(path, kind):
    X = np.ones((20, 32))
    X[3], X[5] = np.nan, np.inf
    for form in ("c", "csr"):
        finite = np.isfinite(kind(8, 32).apply(FORMS[form](X))).all(axis=1)
        assert np.flatnonzero(~finite).tolist() == [3, 5]


def test_a_sparse_sign_row_has_the_same_bits_on_every_path(path, rng):
    X, S = half_zero(rng, (40, 5000), "f"), rp.operators.SparseSign(50, 5000, **SEED)
    expected = np.zeros((40, 50), "f")
    for x, column in zip(X.T, S.toarray().T.astype("f"), strict=True):
        expected += np.outer(x, column)
    for form in ("c", "fortran"):
        assert np.array_equal(S.apply(FORMS[form](X)), expected)
    assert np.array_equal(S.apply(X[7]), expected[7])


@pytest.mark.grid
@pytest.mark.parametrize(
    ("k", "d", "nnz"), [(4101, 1100, 24), (90, 2048, 29), (9000, 7, 24)]
)
def test_many_rows_go_by_runs_and_keep_their_bits(path, dtype, k, d, nnz, rng):
    S, X = rp.operators.SparseSign(k, d, nnz, **SEED), half_zero(rng, (19, d), dtype)
    X[3, -1] = np.nan
    Y = S.apply(X)
    assert S._cache["signs"].runs is None
    assert_close(Y[4:], X[4:] @ S.toarray().T)
    for form in ("c", "fortran"):
        assert np.array_equal(S.apply(FORMS[form](X)), Y, equal_nan=True)
    assert (S._cache["signs"].runs is None) == (path == "numpy")
    assert np.array_equal(S.apply(X[17]), Y[17])


@pytest.mark.grid
@pytest.mark.parametrize(
    ("k", "nnz"), [(512, 8), (300, 1), (2**15, 11), (2**15 + 1, 8)]
)
def test_csr_rows_keep_their_bits_whatever_is_stored(path, dtype, k, nnz, rng):
    make = functools.partial(rp.operators.SparseSign, k, 200, nnz, **SEED)
    dense = rng.standard_normal((9, 200)) * (rng.random((9, 200)) < np.c_[:9] ** 2 / 64)
    X, S, tabled = scipy.sparse.csr_array(dense.astype(dtype)), make(), make()
    Y = S.apply(X)
    assert list(S._cache) == ["places" if k <= 2**15 else "signs"]
    assert_close(Y, tabled.apply(dense))
    for i in range(8):  # One row is too few to make a table for.
        assert np.array_equal(make().apply(X[[i]]), Y[[i]])
        assert np.array_equal(tabled.apply(X[[i]]), Y[[i]])


def test_wide_rows_go_by_runs_in_each_strip(monkeypatch, rng):
    monkeypatch.setattr(_tables, "_STRIP", 1000)
    S, X = (
        rp.operators.SparseSign(75, 11_003, 24, **SEED),
        half_zero(rng, (128, 11_003)),
    )
    Y = S.apply(X)
    assert_close(Y, X @ S.toarray().T)
    assert np.array_equal(S.apply(X[17]), Y[17])


@pytest.mark.grid
@pytest.mark.parametrize(
    ("k", "d", "rounds"), [(600, 8200, 1), (3, 40_000, 1), (100, 16_384, 3)]
)
def test_srht_of_long_rows_samples_the_full_transform(path, dtype, k, d, rounds, rng):
    S, X = rp.operators.SRHT(k, d, rounds, **SEED), half_zero(rng, (3, d), dtype)
    M = S.T.apply(np.eye(k)[-3:])  # the adjoint does every stage
    assert_close(S.apply(X)[:, -3:], X @ M.T)
    window = slice(4100, 8195)
    part = S.columns(window.start, window.stop)
    assert_close(part.apply(X[:, window])[:, -3:], X[:, window] @ M[:, window].T)


def test_sparse_sign_with_too_many_sums_for_a_panel(path, rng):
    S, X = rp.operators.SparseSign(2**18 + 1, 9, **SEED), rng.standard_normal((3, 9))
    Y = S.apply(X)
    assert_close(Y, X @ S.toarray().T)
    assert_close(S.T.apply(Y), Y @ S.toarray())


@pytest.mark.grid
@pytest.mark.parametrize("balanced", [False, True])
def test_count_sketch_of_a_tall_matrix_goes_by_groups_of_outputs(
    path, dtype, balanced, rng
):
    for k, d, m in [(2100, 300, 70), (21, 130, 530), (8003, 40, 270)]:
        S, A = (
            rp.operators.CountSketch(k, d, balanced, **SEED),
            half_zero(rng, (d, m), dtype),
        )
        assert_close(S @ A, S.toarray() @ A)
        assert np.array_equal(S @ A, S @ np.asfortranarray(A))


@pytest.mark.grid
@pytest.mark.parametrize("sums_bytes", [1, 2000, 1 << 24])
@each_kind(lambda kind: issubclass(kind.cls, _signs._Signs))
def test_wide_rows_go_by_strips(kind, budget, sums_bytes, monkeypatch, rng):
    monkeypatch.setattr(_tables, "_STRIP", 1000)
    monkeypatch.setattr(strips, "_SUMS_BYTES", sums_bytes)
    S, X = kind(41, 11_003), half_zero(rng, (35, 11_003), "f")
    with rp.config_context(num_threads=1):
        Y = S.apply(X)
    assert_close(Y, X @ S.toarray().T)
    for threads, n in itertools.product([2, 9], [1, 5, 35]):
        with rp.config_context(num_threads=threads):
            for form in ("c", "fortran", "swapped"):
                assert np.array_equal(S.apply(FORMS[form](X[:n])), Y[:n])
            assert np.array_equal(S.apply(1j * X[:n]), 1j * Y[:n])


@pytest.mark.parametrize("threads", [1, 2])
def test_faults_are_found_in_every_strip(threads):
    X = np.zeros((1, 2**18), "f")
    fitted = rp.RandomProjection(1, method="count_sketch", **SEED).fit(X)
    with rp.config_context(num_threads=threads):
        X[0, [0, -1]] = 3e38 * fitted.operator_.toarray()[0, [0, -1]]
        with pytest.raises(ValueError, match="overflows"):
            fitted.transform(X)
        X[0, -1] = np.nan
        with pytest.raises(ValueError, match="NaN"):
            fitted.transform(X)


@pytest.mark.parametrize("form", ["c", "csr"])
def test_a_long_sum_of_one_sign_keeps_its_digits(form):
    X = np.full((1, 2**21), 0.1, "f")
    Y = rp.operators.SparseBinary(4, X.size, **SEED).apply(FORMS[form](X))
    np.testing.assert_allclose(Y, 0.1 * X.size / 4, rtol=1e-3)


@pytest.mark.grid("path", "budget")
@pytest.mark.parametrize("pass_bytes", [1 << 12, 1 << 23])
@pytest.mark.parametrize("density", [0.02, 0.5])
@each_kind(lambda kind: kind.cls is rp.operators.SparseSign)
def test_csc_is_read_as_it_lies(
    path, kind, budget, density, pass_bytes, monkeypatch, rng
):
    monkeypatch.setattr(csc, "_PASS_BYTES", pass_bytes)
    monkeypatch.setattr(csc, "_PASS_VALUES", pass_bytes // 8)
    monkeypatch.setattr(jobs, "csr_blocks", None)
    X = rng.standard_normal((61, 1500)) * (rng.random((61, 1500)) < density)
    S, X = kind(50, 1500), scipy.sparse.csc_array(X)
    X.indices[:] = rng.integers(61, size=X.nnz)  # unsorted, and with duplicates
    assert_close(S.apply(X), X @ S.toarray().T)


@pytest.mark.parametrize("threads", [1, 3])
def test_csc_with_a_large_output_is_sorted_into_rows(
    path, budget, threads, monkeypatch, rng
):
    monkeypatch.setattr(jobs, "csr_blocks", None)
    X = scipy.sparse.random_array((3000, 1500), density=0.004, random_state=rng)
    S = rp.operators.SparseSign(200, 1500, **SEED)
    with rp.config_context(num_threads=threads):
        Y = S.apply(X.tocsc())
    assert_close(Y, X @ S.toarray().T)
    assert np.array_equal(Y, S.apply(X.tocsr()))


@each_kind(lambda kind: kind.cls is rp.operators.SparseSign and not kind.params)
def test_a_nearly_full_sign_operator_keeps_a_table(kind, dtype, monkeypatch, rng):
    monkeypatch.setattr(_core.kernels, "signs_dense", None)
    S, M = kind(20, 300), kind.matrix(20, 300)
    X, Y = half_zero(rng, (9, 300), dtype), half_zero(rng, (9, 20), dtype)
    for form in map(FORMS.get, ["c", "fortran", "csr", "csc"]):
        assert_close(S.apply(form(X)), X @ M.T)
        assert_close(S.T.apply(form(Y)), Y @ M)


def test_cauchy_at_the_least_density_is_zero():
    assert not rp.operators.Cauchy(4, 9, 5e-324, **SEED).toarray().any()


@pytest.mark.parametrize("verify", [False, True])
@pytest.mark.parametrize("layout", ["csr", "csc", "dense"])
def test_fit_makes_just_the_table_that_transform_reads(layout, verify):
    X = np.ones((3, 50))
    X = X if layout == "dense" else scipy.sparse.csr_array(X).asformat(layout)
    fitted = rp.RandomProjection(40, eps=0.5, verify=verify, random_state=0).fit(X)
    unfitted = rp.operators.SparseSign(40, 50, random_state=0)
    unfitted.apply(X)
    assert list(fitted.operator_._cache) == list(unfitted._cache) != []
