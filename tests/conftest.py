import os
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse

import randproj as rp
from randproj import _core
from tests.support import PATHS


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
