"""The simulation box, periodic in any of its three directions.

A direction that is not periodic is called *open*. Lengths are in Å.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

import numpy as np

from ..errors import option

Periodic = tuple[bool, bool, bool]
ALL_PERIODIC: Periodic = (True, True, True)

# Open directions wider than this many cutoffs lose their empty stretches, to keep precision.
MAX_OPEN_EXTENT = 1000
# More images than this means a cutoff in the wrong unit, and would never finish.
MAX_IMAGES = 50_000

Value = TypeVar("Value")


class _LockFreeCachedProperty(Generic[Value]):
    """Like `cached_property`, whose one lock for all boxes would make threads wait."""

    def __init__(self, compute: Callable[[Any], Value]) -> None:
        self._compute = compute
        self.__doc__ = compute.__doc__

    def __get__(self, box: Box, _: type) -> Value:
        if box is None:
            return self
        value = self._compute(box)
        box.__dict__[self._compute.__name__] = value
        return value


@dataclass(frozen=True, eq=False)
class Box:
    """A box, with its edges in the rows of `vectors`, shape (3, 3).

    In place of its edge, an open direction has a unit vector that is normal to the others.
    """

    vectors: np.ndarray
    periodic: Periodic

    @classmethod
    def from_dimensions(cls, dimensions: np.ndarray | None, pbc: Periodic = ALL_PERIODIC) -> Box:
        """Make a box from MDAnalysis's three lengths and angles. An edge of no length is open."""
        if dimensions is not None and all(pbc):
            x, y, z, *angles = np.asarray(dimensions).tolist()
            if angles == [90, 90, 90] and min(x, y, z) > 0 and math.isfinite(x + y + z):
                return cls._orthorhombic(float(x), float(y), float(z))
        vectors = edge_vectors(dimensions)
        x, y, z = vectors.diagonal().tolist()
        periodic = (bool(pbc[0] and x > 0), bool(pbc[1] and y > 0), bool(pbc[2] and z > 0))
        if not any(periodic):
            vectors = np.eye(3)
        elif not all(periodic):
            is_periodic = np.array(periodic)
            # The last right singular vectors are normal to the periodic edges.
            _, _, directions = np.linalg.svd(vectors[is_periodic])
            vectors[~is_periodic] = directions[is_periodic.sum() :]
        return cls(vectors, periodic)

    @classmethod
    def _orthorhombic(cls, x: float, y: float, z: float) -> Box:
        """Make the usual kind of box, with what every search asks of it already filled in."""
        vectors = np.array((x, 0.0, 0.0, 0.0, y, 0.0, 0.0, 0.0, z)).reshape(3, 3)
        inverse = np.array((1 / x, 0.0, 0.0, 0.0, 1 / y, 0.0, 0.0, 0.0, 1 / z)).reshape(3, 3)
        box = cls(vectors, ALL_PERIODIC)
        vars(box).update(
            inverse=inverse, periodic_inverse=inverse, least_width=min(x, y, z), skew=1.0
        )
        return box

    # A box is made for every frame. These use Python's floats, as numpy takes longer over a matrix
    # so small.

    @_LockFreeCachedProperty
    def _flat_inverse(self) -> list[float]:
        a, b, c = self.vectors.tolist()
        ux, uy, uz = _cross(b, c)
        vx, vy, vz = _cross(c, a)
        wx, wy, wz = _cross(a, b)
        volume = a[0] * ux + a[1] * uy + a[2] * uz
        return [cofactor / volume for cofactor in (ux, vx, wx, uy, vy, wy, uz, vz, wz)]

    @_LockFreeCachedProperty
    def _width_list(self) -> list[float]:
        return [1 / math.hypot(*self._flat_inverse[axis::3]) for axis in range(3)]

    def _edge_lengths(self) -> list[float]:
        return [math.hypot(*edge) for edge in self.vectors.tolist()]

    @_LockFreeCachedProperty
    def inverse(self) -> np.ndarray:
        """The matrix, shape (3, 3), that takes positions in rows to fractions of the edges."""
        return np.array(self._flat_inverse).reshape(3, 3)

    @_LockFreeCachedProperty
    def periodic_inverse(self) -> np.ndarray:
        """The inverse, with zeros in the columns of the open directions."""
        return self.inverse if all(self.periodic) else self.inverse * self.periodic

    @_LockFreeCachedProperty
    def widths(self) -> np.ndarray:
        """The distances between opposite faces, shape (3,)."""
        return np.array(self._width_list)

    @_LockFreeCachedProperty
    def least_width(self) -> float:
        """The least width in a periodic direction, or inf if there is none."""
        return min(itertools.compress(self._width_list, self.periodic), default=math.inf)

    @_LockFreeCachedProperty
    def skew(self) -> float:
        """The greatest ratio of an edge's length to the box's width in its direction."""
        lengths = self._edge_lengths()
        return max(lengths[axis] / self._width_list[axis] for axis in range(3))

    @property
    def half_diagonal(self) -> float:
        """No minimum-image vector is longer than this in the periodic directions."""
        periodic_edges = self.vectors[list(self.periodic)]
        return math.sqrt((periodic_edges**2).sum()) / 2

    def wrap(self, positions: np.ndarray) -> np.ndarray:
        """Return the positions, shape (n, 3), moved into the box in the periodic directions."""
        n_edges = np.floor(positions @ self.inverse) * self.periodic
        return positions - n_edges @ self.vectors

    def minimum_image(self, vectors: np.ndarray) -> np.ndarray:
        """Return the shortest image of each vector, shape (n, 3)."""
        vectors = vectors - np.rint(vectors @ self.periodic_inverse) @ self.vectors
        if not any(self.periodic) or self.skew < 1 + 1e-15:
            return vectors
        # In a tilted box, rounding is only sure to be right for short vectors.
        lengths = np.sqrt(np.einsum("ij,ij->i", vectors, vectors))
        doubtful = np.flatnonzero(lengths > self.least_width / 2)
        if not len(doubtful):
            return vectors
        rounded = vectors[doubtful]
        reach = min(lengths[doubtful].max(), self.half_diagonal)
        for shift in self.shifts(reach):
            shifted_lengths = np.linalg.norm(rounded + shift, axis=1)
            is_shorter = shifted_lengths < lengths[doubtful]
            vectors[doubtful[is_shorter]] = rounded[is_shorter] + shift
            lengths[doubtful[is_shorter]] = shifted_lengths[is_shorter]
        return vectors

    def reach_of_images(self, k: int) -> float:
        """Return a distance, in the periodic directions, that holds k + 1 images of any point."""
        lengths = list(itertools.compress(self._edge_lengths(), self.periodic))
        corner = sum(lengths) / 2  # no vector within half an edge in each direction is longer
        in_all_directions = corner * (k + 1) ** (1 / max(1, len(lengths)))
        along_one_edge = [length * (k // 2 + 1) for length in lengths]
        return corner + min([in_all_directions, *along_one_edge])

    def shifts(self, reach: float) -> np.ndarray:
        """Return the lattice vectors, shape (n_shifts, 3), to try for images within `reach`.

        They are for a vector that is within half an edge in each direction. The first is zero.
        """
        if 2 * reach < self.least_width:
            return np.zeros((1, 3))
        counts = [int(count) for count in (reach / self.widths + 0.5) * self.periodic]
        self._require_few_images(counts, reach)
        multiples = [_zero_outward(count) for count in counts]
        return np.array(list(itertools.product(*multiples))) @ self.vectors

    def images(self, wrapped: np.ndarray, reach: float) -> tuple[np.ndarray, np.ndarray]:
        """Return the points, followed by their images within `reach` of the box.

        The second array gives, for each of those, its index in `wrapped`.
        """
        points = wrapped
        sources = np.arange(len(wrapped))
        margins = reach / self.widths * self.periodic
        self._require_few_images(np.floor(margins + 0.5).tolist(), reach)
        for axis in np.flatnonzero(self.periodic):
            fractions = points @ self.inverse[:, axis]
            point_parts = []
            source_parts = []
            for multiple in _zero_outward(math.ceil(margins[axis])):
                is_near = abs(fractions + multiple - 0.5) <= 0.5 + margins[axis]
                point_parts.append(points[is_near] + multiple * self.vectors[axis])
                source_parts.append(sources[is_near])
            points = np.concatenate(point_parts)
            sources = np.concatenate(source_parts)
        return points, sources

    def make_periodic(self, points: np.ndarray, reach: float) -> tuple[Box, np.ndarray]:
        """Return a fully periodic box, and the points in it, with the same pairs within `reach`."""
        if all(self.periodic):
            return self, points
        fractions = points @ self.inverse
        scales = np.ones(3)
        for axis in np.flatnonzero(np.logical_not(self.periodic)):
            heights = fractions[:, axis]  # a view; in Å, as the edge is a unit vector
            present = np.flatnonzero(~np.isnan(heights))
            extent = np.ptp(heights[present]) if len(present) else 0
            if extent > MAX_OPEN_EXTENT * reach:
                order = present[np.argsort(heights[present])]
                gaps = np.diff(heights[order], prepend=heights[order[0]])
                heights[order] = np.cumsum(np.minimum(gaps, 2 * reach))
                extent = np.ptp(heights[present])
            scales[axis] = extent + 2.5 * reach
        return Box(self.vectors * scales[:, None], ALL_PERIODIC), fractions @ self.vectors

    def _require_few_images(self, counts: list[int], reach: float) -> None:
        if math.prod(2 * count + 1 for count in counts) > MAX_IMAGES:
            width = self.widths[list(self.periodic)].min()
            raise ValueError(
                f"A range of {reach:.3g} spans the box, {width:.3g} wide, many times over. "
                f"Check the unit of {option('r_cut')}, or leave a thin direction out of the "
                f"periodic ones with {option('pbc')}."
            )


def _cross(a: list[float], b: list[float]) -> tuple[float, float, float]:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


def _zero_outward(count: int) -> list[int]:
    """Return 0, -1, 1, -2, 2 and so on, up to `count`."""
    return sorted(range(-count, count + 1), key=abs)


def edge_vectors(dimensions: np.ndarray | None) -> np.ndarray:
    """Return the three edges in rows, with a along x and b in the xy plane; zeros without a box."""
    if dimensions is None:
        return np.zeros((3, 3))
    a, b, c, *angles = np.asarray(dimensions, dtype=float).tolist()
    cos_alpha, cos_beta, cos_gamma = [_cosine(angle) for angle in angles]
    sin_gamma = math.sqrt(max(1 - cos_gamma**2, 1e-300))
    # The direction of the third edge.
    cx = cos_beta
    cy = (cos_alpha - cos_beta * cos_gamma) / sin_gamma
    cz_squared = 1 - cx**2 - cy**2
    has_lengths = min(a, b, c) >= 0 and math.isfinite(a + b + c)
    has_angles = cz_squared > 0 and sin_gamma > 1e-6
    if not (has_lengths and has_angles):
        raise ValueError(f"The box {[a, b, c, *angles]} is impossible. Check the trajectory.")
    return np.array(
        [
            [a, 0.0, 0.0],
            [b * cos_gamma, b * sin_gamma, 0.0],
            [c * cx, c * cy, c * cz_squared**0.5],
        ]
    )


def _cosine(degrees: float) -> float:
    """Return exactly 0 for 90°, and for the 0 or NaN that stands beside an edge of no length."""
    if degrees > 0 and degrees != 90:
        return math.cos(math.radians(degrees))
    return 0.0


def flat_axis(positions: np.ndarray) -> int | None:
    """Return the one axis along which the points have no extent, if there is one."""
    present = positions[~np.isnan(positions).any(axis=1)]
    if len(present) < 3:
        return None
    extents = np.ptp(present, axis=0)
    flat_axes = np.flatnonzero(extents <= 1e-6 * extents.max())
    return int(flat_axes[0]) if len(flat_axes) == 1 else None


OPEN_SPACE = Box.from_dimensions(None)
