"""Rough times of the solvers' parts, in nanoseconds on two cores with AVX2.

They are constants and not timings, so that a seed gives the same result every time.
Only their ratios matter, and only where two solvers are close.
"""

import math

WIDTHS = 2, 4, 8, 16  # of a block; others would waste parts of the kernels' vectors
STEP = 4e4  # what Python adds to a step of an iteration
_CACHED = 1 << 24  # bytes that the last cache holds
_UNSHARED = 5e5  # work that is done before a second thread helps


def shared(cost: float) -> float:
    """Return the time of work that would take `cost` on one core."""
    return min(cost, (cost + _UNSHARED) / 2)


def dense_cost(entries: int, itemsize: int, registers: float) -> float:
    """Return the time of ``A^H A X``, where a row of X fills so many `registers`."""
    byte = 0.025 if entries * itemsize < _CACHED else 0.05
    entry = byte * itemsize + 0.4 * min(registers, 4 + registers / 2)
    return shared(entries * entry)


def eigh_cost(n: int) -> float:
    """Return the time of LAPACK's eigendecomposition."""
    return n * n * (85 + 0.08 * n)


def forecast_cost(n: int, width: int) -> float:
    """Return the time in which one eigenpair of a banded matrix is found."""
    return 2 * STEP + n * (2 * n + 6 * width * (width + 4))


def share_of_eigh(n: int, rank: int) -> float:
    """Return the part of that time which LAPACK takes for `rank` pairs alone."""
    return min(0.3 + 4.4 * rank / n, 1)


def lanczos_cost(n: int, rank: int, width: int, itemsize: int, product: float) -> float:
    """Return the time of block Lanczos, where a `product` with a block takes so long.

    The number of steps is that of a spectrum that decays slowly, as real ones do.
    """
    crowding = min(rank, 10)  # the first few values stand further apart
    size = min(2.6 * rank + (2.5 + crowding / 4) * width, n)
    probes = 1.5 + (4 + crowding / 2) / width
    steps = size / width + probes
    step = STEP + product + basis_cost(n, width, itemsize, size / 2)
    return 5 * STEP + steps * step + 2.5 * eigh_cost(int(size))


def effort(rtol: float) -> float:
    """Return the factor by which `rtol` lengthens an iteration, beside 1e-3."""
    return math.sqrt(math.log(min(max(rtol, 1e-16), 1e-3), 1e-3))


def flat_steps(width: int) -> float:
    """Return the steps that a flat spectrum adds to those of `lanczos_cost`."""
    return 70 / math.sqrt(width)


def basis_cost(n: int, width: int, itemsize: int, size: float) -> float:
    """Return the time in which a block is made orthonormal to `size` vectors."""
    return n * itemsize * (0.6 * width + size * (0.03 + 0.014 * width))
