"""From a trajectory to signals, and from signals to a result, with workers and a store.

Start reading at `measuring.py`, then `frame_loop.py` and `clustering.py`.
"""
