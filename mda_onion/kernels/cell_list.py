"""Points sorted into the cells of a grid. Every neighbor search starts here.

A search finds, around each of its *centres*, the *points* within a distance, its *reach*.

Positions are held in fixed point, as three int32 numbers of *ticks*. A box edge is 2**32 ticks
long, so a difference overflows to the minimum image for free, and keeps its precision in any box.
"""

from typing import NamedTuple

import numpy as np

from .runtime import inline, kernel
from .simd import LANES

TICKS_PER_EDGE = 2.0**32
# How many cells make a reach: along x and y, and along z. Finer ones leave fewer points to test,
# but more to copy, which along z costs least. The first is taken whose cells are not too crowded.
DIVISIONS = ((1, 1), (1, 4), (2, 2))
# Cells are crowded if the average point is in one with more points than this.
MAX_CROWDING = 12
# A larger grid is folded onto itself: vacuum then costs nothing, and strangers fail the cutoff.
MAX_CELLS_PER_POINT = 4
# So many points are looked at to tell which direction is the emptiest.
N_FILLING_PROBES = 512
# Multiples of this, modulo 1, spread evenly and never fall in step with a lattice.
GOLDEN_FRACTION = 0.6180339887

# A table has a column for each point. Its first three rows hold the ticks, the next one the
# point's index, and the rest whatever a kernel adds.
INDEX_ROW = 3
FIRST_EXTRA_ROW = 4
MAX_ROWS = 8
NO_EXTRAS = np.zeros((0, 0), np.int32)

# A grid's `shape` holds its three numbers of cells, and then at these places how many cells away
# a neighbor can be.
RADIUS_XY = 3
RADIUS_Z = 4


class PeriodicGeometry(NamedTuple):
    """A frame in a fully periodic box, and the distance within which points are wanted."""

    centres: np.ndarray  # (n, 3); NaN where one is absent
    points: np.ndarray  # (m, 3); the very same array if they are the centres
    edges: np.ndarray  # (3, 3): the box's edges in rows
    shifts: np.ndarray  # (n_shifts, 3): lattice vectors to try, zero first
    reach: float


class CellGrid(NamedTuple):
    """The points and the centres, sorted by cell. Kernels take a plain tuple, which is faster.

    A *slot* is a centre's place in that order.
    """

    shape: np.ndarray  # (5,): the cells along x, y and z, then RADIUS_XY and RADIUS_Z
    starts: np.ndarray  # where each cell's points begin in `table`
    table: np.ndarray  # int32 (n_rows, n_present + LANES): the points, in the order of the cells
    order: np.ndarray  # the centre in each slot; absent ones have no slot
    cells: np.ndarray  # the cell of each slot
    centre_ticks: np.ndarray  # int32 (3, n), in the centres' own order
    metric: np.ndarray  # float32 (3, 3), lower triangular: from ticks to lengths in reaches
    shifts: np.ndarray  # float32 (n_shifts, 3), along the same axes and in reaches


def make_grid(geometry: PeriodicGeometry, extras: np.ndarray = NO_EXTRAS) -> CellGrid:
    """Sort a frame into cells. `extras`, int32 (up to 4, m), become further rows of the table."""
    centres_are_points = geometry.points is geometry.centres
    return CellGrid(*build_grid(*geometry, centres_are_points, extras))


@kernel
def build_grid(
    centres: np.ndarray,
    points: np.ndarray,
    edges: np.ndarray,
    shifts: np.ndarray,
    reach: float,
    centres_are_points: bool,
    extras: np.ndarray,
) -> tuple[np.ndarray, ...]:
    """Return the fields of a `CellGrid`, from those of a `PeriodicGeometry`."""
    inverse, widths, metric, grid_shifts = measure_box(edges, shifts, reach)
    ticks, is_present = to_ticks(points, inverse)
    n_present = np.count_nonzero(is_present)
    for division in DIVISIONS:
        shape, folds = _choose_shape(ticks, is_present, widths, *division)
        n_cells = shape[0] * shape[1] * shape[2]
        if division != DIVISIONS[-1] and n_present > MAX_CROWDING * n_cells:
            continue  # crowded even if they were spread evenly
        starts, order, cells = _sort_by_cell(ticks, is_present, shape, folds)
        crowding = np.int64(0)
        for cell in range(n_cells):
            crowding += np.int64(starts[cell + 1] - starts[cell]) ** 2
        if crowding <= MAX_CROWDING * len(order):
            break
    table = _make_table(ticks, order, extras)
    if not centres_are_points:
        ticks, is_present = to_ticks(centres, inverse)
        _, order, cells = _sort_by_cell(ticks, is_present, shape, folds)
    return shape, starts, table, order, cells, ticks, metric, grid_shifts


