"""The candidates for a centre's neighbors, and their distances from it.

Centres are taken a *segment* at a time: some cells of one *pillar*, which is a line of cells along
z. The points in the cells around the segment are copied side by side, slab after slab, into a
table of *candidates*. Each centre's candidates are then one range of that table's columns.

Distances are first taken in single precision, LANES at a time and in units of the reach. Where
that is too close to call, the functions at the end of this file decide in double precision.
"""

from typing import NamedTuple

import numpy as np

from . import simd
from .cell_list import DIVISIONS, INDEX_ROW, MAX_ROWS, RADIUS_XY, RADIUS_Z
from .runtime import inline, kernel
from .simd import HALF_LANES, LANES

MAX_SEGMENT_CELLS = 32  # so that the candidates stay in the processor's cache
MAX_SEGMENT_SLOTS = 256
INITIAL_CAPACITY = 2048 + LANES  # in candidates; the table grows when it has to
MAX_PILLARS_AROUND = max((2 * xy + 1) ** 2 for xy, _ in DIVISIONS)
MAX_CELLS_AROUND = max((2 * xy + 1) ** 2 * (2 * z + 1) for xy, z in DIVISIONS)
# The rows of `ranges`, which has a column for each slot of a segment.
FIRST = 0
END = 1
# A vector that is loaded from `LANES - n` on has 1 in n lanes, and then 0.
ONES_THEN_ZEROS = np.repeat(np.array([1, 0], np.float32), LANES)

Ticks = tuple[int, int, int]  # a position
Metric = tuple[float, float, float, float, float, float]  # ax, bx, cx, by, cy, cz of edges a, b, c
Vectors = tuple[simd.Vector, simd.Vector, simd.Vector]  # x, y and z, for LANES points
Triple = tuple[float, float, float]  # x, y and z, for one


# Collecting the candidates


