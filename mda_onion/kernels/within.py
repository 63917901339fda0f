"""The neighbors within a cutoff: listed, summed over, or counted. Each periodic image is one.

Single precision sorts the candidates, and double precision decides wherever that was close.
Each kernel works on the grid's slots from `start` to `stop`, so that threads can share a frame.
"""

import numpy as np

from . import simd
from .cell_list import FIRST_EXTRA_ROW, INDEX_ROW, RADIUS_Z, TICKS_PER_EDGE, CellGrid
from .runtime import inline, kernel
from .simd import HALF_LANES, LANES
from .stencil import (
    END,
    FIRST,
    ExactGeometry,
    Metric,
    Ticks,
    Vectors,
    exact_image,
    exact_separation,
    flush_tallies,
    gather_segment,
    new_stencil,
    select_in_reach,
    separation,
    shifted_separation,
    squared_length,
    squared_reach,
    ticks_at,
    unpack_metric,
    with_room,
)

# `sum_within` adds up this many values of each neighbor at once.
N_SUMS = 4
# The most that a group of centres spans along an edge, in reaches. The margin for the grid's
# rounding errors allows for it.
MAX_GROUP_EXTENT = 4
# A coordinate that no centre is near. It pads the candidates of a group.
FAR = 1e15


# Listing


@kernel
def list_within(
    start: int,
    stop: int,
    grid: CellGrid,
    exact: ExactGeometry,
    offsets: np.ndarray,
    neighbor: np.ndarray,
    vector: np.ndarray,
    distance: np.ndarray,
) -> None:
    """Write each centre's pairs to the last three arrays, from its entry of `offsets` on."""
    shape, starts, table, order, cells, centre_ticks, metric, grid_shifts = grid
    centres, points, self_indices, edges, inverse, shifts, cutoff, _ = exact
    candidates, ranges = new_stencil(table)
    indices = np.empty(0, np.int32)
    squares = np.empty(0, np.float32)
    while start < stop:
        candidates, n_slots = gather_segment(
            start, stop, shape, starts, table, cells, candidates, ranges, np.bool_(False)
        )
        indices = with_room(indices, candidates.shape[1])
        squares = with_room(squares, candidates.shape[1])
        for slot in range(n_slots):
            centre = order[start + slot]
            first = ranges[FIRST, slot]
            end = ranges[END, slot]
            origin = ticks_at(centre_ticks, centre)
            n_in_reach = select_in_reach(
                candidates, first, end, origin, metric, grid_shifts, indices, squares
            )
            pair = offsets[centre]
            for j in range(n_in_reach):
                point = indices[j]
                to_point = exact_separation(centres, centre, points, point, edges, inverse)
                first_shift = 1 if point == self_indices[centre] else 0
                for shift in range(first_shift, len(shifts)):
                    to_image, length = exact_image(to_point, shifts, shift)
                    if length < cutoff and pair < len(neighbor):
                        neighbor[pair] = point
                        distance[pair] = length
                        vector[pair, 0] = to_image[0]
                        vector[pair, 1] = to_image[1]
                        vector[pair, 2] = to_image[2]
                        pair += 1
        start += n_slots


# Summing, or counting in any box


