"""Tables with a row for each particle in each frame, such as the tracks of an experiment.

`TableGrid` and `TableClock` are made from the columns that say when and of which particle a row
is. Tables of signals use them too.
"""

from __future__ import annotations

import math
import re
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ..errors import TrajectoryWarning, comma_list, note, size_in_words, warn
from ..resources import available_memory
from ..tables import count_in_words
from .raw_frames import LARGEST_NUMBER, FrameColumns, are_whole
from .text_tables import CLOCK_COLUMN, read_table

if TYPE_CHECKING:
    from pandas import DataFrame, Index, Series

# What the columns of a table of tracks are called, in trackpy and then in TrackMate.
TRACK_COLUMNS = {
    "frame": ("frame",),
    "particle": ("particle", "track_id", "track id"),
    "x": ("x", "position_x"),
    "y": ("y", "position_y"),
    "z": ("z", "position_z"),
}
PS_PER_UNIT = {
    "fs": 1e-3,
    "ps": 1.0,
    "ns": 1e3,
    "us": 1e6,
    "µs": 1e6,
    "ms": 1e9,
    "s": 1e12,
    "sec": 1e12,
    "min": 6e13,
}

# From the index of a table's column to its values, of shape (n_rows,).
ColumnReader = Callable[[int], np.ndarray]


def read_tracks(path: Path) -> ParticleTracks:
    """Return the tracks in a text file."""
    table = read_table(path)
    return _tracks_from_columns(table.header or [], table.column, str(path))


def tracks_from_data_frame(table: DataFrame) -> ParticleTracks:
    """Return the tracks in a table of pandas. The levels of its index count as columns."""
    levels = [level for level in table.index.names if level]
    level_names = [str(level).strip().lower() for level in levels]
    column_names = [str(name).strip().lower() for name in table.columns]
    all_names = level_names + column_names

    header = []
    columns = []
    for level, name in zip(levels, level_names, strict=True):
        values = table.index.get_level_values(level)
        if all_names.count(name) == 1:  # a column comes before a level of the same name
            header.append(name)
            columns.append(values.copy())
    header += column_names
    columns += [column.copy() for _, column in table.items()]
    return _tracks_from_columns(header, partial(_pandas_column, columns), "The table")


def _pandas_column(columns: list[Index | Series], index: int) -> np.ndarray:
    try:
        return columns[index].to_numpy(float, na_value=np.nan)
    except (TypeError, ValueError):
        raise ValueError(
            f"The table's values of {columns[index].name} are not all numbers. Convert them."
        ) from None


def _tracks_from_columns(header: list[str], read: ColumnReader, source: str) -> ParticleTracks:
    """Return the tracks in any table. `source` is what messages call the table."""
    names = _find_track_columns(header, source)
    frames = _read_named_column(header, names["frame"], read, source)
    particles = _read_named_column(header, names["particle"], read, source)
    axes = [axis for axis in "xyz" if axis in names]
    coordinates = [_read_named_column(header, names[axis], read, source) for axis in axes]

    is_kept = np.ones(len(frames), bool)
    if names["particle"] != "particle":  # TrackMate also lists the spots that are in no track
        is_kept = ~np.isnan(particles)
    if not is_kept.all():
        n_left_out = int((~is_kept).sum())
        note(f"{source}: left out {count_in_words(n_left_out, 'spot')} without a track.")
        frames = frames[is_kept]
        particles = particles[is_kept]
        coordinates = [values[is_kept] for values in coordinates]

    grid = TableGrid.from_columns(frames, particles, source)
    for values in coordinates:
        _require_finite(values, source)
    clock = _find_clock(header, read, is_kept, frames, grid)
    return ParticleTracks(grid, coordinates, clock, header, read, is_kept)


def _find_track_columns(header: list[str], source: str) -> dict[str, str]:
    """Return the header's name for each key of `TRACK_COLUMNS`. Only z may be missing."""
    names = {}
    missing = []
    for key, known_names in TRACK_COLUMNS.items():
        present_names = [name for name in known_names if name in header]
        if present_names:
            names[key] = present_names[0]
        elif key != "z":
            missing.append(key)
    if missing:
        raise ValueError(
            f"{source} lacks the columns {comma_list(missing)}; it has "
            f"{comma_list(header) or 'no header'}. "
            "A table of tracks needs frame, particle, x and y."
        )
    return names


def _read_named_column(header: list[str], name: str, read: ColumnReader, source: str) -> np.ndarray:
    """Return the column with this name. Several may have it, if they are equal.

    pandas writes trackpy's frame twice, as the index and as a column.
    """
    columns = [read(index) for index, column_name in enumerate(header) if column_name == name]
    for column in columns[1:]:
        if not np.array_equal(columns[0], column, equal_nan=True):
            raise ValueError(f"{source} is ambiguous: two columns are named {name}. Rename one.")
    return columns[0]


