"""Particle tracks from experiments: a row for each particle in each frame."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ..errors import listing, note
from ..tables import counted
from .columns import Columns
from .table_keys import Clock, Grid, in_step, require_finite
from .text_table import FRAME_COLUMN, TextTable, read_table

if TYPE_CHECKING:
    from pandas import DataFrame

# Each column's names: in trackpy, and in TrackMate.
NAMES = {
    "frame": ("frame",),
    "particle": ("particle", "track_id", "track id"),
    **{axis: (axis, f"position_{axis}") for axis in "xyz"},
}


class Tracked:
    """The rows of a table, sorted by frame. It keeps no room for a particle that is absent."""

    def __init__(
        self,
        grid: Grid,
        axes: list[np.ndarray],
        clock: Clock | None,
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

    def columns_at(self, frame: int) -> Columns:
        rows = self._rows(frame)
        read = partial(self._values, rows)
        return Columns(self._names, read, self._columns[rows], len(self.particles))

    def _values(self, rows: slice, index: int) -> np.ndarray:
        if index not in self._others:
            require_finite(values := self._read(index)[self._table_rows], self._names[index])
            self._others[index] = values
        return self._others[index][rows]


def read_tracks(path: Path) -> Tracked:
    table = read_table(path)
    return _tracked(table.header or [], partial(_column_of_table, table), str(path))


def _column_of_table(table: TextTable, index: int) -> np.ndarray:
    return table.numbers([index])[:, 0]


def tracks_from_data_frame(table: DataFrame) -> Tracked:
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


def _tracked(header: list[str], read: Callable[[int], np.ndarray], source: str) -> Tracked:
    found = {
        key: next((name for name in names if name in header), None) for key, names in NAMES.items()
    }
    if missing := [key for key, name in found.items() if not name and key != "z"]:
        raise ValueError(
            f"{source} lacks the columns {listing(missing)}; it has "
            f"{listing(header) or 'no header'}. A table of tracks needs frame, particle, x and y."
        )
    frames, particles, *axes = (
        _column(header, name, read, source) for name in found.values() if name
    )
    kept = np.ones(len(frames), bool)
    if found["particle"] != "particle" and not (kept := ~np.isnan(particles)).all():
        note(f"{source}: left out {counted(int((~kept).sum()), 'spot')} without a track.")
        frames, particles, *axes = (one[kept] for one in (frames, particles, *axes))
    grid = Grid.of(frames, particles, source)
    for values in axes:
        require_finite(values, source)
    clock = None
    for index, name in enumerate(header):
        if not name.startswith("frame") and FRAME_COLUMN.fullmatch(name.removeprefix("position_")):
            with suppress(ValueError):
                if not clock and in_step(stamps := read(index)[kept], frames):
                    clock = grid.clock(name, stamps)
    return Tracked(grid, axes, clock, header, read, kept)


def _column(
    header: list[str], name: str, read: Callable[[int], np.ndarray], source: str
) -> np.ndarray:
    """pandas writes trackpy's frame twice, as the index and as a column."""
    first, *twins = (read(i) for i, other in enumerate(header) if other == name)
    if not all(np.array_equal(first, twin, equal_nan=True) for twin in twins):
        raise ValueError(f"{source} is ambiguous: two columns are named {name}. Rename one.")
    return first
