"""The columns of a table that say when and of which particle a row is."""

from __future__ import annotations

import math
import re
from typing import NamedTuple

import numpy as np

from ..errors import TrajectoryWarning, size_in_words, warn
from ..resources import available_memory

PS_PER_UNIT = {"fs": 1e-3, "ps": 1.0, "ns": 1e3, "us": 1e6, "µs": 1e6, "ms": 1e9}
PS_PER_UNIT |= {"s": 1e12, "sec": 1e12, "min": 6e13}


class Clock(NamedTuple):
    times: np.ndarray  # of each frame
    unit: str

    @classmethod
    def of(cls, name: str, stamps: np.ndarray) -> Clock:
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


class Grid(NamedTuple):
    """Where each row of a table goes, in an array of frames by particles."""

    rows: np.ndarray
    columns: np.ndarray
    frames: np.ndarray  # the table's own number for each row of the array
    particles: np.ndarray  # and for each column

    @classmethod
    def of(cls, frames: np.ndarray, particles: np.ndarray, source: str) -> Grid:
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

    def clock(self, name: str, stamps: np.ndarray) -> Clock:
        """From a column that is `in_step`. Empty frames get times in between."""
        rows, first = np.unique(self.rows, return_index=True)
        return Clock.of(name, np.interp(np.arange(len(self.frames)), rows, stamps[first]))
