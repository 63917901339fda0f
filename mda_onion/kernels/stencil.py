"""The candidates around a centre, copied side by side, and their distances from it.

Centres are taken a *segment* at a time: some cells in a row along z. The layers of cells around
them are copied once, and each centre's candidates are then one range of that copy.

The last word on a candidate: its vector from the centre, in double precision.
"""

from typing import NamedTuple

import numpy as np

from . import simd
from .cell_list import DEPTH, DIVISIONS, INDEX, MAX_ROWS, RADIUS
from .runtime import inline, kernel
from .simd import LANES

MAX_SEGMENT = 32  # in cells, so that the copy stays in the cache
# The most rows of cells around a centre, and the most cells.
MOST_COLUMNS = max((2 * radius + 1) ** 2 for radius, _ in DIVISIONS)
MOST_CELLS = max((2 * radius + 1) ** 2 * (2 * depth + 1) for radius, depth in DIVISIONS)
# The rows of `ranges`, which has a column for each slot of a segment.
FIRST, END = 0, 1
# Lanes from `LANES - n` on are 1 for n lanes, and then 0.
LIMITS = np.repeat(np.array([1, 0], np.float32), LANES)

Origin = tuple[int, int, int]
Metric = tuple[float, float, float, float, float, float]
Vectors = tuple[simd.Vector, simd.Vector, simd.Vector]  # x, y and z, for LANES points


