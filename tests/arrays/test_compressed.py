"""CSR and CSC on disk give what the same matrix gives in memory."""

import copy
import errno
import io
import tempfile

import numpy as np
import pytest
import scipy.sparse
from sklearn.base import clone

import randproj as rp
from randproj._arrays import as_rows, in_memory, loaded_blocks, matrix
from randproj.random_projection import SparseRandomProjection
from tests import calls
from tests.arrays import test_out_of_core as dense
from tests.arrays.test_out_of_core import bars  # noqa: F401
from tests.support import (
    assert_close,
    assert_same_numbers,
    peak_memory,
    shuffled_with_duplicates,
)

h5py, zarr = pytest.importorskip("h5py"), pytest.importorskip("zarr")

PARTS = "data", "indices", "indptr"
BLOCK = 600  # values of float64 are read at once
S = rp.operators.SparseSign(8, dense.D, random_state=0)

each_layout = pytest.mark.parametrize("layout", ["csr", "csc"])


@pytest.fixture(autouse=True)
def small_blocks(monkeypatch):
    monkeypatch.setattr(matrix, "_READ_BYTES", 8 * BLOCK)
    monkeypatch.setattr(matrix, "_FEWEST_ROWS", 1)


@pytest.fixture
def X(rng):
    shape = dense.N, dense.D
    values = rng.standard_normal(shape) * (rng.random(shape) < 0.3)
    values[:, 5] = values[17] = values[-1] = 0
    return scipy.sparse.csr_array(values * 0.9 ** np.arange(dense.D))


@pytest.fixture
def file():
    with h5py.File(io.BytesIO(), "w") as file:
        yield file


def stored(parent, X, layout="csr", options=None, **changes):
    """Write a group as AnnData does. A change of None leaves a part out."""
    X, group = X.asformat(layout), parent.create_group(f"X{len(parent)}")
    attributes = {"encoding-type": f"{layout}_matrix", "shape": list(X.shape)}
    content = attributes | {part: getattr(X, part) for part in PARTS} | changes
    for key, value in content.items():
        if value is not None and key in PARTS:
            if options:
                group.create_dataset(key, data=value, **options)
            else:
                group[key] = value
        elif value is not None:
            group.attrs[key] = value
    return group


def mapped(folder, X):
    result = scipy.sparse.csr_array(X.shape)
    for part in PARTS:
        np.save(folder / f"{part}.npy", getattr(X, part))
        setattr(result, part, np.load(folder / f"{part}.npy", mmap_mode="r+"))
    return result


def assert_same(found, expected):
    assert type(found) is type(expected)
    found, expected = calls.numbers_in(found), calls.numbers_in(expected)
    assert [a.dtype for a in found] == [a.dtype for a in expected]
    assert_same_numbers(found, expected, 1e-4)


def assert_reads(given, X):
    rows = as_rows(given)
    assert not in_memory(rows)
    assert (rows.shape, rows.size) == (X.shape, X.nnz)
    blocks = [block.toarray() for _, block in loaded_blocks(rows)]
    assert len(blocks) > 1
    assert np.array_equal(np.vstack(blocks), X.toarray())


@pytest.mark.exhaustive
@pytest.mark.parametrize("name", dense.CALLS)
@pytest.mark.parametrize("kind", ["csr", "csc", "mapped"])
def test_calls_that_read_by_blocks(name, kind, X, file, tmp_path, bars):  # noqa: F811
    given = mapped(tmp_path, X) if kind == "mapped" else stored(file, X, kind)
    if kind != "mapped":
        given.shape = X.shape  # for the calls, which size other arguments by it
    expected = dense.CALLS[name](X)
    with rp.config_context(progress=True):
        found = dense.CALLS[name](given)
    if "svd" in name:  # the solver, and so its error, depends on the cost of a pass
        assert_same_numbers([found], [expected], 0.02)
    else:
        assert_same(found, expected)
    (bar,) = bars
    assert bar.closed
    assert bar.n == bar.total
    assert bar.steps > 1


