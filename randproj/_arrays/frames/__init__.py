"""Frames of pandas, polars and Arrow, and their columns.

`base` says what is needed of a library, and each has a file that supplies it.
"""

from randproj._arrays.frames.libraries import as_frame, is_frame
from randproj._arrays.frames.names import check_same_names, feature_names, index_names
from randproj._arrays.frames.reading import read_frame, refuse_nulls
from randproj._arrays.frames.rows import FrameRows

__all__ = [
    "FrameRows",
    "as_frame",
    "check_same_names",
    "feature_names",
    "index_names",
    "is_frame",
    "read_frame",
    "refuse_nulls",
]
