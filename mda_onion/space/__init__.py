"""The simulation box, a frame as descriptors see it, and the search for neighbors.

Start at `neighbor_search.py`. A search runs on our own kernels (`kernel_search.py`), unless a
descriptor's method asks for freud (`freud_search.py`), which also serves as their reference.
"""
