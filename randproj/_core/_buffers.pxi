# Arrays as the kernels take them. A view is checked here, once, for all that C
# assumes. The buffer protocol is used directly: choosing among fused memoryviews
# takes longer than a transform of a thousand elements.

cdef enum:
    ANY = -1


cdef int require(bint condition, str fault) except -1:
    if not condition:
        raise ValueError(f"A kernel was called with {fault}.")
    return 0


@cython.final
@cython.internal
cdef class View:
    """An aligned array in native byte order, held while a kernel uses it."""

    cdef Py_buffer buffer
    cdef char code

    def __dealloc__(self):
        PyBuffer_Release(&self.buffer)

    cdef int64_t size(self, int axis) noexcept:
        return self.buffer.shape[axis]

    cdef int64_t step(self, int axis, int64_t if_single) noexcept:
        if self.buffer.shape[axis] < 2 or self.buffer.len == 0:
            return if_single
        return self.buffer.strides[axis] // self.buffer.itemsize

    cdef const rp_kernels *kernels(self, bint portable=False) except NULL:
        require(self.code in b"fd", "neither float32 nor float64")
        cdef rp_type real = RP_FLOAT32 if self.code == b"f" else RP_FLOAT64
        return rp_get_kernels(RP_PORTABLE, real) if portable else chosen[<int>real]

    cdef rp_matrix matrix(self, bint either_order=False) except *:
        """The last two axes."""
        cdef int last = self.buffer.ndim - 1
        cdef rp_matrix m = rp_matrix(
            self.buffer.buf,
            self.size(last - 1),
            self.size(last),
            self.step(last - 1, self.size(last)),
            self.step(last, 1),
        )
        require(
            m.col_stride == 1 or (either_order and (m.row_stride == 1 or m.rows < 2)),
            "a strided matrix",
        )
        return m

    cdef rp_stack stack(self) except *:
        """Three axes, or a vector as one column."""
        if self.buffer.ndim == 1:
            return rp_stack(
                rp_matrix(self.buffer.buf, self.size(0), 1, self.step(0, 1), 1), 1, 0
            )
        require(self.buffer.ndim == 3, "the wrong number of dimensions")
        return rp_stack(self.matrix(), self.size(0), self.step(0, 0))

    cdef rp_indices indices(self) except *:
        require(
            self.code in b"ilq" and self.step(0, 1) == 1,
            "indices that are not contiguous int32 or int64",
        )
        return rp_indices(self.buffer.buf, self.buffer.itemsize == 8)


cdef View view(array, int ndim, int flags=PyBUF_RECORDS_RO):
    cdef View v = View.__new__(View)
    PyObject_GetBuffer(array, &v.buffer, flags)
    require(ndim == ANY or v.buffer.ndim == ndim, "the wrong number of dimensions")
    # Some exporters, such as ctypes, leave out what was asked for.
    require(v.buffer.strides != NULL or not v.buffer.ndim, "a buffer without strides")
    require(v.buffer.format != NULL and v.buffer.itemsize > 0, "an untyped buffer")
    # NumPy writes the byte order if the dtype spells it out, even as the native one.
    cdef const char *format = v.buffer.format
    cdef size_t offsets = <size_t>v.buffer.buf
    if format[0] == b"=" or format[0] == NATIVE_ORDER:
        format += 1
    for axis in range(v.buffer.ndim):
        if v.size(axis) > 1:
            offsets |= <size_t>v.buffer.strides[axis]
    require(format[0] and not format[1], "an unknown or byte-swapped type")
    require(not v.buffer.len or offsets % v.buffer.itemsize == 0, "an unaligned array")
    v.code = format[0]
    if v.code == b"g" and v.buffer.itemsize == sizeof(double):
        v.code = b"d"  # Where long double is double, NumPy holds the two types equal.
    return v


cdef void *packed(
    array,
    const char *codes,
    int itemsize,
    int64_t rows,
    int64_t each=1,
    int flags=PyBUF_RECORDS_RO,
) except? NULL:
    """Return the start of a C-contiguous array of this type, with `each` in a row."""
    cdef View v = view(array, ANY, flags | PyBUF_C_CONTIGUOUS)
    require(strchr(codes, v.code) and v.buffer.itemsize == itemsize, "mixed types")
    require(v.buffer.ndim > 0 and v.size(0) == rows, "a wrong shape")
    require(v.buffer.len == rows * each * itemsize, "a wrong shape")
    return v.buffer.buf


@cython.final
@cython.internal
cdef class Product:
    """Rows in and rows out, of one type."""

    cdef View source, target, indices, indptr
    cdef const rp_kernels *kernels
    cdef rp_matrix x, out
    cdef rp_csr csr

    cdef int write_to(self, out, int64_t rows) except -1:
        self.target = view(out, 2, PyBUF_RECORDS)
        self.kernels = self.target.kernels()
        self.out = self.target.matrix()
        require(self.source.code == self.target.code, "mixed types")
        return require(self.out.rows == rows, "different numbers of rows")


cdef Product dense_product(x, out, bint either_order):
    cdef Product p = Product.__new__(Product)
    p.source = view(x, 2)
    p.x = p.source.matrix(either_order)
    p.write_to(out, p.x.rows)
    return p


cdef Product csr_rows(x):
    cdef Product p = Product.__new__(Product)
    p.source = view(x.data, 1)
    p.indices, p.indptr = view(x.indices, 1), view(x.indptr, 1)
    require(p.source.step(0, 1) == 1, "strided values")
    p.csr = rp_csr(
        p.source.buffer.buf,
        p.indices.indices(),
        p.indptr.indices(),
        p.indptr.size(0) - 1,
        x.cols,
        min(p.source.size(0), p.indices.size(0)),
    )
    p.kernels = p.source.kernels()
    require(p.csr.rows >= 0 and p.csr.cols >= 0, "a wrong shape")
    return p


cdef Product csr_product(x, out, int64_t rows=ANY):
    cdef Product p = csr_rows(x)
    p.write_to(out, p.csr.rows if rows == ANY else rows)
    return p


cdef const void *reals(
    array, Product p, int64_t size, int flags=PyBUF_RECORDS_RO
) except NULL:
    """The result points into `array`."""
    cdef View v = view(array, 1, flags)
    require(v.code == p.target.code and v.step(0, 1) == 1, "mixed types")
    require(v.size(0) == size > 0, "a wrong width")
    return v.buffer.buf
