"""Operators take the shapes of every release of SciPy, on every release."""

import numpy as np
import pytest
import scipy.sparse.linalg
from numpy.testing import assert_allclose

import randproj as rp
from tests.operators.kinds import MAIN_KINDS

BATCHES = [(), (1,), (4,), (6,), (0,), (6, 6), (2, 1, 3)]
HAS_BATCHES = np.lib.NumpyVersion(scipy.__version__) >= "1.18.0"


def check_products(S, A, batches, rng):
    for batch in batches:
        for M, vec, mat in (A, S.matvec, S.matmat), (A.T, S.rmatvec, S.rmatmat):
            x = rng.standard_normal((*batch, M.shape[1]))
            X = rng.standard_normal((*batch, M.shape[1], 4)) * 1j
            for actual, expected in (vec(x), x @ M.T), (mat(X), M @ X):
                assert actual.shape == expected.shape
                assert_allclose(actual, expected, atol=1e-10)


@pytest.mark.parametrize("name", MAIN_KINDS)
def test_batches(name, rng):
    S = MAIN_KINDS[name](4, 6, 0)
    check_products(S, S.toarray(), BATCHES, rng)
    check_products(S.T, S.toarray().T, BATCHES, rng)


def test_scipys_sums_and_products_of_operators(rng):
    S, T = (rp.operators.Gaussian(k, 6, random_state=0) for k in (4, 6))
    A, B = S.toarray(), T.toarray()
    wrapped = scipy.sparse.linalg.aslinearoperator(A)
    for operator, matrix in [
        (2 * S - wrapped, A),
        (S @ T.T, A @ B.T),
        (wrapped @ T**2, A @ B @ B),
        ((S / 2).T, A.T / 2),
    ]:
        check_products(operator, matrix, BATCHES if HAS_BATCHES else [()], rng)


@pytest.mark.parametrize("shape", [(4, 6), (1, 6), (4, 1), (1, 1)])
def test_one_column_stays_a_column_without_a_warning(shape):
    S = rp.operators.Gaussian(*shape, random_state=0)
    x, y = np.ones((shape[1], 1), "f4"), np.ones((shape[0], 1), "f4")
    for actual, expected in (S.matvec(x), S @ x), (S.rmatvec(y), S.T @ y):
        assert (actual.shape, actual.dtype) == (expected.shape, np.float32)
        assert_allclose(actual, expected, rtol=1e-5)


@pytest.mark.parametrize("shape", [(), (5,), (6, 2), (2, 6, 1)])
def test_other_shapes_are_refused(shape):
    with pytest.raises(ValueError, match=r"^x must"):
        rp.operators.Gaussian(4, 6).matvec(np.ones(shape))
