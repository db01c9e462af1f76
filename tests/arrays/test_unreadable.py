"""Containers that cannot be read are refused by their type, with a remedy."""

import io
import pathlib

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.dataset
import pytest
from scipy.sparse.linalg import aslinearoperator

import randproj as rp

A = np.eye(2)
TABLE = pa.table({"a": [1.0, 2.0]})


def archive():
    np.savez(file := io.BytesIO(), A=A)
    return np.load(io.BytesIO(file.getvalue()))


class OnAGpu:
    __cuda_array_interface__ = None

    def __array__(self, dtype=None, copy=None):
        raise TypeError("No implicit copy.")


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: {"a": [1, 2]}, "dict. Pass the entry"),
        (archive, "NpzFile of numpy. Pass the entry"),
        (lambda: {"a": [1, 2]}.values(), "dict_values. Make it a list"),
        (lambda: {(1, 2)}, "set. It has no order"),
        (lambda: (row for row in A), "generator. Collect its rows"),
        (lambda: "rows.npy", "str. If that is a file, load it"),
        (lambda: pathlib.Path("rows.npy"), "Path of pathlib. If that is a file"),
        (io.BytesIO, "BytesIO.* If that is a file"),
        (lambda: pl.LazyFrame({"a": [1]}), "LazyFrame of polars. Call its collect"),
        (TABLE.to_reader, "RecordBatchReader of pyarrow. Call its read_all"),
        (lambda: pa.dataset.dataset(TABLE), "Dataset of pyarrow. Call its to_table"),
        (lambda: pd.DataFrame(A).groupby(0), "GroupBy of pandas. Pass the frame"),
        (
            lambda: aslinearoperator(A),
            "LinearOperator of scipy. This needs the entries",
        ),
        (OnAGpu, r"OnAGpu.*\(No implicit copy\). Copy it to the CPU"),
        (object, "object. Convert it to a NumPy array"),
        (lambda: [{"a": 1}], "an element of type dict"),
        (lambda: np.zeros(2, "f8,f8"), "structured_to_unstructured"),
    ],
)
def test_refusals(make, message):
    for use in rp.RandomProjection(1).fit, rp.fwht, rp.HammingIndex().add:
        with pytest.raises(TypeError, match=f"^[Xx] must hold numbers.*{message}"):
            use(make())
