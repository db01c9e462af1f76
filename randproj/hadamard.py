"""The fast Walsh-Hadamard transform."""

import math
from typing import Any

import numpy as np

from randproj import _core
from randproj._arrays import allocate, as_array, check_apart, check_out, working_dtype
from randproj._base.params import check_choice, check_int
from randproj._runtime.config import setting
from randproj._runtime.threads import for_ranges

__all__ = ["fwht", "ifwht"]

# The power of the length that scales the forward transform
_NORMS = {"backward": 0.0, "ortho": -0.5, "forward": -1.0}
_ORDERS = ("natural", "sequency", "dyadic")

_CACHED = 1 << 19  # bytes that one pass over memory transforms together
_WHOLE = 1 << 23  # bytes of a vector that stays in the last-level cache
_STAGES = 8  # the most butterfly stages in a pass, if rows are too wide for the cache
_COLUMNS = 1024  # the width of a strip, the least that a thread takes of a row

_SHORT_SHAPES = {(1 << stages,) for stages in range(17)}
_KERNEL_TYPES = {np.dtype(np.float32), np.dtype(np.float64)}


def fwht(
    x: Any,
    *,
    n: int | None = None,
    axis: int = -1,
    norm: str | None = "backward",
    order: str = "natural",
    out: np.ndarray | None = None,
) -> np.ndarray:
    """Apply the Walsh-Hadamard transform along one axis, in O(n log n).

    Parameters
    ----------
    x : array-like
        Real or complex, of any shape. NaN and infinity pass through.
    n : int, optional
        Length of the transform, a power of two: `x` is cut, or padded with zeros.
        By default, the length of `x` along `axis`.
    axis : int, default=-1
        The axis to transform.
    norm : {"backward", "ortho", "forward"}, default="backward"
        As in `numpy.fft`: the result is scaled by 1, ``1/sqrt(n)`` or ``1/n``.
    order : {"natural", "sequency", "dyadic"}, default="natural"
        The order of the outputs: that of ``scipy.linalg.hadamard``, by number of sign
        changes (Walsh), or with the bits of the index reversed (Paley).
    out : ndarray, optional
        Receives the result, and has its shape and dtype. ``out=x`` works in place.

    Returns
    -------
    ndarray
        float32 for float16 or float32 input, complex64 for complex64, and otherwise
        float64 or complex128.

    See Also
    --------
    ifwht : The inverse.

    Examples
    --------
    >>> import randproj as rp
    >>> rp.fwht([1, 0, 1, 0])
    array([2., 2., 0., 0.])
    >>> rp.fwht([1, 0, 1], n=4, order="sequency")
    array([2., 0., 0., 2.])
    """
    return _transform(x, n, axis, _exponent(norm), order, out)


def ifwht(
    x: Any,
    *,
    n: int | None = None,
    axis: int = -1,
    norm: str | None = "backward",
    order: str = "natural",
    out: np.ndarray | None = None,
) -> np.ndarray:
    """Invert `fwht` with the same `norm` and `order`.

    Parameters
    ----------
    x, n, axis, out
        As in `fwht`.
    norm : {"backward", "ortho", "forward"}, default="backward"
        As in `numpy.fft`: the result is scaled by ``1/n``, ``1/sqrt(n)`` or 1.
    order : {"natural", "sequency", "dyadic"}, default="natural"
        The order that the coefficients in `x` have.

    Returns
    -------
    ndarray
        Of the dtype that `fwht` would return.

    Examples
    --------
    >>> import randproj as rp
    >>> rp.ifwht(rp.fwht([3, 1, 4, 1]))
    array([3., 1., 4., 1.])
    """
    # The matrix is symmetric in every order, so only the scale differs.
    return _transform(x, n, axis, -1 - _exponent(norm), order, out)


def _exponent(norm: str | None) -> float:
    if norm is None or (isinstance(norm, str) and norm == "backward"):
        return 0.0
    return _NORMS[check_choice(norm, "norm", _NORMS)]


def _length(x: np.ndarray, n: int | None, axis: int) -> int:
    length = x.shape[axis] if n is None else check_int(n, "n")
    if length & (length - 1) or not length:
        what = f"The length of x along axis {axis}" if n is None else "n"
        raise ValueError(
            f"{what} must be a power of two, got {length}. "
            f"Pass n={1 << length.bit_length()} to pad with zeros."
        )
    return length


def _same_elements(a: np.ndarray, b: np.ndarray) -> bool:
    return a is b or (
        (a.shape, a.dtype, a.ctypes.data) == (b.shape, b.dtype, b.ctypes.data)
        and all(
            s == t or n < 2
            for s, t, n in zip(a.strides, b.strides, a.shape, strict=True)
        )
    )


def _is_short_vector(x: Any, axis: object, order: object) -> bool:
    """Spot the call that the general checks would slow down several times."""
    return (
        type(x) is np.ndarray
        and x.shape in _SHORT_SHAPES
        and x.dtype in _KERNEL_TYPES
        and x.flags.carray
        and type(axis) is int
        and -1 <= axis <= 0
        and order == "natural"
    )


