"""Where points lie in Gaussians' ellipsoids. Points have shape (n_dims, n).

Here and in the other loops of the clustering, no sum is reordered. So a value comes out the same
to the last bit in a block of any width, and on any processor.
"""

import numpy as np

from .runtime import inline, kernel

# The rows of an ellipsoid's table, which has a column for each dimension. A tilted one has the
# matrix that makes its standardised values uncorrelated from row UNTILT on, and others have zeros.
MEAN, SCALE, UNTILT = range(3)
TILE = 1024  # so many points stay in the fastest cache


@kernel
def squared_distances(points: np.ndarray, start: int, table: np.ndarray, out: np.ndarray) -> None:
    """In standard deviations, of as many points from `start` on as `out` takes."""
    if table[UNTILT, 0]:
        for first in range(0, len(out), TILE):
            _tilted_squares(points, start + first, table, out[first : first + TILE])
        return
    row, mean, scale = points[0, start:], table[MEAN, 0], table[SCALE, 0]
    for i in range(len(out)):
        z = (row[i] - mean) * scale
        out[i] = z * z
    for dim in range(1, len(points)):
        row, mean, scale = points[dim, start:], table[MEAN, dim], table[SCALE, dim]
        for i in range(len(out)):
            z = (row[i] - mean) * scale
            out[i] += z * z


@inline
def _tilted_squares(points: np.ndarray, start: int, table: np.ndarray, out: np.ndarray) -> None:
    along = np.empty(len(out), out.dtype)
    for i in range(len(out)):
        out[i] = 0
    for axis in range(len(points)):
        for i in range(len(out)):
            along[i] = 0
        for dim in range(axis + 1):
            row, weight = points[dim, start:], table[UNTILT + axis, dim]
            mean, scale = table[MEAN, dim], table[SCALE, dim]
            for i in range(len(out)):
                along[i] += weight * ((row[i] - mean) * scale)
        for i in range(len(out)):
            out[i] += along[i] * along[i]


@kernel
def sift(points: np.ndarray, tables: np.ndarray, limits: np.ndarray, out: np.ndarray) -> None:
    """Which points are within the first ellipsoid's squared distance, and beyond the others'."""
    buffer = np.empty(TILE, points.dtype)
    for start in range(0, len(out), TILE):
        flags = out[start : start + TILE]
        squares, limit = buffer[: len(flags)], limits[0]
        squared_distances(points, start, tables[0], squares)
        for i in range(len(flags)):
            flags[i] = squares[i] <= limit
        for other in range(1, len(tables)):
            squared_distances(points, start, tables[other], squares)
            limit = limits[other]
            for i in range(len(flags)):
                flags[i] &= squares[i] > limit


@kernel
def refuse_echoes(
    means: np.ndarray, tables: np.ndarray, margin: float, core: float, totals: np.ndarray
) -> None:
    """Make a total infinite where its mean is clearly nearer to a later ellipsoid."""
    first, later = np.empty(TILE, means.dtype), np.empty(TILE, means.dtype)
    for start in range(0, len(totals), TILE):
        own = totals[start : start + TILE]
        wide, narrow = first[: len(own)], later[: len(own)]
        squared_distances(means, start, tables[0], wide)
        for other in range(1, len(tables)):
            squared_distances(means, start, tables[other], narrow)
            for i in range(len(own)):
                is_echo = (narrow[i] < wide[i] - margin) & (narrow[i] < core)
                own[i] += np.float32(np.inf) if is_echo else np.float32(0)
