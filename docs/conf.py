"""Sphinx's settings. The build fetches nothing, and neither do the pages that it makes."""

import sys
import tomllib
from pathlib import Path
from typing import Any

from sphinx.application import Sphinx

DOCS = Path(__file__).parent
sys.path.insert(0, str(DOCS / "extensions"))

project = "hoomd-h4d"
release = tomllib.loads((DOCS.parent / "pyproject.toml").read_text("utf-8"))["project"]["version"]

extensions = ["myst_parser", "sphinx.ext.napoleon", "static_api", "hoomd_links", "mathml"]
default_role = "py:obj"
myst_heading_anchors = 4
highlight_language = "python"
python_maximum_signature_line_length = 88
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"{project} {release}"
html_math_renderer = "mathml"
html_show_copyright = html_copy_source = False
html_static_path = ["style"]
html_css_files = ["manual.css"]


def _keep_errors_with_values(
    app: Sphinx, page: str, template: str, context: dict[str, Any], tree: object
) -> None:
    """A narrow column would otherwise break a number at its ±."""
    if "body" in context:
        context["body"] = context["body"].replace(" ± ", "&nbsp;±&nbsp;")


def setup(app: Sphinx) -> None:
    app.connect("html-page-context", _keep_errors_with_values)
