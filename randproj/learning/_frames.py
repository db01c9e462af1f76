"""How a frame reaches a feature map that the user wrote, or took from elsewhere.

Such a map may choose columns by name, or encode text. Ours read only the numbers.
"""

from typing import Any, TypeAlias

import numpy as np

from randproj._arrays import (
    Matrix,
    as_matrix,
    as_rows,
    came_dense,
    check_finite,
    in_memory,
    loaded,
    to_dense,
)
from randproj._arrays.frames import FrameRows, as_frame, feature_names, is_frame
from randproj._estimator import Transformer
from randproj._format.classes import saved_kinds

# The library and the column names of the frame that a map was fitted to
Form: TypeAlias = tuple[str, np.ndarray | None] | None


def is_foreign(features: object) -> bool:
    """Say whether a map is of a class that is not ours."""
    return features is not None and type(features) not in saved_kinds(Transformer)


def rows_for(X: Any, foreign: bool, unread: bool, min_rows: int = 0) -> Matrix:
    """Return the rows for a map: a frame as it is, if it may go `unread`."""
    if unread and is_frame(X) and X.shape[0] >= min_rows and X.shape[1]:
        return FrameRows(X)
    rows = as_rows(X, min_rows=min_rows)
    return to_dense(rows) if foreign and in_memory(rows) and came_dense(rows) else rows


def check_numbers(rows: Matrix) -> None:
    """Refuse NaN and infinity, but in a frame, whose gaps the map may fill."""
    if not isinstance(rows, FrameRows):
        check_finite(rows, "X")


def form_of(X: Any, width: int) -> Form:
    """Describe a frame whose rows have so many columns."""
    return FrameRows(X, np.dtype(float)).library.name, feature_names(X, width)


def in_form(rows: Matrix, form: Form) -> Any:
    """Return rows as a map was fitted to them: as a frame, or else as numbers."""
    if isinstance(rows, FrameRows):
        return rows.frame if form else as_matrix(rows.frame)
    return as_frame(form[0], to_dense(loaded(rows)), form[1]) if form else rows


def joined_frames(blocks: list[Any]) -> FrameRows:
    """Return a copy of some blocks as one frame, like the first of them that is one."""
    first = next(block for block in blocks if isinstance(block, FrameRows))
    library, form = first.library, form_of(first.frame, first.shape[1])
    frames = [
        in_form(b if getattr(b, "library", 0) is library else in_form(b, None), form)
        for b in blocks
    ]
    rows = FrameRows(library.concatenate(frames))
    return rows[np.arange(rows.shape[0])]
