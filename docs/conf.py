"""How Sphinx builds the manual: ``sphinx-build -W docs site``."""

from geoinv import __version__

project, release = "geoinv", __version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.autosummary", "sphinx.ext.napoleon"]
exclude_patterns = ["tools"]
myst_heading_anchors = 3
default_role = "py:obj"
# The docstrings give the types, with their shapes and units.
autodoc_typehints = "none"
autodoc_member_order = "bysource"
autosummary_generate = False
napoleon_use_ivar = True
napoleon_use_rtype = False
html_theme = "furo"
html_title = f"geoinv {release}"
html_show_copyright = False
html_static_path = ["site.css"]
html_css_files = ["site.css"]


def _link_pages_outside(app, name, source):
    """The pages link to CONTRIBUTING.md in the repository, which the site includes as a page."""
    source[0] = source[0].replace("](../CONTRIBUTING.md", "](contributing.md")
    if name == "contributing":
        text = (app.srcdir.parent / "CONTRIBUTING.md").read_text("utf-8")
        source[0] = text.replace("](docs/", "](")


def setup(app):
    app.connect("source-read", _link_pages_outside)
