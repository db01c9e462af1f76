"""Rows H: the transform in place, beside fht-cpu."""

import warnings
from functools import partial

import numpy as np

import randproj as rp
from benchmarks.harness import Case, Row, add, require
from benchmarks.inputs import dense


def in_place(shape: tuple[int, ...], axis: int = -1, dtype: str = "f4") -> Case:
    """Both sides transform the same array."""
    from fht_cpu import fht

    warnings.filterwarnings("ignore", "Array is not F-contiguous")  # its way on axis 0
    original = dense(shape, dtype)
    x = original.copy()

    def check() -> None:
        theirs = fht(original.copy(), axis=axis)
        error = abs(rp.fwht(x, axis=axis, out=x) - theirs).max()
        require(error < 1e-5 * abs(theirs).max(), "both transforms agree")

    # Repeated calls on a short vector overflow, which slows neither side.
    return Case(
        lambda: rp.fwht(x, axis=axis, out=x),
        {"fht-cpu": lambda: fht(x, axis=axis)},
        check,
        streamed=x if x.nbytes > 1e7 else None,
        reset=lambda: np.copyto(x, original),
        calls=1 if x.nbytes > 1e6 else 20_000,
    )


X = (4096, 16384)
add(
    Row("H1", "`fwht` in place, rows of X", partial(in_place, X), 1.1, 1.6),
    Row("H1.f64", "float64", partial(in_place, X, dtype="f8")),
    Row("H1.c64", "complex64", partial(in_place, X, dtype="c8")),
    Row("H1.short", "2^20 rows of 64", partial(in_place, (2**20, 64))),
    Row(
        "H1.long", "16 float64 rows of 2^20", partial(in_place, (16, 2**20), dtype="f8")
    ),
    Row("H2", "`fwht` in place, axis 0 of X", partial(in_place, X, 0), 30, 100),
    Row("H2.odd", "4096 x 10001, float64", partial(in_place, (4096, 10001), 0, "f8")),
    Row("H2.narrow", "2^22 x 3", partial(in_place, (2**22, 3), 0)),
    Row("H3", "`fwht`, one vector of 2^24", partial(in_place, (2**24,)), 1.2, 2),
    Row("H3.f64", "float64", partial(in_place, (2**24,), dtype="f8")),
    Row("H4", "`fwht`, one vector of 2^10", partial(in_place, (2**10,)), 0.6, 1),
    Row("H4.f64", "float64", partial(in_place, (2**10,), dtype="f8")),
)
