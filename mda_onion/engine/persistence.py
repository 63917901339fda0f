"""How much better than chance atoms keep their labels."""

from __future__ import annotations

import math

import numpy as np

from .kinetics import pair_counts
from .windows import Fixed

# Below this, atoms leave a state or a basin almost as if the labels were dealt at random.
MIN_PERSISTENCE = 0.3


def next_windows(spans: np.ndarray, kind: Fixed, overlap: int, n_states: int) -> np.ndarray:
    """Counts of the labels of a window, by row, and of the first that shares no frames with it.

    `spans` has a label for each `kind.stride` frames. Through a lag and a smoothing, a value has
    used `overlap` frames beside its own.
    """
    gap = math.ceil((kind.delta_t + overlap) / kind.stride)
    return pair_counts(spans[:-gap], spans[gap:], n_states)


def kappa(pairs: np.ndarray) -> np.ndarray:
    """Cohen's κ of having each label, before and after; NaN if it is always or never had.

    `pairs` has shape (..., n, n). Each table along the other axes has a chance of its own.
    """
    tables = pairs.reshape(-1, *pairs.shape[-2:]).astype(float)
    before, after = tables.sum(axis=2), tables.sum(axis=1)
    chance = before * after / np.maximum(tables.sum(axis=(1, 2)), 1)[:, None]
    with np.errstate(invalid="ignore", divide="ignore"):
        beyond = (tables.diagonal(axis1=1, axis2=2) - chance).sum(axis=0)
        return beyond / ((before + after) / 2 - chance).sum(axis=0)


def regrouped(pairs: np.ndarray, new_labels: list[int]) -> np.ndarray:
    """The counts, if each label k becomes `new_labels[k]`."""
    groups = np.eye(max(new_labels) + 1, dtype=int)[new_labels]
    return groups.T @ pairs @ groups
