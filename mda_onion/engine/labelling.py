"""Labelling all the signals with a model, and counting the labels."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from functools import partial
from typing import NamedTuple

import numpy as np

from ..arrays import Array, DiskArray, finish_writing, for_kernel, slices
from ..parallel.checkpoints import LazyResult
from ..parallel.executor import SERIAL_EXECUTOR, Executor, Stage
from .kinetics import next_window_pairs
from .model import NO_DATA, UNCLASSIFIED, Model, missing_in
from .signals import SignalPart, Signals, scattered_indices
from .windows import Windowing, WindowSet

# Shape (n_frames, n_atoms); a list of them if the signals were a list.
Labels = Array | list[Array]


def label_all(signals: Signals, model: Model, executor: Executor = SERIAL_EXECUTOR) -> Labels:
    """Give every value its label. The labels are on disk if the signals are."""
    if not signals.is_large:
        executor = SERIAL_EXECUTOR
    labels = [executor.new_array(run.values, run.values.shape[:2], np.int8) for run in signals.runs]
    signals.map_parts(executor, Stage("Labelling", None), partial(_label_part, model, labels))
    labels = [
        run_labels if isinstance(run.values, DiskArray) else np.asarray(run_labels)
        for run, run_labels in zip(signals.runs, labels, strict=True)
    ]
    return labels if signals.is_list else labels[0]


def _label_part(model: Model, labels: list[Array], signals: Signals, part: SignalPart) -> None:
    run = signals.runs[part.run_index]
    run_labels = labels[part.run_index]
    for atoms in slices(part.starts):
        slab_labels = np.full((len(run_labels), atoms.stop - atoms.start), NO_DATA, np.int8)
        this_slab = range(atoms.start, atoms.stop, part.starts.step)
        for first_atom, block in run.blocks(this_slab):
            start = first_atom - atoms.start
            slab_labels[run.rows, start : start + block.shape[2]] = model.label(block)
        run_labels[:, atoms] = slab_labels
    finish_writing(run_labels)


class Tally(NamedTuple):
    """How often each label occurs, and how often each follows each other."""

    counts: np.ndarray  # (n_states + 1,)
    pairs: np.ndarray  # (n_states + 1, n_states + 1)

    @classmethod
    def empty(cls, model: Model) -> Tally:
        n_labels = len(model.states) + 1
        return cls(np.zeros(n_labels, int), np.zeros((n_labels, n_labels), int))

    def add(
        self, model: Model, block: np.ndarray, is_missing: np.ndarray | None, overlap: int
    ) -> np.ndarray:
        """Count the labels of a block, and return those of its whole spans."""
        spans = model.span_labels(block)
        stride = model.windowing.stride
        n_states = len(model.states)
        n_whole_spans, n_frames_left = divmod(block.shape[1], stride)
        state_counts = []
        for label in range(1, n_states + 1):
            has_label = spans == label
            in_whole_spans = stride * np.count_nonzero(has_label[:n_whole_spans])
            in_last_span = n_frames_left * np.count_nonzero(has_label[n_whole_spans:])
            state_counts.append(in_whole_spans + in_last_span)

        whole_spans = spans[:n_whole_spans]
        n_known = block[0].size
        if is_missing is not None:
            n_known -= np.count_nonzero(is_missing)
            whole_spans[is_missing[: n_whole_spans * stride : stride]] = NO_DATA
        self.counts[:] += [n_known - sum(state_counts), *state_counts]
        self.pairs[:] += next_window_pairs(whole_spans, model.windowing, overlap, n_states)
        return whole_spans


def count_labels(signals: Signals, model: Model) -> Tally:
    """Count them in this process, without keeping them."""
    tally = Tally.empty(model)
    for block in signals.blocks():
        block = for_kernel(block)
        tally.add(model, block, missing_in(block), signals.overlap)
    return tally


class CountRequest(NamedTuple):
    """What to count in a pass over large signals."""

    model: Model
    searched_share: float = 0  # of the atoms, whose unclassified windows are wanted too


# Of one part of the signals: its tally, and the strips of what it leaves unclassified.
_PartCount = tuple[Tally, list[np.ndarray]]


class PartCounts(NamedTuple):
    """The answer to a `CountRequest`, from each part of the signals."""

    parts: list[LazyResult[_PartCount]]

    def load(self, windowing: Windowing) -> tuple[Tally, WindowSet]:
        """Return the tally of all parts, and their unclassified windows."""
        tallies = []

        def load_strips() -> Iterator[np.ndarray]:
            # One part at a time, so that no second copy of all the strips is held.
            for part in self.parts:
                tally, strips = part.load()
                tallies.append(tally)
                yield from strips

        unclassified = WindowSet.from_strips(windowing, load_strips())
        counts = np.sum([tally.counts for tally in tallies], axis=0)
        pairs = np.sum([tally.pairs for tally in tallies], axis=0)
        return Tally(counts, pairs), unclassified


def count_in_parts(
    signals: Signals, requests: Mapping[int, CountRequest], stage: Stage, executor: Executor
) -> dict[int, PartCounts]:
    """Answer the requests, which are by Δt. Each block is read once for all of them."""
    stage = stage._replace(checkpoint_name=f"{stage.checkpoint_name} {list(requests)}")
    by_part = signals.map_parts(executor, stage, partial(_count_part, requests))
    answers = {}
    for delta_t in requests:
        answers[delta_t] = PartCounts([counts[delta_t] for counts in by_part.values()])
    return answers


def _count_part(
    requests: Mapping[int, CountRequest], signals: Signals, part: SignalPart
) -> dict[int, LazyResult[_PartCount]]:
    run = signals.runs[part.run_index]
    tallies = {delta_t: Tally.empty(request.model) for delta_t, request in requests.items()}
    strips: dict[int, list[np.ndarray]] = {delta_t: [] for delta_t in requests}
    is_searched = {
        delta_t: _flag_share_of_atoms(run.n_atoms, request.searched_share)
        for delta_t, request in requests.items()
    }
    for first_atom, block in run.blocks(part.starts):
        block = for_kernel(block)
        _, n_frames, n_atoms = block.shape
        is_missing = missing_in(block)
        for delta_t, request in requests.items():
            spans = tallies[delta_t].add(request.model, block, is_missing, signals.overlap)
            searched = np.flatnonzero(is_searched[delta_t][first_atom : first_atom + n_atoms])
            if len(searched) and n_frames >= delta_t:
                mask = spans.take(searched, axis=1) == UNCLASSIFIED
                strips[delta_t].append(request.model.windowing.take_masked(block, searched, mask))
    return {delta_t: LazyResult((tallies[delta_t], strips[delta_t])) for delta_t in requests}


def _flag_share_of_atoms(n_atoms: int, share: float) -> np.ndarray:
    flags = np.zeros(n_atoms, bool)
    if share:
        flags[scattered_indices(n_atoms, max(1, round(share * n_atoms)))] = True
    return flags
