import copy
import math
import pickle
import re

import numpy as np
import pandas as pd
import pytest
import scipy.sparse
from numpy.testing import assert_allclose
from sklearn.base import clone
from sklearn.utils.estimator_checks import check_estimator

import randproj as rp
from examples import streaming_pca
from randproj.linalg import _pca
from tests import reference
from tests.support import FORMS, ROOT, assert_close, peak_memory, read_only, run_python

INDEX = np.arange(1.0, 151)
FITTED = ["components_", "singular_values_", "explained_variance_"]
FITTED += ["explained_variance_ratio_", "mean_", "n_samples_seen_"]

each_kind = pytest.mark.parametrize("kind", [np.asarray, scipy.sparse.csr_array])
each_width = pytest.mark.parametrize("d", [12, 100], ids=["whole", "sketched"])


def new(k=3, **params):
    return rp.StreamingPCA(k, **{"random_state": 5} | params)


def streamed(X, size, kind=np.asarray, k=3, **params):
    pca = new(k, **params)
    for start in range(0, X.shape[0], size):
        assert pca.partial_fit(kind(X[start : start + size])) is pca
    return pca


def low_rank(rng, n, d, rank=6):
    """Small integers, many of them zero; the sketch holds all of it."""
    factors = (
        rng.integers(-3, 4, s) * (rng.random(s) < 0.5) for s in [(n, rank), (rank, d)]
    )
    return np.matmul(*factors) + 0.0


def assert_is_lapack(pca, X, center=True, tol=1e-10):
    mean, k = X.mean(axis=0) * center, pca.n_components_
    _, s, Vt = np.linalg.svd(X - mean, full_matrices=False)
    Vt = Vt[:k] * np.sign(Vt[range(k), abs(Vt[:k]).round(9).argmax(axis=1)])[:, None]
    assert_allclose(pca.components_, Vt, atol=tol)
    assert_allclose(pca.singular_values_, s[:k], rtol=tol)
    assert_allclose(pca.explained_variance_, s[:k] ** 2 / (len(X) - 1), rtol=tol)
    assert_allclose(pca.explained_variance_ratio_, s[:k] ** 2 / (s @ s), rtol=tol)
    assert pca.n_samples_seen_ == len(X)


def assert_same(pca, other):
    for name in FITTED:
        assert_allclose(getattr(pca, name), getattr(other, name), rtol=0, atol=1e-10)


@each_kind
@each_width
@pytest.mark.parametrize("center", [True, False])
def test_low_rank_is_exact(path, kind, d, center, rng):
    X = low_rank(rng, 60, d) + (np.arange(d) < 2)
    pca = streamed(X, 25, kind, center=center)
    assert_is_lapack(pca, X, center)
    assert_close(pca.mean_, X.mean(axis=0) * center)


@pytest.mark.parametrize(
    ("n", "d", "k"), [(200, 64, 5), (200, 100, 10), (9, 1, 1), (9, 4, 4)]
)
def test_few_features_are_exact_at_any_rank(n, d, k, rng):
    X = rng.standard_normal((n, d))
    assert_is_lapack(streamed(X, 7, k=k), X)


def excess(pca, Z, s):
    """The error of the components on centred rows, over the least possible."""
    kept = np.linalg.norm(Z @ pca.components_.T)
    return math.sqrt(s @ s - kept**2) / np.linalg.norm(s[pca.n_components_ :])


@pytest.mark.parametrize(
    ("spectrum", "limit", "least"),
    [
        (0.5**INDEX, 1.000001, 0.9999),
        (1 / INDEX, 1.005, 0.9),
        (INDEX**-0.5, 1.02, 0.7),
        (1 - INDEX / 1000, 1.01, 0.9),
    ],
    ids=["steep", "slow", "slower", "flat"],
)
def test_near_the_best_error(spectrum, limit, least, rng):
    noise = rng.standard_normal((300, 150))
    U, V = (
        np.linalg.qr(noise - noise.mean(0))[0],
        np.linalg.qr(rng.standard_normal((400, 150)))[0],
    )
    Z = U * spectrum @ V.T
    for seed in range(3):
        pca = streamed(Z + 1, 64, k=5, random_state=seed)
        assert excess(pca, Z, spectrum) < limit
        ratios = pca.singular_values_ / spectrum[:5]
        assert least < ratios.min() <= ratios.max() < 1 + 1e-10


