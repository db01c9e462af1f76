"""Find the principal components of a .npy file, reading it a piece at a time."""

import argparse
import os
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import randproj as rp

PIECE = 1 << 20  # values that are read at once


def write_sample(file: Path, rows: int = 10_000, columns: int = 500) -> None:
    """Write float32 rows far from the origin: five strong directions, and noise."""
    rng = np.random.default_rng(0)
    axes = np.linalg.qr(rng.standard_normal((columns, 5)))[0].T
    X = np.lib.format.open_memmap(file, "w+", np.float32, (rows, columns))
    for piece in pieces(X):
        signal = rng.standard_normal((len(piece), 5)) * [50, 40, 30, 20, 10] @ axes
        piece[...] = 1000 + signal + 0.5 * rng.standard_normal(piece.shape)
    X.flush()


def pieces(X: np.ndarray) -> Iterator[np.ndarray]:
    """Yield the rows of a memory map in runs; each is read only when it is used."""
    step = max(1, PIECE // X.shape[1])
    for start in range(0, len(X), step):
        yield X[start : start + step]


def analyse(file: Path, n_components: int) -> str:
    """Fit in one pass, measure the result in a second, and return the report."""
    with file.open("rb") as stream:
        if stream.read(6) != np.lib.format.MAGIC_PREFIX:
            raise ValueError("it is not a .npy file; numpy.save writes one")
    X = np.lib.format.open_memmap(file, "r")
    if X.ndim != 2 or min(X.shape) < 2:
        raise ValueError(f"it needs at least 2 rows and 2 columns, got shape {X.shape}")

    pca = rp.StreamingPCA(min(n_components, X.shape[1]), random_state=0)
    for piece in pieces(X):
        pca.partial_fit(piece)

    # One pass gives lower bounds on the variances. A second one can measure them.
    squares = sum(
        np.square(pca.transform(piece), dtype=float).sum(axis=0) for piece in pieces(X)
    )
    table = zip(
        pca.explained_variance_,
        squares / (len(X) - 1),
        pca.explained_variance_ratio_,
        strict=True,
    )
    lines = [
        f"{len(X):,} x {X.shape[1]:,} {X.dtype}, {X.nbytes / 1e6:.1f} MB\n",
        "component    variance    measured   share",
    ]
    for i, (variance, measured, share) in enumerate(table, 1):
        lines.append(f"{i:9}  {variance:10.5g}  {measured:10.5g}  {share:6.1%}")
    return "\n".join(lines)


def main(arguments: list[str] | None = None) -> None:
    """Run the example on a file, or on one that it makes."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "file",
        nargs="?",
        help="a .npy file with a sample in each row (default: a temporary one)",
    )
    parser.add_argument("-k", "--components", type=int, default=5, help="default: 5")
    options = parser.parse_args(arguments)
    if options.components < 1:
        parser.error("--components must be at least 1")
    if options.file is None:
        with tempfile.TemporaryDirectory() as folder:
            write_sample(file := Path(folder, "sample.npy"))
            print(analyse(file, options.components))
        return
    try:
        report = analyse(Path(os.path.expanduser(options.file)), options.components)
    except OSError as error:
        sys.exit(f"Cannot read {options.file}: {error.strerror or error}")
    except (ValueError, TypeError) as error:
        sys.exit(f"Cannot use {options.file}: {error}")
    print(report)


if __name__ == "__main__":
    main()
