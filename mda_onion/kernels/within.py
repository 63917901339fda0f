"""The neighbors within a cutoff: counted, summed over, or listed. Each periodic image is one.

Single precision sorts the candidates, and double precision decides wherever that was close.

How many neighbors each point has among the others, with each pair met from one end only.

Centres near each other form a *run*. Its candidates are turned once into vectors from the run's
middle, after which a pair costs half as much. Double precision decides wherever that was close.
"""

import numpy as np

from . import simd
from .cell_list import DEPTH, EXTRA, INDEX, TURN, CellGrid
from .runtime import inline, kernel
from .simd import LANES
from .stencil import (
    END,
    FIRST,
    ExactGeometry,
    Metric,
    Origin,
    Vectors,
    gather,
    hand_in,
    image,
    limit_for,
    new_stencil,
    origin_of,
    pick,
    rounded,
    separation,
    shifted,
    squared_length,
    unpack,
)

N_SUMS = 4


@kernel
def sum_within(
    start: int,
    stop: int,
    grid: CellGrid,
    truth: ExactGeometry,
    values: np.ndarray,
    sums: np.ndarray,
) -> None:
    """Fill `sums`, of shape (n, 1) with counts, or (n, N_SUMS) with sums of `values`.

    Those are float32 of shape (N_SUMS, m), and are also the grid's extra rows.
    """
    shape, starts, table, order, cells, turns, metric, turned_shifts = grid
    centres, points, own, vectors, inverse, shifts, cutoff, inner = truth
    box, (near, ranges) = unpack(metric), new_stencil(table)
    indices, squares = np.empty(0, np.int32), np.empty(0, np.float32)
    while start < stop:
        near, count = gather(
            start, stop, shape, starts, table, cells, near, ranges, np.bool_(False)
        )
        if len(indices) < near.shape[1]:
            indices, squares = (
                np.empty(near.shape[1], np.int32),
                np.empty(near.shape[1], np.float32),
            )
        for slot in range(count):
            i, first, end = order[start + slot], ranges[FIRST, slot], ranges[END, slot]
            here = origin_of(turns, i)
            if len(values):
                is_sure = _add(near, first, end, here, box, turned_shifts, inner, sums, i)
            else:
                is_sure = _count(near, first, end, here, box, turned_shifts, inner, sums, i)
            if not is_sure:
                sums[i] = 0
                for c in range(
                    pick(near, first, end, here, metric, turned_shifts, indices, squares)
                ):
                    vector = rounded(centres, i, points, indices[c], vectors, inverse)
                    for s in range(len(shifts)):
                        if image(vector, shifts, s)[1] < cutoff:
                            _add_one(sums, i, values, indices[c], 1)
            if own[i] >= 0:  # it was counted like any other point
                vector = rounded(centres, i, points, own[i], vectors, inverse)
                if image(vector, shifts, 0)[1] < cutoff:
                    _add_one(sums, i, values, own[i], -1)
        start += count


@inline
def _add_one(sums: np.ndarray, i: int, values: np.ndarray, j: int, sign: int) -> None:
    for row in range(sums.shape[1]):
        sums[i, row] += sign * values[row, j] if len(values) else sign


@inline
def _count(
    near: np.ndarray,
    first: int,
    end: int,
    here: Origin,
    box: Metric,
    shifts: np.ndarray,
    inner: float,
    sums: np.ndarray,
    i: int,
) -> bool:
    """Returns whether no candidate was too close to the cutoff to tell."""
    count = doubts = 0
    for s in range(len(shifts)):
        for j in range(first, end, LANES):
            square = squared_length(shifted(separation(near, j, here, box), shifts, s))
            lanes = simd.lanes_below(square, limit_for(end - j))
            count += simd.count_bits(lanes)
            doubts |= lanes & simd.lanes_below(simd.splat(inner), square)
    sums[i, 0] = count
    return doubts == 0


@inline
def _add(
    near: np.ndarray,
    first: int,
    end: int,
    here: Origin,
    box: Metric,
    shifts: np.ndarray,
    inner: float,
    sums: np.ndarray,
    i: int,
) -> bool:
    a = b = c = d = simd.splat(0)
    doubts, width = 0, near.shape[1]
    for s in range(len(shifts)):
        for j in range(first, end, LANES):
            square = squared_length(shifted(separation(near, j, here, box), shifts, s))
            limit, at = limit_for(end - j), EXTRA * width + j
            doubts |= simd.lanes_below(simd.splat(inner), simd.if_below(square, limit, square))
            a = a + simd.if_below(square, limit, simd.load(near, at))
            b = b + simd.if_below(square, limit, simd.load(near, at + width))
            c = c + simd.if_below(square, limit, simd.load(near, at + 2 * width))
            d = d + simd.if_below(square, limit, simd.load(near, at + 3 * width))
    sums[i, 0], sums[i, 1] = simd.total(a), simd.total(b)
    sums[i, 2], sums[i, 3] = simd.total(c), simd.total(d)
    return doubts == 0


