"""The frame of a saved file: a preamble, a JSON header, arrays and checksums.

docs/reference/formats.md defines it. Each checksum covers all the bytes before it, so
one pass makes them all, and the last serves a release that knows only format 1. Nothing
here knows what the header means.
"""

import contextlib
import errno
import hashlib
import itertools
import json
import math
import mmap
import os
import re
import stat
import struct
import sys
from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from typing import IO, Any

import numpy as np

from randproj._arrays import allocate_aligned
from randproj._format.bulk import KINDS, Bulk

VERSION = 2  # the latest; a file with no `Bulk` has version 1
MAGIC = b"\x89RPROJ\r\n"
PREAMBLE = struct.Struct("<8sQQQ")  # magic, version, bytes of header, bytes of arrays
DIGEST_SIZE = 32
_SIZE = struct.Struct("<Q")  # bytes of the small arrays, in version 2
_ALIGNMENT = 64
_WINDOWS = sys.platform == "win32"
_CHUNK = 1 << 20  # bytes that are converted or hashed at once
# Not long double, whose layout depends on the platform.
_DTYPES = re.compile(
    r"\|[biu]1|<[iuf][248]|<c(8|16)|(<U|\|S)[1-9][0-9]{0,7}|<[Mm]8\[[a-zA-Z]{1,2}\]"
)


def stored_dtype(dtype: np.dtype) -> str | None:
    """Return the name of the little-endian form of `dtype`, if a file can hold it."""
    if dtype.kind not in "biufcUSMm":
        return None
    name = dtype.newbyteorder("<").str
    return name if _DTYPES.fullmatch(name) else None


def pieces(array: np.ndarray) -> Iterator[bytes]:
    """Yield the little-endian bytes of an array in C order, a chunk at a time."""
    chunks: Any = np.nditer(
        array,
        ["external_loop", "buffered", "zerosize_ok"],
        op_dtypes=[array.dtype.newbyteorder("<")],
        order="C",
        buffersize=_CHUNK // array.itemsize + 1,
    )
    for chunk in chunks:
        yield chunk.tobytes()


def write(
    path: str, header: Any, arrays: list[np.ndarray], bulks: Sequence[Bulk] = ()
) -> None:
    """Write a file, which takes the place of any old one in a single step."""
    text = json.dumps(header, allow_nan=False, separators=(",", ":")).encode()
    small = sum(array.nbytes for array in arrays)
    stated = _SIZE.pack(small) if bulks else b""
    start = PREAMBLE.size + len(text)
    end = start + len(stated) + small
    for bulk in bulks:
        end = _aligned(end + DIGEST_SIZE) + bulk.nbytes
    preamble = PREAMBLE.pack(MAGIC, 2 if bulks else 1, len(text), end - start)
    digest = hashlib.sha256()
    with _replacing(os.path.realpath(path)) as file:

        def section(lead: bytes, blocks: Iterable[np.ndarray]) -> None:
            body = itertools.chain.from_iterable(map(pieces, blocks))
            for piece in itertools.chain([lead], body):
                digest.update(piece)
                file.write(piece)
            file.write(checksum := digest.digest())
            digest.update(checksum)

        section(preamble + text + stated, arrays)
        for bulk in bulks:
            section(bytes(-file.tell() % _ALIGNMENT), bulk.blocks())


def _aligned(offset: int) -> int:
    return offset + -offset % _ALIGNMENT


@contextlib.contextmanager
def _replacing(path: str) -> Iterator[IO[bytes]]:
    """Yield a new file beside `path`, and rename it once it is whole and on disk."""
    old, folder = _replaceable(path), os.path.dirname(path)
    draft = os.path.join(folder, f".randproj-{os.urandom(8).hex()}.tmp")
    create = partial(os.open, mode=0o600 if old else 0o666)  # less the umask
    try:
        with open(draft, "xb", opener=create) as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        if old:
            _inherit(draft, old)
        _rename(draft, path)
    except BaseException as error:
        with contextlib.suppress(OSError):
            os.unlink(draft)
        if isinstance(error, OSError) and error.filename == draft:
            error.filename = path
        raise
    with contextlib.suppress(OSError):  # not every system can sync a folder
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def _rename(draft: str, path: str) -> None:
    """Put the new file in place. Elsewhere than on Windows, maps keep the old one."""
    try:
        os.replace(draft, path)
    except PermissionError as error:
        if not _WINDOWS:
            raise
        raise PermissionError(
            errno.EACCES,
            "Windows cannot replace a file that is open or mapped, as by "
            "load(mmap=True). Save under another name, or drop what was loaded from it",
            path,
        ) from error


def _replaceable(path: str) -> os.stat_result | None:
    """Return the status of the old file. A rename would spare no device or lock."""
    try:
        old = os.stat(path)
    except FileNotFoundError:
        return None
    if not stat.S_ISREG(old.st_mode):
        raise ValueError(f"path must name a regular file, but {path!r} is none.")
    if not os.access(path, os.W_OK):
        raise PermissionError(errno.EACCES, os.strerror(errno.EACCES), path)
    return old


