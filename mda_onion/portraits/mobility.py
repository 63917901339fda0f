"""How particles move while they stay in a state: whether they are caged, diffuse or flow.

`follow_particles` reads the paths of some particles. `StayDisplacements` keeps the displacements
that begin and end within one stay, and `classify_motion` says what kind of motion they show.
"""

from __future__ import annotations

import math
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..engine.kinetics import bridge_gaps, longest_bridged_gap
from ..results.description import (
    CAGED,
    DIFFUSES,
    FIXED,
    NOT_LINEAR,
    RIGID,
    TOO_FAST,
    VIBRATES,
    Motion,
)
from ..space.box import Box
from ..space.neighbor_search import NeighborSearch
from .portrait_data import PortraitData

MAX_FOLLOWED = 2000
# Paths have the fewest frames, and more while those have so many atoms in all.
MIN_FRAMES = 48
MAX_FRAMES = 400
MAX_ATOMS = 4_000_000
# At one lag: the displacements that are taken, those that a label needs, and of how many particles.
MAX_DISPLACEMENTS = 20_000
MIN_DISPLACEMENTS = 100
MIN_PARTICLES = 8
# Beyond the lag at which only this share still stays, those that do are an odd few.
MIN_SURVIVING = 0.1
# The mean square displacement is linear if over a fourfold range of lags, its exponent is within
# this of 1. It must be past the size of a cage, which is this share of a spacing in each direction.
LAG_RANGE = 4
EXPONENT_TOLERANCE = 0.15
CAGE_SIZE = 0.3
# In a cage, the distance between two particles changes by under this share of a spacing, and
# usually by less than so many times more over a fourfold lag. Diffusion gives 2.
MAX_CAGED_CHANGE = 0.5
MAX_CAGED_GROWTH = 1.4
CAGED_QUANTILE = 0.85  # the share of the pairs that this must hold for
PARTNER_RANK = 16  # the neighbor that makes a pair, as the nearest may be in the same molecule
# A label is confined along an edge in which it gets only this share as far, squared, as in another.
# To be no accident, it must already be hindered at a quarter of the lag.
CONFINED_SHARE = 0.6
HINDERED_SHARE = 0.85
BALLISTIC_EXPONENT = 1.5  # with a larger one, a label is carried along that edge
# A displacement cannot be followed through the periodic box if it is often this share of its width.
MAX_SHARE_OF_BOX = 1 / 6


class ParticlePaths(NamedTuple):
    """Some particles, in evenly spaced frames."""

    stride: int  # in analysed frames
    positions: np.ndarray  # (n_frames, n, 3), unwrapped; NaN for a missing particle
    labels: np.ndarray  # (n_frames, n)
    boxes: list[Box]


