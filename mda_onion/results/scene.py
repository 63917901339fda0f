"""Chosen frames and atoms of a result, with their positions: what exports and snapshots show."""

from __future__ import annotations

from collections.abc import Generator, Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from numbers import Integral
from pathlib import Path
from typing import NamedTuple

import numpy as np
from MDAnalysis import AtomGroup, Universe
from MDAnalysis.coordinates.base import ProtoReader

from ..arrays import SLAB
from ..engine.model import NO_DATA
from ..errors import comma_list
from ..errors import require_count
from ..errors import require_flag
from .data import Result
from ..io.selection import checked_selection
from ..space.box import Periodic
from ..space.box import edge_vectors
from ..errors import option
from ..io.metadata import input_files
from ..io.metadata import metadata_of
from ..io.reading import restoring_frame
from ..io.reading import read_frame

OPTIONS = ("start", "stop", "step", "frames", "select", "states", "signals", "basins")


def require_analysed_universe(
    result: Result, universe: Universe | AtomGroup, analysed_reader: ProtoReader | None = None
) -> None:
    """Refuse any Universe but one with the trajectory that `result` is of."""
    if result.atom_map is None:
        raise ValueError("These results come from a file of signals, and belong to no trajectory.")
    if not hasattr(universe, "universe"):
        raise ValueError("This needs the Universe that was analysed. Give it as `universe`.")
    reader = universe.universe.trajectory
    if reader is not analysed_reader and (how := result.atom_map.identity.difference(reader)):
        raise ValueError(
            f"This is not the trajectory that was analysed: {how}. "
            "Open the same files, with all their frames."
        )


class ExportFrame(NamedTuple):
    """One frame. The arrays have a row for each of the scene's atoms."""

    row: int
    labels: np.ndarray
    signals: np.ndarray  # (n, n_dims), or (n, 0) if they are not wanted
    positions: np.ndarray
    dimensions: np.ndarray | None
    origin: np.ndarray


