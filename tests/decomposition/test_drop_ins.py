"""`PCA` and `TruncatedSVD`, against scikit-learn, SciPy and plain formulas."""

import pickle

import h5py
import numpy as np
import pytest
import scipy.sparse
import scipy.stats
from numpy.testing import assert_allclose, assert_array_equal
from sklearn import decomposition as theirs
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV
from sklearn.utils._param_validation import InvalidParameterError

import randproj as rp
from randproj.decomposition import PCA, TruncatedSVD, _pca, _truncated_svd
from tests.support import peak_memory

SOLVERS = ["auto", "full", "covariance_eigh", "arpack", "randomized"]
SPECTRA = ["singular_values_", "explained_variance_", "explained_variance_ratio_"]
LAYOUTS = {
    "dense": np.asarray,
    "csr": scipy.sparse.csr_array,
    "csc": scipy.sparse.csc_matrix,
}
each_layout = pytest.mark.parametrize("layout", LAYOUTS.values(), ids=LAYOUTS)
each_class = pytest.mark.parametrize("kind", [PCA, TruncatedSVD])


def counts(n=60, d=14, seed=0):
    """Return rows that are half zeros, with columns of several sizes."""
    rng = np.random.default_rng(seed)
    rates = np.exp(rng.standard_normal((n, 3)) @ rng.standard_normal((3, d)) / 2 - 0.5)
    return rng.poisson(rates) * np.linspace(1, 3, d)


def with_spectrum(s, n, d, seed=0):
    """Return centred rows with these singular values."""
    rng = np.random.default_rng(seed)
    G = rng.standard_normal((n, len(s)))
    U, V = np.linalg.qr(G - G.mean(0))[0], np.linalg.qr(rng.normal(size=(d, len(s))))[0]
    return U * s @ V.T


def close(actual, expected, tolerance=1e-9):
    assert np.shape(actual) == np.shape(expected)
    assert_allclose(actual, expected, 0, tolerance * np.abs(expected).max(initial=0))


@pytest.fixture
def asked(monkeypatch):
    """The rank and the `rtol` of each call of the solver."""
    calls, solver = [], _pca.decompose

    def spy(A, rank, **options):
        calls.append((rank, options["rtol"]))
        return solver(A, rank, **options)

    for module in _pca, _truncated_svd:
        monkeypatch.setattr(module, "decompose", spy)
    return calls


X, NEW = counts(), counts(7, seed=1)


