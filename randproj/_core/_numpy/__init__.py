"""The twins of the compiled kernels, in NumPy alone."""

from randproj._core._numpy.bits import (
    hamming_matrix,
    load_slices,
    mod2_csr,
    mod2_dense,
    pack_above,
    store_slices,
)
from randproj._core._numpy.cells import (
    begin_cells,
    scan_cells,
    search_cells,
    sort_matches,
)
from randproj._core._numpy.csc import csc_adjoint, csc_csr, csc_dense
from randproj._core._numpy.fourier import fourier, waves
from randproj._core._numpy.hadamard import fwht, srht, srht_adjoint
from randproj._core._numpy.lookup import lookup_dense
from randproj._core._numpy.pairs import pair_changes, pair_distances
from randproj._core._numpy.philox import random_normals, random_words
from randproj._core._numpy.quantizer import (
    code_estimates,
    code_levels,
    code_products,
    dequantize,
    prepare_queries,
    quantize,
)
from randproj._core._numpy.rotation import rotate, rotate_adjoint
from randproj._core._numpy.search import (
    chosen_distances,
    probe,
    scan_scores,
    scan_slices,
)
from randproj._core._numpy.signs import (
    signs_adjoint,
    signs_csc,
    signs_csr,
    signs_dense,
    signs_places,
    signs_runs,
    signs_table,
)
from randproj._core._numpy.sketch import sketch_dense, sketch_entries
from randproj._core._numpy.stored import stored_csr
from randproj._core._numpy.support import all_finite, copy, residual
from randproj._core._numpy.tally import tally_csr, tally_dense
from randproj._core._numpy.thin import (
    csr_vector,
    gram_csr,
    orthogonalize,
    profile_solve,
    thin_adjoint,
    thin_dense,
    thin_normal,
    thin_times,
)

__all__ = [
    "all_finite",
    "begin_cells",
    "chosen_distances",
    "code_estimates",
    "code_levels",
    "code_products",
    "copy",
    "csc_adjoint",
    "csc_csr",
    "csc_dense",
    "csr_vector",
    "dequantize",
    "fourier",
    "fwht",
    "gram_csr",
    "hamming_matrix",
    "load_slices",
    "lookup_dense",
    "mod2_csr",
    "mod2_dense",
    "orthogonalize",
    "pack_above",
    "pair_changes",
    "pair_distances",
    "prepare_queries",
    "probe",
    "profile_solve",
    "quantize",
    "random_normals",
    "random_words",
    "residual",
    "rotate",
    "rotate_adjoint",
    "scan_cells",
    "scan_scores",
    "scan_slices",
    "search_cells",
    "signs_adjoint",
    "signs_csc",
    "signs_csr",
    "signs_dense",
    "signs_places",
    "signs_runs",
    "signs_table",
    "sketch_dense",
    "sketch_entries",
    "sort_matches",
    "srht",
    "srht_adjoint",
    "store_slices",
    "stored_csr",
    "tally_csr",
    "tally_dense",
    "thin_adjoint",
    "thin_dense",
    "thin_normal",
    "thin_times",
    "waves",
]
