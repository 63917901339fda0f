"""Which states belong together: those that no real valley of the density parts."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import pairwise
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from ..arrays import Array, atom_slabs, empty_beside
from .gaussian import RIDGE, TINY, Gaussian
from .signals import Signals, scattered_indices
from .valleys import Valley, ValleyFinder, witnesses

MAX_VALUES, MIN_POINTS = 1 << 18, 1 << 16  # in all dimensions together, and in each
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
    divides: list[BasinBoundary]  # one fewer than there are basins

    @property
    def count(self) -> int:
        return max(self.of_state, default=0)

    def members(self, basin: int) -> list[int]:
        return [label for label, own in enumerate(self.of_state, start=1) if own == basin]

    def of(self, labels: np.ndarray) -> np.ndarray:
        """0 and -1 stay as they are."""
        return np.array([0, *self.of_state, -1], np.int8)[labels]

    def of_all(self, labels: Array) -> Array:
        found = empty_beside(labels, labels.shape, np.int8)
        for atoms, slab in atom_slabs(labels):
            found[:, atoms] = self.of(slab)
        return found


def find_basins(states: list[Gaussian], signals: Signals) -> Basins:
    if len(states) < 2:
        return Basins([1] * len(states), [])
    if signals not in _landscapes:
        _landscapes[signals] = DensitySample.of(signals)
    return _landscapes[signals].basins(states)


@dataclass(eq=False)
class DensitySample:
    """A sample of the values. Their valleys are the same at every Δt."""

    points: np.ndarray  # (n_dims, n)
    witness: np.ndarray
    n_witnesses: int
    resolution: np.ndarray  # (n_dims,)
    # What has been worked out for one Δt and may serve another: by a cut's direction and place,
    # the points on either side; and by direction, the valleys.
    _sides: dict[tuple[bytes, float], list[DensitySample]] = field(default_factory=dict)
    _found: dict[bytes, list[Valley]] = field(default_factory=dict)

    @classmethod
    def of(cls, signals: Signals) -> DensitySample:
        sample = signals.sample
        share = max(MAX_VALUES, MIN_POINTS * sample.n_dims) / sample.size
        points, witness, n_known = [], [], 0
        for run in sample.runs:
            rows = scattered_indices(run.length, max(MIN_ROWS, round(share * run.length)))
            values = np.concatenate([block[:, rows] for _, block in run.blocks()], axis=2)
            atoms = scattered_indices(
                run.n_atoms, round(share * run.length * run.n_atoms / len(rows)) + 1
            )
            values, own = values[:, :, atoms], witnesses(len(rows), len(atoms))
            known = ~np.isnan(values).any(axis=0)
            points.append(values.reshape(len(values), -1).compress(known.ravel(), axis=1))
            witness.append(own[known] + n_known)
            n_known += int(own.max()) + 1
        noise = signals.noise
        resolution = np.maximum(noise.least_bandwidth, noise.resolution)
        whose = np.concatenate(witness)
        n_witnesses = int(whose.max(initial=0)) + 1
        return cls(np.concatenate(points, axis=1, dtype=float), whose, n_witnesses, resolution)

    def basins(self, states: list[Gaussian]) -> Basins:
        groups: list[list[int]] = []
        divides: list[BasinBoundary] = []
        waiting = [(list(range(len(states))), self)]
        while waiting:
            group, landscape = waiting.pop()
            if not (cut := landscape.deepest_cut([states[i] for i in group], self)):
                groups.append(group)
                continue
            direction, valley = cut
            places = {i: float(direction @ states[i].mean) for i in group}
            low = [i for i in group if places[i] <= valley.position]
            high = [i for i in group if i not in low]
            facing = min(
                ((i, j) for i in low for j in high), key=lambda ij: _apart(*(states[i] for i in ij))
            )
            position = valley.position if len(direction) == 1 else np.nan
            divides.append(
                BasinBoundary((min(facing) + 1, max(facing) + 1), valley.depth, position)
            )
            groups += [side for side in (low, high) if len(side) == 1]
            if len(low) > 1 or len(high) > 1:
                sides = zip((low, high), landscape.sides(direction, valley.position), strict=True)
                waiting += [one for one in sides if len(one[0]) > 1]
        basin_of = {i: basin for basin, group in enumerate(sorted(groups), 1) for i in group}
        return Basins([basin_of[i] for i in range(len(states))], sorted(divides))

    def sides(self, direction: np.ndarray, position: float) -> list[DensitySample]:
        key = direction.tobytes(), position
        if not (sides := self._sides.get(key)):
            is_low = self._along(direction) <= position
            sides = [
                DensitySample(
                    self.points.take(own, 1),
                    self.witness.take(own),
                    self.n_witnesses,
                    self.resolution,
                )
                for own in map(np.flatnonzero, (is_low, ~is_low))
            ]
        if np.count_nonzero(direction) == 1:  # no other direction comes again
            self._sides[key] = sides
        return sides

    def _along(self, direction: np.ndarray) -> np.ndarray:
        return self.points[0] if len(direction) == 1 else direction @ self.points

    def deepest_cut(
        self, states: list[Gaussian], whole: DensitySample
    ) -> tuple[np.ndarray, Valley] | None:
        """Of the valleys that have some of `states` on either side."""
        cuts = []
        for direction in _directions(states):
            places = [float(direction @ one.mean) for one in states]
            # In one dimension, a part has the valleys of the whole.
            found = (whole if len(direction) == 1 else self).valleys(direction)
            found = [*found, *self._unseen(states, direction)]
            cuts += [(direction, one) for one in found if min(places) <= one.position < max(places)]
        return max(cuts, key=lambda cut: cut[1].sure_depth, default=None)

    def valleys(self, direction: np.ndarray) -> list[Valley]:
        if (key := direction.tobytes()) not in self._found:
            resolution = float(np.linalg.norm(direction * self.resolution))
            density = ValleyFinder(
                self._along(direction), self.witness, self.n_witnesses, resolution
            )
            self._found[key] = density.valleys()
        return self._found[key]

    def _unseen(self, states: list[Gaussian], direction: np.ndarray) -> Iterator[Valley]:
        """The gap beside a state that is too rare for the sample, if it is wider than either."""
        spans = sorted(
            (direction @ one.mean, one.radius * (direction @ one.covariance @ direction) ** 0.5, i)
            for i, one in enumerate(states)
        )
        for (low, below, i), (high, above, j) in pairwise(spans):
            if high - low > 2 * (below + above):
                counts = (np.count_nonzero(states[k].contains(self.points)) for k in (i, j))
                if min(counts) < MIN_SAMPLED:
                    yield Valley(float(low + below + high - above) / 2, 1.0, 0.0)


_landscapes: WeakKeyDictionary[Signals, DensitySample] = WeakKeyDictionary()


def _directions(states: list[Gaussian]) -> list[np.ndarray]:
    """The axes, and the directions that best tell neighboring states apart."""
    if len(states) < 2:
        return []
    if len(axes := list(np.eye(len(states[0].mean)))) == 1:
        return axes
    pairs = set()
    for i, one in enumerate(states):
        others = sorted(set(range(len(states))) - {i}, key=lambda j: _apart(one, states[j]))
        pairs |= {(min(i, j), max(i, j)) for j in others[:N_NEAREST]}
    return axes + [_discriminant(states[i], states[j]) for i, j in sorted(pairs)]


def _discriminant(one: Gaussian, other: Gaussian) -> np.ndarray:
    """Fisher's, in units in which no dimension is singular."""
    gap, covariance = other.mean - one.mean, one.covariance + other.covariance
    unit = np.maximum(np.sqrt(covariance.diagonal()) + RIDGE * abs(gap), TINY)
    scaled = covariance / unit / unit[:, None] + RIDGE * np.eye(len(gap))
    return np.linalg.solve(scaled, gap / unit) / unit


def _apart(one: Gaussian, other: Gaussian) -> float:
    if len(one.mean) == 1:
        return abs(float(one.mean[0] - other.mean[0]))
    return float(_discriminant(one, other) @ (other.mean - one.mean))
