"""Labels in the formats of other programs, one file for each. formats.py lists them."""
