"""The rows of a frame, left as they are for a consumer that reads frames itself."""

from typing import Any

import numpy as np

from randproj._arrays.frames.libraries import library_of
from randproj._arrays.frames.reading import read_frame
from randproj._arrays.matrix import Source


class FrameRows(Source):
    """A source of which each block is again such rows. Only `frame` has their values.

    `dtype` is that of the frame as a matrix, or float64 if it is none.
    """

    def __init__(self, frame: Any, dtype: np.dtype | None = None) -> None:
        library = library_of(frame)
        assert library
        self.frame, self.library, self.shape = frame, library, frame.shape
        self.size = self.shape[0] * self.shape[1]
        if dtype is None:
            try:
                dtype = read_frame(library.take(frame, slice(0)), "X").dtype
            except (TypeError, ValueError):
                dtype = np.dtype(float)
        self.dtype = dtype

    def __getitem__(self, rows: slice | np.ndarray) -> Any:
        if isinstance(rows, np.ndarray) and rows.dtype == bool:
            rows = np.flatnonzero(rows)
        return FrameRows(self.library.take(self.frame, rows), self.dtype)

    def read(self, rows: slice) -> Any:
        return self[rows]
