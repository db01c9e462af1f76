"""The libraries of frames: which one made an object, and a new frame of any."""

import importlib
from typing import Any

import numpy as np
import scipy.sparse

from randproj._arrays.frames.arrow import Arrow
from randproj._arrays.frames.base import Library
from randproj._arrays.frames.pandas import Pandas
from randproj._arrays.frames.polars import Polars

_LIBRARIES = {each.name: each for each in (Pandas(), Polars(), Arrow())}


def library_of(X: object) -> Library | None:
    """Return the library of a frame or a column, and None for anything else."""
    if hasattr(type(X), "__array__"):
        for library in _LIBRARIES.values():
            if library.is_one_of(X, library.frames + library.series):
                return library
    return None


def is_frame(X: object) -> bool:
    """Say whether `X` is a frame, and no single column."""
    library = library_of(X)
    return library is not None and library.is_one_of(X, library.frames)


def as_frame(library: str, Y: Any, names: np.ndarray | None, X: object = None) -> Any:
    """Return `Y` as a frame. One of pandas is a view, with the index of `X`."""
    if scipy.sparse.issparse(Y):
        raise ValueError(
            f"{library.capitalize()} output does not support sparse data. "
            'Ask for dense output, or call set_output(transform="default").'
        )
    try:
        importlib.import_module(library)
    except ImportError as error:
        message = f"{library} output needs {library}: run `pip install {library}`."
        raise ImportError(message) from error
    return _LIBRARIES[library].build(Y, names, X)
