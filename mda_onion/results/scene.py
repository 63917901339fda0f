"""Chosen frames and atoms of a result, with their positions: what exports and snapshots show.

A `Scene` holds the choice, and yields an `ExportFrame` for each of its frames. Here, as everywhere,
a frame is a frame of the trajectory, and a row is an analysed frame's index in the result.
"""

from __future__ import annotations

from collections.abc import Generator, Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from numbers import Integral
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from MDAnalysis import AtomGroup, Universe
from MDAnalysis.coordinates.base import ProtoReader

from ..arrays import SLAB
from ..engine.model import NO_DATA
from ..errors import comma_list, option, require_count, require_flag
from ..io.metadata import input_files, metadata_of
from ..io.reading import read_frame, restoring_frame
from ..io.selection import checked_selection
from ..space.box import Periodic, edge_vectors
from .data import Result

# The options of `OnionResults.write`, which make a scene.
SCENE_OPTIONS = ("start", "stop", "step", "frames", "select", "states", "signals", "basins")


class ExportFrame(NamedTuple):
    """One frame of a scene. `labels`, `signals` and `positions` are of the scene's atoms."""

    row: int
    labels: np.ndarray  # (n_atoms,)
    signals: np.ndarray  # (n_atoms, n_dims), or (n_atoms, 0) if they are not wanted
    positions: np.ndarray  # (n_atoms, 3); NaN for an atom that is missing from this frame
    dimensions: np.ndarray | None  # the box's three lengths and three angles, if there is one
    origin: np.ndarray  # (3,): the box's corner

    def is_present(self) -> np.ndarray:
        """Return whether each atom has a position in this frame."""
        return np.isfinite(self.positions).all(axis=1)


