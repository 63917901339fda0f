"""Particle tracks from experiments: a row for each particle in each frame."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ..errors import listing, note
from ..tables import counted
from .columns import Columns
from .table_keys import Clock, Grid, in_step
from .text_table import FRAME_COLUMN, read_table

if TYPE_CHECKING:
    from pandas import DataFrame

# Each column's names: in trackpy, and in TrackMate.
NAMES = {
    "frame": ("frame",),
    "particle": ("particle", "track_id", "track id"),
    **{axis: (axis, f"position_{axis}") for axis in "xyz"},
}


class Tracked(NamedTuple):
    positions: np.ndarray  # (n_frames, n_particles, 2 or 3); NaN where one is missing
    grid: Grid
    clock: Clock | None
    columns_at: Callable[[int], Columns]


def read_tracks(path: Path) -> Tracked:
    table = read_table(path)
    header = table.header or []
    return _tracked(
        header, lambda i: table.numbers([i])[:, 0], str(path), partial(_column_of_file, path)
    )


def tracks_from_data_frame(table: DataFrame) -> Tracked:
    levels = [name for name in table.index.names if name]
    header = [str(name).strip().lower() for name in (*levels, *table.columns)]
    own = [i for i, name in enumerate(header) if i >= len(levels) or header.count(name) == 1]
    series = [*map(table.index.get_level_values, levels), *(column for _, column in table.items())]
    read = partial(_series_as_numbers, [series[i].copy() for i in own])
    return _tracked([header[i] for i in own], read, "The table", read)


def _series_as_numbers(series: list[DataFrame], index: int) -> np.ndarray:
    try:
        return series[index].to_numpy(float, na_value=np.nan)
    except (TypeError, ValueError):
        raise ValueError(
            f"The table's values of {series[index].name} are not all numbers. Convert them."
        ) from None


def _column_of_file(path: Path, index: int) -> np.ndarray:
    """It is read again if a further column is wanted, since its text is too large to keep."""
    return read_table(path).numbers([index])[:, 0]


class _OtherColumns:
    def __init__(
        self, names: list[str], read: Callable[[int], np.ndarray], grid: Grid, kept: np.ndarray
    ) -> None:
        self._names, self._read, self._grid, self._kept = names, read, grid, kept
        self._grids: dict[int, np.ndarray] = {}

    def __call__(self, frame: int) -> Columns:
        read = partial(self._values, frame)
        return Columns(self._names, read, slice(None), len(self._grid.particles))

    def _values(self, frame: int, index: int) -> np.ndarray:
        if index not in self._grids:
            values = self._read(index)[self._kept, None]
            self._grids[index] = self._grid.filled(values, self._names[index])[..., 0]
        return self._grids[index][frame]


def _tracked(
    header: list[str],
    read: Callable[[int], np.ndarray],
    source: str,
    read_later: Callable[[int], np.ndarray],
) -> Tracked:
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
    grid = Grid.of(frames[kept], particles[kept], source)
    positions = grid.filled(np.column_stack(axes)[kept], source)
    clock = None
    for index, name in enumerate(header):
        if not name.startswith("frame") and FRAME_COLUMN.fullmatch(name.removeprefix("position_")):
            with suppress(ValueError):
                if not clock and in_step(stamps := read(index)[kept], frames[kept]):
                    clock = grid.clock(name, stamps)
    return Tracked(positions, grid, clock, _OtherColumns(header, read_later, grid, kept))


def _column(
    header: list[str], name: str, read: Callable[[int], np.ndarray], source: str
) -> np.ndarray:
    """pandas writes trackpy's frame twice, as the index and as a column."""
    first, *twins = (read(i) for i, other in enumerate(header) if other == name)
    if not all(np.array_equal(first, twin, equal_nan=True) for twin in twins):
        raise ValueError(f"{source} is ambiguous: two columns are named {name}. Rename one.")
    return first
