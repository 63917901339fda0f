"""LENS needs only three counts for each atom, so this kernel builds no neighbor lists."""

import numpy as np

from . import simd
from .cell_list import (
    ABSENT,
    SPAN,
    Geometry,
    Metric,
    Origin,
    gather,
    in_cell_order,
    new_stencil,
    separation,
    shifted,
    sort_into_cells,
    squared_length,
    unpack,
)
from .runtime import in_threads, inline, kernel
from .simd import LANES

# Fewer centres than this are done before another thread has woken.
MIN_CENTRES_PER_THREAD = 512
# The table holds three rows of turns now, and from this row on, those of the other frame.
OTHER = 3
# Each kind of box gets a loop of its own, without the terms that it has no use for.
UPRIGHT, TILTED, THIN = range(3)


def count_neighbors(now: Geometry, other: Geometry, own: np.ndarray) -> np.ndarray:
    """Shape (2, n): each centre's neighbors `now`, and those that are neighbors in both frames.

    `own` is each centre's row among the points, or -1. An absent centre gets NaN.
    """
    cells = sort_into_cells(now)
    table = in_cell_order(cells, now.points[:OTHER], other.points)
    counts = np.full((2, len(own)), np.nan, np.float32)
    in_threads(
        _count,
        len(cells.centre_order),
        *(cells.shape, cells.starts, cells.centre_order, cells.centre_cells, table),
        _columns_of(own, cells.point_order, now.points.shape[1]),
        *(now.centres, now.metric, now.shifts, other.centres, other.metric, other.shifts),
        counts,
        least=MIN_CENTRES_PER_THREAD,
    )
    return counts


@kernel
def _columns_of(rows: np.ndarray, order: np.ndarray, n_points: int) -> np.ndarray:
    """Where these points are in the table, or -1."""
    column_of, found = np.empty(n_points + 1, np.int32), np.empty(len(rows), np.int32)
    column_of.fill(-1)
    for column in range(len(order)):
        column_of[order[column]] = column
    for i in range(len(rows)):
        found[i] = column_of[rows[i]]
    return found


@kernel
def _count(
    start: int,
    stop: int,
    shape: np.ndarray,
    starts: np.ndarray,
    order: np.ndarray,
    cells: np.ndarray,
    table: np.ndarray,
    own: np.ndarray,
    centres: np.ndarray,
    metric: np.ndarray,
    shifts: np.ndarray,
    other_centres: np.ndarray,
    other_metric: np.ndarray,
    other_shifts: np.ndarray,
    counts: np.ndarray,
) -> None:
    box, other_box = unpack(metric), unpack(other_metric)
    is_thin = len(shifts) + len(other_shifts) > 2
    is_tilted = _is_tilted(box) or _is_tilted(other_box)
    (near, bounds), cell = new_stencil(table), -1
    for slot in range(start, stop):
        if cell != cells[slot]:
            near, bounds = gather(cells[slot], cell, shape, starts, table, (near, bounds))
            cell = cells[slot]
        first, end = bounds[0], bounds[SPAN]
        i = order[slot]
        now = (centres[0, i], centres[1, i], centres[2, i]), box
        then = (other_centres[0, i], other_centres[1, i], other_centres[2, i]), other_box
        if is_thin:
            inside, kept = _tally(near, first, end, now, then, shifts, other_shifts, THIN)
        elif is_tilted:
            inside, kept = _tally(near, first, end, now, then, shifts, other_shifts, TILTED)
        else:
            inside, kept = _tally(near, first, end, now, then, shifts, other_shifts, UPRIGHT)
        itself = own[i]
        if itself >= 0:  # it was counted like any other point
            once, twice = _tally(table, itself, itself + 1, now, then, shifts, other_shifts, THIN)
            inside, kept = inside - once, kept - twice
        counts[0, i], counts[1, i] = inside, kept


@inline
def _is_tilted(box: Metric) -> bool:
    return box[1] != 0 or box[2] != 0 or box[4] != 0


@inline
def _tally(
    table: np.ndarray,
    start: int,
    stop: int,
    now: tuple[Origin, Metric],
    then: tuple[Origin, Metric],
    shifts: np.ndarray,
    other_shifts: np.ndarray,
    kind: int,
) -> tuple[int, int]:
    """Among these columns: the points in range now, and those in range in both frames."""
    inside = kept = 0
    one, width = simd.splat(1), table.shape[1]
    for j in range(start, stop, LANES):
        square = _square(table, j, now, shifts, kind)
        other_square = _square(table, OTHER * width + j, then, other_shifts, kind)
        absent = simd.load(table, (OTHER + ABSENT) * width + j)
        lanes = simd.lanes_below(square, one) & ((1 << min(LANES, stop - j)) - 1)
        inside += simd.count_bits(lanes)
        kept += simd.count_bits(lanes & simd.lanes_below(other_square + absent, one))
    return inside, kept


@inline
def _square(
    table: np.ndarray, offset: int, view: tuple[Origin, Metric], shifts: np.ndarray, kind: int
) -> simd.Vector:
    origin, box = view
    if kind == UPRIGHT:
        width = table.shape[1]
        x = simd.wrapped_difference(table, offset, origin[0]) * simd.splat(box[0])
        y = simd.wrapped_difference(table, offset + width, origin[1]) * simd.splat(box[3])
        z = simd.wrapped_difference(table, offset + 2 * width, origin[2]) * simd.splat(box[5])
        return squared_length((x, y, z))
    vector = separation(table, offset, origin, box)
    square = squared_length(vector)
    if kind == THIN:  # any image will do
        for s in range(1, len(shifts)):
            square = simd.minimum(square, squared_length(shifted(vector, shifts, s)))
    return square