@kernel
def new_stencil(table: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the arrays `candidates` and `ranges`, for `gather_segment` to fill."""
    candidates = np.zeros((len(table), INITIAL_CAPACITY), np.int32)
    ranges = np.zeros((2, MAX_SEGMENT_SLOTS), np.int64)
    return candidates, ranges


@kernel
def gather_segment(
    slot: int,
    stop: int,
    shape: np.ndarray,
    starts: np.ndarray,
    table: np.ndarray,
    cells: np.ndarray,
    candidates: np.ndarray,
    ranges: np.ndarray,
    half_shell: bool,
) -> tuple[np.ndarray, int]:
    """Copy the columns of `table` around the segment that starts at `slot`.

    Return the candidates, in a new array if they need more room, and the number of slots in the
    segment. `ranges` gets the first and the end of each slot's candidates.

    With `half_shell`, only half of the pillars around are copied, so that each pair is met from
    one end. Where both ends meet it even so, the index i is written as ~i.
    """
    n_z = shape[2]
    radius_z = shape[RADIUS_Z]
    span = 2 * radius_z + 1  # the slabs that one centre needs
    first_cell = np.int64(cells[slot])
    pillar_start = first_cell - first_cell % n_z
    end_cell = min(pillar_start + n_z, first_cell + MAX_SEGMENT_CELLS)
    n_slots = 1
    while slot + n_slots < stop and n_slots < ranges.shape[1]:
        cell = np.int64(cells[slot + n_slots])
        if cell >= end_cell or cell > cells[slot + n_slots - 1] + span:
            break
        n_slots += 1

    # The order of a centre's candidates must not depend on its segment, or sums would on threads.
    needs_all_slabs = n_z < span
    if needs_all_slabs:
        n_slabs = n_z
        first_z = 0
    else:
        n_slabs = cells[slot + n_slots - 1] - first_cell + span
        first_z = (first_cell - pillar_start + n_z - radius_z) % n_z

    pillars = np.empty(MAX_PILLARS_AROUND, np.int64)
    flips = np.empty(MAX_PILLARS_AROUND, np.int32)
    n_pillars = _list_pillars_around(pillar_start // n_z, shape, half_shell, pillars, flips)
    slab_starts = np.zeros(n_slabs + 1, np.int64)
    while True:  # a second time if the candidates need more room
        capacity = candidates.shape[1]
        size = np.int64(0)
        z = first_z
        for slab in range(n_slabs):
            for pillar in range(n_pillars):
                source_cell = np.uint64(pillars[pillar] + z)
                begin = np.int64(starts[source_cell])
                end = np.int64(starts[source_cell + np.uint64(1)])
                if size + end - begin + LANES <= capacity:
                    _copy_cell(table, begin, end, candidates, size, flips[pillar])
                size += end - begin
            slab_starts[slab + 1] = size
            z = z + 1 if z + 1 < n_z else 0
        if size + LANES <= capacity:
            break
        candidates = np.zeros((len(table), 2 * size // 32 * 32 + 3 * LANES), np.int32)

    for i in range(n_slots):
        first_slab = 0 if needs_all_slabs else cells[slot + i] - first_cell
        ranges[FIRST, i] = slab_starts[first_slab]
        ranges[END, i] = slab_starts[min(first_slab + span, n_slabs)]
    return candidates, n_slots


@inline
def _copy_cell(
    table: np.ndarray, begin: int, end: int, candidates: np.ndarray, column: int, flip: int
) -> None:
    """Copy the table's columns from `begin` to `end` to the candidates, from `column` on."""
    while True:  # also for an empty cell, as the test would cost more than the copy
        for row in range(MAX_ROWS):  # a fixed count, so that it is unrolled
            if row < len(table):
                source = row * table.shape[1] + begin
                target = row * candidates.shape[1] + column
                simd.copy_half(table, source, candidates, target, flip if row == INDEX_ROW else 0)
        begin += HALF_LANES
        column += HALF_LANES
        if begin >= end:
            break


@kernel
def _list_pillars_around(
    home: int, shape: np.ndarray, half_shell: bool, pillars: np.ndarray, flips: np.ndarray
) -> int:
    """Write the first cell of each pillar around the pillar `home`, and return their number.

    `flips` gets -1 for a pillar of a half shell whose own half shell holds `home`, and else 0.
    """
    n_x = shape[0]
    n_y = shape[1]
    radius = shape[RADIUS_XY]
    home_x = home // n_y
    home_y = home % n_y
    count = 0
    dx = (n_x - 1) * radius % n_x  # -radius, wrapped
    for _ in range(min(2 * radius + 1, n_x)):
        dy = (n_y - 1) * radius % n_y
        for _ in range(min(2 * radius + 1, n_y)):
            opposite_dx = n_x - dx if dx else 0
            opposite_dy = n_y - dy if dy else 0
            offset = dx * n_y + dy
            opposite_offset = opposite_dx * n_y + opposite_dy
            if offset <= opposite_offset or not half_shell:
                x = home_x + dx
                if x >= n_x:
                    x -= n_x
                y = home_y + dy
                if y >= n_y:
                    y -= n_y
                pillars[count] = (x * n_y + y) * shape[2]
                flips[count] = -1 if half_shell and offset == opposite_offset else 0
                count += 1
            dy = dy + 1 if dy + 1 < n_y else 0
        dx = dx + 1 if dx + 1 < n_x else 0
    return count


@inline
def with_room(buffer: np.ndarray, size: int) -> np.ndarray:
    """Return `buffer` if it has `size` elements or more, and else so many zeros of its type."""
    if len(buffer) < size:
        return np.zeros(size, buffer.dtype)
    return buffer


@inline
def flush_tallies(
    candidates: np.ndarray, end: int, tallies: np.ndarray, totals: np.ndarray
) -> None:
    """Add the tallies of a half shell's candidates to their points' totals, and clear them.

    The last total is a spare one. It takes the tallies of pairs that were met from both ends.
    """
    spare = np.uint32(len(totals) - 1)
    indices = candidates[INDEX_ROW]
    for j in range(end):
        totals[min(np.uint32(indices[j]), spare)] += tallies[j]
    for j in range(0, end, LANES):
        simd.store(tallies, j, simd.splat(0))


# Distances in single precision, LANES at a time


@inline
def unpack_metric(metric: np.ndarray) -> Metric:
    return metric[0, 0], metric[1, 0], metric[2, 0], metric[1, 1], metric[2, 1], metric[2, 2]


@inline
def is_tilted(box: Metric) -> bool:
    _, bx, cx, _, cy, _ = box
    return bx != 0 or cx != 0 or cy != 0


@inline
def ticks_at(table: np.ndarray, column: int) -> Ticks:
    return table[0, column], table[1, column], table[2, column]


@inline
def squared_reach(n_left: int) -> simd.Vector:
    """Return 1 in the first `n_left` lanes, and after them 0, which no distance is below."""
    return simd.load(ONES_THEN_ZEROS, max(0, LANES - n_left))


@inline
def separation(table: np.ndarray, offset: int, origin: Ticks, box: Metric) -> Vectors:
    """Return the vectors from `origin` to the LANES points whose first ticks are at `offset`."""
    a = simd.wrapped_difference(table, offset, origin[0])
    b = simd.wrapped_difference(table, offset + table.shape[1], origin[1])
    c = simd.wrapped_difference(table, offset + 2 * table.shape[1], origin[2])
    ax, bx, cx, by, cy, cz = box
    x = simd.fma(a, simd.splat(ax), simd.fma(b, simd.splat(bx), c * simd.splat(cx)))
    y = simd.fma(b, simd.splat(by), c * simd.splat(cy))
    z = c * simd.splat(cz)
    return x, y, z


@inline
def shifted_separation(
    table: np.ndarray, offset: int, origin: Ticks, box: Metric, shifts: np.ndarray, shift: int
) -> Vectors:
    """Return the vectors from `origin` to one periodic image of each of LANES points."""
    return _add_shift(separation(table, offset, origin, box), shifts, shift)


@inline
def orthorhombic_square(table: np.ndarray, offset: int, origin: Ticks, box: Metric) -> simd.Vector:
    """Return the squared distances to LANES points, in a box without tilt."""
    width = table.shape[1]
    ax, _, _, by, _, cz = box
    x = simd.wrapped_difference(table, offset, origin[0]) * simd.splat(ax)
    y = simd.wrapped_difference(table, offset + width, origin[1]) * simd.splat(by)
    z = simd.wrapped_difference(table, offset + 2 * width, origin[2]) * simd.splat(cz)
    return squared_length((x, y, z))


@inline
def nearest_image_square(
    table: np.ndarray, offset: int, origin: Ticks, box: Metric, shifts: np.ndarray
) -> simd.Vector:
    """Return the squared distances to the nearest images of LANES points, in any box."""
    vector = separation(table, offset, origin, box)
    square = squared_length(vector)
    for shift in range(1, len(shifts)):
        image_square = squared_length(_add_shift(vector, shifts, shift))
        square = simd.minimum(square, image_square)
    return square


@inline
def _add_shift(vector: Vectors, shifts: np.ndarray, shift: int) -> Vectors:
    x = vector[0] + simd.splat(shifts[shift, 0])
    y = vector[1] + simd.splat(shifts[shift, 1])
    z = vector[2] + simd.splat(shifts[shift, 2])
    return x, y, z


@inline
def squared_length(vector: Vectors) -> simd.Vector:
    x, y, z = vector
    return simd.fma(x, x, simd.fma(y, y, z * z))


@inline
def select_in_reach(
    candidates: np.ndarray,
    first: int,
    end: int,
    origin: Ticks,
    metric: np.ndarray,
    shifts: np.ndarray,
    indices: np.ndarray,
    squares: np.ndarray,
) -> int:
    """Write the index and squared distance of each candidate in reach, and return their number."""
    box = unpack_metric(metric)
    count = 0
    for j in range(first, end, LANES):
        square = nearest_image_square(candidates, j, origin, box, shifts)
        lanes = simd.lanes_below(square, squared_reach(end - j))
        simd.pack(squares, count, square, lanes)
        index = simd.load(candidates, INDEX_ROW * candidates.shape[1] + j)
        count += simd.pack(indices, count, index, lanes)
    return count


# Distances in double precision, one at a time


class ExactGeometry(NamedTuple):
    """A frame in double precision and in its true box. Kernels take it as a plain tuple."""

    centres: np.ndarray  # (n, 3)
    points: np.ndarray  # (m, 3)
    self_indices: np.ndarray  # (n,): each centre's index among the points, or -1
    edges: np.ndarray  # (3, 3): the box's edges in rows
    inverse: np.ndarray  # (3, 3), with zeros in the columns of the open directions
    shifts: np.ndarray  # (n_shifts, 3), zero first
    cutoff: float
    sure_square: float  # a grid's squared distance below this is surely within the cutoff


@inline
def exact_separation(
    centres: np.ndarray,
    centre: int,
    points: np.ndarray,
    point: int,
    edges: np.ndarray,
    inverse: np.ndarray,
) -> Triple:
    """Return the vector to the point's image that is within half an edge in each direction."""
    x = points[point, 0] - centres[centre, 0]
    y = points[point, 1] - centres[centre, 1]
    z = points[point, 2] - centres[centre, 2]
    a = np.rint(x * inverse[0, 0] + y * inverse[1, 0] + z * inverse[2, 0])
    b = np.rint(x * inverse[0, 1] + y * inverse[1, 1] + z * inverse[2, 1])
    c = np.rint(x * inverse[0, 2] + y * inverse[1, 2] + z * inverse[2, 2])
    return (
        x - (a * edges[0, 0] + b * edges[1, 0] + c * edges[2, 0]),
        y - (a * edges[0, 1] + b * edges[1, 1] + c * edges[2, 1]),
        z - (a * edges[0, 2] + b * edges[1, 2] + c * edges[2, 2]),
    )


@inline
def exact_image(vector: Triple, shifts: np.ndarray, shift: int) -> tuple[Triple, float]:
    """Return the vector plus one of the shifts, and the length of that."""
    x = vector[0] + shifts[shift, 0]
    y = vector[1] + shifts[shift, 1]
    z = vector[2] + shifts[shift, 2]
    return (x, y, z), np.sqrt(x * x + y * y + z * z)
