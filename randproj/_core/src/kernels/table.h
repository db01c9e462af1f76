/* Every kernel, over the vector layer and element type of the including file. */
#include "support.h"

#include "finite.h"
#include "hadamard.h"
#include "lanes.h"
#include "philox.h"
#include "series.h"

#include "chosen.h"
#include "csc.h"
#include "fourier.h"
#include "lookup.h"
#include "normal.h"
#include "pack.h"
#include "residual.h"
#include "signs_entries.h"
#include "srht.h"
#include "stored.h"

#include "signs_csr.h"
#include "signs_dense.h"

#include "signs_csc.h"
#include "sketch.h"

const rp_kernels KERNELS = {
    .random_words = random_words,
    .random_normals = random_normals,
    .all_finite = all_finite,
    .copy = copy,
    .fwht = fwht,
    .srht = srht,
    .srht_adjoint = srht_adjoint,
    .signs_table = signs_table,
    .signs_dense = signs_dense,
    .signs_csr = signs_csr,
    .signs_csc = signs_csc,
    .signs_adjoint = signs_adjoint,
    .csc_dense = csc_dense,
    .csc_csr = csc_csr,
    .csc_adjoint = csc_adjoint,
    .lookup_dense = lookup_dense,
    .stored_csr = stored_csr,
    .sketch_dense = sketch_dense,
    .sketch_entries = sketch_entries,
    .residual = residual,
    .pack_above = pack_above,
    .chosen_distances = chosen_distances,
    .waves = waves,
    .fourier = fourier,
};
