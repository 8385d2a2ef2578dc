"""Links from a name in backticks to HOOMD-blue's manual.

Intersphinx would have to download that manual's index. But the manual has one page for each module,
class and function, at an address that follows from the name.
"""

from docutils import nodes
from sphinx.addnodes import pending_xref
from sphinx.application import Sphinx
from sphinx.environment import BuildEnvironment
from sphinx.util import logging

MANUAL = "https://hoomd-blue.readthedocs.io/en/latest"


def address(name: str) -> str:
    """Modules are single words in lower case, unlike classes and functions."""
    *folders, last = name.split(".")
    page = f"module-{last}" if last.isalpha() and last.islower() else last.lower()
    return f"{MANUAL}/{'/'.join(folders)}/{page}.html"


def _link(
    app: Sphinx, env: BuildEnvironment, node: pending_xref, text: nodes.Element
) -> nodes.reference | None:
    name = node["reftarget"]
    if name.startswith("hoomd_h4d."):
        logging.getLogger(__name__).warning("%s is not in the API reference", name, location=node)
    if name.startswith("hoomd."):
        return nodes.reference("", "", text, refuri=address(name), internal=False)
    return None


def setup(app: Sphinx) -> None:
    app.connect("missing-reference", _link)
