"""Every array argument of the public API, each as a function of that argument alone."""

import copy
import dataclasses
import functools
from collections.abc import Callable

import numpy as np
import scipy.sparse

import randproj as rp
from randproj._estimator import Transformer
from randproj.neighbors._cells.snapshot import WAITING
from tests.operators.kinds import MAIN_KINDS

N, D, K = 12, 16, 4
SEED = {"random_state": 0}

_rng = np.random.default_rng(0)
# Small whole numbers, which every type holds. About half of them are zero.
X = _rng.integers(-99, 100, (N, D)).clip(0).astype(float)
OTHER = _rng.integers(1, 100, (N, D)).astype(float)
CODES, TALL, SHORT = X.astype(np.uint8), X[:, :K], OTHER[:, :K]
LABELS, IDS = np.arange(N) % 3, np.arange(N)
TARGETS = OTHER[:, 0]

OPERATORS = {
    kind.cls.__name__: functools.partial(kind.cls, K, D, **kind.params_for(K), **SEED)
    for kind in MAIN_KINDS.values()
}


def _by_name(*makers):
    return {kind.__name__: functools.partial(kind, **params) for kind, params in makers}


WITH_OUT = _by_name(
    (rp.RandomProjection, {"n_components": K, **SEED}),
    (rp.StreamingPCA, {"n_components": K, **SEED}),
    (rp.decomposition.PCA, {"n_components": K, **SEED}),
    (rp.decomposition.TruncatedSVD, {"n_components": K, **SEED}),
    (rp.RandomFourierFeatures, {"n_components": 8, **SEED}),
    (rp.RandomNetwork, {"layers": (8, 6), **SEED}),
    (
        rp.RandomConvolution,
        {"image_shape": (4, 4), "n_filters": 3, "filter_size": 3, "n_regions": 1}
        | SEED,
    ),
    (rp.MaxPoolProjection, {"n_components": K, **SEED}),
    (rp.SignProjection, {"n_bits": 24, "center": True, **SEED}),
    (rp.HypercubeProjection, {"n_bits": 24, **SEED}),
    (rp.UnaryQuantizer, {"n_levels": 3}),
    (rp.RandomQuantizer, {"bits": 2, **SEED}),
)
TRANSFORMERS = WITH_OUT | _by_name(
    (rp.RandomBinningFeatures, {"n_grids": 4, **SEED}),
    (rp.random_projection.GaussianRandomProjection, {"n_components": K, **SEED}),
    (rp.random_projection.SparseRandomProjection, {"n_components": K, **SEED}),
)
_FEATURES = TRANSFORMERS["RandomFourierFeatures"]()
LEARNERS = _by_name(
    (rp.ELMClassifier, {"layers": (8,), **SEED}),
    (rp.ELMRegressor, {"layers": (8,), **SEED}),
    (rp.KitchenSinksClassifier, {"features": _FEATURES, **SEED}),
    (rp.KitchenSinksRegressor, {"features": _FEATURES, **SEED}),
    (rp.ProjectionEnsembleClassifier, {"n_estimators": 2, "n_components": 2, **SEED}),
)
INDEXES = _by_name(
    (rp.HammingIndex, {}),
    (rp.HypercubeIndex, SEED),
    (rp.SignIndex, {"n_bits": 32, **SEED}),
    (rp.VectorIndex, SEED),
)
REAL_INDEXES = "SignIndex", "VectorIndex"
OTHERS = _by_name(
    (rp.StreamingSketch, {"shape": (N, D), "rank": 2, **SEED}),
    (rp.fwht, {"x": X}),
    (rp.ifwht, {"x": X}),
    (rp.distortion, {"X": OTHER, "Y": SHORT, **SEED}),
    (
        rp.smallest_dimension,
        {"X": X[:4, :3], "eps": 0.9, "method": "orthogonal", **SEED},
    ),
    (rp.gaussian_width, {"X": X, "n_draws": 4, **SEED}),
    (rp.interpolation_norm, {"x": X, "s": 3}),
    (rp.estimate_l1_distances, {"Ya": X, "Yb": OTHER}),
    (rp.hamming_distances, {"A": CODES, "B": CODES[::-1]}),
    (rp.randomized_svd, {"A": X, "rank": 2, "oversample": 1, "n_iter": 1, **SEED}),
    (rp.lstsq, {"A": TALL, "b": TARGETS, **SEED}),
    (rp.recover_sparse, {"S": X, "y": X[:, 3], "sparsity": 1}),
    (rp.rip_constant, {"S": X, "sparsity": 2}),
)
MAKERS = OPERATORS | TRANSFORMERS | LEARNERS | INDEXES | OTHERS