@pytest.mark.exhaustive
@pytest.mark.parametrize("name", ["orl32", "basehock"])
def test_real_data_against_lapack(name, dataset):
    X = dataset(name)["X"]
    pca = streamed(X, 150, lambda batch: batch, k=10)
    Z = X.toarray() if name == "basehock" else X
    assert_close(pca.mean_, Z.mean(axis=0, dtype=float))
    Z = Z - Z.mean(axis=0, dtype=float)
    s = np.sqrt(np.linalg.eigvalsh(Z @ Z.T)[::-1].clip(0))
    assert excess(pca, Z, s) < 1.03
    assert_allclose(pca.singular_values_[0], s[0], rtol=0.06)


@each_kind
@each_width
@pytest.mark.parametrize("rows", [1, 7])
@pytest.mark.parametrize("scale", [0, 0.1])
def test_equal_rows_have_no_variance(kind, d, rows, scale, rng):
    row = scale * rng.standard_normal(d)
    pca = streamed(np.tile(row, (rows, 1)), 3, kind)
    assert np.array_equal(pca.mean_, row)
    assert not pca.explained_variance_.any()
    assert not pca.explained_variance_ratio_.any()
    assert_close(pca.components_ @ pca.components_.T, np.eye(3))


@each_width
@pytest.mark.parametrize("center", [True, False])
@pytest.mark.parametrize("seed", range(3))
def test_any_split_order_and_merge_tree(d, center, seed):
    rng = np.random.default_rng(seed)
    X = rng.poisson(0.5, (90, d)) + np.arange(90)[:, None] // 30 * 4.0  # it drifts
    workers = [new(center=center) for _ in range(8)]
    batches = np.split(X, np.sort(rng.choice(range(1, 90), 11, replace=False)))
    for i in rng.permutation(len(batches)):
        kind = rng.choice([np.asarray, scipy.sparse.csr_array, scipy.sparse.csc_array])
        workers[rng.integers(6)].partial_fit(kind(batches[i]))
    while len(workers) > 1:
        other = workers.pop(rng.integers(len(workers)))
        receiver, kept = workers[rng.integers(len(workers))], pickle.dumps(other)
        assert receiver.merge(other) is receiver
        assert pickle.dumps(other) == kept
    assert_same(workers[0], new(center=center).fit(X))
    assert_same(workers[0], streamed(X, 1, center=center))


@each_width
@pytest.mark.parametrize("form", ["c", "fortran", "csr", "csc"])
def test_a_long_batch_is_read_in_blocks(d, form, rng, monkeypatch):
    monkeypatch.setattr(_pca, "_BLOCK", 1)
    X = low_rank(rng, 200, d)
    assert_is_lapack(new().fit(FORMS[form](X)), X)


@each_kind
@pytest.mark.parametrize("size", [1, 37])
def test_the_mean_does_not_drift(kind, size, rng):
    X = 1e9 * np.array([1, -3, 7.7]) + rng.standard_normal((600, 3))
    exact = [X[0, j] + math.fsum(X[:, j] - X[0, j]) / 600 for j in range(3)]
    assert streamed(X, size, kind, k=1).mean_.tolist() == exact


@each_kind
@each_width
@pytest.mark.parametrize("size", [1, 23])
@pytest.mark.parametrize(("type", "offset"), [("f", 2.0**23), ("d", 2.0**45)])
def test_far_from_the_origin(kind, d, size, type, offset, rng):
    near = low_rank(rng, 50, d)
    X = (near + offset * (np.arange(d) % 3 == 0)).astype(type)  # with no rounding
    pca = streamed(X, size, kind)
    assert_is_lapack(pca, near)
    if type == "f":
        expected = (near - near.mean(axis=0)) @ pca.components_.T
        assert_close(pca.transform(kind(X)), expected, np.float32)