@inline
def _make_table(ticks: np.ndarray, order: np.ndarray, extras: np.ndarray) -> np.ndarray:
    """Return the table of the points in this order, with LANES columns of zeros after them."""
    table = np.empty((FIRST_EXTRA_ROW + len(extras), len(order) + LANES), np.int32)
    for row in range(len(table)):
        if row == INDEX_ROW:
            for i in range(len(order)):
                table[row, i] = order[i]
        else:
            source = ticks[row] if row < INDEX_ROW else extras[row - FIRST_EXTRA_ROW]
            for i in range(len(order)):
                table[row, i] = source[np.uint32(order[i])]
        for i in range(LANES):
            table[row, len(order) + i] = 0
    return table


@kernel
def measure_box(edges: np.ndarray, shifts: np.ndarray, reach: float) -> tuple[np.ndarray, ...]:
    """Return the box's inverse, its widths in reaches, and a grid's `metric` and `shifts`."""
    inverse = np.empty((3, 3))
    widths = np.empty(3)
    for i in range(3):
        b = edges[(i + 1) % 3]
        c = edges[(i + 2) % 3]
        # The cross product of the other two edges.
        x = b[1] * c[2] - b[2] * c[1]
        y = b[2] * c[0] - b[0] * c[2]
        z = b[0] * c[1] - b[1] * c[0]
        volume = x * edges[i, 0] + y * edges[i, 1] + z * edges[i, 2]
        inverse[0, i] = x / volume
        inverse[1, i] = y / volume
        inverse[2, i] = z / volume
        widths[i] = abs(volume) / np.sqrt(x * x + y * y + z * z) / reach

    triangular = _lower_triangular(edges)
    metric = np.empty((3, 3), np.float32)
    for i in range(3):
        for j in range(3):
            metric[i, j] = triangular[i, j] / reach / TICKS_PER_EDGE

    grid_shifts = np.zeros((len(shifts), 3), np.float32)
    for shift in range(len(shifts)):
        for j in range(3):
            length = 0.0
            for i in range(3):
                n_edges = shifts[shift, 0] * inverse[0, i] + shifts[shift, 1] * inverse[1, i]
                n_edges += shifts[shift, 2] * inverse[2, i]
                length += np.rint(n_edges) * triangular[i, j]
            grid_shifts[shift, j] = length / reach
    return inverse, widths, metric, grid_shifts


@inline
def _lower_triangular(edges: np.ndarray) -> np.ndarray:
    """Return the edges, rotated so that the first is along x and the second in the xy plane."""
    is_triangular = edges[0, 1] == 0 and edges[0, 2] == 0 and edges[1, 2] == 0
    triangular = np.zeros((3, 3))
    for i in range(3):
        for j in range(i + 1):  # Cholesky's factor of the edges' dot products
            rest = 0.0
            for k in range(3):
                known = triangular[i, k] * triangular[j, k] if k < j else 0.0
                rest += edges[i, k] * edges[j, k] - known
            if is_triangular:
                triangular[i, j] = edges[i, j]
            elif i == j:
                triangular[i, j] = np.sqrt(rest)
            else:
                triangular[i, j] = rest / triangular[j, j]
    return triangular