@pytest.mark.exhaustive
@pytest.mark.parametrize(
    "name", [n for n, c in calls.CALLS.items() if c.good.ndim == 2]
)
@each_layout
def test_every_matrix_argument(name, layout, file, monkeypatch):
    monkeypatch.setattr(matrix, "_READ_BYTES", 200)
    call = calls.CALLS[name]
    X = scipy.sparse.csr_array(call.good)
    if call.sparse:
        assert_same_numbers(call(stored(file, X, layout)), call(X))
    else:
        with pytest.raises(TypeError, match=r"dense|sparse"):
            call(stored(file, X, layout))


@pytest.mark.parametrize(
    "estimator",
    [
        rp.RandomProjection(dense.D, method="orthogonal", verify=True),
        SparseRandomProjection(5, dense_output=True),
        rp.RandomFourierFeatures(9, method="iid"),
        rp.RandomFourierFeatures(9, method="hadamard"),
    ],
    ids=repr,
)
def test_other_settings_of_maps(estimator, X, file):
    estimator = clone(estimator).set_params(random_state=0)
    assert_same(estimator.fit_transform(stored(file, X)), estimator.fit_transform(X))


@pytest.mark.parametrize("dense_output", [False, True])
@pytest.mark.parametrize("form", [np.array, scipy.sparse.csc_array])
def test_assigned_components(form, dense_output, X, file):
    projection = SparseRandomProjection(dense_output=dense_output)
    projection.components_ = form(X[:4].toarray())
    assert_same(projection.transform(stored(file, X)), projection.transform(X))


@pytest.mark.parametrize("scale", [False, True])
def test_weighted_rows(scale, X, file, rng):
    y, weights = rng.integers(3, size=(2, dense.N))
    model = rp.ELMRegressor((16,), scale=scale, random_state=0)
    found = copy.copy(model).fit(stored(file, X, "csc"), y, weights).predict(X)
    assert_same(found, model.fit(X, y, weights).predict(X))


@each_layout
@pytest.mark.filterwarnings("ignore:::anndata", "ignore:::zarr", "ignore:.*zarr")
def test_anndata(layout, X, tmp_path):
    anndata = pytest.importorskip("anndata")
    cells = anndata.AnnData(X.asformat(layout))
    cells.write_h5ad(tmp_path / "cells.h5ad", compression="gzip")
    cells.write_zarr(tmp_path / "cells.zarr")
    backed = anndata.read_h5ad(tmp_path / "cells.h5ad", backed="r")
    group = zarr.open_group(tmp_path / "cells.zarr", mode="r")["X"]
    for given in (backed.X, backed.file["X"], group, anndata.io.sparse_dataset(group)):
        assert_reads(given, X)
    for some in (slice(20, 90), np.arange(dense.N) % 3 == 0):
        assert_close(S.apply(backed[some].X), S.apply(X[some]))
    for whole in (cells, backed, backed[:9]):
        with pytest.raises(TypeError, match=r"got AnnData\. Pass its \.X"):
            S.apply(whole)
    handle = backed.X
    with pytest.raises(TypeError, match=r"such as group\['X'\]"):
        S.apply(handle.group.file)
    backed.file.close()
    with pytest.raises(ValueError, match="closed HDF5 file"):
        S.apply(handle)


@each_layout
@pytest.mark.parametrize("text", [str, np.bytes_])
def test_the_attributes_of_h5sparse(layout, text, X, file):
    old = {"h5sparse_format": text(layout), "h5sparse_shape": X.shape}
    assert_reads(
        stored(file, X, layout, **old, shape=None, **{"encoding-type": None}), X
    )


