"""Format 2: bulk arrays, their checksums, and mapping them."""

import hashlib
import os
import random
import sys

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import randproj as rp
from randproj._format import container
from randproj._format.bulk import Bulk, is_mapped, unwrapped
from randproj._format.classes import SAVED, Saved
from tests.stored import forgery
from tests.stored.files import forged, refusal, saved_bytes
from tests.stored.objects import OBJECTS, results, stored
from tests.support import peak_memory

both_modes = pytest.mark.parametrize("mmap", [False, True])


class Shelf(Saved):
    """Two bulk arrays, with a small one between them."""

    def __init__(self, codes, rows, chosen=None):
        self.codes, self.rows, self.chosen = codes, rows, chosen
        self.small = np.arange(3, dtype=np.int16)

    def _state(self):
        codes, rows = Bulk(self.codes), [Bulk(self.rows, self.chosen)]
        return {"format": 1, "codes": codes, "small": self.small, "rows": rows}

    def __setstate__(self, state):
        self.codes, self.small = state["codes"], state["small"]
        [self.rows], self.chosen = state["rows"], None

    @classmethod
    def _check_state(cls, state):
        state["codes"].bulk(None, dtypes=[np.uint8])
        state["small"].array(3, dtypes=[np.int16])
        state["rows"].items(list, 1)[0].bulk(None, None, dtypes=None)


@pytest.fixture(autouse=True)
def _admit(monkeypatch):
    monkeypatch.setitem(SAVED, "Shelf", Shelf)


CODES, ROWS = np.array([7, 8, 9], np.uint8), np.arange(12.0).reshape(4, 3)


@pytest.fixture
def whole(file):
    rp.save(file, Shelf(CODES, ROWS))
    return file.read_bytes()


def test_the_bytes_are_as_documented(whole):
    header = (
        b'["object","Shelf",["dict",{"format":1,"codes":["bulk","|u1",[3]],'
        b'"small":["array","<i2",[3],"C"],"rows":["list",["bulk","<f8",[4,3]]]}]]'
    )
    parts = header, b"\0\0\1\0\2\0", b"\7\10\11", ROWS.astype("<f8").tobytes()
    assert whole == forgery.sealed(*parts)
    assert forgery.parts(whole) == parts
    # The frame is that of format 1, so an older release can tell that it is newer.
    _, version, *sizes = container.PREAMBLE.unpack_from(whole)
    assert (version, 64 + sum(sizes)) == (2, len(whole))
    assert whole[-32:] == hashlib.sha256(whole[:-32]).digest()


@both_modes
@pytest.mark.parametrize("chosen", [None, [3, 0, 3, 1, 1], []])
@pytest.mark.parametrize(
    "rows", [ROWS, ROWS.astype(">f4"), np.asfortranarray(ROWS * 1j), ROWS[::-1, :0]]
)
def test_arrays_come_back(rows, chosen, mmap, file):
    shelf = Shelf(CODES, rows, None if chosen is None else np.array(chosen, int))
    rp.save(file, shelf)
    loaded = rp.load(file, mmap=mmap, max_memory=0)
    expected = rows if chosen is None else rows[chosen]
    assert_array_equal(unwrapped(shelf._state())["rows"][0], expected)
    for array, given in (loaded.codes, CODES), (loaded.rows, expected):
        assert_array_equal(array, given.astype(given.dtype.name), strict=True)
        assert type(array) is np.ndarray
        assert array.flags.c_contiguous
        assert not array.size or array.ctypes.data % 64 == 0
        if sys.byteorder == "little":
            assert is_mapped(array) == mmap != array.flags.writeable
    assert loaded.small.flags.writeable
    rp.save(other := file.with_name("other"), loaded)
    assert other.read_bytes() == file.read_bytes()


def test_nothing_is_copied_whole(file, rng):
    rows, chosen = rng.random((4000, 500)), rng.permutation(4000)[:3900]
    assert peak_memory(lambda: rp.save(file, Shelf(CODES, rows, chosen))) < 5e6
    assert peak_memory(lambda: rp.load(file)) < 1.1 * rows.nbytes
    assert peak_memory(lambda: rp.load(file, mmap=True)) < 1e5
    assert_array_equal(rp.load(file).rows, rows[chosen])


