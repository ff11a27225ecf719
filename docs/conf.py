"""Sphinx's settings. The source folder is the repository, so links work there and on the site."""

import os
from importlib.metadata import version as installed_version

project = "ssanova"
author = "The ssanova developers"
copyright = author
release = installed_version("ssanova")

extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx-mathjax-offline"]
root_doc = "docs/index"
include_patterns = ["docs/*.md", "vignettes/[0-9]*.md"]
exclude_patterns = [".*", "docs/_build"]

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3

nb_execution_mode = "cache"
nb_execution_in_temp = True
nb_execution_raise_on_error = True
nb_execution_timeout = 300
nb_merge_streams = True
os.environ["IPYKERNEL_CELL_NAME"] = "<cell>"  # A warning would otherwise name a temporary file.

autodoc_member_order = "bysource"
autodoc_typehints = "none"
default_role = "code"
napoleon_use_param = False
napoleon_use_rtype = False
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"ssanova {release}"
html_static_path = ["_static"]
html_css_files = ["style.css"]
html_extra_path = ["index.html"]  # leads from the top of the site to docs/index.html
html_show_sourcelink = False
