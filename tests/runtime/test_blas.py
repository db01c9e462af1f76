import threading

import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from randproj._runtime.blas import one_blas_thread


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
