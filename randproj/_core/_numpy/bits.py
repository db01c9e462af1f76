"""Binary codes: rows of uint8, least significant bit first."""

from collections.abc import Iterator

import numpy as np

from randproj._core._numpy.support import CACHED, pieces, stored
from randproj._core.arguments import BLOCK, Csr, Slices

_FEW = 16  # rows that do not repay a table, or a product of unpacked bits
_COUNTS = np.array([byte.bit_count() for byte in range(256)], np.uint8)


def unpack(codes: np.ndarray) -> np.ndarray:
    """Return the bits of bytes, or of little-endian words, along the last axis."""
    if codes.itemsize > 1:
        codes = np.ascontiguousarray(codes, "<u8").view(np.uint8)
    return np.unpackbits(codes, -1, bitorder="little")


def weights(codes: np.ndarray) -> np.ndarray:
    """Count the set bits along the last axis."""
    count = getattr(np, "bitwise_count", _COUNTS.take)  # new in NumPy 2.0
    return count(codes).sum(-1, np.int32)


def exact_type(bits: int) -> type:
    """Return a type for BLAS in which sums of so many bits are exact."""
    return np.float32 if bits < 2**23 else np.float64


def pack_above(x: np.ndarray, thresholds: np.ndarray, out: np.ndarray) -> None:
    """Set the bits where ``x > thresholds``."""
    out[...] = np.packbits(x > thresholds, 1, "little")


def mod2_csr(
    columns: np.ndarray, indices: np.ndarray, indptr: np.ndarray, out: np.ndarray
) -> None:
    """XOR the `columns`, rows of uint64, that each sparse row lists."""
    rows, places, _ = stored(Csr(indices, indices, indptr, len(columns)))
    sums = np.zeros((len(out), columns.shape[1]), np.uint64)
    for part in pieces(len(rows), CACHED // columns.shape[1]):
        starts = np.flatnonzero(np.diff(rows[part], prepend=-1))
        sums[rows[part][starts]] ^= np.bitwise_xor.reduceat(
            columns[places[part]], starts
        )
    out[...] = sums.view(np.uint8)[:, : out.shape[1]]


def mod2_dense(columns: np.ndarray, x: np.ndarray, out: np.ndarray) -> None:
    """XOR the `columns`, rows of uint64, at which each code has a set bit."""
    sums = np.zeros((len(x), columns.shape[1]), np.uint64)
    if len(x) < _FEW:
        for code, total in zip(x, sums, strict=True):
            chosen = np.flatnonzero(unpack(code)[: len(columns)])
            total[...] = np.bitwise_xor.reduce(columns[chosen])
    else:
        table = np.zeros((256, columns.shape[1]), np.uint64)
        for j, byte in enumerate(x.T):
            eight = columns[8 * j : 8 * j + 8]
            for bit, column in enumerate(eight):
                table[1 << bit : 2 << bit] = table[: 1 << bit] ^ column
            sums ^= table.take(byte & (1 << len(eight)) - 1, 0)
    out[...] = sums.view(np.uint8)[:, : out.shape[1]]


def hamming_matrix(a: np.ndarray, b: np.ndarray, out: np.ndarray) -> None:
    """Write the distance of each code of `a` and each of `b`, as int32."""
    bits = 8 * a.shape[1]
    step, real = min(16 * CACHED // bits, 1024), exact_type(bits)
    for right in pieces(len(b), step):
        if len(a) < _FEW:
            out[:, right] = weights(a[:, np.newaxis] ^ b[right])
            continue
        signs: np.ndarray = 1 - 2 * unpack(b[right]).astype(real)
        for left in pieces(len(a), step):
            out[left, right] = unpack(a[left]) @ signs.T + weights(b[right])


def blocks(start: int, stop: int) -> list[tuple[int, slice, slice]]:
    """List each block that holds some of these rows, with their slices of both."""
    found = []
    for block in range(start // BLOCK, -(-stop // BLOCK) if start < stop else 0):
        low, high = max(start, BLOCK * block), min(stop, BLOCK * (block + 1))
        inside = slice(low - BLOCK * block, high - BLOCK * block)
        found.append((block, inside, slice(low - start, high - start)))
    return found


def _strips(width: int) -> Iterator[tuple[slice, slice]]:
    """Yield a few bytes of a code and their planes, which are small when unpacked."""
    for part in pieces(width, CACHED // BLOCK):
        yield part, slice(8 * part.start, 8 * part.stop)


def _put(planes: np.ndarray, inside: slice, bits: np.ndarray) -> None:
    unpacked = unpack(planes)
    unpacked[:, inside] = bits
    planes[...] = np.packbits(unpacked, 1, "little").view("<u8")


def store_slices(slices: Slices, start: int, codes: np.ndarray) -> None:
    """Write codes to the places from `start` on."""
    bits = 8 * slices.width
    digits = np.arange(bits.bit_length())[:, np.newaxis]
    for block, inside, part in blocks(start, start + len(codes)):
        planes, weight = slices.planes[block], np.zeros(len(codes[part]), np.int32)
        for columns, strip in _strips(slices.width):
            _put(planes[strip], inside, unpack(codes[part, columns]).T)
            weight += weights(codes[part, columns])
        _put(planes[bits:], inside, np.vstack([~weight >> digits & 1, 0 * weight]))


def load_slices(slices: Slices, start: int, out: np.ndarray) -> None:
    """Read the codes from `start` on."""
    for block, inside, part in blocks(start, start + len(out)):
        for columns, strip in _strips(slices.width):
            bits = unpack(slices.planes[block, strip])[:, inside]
            out[part, columns] = np.packbits(bits.T.copy(), 1, "little")
