"""The codes of a quantiser, and the estimates from them.

docs/reference/formats.md defines a code, and docs/internals/quantizer.md the estimates.
"""

import math

import numpy as np

from randproj._core._numpy.rotation import rotate, rotate_adjoint
from randproj._core._numpy.support import CACHED, pieces, quiet
from randproj._core.arguments import SCALARS, Quantizer, are_sound, scalars_of

# For 1 to 8 bits: the first level; three steps between levels; the magnitudes at which
# the step changes; and how many standard deviations out the top level is best put.
_LADDERS = (
    (1, (2, 2, 2), (0, 0), 1.0),
    (3, (7, 7, 7), (0, 0), 1.51),
    (7, (15, 17, 23), (1, 2), 2.15),
    (1, (2, 3, 5), (4, 6), 2.73),
    (1, (2, 3, 6), (9, 13), 3.17),
    (1, (2, 3, 6), (18, 27), 3.5),
    (1, (2, 3, 6), (38, 55), 3.8),
    (1, (2, 3, 6), (76, 111), 4.1),
)


def _levels(bits: int) -> np.ndarray:
    """Return the level of each magnitude."""
    first, steps, knees, _ = _LADDERS[bits - 1]
    counts = np.diff([0, *knees, 2 ** (bits - 1) - 1])
    return np.cumsum([first, *np.repeat(steps, counts)], dtype=np.float64)


