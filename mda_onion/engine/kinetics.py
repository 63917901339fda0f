"""What labels of shape (n_frames, n_atoms) say about stays, transitions and persistence."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..arrays import Array, atom_blocks, atom_slabs, for_kernel
from ..errors import require_count, warn
from ..kernels.clustering_loops import count_label_pairs
from .model import NO_DATA, UNCLASSIFIED
from .windows import Windowing

# Noise seldom spoils more windows in a row than this. A longer gap is a stay somewhere else.
MAX_GAP_IN_WINDOWS = 5
# Below this, atoms leave a state or a basin almost as if the labels were dealt at random.
MIN_PERSISTENCE = 0.3
EVENT_FIELDS = [("atom", np.int64), ("from", np.int8), ("to", np.int8), ("frame", np.int64)]


class Transitions(NamedTuple):
    """Both have shape (n_states + 1, n_states + 1): from the row's label to the column's."""

    counts: np.ndarray
    probabilities: np.ndarray  # rows sum to 1, or are 0 for a label that never occurs


class Residence(NamedTuple):
    """The stays in one state, in frames."""

    mean: float  # all time spent there over the number of exits; inf if none was seen
    durations: np.ndarray
    censored: np.ndarray  # whether the data's start, end or a hole cuts the stay off
    exited: np.ndarray  # whether its end was seen


class Stays(NamedTuple):
    """Stretches of one label, by atom and then by time. Each array has an entry for each."""

    atom: np.ndarray
    start: np.ndarray
    length: np.ndarray
    label: np.ndarray

    @classmethod
    def from_labels(cls, labels: np.ndarray) -> Stays:
        by_atom = np.ascontiguousarray(labels.T)
        begins_stay = np.ones(by_atom.shape, bool)
        begins_stay[:, 1:] = by_atom[:, 1:] != by_atom[:, :-1]
        flat_starts = np.flatnonzero(begins_stay)
        atom, start = np.divmod(flat_starts, len(labels))
        length = np.diff(flat_starts, append=labels.size)
        return cls(atom, start, length, by_atom.take(flat_starts))

    @property
    def before(self) -> np.ndarray:
        """The label of the atom's previous stay, or NO_DATA."""
        return np.where(self.start > 0, np.roll(self.label, 1), NO_DATA)

    @property
    def after(self) -> np.ndarray:
        """The label of the atom's next stay, or NO_DATA."""
        return np.where(np.roll(self.start, -1) > 0, np.roll(self.label, -1), NO_DATA)


def bridge_gaps(labels: np.ndarray, max_gap: int) -> np.ndarray:
    """Share out each ENV0 gap of up to `max_gap` frames between the states on either side."""
    stays = Stays.from_labels(labels)
    before = stays.before
    after = stays.after
    is_short_gap = (stays.label == UNCLASSIFIED) & (stays.length <= max_gap)
    is_bridged = is_short_gap & ((before > 0) | (after > 0))
    # Each stay is cut in two halves. A gap at the data's edge is no exit: both go to its neighbor.
    first_label = np.where(is_bridged, np.where(before > 0, before, after), stays.label)
    second_label = np.where(is_bridged, np.where(after > 0, after, before), stays.label)
    first_length = stays.length // 2
    half_labels = np.column_stack([first_label, second_label]).ravel()
    half_lengths = np.column_stack([first_length, stays.length - first_length]).ravel()
    by_atom = np.repeat(half_labels, half_lengths).reshape(-1, len(labels))
    return by_atom.T


def longest_bridged_gap(delta_t: int, bridge: bool, max_gap: int | None) -> int:
    """Return it in frames, from the user's arguments. It is 0 if no gap is bridged."""
    if max_gap is not None:
        require_count("max_gap", max_gap, least=0)
    if not bridge:
        if max_gap:
            warn(f"max_gap={max_gap} is not used, as no gap is bridged. Give bridge=True with it.")
        return 0
    return MAX_GAP_IN_WINDOWS * delta_t if max_gap is None else max_gap


def _bridged_blocks(labels: Array, max_gap: int) -> Iterator[tuple[int, np.ndarray]]:
    """Yield the first atom and the labels of each block."""
    for atoms, block in atom_blocks(labels):
        yield atoms.start, bridge_gaps(block, max_gap) if max_gap else block


def _stays_by_block(runs: list[Array], max_gap: int) -> Iterator[Stays]:
    for labels in runs:
        for _, block in _bridged_blocks(labels, max_gap):
            yield Stays.from_labels(block)


def populations(labels: Array, n_states: int) -> np.ndarray:
    """Return each label's share of each frame, shape (n_frames, n_states + 1). NaN if empty."""
    counts = np.zeros((len(labels), n_states + 1))
    for _, slab in atom_slabs(labels):
        for label in range(n_states + 1):
            has_label = (slab == label).view(np.int8)  # which sums faster than bool
            counts[:, label] += has_label.sum(axis=1, dtype=np.int32)
    with np.errstate(invalid="ignore"):
        return counts / counts.sum(axis=1, keepdims=True)


