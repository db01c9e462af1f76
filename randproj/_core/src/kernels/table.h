/* Every kernel, over the vector layer and element type of the including file.
 *
 * Each header in the list below is a family of kernels, and includes no other family.
 * By default all families and their table make one object. To rebuild less, setup.py
 * can define RP_SPLIT: the object is then the header RP_FAMILY, or without one the
 * table.
 */
#pragma once
#include "support.h"

/* clang-format off */
#define EACH_KERNEL(X)                                                                 \
    X(random_words) X(random_normals) X(all_finite) X(copy) X(fwht) X(srht)            \
    X(srht_adjoint) X(signs_table) X(signs_dense) X(signs_csr) X(signs_csc)            \
    X(signs_adjoint) X(csc_dense) X(csc_csr) X(csc_adjoint) X(lookup_dense)            \
    X(stored_csr) X(sketch_dense) X(sketch_entries) X(residual) X(pack_above)          \
    X(rotate) X(rotate_adjoint)                                                        \
    X(chosen_distances) X(waves) X(fourier) X(thin_times) X(thin_adjoint)              \
    X(thin_normal) X(thin_dense) X(gram_csr) X(tally_dense) X(tally_csr) X(csr_vector) \
    X(quantize) X(dequantize) X(code_levels) X(prepare_queries) X(code_products)       \
    X(code_estimates) X(sort_matches) X(signs_runs) X(signs_places) X(orthogonalize)   \
    EACH_KERNEL_OF_TYPE(X)
#if BITS == 32
#define EACH_KERNEL_OF_TYPE(X) X(begin_cells) X(scan_cells) X(search_cells)
#endif
#if BITS == 64
#define EACH_KERNEL_OF_TYPE(X) X(pair_distances) X(pair_changes) X(profile_solve)
#endif
/* clang-format on */

#ifdef RP_SPLIT
#define DECLARE(name) extern __typeof__(*((rp_kernels *)0)->name) KERNEL(name);
EACH_KERNEL(DECLARE)
#else
#include "cell_answers.h"
#include "cell_search.h"
#include "chosen.h"
#include "code_products.h"
#include "csc.h"
#include "csr_vector.h"
#include "dequantize.h"
#include "estimates.h"
#include "finite.h"
#include "fourier.h"
#include "gram.h"
#include "hadamard.h"
#include "lookup.h"
#include "orthogonal.h"
#include "pack.h"
#include "pairs.h"
#include "profile.h"
#include "quantize.h"
#include "random.h"
#include "residual.h"
#include "rotation.h"
#include "signs_csc.h"
#include "signs_csr.h"
#include "signs_dense.h"
#include "signs_entries.h"
#include "signs_runs.h"
#include "sketch.h"
#include "srht.h"
#include "stored.h"
#include "tally.h"
#include "thin.h"
#include "thin_dense.h"
#include "tiles.h"
#endif

#ifdef RP_FAMILY
#include RP_FAMILY
#else
const rp_kernels KERNELS = {EACH_KERNEL(TABLE_ENTRY)};
#endif
