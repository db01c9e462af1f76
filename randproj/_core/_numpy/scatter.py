"""Dense rows times a list of entries, which both kinds of sparse operator become."""

import numpy as np

from randproj._core._numpy.support import CACHED, copy, pieces

_FEW_ROWS = 4  # up to here, sorting the entries costs more than it saves
_PANEL = 128  # rows side by side


def _layers(targets: np.ndarray, k: int) -> tuple[np.ndarray, list[np.ndarray]]:
    """Sort entries into layers: each output's first entry, each one's second...

    With the outputs ranked by their number of entries, a layer adds to a prefix of
    them. Returns the ranking, and the entries of each layer by rank.
    """
    counts = np.bincount(targets, minlength=k)
    ranking = np.argsort(-counts, kind="stable")
    by_target = np.argsort(targets.astype(np.min_scalar_type(k)), kind="stable")
    starts = (np.cumsum(counts) - counts)[ranking]
    sizes = k - np.cumsum(np.bincount(counts))[:-1]
    return ranking, [by_target[starts[:n] + depth] for depth, n in enumerate(sizes)]


def scatter(
    x: np.ndarray,
    sources: np.ndarray,
    values: np.ndarray,
    targets: np.ndarray,
    out: np.ndarray,
) -> None:
    """Add ``x[:, sources[e]] * values[e]`` to ``out[:, targets[e]]``, e by e.

    As in C, sums are formed in that order and in the working type.
    """
    (n, width), k = x.shape, out.shape[1]
    if n <= _FEW_ROWS or k * min(n, _PANEL) < 256:
        for row, y in zip(x, out, strict=True):
            np.add.at(y, targets, row[sources] * values)
        return

    ranking, layers = _layers(targets, k)
    # Where all values are +-v, the columns times v and times -v are made beforehand.
    size = abs(values[:1])
    signs = len(values) > 2 * width and (abs(values) == size).all()
    if signs:
        sources = sources + width * (values < 0)
    terms = [(sources[layer], values[layer, np.newaxis]) for layer in layers]
    for block in pieces(n, max(_PANEL, CACHED // max(k, width))):
        panel = np.empty((width * (1 + signs), block.stop - block.start), x.dtype)
        copy(x[block].T, panel[:width])
        if signs:
            panel[:width] *= size
            np.negative(panel[:width], out=panel[width:])
        sums = out[block].T[ranking]
        for columns, factors in terms:
            layer = panel.take(columns, axis=0)
            if not signs:
                layer *= factors
            sums[: len(layer)] += layer
        out[block].T[ranking] = sums
