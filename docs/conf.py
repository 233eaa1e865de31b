"""The manual as a site: ``sphinx-build -W docs build/site``."""

project = html_title = "clearhub"
copyright = "2026, the clearhub developers"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
myst_heading_anchors = 3
autodoc_typehints = "none"
napoleon_use_ivar = True
default_role = "code"
html_theme = "furo"
html_show_sourcelink = False