@kernel
def to_ticks(positions: np.ndarray, inverse: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the positions in ticks, int32 (3, n), and whether each is present, (n,)."""
    ticks = np.empty((3, len(positions)), np.int32)
    is_present = np.empty(len(positions), np.bool_)
    flat = positions.reshape(-1)  # with a known stride, and no branch, the loop is in vectors
    normal_a = (inverse[0, 0], inverse[1, 0], inverse[2, 0])
    normal_b = (inverse[0, 1], inverse[1, 1], inverse[2, 1])
    normal_c = (inverse[0, 2], inverse[1, 2], inverse[2, 2])
    for i in range(len(positions)):
        offset = np.uint64(3 * i)
        x = flat[offset]
        y = flat[offset + np.uint64(1)]
        z = flat[offset + np.uint64(2)]
        is_present[i] = not np.isnan(x + y + z)
        ticks[0, i] = _ticks_along(x, y, z, normal_a)
        ticks[1, i] = _ticks_along(x, y, z, normal_b)
        ticks[2, i] = _ticks_along(x, y, z, normal_c)
    return ticks, is_present


@inline
def _ticks_along(x: float, y: float, z: float, normal: tuple[float, float, float]) -> np.int32:
    fraction = x * normal[0] + y * normal[1] + z * normal[2]
    ticks = np.floor((fraction - np.floor(fraction)) * TICKS_PER_EDGE)
    ticks = ticks if ticks >= 0 else 0.0  # an absent point has NaN
    # From 2**52 on, a float's last bits are its integer's. AVX2 has no other way to those.
    bits = np.float64(ticks + 2.0**52).view(np.int64)
    return np.int32(bits)


@kernel
def _choose_shape(
    ticks: np.ndarray, is_present: np.ndarray, widths: np.ndarray, radius_xy: int, radius_z: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return the grid's shape, and how many times each direction is folded onto itself."""
    shape = np.empty(5, np.int64)
    for axis in range(2):  # the fewest cells are all next to each other, so may be of any width
        shape[axis] = max(2 * radius_xy + 1, int(min(radius_xy * widths[axis], 2.0**20)))
    shape[2] = max(1, int(min(radius_z * widths[2], 2.0**20)))
    shape[RADIUS_XY] = radius_xy
    shape[RADIUS_Z] = radius_z

    max_cells = MAX_CELLS_PER_POINT * len(is_present) + 1000
    folds = np.ones(3, np.int64)
    n_filled = np.empty(3)
    if shape[0] * shape[1] * shape[2] > max_cells:
        for axis in range(3):
            n_filled[axis] = _count_filled_slabs(ticks[axis], is_present, shape[axis])
    while shape[0] * shape[1] * shape[2] > max_cells:
        emptiest = 0
        for axis in (1, 2):
            is_emptier = shape[axis] / n_filled[axis] > shape[emptiest] / n_filled[emptiest]
            if is_emptier and shape[axis] > 1:
                emptiest = axis
        if shape[emptiest] <= 1:
            emptiest = 1 if shape[1] > 1 else 2
        shape[emptiest] //= 2
        folds[emptiest] *= 2
    return shape, folds


@kernel
def _count_filled_slabs(ticks: np.ndarray, is_present: np.ndarray, n_slabs: int) -> float:
    """Estimate how many slabs of cells the points fill, from how often two probes share one."""
    probes_in_slab = np.zeros(min(n_slabs, 1 << 14), np.int32)
    n_probes = 0
    n_shared = 1
    for probe in range(min(N_FILLING_PROBES, len(ticks))):
        i = probe
        if len(ticks) > N_FILLING_PROBES:
            i = int(probe * GOLDEN_FRACTION % 1 * len(ticks))
        if is_present[i]:
            unsigned_ticks = ticks[i] & 0xFFFFFFFF
            slab = ((unsigned_ticks * n_slabs) >> 32) % len(probes_in_slab)
            n_probes += 1
            n_shared += probes_in_slab[slab]
            probes_in_slab[slab] += 1
    return max(1.0, n_probes * (n_probes - 1) / 2 / n_shared)


@kernel
def _sort_by_cell(
    ticks: np.ndarray, is_present: np.ndarray, shape: np.ndarray, folds: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return a grid's `starts`, `order` and `cells`, by a counting sort."""
    n_points = len(is_present)
    n_cells = shape[0] * shape[1] * shape[2]
    cell_of = np.zeros(n_points, np.uint32)
    for axis in range(3):
        n_slabs = np.uint32(shape[axis])
        fold = np.uint32(folds[axis])
        for i in range(n_points):
            folded_ticks = np.uint32(np.uint32(ticks[axis, i]) * fold)
            slab = (folded_ticks * n_slabs) >> np.uint32(32)
            cell_of[i] = cell_of[i] * n_slabs + slab

    # A cell's start is first held one place too far on, where it grows into the next cell's.
    starts = np.zeros(n_cells + 2, np.uint32)
    for i in range(n_points):
        starts[cell_of[i] + np.uint32(2)] += is_present[i]
    for cell in range(n_cells):
        starts[cell + 2] += starts[cell + 1]
    order = np.empty(starts[n_cells + 1], np.int32)
    cells = np.empty(len(order), np.uint32)
    for i in range(n_points):
        if is_present[i]:
            cell = cell_of[i]
            slot = starts[cell + np.uint32(1)]
            starts[cell + np.uint32(1)] += 1
            order[slot] = i
            cells[slot] = cell
    return starts, order, cells
