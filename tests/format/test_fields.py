"""A file with a valid checksum is refused if no object has its state."""

import random

import numpy as np
import pytest

from tests.stored import forgery
from tests.stored.files import forged, refusal, saved_bytes
from tests.stored.objects import OBJECTS


@pytest.mark.parametrize(
    ("name", "keys", "value", "cause"),
    [
        ("window", "columns 1", 21, "[3, 20]"),
        ("srht", "seed", None, "be int"),
        ("srht", "params", ["dict", {}], "rounds"),
        ("srht", "params rounds", 65, "at most 64"),
        ("sketch", "left", lambda x: x[:1], "shape (2, 160)"),
        ("sketch", "right", lambda x: x * np.nan, "finite"),
        ("pca", "fit norm", 1e-9, "agree with norm"),
        ("pca", "fit n_components", 13, "[1, 12]"),
        ("projection", "fit operator_ columns 0", 1, "shape (4, 12)"),
        ("projection", "fit transform", 0, "not have the key 'transform'"),
        ("projection", "extra _fitted_names", 0, "['extra']"),
        ("drop_in_sparse", "fit components container", "save_npz", "csr_array"),
        ("assigned_csc", "fit components matrix indices", lambda x: x + 1, "range"),
        ("hypercube", "fit density_", 0.4, "agree"),
        ("binning", "fit _bins", lambda x: x[::-1], "ascend"),
        ("convolution", "fit _stride 0", 2, "output_shape_"),
        ("elm_classifier", "fit _classes", lambda x: x[::-1], "ascend"),
        ("elm_classifier", "fit _stored scatter", np.negative, "variance"),
        ("elm_classifier", "fit features_ fit", None, "fitted to 12"),
        ("elm_regressor", "fit _stored 0 2", np.negative, "positive"),
        ("ensemble_pooled", "fit _models 0 3", lambda y: y - 1, "classes"),
        ("hamming_index", "ids", lambda x: x[1:], "shape (17, any)"),
        ("hamming_index", "ids", np.zeros_like, "distinct"),
        ("hamming_index", "next_id", 3, "next_id"),
        ("hypercube_index", "rows stops 1", 39, "[25, 38]"),
        ("sign_index", "params metric", "cosine", "length 1"),
        ("sign_index", "rows origin unit", 0.0, "positive"),
        ("sign_index_sparse", "rows rows indices", np.zeros_like, "ascending"),
        ("sign_index", "params n_bits", 2**27, "max_memory"),
    ],
)
def test_inconsistent_states(name, keys, value, cause, file):
    assert cause in refusal(file, forged(name, keys, value))


@pytest.mark.exhaustive
def test_mutated_files_are_refused_or_work(file):
    choices, outcomes = random.Random(0), []
    for name in 8 * [*OBJECTS]:
        tree = forgery.parsed(*forgery.parts(saved_bytes(name)))
        forgery.mutate(tree, choices)
        with np.errstate(all="ignore"):
            outcomes.append(forgery.load_and_use(file, *forgery.unparsed(tree)))
    assert 0.1 < np.mean(outcomes) < 0.5
