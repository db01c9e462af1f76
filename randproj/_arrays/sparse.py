"""Sparse input: proof that it is well formed, before any compiled code walks it.

SciPy checks little when it builds a matrix, nothing when its arrays are changed
afterwards, and its conversions trust them.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.sparse

from randproj._arrays.matrix import Sparse
from randproj._arrays.wide import indexable
from randproj._runtime.threads import for_ranges

_INT32, _INT64 = np.dtype(np.int32), np.dtype(np.int64)


class _Malformed(Exception):
    pass


def _require(condition: object, fault: str) -> None:
    if not condition:
        raise _Malformed(fault)


def _require_arrays(*parts: object) -> None:
    _require(
        all(isinstance(part, np.ndarray) for part in parts),
        "a part of it is not a NumPy array",
    )


def _check_range(least: int, greatest: int, size: int) -> None:
    for index in (least, greatest):
        if not 0 <= index < size:
            raise _Malformed(f"index {index} is out of range for {size} positions")


def _check_indices(indices: np.ndarray, size: int) -> None:
    _require(
        indices.ndim == 1 and indices.dtype.kind in "iu",
        "its indices are not a vector of integers",
    )

    def check(start: int, stop: int) -> None:
        part = indices[start:stop]
        # Read as unsigned, a negative index is a huge one: one pass finds both.
        largest = int(part.view(part.dtype.str.replace("i", "u")).max())
        if largest >= min(size, 2 ** (8 * part.itemsize - 1)):
            _check_range(int(part.min()), int(part.max()), size)

    for_ranges(check, len(indices), 0.4)


def _checked_indptr(data: Any, indices: Any, indptr: Any, major: int) -> np.ndarray:
    _require(
        indptr.shape == (major + 1,) and indptr.dtype.kind in "iu",
        f"indptr is not a vector of {major + 1} integers",
    )
    indptr = np.asarray(indptr[:])
    _require(
        indptr[0] == 0 and (indptr[:-1] <= indptr[1:]).all(),
        "indptr does not rise from 0",
    )
    _require(
        indices.shape == data.shape[:1] and int(indptr[-1]) <= data.shape[0],
        "indptr, indices and data disagree on the number of entries",
    )
    return indptr


def _check_compressed(X: Any) -> None:
    _require_arrays(X.data, X.indices, X.indptr)
    major, minor = X.shape if X.ndim == 2 else (1, *X.shape)
    _require(X.data.ndim == (3 if X.format == "bsr" else 1), "its data is misshapen")
    if X.format == "csc":
        major, minor = minor, major
    elif X.format == "bsr":
        height, width = X.data.shape[1:]
        _require(
            height and width and major % height == 0 and minor % width == 0,
            "its blocks do not tile it",
        )
        major, minor = major // height, minor // width
    indptr = _checked_indptr(X.data, X.indices, X.indptr, major)
    _check_indices(X.indices[: indptr[-1]], minor)


def _check_coo(X: Any) -> None:
    _require_arrays(X.data, *X.coords)
    _require(len(X.coords) == X.ndim, "it lacks an index for some axis")
    for indices, size in zip(X.coords, X.shape, strict=True):
        _require(indices.shape == X.data.shape, "indices and data differ in length")
        _check_indices(indices, size)


def _check_dia(X: Any) -> None:
    _require_arrays(X.data, X.offsets)
    _require(X.offsets.dtype.kind in "iu", "its offsets are not integers")
    _require(
        X.data.ndim == 2 and X.offsets.shape == X.data.shape[:1],
        "it does not have one offset for each diagonal",
    )
    _require(len(set(X.offsets.tolist())) == len(X.offsets), "an offset is repeated")


def _check_listed(indices: list[Any], size: int) -> None:
    _require(
        all(issubclass(kind, int | np.integer) for kind in set(map(type, indices))),
        "its indices are not integers",
    )
    if indices:
        _check_range(min(indices), max(indices), size)


def _check_lil(X: Any) -> None:
    _require_arrays(X.rows, X.data)
    _require(
        X.rows.shape == X.data.shape == X.shape[:1]
        and {*map(type, X.rows), *map(type, X.data)} <= {list},
        "rows and data do not hold one list for each row",
    )
    _require(
        [*map(len, X.rows)] == [*map(len, X.data)], "rows and data differ in length"
    )
    _check_listed([j for row in X.rows for j in row], X.shape[1])


def _check_dok(X: Any) -> None:
    keys = [key if isinstance(key, tuple) else (key,) for key, _ in X.items()]
    _require(set(map(len, keys)) <= {X.ndim}, "a key lacks one index for each axis")
    for axis, size in enumerate(X.shape):
        _check_listed([key[axis] for key in keys], size)


_CHECKS = {
    "csr": _check_compressed,
    "csc": _check_compressed,
    "bsr": _check_compressed,
    "coo": _check_coo,
    "dia": _check_dia,
    "lil": _check_lil,
    "dok": _check_dok,
}


def _index_dtype(X: Any) -> np.dtype:
    narrow = X.indices.dtype == X.indptr.dtype == _INT32 and max(X.shape) < 2**31
    return _INT32 if narrow else _INT64


def _is_tidy(X: Any) -> bool:
    no_spare_room = X.indptr[-1] == len(X.data)
    return no_spare_room and X.indices.dtype == X.indptr.dtype == _index_dtype(X)


def _tidy_view(X: Any, transpose: bool = False) -> Sparse:
    """Return CSR, CSC or BSR on the entries of `X` in use, with no cached flags."""
    layout, shape = X.format, X.shape
    if X.ndim == 1:
        shape = (1, *shape)
    elif transpose:
        layout, shape = {"csr": "csc", "csc": "csr"}[layout], shape[::-1]
    # Assigned, because a constructor may copy them: to narrow them, or to free a base.
    view = getattr(scipy.sparse, f"{layout}_array")(shape)
    view.data = X.data[: X.indptr[-1]]
    view.indices = X.indices[: X.indptr[-1]].astype(_index_dtype(X), copy=False)
    view.indptr = X.indptr.astype(_index_dtype(X), copy=False)
    return view


def _to_csr(X: Any, dtype: np.dtype, transpose: bool) -> Sparse:
    if X.dtype == bool:
        dtype = X.dtype  # duplicates of True add up to True
    if X.format == "bsr":
        X = _tidy_view(X)
        X.data = X.data.astype(dtype, copy=False)
    elif X.format == "dia":
        # A diagonal may lie outside the matrix, where its offset can overflow.
        inside = [-X.shape[0] < offset < X.shape[1] for offset in X.offsets.tolist()]
        diagonals = X.data[inside].astype(dtype, copy=False), X.offsets[inside]
        X = scipy.sparse.dia_array(diagonals, shape=X.shape)
    X = X.tocoo()
    coords, shape = X.coords, X.shape
    if X.ndim == 1:
        coords, shape = (np.zeros_like(coords[0]), coords[0]), (1, *shape)
    elif transpose:
        coords, shape = coords[::-1], shape[::-1]
    rows = scipy.sparse.csr_array((X.data.astype(dtype, copy=False), coords), shape)
    rows.sum_duplicates()  # which SciPy 1.13.0 leaves undone
    return rows


def malformed(name: str, fault: object) -> ValueError:
    """Return the error for a sparse matrix that has this fault."""
    return ValueError(f"{name} is a malformed sparse matrix: {fault}. Build it again.")


def check_well_formed(X: Any, name: str) -> None:
    """Refuse a sparse matrix whose arrays do not agree with each other or its shape."""
    try:
        _CHECKS[X.format](X)
    except _Malformed as fault:
        raise malformed(name, fault) from None


def check_indptr(
    data: Any, indices: Any, indptr: Any, major: int, name: str
) -> np.ndarray:
    """Load `indptr` as int64, if it agrees with vectors that may lie on disk."""
    try:
        pointers = _checked_indptr(data, indices, indptr, major)
    except _Malformed as fault:
        raise malformed(name, fault) from None
    return pointers.astype(np.int64, copy=False)


def as_compressed(X: Any, name: str, dtype: np.dtype, transpose: bool) -> Sparse:
    """Return `X` or its transpose as well-formed CSR or CSC; a vector as one row.

    `indices` and `indptr` are both int32 or both int64, and every entry is in use.
    CSR and CSC keep their arrays, which may be strided. The other formats become
    CSR of `dtype` (booleans stay), so that duplicate entries do not overflow a
    small integer type as they add up.
    """
    check_well_formed(X, name)
    if X.format not in ("csr", "csc"):
        return _to_csr(X, dtype, transpose)
    if X.ndim == 1 or transpose or X.dtype == bool or not _is_tidy(X):
        X = _tidy_view(X, transpose)
    if not X.dtype.isnative:  # SciPy's own operations refuse it
        X = _tidy_view(X)
        X.data = X.data.astype(X.dtype.newbyteorder("="))
    if X.dtype == bool and not X.has_canonical_format:
        return _to_csr(X, dtype, transpose=False)
    return X


def entries(X: Any, most: int) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """Yield the rows, columns and values of COO, CSR or CSC, `most` at a time."""
    for start in range(0, len(X.data), most):
        some = slice(start, min(start + most, len(X.data)))
        if X.format == "coo":
            coords = [index[some] for index in X.coords]
        else:
            ends = np.array([start, some.stop - 1], X.indptr.dtype)
            first, last = X.indptr.searchsorted(ends, "right") - 1
            counts = np.diff(X.indptr[first : last + 2].clip(start, some.stop))
            coords = [
                np.arange(first, last + 1).repeat(counts.astype(np.intp)),
                X.indices[some],
            ]
            if X.format == "csc":
                coords.reverse()
        rows, cols = (np.require(index, np.int64, ["C", "A"]) for index in coords)
        yield rows, cols, X.data[some]


def as_plain(X: Any) -> Any:
    """Return an array as it is, and CSR as a dict of its parts."""
    if isinstance(X, np.ndarray):
        return X
    indices, indptr = (np.asarray(part, np.int64) for part in (X.indices, X.indptr))
    shape = tuple(map(int, X.shape))
    return {"data": X.data, "indices": indices, "indptr": indptr, "shape": shape}


def from_plain(X: Any) -> Any:
    """Invert `as_plain`."""
    if isinstance(X, np.ndarray):
        return X
    parts = X["data"], X["indices"], X["indptr"]
    return indexable(scipy.sparse.csr_array(parts, tuple(X["shape"])))
