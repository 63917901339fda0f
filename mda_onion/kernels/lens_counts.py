"""The counts that LENS needs: each centre's neighbors in a frame, and those it keeps in another.

No neighbors are listed. The grid is made for the first frame, and each point's ticks in the other
frame go along as extra rows of its table, so one pass gives both distances of a pair.
"""

import numpy as np

from . import simd
from .cell_list import (
    FIRST_EXTRA_ROW,
    INDEX_ROW,
    CellGrid,
    PeriodicGeometry,
    build_grid,
    measure_box,
    to_ticks,
)
from .runtime import in_threads, inline, kernel, thread_count
from .simd import LANES
from .stencil import (
    END,
    FIRST,
    MAX_CELLS_AROUND,
    Metric,
    Ticks,
    flush_tallies,
    gather_segment,
    is_tilted,
    nearest_image_square,
    new_stencil,
    orthorhombic_square,
    separation,
    squared_length,
    squared_reach,
    ticks_at,
    unpack_metric,
    with_room,
)

# Fewer centres than this are done before another thread has woken.
MIN_CENTRES_PER_THREAD = 2048
# After the ticks of the other frame comes a row with the bits of 1.0 for a point that is absent
# there. Added to a squared distance, it puts the point out of reach.
ABSENT_ROW = FIRST_EXTRA_ROW + 3
BITS_OF_ONE = 0x3F800000
# One int32 holds two counts: the neighbors, plus this many times those that are kept.
KEPT_UNIT = 1 << 15
MOST_AT_ONCE = 8  # pairs of frames in one call of a kernel

FramePair = tuple[PeriodicGeometry, PeriodicGeometry]
# The fields of the first frame's CellGrid, and then the other's centre_ticks, metric and shifts.
TwoFrameGrid = tuple[np.ndarray, ...]
N_GRID_FIELDS = len(CellGrid._fields)
STARTS_FIELD = CellGrid._fields.index("starts")
ORDER_FIELD = CellGrid._fields.index("order")
# A centre's position in one of the frames, and that frame's box.
CentreInBox = tuple[Ticks, Metric]


def count_neighbors(frames: list[FramePair], self_indices: np.ndarray | None) -> list[np.ndarray]:
    """Count each centre's neighbors in the first of two frames, and those that it has in both.

    Return an array of shape (2, n) for each pair of frames, of which there may be any number.
    `self_indices` is each centre's index among the points, or -1. It is None if the centres are
    the points.
    """
    counts = []
    for start in range(0, len(frames), MOST_AT_ONCE):
        batch = frames[start : start + MOST_AT_ONCE]
        if self_indices is None and _suits_one_call(batch):
            counts += _count_in_one_call(batch)
        else:
            counts += [_count_frame_pair(frame, other, self_indices) for frame, other in batch]
    return counts


def _suits_one_call(batch: list[FramePair]) -> bool:
    if len(batch) == 1 or thread_count() > 1:
        return False
    return all(len(frame.shifts) == 1 and len(other.shifts) == 1 for frame, other in batch)


def _count_in_one_call(batch: list[FramePair]) -> list[np.ndarray]:
    """Count several pairs of frames at once, as each return to Python can stall another thread."""
    points = []
    for i in range(MOST_AT_ONCE):  # always so many, as each length would be compiled for anew
        frame, other = batch[i % len(batch)]
        points += [frame.points, other.points]
    edges = np.array([[frame.edges, other.edges] for frame, other in batch])
    first_frame, _ = batch[0]
    all_counts, are_done = _count_batch(tuple(points), edges, first_frame.reach)
    counts = list(all_counts)
    for i, (frame, other) in enumerate(batch):
        if not are_done[i]:
            counts[i] = _count_frame_pair(frame, other, None)
    return counts


def _count_frame_pair(
    frame: PeriodicGeometry, other: PeriodicGeometry, self_indices: np.ndarray | None
) -> np.ndarray:
    centres_are_points = self_indices is None
    grid, half_shell = _build_two_frame_grid(
        *frame, other.centres, other.points, other.edges, other.shifts, centres_are_points
    )
    slots = range(len(grid[ORDER_FIELD]))
    counts = np.zeros((2, len(frame.centres)), np.float32)
    if half_shell:
        totals = in_threads(_count_half_shell, slots, grid, min_per_thread=MIN_CENTRES_PER_THREAD)
        _unpack_totals(sum(totals), counts)
        return counts
    if self_indices is None:
        self_indices = np.arange(len(frame.centres))
    in_threads(
        _count_full_shell, slots, grid, self_indices, counts, min_per_thread=MIN_CENTRES_PER_THREAD
    )
    return counts


