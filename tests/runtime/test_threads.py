import functools
import io
import itertools
import os
import signal
import subprocess
import sys
import threading
import weakref
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse

import randproj
import randproj as rp
from randproj._arrays import RowJob, RowKernel
from randproj._runtime import threads
from randproj._runtime.config import config_context, setting
from randproj._runtime.threads import for_ranges

SLOW = 1e9  # a cost that makes each row a range
PATIENCE = 60  # seconds; reached only by a test that fails


@pytest.fixture
def fresh_pool(monkeypatch):
    monkeypatch.setattr(threads, "_pool", threads._Pool())


@pytest.fixture
def ctrl_c():
    """Make the first SIGINT a KeyboardInterrupt, even in a job that ignores them."""

    def interrupt_once(*_):
        signal.signal(signal.SIGINT, lambda *_: None)
        raise KeyboardInterrupt

    previous = signal.signal(signal.SIGINT, interrupt_once)
    yield
    signal.signal(signal.SIGINT, previous)


def ranges(n, cost, **options):
    seen = []
    for_ranges(lambda *span: seen.append(span), n, cost, **options)
    return sorted(seen)


def rows(spans):
    return [row for span in spans for row in range(*span)]


def on_two_threads(caller, helper):
    barrier, me = threading.Barrier(2, timeout=PATIENCE), threading.get_ident()

    def task(start, stop):
        barrier.wait()
        (caller if threading.get_ident() == me else helper)()

    for_ranges(task, 2, SLOW, threads=2)


def nothing():
    pass


def run(code):
    preamble = """
import atexit, os, threading
from randproj._runtime.threads import for_ranges

def together():
    barrier = threading.Barrier(3, timeout=30)
    for_ranges(lambda start, stop: barrier.wait(), 3, 1e9, threads=3)

def count(for_ranges=for_ranges, write=os.write):
    seen = []
    for_ranges(lambda start, stop: seen.append(start), 9, 1e9, threads=5)
    write(1, b"%d " % len(seen))
"""
    result = subprocess.run(
        [sys.executable, "-c", preamble + code],
        cwd=Path(randproj.__file__).parents[1],
        capture_output=True,
        text=True,
        timeout=PATIENCE,
    )
    assert result.returncode == 0, result.stderr
    return result.stdout.split()


@pytest.mark.parametrize("count", [1, 2, 5])
@pytest.mark.parametrize("cost", [0, 1, 3e3, 1e5, SLOW])
def test_ranges_cover_every_row_once(count, cost):
    for n, grain, most in itertools.product([0, 1, 7, 257], [1, 8], [None, 0, 5, 20]):
        spans = ranges(n, cost, grain=grain, most=most, threads=count)
        assert rows(spans) == list(range(n))
        longest = n if most is None else max(most, 1)
        assert all(0 < stop - start <= longest for start, stop in spans)
        if longest >= grain:
            assert all(start % grain == 0 for start, _ in spans)


@pytest.mark.usefixtures("fresh_pool")
@pytest.mark.parametrize(
    ("count", "cost", "most", "started"),
    [(4, 100, None, 0), (4, 100, 10, 0), (1, SLOW, None, 0), (3, SLOW, None, 2)],
)
def test_threads_start_only_when_needed(count, cost, most, started):
    before = set(threading.enumerate())
    with config_context(num_threads=count):
        for _ in range(2):
            ranges(100, cost, most=most)
    assert len(set(threading.enumerate()) - before) == started


@pytest.mark.usefixtures("fresh_pool")
def test_a_job_ends_when_no_thread_can_start(monkeypatch):
    def refuse(thread):
        raise RuntimeError("can't start new thread")

    monkeypatch.setattr(threading.Thread, "start", refuse)
    assert rows(ranges(9, SLOW, threads=4)) == list(range(9))


@pytest.mark.parametrize("kind", [ValueError, SystemExit, KeyboardInterrupt])
@pytest.mark.parametrize("where", ["caller", "helper"])
def test_errors_reach_the_caller_and_the_pool_lives_on(kind, where):
    def fail():
        raise kind("from a task")

    with pytest.raises(kind, match="from a task"):
        on_two_threads(**{"caller": nothing, "helper": nothing, where: fail})
    on_two_threads(nothing, nothing)


def test_helpers_follow_the_callers_errstate():
    with np.errstate(divide="raise"), pytest.raises(FloatingPointError):
        on_two_threads(nothing, lambda: np.ones(1) / 0)


