"""Rows Q1: the fast rotation, beside a dense orthogonal matrix that BLAS applies."""

from functools import partial

import numpy as np

import randproj as rp
from benchmarks.harness import Case, Row, add, require
from benchmarks.inputs import dense, vectors


def rotate(X: np.ndarray, adjoint: bool = False, calls: int = 1) -> Case:
    """Both sides apply the same orthogonal map, which is made beforehand."""
    d = X.shape[1]
    S = rp.operators.Rotation(d, d, random_state=0)
    ours = S.T if adjoint else S
    matrix = ours.apply(np.eye(d, dtype=X.dtype))

    def check() -> None:
        some, images = X[:1000], ours.apply(X)[:1000]
        lengths = np.linalg.norm(some, axis=1)
        errors = np.linalg.norm(images - some @ matrix, axis=1)
        require((errors < 1e-5 * lengths).all(), "both products agree")
        require(
            np.allclose(np.linalg.norm(images, axis=1), lengths), "lengths are kept"
        )

    return Case(
        lambda: ours.apply(X),
        {"dense matrix": lambda: X @ matrix},
        check,
        streamed=X if calls == 1 else None,
        calls=calls,
    )


def normal(n: int, d: int, order: str = "C", calls: int = 1) -> Case:
    """Rotate normal rows, since the time does not depend on the values."""
    return rotate(dense((n, d), order=order), calls=calls)


add(
    Row("Q1", "`Rotation(768, 768)` on Vectors", lambda: rotate(vectors()[0]), 4, 10),
    Row("Q1.f64", "float64", lambda: rotate(vectors()[0].astype(float))),
    Row("Q1.adjoint", "the adjoint", lambda: rotate(vectors()[0], adjoint=True)),
    Row("Q1.fortran", "Fortran order", partial(normal, 100_000, 768, "F")),
    Row("Q1.one", "one row", partial(normal, 1, 768, calls=2000)),
    Row("Q1.100", "500000 rows of 100", partial(normal, 500_000, 100)),
    Row("Q1.384", "100000 rows of 384", partial(normal, 100_000, 384)),
    Row("Q1.1000", "50000 rows of 1000", partial(normal, 50_000, 1000)),
    Row("Q1.11008", "1000 rows of 11008", partial(normal, 1000, 11008)),
)
