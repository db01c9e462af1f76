"""What a code holds, and the rows that come back from it."""

import numpy as np
import pytest
import scipy.sparse
from numpy.linalg import norm
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import check_estimator

import randproj as rp
from randproj.bounds._quantizer import TANGENTS
from tests.quantization.definition import LEVELS, parse
from tests.support import DENSE_FORMS, FORMS, ROOT, assert_close, noting, peak_memory


def fitted(X, bits=4, **params):
    return rp.RandomQuantizer(bits, **{"random_state": 0} | params).fit(X)


@pytest.mark.grid("path", "bits")
@pytest.mark.parametrize("d", [1, 2, 7, 24, 100, 777])
@pytest.mark.parametrize("bits", range(1, 9))
def test_a_code_is_what_the_manual_says(path, dtype, rng, bits, d):
    X = (3 + rng.standard_normal((4, d))).astype(dtype)
    q = fitted(X, bits)
    R = rp.operators.Rotation(d, d, random_state=q.seed_).toarray()
    codes, levels = q.transform(X), np.array(LEVELS[bits])
    for r, code, back in zip(
        X - q.mean_, codes, q.inverse_transform(codes), strict=True
    ):
        c, z = parse(code, d, bits), R @ r / norm(r)
        y = c.levels
        assert (y * z > -1e-5).all()
        assert c.length == pytest.approx(norm(r), rel=1e-6)
        assert c.gain == pytest.approx(1 / (y @ z), rel=2e-6)
        assert c.lean == pytest.approx(r @ q.mean_ / norm(r) / norm(q.mean_), abs=1e-6)
        assert c.sine == pytest.approx(norm(z - y * (y @ z) / (y @ y)), abs=4e-5)
        assert c.sign_cosine == pytest.approx(abs(z).sum() / d**0.5, abs=2e-5)
        assert_allclose(back - q.mean_, R.T @ y * (y @ R @ r) / (y @ y), atol=2e-4)
        # At some scale, every coordinate has its nearest level.
        edges = np.r_[0, (levels[1:] + levels[:-1]) / 2, np.inf]
        m = levels.searchsorted(abs(y))
        assert max(edges[m] / (abs(z) + 1e-6)) <= min(edges[m + 1] / abs(z)) * 1.001


@pytest.mark.parametrize("bits", range(1, 9))
def test_the_error_is_near_that_of_the_best_levels(rng, bits):
    # Of Max, "Quantizing for Minimum Distortion", and beyond 5 bits the limiting law
    best = [0.3634, 0.1175, 0.03454, 0.009497, 0.002499, 6.64e-4, 1.66e-4, 4.15e-5]
    X = np.eye(200, 768)
    q = fitted(X, bits, center=False)
    error = np.sum((q.inverse_transform(q.transform(X)) - X) ** 2) / len(X)
    # The levels of 7 and 8 bits give up a little here, to suit shorter rows.
    assert 0.9 < error / best[bits - 1] < (1.06 if bits < 7 else 1.2)


@pytest.mark.parametrize("bits", range(1, 9))
def test_long_rows_reach_the_tangents_of_the_bound(rng, bits):
    X = rng.standard_normal((8, 2**17), np.float32)
    q = fitted(X, bits, center=False)
    square = np.mean((q.inverse_transform(q.transform(X)) - X) ** 2)
    assert (square / (1 - square)) ** 0.5 == pytest.approx(TANGENTS[bits - 1], rel=0.04)


def test_the_first_plane_is_the_code_of_one_bit(path, rng):
    X = rng.standard_normal((9, 100))
    one, five = (fitted(X, bits).transform(X) for bits in (1, 5))
    assert_array_equal(one[:, :13], five[:, :13])
    for a, b in zip(one, five, strict=True):
        a, b = parse(a, 100, 1), parse(b, 100, 5)
        assert a.gain == pytest.approx(1 / (10 * b.sign_cosine), rel=1e-4)
        assert a.sine**2 == pytest.approx(1 - b.sign_cosine**2, abs=1e-4)


