"""Classify unscaled data with random features, and score on rows that were held out."""

import argparse
import sys
from collections.abc import Iterator
from pathlib import Path
from zipfile import BadZipFile

import numpy as np

import randproj as rp

BATCH = 500  # rows that the streaming learner is given at once
PARTS = "X_train", "y_train", "X_test", "y_test"
EXPECTED = f"an .npz with X and y, or with {', '.join(PARTS)}"


def split(X: np.ndarray, y: np.ndarray) -> list[np.ndarray]:
    """Shuffle the rows, and hold out a quarter of them."""
    if len(X) != len(y):
        raise ValueError(f"X has {len(X)} rows, but y has {len(y)}")
    test, train = np.split(np.random.default_rng(0).permutation(len(y)), [len(y) // 4])
    return [X[train], y[train], X[test], y[test]]


def load(file: Path | None) -> list[np.ndarray]:
    """Return the four `PARTS` of a file, or of scikit-learn's handwritten digits."""
    if file is None:
        from sklearn.datasets import load_digits

        return split(*load_digits(return_X_y=True))
    with np.lib.npyio.NpzFile(file) as arrays:
        if {"X", "y"} <= set(arrays):
            return split(arrays["X"], arrays["y"])
        if not set(PARTS) <= set(arrays):
            raise ValueError(f"it holds {', '.join(arrays)}. Pass {EXPECTED}.")
        return [arrays[name] for name in PARTS]


def report(
    X: np.ndarray, y: np.ndarray, X_test: np.ndarray, y_test: np.ndarray
) -> Iterator[str]:
    """Fit three learners, and yield their accuracies under that of a constant guess."""
    streamed = rp.ELMClassifier(random_state=0)
    for start in range(0, len(X), BATCH):
        streamed.partial_fit(X[start : start + BATCH], y[start : start + BATCH])
    models = {
        "kitchen sinks": rp.KitchenSinksClassifier(random_state=0).fit(X, y),
        "extreme learning machine": rp.ELMClassifier(random_state=0).fit(X, y),
        f"the same, {BATCH} rows at a time": streamed,
    }

    classes, counts = np.unique(y, return_counts=True)
    baseline = np.mean(y_test == classes[counts.argmax()])
    yield f"{len(X)} rows of {X.shape[1]} features; accuracy on {len(X_test)} others:"
    yield f"  {'the commonest class':32}{baseline:.3f}"
    for name, model in models.items():
        yield f"  {name:32}{model.score(X_test, y_test):.3f}"


def main() -> None:
    """Run the command."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "file",
        nargs="?",
        type=Path,
        help=f"{EXPECTED}; by default, the digits that come with scikit-learn",
    )
    file = parser.parse_args().file
    try:
        print(*report(*load(file)), sep="\n")
    except ImportError:
        sys.exit("The digits need scikit-learn. Install it, or name an .npz file.")
    except BadZipFile as error:
        sys.exit(f"Cannot read {file}: {error}. Pass {EXPECTED}.")
    except (OSError, TypeError, ValueError) as error:
        sys.exit(f"Cannot classify {file}: {error}")


if __name__ == "__main__":
    main()
