"""Rows J: whole jobs on real data, each beside the tool that a user would pick."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse

import randproj as rp
from benchmarks.harness import Case, Row, add, require
from benchmarks.inputs import digits, news, public, text, vectors
from randproj import random_projection

Rows = Callable[[str], Any]  # from a dtype


def images(dtype: str) -> np.ndarray:
    """Return the 7291 x 256 training digits."""
    return digits(dtype)[0]


def faces(dtype: str) -> np.ndarray:
    """Return the 400 x 1024 ORL faces."""
    with np.load(public("orl32")) as data:
        return data["X"].astype(dtype)


def posts(dtype: str) -> Any:
    """Return the 1993 x 4862 term counts of basehock."""
    return news(dtype)[0]


def embeddings(dtype: str, n: int = 20_000) -> np.ndarray:
    """Return some rows of Vectors."""
    return vectors(n)[0].astype(dtype)


def recovery(dtype: str, operator: bool = False) -> Case:
    """Both sides find 50 of 8000 values from 600 Gaussian measurements."""
    from sklearn.linear_model import orthogonal_mp

    S, rng = rp.operators.Gaussian(600, 8000, random_state=0), np.random.default_rng(0)
    A, x = S.toarray().astype(dtype), np.zeros(8000, dtype)
    A = A if operator else np.ascontiguousarray(A / np.linalg.norm(A, axis=0))
    x[rng.choice(8000, 50, replace=False)] = rng.standard_normal(50)
    y = A @ x
    ours = partial(rp.recover_sparse, S if operator else A, y, 50)
    theirs = partial(orthogonal_mp, A, y, n_nonzero_coefs=50)

    def check() -> str:
        errors = [np.linalg.norm(f() - x) / np.linalg.norm(x) for f in (ours, theirs)]
        require(max(errors) < 100 * np.finfo(dtype).eps, "both sides find the vector")
        return "error {:.0e}, the peer's {:.0e}".format(*errors)

    return Case(ours, {"orthogonal_mp": theirs}, check)


def drop_ins(name: str, k: int, **params: Any) -> list[Callable[[], Any]]:
    """Return the makers of our class and of scikit-learn's."""
    import sklearn.random_projection

    return [
        partial(getattr(module, f"{name}RandomProjection"), k, random_state=0, **params)
        for module in (random_projection, sklearn.random_projection)
    ]


def inverse(name: str, rows: Rows, k: int, dtype: str, fitted: bool = False) -> Case:
    """Each side fits, projects and maps back; or, if `fitted`, only maps back."""
    X = rows(dtype)
    makers = drop_ins(name, k, compute_inverse_components=fitted)
    if fitted:  # The peer has stored its pseudo-inverse; ours is at its defaults.
        makers[0] = drop_ins(name, k)[0]

    def whole(make: Callable[[], Any]) -> np.ndarray:
        return (model := make()).inverse_transform(model.fit_transform(X))

    models = [make().fit(X) for make in makers]
    ours, theirs = (
        partial(m.inverse_transform, m.transform(X)) if fitted else partial(whole, make)
        for m, make in zip(models, makers, strict=True)
    )

    def check() -> str:
        errors = []
        for model, side in zip(models, (ours, theirs), strict=True):
            Y = model.transform(X)
            Y = Y.toarray() if scipy.sparse.issparse(Y) else Y
            errors.append(abs(model.transform(side()) - Y).max() / abs(Y).max())
        require(max(errors) < 1000 * np.finfo(dtype).eps, "the rows project to Y again")
        return "error {:.0e}, the peer's {:.0e}".format(*errors)

    return Case(ours, {"scikit-learn": theirs}, check)


def distortion(rows: Rows, k: int, dtype: str, report: bool = False) -> Case:
    """The peer makes both matrices of distances, and finds just the worst ratio.

    With `report`, it also finds the mean, spread and quantiles, as our side does.
    """
    from sklearn.metrics.pairwise import euclidean_distances

    X = rows(dtype)[:4000]
    Y = rp.RandomProjection(k, random_state=0).fit_transform(X)

    def theirs() -> float:
        before, after = (euclidean_distances(Z, squared=True) for Z in (X, Y))
        ratios = np.divide(after, before, out=np.ones_like(after), where=before > 1e-6)
        if report:
            ratios = ratios[np.triu(before > 1e-6)]
            ratios.mean(), ratios.std(), np.quantile(ratios, [0.01, 0.5, 0.99])
        return max(ratios.max() - 1, 1 - ratios.min())

    def check() -> str:
        worst = rp.distortion(X, Y).worst
        require(abs(worst - theirs()) < 1e-3, "both sides find the same worst ratio")
        return f"worst {worst:.3f}"

    return Case(partial(rp.distortion, X, Y), {"euclidean_distances": theirs}, check)


