from mda_onion import __version__

project = "mda-onion"
author = "The mda-onion developers"
release = __version__
extensions = ["myst_parser"]
exclude_patterns = ["_build"]
myst_heading_anchors = 3
html_theme_options = {"page_width": "1100px"}
