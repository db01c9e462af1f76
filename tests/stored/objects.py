"""Small objects of every class, and what each can be asked.

``python -m tests.stored.objects`` writes the files and the lines of
operators/frozen.json that are missing. Run it on the oldest NumPy, whose pickles all
later ones open. The folder format_1/ holds files of every format of the container.
Never replace a file or a line.
"""

import copy
import functools
import json
import pickle
import warnings
from pathlib import Path

import numpy as np
import scipy.sparse
from scipy.sparse.linalg import LinearOperator

import randproj as rp
from randproj import operators as ops
from randproj.decomposition import PCA, TruncatedSVD
from randproj.random_projection import GaussianRandomProjection, SparseRandomProjection
from tests.operators.kinds import FROZEN, FROZEN_AT, KINDS, MAIN_KINDS, fingerprint

FOLDER = Path(__file__).with_name("format_1")


def stored(name, suffix):
    return FOLDER / f"{name}.{suffix}"


def rows(n, d=12, seed=0):
    values = np.random.RandomState(seed).standard_normal((n, d))
    return values * (abs(values) > 0.4)


def codes(n, width=2, seed=0):
    return np.random.RandomState(seed).randint(256, size=(n, width), dtype=np.uint8)


X = rows(18)
CSR = scipy.sparse.csr_array(X)
Y = np.arange(18) % 3
WORDS = np.array(["ash", "elm", "yew"])[Y]


class Named(np.ndarray):
    """As much of a DataFrame as a fit looks at."""

    columns = tuple("abcdefghijkl")


def fitted(kind, *args, data=(X,), **params):
    return lambda: kind(*args, **{"random_state": 1} | params).fit(*data)


def holding(learner, *batch):
    """Its readout is solved, so that a question no longer changes the state."""
    _ = learner.set_params(random_state=1).partial_fit(*batch).coef_
    return learner


def filled(index, data):
    index.add(data, 5 * np.arange(data.shape[0])[::-1])
    index.remove([5, 10])
    return index


def hashed():
    """An index with tables, which takes many more rows to come about by itself."""
    index = filled(rp.HypercubeIndex(random_state=1), codes(40))
    state = index.__getstate__()
    state["rows"]["stops"] = [24, 32]
    index.__setstate__(state)
    return index


def in_cells(*args, **params):
    return lambda: copy.deepcopy(_in_cells(*args, **params))


@functools.cache
def _in_cells(dtype, **params):
    """An index with rows in cells, rows that wait for one, and removed ones of each."""
    index, data = rp.VectorIndex(random_state=1, **params), rows(600).astype(dtype)
    index.add(data, 1000 + np.arange(600)[::-1])
    index.remove(1000 + np.arange(40, 600))  # which makes its file small
    filled(index, X[:6].astype(dtype)).remove([1001, 1020])
    return index


def assigned(matrix):
    projection = SparseRandomProjection(3, compute_inverse_components=True)
    projection.components_ = matrix
    return projection


def ensemble(*args, y=Y, **params):
    kind, sizes = (
        rp.ProjectionEnsembleClassifier,
        {"n_estimators": 2, "n_components": 3},
    )
    return fitted(kind, *args, data=(X, y), **sizes, **params)


