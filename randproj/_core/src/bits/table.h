/* Every kernel on codes, over the vector layer of the including file. */
#include "../bits.h"
#include "../kernels/support.h"

#include "found.h"
#include "words.h"

#include "mod2.h"
#include "probe.h"
#include "slices.h"
#include "tiles.h"

#include "scan.h"
#include "scores.h"

const rp_bit_kernels KERNELS = {
    .mod2_dense = mod2_dense,
    .mod2_csr = mod2_csr,
    .hamming_matrix = hamming_matrix,
    .store_slices = store_slices,
    .load_slices = load_slices,
    .scan_slices = scan_slices,
    .scan_scores = scan_scores,
    .probe = probe,
};
