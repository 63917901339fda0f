"""Cell lists on fixed-point coordinates.

A position is three int32 "turns": 2**32 of them span a box edge. Differences then wrap to the
minimum image for free, and keep their precision in any box.
"""

from typing import NamedTuple

import numpy as np

from . import simd
from .runtime import inline, kernel
from .simd import LANES

TURN = 2.0**32
# Cells are half a cutoff wide, so neighbors are at most two cells away.
STENCIL = 2
SPAN = 2 * STENCIL + 1
# A larger grid is folded onto itself: vacuum then costs nothing, and strangers fail the cutoff.
MAX_CELLS_PER_POINT = 4
# The rows of a table of points: three of turns, then a flag.
ABSENT = 3
ROWS = 4
MAX_ROWS = 7  # of a table that is gathered
# The flag has the bits of 1.0, so that added to a squared distance it puts the point out of range.
FLOAT_ONE = 0x3F800000

Stencil = tuple[np.ndarray, np.ndarray]
Origin = tuple[int, int, int]
Metric = tuple[float, float, float, float, float, float]
Vectors = tuple[simd.Vector, simd.Vector, simd.Vector]  # x, y and z, for LANES points


class Geometry(NamedTuple):
    """A frame in units of the cutoff, turned so that the box is lower triangular."""

    centres: np.ndarray  # int32 (ROWS, n)
    points: np.ndarray  # int32 (ROWS, m)
    metric: np.ndarray  # float32 (3, 3): from turns to lengths
    shifts: np.ndarray  # float32 (n_shifts, 3): lattice vectors to try, zero first
    widths: np.ndarray


class Cells(NamedTuple):
    shape: np.ndarray
    starts: np.ndarray  # where each cell's points begin in `point_order`
    point_order: np.ndarray
    centre_order: np.ndarray
    centre_cells: np.ndarray  # the cell of each entry of `centre_order`


@kernel
def to_turns(positions: np.ndarray, inverse: np.ndarray) -> np.ndarray:
    table = np.zeros((ROWS, len(positions)), np.int32)
    for i in range(len(positions)):
        x, y, z = positions[i, 0], positions[i, 1], positions[i, 2]
        if np.isnan(x + y + z):
            table[ABSENT, i] = FLOAT_ONE
            continue
        for axis in range(3):
            fraction = x * inverse[0, axis] + y * inverse[1, axis] + z * inverse[2, axis]
            table[axis, i] = np.int64((fraction - np.floor(fraction)) * TURN)
    return table


def sort_into_cells(geometry: Geometry) -> Cells:
    shape = [max(1, min(int(STENCIL * width), 2**30)) for width in geometry.widths.tolist()]
    folds = [1, 1, 1]
    while shape[0] * shape[1] * shape[2] > MAX_CELLS_PER_POINT * geometry.points.shape[1] + 1000:
        longest = shape.index(max(shape))
        shape[longest] //= 2
        folds[longest] *= 2
    grid = np.array(shape), np.array(folds)
    starts, point_order, cells = _counting_sort(geometry.points, *grid)
    if geometry.centres is geometry.points:
        return Cells(grid[0], starts, point_order, point_order, cells)
    return Cells(grid[0], starts, point_order, *_counting_sort(geometry.centres, *grid)[1:])


