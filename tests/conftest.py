import gc
import os
from collections import defaultdict
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse

import randproj as rp
from randproj import _core
from tests.support import PATHS
from tests.tiers import sample


def pytest_configure(config):
    config.addinivalue_line(
        "markers",
        "grid(*crossed): the quick tier takes each value of each parameter, and each "
        "combination of the crossed ones; the other cases are exhaustive",
    )


@pytest.hookimpl(wrapper=True)
def pytest_collection():
    """Hide the modules and the cases from the garbage collector.

    They last to the end, and it would walk through all of them again and again.
    """
    gc.disable()
    try:
        return (yield)
    finally:
        gc.freeze()
        gc.enable()


@pytest.hookimpl(tryfirst=True)  # before `-m` reads the marks
def pytest_collection_modifyitems(items):
    grids = defaultdict(list)
    for item in items:
        marks = {mark.name for mark in item.iter_markers()}
        if "grid" in marks and "exhaustive" not in marks:
            grids[item.parent, item.originalname].append(item)
    for cases in grids.values():
        crossed = cases[0].get_closest_marker("grid").args
        quick = sample([case.callspec.params for case in cases], crossed)
        for i, case in enumerate(cases):
            if i not in quick:
                case.add_marker("exhaustive")


@pytest.fixture
def restore_path():
    before = "numpy" if _core.backend == "numpy" else _core.simd
    yield
    _core.use(before)


@pytest.fixture(params=PATHS)
def path(request, restore_path):
    """Run the test on the NumPy kernels and on each instruction set at hand."""
    _core.use(request.param)
    return request.param


@pytest.fixture(params=[np.float32, np.float64], ids=["f4", "f8"])
def dtype(request):
    return request.param


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture
def file(tmp_path):
    return tmp_path / "object.rp"


@pytest.fixture
def again(file):
    def save_and_load(obj):
        rp.save(file, obj)
        return rp.load(file)

    return save_and_load


@pytest.fixture(scope="session")
def dataset():
    """Load a public data set by name, as a dict; a sparse one has CSR under "X"."""

    def load(name):
        file = Path(os.environ.get("RANDPROJ_DATA", ""), f"{name}.npz")
        if "RANDPROJ_DATA" not in os.environ or not file.exists():
            pytest.skip(f"needs {name}.npz in the folder that RANDPROJ_DATA names")
        with np.load(file) as archive:
            arrays = dict(archive)
        if "indptr" in arrays:
            parts = arrays["data"], arrays["indices"], arrays["indptr"]
            arrays["X"] = scipy.sparse.csr_array(parts, tuple(arrays["shape"]))
        return arrays

    return load
