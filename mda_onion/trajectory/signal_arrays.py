"""Signals in NumPy's files."""

from pathlib import Path

import numpy as np

from ..errors import listing, warn
from .signal_axes import FileSignals, frames_first


def read_array(path: Path, order: list[str] | None, key: str | None) -> FileSignals:
    return FileSignals(frames_first(_array(path, key), order, path))


def _array(path: Path, key: str | None) -> np.ndarray:
    try:
        loaded = np.load(path, mmap_mode="r", allow_pickle=False)
        if isinstance(loaded, np.ndarray):
            if key is not None:
                warn(f"--key {key} is not used, as {path} holds one array without a name.")
            return loaded
        with loaded:
            names = list(loaded)
            if key in names or (key is None and len(names) == 1):
                return loaded[key or names[0]]
    except Exception as error:  # a damaged header or archive fails in many ways
        cause = " ".join(str(error).split())[:80]
        raise ValueError(
            f"{path} is not a whole NumPy file of numbers ({cause}). Save it again."
        ) from None
    raise ValueError(f"{path} holds the arrays {listing(names)}. Choose one with --key.")