@dataclass(frozen=True, eq=False)
class Scene:
    """The frames, atoms and labels of a result that are to be written or drawn."""

    result: Result
    universe: Universe  # it may be None for a format that needs no positions
    rows: np.ndarray
    has_chosen_frames: bool  # whether the user named frames or a range of them
    selection: np.ndarray | None  # atom indices; None for the atoms that have labels
    states: list[int] | None  # the labels to show; None for all
    signals: bool | None  # whether to add the signals; None leaves that to the format
    basins: bool = False  # whether each state's label is replaced by that of its basin

    @classmethod
    def from_options(
        cls,
        result: Result,
        universe: Universe,
        *,
        start: int | None = None,
        stop: int | None = None,
        step: int | None = None,
        frames: Iterable[int] | int | None = None,
        select: str | None = None,
        states: Iterable[int] | int | None = None,
        signals: bool | None = None,
        basins: bool = False,
    ) -> Scene:
        """Check the options, which `OnionResults.write` explains, and make a scene of them."""
        require_flag("basins", basins)
        has_range = start is not None or stop is not None or step is not None
        if frames is None:
            rows = _rows_in_range(result.frames, start, stop, step)
        elif has_range:
            raise ValueError(
                f"{option('frames')} cannot be combined with {option('start')}, "
                f"{option('stop')} or {option('step')}. Give one or the other."
            )
        else:
            rows = rows_of_frames(result.frames, frames)
        has_chosen_frames = has_range or frames is not None

        if states is not None:
            states = _checked_states(states, result, basins)
        if signals is not None:
            if not isinstance(signals, bool | np.bool_):
                raise ValueError(f"signals={signals!r} is not understood. Give True or False.")
            signals = bool(signals)
        selection = None if select is None else checked_selection(universe, select).ix
        return cls(
            result, universe, rows, has_chosen_frames, selection, states, signals, bool(basins)
        )

    @property
    def input_files(self) -> list[Path]:
        """The Universe's files, which must never be overwritten."""
        return [] if self.universe is None else input_files(self.universe)

    @cached_property
    def indices(self) -> np.ndarray:
        """The index in the Universe of each of the scene's atoms."""
        assert self.result.atom_map is not None
        if self.selection is None:
            return np.sort(self.result.atom_map.members)
        return self.selection

    @cached_property
    def atoms(self) -> AtomGroup:
        return self.universe.atoms[self.indices]

    @cached_property
    def columns(self) -> np.ndarray:
        """The result's column for each of the scene's atoms, or -1 for one that has none."""
        assert self.result.atom_map is not None
        return self.result.atom_map.column_of_atom()[self.indices]

    @property
    def last_label(self) -> int:
        return _last_label(self.result, self.basins)

    @property
    def all_labels(self) -> range:
        """Every label that an atom may have, from -1. So label k is at index k + 1."""
        return range(NO_DATA, self.last_label + 1)

    @property
    def shown_labels(self) -> list[int]:
        """The labels to write or to show."""
        return list(self.all_labels) if self.states is None else self.states

    @property
    def named_labels(self) -> list[int]:
        """The labels that the user has named. A basin has the name of its largest state."""
        fit = self.result.fit
        if not self.basins:
            return list(fit.names)
        basins = range(1, self.last_label + 1)
        return [basin for basin in basins if fit.largest_in(basin) in fit.names]

    @property
    def label_column(self) -> str:
        """The name of the labels' column in an exported file."""
        return "onion_basin" if self.basins else "onion_label"

    def iter_frames(self) -> Generator[ExportFrame, None, None]:
        """Read the scene's frames. Afterwards the trajectory is back at the frame where it was."""
        reader = self.universe.trajectory
        default_origin = metadata_of(self.universe).origin
        with restoring_frame(reader):
            for row, labels, signals in self.iter_values(self.columns):
                ts = read_frame(reader, self.result.frames[row])
                positions = ts.positions.take(self.indices, axis=0)
                dimensions = None if ts.dimensions is None else ts.dimensions.copy()
                origin = ts.data.get("origin", default_origin)
                yield ExportFrame(row, labels, signals, positions, dimensions, origin)

    def iter_values(self, columns: np.ndarray) -> Iterator[tuple[int, np.ndarray, np.ndarray]]:
        """Yield each of the scene's rows, with the labels and the signals of `columns` in it.

        A column of -1 gets the label -1, and NaN as its signal. No trajectory is read.
        """
        has_no_column = columns < 0
        # The result may be on disk, so it is read in slabs of many rows.
        values_per_row = self.result.signals[:1].size
        rows_per_slab = max(1, SLAB // values_per_row // 4)
        loaded_start = None
        for row in self.rows.tolist():
            row_in_slab = row % rows_per_slab
            slab_start = row - row_in_slab
            if slab_start != loaded_start:
                slab_labels, slab_signals = self._read_rows(slab_start, slab_start + rows_per_slab)
                loaded_start = slab_start
            labels = slab_labels[row_in_slab].take(columns)
            labels = np.where(has_no_column, np.int8(NO_DATA), labels)
            signals = slab_signals[row_in_slab].take(columns, axis=0)
            signals[has_no_column] = np.nan
            yield row, labels, signals

    def _read_rows(self, start: int, stop: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the labels and signals of these rows. Unwanted signals have 0 dimensions."""
        labels = self.result.labels[start:stop]
        if self.basins:
            labels = self.result.fit.basins.of_labels(labels)
        if self.signals:
            return labels, self.result.signals[start:stop]
        return labels, np.empty((*labels.shape, 0))

    def atoms_to_show(self, frame: ExportFrame) -> slice | np.ndarray:
        """Return an index of the frame's atoms that are present and have a label to show."""
        if self.states is None and np.isfinite(frame.positions).all():
            return slice(None)
        return frame.is_present() & np.isin(frame.labels, self.shown_labels)

    def cell(self, frame: ExportFrame) -> tuple[np.ndarray, Periodic] | None:
        """Return the box's edges and whether each is periodic, or None if there is no box.

        The edges are the rows of a (3, 3) array. One that the box lacks gets the length 1.
        """
        edges = edge_vectors(frame.dimensions)
        has_edge = edges.diagonal() > 0
        if not has_edge.any():
            return None
        a, b, c = map(bool, has_edge & self.result.provenance.pbc)
        return edges + np.diag(~has_edge), (a, b, c)

    def bounds(self, frame: ExportFrame) -> tuple[np.ndarray, np.ndarray]:
        """Return the edges, (3, 3), and the origin of an upright box around the frame's atoms."""
        positions = frame.positions[frame.is_present()].astype(float)
        if len(positions):
            low = positions.min(axis=0)
            high = positions.max(axis=0)
        else:
            low = high = np.zeros(3)
        # The margin is relative, so that it suits any unit of length.
        margin = max((high - low).max() / 20, abs(low).max() / 1e5)
        if margin == 0:
            margin = 1
        return np.diag(high - low + 2 * margin), low - margin


def require_analysed_universe(
    result: Result, universe: Universe | AtomGroup, analysed_reader: ProtoReader | None = None
) -> None:
    """Refuse any Universe but one with the trajectory that `result` came from.

    `analysed_reader` is the very reader that was analysed, if it is at hand. It needs no check.
    """
    if result.atom_map is None:
        raise ValueError("These results come from a file of signals, and belong to no trajectory.")
    if not hasattr(universe, "universe"):
        raise ValueError("This needs the Universe that was analysed. Give it as `universe`.")
    reader = universe.universe.trajectory
    if reader is analysed_reader:
        return
    difference = result.atom_map.identity.difference(reader)
    if difference:
        raise ValueError(
            f"This is not the trajectory that was analysed: {difference}. "
            "Open the same files, with all their frames."
        )


def rows_of_frames(analysed_frames: np.ndarray, frames: Iterable[int] | int) -> np.ndarray:
    """Return the row of each of these frames of the trajectory, which must have been analysed."""
    row_of_frame = {int(frame): row for row, frame in enumerate(analysed_frames)}
    frames = _as_whole_numbers("frames", frames)
    missing = [frame for frame in frames if frame not in row_of_frame]
    if missing or not frames:
        missing_text = comma_list(missing) if missing else "[]"
        raise ValueError(
            f"The frames {missing_text} were not analysed. "
            f"Choose from {comma_list(analysed_frames, 3)} up to {analysed_frames.max()}."
        )
    return np.array([row_of_frame[frame] for frame in frames])


def _rows_in_range(
    analysed_frames: np.ndarray, start: int | None, stop: int | None, step: int | None
) -> np.ndarray:
    """Return every `step`-th of the rows whose frames are from `start` to before `stop`."""
    if step is not None:
        require_count("step", step)
    for name, value in (("start", start), ("stop", stop)):
        if value is not None and not _is_whole_number(value):
            raise ValueError(f"{name}={value!r} is not a frame. Give a whole number.")
    # Slicing a range resolves None and negative numbers.
    wanted = range(analysed_frames.max() + 1)[start:stop]
    rows = np.flatnonzero((analysed_frames >= wanted.start) & (analysed_frames < wanted.stop))
    if not len(rows):
        raise ValueError(
            f"No analysed frame lies between {option('start')} and {option('stop')}. "
            f"They go from {analysed_frames.min()} to {analysed_frames.max()}."
        )
    return rows[::step]


def _last_label(result: Result, basins: bool) -> int:
    return result.fit.basins.count if basins else result.fit.n_states


def _checked_states(states: Iterable[int] | int, result: Result, basins: bool) -> list[int]:
    """Return the labels that the option `states` names, in its order and without repeats."""
    labels = list(dict.fromkeys(_as_whole_numbers("states", states)))
    known_labels = list(range(_last_label(result, basins) + 1))
    if not labels or not set(labels) <= {NO_DATA, *known_labels}:
        noun = "basin" if basins else "state"
        raise ValueError(
            f"{option('states', labels)} names no {noun}. "
            f"Choose from {comma_list(known_labels, 100)}."
        )
    return labels


def _as_whole_numbers(name: str, value: object) -> list[int]:
    """Return the value of the option `name`, which is one whole number or several, as a list."""
    unpacked = value.tolist() if isinstance(value, np.ndarray) else value
    numbers: list[Any] = list(unpacked) if isinstance(unpacked, Iterable) else [unpacked]
    if not all(_is_whole_number(number) for number in numbers):
        raise ValueError(f"{option(name, value)} is not understood. Give a list of whole numbers.")
    return [int(number) for number in numbers]


def _is_whole_number(value: object) -> bool:
    return isinstance(value, Integral) and not isinstance(value, bool)
