"""Labelling all the signals with a model, and counting the labels."""

from collections.abc import Iterator

import numpy as np

from ..arrays import Array, atom_blocks, atom_slabs, empty_beside
from .model import NO_DATA, UNCLASSIFIED, Model
from .persistence import next_windows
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


class Tally:
    """How often each label occurs, and how often each follows each other."""

    def __init__(self, model: Model, overlap: int) -> None:
        self._kind, self._overlap, self._n_states = model.kind, overlap, len(model.states)
        self.counts = np.zeros(self._n_states + 1, int)
        self.pairs = np.zeros((self._n_states + 1,) * 2, int)

    def add(self, labels: np.ndarray) -> None:
        self.counts += [np.count_nonzero(labels == label) for label in range(self._n_states + 1)]
        self.pairs += next_windows(labels, self._kind, self._overlap, self._n_states)


def count_labels(signals: Signals, model: Model) -> Tally:
    tally = Tally(model, signals.overlap)
    for block in signals.blocks():
        tally.add(model.label(block))
    return tally


def count_and_collect(signals: Signals, model: Model) -> tuple[Tally, Windows, float]:
    """The counts; ENV0 from as many atoms as fit; and how many samples those atoms make."""
    sample = signals.sample
    left = count_labels(sample, model).counts[UNCLASSIFIED] * signals.n_dims
    # Sliding windows keep whole signals, so they cannot take more atoms than the sample has.
    room = MAX_FITTED / max(left, 1) if type(model.kind) is Fixed else 1
    gain = min(signals.size / sample.size, room)
    tally = Tally(model, signals.overlap)

    def unclassified() -> Iterator[np.ndarray]:
        for run in signals.runs:
            wanted, seen = np.zeros(run.n_atoms, bool), 0
            count = round(run.n_atoms * gain * sample.size / signals.size)
            wanted[scattered(run.n_atoms, max(1, count))] = True
            for _, block in run.blocks():
                labels = model.label(block)
                tally.add(labels)
                atoms, seen = wanted[seen : seen + block.shape[2]], seen + block.shape[2]
                if atoms.any():
                    yield np.where(labels[:, atoms] == UNCLASSIFIED, block[:, :, atoms], np.nan)

    return tally, Windows.of(unclassified(), model.kind), gain
