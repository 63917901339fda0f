"""A finished analysis as plain data, and the file that stores it.

Start at `Result` in data.py. The figures, the exports and the report are all made from one.
"""
