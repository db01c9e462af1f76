"""Frames of each library, and columns of vectors."""

import copy
import datetime
import pickle
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import scipy.sparse
from numpy.testing import assert_allclose, assert_array_equal

import randproj as rp
from randproj._arrays import as_array, as_matrix, to_dense
from randproj.random_projection import SparseRandomProjection
from tests.calls import CODES, INDEXES, LABELS, LEARNERS, TRANSFORMERS, X
from tests.support import noting, peak_memory

A = np.array([[0, 1, 0], [2, 0, 3], [0, 0, 0], [4, 5, 0]], np.float32)
FRAMES = {
    "pandas": pd.DataFrame,
    "pandas_arrow": lambda c: pa.table(c).to_pandas(types_mapper=pd.ArrowDtype),
    "polars": pl.DataFrame,
    "polars_struct": lambda c: pl.DataFrame(c).to_struct(),
    "table": pa.table,
    "batch": pa.RecordBatch.from_pydict,
    "arrow_struct": lambda c: pa.RecordBatch.from_pydict(c).to_struct_array(),
}
every_frame = pytest.mark.parametrize("frame", FRAMES.values(), ids=FRAMES)
refused = (TypeError, ValueError)


def named(x, order=slice(None), prefix="c"):
    return dict([(f"{prefix}{j}", column) for j, column in enumerate(x.T)][order])


def objects(items):
    return np.fromiter(items, object)


class TestColumns:
    @every_frame
    def test_each_type_of_number(self, frame):
        columns = {
            "bool": [True, False],
            "small": np.array([-3, 4], "i1"),
            "unsigned": np.array([2**63, 1], "u8"),
            "single": np.array([0.5, 0.25], "f4"),
            "decimal": [Decimal("1.5"), Decimal("2.5")],
        }
        expected = [[1, -3, 2.0**63, 0.5, 1.5], [0, 4, 1, 0.25, 2.5]]
        assert_array_equal(as_matrix(frame(columns)), np.array(expected), strict=True)

    @every_frame
    @pytest.mark.parametrize(
        ("other", "dtype"), [("f4", "f4"), ("i2", "f4"), ("i4", "f8")]
    )
    def test_precision(self, frame, other, dtype):
        found = as_matrix(frame({"a": A[:, 0], "b": A[:, 1].astype(other)}))
        assert_array_equal(found, A[:, :2].astype(dtype), strict=True)

    @pytest.mark.parametrize(
        ("kinds", "dtype"),
        [
            (["Float32"] * 3, "f4"),
            (["Float32", "f4", pd.SparseDtype("f4", 0)], "f4"),
            (["Float32", "Int8", "boolean"], "f4"),
            (["Float32", "Float64", "f4"], "f8"),
            (["f4", "f4", "bool"], "f8"),  # as in 0.1.0
            (["UInt8"] * 3, "u1"),
            (["category", "object", pd.SparseDtype("f8", 1)], "f8"),
        ],
    )
    def test_types_of_pandas(self, kinds, dtype):
        x = A.clip(max=1)
        found = as_matrix(pd.DataFrame(x).astype(dict(enumerate(kinds))))
        assert_array_equal(found, x.astype(dtype), strict=True)

    def test_a_mixed_frame_makes_no_objects(self):
        frame = pd.DataFrame(np.ones((9000, 8))).astype(
            {0: bool, 1: "Int64", 2: "Float32"}
        )
        assert peak_memory(lambda: as_matrix(frame)) < 10 * frame.size

    def test_encoded_and_chunked_columns_of_arrow(self):
        column = pa.array([7, 7, 9])
        table = pa.table(
            {
                "dictionary": column.dictionary_encode(),
                "chunks": pa.chunked_array([[], [7], [7, 9]], pa.int8()),
                "runs": pa.RunEndEncodedArray.from_arrays([2, 3], [7, 9]),
            }
        )
        assert_array_equal(as_matrix(table[1:]), [[7] * 3, [9] * 3])
        assert as_matrix(table[:0]).shape == (0, 3)

    @every_frame
    @pytest.mark.parametrize(
        "value",
        [
            datetime.date(2020, 1, 1),
            datetime.datetime(2020, 1, 1),
            datetime.datetime(2020, 1, 1, tzinfo=datetime.UTC),
            datetime.timedelta(1),
            datetime.time(1),
            "1.5",
            b"1",
            [1.0, 2.0],
            {"a": 1},
        ],
        ids=repr,
    )
    def test_what_is_no_number_is_refused_by_name(self, frame, value):
        with pytest.raises(TypeError, match="Column 'odd' of X"):
            as_matrix(frame({"fine": [1.0, 2.0], "odd": [value] * 2}))

    @pytest.mark.parametrize(
        "column",
        [
            pd.period_range("2020", periods=2),
            pd.interval_range(0, 2),
            pd.Categorical(["1", "2"]),
            pd.Categorical(pd.to_datetime(["2020"] * 2)),
            pd.array(["1", "2"], "string"),
        ],
    )
    def test_further_types_are_refused_by_name(self, column):
        frame = pd.DataFrame({"odd": column})
        for x in frame, frame.odd, pa.table(frame):
            with pytest.raises(TypeError, match=r"'odd'.* must hold numbers"):
                as_array(x, "y")

    def test_a_wrapped_frame_is_read_as_its_own(self):
        narwhals = pytest.importorskip("narwhals")
        frame = pl.DataFrame({"a": [1.0], "odd": [datetime.date(2020, 1, 1)]})
        with pytest.raises(TypeError, match="Column 'odd' of X"):
            as_matrix(narwhals.from_native(frame))

    @every_frame
    @pytest.mark.parametrize("value", [1, 1.5, True])
    def test_gaps(self, frame, value):
        x = frame({"fine": [value] * 2, "gap": [value, None]})
        if frame is pd.DataFrame:
            x = x.convert_dtypes()
        with pytest.raises(refused, match="Column 'gap' of X"):
            rp.RandomProjection(1).fit(x)

    @pytest.mark.parametrize("frame", [pl.DataFrame, pa.table])
    def test_an_operator_passes_nulls_on_as_nan(self, frame):
        Y = rp.operators.Gaussian(1, 1).apply(frame({"a": [1, None]}))
        assert np.isnan(Y).tolist() == [[False], [True]]


