"""Frames of pandas, polars and Arrow, and their columns.

`base` says what is needed of a library, and each has a file that supplies it.
"""

from randproj._arrays.frames.libraries import as_frame, is_frame, library_of
from randproj._arrays.frames.names import check_same_names, feature_names, index_names
from randproj._arrays.frames.reading import read_frame, refuse_nulls

__all__ = [
    "as_frame",
    "check_same_names",
    "feature_names",
    "index_names",
    "is_frame",
    "library_of",
    "read_frame",
    "refuse_nulls",
]
