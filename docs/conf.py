"""Sphinx's settings, for `make docs`."""

import re
from typing import Any

import randproj

project = "randproj"
release = randproj.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
default_role = "code"
myst_heading_anchors = 3
# As variables, attributes would lose a last underscore, and "a, b" would be garbled.
napoleon_custom_sections = [("Attributes", "params_style")]
autodoc_typehints = "none"
autodoc_default_options = {
    "members": True,
    "imported-members": True,
    "inherited-members": "LinearOperator, AttributeError, BaseException, tuple",
}
suppress_warnings = ["ref.python"]  # a word of a type description may name attributes


def escape_fitted_names(*arguments: Any) -> None:
    """Keep a shape such as (n_components_,) from being read as a link."""
    lines = arguments[-1]
    for i, line in enumerate(lines):
        if "shape (" in line:
            lines[i] = re.sub(r"(?<=[a-z])_(?=[,) ])(?![^`]*``)", r"\\_", line)


def setup(app: Any) -> None:
    """Run before napoleon, which rearranges the lines."""
    app.connect("autodoc-process-docstring", escape_fitted_names, priority=100)