@dataclass(frozen=True, eq=False)
class Scene:
    result: Result
    universe: Universe
    rows: np.ndarray
    has_range: bool
    selection: np.ndarray | None  # atom indices
    states: list[int] | None
    signals: bool | None
    basins: bool = False  # whether each state gives way to its basin

    @classmethod
    def of(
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
        require_flag("basins", basins)
        known = list(range(1 + (result.fit.basins.count if basins else result.fit.n_states)))
        has_range = any(one is not None for one in (start, stop, step))
        if frames is not None and has_range:
            raise ValueError(
                f"{option('frames')} cannot be combined with {option('start')}, "
                f"{option('stop')} or {option('step')}. Give one or the other."
            )
        rows = (
            rows_of_frames(result.frames, frames)
            if frames is not None
            else _span(result, start, stop, step)
        )
        if states is not None:
            states = list(dict.fromkeys(_whole_numbers("states", states)))
            if not states or not set(states) <= {NO_DATA, *known}:
                raise ValueError(
                    f"{option('states', states)} names no {'basin' if basins else 'state'}. "
                    f"Choose from {comma_list(known, 100)}."
                )
        if signals is not None and not isinstance(signals, bool | np.bool_):
            raise ValueError(f"signals={signals!r} is not understood. Give True or False.")
        signals = None if signals is None else bool(signals)
        selection = None if select is None else checked_selection(universe, select).ix
        has_range |= frames is not None
        return cls(result, universe, rows, has_range, selection, states, signals, bool(basins))

    @property
    def inputs(self) -> list[Path]:
        """The Universe's files, which must never be overwritten."""
        return [] if self.universe is None else input_files(self.universe)

    @cached_property
    def indices(self) -> np.ndarray:
        assert self.result.atom_map is not None
        return np.sort(self.result.atom_map.members) if self.selection is None else self.selection

    @cached_property
    def atoms(self) -> AtomGroup:
        return self.universe.atoms[self.indices]

    @cached_property
    def columns(self) -> np.ndarray:
        """Of each atom in the results, or -1."""
        assert self.result.atom_map is not None
        return self.result.atom_map.column_of_atom()[self.indices]

    @property
    def shown(self) -> list[int]:
        return list(range(NO_DATA, self.last_label + 1)) if self.states is None else self.states

    @property
    def last_label(self) -> int:
        return self.result.fit.basins.count if self.basins else self.result.fit.n_states

    @property
    def label_column(self) -> str:
        return "onion_basin" if self.basins else "onion_label"

    @property
    def named(self) -> list[int]:
        """The labels that the user has named."""
        fit = self.result.fit
        if self.basins:
            return [k for k in range(1, self.last_label + 1) if fit.largest_in(k) in fit.names]
        return list(fit.names)

    def cell(self, shot: ExportFrame) -> tuple[np.ndarray, Periodic] | None:
        """The edges in rows, of length 1 where there is none; and the periodic directions."""
        edges = edge_vectors(shot.dimensions)
        exists = edges.diagonal() > 0
        a, b, c = map(bool, exists & self.result.provenance.pbc)
        return (edges + np.diag(~exists), (a, b, c)) if exists.any() else None

    def bounds(self, shot: ExportFrame) -> tuple[np.ndarray, np.ndarray]:
        """The edges and the origin of an upright box around the atoms, in any unit of length."""
        present = shot.positions[np.isfinite(shot.positions).all(axis=1)].astype(float)
        low, high = (present.min(axis=0), present.max(axis=0)) if len(present) else np.zeros((2, 3))
        margin = max((high - low).max() / 20, abs(low).max() / 1e5) or 1
        return np.diag(high - low + 2 * margin), low - margin

    def values(self, columns: np.ndarray) -> Iterator[tuple[int, np.ndarray, np.ndarray]]:
        """For each frame: its row, and the labels and signals of `columns`."""
        result, absent = self.result, columns < 0
        length = max(1, SLAB // result.signals[:1].size // 4)
        start, labels, signals = -1, np.empty(0), np.empty(0)
        for row in self.rows.tolist():
            if row // length * length != start:
                start = row // length * length
                labels = result.labels[start : start + length]
                labels = result.fit.basins.of(labels) if self.basins else labels
                signals = (
                    result.signals[start : start + length]
                    if self.signals
                    else np.empty((*labels.shape, 0))
                )
            own = signals[row - start].take(columns, axis=0)
            own[absent] = np.nan
            yield row, np.where(absent, np.int8(NO_DATA), labels[row - start].take(columns)), own

    def shots(self) -> Generator[ExportFrame, None, None]:
        reader, origin = self.universe.trajectory, metadata_of(self.universe).origin
        with restoring_frame(reader):
            for row, labels, signals in self.values(self.columns):
                ts = read_frame(reader, self.result.frames[row])
                positions = ts.positions.take(self.indices, axis=0)
                dimensions = None if ts.dimensions is None else ts.dimensions.copy()
                yield ExportFrame(
                    row, labels, signals, positions, dimensions, ts.data.get("origin", origin)
                )

    def kept(self, shot: ExportFrame) -> slice | np.ndarray:
        """An index of the atoms that are present, and in the wanted states."""
        if self.states is None and np.isfinite(shot.positions).all():
            return slice(None)
        return np.isfinite(shot.positions).all(axis=1) & np.isin(shot.labels, self.shown)


def _whole_numbers(name: str, given: object) -> list[int]:
    values = given.tolist() if isinstance(given, np.ndarray) else given
    values = list(values) if isinstance(values, Iterable) else [values]
    if not all(map(_is_whole, values)):
        raise ValueError(f"{option(name, given)} is not understood. Give a list of whole numbers.")
    return list(map(int, values))


def _is_whole(value: object) -> bool:
    return isinstance(value, Integral) and not isinstance(value, bool)


def rows_of_frames(analysed: np.ndarray, frames: Iterable[int] | int) -> np.ndarray:
    """The rows of these trajectory frames."""
    row_of = {int(frame): row for row, frame in enumerate(analysed)}
    frames = _whole_numbers("frames", frames)
    if not frames or (missing := [frame for frame in frames if frame not in row_of]):
        raise ValueError(
            f"The frames {comma_list(missing) if frames else '[]'} were not analysed. "
            f"Choose from {comma_list(analysed, 3)} up to {analysed.max()}."
        )
    return np.array([row_of[frame] for frame in frames])


def _span(result: Result, start: int | None, stop: int | None, step: int | None) -> np.ndarray:
    require_count("step", 1 if step is None else step)
    for name, value in (("start", start), ("stop", stop)):
        if value is not None and not _is_whole(value):
            raise ValueError(f"{name}={value!r} is not a frame. Give a whole number.")
    wanted = range(result.frames.max() + 1)[start:stop]
    rows = np.flatnonzero((result.frames >= wanted.start) & (result.frames < wanted.stop))
    if not len(rows):
        raise ValueError(
            f"No analysed frame lies between {option('start')} and {option('stop')}. "
            f"They go from {result.frames.min()} to {result.frames.max()}."
        )
    return rows[::step]
