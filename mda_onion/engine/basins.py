"""Which states belong together: those that no real valley of the density parts."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import pairwise, product
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from ..arrays import Array, atom_slabs, empty_beside
from .gaussian import RIDGE, TINY, Gaussian
from .signals import Signals, scattered_indices
from .valleys import Valley, ValleyFinder, number_sources

# The size of the sample: in all dimensions together, but so many in each, from so many frames.
MAX_VALUES = 1 << 18
MIN_POINTS = 1 << 16
MIN_ROWS = 64
# In several dimensions, valleys are sought along the way from each state to so many of the nearest.
N_NEAREST = 3
# A state with fewer values in the sample cannot show its valley there.
MIN_SAMPLED = 30


class BasinBoundary(NamedTuple):
    """A valley, by the states that face each other across it."""

    labels: tuple[int, int]
    depth: float  # from 0 to 1, as a share of the lower peak
    position: float  # NaN in several dimensions


@dataclass(frozen=True)
class Basins:
    of_state: list[int]  # by label, from 1. Basins are numbered from 1 in the states' order
    boundaries: list[BasinBoundary]  # one fewer than there are basins

    @property
    def count(self) -> int:
        return max(self.of_state, default=0)

    def members(self, basin: int) -> list[int]:
        """Return the labels of a basin's states."""
        return [index + 1 for index, number in enumerate(self.of_state) if number == basin]

    def of_labels(self, labels: np.ndarray) -> np.ndarray:
        """Return the basin of each label. 0 and -1 stay as they are."""
        return np.array([0, *self.of_state, -1], np.int8)[labels]

    def of_all_labels(self, labels: Array) -> Array:
        """The same for the labels of a whole run, which may be on disk."""
        basins = empty_beside(labels, labels.shape, np.int8)
        for atoms, slab in atom_slabs(labels):
            basins[:, atoms] = self.of_labels(slab)
        return basins


def find_basins(states: list[Gaussian], signals: Signals) -> Basins:
    """Split the states at the deepest valley among them, and then each side in the same way."""
    if len(states) < 2:
        return Basins([1] * len(states), [])
    if signals not in _samples:
        _samples[signals] = DensitySample.draw(signals)
    whole = _samples[signals]

    basins: list[list[int]] = []  # each as indices of `states`
    boundaries: list[BasinBoundary] = []
    to_split = [(list(range(len(states))), whole)]
    while to_split:
        group, sample = to_split.pop()
        cut = sample.deepest_cut([states[i] for i in group], whole)
        if cut is None:
            basins.append(group)
            continue
        low = [i for i in group if float(cut.direction @ states[i].mean) <= cut.valley.position]
        high = [i for i in group if i not in low]
        boundaries.append(_boundary(states, low, high, cut))
        if len(low) == len(high) == 1:  # which saves splitting the sample
            basins += [low, high]
            continue
        for side, side_sample in zip((low, high), sample.split(cut), strict=True):
            if len(side) == 1:
                basins.append(side)
            else:
                to_split.append((side, side_sample))

    basin_of_state = [0] * len(states)
    for number, group in enumerate(sorted(basins), start=1):
        for index in group:
            basin_of_state[index] = number
    return Basins(basin_of_state, sorted(boundaries))


def _boundary(states: list[Gaussian], low: list[int], high: list[int], cut: _Cut) -> BasinBoundary:
    facing = min(product(low, high), key=lambda pair: _separation(states[pair[0]], states[pair[1]]))
    labels = (min(facing) + 1, max(facing) + 1)
    position = cut.valley.position if len(cut.direction) == 1 else np.nan
    return BasinBoundary(labels, cut.valley.depth, position)


class _Cut(NamedTuple):
    """A valley of the density along one direction."""

    direction: np.ndarray
    valley: Valley


