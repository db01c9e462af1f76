/* Every kernel on codes. ../kernels/table.h explains how the families are compiled. */
#pragma once
#include "words.h"

/* clang-format off */
#define EACH_KERNEL(X)                                                                 \
    X(mod2_dense) X(mod2_csr) X(hamming_matrix) X(store_slices) X(load_slices)         \
    X(scan_slices) X(scan_scores) X(probe)
/* clang-format on */

#ifdef RP_SPLIT
#define DECLARE(name) extern __typeof__(*((rp_bit_kernels *)0)->name) KERNEL(name);
EACH_KERNEL(DECLARE)
#else
#include "hamming.h"
#include "mod2.h"
#include "probe.h"
#include "scan.h"
#include "scores.h"
#include "slices.h"
#endif

#ifdef RP_FAMILY
#include RP_FAMILY
#else
const rp_bit_kernels KERNELS = {EACH_KERNEL(TABLE_ENTRY)};
#endif
