"""Particle tracks from experiments: a row for each particle in each frame, as trackpy gives."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ..errors import TrajectoryWarning, listing, size_in_words, warn
from ..resources import available_memory
from .text_table import grid_positions, read_table

if TYPE_CHECKING:
    from pandas import DataFrame

REQUIRED = ("frame", "particle", "x", "y")


def read_tracks(path: Path) -> tuple[np.ndarray, np.ndarray]:
    """Positions (n_frames, n_particles, 2 or 3), NaN where one is missing; and the particles."""
    table = read_table(path)
    header = table.header or []
    names = _wanted(header, str(path))
    # pandas writes trackpy's frame twice, as the index and as a column.
    values = table.numbers([len(header) - 1 - header[::-1].index(name) for name in names])
    if not np.array_equal(values, table.numbers([header.index(name) for name in names]), True):
        raise ValueError(f"{path} is ambiguous: two columns have one name. Rename one of them.")
    return scatter(values, str(path))


def tracks_from_data_frame(table: DataFrame) -> tuple[np.ndarray, np.ndarray]:
    columns = {
        str(name).lower(): table.index.get_level_values(name) for name in table.index.names if name
    }
    header = [str(name).strip().lower() for name in table.columns]
    columns |= {name: table.iloc[:, i] for i, name in enumerate(header)}
    names = _wanted(list(columns), "The table")
    if twice := [name for name in names if header.count(name) > 1]:
        raise ValueError(f"The table is ambiguous: two columns are named {twice[0]}. Rename one.")
    try:
        values = np.column_stack([columns[name].to_numpy(float, na_value=np.nan) for name in names])
    except (TypeError, ValueError):
        raise ValueError(
            f"The table's {listing(names)} are not all numbers. Convert them."
        ) from None
    return scatter(values, "The table")


def _wanted(header: list[str], source: str) -> list[str]:
    if missing := [name for name in REQUIRED if name not in header]:
        raise ValueError(
            f"{source} lacks the columns {listing(missing)}; it has "
            f"{listing(header) or 'no header'}. A table of tracks needs frame, particle, x and y."
        )
    return [*REQUIRED, *["z"] * ("z" in header)]


def scatter(values: np.ndarray, source: str) -> tuple[np.ndarray, np.ndarray]:
    """From rows of (frame, particle, values...) to (n_frames, n_particles, n_values)."""
    keys = values[:, :2]
    if not len(keys) or not (abs(keys) < 2**53).all() or (keys != keys.round()).any():
        raise ValueError(
            f"{source} needs a whole number for the frame and the particle in each row."
        )
    if (abs(values[:, 2:]) > 1e30).any():
        raise ValueError(f"{source} holds an infinite value. Leave that cell empty.")
    rows, step = grid_positions(keys[:, 0])
    particles, columns = np.unique(keys[:, 1].astype(np.int64), return_inverse=True)
    shape = (int(rows.max()) + 1, len(particles), values.shape[1] - 2)
    if (size := 24 * shape[0] * shape[1]) > available_memory() / 2:
        raise ValueError(
            f"{source} has {shape[1]:,} particles over {shape[0]:,} frames, which needs "
            f"{size_in_words(size)}. Check the frame numbers, and drop short tracks."
        )
    cells, first, counts = np.unique(
        rows * shape[1] + columns, return_index=True, return_counts=True
    )
    if len(cells) < len(rows):
        frame, particle = keys[first[counts.argmax()]]
        raise ValueError(
            f"{source} has particle {particle:.0f} twice in frame {frame:.0f}. Keep one."
        )
    if n_empty := shape[0] - len(np.unique(rows)):
        if n_empty > 10 * (shape[0] - n_empty):
            raise ValueError(
                f"{source} has no rows for {n_empty:,} of its frames. Check their numbers."
            )
        warn(
            f"{source} has no rows for {n_empty:,} frames, which are left empty.", TrajectoryWarning
        )
    if step > 1:
        warn(
            f"{source} has one frame in {step}. Its frames are numbered anew: 0, 1, 2, ...",
            TrajectoryWarning,
        )
    grid = np.full(shape, np.nan)
    grid[rows, columns] = values[:, 2:]
    return grid, particles
