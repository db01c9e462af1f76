"""The C interface, called as an extension calls it: through `cython_api`'s capsules.

`make wheels` builds the two examples against the installed wheel.
"""

import ctypes
import functools
import re
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse
from numpy.testing import assert_array_equal

import randproj as rp
from randproj import _core
from tests.support import PATHS, ROOT, assert_close, shuffled_with_duplicates

pytestmark = pytest.mark.skipif(PATHS == ["numpy"], reason="needs compiled kernels")

HEADER = re.sub(r"(?s)/\*.*?\*/", "", Path(rp.get_include(), "randproj.h").read_text())
PXD = Path(rp.__file__).with_name("cython_api.pxd").read_text()
SEED = 2**64 - 59
OK, NO_MEMORY, BAD_INDEX, BAD_ARGUMENT, NOT_FINITE = range(5)
TYPES = {"float32": 1, "float64": 2, "int32": 3, "int64": 4}
SCALARS = {
    "int": ctypes.c_int,
    "int64_t": ctypes.c_int64,
    "uint64_t": ctypes.c_uint64,
    "double": ctypes.c_double,
}
# Built extensions find a function by its name and by this text, so neither may change.
VERSION_1 = {
    "api_version": "int (void)",
    "error_text": "char const *(int)",
    "simd": "char const *(void)",
    "fwht": "int (int, void *, I, I, I, double)",
    "sparse_sign": "int (U, I, I, I, int, void const *, I, I, I, void *, I)",
    "sparse_sign_csr": "int (U, I, I, I, int, void const *, int, void const *, "
    "void const *, I, I, void *, I)",
    "hypercube_columns": "int (U, I, double, I, I, U *)",
    "mod2": "int (U const *, I, I, uint8_t const *, I, I, uint8_t *, I)",
    "hamming": "int (I, uint8_t const *, I, I, uint8_t const *, I, I, int32_t *, I)",
    "sketch_widths": "int (I, I *, I *)",
    "sketch_update": "int (U, I, I, I, double *, double *, I, I, double const *, I, I, "
    "I)",
    "sketch_update_entries": "int (U, I, I, I, double *, double *, I const *, "
    "I const *, double const *, I)",
}
QUANTIZER = "void const *, I, I, double const *, int"
ESTIMATE = (
    f"int ({QUANTIZER}, void const *, I, I, uint8_t const *, I, I, void *, void *, I)"
)
VERSION_2 = {
    "code_bytes": "int (I, I, I *)",
    "quantize": f"int ({QUANTIZER}, void const *, I, I, uint8_t *, I)",
    "dequantize": f"int ({QUANTIZER}, uint8_t const *, I, I, void *, I)",
    "inner_products": ESTIMATE,
    "squared_distances": ESTIMATE,
    "rotation_length": "int (I, I *)",
    "rotation_table": "int (U, I, int, void *)",
    "rotate": "int (void const *, I, I, int, void const *, I, I, void *, I)",
    "rotate_adjoint": "int (void const *, I, I, int, void const *, I, I, void *, I)",
}


def declarations(text):
    """Map each function's name to its result and its parameters."""
    found = re.findall(r"(int |const char \*)randproj_(\w+)\(([^)]*)\)", text)
    return {
        name: (result, [" ".join(p.split()) for p in re.split(",", parameters)])
        for result, name, parameters in found
    }


DECLARED = declarations(HEADER.replace("(void)", "()"))


@functools.cache
def exported(name):
    """Return a capsule's signature and address."""
    from randproj.cython_api import __pyx_capi__

    def api(name, *types):
        return ctypes.PYFUNCTYPE(*types)((f"PyCapsule_{name}", ctypes.pythonapi))

    capsule, text = __pyx_capi__[f"randproj_{name}"], ctypes.c_char_p
    signature = api("GetName", text, ctypes.py_object)(capsule)
    get_pointer = api("GetPointer", ctypes.c_void_p, ctypes.py_object, text)
    return signature.decode(), get_pointer(capsule, signature)


