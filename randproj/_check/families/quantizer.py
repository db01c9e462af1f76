"""The codes of a quantiser."""

from collections.abc import Iterator

import numpy as np

from randproj._check.cases import Calls, Draw, cases
from randproj._core import Quantizer, _numpy, code_bytes, scalars_of
from randproj.operators import Rotation

# Less than a byte of a plane, whole vectors, and more than the widest vector of bits
_WIDTHS = 3, 48, 601


def _quantizers(draw: Draw) -> Iterator[tuple[Quantizer, np.ndarray, np.ndarray]]:
    """Yield a quantiser, rows of which one is its centre, and their codes."""
    for d in _WIDTHS:
        rotation = Rotation(d, d, random_state=0)._rotation(np.dtype(draw.real))
        for bits in range(1, 9):
            x, codes = draw.matrix(5, d), draw.codes(5, code_bytes(d, bits))
            _numpy.quantize(
                op := Quantizer(rotation, bits, x[1].astype(float)), x, codes
            )
            yield op, x, codes


def _forgive_ties(op: Quantizer, x: np.ndarray, out: np.ndarray) -> None:
    """Put the twin's codes in the place of those that differ by rounding alone.

    A coordinate halfway between two levels may go to either, at the same error.
    """
    twin, errors = np.empty_like(out), []
    if not _numpy.quantize(op, x, twin):
        out[...] = 0  # They are not defined.
        return
    for codes in out, twin:
        _numpy.dequantize(op, codes, rows := np.empty_like(x))
        errors.append(np.linalg.norm((rows - x).astype(float), axis=1))
    alike = np.isclose(errors[0], errors[1], rtol=1e-3, atol=1e-5)
    ours, theirs = scalars_of(out), scalars_of(twin)
    for name, slack in ("lean", 1e-5), ("sine", 2), ("sign_cosine", 2):
        alike &= np.isclose(ours[name], theirs[name], rtol=1e-3, atol=slack)
    out[alike] = twin[alike]


@cases(tidy=_forgive_ties)
def quantize(draw: Draw) -> Calls:
    for op, x, codes in _quantizers(draw):
        yield op, x, draw.codes(*codes.shape)
    x[2] *= 1e30
    yield op, x, codes
    x[3, -1] = np.nan
    yield op, x, codes


@cases()
def dequantize(draw: Draw) -> Calls:
    for op, x, codes in _quantizers(draw):
        yield op, codes, x


@cases()
def code_levels(draw: Draw) -> Calls:
    for op, x, codes in _quantizers(draw):
        yield op.bits, draw.codes(*codes.shape), x


@cases()
def prepare_queries(draw: Draw) -> Calls:
    for op, x, _ in _quantizers(draw):
        if op.bits <= 2:
            rows = draw.matrix(*x.shape)
            yield op, op.bits == 1, rows, x, np.zeros((len(x), 3))


@cases()
def code_products(draw: Draw) -> Calls:
    for op, x, codes in _quantizers(draw):
        yield op.bits, x, draw.codes(*codes.shape), draw.matrix(len(x), len(codes))


@cases()
def code_estimates(draw: Draw) -> Calls:
    for op, x, codes in _quantizers(draw):
        queries = draw.reals(2, 3).astype(float)
        out, errors = draw.matrix(2, len(x)), draw.matrix(2, len(x))
        asked = errors if op.bits % 4 < 2 else None
        yield x.shape[1], op.bits % 2 == 1, queries, codes, out, asked