def drop_in(name: str, rows: Rows, k: int, dtype: str) -> Case:
    """Both sides fit and transform, at their defaults."""
    X, makers = rows(dtype), drop_ins(name, k)
    ours, theirs = (lambda make=make: make().fit_transform(X) for make in makers)

    def check() -> None:
        for make in makers:
            model = make()
            error = model.fit_transform(X)[:50] - X[:50] @ model.components_.T
            require(abs(error).max() < 1e-4 * abs(X[:50]).max(), "Y is X @ S.T")

    return Case(ours, {"scikit-learn": theirs}, check, calls=3)


def signs(n_bits: int, dtype: str, method: str = "auto") -> Case:
    """Both sides draw a rotation, and encode 20000 embeddings."""
    import faiss

    X = embeddings(dtype)

    def ours() -> np.ndarray:
        model = rp.SignProjection(n_bits, method=method, random_state=0)
        return model.fit_transform(X)

    def theirs() -> np.ndarray:
        index = faiss.IndexLSH(X.shape[1], n_bits, True, False)
        return index.sa_encode(X.astype("f4", copy=False))

    def check() -> str:
        angles = np.arccos((X[:1000] @ X[1000:2000].T).clip(-1, 1))
        errors = [
            np.sqrt(np.mean((np.pi / n_bits * found - angles) ** 2))
            for codes in (ours(), theirs())
            for found in [rp.hamming_distances(codes[:1000], codes[1000:2000])]
        ]
        require(errors[0] < 1.06 * errors[1], "our angles are about as good")
        return "error of an angle {:.4f}, the peer's {:.4f}".format(*errors)

    return Case(ours, {"IndexLSH": theirs}, check)


def both(
    name: str, work: str, case: Callable[..., Case], *args: Any, **more: Any
) -> None:
    """Add a row in float32, and its neighbour in float64. A main row may not lose."""
    single, double = (partial(case, *args, dtype, **more) for dtype in ("f4", "f8"))
    must = None if "." in name else 1
    add(Row(name, work, single, must), Row(f"{name}.f64", "float64", double))


both("J1", "`recover_sparse`, 50 of 8000 from 600", recovery)
both("J1.operator", "from the operator", recovery, operator=True)
if public("usps_zipcode") and public("basehock") and public("orl32"):
    both("J2", "`inverse_transform`, USPS from 128", inverse, "Gaussian", images, 128)
    both("J2.fitted", "fitted before", inverse, "Gaussian", images, 128, fitted=True)
    both("J2.faces", "faces from 512", inverse, "Gaussian", faces, 512)
    both("J2.news", "basehock from 512", inverse, "Sparse", posts, 512)
    both("J2.news.fitted", "fitted before", inverse, "Sparse", posts, 512, fitted=True)
    both("J2.wide.fitted", "Gaussian", inverse, "Gaussian", posts, 512, fitted=True)
    both("J3", "`distortion`, 4000 digits to 64", distortion, images, 64, report=True)
    both("J3.worst", "the peer finds only the worst", distortion, images, 64)
    both("J3.news", "the same, basehock to 512", distortion, posts, 512)
    both("J3.text", "the same, Text to 512", distortion, text, 512)
    both("J4", "Gaussian drop-in, USPS to 128", drop_in, "Gaussian", images, 128)
    both("J4.faces", "faces to 256", drop_in, "Gaussian", faces, 256)
    both("J4.text", "Text to 512", drop_in, "Gaussian", text, 512)
    both("J5", "sparse drop-in, USPS to 128", drop_in, "Sparse", images, 128)
    both("J5.news", "basehock to 512", drop_in, "Sparse", posts, 512)
    both("J5.text", "Text to 512", drop_in, "Sparse", text, 512)
both("J6", "`SignProjection`, 20000 x 768 to 1024 bits", signs, 1024)
both("J6.256", "256 bits", signs, 256)
both("J6.rotation", '`method="rotation"`', signs, 1024, method="rotation")