@dataclass(eq=False)
class DensitySample:
    """A sample of the values. Their valleys are the same at every Δt."""

    points: np.ndarray  # (n_dims, n)
    sources: np.ndarray  # (n,), as in `valleys.py`
    n_sources: int
    resolution: np.ndarray  # (n_dims,)
    # What has been worked out for one Δt and may serve another: by a cut's direction and place,
    # the points on either side; and by direction, the valleys.
    _sides: dict[tuple[bytes, float], list[DensitySample]] = field(default_factory=dict)
    _valleys: dict[bytes, list[Valley]] = field(default_factory=dict)

    @classmethod
    def draw(cls, signals: Signals) -> DensitySample:
        sample = signals.sample
        share = max(MAX_VALUES, MIN_POINTS * sample.n_dims) / sample.size
        points_by_run = []
        sources_by_run = []
        first_source = 0
        for run in sample.runs:
            rows = scattered_indices(run.length, max(MIN_ROWS, round(share * run.length)))
            n_atoms = round(share * run.length * run.n_atoms / len(rows)) + 1
            atoms = scattered_indices(run.n_atoms, n_atoms)
            values = np.concatenate([block[:, rows] for _, block in run.blocks()], axis=2)
            values = values[:, :, atoms]
            is_known = ~np.isnan(values).any(axis=0)
            points_by_run.append(values.reshape(len(values), -1).compress(is_known.ravel(), axis=1))
            run_sources = number_sources(len(rows), len(atoms))
            sources_by_run.append(run_sources[is_known] + first_source)
            first_source += int(run_sources.max()) + 1
        points = np.concatenate(points_by_run, axis=1, dtype=float)
        sources = np.concatenate(sources_by_run)
        resolution = np.maximum(signals.noise.least_bandwidth, signals.noise.resolution)
        return cls(points, sources, int(sources.max(initial=0)) + 1, resolution)

    def deepest_cut(self, states: list[Gaussian], whole: DensitySample) -> _Cut | None:
        """Return the surest of the valleys that have some of `states` on either side."""
        cuts = []
        for direction in _directions(states):
            places = [float(direction @ state.mean) for state in states]
            # In one dimension, a part has the valleys of the whole.
            sample = whole if len(direction) == 1 else self
            valleys = [*sample.valleys(direction), *self._gaps_at_rare_states(states, direction)]
            for valley in valleys:
                if min(places) <= valley.position < max(places):
                    cuts.append(_Cut(direction, valley))
        return max(cuts, key=lambda cut: cut.valley.sure_depth, default=None)

    def valleys(self, direction: np.ndarray) -> list[Valley]:
        key = direction.tobytes()
        if key not in self._valleys:
            resolution = float(np.linalg.norm(direction * self.resolution))
            finder = ValleyFinder(self._along(direction), self.sources, self.n_sources, resolution)
            self._valleys[key] = finder.valleys()
        return self._valleys[key]

    def split(self, cut: _Cut) -> list[DensitySample]:
        """Return the points below a cut, and those above it."""
        key = (cut.direction.tobytes(), cut.valley.position)
        if key in self._sides:
            return self._sides[key]
        is_below = self._along(cut.direction) <= cut.valley.position
        sides = [self._where(is_below), self._where(~is_below)]
        if np.count_nonzero(cut.direction) == 1:  # no direction but an axis comes again
            self._sides[key] = sides
        return sides

    def _where(self, mask: np.ndarray) -> DensitySample:
        kept = np.flatnonzero(mask)
        points = self.points.take(kept, axis=1)
        return DensitySample(points, self.sources.take(kept), self.n_sources, self.resolution)

    def _along(self, direction: np.ndarray) -> np.ndarray:
        return self.points[0] if len(direction) == 1 else direction @ self.points

    def _gaps_at_rare_states(
        self, states: list[Gaussian], direction: np.ndarray
    ) -> Iterator[Valley]:
        """Yield the gap beside a state that is too rare for the sample, if wider than either."""
        intervals = []
        for index, state in enumerate(states):
            reach = state.radius * (direction @ state.covariance @ direction) ** 0.5
            intervals.append((direction @ state.mean, reach, index))
        for (low, low_reach, i), (high, high_reach, j) in pairwise(sorted(intervals)):
            if high - low > 2 * (low_reach + high_reach):
                n_in_low = np.count_nonzero(states[i].contains(self.points))
                n_in_high = np.count_nonzero(states[j].contains(self.points))
                if min(n_in_low, n_in_high) < MIN_SAMPLED:
                    middle = float(low + low_reach + high - high_reach) / 2
                    yield Valley(middle, depth=1.0, sure_depth=0.0)


_samples: WeakKeyDictionary[Signals, DensitySample] = WeakKeyDictionary()


def _directions(states: list[Gaussian]) -> list[np.ndarray]:
    """Return the axes, and the directions that best tell neighboring states apart."""
    axes = list(np.eye(len(states[0].mean)))
    if len(axes) == 1:
        return axes
    pairs = set()
    for i, state in enumerate(states):
        others = [j for j in range(len(states)) if j != i]
        others.sort(key=lambda j: _separation(state, states[j]))
        for j in others[:N_NEAREST]:
            pairs.add((min(i, j), max(i, j)))
    return axes + [_discriminant(states[i], states[j]) for i, j in sorted(pairs)]


def _discriminant(first: Gaussian, second: Gaussian) -> np.ndarray:
    """Return Fisher's direction, worked out in units in which no dimension is singular."""
    gap = second.mean - first.mean
    covariance = first.covariance + second.covariance
    unit = np.maximum(np.sqrt(covariance.diagonal()) + RIDGE * abs(gap), TINY)
    scaled = covariance / unit / unit[:, None] + RIDGE * np.eye(len(gap))
    return np.linalg.solve(scaled, gap / unit) / unit


def _separation(first: Gaussian, second: Gaussian) -> float:
    if len(first.mean) == 1:
        return abs(float(first.mean[0] - second.mean[0]))
    return float(_discriminant(first, second) @ (second.mean - first.mean))
