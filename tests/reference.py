"""docs/reference/randomness.md in plain Python, a number at a time, sharing no code."""

import itertools
import math
from fractions import Fraction

import numpy as np
import scipy.linalg

MASK = 2**32 - 1


def philox(counter, key):
    (a, b, c, d), (k0, k1) = counter, key
    for _ in range(10):
        p, q = a * 0xD2511F53, c * 0xCD9E8D57
        a, b, c, d = (q >> 32) ^ b ^ k0, q & MASK, (p >> 32) ^ d ^ k1, p & MASK
        k0, k1 = (k0 + 0x9E3779B9) & MASK, (k1 + 0xBB67AE85) & MASK
    return a, b, c, d


def words(seed, stream, column):
    for block in itertools.count():
        counter = column & MASK, column >> 32, block, stream
        yield from philox(counter, (seed & MASK, seed >> 32))


def bits(source):
    return (word >> i & 1 for word in source for i in range(32))


def bands(source, k, count):
    """Yield the row and the sign of one entry in each band."""
    top = 0
    for band in range(count):
        height = k // count + (band < k % count)
        if band % 2 == 0 or k > 1024 * count:
            word = next(source)
        place, word = divmod(word * 2 * height, 2**32)
        yield top + place // 2, -1 if place % 2 else 1
        top += height


def sparse_sign(seed, k, d, columns, nnz=8):
    count = min(nnz, k)
    S = np.zeros((k, len(columns)))
    for i, j in enumerate(columns):
        for row, sign in bands(words(seed, 0x600, j), k, count):
            S[row, i] = sign / math.sqrt(count)
    return S


def spread(seed, stream, d, rounds):
    size = 2 ** math.ceil(math.log2(d))
    product = np.eye(size)
    for r in range(rounds):
        flips = np.fromiter(bits(words(seed, stream, r)), int, size)
        product = scipy.linalg.hadamard(size) * (1 - 2 * flips) @ product / size**0.5
    return product


def srht(seed, k, d, columns, rounds=1):
    product, sample = spread(seed, 0x800, d, rounds), []
    for word in words(seed, 0x801, 0):
        if word % len(product) not in sample:
            sample.append(word % len(product))
        if len(sample) == k:
            return math.sqrt(len(product) / k) * product[sample][:, columns]


def normals(source):
    while True:
        u, turns = (next(source) + 0.5) / 2**32, (next(source) + 0.5) / 2**32
        for wave in (math.cos, math.sin):
            yield math.sqrt(-2 * math.log(u)) * wave(2 * math.pi * turns)


def signs(source):
    return (1 - 2 * bit for bit in bits(source))


def positions(source, size, density):
    powers = [2**128 - int(Fraction(density) * 2**128)]
    while len(powers) < size.bit_length():
        powers.append(powers[-1] ** 2 >> 128)
    position = -1
    for word in source:
        level, position = 2**32, position + 1
        for i in reversed(range(len(powers))):
            if word < (lower := level * min(powers[i] >> 96, MASK) >> 32):
                level, position = lower, position + 2**i
        if position >= size:
            return
        yield position


def by_columns(k, columns, entries):
    """`entries(j)` yields (row, value) for column j."""
    S = np.zeros((k, len(columns)))
    for i, j in enumerate(columns):
        for row, value in entries(j):
            S[row, i] = value
    return S


def dense(k, columns, values):
    return by_columns(k, columns, lambda j: zip(range(k), values(j), strict=False))


def scattered(seed, stream, k, columns, density, values):
    def entries(j):
        rows = positions(words(seed, stream, j), k, density)
        return zip(rows, values(words(seed, stream + 1, j)), strict=False)

    return by_columns(k, columns, entries)


def gaussian(seed, k, d, columns):
    return dense(k, columns, lambda j: normals(words(seed, 0x100, j))) / math.sqrt(k)


def orthonormal(rows):
    for i, row in enumerate(rows):  # Gram-Schmidt, twice for accuracy
        for _ in range(2):
            row -= rows[:i].T @ (rows[:i] @ row)
        row /= np.linalg.norm(row)
    return rows


