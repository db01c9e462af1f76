"""A plugin that skips the tests and examples which import an absent optional library.

Only the small environments and the tests of wheels load it, so that `make test` skips
nothing unnoticed.
"""

import importlib.util
import re

import pytest

OPTIONAL = [
    *["anndata", "dask", "distributed", "faiss", "matplotlib", "tqdm", "zarr"],
    *["h5py", "ml_dtypes", "polars", "pyarrow", "sklearn"],  # no wheels on some systems
]
ABSENT = [name for name in OPTIONAL if not importlib.util.find_spec(name)]


def _skip_if_absent(report, path):
    pattern = r"No module named \\?'(\w+)"
    names = re.findall(pattern, report.longreprtext) if report.failed else []
    if missing := [name for name in names if name in ABSENT]:
        report.outcome = "skipped"
        report.longrepr = str(path), 1, f"needs {missing[0]}"
    return report


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report(collector):
    return _skip_if_absent((yield), collector.path)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    return _skip_if_absent((yield), item.path)