def _dots(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.einsum("ij,ij->i", a, np.broadcast_to(b, a.shape))


def units_of(x: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return rows scaled to length 1, and the fraction and exponent of each length."""
    exponent = np.frexp(abs(x).max(axis=1))[1]
    units = np.ldexp(x, -exponent[:, np.newaxis], dtype=np.float64)
    root = np.sqrt(_dots(units, units))
    units /= np.where(root > 0, root, 1)[:, np.newaxis]
    fraction, more = np.frexp(root)
    return units, fraction, exponent + more


def _units_from(
    centre: np.ndarray, x: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Do as `units_of` for ``x - centre``, which may overflow."""
    gaps = x - centre
    halved = np.isinf(gaps).any(axis=1)
    gaps[halved] = x[halved] / 2 - centre / 2
    units, fraction, exponent = units_of(gaps)
    return units, fraction, exponent + halved


def _rotated(op: Quantizer, units: np.ndarray) -> np.ndarray:
    out = np.empty(units.shape, op.rotation.table.dtype)
    rotate(op.rotation, 0, 1.0, units.astype(out.dtype), out)
    return out


def _rounded(
    bits: int, sizes: np.ndarray, scale: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the magnitudes nearest to ``scale * sizes``, their gains and sines."""
    levels, a = _levels(bits), sizes * scale[:, np.newaxis]
    edges = levels[1:] + levels[:-1]  # Twice a midpoint is a whole number.
    halves = np.arange(2 * levels[-1] + 1)
    table = np.searchsorted(edges, halves, "right").astype(np.uint8)
    magnitudes = table.take((2 * a).astype(np.intp), mode="clip")
    y = levels.take(magnitudes)
    aa, ay = _dots(a, a), _dots(a, y)
    sine = np.sqrt(np.maximum(1 - ay * ay / (aa * _dots(y, y)), 0))
    return magnitudes, np.sqrt(aa) / ay, sine


def _best_scale(bits: int, sizes: np.ndarray) -> np.ndarray:
    """Return the factor that takes each row of length 1 to the range of the levels."""
    n, d = sizes.shape
    far = np.minimum(_LADDERS[bits - 1][3] / math.sqrt(d), sizes.max(axis=1))
    best = usual = _levels(bits)[-1] / far
    trials, least = min(8, 512 // d), np.full(n, 2.0)
    for i in range(trials if bits > 1 and trials > 1 else 0):
        scale = usual / (1 + 1.5 * (i - trials // 4) / (trials * math.sqrt(d)))
        sine = _rounded(bits, sizes, scale)[2]
        better = sine < 0.9999 * least
        best, least = np.where(better, scale, best), np.where(better, sine, least)
    return best


def quantize(op: Quantizer, x: np.ndarray, out: np.ndarray) -> bool:
    """Write the codes of the rows. Return whether they were finite, as they must be."""
    bits, d, axis = op.bits, x.shape[1], units_of(op.centre[np.newaxis])[0]
    for rows in pieces(len(x), CACHED // d):
        with np.errstate(all="ignore"):
            units, fraction, exponent = _units_from(op.centre, x[rows])
            if not np.isfinite(fraction).all():
                return False
            z = _rotated(op, units)
            sizes = np.abs(z, dtype=np.float64)
            magnitudes, gain, sine = _rounded(bits, sizes, _best_scale(bits, sizes))
            s = np.empty(len(z), SCALARS)
            s["fraction"], s["exponent"], s["gain"] = fraction, exponent, gain
            s["lean"] = _dots(units, axis)
            sign_cosine = sizes.sum(axis=1) / math.sqrt(d)
            for name, share in ("sine", sine), ("sign_cosine", sign_cosine):
                s[name] = np.minimum(np.ceil(share * 65536), 65535)
        planes = [z > 0, *(magnitudes & 1 << p for p in reversed(range(bits - 1)))]
        packed = [np.packbits(plane, axis=1, bitorder="little") for plane in planes]
        out[rows] = np.hstack([*packed, s.view(np.uint8).reshape(len(s), -1)])
        out[rows][fraction == 0] = 0
    return True


def _scalars(codes: np.ndarray) -> tuple[np.ndarray, ...]:
    """Return the fraction, exponent, gain, lean and sine; the first NaN if damaged."""
    s = scalars_of(codes)
    fraction, gain, lean = (s[k].astype(float) for k in ("fraction", "gain", "lean"))
    fraction[~are_sound(s)] = np.nan
    return fraction, s["exponent"].astype(np.int32), gain, lean, s["sine"] / 65536


def code_levels(bits: int, codes: np.ndarray, out: np.ndarray) -> None:
    """Write the signed level of each coordinate."""
    d, levels = out.shape[1], _levels(bits).astype(out.dtype)
    signed, width = np.concatenate([-levels, levels]), -(-d // 8)
    for rows in pieces(len(codes), 4 * CACHED // d):
        numbers = np.zeros(out[rows].shape, np.uint8)
        for start in range(0, bits * width, width):
            plane = codes[rows, start : start + width]
            numbers += numbers
            numbers += np.unpackbits(plane, axis=1, count=d, bitorder="little")
        out[rows] = signed.take(numbers)


@quiet
def dequantize(op: Quantizer, codes: np.ndarray, out: np.ndarray) -> None:
    """Write the multiple of each code's levels that is nearest to its row."""
    for rows in pieces(len(codes), CACHED // out.shape[1]):
        fraction, exponent, gain, _, sine = (
            each[:, np.newaxis] for each in _scalars(codes[rows])
        )
        levels, halved = np.empty_like(out[rows]), (exponent > 1000).astype(np.int32)
        code_levels(op.bits, codes[rows], levels)
        rotate_adjoint(op.rotation, 0, 1.0, levels, out[rows])
        gaps = np.ldexp(fraction * gain * (1 - sine**2) * out[rows], exponent - halved)
        out[rows] = np.ldexp(np.ldexp(op.centre, -halved) + gaps, halved)


def prepare_queries(
    op: Quantizer,
    distances: bool,
    x: np.ndarray,
    directions: np.ndarray,
    queries: np.ndarray,
) -> bool:
    """Write each row's rotated direction and the fields of ``rp_query`` in core.h.

    Return whether the rows were finite.
    """
    offset, along, across = queries.T
    with np.errstate(all="ignore"):
        if distances:
            units, fraction, exponent = _units_from(op.centre, x)
            gap = np.ldexp(fraction, exponent)
            offset[:], along[:], across[:] = gap * gap, 0, -2 * gap
        else:
            axis, centre_fraction, centre_exponent = units_of(op.centre[np.newaxis])
            units, fraction, exponent = units_of(x)
            cosine = _dots(units, axis)
            units, sine, sine_exponent = units_of(units - cosine[:, np.newaxis] * axis)
            part = fraction * cosine
            offset[:] = np.ldexp(part * centre_fraction, exponent + centre_exponent)
            along[:] = np.ldexp(part, exponent)
            across[:] = np.ldexp(fraction * sine, exponent + sine_exponent)
        directions[...] = _rotated(op, units)
    return bool(np.isfinite(fraction).all())


def code_products(
    bits: int, directions: np.ndarray, codes: np.ndarray, out: np.ndarray
) -> None:
    """Set ``out[i, j]`` to the product of direction i and the levels of code j."""
    d = directions.shape[1]
    for rows in pieces(len(codes), 4 * CACHED // d):
        levels = np.empty((rows.stop - rows.start, d), out.dtype)
        code_levels(bits, codes[rows], levels)
        out[:, rows] = np.einsum("ik,jk->ij", directions, levels)


@quiet
def code_estimates(
    size: int,
    distances: bool,
    queries: np.ndarray,
    codes: np.ndarray,
    out: np.ndarray,
    errors: np.ndarray | None,
) -> None:
    """Turn those products into estimates, and write their standard errors if asked."""
    fraction, exponent, gain, lean, sine = _scalars(codes)
    length, cosine = np.ldexp(fraction, exponent), gain * out
    square = length * length if distances else 0.0
    offset, along, across = queries.T[..., np.newaxis]
    out[...] = values = offset + square + length * (along * lean + across * cosine)
    if errors is None:
        return
    noise = sine / np.sqrt((1 - sine**2) * max(size - 1, 1))
    k, c = 2 * noise, np.maximum(abs(cosine), 2 * noise)
    largest_sine = (k * c + np.sqrt(np.maximum(1 + k * k - c * c, 0))) / (1 + k * k)
    stored, result = 2.0**-22, 2.0**-25 if out.dtype == np.float32 else 2.0**-52
    error = noise * np.minimum(largest_sine, 1) + stored
    rounding = stored * square + result * abs(values)
    errors[...] = length * (abs(across) * error + stored * abs(along)) + rounding
