import os
import runpy
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from randproj._runtime import config
from randproj._runtime.config import config_context, set_config, setting


@pytest.fixture(autouse=True)
def _own_settings(monkeypatch):
    monkeypatch.setattr(config, "_process", {"num_threads": 2, "progress": False})


@pytest.fixture
def threads_at_import(monkeypatch):
    def load(ours, openmp):
        monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(7), raising=False)
        monkeypatch.setattr(Path, "read_text", lambda _: "max 100000")
        for name, value in ("RANDPROJ_NUM_THREADS", ours), ("OMP_NUM_THREADS", openmp):
            monkeypatch.delenv(name, raising=False)
            if value is not None:
                monkeypatch.setenv(name, value)
        return runpy.run_path(config.__file__)["setting"]("num_threads")

    return load


@pytest.mark.parametrize(
    ("ours", "openmp", "expected"),
    [
        (None, None, 7),
        ("3", "5", 3),
        (" 3 ", None, 3),
        ("", "5", 5),
        (None, "4,2", 4),
        (None, "0", 7),
        (None, "many", 7),
        ("99999", None, 1024),
    ],
)
def test_environment(threads_at_import, ours, openmp, expected):
    assert threads_at_import(ours, openmp) == expected


@pytest.mark.parametrize("text", ["0", "-1", "2.5", "many"])
def test_a_bad_variable_is_ignored_with_a_warning(threads_at_import, text):
    with pytest.warns(RuntimeWarning, match=f"Ignoring RANDPROJ_NUM_THREADS='{text}'"):
        assert threads_at_import(text, "5") == 5


@pytest.mark.parametrize(("count", "expected"), [(6, 6), (None, 1)])
def test_platforms_without_affinity(monkeypatch, count, expected):
    monkeypatch.delattr(os, "sched_getaffinity", raising=False)
    monkeypatch.setattr(os, "cpu_count", lambda: count)
    assert config._usable_cpus() == expected


@pytest.mark.parametrize(
    ("files", "expected"),
    [
        ({}, None),
        ({"cpu.max": "max 100000\n"}, None),
        ({"cpu.max": "250000 100000\n"}, 3),
        ({"cpu.max": "1 0\n"}, None),
        ({"cpu/cpu.cfs_quota_us": "-1\n", "cpu/cpu.cfs_period_us": "100000\n"}, None),
        ({"cpu/cpu.cfs_quota_us": "5000\n", "cpu/cpu.cfs_period_us": "100000\n"}, 1),
    ],
)
def test_the_quota_of_a_container(tmp_path, files, expected):
    (tmp_path / "cpu").mkdir()
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    assert config._quota(tmp_path) == expected


def test_a_quota_lowers_the_count(monkeypatch):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(7), raising=False)
    for quota, expected in (3, 3), (9, 7), (None, 7):
        monkeypatch.setattr(config, "_quota", lambda _, quota=quota: quota)
        assert config._usable_cpus() == expected


def test_blocks_nest_and_take_precedence():
    with config_context(num_threads=3):
        with config_context(progress=False):
            assert setting("num_threads") == 3
        with config_context(num_threads=4):
            assert setting("num_threads") == 4
        set_config(num_threads=5)
        assert setting("num_threads") == 3
    with config_context(progress=False):
        assert setting("num_threads") == 5


def test_a_block_ends_on_an_error():
    with pytest.raises(KeyError), config_context(num_threads=3):
        raise KeyError
    assert setting("num_threads") == 2


def test_a_block_is_per_thread_and_set_config_is_not():
    with ThreadPoolExecutor(1) as other:
        assert other.submit(setting, "num_threads").result() == 2
        set_config(num_threads=5)
        with config_context(num_threads=3):
            assert other.submit(setting, "num_threads").result() == 5


@pytest.mark.parametrize(
    ("changes", "error", "message"),
    [
        ({"num_threads": 0}, ValueError, "num_threads must be at least 1"),
        ({"num_threads": 1025}, ValueError, "num_threads must be at most 1024"),
        ({"num_threads": 2.0}, TypeError, "num_threads must be an integer"),
        ({"num_threads": 3, "progress": 1}, TypeError, "progress must be True or"),
        ({"num_threads": 3, "progress": True}, ImportError, "pip install tqdm"),
    ],
)
def test_a_bad_setting_changes_nothing(monkeypatch, changes, error, message):
    monkeypatch.setitem(sys.modules, "tqdm", None)
    with pytest.raises(error, match=message):
        set_config(**changes)
    with pytest.raises(error, match=message), config_context(**changes):
        pass
    assert (setting("num_threads"), setting("progress")) == (2, False)
