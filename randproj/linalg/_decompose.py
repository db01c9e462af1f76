"""The leading singular triplets of a checked matrix, to a checked accuracy."""

from typing import NamedTuple

import numpy as np

from randproj._arrays import Matrix, loaded, to_dense
from randproj.linalg._inputs import not_finite, precision
from randproj.linalg._moments import Moments
from randproj.linalg._operand import Explicit
from randproj.linalg._small import signed, svd


class Decomposition(NamedTuple):
    """Signed factors in the working type. `moments` are those of the raw columns."""

    U: np.ndarray | None
    s: np.ndarray
    Vt: np.ndarray
    moments: Moments | None


def decompose(
    A: Matrix,
    rank: int,
    *,
    center: bool = False,
    scale: bool = False,
    rtol: float = 1e-3,
    seed: int = 0,
    name: str = "A",
    left: bool = True,
    moments: bool = False,
) -> Decomposition:
    """Factor `A`, centred and scaled if asked; warn if `rtol` is not reached.

    An `rtol` of 0 is machine precision. Without `left`, U may be None, which can save
    a pass. The moments are there if `moments`, `center` or `scale` is true.
    """
    dtype = precision(A)
    known = Explicit(A, dtype).moments()
    if not np.isfinite(known.spread).all():
        raise not_finite(A, name)
    X = to_dense(loaded(A)) - (known.mean if center else np.float64(0))
    U, s, Vt = svd(X / known.divisors if scale else X)
    U, s, Vt = signed(U[:, :rank], s[:rank], Vt[:rank])
    real = np.finfo(dtype).dtype
    return Decomposition(U.astype(dtype), s.astype(real), Vt.astype(dtype), known)