def _find_clock(
    header: list[str], read: ColumnReader, is_kept: np.ndarray, frames: np.ndarray, grid: TableGrid
) -> TableClock | None:
    """Return the clock of the first column that is named like a time and rises with the frames."""
    for index, name in enumerate(header):
        if name.startswith("frame") or not CLOCK_COLUMN.fullmatch(name.removeprefix("position_")):
            continue
        try:
            times = read(index)[is_kept]
        except ValueError:  # it does not hold numbers
            continue
        if rises_with(times, frames):
            return grid.clock(name, times)
    return None


class ParticleTracks:
    """The rows of a table of tracks, sorted by frame. It keeps no room for an absent particle.

    Parameters
    ----------
    grid : TableGrid
        The frame and the particle of each row that is kept.
    coordinates : list of ndarray
        The x, the y and perhaps the z of those rows.
    clock : TableClock or None
        The times of the frames.
    names : list of str
        The names of all the table's columns.
    read : callable
        Gives any of those columns, with all the table's rows.
    is_kept : ndarray
        Whether each of the table's rows is kept.
    """

    def __init__(
        self,
        grid: TableGrid,
        coordinates: list[np.ndarray],
        clock: TableClock | None,
        names: list[str],
        read: ColumnReader,
        is_kept: np.ndarray,
    ) -> None:
        self.frames = grid.frames
        self.particles = grid.particles
        self.clock = clock
        self._names = names
        self._read = read
        self._converted_columns: dict[int, np.ndarray] = {}

        order = np.argsort(grid.frame_indices, kind="stable")
        sorted_frames = grid.frame_indices[order]
        self._frame_starts = sorted_frames.searchsorted(np.arange(len(grid.frames) + 1))
        self._particle_indices = grid.particle_indices[order]
        self._table_rows = np.flatnonzero(is_kept)[order]
        self._n_axes = len(coordinates)
        self._positions = np.zeros((len(order), 3), np.float32)
        for axis, values in enumerate(coordinates):
            self._positions[:, axis] = values[order]

    @property
    def n_rows(self) -> int:
        return len(self._particle_indices)

    def fill(self, frame: int, positions: np.ndarray) -> None:
        """Put a frame in `positions`, of shape (n_particles, 3), with NaN for absent particles."""
        positions[:, : self._n_axes] = np.nan
        positions[:, self._n_axes :] = 0
        rows = self._rows_of_frame(frame)
        positions[self._particle_indices[rows]] = self._positions[rows]

    def as_array(self) -> np.ndarray:
        """Return all positions, with shape (n_frames, n_particles, 3)."""
        positions = np.empty((len(self.frames), len(self.particles), 3), np.float32)
        for frame in range(len(self.frames)):
            self.fill(frame, positions[frame])
        return positions

    def columns_at(self, frame: int) -> FrameColumns:
        """Return the table's columns in one frame."""
        rows = self._rows_of_frame(frame)
        read = partial(self._column_values, rows)
        return FrameColumns(self._names, read, self._particle_indices[rows], len(self.particles))

    def _rows_of_frame(self, frame: int) -> slice:
        return slice(self._frame_starts[frame], self._frame_starts[frame + 1])

    def _column_values(self, rows: slice, index: int) -> np.ndarray:
        """Return some rows of a column. The whole column is converted once, and kept."""
        if index not in self._converted_columns:
            values = self._read(index)[self._table_rows]
            _require_finite(values, self._names[index])
            self._converted_columns[index] = values
        return self._converted_columns[index][rows]


