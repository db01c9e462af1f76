"""Runs a map over very wide dense rows, a strip of columns at a time."""

import dataclasses

import numpy as np

from randproj._arrays.finite import check_overflow
from randproj._arrays.jobs import PANEL, RowJob, RowKernel
from randproj._runtime.config import setting
from randproj._runtime.threads import for_ranges

_SUMS_BYTES = 1 << 24  # of the outputs of strips that run side by side


def run_in_strips(job: RowJob, strips: list[tuple[slice, RowKernel]]) -> None:
    """Fill `out` with the images of strips of dense columns, added in order."""
    together = _SUMS_BYTES // job.out.nbytes + 1
    if setting("num_threads") == 1 or together == 1 or len(strips) == 1:
        for i, (columns, kernel) in enumerate(strips):
            add = job.add or i > 0
            dataclasses.replace(job, X=job.X[:, columns], add=add).run(kernel)
        return
    for i in range(0, len(strips), together):
        later = dataclasses.replace(job, add=job.add or i > 0)
        _run_side_by_side(later, strips[i : i + together])


def _run_side_by_side(job: RowJob, strips: list[tuple[slice, RowKernel]]) -> None:
    """Give each strip sums of its own; cut the rows only for further threads."""
    X, out, count = job.X, job.out, len(strips)
    sums = [out, *np.empty((count - 1, *out.shape), out.dtype)]
    cuts = -(-setting("num_threads") // count)
    height = PANEL * min(-(-len(out) // (cuts * PANEL)), 16)

    def task(start: int, stop: int) -> None:
        for block, i in (divmod(piece, count) for piece in range(start, stop)):
            rows = slice(block * height, (block + 1) * height)
            (columns, kernel), add = strips[i], job.add and i == 0
            part = X[rows, columns], sums[i][rows]
            RowJob(*part, job.name, job.check, add).run(kernel)

    # However few its rows, a panel costs as much as a full one.
    columns, kernel = strips[0]
    cost = kernel.per_value * (columns.stop - columns.start) * height
    for_ranges(task, count * -(-len(out) // height), cost)
    with np.errstate(all="ignore"):
        for part in sums[1:]:
            out += part
    if job.check != "none":
        check_overflow(out, job.name)
