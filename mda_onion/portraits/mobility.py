"""How particles move while they stay in a state."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..engine.kinetics import bridge_gaps, longest_bridged_gap
from ..results import description as kinds
from ..results.description import Motion
from ..space.box import Box
from ..space.neighbor_search import NeighborSearch
from .portrait_data import PortraitData

MAX_FOLLOWED = 2000
# A series has so many frames, and more while they have so many atoms in all.
FEWEST_FRAMES, MOST_FRAMES, MAX_ATOMS = 48, 400, 4_000_000
MAX_STEPS, MIN_STEPS, MIN_MOVERS = 20_000, 100, 8  # at one lag
# Beyond the lag at which only this share still stays, those that do are an odd few.
MIN_SURVIVING = 0.1
# The mean square displacement is linear if over a fourfold range of lags, its exponent is within
# this of 1. It must be past the size of a cage, which is this share of a spacing in each direction.
RANGE, TOLERANCE, CAGE = 4, 0.15, 0.3
# In a cage, the distance between two particles changes by under this share of a spacing, and
# usually by less than so many times more over a fourfold lag. Diffusion gives 2.
RATTLE, GROWTH = 0.5, 1.4
CAGED = 0.85  # the share of the pairs that this must hold for
PARTNER = 16  # the neighbor of a pair, as the nearest may be in the same molecule
# A label is confined along an edge in which it gets only this share as far, squared, as in another.
# To be no accident, that must have begun at a quarter of the lag.
CONFINED, HINDERED = 0.6, 0.85
BALLISTIC = 1.5  # with a larger exponent, it is carried along that edge
# A step cannot be followed through the periodic box if it is often this share of its width.
MAX_STEP = 1 / 6


class ParticlePaths(NamedTuple):
    """Evenly spaced frames of some particles."""

    stride: int
    paths: np.ndarray  # (n_frames, n, 3), unwrapped; NaN for a missing particle
    labels: np.ndarray  # (n_frames, n)
    boxes: list[Box]


def series_of(sitting: PortraitData) -> list[ParticlePaths]:
    """Consecutive frames, and if those are not all, frames from all over the run."""
    frames, n_rows = sitting.result.frames, len(sitting.rows)
    if n_rows <= RANGE or np.ptp(np.diff(frames)):
        return []
    length = int(np.clip(MAX_ATOMS // len(sitting.universe.atoms), FEWEST_FRAMES, MOST_FRAMES))
    columns = np.sort(np.random.default_rng(0).permutation(len(sitting.is_heavy))[:MAX_FOLLOWED])
    start = max(0, n_rows - length) // 2
    spans = [sitting.rows[start : start + length]]
    spans += [sitting.rows[:: -(-n_rows // length)]] * (n_rows > length)
    seen = {}
    for row in sorted(set().union(*spans)):
        positions, box = sitting.at(row)
        seen[row] = positions.take(columns, axis=0), box
    return [_series(sitting, rows, columns, seen) for rows in spans]


def _series(
    sitting: PortraitData, rows: range, columns: np.ndarray, seen: dict[int, tuple[np.ndarray, Box]]
) -> ParticlePaths:
    paths, boxes = np.empty((len(rows), len(columns), 3)), []
    last, travelled = np.full((2, len(columns), 3), np.nan)
    for path, row in zip(paths, rows, strict=True):
        now, box = seen[row]
        np.add(travelled, box.minimum_image(now - last), out=path)
        if np.isnan(last.sum()):
            np.copyto(path, now, where=np.isnan(last))
        travelled, last = path, now
        boxes.append(box)
    labels = np.array([sitting.result.labels[row][columns] for row in rows])
    return ParticlePaths(
        rows.step, paths, np.where(np.isnan(paths[..., 0]), np.int8(-1), labels), boxes
    )


class _DisplacementStatistics(NamedTuple):
    """Of the steps at one lag. Each has a row for each label."""

    spreads: np.ndarray  # (n_labels, 3, 3): the mean outer product, about the common step
    medians: np.ndarray  # (n_labels, 3)
    sizes: np.ndarray  # (n_labels, 3): the median size of each component
    counts: np.ndarray  # from each origin; 0 if they are too few


class StayDisplacements:
    """The steps that begin and end within one stay."""

    def __init__(
        self, series: ParticlePaths, labels: np.ndarray, delta_t: int, spacing: float
    ) -> None:
        self.series, self._spacing = series, spacing
        gap = longest_bridged_gap(delta_t, True, None) // series.stride
        self._labels = np.ascontiguousarray(bridge_gaps(labels, gap))
        self._stay = np.zeros(labels.shape, np.int16)
        np.cumsum(self._labels[1:] != self._labels[:-1], axis=0, out=self._stay[1:])

    def _staying(self, lag: int, origins: np.ndarray) -> np.ndarray:
        """The label of each origin and particle, or -1 if it leaves."""
        return self._labels[origins] | -(self._stay[origins] != self._stay[origins + lag]).view(
            np.int8
        )

    @cached_property
    def _moments(self) -> dict[int, _DisplacementStatistics]:
        """By lag."""
        paths, found, n = self.series.paths, {}, int(self._labels.max()) + 1
        for lag in np.unique((2 ** np.arange(0, np.log2(len(paths) / 2), 0.5)).round()).astype(int):
            origins = np.arange(0, len(paths) - lag, paths[lag:, :, 0].size // MAX_STEPS + 1)
            labels, steps = self._staying(lag, origins), paths[origins + lag] - paths[origins]
            found[int(lag)] = own = _DisplacementStatistics(
                np.zeros((n, 3, 3)), np.zeros((n, 3)), np.zeros((n, 3)), np.zeros(n)
            )
            for label in range(n):
                cells = np.flatnonzero(is_own := labels == label)
                if len(cells) >= MIN_STEPS and is_own.any(axis=0).sum() >= MIN_MOVERS:
                    taken = steps.reshape(-1, 3).take(cells, axis=0)
                    own.spreads[label] = _spread(taken, cells // labels.shape[1])
                    some = taken[:: len(taken) // 1000 + 1]
                    own.medians[label], own.sizes[label] = np.median([some, abs(some)], axis=1)
                    own.counts[label] = len(cells) / len(origins)
        return found

    def lags(self, label: int) -> np.ndarray:
        """Those at which enough particles still stay."""
        if label > self._labels.max():
            return np.empty(0, int)
        least = MIN_SURVIVING * (self._moments[1].counts[label] or np.inf)
        return np.array([lag for lag, one in self._moments.items() if one.counts[label] > least])

    def _across_faces(self, label: int, lag: int) -> tuple[np.ndarray, np.ndarray]:
        """For each pair of the box's faces: the steps' variance, and their median squared."""
        box, moments = self.series.boxes[0], self._moments[lag]
        normals = box.inverse * box.widths
        spreads = (normals.T @ moments.spreads[label] @ normals).diagonal()
        return spreads, (moments.medians[label] @ normals) ** 2

    def axes(self, label: int, possible: list[int]) -> tuple[list[int], list[int]]:
        """The edges along which it is free to diffuse, and those along which it flows."""
        lags = self.lags(label)
        first, last = lags[max(0, lags.searchsorted(lags[-1] / RANGE, "right") - 1)], lags[-1]
        (early, _), (late, carried) = (self._across_faces(label, lag) for lag in (first, last))
        box = self.series.boxes[0]
        is_far = (
            self._moments[last].sizes[label] @ abs(box.inverse * box.widths) > self._spacing / 2
        )
        is_sheared = late > early * (last / first) ** BALLISTIC
        # Free flight is brief, or in several directions.
        is_sheared &= last >= RANGE**2 and is_sheared[possible].sum() == 1
        flows = [axis for axis in possible if (is_far & (is_sheared | (carried > late)))[axis]]
        rest = [axis for axis in possible if axis not in flows] or possible
        is_free = (early >= HINDERED * early[rest].max()) | (late >= CONFINED * late[rest].max())
        return [axis for axis in rest if is_free[axis]] or rest, flows

    def motion(self, label: int, directions: np.ndarray, n_dims: int) -> Motion:
        """`directions` are orthogonal unit vectors in rows, within which it has `n_dims`."""
        if not len(lags := self.lags(label)):
            return Motion()
        box, moments = self.series.boxes[0], self._moments
        inverse = box.periodic_inverse
        if (inverse.T @ moments[1].spreads[label] @ inverse).diagonal().max() > MAX_STEP**2:
            return Motion(kinds.TOO_FAST)
        if lags[-1] < RANGE:
            return Motion()
        span = [self.series.stride * int(lag) for lag in lags[[0, -1]]]
        (early, _), (late, most) = (
            self._rattle(label, lag) for lag in (lags[-1] // RANGE, lags[-1])
        )
        if most < RATTLE * self._spacing and late <= GROWTH * early:
            kind = kinds.VIBRATES if moments[1].spreads[label].any() else kinds.FIXED
            kind = (
                kinds.RIGID
                if np.trace(moments[lags[-1]].spreads[label]) > self._spacing**2
                else kind
            )
            return Motion(kind, lags=span, is_cut_short=bool(2 * lags[-1] < max(moments)))
        squares = np.array(
            [np.trace(directions @ moments[k].spreads[label] @ directions.T) for k in lags]
        )
        if linear := self._linear(lags, squares / n_dims, most > RATTLE * self._spacing):
            slope, window = linear
            return Motion(kinds.DIFFUSES, slope / 2, "", n_dims, window)
        return Motion(kinds.NOT_LINEAR, lags=span)

    def _linear(
        self, lags: np.ndarray, squares: np.ndarray, has_escaped: bool
    ) -> tuple[float, list[int]] | None:
        """The earliest, as the longer the lag, the more it favors particles that stay.

        Inside a cage, the curve may only pass through a straight stretch. So there it must be
        straight at every lag, as it is for dilute colloids.
        """
        lags, slopes = lags * self.series.stride, []
        for start, stop in enumerate(lags.searchsorted(0.95 * RANGE * lags)):
            x, y = lags[start : stop + 1], squares[start : stop + 1]
            if stop < len(lags) and (y > 0).all():
                is_linear = abs(np.polyfit(np.log(x), np.log(y), 1)[0] - 1) < TOLERANCE
                slopes.append(
                    (float(np.polyfit(x, y, 1)[0]), x[[0, -1]].tolist()) if is_linear else None
                )
                if is_linear and has_escaped and y[0] > (CAGE * self._spacing) ** 2:
                    return slopes[-1]
        return slopes[0] if len(slopes) > 2 and all(slopes) else None

    def _rattle(self, label: int, lag: int) -> np.ndarray:
        """The median and the CAGED quantile of the change in the distance between neighbors.

        A body that only turns has none.
        """
        paths, changes = self.series.paths, []
        origins = np.arange(len(paths) - lag)
        is_own = self._staying(lag, origins) == label
        sizes = is_own.sum(axis=1, dtype=np.int32)
        usable = origins[sizes > 1]
        for origin in usable[:: max(1, len(usable) // 4, int(sizes.sum()) // 2000)]:
            before, after = paths[[origin, origin + lag]][:, is_own[origin]]
            rank = min(PARTNER, len(before) - 1)
            near = NeighborSearch.among(before, self.series.boxes[origin]).nearest(rank)
            steps = after - before
            later = near.vector[:, -1] + steps[near.neighbor[:, -1]] - steps
            changes.append(abs(np.linalg.norm(later, axis=1) - near.distance[:, -1]))
        return np.quantile(np.concatenate(changes or [[np.nan]]), [0.5, CAGED])


def _spread(steps: np.ndarray, origin: np.ndarray) -> np.ndarray:
    """About the common step of those from one origin, if they are enough to have one."""
    sizes = np.bincount(origin)
    has_drift = sizes >= MIN_MOVERS
    sums = np.array([np.bincount(origin, along) for along in steps.T]).T[has_drift]
    drift = (sums / sizes[has_drift, None]).T @ sums
    return (steps.T @ steps - drift) / (len(steps) - has_drift.sum())


def free_axes(
    stays: list[StayDisplacements], label: int, possible: list[int]
) -> tuple[list[int], list[int]]:
    seen = [one for one in stays if len(one.lags(label))]
    return seen[-1].axes(label, possible) if seen else (possible, [])


def motion_of(
    stays: list[StayDisplacements], label: int, directions: np.ndarray, n_dims: int
) -> Motion:
    """A cage must hold over the longest time seen, and diffusion is taken from the shortest."""
    if (
        longest := stays[-1].motion(label, directions, n_dims)
    ).lags and longest.kind in kinds.CAGED:
        return longest
    found = [*(one.motion(label, directions, n_dims) for one in stays[:-1]), longest]
    seen = [one for one in found if one.lags]
    if seen and seen[-1].kind in kinds.CAGED:
        return replace(seen[-1], is_cut_short=True)
    diffusing = [one for one in seen if one.kind == kinds.DIFFUSES]
    return next(iter([*diffusing, *seen[-1:], *found]), Motion())