@kernel
def _counting_sort(
    table: np.ndarray, shape: np.ndarray, folds: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    n, n_cells = table.shape[1], shape[0] * shape[1] * shape[2]
    cell_of = np.zeros(n, np.int64)
    starts = np.zeros(n_cells + 2, np.int32)
    for axis in range(3):
        size, fold = shape[axis], folds[axis]
        for i in range(n):
            cell_of[i] = cell_of[i] * size + (((table[axis, i] * fold) & 0xFFFFFFFF) * size >> 32)
    for i in range(n):
        if not table[ABSENT, i]:
            starts[cell_of[i] + 2] += 1
    for cell in range(n_cells):
        starts[cell + 2] += starts[cell + 1]
    order = np.empty(starts[n_cells + 1], np.int32)
    cells = np.empty(len(order), np.int64)
    for i in range(n):
        if not table[ABSENT, i]:
            slot = starts[cell_of[i] + 1]
            starts[cell_of[i] + 1] += 1
            order[slot], cells[slot] = i, cell_of[i]
    return starts, order, cells


@kernel
def copy_in_order(source: np.ndarray, order: np.ndarray, target: np.ndarray) -> None:
    for row in range(len(source)):
        for i in range(len(order)):
            target[row, i] = source[row, order[i]]


def in_cell_order(cells: Cells, *tables: np.ndarray) -> np.ndarray:
    """The rows of all `tables`, sorted by cell, with room to read a vector past the end."""
    target = np.zeros((sum(map(len, tables)), len(cells.point_order) + LANES), np.int32)
    row = 0
    for table in tables:
        copy_in_order(table, cells.point_order, target[row : row + len(table)])
        row += len(table)
    return target


@kernel
def new_stencil(table: np.ndarray) -> Stencil:
    """Room for the columns of `table` around a cell, and where its layers begin and end."""
    return np.zeros((len(table), 2064), np.int32), np.zeros(SPAN + 1, np.int64)


@kernel
def gather(
    cell: int,
    previous: int,
    shape: np.ndarray,
    starts: np.ndarray,
    table: np.ndarray,
    stencil: Stencil,
) -> Stencil:
    """The stencil around `cell`: its columns are those from bounds[0] to bounds[-1].

    It slides along z from the cell `previous`, so that mostly one layer of five is copied.
    """
    near, bounds = stencil
    n_z, z = shape[2], cell % shape[2]
    n_new = cell - previous if previous >= cell - z and n_z >= SPAN else SPAN
    while True:
        if n_new >= SPAN:
            n_new, bounds[SPAN] = min(SPAN, n_z), 0
            for i in range(SPAN):
                bounds[i] = 0
        for layer in range(z + STENCIL + 1 - n_new, z + STENCIL + 1):
            for i in range(SPAN):
                bounds[i] = bounds[i + 1]
            home = cell - z + (layer + STENCIL * n_z) % n_z
            bounds[SPAN] = _append_layer(home, shape, starts, table, near, bounds[SPAN])
        if bounds[SPAN] + LANES <= near.shape[1]:
            return near, bounds
        if 3 * (bounds[SPAN] - bounds[0]) > near.shape[1]:
            near = np.zeros((len(table), 4 * (bounds[SPAN] - bounds[0]) + LANES), np.int32)
        n_new = SPAN


@kernel
def _append_layer(
    home: int, shape: np.ndarray, starts: np.ndarray, table: np.ndarray, out: np.ndarray, count: int
) -> int:
    """Copy the cells around `home` in x and y, if they fit, and return the new count."""
    n_x, n_y, n_z = shape[0], shape[1], shape[2]
    z, y_first = home % n_z, (home // n_z + n_y * STENCIL - STENCIL) % n_y
    x = (home // (n_z * n_y) + n_x * STENCIL - STENCIL) % n_x
    for _ in range(min(SPAN, n_x)):
        y = y_first
        for _ in range(min(SPAN, n_y)):
            cell = np.uint64((x * n_y + y) * n_z + z)
            begin, size = starts[cell], starts[cell + np.uint64(1)] - starts[cell]
            if count + size + LANES <= out.shape[1]:
                for i in range(0, size, LANES // 2):
                    for row in range(MAX_ROWS):  # a fixed count, so that it is unrolled
                        if row < len(table):
                            source = row * table.shape[1] + begin + i
                            simd.copy_half(table, source, out, row * out.shape[1] + count + i)
            count += size
            y = y + 1 if y + 1 < n_y else 0
        x = x + 1 if x + 1 < n_x else 0
    return count


@inline
def unpack(metric: np.ndarray) -> Metric:
    return metric[0, 0], metric[1, 0], metric[2, 0], metric[1, 1], metric[2, 1], metric[2, 2]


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
def shifted(vector: Vectors, shifts: np.ndarray, i: int) -> Vectors:
    x, y, z = vector
    return x + simd.splat(shifts[i, 0]), y + simd.splat(shifts[i, 1]), z + simd.splat(shifts[i, 2])


@inline
def squared_length(vector: Vectors) -> simd.Vector:
    x, y, z = vector
    return simd.fma(x, x, simd.fma(y, y, z * z))
