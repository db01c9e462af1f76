"""The public data sets, from the folder that RANDPROJ_DATA names."""

import os
from pathlib import Path
from zipfile import BadZipFile

import numpy as np


class MissingDataError(Exception):
    """A data set is not where it should be, or not laid out as it should be."""


def load(name: str, *keys: str) -> list[np.ndarray]:
    """Return some arrays of the data set `name`."""
    advice = "docs/reference/papers.md says where to get it and how to lay it out."
    if not (folder := os.environ.get("RANDPROJ_DATA")):
        raise MissingDataError(
            f"set RANDPROJ_DATA to a folder that holds {name}.npz. {advice}"
        )
    file = Path(folder, f"{name}.npz")
    try:
        with file.open("rb") as stream, np.lib.npyio.NpzFile(stream) as arrays:
            return [arrays[key] for key in keys]
    except OSError as error:
        problem = f"cannot read {file}: {error.strerror}"
    except (BadZipFile, KeyError, ValueError):
        problem = f"{file} must be an .npz file with the arrays {', '.join(keys)}"
    raise MissingDataError(f"{problem}. {advice}")