@each_kind
@each_width
@pytest.mark.parametrize("scale", [1e-290, 1e300])
def test_extreme_scales(kind, d, scale, rng):
    X = low_rank(rng, 40, d) + 20
    s = np.linalg.svd(X - X.mean(axis=0), compute_uv=False)
    pca = streamed(X * scale, 15, kind)
    assert_allclose(pca.singular_values_ / scale, s[:3])
    assert_allclose(pca.explained_variance_ratio_, s[:3] ** 2 / (s @ s))


def test_a_variance_that_fits_does_not_overflow():
    pca = new(1).fit([[1e154], [-1e154]] * 50)
    assert_allclose(pca.explained_variance_, [1e308 / 0.99])


MORE_FORMS = {
    "list": np.ndarray.tolist,
    "int8": lambda X: X.astype(np.int8),
    "float16": lambda X: X.astype(np.float16),
    "csr_int8": lambda X: scipy.sparse.csr_array(X.astype(np.int8)),
    "sparse_frame": lambda X: pd.DataFrame(X).astype(pd.SparseDtype(X.dtype, 0)),
}


@pytest.mark.parametrize("form", FORMS | MORE_FORMS)
@each_width
def test_input_forms(form, d, dtype, rng):
    X = low_rank(rng, 20, d, 4) + 80 * (np.arange(d) % 2) * (dtype == np.float32)
    convert = (FORMS | MORE_FORMS)[form]
    given = convert(X.astype(dtype))
    kept = pickle.dumps(given)
    pca = new().fit(given).partial_fit(given)
    assert_is_lapack(pca, np.vstack([X, X]))
    Y, expected = pca.transform(given), (X - X.mean(axis=0)) @ pca.components_.T
    result = {"list": "d", "int8": "d", "csr_int8": "d", "float16": "f"}.get(
        form, dtype
    )
    assert Y.dtype == result
    assert_close(Y, expected)
    assert pickle.dumps(given) == kept


@each_kind
@pytest.mark.parametrize("center", [True, False])
def test_inverse_transform_restores_rows_in_the_plane(kind, center, dtype, rng):
    X = (low_rank(rng, 30, 100, 3) + 5 * center).astype(dtype)
    pca = new(center=center)
    restored = pca.inverse_transform(kind(pca.fit_transform(X)))
    assert restored.dtype == dtype
    assert_close(restored, X)
    assert pca.inverse_transform(pca.transform(kind(X[:0]))).shape == (0, 100)


def test_attributes_follow_the_stream_and_fit_forgets(rng):
    X = low_rank(rng, 60, 100)
    pca = new().fit(X[:30])
    for name in FITTED[:-1]:
        getattr(pca, name)[...] = 0  # the user's own copy
    assert_is_lapack(pca.partial_fit(X[:0]), X[:30])
    assert_is_lapack(pca.partial_fit(X[30:]), X)
    assert_is_lapack(pca.fit(X[40:, :9]), X[40:, :9])


@pytest.mark.parametrize(("k", "d", "rows"), [(3, 64, 64), (3, 65, 32), (10, 300, 50)])
def test_the_state_has_the_documented_size(k, d, rows, rng):
    pca, size = new(k), 8 * (rows + 2) * d
    for n in (1, 10, 3000):
        pca.partial_fit(rng.random((n, d))).transform(np.ones((1, d)))
        assert size < len(pickle.dumps(pca)) < size + 800


def test_memory_does_not_grow_with_the_stream(rng):
    X = rng.random((400, 200))
    short, long = (peak_memory(lambda n=n: streamed(X[:n], 2)) for n in (10, 400))
    assert long < 1.5 * short


def test_sparse_rows_stay_sparse(rng):
    parts = np.ones(5000), rng.integers(0, 5000, 5000), np.arange(5001)
    X = scipy.sparse.csr_array(parts, (5000, 5000))
    assert peak_memory(lambda: new().fit_transform(X)) < 15e6  # dense, it takes 200e6


@each_kind
@each_width
@pytest.mark.parametrize("center", [True, False])
@pytest.mark.parametrize("value", [np.nan, np.inf, -np.inf])
def test_values_that_are_refused_change_nothing(
    kind, d, center, value, rng, monkeypatch
):
    monkeypatch.setattr(_pca, "_BLOCK", 1)
    X = rng.random((80, d))
    X[:, -1] = 0  # so no component looks at this column
    pca = new(1, center=center).fit(X)
    kept, X[-1, -1] = pickle.dumps(pca), value
    for method in (pca.partial_fit, pca.fit, pca.transform):
        for rows in (X, X[-1:]):
            with pytest.raises(ValueError, match="X contains NaN or infinity"):
                method(kind(rows))
    assert pickle.dumps(pca) == kept