@dataclasses.dataclass
class Call:
    """``run(subject, good)`` is a use of the library that works."""

    run: Callable
    good: np.ndarray
    make: Callable = lambda: None
    fixed: tuple[int, ...] = ()  # the axes whose lengths are not the caller's choice
    sparse: bool = True
    linear: bool = False  # NaN passes through
    complex: bool = False
    changes: bool = False  # whether `run` changes its subject

    @functools.cached_property
    def _original(self):
        return self.make()

    def subject(self):
        return copy.deepcopy(self._original) if self.changes else self._original

    def __call__(self, x):
        return numbers_in(self.run(self.subject(), x))


def numbers_in(result):
    """Return a result of any kind as a list of arrays."""
    if dataclasses.is_dataclass(result):
        result = [v for v in vars(result).values() if isinstance(v, float | np.ndarray)]
    if isinstance(result, list | tuple):
        return [array for part in result for array in numbers_in(part)]
    return [result.toarray() if scipy.sparse.issparse(result) else np.asarray(result)]


def _function(name, argument, then=lambda result: result, **traits):
    function = OTHERS[name]
    good = function.keywords[argument]
    call = Call(lambda _, x: then(function(**{argument: x})), good, **traits)
    return f"{name}({argument})", call


def _functions():
    def product(factors):
        return factors[0] * factors[1] @ factors[2]

    def summary(report):
        return report.worst, report.n_pairs

    yield _function("fwht", "x", sparse=False, linear=True, complex=True)
    yield _function("ifwht", "x", sparse=False, linear=True, complex=True)
    yield _function("distortion", "X", summary, fixed=(0,))
    yield _function("distortion", "Y", summary, fixed=(0,))
    yield _function("smallest_dimension", "X", lambda found: found.n_components_)
    yield _function("gaussian_width", "X")
    yield _function("interpolation_norm", "x")
    yield _function("estimate_l1_distances", "Ya", fixed=(1,), sparse=False)
    yield _function("estimate_l1_distances", "Yb", fixed=(1,), sparse=False)
    yield _function("hamming_distances", "A", fixed=(1,), sparse=False)
    yield _function("hamming_distances", "B", fixed=(1,), sparse=False)
    yield _function("randomized_svd", "A", product, complex=True)
    yield _function("lstsq", "A", fixed=(0,))
    yield _function("lstsq", "b", fixed=(0,), sparse=False)
    yield _function("recover_sparse", "S", fixed=(0,))
    yield _function("recover_sparse", "y", fixed=(0,), sparse=False)
    yield _function("rip_constant", "S")
    yield (
        "StreamingSketch.update(block)",
        Call(
            lambda sketch, x: product(sketch.update(x).svd()),
            X,
            OTHERS["StreamingSketch"],
            changes=True,
        ),
    )


def _operator(name):
    def call(run, good, axis):
        traits = {"sparse": good.ndim == 2, "linear": True, "complex": True}
        return Call(run, good, OPERATORS[name], (axis,), **traits)

    yield f"{name}.apply(X)", call(lambda S, x: S.apply(x), X, 1)
    yield f"{name}.T.apply(X)", call(lambda S, x: S.T.apply(x), TALL, 1)
    if name == "SparseSign":  # all kinds share these
        yield f"{name}.dot(A)", call(lambda S, x: S @ x, X.T, 0)
        yield f"{name}.T.dot(B)", call(lambda S, x: S.T @ x, TALL.T, 0)
        yield f"{name}.matmat(X)", call(lambda S, x: S.matmat(x), X.T, 0)
        yield f"{name}.rmatmat(X)", call(lambda S, x: S.rmatmat(x), TALL.T, 0)
        yield f"{name}.matvec(x)", call(lambda S, x: S.matvec(x), X[0], 0)
        yield f"{name}.rmatvec(x)", call(lambda S, x: S.rmatvec(x), SHORT[0], 0)


