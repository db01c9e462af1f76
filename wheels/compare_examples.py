"""Compare the embedding examples with Python.

The arguments are the built C program and the folder with the built Cython extension.
"""

import importlib
import subprocess
import sys
from pathlib import Path

import numpy as np
import scipy.sparse
from numpy.testing import assert_allclose

import randproj as rp

SEED = 42
X = (np.arange(20 * 64.0) ** 2 % 101 - 50).reshape(20, 64)


def compare_c(program: str) -> None:
    """Repeat examples/embed_c/main.c."""
    wide = scipy.sparse.csr_array(
        ([1.0, 2, 3], [7, 4_000_000_000, 11], [0, 2, 3]), (2, 2**32)
    )
    encoder = rp.HypercubeProjection(40, density=0.05, random_state=SEED)
    entries = scipy.sparse.coo_array(([0.5, -2], ([0, 99], [79, 3])), (100, 80))
    sketch = rp.StreamingSketch((100, 80), 2, random_state=SEED)
    state = sketch.update(X, 30, 5).update(entries).__getstate__()
    expected = {
        "dense": rp.RandomProjection(12, random_state=SEED).fit_transform(X),
        "csr": rp.RandomProjection(12, random_state=SEED).fit_transform(wide),
        "rotation": rp.operators.Rotation(12, 64, random_state=SEED).apply(X),
        "hamming": rp.hamming_distances(encoder.fit_transform(X))[0],
        "right": state["right"],
        "left": state["left"],
        "fwht": rp.fwht(X),
    }
    output = subprocess.check_output([program], text=True)
    lines = {name: rest for name, *rest in map(str.split, output.splitlines())}
    assert lines.keys() == expected.keys()
    for name, values in expected.items():
        printed = np.array(lines[name], float)
        assert_allclose(printed, values.ravel(), rtol=0, atol=1e-11, err_msg=name)


def compare_codes(program: Path) -> None:
    """Write the file that examples/embed_c/read_codes.c reads."""
    quantizer = rp.RandomQuantizer(4, random_state=SEED).fit(X)
    codes, file = quantizer.transform(X), program.with_name("rows.bin")
    header = np.array([*X.shape, 4, quantizer.seed_], np.uint64)
    file.write_bytes(b"".join([header, quantizer.mean_, codes]))
    query = quantizer.inverse_transform(codes[:1])
    expected = np.vstack(quantizer.squared_distances(query, codes, return_std=True))
    output = subprocess.check_output([program, file], text=True)
    assert_allclose(np.loadtxt(output.splitlines()), expected.T, rtol=1e-6, atol=1e-6)


def compare_cython(folder: str) -> None:
    """Repeat examples/embed_cython/spread.pyx."""
    sys.path.insert(0, folder)
    project_and_spread = importlib.import_module("spread").project_and_spread
    x = X.astype(np.float32)
    expected = rp.fwht(rp.RandomProjection(16, random_state=SEED).fit_transform(x))
    assert_allclose(project_and_spread(x, 16, SEED), expected, rtol=0, atol=1e-3)
    assert project_and_spread(x[:0], 16, SEED).shape == (0, 16)
    with np.testing.assert_raises_regex(ValueError, "not valid"):
        project_and_spread(x, 12, SEED)  # no power of two


if __name__ == "__main__":
    compare_c(sys.argv[1])
    compare_codes(Path(sys.argv[1]).with_name("read_codes"))
    compare_cython(sys.argv[2])
