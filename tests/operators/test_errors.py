import numpy as np
import pytest
import scipy.sparse

from randproj import operators as ops
from tests.operators.kinds import each_class
from tests.support import read_only


@each_class()
@pytest.mark.parametrize(
    ("k", "d", "error", "message"),
    [
        (0, 5, ValueError, "n_components must be at least 1"),
        (2, -5, ValueError, "n_features must be at least 1"),
        (2.0, 5, TypeError, "n_components must be an integer"),
        (True, 5, TypeError, "n_components must be an integer"),
        (2**31, 2**31, ValueError, "n_components must be at most"),
        (2, 2**63, ValueError, "n_features must be at most"),
    ],
)
def test_bad_shapes_leave_the_generator_alone(kind, k, d, error, message):
    generator = np.random.default_rng(0)
    with pytest.raises(error, match=message):
        kind(k, d, generator)
    assert generator.random() == np.random.default_rng(0).random()


@pytest.mark.parametrize(
    ("cls", "params", "error", "message"),
    [
        (ops.SparseSign, {"nnz": 0}, ValueError, "nnz must be at least 1"),
        (ops.SparseSign, {"nnz": 0.5}, TypeError, "nnz must be an integer"),
        (ops.SparseSign, {"random_state": -1}, ValueError, "random_state"),
        (ops.SparseSign, {"random_state": "1"}, TypeError, "random_state"),
        (ops.Orthogonal, {"n_components": 7}, ValueError, "n_components <= n_features"),
        (ops.VerySparse, {"density": 0}, ValueError, r"density must be in \(0, 1\]"),
        (ops.Cauchy, {"density": 1.5}, ValueError, "density"),
        (ops.FJLT, {"density": "auto"}, TypeError, "density"),
        (ops.FJLT, {"entries": "cauchy"}, ValueError, "entries must be one of"),
        (ops.CountSketch, {"balanced": 1}, TypeError, "balanced"),
        (ops.SparseBinary, {"nnz": -1}, ValueError, "nnz"),
        (ops.L1Embedding, {"s": 5}, ValueError, "s must be at most 4"),
        (ops.SRHT, {"rounds": 0}, ValueError, "rounds must be at least 1"),
        (ops.SRHT, {"n_components": 7}, ValueError, "n_components <= n_features"),
    ],
)
def test_bad_parameters(cls, params, error, message):
    with pytest.raises(error, match=message):
        cls(**{"n_components": 4, "n_features": 6} | params)


def with_index(index, format):
    X = scipy.sparse.csr_array(np.ones((6, 6))).asformat(format)
    X.indices[-1] = index
    return X


BAD_OPERANDS = [
    (np.ones((5, 5)), ValueError, "must have 6"),
    (np.ones(7), ValueError, "must have 6 entries"),
    (scipy.sparse.eye_array(5), ValueError, "must have 6"),
    (np.ones((6, 6, 6)), ValueError, "3 dimensions"),
    ([[1] * 6] * 5 + [[1]], ValueError, "rectangular"),
    (np.full((6, 6), "1"), TypeError, "must hold numbers"),
    (np.ma.masked_equal(np.eye(6), 1), ValueError, "masked"),
    (with_index(6, "csr"), ValueError, "index 6 is out of range"),
    (with_index(-1, "csr"), ValueError, "index -1 is out of range"),
    (with_index(2**31 - 1, "csc"), ValueError, "out of range"),
]


@each_class()
def test_bad_operands(kind):
    S = kind(6, 6)
    for product in (S.apply, S.__matmul__, S.T.__matmul__, S.__rmatmul__):
        for X, error, message in BAD_OPERANDS:
            with pytest.raises(error, match=message):
                product(X)


@each_class()
def test_bad_out(kind):
    S, X = kind(4, 4), np.ones((3, 4))
    sparse = scipy.sparse.csr_array(X)
    for given, out, error, message in [
        (X, X, ValueError, "overlaps X"),
        (X[0], X[0, ::-1], ValueError, "overlaps X"),
        (sparse, sparse.data.reshape(3, 4), ValueError, "overlaps X"),
        (X, np.empty((3, 5)), ValueError, "shape"),
        (X[0], np.empty((1, 4)), ValueError, "shape"),
        (X, np.empty((3, 4), "f4"), TypeError, "dtype float64"),
        (X, read_only(X), ValueError, "read-only"),
        (X, X.tolist(), TypeError, "NumPy array"),
    ]:
        with pytest.raises(error, match=message):
            S.apply(given, out=out)
    assert (X == 1).all()


@pytest.mark.parametrize(("start", "stop"), [(-1, 3), (3, 2), (0, 7), (7, 7)])
def test_bad_columns(start, stop):
    with pytest.raises(ValueError, match=r"(start|stop) must be"):
        ops.SparseSign(4, 6).columns(start, stop)


def test_a_result_that_cannot_be_allocated():
    S = ops.SparseSign(2**20, 2**40)
    for call in (S.toarray, lambda: S.T @ scipy.sparse.csr_array((2**20, 2**20))):
        with pytest.raises(MemoryError):
            call()