class TestSparseColumns:
    @pytest.fixture
    def dummies(self):
        frame = pd.DataFrame({"x": np.linspace(0, 1, 3000), "c": np.arange(3000) % 300})
        return pd.get_dummies(frame, columns=["c"], sparse=True)

    def test_they_stay_sparse_beside_a_dense_one(self, dummies):
        expected = np.c_[dummies.x, np.tile(np.eye(300), (10, 1))]
        assert_array_equal(as_matrix(dummies).toarray(), expected)
        assert_array_equal(as_array(dummies, "x"), expected)
        assert peak_memory(lambda: as_matrix(dummies)) < dummies.size

    def test_results_are_sparse_only_if_all_columns_are(self, dummies):
        projection = SparseRandomProjection(5, random_state=0)
        dense = projection.fit_transform(dummies)
        sparse = projection.transform(dummies.astype({"x": pd.SparseDtype(float, 0)}))
        assert type(dense) is np.ndarray
        assert_allclose(sparse.toarray(), dense, atol=1e-12)
        projection.components_ = projection.components_.copy()
        assert type(projection.transform(dummies)) is np.ndarray

    def test_a_pca_treats_them_as_dense(self, dummies):
        few = dummies.iloc[:60, :30]
        for solver in "auto", "full":
            found, expected = (
                rp.decomposition.PCA(svd_solver=solver).fit(x).explained_variance_
                for x in (few, few.to_numpy(float))
            )
            assert_allclose(found, expected, atol=1e-10)


def csr_rows(x):
    return [scipy.sparse.csr_array(row[None]) for row in x]


VECTORS = {
    "objects": objects,
    "object_column": lambda x: objects(x)[:, None],
    "pandas": lambda x: pd.Series(list(x), index=["columns", *"abc"]),
    "pandas_frame": lambda x: pd.DataFrame({"e": list(x)}),
    "pandas_arrow": lambda x: pd.Series(
        list(x), dtype=pd.ArrowDtype(pa.list_(pa.float32()))
    ),
    "list_of_series": lambda x: [
        pd.Series(x[0]),
        pl.Series(x[1]),
        pa.array(x[2]),
        x[3],
    ],
    "polars_array": lambda x: pl.Series(np.r_[x, x])[4:],
    "polars_list": lambda x: pl.Series(np.r_[x, x]).arr.to_list()[4:],
    "polars_frame": lambda x: pl.DataFrame({"e": x}),
    "polars_objects": lambda x: pl.Series(csr_rows(x), dtype=pl.Object),
    "arrow_list": lambda x: pa.array([x[0, :1], *x])[1:],
    "arrow_large": lambda x: pa.array(list(x), pa.large_list(pa.float32())),
    "arrow_fixed": lambda x: pa.array([*x, *x], pa.list_(pa.float32(), 3))[4:],
    "arrow_chunks": lambda x: pa.table(
        {"e": pa.chunked_array([list(x[:1]), list(x[1:])])}
    ),
    "arrow_tensor": pa.FixedShapeTensorArray.from_numpy_ndarray,
    "csr": csr_rows,
    "coo_vectors": lambda x: tuple(map(scipy.sparse.coo_array, x)),
    "upright": lambda x: [row.T for row in csr_rows(x)],
    "sparse_and_dense": lambda x: [x[0], *csr_rows(x[1:])],
    "pandas_of_csr": lambda x: pd.DataFrame({"e": objects(csr_rows(x))}),
    "sparse_arrays": lambda x: [pd.arrays.SparseArray(r, fill_value=0) for r in x],
}


