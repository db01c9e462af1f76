"""Products with an operator that has `nnz` signed entries in each column."""

import numpy as np

from randproj._core._numpy.philox import random_words
from randproj._core._numpy.scatter import scatter
from randproj._core._numpy.support import CACHED, pieces, quiet, stored
from randproj._core.arguments import BUNDLE, RUN_STRIP, RUN_UNIT, Csr, Signs

_LOW_BAND = 1024  # the most rows in a band that takes half a word


def signs_table(op: Signs, columns: np.ndarray, out: np.ndarray) -> None:
    """Set ``out[i]`` to the entries of column ``op.first + columns[i]``."""
    height, longer = divmod(op.k, op.nnz)
    band = np.arange(op.nnz)
    places = 2 * (height + (band < longer)).astype(np.uint64)
    top = (band * height + np.minimum(band, longer)).astype(np.uint32)
    per_word = 2 if op.k <= _LOW_BAND * op.nnz else 1
    for part in pieces(len(out), CACHED // op.nnz):
        words = np.empty((part.stop - part.start, -(-op.nnz // per_word)), np.uint32)
        random_words(op.stream, op.first + columns[part], 0, words)
        for turn in range(per_word):
            bands = slice(turn, None, per_word)
            product = words[:, : len(top[bands])] * places[bands]
            words = product.astype(np.uint32)
            place = (product >> np.uint64(32)).astype(np.uint32)
            out[part, bands] = top[bands] + (place >> 1) + (place << 31)


def signs_places(op: Signs, columns: np.ndarray, out: np.ndarray) -> None:
    """Do as `signs_table`, but write twice each row, plus 1 if it is negative."""
    for part in pieces(len(out), CACHED // op.nnz):
        table = np.empty(out[part].shape, np.uint32)
        signs_table(op, columns[part], table)
        out[part] = table << 1 | table >> 31


def signs_runs(op: Signs, out: np.ndarray) -> None:
    """Set `out` to the entries of ``op.table`` by rows, as ``src/core.h`` lays out."""
    assert op.table is not None
    out[...] = 0
    for strip, runs in enumerate(out):
        table = op.table[strip * RUN_STRIP : (strip + 1) * RUN_STRIP]
        rows = (table & 0x7FFFFFFF).astype(np.intp).ravel()
        terms = RUN_UNIT * (2 * np.arange(len(table))[:, np.newaxis] + (table >> 31))
        lengths = np.bincount(rows)
        of_row = np.split(terms.ravel()[rows.argsort(kind="stable")], lengths.cumsum())
        order = np.argsort(-lengths, kind="stable")[: np.count_nonzero(lengths)]
        end = 0
        for some in pieces(len(order), BUNDLE):
            longest = order[some.start]
            bundle = np.full((1 + lengths[longest], BUNDLE), 2 * RUN_STRIP * RUN_UNIT)
            bundle[0] = longest
            for turn, row in enumerate(order[some]):
                bundle[: 1 + lengths[row], turn] = row, *of_row[row]
            runs[end : end + 1 + bundle.size] = lengths[longest], *bundle.flat
            end += 1 + bundle.size


def entries(
    op: Signs, columns: np.ndarray | slice, dtype: np.dtype
) -> tuple[np.ndarray, np.ndarray]:
    """Return the rows and the values of these columns' entries, nnz to a row."""
    values = np.array([op.scale, -op.scale], dtype)
    if op.places is not None:
        places = op.places[columns]
        return (places >> 1).astype(np.intp), values.take(places & 1)
    if op.table is not None:
        table = op.table[columns]
    else:
        if isinstance(columns, slice):
            columns = np.arange(columns.start, columns.stop, dtype=np.int64)
        table = np.empty((len(columns), op.nnz), np.uint32)
        signs_table(op, columns.astype(np.int64, copy=False), table)
    return (table & 0x7FFFFFFF).astype(np.intp), values.take(table >> 31)


@quiet
def signs_dense(op: Signs, x: np.ndarray, out: np.ndarray) -> None:
    """Set ``out = x @ op.T``; `x` is in either order."""
    out[...] = 0
    add_dense(op, x, out)


def add_dense(op: Signs, x: np.ndarray, out: np.ndarray) -> None:
    """Add ``x @ op.T`` to `out`."""
    for columns in pieces(x.shape[1], min(4096, 4 * CACHED // op.nnz)):
        rows, values = entries(op, columns, x.dtype)
        within = np.arange(len(rows)).repeat(op.nnz)
        scatter(x[:, columns], within, values.ravel(), rows.ravel(), out)


@quiet
def signs_adjoint(op: Signs, y: np.ndarray, out: np.ndarray) -> None:
    """Set ``out = y @ op``; `y` is in either order."""
    out[...] = 0
    for columns in pieces(out.shape[1], min(4096, 4 * CACHED // op.nnz)):
        rows, values = entries(op, columns, y.dtype)
        within = np.arange(len(rows)).repeat(op.nnz)
        scatter(y, rows.ravel(), values.ravel(), within, out[:, columns])


def signs_csr(op: Signs, x: Csr, out: np.ndarray) -> None:
    """Set ``out = x @ op.T``."""
    _add_up(op, *stored(x), out)


def signs_csc(op: Signs, transpose: Csr, first: int, out: np.ndarray) -> None:
    """Set `out` to the rows of ``transpose.T @ op.T`` from `first` on."""
    columns, samples, data = stored(transpose)
    kept = np.flatnonzero((samples >= first) & (samples < first + len(out)))
    _add_up(op, samples[kept] - first, columns[kept], data[kept], out)


@quiet
def _add_up(
    op: Signs,
    samples: np.ndarray,
    columns: np.ndarray,
    data: np.ndarray,
    out: np.ndarray,
) -> None:
    sums = np.zeros(out.size, out.dtype)
    for part in pieces(len(data), CACHED // op.nnz):
        rows, values = entries(op, columns[part], out.dtype)
        rows += op.k * samples[part, np.newaxis]
        np.add.at(sums, rows.ravel(), (data[part, np.newaxis] * values).ravel())
    out[...] = sums.reshape(out.shape)