@kernel
def sum_within(
    start: int,
    stop: int,
    grid: CellGrid,
    exact: ExactGeometry,
    values: np.ndarray,
    sums: np.ndarray,
) -> None:
    """Fill `sums`, of shape (n, N_SUMS), with the sums of `values` over each centre's neighbors.

    `values` are float32 of shape (N_SUMS, m), and are also the grid's extra rows. If they are
    empty, `sums` has shape (n, 1) and gets the number of neighbors.
    """
    shape, starts, table, order, cells, centre_ticks, metric, grid_shifts = grid
    centres, points, self_indices, edges, inverse, shifts, cutoff, sure_square = exact
    box = unpack_metric(metric)
    candidates, ranges = new_stencil(table)
    indices = np.empty(0, np.int32)
    squares = np.empty(0, np.float32)
    while start < stop:
        candidates, n_slots = gather_segment(
            start, stop, shape, starts, table, cells, candidates, ranges, np.bool_(False)
        )
        indices = with_room(indices, candidates.shape[1])
        squares = with_room(squares, candidates.shape[1])
        for slot in range(n_slots):
            centre = order[start + slot]
            first = ranges[FIRST, slot]
            end = ranges[END, slot]
            origin = ticks_at(centre_ticks, centre)
            if len(values):
                is_sure = _sum_in_reach(
                    candidates, first, end, origin, box, grid_shifts, sure_square, sums, centre
                )
            else:
                is_sure = _count_in_reach(
                    candidates, first, end, origin, box, grid_shifts, sure_square, sums, centre
                )

            if not is_sure:  # start again, in double precision
                sums[centre] = 0
                n_in_reach = select_in_reach(
                    candidates, first, end, origin, metric, grid_shifts, indices, squares
                )
                for j in range(n_in_reach):
                    to_point = exact_separation(centres, centre, points, indices[j], edges, inverse)
                    for shift in range(len(shifts)):
                        _, length = exact_image(to_point, shifts, shift)
                        if length < cutoff:
                            _add_point(sums, centre, values, indices[j], 1)

            itself = self_indices[centre]
            if itself >= 0:  # it was counted like any other point
                to_point = exact_separation(centres, centre, points, itself, edges, inverse)
                _, length = exact_image(to_point, shifts, 0)
                if length < cutoff:
                    _add_point(sums, centre, values, itself, -1)
        start += n_slots


@inline
def _add_point(sums: np.ndarray, centre: int, values: np.ndarray, point: int, sign: int) -> None:
    for column in range(sums.shape[1]):
        sums[centre, column] += sign * values[column, point] if len(values) else sign


@inline
def _count_in_reach(
    candidates: np.ndarray,
    first: int,
    end: int,
    origin: Ticks,
    box: Metric,
    shifts: np.ndarray,
    sure_square: float,
    sums: np.ndarray,
    centre: int,
) -> bool:
    """Write the centre's count, and return whether no candidate was too near the cutoff to tell."""
    count = 0
    doubtful_lanes = 0
    for shift in range(len(shifts)):
        for j in range(first, end, LANES):
            square = squared_length(shifted_separation(candidates, j, origin, box, shifts, shift))
            lanes = simd.lanes_below(square, squared_reach(end - j))
            count += simd.count_bits(lanes)
            doubtful_lanes |= lanes & simd.lanes_below(simd.splat(sure_square), square)
    sums[centre, 0] = count
    return doubtful_lanes == 0


@inline
def _sum_in_reach(
    candidates: np.ndarray,
    first: int,
    end: int,
    origin: Ticks,
    box: Metric,
    shifts: np.ndarray,
    sure_square: float,
    sums: np.ndarray,
    centre: int,
) -> bool:
    """Write the centre's sums, and return whether no candidate was too near the cutoff to tell."""
    sum_0 = sum_1 = sum_2 = sum_3 = simd.splat(0)
    doubtful_lanes = 0
    width = candidates.shape[1]
    for shift in range(len(shifts)):
        for j in range(first, end, LANES):
            square = squared_length(shifted_separation(candidates, j, origin, box, shifts, shift))
            limit = squared_reach(end - j)
            square_in_reach = simd.if_below(square, limit, square)
            doubtful_lanes |= simd.lanes_below(simd.splat(sure_square), square_in_reach)
            offset = FIRST_EXTRA_ROW * width + j
            sum_0 = sum_0 + simd.if_below(square, limit, simd.load(candidates, offset))
            sum_1 = sum_1 + simd.if_below(square, limit, simd.load(candidates, offset + width))
            sum_2 = sum_2 + simd.if_below(square, limit, simd.load(candidates, offset + 2 * width))
            sum_3 = sum_3 + simd.if_below(square, limit, simd.load(candidates, offset + 3 * width))
    sums[centre, 0] = simd.total(sum_0)
    sums[centre, 1] = simd.total(sum_1)
    sums[centre, 2] = simd.total(sum_2)
    sums[centre, 3] = simd.total(sum_3)
    return doubtful_lanes == 0


# Counting in the usual case: the centres are the points, and no second image is in reach


