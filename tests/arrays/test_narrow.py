"""The types of ml_dtypes."""

import ml_dtypes
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import randproj as rp
from randproj._arrays import as_array, as_matrix, matrix
from tests.calls import CALLS
from tests.support import assert_same_numbers, peak_memory

A = np.array([[0, 1, -2], [3, -4, 6]])


@pytest.mark.parametrize(
    ("kind", "dtype"),
    [
        ("bfloat16", "f4"),
        ("float8_e4m3fn", "f4"),
        ("float8_e5m2", "f4"),
        ("int4", "i1"),
    ],
)
def test_they_are_widened(kind, dtype):
    x = A.astype(getattr(ml_dtypes, kind))
    for found in as_matrix(x), as_matrix(list(x)), as_array(x[None], "x")[0]:
        assert_array_equal(found, A.astype(dtype), strict=True)


@pytest.mark.exhaustive
@pytest.mark.parametrize("name", [n for n in CALLS if CALLS[n].good.dtype.kind == "f"])
def test_every_call_takes_them_by_blocks(name, monkeypatch):
    call = CALLS[name]
    expected = call(call.good)
    monkeypatch.setattr(matrix, "_READ_BYTES", 64)
    monkeypatch.setattr(matrix, "_FEWEST_ROWS", 5)
    assert_same_numbers(call(call.good.astype(ml_dtypes.bfloat16)), expected)


def test_they_are_not_copied_whole(monkeypatch):
    monkeypatch.setattr(matrix, "_READ_BYTES", 1 << 16)
    x = np.ones((8000, 200), ml_dtypes.bfloat16)
    projection = rp.RandomProjection(4, random_state=0)
    assert peak_memory(lambda: projection.fit_transform(x)) < x.nbytes / 2
    with pytest.raises(ValueError, match="out overlaps X"):
        projection.transform(x, out=x.view("f4")[:, :4])
    x[-1, -1] = np.nan
    with pytest.raises(ValueError, match="NaN"):
        projection.transform(x)


def test_dask_takes_them():
    da = pytest.importorskip("dask.array")
    x, S = da.from_array(A.astype(ml_dtypes.bfloat16), 2), rp.operators.Gaussian(2, 3)
    found = rp.dask.transform(S, x)
    assert found.dtype == np.float32
    assert_allclose(found.compute(), A @ S.toarray().T, atol=1e-5)
    values = rp.dask.randomized_svd(x, 1)[1]
    assert_allclose(values, np.linalg.norm(A, 2), rtol=1e-4)
    assert rp.dask.fit(rp.StreamingPCA(1), x).n_samples_seen_ == 2
