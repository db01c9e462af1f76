"""Every form of input and every bad input, given to every public callable."""

import inspect
import pickle
import re
import warnings

import ml_dtypes
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import scipy.sparse

import randproj as rp
from tests import support
from tests.calls import CALLS, LABELS, MAKERS, OPERATORS, WITH_OUT, X, numbers_in
from tests.support import assert_same_numbers, noting

WITHOUT_ARRAYS = {
    *("__version__", "config_context", "get_include", "info", "set_config"),
    *("DistortionReport", "LstsqResult", "RipConstant", "Operator"),
    *("ConvergenceWarning", "DistortionError", "NotFittedError", "RecoveryWarning"),
    *("decomposition", "operators", "random_projection"),
    "johnson_lindenstrauss_min_dim",
    *("bounds", "dask", "load", "plot", "save"),  # with tables of their own
}


def as_type(dtype):
    return lambda x: x.astype(dtype)


def as_matrix_class(x):
    with warnings.catch_warnings(action="ignore", category=PendingDeprecationWarning):
        return np.matrix(x)


def as_diagonals(x):
    with warnings.catch_warnings(action="ignore"):
        return scipy.sparse.dia_array(x)


def pandas(x, dtype=None):
    return (pd.DataFrame if x.ndim == 2 else pd.Series)(x, dtype=dtype)


def polars(x):
    return pl.DataFrame(x, orient="row") if x.ndim == 2 else pl.Series(x)


def arrow(x):
    return polars(x).to_arrow() if x.ndim == 2 else pa.chunked_array([x])


def mixed(x):
    """A frame with a column of each of pandas' families."""
    kinds = "Int16", "category", pd.SparseDtype(float, 0), "int32[pyarrow]"
    return pandas(x.astype(int)).astype(dict(enumerate(kinds)))


DENSE = support.DENSE_FORMS | {
    "list": np.ndarray.tolist,
    "pandas": pandas,
    "polars": polars,
    "arrow": arrow,
    **{name: as_type(name) for name in ("i1", "u1", ">i2", "u4", "i8", "u8")},
}
REAL = {
    **{name: as_type(name) for name in ("f2", "f4", "longdouble", "object")},
    "nullable": lambda x: pandas(x, "Int64"),
    "bfloat16": as_type(ml_dtypes.bfloat16),
}
MATRIX = {
    "matrix": as_matrix_class,
    "pandas_vectors": lambda x: pd.Series(list(x)),
    "polars_vectors": lambda x: pl.DataFrame({"embedding": x}),
    "arrow_vectors": lambda x: pa.array(list(x)),
}
SPARSE = {name: form for name, form in support.FORMS.items() if name not in DENSE} | {
    "dia": as_diagonals,
    "csr_int8": lambda x: scipy.sparse.csr_array(x.astype("i1")),
    "csc_float32": lambda x: scipy.sparse.csc_matrix(x.astype("f4")),
    "mixed_frame": mixed,
    "sparse_vectors": lambda x: [scipy.sparse.csr_array(row[None]) for row in x],
    "sparse_frame": lambda x: pandas(x, pd.SparseDtype(float, 0)),
}


# For calls that are slow, or that enter by the same door as another.
SOME = {"fortran", "reversed", "swapped", "i1", "f4", "csr_duplicates", "csc"}


def forms_for(name, call):
    forms = DENSE | (REAL if call.good.dtype.kind == "f" else {})
    if call.good.ndim == 2:
        forms |= MATRIX | (SPARSE if call.sparse else {})
    if re.search(r"\.partial_fit|smallest|ifwht|Kitchen|ELMC|to cells", name):
        return {case: forms[case] for case in forms if case in SOME}
    return forms


def holding(value, at, dtype=float):
    def spoil(x):
        x = x.astype(dtype)
        x.flat[at] = value
        return x

    return spoil


def sparse(spoil, layout=scipy.sparse.csr_array):
    return lambda x: layout(spoil(x))


def malformed(part, at, value, layout=scipy.sparse.csr_array):
    def spoil(x):
        getattr(x := layout(x), part)[at] = value
        return x

    return spoil


def masked(x):
    return np.ma.masked_equal(x, x.max())


def text_column(x):
    return pd.DataFrame(x).astype({0: str})


