"""Frequencies from a kernel's spectrum, as docs/reference/randomness.md defines them.

A frequency is a direction, which a method applies to the rows, times a radius, which
the kernel's law gives.
"""

import dataclasses
import math

import numpy as np
from scipy.special import gammaincinv

from randproj import _core
from randproj._arrays import Block, RowJob, RowKernel
from randproj._base.streams import STREAMS
from randproj.operators import Cauchy, Gaussian, Orthogonal, _random
from randproj.operators._column_wise import ColumnWise
from randproj.operators._stacked import Stacked
from randproj.operators._tables import Table
from randproj.projection._maps import for_blocks

RADIAL = ("rbf", "matern")
KERNELS = (*RADIAL, "laplacian", "cauchy")
METHODS = ("iid", "orthogonal", "hadamard", "fastfood", "octonion")

_CHI, _MIXTURE, _FLIPS, _ORDER, _WEIGHTS = STREAMS["RandomFourierFeatures"][1:]
_LEAST_SIZE = 64  # a shorter Hadamard transform has too few directions
_BLOCK = 1 << 21  # products that are made at once


def padded(d: int) -> int:
    """Return the length of the transforms that take rows of `d` values."""
    return max(1 << (d - 1).bit_length(), _LEAST_SIZE)


class _Laplace(ColumnWise):
    """Independent entries with the density ``exp(-|x|) / 2``."""

    _streams = STREAMS["RandomFourierFeatures"][:1]

    def _column_bytes(self, form: str) -> float:
        return self.shape[0] * np.dtype(form).itemsize

    def _table(self, columns: np.ndarray, form: str) -> Table:
        def make(part: np.ndarray) -> np.ndarray:
            u = _random.uniforms(self._stream(), part, self.shape[0])
            return np.copysign(np.log(2 * np.minimum(u, 1 - u)), u - 0.5)

        return _random.by_rows(make, columns, self.shape[0], np.dtype(form), 15.0)


@dataclasses.dataclass(frozen=True)
class Spectrum:
    """`count` frequencies in `d` dimensions."""

    count: int
    d: int
    kernel: str
    gamma: float
    nu: float
    method: str
    seed: int

    def _stream(self, number: int) -> _core.Stream:
        return _core.Stream(self.seed, number)

    def _chi(self, stream: int, degrees: float) -> np.ndarray:
        u = _random.uniforms(self._stream(stream), range(1), self.count)[0]
        return np.sqrt(2 * gammaincinv(degrees / 2, u))

    def _radial(self) -> np.ndarray:
        """Return the factors that take standard normal vectors to frequencies."""
        scale = np.full(self.count, math.sqrt(2) * math.sqrt(self.gamma))
        if self.kernel == "rbf":
            return scale
        # Student's t. Radii beyond the cap are noise in any case, and would overflow.
        ratios = self._chi(_MIXTURE, 2 * self.nu) / math.sqrt(2 * self.nu)
        return scale / ratios.clip(min=1e-12)

    def by_operator(self) -> tuple[Stacked, np.ndarray]:
        """Return the directions and radii of the methods that are linear operators."""
        count, d, seed = self.count, self.d, self.seed
        if self.kernel == "laplacian":
            return Stacked(Cauchy, count, d, seed), np.full(count, self.gamma)
        if self.kernel == "cauchy":
            return Stacked(_Laplace, count, d, seed), np.full(count, self.gamma**0.5)
        if self.method == "iid":
            return Stacked(Gaussian, count, d, seed), self._radial() * count**0.5
        heights = np.minimum(count - np.arange(count) // d * d, d)
        radii = self._radial() * self._chi(_CHI, d) * np.sqrt(heights / d)
        return Stacked(Orthogonal, count, d, seed), radii

    def by_transforms(self, dtype: np.dtype) -> tuple[_core.Frequencies, np.ndarray]:
        """Return the directions and radii of the methods that are fast transforms."""
        size = padded(self.d)
        blocks, rounds = -(-self.count // size), 3 if self.method == "hadamard" else 2
        sets = (
            1 if self.method == "octonion" else blocks
        )  # its blocks share their rounds
        flips = _random.words(self._stream(_FLIPS), range(sets * rounds), size // 32)
        op = _core.Frequencies(size, flips.reshape(sets, rounds, -1))
        radii = self._radial() * self._chi(_CHI, size)
        if self.method == "hadamard":
            return op, radii / size**1.5
        weights = _random.normals(
            self._stream(_WEIGHTS), np.arange(blocks), size, 1.0, np.dtype(float)
        )
        weights /= np.linalg.norm(weights, axis=1, keepdims=True)
        op = op._replace(weights=weights.astype(dtype).ravel())
        if self.method == "octonion":
            # A row of H times the octonions' matrices is a rotation of the weights, so
            # it points uniformly, whatever the earlier rounds are.
            return op, radii / (size * 8**0.5)
        keys = _random.words(self._stream(_ORDER), range(blocks), size)
        order = keys.argsort(axis=1, kind="stable").astype(np.uint32).ravel()
        return op._replace(order=order), radii / size**0.5


class FourierMap:
    """Writes the features of rows, in one type."""

    def __init__(self, spectrum: Spectrum, dtype: np.dtype) -> None:
        self._directions: Stacked | _core.Frequencies
        if spectrum.method in ("iid", "orthogonal"):
            self._directions, radii = spectrum.by_operator()
        else:
            self._directions, radii = spectrum.by_transforms(dtype)
        with np.errstate(over="ignore"):
            self._radii = radii.astype(dtype)

    def write(self, X: Block, out: np.ndarray) -> None:
        """Fill `out`; a non-finite phase is a `FloatingPointError` or `ValueError`."""
        op, radii, scale = self._directions, self._radii, math.sqrt(2 / out.shape[1])
        count, kernels = len(radii), _core.kernels
        if isinstance(op, _core.Frequencies):

            def fused(x: np.ndarray, y: np.ndarray) -> None:
                kernels.fourier(op, x, radii, scale, y)

            cost = 2.0 * max(count, len(op.flips) * op.size)
            RowJob(X, out, "X").run(RowKernel(fused, per_row=cost))
            return

        def waves(x: np.ndarray, y: np.ndarray) -> None:
            kernels.waves(x, radii, scale, y)

        def write(rows: slice, block: Block) -> None:
            job = RowJob(op.map_finite(block), out[rows], "X")
            job.run(RowKernel(waves, per_value=1.5))

        # An operator too large to keep is made again for each block.
        step = max(_BLOCK // count, min(X.shape[1], 16 * _BLOCK // count))
        op.prepare(out.dtype)
        for_blocks(write, X, step, count * X.shape[1])
