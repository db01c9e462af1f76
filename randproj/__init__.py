"""Fast random projections with promises that hold."""

from randproj import bounds, dask, decomposition, operators, plot, random_projection
from randproj._base.warnings import ConvergenceWarning
from randproj._estimator import NotFittedError
from randproj._info import get_include, info
from randproj._runtime.config import config_context, set_config
from randproj._saving import load, save
from randproj._version import __version__
from randproj.features._binning import RandomBinningFeatures
from randproj.features._convolution import RandomConvolution
from randproj.features._fourier import RandomFourierFeatures
from randproj.features._max_pool import MaxPoolProjection
from randproj.features._network import RandomNetwork
from randproj.hadamard import fwht, ifwht
from randproj.learning._elm import ELMClassifier, ELMRegressor
from randproj.learning._ensemble import ProjectionEnsembleClassifier
from randproj.learning._kitchen_sinks import (
    KitchenSinksClassifier,
    KitchenSinksRegressor,
)
from randproj.linalg._lstsq import LstsqResult, lstsq
from randproj.linalg._pca import StreamingPCA
from randproj.linalg._recovery import RecoveryWarning, recover_sparse
from randproj.linalg._rip import RipConstant, rip_constant
from randproj.linalg._sketch import StreamingSketch
from randproj.linalg._svd import randomized_svd
from randproj.neighbors._codes import hamming_distances
from randproj.neighbors._hamming_index import HammingIndex
from randproj.neighbors._hypercube import HypercubeProjection
from randproj.neighbors._hypercube_index import HypercubeIndex
from randproj.neighbors._sign import SignProjection
from randproj.neighbors._sign_index import SignIndex
from randproj.neighbors._unary import UnaryQuantizer
from randproj.neighbors._vector_index import VectorIndex
from randproj.projection._distortion import distortion
from randproj.projection._estimator import RandomProjection
from randproj.projection._interpolation import interpolation_norm
from randproj.projection._l1 import estimate_l1_distances
from randproj.projection._report import DistortionReport
from randproj.projection._search import smallest_dimension
from randproj.projection._verify import DistortionError
from randproj.projection._width import gaussian_width
from randproj.quantization._quantizer import RandomQuantizer

__all__ = [
    "ConvergenceWarning",
    "DistortionError",
    "DistortionReport",
    "ELMClassifier",
    "ELMRegressor",
    "HammingIndex",
    "HypercubeIndex",
    "HypercubeProjection",
    "KitchenSinksClassifier",
    "KitchenSinksRegressor",
    "LstsqResult",
    "MaxPoolProjection",
    "NotFittedError",
    "ProjectionEnsembleClassifier",
    "RandomBinningFeatures",
    "RandomConvolution",
    "RandomFourierFeatures",
    "RandomNetwork",
    "RandomProjection",
    "RandomQuantizer",
    "RecoveryWarning",
    "RipConstant",
    "SignIndex",
    "SignProjection",
    "StreamingPCA",
    "StreamingSketch",
    "UnaryQuantizer",
    "VectorIndex",
    "__version__",
    "bounds",
    "config_context",
    "dask",
    "decomposition",
    "distortion",
    "estimate_l1_distances",
    "fwht",
    "gaussian_width",
    "get_include",
    "hamming_distances",
    "ifwht",
    "info",
    "interpolation_norm",
    "load",
    "lstsq",
    "operators",
    "plot",
    "random_projection",
    "randomized_svd",
    "recover_sparse",
    "rip_constant",
    "save",
    "set_config",
    "smallest_dimension",
]