def call(name, *arguments):
    result, parameters = DECLARED[name]
    types = [
        ctypes.c_void_p if "*" in p else SCALARS[p.split()[0]] for p in parameters if p
    ]
    prototype = ctypes.CFUNCTYPE(SCALARS.get(result.strip(), ctypes.c_char_p), *types)
    raw = (a.ctypes.data if isinstance(a, np.ndarray) else a for a in arguments)
    return prototype(exported(name)[1])(*raw)


class Window:
    """A matrix with a margin, which a call must leave alone."""

    def __init__(self, values, margin):
        self.whole = np.pad(values, margin, constant_values=77)
        self.part = tuple(slice(margin, margin + size) for size in values.shape)
        self.values, self.stride = self.whole[self.part], self.whole.shape[1]

    @classmethod
    def output(cls, shape, dtype, margin):
        return cls(np.full(shape, 77, dtype), margin)

    def result(self):
        rest = self.whole.copy()
        rest[self.part] = 77
        assert (rest == 77).all()
        return self.values


@pytest.fixture(params=PATHS[1:])
def simd(request, restore_path):
    _core.use(request.param)
    return request.param


def test_the_pxd_agrees_with_the_header():
    def constants(text):
        return dict(re.findall(r"(RANDPROJ_\w+)(?: =)? (\d+)", text))

    assert constants(PXD) == constants(HEADER)
    for name, value in TYPES.items():
        assert constants(HEADER)[f"RANDPROJ_{name.upper()}"] == str(value)
    assert declarations(PXD) | {"set_simd": DECLARED["set_simd"]} == DECLARED
    assert call("api_version") == int(constants(HEADER)["RANDPROJ_API_VERSION"])


def test_the_signatures_are_frozen():
    for name, short in (VERSION_1 | VERSION_2).items():
        assert exported(name)[0] == short.replace("I", "int64_t").replace(
            "U", "uint64_t"
        )


def test_the_manual_names_each_function_and_quotes_the_cmake_file():
    manual = (ROOT / "docs/reference/embedding.md").read_text()
    assert all(f"`randproj_{name}`" in manual for name in DECLARED)
    (snippet,) = re.findall(r"(?s)```cmake\n(.*?)```", manual)
    assert snippet in (ROOT / "examples/embed_c/CMakeLists.txt").read_text()


def test_each_code_has_its_text():
    texts = [call("error_text", code) for code in range(-1, 6)]
    assert len(set(texts)) == 6
    assert texts[0] == texts[-1]


def test_the_instruction_set_is_that_of_python(simd):
    assert call("simd").decode() == simd


@pytest.mark.parametrize("margin", [0, 3])
def test_fwht(simd, dtype, rng, margin):
    for rows, n in [(1, 1), (7, 1), (5, 2), (3, 8), (9, 64), (3, 1024), (2, 2**15)]:
        x = rng.standard_normal((rows, n)).astype(dtype)
        y = Window(x, margin)
        assert call("fwht", TYPES[x.dtype.name], y.values, rows, n, y.stride, 0.5) == OK
        assert_close(y.result(), rp.fwht(x) / 2)


# rows, cols, k, nnz, first; from four rows on, the entries are kept in a table
SIGN_CASES = [
    (1, 1, 1, 1, 0),
    (3, 70, 5, 8, 0),
    (40, 600, 64, 8, 0),
    (2, 300, 257, 1, 11),
    (37, 261, 100, 3, 2**32 - 100),
    (20, 33, 3000, 50, 2**62 - 33),
]


def sparse_sign(x, k, nnz, first):
    S = rp.operators.SparseSign(k, 2**62, nnz, random_state=SEED)
    return S.columns(first, first + x.shape[1]).apply(x)


@pytest.mark.parametrize("margin", [0, 3])
def test_sparse_sign(simd, dtype, rng, margin):
    for rows, cols, k, nnz, first in SIGN_CASES:
        x = Window(rng.standard_normal((rows, cols)).astype(dtype), margin)
        out = Window.output((rows, k), dtype, margin)
        head = SEED, k, nnz, first, TYPES[x.values.dtype.name], x.values, rows, cols
        assert call("sparse_sign", *head, x.stride, out.values, out.stride) == OK
        assert_close(out.result(), sparse_sign(x.values, k, nnz, first))