# Each is a way to spoil good input, and what the error must say.
NOT_FINITE = {
    "nan_first": (holding(np.nan, 0), "NaN|nan"),
    "inf_inside": (holding(np.inf, 2), "inf"),
    "minus_inf_last": (holding(-np.inf, -1, "f4"), "inf"),
    "nan_in_half": (holding(np.nan, -2, ">f2"), "NaN|nan"),
}
NOT_FINITE_SPARSE = {
    "nan_csr": (sparse(holding(np.nan, -1)), "NaN"),
    "inf_csc": (sparse(holding(np.inf, 0), scipy.sparse.csc_array), "inf"),
}
COMPLEX = {"complex": (lambda x: x + 1j, "[Cc]omplex|continuous value")}
NOT_NUMBERS = {
    "masked": (masked, "masked"),
    "masked_in_list": (lambda x: list(masked(x)), "masked"),
    "none_inside": (holding(None, 1, object), "None"),
    "ragged": (lambda x: [*x.tolist()[1:], [1] * 99], "rectangular"),
    "dict": (lambda x: {"a": x}, "dict|shape"),
    "generator": (lambda x: (row for row in x), "generator|shape"),
}
TEXT = {
    "text": (as_type(str), "numbers"),
    "text_column": (text_column, "numbers"),
    "date_column": (lambda x: polars(x).cast(pl.Int64).cast(pl.Date), "numbers"),
    "dates": (lambda x: x.astype(int).astype("M8[D]"), "numbers"),
}
MALFORMED = {
    "index_past_the_end": (malformed("indices", -1, 99), "malformed"),
    "negative_index": (
        malformed("indices", 0, -1, scipy.sparse.csc_array),
        "malformed",
    ),
    "falling_indptr": (malformed("indptr", 1, 9999), "malformed"),
    "coo_past_the_end": (malformed("row", 0, 99, scipy.sparse.coo_array), "malformed"),
}
SHAPE = "shape|dimension|features|columns|rows|entries|bytes a row|vector|sample"


def bad_inputs_for(name, call):
    labels = "Classifier" in name and name.endswith("(y)")  # may be anything sortable
    bad = NOT_NUMBERS | ({} if labels else TEXT) | ({} if call.complex else COMPLEX)
    if call.good.dtype.kind != "f":
        bad["fractions"] = lambda x: x + 0.5, "float64"
    elif not call.linear:
        bad |= NOT_FINITE | (NOT_FINITE_SPARSE if call.sparse else {})
    if not call.sparse:
        bad["sparse"] = sparse(np.atleast_2d), "sparse"
    elif call.good.ndim == 2:
        bad |= MALFORMED
    if name.endswith(("(y)", "(ids)")):  # These may come from any iterable.
        del bad["generator"]
        bad["dict"] = bad["dict"][0], "dict|integers"
    if not re.search("fwht|code_distances|matvec|matmat", name):
        bad["three_axes"] = lambda x: np.stack([np.atleast_2d(x)] * 2), SHAPE
    for axis in call.fixed:
        bad["too_short"] = lambda x, axis=axis: np.delete(x, 0, axis), SHAPE
        bad["too_long"] = lambda x, axis=axis: np.insert(x, 0, 0, axis), SHAPE
    return bad


def refused(cause):
    return pytest.raises((ValueError, TypeError), match=cause)


def contents(x):
    """The bytes of an input, with a sparse one's entries in their stored order."""
    if scipy.sparse.issparse(x) and hasattr(x, "indptr"):
        x = x.data, x.indices, x.indptr
    if isinstance(x, pl.DataFrame):  # whose pickle holds what it has found out
        x = x.rows()
    return pickle.dumps(x.to_numpy() if isinstance(x, pd.DataFrame | pd.Series) else x)


def test_the_table_covers_the_public_names():
    public = {*rp.__all__, *rp.operators.__all__, *rp.random_projection.__all__}
    public |= {*rp.decomposition.__all__}
    assert {re.match(r"\w+", name)[0] for name in CALLS} == public - WITHOUT_ARRAYS


FORMED = {}


def formed(x, name, form):
    """Make each form once. That is safe, as the test checks that none is changed."""
    if (key := (x.tobytes(), x.shape, name)) not in FORMED:
        FORMED[key] = (y := form(x)), contents(y)
    return FORMED[key]


@pytest.mark.filterwarnings("ignore:X (has|does not have valid) feature names")
@pytest.mark.parametrize("name", CALLS)
def test_every_form_gives_the_clean_result(name):
    call = CALLS[name]
    expected = call(call.good)
    for case, form in forms_for(name, call).items():
        with noting(case):
            x, before = formed(call.good, case, form)
            assert_same_numbers(call(x), expected)
            assert contents(x) == before


