"""Redraw the tutorial's pictures from its code: ``python docs/tutorial/draw.py``."""

import doctest
import re
from pathlib import Path
from typing import Any

DOCS = Path(__file__).parents[1]


def main() -> None:
    """Run the page from the top, and save `figure` wherever it shows a picture."""
    names: dict[str, Any] = {}
    parts = re.split(r"!\[.*\]\((.*)\)", (DOCS / "tutorial.md").read_text("utf-8"))
    for text, picture in zip(parts[::2], parts[1::2], strict=False):
        for example in doctest.DocTestParser().get_examples(text):
            exec(example.source, names)
        names["figure"].savefig(DOCS / picture, dpi=100, bbox_inches="tight")


if __name__ == "__main__":
    main()