@each_layout
@pytest.mark.parametrize(
    ("values", "indices", "indptr"),
    [("f4", "i4", "i8"), ("f2", "u2", "u8"), (">f8", ">i4", ">i4"), ("?", "i8", "i2")],
)
def test_types(layout, values, indices, indptr, X, file, monkeypatch):
    monkeypatch.setattr(matrix, "_READ_BYTES", 2000)
    X = X.asformat(layout)
    types = zip(PARTS, (values, indices, indptr), strict=True)
    parts = {part: getattr(X, part).astype(type) for part, type in types}
    X.data = parts["data"].astype(matrix.working_dtype(np.dtype(values)))
    assert_reads(group := stored(file, X, layout, **parts), X)
    assert_same(S.apply(group), S.apply(X))


@each_layout
def test_unsorted_duplicate_and_spare_entries(layout, X, file):
    A = X.toarray()
    Y = shuffled_with_duplicates(A if layout == "csr" else A.T)
    spare = {"data": np.r_[Y.data, np.nan], "indices": np.r_[Y.indices, -1]}
    group = stored(file, X, layout, indptr=Y.indptr, **spare)
    found, expected = (rp.StreamingPCA(3).fit(x).singular_values_ for x in (group, A))
    assert_close(found, expected)


@each_layout
@pytest.mark.parametrize("n", [0, 9])
def test_no_stored_values(layout, n, X, file):
    group = stored(file, scipy.sparse.csr_array((n, dense.D)), layout)
    assert np.array_equal(S.apply(group), np.zeros((n, 8)))
    binning = rp.RandomBinningFeatures(8, random_state=0).fit(X)
    assert binning.transform(group).shape == (n, binning.n_components_)


@each_layout
def test_any_slice_of_rows(layout, X, file):
    options = {"chunks": (50,), "compression": "gzip"}
    rows = as_rows(stored(file, X, layout, options))
    for some in np.s_[:, 5:9, 9:10, 10:99, 5:9, 7:7, 9:3, 200:999, 3::7, :]:
        assert np.array_equal(rows[some].toarray(), X.toarray()[some])


@each_layout
def test_blocks_are_limited_by_their_stored_values(layout, file):
    A = np.zeros((5000, 100))
    A[2000:2100] = 1
    blocks = loaded_blocks(as_rows(stored(file, scipy.sparse.csr_array(A), layout)))
    sizes = [block.nnz for _, block in blocks]
    assert (sum(sizes), max(sizes) <= 1.5 * BLOCK) == (10_000, True)


