"""What a seed gives, which is the same in every release and on every machine."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import scipy.sparse

from randproj import operators

SHAPE, SEED = (37, 300), 0x0123456789ABCDEF
# Each kind, with a sum of its entries in which every one has its own weight.
ANSWERS: list[tuple[Any, dict[str, Any], float]] = [
    (operators.SparseSign, {}, 20.99454024753),
    (operators.SparseSign, {"nnz": 1}, -2.024611579843),
    (operators.SparseSign, {"nnz": 13}, -10.47347719942),
    (operators.SRHT, {}, 10.67968305534),
    (operators.SRHT, {"rounds": 3}, -5.738058112478),
    (operators.Gaussian, {}, -17.03401322959),
    (operators.Orthogonal, {}, -2.429230338727),
    (operators.Rademacher, {}, 2.863249024476),
    (operators.Achlioptas, {}, 4.890109169262),
    (operators.VerySparse, {}, 0.2819890503826),
    (operators.VerySparse, {"density": 1 / 3}, -12.66764776975),
    (operators.CountSketch, {}, -8.094042316271),
    (operators.CountSketch, {"balanced": True}, -0.6798371296429),
    (operators.FJLT, {}, 2.654885983362),
    (operators.FJLT, {"entries": "sign", "density": 0.3}, -15.70752051622),
    (operators.Cauchy, {}, -3579.819014145),
    (operators.Cauchy, {"density": 0.2}, 6152.942760975),
    (operators.SparseBinary, {}, -0.6325567441457),
    (operators.L1Embedding, {"s": 3}, 2.488557973522),
    (operators.Rotation, {}, -4.443718445883),
]

_K, _D = SHAPE
# Ways to an operator's matrix, which go through different kernels.
_ROUTES: dict[str, Callable[[Any], np.ndarray]] = {
    "entries": lambda S: S.toarray(),
    "float32 rows": lambda S: S.apply(np.eye(_D, dtype=np.float32)).T,
    "float64 rows": lambda S: S.apply(np.eye(_D)).T,
    "sparse rows": lambda S: S.apply(scipy.sparse.eye_array(_D, format="csr")).T,
    "adjoint": lambda S: S.T.apply(np.eye(_K)),
}
COUNT = len(ANSWERS) * len(_ROUTES)


def differences() -> Iterator[str]:
    """Describe each answer that the kernels in use do not give."""
    weights = np.sin(np.arange(_K * _D) ** 2.0).reshape(SHAPE)
    for kind, params, answer in ANSWERS:
        for name, route in _ROUTES.items():
            label = f"{kind.__name__}{params or ''}, by its {name},"
            try:
                matrix = route(kind(*SHAPE, random_state=SEED, **params))
            except Exception as error:
                yield f"{label} raises {error!r}"
                continue
            found = (weights * matrix).sum()
            tolerance = 1e-5 if matrix.dtype == np.float32 else 1e-10
            if not abs(found - answer) <= tolerance * max(abs(answer), 10):
                yield f"{label} gives {found} for {answer}"
