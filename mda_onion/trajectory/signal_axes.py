"""What a reader of signals gives, and turning a file's axes into that order."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..errors import listing
from .table_keys import Clock

AXES = ("frame", "atom", "dimension")
SYNONYMS = {"time": "frame", "particle": "atom", "dim": "dimension", "feature": "dimension"}


class FileSignals(NamedTuple):
    signals: np.ndarray  # (n_frames, n_atoms, n_dims)
    names: tuple[str, ...] = ()  # of the dimensions
    # The file's own, where it has them:
    frames: np.ndarray | None = None
    clock: Clock | None = None
    ids: np.ndarray | None = None
    time_step: float | None = None  # in the clock's unit


def axis_order(axes: str | None) -> list[str] | None:
    if axes is None:
        return None
    words = [word.strip().lower().removesuffix("s") for word in axes.split(",")]
    order = [SYNONYMS.get(word, word) for word in words]
    if not set(order) <= set(AXES) or len(set(order)) < len(order) or "frame" not in order:
        raise ValueError(f"--axes {axes} is not understood. Name each axis once: {listing(AXES)}.")
    return order


def frames_first(array: np.ndarray, order: list[str] | None, path: Path) -> np.ndarray:
    if order is None or len(order) != array.ndim:
        examples = {1: "frame", 2: "atom,frame or frame,atom"}
        raise ValueError(
            f"{path} has shape {array.shape}, and the order of the axes is never guessed. Name "
            f"them, as in --axes {examples.get(array.ndim, 'dimension,atom,frame')}."
        )
    order = [*order, *(axis for axis in AXES if axis not in order)]
    array = array[(..., *[None] * (3 - array.ndim))]
    return array.transpose([order.index(axis) for axis in AXES])
