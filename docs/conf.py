"""Sphinx settings."""

from hmodels import __version__

project = "hmodels"
release = __version__
copyright = "the hmodels developers"
extensions = ["sphinx.ext.autodoc", "sphinx.ext.napoleon"]
exclude_patterns = ["_build"]
autodoc_typehints = "none"
autodoc_member_order = "bysource"
add_module_names = False
html_theme_options = {"page_width": "1100px"}