def follow_particles(data: PortraitData) -> list[ParticlePaths]:
    """Return paths over consecutive frames, and if those are not all, also over the whole run.

    The list is empty if the analysed frames are too few, or not evenly spaced.
    """
    n_rows = len(data.rows)
    if n_rows <= LAG_RANGE or np.ptp(np.diff(data.result.frames)):
        return []
    length = int(np.clip(MAX_ATOMS // len(data.universe.atoms), MIN_FRAMES, MAX_FRAMES))
    shuffled = np.random.default_rng(0).permutation(len(data.is_heavy))
    followed = np.sort(shuffled[:MAX_FOLLOWED])
    start = max(0, n_rows - length) // 2
    spans = [data.rows[start : start + length]]
    if n_rows > length:
        stride = math.ceil(n_rows / length)
        spans.append(data.rows[::stride])

    read_rows = {}
    for row in sorted(set().union(*spans)):
        particles = data.read_row(row)
        read_rows[row] = (particles.positions.take(followed, axis=0), particles.box)
    return [_unwrap_paths(data, rows, followed, read_rows) for rows in spans]


def _unwrap_paths(
    data: PortraitData,
    rows: range,
    followed: np.ndarray,
    read_rows: dict[int, tuple[np.ndarray, Box]],
) -> ParticlePaths:
    """Join the positions in `rows` into paths that do not jump at the faces of the box."""
    unwrapped = np.empty((len(rows), len(followed), 3))
    boxes = []
    previous = np.full((len(followed), 3), np.nan)
    previous_unwrapped = previous
    for index, row in enumerate(rows):
        positions, box = read_rows[row]
        np.add(previous_unwrapped, box.minimum_image(positions - previous), out=unwrapped[index])
        if np.isnan(previous.sum()):  # a particle that has just appeared starts where it is
            np.copyto(unwrapped[index], positions, where=np.isnan(previous))
        previous = positions
        previous_unwrapped = unwrapped[index]
        boxes.append(box)
    labels = np.array([data.result.labels[row][followed] for row in rows])
    labels = np.where(np.isnan(unwrapped[..., 0]), np.int8(-1), labels)
    return ParticlePaths(rows.step, unwrapped, labels, boxes)


def free_axes(
    displacements: list[StayDisplacements], label: int, possible: list[int]
) -> tuple[list[int], list[int]]:
    """Return the edges along which a label is free to diffuse, and those along which it flows.

    They are some of the `possible` ones, and come from the longest paths that show the label.
    """
    for of_paths in reversed(displacements):
        if len(of_paths.lags(label)):
            return of_paths.free_axes(label, possible)
    return possible, []


def classify_motion(
    displacements: list[StayDisplacements], label: int, directions: np.ndarray, n_space_dims: int
) -> Motion:
    """Return how a label moves, from its `displacements` over short and over long times.

    A cage must hold over the longest time seen, and diffusion is taken from the shortest.
    """
    longest = displacements[-1].motion(label, directions, n_space_dims)
    if longest.lags and longest.kind in CAGED:
        return longest
    motions = [of_paths.motion(label, directions, n_space_dims) for of_paths in displacements[:-1]]
    motions.append(longest)
    measured = [motion for motion in motions if motion.lags]
    if not measured:
        return motions[0]
    if measured[-1].kind in CAGED:
        return replace(measured[-1], is_cut_short=True)
    for motion in measured:
        if motion.kind == DIFFUSES:
            return motion
    return measured[-1]


class _DisplacementStatistics(NamedTuple):
    """The displacements at one lag, in Å. Each array has a row for each label."""

    covariances: np.ndarray  # (n_labels, 3, 3), about the common displacement
    medians: np.ndarray  # (n_labels, 3)
    median_sizes: np.ndarray  # (n_labels, 3): of the absolute value of each component
    counts: np.ndarray  # (n_labels,): for each time origin; 0 if they are too few


class StayDisplacements:
    """The displacements that begin and end within one stay. Lags count the frames of the paths."""

    def __init__(
        self, paths: ParticlePaths, labels: np.ndarray, delta_t: int, spacing: float
    ) -> None:
        self.paths = paths
        self._spacing = spacing
        longest_gap = longest_bridged_gap(delta_t, True, None) // paths.stride
        self._labels = np.ascontiguousarray(bridge_gaps(labels, longest_gap))
        self._stay_numbers = np.zeros(labels.shape, np.int16)
        np.cumsum(self._labels[1:] != self._labels[:-1], axis=0, out=self._stay_numbers[1:])

    def lags(self, label: int) -> np.ndarray:
        """Return the lags at which enough particles still stay in a label."""
        if label > self._labels.max():
            return np.empty(0, int)
        count_at_first = self._statistics[1].counts[label]
        if not count_at_first:
            return np.empty(0, int)
        min_count = MIN_SURVIVING * count_at_first
        return np.array(
            [lag for lag, at_lag in self._statistics.items() if at_lag.counts[label] > min_count]
        )

    def free_axes(self, label: int, possible: list[int]) -> tuple[list[int], list[int]]:
        """Return the edges along which a label diffuses freely, and those along which it flows."""
        lags = self.lags(label)
        late_lag = lags[-1]
        early_lag = lags[max(0, lags.searchsorted(late_lag / LAG_RANGE, "right") - 1)]
        # All is measured across each pair of the box's faces.
        box = self.paths.boxes[0]
        normals = box.inverse * box.widths
        early = self._statistics[early_lag]
        late = self._statistics[late_lag]
        early_variance = (normals.T @ early.covariances[label] @ normals).diagonal()
        late_variance = (normals.T @ late.covariances[label] @ normals).diagonal()

        is_far = late.median_sizes[label] @ abs(normals) > self._spacing / 2
        is_carried = (late.medians[label] @ normals) ** 2 > late_variance
        is_sheared = late_variance > early_variance * (late_lag / early_lag) ** BALLISTIC_EXPONENT
        # Free flight grows as fast as a shear, but it is brief, or in several directions.
        if late_lag < LAG_RANGE**2 or is_sheared[possible].sum() != 1:
            is_sheared[:] = False
        is_flowing = is_far & (is_sheared | is_carried)
        flow_axes = [axis for axis in possible if is_flowing[axis]]

        other_axes = [axis for axis in possible if not is_flowing[axis]] or possible
        is_free_early = early_variance >= HINDERED_SHARE * early_variance[other_axes].max()
        is_free_late = late_variance >= CONFINED_SHARE * late_variance[other_axes].max()
        diffusion_axes = [axis for axis in other_axes if is_free_early[axis] or is_free_late[axis]]
        return diffusion_axes or other_axes, flow_axes

    def motion(self, label: int, directions: np.ndarray, n_space_dims: int) -> Motion:
        """Return how a label moves along these paths.

        It moves in `n_space_dims` of the `directions`, which are orthogonal unit vectors in rows.
        """
        lags = self.lags(label)
        if not len(lags):
            return Motion()
        inverse = self.paths.boxes[0].periodic_inverse
        variance_in_boxes = (inverse.T @ self._covariance(label, 1) @ inverse).diagonal()
        if variance_in_boxes.max() > MAX_SHARE_OF_BOX**2:
            return Motion(TOO_FAST)
        last_lag = lags[-1]
        if last_lag < LAG_RANGE:
            return Motion()

        lag_span = [self.paths.stride * int(lags[0]), self.paths.stride * int(last_lag)]
        early_change, _ = self._distance_changes(label, last_lag // LAG_RANGE)
        late_change, large_change = self._distance_changes(label, last_lag)
        cage_limit = MAX_CAGED_CHANGE * self._spacing
        if large_change < cage_limit and late_change <= MAX_CAGED_GROWTH * early_change:
            is_cut_short = bool(2 * last_lag < max(self._statistics))
            kind = self._kind_of_cage(label, last_lag)
            return Motion(kind, lags=lag_span, is_cut_short=is_cut_short)

        mean_squares = np.array(
            [np.trace(directions @ self._covariance(label, lag) @ directions.T) for lag in lags]
        )
        line = self._fit_line(
            lags, mean_squares / n_space_dims, has_escaped=large_change > cage_limit
        )
        if line is None:
            return Motion(NOT_LINEAR, lags=lag_span)
        slope, fitted_span = line
        return Motion(DIFFUSES, diffusion=slope / 2, n_dims=n_space_dims, lags=fitted_span)

    def _kind_of_cage(self, label: int, last_lag: int) -> str:
        """Return how particles move that keep their distances from each other."""
        if np.trace(self._covariance(label, last_lag)) > self._spacing**2:
            return RIGID
        return VIBRATES if self._covariance(label, 1).any() else FIXED

    def _fit_line(
        self, lags: np.ndarray, mean_squares: np.ndarray, has_escaped: bool
    ) -> tuple[float, list[int]] | None:
        """Return the slope where the mean square displacement is linear, and the lags at its ends.

        It takes the earliest such range, as the longer the lag, the more it favors particles that
        stay. Inside a cage, the curve may only pass through a straight stretch. So there it must be
        straight at every lag, as it is for dilute colloids.
        """
        times = lags * self.paths.stride
        lines = []
        is_always_linear = True
        for start, stop in enumerate(times.searchsorted(0.95 * LAG_RANGE * times)):
            x = times[start : stop + 1]
            y = mean_squares[start : stop + 1]
            if stop == len(times) or not (y > 0).all():
                continue
            exponent = np.polyfit(np.log(x), np.log(y), 1)[0]
            if abs(exponent - 1) < EXPONENT_TOLERANCE:
                slope = float(np.polyfit(x, y, 1)[0])
                line = (slope, [int(x[0]), int(x[-1])])
                if has_escaped and y[0] > (CAGE_SIZE * self._spacing) ** 2:
                    return line
                lines.append(line)
            else:
                is_always_linear = False
        return lines[0] if is_always_linear and len(lines) > 2 else None

    def _distance_changes(self, label: int, lag: int) -> np.ndarray:
        """Return the median and the CAGED_QUANTILE of the change in distance between neighbors.

        A body that only turns has no such change.
        """
        positions = self.paths.positions
        origins = np.arange(len(positions) - lag)
        is_member = self._staying_labels(lag, origins) == label
        n_members = is_member.sum(axis=1, dtype=np.int32)
        usable = origins[n_members > 1]
        stride = max(1, len(usable) // 4, int(n_members.sum()) // 2000)
        changes = []
        for origin in usable[::stride]:
            before, after = positions[[origin, origin + lag]][:, is_member[origin]]
            rank = min(PARTNER_RANK, len(before) - 1)
            nearest = NeighborSearch.among(before, self.paths.boxes[origin]).nearest(rank)
            partners = nearest.neighbor[:, -1]
            moves = after - before
            later_vectors = nearest.vector[:, -1] + moves[partners] - moves
            changes.append(abs(np.linalg.norm(later_vectors, axis=1) - nearest.distance[:, -1]))
        if not changes:
            return np.full(2, np.nan)
        return np.quantile(np.concatenate(changes), [0.5, CAGED_QUANTILE])

    def _covariance(self, label: int, lag: int) -> np.ndarray:
        return self._statistics[lag].covariances[label]

    @cached_property
    def _statistics(self) -> dict[int, _DisplacementStatistics]:
        """The statistics by lag. The lags grow by factors of √2, up to half the paths' length."""
        exponents = np.arange(0, np.log2(len(self.paths.positions) / 2), 0.5)
        lags = np.unique((2**exponents).round()).astype(int)
        n_labels = int(self._labels.max()) + 1
        return {lag: self._statistics_at(lag, n_labels) for lag in lags.tolist()}

    def _statistics_at(self, lag: int, n_labels: int) -> _DisplacementStatistics:
        positions = self.paths.positions
        n_frames, n_particles, _ = positions.shape
        n_origins = n_frames - lag
        origins = np.arange(0, n_origins, n_origins * n_particles // MAX_DISPLACEMENTS + 1)
        labels = self._staying_labels(lag, origins)
        all_vectors = (positions[origins + lag] - positions[origins]).reshape(-1, 3)

        covariances = np.zeros((n_labels, 3, 3))
        medians = np.zeros((n_labels, 3))
        median_sizes = np.zeros((n_labels, 3))
        counts = np.zeros(n_labels)
        for label in range(n_labels):
            is_member = labels == label
            indices = np.flatnonzero(is_member)
            if len(indices) < MIN_DISPLACEMENTS or is_member.any(axis=0).sum() < MIN_PARTICLES:
                continue
            vectors = all_vectors.take(indices, axis=0)
            covariances[label] = _covariance_without_drift(vectors, indices // n_particles)
            thinned = vectors[:: len(vectors) // 1000 + 1]
            medians[label], median_sizes[label] = np.median([thinned, abs(thinned)], axis=1)
            counts[label] = len(indices) / len(origins)
        return _DisplacementStatistics(covariances, medians, median_sizes, counts)

    def _staying_labels(self, lag: int, origins: np.ndarray) -> np.ndarray:
        """Return the label of each origin and particle, or -1 if it leaves within `lag`."""
        stays = self._stay_numbers[origins] == self._stay_numbers[origins + lag]
        return np.where(stays, self._labels[origins], np.int8(-1))


def _covariance_without_drift(vectors: np.ndarray, origins: np.ndarray) -> np.ndarray:
    """Return the covariance of displacements, shape (n, 3), about the mean of each time origin.

    An origin with too few displacements to have a mean is taken about zero.
    """
    counts = np.bincount(origins)
    has_drift = counts >= MIN_PARTICLES
    sums = np.array([np.bincount(origins, component) for component in vectors.T]).T[has_drift]
    drift = (sums / counts[has_drift, None]).T @ sums
    return (vectors.T @ vectors - drift) / (len(vectors) - has_drift.sum())
