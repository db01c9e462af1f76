"""Rough times of the solvers' parts, in nanoseconds on two cores with AVX2.

They are constants and not timings, so that a seed gives the same result every time.
Only their ratios matter, and only where two solvers are close.
"""


def eigh_cost(n: int) -> float:
    """Return the time of LAPACK's eigendecomposition."""
    return n * n * (70 + 0.08 * n)


def lanczos_cost(n: int, rank: int, width: int, itemsize: int, product: float) -> float:
    """Return the time of block Lanczos, where a `product` with a block takes so long.

    The number of steps is that of a spectrum that decays slowly, as real ones do.
    """
    size = min(2.5 * rank + 12 * width, n)
    steps = size / width + 6
    step = 2e5 + product + n * width * itemsize * (0.5 + 0.005 * size)
    return steps * step + 2.5 * eigh_cost(int(size))
