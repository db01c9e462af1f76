"""Rows R and L3: least squares and ridge regression."""

import math
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse
from scipy.sparse.linalg import lsmr

import randproj as rp
from benchmarks.harness import Case, Row, add, require
from benchmarks.inputs import adult, public, text


def gap(x: np.ndarray, expected: np.ndarray) -> float:
    """Return the relative error."""
    return float(np.linalg.norm(x - expected) / np.linalg.norm(expected))


def basehock() -> Any:
    """Return the term counts of two newsgroups."""
    with np.load(public("basehock")) as file:
        parts = file["data"].astype(float), file["indices"], file["indptr"]
        return scipy.sparse.csr_array(parts, tuple(file["shape"]))


def dense_ridge(**form: str) -> Case:
    """The peer fits no intercept, so both sides solve the same problem."""
    from sklearn.linear_model import Ridge

    warnings.simplefilter("ignore", scipy.linalg.LinAlgWarning)  # the peer's
    A, b = adult(**form)
    ours = partial(rp.lstsq, A, b, alpha=1, random_state=0)
    peer = partial(Ridge(alpha=1, fit_intercept=False).fit, A, b)

    def check() -> str:
        n = A.shape[1]
        Q, R = np.linalg.qr(np.vstack([A, np.eye(n)]))
        x = scipy.linalg.solve_triangular(R, b @ Q[:-n])
        errors = gap(ours().x, x), gap(peer().coef_, x)
        require(errors[0] < max(1e-9, np.finfo(A.dtype).eps), "x is that of QR")
        return "error {:.0e}, the peer's {:.0e}".format(*errors)

    return Case(ours, {"scikit-learn Ridge": peer}, check, streamed=A)


def dependent_columns() -> Case:
    """The peer is told where to cut, for at its default it misses the rank."""
    A, b = adult()
    ours = partial(rp.lstsq, A, b, random_state=0)
    peer = partial(scipy.linalg.lstsq, A, b, 1e-12, lapack_driver="gelsy")

    def check() -> str:
        found, (x, _, rank, _) = ours(), peer()
        require(found.rank == rank, "the rank is LAPACK's")
        require(gap(found.x, x) < 1e-7, "x is the shortest solution")
        return f"rank {rank} of {A.shape[1]}"

    return Case(ours, {"LAPACK gelsy": peer}, check, streamed=A)


def sparse_ridge(make: Callable[[], Any], tall: bool) -> Case:
    """Both sides get CSR. The tall matrix is the transpose of the wide one."""
    A = make().T.tocsr() if tall else make()
    b = np.random.default_rng(0).standard_normal(A.shape[0])
    ours = partial(rp.lstsq, A, b, alpha=1, random_state=0)
    peer = partial(lsmr, A, b, damp=1, atol=1e-12, btol=1e-12, maxiter=10**5)

    def check() -> str:
        sizes = [gap(A.T @ (A @ x) + x, A.T @ b) for x in (ours().x, peer()[0])]
        require(sizes[0] <= sizes[1], "the gradient is no larger than the peer's")
        return "gradient {:.0e}, the peer's {:.0e}".format(*sizes)

    return Case(ours, {"SciPy lsmr": peer}, check)


def least_squares(m: int = 100_000, n: int = 1000, condition: float = 1e6) -> Case:
    """The residual is orthogonal to the range, so the solution is known."""
    normal = np.random.default_rng(0).standard_normal
    Q = normal((m, n + 1))
    Q = Q @ np.linalg.inv(np.linalg.cholesky(Q.T @ Q)).T
    A = Q[:, :n] @ (
        np.geomspace(1, 1 / condition, n)[:, None] * np.linalg.qr(normal((n, n)))[0]
    )
    x = normal(n) / math.sqrt(n)
    b = A @ x + 1e-3 * Q[:, n]
    del Q

    def check() -> str:
        found = rp.lstsq(A, b, random_state=0), scipy.linalg.lstsq(A, b)
        ours, theirs = (np.linalg.norm(each - x) for each in (found[0].x, found[1][0]))
        require(ours <= 3 * theirs, "the forward error is LAPACK's")
        require(
            abs(found[0].residual_norm / 1e-3 - 1) < 1e-10, "the residual is the least"
        )
        return f"forward error {ours:.1e}, the peer's {theirs:.1e}"

    peers = {"scipy.linalg.lstsq": partial(scipy.linalg.lstsq, A, b)}
    return Case(partial(rp.lstsq, A, b, random_state=0), peers, check, streamed=A)


TEXT = partial(text, "f8")

add(
    Row("L3", "`lstsq`, 100000 x 1000, condition 1e6", least_squares, 2, 5),
    Row("L3.ill", "condition 1e10", partial(least_squares, condition=1e10)),
    Row("L3.narrow", "1000001 x 50", partial(least_squares, 1_000_001, 50)),
    Row("R3", "ridge on Text, wide", partial(sparse_ridge, TEXT, False), 1.2, 3),
    Row("R3.tall", "its transpose", partial(sparse_ridge, TEXT, True), 1.2, 3),
)
if public("basehock"):
    add(
        Row("R3.basehock", "basehock", partial(sparse_ridge, basehock, False)),
        Row("R3.basehock.tall", "its transpose", partial(sparse_ridge, basehock, True)),
    )
if public("adult"):
    add(
        Row("R1", "ridge on Adult", dense_ridge, 0.9, 1.5),
        Row("R1.f32", "float32", partial(dense_ridge, dtype="f4")),
        Row("R1.fortran", "Fortran order", partial(dense_ridge, order="F")),
        Row("R2", "`lstsq` on Adult", dependent_columns, 1.2, 3),
    )
