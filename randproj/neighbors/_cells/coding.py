"""Between rows and codes, which are those of a quantiser at each row's centre."""

import dataclasses
import math

import numpy as np

from randproj import _core
from randproj._arrays import to_dense
from randproj._runtime.threads import for_ranges
from randproj.neighbors._cells.centres import Centres
from randproj.neighbors._cells.store import Codes
from randproj.neighbors._real_rows import directions, lengths
from randproj.operators import Rotation

_SINGLE = np.dtype(np.float32)


@dataclasses.dataclass(frozen=True)
class Coder:
    """What never changes in an index. `metric` is one of `_core.METRICS`."""

    rotation: Rotation
    bits: int
    metric: str

    @property
    def width(self) -> int:
        """The number of columns."""
        return self.rotation.shape[1]

    def encode(
        self, X: np.ndarray, order: np.ndarray, cells: np.ndarray, centres: Centres
    ) -> Codes:
        """Return the codes of the finite rows ``X[order]``, in ascending `cells`."""
        (n, d), bits, plane = X.shape, self.bits, -(-self.width // 8)
        used, starts, counts = np.unique(cells, return_index=True, return_counts=True)
        points, offsets = centres.points(used), centres.offsets[used]
        ways, gaps = to_dense(directions(offsets, _SINGLE)[0]), lengths(offsets)
        _core.kernels.rotate(self.rotation._rotation(_SINGLE), 0, 1.0, ways, ways)
        codes = np.empty((n, _core.code_bytes(d, bits)), np.uint8)
        products, rotation = np.empty((2, n), _SINGLE), self.rotation._rotation(X.dtype)

        def task(first: int, last: int) -> None:
            for j in range(first, last):
                rows, way = slice(starts[j], starts[j] + counts[j]), ways[j : j + 1]
                op = _core.Quantizer(rotation, bits, points[j])
                _core.kernels.quantize(op, X[order[rows]], codes[rows])
                signs = codes[rows, : _core.code_bytes(d, 1)]
                _core.kernels.code_products(1, way, signs, products[:1, rows])
                _core.kernels.code_products(bits, way, codes[rows], products[1:, rows])

        for_ranges(task, len(used), 2e4 + 2.0 * X.size / len(used))
        s = _core.scalars_of(codes)
        length = np.ldexp(s["fraction"], s["exponent"].astype(np.int32))
        gains = np.stack([s["gain"], s["gain"]]).astype(float)
        if bits > 1:
            cosines = s["sign_cosine"] / 65536
            np.divide(1 / math.sqrt(d), cosines, out=gains[0], where=cosines > 0)
        leans = gains * products * gaps.repeat(counts)
        if self.metric != "euclidean":
            leans -= s["lean"] * lengths(points).repeat(counts)
        tails = np.stack([leans[1], gains[1], s["sine"] / 65536], axis=1).astype("<f4")
        return Codes(
            codes[:, :plane],
            np.stack([length, leans[0], gains[0]], axis=1),
            np.hstack([codes[:, plane : bits * plane], tails.view(np.uint8)]),
        )

    def decode(
        self, codes: Codes, points: np.ndarray, unbiased: bool = False
    ) -> np.ndarray:
        """Return the rows of least squared error, or those right on average."""
        d, tails = self.width, codes.rests[:, -_core.REST_BYTES :].copy().view("<f4")
        planes = np.hstack([codes.signs[:, : -(-d // 8)], codes.rests])
        whole = np.zeros((len(planes), _core.code_bytes(d, self.bits)), np.uint8)
        whole[:, : planes.shape[1]] = planes
        levels = np.empty((len(planes), d), _SINGLE)
        _core.kernels.code_levels(self.bits, whole, levels)
        rotation = self.rotation._rotation(_SINGLE)
        _core.kernels.rotate_adjoint(rotation, 0, 1.0, levels, levels)
        with np.errstate(invalid="ignore"):  # Mapped codes may hold anything.
            _, gain, sine = tails.T.astype(float)
            factors = codes.scalars[:, 0] * gain * (1 if unbiased else 1 - sine**2)
        if not (abs(factors) < 1e36).all():
            raise damaged()
        return points + factors[:, np.newaxis] * levels


def damaged() -> ValueError:
    """Return the error for codes that no row could have."""
    return ValueError(
        "The index is damaged: it holds numbers that no row could have. If it was "
        "loaded with mmap=True, a plain load will check its file."
    )
