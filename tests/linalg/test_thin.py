"""Products of a block with thin matrices, against dense products in NumPy."""

import numpy as np
import pytest
import scipy.sparse

import randproj as rp
from randproj.linalg import _parts, _thin, _thin_dense, _thin_sparse

SPARSE = ["csr", "csc", "csr64", "csc64", "strided", "integer"]
DENSE = ["C", "F", "reversed", "int8"]


@pytest.fixture(autouse=True)
def small_parts(monkeypatch):
    """Cut small matrices as large ones are cut."""
    monkeypatch.setattr(_parts, "_SHORTEST_PART", 1e3)
    monkeypatch.setattr(_parts, "_CONVERTED", 100)
    monkeypatch.setattr(_thin, "FEW", 0)
    monkeypatch.setattr(_thin_dense, "_CONVERTED", 500)
    monkeypatch.setattr(_thin_dense, "_RUN", 11)
    monkeypatch.setattr(_thin_sparse, "_GRAM_PRODUCTS", 20_000)


def block(form, dtype, rng, m=301, n=37):
    """Return a block of small integers, whose products are exact, and its entries.

    Sparse rows are empty, short or long, and have unsorted and repeated entries.
    """
    if form in DENSE:
        D = rng.integers(-3, 4, (m, n)).astype(float)
        A = D.astype("i1" if form == "int8" else dtype, "F" if form == "F" else "C")
        return (A[::-1, ::-1], D[::-1, ::-1]) if form == "reversed" else (A, D)
    major, minor = (n, m) if "csc" in form else (m, n)
    indptr = np.r_[0, rng.choice([0, 0, 1, 2, 7, 8, 9, 60], major).cumsum()]
    indices = rng.integers(minor, size=indptr[-1])
    data = rng.integers(-3, 4, indptr[-1]).astype("i2" if form == "integer" else dtype)
    D = np.zeros((major, minor))
    np.add.at(D, (np.arange(major).repeat(np.diff(indptr)), indices), data)
    A = scipy.sparse.csr_array((data, indices, indptr), D.shape)
    A, D = (A.T, D.T) if "csc" in form else (A, D)
    index_type = np.int64 if "64" in form else np.int32
    A.indices, A.indptr = indices.astype(index_type), indptr.astype(index_type)
    if form == "strided":
        A.data, A.indices = data.repeat(2)[::2], A.indices.repeat(2)[::2]
    return A, D


def check_products(A, D, k, dtype, rng, shift=None):
    X, Y = (rng.integers(-2, 3, (k, rows)).astype(dtype).T for rows in D.shape[::-1])
    offset = rng.integers(-2, 3, k).astype(dtype)
    D = D if shift is None else D - shift
    Dh, image = D.conj().T, D @ X - offset
    pairs = [
        (_thin.times(A, X, shift), D @ X),
        (_thin.times(A, X.copy(), shift), D @ X),
        (_thin.adjoint_times(A, Y, shift), Dh @ Y),
        (_thin.normal_times(A, X, shift)[0], Dh @ D @ X),
        *zip(
            _thin.normal_times(A, X, shift, offset),
            (Dh @ image, image.sum(axis=0)),
            strict=True,
        ),
    ]
    for found, expected in pairs:
        assert (found.dtype, found.shape) == (dtype, expected.shape)
        np.testing.assert_array_equal(found, expected)


@pytest.mark.parametrize("form", SPARSE + DENSE)
def test_products(path, dtype, form, rng):
    A, D = block(form, dtype, rng)
    for k in (1, 4, 8, 11, 24, 70):
        check_products(A, D, k, dtype, rng)
    if form in DENSE:
        check_products(A, D, 5, dtype, rng, rng.integers(3, size=37).astype(dtype))


@pytest.mark.parametrize("form", ["csr", "csc", "C"])
@pytest.mark.parametrize("shape", [(1, 1), (3, 900), (900, 2), (40, 60)])
def test_products_of_other_shapes(path, form, shape, rng):
    for k in (3, 37):
        check_products(*block(form, float, rng, *shape), k, float, rng)


