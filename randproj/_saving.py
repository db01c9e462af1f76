"""Saving an object to a file, and loading it again."""

import os
from typing import Any

import numpy as np

from randproj._base.params import check_bool, check_int
from randproj._format import container
from randproj._format.bulk import Bulk, unwrapped
from randproj._format.classes import SAVED
from randproj._format.fields import Field
from randproj._format.values import Unstorable, decode, encode

_Path = str | bytes | os.PathLike[str] | os.PathLike[bytes]
_SPARE, _EXPANSION = 2**30, 64  # the default of `max_memory`: bytes, and times the file


def save(path: _Path, obj: Any) -> None:
    """Write an operator, an estimator, a sketch or an index to a file.

    The file opens on any platform, backend and version of NumPy, and in later releases.
    It replaces an old one in a single step, so an interrupted call leaves that whole.

    Parameters
    ----------
    path : str or path-like
        The file. A symbolic link is followed, and an old file's permissions are kept.
    obj : object
        What to save. An estimator may be fitted or not.

    Raises
    ------
    TypeError
        If `obj` is or holds something foreign, such as an estimator of scikit-learn.
        Use pickle for that.

    See Also
    --------
    load : Read the file.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import randproj as rp
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "map.rp")
    ...     rp.save(path, rp.operators.Gaussian(100, 10**9, random_state=0))
    ...     path.stat().st_size < 300
    True
    """
    path = _checked_path(path)
    arrays: list[np.ndarray] = []
    bulks: list[Bulk] = []
    states: list[tuple[str, Any]] = []

    def store(array: np.ndarray | Bulk) -> list[Any]:
        if isinstance(array, Bulk):
            bulks.append(array)
            return ["bulk", container.stored_dtype(array.array.dtype), array.shape]
        # Products round differently in another layout, so it is kept.
        order = "F" if array.flags.fnc else "C"
        arrays.append(array.T if order == "F" else array)
        return ["array", container.stored_dtype(array.dtype), array.shape, order]

    def describe(part: Any) -> tuple[str, Any]:
        if (name := _name_of(part)) is None:
            raise Unstorable(f"a {type(part).__module__}.{type(part).__qualname__}")
        state = part._state()
        if extra := state.get("extra"):
            raise Unstorable(f"the added attribute {next(iter(extra))!r}")
        states.append((name, state))
        return name, state

    if not _name_of(obj):
        raise TypeError(
            "obj must be an operator, estimator, sketch or index of randproj, got "
            f"{type(obj).__module__}.{type(obj).__qualname__}. Use pickle for others."
        )
    try:
        header = encode(obj, store, describe)
    except Unstorable as what:
        raise TypeError(
            f"obj holds {what}, which save cannot store. Use pickle instead."
        ) from None
    try:
        for name, state in reversed(states):  # inner objects first, as in `load`
            _check(name, unwrapped(state, Bulk.likeness))
    except ValueError as error:
        raise ValueError(f"obj would not load again: {error} Use pickle.") from None
    container.write(path, header, arrays, bulks)


def load(path: _Path, *, mmap: bool = False, max_memory: int | None = None) -> Any:
    """Read an object that `save` wrote. No code from the file is run.

    Parameters
    ----------
    path : str or path-like
        The file.
    mmap : bool, default=False
        Whether to map the large arrays of a `VectorIndex` from the file, read-only, so
        that it opens at once. Their checksums are then not verified, and the file must
        not be changed in place; `save` may replace it. Other objects load as usual.
    max_memory : int, optional
        The most bytes that may go to what an index makes again on loading: its codes
        and hash tables. The default is 1 GiB plus 64 times the size of the file.
        Arrays that are read or mapped from the file do not count.

    Returns
    -------
    object
        An equal of the saved one, which can go on reading its stream.

    Raises
    ------
    ValueError
        If the file is foreign, truncated, damaged, inconsistent or from a newer
        release, or needs more than `max_memory`. The message says which.

    See Also
    --------
    save : Write the file.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import randproj as rp
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "map.rp")
    ...     rp.save(path, rp.operators.SparseSign(4, 100, random_state=0).T)
    ...     rp.load(path)
    SparseSign(4, 100, nnz=8, random_state=0).T
    """
    path = _checked_path(path)
    mmap = check_bool(mmap, "mmap")
    if max_memory is not None:
        max_memory = check_int(max_memory, "max_memory", 0)
    with open(path, "rb") as file:
        try:
            return _read(container.Reader(file, mmap), max_memory)
        except (ValueError, TypeError, OverflowError, RecursionError) as error:
            raise ValueError(f"Cannot load {path!r}: {error}") from None


def _checked_path(path: object) -> str:
    if not isinstance(path, str | bytes | os.PathLike):
        raise TypeError(
            f"path must be a file name, got {type(path).__name__}. "
            "It is the first argument."
        )
    return os.fsdecode(path)


def _name_of(obj: object) -> str | None:
    return next((name for name, cls in SAVED.items() if cls is type(obj)), None)


def _check(name: str, state: Any) -> int:
    """Refuse a state that no object has. Return the bytes that restoring it adds."""
    if name not in SAVED:
        raise ValueError(
            f"it names the unknown class {name!r:.60}, perhaps of a newer randproj."
        )
    field = Field(state, name)
    if field["format"].integer() > SAVED[name]._format:
        raise ValueError(f"its {name} was saved by a newer randproj. Upgrade it.")
    size = SAVED[name]._check_state(field)
    field.finish()
    return size or 0


def _read(reader: container.Reader, limit: int | None) -> Any:
    limit = _SPARE + _EXPANSION * reader.size if limit is None else limit
    needed = 0

    def restore(name: str, state: Any) -> Any:
        nonlocal needed
        needed += _check(name, state)
        if needed > limit:
            raise ValueError(
                f"its {name} needs about {needed} bytes, above max_memory={limit}. "
                "Raise that if you trust the file."
            )
        return SAVED[name]._from_state(state)

    obj = decode(reader.header(), reader.array, restore)
    if not _name_of(obj) or reader.unread:
        raise ValueError("it does not hold just one object.")
    return obj
