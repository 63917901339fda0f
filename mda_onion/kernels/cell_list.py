"""Points sorted into cells, on fixed-point coordinates. Every neighbor search starts here.

A position is three int32 "turns": 2**32 of them span a box edge. Differences then wrap to the
minimum image for free, and keep their precision in any box.
"""

from typing import NamedTuple

import numpy as np

from .runtime import inline, kernel
from .simd import LANES

TURN = 2.0**32
# How many cells make a reach: along x and y, and along z. Finer ones leave fewer points to test,
# but more to copy, which along z costs least. The first is taken whose cells are not too crowded.
DIVISIONS = ((1, 1), (1, 4), (2, 2))
CROWDED = 12  # the points that one shares its cell with
# A larger grid is folded onto itself: vacuum then costs nothing, and strangers fail the cutoff.
MAX_CELLS_PER_POINT = 4
N_PROBES = 512
# The rows of a table of points: three of turns, this one, and then whatever a kernel adds.
INDEX = 3
EXTRA = 4
MAX_ROWS = 8
NO_EXTRAS = np.zeros((0, 0), np.int32)
# The entries of a grid's shape after its three numbers of cells: how many cells away a neighbor
# can be along x and y, and along z.
RADIUS, DEPTH = 3, 4


class PeriodicGeometry(NamedTuple):
    """A frame in a fully periodic box, and the distance within which points are wanted."""

    centres: np.ndarray  # (n, 3); NaN where one is absent
    points: np.ndarray  # (m, 3); the very same array if they are the centres
    vectors: np.ndarray  # (3, 3): the box's edges in rows
    shifts: np.ndarray  # (n_shifts, 3): lattice vectors to try, zero first
    reach: float


class CellGrid(NamedTuple):
    """Kernels take it as a plain tuple, which numba knows faster."""

    shape: np.ndarray
    starts: np.ndarray  # where each cell's points begin in `table`
    table: np.ndarray  # int32 (n_rows, n_present + LANES): the points, in the order of the cells
    order: np.ndarray  # the centres that are present, in that order; each is a "slot"
    cells: np.ndarray  # the cell of each slot
    centres: np.ndarray  # int32 (3, n): their turns, in their own order
    metric: np.ndarray  # float32 (3, 3), lower triangular: from turns to lengths in reaches
    shifts: np.ndarray  # float32 (n_shifts, 3), in the same frame


def grid_of(geometry: PeriodicGeometry, extras: np.ndarray = NO_EXTRAS) -> CellGrid:
    """`extras`, int32 of shape (up to 4, m), become further rows of the table."""
    return CellGrid(*build_grid(*geometry, geometry.points is geometry.centres, extras))


@kernel
def build_grid(
    centres: np.ndarray,
    points: np.ndarray,
    vectors: np.ndarray,
    shifts: np.ndarray,
    reach: float,
    are_same: bool,
    extras: np.ndarray,
) -> tuple[np.ndarray, ...]:
    inverse, widths, metric, turned_shifts = lattice(vectors, shifts, reach)
    turns, present = to_turns(points, inverse)
    n_present = np.count_nonzero(present)
    for division in DIVISIONS:
        shape, folds = _shape(turns, present, widths, *division)
        if division != DIVISIONS[-1] and n_present > CROWDED * shape[0] * shape[1] * shape[2]:
            continue  # crowded even if they were spread evenly
        starts, order, cells = _counting_sort(turns, present, shape, folds)
        crowding = np.int64(0)
        for cell in range(len(starts) - 2):
            crowding += np.int64(starts[cell + 1] - starts[cell]) ** 2
        if crowding <= CROWDED * len(order):
            break
    table = np.empty((EXTRA + len(extras), len(order) + LANES), np.int32)
    for row in range(len(table)):
        if row == INDEX:
            for i in range(len(order)):
                table[row, i] = order[i]
        else:
            source = turns[row] if row < INDEX else extras[row - EXTRA]
            for i in range(len(order)):
                table[row, i] = source[np.uint32(order[i])]
        for i in range(LANES):
            table[row, len(order) + i] = 0
    if not are_same:
        turns, present = to_turns(centres, inverse)
        _, order, cells = _counting_sort(turns, present, shape, folds)
    return shape, starts, table, order, cells, turns, metric, turned_shifts


@kernel
def lattice(vectors: np.ndarray, shifts: np.ndarray, reach: float) -> tuple[np.ndarray, ...]:
    """The box's inverse and its widths in reaches; and a grid's `metric` and `shifts`."""
    inverse, widths, upright = np.empty((3, 3)), np.empty(3), np.zeros((3, 3))
    for i in range(3):
        b, c = vectors[(i + 1) % 3], vectors[(i + 2) % 3]
        x, y, z = b[1] * c[2] - b[2] * c[1], b[2] * c[0] - b[0] * c[2], b[0] * c[1] - b[1] * c[0]
        volume = x * vectors[i, 0] + y * vectors[i, 1] + z * vectors[i, 2]
        inverse[0, i], inverse[1, i], inverse[2, i] = x / volume, y / volume, z / volume
        widths[i] = abs(volume) / np.sqrt(x * x + y * y + z * z) / reach
    is_upright = vectors[0, 1] == 0 and vectors[0, 2] == 0 and vectors[1, 2] == 0
    metric, turned = np.empty((3, 3), np.float32), np.zeros((len(shifts), 3), np.float32)
    for i in range(3):
        for j in range(i + 1):  # Cholesky's factor of the edges' products
            rest = 0.0
            for k in range(3):
                rest += vectors[i, k] * vectors[j, k] - (
                    upright[i, k] * upright[j, k] if k < j else 0
                )
            factor = np.sqrt(rest) if i == j else rest / upright[j, j]
            upright[i, j] = vectors[i, j] if is_upright else factor
        for j in range(3):
            metric[i, j] = upright[i, j] / reach / TURN
    for s in range(len(shifts)):
        for j in range(3):
            length = 0.0
            for i in range(3):
                along = shifts[s, 0] * inverse[0, i] + shifts[s, 1] * inverse[1, i]
                length += np.rint(along + shifts[s, 2] * inverse[2, i]) * upright[i, j]
            turned[s, j] = length / reach
    return inverse, widths, metric, turned