class TestLikeScikitLearn:
    @pytest.mark.grid
    @each_layout
    @pytest.mark.parametrize("solver", SOLVERS)
    @pytest.mark.parametrize("whiten", [False, True])
    @pytest.mark.parametrize("n", [60, 9])
    def test_pca(self, layout, solver, whiten, n):
        ours = PCA(4, whiten=whiten, svd_solver=solver, random_state=0)
        if solver in ("full", "randomized") and layout is not np.asarray:
            with pytest.raises(TypeError, match="keeps X sparse"):
                ours.fit(layout(X))
            return
        other = theirs.PCA(4, whiten=whiten, svd_solver="full")
        close(ours.fit_transform(layout(X[:n])), other.fit_transform(X[:n]))
        for name in *SPECTRA, "components_", "mean_", "noise_variance_", "n_samples_":
            close(getattr(ours, name), getattr(other, name))
        for name in "transform", "score_samples", "score":
            close(getattr(ours, name)(layout(NEW)), getattr(other, name)(NEW))
        Y = NEW[:, :4]
        close(ours.inverse_transform(layout(Y)), other.inverse_transform(Y))
        close(ours.get_covariance(), other.get_covariance())
        close(ours.get_precision(), other.get_precision())

    @each_layout
    @pytest.mark.parametrize("algorithm", ["randomized", "arpack"])
    def test_truncated_svd(self, layout, algorithm):
        ours = TruncatedSVD(4, algorithm=algorithm, random_state=0)
        other = theirs.TruncatedSVD(4, algorithm="arpack", random_state=0)
        expected = other.fit_transform(X)
        for Y in ours.fit_transform(layout(X)), ours.fit(layout(X)).transform(X):
            close(Y, expected)
        for name in *SPECTRA, "components_":
            close(getattr(ours, name), getattr(other, name))
        close(ours.inverse_transform(Y), other.inverse_transform(Y))

    @pytest.mark.parametrize("layout", [np.asarray, scipy.sparse.csr_array])
    @pytest.mark.parametrize("rows", [X, X.T], ids=["tall", "wide"])
    def test_the_default_counts(self, layout, rows):
        for name, k in ("PCA", None), ("TruncatedSVD", rows.shape[1]):
            ours, other = (getattr(m, name)(k) for m in (rp.decomposition, theirs))
            shapes = {
                each.fit(layout(rows)).components_.shape for each in (ours, other)
            }
            assert len(shapes) == 1

    def test_no_components(self):
        ours, other = PCA(0).fit(X), theirs.PCA(0).fit(X)
        Y = ours.transform(NEW)
        assert Y.shape == (7, 0)
        close(ours.inverse_transform(Y), [X.mean(0)] * 7)
        for rows in NEW, scipy.sparse.csr_array(NEW):
            close(ours.score_samples(rows), other.score_samples(NEW))
        with pytest.raises(ValueError, match="NaN"):
            ours.transform(NEW * np.nan)

    def test_lapack_folds_many_blocks(self, monkeypatch):
        monkeypatch.setattr(rp.decomposition._spectrum, "_BLOCK", 1)
        ours, other = PCA(svd_solver="full"), theirs.PCA(svd_solver="full")
        close(ours.fit_transform(rows := counts(500)), other.fit_transform(rows))

    def test_a_search_by_likelihood_finds_the_rank(self):
        noise = np.random.default_rng(1).standard_normal((300, 10))
        rows = with_spectrum([200, 150, 100], 300, 10) + noise
        search = GridSearchCV(PCA(), {"n_components": [1, 3, 8]}, cv=3).fit(rows)
        assert search.best_params_ == {"n_components": 3}


class TestChoiceOfRank:
    @each_layout
    @pytest.mark.parametrize("share", [0.05, 0.6, 0.999999])
    def test_a_share(self, layout, share):
        ours, other = PCA(share).fit(layout(X)), theirs.PCA(share).fit(X)
        close(ours.components_, other.components_)
        close(ours.noise_variance_, other.noise_variance_)

    @pytest.mark.exhaustive
    @pytest.mark.parametrize(
        ("decay", "share", "most"),
        [(0.8, 0.9, 32), (0.98, 0.8, 128), (0.999, 0.9, 260)],
    )
    def test_a_share_of_large_data_takes_few_axes(self, asked, decay, share, most):
        s = decay ** np.arange(259)
        rows = with_spectrum(s, 260, 4100)
        expected = (np.cumsum(s**2) <= share * (s**2).sum()).sum() + 1
        pca = PCA(share, random_state=0).fit(rows)
        assert pca.n_components_ == len(pca.components_) == expected
        assert len(asked) <= 3
        assert asked[-1][0] <= most

    @pytest.mark.parametrize("seed", range(12))
    def test_minka(self, seed):
        rng = np.random.default_rng(seed)
        # Variances fade into the noise, so that each term of the evidence counts.
        rows = rng.standard_normal((40, 16)) * (1 + 6 * 0.7 ** np.arange(16))
        expected = theirs.PCA("mle").fit(rows).n_components_
        for given in rows, rows * 1e-12, scipy.sparse.csr_array(rows):
            assert PCA("mle").fit(given).n_components_ == expected

    @pytest.mark.parametrize("dtype", ["f4", "f8"])
    @pytest.mark.parametrize("offset", [0, 100])
    def test_minka_takes_rounding_for_zero(self, dtype, offset):
        rows = (with_spectrum([90, 50, 30], 200, 12) + offset).astype(dtype)
        assert PCA("mle").fit(rows).n_components_ == 3

    @pytest.mark.parametrize("wanted", [0.5, "mle", 1])
    @pytest.mark.parametrize("scale", [False, True])
    def test_equal_rows(self, wanted, scale):
        pca = PCA(wanted, whiten=True, scale=scale)
        assert_array_equal(pca.fit_transform(np.full((6, 3), 0.1)), np.zeros((6, 1)))
        assert pca.explained_variance_ratio_ == pca.noise_variance_ == 0


