import io
import sys

import numpy as np
import pytest
import scipy.sparse
from matplotlib import pyplot
from matplotlib.figure import Figure
from scipy.spatial.distance import pdist

import randproj as rp
from tests.support import ROOT, run_python


@pytest.fixture
def ax():
    return Figure().add_subplot()


@pytest.fixture
def X(rng):
    return rng.standard_normal((60, 300))


def labels(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


@pytest.mark.parametrize("n", [5, 60])
def test_the_histogram_shows_the_ratios_and_the_band(X, ax, n):
    X = X[:n]
    Y = rp.RandomProjection(100, random_state=0).fit_transform(X)
    ratios = pdist(Y, "sqeuclidean") / pdist(X, "sqeuclidean")
    assert rp.plot.distortion_histogram(rp.distortion(X, Y), 0.4, bins=9, ax=ax) is ax
    bars, band = ax.patches
    shares, edges, _ = bars.get_data()
    edges[[0, -1]] += -1e-9, 1e-9
    expected = np.histogram(ratios, edges)[0] / len(ratios)
    assert shares == pytest.approx(expected, abs=0.002)
    assert ax.lines[0].get_xdata() == pytest.approx([ratios.min(), ratios.max()])
    corners = band.get_patch_transform().transform(band.get_path().vertices)[:, 0]
    assert [corners.min(), corners.max()] == pytest.approx([0.6, 1.4])


def test_an_exact_map_can_be_drawn(X, ax):
    rp.plot.distortion_histogram(rp.distortion(X, X), ax=ax)
    assert ax.patches[0].get_data().values.sum() == pytest.approx(1)
    ax.clear()
    rp.plot.distortion_curve(np.ones((3, 9)), [2, 4], ax=ax)
    assert not ax.lines[0].get_ydata().any()
    ax.figure.savefig(io.BytesIO())


def test_the_curve_lies_just_under_the_bound(X, ax):
    result = rp.plot.distortion_curve(
        X, [1024, 256], method="gaussian", delta=0.001, random_state=0, ax=ax
    )
    assert result is ax
    (k, median), (dense, bound) = (line.get_data() for line in ax.lines)
    assert list(k) == [256, 1024] == list(dense[[0, -1]])
    assert bound == pytest.approx(rp.bounds.min_eps(60, dense, 0.001))
    assert np.all((bound[[0, -1]] / 2 < median) & (median < bound[[0, -1]]))
    shade = ax.collections[0].get_paths()[0].vertices
    at_256 = shade[shade[:, 0] == 256, 1]
    assert at_256.min() < median[0] < at_256.max()


def test_curves_share_a_bound_and_repeat_with_their_seed(ax):
    X = scipy.sparse.eye_array(100, 500)
    for nnz in 1, 8, 8:
        params = {"nnz": nnz}
        rp.plot.distortion_curve(X, [400], method_params=params, random_state=1, ax=ax)
    one, bound, eight, again = (line.get_ydata()[0] for line in ax.lines)
    assert one == pytest.approx(1)  # two rows collide
    assert bound < one
    assert eight == again < one
    assert labels(ax)[0] == "sparse_sign, nnz=1"


def test_the_spectrum_is_sorted_and_has_no_zeros(ax):
    assert rp.plot.spectrum([2, 0, 5, 1], label="A", ax=ax) is ax
    assert ax.lines[0].get_xydata().tolist() == [[1, 5], [2, 2], [3, 1]]
    assert (ax.get_yscale(), labels(ax)) == ("log", ["A"])


@pytest.mark.parametrize(
    ("kernel", "nu"),
    [
        *((kernel, 1.5) for kernel in ("rbf", "laplacian", "cauchy")),
        *(("matern", nu) for nu in (0.5, 2.5, 1e4)),
    ],
)
def test_kernel_error_falls_with_the_root_of_the_width(rng, ax, kernel, nu):
    X = rng.random((20, 4))
    X[1] = X[0]
    options = {"kernel": kernel, "nu": nu, "method": "iid", "random_state": 0}
    assert rp.plot.kernel_error(X, [257, 16_384], **options, ax=ax) is ax
    (k, median), (even, bound) = (line.get_data() for line in ax.lines)
    assert (list(k), list(even)) == ([257, 16_384], [256, 16_384])
    assert bound == pytest.approx(rp.bounds.fourier_eps(20, even))
    assert np.all(median < bound / 2)
    assert 5 < median[0] / median[1] < 12


def test_kernel_error_samples_sparse_rows_as_it_does_dense_ones(rng, ax):
    X = rng.poisson(0.05, (50, 200)).astype(np.uint8)
    for rows in X, scipy.sparse.csc_array(X):
        rp.plot.kernel_error(rows, [64], max_rows=10, random_state=0, ax=ax)
    dense, _, sparse = (line.get_ydata() for line in ax.lines)
    assert sparse == pytest.approx(dense)
    assert ax.lines[1].get_ydata() == pytest.approx(rp.bounds.fourier_eps(10, [64]))


@pytest.mark.parametrize(
    ("name", "arguments", "options", "message"),
    [
        ("distortion_histogram", [np.eye(3)], {}, "report must be a Dist"),
        ("distortion_histogram", [rp.distortion([[1]], [[1]])], {}, "must have pairs"),
        ("distortion_histogram", [rp.distortion([[1], [2]], [[1], [3]]), 0], {}, "eps"),
        ("distortion_curve", [np.eye(3), 2], {}, "n_components must be a list"),
        ("distortion_curve", [np.eye(3), [1.5]], {}, "n_components must be an int"),
        ("distortion_curve", [np.eye(1), [2]], {}, "X "),
        ("distortion_curve", [np.eye(3), [2]], {"n_draws": 0}, "n_draws"),
        ("distortion_curve", [np.eye(3), [2]], {"method": "best"}, "method"),
        ("spectrum", [np.eye(3)], {}, "randomized_svd"),
        ("spectrum", [np.linalg.svd(np.eye(3))], {}, "pass s"),
        ("spectrum", [[1, np.nan]], {}, "finite"),
        ("spectrum", [[1, -1]], {}, "negative"),
        ("spectrum", [[]], {}, "not all 0"),
        ("kernel_error", [np.eye(3), [1]], {}, "n_components must be at least 2"),
        ("kernel_error", [np.eye(3), [2]], {"kernel": "poly"}, "kernel"),
        ("kernel_error", [np.eye(3), [2]], {"delta": 1}, "delta"),
        ("kernel_error", [np.eye(3) * np.nan, [2]], {}, "NaN"),
    ],
)
def test_bad_input_draws_nothing(ax, name, arguments, options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        getattr(rp.plot, name)(*arguments, **options, ax=ax)
    assert not ax.has_data()


def test_a_figure_or_a_grid_is_not_taken_for_axes():
    for wrong in Figure(), Figure().subplots(1, 2):
        with pytest.raises(TypeError, match="ax must be one matplotlib Axes"):
            rp.plot.spectrum((2, 1), ax=wrong)


@pytest.mark.exhaustive
def test_importing_the_package_leaves_matplotlib_out():
    code = "import sys, randproj; randproj.plot; print('matplotlib' in sys.modules)"
    backend = rp.info()["backend"]
    done = run_python("-c", code, PYTHONPATH=str(ROOT), RANDPROJ_BACKEND=backend)
    assert done.stdout == "False\n"


def test_each_call_without_axes_gets_a_new_figure():
    pyplot.switch_backend("agg")
    figures = {rp.plot.spectrum([1]).figure for _ in range(2)}
    pyplot.close("all")
    assert len(figures) == 2


def test_a_missing_matplotlib_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(ImportError, match="pip install matplotlib"):
        rp.plot.spectrum([1])


@pytest.mark.parametrize("center", [False, True])
def test_the_quantizer_error_follows_its_law(X, ax, center):
    X = X * 1e100
    assert rp.plot.quantizer_error(X, center=center, random_state=0, ax=ax) is ax
    (bits, measured), (_, law) = (line.get_data() for line in ax.lines)
    assert list(bits) == list(range(1, 9))
    assert measured[0] == pytest.approx(0.756 * 300**0.5 * 1e200, rel=0.05)
    assert measured[:4] == pytest.approx(law[:4], rel=0.06)
    assert (measured < 1.06 * law).all()
    ax.figure.savefig(io.BytesIO())
    with pytest.raises(ValueError, match="bits must be at most 8"):
        rp.plot.quantizer_error(X, [9], ax=ax)
