"""A result in words and tables, for the terminal and for the HTML pages.

`page.py` puts the report together, and says how to add a section to it.
"""
