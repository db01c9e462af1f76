import threading

import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import randproj as rp
from randproj._runtime.blas import before_the_pool, for_products, one_blas_thread


def counts():
    ours = ("numpy", "scipy")  # other packages bring a BLAS of their own
    found = [lib for lib in threadpool_info() if lib["user_api"] == "blas"]
    return {
        lib["num_threads"] for lib in found if any(n in lib["filepath"] for n in ours)
    }


@pytest.fixture(autouse=True)
def two_threads():
    with threadpool_limits(2, "blas"):
        if counts() != {2}:
            pytest.skip("this BLAS has no thread count to set")
        yield


def test_the_limit_nests_and_is_lifted_by_an_error():
    def nested():
        with one_blas_thread():
            with one_blas_thread():
                assert counts() == {1}
            assert counts() == {1}
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        nested()
    assert counts() == {2}


def test_threads_that_overlap_leave_no_limit_behind():
    entered, may_leave = threading.Event(), threading.Event()

    def later():
        with one_blas_thread():
            entered.set()
            may_leave.wait()

    thread = threading.Thread(target=later)
    with one_blas_thread():
        thread.start()
        entered.wait()
        during = counts()
    may_leave.set()
    thread.join()
    assert (during, counts()) == ({1}, {2})


@pytest.mark.parametrize(
    ("parts", "cost", "threads"), [(4, 1e9, 1), (2, 1e9, 2), (4, 1e3, 2)]
)
def test_products_get_the_pool_or_the_threads_of_blas(parts, cost, threads):
    seen = {}
    with rp.config_context(num_threads=3):
        for_products(lambda i: seen.update({i: counts()}), range(parts), cost)
    assert seen == {i: {threads} for i in range(parts)}
    assert counts() == {2}


@pytest.mark.parametrize(
    ("cost", "pool", "threads"), [(1e7, 3, 1), (1e10, 3, 2), (1e7, 1, 2), (10, 3, 2)]
)
def test_only_long_work_wakes_blas_before_the_pool(cost, pool, threads):
    with rp.config_context(num_threads=pool), before_the_pool(cost):
        assert counts() == {threads}
    assert counts() == {2}


@pytest.mark.parametrize("method", ["gaussian", "orthogonal"])
def test_verify_shares_out_its_product_and_wakes_no_blas(rng, monkeypatch, method):
    X, seen = rng.standard_normal((300, 500)), []

    def watched(a, b, out):
        seen.append((len(a), *counts()))
        np.matmul(a, b, out=out)

    monkeypatch.setattr("randproj.operators._tables.matmul", watched)
    model = rp.RandomProjection(
        400, method=method, eps=0.5, verify=True, random_state=0
    )
    with rp.config_context(num_threads=2):
        Y = model.fit_transform(X)
    assert all(rows < len(X) and threads == 1 for rows, threads in seen)
    np.testing.assert_allclose(Y, X @ model.operator_.toarray().T, atol=1e-12)