@pytest.mark.parametrize(
    ("method", "argument", "message"),
    [
        ("partial_fit", np.ones((2, 5)), "X has 5 features"),
        ("partial_fit", np.ones(4), "X must be a matrix"),
        ("partial_fit", np.eye(4) * 1j, "Complex"),
        ("partial_fit", np.ma.masked_equal(np.eye(4), 1), "masked"),
        ("partial_fit", [["1"] * 4], "X must hold numbers"),
        ("partial_fit", [[1.7e308] * 4, [-1.7e308] * 4], "too large"),
        ("fit", np.ones((0, 4)), "0 sample"),
        ("fit", np.ones((9, 2)), "n_components=3 must be at most n_features=2"),
        ("transform", np.ones((2, 5)), "X has 5 features"),
        ("inverse_transform", np.ones((2, 4)), "projected rows have 3"),
        ("inverse_transform", [[0, np.nan, 0]], "NaN"),
        ("merge", new(2).fit(np.eye(4)), "other has n_components 2, not 3"),
        ("merge", new(center=False).fit(np.eye(4)), "other has center"),
        ("merge", new(random_state=6).fit(np.eye(4)), "other has seed 6, not 5"),
        ("merge", new(random_state=6), "other has seed"),
        ("merge", new().fit(np.eye(5)), "other has n_features"),
        ("merge", np.eye(4), "other must be a StreamingPCA"),
    ],
)
def test_a_refused_call_changes_nothing(method, argument, message):
    pca = new().fit(np.eye(4))
    kept = pickle.dumps(pca)
    with pytest.raises((ValueError, TypeError), match=message):
        getattr(pca, method)(argument)
    assert pickle.dumps(pca) == kept


@pytest.mark.parametrize(
    "params",
    [{"n_components": 0}, {"n_components": 0.9}, {"center": 1}, {"random_state": "a"}],
)
def test_bad_parameters(params):
    with pytest.raises((ValueError, TypeError), match=f"{next(iter(params))} must"):
        new().set_params(**params).partial_fit(np.eye(4))


@pytest.mark.parametrize("params", [{"n_components": 2}, {"center": False}])
def test_parameters_cannot_change_in_mid_stream(params):
    with pytest.raises(ValueError, match="mid-stream"):
        new().fit(np.eye(4)).set_params(**params).partial_fit(np.eye(4))


@pytest.mark.parametrize("name", FITTED)
def test_attributes_need_a_fit(name):
    pca = new()
    with pytest.raises(ValueError, match="NaN"):
        pca.partial_fit(np.full((2, 4), np.nan))
    assert not hasattr(pca, name)
    with pytest.raises(rp.NotFittedError):
        getattr(pca, name)


def test_an_unfitted_receiver_takes_the_seed_and_goes_on_by_itself(rng):
    X = low_rank(rng, 40, 100)
    other = new().fit(X[:20])
    assert_is_lapack(new(random_state=None).merge(other).partial_fit(X[20:]), X)
    assert_is_lapack(other, X[:20])


def test_feature_names(rng):
    frame = pd.DataFrame(rng.random((9, 4)), columns=list("abcd"))
    pca = pickle.loads(pickle.dumps(new(2).set_output(transform="pandas").fit(frame)))
    assert list(pca.transform(frame)) == ["streamingpca0", "streamingpca1"]
    with pytest.raises(ValueError, match="feature names"):
        pca.partial_fit(frame[list("dcba")])
    with pytest.raises(ValueError, match="other has feature names"):
        pca.merge(clone(pca).fit(frame[list("dcba")]))
    assert not hasattr(pca.fit(np.eye(3)), "feature_names_in_")