@pytest.mark.exhaustive
def test_every_changed_byte_is_seen_unless_it_is_mapped(whole, file):
    front = whole.index(b"\0\0\1\0\2\0") + 6 + 32
    for i in range(len(whole)):
        changed = whole[:i] + bytes([whole[i] ^ 1]) + whole[i + 1 :]
        cause = refusal(file, changed)
        assert i < 8 or "damaged" in cause or (16 <= i < 32 and "truncated" in cause)
        if i < front:
            assert refusal(file, changed, mmap=True) == cause
        else:
            assert rp.load(file, mmap=True).rows.shape == ROWS.shape
        if i % 7 == 0:
            assert "truncated" in refusal(file, whole[:i], mmap=True)


def test_only_values_that_are_read_are_checked(whole, file):
    with_nan = forged(whole, "rows 0", lambda rows: rows * np.nan)
    assert "must be finite" in refusal(file, with_nan)
    assert np.isnan(rp.load(file, mmap=True).rows).all()
    for change, cause in (np.ravel, "shape"), (np.int8, "dtype"):
        key = "rows 0" if cause == "shape" else "codes"
        assert cause in refusal(file, forged(whole, key, change), mmap=True)


@both_modes
@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        (b"[4,3]", b"[4,4]", "larger than the rest"),
        (b"[4,3]", b"[1000000000000,3]", "larger than the rest"),
        (b'"|u1",[3]', b'"|u1",[67]', "larger than the rest|checksum"),
        (b"[4,3]", b"[3,3]", "one object|checksum"),
        (b"[4,3]", b"[-4,-3]", "shape"),
        (b"[4,3]", b"[]", "shape"),
        (b"|u1", b"|b1", "unknown type"),
        (b"<f8", b"<U2", "unknown type"),
        (b'[3],"C"', b'[4],"C"', "larger than the rest"),
    ],
)
def test_bad_sizes_and_types(old, new, cause, mmap, whole, file):
    header, *arrays = forgery.parts(whole)
    contents = forgery.sealed(header.replace(old, new), *arrays)
    message = refusal(file, contents, mmap=mmap)
    assert any(words in message for words in cause.split("|"))


@both_modes
def test_format_1_has_no_room_for_a_bulk_array(mmap, file):
    contents = forgery.sealed(b'["bulk","|u1",[0]]')
    assert "larger than the rest" in refusal(file, contents, mmap=mmap)


def test_mutated_files_are_refused_or_load(whole, file):
    choices, loaded = random.Random(0), 0
    for turn in range(200):
        tree = forgery.parsed(*forgery.parts(whole))
        forgery.mutate(tree, choices)
        file.write_bytes(forgery.sealed(*forgery.unparsed(tree)))
        try:
            assert rp.load(file, mmap=bool(turn % 2)).rows.ndim == 2
            loaded += 1
        except ValueError:
            pass
    assert 10 < loaded < 150


@pytest.mark.parametrize("name", ["gaussian", "sketch", "hamming_index"])
def test_an_object_without_bulk_keeps_format_1(name, file):
    loaded = rp.load(stored(name, "rp"), mmap=True)
    np.testing.assert_allclose(results(loaded), results(OBJECTS[name]()), atol=1e-9)
    rp.save(file, loaded)
    assert file.read_bytes()[:16] == saved_bytes(name)[:16]
    assert name == "hamming_index" or file.read_bytes() == saved_bytes(name)


@pytest.mark.skipif(sys.platform == "win32", reason="It keeps a mapped file.")
def test_saving_over_a_mapped_file(whole, file):
    mapped = rp.load(file, mmap=True)
    rp.save(file, Shelf(mapped.codes[:1], mapped.rows, np.array([2])))
    assert_array_equal(mapped.rows, ROWS)
    assert_array_equal(rp.load(file).rows, ROWS[2:3])


def test_windows_says_why_a_mapped_file_stays(whole, file, monkeypatch):
    def refuse(*_):
        raise PermissionError(13, "Access is denied")

    mapped = rp.load(file, mmap=True)
    if sys.platform != "win32":
        monkeypatch.setattr(container, "_WINDOWS", True)
        monkeypatch.setattr(os, "replace", refuse)
    with pytest.raises(PermissionError, match=f"mapped.*another name.*{file.name}"):
        rp.save(file, mapped)
    assert os.listdir(file.parent) == [file.name]
    assert file.read_bytes() == whole


def test_bad_arguments(whole, file):
    with pytest.raises(TypeError, match="mmap"):
        rp.load(file, mmap="r")
    for arguments in [(ROWS > 0,), (np.array(1.0),), (ROWS, ROWS[:, 0] > 0)]:
        with pytest.raises(TypeError, match="Bulk"):
            Bulk(*arguments)
    with pytest.raises(ValueError, match=r"would not load.*finite"):
        rp.save(file, Shelf(CODES, ROWS * np.nan))