@kernel
def list_within(
    start: int,
    stop: int,
    grid: CellGrid,
    truth: ExactGeometry,
    offsets: np.ndarray,
    neighbor: np.ndarray,
    vector: np.ndarray,
    distance: np.ndarray,
) -> None:
    """Write each centre's pairs from its entry of `offsets` on."""
    shape, starts, table, order, cells, turns, metric, turned_shifts = grid
    centres, points, own, vectors, inverse, shifts, cutoff, _ = truth
    near, ranges = new_stencil(table)
    indices, squares = np.empty(0, np.int32), np.empty(0, np.float32)
    while start < stop:
        near, count = gather(
            start, stop, shape, starts, table, cells, near, ranges, np.bool_(False)
        )
        if len(indices) < near.shape[1]:
            indices, squares = (
                np.empty(near.shape[1], np.int32),
                np.empty(near.shape[1], np.float32),
            )
        for slot in range(count):
            i, first, end = order[start + slot], ranges[FIRST, slot], ranges[END, slot]
            here, at = origin_of(turns, i), offsets[i]
            for c in range(pick(near, first, end, here, metric, turned_shifts, indices, squares)):
                nearest = rounded(centres, i, points, indices[c], vectors, inverse)
                for s in range(1 if indices[c] == own[i] else 0, len(shifts)):
                    (x, y, z), length = image(nearest, shifts, s)
                    if length < cutoff and at < len(neighbor):
                        neighbor[at], distance[at] = indices[c], length
                        vector[at, 0], vector[at, 1], vector[at, 2] = x, y, z
                        at += 1
        start += count


# The most that a run spans along an edge, in reaches. The grid's rounding errors allow for it.
LONGEST_RUN = 4
# A coordinate that no centre is near. It pads the candidates of a run.
FAR = 1e15


