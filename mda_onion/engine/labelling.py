"""Labelling all the signals with a model, and counting the labels."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array, DiskArray, finish_writing, for_kernel, slices
from ..parallel.executor import SERIAL_EXECUTOR, Executor, LazyResult, Stage
from .kinetics import next_windows
from .model import NO_DATA, UNCLASSIFIED, Model, missing_in
from .signals import SignalPart, Signals, scattered_indices
from .windows import FixedWindows, WindowSet

# Shape (n_frames, n_atoms); a list of them if the signals were a list.
Labels = Array | list[Array]


def label_all(signals: Signals, model: Model, team: Executor = SERIAL_EXECUTOR) -> Labels:
    team = team if signals.is_large else SERIAL_EXECUTOR
    labels = [team.output(run.values, run.values.shape[:2], np.int8) for run in signals.runs]
    signals.passed(team, Stage("Labelling", None), partial(_label, model, labels))
    labels = [
        own if isinstance(run.values, DiskArray) else np.asarray(own)
        for run, own in zip(signals.runs, labels, strict=True)
    ]
    return labels if signals.is_list else labels[0]


def _label(model: Model, labels: list[Array], signals: Signals, part: SignalPart) -> None:
    run, own = signals.runs[part.number], labels[part.number]
    for atoms in slices(part.starts):
        found = np.full((len(own), atoms.stop - atoms.start), NO_DATA, np.int8)
        for first, block in run.blocks(range(atoms.start, atoms.stop, part.starts.step)):
            found[run.rows, first - atoms.start :][:, : block.shape[2]] = model.label(block)
        own[:, atoms] = found
    finish_writing(own)


class Tally(NamedTuple):
    """How often each label occurs, and how often each follows each other."""

    counts: np.ndarray
    pairs: np.ndarray

    @classmethod
    def empty(cls, model: Model) -> Tally:
        size = len(model.states) + 1
        return cls(np.zeros(size, int), np.zeros((size, size), int))

    def add(
        self, model: Model, block: np.ndarray, missing: np.ndarray | None, overlap: int
    ) -> np.ndarray:
        """It returns the labels of the block's whole spans."""
        spans, stride, n_states = model.spans(block), model.kind.stride, len(model.states)
        n_whole, n_left = divmod(block.shape[1], stride)
        whole, known = spans[:n_whole], block[0].size
        found = [
            stride * np.count_nonzero(flags[:n_whole]) + n_left * np.count_nonzero(flags[n_whole:])
            for flags in (spans == label for label in range(1, n_states + 1))
        ]
        if missing is not None:
            known -= np.count_nonzero(missing)
            whole[missing[: n_whole * stride : stride]] = NO_DATA
        self.counts[:] += [known - sum(found), *found]
        self.pairs[:] += next_windows(whole, model.kind, overlap, n_states)
        return whole


def count_labels(signals: Signals, model: Model) -> Tally:
    tally = Tally.empty(model)
    for block in map(for_kernel, signals.blocks()):
        tally.add(model, block, missing_in(block), signals.overlap)
    return tally


class CountRequest(NamedTuple):
    """What to count in a pass over large signals."""

    model: Model
    share: float = 0  # of the atoms, whose unclassified windows are wanted too


class Counted(NamedTuple):
    """For each part of the signals: its tally, and the strips of what it leaves unclassified."""

    parcels: list[LazyResult[tuple[Tally, list[np.ndarray]]]]

    def opened(self, kind: FixedWindows) -> tuple[Tally, WindowSet]:
        tallies = []

        def strips() -> Iterator[np.ndarray]:
            for parcel in self.parcels:
                tally, own = parcel.open()
                tallies.append(tally)
                yield from own

        windows = WindowSet.joined(kind, strips())
        return Tally(*map(sum, zip(*tallies, strict=True))), windows  # type: ignore[arg-type]


def count_all(
    signals: Signals, wanted: Mapping[int, CountRequest], step: Stage, team: Executor
) -> dict[int, Counted]:
    """By Δt. Each block is read once for all of them."""
    step = step._replace(name=f"{step.name} {list(wanted)}")
    parts = [own for _, own in signals.passed(team, step, partial(_count, wanted))]
    return {delta_t: Counted([own[i] for own in parts]) for i, delta_t in enumerate(wanted)}


def _count(
    wanted: Mapping[int, CountRequest], signals: Signals, part: SignalPart
) -> list[LazyResult[Any]]:
    run = signals.runs[part.number]
    tallies = {delta_t: Tally.empty(one.model) for delta_t, one in wanted.items()}
    strips: dict[int, list[np.ndarray]] = {delta_t: [] for delta_t in wanted}
    is_chosen = {delta_t: np.zeros(run.n_atoms, bool) for delta_t in wanted}
    for delta_t, (_, share) in wanted.items():
        if share:
            is_chosen[delta_t][
                scattered_indices(run.n_atoms, max(1, round(share * run.n_atoms)))
            ] = True
    for first, view in run.blocks(part.starts):
        missing = missing_in(block := for_kernel(view))
        for delta_t, (model, _) in wanted.items():
            spans = tallies[delta_t].add(model, block, missing, signals.overlap)
            atoms = np.flatnonzero(is_chosen[delta_t][first : first + block.shape[2]])
            if len(atoms) and block.shape[1] >= delta_t:
                mask = spans.take(atoms, axis=1) == UNCLASSIFIED
                strips[delta_t].append(model.kind.picked(block, atoms, mask))
    return [LazyResult((tallies[delta_t], strips[delta_t])) for delta_t in wanted]
