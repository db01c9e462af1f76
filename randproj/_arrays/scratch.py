"""A temporary file for vectors that should not stay in memory."""

import dataclasses
import os
import tempfile
import threading
import weakref

import numpy as np


class Scratch:
    """The file has no name, and goes with the last of its vectors or the process."""

    def __init__(self) -> None:
        self._file = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115
        self._lock = threading.Lock()
        weakref.finalize(self, self._file.close)

    def store(self, vector: np.ndarray) -> "Stored":
        """Append a vector, and return what reads slices of it."""
        left = np.ascontiguousarray(vector).view(np.uint8).data
        with self._lock:
            offset = self._file.seek(0, os.SEEK_END)
            try:
                while left:
                    left = left[self._file.write(left) :]
            except OSError as error:
                error.add_note(
                    "A sparse matrix that is read across its layout needs room for a "
                    f"copy in {tempfile.gettempdir()}. Set TMPDIR to another folder, "
                    "or store the matrix in the other of CSR and CSC."
                )
                raise
        return Stored(self, offset, vector.dtype)

    def fill(self, out: np.ndarray, offset: int) -> None:
        """Read into a contiguous vector."""
        left = out.view(np.uint8).data
        with self._lock:
            self._file.seek(offset)
            while left:
                if not (count := self._file.readinto(left)):
                    raise OSError("A temporary file was cut short while in use.")
                left = left[count:]


@dataclasses.dataclass(frozen=True)
class Stored:
    """A vector in a `Scratch`. Its slices name both ends, and lie within it."""

    scratch: Scratch
    offset: int
    dtype: np.dtype

    def __getitem__(self, part: slice) -> np.ndarray:
        out = np.empty(part.stop - part.start, self.dtype)
        self.scratch.fill(out, self.offset + part.start * self.dtype.itemsize)
        return out
