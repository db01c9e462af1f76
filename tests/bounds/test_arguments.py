import inspect
import subprocess
import sys

import numpy as np
import pytest

from randproj import bounds

# Two values of each argument, valid in any combination; and some that never are.
ARGUMENTS = {
    "angle": ([0.5, 2.0], [-0.1, 3.2]),
    "constant": ([1.0, 8.0], [0]),
    "cosine": ([-0.25, 0.5], [-1.1, 1.1]),
    "delta": ([0.125, 0.25], [0, 1]),
    "density": ([0.125, 0.25], [0, 0.6]),
    "diameter": ([1.0, 3.0], [0]),
    "distance": ([0, 5], [-1]),
    "eps": ([0.125, 0.25], [0, 1]),
    "fraction": ([0.25, 0.75], [-0.1, 1.1]),
    "frequency_rms": ([1.0, 3.0], [0]),
    "lipschitz": ([1.0, 3.0], [0]),
    "loss_at_zero": ([0.0, 1.0], [-1]),
    "margin": ([0.125, 0.25], [2]),
    "mean": ([1.0, 3.0], [0]),
    "min_norm": ([0.75, 0.875], [0, 1]),
    "n_components": ([100, 6000], [0, 2.5, 2**54]),
    "n_features": ([50, 900], [0, 2.5]),
    "n_samples": ([1, 70], [0, 2.5]),
    "nnz": ([1, 4], [0, 2.5]),
    "norm_x": ([0.0, 2.0], [-1]),
    "norm_y": ([1.0, 3.0], [-1]),
    "order": ([1.0, 3.0], [0.5]),
    "ratio": ([0.5, 1.25], [0]),
    "s": ([1, 4], [0, 2.5]),
    "sparsity": ([1, 4], [0, 2.5]),
    "std": ([0.0, 0.5], [-1]),
    "weight_bound": ([1.0, 3.0], [0]),
    "width": ([0.0, 3.0], [-1]),
}
NOT_REAL = [1j, "0.5", None, True, np.ma.masked_array([0.5], [True]), [[1], [1, 2]]]

# classifier_risk reduces an axis, and has tests of its own.
elementwise = pytest.mark.parametrize(
    "name", [name for name in bounds.__all__ if name != "classifier_risk"]
)


def valid(name):
    function = getattr(bounds, name)
    keys = inspect.signature(function).parameters.keys() - {"rule", "two_sided"}
    return function, {key: ARGUMENTS[key][0][1] for key in sorted(keys)}


@elementwise
def test_arrays_agree_with_scalars(name):
    function, arguments = valid(name)
    grid = np.ix_(*(ARGUMENTS[key][0] for key in arguments))
    result = function(**dict(zip(arguments, grid, strict=True)))
    assert result.shape == (2,) * len(arguments)
    for index in np.ndindex(result.shape):
        chosen = zip(arguments, index, strict=True)
        scalar = function(**{key: ARGUMENTS[key][0][i] for key, i in chosen})
        kind = (
            int
            if "_dim" in name or "_bits" in name
            else bool
            if "condition" in name
            else float
        )
        assert type(scalar) is kind
        assert scalar == pytest.approx(result[index], rel=1e-13)


@elementwise
def test_narrow_and_empty_arrays(name):
    function, arguments = valid(name)
    narrow = {key: np.float16([value]) for key, value in arguments.items()}
    assert function(**narrow) == pytest.approx([function(**arguments)], rel=1e-13)
    assert function(**{key: [] for key in arguments}).shape == (0,)


@elementwise
def test_bad_values_are_refused_by_name(name):
    function, arguments = valid(name)
    for key, good in arguments.items():
        for bad in [*ARGUMENTS[key][1], np.nan, np.inf, -np.inf]:
            with pytest.raises(ValueError, match=f"^{key} must be .*, got "):
                function(**arguments | {key: [good, bad]})
        for bad in NOT_REAL:
            with pytest.raises((TypeError, ValueError), match=rf"\b{key}\b"):
                function(**arguments | {key: bad})


@pytest.mark.parametrize(
    ("name", "changes", "message"),
    [
        ("min_dim", {"eps": [0.1, 1.5]}, r"eps must be in \(0, 1\), got 1.5\."),
        ("min_dim", {"eps": [0.1] * 2, "delta": [0.1] * 3}, r"\(2,\), delta \(3,\)"),
        ("min_dim", {"rule": "best"}, "rule .* got 'best'"),
        ("min_eps", {"rule": None}, "rule .* got None"),
        ("rip_dim", {"rule": "exact"}, "rule .* got 'exact'"),
        ("rip_dim", {"sparsity": 901}, "sparsity .* n_features, got 901"),
        ("rip_dim_estimate", {"sparsity": 451}, "sparsity .* got 451"),
        ("rip1_dim", {"sparsity": 901}, "sparsity .* n_features, got 901"),
        ("l1_embedding_bound", {"s": 6001}, "s .* n_components, got 6001"),
        ("gordon_dim", {"eps": 1e-200}, "eps must be large enough"),
        ("relative_dot_product_bound", {"cosine": 0}, "cosine must be nonzero"),
        ("sign_flip_bound", {"cosine": 0}, "cosine must be nonzero"),
        ("margin_bound", {"margin": 0.5}, "margin .* cosine, got 0.5"),
        ("margin_bound", {"margin": -0.5}, "margin .* cosine, got -0.5"),
        ("sparse_row_separation", {"nnz": 901}, "nnz .* n_features, got 901"),
        ("fourier_bound", {"n_components": 7}, "n_components must be even"),
        ("fourier_uniform_bound", {"n_components": 7}, "n_components must be even"),
        ("fourier_uniform_dim", {"diameter": 0.01}, "eps must be at most"),
        ("relu_cosine_error", {"eps": 0.4}, "eps must be below"),
        ("hypercube_distance", {"density": 0.5}, "density must be below"),
    ],
)
def test_conditions_of_the_theorems(name, changes, message):
    function, arguments = valid(name)
    with pytest.raises(ValueError, match=message):
        function(**arguments | changes)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((45, [0.5], 1, 0.1), "n_components must be above"),
        ((99, [0.5], 1, 0), r"margin must be in \(0, 1\)"),
        ((99, [0.5], 1, 1), r"margin must be in \(0, 1\)"),
        ((99, [0.5, np.nan], 1, 0.1), "cosines .* got nan"),
        ((99, [0.5], 0, 0.1), "norms .* got 0"),
        ((99, [], 1, 0.1), "cosines must have an entry"),
        ((99, 0.5, 1, 0.1), "cosines must have an entry"),
    ],
)
def test_conditions_of_classifier_risk(arguments, message):
    with pytest.raises(ValueError, match=message):
        bounds.classifier_risk(*arguments)


def test_two_sided_is_a_bool():
    with pytest.raises(TypeError, match="two_sided"):
        bounds.dot_product_bound(10, 0.5, two_sided="no")


@pytest.mark.exhaustive
def test_import_is_light():
    code = "import sys, randproj.bounds; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "randproj.bounds" in loaded
    assert not {"scipy.stats", "scipy.optimize"} & set(loaded)
