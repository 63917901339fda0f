"""Statistics of labels: each state's mean window, and how much labels say of signals or labels."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..arrays import Array, atom_blocks, atom_slabs
from ..errors import require_count
from .fit import Fit
from .model import NO_DATA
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
    """Yield values of shape (n_dims, length, n), with their labels of shape (length, n)."""
    for run, labels in zip(signals.runs, runs, strict=True):
        for slab_atoms, slab in atom_slabs(run.values):
            slab_labels = labels[:, slab_atoms]
            for block_atoms, block in atom_blocks(slab):
                yield dims_first(block[run.rows]), slab_labels[run.rows, block_atoms]


def mean_windows(signals: Signals, runs: list[Array], delta_t: int) -> dict[int, MeanWindow]:
    """By label, of the fixed windows that have one label throughout."""
    windowing = FixedWindows(delta_t)
    # The sums are of offsets from each label's first value, which keeps their digits.
    origins: dict[int, np.ndarray] = {}
    power_sums: dict[int, np.ndarray] = {}
    for block, labels in labelled_blocks(signals, runs):
        if len(labels) < delta_t:
            continue
        windows = windowing.cut(block)
        labels_in_windows = windowing.cut(labels[None])[0]
        is_uniform = (labels_in_windows == labels_in_windows[0]).all(axis=0)
        window_labels = np.where(is_uniform, labels_in_windows[0], NO_DATA)
        for label in np.unique(window_labels[window_labels >= 0]).tolist():
            values = windows.compress(window_labels == label, axis=2).astype(float)
            if label not in origins:
                origins[label] = values[:, :1, :1].copy()
            values -= origins[label]
            sums = np.array([np.ones_like(values), values, values**2]).sum(axis=3)
            power_sums[label] = power_sums.get(label, 0) + sums

    by_label = {}
    for label in sorted(power_sums):
        counts, sums, sums_of_squares = power_sums[label]
        mean_offset = sums / counts
        variance = np.maximum(sums_of_squares / counts - mean_offset**2, 0)
        mean = mean_offset + origins[label][..., 0]
        by_label[label] = MeanWindow(mean.T, variance.T**0.5, int(counts[0, 0]))
    return by_label


def information_gain(signals: Signals, runs: list[Array], fit: Fit, bins: int | str) -> float:
    """Return by how many bits the labels lower the entropy of the signals' histogram."""
    if isinstance(bins, str) and bins == "auto":
        affordable_cells = min(MAX_CELLS, fit.counts.sum() / MIN_VALUES_PER_CELL)
        bins = int(np.clip(affordable_cells ** (1 / signals.n_dims), 2, MAX_INFORMATION_BINS))
    require_count("bins", bins, least=2)
    n_bins = int(bins)
    n_cells = n_bins**signals.n_dims
    if n_cells > 4 * MAX_CELLS:
        raise ValueError(f'bins={bins} makes {n_cells:,} cells. Give fewer, or "auto".')

    low, high = value_range(signals, TAIL)[..., None]
    extent = np.where(high > low, high - low, 1)
    counts = np.zeros((fit.n_states + 1, n_cells), int)
    for block, labels in labelled_blocks(signals, runs):
        has_label = labels >= 0
        position = (block[:, has_label] - low) / extent * n_bins
        bin_indices = np.clip(position, 0, n_bins - 1).astype(int)
        cells = np.ravel_multi_index(tuple(bin_indices), (n_bins,) * signals.n_dims)
        np.add.at(counts, (labels[has_label], cells), 1)
    entropy_within_labels = sum(row.sum() * entropy(row) for row in counts) / counts.sum()
    return max(0.0, entropy(counts.sum(axis=0)) - float(entropy_within_labels))


def value_range(signals: Signals, tail: float) -> np.ndarray:
    """Return the values with a share `tail` of all, and at least one, beyond them: (2, n_dims)."""
    parts = [block.reshape(len(block), -1) for block in signals.sample.blocks()]
    points = np.concatenate(parts, axis=1)
    tail = min(0.25, max(tail, 2 / points.shape[1]))
    return np.nanquantile(points, [tail, 1 - tail], axis=1, method="nearest").astype(float)


# How much one set of labels says about another. Labels count from 0, and -1 is no label.


def contingency_table(*label_arrays: np.ndarray) -> np.ndarray:
    """Count each combination of labels. The arrays are broadcast against each other."""
    sizes = [int(labels.max(initial=0)) + 2 for labels in label_arrays]
    cells = np.zeros((), np.intp)
    for labels, size in zip(label_arrays, sizes, strict=True):
        cells = cells * size + labels + 1
    counts = np.bincount(cells.ravel(), minlength=np.prod(sizes)).reshape(sizes)
    without_no_label = (slice(1, None),) * len(label_arrays)
    return counts[without_no_label]


def entropy(counts: np.ndarray) -> float:
    """In bits."""
    shares = counts[counts > 0] / counts.sum()
    return float(-(shares * np.log2(shares)).sum())


def explained_share(labels: np.ndarray, by: np.ndarray) -> float:
    """Return the share of the entropy of `labels` that knowing `by` removes."""
    counts = contingency_table(by, labels)
    label_entropy = entropy(counts.sum(axis=0))
    if not label_entropy:
        return 1.0
    return mutual_information(counts[None]) / label_entropy


def mutual_information(counts: np.ndarray) -> float:
    """Of the last two axes in bits, within each group along the first."""
    of_rows = entropy(counts.sum(axis=2))
    of_columns = entropy(counts.sum(axis=1))
    of_groups = entropy(counts.sum(axis=(1, 2)))
    return max(0.0, of_rows + of_columns - entropy(counts) - of_groups)
