"""The search for the signals that show a system's states. Start reading at `search.py`."""
