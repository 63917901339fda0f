"""The values of many descriptors, for a bounded sample of the particles and the frames.

A sampled particle has all its true neighbors, sampled or not, so its values are a full run's.
"""

from __future__ import annotations

from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass

import numpy as np
from MDAnalysis.coordinates.base import ProtoReader

from ..arrays import spaced_indices
from ..pipeline.frame_loop import iter_signals
from ..pipeline.signal_plan import SignalPlan

MAX_PARTICLES = 2500
MAX_VALUES = 600_000  # particles times frames
MAX_FRAMES = 1200
MIN_STRETCH = 96  # frames in a row
MAX_STRETCHES = 4


def followed_particles(n_particles: int) -> np.ndarray:
    """Choose their sorted indices at random, as a stride can fall in step with a lattice."""
    count = min(n_particles, MAX_PARTICLES)
    return np.sort(np.random.default_rng(0).choice(n_particles, count, replace=False))


def stretches(n_frames: int, n_followed: int) -> np.ndarray:
    """Choose consecutive rows from the run's start to its end, shape (n_stretches, length)."""
    max_frames = min(MAX_FRAMES, MAX_VALUES // n_followed)
    if n_frames <= max_frames:
        return np.arange(n_frames)[None]
    count = min(MAX_STRETCHES, max_frames // MIN_STRETCH)
    return spread(n_frames, count, max_frames // count)


def spread(n_frames: int, count: int, length: int) -> np.ndarray:
    """Return the rows of `count` evenly spaced stretches, shape (count, length)."""
    starts = spaced_indices(n_frames - length + 1, count)
    return starts[:, None] + np.arange(length)


@dataclass(frozen=True, eq=False)
class SignalSampler:
    reader: ProtoReader
    frames: np.ndarray  # all that are analysed
    followed: np.ndarray
    advance: Callable[[int], object]  # is told of each frame that is done

    def values(self, plan: SignalPlan, rows: np.ndarray) -> list[np.ndarray]:
        """Return each channel's values, shape (n_stretches, length, n_followed, n_dims)."""
        signals = [
            np.full((*rows.shape, len(self.followed), channel.n_dims), np.nan, np.float32)
            for channel in plan.channels
        ]
        for stretch, stretch_rows in enumerate(rows):
            frames = self.frames[stretch_rows]
            with closing(iter_signals(self.reader, plan, frames, self.followed)) as signal_rows:
                for position, row in enumerate(signal_rows):
                    for signal, values in zip(signals, row.values, strict=True):
                        if values is not None:
                            signal[stretch, position] = values
                    self.advance(1)
        return signals
