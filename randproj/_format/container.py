"""The frame of a saved file: a preamble, a JSON header, arrays and a digest.

docs/saving.md defines it. Nothing here knows what the header means.
"""

import contextlib
import errno
import hashlib
import itertools
import json
import math
import os
import re
import stat
import struct
import sys
from collections.abc import Iterator
from functools import partial
from typing import IO, Any

import numpy as np

VERSION = 1
MAGIC = b"\x89RPROJ\r\n"
PREAMBLE = struct.Struct("<8sQQQ")  # magic, version, bytes of header, bytes of arrays
DIGEST_SIZE = 32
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


def write(path: str, header: Any, arrays: list[np.ndarray]) -> None:
    """Write a file, which takes the place of any old one in a single step."""
    text = json.dumps(header, allow_nan=False, separators=(",", ":")).encode()
    size = sum(array.nbytes for array in arrays)
    start = PREAMBLE.pack(MAGIC, VERSION, len(text), size), text
    digest = hashlib.sha256()
    with _replacing(os.path.realpath(path)) as file:
        for piece in itertools.chain(start, *map(pieces, arrays)):
            digest.update(piece)
            file.write(piece)
        file.write(digest.digest())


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
        os.replace(draft, path)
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
    """A file whose frame is sound. Take its `header`, then each `array` in turn."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file, self.size = file, file.seek(0, os.SEEK_END)
        file.seek(0)
        start = file.read(PREAMBLE.size)
        if not MAGIC.startswith(start[: len(MAGIC)]):
            raise ValueError("it was not written by randproj.save.")
        if len(start) < PREAMBLE.size:
            raise ValueError(f"it is truncated to {self.size} bytes.")
        _, version, self._header_size, self.unread = PREAMBLE.unpack(start)
        stated = PREAMBLE.size + self._header_size + self.unread + DIGEST_SIZE
        if self.size != stated:
            fault = "truncated" if self.size < stated else "damaged"
            raise ValueError(f"it is {fault}: it has {self.size} bytes, not {stated}.")
        if not self._digest_matches():
            raise ValueError("it is damaged: its checksum does not match.")
        if version != VERSION:
            raise ValueError(
                f"it has format {version}, and this randproj reads format {VERSION}. "
                "Upgrade to a newer randproj."
            )

    def _digest_matches(self) -> bool:
        digest, end = hashlib.sha256(), self.size - DIGEST_SIZE
        self._file.seek(0)
        for start in range(0, end, _CHUNK):
            digest.update(self._file.read(min(_CHUNK, end - start)))
        return self._file.read(DIGEST_SIZE) == digest.digest()

    def header(self) -> Any:
        """Return the parsed header."""
        self._file.seek(PREAMBLE.size)
        return json.loads(self._file.read(self._header_size).decode("ascii"))

    def array(self, name: str, shape: list[Any]) -> np.ndarray:
        """Read the next array. No more is allocated than the file has left."""
        if not _DTYPES.fullmatch(name):
            raise ValueError(f"an array has the unknown type {name!r:.40}.")
        if len(shape) > 32 or not all(type(n) is int and n >= 0 for n in shape):
            raise ValueError(f"an array has the shape {shape!r:.40}.")
        dtype = np.dtype(name)
        if (size := math.prod(shape) * dtype.itemsize) > self.unread:
            raise ValueError("an array is larger than the rest of the file.")
        array = np.empty(shape, dtype)
        raw = array.reshape(-1).view(np.uint8)
        if self._file.readinto(raw) != size:  # type: ignore[attr-defined]
            raise ValueError("it was truncated while it was read.")
        self.unread -= size
        # NumPy trusts the bytes of these two kinds.
        if (dtype.kind == "b" and raw.max(initial=0) > 1) or (
            dtype.kind == "U" and raw.view("<u4").max(initial=0) > sys.maxunicode
        ):
            raise ValueError(f"an array holds bytes that are no values of {name}.")
        return array if dtype.isnative else array.astype(dtype.newbyteorder("="))
