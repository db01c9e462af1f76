"""Files with a valid checksum and any contents, by docs/reference/formats.md."""

import contextlib
import copy
import hashlib
import json
import math
import re
import struct

import numpy as np

import randproj as rp
from randproj.neighbors._cells.snapshot import WAITING
from tests.stored.objects import queries, results, rows

NUMBERS = [
    0,
    1,
    -1,
    2,
    3,
    64,
    2**27,
    2**31,
    2**40,
    2**63,
    2**64,
    0.0,
    0.5,
    -1.0,
    1e-300,
]
ODDITIES = [None, True, "", "auto", ["float", "nan"], ["list"], ["tuple"], ["dict", {}]]


class Bulky(np.ndarray):
    """Marks the arrays of a tree that are bulk ones."""


def sealed(header, data=b"", *bulks, version=None):
    def checked(front):
        return front + hashlib.sha256(front).digest()

    def whole(size):
        sizes = struct.pack("<QQQ", version or 1 + bool(bulks), len(header), size)
        stated = struct.pack("<Q", len(data)) if bulks else b""
        file = checked(b"\x89RPROJ\r\n" + sizes + header + stated + data)
        for bulk in bulks:
            file = checked(file + bytes(-len(file) % 64) + bulk)
        return file

    return whole(len(whole(0)) - 64 - len(header))


def parts(file):
    """Return the header of a file, its small arrays together, and each bulk array."""
    version, size = struct.unpack_from("<QQ", file, 8)
    header = file[32 : 32 + size]
    if version == 1:
        return header, file[32 + size : -32]
    end = 40 + size + struct.unpack_from("<Q", file, 32 + size)[0]
    found = [header, file[40 + size : end]]
    for dtype, shape in re.findall(rb'\["bulk", ?"(.*?)", ?(\[.*?\])\]', header):
        start = (end + 32 + 63) // 64 * 64
        end = start + np.dtype(dtype.decode()).itemsize * math.prod(json.loads(shape))
        found.append(file[start:end])
    return tuple(found)


def parsed(header, data, *bulks):
    """Return the header as lists and dicts, with the arrays in their places."""
    offset, waiting = 0, list(bulks)

    def walk(node):
        nonlocal offset
        if isinstance(node, dict):
            return {key: walk(part) for key, part in node.items()}
        if not isinstance(node, list):
            return node
        if node[:1] == ["bulk"]:
            array = np.frombuffer(waiting.pop(0), node[1])
            return array.reshape(node[2]).copy().view(Bulky)
        if node[:1] != ["array"]:
            return [walk(part) for part in node]
        _, dtype, shape, order = node
        array = np.frombuffer(data, dtype, math.prod(shape), offset)
        offset += array.nbytes
        return array.reshape(shape, order=order).copy()

    return walk(json.loads(header))


def unparsed(tree):
    data, bulks = [], []

    def store(array):
        if isinstance(array, Bulky):
            bulks.append(array.tobytes())
            return ["bulk", array.dtype.str, array.shape]
        data.append(array.tobytes())
        return ["array", array.dtype.str, array.shape, "C"]

    return json.dumps(tree, default=store).encode(), b"".join(data), *bulks


def places(node):
    """Yield each list or dict in a tree, with each of its keys but the tags."""
    if isinstance(node, dict | list):
        for key in node if isinstance(node, dict) else range(1, len(node)):
            yield node, key
            yield from places(node[key])


def mutate(tree, random):
    """Change one place in a tree."""
    every = list(places(tree))
    parent, key = random.choice(every)
    value, chance = parent[key], random.random()
    if chance < 0.05:
        del parent[key]
    elif chance < 0.2:
        donor, its_key = random.choice(every)
        parent[key] = copy.deepcopy(donor[its_key])
    elif chance < 0.3:
        parent[key] = copy.deepcopy(random.choice(ODDITIES))
    elif isinstance(value, np.ndarray) and value.ndim and value.size:
        parent[key] = _mutated_array(value, random)
    elif type(value) is int and chance < 0.7:
        parent[key] += random.choice([-1, 1, value])
    elif isinstance(value, list) and value:
        value.append(copy.deepcopy(value[-1]))
    else:
        parent[key] = random.choice(NUMBERS)


def _mutated_array(x, random):
    spoilt = x.copy()
    with np.errstate(all="ignore"):
        value = np.array(random.choice([0, -1, 99, 2**40, np.nan])).astype(x.dtype)
    spoilt.flat[random.randrange(x.size)] = value
    other_type = np.ones(x.shape, random.choice(["?", "u1", "i8", "f4", "f8", "U1"]))
    shapes = [x[1:], x[..., 1:], x[:0], x[::-1], x.T, x[None], np.concatenate([x, x])]
    noise = np.frombuffer(random.randbytes(x.nbytes), x.dtype).reshape(x.shape)
    damaged = noise if isinstance(x, Bulky) else spoilt  # as a mapped one may be
    changed = random.choice([spoilt, spoilt, damaged, other_type, *shapes])
    bulky = isinstance(x, Bulky) != (random.random() < 0.1)
    return changed.view(Bulky if bulky else np.ndarray)


def _is_small(tree):
    """Say whether all sizes are. A few bytes may define a map too large to apply."""
    return not any(
        type(value := parent[key]) is int
        and value > 300
        and not re.search(
            "seed|state|inc|uinteger|next_id|until|drawn|count|since", str(key)
        )
        for parent, key in places(tree)
    )


def load_and_use(path, header, data=b"", *bulks):
    """Say whether a file loads. If so, its object must work, or say why not.

    A file with bulk arrays is mapped too. Nothing checks their values then, so the
    object may give any numbers.
    """
    path.unlink(missing_ok=True)  # An earlier object may still map the old file.
    path.write_bytes(sealed(header, data, *bulks))
    loads = _load_and_use(path, header, mmap=False)
    if bulks:
        with np.errstate(all="ignore"):
            assert _load_and_use(path, header, mmap=True) or not loads
    return loads


def _load_and_use(path, header, mmap):
    try:
        obj = rp.load(path, mmap=mmap, max_memory=2**26)
    except ValueError:
        return False
    repr(obj)
    if not _is_small(json.loads(header)):
        return True
    try:
        assert not np.isnan(results(obj)).any() or mmap
    except ValueError as error:
        if not re.search("too large|overflow|positive definite|damaged", str(error)):
            raise
    with contextlib.suppress(ValueError, TypeError):  # parameters may be anything
        _go_on(obj)
    return True


def _go_on(obj):
    if hasattr(obj, "search"):
        obj.remove(obj.add(queries(obj))[:2])
        obj.search_radius(queries(obj), 3)
        obj.search(queries(obj), 2, allow=range(0, 100, 15))
    if isinstance(obj, rp.VectorIndex):
        ids = obj.search(queries(obj)[:1], len(obj))[1][0]
        obj.reconstruct(ids)
        obj.remove(ids[::3])
        obj.add(rows(WAITING, queries(obj).shape[1]))  # which splits cells
        results(obj)
    if isinstance(obj, rp.StreamingSketch):
        obj.update(np.ones(obj.shape))
    if hasattr(obj, "merge"):
        obj.merge(copy.deepcopy(obj))
        results(obj)
    if hasattr(obj, "random_state"):
        rp.operators.Gaussian(1, 1, random_state=obj.random_state)