def _inherit(path: str, old: os.stat_result) -> None:
    """Give a file the group, owner and mode of another, as far as that is allowed."""
    if sys.platform != "win32":
        with contextlib.suppress(OSError):
            os.chown(path, -1, old.st_gid)
            os.chown(path, old.st_uid, -1)
    with contextlib.suppress(OSError):
        os.chmod(path, stat.S_IMODE(old.st_mode))


class Reader:
    """A file whose frame is sound. Take its `header`, then each `array` in turn.

    All but the bulk arrays are verified at once. Each of those is verified when it is
    read, and never if it is `mapped`.
    """

    def __init__(self, file: IO[bytes], mapped: bool = False) -> None:
        self._file, self.size = file, file.seek(0, os.SEEK_END)
        file.seek(0)
        start = file.read(PREAMBLE.size)
        if not MAGIC.startswith(start[: len(MAGIC)]):
            raise ValueError("it was not written by randproj.save.")
        if len(start) < PREAMBLE.size:
            raise ValueError(f"it is truncated to {self.size} bytes.")
        _, version, self._header_size, body = PREAMBLE.unpack(start)
        # The next small array, and the end of the last
        self._next = PREAMBLE.size + self._header_size
        self._end = self._next + body
        if self.size != (stated := self._end + DIGEST_SIZE):
            fault = "truncated" if self.size < stated else "damaged"
            raise ValueError(f"it is {fault}: it has {self.size} bytes, not {stated}.")
        if version == 2:
            file.seek(self._next)
            self._next += _SIZE.size
            self._end = self._next + int.from_bytes(file.read(_SIZE.size), "little")
            if self._end + DIGEST_SIZE > self.size:
                raise ValueError("it is damaged: its arrays end beyond the file.")
        self._digest = hashlib.sha256()
        file.seek(0)
        for offset in range(0, self._end, _CHUNK):
            self._digest.update(file.read(min(_CHUNK, self._end - offset)))
        self._verify("its checksum")
        if not 1 <= version <= VERSION:
            raise ValueError(
                f"it has format {version}, and this randproj reads up to format "
                f"{VERSION}. Upgrade to a newer randproj."
            )
        self._passed = self._end + DIGEST_SIZE  # where the next bulk's padding starts
        self._map = None
        if mapped and self._passed < self.size:
            whole = mmap.mmap(file.fileno(), self.size, access=mmap.ACCESS_READ)
            self._map = np.frombuffer(memoryview(whole), np.uint8)

    @property
    def unread(self) -> int:
        """The bytes that no array has claimed."""
        return self._end - self._next + self.size - self._passed

    def _verify(self, what: str) -> None:
        """Read a checksum, and compare it with that of all bytes before it."""
        if (checksum := self._file.read(DIGEST_SIZE)) != self._digest.digest():
            raise ValueError(f"it is damaged: {what} does not match.")
        self._digest.update(checksum)

    def _fill(self, raw: np.ndarray) -> None:
        if self._file.readinto(raw) != len(raw):  # type: ignore[attr-defined]
            raise ValueError("it was truncated while it was read.")

    def header(self) -> Any:
        """Return the parsed header."""
        self._file.seek(PREAMBLE.size)
        return json.loads(self._file.read(self._header_size).decode("ascii"))

    def array(self, name: str, shape: list[Any], bulk: bool = False) -> np.ndarray:
        """Read the next small or bulk array. No more is allocated than the file has."""
        if not _DTYPES.fullmatch(name) or (bulk and name[1] not in KINDS):
            raise ValueError(f"an array has the unknown type {name!r:.40}.")
        whole = all(type(n) is int and n >= 0 for n in shape)
        if not (whole and bulk <= len(shape) <= 32):
            raise ValueError(f"an array has the shape {shape!r:.40}.")
        dtype = np.dtype(name)
        size = math.prod(shape) * dtype.itemsize
        bulk_room = self.size - DIGEST_SIZE - _aligned(self._passed)
        if size > (bulk_room if bulk else self._end - self._next):
            raise ValueError("an array is larger than the rest of the file.")
        if bulk:
            array = (raw := self._bulk(size)).view(dtype).reshape(shape)
        else:
            array = np.empty(shape, dtype)
            self._file.seek(self._next)
            self._fill(raw := array.reshape(-1).view(np.uint8))
            self._next += size
        # NumPy trusts the bytes of these two kinds.
        if (dtype.kind == "b" and raw.max(initial=0) > 1) or (
            dtype.kind == "U" and raw.view("<u4").max(initial=0) > sys.maxunicode
        ):
            raise ValueError(f"an array holds bytes that are no values of {name}.")
        if dtype.isnative:
            return array
        native = allocate_aligned(array.shape, dtype.newbyteorder("="))
        native[...] = array
        return native

    def _bulk(self, size: int) -> np.ndarray:
        padding, start = self._passed, _aligned(self._passed)
        self._passed = start + size + DIGEST_SIZE
        if self._map is not None:
            return self._map[start : start + size]
        self._file.seek(padding)
        self._digest.update(self._file.read(start - padding))
        raw = allocate_aligned((size,), np.dtype(np.uint8))
        for offset in range(0, size, _CHUNK):  # Each is hashed while it is in cache.
            self._fill(piece := raw[offset : offset + _CHUNK])
            self._digest.update(piece.data)
        self._verify(f"the checksum of the array at byte {start}")
        return raw
