"""The values of many descriptors, for a bounded sample of the particles and the frames.

A sampled particle has all its true neighbors, sampled or not, so its values are a full run's.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

import numpy as np
from MDAnalysis.coordinates.base import ProtoReader

from ..arrays import spaced_indices
from ..descriptors.average import SpatialAverage
from ..descriptors.builtin import nested_descriptors
from ..io.reading import read_frame
from ..pipeline.signal_plan import SignalPlan, as_columns
from ..space.frame import Frame, search_of, select_particles
from ..space.neighbor_search import NeighborSearch

MAX_PARTICLES = 2500
# Of particles times frames.
MAX_VALUES = 600_000
MAX_FRAMES = 1200
MIN_STRETCH = 96  # frames in a row
MAX_STRETCHES = 4
# Later frames are kept until their turn, unless they would hold more positions than this.
MAX_KEPT = 400_000


def followed_particles(n_particles: int) -> np.ndarray:
    """At random, as a stride can fall in step with a lattice."""
    count = min(n_particles, MAX_PARTICLES)
    return np.sort(np.random.default_rng(0).choice(n_particles, count, replace=False))


def stretches(n_frames: int, n_followed: int) -> np.ndarray:
    """Shape (n_stretches, length): consecutive rows, from the run's start to its end."""
    if n_frames <= (most := min(MAX_FRAMES, MAX_VALUES // n_followed)):
        return np.arange(n_frames)[None]
    count = min(MAX_STRETCHES, most // MIN_STRETCH)
    return spread(n_frames, count, most // count)


def spread(n_frames: int, count: int, length: int) -> np.ndarray:
    return spaced_indices(n_frames - length + 1, count)[:, None] + np.arange(length)


@dataclass(eq=False)
class _CachedFrame:
    """One frame, and what has been made of it."""

    views: list[Frame]  # one for each channel, with all the particles
    searches: dict[tuple[int, int], NeighborSearch] = field(default_factory=dict)
    computed: dict[int, Any] = field(default_factory=dict)  # by channel, for the followed

    def view(self, index: int, rows: np.ndarray) -> Frame:
        whole = self.views[index]
        if len(rows) == len(whole.positions):
            return whole
        key = id(search_of(whole)), hash(rows.tobytes())
        if key not in self.searches:
            self.searches[key] = search_of(whole).of_rows(rows)
        return select_particles(whole, rows, self.searches[key])

    def forget(self) -> None:
        self.searches.clear()
        self.computed.clear()
        for view in self.views:
            search_of(view).found.clear()


@dataclass(frozen=True, eq=False)
class SignalSampler:
    reader: ProtoReader
    frames: np.ndarray  # all that are analysed
    followed: np.ndarray
    advance: Callable[[int], object]  # is told of each frame that is done

    def values(self, plan: SignalPlan, rows: np.ndarray) -> list[np.ndarray]:
        """For each channel, shape (n_stretches, length, n_followed, n_dims)."""
        found = [
            np.full((*rows.shape, len(self.followed), one.n_dims), np.nan, np.float32)
            for one in plan.channels
        ]
        for number, stretch in enumerate(rows):
            for row, index, values in self._along(plan, self.frames[stretch]):
                found[index][number, row] = values
        return found

    def _along(self, plan: SignalPlan, frames: np.ndarray) -> Iterator[tuple[int, int, np.ndarray]]:
        @lru_cache(maxsize=plan.lag + 1 if plan.n_particles * plan.lag <= MAX_KEPT else 0)
        def moment(row: int) -> _CachedFrame:
            return _CachedFrame(plan.frames(read_frame(self.reader, frames[row])))

        following = moment(0)
        lags = [one.frames_apart() for one in plan.descriptors]
        for row in range(len(frames)):
            now = following
            following = moment(row + 1) if row + 1 < len(frames) else now
            for lag in sorted(lag for lag in set(lags) if row + lag < len(frames)):
                later = (now, following)[lag] if lag < 2 else moment(row + lag)
                for index in (index for index, own in enumerate(lags) if own == lag):
                    yield row, index, self._of_channel(plan, index, now, later)
            now.forget()
            self.advance(1)

    def _of_channel(
        self, plan: SignalPlan, index: int, now: _CachedFrame, later: _CachedFrame
    ) -> np.ndarray:
        descriptor, rows = plan.channels[index].descriptor, self.followed
        for layer in nested_descriptors(descriptor):
            if isinstance(layer, SpatialAverage) and len(rows) < plan.n_particles:
                rows = _with_neighbors(now, index, rows, layer)
        given = now.computed.pop(index, None)
        if given is None:
            given = descriptor.compute(now.view(index, rows))
        if lag := descriptor.frames_apart():
            result = descriptor.compute(later.view(index, rows))
            if lag == 1 and rows is self.followed:
                later.computed[index] = result
            given = descriptor.compare(given, result)
        values = as_columns(descriptor, given, len(rows), plan.channels[index].n_dims)
        values = values if rows is self.followed else values[rows.searchsorted(self.followed)]
        is_missing = np.isnan(now.views[index].positions[self.followed, :1])
        is_missing |= np.isnan(later.views[index].positions[self.followed, :1])
        return np.where(is_missing, np.nan, values) if is_missing.any() else values


def _with_neighbors(
    now: _CachedFrame, index: int, rows: np.ndarray, mean: SpatialAverage
) -> np.ndarray:
    whole = now.views[index]
    if whole.environment is whole.positions:
        search = search_of(now.view(index, rows))
    else:
        search = search_of(whole).among_centres().of_rows(rows)
    near = (pairs.neighbor for pairs in search.shell(mean.r_cut, mean.k))
    return np.unique(np.concatenate([rows, *near]))
