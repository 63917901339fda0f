"""What labels of shape (n_frames, n_atoms) say about stays and transitions.

How much better than chance atoms keep their labels.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..arrays import Array, atom_blocks, atom_slabs, for_kernel
from ..errors import require_count, warn
from ..kernels.clustering_loops import count_label_pairs
from .model import NO_DATA, UNCLASSIFIED
from .windows import FixedWindows

# Noise seldom spoils more windows in a row than this. A longer gap is a stay somewhere else.
MAX_GAP_IN_WINDOWS = 5
EVENT = [("atom", np.int64), ("from", np.int8), ("to", np.int8), ("frame", np.int64)]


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
    """Stretches of one label, by atom and then by time."""

    atom: np.ndarray
    start: np.ndarray
    length: np.ndarray
    label: np.ndarray

    @classmethod
    def of(cls, labels: np.ndarray) -> Stays:
        by_atom, begins = np.ascontiguousarray(labels.T), np.ones(labels.shape[::-1], bool)
        begins[:, 1:] = by_atom[:, 1:] != by_atom[:, :-1]
        flat = np.flatnonzero(begins)
        atom, start = np.divmod(flat, len(labels))
        return cls(atom, start, np.diff(flat, append=labels.size), by_atom.take(flat))

    @property
    def before(self) -> np.ndarray:
        return np.where(self.start > 0, np.roll(self.label, 1), NO_DATA)

    @property
    def after(self) -> np.ndarray:
        return np.where(np.roll(self.start, -1) > 0, np.roll(self.label, -1), NO_DATA)


def bridge_gaps(labels: np.ndarray, max_gap: int) -> np.ndarray:
    """Each ENV0 gap of up to `max_gap` frames, shared out between the states on either side."""
    stays = Stays.of(labels)
    before, after = stays.before, stays.after
    gap = (stays.label == UNCLASSIFIED) & (stays.length <= max_gap) & ((before > 0) | (after > 0))
    # A gap at the data's edge is no exit: it belongs to its one neighbor.
    early = np.where(gap, np.where(before > 0, before, after), stays.label)
    late = np.where(gap, np.where(after > 0, after, before), stays.label)
    half = stays.length // 2
    lengths = np.column_stack([half, stays.length - half]).ravel()
    return np.repeat(np.column_stack([early, late]).ravel(), lengths).reshape(-1, len(labels)).T


def _blocks(labels: Array, max_gap: int) -> Iterator[tuple[int, np.ndarray]]:
    for atoms, block in atom_blocks(labels):
        yield atoms.start, bridge_gaps(block, max_gap) if max_gap else block


def longest_bridged_gap(delta_t: int, bridge: bool, max_gap: int | None) -> int:
    if max_gap is not None:
        require_count("max_gap", max_gap, least=0)
    if max_gap and not bridge:
        warn(f"max_gap={max_gap} is not used, as no gap is bridged. Give bridge=True with it.")
    return bridge * (MAX_GAP_IN_WINDOWS * delta_t if max_gap is None else max_gap)


def populations(labels: Array, n_states: int) -> np.ndarray:
    counts = np.zeros((len(labels), n_states + 1))
    for _, slab in atom_slabs(labels):
        for label in range(n_states + 1):
            counts[:, label] += (slab == label).view(np.int8).sum(axis=1, dtype=np.int32)
    with np.errstate(invalid="ignore"):
        return counts / counts.sum(axis=1, keepdims=True)


def pair_counts(earlier: np.ndarray, later: np.ndarray, n_states: int) -> np.ndarray:
    counts = np.zeros((4, n_states + 2, n_states + 2), np.int64)
    count_label_pairs(
        *(for_kernel(one.astype(np.int8, copy=False)).ravel() for one in (earlier, later)), counts
    )
    return counts.sum(axis=0)[1:, 1:]


def transitions(runs: list[Array], n_states: int, lag: int, max_gap: int) -> Transitions:
    require_count("lag", lag)
    if lag >= (longest := max(map(len, runs))):
        raise ValueError(f"lag={lag} spans the whole run. Give a lag below {longest}.")
    counts = np.zeros((n_states + 1,) * 2, int)
    for labels in runs:
        for _, block in _blocks(labels, max_gap):
            counts += pair_counts(block[:-lag], block[lag:], n_states)
    return Transitions(counts, counts / np.maximum(counts.sum(axis=1, keepdims=True), 1))


def residence_times(runs: list[Array], n_states: int, max_gap: int) -> dict[int, Residence]:
    parts = []
    for labels in runs:
        for _, block in _blocks(labels, max_gap):
            stays = Stays.of(block)
            lengths = stays.length.astype(np.int32)
            parts.append((stays.label, lengths, stays.before != NO_DATA, stays.after != NO_DATA))
    label, length, entered, left = map(np.concatenate, zip(*parts, strict=True))
    found = {}
    for state in range(1, n_states + 1):
        own = label == state
        mean = mean_stay(length[own].sum(), left[own].sum())
        found[state] = Residence(mean, length[own], ~(entered[own] & left[own]), left[own])
    return found


def mean_stay(n_frames: float, n_exits: float) -> float:
    return float(n_frames / n_exits) if n_exits else np.inf


def stay_counts(runs: list[Array], n_states: int, max_gap: int) -> np.ndarray:
    """All stays, and those whose end was seen, by label and length. It keeps no list of them."""
    counts = np.zeros((2, n_states + 1, max(map(len, runs)) + 1), int)
    for labels in runs:
        for _, block in _blocks(labels, max_gap):
            stays = Stays.of(block)
            is_state = stays.label > 0
            for table, kept in zip(
                counts, (is_state, is_state & (stays.after != NO_DATA)), strict=True
            ):
                np.add.at(table, (stays.label[kept], stays.length[kept]), 1)
    return counts


def events(runs: list[Array], max_gap: int, with_run: bool) -> np.ndarray:
    tables = []
    for run, labels in enumerate(runs):
        for first_atom, block in _blocks(labels, max_gap):
            stays = Stays.of(block)
            real = (stays.before != NO_DATA) & (stays.label != NO_DATA)
            table = np.full(real.sum(), run, EVENT + [("run", np.int64)] * with_run)
            table["atom"], table["frame"] = first_atom + stays.atom[real], stays.start[real]
            table["from"], table["to"] = stays.before[real], stays.label[real]
            tables.append(table)
    return np.concatenate(tables)


# Below this, atoms leave a state or a basin almost as if the labels were dealt at random.
MIN_PERSISTENCE = 0.3


def next_windows(spans: np.ndarray, kind: FixedWindows, overlap: int, n_states: int) -> np.ndarray:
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
