"""What a random projection promises: sizes, tail bounds and exact laws.

Every function broadcasts its numeric arguments, returns a Python number when they
are all scalars, and refuses arguments outside the conditions of its theorem.
"""

from randproj.bounds._dot import (
    classifier_risk,
    dot_product_bound,
    dot_product_variance,
    margin_bound,
    relative_dot_product_bound,
    sign_flip_bound,
    sign_flip_probability,
)
from randproj.bounds._fourier import (
    fourier_bound,
    fourier_dim,
    fourier_eps,
    fourier_uniform_bound,
    fourier_uniform_dim,
)
from randproj.bounds._hypercube import hypercube_distance, hypercube_probability
from randproj.bounds._jl import failure_probability, min_dim, min_eps, subgaussian_dim
from randproj.bounds._kitchen_sinks import (
    kitchen_sinks_approximation_error,
    kitchen_sinks_estimation_error,
    kitchen_sinks_excess_risk,
)
from randproj.bounds._l1 import l1_embedding_bound, norm_contrast, rip1_dim
from randproj.bounds._quantizer import quantizer_bits
from randproj.bounds._relu import (
    relu_angle,
    relu_cosine_error,
    relu_dim,
    relu_squared_distance,
)
from randproj.bounds._separation import (
    gaussian_row_separation,
    sparse_row_separation,
    sparsest_row_condition,
)
from randproj.bounds._sets import (
    gordon_dim,
    gordon_eps,
    rip_dim,
    rip_dim_estimate,
    signed_rip_dim,
)
from randproj.bounds._subspace import length_ratio_bound, low_rank_error

__all__ = [
    "classifier_risk",
    "dot_product_bound",
    "dot_product_variance",
    "failure_probability",
    "fourier_bound",
    "fourier_dim",
    "fourier_eps",
    "fourier_uniform_bound",
    "fourier_uniform_dim",
    "gaussian_row_separation",
    "gordon_dim",
    "gordon_eps",
    "hypercube_distance",
    "hypercube_probability",
    "kitchen_sinks_approximation_error",
    "kitchen_sinks_estimation_error",
    "kitchen_sinks_excess_risk",
    "l1_embedding_bound",
    "length_ratio_bound",
    "low_rank_error",
    "margin_bound",
    "min_dim",
    "min_eps",
    "norm_contrast",
    "quantizer_bits",
    "relative_dot_product_bound",
    "relu_angle",
    "relu_cosine_error",
    "relu_dim",
    "relu_squared_distance",
    "rip1_dim",
    "rip_dim",
    "rip_dim_estimate",
    "sign_flip_bound",
    "sign_flip_probability",
    "signed_rip_dim",
    "sparse_row_separation",
    "sparsest_row_condition",
    "subgaussian_dim",
]