def orthogonal(seed, k, d, columns):
    rows = dense(k, range(d), lambda j: normals(words(seed, 0x200, j)))
    return math.sqrt(d / k) * orthonormal(rows)[:, columns]


def rotation(seed, k, d, columns):
    if d <= 64:
        rows = dense(d, range(d), lambda i: normals(words(seed, 0x1501, i))).T
        return math.sqrt(d / k) * orthonormal(rows)[:k, columns]
    Q, n = np.eye(d)[:, columns], 2 ** (math.ceil(math.log2(d)) - 1)
    h, r = n // 2, d - n

    def turn(column, first, apart, count, sizes=None):
        for j, word in zip(range(count), words(seed, 0x1500, column), strict=False):
            angle = 2 * math.pi * (word + 0.5) / 2**32
            c, s = math.cos(angle), math.sin(angle)
            if sizes:
                c, s = math.copysign(sizes[0], c), math.copysign(sizes[1], s)
            pair = [first + j, first + j + apart]
            Q[pair] = np.array([[c, -s], [s, c]]) @ Q[pair]

    for step, first in enumerate([r, 0, 0, r, r, 0]):
        if step in (2, 4):
            turn(5 + step // 2, 0, n, r, (math.sqrt(r / d), math.sqrt(n / d)))
        turn(step, first, h, h, (0.5**0.5, 0.5**0.5) if step < 2 else None)
        for j in (first, first + h):
            Q[j : j + h] = scipy.linalg.hadamard(h) @ Q[j : j + h] / math.sqrt(h)
    return math.sqrt(d / k) * Q[:k]


def rademacher(seed, k, d, columns):
    return dense(k, columns, lambda j: signs(words(seed, 0x300, j))) / math.sqrt(k)


def achlioptas(seed, k, d, columns):
    def values(j):
        for word in words(seed, 0x400, j):
            for _ in range(4):
                die, word = divmod(6 * word, 2**32)
                yield (1, -1, 0, 0, 0, 0)[die]

    return dense(k, columns, values) * math.sqrt(3 / k)


def very_sparse(seed, k, d, columns, density=None):
    density = density or 1 / math.sqrt(d)
    return scattered(seed, 0x500, k, columns, density, signs) / math.sqrt(k * density)


def count_sketch(seed, k, d, columns, balanced=False):
    if not balanced:
        return by_columns(k, columns, lambda j: bands(words(seed, 0x700, j), k, 1))

    def word(column, i):
        return next(itertools.islice(words(seed, 0x701, column), i, None))

    def entries(j):
        run, number = divmod(j, k)
        base = next(2**h for h in itertools.count(1) if 4**h >= k)
        while True:
            left, right = divmod(number, base)
            for turn in range(8):
                left, right = right, left ^ word(run * base + right, turn) % base
            if (number := left * base + right) < k:
                break
        yield (
            (number + (word(run, 8) * k >> 32)) % k,
            next(signs(words(seed, 0x702, j))),
        )

    return by_columns(k, columns, entries)


def fjlt(seed, k, d, columns, density=None, entries="gaussian"):
    HD = spread(seed, 0x900, d, 1)
    size = len(HD)
    density = density or min(1, max(math.log2(size) ** 2 / 2, 8) / size)
    values = normals if entries == "gaussian" else signs
    P = scattered(seed, 0x901, size, range(k), density, values).T
    return P @ HD[:, columns] / math.sqrt(k * density)


def cauchy(seed, k, d, columns, density=1.0):
    def values(source):
        return (math.tan(math.pi * ((w + 0.5) / 2**32 - 0.5)) / density for w in source)

    return scattered(seed, 0xA00, k, columns, density, values)


def sparse_binary(seed, k, d, columns, nnz=8):
    count = min(nnz, k)
    return (
        abs(by_columns(k, columns, lambda j: bands(words(seed, 0xB00, j), k, count)))
        / count
    )


def l1_embedding(seed, k, d, columns, s):
    def entries(j):
        rows = (row for row, _ in bands(words(seed, 0xC00, j), k, k // s))
        return zip(rows, normals(words(seed, 0xC01, j)), strict=False)

    return by_columns(k, columns, entries) * math.sqrt(math.pi / 2) / (k // s)
