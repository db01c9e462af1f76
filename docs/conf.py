"""Sphinx's settings, for `make docs`."""

import re
from typing import Any

import randproj

project = "randproj"
release = randproj.__version__
extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.napoleon",
    "sphinx_gallery.gen_gallery",
]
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

html_theme = "furo"
html_title = f"randproj {release}"
html_static_path = ["_static"]
html_css_files = ["manual.css"]
html_show_copyright = False
html_copy_source = False
toc_object_entries_show_parents = "hide"

# The scripts run during the build, which writes their pages to docs/gallery. A script
# runs again only if it has changed, or if that folder is removed.
sphinx_gallery_conf = {
    "examples_dirs": "../examples/gallery",
    "gallery_dirs": "gallery",
    "within_subsection_order": "FileNameSortKey",
    "abort_on_example_error": True,
    "capture_repr": (),
    "download_all_examples": False,
    "min_reported_time": 60,
    "show_signature": False,
    "write_computation_times": False,
}


def escape_fitted_names(*arguments: Any) -> None:
    """Keep a shape such as (n_components_,) from being read as a link."""
    lines = arguments[-1]
    for i, line in enumerate(lines):
        if "shape (" in line:
            lines[i] = re.sub(r"(?<=[a-z])_(?=[,) ])(?![^`]*``)", r"\\_", line)


def trim_examples(app: Any, name: str, source: list[str]) -> None:
    """Hide the blank line that doctest needs before a closing fence."""
    source[0] = re.sub(r"(?ms)^(```pycon\n.*?)\n+```$", r"\1\n```", source[0])


def setup(app: Any) -> None:
    """Connect the two changes to the text."""
    app.connect("source-read", trim_examples)
    # This must run before napoleon, which rearranges the lines.
    app.connect("autodoc-process-docstring", escape_fitted_names, priority=100)