@each_layout
@pytest.mark.parametrize("chunk", [50, 230])
def test_each_chunk_is_decoded_once(layout, chunk, X, file, monkeypatch):
    group = stored(file, X, layout, {"chunks": (min(chunk, 65),), "compression": "lzf"})
    del group["data"]
    values = X.asformat(layout).data
    group.create_dataset("data", data=values, chunks=(chunk * 9,), compression="lzf")
    decoded, read = [], h5py.Dataset.__getitem__

    def recorded(self, part):
        if self.name.endswith("data"):
            decoded.extend(np.unique(np.arange(X.nnz)[part] // (chunk * 9)))
        return read(self, part)

    monkeypatch.setattr(h5py.Dataset, "__getitem__", recorded)
    assert_close(S.apply(group), S.apply(X))
    assert decoded == list(range(-(-X.nnz // (chunk * 9))))


@pytest.mark.exhaustive
@pytest.mark.parametrize("kind", ["csr", "csc", "mapped"])
def test_memory_is_a_fraction_of_the_matrix(kind, file, tmp_path, rng, monkeypatch):
    monkeypatch.setattr(matrix, "_READ_BYTES", 1 << 16)
    X = scipy.sparse.csr_array(rng.integers(1, 9, (8000, dense.D * 2)).astype("f4"))
    X.indptr = X.indptr.astype(np.int64)  # in memory, the indices would be widened
    given = mapped(tmp_path, X) if kind == "mapped" else stored(file, X, kind)
    projection = rp.RandomProjection(4, random_state=0).fit(X[:9])
    for call in (projection.transform, rp.StreamingPCA(2).fit):
        assert peak_memory(lambda call=call: call(given)) < X.data.nbytes / 2


def test_scipy_builds_csr_over_memory_maps(X, tmp_path):
    parts = tuple(getattr(mapped(tmp_path, X), part) for part in PARTS)
    assert_reads(given := scipy.sparse.csr_matrix(parts, X.shape), X)
    out = given.data[: 8 * dense.N].reshape(-1, 8)
    with pytest.raises(ValueError, match="out overlaps X"):
        S.apply(given, out=out)


def with_last(x, value):
    return np.r_[x[:-1], value].astype(x.dtype)


FAULTS = {
    "no data": lambda X: {"data": None},
    "no indptr": lambda X: {"indptr": None},
    "no shape": lambda X: {"shape": None},
    "negative shape": lambda X: {"shape": [-1, 64]},
    "three axes": lambda X: {"shape": [*X.shape, 1]},
    "text shape": lambda X: {"shape": "ab"},
    "real shape": lambda X: {"shape": [230.5, 64]},
    "short data": lambda X: {"data": X.data[:-1]},
    "short both": lambda X: {"data": X.data[:-1], "indices": X.indices[:-1]},
    "scalar data": lambda X: {"data": 1.0},
    "empty data": lambda X: {"data": h5py.Empty("f8")},
    "matrix data": lambda X: {"data": X.data[:, None]},
    "real indices": lambda X: {"indices": X.indices * 1.0},
    "large index": lambda X: {"indices": with_last(X.indices, 230)},
    "negative index": lambda X: {"indices": with_last(X.indices, -1)},
    "real indptr": lambda X: {"indptr": X.indptr * 1.0},
    "short indptr": lambda X: {"indptr": X.indptr[:-1]},
    "late indptr": lambda X: {"indptr": X.indptr.clip(1)},
    "falling indptr": lambda X: {"indptr": with_last(X.indptr, 3)},
    "long indptr": lambda X: {"indptr": with_last(X.indptr, 2**31 - 1)},
}


@each_layout
@pytest.mark.parametrize("fault", FAULTS)
def test_a_malformed_group_is_refused(layout, fault, X, file):
    group = stored(file, X, layout, **FAULTS[fault](X.asformat(layout)))
    sketch = rp.StreamingSketch(X.shape, 2)
    for call in (S.apply, sketch.update, rp.gaussian_width):
        with pytest.raises(ValueError, match="is a malformed sparse matrix"):
            call(group)
    assert not sketch.svd()[1].any()


def test_malformed_memory_maps_are_refused(X, tmp_path):
    (given := mapped(tmp_path, X)).indices[-1] = dense.D
    with pytest.raises(ValueError, match="index 64 is out of range"):
        S.apply(given)


@each_layout
def test_values_that_are_refused(layout, X, file):
    with pytest.raises(TypeError, match="X must hold numbers"):
        S.apply(stored(file, X, layout, data=X.data.astype("S4")))
    with pytest.raises(ValueError, match="X contains NaN"):
        rp.StreamingPCA(2).fit(stored(file, X, layout, data=with_last(X.data, np.nan)))


def test_a_full_disk_is_explained(X, file, monkeypatch):
    class Full(io.BytesIO):
        def write(self, _):
            raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(tempfile, "TemporaryFile", lambda **_: Full())
    with pytest.raises(OSError, match="Set TMPDIR"):
        S.apply(stored(file, X, "csc"))


@each_layout
@pytest.mark.parametrize(
    "estimator",
    [rp.decomposition.PCA(3, scale=True), rp.decomposition.TruncatedSVD(3)],
    ids=repr,
)
def test_decompositions(layout, estimator, X, file):
    estimator = clone(estimator).set_params(random_state=0)
    group, expected = stored(file, X, layout), estimator.fit_transform(X)
    assert_same(estimator.transform(group), estimator.transform(X))
    assert_same_numbers([estimator.fit_transform(group)], [expected], 1e-2)