@kernel
def to_turns(positions: np.ndarray, inverse: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Shape (3, n), and whether each is present."""
    turns, present = np.empty((3, len(positions)), np.int32), np.empty(len(positions), np.bool_)
    flat = positions.reshape(-1)  # with a known stride, and no branch, the loop is in vectors
    a, b, c = (
        (inverse[0, 0], inverse[1, 0], inverse[2, 0]),
        (inverse[0, 1], inverse[1, 1], inverse[2, 1]),
        (inverse[0, 2], inverse[1, 2], inverse[2, 2]),
    )
    for i in range(len(positions)):
        at = np.uint64(3 * i)
        x, y, z = flat[at], flat[at + np.uint64(1)], flat[at + np.uint64(2)]
        present[i] = not np.isnan(x + y + z)
        turns[0, i], turns[1, i], turns[2, i] = (
            _turn(x, y, z, a),
            _turn(x, y, z, b),
            _turn(x, y, z, c),
        )
    return turns, present


@inline
def _turn(x: float, y: float, z: float, normal: tuple[float, float, float]) -> np.int32:
    fraction = x * normal[0] + y * normal[1] + z * normal[2]
    turns = np.floor((fraction - np.floor(fraction)) * TURN)
    # From 2**52 on, a float's last bits are its integer's. AVX2 has no other way to those.
    return np.int32(np.float64((turns if turns >= 0 else 0.0) + 2.0**52).view(np.int64))


@kernel
def _shape(
    turns: np.ndarray, present: np.ndarray, widths: np.ndarray, radius: int, depth: int
) -> tuple[np.ndarray, np.ndarray]:
    """The grid's shape, and how often each direction is folded. The emptiest is folded first."""
    shape, folds, filled = np.empty(5, np.int64), np.ones(3, np.int64), np.empty(3)
    for axis in range(2):  # the fewest are all next to each other, and so may be of any width
        shape[axis] = max(2 * radius + 1, int(min(radius * widths[axis], 2.0**20)))
    shape[2] = max(1, int(min(depth * widths[2], 2.0**20)))
    shape[RADIUS], shape[DEPTH], most = radius, depth, MAX_CELLS_PER_POINT * len(present) + 1000
    if shape[0] * shape[1] * shape[2] > most:
        for axis in range(3):
            filled[axis] = _filled_layers(turns[axis], present, shape[axis])
    while shape[0] * shape[1] * shape[2] > most:
        axis = 0
        for other in (1, 2):
            if shape[other] / filled[other] > shape[axis] / filled[axis] and shape[other] > 1:
                axis = other
        axis = axis if shape[axis] > 1 else 1 if shape[1] > 1 else 2
        shape[axis] //= 2
        folds[axis] *= 2
    return shape, folds


@kernel
def _filled_layers(turns: np.ndarray, present: np.ndarray, n_layers: int) -> float:
    """About how many layers of cells the points fill, from how often two probes share one."""
    seen, n, n_shared = np.zeros(min(n_layers, 1 << 14), np.int32), 0, 1
    for probe in range(min(N_PROBES, len(turns))):
        i = probe if len(turns) <= N_PROBES else int(probe * 0.6180339887 % 1 * len(turns))
        if present[i]:
            layer = ((turns[i] & 0xFFFFFFFF) * n_layers >> 32) % len(seen)
            n, n_shared, seen[layer] = n + 1, n_shared + seen[layer], seen[layer] + 1
    return max(1.0, n * (n - 1) / 2 / n_shared)


@kernel
def _counting_sort(
    turns: np.ndarray, present: np.ndarray, shape: np.ndarray, folds: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    n, n_cells = len(present), shape[0] * shape[1] * shape[2]
    cell_of = np.zeros(n, np.uint32)
    starts = np.zeros(n_cells + 2, np.uint32)
    for axis in range(3):
        size, fold = np.uint32(shape[axis]), np.uint32(folds[axis])
        for i in range(n):
            layer = np.uint32(np.uint32(turns[axis, i]) * fold) * size >> np.uint32(32)
            cell_of[i] = cell_of[i] * size + layer
    for i in range(n):
        starts[cell_of[i] + np.uint32(2)] += present[i]
    for cell in range(n_cells):
        starts[cell + 2] += starts[cell + 1]
    order = np.empty(starts[n_cells + 1], np.int32)
    cells = np.empty(len(order), np.uint32)
    for i in range(n):
        if present[i]:
            slot = starts[cell_of[i] + np.uint32(1)]
            starts[cell_of[i] + np.uint32(1)] += 1
            order[slot], cells[slot] = i, cell_of[i]
    return starts, order, cells
