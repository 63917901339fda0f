"""A result in words and tables, for the terminal and for the HTML page."""
