"""Descriptors, which take frames and give a value for each particle.

Start at `base.py`, which has the methods that a descriptor defines. `table.py` lists the built-in
descriptors, with the module that holds each.
"""
