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
        ({"cpu.cfs_quota_us": "-1\n", "cpu.cfs_period_us": "100000\n"}, None),
        ({"cpu.cfs_quota_us": "5000\n", "cpu.cfs_period_us": "100000\n"}, 1),
    ],
)
def test_the_quota_of_a_group(tmp_path, files, expected):
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    assert config._quota(tmp_path) == expected


V2 = "30 1 0:26 / /sys/fs/cgroup rw shared:4 - cgroup2 cgroup2 rw"
V1 = "31 1 0:27 {} /sys/fs/cgroup/cpu,cpuacct rw - cgroup cgroup rw,cpu,cpuacct"
CPUSET = "32 1 0:28 / /sys/fs/cgroup/cpuset rw - cgroup cgroup rw,cpuset"
SPACED = "30 1 0:26 / /sys/fs/cgroup/a\\040b rw - cgroup2 none rw"


@pytest.mark.parametrize(
    ("groups", "mounts", "quotas", "expected"),
    [
        ("0::/", V2, {"": 3}, 3),  # a container
        ("0::/", V2, {"": 9}, 7),
        ("0::/a.slice/b:c.service", V2, {"a.slice/b:c.service": 2}, 2),  # systemd
        ("0::/job/step/task", V2, {"": 6, "job": 3, "job/step": 5, "other": 1}, 3),
        ("3:cpuset:/x\n2:cpu,cpuacct:/job/step\n0::/", f"{CPUSET}\n{V1.format('/')}",
         {"cpu,cpuacct/job": 4, "cpu,cpuacct/x": 1, "cpuset": 1}, 4),
        ("2:cpu,cpuacct:/box/in", V1.format("/box"), {"cpu,cpuacct/in": 2}, 2),
        ("2:cpu,cpuacct:/elsewhere", V1.format("/box"), {"cpu,cpuacct": 5}, 5),
        ("0::/../out", V2, {"": 5, "../out": 1}, 5),
        ("0::/job", SPACED, {"a b/job": 2}, 2),
        ("0::/job", "", {"job": 2}, 2),
        ("", "", {"cpu": 3}, 3),
        ("nonsense", "non - sense", {}, 7),
    ],
)  # fmt: skip
def test_the_least_quota_counts(
    groups, mounts, quotas, expected, tmp_path, monkeypatch
):
    if os.name == "nt" and any(":" in group for group in quotas):
        pytest.skip("a folder on Windows cannot have a colon in its name")
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(7), raising=False)
    files = {"proc/self/cgroup": groups, "proc/self/mountinfo": mounts}
    for group, cpus in quotas.items():
        folder = f"sys/fs/cgroup/{group}"
        if group.startswith("cpu"):
            files[f"{folder}/cpu.cfs_quota_us"] = f"{cpus}000"
            files[f"{folder}/cpu.cfs_period_us"] = "1000"
        else:
            files[f"{folder}/cpu.max"] = f"{cpus}000 1000"
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    assert config._usable_cpus(tmp_path) == expected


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
