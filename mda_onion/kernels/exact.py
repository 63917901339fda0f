"""The last word on a candidate: its vector from the centre, in double precision."""

from typing import NamedTuple

import numpy as np

from . import simd
from .cell_list import INDEX
from .runtime import inline
from .simd import LANES
from .stencil import Origin, least_square, limit_for, unpack

Triple = tuple[float, float, float]


class Truth(NamedTuple):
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
