"""How Sphinx builds these pages as a site; see ``make docs``."""

import bids_dcm

project = "bids_dcm"
author = "The bids_dcm developers"
release = bids_dcm.__version__

extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx_argparse_cli"]

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 4
smartquotes = False  # they would turn the two hyphens of an option into a dash

autodoc_member_order = "bysource"
# Docstrings give shapes and units. As a type, NumPy's ArrayLike alone would fill three lines.
autodoc_typehints = "none"
napoleon_attr_annotations = False
# Several names may share one description, which Sphinx's own lists of fields would garble.
napoleon_use_param = False
napoleon_custom_sections = [("Attributes", "params_style")]
napoleon_google_docstring = False

html_theme = "furo"
html_title = f"bids_dcm {release}"
html_show_copyright = False