@kernel
def _count_batch(
    points: tuple[np.ndarray, ...], edges: np.ndarray, reach: float
) -> tuple[np.ndarray, np.ndarray]:
    """Return the counts, (n_pairs, 2, n), and which are done. Only half shells are done here."""
    counts = np.empty((len(edges), 2, len(points[0])), np.float32)
    are_done = np.zeros(len(edges), np.bool_)
    shifts = np.zeros((1, 3))
    for i in range(len(edges)):
        first = points[2 * i]
        other = points[2 * i + 1]
        grid, half_shell = _build_two_frame_grid(
            first, first, edges[i, 0], shifts, reach, other, other, edges[i, 1], shifts, np.bool_(1)
        )
        are_done[i] = half_shell
        if half_shell:
            totals = _count_half_shell(np.int64(0), len(grid[ORDER_FIELD]), grid)
            _unpack_totals(totals, counts[i])
    return counts, are_done


@kernel
def _build_two_frame_grid(
    centres: np.ndarray,
    points: np.ndarray,
    edges: np.ndarray,
    shifts: np.ndarray,
    reach: float,
    other_centres: np.ndarray,
    other_points: np.ndarray,
    other_edges: np.ndarray,
    other_shifts: np.ndarray,
    centres_are_points: bool,
) -> tuple[TwoFrameGrid, bool]:
    """Return the grid, and whether a half shell will do, which counts a pair for both its ends."""
    inverse, _, other_metric, other_grid_shifts = measure_box(other_edges, other_shifts, reach)
    other_ticks, is_present = to_ticks(other_points, inverse)
    has_one_image = len(shifts) == 1 and len(other_shifts) == 1
    half_shell = centres_are_points and has_one_image and is_present.all()
    while True:  # a second time if a half shell turns out not to do
        extras = np.zeros((3 if half_shell else 4, len(points)), np.int32)
        for axis in range(3):
            for i in range(len(points)):
                extras[axis, i] = other_ticks[axis, i]
        if not half_shell:
            for i in range(len(points)):
                extras[3, i] = 0 if is_present[i] else BITS_OF_ONE
        grid = build_grid(centres, points, edges, shifts, reach, centres_are_points, extras)
        starts = grid[STARTS_FIELD]
        most_in_cell = 0
        for cell in range(len(starts) - 2):
            most_in_cell = max(most_in_cell, starts[cell + 1] - starts[cell])
        max_neighbors = min(MAX_CELLS_AROUND * most_in_cell, len(points))
        if not half_shell or max_neighbors < KEPT_UNIT:
            break
        half_shell = False  # a count might overflow into the other
    if not centres_are_points:
        other_ticks, _ = to_ticks(other_centres, inverse)
    return (*grid, other_ticks, other_metric, other_grid_shifts), half_shell


@kernel
def _unpack_totals(totals: np.ndarray, counts: np.ndarray) -> None:
    """Write the two counts that each total holds to the two rows of `counts`."""
    for i in range(len(totals) - 1):
        counts[0, i] = totals[i] & (KEPT_UNIT - 1)
        counts[1, i] = totals[i] // KEPT_UNIT


@kernel
def _count_half_shell(start: int, stop: int, grid: TwoFrameGrid) -> np.ndarray:
    """Return what these slots add to each point's total, and then a spare entry."""
    shape, starts, table, order, cells, ticks, metric, _, other_ticks, other_metric, _ = grid
    box = unpack_metric(metric)
    other_box = unpack_metric(other_metric)
    totals = np.zeros(ticks.shape[1] + 1, np.int32)
    tallies = np.zeros(0, np.int32)
    candidates, ranges = new_stencil(table)
    while start < stop:
        candidates, n_slots = gather_segment(
            start, stop, shape, starts, table, cells, candidates, ranges, np.bool_(True)
        )
        tallies = with_room(tallies, candidates.shape[1])
        for slot in range(n_slots):
            centre = order[start + slot]
            first = ranges[FIRST, slot]
            end = ranges[END, slot]
            in_first = (ticks_at(ticks, centre), box)
            in_other = (ticks_at(other_ticks, centre), other_box)
            # With a constant, the compiler drops the other case from the inner loop.
            if is_tilted(box) or is_tilted(other_box):
                total = _tally_range(candidates, first, end, in_first, in_other, tallies, True)
            else:
                total = _tally_range(candidates, first, end, in_first, in_other, tallies, False)
            totals[centre] += total - 1 - KEPT_UNIT  # it has counted itself
        flush_tallies(candidates, ranges[END, n_slots - 1], tallies, totals)
        start += n_slots
    return totals