class TestScale:
    ROWS = np.column_stack([X * np.logspace(-9, 9, 14), np.full(60, 0.1), np.zeros(60)])
    DIVISORS = np.append(ROWS[:, :-2].std(0, ddof=1), [1, 1])

    @each_layout
    @pytest.mark.parametrize("whiten", [False, True])
    def test_it_equals_scaling_first(self, layout, whiten):
        Z = (self.ROWS - self.ROWS.mean(0)) / self.DIVISORS
        ours = PCA(4, scale=True, whiten=whiten, random_state=0)
        other = theirs.PCA(4, whiten=whiten)
        close(Y := ours.fit_transform(layout(self.ROWS)), other.fit_transform(Z))
        assert_allclose(ours.scale_, self.DIVISORS)
        for name in *SPECTRA, "components_", "noise_variance_":
            close(getattr(ours, name), getattr(other, name))
        restored = (ours.inverse_transform(Y) - ours.mean_) / self.DIVISORS
        close(restored, other.inverse_transform(Y))

    def test_lapack_scales_too(self):
        full, auto = (PCA(4, scale=True, svd_solver=s) for s in ("full", "auto"))
        close(full.fit_transform(self.ROWS), auto.fit_transform(self.ROWS))
        assert PCA(4).fit(X).scale_ is None

    @each_layout
    @pytest.mark.parametrize("k", [3, 14])
    def test_the_model_is_in_the_units_of_the_data(self, layout, k):
        pca = PCA(k, scale=True).fit(X)
        C = pca.get_covariance()
        close(pca.get_precision() @ C, np.eye(14))
        expected = scipy.stats.multivariate_normal(X.mean(0), C).logpdf(NEW)
        close(pca.score_samples(layout(NEW)), expected)
        if k == 14:
            close(C, np.cov(X.T))


class TestAccuracy:
    @each_layout
    def test_float32_far_from_the_origin(self, layout):
        rows = (X + 1e6).astype("f4")
        pca = PCA(3, random_state=0).fit(rows)
        other = theirs.PCA(3, svd_solver="full").fit(exact := rows.astype(float))
        Y = pca.transform(layout(rows))
        assert Y.dtype == pca.mean_.dtype == pca.components_.dtype == np.float32
        close(Y, other.transform(exact), 1e-4)

    @pytest.mark.parametrize(
        ("layout", "dtype", "size"),
        [(np.asarray, "f8", 1e9), (np.asarray, "f4", 1e4), (LAYOUTS["csr"], "f4", 1e4)],
    )
    def test_the_noise_beside_a_huge_column(self, layout, dtype, size):
        rows = (X * np.append(size, np.ones(13))).astype(dtype)
        s = np.linalg.svd(rows - rows.mean(0, float), compute_uv=False)
        pca = PCA(2, random_state=0).fit(layout(rows))
        close(pca.noise_variance_, np.mean(s[2:] ** 2) / 59, 1e-3)

    def test_whitening_does_not_depend_on_the_units(self):
        rows = (X * 1e-30).astype("f4")
        Y = (pca := PCA(3, whiten=True, random_state=0)).fit_transform(rows)
        close(Y.std(0, ddof=1), np.ones(3), 1e-4)
        close(pca.transform(pca.inverse_transform(Y)), Y, 1e-4)

    def test_a_singular_model_has_no_density(self):
        pca = PCA().fit(X[:5])
        assert pca.score(X) == -np.inf
        with pytest.raises(np.linalg.LinAlgError, match="singular"):
            pca.get_precision()

    @pytest.mark.parametrize(
        ("estimator", "rtol"),
        [
            (PCA(1), 1e-4),
            (PCA(1, svd_solver="randomized", iterated_power=0, tol=0.01), 1e-4),
            (PCA(1, iterated_power=14), 1e-8),
            (PCA(1, n_oversamples=70), 0),
            (PCA(1, svd_solver="covariance_eigh"), 0),
            (PCA(1, svd_solver="arpack"), 0),
            (TruncatedSVD(1), 1e-4),
            (TruncatedSVD(1, n_iter=10**400), 0),
            (TruncatedSVD(1, algorithm="arpack", tol=0.01), 0.01),
        ],
    )
    def test_what_the_solver_is_asked(self, asked, estimator, rtol):
        estimator.fit(counts(2000, 70))
        assert asked == [(1, pytest.approx(rtol, abs=0))]


