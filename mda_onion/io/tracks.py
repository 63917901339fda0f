"""The columns of a table that say when and of which particle a row is.

Particle tracks from experiments: a row for each particle in each frame.
"""

from __future__ import annotations

import math
import re
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ..errors import TrajectoryWarning, comma_list, note, size_in_words, warn
from ..resources import available_memory
from ..tables import count_in_words
from .blocks import FrameColumns
from .text_tables import FRAME_COLUMN, TextTable, read_table

if TYPE_CHECKING:
    from pandas import DataFrame

PS_PER_UNIT = {"fs": 1e-3, "ps": 1.0, "ns": 1e3, "us": 1e6, "µs": 1e6, "ms": 1e9}
PS_PER_UNIT |= {"s": 1e12, "sec": 1e12, "min": 6e13}


class TableClock(NamedTuple):
    times: np.ndarray  # of each frame
    unit: str

    @classmethod
    def of(cls, name: str, stamps: np.ndarray) -> TableClock:
        """In ps, if the column's name has a unit."""
        if scale := ps_per_unit(name):
            return cls(stamps * scale, "ps")
        return cls(stamps, "steps" if "step" in name else "time units")

    def step(self, source: str) -> float | None:
        if len(self.times) < 2:
            return None
        step = float(np.median(steps := np.diff(self.times)))
        if (abs(steps - step) <= 0.25 * step).all():
            return float(f"{steps.mean():.6g}")
        warn(
            f"The rows of {source} are unevenly spaced, most of all after "
            f"{self.times[abs(steps - step).argmax()]:g}. They are used as they are, so Δt does "
            "not stand for one length of time.",
            TrajectoryWarning,
        )
        return step


def ps_per_unit(name: str) -> float:
    unit = re.search(r"[(\[_/ ]([fpnuµm]?s|sec|min)\b", name.replace("μ", "µ"))
    return PS_PER_UNIT[unit[1]] if unit else 0.0


def in_step(column: np.ndarray, frames: np.ndarray) -> bool:
    """Whether it rises with the frames, as a time does and a temperature named T does not."""
    order = np.argsort(frames)
    with np.errstate(invalid="ignore"):
        rises = [np.sign(np.diff(values[order])) for values in (column, frames)]
    return np.array_equal(rises[0], rises[1]) and bool((abs(column) < 1e30).all())


def are_whole(values: np.ndarray) -> bool:
    return bool((abs(values) < 2**53).all() and (values == values.round()).all())


def require_finite(values: np.ndarray, source: str) -> None:
    if (abs(values) > 1e30).any():
        raise ValueError(f"{source} holds an infinite value. Leave that cell empty.")


class TableGrid(NamedTuple):
    """Where each row of a table goes, in an array of frames by particles."""

    rows: np.ndarray
    columns: np.ndarray
    frames: np.ndarray  # the table's own number for each row of the array
    particles: np.ndarray  # and for each column

    @classmethod
    def of(cls, frames: np.ndarray, particles: np.ndarray, source: str) -> TableGrid:
        if not len(frames) or not are_whole(frames) or not are_whole(particles):
            raise ValueError(
                f"{source} needs a whole number for the frame and the particle in each row."
            )
        first = int(frames.min())
        step = int(np.gcd.reduce(frames.astype(np.int64) - first)) or 1
        rows = (frames.astype(np.int64) - first) // step
        ids, columns = np.unique(particles.astype(np.int64), return_inverse=True)
        n_frames, n_filled = int(rows.max()) + 1, len(np.unique(rows))
        if (n_empty := n_frames - n_filled) > 10 * n_filled:
            raise ValueError(
                f"{source} has no rows for {n_empty:,} of its frames. Check their numbers."
            )
        cells = np.sort(rows * len(ids) + columns)
        if len(repeated := cells[1:][cells[1:] == cells[:-1]]):
            twice = (rows * len(ids) + columns == repeated[0]).argmax()
            raise ValueError(
                f"{source} has particle {particles[twice]:.0f} twice in frame "
                f"{frames[twice]:.0f}. Keep one, as after a restart; if a track splits, give each "
                "branch a number of its own."
            )
        if n_empty:
            warn(
                f"{source} has no rows for {n_empty:,} frames, which are left empty.",
                TrajectoryWarning,
            )
        return cls(rows, columns, first + step * np.arange(n_frames), ids)

    def filled(self, values: np.ndarray, source: str) -> np.ndarray:
        """From (n_rows, n_values) to (n_frames, n_particles, n_values), with NaN for no row."""
        require_finite(values, source)
        shape = len(self.frames), len(self.particles), values.shape[1]
        if (size := 8 * math.prod(shape)) > available_memory() / 2:
            raise ValueError(
                f"{source} has {shape[1]:,} particles over {shape[0]:,} frames, which needs "
                f"{size_in_words(size)}. Check the frame numbers, and drop short tracks."
            )
        grid = np.full(shape, np.nan)
        grid[self.rows, self.columns] = values
        return grid

    def clock(self, name: str, stamps: np.ndarray) -> TableClock:
        """From a column that is `in_step`. Empty frames get times in between."""
        rows, first = np.unique(self.rows, return_index=True)
        return TableClock.of(name, np.interp(np.arange(len(self.frames)), rows, stamps[first]))