@pytest.mark.parametrize("center", [True, False])
@pytest.mark.filterwarnings("ignore:Estimator StreamingPCA does not inherit")
@pytest.mark.filterwarnings("ignore::scipy.sparse.SparseEfficiencyWarning")
def test_scikit_learn_accepts_it(center):
    results = check_estimator(rp.StreamingPCA(2, center=center), on_skip=None)
    assert sum(result["status"] == "passed" for result in results) > 30


@each_width
@pytest.mark.parametrize("twin", [copy.copy, lambda x: pickle.loads(pickle.dumps(x))])
def test_a_copy_goes_on_by_itself(d, twin, rng):
    X = low_rank(rng, 40, d)
    pca = twin(new(random_state=None)).partial_fit(X[:20])
    pca.label_ = "mine"
    assert twin(pca).label_ == "mine"
    assert_is_lapack(twin(pca).partial_fit(X[20:]), X)
    assert_is_lapack(pca, X[:20])


@each_width
def test_the_first_pickle_format_opens(d, rng):
    """The state is built as docs/reference/formats.md says, and must open for ever."""
    X = low_rank(rng, 40, d)
    Z = X[:20] - X[:20].mean(axis=0)
    S = reference.sparse_sign(5, 32, d, range(d)) if d > 64 else np.eye(d)
    fit = {"n_components": 3, "center": True, "seed": 5, "feature_names": None}
    fit |= {"count": 20, "mean": X[:20].mean(axis=0), "mean_rest": np.zeros(d)}
    fit |= {
        "norm": np.linalg.norm(Z),
        "sketch": read_only(S @ Z.T @ Z / np.linalg.norm(Z)),
    }
    params = {"n_components": 3, "center": True, "random_state": 5}
    state = {"format": 1, "params": params, "output": None, "fit": fit, "extra": {}}

    pca = pickle.loads(b"\x80\x02crandproj\nStreamingPCA\n)\x81.")
    pca.__setstate__(state)
    assert_is_lapack(pca.partial_fit(X[20:]), X)
    written = new().fit(X[:20]).__getstate__()
    assert written | {"fit": None} == state | {"fit": None}
    assert written["fit"].keys() == fit.keys()
    assert_close(written["fit"]["sketch"], fit["sketch"])
    assert b"randproj." not in pickle.dumps(pca)
    with pytest.raises(ValueError, match="newer randproj"):
        pca.__setstate__(state | {"format": 2})


def table(report):
    return np.array(re.findall(r"(?m)^ +\d+ +(\S+) +(\S+) +(\S+)%$", report), float).T


@pytest.mark.exhaustive
def test_the_example_needs_no_file():
    done = run_python(
        "examples/streaming_pca.py",
        PYTHONPATH=str(ROOT),
        RANDPROJ_BACKEND=rp.info()["backend"],
    )
    assert (done.returncode, done.stderr) == (0, "")
    for variances in table(done.stdout)[:2]:
        assert_allclose(variances, [2500, 1600, 900, 400, 100], rtol=0.1)


def test_the_example_reads_a_file_in_pieces(tmp_path, rng, capsys, monkeypatch):
    monkeypatch.setattr(streaming_pca, "PIECE", 100)
    X = rng.poisson(np.arange(8), (50, 8))
    np.save(tmp_path / "x.npy", X)
    streaming_pca.main([str(tmp_path / "x.npy"), "-k", "2"])
    variances = np.linalg.eigvalsh(np.cov(X.T))[:-3:-1]
    assert_allclose(table(capsys.readouterr().out)[:2], [variances] * 2, rtol=1e-4)


@pytest.mark.parametrize(
    ("write", "message"),
    [
        (lambda file: None, "Cannot read .*No such file"),
        (lambda file: file.write_text(""), "Cannot use"),
        (lambda file: file.write_text("1,2\n3,4\n5,6\n"), "not a .npy file"),
        (lambda file: np.save(file, np.ones(9)), r"shape \(9,\)"),
        (lambda file: np.save(file, np.full((3, 3), np.nan)), "NaN"),
        (lambda file: np.save(file, np.full((3, 3), "a")), "numbers"),
    ],
)
def test_the_example_explains_an_unusable_file(write, message, tmp_path):
    write(tmp_path / "x.npy")
    with pytest.raises(SystemExit, match=message):
        streaming_pca.main([str(tmp_path / "x.npy")])