@inline
def _tally_range(
    candidates: np.ndarray,
    first: int,
    end: int,
    in_first: CentreInBox,
    in_other: CentreInBox,
    tallies: np.ndarray,
    tilted: bool,
) -> int:
    """Add one centre's pairs to its candidates' tallies, and return the centre's own total."""
    totals = simd.splat(0)
    rest_start = end - (end - first) % LANES
    for j in range(first, rest_start, LANES):
        added = _tally_vector(candidates, j, in_first, in_other, simd.splat(1), tallies, tilted)
        totals = simd.add_ints(totals, added)
    limit = squared_reach(end - rest_start)
    added = _tally_vector(candidates, rest_start, in_first, in_other, limit, tallies, tilted)
    return simd.total_of_ints(simd.add_ints(totals, added))


@inline
def _tally_vector(
    candidates: np.ndarray,
    j: int,
    in_first: CentreInBox,
    in_other: CentreInBox,
    limit: simd.Vector,
    tallies: np.ndarray,
    tilted: bool,
) -> simd.Vector:
    """Add the pairs with LANES candidates to their tallies, and return what was added."""
    origin, box = in_first
    other_origin, other_box = in_other
    other_j = FIRST_EXTRA_ROW * candidates.shape[1] + j
    if tilted:
        square = squared_length(separation(candidates, j, origin, box))
        other_square = squared_length(separation(candidates, other_j, other_origin, other_box))
    else:
        square = orthorhombic_square(candidates, j, origin, box)
        other_square = orthorhombic_square(candidates, other_j, other_origin, other_box)
    kept = simd.if_below(other_square, limit, simd.splat_int(KEPT_UNIT))
    added = simd.if_below(square, limit, simd.add_ints(kept, simd.splat_int(1)))
    simd.store(tallies, j, simd.add_ints(simd.load(tallies, j), added))
    return added


@kernel
def _count_full_shell(
    start: int, stop: int, grid: TwoFrameGrid, self_indices: np.ndarray, counts: np.ndarray
) -> None:
    """Write both counts of the centres in these slots. This serves any centres, in any box."""
    shape, starts, table, order, cells, ticks, metric, shifts = grid[:N_GRID_FIELDS]
    other_ticks, other_metric, other_shifts = grid[N_GRID_FIELDS:]
    box = unpack_metric(metric)
    other_box = unpack_metric(other_metric)
    candidates, ranges = new_stencil(table)
    while start < stop:
        candidates, n_slots = gather_segment(
            start, stop, shape, starts, table, cells, candidates, ranges, np.bool_(False)
        )
        width = candidates.shape[1]
        for slot in range(n_slots):
            centre = order[start + slot]
            end = ranges[END, slot]
            origin = ticks_at(ticks, centre)
            other_origin = ticks_at(other_ticks, centre)
            itself = self_indices[centre]
            n_neighbors = 0
            n_kept = 0
            for j in range(ranges[FIRST, slot], end, LANES):
                square = nearest_image_square(candidates, j, origin, box, shifts)
                other_square = nearest_image_square(
                    candidates, FIRST_EXTRA_ROW * width + j, other_origin, other_box, other_shifts
                )
                other_square = other_square + simd.load(candidates, ABSENT_ROW * width + j)
                # The limit becomes 0 for the centre itself, and stays for any other point.
                index_gap = simd.wrapped_difference(candidates, INDEX_ROW * width + j, itself)
                limit = simd.minimum(squared_reach(end - j), index_gap * index_gap)
                lanes = simd.lanes_below(square, limit)
                n_neighbors += simd.count_bits(lanes)
                n_kept += simd.count_bits(lanes & simd.lanes_below(other_square, simd.splat(1)))
            counts[0, centre] = n_neighbors
            counts[1, centre] = n_kept
        start += n_slots
