"""Sphinx's settings. `make docs` builds the site."""

from fdcf_gym import __version__

project, release, copyright = "fdcf-gym", __version__, "the fdcf-gym contributors"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
html_theme, html_title = "furo", f"fdcf-gym {release}"
html_static_path, html_css_files = ["static"], ["tables.css"]
myst_enable_extensions, myst_heading_anchors = ["dollarmath"], 3
default_role, smartquotes_action = "literal", "D"
autodoc_typehints, autodoc_member_order = "none", "bysource"
napoleon_use_ivar = True
