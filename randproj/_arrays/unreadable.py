"""What no reader claims: NumPy converts it, or it is refused with a remedy."""

import io
import os
from collections.abc import Iterator, Mapping, MappingView, Set
from typing import Any

import numpy as np

from randproj._arrays.elements import refuse_masked

_LOAD = "If that is a file, load it first, or open it as a memory map, in h5py or zarr."
_BY_CLASS: list[tuple[Any, str]] = [
    (str | bytes | os.PathLike | io.IOBase, _LOAD),
    (Mapping, "Pass the entry that holds the data, or make a frame of its columns."),
    (MappingView, "Make it a list."),
    (Set, "It has no order: make it a list."),
]
# Classes of other libraries are known by a method, so that none has to be imported.
_BY_METHOD = {
    "obs_names": "Pass its .X, or one of its layers.",
    "toPandas": "Call its toPandas().",
    "collect": "Call its collect().",
    "read_all": "Call its read_all(), or pass one batch at a time.",
    "to_table": "Call its to_table(), or pass one batch at a time.",
    "to_dataarray": "Pass one of its variables, or call its to_dataarray().",
    "to_scipy_sparse": "Call its to_scipy_sparse().",
    "tocsr": "Call its tocsr().",
    "agg": "Pass the frame itself, or one of its groups.",
    "matvec": "This needs the entries: multiply it by an identity matrix.",
    "__cuda_array_interface__": "Copy it to the CPU, as its get() or to_numpy() does.",
    "to_pandas": "Call its to_pandas().",
    "__arrow_c_stream__": "Convert it with pyarrow.table().",
    "to_numpy": "Call its to_numpy().",
    "compute": "Call its compute().",
    "__iter__": "Collect its rows in a list, or pass one batch at a time.",
}
_OTHERWISE = "Convert it to a NumPy array, a SciPy sparse matrix or a frame."


def unreadable(x: object, name: str, reason: object = None) -> TypeError:
    """Return the error for a container that cannot be read."""
    kind = type(x)
    remedies = [
        *(remedy for base, remedy in _BY_CLASS if isinstance(x, base)),
        *(remedy for method, remedy in _BY_METHOD.items() if hasattr(kind, method)),
        _OTHERWISE,
    ]
    library = kind.__module__.partition(".")[0]
    origin = "" if library in ("builtins", "__main__") else f" of {library}"
    why = f" ({str(reason).rstrip('.')})" if reason else ""
    return TypeError(
        f"{name} must hold numbers in an array, a list or a frame, got "
        f"{kind.__name__}{origin}{why}. {remedies[0]}"
    )


def check_container(x: object, name: str) -> None:
    """Refuse what NumPy would take for text, for its keys or for its groups."""
    if isinstance(x, np.generic) or hasattr(type(x), "__array__"):
        return
    if isinstance(x, str | bytes | Mapping | Iterator) or hasattr(type(x), "agg"):
        raise unreadable(x, name)


def by_numpy(x: Any, name: str) -> np.ndarray:
    """Return ``numpy.asarray(x)``, or say in the user's terms why there is none."""
    refuse_masked(x, name)
    try:
        return np.asarray(x)
    except (ValueError, TypeError, RuntimeError, KeyError) as error:
        if isinstance(x, list | tuple) and isinstance(error, ValueError):
            raise ragged(name, [_length(row) for row in x]) from None
        # NumPy's words for uneven parts would only puzzle the user.
        reason = None if "with a sequence" in str(error) else error
        raise unreadable(x, name, reason) from error


def _length(row: Any) -> int:
    try:
        return len(row)
    except TypeError:
        return -1


def ragged(name: str, lengths: Any) -> ValueError:
    """Return the error for rows of these lengths. -1 stands for what is no vector."""
    fault = "its rows hold parts of different shapes"
    if len(others := np.flatnonzero(np.not_equal(lengths, lengths[0]))):
        fault = " and ".join(
            f"row {i} is missing or no vector"
            if lengths[i] < 0
            else f"row {i} has length {lengths[i]}"
            for i in (0, others[0])
        )
    return ValueError(
        f"{name} must be a rectangular array, but {fault}. Pad or drop such rows."
    )