@kernel
def new_stencil(table: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Room for `gather`."""
    return np.zeros((len(table), 2064), np.int32), np.zeros((2, 256), np.int64)


@kernel
def gather(
    slot: int,
    stop: int,
    shape: np.ndarray,
    starts: np.ndarray,
    table: np.ndarray,
    cells: np.ndarray,
    near: np.ndarray,
    ranges: np.ndarray,
    halved: bool,
) -> tuple[np.ndarray, int]:
    """Copy the columns of `table` around the segment that starts at `slot`.

    Returns the copy, and the number of slots in the segment. `ranges` gets their candidates.

    If `halved`, only half of the rows of cells around are copied, so that each pair is met from
    one end. Where both ends meet it even so, the index i is written as ~i.
    """
    n_z, depth = shape[2], shape[DEPTH]
    home, span = np.int64(cells[slot]), 2 * depth + 1
    column, count = home - home % n_z, 1
    while slot + count < stop and count < ranges.shape[1]:
        cell = np.int64(cells[slot + count])
        if cell >= min(column + n_z, home + MAX_SEGMENT) or cell > cells[slot + count - 1] + span:
            break
        count += 1
    n_layers = n_z if n_z < span else cells[slot + count - 1] - home + span
    # The order of a centre's candidates must not depend on its segment, or sums would on threads.
    first_layer = 0 if n_z < span else (home - column + n_z - depth) % n_z
    columns, flips = np.empty(MOST_COLUMNS, np.int64), np.empty(MOST_COLUMNS, np.int32)
    n_columns = _columns_around(column // n_z, shape, halved, columns, flips)
    bounds = np.zeros(n_layers + 1, np.int64)
    while True:
        size, z, width = np.int64(0), first_layer, near.shape[1]
        for layer in range(n_layers):
            for c in range(n_columns):
                at = np.uint64(columns[c] + z)
                begin, end = np.int64(starts[at]), np.int64(starts[at + np.uint64(1)])
                if size + end - begin + LANES <= width:
                    _copy(table, begin, end, near, size, flips[c])
                size += end - begin
            bounds[layer + 1], z = size, z + 1 if z + 1 < n_z else 0
        if size + LANES <= width:
            break
        near = np.zeros((len(table), 2 * size // 32 * 32 + 3 * LANES), np.int32)
    for i in range(count):
        layer = 0 if n_z < span else cells[slot + i] - home
        ranges[FIRST, i], ranges[END, i] = bounds[layer], bounds[min(layer + span, n_layers)]
    return near, count


@inline
def _copy(table: np.ndarray, begin: int, end: int, near: np.ndarray, at: int, flip: int) -> None:
    while True:  # also for an empty cell, as the test would cost more than the copy
        for row in range(MAX_ROWS):  # a fixed count, so that it is unrolled
            if row < len(table):
                source, target = row * table.shape[1] + begin, row * near.shape[1] + at
                simd.copy_half(table, source, near, target, flip if row == INDEX else 0)
        begin, at = begin + LANES // 2, at + LANES // 2
        if begin >= end:
            break


@kernel
def _columns_around(
    home: int, shape: np.ndarray, halved: bool, columns: np.ndarray, flips: np.ndarray
) -> int:
    """Write the first cell of each row of cells around the row `home`, and count them."""
    n_x, n_y, radius, count = shape[0], shape[1], shape[RADIUS], 0
    home_x, home_y = home // n_y, home % n_y
    x = (n_x - 1) * radius % n_x
    for _ in range(min(2 * radius + 1, n_x)):
        y = (n_y - 1) * radius % n_y
        for _ in range(min(2 * radius + 1, n_y)):
            step, back = x * n_y + y, (n_x - x if x else 0) * n_y + (n_y - y if y else 0)
            if step <= back or not halved:
                to_x, to_y = home_x + x, home_y + y
                to_x, to_y = to_x - n_x * (to_x >= n_x), to_y - n_y * (to_y >= n_y)
                columns[count] = (to_x * n_y + to_y) * shape[2]
                flips[count] = -1 if halved and step == back else 0
                count += 1
            y = y + 1 if y + 1 < n_y else 0
        x = x + 1 if x + 1 < n_x else 0
    return count


@inline
def hand_in(near: np.ndarray, end: int, tallies: np.ndarray, totals: np.ndarray) -> None:
    """Move the tallies of a halved copy to their points. The last total gets those met twice."""
    spare, indices = np.uint32(len(totals) - 1), near[INDEX]
    for j in range(end):
        totals[min(np.uint32(indices[j]), spare)] += tallies[j]
    for j in range(0, end, LANES):
        simd.store(tallies, j, simd.splat(0))


@inline
def unpack(metric: np.ndarray) -> Metric:
    return metric[0, 0], metric[1, 0], metric[2, 0], metric[1, 1], metric[2, 1], metric[2, 2]


@inline
def is_tilted(box: Metric) -> bool:
    return box[1] != 0 or box[2] != 0 or box[4] != 0


@inline
def origin_of(centres: np.ndarray, i: int) -> Origin:
    return centres[0, i], centres[1, i], centres[2, i]


@inline
def limit_for(n_left: int) -> simd.Vector:
    """1, the squared reach, in the first `n_left` lanes; and 0, which nothing is below, after."""
    return simd.load(LIMITS, max(0, LANES - n_left))


@inline
def separation(table: np.ndarray, offset: int, origin: Origin, metric: Metric) -> Vectors:
    """The vectors from `origin` to the LANES points whose first turns are at `offset`."""
    a = simd.wrapped_difference(table, offset, origin[0])
    b = simd.wrapped_difference(table, offset + table.shape[1], origin[1])
    c = simd.wrapped_difference(table, offset + 2 * table.shape[1], origin[2])
    ax, bx, cx, by, cy, cz = metric
    x = simd.fma(a, simd.splat(ax), simd.fma(b, simd.splat(bx), c * simd.splat(cx)))
    return x, simd.fma(b, simd.splat(by), c * simd.splat(cy)), c * simd.splat(cz)


@inline
def upright_square(table: np.ndarray, offset: int, origin: Origin, metric: Metric) -> simd.Vector:
    """The squared distances in a box without tilt."""
    width = table.shape[1]
    x = simd.wrapped_difference(table, offset, origin[0]) * simd.splat(metric[0])
    y = simd.wrapped_difference(table, offset + width, origin[1]) * simd.splat(metric[3])
    z = simd.wrapped_difference(table, offset + 2 * width, origin[2]) * simd.splat(metric[5])
    return squared_length((x, y, z))


@inline
def least_square(
    table: np.ndarray, offset: int, origin: Origin, metric: Metric, shifts: np.ndarray
) -> simd.Vector:
    """The squared distances to the nearest images, in any box."""
    vector = separation(table, offset, origin, metric)
    square = squared_length(vector)
    for s in range(1, len(shifts)):
        square = simd.minimum(square, squared_length(shifted(vector, shifts, s)))
    return square


@inline
def shifted(vector: Vectors, shifts: np.ndarray, i: int) -> Vectors:
    x, y, z = vector
    return x + simd.splat(shifts[i, 0]), y + simd.splat(shifts[i, 1]), z + simd.splat(shifts[i, 2])


@inline
def squared_length(vector: Vectors) -> simd.Vector:
    x, y, z = vector
    return simd.fma(x, x, simd.fma(y, y, z * z))


Triple = tuple[float, float, float]


class ExactGeometry(NamedTuple):
    """A frame as it is. Kernels take it as a plain tuple."""

    centres: np.ndarray  # (n, 3)
    points: np.ndarray  # (m, 3)
    own: np.ndarray  # (n,): each centre's row among the points, or -1
    vectors: np.ndarray  # (3, 3): the box's edges in rows
    inverse: np.ndarray  # (3, 3), with zeros in the columns of the open directions
    shifts: np.ndarray  # (n_shifts, 3), zero first
    cutoff: float
    inner: float  # a grid's squared distance below this is surely within the cutoff


@inline
def rounded(
    centres: np.ndarray,
    i: int,
    points: np.ndarray,
    j: int,
    vectors: np.ndarray,
    inverse: np.ndarray,
) -> Triple:
    """From centre i to the image of point j that is within half an edge in each direction."""
    x, y, z = (
        points[j, 0] - centres[i, 0],
        points[j, 1] - centres[i, 1],
        points[j, 2] - centres[i, 2],
    )
    a = np.rint(x * inverse[0, 0] + y * inverse[1, 0] + z * inverse[2, 0])
    b = np.rint(x * inverse[0, 1] + y * inverse[1, 1] + z * inverse[2, 1])
    c = np.rint(x * inverse[0, 2] + y * inverse[1, 2] + z * inverse[2, 2])
    return (
        x - (a * vectors[0, 0] + b * vectors[1, 0] + c * vectors[2, 0]),
        y - (a * vectors[0, 1] + b * vectors[1, 1] + c * vectors[2, 1]),
        z - (a * vectors[0, 2] + b * vectors[1, 2] + c * vectors[2, 2]),
    )


@inline
def image(vector: Triple, shifts: np.ndarray, s: int) -> tuple[Triple, float]:
    """And its length."""
    x, y, z = vector[0] + shifts[s, 0], vector[1] + shifts[s, 1], vector[2] + shifts[s, 2]
    return (x, y, z), np.sqrt(x * x + y * y + z * z)


@inline
def pick(
    near: np.ndarray,
    first: int,
    end: int,
    here: Origin,
    metric: np.ndarray,
    shifts: np.ndarray,
    indices: np.ndarray,
    squares: np.ndarray,
) -> int:
    """Write the points that have an image within reach, with its squared distance. Count them."""
    box, count = unpack(metric), 0
    for j in range(first, end, LANES):
        square = least_square(near, j, here, box, shifts)
        lanes = simd.lanes_below(square, limit_for(end - j))
        simd.pack(squares, count, square, lanes)
        count += simd.pack(indices, count, simd.load(near, INDEX * near.shape[1] + j), lanes)
    return count
