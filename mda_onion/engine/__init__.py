"""Onion Clustering and its statistics. It knows arrays, not atoms or files.

Start reading at `fitting.py`, then `peeling.py` and `rules.py`. Within the engine, values have the
dimensions first: a block has shape (n_dims, n_frames, n_atoms), and points have (n_dims, n).
"""