def test_a_row_is_coded_alone_from_the_seed_and_the_mean(path, dtype, rng):
    X = rng.standard_normal((700, 300)).astype(dtype)
    q = fitted(X, random_state=None)
    with rp.config_context(num_threads=3):
        codes = q.transform(X)
    elsewhere = fitted([q.mean_], random_state=q.seed_)
    for i in 0, 333, 699:
        assert_array_equal(elsewhere.transform(X[[i]])[0], codes[i])


def test_every_form_gives_the_same_codes(dtype, rng):
    X = rng.integers(-9, 9, (40, 70)).clip(0).astype(dtype)
    q = fitted(X)
    codes = q.transform(X)
    for name, form in FORMS.items():
        with noting(name):
            assert_array_equal(q.transform(form(X)), codes)
            assert_allclose(fitted(form(X)).mean_, X.mean(axis=0, dtype=float))


def test_codes_are_read_in_any_form(rng, tmp_path):
    X = rng.standard_normal((30, 20))
    q = fitted(X)
    codes = np.lib.format.open_memmap(tmp_path / "codes.npy", "w+", np.uint8, (30, 30))
    assert q.transform(X, out=codes) is codes
    rows, products = q.inverse_transform(codes), q.inner_products(X[:2], codes)
    plain = np.array(codes)
    for given in *(f(plain) for f in DENSE_FORMS.values()), plain.tolist():
        assert_array_equal(q.inverse_transform(given), rows)
        assert_array_equal(q.inner_products(X[:2], given), products)
    h5py = pytest.importorskip("h5py")
    with h5py.File(tmp_path / "codes.h5", "w") as file:
        stored = file.create_dataset("codes", data=plain, chunks=(7, 30))
        out = file.create_dataset("rows", X.shape, float)
        assert_array_equal(q.inverse_transform(stored, out)[:], rows)
        assert_array_equal(q.inner_products(X[:2], stored), products)


def test_sparse_rows_are_densified_by_blocks():
    X = scipy.sparse.eye_array(4000, format="csr")
    q = fitted(X, 1)
    assert peak_memory(lambda: q.transform(X)) < 8 * 4000**2 / 4


def test_the_centre_is_a_code_of_zeros(path, dtype):
    X = np.full((3, 50), 0.1, dtype)
    for q, rows in (fitted(X), X), (fitted(X, center=False), 0 * X):
        codes = q.transform(rows)
        assert not codes.any()
        assert_array_equal(q.inverse_transform(codes), rows)
        assert_close(q.inner_products(X, codes), X @ rows.T)
        assert_close(
            q.squared_distances(X, codes),
            np.full((3, 3), norm(X[0] - rows[0]) ** 2),
            dtype,
        )


def test_scale_changes_the_exponent_alone(path, dtype, rng):
    X, info = rng.integers(-999, 999, (5, 70)).astype(dtype), np.finfo(dtype)
    q = fitted(X, center=False)
    rows = q.inverse_transform(codes := q.transform(X))
    for power in info.minexp - info.nmant, info.minexp, -50, 50, info.maxexp - 11:
        scaled = q.transform(np.ldexp(X, power))
        assert_array_equal(scaled[:, :-18], codes[:, :-18])
        back = np.ldexp(q.inverse_transform(scaled), -power)
        assert_allclose(back, rows, atol=0.51 if power < info.minexp else 0.01)


def test_rows_whose_difference_from_the_mean_overflows(path, dtype):
    X = np.array([[1] * 40] * 9 + [[-1] * 40], dtype) * (0.8 * np.finfo(dtype).max)
    q = fitted(X, 8)
    assert_allclose(q.mean_, 0.8 * X[0], rtol=1e-6)
    assert_allclose(q.inverse_transform(q.transform(X)) / X, 1, atol=0.05)


def test_float32_rows_far_from_the_origin_keep_their_digits(path, rng):
    X = (1e6 + rng.integers(-2, 3, (50, 80)) / 16).astype(np.float32)
    q = fitted(X, 8)
    assert abs(q.inverse_transform(q.transform(X), dtype=float) - X).max() < 0.003


