"""The neighbor search on our kernels, for any box.

`freud_search` has the same three entry points: `pairs_within`, `sums_within` and `nearest`.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from ..allocation import reusable_array
from ..kernels.cell_list import NO_EXTRAS, TICKS_PER_EDGE, CellGrid, PeriodicGeometry, make_grid
from ..kernels.nearest import N_PROBES, find_nearest, probe_distances
from ..kernels.runtime import in_threads
from ..kernels.stencil import ExactGeometry
from ..kernels.within import N_SUMS, count_pairs, list_within, sum_within
from .box import Box
from .pairs import (
    PAIRS_PER_BLOCK,
    NearestNeighbors,
    Pairs,
    SearchHints,
    SearchInput,
    present_indices,
)

# Fewer centres than this are done before another thread has woken.
MIN_CENTRES_PER_THREAD = 2048
NO_VALUES = np.zeros((0, 0), np.float32)
# The first try for the k nearest reaches this many times as far as the usual k-th neighbor.
FIRST_REACH_FACTOR = 1.2
# Each later try, for the centres that are left, reaches at least this many times as far again.
REACH_GROWTH = 1.3
# The first try's reach is found anew after this many frames.
MAX_REACH_AGE = 8


def periodic_geometry(
    search: SearchInput, reach: float, shifts: np.ndarray | None = None
) -> PeriodicGeometry:
    """Return the particles as the kernels take them, in a box that is periodic all round."""
    box = search.box
    centres = search.positions
    points = search.environment
    if shifts is None:
        shifts = box.shifts(reach)
    if all(box.periodic):
        return PeriodicGeometry(centres, points, box.vectors, shifts, reach)
    if points is centres:
        box, centres = box.make_periodic(centres, reach)
        return PeriodicGeometry(centres, centres, box.vectors, shifts, reach)
    box, both = box.make_periodic(np.concatenate([centres, points]), reach)
    return PeriodicGeometry(both[: len(centres)], both[len(centres) :], box.vectors, shifts, reach)


def _prepare_search(
    search: SearchInput,
    cutoff: float,
    extras: np.ndarray = NO_EXTRAS,
    shifts: np.ndarray | None = None,
) -> tuple[CellGrid, ExactGeometry]:
    """Return a grid that reaches beyond the cutoff by its rounding errors, and the exact frame."""
    box = search.box
    geometry = periodic_geometry(search, 1.001 * cutoff, shifts)
    diagonal = math.hypot(*geometry.edges.ravel().tolist())
    # The relative error of a distance: from single precision, and from the length of a tick.
    error = 1e-6 * (4 + box.skew) + 4 * diagonal / TICKS_PER_EDGE / cutoff
    reach = cutoff * (1 + error)
    if error < 1e-3:
        geometry = geometry._replace(reach=reach)
    else:
        geometry = periodic_geometry(search, reach, shifts)
    exact = ExactGeometry(
        centres=search.positions,
        points=search.environment,
        self_indices=search.own,
        edges=box.vectors,
        inverse=box.periodic_inverse,
        shifts=geometry.shifts,
        cutoff=cutoff,
        sure_square=(max(0, 1 - error) / (1 + error)) ** 2,
    )
    return make_grid(geometry, extras), exact


# Within a cutoff


def pairs_within(search: SearchInput, r_cut: float) -> Iterator[Pairs]:
    """Yield all pairs closer than `r_cut`, a block of centres at a time."""
    grid, exact = _prepare_search(search, r_cut)
    counts = _count_neighbors(grid, exact).astype(int)
    pairs_before_slot = np.append(0, counts[grid.order].cumsum())
    offsets = np.zeros(len(counts), int)
    start = 0
    while start < len(grid.order):
        limit = pairs_before_slot[start] + PAIRS_PER_BLOCK
        stop = int(pairs_before_slot.searchsorted(limit, "right")) - 1
        stop = max(stop, start + 1)
        centres = np.sort(grid.order[start:stop])
        offsets[centres] = counts[centres].cumsum() - counts[centres]
        n_pairs = pairs_before_slot[stop] - pairs_before_slot[start]
        neighbor = np.empty(n_pairs, np.int32)
        vector = np.empty((n_pairs, 3))
        distance = np.empty(n_pairs)
        _run_kernel(
            list_within, range(start, stop), grid, exact, offsets, neighbor, vector, distance
        )
        yield Pairs(np.repeat(centres, counts[centres]), neighbor, vector, distance)
        start = stop


def sums_within(search: SearchInput, r_cut: float, values: np.ndarray | None) -> np.ndarray:
    """Return each centre's sums of `values`, shape (m, 1 to 3), over its neighbors.

    The last column counts the neighbors that have values. Without `values`, it is the only one.
    """
    if values is None:
        grid, exact = _prepare_search(search, r_cut)
        return _count_neighbors(grid, exact)[:, None]
    terms = np.zeros((N_SUMS, len(values)), np.float32)
    terms[: values.shape[1]] = values.T
    terms[-1] = 1
    terms[:, np.isnan(terms.sum(axis=0))] = 0
    grid, exact = _prepare_search(search, r_cut, extras=terms.view(np.int32))
    return _sum_over_neighbors(grid, exact, terms)


def _count_neighbors(grid: CellGrid, exact: ExactGeometry) -> np.ndarray:
    if exact.centres is not exact.points or len(exact.shifts) > 1:
        return _sum_over_neighbors(grid, exact, NO_VALUES)[:, 0]
    totals, *other_totals = _run_kernel(count_pairs, range(len(grid.order)), grid, exact)
    for thread_totals in other_totals:
        totals += thread_totals
    return totals[:-1]  # without the spare entry


def _sum_over_neighbors(grid: CellGrid, exact: ExactGeometry, terms: np.ndarray) -> np.ndarray:
    sums = np.zeros((len(exact.centres), len(terms) or 1))
    _run_kernel(sum_within, range(len(grid.order)), grid, exact, terms, sums)
    return sums


def _run_kernel(
    kernel: Callable[..., Any],
    slots: range,
    grid: CellGrid,
    exact: ExactGeometry,
    *arrays: np.ndarray,
) -> list[Any]:
    """Share the slots among the threads, and return what the kernel returned on each."""
    return in_threads(
        kernel, slots, tuple(grid), tuple(exact), *arrays, min_per_thread=MIN_CENTRES_PER_THREAD
    )


# The k nearest


class _CentreSubset(NamedTuple):
    """Some of the centres of a search, in the same environment."""

    positions: np.ndarray
    environment: np.ndarray
    own: np.ndarray
    box: Box


def _select_centres(search: SearchInput, indices: np.ndarray) -> _CentreSubset:
    return _CentreSubset(
        search.positions[indices], search.environment, search.own[indices], search.box
    )


def nearest(search: SearchInput, k: int, hints: SearchHints) -> NearestNeighbors:
    """Return each centre's k nearest neighbors.

    It tries a reach that suits most centres, and then longer ones for those that are left.
    """
    box = search.box
    n_centres = len(search.positions)
    neighbor = reusable_array((n_centres, k), np.int32)
    vector = reusable_array((n_centres, k, 3))
    distance = reusable_array((n_centres, k))
    neighbor[:, -1] = -1

    waiting = _centres_with_enough_neighbors(search, k)
    reach = 0.0
    while len(waiting):
        is_whole = len(waiting) == n_centres
        subset = search if is_whole else _select_centres(search, waiting)
        reach = _next_reach(subset, k, reach) if reach else _first_reach(subset, k, hints)
        shifts = box.shifts(min(1.01 * reach, box.reach_of_images(k)))
        grid, exact = _prepare_search(subset, reach, shifts=shifts)
        slots = range(len(waiting))
        _run_kernel(find_nearest, slots, grid, exact, waiting, neighbor, vector, distance)
        if is_whole and neighbor[:, -1].min() >= 0:  # as in most frames
            return NearestNeighbors(neighbor, vector, distance)
        waiting = waiting[neighbor[waiting, -1] < 0]

    has_too_few = neighbor[:, -1] < 0
    if has_too_few.any():
        neighbor[has_too_few] = -1
        vector[has_too_few] = np.nan
        distance[has_too_few] = np.nan
    return NearestNeighbors(neighbor, vector, distance)


def _centres_with_enough_neighbors(search: SearchInput, k: int) -> np.ndarray:
    """Return the indices of the centres that have k neighbors at some distance."""
    centres = present_indices(search.positions)
    if search.environment is search.positions:
        n_points = len(centres)
    else:
        n_points = len(present_indices(search.environment))
    if not n_points:
        return centres[:0]
    if any(search.box.periodic):  # the images never run out
        return centres
    is_a_point = (search.own >= 0) & ~np.isnan(search.environment[search.own, 0])
    n_others = n_points - is_a_point[centres]
    return centres[n_others >= k]


def _first_reach(search: SearchInput, k: int, hints: SearchHints) -> float:
    """Return the reach of a recent frame, unless the box has become narrower than that."""
    reach, age = hints.reaches.get(k, (0.0, MAX_REACH_AGE))
    if age >= MAX_REACH_AGE or reach > search.box.least_width:
        reach = _next_reach(search, k, 0.0)
        age = 0
    hints.reaches[k] = (reach, age + 1)
    return reach


def _next_reach(search: SearchInput, k: int, last_reach: float) -> float:
    """Return a reach, longer than the last, that should hold k neighbors of most centres."""
    box = search.box
    distances = probe_distances(
        search.positions, search.environment, box.vectors, box.periodic_inverse, k
    )
    if len(search.positions) <= N_PROBES:  # every centre was probed
        reach = 1.001 * distances[-1]
    else:
        median = distances[len(distances) // 2]
        reach = FIRST_REACH_FACTOR * (median or distances[-1])
    reach = max(float(reach), REACH_GROWTH * last_reach)
    # A reach of 0 means points in one place. Any other would do for them.
    return reach or 1e-3 * float(box.widths.min())