@kernel
def count_pairs(start: int, stop: int, grid: CellGrid, exact: ExactGeometry) -> np.ndarray:
    """Return what these slots add to each point's number of neighbors, and then a spare entry.

    Each pair is met from one end only, and counted for both. Centres near each other form a
    *group*. Its candidates are turned once into *local* vectors, from the group's middle, after
    which a pair costs half as much.
    """
    shape, starts, table, order, cells, _, metric, _ = grid
    points, _, _, edges, inverse, shifts, cutoff, sure_square = exact
    box = unpack_metric(metric)
    candidates, ranges = new_stencil(table)
    totals = np.zeros(len(points) + 1, np.int32)
    tallies = np.zeros(0, np.int32)
    local = np.zeros((3, 0), np.float32)
    max_extents = _max_group_extents(box)
    # More slabs would repeat one, which the whole vectors around a range might then meet.
    max_slabs = shape[2] - 2 * shape[RADIUS_Z] if shape[2] > 2 * shape[RADIUS_Z] else shape[2]
    while start < stop:
        candidates, n_slots = gather_segment(
            start, stop, shape, starts, table, cells, candidates, ranges, np.bool_(True)
        )
        if len(tallies) < candidates.shape[1]:
            tallies = np.zeros(candidates.shape[1], np.int32)
            local = np.zeros((3, candidates.shape[1] + LANES), np.float32)
        group_start = 0
        while group_start < n_slots:
            group_size, middle = _next_group(
                table, cells, start + group_start, start + n_slots, max_extents, max_slabs
            )
            group_end = group_start + group_size
            first = ranges[FIRST, group_start]
            end = ranges[END, group_end - 1]
            _write_local_vectors(candidates, first, end, middle, box, local)
            for slot in range(group_start, group_end):
                centre = np.uint32(order[start + slot])
                origin = _local_position(table, start + slot, middle, box)
                first = _round_down_to_half_vector(ranges[FIRST, slot])
                end = ranges[END, slot]
                count, is_sure = _tally_sure_pairs(local, first, end, origin, sure_square, tallies)
                doubts_end = first if is_sure else end
                for offset in range(first, doubts_end, LANES):
                    lanes = _doubtful_lanes(local, offset, origin, sure_square)
                    while lanes:
                        j = offset + simd.count_bits(~lanes & (lanes - 1))  # the lowest set bit
                        lanes &= lanes - 1
                        index = candidates[INDEX_ROW, j]
                        point = max(index, ~index)
                        to_point = exact_separation(points, centre, points, point, edges, inverse)
                        _, length = exact_image(to_point, shifts, 0)
                        if length < cutoff:
                            count += 1
                            tallies[j] += 1
                totals[centre] += count - 1  # it has counted itself
            group_start = group_end
        flush_tallies(candidates, ranges[END, n_slots - 1], tallies, totals)
        start += n_slots
    return totals


@inline
def _max_group_extents(box: Metric) -> Ticks:
    """Return how many ticks a group may span along each edge.

    Within that, a point's image nearest to the middle is the only one in any centre's reach.
    """
    ax, bx, cx, by, cy, cz = box
    slope = np.float64(bx) / by
    return (
        _max_extent(_length(1, slope, (slope * cy - cx) / cz) / ax, ax),
        _max_extent(_length(0, 1, cy / cz) / by, _length(bx, by, 0)),
        _max_extent(1 / cz, _length(cx, cy, cz)),
    )


@inline
def _max_extent(ticks_in_reach: float, length_of_tick: float) -> int:
    with_one_image = TICKS_PER_EDGE - 2.001 * ticks_in_reach
    with_small_errors = MAX_GROUP_EXTENT / length_of_tick
    return int(max(0, min(with_one_image, with_small_errors)))


@inline
def _length(x: float, y: float, z: float) -> float:
    return np.sqrt(np.float64(x) ** 2 + np.float64(y) ** 2 + np.float64(z) ** 2)


