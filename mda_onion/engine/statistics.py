"""Statistics that need the signals as well as their labels.

How much one set of labels says about another. Labels count from 0, and -1 is no label.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..arrays import Array, atom_blocks, atom_slabs
from ..errors import require_count
from .fit import Fit
from .signals import Signals, dims_first
from .windows import FixedWindows

MAX_INFORMATION_BINS = 64
MAX_CELLS = 1 << 20
# With fewer values to a cell, chance alone would look like information.
MIN_VALUES_PER_CELL = 50
# This share of the values at either end falls into the outermost bins, so outliers set no scale.
TAIL = 1e-5


class MeanWindow(NamedTuple):
    mean: np.ndarray  # (delta_t, n_dims)
    std: np.ndarray
    n_windows: int


def labelled_blocks(signals: Signals, runs: list[Array]) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Values (n_dims, length, n) with their labels (length, n)."""
    for run, labels in zip(signals.runs, runs, strict=True):
        for atoms, slab in atom_slabs(run.values):
            own = labels[:, atoms]
            for few, block in atom_blocks(slab):
                yield dims_first(block[run.rows]), own[run.rows, few]


def mean_windows(signals: Signals, runs: list[Array], delta_t: int) -> dict[int, MeanWindow]:
    kind = FixedWindows(delta_t)
    origins: dict[int, np.ndarray] = {}
    sums: dict[int, np.ndarray] = {}
    for block, labels in labelled_blocks(signals, runs):
        if len(labels) < kind.delta_t:
            continue
        windows, labels = kind.cut(block), kind.cut(labels[None])[0]
        label_of = np.where((labels == labels[0]).all(axis=0), labels[0], -1)
        for label in np.unique(label_of[label_of >= 0]).tolist():
            own = windows.compress(label_of == label, axis=2).astype(float)
            own -= origins.setdefault(label, own[:, :1, :1].copy())
            powers = np.array([np.ones_like(own), own, own**2]).sum(axis=3)
            sums[label] = sums.get(label, 0) + powers
    found = {}
    for label, (count, first, second) in sorted(sums.items()):
        mean, variance = first / count, np.maximum(second / count - (first / count) ** 2, 0)
        found[label] = MeanWindow(
            (mean + origins[label][..., 0]).T, variance.T**0.5, int(count[0, 0])
        )
    return found


def information_gain(signals: Signals, runs: list[Array], fit: Fit, bins: int | str) -> float:
    if isinstance(bins, str) and bins == "auto":
        cells = min(MAX_CELLS, fit.counts.sum() / MIN_VALUES_PER_CELL)
        bins = int(np.clip(cells ** (1 / signals.n_dims), 2, MAX_INFORMATION_BINS))
    require_count("bins", bins, least=2)
    shape = (int(bins),) * signals.n_dims
    if (n_cells := int(bins) ** signals.n_dims) > 4 * MAX_CELLS:
        raise ValueError(f'bins={bins} makes {n_cells:,} cells. Give fewer, or "auto".')
    low, high = value_range(signals, TAIL)[..., None]
    counts = np.zeros((fit.n_states + 1, n_cells), int)
    for block, labels in labelled_blocks(signals, runs):
        known = labels >= 0
        position = (block[:, known] - low) / np.where(high > low, high - low, 1) * bins
        cells = np.ravel_multi_index(tuple(np.clip(position, 0, shape[0] - 1).astype(int)), shape)
        np.add.at(counts, (labels[known], cells), 1)
    within = sum(row.sum() * _entropy(row) for row in counts) / counts.sum()
    return max(0.0, _entropy(counts.sum(axis=0)) - float(within))


def value_range(signals: Signals, tail: float) -> np.ndarray:
    """Shape (2, n_dims): the values with a share `tail` of all, and at least one, beyond them."""
    points = np.concatenate([b.reshape(len(b), -1) for b in signals.sample.blocks()], axis=1)
    tail = min(0.25, max(tail, 2 / points.shape[1]))
    return np.nanquantile(points, [tail, 1 - tail], axis=1, method="nearest").astype(float)


def _entropy(counts: np.ndarray) -> float:
    shares = counts[counts > 0] / counts.sum()
    return float(-(shares * np.log2(shares)).sum())


def contingency_table(*labels: np.ndarray) -> np.ndarray:
    """How often each combination occurs. The arrays are broadcast against each other."""
    sizes = [int(one.max(initial=0)) + 2 for one in labels]
    cells = np.zeros((), np.intp)
    for one, size in zip(labels, sizes, strict=True):
        cells = cells * size + one + 1
    counts = np.bincount(cells.ravel(), minlength=np.prod(sizes)).reshape(sizes)
    return counts[(slice(1, None),) * len(labels)]


def entropy(counts: np.ndarray) -> float:
    """In bits."""
    shares = counts[counts > 0] / counts.sum()
    return float(-(shares * np.log2(shares)).sum())


def explained_share(labels: np.ndarray, by: np.ndarray) -> float:
    """The share of the entropy of `labels` that knowing `by` removes."""
    counts = contingency_table(by, labels)
    whole = entropy(counts.sum(axis=0))
    return mutual_information(counts[None]) / whole if whole else 1.0


def mutual_information(counts: np.ndarray) -> float:
    """The mutual information of the last two axes, within each group along the first."""
    rows, columns, groups = counts.sum(axis=2), counts.sum(axis=1), counts.sum(axis=(1, 2))
    return max(0.0, entropy(rows) + entropy(columns) - entropy(counts) - entropy(groups))