OBJECTS = {
    **{name: functools.partial(kind, 4, 12, 1) for name, kind in MAIN_KINDS.items()},
    # The files of these kinds hold other arguments than their lines in the table.
    "gaussian": lambda: ops.Gaussian(4, 12, random_state=2**64 - 1),
    "sparse_sign": lambda: ops.SparseSign(4, 12, 2, random_state=1),
    "count_sketch": lambda: ops.CountSketch(4, 12, True, random_state=1),
    "srht": lambda: ops.SRHT(4, 12, 2, random_state=1),
    "fjlt": lambda: ops.FJLT(4, 12, entries="sign", random_state=1),
    "cauchy": lambda: ops.Cauchy(4, 12, 0.5, random_state=1),
    "sparse_binary": lambda: ops.SparseBinary(4, 12, 2, random_state=1),
    "l1_embedding": lambda: ops.L1Embedding(4, 12, 2, random_state=1),
    "rotation_wide": lambda: ops.Rotation(2, 70, random_state=1),
    # All that is not a kind of operator
    "window": lambda: ops.SRHT(4, 20, random_state=1).columns(3, 9),
    "transpose": lambda: ops.Gaussian(4, 20, random_state=1).columns(3, 9).T,
    "projection": fitted(rp.RandomProjection, 4, data=(X.view(Named),)),
    "verified": fitted(rp.RandomProjection, 9, eps=0.9, verify=True, data=(X[:4],)),
    "drop_in_gaussian": fitted(GaussianRandomProjection, 4, data=(X.astype("f4"),)),
    "drop_in_sparse": fitted(
        SparseRandomProjection, 4, compute_inverse_components=True
    ),
    "assigned_dense": lambda: assigned(X[:3]),
    "assigned_csc": lambda: assigned(scipy.sparse.csc_matrix(X[:3])),
    "sketch": lambda: rp.StreamingSketch((3, 2), 1, random_state=1).update(X[:3, :2]),
    "pca": fitted(rp.StreamingPCA, 2, data=(X.view(Named),)),
    "drop_in_pca": fitted(PCA, 2, data=(X.view(Named),)),
    "drop_in_pca_scaled": fitted(
        PCA, 0.5, whiten=True, scale=True, data=(CSR.astype("f4"),)
    ),
    "drop_in_truncated_svd": fitted(TruncatedSVD, 3, data=(CSR,)),
    "hypercube": fitted(rp.HypercubeProjection, 20),
    "hypercube_packed": fitted(
        rp.HypercubeProjection, 9, packed=True, data=(codes(9),)
    ),
    "sign": fitted(rp.SignProjection, 20, center=True),
    "unary": lambda: rp.UnaryQuantizer(4).fit(X),
    "quantizer": fitted(rp.RandomQuantizer, 3),
    "fourier": fitted(rp.RandomFourierFeatures, 7, kernel="matern", method="fastfood"),
    "fourier_octonion": fitted(rp.RandomFourierFeatures, 131, method="octonion"),
    "binning": fitted(rp.RandomBinningFeatures, 5),
    "network": fitted(rp.RandomNetwork, [6, 4], activation="tanh"),
    "convolution": fitted(rp.RandomConvolution, (3, 4), 2, filter_size=2),
    "max_pool": fitted(rp.MaxPoolProjection, 4, 2),
    "elm_classifier": fitted(rp.ELMClassifier, (6,), data=(X, WORDS)),
    "elm_multilabel": fitted(rp.ELMClassifier, (6,), data=(X, X[:, :2] > 0)),
    "elm_regressor": fitted(rp.ELMRegressor, (8,), data=(X[:5], X[:5, :2])),
    "sinks_classifier": fitted(
        rp.KitchenSinksClassifier, rp.RandomBinningFeatures(6), data=(X[:6], Y[:6] > 0)
    ),
    "sinks_regressor": fitted(
        rp.KitchenSinksRegressor, rp.RandomFourierFeatures(6), max_coef=0.3, data=(X, Y)
    ),
    # A learner's state of format 2, which may hold the first rows of a stream
    "elm_holding": lambda: holding(rp.ELMClassifier((6,)), X[:5], WORDS[:5]),
    "sinks_holding": lambda: holding(
        rp.KitchenSinksRegressor(rp.RandomFourierFeatures(6)),
        CSR[:7],
        X[:7, 0],
        1 + Y[:7],
    ),
    "ensemble": ensemble(y=WORDS.astype(object), n_candidates=2),
    "ensemble_pooled": ensemble(pooled=True),
    "ensemble_of_elms": ensemble(rp.ELMClassifier((4,))),
    "hamming_index": lambda: filled(rp.HammingIndex(), codes(20)),
    "hypercube_index": hashed,
    "sign_index": lambda: filled(rp.SignIndex(32, n_candidates=4, random_state=1), X),
    "sign_index_sparse": lambda: filled(
        rp.SignIndex(32, metric="cosine", n_candidates=4, random_state=1), CSR
    ),
    "sign_index_named": lambda: filled(
        rp.SignIndex(32, n_candidates=4, random_state=1), X.view(Named)
    ),
    "vector_index": in_cells("f4", bits=3),
    "vector_index_kept": in_cells("f8", bits=1, metric="cosine", keep_rows=True),
    "vector_index_products": in_cells("f4", metric="inner_product"),
    "empty_index": lambda: rp.SignIndex(random_state=1),
    "unfitted": lambda: rp.KitchenSinksRegressor(rp.RandomNetwork(), alpha=2),
}


def queries(obj):
    """Return a few rows that an index or a fitted estimator takes."""
    if hasattr(obj, "search"):
        held = obj._now[0]
        make = rows if isinstance(obj, rp.SignIndex | rp.VectorIndex) else codes
        return make(5, held.width if held else 2, seed=1)
    make = codes if getattr(obj, "_packed", False) else rows
    return make(5, obj.n_features_in_, seed=1)


def results(obj):
    """Return what an object computes, as one vector of floats."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "X does not have valid feature names")
        parts = [p.toarray() if scipy.sparse.issparse(p) else p for p in _answers(obj)]
    return np.concatenate([np.asarray(part, float).ravel() for part in parts])


def _answers(obj):
    if isinstance(obj, LinearOperator):
        return [obj.toarray()]
    if isinstance(obj, rp.StreamingSketch):
        return obj.svd()
    if isinstance(obj, rp.VectorIndex) and len(obj):
        # Which cells a lower recall visits may change from release to release.
        distances, ids = obj.search(queries(obj), min(len(obj), 3), recall=1)
        return [distances, ids, obj.reconstruct(ids[:, 0])]
    if hasattr(obj, "search"):
        return obj.search(queries(obj), min(max(len(obj), 1), 3))[not len(obj) :]
    if not hasattr(obj, "n_features_in_"):
        return [len(obj.get_params())]
    Q = queries(obj)
    if hasattr(obj, "transform"):
        Z = obj.transform(Q)
        if isinstance(obj, rp.RandomQuantizer):  # The bytes of its scalars are rounded.
            return [Z[:, :-18], obj.inverse_transform(Z), obj.inner_products(Q, Z)]
        inverse = getattr(obj, "inverse_transform", None)
        return [Z, inverse(Z)] if inverse else [Z]
    if hasattr(obj, "classes_"):
        scores = getattr(obj, "decision_function", None) or obj.predict_proba
        return [scores(Q), obj.classes_.searchsorted(obj.predict(Q))]
    return [obj.predict(Q)]


def freeze_new_kinds():
    """Take their answers from the plain definitions, and not from the library."""
    frozen = json.loads(FROZEN.read_text())
    for name, kind in KINDS.items():
        if name not in frozen:
            numbers = fingerprint(kind.matrix(*FROZEN_AT))
            frozen[name] = [float(f"{number:.13g}") for number in numbers]
    lines = (f'  "{name}": {numbers}' for name, numbers in frozen.items())
    FROZEN.write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    freeze_new_kinds()
    for name, make in OBJECTS.items():
        if not (path := FOLDER / f"{name}.rp").exists():
            rp.save(path, obj := make())
            path.with_suffix(".pickle").write_bytes(pickle.dumps(obj, protocol=4))
            np.savetxt(path.with_suffix(".txt"), results(obj)[np.newaxis], "%.9g")
