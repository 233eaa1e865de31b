"""The manual as a site: ``sphinx-build -W docs build/site``."""

import re

project = html_title = "clearhub"
copyright = "2026, the clearhub developers"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
myst_heading_anchors = 3
autodoc_typehints = "none"
napoleon_use_ivar = True
default_role = "code"
html_theme = "furo"
html_show_sourcelink = False


def _is_internal(app, what, name, thing, skip, options):
    """Of an operator's methods only three are public. A class's docstring lists its attributes."""
    return skip or (what == "class" and name not in ("forward", "adjoint", "solve"))


def _without_private(app, what, name, thing, options, signature, returned):
    return signature and re.sub(r", _\w+=[^,)]*", "", signature), returned


def setup(app):
    app.connect("autodoc-skip-member", _is_internal)
    app.connect("autodoc-process-signature", _without_private)