@inline
def _next_group(
    table: np.ndarray,
    cells: np.ndarray,
    start: int,
    stop: int,
    max_extents: Ticks,
    max_slabs: int,
) -> tuple[int, Ticks]:
    """Return how many slots from `start` on make a group, and the middle of their bounding box."""
    origin = ticks_at(table, np.uint64(start))
    low = high = (0, 0, 0)
    end_cell = cells[start] + max_slabs
    slot = start + 1
    while slot < stop and cells[np.uint64(slot)] < end_cell:
        a, b, c = _ticks_from(origin, table, slot)
        new_low = (min(low[0], a), min(low[1], b), min(low[2], c))
        new_high = (max(high[0], a), max(high[1], b), max(high[2], c))
        excess = max(
            new_high[0] - new_low[0] - max_extents[0],
            new_high[1] - new_low[1] - max_extents[1],
            new_high[2] - new_low[2] - max_extents[2],
        )
        if excess > 0:
            break
        low = new_low
        high = new_high
        slot += 1
    middle = (
        origin[0] + (low[0] + high[0]) // 2,
        origin[1] + (low[1] + high[1]) // 2,
        origin[2] + (low[2] + high[2]) // 2,
    )
    return slot - start, middle


@inline
def _ticks_from(origin: Ticks, table: np.ndarray, slot: int) -> Ticks:
    """Return the ticks from `origin` to a point's nearest image."""
    a, b, c = ticks_at(table, np.uint64(slot))
    return _wrap_int32(a - origin[0]), _wrap_int32(b - origin[1]), _wrap_int32(c - origin[2])


@inline
def _wrap_int32(ticks: int) -> int:
    return (ticks << 32) >> 32


@inline
def _round_down_to_half_vector(offset: int) -> int:
    return offset & -HALF_LANES


@inline
def _write_local_vectors(
    candidates: np.ndarray, first: int, end: int, middle: Ticks, box: Metric, local: np.ndarray
) -> None:
    """Write the vectors from `middle` to these candidates, and put those just around them far."""
    width = local.shape[1]
    for axis in range(3):
        simd.store(local, axis * width + _round_down_to_half_vector(first), simd.splat(FAR))
    for j in range(first, end, LANES):
        x, y, z = separation(candidates, j, middle, box)
        simd.store(local, j, x)
        simd.store(local, width + j, y)
        simd.store(local, 2 * width + j, z)
    simd.store(local, end, simd.splat(FAR))


@inline
def _local_position(table: np.ndarray, slot: int, middle: Ticks, box: Metric) -> Vectors:
    """Return the vector from `middle` to a centre, in every lane."""
    ax, bx, cx, by, cy, cz = box
    ticks = _ticks_from(middle, table, slot)
    a = np.float32(ticks[0])
    b = np.float32(ticks[1])
    c = np.float32(ticks[2])
    return simd.splat(a * ax + b * bx + c * cx), simd.splat(b * by + c * cy), simd.splat(c * cz)


@inline
def _excess_square(local: np.ndarray, j: int, origin: Vectors, sure_square: float) -> simd.Vector:
    """Return the squared distances to LANES candidates, less `sure_square`."""
    width = local.shape[1]
    x = origin[0] - simd.load(local, j)
    y = origin[1] - simd.load(local, width + j)
    z = origin[2] - simd.load(local, 2 * width + j)
    return simd.fma(x, x, simd.fma(y, y, simd.fma(z, z, simd.splat(-sure_square))))


@inline
def _doubtful_lanes(local: np.ndarray, j: int, origin: Vectors, sure_square: float) -> int:
    """Return a bit for each of LANES candidates that is in reach, but not surely in the cutoff."""
    excess = simd.least_positive(simd.splat(1), _excess_square(local, j, origin, sure_square))
    return simd.lanes_below(excess, simd.splat(1 - sure_square))


@inline
def _tally_sure_pairs(
    local: np.ndarray,
    first: int,
    end: int,
    origin: Vectors,
    sure_square: float,
    tallies: np.ndarray,
) -> tuple[int, bool]:
    """Add 1 to the tally of each candidate that is surely within the cutoff.

    Return their number, and whether all the others are surely beyond it.
    """
    counts = simd.splat(0)
    least_excess = simd.splat(1)
    for j in range(first, end, LANES):
        excess = _excess_square(local, j, origin, sure_square)
        is_within = simd.sign_bits(excess)
        least_excess = simd.least_positive(least_excess, excess)
        counts = simd.add_ints(counts, is_within)
        simd.store(tallies, j, simd.add_ints(simd.load(tallies, j), is_within))
    doubtful_lanes = simd.lanes_below(least_excess, simd.splat(1 - sure_square))
    return simd.total_of_ints(counts), doubtful_lanes == 0