def test_a_result_too_large_for_float32_names_the_remedy(path, rng):
    X = rng.standard_normal((5, 20))
    q = fitted(X.astype(np.float32))
    codes = q.transform(1e100 * X)
    with pytest.raises(ValueError, match=r"overflows float32. Pass dtype"):
        q.inverse_transform(codes)
    with pytest.raises(ValueError, match=r"overflows float32. Pass Q as float64"):
        q.inner_products(X.astype(np.float32), codes)
    assert_allclose(q.inverse_transform(codes, dtype=float) / 1e100, X, atol=0.4)


@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf])
def test_nan_is_refused(path, dtype, bad):
    X = np.ones((3, 37), dtype)
    q, codes = fitted(X), fitted(X).transform(X)
    for column in 0, 36:
        Y = X.copy()
        Y[1, column] = bad
        for call in q.transform, fitted, lambda Y: fitted(Y, center=False):
            with pytest.raises(ValueError, match="X contains NaN"):
                call(Y)
        for method in q.inner_products, q.squared_distances:
            with pytest.raises(ValueError, match="Q contains NaN"):
                method(Y, codes)


def test_wrong_codes_and_arguments_are_refused(rng):
    X = rng.standard_normal((3, 20))
    q = fitted(X)
    codes = q.transform(X)
    for call in q.inverse_transform, lambda codes: q.inner_products(X, codes):
        for error, match, given in [
            (ValueError, "30 bytes a row.*got 27", fitted(X, 3).transform(X)),
            (TypeError, "codes must be the uint8", codes.astype(float)),
            (ValueError, "outside 0 to 255", codes.astype(np.int16) - 256),
            (ValueError, "codes must be a matrix", codes[0]),
        ]:
            with pytest.raises(error, match=match):
                call(given)
    with pytest.raises(ValueError, match="Q must have 20 features"):
        q.inner_products(X[:, 1:], codes)
    with pytest.raises(TypeError, match="dtype must be"):
        q.inverse_transform(codes, dtype=np.int8)
    for bits in 0, 9, 2.0, True:
        with pytest.raises((TypeError, ValueError), match="bits must"):
            fitted(X, bits)
    with pytest.raises(rp.NotFittedError):
        rp.RandomQuantizer().inner_products(X, codes)


def test_damaged_codes_give_numbers_or_an_error(path, dtype, rng):
    X = rng.standard_normal((20, 37)).astype(dtype)
    q, refused = fitted(X, 3), 0
    for code in q.transform(X):
        code[rng.integers(len(code), size=6)] = rng.integers(256, size=6)
        for call in (
            lambda codes: q.inverse_transform(codes),
            lambda codes: q.inner_products(X, codes, return_std=True),
            lambda codes: q.squared_distances(X[:1], codes, return_std=True),
        ):
            try:
                assert np.isfinite(call(code[np.newaxis])).all()
            except ValueError as error:
                refused += "codes is damaged" in str(error)
    assert refused


def test_in_a_pipeline(rng):
    X = 5 + rng.standard_normal((50, 30)) * np.arange(1, 31)
    pipeline = make_pipeline(StandardScaler(), rp.RandomQuantizer(8, random_state=0))
    back = pipeline.inverse_transform(pipeline.fit_transform(X))
    assert (abs(back - X) < 0.03 * X.std(axis=0)).all()


@pytest.mark.filterwarnings("ignore:.*does not inherit from")
def test_scikit_learn_checks():
    check_estimator(rp.RandomQuantizer(random_state=0), on_skip=None)


@pytest.mark.parametrize("bits", range(1, 9))
def test_stored_codes_keep_their_meaning(path, bits):
    X = np.sin(np.arange(300.0) ** 2).reshape(3, 100) + 0.25
    q = fitted(X, bits, random_state=7)
    lines = (ROOT / "tests/stored/codes.txt").read_text().splitlines()
    stored = np.frombuffer(bytes.fromhex(lines[bits - 1]), np.uint8).reshape(3, -1)
    assert_allclose(
        q.inverse_transform(stored), q.inverse_transform(q.transform(X)), atol=1e-4
    )
    products, std = q.inner_products(X[::-1] ** 2, stored, return_std=True)
    assert (abs(products - X[::-1] ** 2 @ X.T) < 4 * std).all()