# Each column's names: in trackpy, and in TrackMate.
NAMES = {
    "frame": ("frame",),
    "particle": ("particle", "track_id", "track id"),
    **{axis: (axis, f"position_{axis}") for axis in "xyz"},
}


class ParticleTracks:
    """The rows of a table, sorted by frame. It keeps no room for a particle that is absent."""

    def __init__(
        self,
        grid: TableGrid,
        axes: list[np.ndarray],
        clock: TableClock | None,
        names: list[str],
        read: Callable[[int], np.ndarray],
        kept: np.ndarray,
    ) -> None:
        """`axes` are for the rows of `grid`, which are the `kept` ones of the columns to `read`."""
        self.frames, self.particles, self.clock = grid.frames, grid.particles, clock
        order = np.argsort(grid.rows, kind="stable")
        self._starts = grid.rows[order].searchsorted(np.arange(len(grid.frames) + 1))
        self._columns, self._table_rows = grid.columns[order], np.flatnonzero(kept)[order]
        self._positions = np.zeros((len(order), 3), np.float32)
        for axis, values in enumerate(axes):
            self._positions[:, axis] = values[order]
        self._n_axes, self._names, self._read = len(axes), names, read
        self._others: dict[int, np.ndarray] = {}

    @property
    def n_rows(self) -> int:
        return len(self._columns)

    def _rows(self, frame: int) -> slice:
        return slice(*self._starts[frame : frame + 2])

    def fill(self, frame: int, positions: np.ndarray) -> None:
        """Shape (n_particles, 3), with NaN for those that are absent."""
        positions[:, : self._n_axes], positions[:, self._n_axes :] = np.nan, 0
        positions[self._columns[self._rows(frame)]] = self._positions[self._rows(frame)]

    def as_array(self) -> np.ndarray:
        """Shape (n_frames, n_particles, 3)."""
        positions = np.empty((len(self.frames), len(self.particles), 3), np.float32)
        for frame, own in enumerate(positions):
            self.fill(frame, own)
        return positions

    def columns_at(self, frame: int) -> FrameColumns:
        rows = self._rows(frame)
        read = partial(self._values, rows)
        return FrameColumns(self._names, read, self._columns[rows], len(self.particles))

    def _values(self, rows: slice, index: int) -> np.ndarray:
        if index not in self._others:
            require_finite(values := self._read(index)[self._table_rows], self._names[index])
            self._others[index] = values
        return self._others[index][rows]


def read_tracks(path: Path) -> ParticleTracks:
    table = read_table(path)
    return _tracked(table.header or [], partial(_column_of_table, table), str(path))


def _column_of_table(table: TextTable, index: int) -> np.ndarray:
    return table.numbers([index])[:, 0]


def tracks_from_data_frame(table: DataFrame) -> ParticleTracks:
    levels = [name for name in table.index.names if name]
    header = [str(name).strip().lower() for name in (*levels, *table.columns)]
    own = [i for i, name in enumerate(header) if i >= len(levels) or header.count(name) == 1]
    series = [*map(table.index.get_level_values, levels), *(column for _, column in table.items())]
    read = partial(_series_as_numbers, [series[i].copy() for i in own])
    return _tracked([header[i] for i in own], read, "The table")


def _series_as_numbers(series: list[DataFrame], index: int) -> np.ndarray:
    try:
        return series[index].to_numpy(float, na_value=np.nan)
    except (TypeError, ValueError):
        raise ValueError(
            f"The table's values of {series[index].name} are not all numbers. Convert them."
        ) from None


def _tracked(header: list[str], read: Callable[[int], np.ndarray], source: str) -> ParticleTracks:
    found = {
        key: next((name for name in names if name in header), None) for key, names in NAMES.items()
    }
    if missing := [key for key, name in found.items() if not name and key != "z"]:
        raise ValueError(
            f"{source} lacks the columns {comma_list(missing)}; it has "
            f"{comma_list(header) or 'no header'}. A table of tracks needs frame, particle, x and y."
        )
    frames, particles, *axes = (
        _column(header, name, read, source) for name in found.values() if name
    )
    kept = np.ones(len(frames), bool)
    if found["particle"] != "particle" and not (kept := ~np.isnan(particles)).all():
        note(f"{source}: left out {count_in_words(int((~kept).sum()), 'spot')} without a track.")
        frames, particles, *axes = (one[kept] for one in (frames, particles, *axes))
    grid = TableGrid.of(frames, particles, source)
    for values in axes:
        require_finite(values, source)
    clock = None
    for index, name in enumerate(header):
        if not name.startswith("frame") and FRAME_COLUMN.fullmatch(name.removeprefix("position_")):
            with suppress(ValueError):
                if not clock and in_step(stamps := read(index)[kept], frames):
                    clock = grid.clock(name, stamps)
    return ParticleTracks(grid, axes, clock, header, read, kept)


def _column(
    header: list[str], name: str, read: Callable[[int], np.ndarray], source: str
) -> np.ndarray:
    """pandas writes trackpy's frame twice, as the index and as a column."""
    first, *twins = (read(i) for i, other in enumerate(header) if other == name)
    if not all(np.array_equal(first, twin, equal_nan=True) for twin in twins):
        raise ValueError(f"{source} is ambiguous: two columns are named {name}. Rename one.")
    return first
