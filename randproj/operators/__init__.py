"""Random linear maps that are defined by a seed. See `Operator` for what all can do."""

from randproj.operators._bernoulli import Cauchy, VerySparse
from randproj.operators._dense import Gaussian, Orthogonal
from randproj.operators._hadamard import FJLT, SRHT
from randproj.operators._l1_embedding import L1Embedding
from randproj.operators._operator import Operator
from randproj.operators._rotation import Rotation
from randproj.operators._signs import CountSketch, SparseBinary, SparseSign
from randproj.operators._ternary import Achlioptas, Rademacher

__all__ = [
    "FJLT",
    "SRHT",
    "Achlioptas",
    "Cauchy",
    "CountSketch",
    "Gaussian",
    "L1Embedding",
    "Operator",
    "Orthogonal",
    "Rademacher",
    "Rotation",
    "SparseBinary",
    "SparseSign",
    "VerySparse",
]