@kernel
def count_pairs(start: int, stop: int, grid: CellGrid, truth: ExactGeometry) -> np.ndarray:
    """What these slots add to each point's count, and a spare entry. No second image is tried."""
    shape, starts, table, order, cells, _, metric, _ = grid
    points, _, _, vectors, inverse, shifts, cutoff, inner = truth
    box, (near, ranges) = unpack(metric), new_stencil(table)
    totals, tallies = np.zeros(len(points) + 1, np.int32), np.zeros(0, np.int32)
    local, extents = np.zeros((3, 0), np.float32), _longest_run(box)
    # More layers would repeat one, which the whole vectors around a range might then meet.
    n_layers = shape[2] - 2 * shape[DEPTH] if shape[2] > 2 * shape[DEPTH] else shape[2]
    while start < stop:
        near, count = gather(start, stop, shape, starts, table, cells, near, ranges, np.bool_(True))
        if len(tallies) < near.shape[1]:
            tallies = np.zeros(near.shape[1], np.int32)
            local = np.zeros((3, near.shape[1] + LANES), np.float32)
        slot = 0
        while slot < count:
            size, middle = _run(table, cells, start + slot, start + count, extents, n_layers)
            _localise(near, ranges[FIRST, slot], ranges[END, slot + size - 1], middle, box, local)
            for s in range(slot, slot + size):
                i, here = np.uint32(order[start + s]), _place(table, start + s, middle, box)
                first, end = ranges[FIRST, s] & -(LANES // 2), ranges[END, s]
                found, is_sure = _tally(local, first, end, here, inner, tallies)
                for at in range(first, first if is_sure else end, LANES):
                    lanes = _doubtful_lanes(local, at, here, inner)
                    while lanes:
                        j, lanes = at + simd.count_bits(~lanes & lanes - 1), lanes & lanes - 1
                        other = max(near[INDEX, j], ~near[INDEX, j])
                        vector = rounded(points, i, points, other, vectors, inverse)
                        if image(vector, shifts, 0)[1] < cutoff:
                            found, tallies[j] = found + 1, tallies[j] + 1
                totals[i] += found - 1  # it has counted itself
            slot += size
        hand_in(near, ranges[END, count - 1], tallies, totals)
        start += count
    return totals


@inline
def _longest_run(box: Metric) -> Origin:
    """In turns. Within it, the image nearest to its middle is the only one in a centre's reach."""
    ax, bx, cx, by, cy, cz = box
    slope = np.float64(bx) / by
    return (
        _extent(_length(1, slope, (slope * cy - cx) / cz) / ax, ax),
        _extent(_length(0, 1, cy / cz) / by, _length(bx, by, 0)),
        _extent(1 / cz, _length(cx, cy, cz)),
    )


@inline
def _extent(turns_in_reach: float, length_of_turn: float) -> int:
    return int(max(0, min(TURN - 2.001 * turns_in_reach, LONGEST_RUN / length_of_turn)))


@inline
def _length(x: float, y: float, z: float) -> float:
    return np.sqrt(np.float64(x) ** 2 + np.float64(y) ** 2 + np.float64(z) ** 2)


@inline
def _run(
    table: np.ndarray,
    cells: np.ndarray,
    start: int,
    stop: int,
    extents: Origin,
    n_layers: int,
) -> tuple[int, Origin]:
    """How many slots from `start` on make a run, and its middle."""
    origin = origin_of(table, np.uint64(start))
    low = high = (0, 0, 0)
    slot, beyond = start + 1, cells[start] + n_layers
    while slot < stop and cells[np.uint64(slot)] < beyond:
        a, b, c = _from(origin, table, slot)
        least = min(low[0], a), min(low[1], b), min(low[2], c)
        most = max(high[0], a), max(high[1], b), max(high[2], c)
        if (
            max(
                most[0] - least[0] - extents[0],
                most[1] - least[1] - extents[1],
                most[2] - least[2] - extents[2],
            )
            > 0
        ):
            break
        slot, low, high = slot + 1, least, most
    return slot - start, (
        origin[0] + (low[0] + high[0]) // 2,
        origin[1] + (low[1] + high[1]) // 2,
        origin[2] + (low[2] + high[2]) // 2,
    )


@inline
def _from(origin: Origin, table: np.ndarray, slot: int) -> Origin:
    """The turns to a point's nearest image."""
    a, b, c = origin_of(table, np.uint64(slot))
    return _wrapped(a - origin[0]), _wrapped(b - origin[1]), _wrapped(c - origin[2])


@inline
def _wrapped(turns: int) -> int:
    return turns << 32 >> 32


@inline
def _localise(
    near: np.ndarray, first: int, end: int, middle: Origin, box: Metric, local: np.ndarray
) -> None:
    """Write the vectors to these candidates, and put those just around them far off."""
    width = local.shape[1]
    for axis in range(3):
        simd.store(local, axis * width + (first & -(LANES // 2)), simd.splat(FAR))
    for j in range(first, end, LANES):
        x, y, z = separation(near, j, middle, box)
        simd.store(local, j, x)
        simd.store(local, width + j, y)
        simd.store(local, 2 * width + j, z)
    simd.store(local, end, simd.splat(FAR))


@inline
def _place(table: np.ndarray, slot: int, middle: Origin, box: Metric) -> Vectors:
    ax, bx, cx, by, cy, cz = box
    turns = _from(middle, table, slot)
    a, b, c = np.float32(turns[0]), np.float32(turns[1]), np.float32(turns[2])
    return simd.splat(a * ax + b * bx + c * cx), simd.splat(b * by + c * cy), simd.splat(c * cz)


@inline
def _excess(local: np.ndarray, j: int, here: Vectors, inner: float) -> simd.Vector:
    """The squared distances less `inner`."""
    width = local.shape[1]
    x, y = here[0] - simd.load(local, j), here[1] - simd.load(local, width + j)
    z = here[2] - simd.load(local, 2 * width + j)
    return simd.fma(x, x, simd.fma(y, y, simd.fma(z, z, simd.splat(-inner))))


@inline
def _doubtful_lanes(local: np.ndarray, j: int, here: Vectors, inner: float) -> int:
    least = simd.least_positive(simd.splat(1), _excess(local, j, here, inner))
    return simd.lanes_below(least, simd.splat(1 - inner))


@inline
def _tally(
    local: np.ndarray, first: int, end: int, here: Vectors, inner: float, tallies: np.ndarray
) -> tuple[int, bool]:
    """Count those surely in reach at both ends, and say whether all others are surely not."""
    total, least = simd.splat(0), simd.splat(1)
    for j in range(first, end, LANES):
        excess = _excess(local, j, here, inner)
        counted, least = simd.sign_bits(excess), simd.least_positive(least, excess)
        total = simd.add_ints(total, counted)
        simd.store(tallies, j, simd.add_ints(simd.load(tallies, j), counted))
    return simd.total_of_ints(total), not simd.lanes_below(least, simd.splat(1 - inner))
