"""The k nearest neighbors. Of two at one distance, the one with the lower row comes first."""

import numpy as np

from . import simd
from .cell_list import CellGrid
from .runtime import inline, kernel
from .simd import LANES
from .stencil import END, FIRST, ExactGeometry, gather, image, new_stencil, origin_of, pick, rounded

N_PROBES = 5
MAX_HALVINGS = 24


@kernel
def find_nearest(
    start: int,
    stop: int,
    grid: CellGrid,
    truth: ExactGeometry,
    rows: np.ndarray,
    neighbor: np.ndarray,
    vector: np.ndarray,
    distance: np.ndarray,
) -> None:
    """Fill the outputs' `rows`, one for each centre, where k neighbors are within the cutoff.

    The outputs have the shapes (n, k), (n, k, 3) and (n, k). Otherwise a last neighbor is -1.
    """
    shape, starts, table, order, cells, turns, metric, turned_shifts = grid
    centres, points, own, vectors, inverse, shifts, cutoff, inner = truth
    k, (near, ranges) = neighbor.shape[1], new_stencil(table)
    indices = ranked = np.empty(0, np.int32)
    squares = np.empty(0, np.float32)
    while start < stop:
        near, count = gather(
            start, stop, shape, starts, table, cells, near, ranges, np.bool_(False)
        )
        size = near.shape[1] + LANES
        if len(indices) < size:
            indices, ranked = np.empty(size, np.int32), np.empty(size, np.int32)
            squares = np.empty(size, np.float32)
        for slot in range(count):
            i, first, end = order[start + slot], ranges[FIRST, slot], ranges[END, slot]
            n = pick(near, first, end, origin_of(turns, i), metric, turned_shifts, indices, squares)
            # One more than k, as the centre itself may be among them.
            n = _shortlist(indices, squares, n, k + (own[i] >= 0), np.float32(1 - inner), ranked)
            row, n_found = np.uint64(rows[i]), 0
            for c in range(n):
                j = indices[np.uint32(ranked[c])]
                closest = rounded(centres, i, points, np.uint32(j), vectors, inverse)
                for s in range(1 if j == own[i] else 0, len(shifts)):
                    (x, y, z), length = image(closest, shifts, s)
                    if length >= cutoff:
                        continue
                    at = n_found
                    while at and _is_before(
                        length, j, distance[row, at - 1], neighbor[row, at - 1]
                    ):
                        if at < k:
                            neighbor[row, at], distance[row, at] = (
                                neighbor[row, at - 1],
                                distance[row, at - 1],
                            )
                            for axis in range(3):
                                vector[row, at, axis] = vector[row, at - 1, axis]
                        at -= 1
                    if at < k:
                        neighbor[row, at], distance[row, at] = j, length
                        vector[row, at, 0], vector[row, at, 1], vector[row, at, 2] = x, y, z
                        n_found = min(n_found + 1, k)
            if n_found < k:
                neighbor[row, k - 1] = -1
        start += count


@inline
def _is_before(length: float, j: int, other_length: float, other: int) -> bool:
    return length < other_length or (length == other_length and j < other)


@inline
def _shortlist(
    indices: np.ndarray, squares: np.ndarray, n: int, k: int, slack: float, ranked: np.ndarray
) -> int:
    """Write where the k least `squares` are, and all within `slack` of those, least first."""
    most = 2 * k + 2 * LANES
    if n > most:  # ranking takes the square of their number
        n = _thinned(indices, squares, np.int64(n), k, slack)
    if n > 2 * most:  # they are all but equal
        for c in range(n):
            ranked[c] = c
        return n
    simd.store(squares, n, simd.splat(2))
    for c in range(0, n, LANES):
        simd.store(ranked, c, simd.splat_int(-1))
    for c in range(n):
        own, rank = simd.splat(squares[c]), 0
        for j in range(0, n, LANES):
            rank += simd.count_bits(simd.lanes_below(simd.load(squares, j), own))
        while ranked[np.uint64(rank)] >= 0:  # a tie
            rank += 1
        ranked[np.uint64(rank)] = c
    count = min(n, k)
    while count < n and squares[ranked[count]] <= squares[ranked[k - 1]] + slack:
        count += 1
    return count


@kernel
def _thinned(indices: np.ndarray, squares: np.ndarray, n: int, k: int, slack: float) -> int:
    """Keep those below a limit that holds k, and not many more."""
    low, high = np.float32(0), np.float32(1)
    simd.store(squares, n, simd.splat(2))
    for _ in range(MAX_HALVINGS):
        middle, count = (low + high) / np.float32(2), 0
        for j in range(0, n, LANES):
            count += simd.count_bits(simd.lanes_below(simd.load(squares, j), simd.splat(middle)))
        low, high = (middle, high) if count < k else (low, middle)
        if k <= count <= k + LANES:
            break
    count = 0
    for c in range(n):
        indices[count], squares[count] = indices[c], squares[c]
        count += squares[c] <= high + slack
    return count


@kernel
def probed_distances(
    centres: np.ndarray, points: np.ndarray, vectors: np.ndarray, inverse: np.ndarray, k: int
) -> np.ndarray:
    """For a few centres, a distance that holds k + 1 points, or all of them. Least first."""
    found = np.zeros(min(N_PROBES, len(centres)))
    least = np.empty(k + 1)
    for probe in range(len(found)):
        i = (
            probe
            if len(centres) <= N_PROBES
            else int((probe + 0.5) * 0.6180339887 % 1 * len(centres))
        )
        count = 0
        for j in range(len(points)):
            x, y, z = rounded(centres, i, points, j, vectors, inverse)
            square = x * x + y * y + z * z
            if square < (least[k] if count > k else np.inf):
                count = _insert(least, min(count, k), square)
        _insert(found, probe, np.sqrt(least[count - 1]) if count else 0.0)
    return found


@inline
def _insert(ordered: np.ndarray, n: int, value: float) -> int:
    at = n
    while at and ordered[at - 1] > value:
        ordered[at] = ordered[at - 1]
        at -= 1
    ordered[at] = value
    return n + 1