def _estimator(name):
    y = TARGETS if "Regressor" in name else LABELS
    make = functools.cache(lambda: MAKERS[name]().fit(OTHER, y))
    kind = MAKERS[name].func
    uses = ("transform", "decision_function", "predict_proba", "predict")
    use = getattr(kind, next(use for use in uses if hasattr(kind, use)))

    if kind is rp.RandomQuantizer:  # Rounding changes the low bytes of its scalars.

        @functools.wraps(use)
        def use(quantizer, x):
            return quantizer.inverse_transform(quantizer.transform(x), dtype=float)

    def fitting(method, argument, good, fixed):
        def run(estimator, x):
            given = {argument: x}
            rows = x.shape[0] if argument == "X" and getattr(x, "shape", ()) else N
            arguments = {"X": X, "y": np.resize(y, rows)} | given
            return use(getattr(estimator, method)(**arguments), arguments["X"])

        call = Call(run, good, make, fixed, sparse=argument == "X", changes=True)
        return f"{name}.{method}({argument})", call

    yield f"{name}.{use.__name__}(X)", Call(use, X, make, (1,))
    yield fitting("fit", "X", X, ())
    if hasattr(kind, "partial_fit"):
        yield fitting("partial_fit", "X", X, (1,))
    if getattr(kind, "fit_transform", None) not in (None, Transformer.fit_transform):
        yield (
            f"{name}.fit_transform(X)",
            Call(kind.fit_transform, X, make, changes=True),
        )
    if kind is rp.RandomQuantizer:  # tests/quantization has the forms of its codes
        for method in kind.inner_products, kind.squared_distances:
            call = Call(
                lambda q, x, method=method: method(q, x, q.transform(OTHER)),
                X,
                make,
                (1,),
            )
            yield f"{name}.{method.__name__}(Q)", call
    elif hasattr(kind, "inverse_transform"):
        call = Call(kind.inverse_transform, TALL, make, (1,))
        yield f"{name}.inverse_transform(X)", call
    for method in {"estimate_angle", "estimate_distance"} & set(vars(kind)):
        call = Call(getattr(kind, method), IDS * 1.0, make, sparse=False)
        yield f"{name}.{method}(code_distances)", call
    if name.startswith(("ELM", "Projection")):  # the kitchen sinks share these
        yield fitting("fit", "y", y * 1.0, (0,))
        yield (
            f"{name}.score(y)",
            Call(lambda e, x: e.score(X, x), y * 1.0, make, (0,), sparse=False),
        )
    if name == "ELMRegressor":
        yield fitting("fit", "sample_weight", X[:, 0], (0,))
        yield (
            f"{name}.score(sample_weight)",
            Call(lambda e, x: e.score(X, y, x), X[:, 0], make, (0,), sparse=False),
        )


def _index(name):
    real = name in REAL_INDEXES
    rows, held = (X, OTHER) if real else (CODES, OTHER.astype(np.uint8))

    def make():
        (index := INDEXES[name]()).add(held)
        return index

    def then_search(change):
        return lambda index, x: (change(index, x), index.search(rows, 2))[1]

    add = then_search(lambda index, x: index.add(x))
    label = then_search(lambda index, x: index.add(rows, x))
    remove = then_search(lambda index, x: index.remove(x))
    call = functools.partial(Call, make=make, fixed=(1,), sparse=real)
    on_ids = functools.partial(Call, make=make, sparse=False, changes=True)
    yield f"{name}.add(X)", call(add, rows, changes=True)
    yield f"{name}.search(Q)", call(lambda index, x: index.search(x, 2), rows)
    yield (
        f"{name}.search_radius(Q)",
        call(lambda index, x: index.search_radius(x, np.inf), rows),
    )
    if name == "HammingIndex":  # all kinds share these
        yield f"{name}.add(ids)", on_ids(label, IDS + N, fixed=(0,))
        yield f"{name}.remove(ids)", on_ids(remove, IDS[:5])


def _cells():
    """The calls that meet the codes of a `VectorIndex`. A few rows stay uncoded."""
    many = np.random.default_rng(1).uniform(0, 99, (WAITING, D))

    @functools.cache
    def holding(n, **params):
        (index := INDEXES["VectorIndex"](**params)).add(many[:n])
        return index

    def add(index, x):
        index.add(x)
        return index.search(X, 2, recall=1)

    coded = functools.partial(holding, WAITING)
    nearly = functools.partial(holding, WAITING - 1, keep_rows=True)
    yield "VectorIndex.add(X) to cells", Call(add, X, nearly, (1,), changes=True)
    yield (
        "VectorIndex.search(Q) in cells",
        Call(lambda index, x: index.search(x, 2), X, coded, (1,)),
    )
    yield (
        "VectorIndex.search_radius(Q) in cells",
        Call(lambda index, x: index.search_radius(x, np.inf), X, coded, (1,)),
    )
    yield (
        "VectorIndex.reconstruct(ids)",
        Call(rp.VectorIndex.reconstruct, IDS, coded, sparse=False),
    )


CALLS = dict(_functions()) | dict(_cells())
for _names, _calls in (
    (OPERATORS, _operator),
    (TRANSFORMERS | LEARNERS, _estimator),
    (INDEXES, _index),
):
    for _name in _names:
        CALLS.update(_calls(_name))