def _transform(
    x: Any, n: int | None, axis: int, exponent: float, order: str, out: Any
) -> np.ndarray:
    if n is None and (out is x or out is None) and _is_short_vector(x, axis, order):
        out = np.empty_like(x) if out is None else out
        _core.kernels.fwht(x, out, len(x) ** exponent)
        return out

    x = as_array(x, "x", allow_complex=True)
    if not x.ndim:
        raise ValueError("x must have an axis to transform, got a scalar.")
    axis = check_int(axis, "axis", -x.ndim, x.ndim - 1) % x.ndim
    check_choice(order, "order", _ORDERS)
    n = _length(x, n, axis)
    shape, dtype = (*x.shape[:axis], n, *x.shape[axis + 1 :]), working_dtype(x.dtype)
    if out is None:
        fortran = x.flags.fnc
        out = target = (
            allocate(shape[::-1], dtype).T if fortran else allocate(shape, dtype)
        )
    else:
        target = check_out(out, shape, dtype)
        if _same_elements(x, target):
            x = target
        else:
            check_apart(target, x, "x")
    if not target.size:
        return out

    if not target.flags.c_contiguous:  # put the axes in the order of memory
        axes = np.argsort([-abs(stride) for stride in target.strides]).tolist()
        in_place = x is target
        target, axis = target.transpose(axes), axes.index(axis)
        x = target if in_place else x.transpose(axes)
    if order == "natural" and target.flags.carray:
        _natural(x, target, axis, n**exponent)
    else:
        _by_blocks(x, target, axis, n**exponent, order)
    return out


def _natural_rows(n: int, order: str) -> np.ndarray:
    """Return where the rows of the matrix in `order` stand in the natural one."""
    rows = np.zeros(1, np.intp)
    while len(rows) < n:
        # Reversed bits; for sequency, those of the reflected Gray code.
        later = rows[::-1] if order == "sequency" else rows
        rows = np.concatenate([2 * rows, 2 * later + 1])
    return rows


def _by_blocks(
    x: np.ndarray, out: np.ndarray, axis: int, scale: float, order: str
) -> None:
    """Transform through contiguous scratch, cut along the longest other axis."""
    x, out, axis = x[np.newaxis], out[np.newaxis], axis + 1
    rows = None if order == "natural" else _natural_rows(out.shape[axis], order)
    cut = max((a for a in range(out.ndim) if a != axis), key=lambda a: out.shape[a])

    def task(start: int, stop: int) -> None:
        block = (slice(None),) * cut + (slice(start, stop),)
        work = np.empty(out[block].shape, out.dtype)
        _natural(x[block], work, axis, scale)
        out[block] = work if rows is None else work.take(rows, axis)

    count = out.shape[cut]
    if count == 1:
        task(0, 1)  # outside a job, so that the transform can have threads
        return
    size = out.nbytes // count
    most = max(_CACHED // size, min(64, 64 * _CACHED // size) if cut > axis else 1)
    for_ranges(task, count, size, most=most)


def _natural(x: np.ndarray, out: np.ndarray, axis: int, scale: float) -> None:
    """Transform `x`, in any form, into an aligned C-contiguous `out`."""
    flags = x.flags
    if (x.shape, x.dtype) != (out.shape, out.dtype) or not (
        flags.c_contiguous and flags.aligned
    ):
        _copy_padded(x, out, axis)
        x = out
    n, count = out.shape[axis], math.prod(out.shape[:axis])
    x, out = x.reshape(count, n, -1), out.reshape(count, n, -1)
    if out.dtype.kind == "c":  # the two parts are two columns
        x, out = x.view(out.real.dtype), out.view(out.real.dtype)

    # H[a * b] is the Kronecker product of H[a] and H[b], so a matrix too large for
    # the cache takes several passes: groups of adjacent rows first, then the groups.
    # The kernel does that by itself for vectors, if each thread can have its own.
    whole = out.shape[2] == 1 and count >= 2 * setting("num_threads")
    while out[0].nbytes > (_WHOLE if whole else 2 * _CACHED):
        _, n, width = out.shape
        stages = n.bit_length() - 1
        fitting = (_CACHED // (width * out.itemsize)).bit_length() - 1
        if stages <= max(fitting, _STAGES):
            break
        group = 1 << max(fitting, stages // -(-stages // _STAGES))
        _one_pass(x.reshape(-1, group, width), out.reshape(-1, group, width), 1.0)
        x = out = out.reshape(count, -1, group * width)
    _one_pass(x, out, scale)


def _copy_padded(x: np.ndarray, out: np.ndarray, axis: int) -> None:
    x, out = x.swapaxes(0, axis), out.swapaxes(0, axis)
    with np.errstate(over="ignore"):
        out[: len(x)] = x[: len(out)]
    out[len(x) :] = 0


def _one_pass(x: np.ndarray, out: np.ndarray, scale: float) -> None:
    """Transform the middle axis of three. Threads share the first or the last."""
    count, n, width = out.shape
    cost = 0.15 * n * out.itemsize
    strips = -(-width // _COLUMNS) if n * width * out.itemsize > _CACHED else 1

    def task(start: int, stop: int) -> None:
        _core.kernels.fwht(x[start:stop], out[start:stop], scale)

    def task_on_strips(start: int, stop: int) -> None:
        while start < stop:
            matrix, first = divmod(start, strips)
            last = min(strips, first + stop - start)
            part = np.s_[matrix : matrix + 1, :, first * _COLUMNS : last * _COLUMNS]
            _core.kernels.fwht(x[part], out[part], scale)
            start += last - first

    for_ranges(
        task_on_strips if strips > 1 else task, count * strips, cost * width / strips
    )
