"""The neighbors within a cutoff: counted, summed over, or listed. Each periodic image is one.

Single precision sorts the candidates, and double precision decides wherever that was close.
"""

import numpy as np

from . import simd
from .cell_list import EXTRA, Grid
from .exact import Truth, image, pick, rounded
from .runtime import inline, kernel
from .simd import LANES
from .stencil import (
    END,
    FIRST,
    Metric,
    Origin,
    gather,
    limit_for,
    new_stencil,
    origin_of,
    separation,
    shifted,
    squared_length,
    unpack,
)

N_SUMS = 4


@kernel
def sum_within(
    start: int, stop: int, grid: Grid, truth: Truth, values: np.ndarray, sums: np.ndarray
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
    grid: Grid,
    truth: Truth,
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