@pytest.mark.exhaustive
@pytest.mark.parametrize("name", [n for n in CALLS if CALLS[n].good.ndim == 2])
def test_degenerate_matrices_give_numbers_or_a_reason(name):
    call = CALLS[name]
    x = call.good
    cases = {
        "no_rows": x[:0],
        "one_row": x[:1],
        "no_columns": x[:, :0],
        "one_column": x[:, :1],
        "zeros": 0 * x,
        "equal_rows": x[[0] * len(x)],
        "booleans": x > 0,
    }
    for case, x in cases.items():
        with noting(case), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Recovery is in doubt|The number of comp")
            try:
                expected = call(x)
            except (ValueError, TypeError) as error:
                reason = error
            else:
                assert not any(np.isnan(part).any() for part in expected)
                # Centred equal rows are zero but for rounding, whose sign is chance.
                if call.sparse and name != "SignProjection.fit(X)":
                    assert_same_numbers(call(scipy.sparse.csr_array(x)), expected)
                continue
            assert raised_by_us(reason), reason


def raised_by_us(error):
    """Say whether a `raise` of the library made the error, and no accident."""
    frame = inspect.getinnerframes(error.__traceback__)[-1]
    ours = frame.frame.f_globals["__name__"].startswith("randproj")
    return ours and frame.code_context[0].lstrip().startswith("raise")


@pytest.mark.parametrize("name", CALLS)
def test_bad_input_is_refused_and_changes_nothing(name):
    call = CALLS[name]
    subject, expected = call.subject(), call(call.good)
    before = pickle.dumps(subject)
    for case, (spoil, cause) in bad_inputs_for(name, call).items():
        x = spoil(call.good)
        with noting(case), refused(cause):
            call.run(subject, x)
        assert pickle.dumps(subject) == before, case
    assert_same_numbers(numbers_in(call.run(subject, call.good)), expected)


def writer(name):
    if name in OPERATORS:
        return OPERATORS[name]().apply
    if name in WITH_OUT:
        return WITH_OUT[name]().fit(X).transform
    return MAKERS[name].func


@pytest.mark.parametrize("name", [*OPERATORS, *WITH_OUT, "fwht", "ifwht"])
def test_out(name):
    write, x = writer(name), X.copy()
    expected = write(x)
    blank = np.ones_like(expected)
    for case in "c", "fortran", "column_slice", "reversed", "unaligned":
        with noting(case):
            out = support.DENSE_FORMS[case](blank.copy())
            assert write(x, out=out) is out
            assert_same_numbers([out], [expected])
    bad = [
        (support.read_only(blank), "read-only"),
        (blank.astype(np.int16), "dtype"),
        (blank[1:], "shape"),
        (blank.tolist(), "NumPy array"),
        (np.ma.masked_array(blank), "NumPy array"),
        (np.lib.stride_tricks.as_strided(blank, strides=(0, 0)), "share memory"),
        (x.view(blank.dtype)[::-1, : blank.shape[1]], "overlaps"),
    ]
    for out, cause in bad:
        with noting(cause), refused(f"out .*{cause}"):
            write(x, out=out)
    np.testing.assert_array_equal(x, X)


# No parameter can mean any of these, but for the exceptions that follow.
SENSELESS = ["nonsense", np.nan, -np.inf, -3, 1j, [[]], object(), np.ones((2, 2))]
SENSIBLE = {("threshold", "-3"), ("c", "-3"), ("allow", "-3")}
METHODS = {
    "SignIndex.search": {"Q": X, "k": 2},
    "SignIndex.search_radius": {"Q": X, "radius": 2},
    "VectorIndex.search": {"Q": X, "k": 2},
    "VectorIndex.search_radius": {"Q": X, "radius": 2},
    "StreamingSketch.update": {"block": X},
    "StreamingSketch.scale": {"c": 2},
    "StreamingSketch.merge": {},
    "StreamingPCA.merge": {},
    "ELMRegressor.merge": {},
    "Gaussian.columns": {"start": 1, "stop": 2},
}


@pytest.mark.parametrize("name", [*MAKERS, *METHODS])
def test_senseless_parameters_are_named(name):
    owner, _, method = name.partition(".")
    function, given = MAKERS[owner].func, MAKERS[owner].keywords
    if method:
        function, given = getattr(MAKERS[owner](), method), METHODS[name]
    elif owner in OPERATORS:
        given = (
            dict(zip(("n_components", "n_features"), MAKERS[owner].args, strict=True))
            | given
        )
    for parameter in inspect.signature(function).parameters:
        if parameter == "out" or isinstance(given.get(parameter), np.ndarray):
            continue
        for value in SENSELESS:
            if (parameter, repr(value)) in SENSIBLE:
                continue
            with noting(f"{parameter}={value!r}"), refused(rf"\b{parameter}\b"):
                made = function(**given | {parameter: value})
                if hasattr(made, "fit"):
                    made.fit(X, LABELS)


@pytest.mark.parametrize("name", [n for n in MAKERS if n.endswith("Classifier")])
def test_a_score_refuses_labels_of_another_type(name):
    classifier = MAKERS[name]().fit(X, LABELS)
    with refused("Labels must be of one type"):
        classifier.score(X, LABELS.astype(str))