class TableGrid(NamedTuple):
    """Where each row of a table goes, in an array of frames by particles."""

    frame_indices: np.ndarray  # (n_rows,)
    particle_indices: np.ndarray  # (n_rows,)
    frames: np.ndarray  # (n_frames,): the table's own number for each frame
    particles: np.ndarray  # (n_particles,): and for each particle

    @classmethod
    def from_columns(cls, frames: np.ndarray, particles: np.ndarray, source: str) -> TableGrid:
        """Return the grid for rows with these frame and particle numbers.

        Its frames are evenly spaced, so some of them may have no rows.
        """
        if not len(frames) or not are_whole(frames) or not are_whole(particles):
            raise ValueError(
                f"{source} needs a whole number for the frame and the particle in each row."
            )
        first_frame = int(frames.min())
        offsets = frames.astype(np.int64) - first_frame
        step = int(np.gcd.reduce(offsets)) or 1
        frame_indices = offsets // step
        ids, particle_indices = np.unique(particles.astype(np.int64), return_inverse=True)

        n_frames = int(frame_indices.max()) + 1
        n_filled = len(np.unique(frame_indices))
        n_empty = n_frames - n_filled
        if n_empty > 10 * n_filled:
            raise ValueError(
                f"{source} has no rows for {n_empty:,} of its frames. Check their numbers."
            )
        repeated_row = _find_repeated(frame_indices * len(ids) + particle_indices)
        if repeated_row is not None:
            raise ValueError(
                f"{source} has particle {particles[repeated_row]:.0f} twice in frame "
                f"{frames[repeated_row]:.0f}. Keep one, as after a restart; if a track splits, "
                "give each branch a number of its own."
            )
        if n_empty:
            warn(
                f"{source} has no rows for {n_empty:,} frames, which are left empty.",
                TrajectoryWarning,
            )
        frame_numbers = first_frame + step * np.arange(n_frames)
        return cls(frame_indices, particle_indices, frame_numbers, ids)

    def arrange(self, values: np.ndarray, source: str) -> np.ndarray:
        """Turn (n_rows, n_values) into (n_frames, n_particles, n_values), with NaN for no row."""
        _require_finite(values, source)
        n_frames = len(self.frames)
        n_particles = len(self.particles)
        shape = (n_frames, n_particles, values.shape[1])
        n_bytes = 8 * math.prod(shape)
        if n_bytes > available_memory() / 2:
            raise ValueError(
                f"{source} has {n_particles:,} particles over {n_frames:,} frames, which needs "
                f"{size_in_words(n_bytes)}. Check the frame numbers, and drop short tracks."
            )
        arranged = np.full(shape, np.nan)
        arranged[self.frame_indices, self.particle_indices] = values
        return arranged

    def clock(self, name: str, times: np.ndarray) -> TableClock:
        """Return the clock of a column that rises with the frames.

        Frames without rows get times in between.
        """
        filled_frames, first_rows = np.unique(self.frame_indices, return_index=True)
        frame_times = np.interp(np.arange(len(self.frames)), filled_frames, times[first_rows])
        return TableClock.from_column(name, frame_times)


def _find_repeated(values: np.ndarray) -> int | None:
    """Return the first index of the smallest value that occurs twice, or None if none does."""
    in_order = np.sort(values)
    repeated = in_order[1:][in_order[1:] == in_order[:-1]]
    if not len(repeated):
        return None
    return int((values == repeated[0]).argmax())


def _require_finite(values: np.ndarray, source: str) -> None:
    if (abs(values) > LARGEST_NUMBER).any():
        raise ValueError(f"{source} holds an infinite value. Leave that cell empty.")


class TableClock(NamedTuple):
    """The times that a table gives for its frames."""

    times: np.ndarray  # (n_frames,)
    unit: str

    @classmethod
    def from_column(cls, name: str, times: np.ndarray) -> TableClock:
        """Return the clock of a column. It is in ps if the column's name has a unit."""
        scale = ps_per_unit(name)
        if scale:
            return cls(times * scale, "ps")
        return cls(times, "steps" if "step" in name else "time units")

    def interval(self, source: str) -> float | None:
        """Return the time between frames, or None for one frame. It warns if that time varies."""
        if len(self.times) < 2:
            return None
        intervals = np.diff(self.times)
        median_interval = float(np.median(intervals))
        deviations = abs(intervals - median_interval)
        if (deviations <= 0.25 * median_interval).all():
            return float(f"{intervals.mean():.6g}")
        warn(
            f"The rows of {source} are unevenly spaced, most of all after "
            f"{self.times[deviations.argmax()]:g}. They are used as they are, so Δt does "
            "not stand for one length of time.",
            TrajectoryWarning,
        )
        return median_interval


def ps_per_unit(name: str) -> float:
    """Return the size in ps of the unit in a name such as "time (ns)", or 0 if it has none."""
    name = name.replace("μ", "µ")  # the Greek letter, and the sign for micro
    match = re.search(r"[(\[_/ ]([fpnuµm]?s|sec|min)\b", name)
    return PS_PER_UNIT[match[1]] if match else 0.0


def rises_with(column: np.ndarray, frames: np.ndarray) -> bool:
    """Return whether a column rises with the frames, as a time does and a temperature does not."""
    order = np.argsort(frames)
    with np.errstate(invalid="ignore"):
        column_rises = np.sign(np.diff(column[order]))
        frame_rises = np.sign(np.diff(frames[order]))
    is_finite = bool((abs(column) < LARGEST_NUMBER).all())
    return is_finite and np.array_equal(column_rises, frame_rises)
