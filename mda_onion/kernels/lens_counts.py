"""LENS needs only three counts for each atom, so this kernel builds no neighbor lists."""

import numpy as np

from ..resources import thread_count
from . import simd
from .cell_list import EXTRA, INDEX, PeriodicGeometry, build_grid, lattice, to_turns
from .runtime import in_threads, inline, kernel
from .simd import LANES
from .stencil import (
    END,
    FIRST,
    MOST_CELLS,
    Metric,
    Origin,
    gather,
    hand_in,
    is_tilted,
    least_square,
    limit_for,
    new_stencil,
    origin_of,
    separation,
    squared_length,
    unpack,
    upright_square,
)

# Fewer centres than this are done before another thread has woken.
MIN_CENTRES_PER_THREAD = 2048
# After the turns of the other frame comes a row with the bits of 1.0 for a point that is absent
# there. Added to a squared distance, it puts the point out of range.
ABSENT, FLOAT_ONE = EXTRA + 3, 0x3F800000
# One int32 holds two counts: the neighbors now, and so many times those that are kept.
KEPT = 1 << 15
MOST_AT_ONCE = 8  # pairs of frames in one call

View = tuple[Origin, Metric]
# The arrays of a grid; then the other frame's turns of the centres, metric and shifts.
Both = tuple[np.ndarray, ...]


def count_neighbors(
    frames: list[tuple[PeriodicGeometry, PeriodicGeometry]], own: np.ndarray | None
) -> list[np.ndarray]:
    """For each two frames, shape (2, n): each centre's neighbors in the first, and those in both.

    `own` is each centre's row among the points, or -1. It is None if the centres are the points.
    """
    is_plain = own is None and all(len(one.shifts) == 1 for both in frames for one in both)
    if not is_plain or not 1 < len(frames) <= MOST_AT_ONCE or thread_count() > 1:
        return [_count_two(now, other, own) for now, other in frames]
    # All in one call, as each return to Python can stall another thread.
    padded = (frames * MOST_AT_ONCE)[:MOST_AT_ONCE]  # each length would be compiled for anew
    points = tuple(one.points for both in padded for one in both)
    vectors = np.array([[now.vectors, other.vectors] for now, other in frames])
    counts, are_done = _count_plain(points, vectors, frames[0][0].reach)
    return [
        found if is_done else _count_two(*both, own)
        for both, found, is_done in zip(frames, counts, are_done, strict=True)
    ]


def _count_two(
    now: PeriodicGeometry, other: PeriodicGeometry, own: np.ndarray | None
) -> np.ndarray:
    both, are_paired = _both(*now, *other[:4], own is None)
    slots, counts = range(len(both[3])), np.zeros((2, len(now.centres)), np.float32)
    if are_paired:
        _split(sum(in_threads(_count_pairs, slots, both, least=MIN_CENTRES_PER_THREAD)), counts)
    else:
        own = np.arange(len(now.centres)) if own is None else own
        in_threads(_count_each, slots, both, own, counts, least=MIN_CENTRES_PER_THREAD)
    return counts


@kernel
def _both(
    centres: np.ndarray,
    points: np.ndarray,
    vectors: np.ndarray,
    shifts: np.ndarray,
    reach: float,
    other_centres: np.ndarray,
    other_points: np.ndarray,
    other_vectors: np.ndarray,
    other_shifts: np.ndarray,
    are_same: bool,
) -> tuple[Both, bool]:
    """And whether each pair can be counted once, for both its ends."""
    inverse, _, metric, turned = lattice(other_vectors, other_shifts, reach)
    turns, present = to_turns(other_points, inverse)
    are_paired = are_same and len(shifts) + len(other_shifts) == 2 and present.all()
    while True:
        extras = np.zeros((3 if are_paired else 4, len(points)), np.int32)
        for row in range(len(extras)):
            for i in range(len(points)):
                extras[row, i] = turns[row, i] if row < 3 else FLOAT_ONE * (not present[i])
        grid = build_grid(centres, points, vectors, shifts, reach, are_same, extras)
        most, starts = 0, grid[1]
        for cell in range(len(starts) - 2):
            most = max(most, starts[cell + 1] - starts[cell])
        if not are_paired or min(MOST_CELLS * most, len(points)) < KEPT:
            break
        are_paired = False  # a count might overflow
    turns = turns if are_same else to_turns(other_centres, inverse)[0]
    return (*grid, turns, metric, turned), are_paired


