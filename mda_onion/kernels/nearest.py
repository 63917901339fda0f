"""The k nearest neighbors. Of two at one distance, the one with the lower index comes first."""

import numpy as np

from . import simd
from .cell_list import GOLDEN_FRACTION, CellGrid
from .runtime import inline, kernel
from .simd import LANES
from .stencil import (
    END,
    FIRST,
    ExactGeometry,
    exact_image,
    exact_separation,
    gather_segment,
    new_stencil,
    select_in_reach,
    ticks_at,
    with_room,
)

# The centres from which the reach of a search is guessed.
N_PROBES = 5
MAX_BISECTIONS = 24
# A squared distance that is out of reach. It pads the last vector of a list.
OUT_OF_REACH = 2


@kernel
def find_nearest(
    start: int,
    stop: int,
    grid: CellGrid,
    exact: ExactGeometry,
    output_indices: np.ndarray,
    neighbor: np.ndarray,
    vector: np.ndarray,
    distance: np.ndarray,
) -> None:
    """Write the k nearest neighbors of the centres in these slots, nearest first.

    The outputs have the shapes (n, k), (n, k, 3) and (n, k), and `output_indices` gives each
    centre's place in them. With fewer than k within the cutoff, its last neighbor is -1.
    """
    shape, starts, table, order, cells, centre_ticks, metric, grid_shifts = grid
    centres, points, self_indices, edges, inverse, shifts, cutoff, sure_square = exact
    k = neighbor.shape[1]
    slack = np.float32(1 - sure_square)
    candidates, ranges = new_stencil(table)
    indices = np.empty(0, np.int32)
    squares = np.empty(0, np.float32)
    ranked = np.empty(0, np.int32)
    while start < stop:
        candidates, n_slots = gather_segment(
            start, stop, shape, starts, table, cells, candidates, ranges, np.bool_(False)
        )
        size = candidates.shape[1] + LANES
        indices = with_room(indices, size)
        squares = with_room(squares, size)
        ranked = with_room(ranked, size)
        for slot in range(n_slots):
            centre = order[start + slot]
            first = ranges[FIRST, slot]
            end = ranges[END, slot]
            origin = ticks_at(centre_ticks, centre)
            n_in_reach = select_in_reach(
                candidates, first, end, origin, metric, grid_shifts, indices, squares
            )
            # The centre itself may be among them.
            n_wanted = k + 1 if self_indices[centre] >= 0 else k
            n_listed = _shortlist(indices, squares, n_in_reach, n_wanted, slack, ranked)

            out = np.uint64(output_indices[centre])
            n_found = 0
            for rank in range(n_listed):
                point = indices[np.uint32(ranked[rank])]
                to_point = exact_separation(
                    centres, centre, points, np.uint32(point), edges, inverse
                )
                first_shift = 1 if point == self_indices[centre] else 0
                for shift in range(first_shift, len(shifts)):
                    to_image, length = exact_image(to_point, shifts, shift)
                    if length >= cutoff:
                        continue
                    # An insertion sort: those further away move back, and the last may drop out.
                    place = n_found
                    while place and _comes_before(
                        length, point, distance[out, place - 1], neighbor[out, place - 1]
                    ):
                        if place < k:
                            neighbor[out, place] = neighbor[out, place - 1]
                            distance[out, place] = distance[out, place - 1]
                            for axis in range(3):
                                vector[out, place, axis] = vector[out, place - 1, axis]
                        place -= 1
                    if place < k:
                        neighbor[out, place] = point
                        distance[out, place] = length
                        vector[out, place, 0] = to_image[0]
                        vector[out, place, 1] = to_image[1]
                        vector[out, place, 2] = to_image[2]
                        n_found = min(n_found + 1, k)
            if n_found < k:
                neighbor[out, k - 1] = -1
        start += n_slots


@inline
def _comes_before(length: float, point: int, other_length: float, other_point: int) -> bool:
    return length < other_length or (length == other_length and point < other_point)


@inline
def _shortlist(
    indices: np.ndarray, squares: np.ndarray, n: int, k: int, slack: float, ranked: np.ndarray
) -> int:
    """List the k least of the first n `squares`, and all within `slack` of those.

    `ranked` gets their places in `squares`, least first. Return their number.
    """
    max_to_rank = 2 * k + 2 * LANES
    if n > max_to_rank:  # ranking takes the square of their number
        n = _drop_far_candidates(indices, squares, np.int64(n), k, slack)
    if n > 2 * max_to_rank:  # they are all but equal
        for i in range(n):
            ranked[i] = i
        return n

    simd.store(squares, n, simd.splat(OUT_OF_REACH))
    for i in range(0, n, LANES):
        simd.store(ranked, i, simd.splat_int(-1))
    for i in range(n):
        square = simd.splat(squares[i])
        rank = 0
        for j in range(0, n, LANES):
            rank += simd.count_bits(simd.lanes_below(simd.load(squares, j), square))
        while ranked[np.uint64(rank)] >= 0:  # a tie
            rank += 1
        ranked[np.uint64(rank)] = i
    count = min(n, k)
    while count < n and squares[ranked[count]] <= squares[ranked[k - 1]] + slack:
        count += 1
    return count


@kernel
def _drop_far_candidates(
    indices: np.ndarray, squares: np.ndarray, n: int, k: int, slack: float
) -> int:
    """Keep the candidates below a limit that holds k and not many more. Return their number."""
    low = np.float32(0)
    high = np.float32(1)
    simd.store(squares, n, simd.splat(OUT_OF_REACH))
    for _ in range(MAX_BISECTIONS):
        middle = (low + high) / np.float32(2)
        n_below = 0
        for j in range(0, n, LANES):
            n_below += simd.count_bits(simd.lanes_below(simd.load(squares, j), simd.splat(middle)))
        if n_below < k:
            low = middle
        else:
            high = middle
        if k <= n_below <= k + LANES:
            break
    n_kept = 0
    for i in range(n):
        indices[n_kept] = indices[i]
        squares[n_kept] = squares[i]
        n_kept += squares[i] <= high + slack
    return n_kept


@kernel
def probe_distances(
    centres: np.ndarray, points: np.ndarray, edges: np.ndarray, inverse: np.ndarray, k: int
) -> np.ndarray:
    """Return, for a few centres, the distance that holds k + 1 points or all, in rising order."""
    distances = np.zeros(min(N_PROBES, len(centres)))
    least_squares = np.empty(k + 1)
    for probe in range(len(distances)):
        centre = probe
        if len(centres) > N_PROBES:
            centre = int((probe + 0.5) * GOLDEN_FRACTION % 1 * len(centres))
        count = 0
        for point in range(len(points)):
            x, y, z = exact_separation(centres, centre, points, point, edges, inverse)
            square = x * x + y * y + z * z
            limit = least_squares[k] if count > k else np.inf
            if square < limit:
                count = _insert_sorted(least_squares, min(count, k), square)
        distance = np.sqrt(least_squares[count - 1]) if count else 0.0
        _insert_sorted(distances, probe, distance)
    return distances


@inline
def _insert_sorted(ordered: np.ndarray, n: int, value: float) -> int:
    """Insert a value among the first n, which are in rising order, and return n + 1."""
    place = n
    while place and ordered[place - 1] > value:
        ordered[place] = ordered[place - 1]
        place -= 1
    ordered[place] = value
    return n + 1
