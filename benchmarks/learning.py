"""Rows F3, K and E: the learners on real data, beside hpelm and scikit-learn."""

from functools import partial
from typing import Any

import numpy as np

import randproj as rp
from benchmarks.harness import Case, Row, add, require
from benchmarks.inputs import digits, news, public


def usps(neurons: int = 4096, dtype: str = "f8", regress: bool = False) -> Case:
    """Each side has its defaults; hpelm works in the precision of the input."""
    import hpelm

    X, y, X_test, y_test = digits(dtype)
    one_hot = np.eye(10, dtype=dtype)[y]

    def ours() -> Any:
        if regress:
            return rp.ELMRegressor((neurons,), random_state=0).fit(X, one_hot)
        return rp.ELMClassifier((neurons,), random_state=0).fit(X, y)

    def theirs() -> Any:
        np.random.seed(0)  # noqa: NPY002 (hpelm draws from the global state)
        model = hpelm.ELM(X.shape[1], 10, precision=np.dtype(dtype).type)
        model.add_neurons(neurons, "sigm")
        model.train(X, one_hot, "c")
        return model

    def accuracy(model: Any) -> float:
        guess = model.predict(X_test)
        return np.mean((guess if guess.ndim == 1 else guess.argmax(axis=1)) == y_test)

    def check() -> str:
        our, their = accuracy(ours()), accuracy(theirs())
        require(our >= their, "the accuracy is no lower than hpelm's")
        return f"accuracy {our:.3f} against {their:.3f}"

    return Case(ours, {"hpelm": theirs}, check)


def kitchen_sinks(k: int = 2048, dtype: str = "f4", alpha: float = 0.1) -> Case:
    """Both sides fit, with one kernel and one penalty."""
    from sklearn.kernel_approximation import RBFSampler
    from sklearn.linear_model import RidgeClassifier
    from sklearn.pipeline import make_pipeline

    X, y, *test = digits(dtype)
    law = {"n_components": k, "gamma": float(1 / (256 * X.var())), "random_state": 0}
    models = (
        rp.KitchenSinksClassifier(rp.RandomFourierFeatures(**law), alpha=alpha),
        make_pipeline(RBFSampler(**law), RidgeClassifier(alpha)),
    )
    ours, theirs = (partial(model.fit, X, y) for model in models)

    def check() -> str:
        our, their = ours().score(*test), theirs().score(*test)
        require(our >= their, "the accuracy is no lower than scikit-learn's")
        return f"accuracy {our:.3f} against {their:.3f}"

    return Case(ours, {"RBFSampler and RidgeClassifier": theirs}, check)


def ensemble(dtype: str = "f4", sparse: bool = False, voters: int = 20) -> Case:
    """Both sides fit linear discriminants to projections of width 128, and vote."""
    from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
    from sklearn.ensemble import VotingClassifier
    from sklearn.pipeline import make_pipeline
    from sklearn.random_projection import GaussianRandomProjection

    if sparse:
        rows, labels = news(dtype)
        X, y, X_test, y_test = rows[::2], labels[::2], rows[1::2], labels[1::2]
    else:
        X, y, X_test, y_test = digits(dtype)
    members = [
        make_pipeline(
            GaussianRandomProjection(128, random_state=seed),
            LinearDiscriminantAnalysis("lsqr"),  # its fastest solver
        )
        for seed in range(voters)
    ]
    models = (
        rp.ProjectionEnsembleClassifier(
            n_estimators=voters, n_components=128, random_state=0
        ),
        VotingClassifier([(str(i), member) for i, member in enumerate(members)]),
    )
    ours, theirs = (lambda m=m: m.fit(X, y).score(X_test, y_test) for m in models)

    def check() -> str:
        our, their = ours(), theirs()
        require(our >= their - 0.01, "the accuracy is within 0.01 of scikit-learn's")
        return f"accuracy {our:.3f} against {their:.3f}"

    return Case(ours, {"VotingClassifier": theirs}, check)


if public("usps_zipcode") and public("basehock"):
    add(
        Row("E1", "`ProjectionEnsembleClassifier`, USPS, 20 voters", ensemble, 1),
        Row("E1.f64", "float64", partial(ensemble, "f8")),
        Row("E1.news", "basehock", partial(ensemble, sparse=True)),
        Row("E1.news.f64", "float64", partial(ensemble, "f8", sparse=True)),
    )
if public("usps_zipcode"):
    add(
        Row("K1", "kitchen sinks, USPS, 2048 features", kitchen_sinks, 1.3, 2.5),
        Row("K1.f64", "float64", partial(kitchen_sinks, dtype="f8")),
        Row("K1.1024", "1024 features", partial(kitchen_sinks, 1024)),
        Row("K1.4096", "4096 features", partial(kitchen_sinks, 4096)),
        Row("F3", "`ELMClassifier.fit`, USPS, 4096 neurons", usps, 1.5, 3),
        Row("F3.f32", "float32", partial(usps, dtype="f4")),
        Row("F3.1024", "1024 neurons", partial(usps, 1024)),
        Row(
            "F3.regress", "`ELMRegressor`, all in float64", partial(usps, regress=True)
        ),
    )
