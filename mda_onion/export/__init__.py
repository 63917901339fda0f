"""Writing the labels in the formats of other programs.

Each format is one module with a function `write(scene, path)`, and one row of FORMATS in
formats.py. dispatch.py picks the module by the file's ending. fields.py and text_columns.py hold
what the formats share, and summaries.py writes a run's CSV tables.
"""