@pytest.mark.parametrize("index", ["int32", "int64"])
@pytest.mark.parametrize("density", [0, 0.01, 0.7])
def test_sparse_sign_csr(simd, dtype, rng, index, density):
    for rows, cols, k, nnz, first in SIGN_CASES:
        x = rng.standard_normal((rows, cols)) * (rng.random((rows, cols)) < density)
        csr = shuffled_with_duplicates(x.astype(dtype))
        indices, indptr = csr.indices.astype(index), csr.indptr.astype(index)
        out = Window.output((rows, k), dtype, 3)
        head = SEED, k, nnz, first, TYPES[csr.dtype.name], csr.data, TYPES[index]
        for start, stop in (0, rows // 3), (rows // 3, rows):
            part = indptr[start:], stop - start, cols, out.values[start:], out.stride
            assert call("sparse_sign_csr", *head, indices, *part) == OK
        assert_close(out.result(), sparse_sign(csr, k, nnz, first))


@pytest.mark.parametrize("margin", [0, 3])
def test_rotation(simd, dtype, rng, margin):
    code, length = TYPES[np.dtype(dtype).name], np.zeros(1, np.int64)
    for k, d in [(1, 1), (3, 3), (20, 64), (65, 65), (100, 768), (1400, 1400)]:
        assert call("rotation_length", d, length) == OK
        table = Window.output((1, length[0]), dtype, margin)
        assert call("rotation_table", SEED, d, code, table.values) == OK
        S = rp.operators.Rotation(k, d, random_state=SEED)
        for name, T in ("rotate", S), ("rotate_adjoint", S.T):
            x = Window(rng.standard_normal((3, T.shape[1])).astype(dtype), margin)
            out = Window.output((3, T.shape[0]), dtype, margin)
            head = table.result(), k, d, code, x.values, 3, x.stride
            assert call(name, *head, out.values, out.stride) == OK
            assert_close(out.result(), T.apply(x.values))
            if k == d:
                assert call(name, *head, x.values, x.stride) == OK
                assert_array_equal(x.result(), out.values)


def quantizer_head(q, dtype):
    """Return the arguments that the quantiser's functions start with."""
    d, code, length = (
        q.n_features_in_,
        TYPES[np.dtype(dtype).name],
        np.zeros(1, np.int64),
    )
    assert call("rotation_length", d, length) == OK
    table = np.empty(length, dtype)
    assert call("rotation_table", q.seed_, d, code, table) == OK
    return [table, d, q.bits_, q.mean_, code]


@pytest.mark.parametrize(("d", "bits", "center"), [(5, 8, False), (300, 3, True)])
def test_quantizer(simd, dtype, rng, d, bits, center):
    x = Window(1 + rng.standard_normal((6, d)).astype(dtype), 2)
    q = rp.RandomQuantizer(bits, center=center, random_state=SEED).fit(x.values)
    head, expected = quantizer_head(q, dtype), q.transform(x.values)
    width = np.zeros(1, np.int64)
    assert call("code_bytes", d, bits, width) == OK
    codes, back = (
        Window.output((6, *width), np.uint8, 2),
        Window.output((6, d), dtype, 1),
    )
    rows, coded = (x.values, 6, x.stride), (codes.values, 6, codes.stride)
    assert call("quantize", *head, *rows, codes.values, codes.stride) == OK
    assert_array_equal(codes.result()[:, :-18], expected[:, :-18])
    assert call("dequantize", *head, *coded, back.values, back.stride) == OK
    assert_close(back.result(), q.inverse_transform(expected), np.float32)
    for name in "inner_products", "squared_distances":
        out, errors = (Window.output((6, 6), dtype, 3) for _ in range(2))
        values, std = getattr(q, name)(x.values, codes.values, return_std=True)
        for asked in None, errors.values:
            assert call(name, *head, *rows, *coded, out.values, asked, out.stride) == OK
            assert_close(out.result(), values)
        np.testing.assert_allclose(errors.result(), std, rtol=0.2)

    codes.values[5, -18:] = 255
    assert call("dequantize", *head, *coded, back.values, back.stride) == NOT_FINITE
    x.values[5, 0] = np.nan
    assert call("quantize", *head, *rows, codes.values, codes.stride) == NOT_FINITE


def test_the_quantizer_refuses_bad_arguments():
    q = rp.RandomQuantizer(2, random_state=0).fit(x := np.eye(2, 8))
    head, codes, out = quantizer_head(q, float), q.transform(x), np.zeros((2, 8))
    for name, tail in [
        ("quantize", [x, 2, 8, codes, 20]),
        ("dequantize", [codes, 2, 20, out, 8]),
        ("inner_products", [x, 2, 8, codes, 2, 20, out, None, 2]),
        ("squared_distances", [x, 2, 8, codes, 2, 20, out, None, 2]),
    ]:
        good = head + tail
        assert call(name, *good) == OK
        for i, value in enumerate(good):
            if value is None or value is q.mean_:
                continue
            huge = [2**63 - 1] * (i != 4)  # The type is an int.
            for bad in [None] if isinstance(value, np.ndarray) else [-1, *huge]:
                assert call(name, *good[:i], bad, *good[i + 1 :]) == BAD_ARGUMENT


def hypercube_columns(n_bits, density, first, cols):
    columns = np.full((cols, -(-n_bits // 64)), 77, np.uint64)
    assert call("hypercube_columns", SEED, n_bits, density, first, cols, columns) == OK
    return columns


@pytest.mark.parametrize("n_bits", [1, 63, 64, 1000])
def test_hypercube_columns(simd, rng, n_bits):
    edges = [0.5, np.nextafter(0.5, 0), 0.25, 2**-32, 2**-64, 2**-128, 2**-129, 5e-324]
    for density in [*edges, *0.5 ** rng.uniform(1, 12, 12)]:
        encoder = rp.HypercubeProjection(n_bits, density=density, random_state=SEED)
        expected = encoder.fit(np.zeros((1, 50))).components_.T[7:]
        columns = hypercube_columns(n_bits, density, 7, 43)
        bits = np.unpackbits(columns.view(np.uint8), 1, bitorder="little")
        assert_array_equal(bits[:, :n_bits], expected)
        assert not bits[:, n_bits:].any()


def test_hypercube_columns_far_out(simd):
    x = scipy.sparse.csr_array(([1], [2**40 - 1], [0, 1]), (1, 2**40))
    code = rp.HypercubeProjection(128, density=0.3, random_state=SEED).fit_transform(x)
    assert_array_equal(hypercube_columns(128, 0.3, 2**40 - 1, 1).view(np.uint8), code)


@pytest.mark.parametrize("margin", [0, 3])
def test_mod2_ignores_the_bits_beyond_a_row(simd, rng, margin):
    for rows, cols, n_bits in [(1, 1, 1), (5, 77, 13), (9, 77, 64), (530, 203, 600)]:
        x = Window(rng.integers(256, size=(rows, -(-cols // 8)), dtype="u1"), margin)
        out = Window.output((rows, -(-n_bits // 8)), np.uint8, margin)
        head = hypercube_columns(n_bits, 0.2, 0, cols), n_bits, cols, x.values, rows
        assert call("mod2", *head, x.stride, out.values, out.stride) == OK
        encoder = rp.HypercubeProjection(n_bits, density=0.2, random_state=SEED)
        bits = np.unpackbits(x.values, 1, cols, "little")
        assert_array_equal(out.result(), encoder.fit_transform(bits))


@pytest.mark.parametrize("margin", [0, 3])
def test_hamming(simd, rng, margin):
    for m, n, size in [(1, 1, 1), (3, 700, 5), (20, 33, 32), (2, 9, 1001)]:
        a, b = (
            Window(rng.integers(256, size=(rows, size), dtype="u1"), margin)
            for rows in (m, n)
        )
        out = Window.output((m, n), np.int32, margin)
        codes = a.values, m, a.stride, b.values, n, b.stride
        assert call("hamming", size, *codes, out.values, out.stride) == OK
        assert_array_equal(out.result(), rp.hamming_distances(a.values, b.values))


@pytest.mark.parametrize("rank", [1, 7, 8, 15, 16, 40])
def test_sketch(simd, rng, rank):
    (m, n), widths = (600, 540), np.zeros(2, np.int64)
    assert call("sketch_widths", rank, widths, widths[1:]) == OK
    right, left = np.zeros((m, widths[0])), np.zeros((n, widths[1]))
    head = SEED, m, n, rank, right, left
    sketch = rp.StreamingSketch((m, n), rank, random_state=SEED)
    for row, col, *shape in [(0, 0, 1, 1), (70, 500, 530, 40), (580, 3, 20, 520)]:
        x = Window(rng.standard_normal(shape), 3)
        assert call("sketch_update", *head, row, col, x.values, *shape, x.stride) == OK
        sketch.update(x.values, row, col)
    rows, cols = (rng.integers(size, size=700) for size in (m, n))
    values = rng.standard_normal(700)
    assert call("sketch_update_entries", *head, rows, cols, values, 700) == OK
    sketch.update(scipy.sparse.coo_array((values, (rows, cols)), (m, n)))
    assert_close(right, sketch.__getstate__()["right"])
    assert_close(left, sketch.__getstate__()["left"])


def test_threads_share_out_the_rows(rng):
    x, out = rng.standard_normal((256, 2000)), np.empty((256, 64))

    def project(i):
        return call("sparse_sign", SEED, 64, 8, 0, 2, x[i], 32, 2000, 2000, out[i], 64)

    with ThreadPoolExecutor(4) as pool:
        assert not any(pool.map(project, range(0, 256, 32)))
    assert_close(out, rp.RandomProjection(64, random_state=SEED).fit_transform(x))


def attempt(name, **changes):
    """Change a valid call. Return its code and the arrays that it wrote to."""
    sizes = {"rows": 2, "cols": 4, "n": 4, "m": 4, "k": 4, "nnz": 2, "n_bits": 8}
    sizes |= {"bytes": 4, "a_rows": 2, "b_rows": 2, "rank": 2, "count": 2}
    others = {"type": 2, "index_type": 4, "density": 0.25, "scale": 1.0, "seed": 1}
    lists = {"indptr": [0, 1, 2], "indices": [3, 0]}
    lists |= {"row_indices": [3, 0], "col_indices": [0, 3]}
    given = sizes | others | lists | {"first": 0, "row": 0, "col": 0} | changes

    arguments = {}
    for parameter in DECLARED[name][1]:
        key = re.split("[ *]", parameter)[-1]
        value = given.get(key, np.full(1000, 0.3) if "*" in parameter else 4)
        arguments[key] = np.array(value, np.int64) if type(value) is list else value
    assert changes.keys() <= arguments.keys()
    before = {k: v.copy() for k, v in arguments.items() if isinstance(v, np.ndarray)}
    code = call(name, *arguments.values())
    return code, {
        k: arguments[k] for k in before if before[k].tobytes() != arguments[k].tobytes()
    }


SIGNS = {"k": [0, 2**31], "nnz": [0], "first": [2**62 - 3], "type": [0, 3]}
SKETCH = {"m": [1, 2**40 + 1], "n": [1, 2**40 + 1], "rank": [0, 5]}
ROTATE = {"k": [0, 5], "d": [0, 3, 2**30 + 1], "type": [0, 3], "out_stride": [3]}
# Besides a null pointer, a negative or huge integer, and a stride of 0.
BAD_VALUES = {
    "fwht": {"type": [0, 3], "n": [0, 3, 8], "rows": [2**58], "stride": [3, 2**60]},
    "sparse_sign": SIGNS | {"x_stride": [3], "out_stride": [3], "rows": [2**58]},
    "sparse_sign_csr": SIGNS | {"index_type": [0, 2], "out_stride": [3]},
    "rotation_length": {"d": [0, 2**30 + 1]},
    "rotation_table": {"d": [0, 2**30 + 1], "type": [0, 3]},
    "rotate": ROTATE | {"x_stride": [3], "rows": [2**58]},
    "rotate_adjoint": ROTATE | {"y_stride": [3], "rows": [2**58]},
    "hypercube_columns": {
        "n_bits": [0, 2**27 + 1],
        "density": [0.0, -0.1, 0.51, np.nan, np.inf],
        "cols": [2**60],
    },
    "mod2": {"n_bits": [0, 33, 2**27 + 1], "cols": [33]},
    "hamming": {"bytes": [0, 5], "out_stride": [1, 2**61]},
    "sketch_widths": {"rank": [0, 2**16 + 1]},
    "sketch_update": SKETCH | {"row": [3], "col": [1], "rows": [5], "stride": [3]},
    "sketch_update_entries": SKETCH | {"count": [2**60]},
}


@pytest.mark.parametrize("name", BAD_VALUES)
def test_a_bad_argument_writes_nothing(name):
    code, written = attempt(name)
    assert code == OK
    assert written
    for parameter in DECLARED[name][1]:
        key = re.split("[ *]", parameter)[-1]
        values = list(BAD_VALUES[name].get(key, []))
        if "*" in parameter:
            values += [None]
        elif parameter.startswith("int64_t"):
            values += [-1, -(2**63)] + [2**63 - 1] * (key != "nnz")
            values += [0] * key.endswith("stride")
        for value in values:
            assert attempt(name, **{key: value}) == (BAD_ARGUMENT, {}), (key, value)


def test_bad_indices(simd):
    for bad in (-1, 4, 2**32, -(2**63), 2**63 - 1):
        assert attempt("sparse_sign_csr", indices=[0, bad])[0] == BAD_INDEX
        for key in ("row_indices", "col_indices"):
            changes = {key: [0, bad]}
            assert attempt("sketch_update_entries", **changes) == (BAD_INDEX, {})
    for indptr in ([-(2**63), 1, 2], [0, 3, 2], [1, 0, 2], [2, 2, 1], [0, 1, -1]):
        assert attempt("sparse_sign_csr", indptr=indptr)[0] == BAD_INDEX
    assert attempt("sparse_sign_csr", cols=0)[0] == BAD_INDEX


@pytest.mark.parametrize(
    ("name", "size", "pointers"),
    [
        ("fwht", "rows", "x"),
        ("sparse_sign", "rows", "x out"),
        ("sparse_sign_csr", "rows", "data indices indptr out"),
        ("rotate", "rows", "x out"),
        ("rotate_adjoint", "rows", "y out"),
        ("hypercube_columns", "cols", "columns"),
        ("mod2", "rows", "x out"),
        ("hamming", "a_rows", "a out"),
        ("hamming", "b_rows", "b out"),
        ("sketch_update", "rows", "block"),
        ("sketch_update", "cols", "block"),
        ("sketch_update_entries", "count", "row_indices col_indices values"),
    ],
)
def test_empty_input_needs_no_memory(name, size, pointers):
    assert attempt(name, **{size: 0}, **dict.fromkeys(pointers.split())) == (OK, {})


@pytest.mark.parametrize(
    ("name", "changes", "zero_bytes"),
    [
        ("sparse_sign", {"x": None, "x_stride": 0}, 64),
        ("sparse_sign_csr", {"data": None, "indices": None, "indptr": [0, 0, 0]}, 64),
        ("mod2", {"columns": None, "x": None, "x_stride": 0, "n_bits": 32}, 8),
    ],
)
def test_a_product_over_no_columns_is_zero(name, changes, zero_bytes):
    out = np.ones(100, np.uint8)
    assert attempt(name, cols=0, out=out, **changes)[0] == OK
    assert_array_equal(out, np.arange(100) >= zero_bytes)