class TestLargeData:
    @each_class
    def test_rows_on_disk(self, kind, tmp_path, monkeypatch):
        monkeypatch.setattr("randproj._arrays.matrix._READ_BYTES", 1)
        rows, expected = counts(700), kind(3, random_state=0)
        with h5py.File(tmp_path / "rows.h5", "w") as file:
            stored = file.create_dataset("X", data=rows)
            out = file.create_dataset("Y", (700, 3), float)
            fitted = kind(3, random_state=0).fit(stored)
            assert fitted.transform(stored, out=out) is out
            close(out[:], expected.fit_transform(rows))
        close(fitted.explained_variance_, expected.explained_variance_)

    def test_sparse_rows_stay_sparse(self):
        pca = PCA(2, scale=True, random_state=0).fit(counts(20, 2000))
        rows = scipy.sparse.eye_array(20000, 2000, format="csr")  # 320 MB if dense
        for method in pca.transform, pca.score_samples:
            assert peak_memory(lambda method=method: method(rows)) < 8e6

    @pytest.mark.parametrize("offset", [0, 1e4])
    def test_dense_rows_are_not_copied(self, offset):
        rows = np.tile((counts(100, 100) + offset).astype("f4"), (1000, 1))
        pca = PCA(2, scale=True, random_state=0).fit(rows[:100])
        assert peak_memory(lambda: pca.transform(rows)) < rows.nbytes / 3


class TestRefusals:
    @each_class
    @pytest.mark.parametrize("method", ["fit", "fit_transform"])
    def test_a_failed_fit_changes_nothing(self, kind, method):
        fitted = kind(3, random_state=0).fit(X)
        before = pickle.dumps(fitted)
        bad = {"NaN": X * np.nan, "n_components": X[:, :2], "too large": X * 1e200}
        for cause, rows in bad.items():
            with pytest.raises(ValueError, match=cause):
                getattr(fitted, method)(rows)
            assert pickle.dumps(fitted) == before

    @each_class
    def test_nor_does_an_interrupted_transform(self, kind, monkeypatch):
        def interrupt(*_):
            raise KeyboardInterrupt

        monkeypatch.setattr(kind, "_wrap_output", interrupt)
        with pytest.raises(KeyboardInterrupt):
            (estimator := kind(3)).fit_transform(X)
        assert not hasattr(estimator, "components_")

    @each_class
    @pytest.mark.parametrize("wanted", [-1, 1.0, True, "all"])
    def test_the_error_is_scikit_learns(self, kind, wanted):
        with pytest.raises(InvalidParameterError, match="'n_components' parameter"):
            kind(wanted).fit(X)

    def test_before_a_fit(self):
        for call in PCA().get_covariance, PCA().get_precision, lambda: PCA().score(X):
            with pytest.raises(NotFittedError):
                call()

    @pytest.mark.parametrize(
        ("name", "value"),
        [
            ("components_", np.ones((3, 13))),
            ("components_", np.full((3, 14), 1e300)),
            ("singular_values_", -np.ones(3)),
            ("explained_variance_", np.ones(2)),
            ("mean_", np.full(14, np.nan)),
            ("scale_", np.zeros(14)),
            ("n_components_", 2),
            ("noise_variance_", -1.0),
        ],
    )
    def test_a_file_with_a_bad_state(self, name, value, tmp_path):
        setattr(pca := PCA(3, scale=True).fit(X), name, value)
        with pytest.raises(ValueError, match=name):  # noqa: PT012 (either may refuse)
            rp.save(tmp_path / "pca.rp", pca)
            rp.load(tmp_path / "pca.rp")
