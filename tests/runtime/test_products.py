import numpy as np
import pytest

import randproj as rp
from randproj._runtime import products
from tests.support import assert_close


@pytest.fixture
def calls(monkeypatch):
    """The multiplications in each call of BLAS, which may now have 4096 in float64."""
    seen, matmul = [], np.matmul

    def counted(a, b, out):
        seen.append(a.size * b.shape[1])
        return matmul(a, b, out=out)

    monkeypatch.setattr(products, "_LONGEST_CALL", 8 * 4096)
    monkeypatch.setattr(np, "matmul", counted)
    return seen


@pytest.mark.parametrize("unit", [1.0, 1j])
@pytest.mark.parametrize("sizes", [(999, 3, 5), (3, 999, 5), (3, 5, 999), (41, 43, 47)])
def test_a_long_product_is_cut(calls, rng, sizes, unit):
    a, b = unit * rng.random(sizes[:2]), rng.random(sizes[1:])
    assert_close(products.matmul(a, b), a @ b)
    assert max(calls) <= 4096
    assert sum(calls) == np.prod(sizes)


def test_operators_cut_their_products(calls, rng):
    S, X = rp.operators.Gaussian(30, 50, random_state=0), rng.random((40, 50))
    Y = S.apply(X)
    assert max(calls) <= 4096
    assert sum(calls) == 30 * 50 * 40
    assert_close(Y, X @ S.toarray().T)