@pytest.mark.parametrize("form", ["csr", "csc", "C"])
@pytest.mark.parametrize("factor", [1, 1 + 2j])
def test_complex_products(form, factor, rng):
    A, D = block(form, float, rng)
    A, D, out = A * factor, D * factor, np.zeros((37, 37), complex)
    check_products(A, D, 5, complex, rng)
    _thin.add_gram(A, out, out.dtype)
    np.testing.assert_array_equal(np.triu(out), np.triu(D.conj().T @ D))


@pytest.mark.parametrize("layout", ["csr", "csc"])
def test_mostly_empty_rows_and_columns(path, layout, rng):
    D = rng.integers(-3, 4, (300, 400)) * (rng.random((300, 400)) < 0.002) * 1.0
    for k in (3, 4, 37):
        check_products(scipy.sparse.csr_array(D).asformat(layout), D, k, float, rng)


def test_a_matrix_without_stored_values(path, rng):
    A, out = scipy.sparse.csr_array((5, 4)), np.zeros((4, 4))
    check_products(A, np.zeros((5, 4)), 3, float, rng)
    _thin.add_gram(A, out, out.dtype)
    assert not out.any()


@pytest.mark.parametrize("form", SPARSE + DENSE + ["sorted", "wide"])
def test_gram(path, dtype, form, rng, monkeypatch):
    A, D = block({"sorted": "csr", "wide": "C"}.get(form, form), dtype, rng)
    shift = rng.integers(3, size=37).astype(dtype) if form in DENSE else None
    if form == "sorted":
        A.sum_duplicates()
    if form == "wide":
        monkeypatch.setattr(_thin_dense, "_POOLED_GRAM", 10)
    D = D if shift is None else D - shift
    for order in "CF":
        out = np.ones((37, 37), order=order)
        _thin.add_gram(A, out, np.dtype(dtype), shift)
        np.testing.assert_array_equal(np.triu(out), np.triu(1 + D.T @ D))


def test_a_sparse_gram_matrix_of_many_blocks_has_double_precision(rng):
    D = (rng.random((30_000, 24)) * (rng.random((30_000, 24)) < 0.8)).astype("f4")
    out = np.zeros((24, 24))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(_thin_sparse, "_GRAM_PRODUCTS", 1e9)
        _thin.add_gram(scipy.sparse.csr_array(D), out, D.dtype)
    np.testing.assert_allclose(np.triu(out), np.triu(D.T @ D.astype(float)), 1e-12)


@pytest.mark.parametrize("form", ["csr", "csc", "C"])
def test_results_do_not_depend_on_the_threads(form, rng):
    A = rng.random((6000, 200), "f4") * (rng.random((6000, 200)) < 0.3)
    A = A if form == "C" else scipy.sparse.csr_array(A).asformat(form)
    X, Y = rng.random((200, 40), "f4"), rng.random((6000, 8), "f4")

    def results(threads):
        out = np.zeros((200, 200))
        with rp.config_context(num_threads=threads):
            _thin.add_gram(A, out, X.dtype)
            products = _thin.times(A, X), _thin.adjoint_times(A, Y)
            return [np.triu(out), *products, *_thin.normal_times(A, X)]

    for alone, shared in zip(results(1), results(5), strict=True):
        np.testing.assert_array_equal(alone, shared)


def test_sparse_parts_share_the_stored_values():
    indptr = np.r_[0, np.r_[np.full(100, 1000), np.ones(1000, int)].cumsum()]
    A = scipy.sparse.csr_array((np.ones(101_000), np.zeros(101_000, int), indptr))
    parts = _parts.sparse_parts(_parts.compressed(A), 4)
    stored = [indptr[part.stop] - indptr[part.start] for part in parts]
    assert sum(stored) == 101_000
    assert max(stored) < 30_000


@pytest.mark.parametrize("form", ["csr", "csc64", "C"])
def test_narrow_products_of_long_rows(path, dtype, form, rng):
    A, D = block(form, dtype, rng, 19, 1100)
    shift = rng.integers(3, size=1100).astype(dtype) if form == "C" else None
    for k, row in (2, None), (3, shift), (4, None):
        check_products(A, D, k, dtype, rng, row)
