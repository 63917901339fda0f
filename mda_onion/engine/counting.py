"""Labelling all the signals with a model, and counting the labels."""

from collections.abc import Iterator

import numpy as np

from ..arrays import Array, atom_blocks, atom_slabs, empty_beside
from .model import NO_DATA, UNCLASSIFIED, Model
from .signals import MAX_FITTED, Run, Signals, dims_first, scattered
from .windows import Fixed, Windows

# Shape (n_frames, n_atoms); a list of them if the signals were a list.
Labels = Array | list[Array]


def label_all(signals: Signals, model: Model) -> Labels:
    labels = [_label_run(run, model) for run in signals.runs]
    return labels if signals.is_list else labels[0]


def _label_run(run: Run, model: Model) -> Array:
    labels = empty_beside(run.values, run.values.shape[:2], np.int8)
    for atoms, slab in atom_slabs(run.values):
        found = np.full(slab.shape[:2], NO_DATA, np.int8)
        for few, block in atom_blocks(slab):
            found[run.rows, few] = model.label(dims_first(block[run.rows]))
        labels[:, atoms] = found
    return labels


def tally(labels: np.ndarray, n_states: int) -> np.ndarray:
    return np.array([np.count_nonzero(labels == label) for label in range(n_states + 1)])


def count_labels(signals: Signals, model: Model) -> np.ndarray:
    return np.sum([tally(model.label(b), len(model.states)) for b in signals.blocks()], axis=0)


def count_and_collect(signals: Signals, model: Model) -> tuple[np.ndarray, Windows, float]:
    """The counts; ENV0 from as many atoms as fit; and how many samples those atoms make."""
    sample = signals.sample
    left = count_labels(sample, model)[UNCLASSIFIED] * signals.n_dims
    # Sliding windows keep whole signals, so they cannot take more atoms than the sample has.
    room = MAX_FITTED / max(left, 1) if type(model.kind) is Fixed else 1
    gain = min(signals.size / sample.size, room)
    counts = np.zeros(len(model.states) + 1, int)

    def unclassified() -> Iterator[np.ndarray]:
        for run in signals.runs:
            wanted, seen = np.zeros(run.n_atoms, bool), 0
            count = round(run.n_atoms * gain * sample.size / signals.size)
            wanted[scattered(run.n_atoms, max(1, count))] = True
            for _, block in run.blocks():
                labels = model.label(block)
                counts[:] += tally(labels, len(model.states))
                atoms, seen = wanted[seen : seen + block.shape[2]], seen + block.shape[2]
                if atoms.any():
                    yield np.where(labels[:, atoms] == UNCLASSIFIED, block[:, :, atoms], np.nan)

    return counts, Windows.of(unclassified(), model.kind), gain
