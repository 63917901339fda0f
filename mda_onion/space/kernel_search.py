"""The neighbor search on our kernels, for any box."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from ..kernels.cell_list import NO_EXTRAS, TICKS_PER_EDGE, CellGrid, PeriodicGeometry, make_grid
from ..kernels.nearest import N_PROBES, find_nearest, probe_distances
from ..kernels.runtime import in_threads
from ..kernels.stencil import ExactGeometry
from ..kernels.within import N_SUMS, count_pairs, list_within, sum_within
from ..resources import reusable_array
from .pairs import PAIRS_PER_BLOCK, Nearest, Pairs, Points, SearchHints, present_indices

MIN_CENTRES_PER_THREAD = 2048
NO_VALUES = np.zeros((0, 0), np.float32)
# The first try for the k nearest reaches this much further than the usual k-th neighbor, and each
# later try, for the centres that are left, at least so much further than the one before.
HEADROOM, GROWTH = 1.2, 1.3
MAX_AGE = 8  # in frames


def periodic_geometry(
    frame: Points, reach: float, shifts: np.ndarray | None = None
) -> PeriodicGeometry:
    box, centres, points = frame.box, frame.positions, frame.environment
    shifts = box.shifts(reach) if shifts is None else shifts
    if not all(box.periodic):
        are_same, n = points is centres, len(centres)
        box, both = box.closed(centres if are_same else np.concatenate([centres, points]), reach)
        centres, points = (both, both) if are_same else (both[:n], both[n:])
    return PeriodicGeometry(centres, points, box.vectors, shifts, reach)


def _prepared(
    frame: Points, cutoff: float, extras: np.ndarray = NO_EXTRAS, shifts: np.ndarray | None = None
) -> tuple[CellGrid, ExactGeometry]:
    """The grid reaches a little beyond the cutoff, by more than its rounding errors."""
    box = frame.box
    geometry = periodic_geometry(frame, 1.001 * cutoff, shifts)
    longest = math.hypot(*geometry.edges.ravel().tolist())
    error = 1e-6 * (4 + box.skew) + 4 * longest / TICKS_PER_EDGE / cutoff
    reach = cutoff * (1 + error)
    geometry = (
        PeriodicGeometry(*geometry[:-1], reach)
        if error < 1e-3
        else periodic_geometry(frame, reach, shifts)
    )
    inner = (max(0, 1 - error) / (1 + error)) ** 2
    exact = frame.positions, frame.environment, frame.own, box.vectors, box.periodic_inverse
    return make_grid(geometry, extras), ExactGeometry(*exact, geometry.shifts, cutoff, inner)


def _summed(grid: CellGrid, truth: ExactGeometry, values: np.ndarray) -> np.ndarray:
    sums = np.zeros((len(truth.centres), len(values) or 1))
    arguments = tuple(grid), tuple(truth), values, sums
    in_threads(
        sum_within, range(len(grid.order)), *arguments, min_per_thread=MIN_CENTRES_PER_THREAD
    )
    return sums


def _counted(grid: CellGrid, truth: ExactGeometry) -> np.ndarray:
    if truth.centres is not truth.points or len(truth.shifts) > 1:
        return _summed(grid, truth, NO_VALUES)[:, 0]
    slots, arguments = range(len(grid.order)), (tuple(grid), tuple(truth))
    first, *others = in_threads(
        count_pairs, slots, *arguments, min_per_thread=MIN_CENTRES_PER_THREAD
    )
    return sum(others, first)[:-1]


def sums_within(frame: Points, r_cut: float, values: np.ndarray | None) -> np.ndarray:
    """The last column counts the neighbors that have values."""
    if values is None:
        return _counted(*_prepared(frame, r_cut))[:, None]
    rows = np.zeros((N_SUMS, len(values)), np.float32)
    rows[: values.shape[1]], rows[-1] = values.T, 1
    rows[:, np.isnan(rows.sum(axis=0))] = 0
    return _summed(*_prepared(frame, r_cut, rows.view(np.int32)), rows)


def pairs_within(frame: Points, r_cut: float) -> Iterator[Pairs]:
    grid, truth = _prepared(frame, r_cut)
    counts = _counted(grid, truth).astype(int)
    before = np.append(0, counts[grid.order].cumsum())
    start, offsets = 0, np.zeros(len(counts), int)
    while start < len(grid.order):
        stop = max(
            start + 1, int(before.searchsorted(before[start] + PAIRS_PER_BLOCK, "right")) - 1
        )
        rows, n = np.sort(grid.order[start:stop]), before[stop] - before[start]
        offsets[rows] = counts[rows].cumsum() - counts[rows]
        pairs = Pairs(
            np.repeat(rows, counts[rows]), np.empty(n, np.int32), np.empty((n, 3)), np.empty(n)
        )
        arguments = tuple(grid), tuple(truth), offsets, *pairs[1:]
        in_threads(
            list_within, range(start, stop), *arguments, min_per_thread=MIN_CENTRES_PER_THREAD
        )
        start = stop
        yield pairs


def nearest(frame: Points, k: int, habits: SearchHints) -> Nearest:
    """It tries a reach that suits most centres, and then longer ones for those that are left."""
    n, box = len(frame.positions), frame.box
    found = Nearest(
        reusable_array((n, k), np.int32), reusable_array((n, k, 3)), reusable_array((n, k))
    )
    found.neighbor[:, -1] = -1
    waiting = present_indices(frame.positions)
    n_points = len(
        waiting if frame.environment is frame.positions else present_indices(frame.environment)
    )
    if not any(box.periodic):
        is_among = (frame.own >= 0) & ~np.isnan(frame.environment[frame.own, 0])
        waiting = waiting[n_points - is_among[waiting] >= k]
    reach, part = 0.0, frame if len(waiting) == n else _Part(frame, waiting)
    while len(waiting) and n_points:
        reach = _next_reach(part, k, reach) if reach else _first_reach(part, k, habits)
        grid, truth = _prepared(
            part, reach, shifts=box.shifts(min(1.01 * reach, box.reach_of_images(k)))
        )
        arguments = tuple(grid), tuple(truth), waiting, *found
        in_threads(
            find_nearest, range(len(waiting)), *arguments, min_per_thread=MIN_CENTRES_PER_THREAD
        )
        if len(waiting) == n and found.neighbor[:, -1].min() >= 0:
            return found
        part = _Part(frame, waiting := waiting[found.neighbor[waiting, -1] < 0])
    if (is_lacking := found.neighbor[:, -1] < 0).any():
        found.neighbor[is_lacking], found.vector[is_lacking], found.distance[is_lacking] = (
            -1,
            np.nan,
            np.nan,
        )
    return found


class _Part:
    """Some of the centres."""

    def __init__(self, frame: Points, rows: np.ndarray) -> None:
        self.positions, self.own = frame.positions[rows], frame.own[rows]
        self.environment, self.box = frame.environment, frame.box


def _first_reach(part: Points, k: int, habits: SearchHints) -> float:
    """That of an earlier frame, while it is young and the box is about as wide."""
    reach, age = habits.reaches.get(k, (0.0, MAX_AGE))
    if age >= MAX_AGE or reach > part.box.least_width:
        reach, age = _next_reach(part, k, 0.0), 0
    habits.reaches[k] = reach, age + 1
    return reach


def _next_reach(part: Points, k: int, last: float) -> float:
    box = part.box
    probed = probe_distances(part.positions, part.environment, box.vectors, box.periodic_inverse, k)
    if len(part.positions) <= N_PROBES:
        reach = 1.001 * probed[-1]
    else:
        reach = HEADROOM * (probed[len(probed) // 2] or probed[-1])
    # A reach of 0 means points in one place. Any other would do for them.
    return max(float(reach), GROWTH * last) or 1e-3 * float(box.widths.min())