def pair_counts(earlier: np.ndarray, later: np.ndarray, n_states: int) -> np.ndarray:
    """Count each pair of labels at the same place in two arrays. Rows are the earlier, from 0."""
    earlier = for_kernel(earlier.astype(np.int8, copy=False))
    later = for_kernel(later.astype(np.int8, copy=False))
    # The kernel fills four tables in turn, and counts NO_DATA too.
    counts = np.zeros((4, n_states + 2, n_states + 2), np.int64)
    count_label_pairs(earlier.ravel(), later.ravel(), counts)
    return counts.sum(axis=0)[1:, 1:]


def transitions(runs: list[Array], n_states: int, lag: int, max_gap: int) -> Transitions:
    require_count("lag", lag)
    longest = max(len(labels) for labels in runs)
    if lag >= longest:
        raise ValueError(f"lag={lag} spans the whole run. Give a lag below {longest}.")
    counts = np.zeros((n_states + 1, n_states + 1), int)
    for labels in runs:
        for _, block in _bridged_blocks(labels, max_gap):
            counts += pair_counts(block[:-lag], block[lag:], n_states)
    totals = np.maximum(counts.sum(axis=1, keepdims=True), 1)
    return Transitions(counts, counts / totals)


def residence_times(runs: list[Array], n_states: int, max_gap: int) -> dict[int, Residence]:
    parts = []
    for stays in _stays_by_block(runs, max_gap):
        lengths = stays.length.astype(np.int32)
        parts.append((stays.label, lengths, stays.before != NO_DATA, stays.after != NO_DATA))
    labels, lengths, entered, exited = map(np.concatenate, zip(*parts, strict=True))
    residences = {}
    for label in range(1, n_states + 1):
        in_state = labels == label
        mean = mean_stay(lengths[in_state].sum(), exited[in_state].sum())
        censored = ~(entered[in_state] & exited[in_state])
        residences[label] = Residence(mean, lengths[in_state], censored, exited[in_state])
    return residences


def mean_stay(n_frames: float, n_exits: float) -> float:
    return float(n_frames / n_exits) if n_exits else np.inf


def stay_counts(runs: list[Array], n_states: int, max_gap: int) -> np.ndarray:
    """Count all stays, and those whose end was seen, by label and length. It keeps no list."""
    longest = max(len(labels) for labels in runs)
    counts = np.zeros((2, n_states + 1, longest + 1), int)
    for stays in _stays_by_block(runs, max_gap):
        is_state = stays.label > 0
        has_exited = is_state & (stays.after != NO_DATA)
        np.add.at(counts[0], (stays.label[is_state], stays.length[is_state]), 1)
        np.add.at(counts[1], (stays.label[has_exited], stays.length[has_exited]), 1)
    return counts


def events(runs: list[Array], max_gap: int, with_run: bool) -> np.ndarray:
    """Return a structured array with a row for each change of an atom's label."""
    fields = [*EVENT_FIELDS, ("run", np.int64)] if with_run else EVENT_FIELDS
    tables = []
    for run_index, labels in enumerate(runs):
        for first_atom, block in _bridged_blocks(labels, max_gap):
            stays = Stays.from_labels(block)
            is_change = (stays.before != NO_DATA) & (stays.label != NO_DATA)
            table = np.empty(is_change.sum(), fields)
            table["atom"] = first_atom + stays.atom[is_change]
            table["from"] = stays.before[is_change]
            table["to"] = stays.label[is_change]
            table["frame"] = stays.start[is_change]
            if with_run:
                table["run"] = run_index
            tables.append(table)
    return np.concatenate(tables)


# Persistence: how much better than chance atoms keep their labels


def next_window_pairs(
    spans: np.ndarray, windowing: Windowing, overlap: int, n_states: int
) -> np.ndarray:
    """Count the labels of a window, by row, and of the first that shares no frames with it.

    `spans` has a label for each `windowing.stride` frames. Through a lag and a smoothing, a value
    has used `overlap` frames beside its own.
    """
    gap = math.ceil((windowing.delta_t + overlap) / windowing.stride)
    return pair_counts(spans[:-gap], spans[gap:], n_states)


def kappa(pairs: np.ndarray) -> np.ndarray:
    """Return Cohen's κ of having each label, before and after; NaN if it is always or never had.

    `pairs` has shape (..., n, n). Each table along the other axes has a chance of its own.
    """
    tables = pairs.reshape(-1, *pairs.shape[-2:]).astype(float)
    n_before = tables.sum(axis=2)
    n_after = tables.sum(axis=1)
    n_kept = tables.diagonal(axis1=1, axis2=2)
    totals = np.maximum(tables.sum(axis=(1, 2)), 1)
    n_by_chance = n_before * n_after / totals[:, None]
    beyond_chance = (n_kept - n_by_chance).sum(axis=0)
    most_possible = ((n_before + n_after) / 2 - n_by_chance).sum(axis=0)
    with np.errstate(invalid="ignore", divide="ignore"):
        return beyond_chance / most_possible


def regroup_pairs(pairs: np.ndarray, new_labels: list[int]) -> np.ndarray:
    """Return the counts of pairs, if each label k becomes `new_labels[k]`."""
    grouping = np.eye(max(new_labels) + 1, dtype=int)[new_labels]
    return grouping.T @ pairs @ grouping
