from libc.stdint cimport int32_t, int64_t, uint8_t, uint16_t, uint32_t, uint64_t


cdef extern from "src/core.h" nogil:
    ctypedef enum rp_status:
        RP_OK, RP_NO_MEMORY, RP_BAD_INDEX, RP_NOT_FINITE
    ctypedef enum rp_type:
        RP_FLOAT32, RP_FLOAT64
    ctypedef enum rp_simd:
        RP_PORTABLE, RP_AVX2, RP_AVX512, RP_NEON

    ctypedef struct rp_matrix:
        void *data
        int64_t rows, cols, row_stride, col_stride

    ctypedef struct rp_stack:
        rp_matrix first
        int64_t count, stride

    ctypedef struct rp_indices:
        const void *data
        int is_64

    ctypedef struct rp_csr:
        const void *data
        rp_indices indices, indptr
        int64_t rows, cols, stored

    ctypedef struct rp_stream:
        uint64_t seed
        uint32_t id

    ctypedef struct rp_signs:
        rp_stream stream
        int64_t k, nnz, first
        double scale
        const uint32_t *table
        const uint16_t *runs
        const uint16_t *places

    enum: RP_RUN_STRIP
    int64_t rp_runs_size(int64_t k, int64_t nnz)

    ctypedef struct rp_sketch:
        rp_signs map
        bint transposed
        rp_matrix out

    ctypedef struct rp_srht:
        int64_t k, size, rounds, first
        double scale
        const uint32_t *flips
        const int64_t *sample

    ctypedef struct rp_rotation:
        int64_t size
        const void *table

    int64_t rp_rotation_reals(int64_t)

    enum:
        RP_MOST_PLANES
        RP_SCALAR_BYTES

    ctypedef struct rp_quantizer:
        rp_rotation rotation
        int bits
        const double *centre

    ctypedef struct rp_query:
        pass

    int64_t rp_code_bytes(int64_t, int)

    enum:
        RP_SLOTS
        RP_REST_BYTES
        RP_WIDEST_CELLS

    ctypedef enum rp_metric:
        pass

    ctypedef struct rp_chain:
        pass

    ctypedef struct rp_extent:
        pass

    ctypedef struct rp_match:
        pass

    ctypedef struct rp_cells:
        rp_rotation rotation
        int bits
        rp_metric metric
        double usual_length
        int64_t anchor_count, cell_count, block_count, coded, first_exact
        const double *anchors
        const float *offsets
        const float *scalars
        const rp_chain *chains
        const rp_extent *extents
        const int32_t *previous
        const int32_t *rows
        const uint8_t *signs
        const uint8_t *rests
        rp_matrix exact
        rp_type exact_type

    ctypedef struct rp_plan:
        int64_t enough, probes
        double sigmas, floor, limit, rank

    ctypedef struct rp_cell_search:
        rp_matrix queries
        rp_type type
        rp_plan plan
        int64_t k
        rp_match *matches
        double *bases
        double *needs
        const uint64_t *removed
        const int64_t *ids
        const uint8_t *wanted

    ctypedef struct rp_csc:
        int64_t k
        const int64_t *indptr
        const uint32_t *rows
        const void *values

    enum:
        RP_LOOKUP_GROUPS

    ctypedef struct rp_lookup:
        int64_t k, radix
        double scale
        const uint16_t *codes

    ctypedef struct rp_frequencies:
        int64_t size, rounds
        const uint32_t *flips
        const uint32_t *order
        const void *weights

    ctypedef struct rp_pairs:
        rp_matrix a, b, dot, squared

    ctypedef struct rp_moments:
        pass

    ctypedef struct rp_tally:
        pass

    ctypedef const rp_matrix *Matrix "const rp_matrix *"
    ctypedef const int64_t *Columns "const int64_t *"

    ctypedef struct rp_kernels:
        void random_words(
            rp_stream, Columns, int64_t, int64_t, int64_t, uint32_t *
        ) nogil
        void random_normals(rp_stream, Columns, int64_t, int64_t, double, void *) nogil
        int all_finite(Matrix, double) nogil
        void copy(Matrix, Matrix) nogil
        rp_status fwht(const rp_stack *, const rp_stack *, double) nogil
        rp_status srht(const rp_srht *, Matrix, Matrix) nogil
        rp_status srht_adjoint(const rp_srht *, Matrix, Matrix) nogil
        rp_status rotate(const rp_rotation *, int64_t, double, Matrix, Matrix) nogil
        rp_status rotate_adjoint(
            const rp_rotation *, int64_t, double, Matrix, Matrix
        ) nogil
        rp_status signs_table(const rp_signs *, Columns, int64_t, uint32_t *) nogil
        rp_status signs_places(const rp_signs *, Columns, int64_t, uint16_t *) nogil
        rp_status signs_runs(const rp_signs *, int64_t, uint16_t *) nogil
        rp_status signs_dense(const rp_signs *, Matrix, Matrix) nogil
        rp_status signs_csr(const rp_signs *, const rp_csr *, Matrix) nogil
        rp_status signs_csc(const rp_signs *, const rp_csr *, int64_t, Matrix) nogil
        rp_status signs_adjoint(const rp_signs *, Matrix, Matrix) nogil
        rp_status csc_dense(const rp_csc *, Matrix, Matrix) nogil
        rp_status csc_csr(const rp_csc *, const rp_csr *, Matrix) nogil
        rp_status csc_adjoint(const rp_csc *, Matrix, Matrix) nogil
        rp_status lookup_dense(const rp_lookup *, Matrix, Matrix) nogil
        rp_status stored_csr(Matrix, const rp_csr *, Matrix) nogil
        rp_status thin_times(const rp_csr *, Matrix, Matrix) nogil
        rp_status thin_adjoint(const rp_csr *, Matrix, Matrix) nogil
        rp_status thin_normal(
            const rp_csr *, Matrix, const void *, Matrix, void *
        ) nogil
        rp_status thin_dense(Matrix, const void *, Matrix, Matrix, Matrix) nogil
        rp_status orthogonalize(Matrix, Matrix, Matrix, Matrix, Matrix) nogil
        rp_status profile_solve(Matrix, double, double *, int64_t *) nogil
        rp_status gram_csr(const rp_csr *, int64_t, Matrix) nogil
        void tally_dense(Matrix, rp_tally *) nogil
        rp_status tally_csr(const rp_csr *, bint, rp_tally *) nogil
        rp_status sketch_dense(const rp_sketch *, int64_t, Matrix) nogil
        rp_status sketch_entries(
            const rp_sketch *, int64_t, Columns, Columns, const void *, int64_t
        ) nogil
        rp_status csr_vector(const rp_csr *, const void *, Matrix) nogil
        void residual(Matrix, const void *, void *, void *) nogil
        void pack_above(Matrix, const void *, Matrix) nogil
        rp_status chosen_distances(
            Matrix, const double *, Columns, int64_t, int64_t, double *
        ) nogil
        void pair_distances(const rp_pairs *, double, int64_t, Matrix) nogil
        rp_status pair_changes(
            const rp_pairs *, Matrix, Matrix, double *, rp_moments *
        ) nogil
        rp_status quantize(const rp_quantizer *, Matrix, Matrix) nogil
        rp_status dequantize(const rp_quantizer *, Matrix, Matrix) nogil
        void code_levels(int, Matrix, Matrix) nogil
        rp_status prepare_queries(
            const rp_quantizer *, bint, Matrix, Matrix, rp_query *
        ) nogil
        rp_status code_products(int, Matrix, Matrix, Matrix) nogil
        void code_estimates(
            int64_t, bint, const rp_query *, Matrix, Matrix, Matrix
        ) nogil
        rp_status begin_cells(const rp_cells *, const rp_cell_search *) nogil
        rp_status scan_cells(
            const rp_cells *, const rp_cell_search *, int64_t, int64_t
        ) nogil
        rp_status search_cells(const rp_cells *, const rp_cell_search *) nogil
        rp_status sort_matches(rp_metric, rp_match *, Matrix, int64_t *) nogil
        rp_status waves(Matrix, const void *, double, Matrix) nogil
        rp_status fourier(
            const rp_frequencies *, Matrix, const void *, double, Matrix
        ) nogil

    bint rp_has_simd(rp_simd)
    const rp_kernels *rp_get_kernels(rp_simd, rp_type)