@pytest.mark.usefixtures("fresh_pool")
def test_a_finished_job_lets_go_of_its_arrays():
    array = np.zeros(9)
    reference = weakref.ref(array)
    threads._pool._size = 1  # as if busy elsewhere, so the job stays in the queue
    for_ranges(array.put, 9, SLOW, threads=2)
    del array
    assert threads._pool._jobs.qsize() == 1
    assert reference() is None


def test_nested_jobs_stay_on_their_thread():
    def nested():
        seen = []
        for_ranges(lambda *_: seen.append(threading.get_ident()), 50, SLOW)
        assert setting("num_threads") == 1
        assert seen == [threading.get_ident()] * 50

    with config_context(num_threads=4):
        on_two_threads(nested, nested)
        assert setting("num_threads") == 4


@pytest.mark.usefixtures("fresh_pool")
def test_a_job_ends_while_every_helper_is_busy():
    def nested():
        assert rows(ranges(9, SLOW, threads=2)) == list(range(9))

    on_two_threads(nested, nested)


def test_many_callers_at_once():
    with ThreadPoolExecutor(8) as callers:
        results = callers.map(lambda n: rows(ranges(n, SLOW, threads=3)), range(100))
        assert list(results) == [list(range(n)) for n in range(100)]


@pytest.mark.usefixtures("ctrl_c")
def test_ctrl_c_stops_a_long_job():
    seen = []

    def task(start, stop):
        seen.append(stop)
        signal.raise_signal(signal.SIGINT)

    with pytest.raises(KeyboardInterrupt):
        for_ranges(task, 10**6, 1e4, threads=1)
    assert len(seen) == 1
    assert seen[0] * 1e4 < 1e8  # a tenth of a second of work


@pytest.mark.skipif(not hasattr(signal, "pthread_kill"), reason="needs POSIX signals")
@pytest.mark.usefixtures("ctrl_c")
def test_ctrl_c_while_waiting_still_waits_for_the_helpers(monkeypatch):
    main, join = threading.get_ident(), threads._Job._join
    waits, finished = threading.Semaphore(0), []

    def announced_join(job):
        waits.release()
        join(job)

    def helper():
        assert waits.acquire(timeout=PATIENCE)
        while not waits.acquire(timeout=0.05):  # one can land just before the wait
            signal.pthread_kill(main, signal.SIGINT)
        finished.append(True)

    monkeypatch.setattr(threads._Job, "_join", announced_join)
    try:
        with pytest.raises(KeyboardInterrupt):
            on_two_threads(nothing, helper)
        assert finished
    finally:
        waits.release()


@pytest.mark.exhaustive
@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_a_forked_child_gets_helpers_of_its_own():
    code = """
together()
if not os.fork():
    together()
    count()
    os._exit(0)
os.wait()
together()
count()
"""
    assert run(code) == ["9", "9"]


@pytest.mark.exhaustive
@pytest.mark.parametrize(
    "code",
    [
        "together(); atexit.register(count)",
        "together()\nclass Late:\n    def __del__(self, f=count): f()\nlate = Late()",
    ],
    ids=["atexit", "teardown"],
)
def test_jobs_at_interpreter_exit(code):
    assert run(code) == ["9"]


def test_the_progress_bar(monkeypatch):
    auto = pytest.importorskip("tqdm.auto")
    screen, delays = io.StringIO(), []

    def bar(tqdm, *, delay, **options):
        delays.append(delay)
        return tqdm(file=screen, mininterval=0, miniters=1, **options)

    monkeypatch.setattr(auto.tqdm, "monitor_interval", 0)
    monkeypatch.setattr(auto, "tqdm", functools.partial(bar, auto.tqdm))
    ranges(3, SLOW)
    with config_context(progress=True):
        ranges(3, 1)
        assert not screen.getvalue()
        for_ranges(lambda *_: ranges(2, SLOW), 3, SLOW, threads=1)
    assert delays == [1.0]
    assert all(f"{done}/3" in screen.getvalue() for done in range(4))


def test_skewed_sparse_rows_are_shared_by_their_work():
    X = scipy.sparse.vstack(
        [np.ones((40, 5000)), scipy.sparse.eye_array(4000, 5000)], "csr"
    )
    out, shares = np.zeros((4040, 1)), []

    def count(block, part):
        shares.append(len(block.data))
        part[:, 0] = np.diff(block.indptr)

    with rp.config_context(num_threads=2):
        RowJob(X, out, "X").run(RowKernel(None, count, per_value=100))
    np.testing.assert_array_equal(out[:, 0], np.diff(X.indptr))
    assert sum(shares) == X.nnz > 5 * max(shares)
