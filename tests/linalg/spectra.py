"""Matrices with given singular values, and the error of their factors."""

import numpy as np
from numpy.linalg import norm
from numpy.testing import assert_allclose, assert_array_equal


def with_spectrum(rng, s, shape=(260, 200), dtype=float):
    def basis(size):
        G = rng.standard_normal((size, len(s)))
        if np.dtype(dtype).kind == "c":
            G = G + 1j * rng.standard_normal(G.shape)
        return np.linalg.qr(G)[0]

    return (basis(shape[0]) * s @ basis(shape[1]).T).astype(dtype)


def error(A, factors):
    """The Frobenius error of factors, which must have the form of an SVD."""
    U, s, Vt = factors
    rounding = 200 * np.finfo(s.dtype).eps
    assert_allclose(U.conj().T @ U, np.eye(len(s)), atol=rounding)
    assert_allclose(Vt @ Vt.conj().T, np.eye(len(s)), atol=rounding)
    assert_array_equal(s, np.sort(abs(s))[::-1])
    return norm(A - U * s.astype(float) @ Vt)
