"""Dense factorisations of the tall, thin matrices that sketches are.

They go through NumPy's LAPACK. SciPy's wheels bring a second BLAS, and its threads
would compete with those of the first, which spin for a while after each product.
"""

import math

import numpy as np
import scipy.linalg

from randproj._runtime.blas import for_products, runs_of
from randproj._runtime.products import matmul

Factors = tuple[np.ndarray, np.ndarray, np.ndarray]

_CACHED = 1 << 16  # values
_TINY = 1 << 10  # values, for which one slow call beats several fast ones
_SAFE = 1e-20  # a sum of squares above this has lost nothing to underflow, in float32


def finite(x: np.ndarray) -> np.ndarray:
    """Return `x`. If it is not finite, raise an error for the caller to explain."""
    if not np.isfinite(x).all():
        raise FloatingPointError
    return x


def adjoint(x: np.ndarray) -> np.ndarray:
    """Return the conjugate transpose; a view if `x` is real."""
    return x.conj().T if x.dtype.kind == "c" else x.T


def unit_of(x: np.ndarray) -> float:
    """Return a power of two near the largest magnitude, or 1 if all are zero."""
    parts = (x.real, x.imag) if x.dtype.kind == "c" else (x,)
    largest = max(max(p.max(initial=0), -p.min(initial=0)) for p in parts)
    if not largest:
        return 1.0
    return max(math.ldexp(0.5, math.frexp(largest)[1]), float(np.finfo(x.dtype).tiny))


def frobenius(x: np.ndarray) -> float:
    """Return the norm, with no overflow or underflow in the squares."""
    flat = x.ravel("K").astype(np.result_type(x.dtype, float), copy=False)
    with np.errstate(all="ignore"):
        square = np.vdot(flat, flat).real
        if 1e-250 < square < math.inf or math.isnan(square):
            return math.sqrt(square)
        unit = unit_of(flat)
        return unit * float(np.linalg.norm(flat / unit))


def column_norms(x: np.ndarray) -> np.ndarray:
    """Return the norm of each column, with no overflow or underflow in the squares."""
    if x.size <= _TINY:
        return np.asarray(np.hypot.reduce(x, axis=0, initial=0))
    squares = np.einsum("ij,ij->j", x, x)
    if squares.min(initial=1) > _SAFE and squares.max(initial=1) < 1 / _SAFE:
        return np.asarray(np.sqrt(squares))
    largest = np.maximum(x.max(axis=0, initial=0), -x.min(axis=0, initial=0))
    scaled = x / np.where(largest > 0, largest, 1)
    return largest * np.sqrt(np.einsum("ij,ij->j", scaled, scaled))


def svd(x: np.ndarray) -> Factors:
    """Return the thin SVD; by the slower, surer driver if the usual one fails."""
    if not np.isfinite(x).all():  # LAPACK may never return
        raise ValueError("The values are too large to factor. Scale them down.")
    try:
        U, s, Vt = np.linalg.svd(x, full_matrices=False)
    except np.linalg.LinAlgError:
        U, s, Vt = scipy.linalg.svd(x, full_matrices=False, lapack_driver="gesvd")
    return U, s, Vt


def triangle(x: np.ndarray) -> np.ndarray:
    """Return R of the QR factors."""
    return np.asarray(np.linalg.qr(x, mode="r"))


def tall_triangle(x: np.ndarray) -> np.ndarray:
    """Return R of a tall matrix, by way of those of blocks that fit the cache."""
    m, n = x.shape
    parts = runs_of(max(_CACHED // n, 8 * n), m)
    if len(parts) == 1:
        return triangle(x)
    triangles = {}

    def task(rows: slice) -> None:
        triangles[rows.start] = triangle(x[rows])

    for_products(task, parts, 0.2 * m * n * n)
    return tall_triangle(np.vstack([triangles[rows.start] for rows in parts]))


def orthonormal(Y: np.ndarray, against: np.ndarray | None = None) -> np.ndarray:
    """Return orthonormal columns, as many as `Y` has, that add its range to `against`.

    Cholesky QR is all matrix products. Done twice it is as good as Householder's,
    provided that the first pass came close, which the second one's Gram matrix shows.
    """
    Q = Y = Y / unit_of(Y)
    with np.errstate(all="ignore"):
        for second in (False, True):
            if against is not None:
                Q = Q - matmul(against, matmul(adjoint(against), Q))
            gram = matmul(adjoint(Q), Q)
            if second and not np.linalg.norm(gram - np.eye(len(gram))) < 0.5:
                break
            try:
                Q = matmul(Q, adjoint(np.linalg.inv(np.linalg.cholesky(gram))))
            except np.linalg.LinAlgError:
                break
        else:
            return Q
    if against is None:
        return np.linalg.qr(Y)[0]
    return np.linalg.qr(np.hstack([against, Y]))[0][:, against.shape[1] :]


def tall_qr(Y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return Q and ``R = Q^H Y`` for a very tall `Y`, mostly by matrix products."""
    Q = orthonormal(Y)
    R = matmul(adjoint(Q), Y)
    # An ill-conditioned Y may keep a part outside Q that is well above rounding.
    outside = frobenius(Y - matmul(Q, R))
    if not outside <= 16 * np.finfo(Y.dtype).eps * frobenius(R):
        Q, R = np.linalg.qr(Y)
    return Q, R


def tall_svd(Y: np.ndarray) -> Factors:
    """Return the thin SVD, mostly by matrix products if `Y` is very tall."""
    if len(Y) < 4 * Y.shape[1]:
        return svd(Y)
    Q, R = tall_qr(Y / (unit := unit_of(Y)))  # R may overflow where Y does not
    U, s, Vt = svd(R)
    return matmul(Q, U), s * unit, Vt


def row_signs(Vt: np.ndarray) -> np.ndarray:
    """Return the unit factors that make each row's largest entry real and positive.

    Of entries that tie but for rounding, the first counts.
    """
    if Vt.dtype.kind != "c":
        high, low = Vt.max(axis=1), -Vt.min(axis=1)
        if (abs(high - low) > 2e-4 * np.maximum(high, low)).all():
            return np.sign(high - low)
    size = abs(Vt)
    first = np.argmax(size >= (1 - 1e-4) * size.max(axis=1, keepdims=True), axis=1)
    entry = Vt[np.arange(len(Vt)), first]
    return entry.conj() / abs(entry)


def signed(U: np.ndarray, s: np.ndarray, Vt: np.ndarray) -> Factors:
    """Apply the sign rule of `row_signs` to a factorisation."""
    signs = row_signs(Vt)
    return U * signs.conj(), s, np.multiply(Vt, signs[:, np.newaxis], order="C")
