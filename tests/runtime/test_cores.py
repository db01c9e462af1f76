import os
import sys

import pytest

from randproj._runtime import cores

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="only Linux has it")


def test_a_thread_leaves_its_core_and_keeps_its_affinity(monkeypatch):
    masks = []
    monkeypatch.setattr(cores, "current_core", lambda: 3)
    monkeypatch.setattr(os, "sched_getaffinity", lambda thread: {1, 3})
    monkeypatch.setattr(os, "sched_setaffinity", lambda _, mask: masks.append(mask))
    for elsewhere in (1, -1):
        cores.leave_core(elsewhere)
    assert not masks
    cores.leave_core(3)
    assert masks == [{1}, {1, 3}]


def test_a_thread_with_one_core_stays():
    allowed = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {core := max(allowed)})
    try:
        cores.leave_core(core)
        assert (cores.current_core(), os.sched_getaffinity(0)) == (core, {core})
    finally:
        os.sched_setaffinity(0, allowed)