@kernel
def _count_plain(
    points: tuple[np.ndarray, ...], vectors: np.ndarray, reach: float
) -> tuple[np.ndarray, np.ndarray]:
    """And which of the counts are made. Those that cannot be made by pairs are left."""
    counts = np.empty((len(vectors), 2, len(points[0])), np.float32)
    are_done, shifts = np.zeros(len(vectors), np.bool_), np.zeros((1, 3))
    for i in range(len(vectors)):
        now, other = points[2 * i], points[2 * i + 1]
        both, are_done[i] = _both(
            now, now, vectors[i, 0], shifts, reach, other, other, vectors[i, 1], shifts, np.bool_(1)
        )
        if are_done[i]:
            _split(_count_pairs(np.int64(0), len(both[3]), both), counts[i])
    return counts, are_done


@kernel
def _split(totals: np.ndarray, counts: np.ndarray) -> None:
    for i in range(len(totals) - 1):
        counts[0, i], counts[1, i] = totals[i] & (KEPT - 1), totals[i] // KEPT


@kernel
def _count_pairs(start: int, stop: int, both: Both) -> np.ndarray:
    """What these slots add to each point's counts. The last entry takes what is counted twice."""
    shape, starts, table, order, cells, centres, metric, _, others, other_metric, _ = both
    box, other_box, n = unpack(metric), unpack(other_metric), centres.shape[1]
    totals, tallies = np.zeros(n + 1, np.int32), np.zeros(0, np.int32)
    near, ranges = new_stencil(table)
    while start < stop:
        near, count = gather(start, stop, shape, starts, table, cells, near, ranges, np.bool_(True))
        if len(tallies) < near.shape[1]:
            tallies = np.zeros(near.shape[1], np.int32)
        for slot in range(count):
            i, first, end = order[start + slot], ranges[FIRST, slot], ranges[END, slot]
            now, then = (origin_of(centres, i), box), (origin_of(others, i), other_box)
            if is_tilted(box) or is_tilted(other_box):
                found = _tally_pairs(near, first, end, now, then, tallies, True)
            else:
                found = _tally_pairs(near, first, end, now, then, tallies, False)
            totals[i] += found - 1 - KEPT  # it has counted itself
        hand_in(near, ranges[END, count - 1], tallies, totals)
        start += count
    return totals


@inline
def _tally_pairs(
    near: np.ndarray, first: int, end: int, now: View, then: View, tallies: np.ndarray, tilted: bool
) -> int:
    total, last = simd.splat(0), end - (end - first) % LANES
    for j in range(first, last, LANES):
        total = simd.add_ints(total, _tally(near, j, now, then, simd.splat(1), tallies, tilted))
    rest = _tally(near, last, now, then, limit_for(end - last), tallies, tilted)
    return simd.total_of_ints(simd.add_ints(total, rest))


@inline
def _tally(
    near: np.ndarray,
    j: int,
    now: View,
    then: View,
    limit: simd.Vector,
    tallies: np.ndarray,
    tilted: bool,
) -> simd.Vector:
    """Add one vector of candidates to their tallies, and return what was added."""
    other = EXTRA * near.shape[1]
    if tilted:
        square = squared_length(separation(near, j, now[0], now[1]))
        other_square = squared_length(separation(near, other + j, then[0], then[1]))
    else:
        square = upright_square(near, j, now[0], now[1])
        other_square = upright_square(near, other + j, then[0], then[1])
    kept = simd.if_below(other_square, limit, simd.splat_int(KEPT))
    counted = simd.if_below(square, limit, simd.add_ints(kept, simd.splat_int(1)))
    simd.store(tallies, j, simd.add_ints(simd.load(tallies, j), counted))
    return counted


@kernel
def _count_each(start: int, stop: int, both: Both, own: np.ndarray, counts: np.ndarray) -> None:
    """For any centres, in any box."""
    (
        shape,
        starts,
        table,
        order,
        cells,
        centres,
        metric,
        shifts,
        others,
        other_metric,
        other_shifts,
    ) = both
    box, other_box = unpack(metric), unpack(other_metric)
    near, ranges = new_stencil(table)
    while start < stop:
        near, count = gather(
            start, stop, shape, starts, table, cells, near, ranges, np.bool_(False)
        )
        width = near.shape[1]
        for slot in range(count):
            i, end, inside, kept = order[start + slot], ranges[END, slot], 0, 0
            here, there = origin_of(centres, i), origin_of(others, i)
            for j in range(ranges[FIRST, slot], end, LANES):
                square = least_square(near, j, here, box, shifts)
                other_square = least_square(near, EXTRA * width + j, there, other_box, other_shifts)
                other_square = other_square + simd.load(near, ABSENT * width + j)
                apart = simd.wrapped_difference(near, INDEX * width + j, own[i])
                lanes = simd.lanes_below(square, simd.minimum(limit_for(end - j), apart * apart))
                inside += simd.count_bits(lanes)
                kept += simd.count_bits(lanes & simd.lanes_below(other_square, simd.splat(1)))
            counts[0, i], counts[1, i] = inside, kept
        start += count