cdef extern from "src/bits.h" nogil:
    enum:
        RP_BLOCK
        RP_MOST_BITS

    ctypedef struct rp_slices:
        uint64_t *planes
        int64_t bytes

    ctypedef struct rp_rows:
        int64_t start, stop
        const uint64_t *removed
        const int64_t *ids

    ctypedef struct rp_found:
        int64_t k
        double *keys
        int64_t *labels
        int64_t radius, room, count
        int64_t *hits

    ctypedef struct rp_buckets:
        int64_t first, size, bucket_bits, row_bits
        const uint32_t *starts
        const uint32_t *entries

    ctypedef struct rp_hashed:
        rp_matrix codes
        const rp_buckets *parts
        int64_t part_count, tables, budget, spare
        const int64_t *reach

    ctypedef struct rp_scores:
        const double *offsets
        const double *gains
        const double *scales
        const double *curve

    ctypedef const rp_rows *Rows "const rp_rows *"

    ctypedef struct rp_bit_kernels:
        rp_status mod2_dense(Matrix, Matrix, Matrix) nogil
        rp_status mod2_csr(Matrix, const rp_csr *, Matrix) nogil
        rp_status hamming_matrix(Matrix, Matrix, Matrix) nogil
        void store_slices(const rp_slices *, int64_t, Matrix) nogil
        void load_slices(const rp_slices *, int64_t, Matrix) nogil
        rp_status scan_slices(const rp_slices *, Rows, Matrix, rp_found *) nogil
        rp_status scan_scores(Matrix, const rp_scores *, Rows, Matrix, rp_found *) nogil
        rp_status probe(
            const rp_hashed *, Rows, Matrix, const uint32_t *, rp_found *, int64_t *
        ) nogil

    const rp_bit_kernels *rp_get_bit_kernels(rp_simd)