class TestVectors:
    @pytest.mark.parametrize("form", VECTORS.values(), ids=VECTORS)
    def test_they_are_a_matrix_without_names(self, form):
        assert_array_equal(to_dense(as_matrix(form(A))), A, strict=True)
        assert not hasattr(rp.RandomProjection(2).fit(form(A)), "feature_names_in_")

    @pytest.mark.parametrize("column", [pd.Series, pl.Series, pa.array])
    @pytest.mark.parametrize(
        ("rows", "cause"),
        [
            ([[1, 2], [3], [4, 5, 6]], "row 0 has length 2 and row 1 has length 1"),
            ([[1, 2], [3, 4], []], "row 2 has length 0"),
            ([[1, 2], None], "row 1 is missing"),
            ([[1, 2], [3, None]], "None|NaN"),
            ([["1"], ["2"]], "must hold numbers"),
            ([[datetime.date.min]], "must hold numbers"),
            ([[[1]], [[2]]], "3 dimensions"),
            ([[], []], "0 feature"),
        ],
    )
    def test_bad_ones(self, column, rows, cause):
        with pytest.raises(refused, match=cause):
            rp.RandomProjection(1).fit(column(rows))

    @pytest.mark.parametrize("column", [pd.Series, pl.Series, pa.array])
    def test_length_one(self, column):
        assert_array_equal(as_matrix(column([[1], [2]])), [[1], [2]])

    def test_a_null_among_vectors_of_fixed_size(self):
        column = pa.array([[1, 2], None], pa.list_(pa.int64(), 2))
        for x in column, pl.Series(column):
            with pytest.raises(ValueError, match="row 1 is missing"):
                as_matrix(x)

    def test_sparse_ones_are_never_dense(self):
        row = scipy.sparse.csr_array(([2.0], [2**40 - 1], [0, 1]), (1, 2**40))
        assert as_matrix([row, row]).indices.tolist() == [2**40 - 1] * 2

    def test_bad_sparse_ones(self):
        rows, whole = csr_rows(A), scipy.sparse.csr_array(A)
        (spoilt := copy.deepcopy(rows))[0].indices[0] = 3
        for x, cause in [
            ([rows[0], rows[1][:, :2]], "row 1 has length 2"),
            ([rows[0], None], "row 1 is missing"),
            ([whole, whole], "vstack"),
            (spoilt, "malformed"),
        ]:
            with pytest.raises(ValueError, match=cause):
                as_matrix(x)

    def test_pandas_output_keeps_the_index(self):
        projection = rp.RandomProjection(2).set_output(transform="pandas")
        column = VECTORS["pandas"](A)
        assert projection.fit_transform(column).index.equals(column.index)


class TestNames:
    @pytest.mark.parametrize("name", TRANSFORMERS | LEARNERS)
    def test_estimators(self, name):
        model = (TRANSFORMERS | LEARNERS)[name]().fit(pa.table(named(X)), LABELS)
        assert model.feature_names_in_.tolist() == list(named(X))
        use = getattr(model, "transform", None) or model.predict
        for case, frame in FRAMES.items():
            with noting(case):
                use(frame(named(X)))
                with pytest.raises(ValueError, match="same order"):
                    use(frame(named(X, slice(None, None, -1))))

    @pytest.mark.parametrize("frame", [pd.DataFrame, pl.DataFrame, pa.table])
    @pytest.mark.parametrize("name", INDEXES)
    def test_indexes(self, name, frame, tmp_path):
        (index := INDEXES[name]()).add(frame(named(CODES)))
        index.remove(range(8))  # which rebuilds it
        rp.save(tmp_path / "index", index)
        for each in (
            index,
            rp.load(tmp_path / "index"),
            pickle.loads(pickle.dumps(index)),
        ):
            expected = each.search(CODES, 1)[1]
            turned, other = (
                named(CODES, slice(None, None, -1)),
                named(CODES, prefix="z"),
            )
            for use, more in (
                (each.add, ()),
                (each.search, [1]),
                (each.search_radius, [1]),
            ):
                with pytest.raises(ValueError, match=r"names .* another order.*'c15'"):
                    use(frame(turned), *more)
            with pytest.warns(UserWarning, match="other column names") as caught:
                assert_array_equal(each.search(frame(other), 1)[1], expected)
            assert caught[0].filename == __file__
            assert len(each) == 4

    @pytest.mark.parametrize("kind", [rp.SignIndex, rp.VectorIndex])
    def test_an_index_takes_the_names_of_the_first_frame_that_it_adds(self, kind):
        index, frame = kind(), pd.DataFrame(named(A)).rename(columns={"c0": 0})
        with pytest.raises(ValueError, match="ids"):
            index.add(frame.iloc[:, ::-1], ids=[1])
        for rows in A, frame, A:
            index.add(rows)
        with pytest.raises(ValueError, match="another order"):
            index.search(frame.iloc[:, ::-1], 1)
