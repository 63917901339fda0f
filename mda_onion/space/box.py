"""The simulation box, periodic in any of its three directions."""

from __future__ import annotations

import itertools
import math
import operator
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

import numpy as np

from ..errors import option

Periodic = tuple[bool, bool, bool]

# Open directions wider than this many cutoffs lose their empty stretches, to keep precision.
MAX_OPEN_EXTENT = 1000
# More images than this means a cutoff in the wrong unit, and would never finish.
MAX_IMAGES = 50_000

Value = TypeVar("Value")


class _Lazy(Generic[Value]):
    """Like `cached_property`, whose one lock for all boxes would make threads wait."""

    def __init__(self, compute: Callable[[Any], Value]) -> None:
        self._compute, self.__doc__ = compute, compute.__doc__

    def __get__(self, box: Box, _: type) -> Value:
        if box is None:
            return self
        value = box.__dict__[self._compute.__name__] = self._compute(box)
        return value


@dataclass(frozen=True, eq=False)
class Box:
    """`vectors` holds the edges in rows. An open direction is a unit normal to the others."""

    vectors: np.ndarray
    periodic: Periodic

    @classmethod
    def from_dimensions(cls, dimensions: np.ndarray | None, pbc: Periodic = (True,) * 3) -> Box:
        """From MDAnalysis's three lengths and three angles. An edge of no length is open."""
        if dimensions is not None and all(pbc):
            x, y, z, *angles = np.asarray(dimensions).tolist()
            if angles == [90] * 3 and min(x, y, z) > 0 and math.isfinite(x + y + z):
                return cls._upright(float(x), float(y), float(z))
        vectors = edge_vectors(dimensions)
        x, y, z = vectors.diagonal().tolist()
        a, b, c = bool(pbc[0] and x > 0), bool(pbc[1] and y > 0), bool(pbc[2] and z > 0)
        if not (a or b or c):
            vectors = np.eye(3)
        elif not (a and b and c):
            periodic = np.array([a, b, c])
            vectors[~periodic] = np.linalg.svd(vectors[periodic])[2][periodic.sum() :]
        return cls(vectors, (a, b, c))

    @classmethod
    def _upright(cls, x: float, y: float, z: float) -> Box:
        """Most boxes are, and then what every search asks of them needs no working out."""
        box = cls(np.array((x, 0.0, 0.0, 0.0, y, 0.0, 0.0, 0.0, z)).reshape(3, 3), (True,) * 3)
        inverse = np.array((1 / x, 0.0, 0.0, 0.0, 1 / y, 0.0, 0.0, 0.0, 1 / z)).reshape(3, 3)
        vars(box).update(
            inverse=inverse, periodic_inverse=inverse, least_width=min(x, y, z), skew=1.0
        )
        return box

    @_Lazy
    def _inverse_and_widths(self) -> tuple[list[float], list[float]]:
        """By hand, as numpy takes longer over one small matrix."""
        (ax, ay, az), (bx, by, bz), (cx, cy, cz) = self.vectors.tolist()
        ux, uy, uz = by * cz - bz * cy, bz * cx - bx * cz, bx * cy - by * cx
        vx, vy, vz = cy * az - cz * ay, cz * ax - cx * az, cx * ay - cy * ax
        wx, wy, wz = ay * bz - az * by, az * bx - ax * bz, ax * by - ay * bx
        volume = ax * ux + ay * uy + az * uz
        inverse = [one / volume for one in (ux, vx, wx, uy, vy, wy, uz, vz, wz)]
        return inverse, [1 / math.hypot(*inverse[axis::3]) for axis in range(3)]

    @_Lazy
    def inverse(self) -> np.ndarray:
        return np.array(self._inverse_and_widths[0]).reshape(3, 3)

    @_Lazy
    def periodic_inverse(self) -> np.ndarray:
        """With zeros in the columns of the open directions."""
        return self.inverse if all(self.periodic) else self.inverse * self.periodic

    @_Lazy
    def widths(self) -> np.ndarray:
        """The distances between opposite faces."""
        return np.array(self._inverse_and_widths[1])

    @_Lazy
    def least_width(self) -> float:
        """Of the periodic directions."""
        return min(itertools.compress(self._inverse_and_widths[1], self.periodic), default=math.inf)

    @_Lazy
    def skew(self) -> float:
        """The most that an edge is longer than the box is wide in its direction."""
        lengths = itertools.starmap(math.hypot, self.vectors.tolist())
        return max(map(operator.truediv, lengths, self._inverse_and_widths[1]))

    def wrap(self, positions: np.ndarray) -> np.ndarray:
        return positions - (np.floor(positions @ self.inverse) * self.periodic) @ self.vectors

    def minimum_image(self, vectors: np.ndarray) -> np.ndarray:
        """The shortest image of each vector, shape (n, 3)."""
        vectors = vectors - np.rint(vectors @ self.periodic_inverse) @ self.vectors
        if not any(self.periodic) or self.skew < 1 + 1e-15:
            return vectors
        # In a tilted box, rounding is only sure to be right for short vectors.
        lengths = np.sqrt(np.einsum("ij,ij->i", vectors, vectors))
        doubtful = np.flatnonzero(lengths > self.least_width / 2)
        if len(doubtful):
            rounded = vectors[doubtful]
            for shift in self.shifts(min(lengths[doubtful].max(), self.half_diagonal)):
                shifted = np.linalg.norm(rounded + shift, axis=1)
                shorter = shifted < lengths[doubtful]
                vectors[doubtful[shorter]] = rounded[shorter] + shift
                lengths[doubtful[shorter]] = shifted[shorter]
        return vectors

    @property
    def half_diagonal(self) -> float:
        """No minimum-image vector is longer than this in the periodic directions."""
        return math.sqrt((self.vectors[list(self.periodic)] ** 2).sum()) / 2

    def reach_of_images(self, k: int) -> float:
        """Within this, in the periodic directions, any point has k + 1 images of any other."""
        edges = [
            math.hypot(*edge) for edge in itertools.compress(self.vectors.tolist(), self.periodic)
        ]
        corner = sum(edges) / 2  # no rounded vector is longer
        spread = corner * (k + 1) ** (1 / max(1, len(edges)))
        return corner + min([spread, *(edge * (k // 2 + 1) for edge in edges)])

    def shifts(self, reach: float) -> np.ndarray:
        """Lattice vectors that can bring a rounded vector within `reach`; the first is zero."""
        if 2 * reach < self.least_width:
            return np.zeros((1, 3))
        counts = [int(n) for n in (reach / self.widths + 0.5) * self.periodic]
        self._require_few_images(counts, reach)
        steps = [sorted(range(-n, n + 1), key=abs) for n in counts]
        return np.array(list(itertools.product(*steps))) @ self.vectors

    def images(self, wrapped: np.ndarray, reach: float) -> tuple[np.ndarray, np.ndarray]:
        """The points, then their images within `reach` of the box; and the point behind each."""
        points, source = wrapped, np.arange(len(wrapped))
        margins = reach / self.widths * self.periodic
        self._require_few_images(np.floor(margins + 0.5).tolist(), reach)
        for axis in np.flatnonzero(self.periodic):
            fraction = points @ self.inverse[:, axis]
            count = math.ceil(margins[axis])
            steps = sorted(range(-count, count + 1), key=abs)
            near = [abs(fraction + n - 0.5) <= 0.5 + margins[axis] for n in steps]
            points = np.concatenate(
                [points[keep] + n * self.vectors[axis] for n, keep in zip(steps, near, strict=True)]
            )
            source = np.concatenate([source[keep] for keep in near])
        return points, source

    def closed(self, points: np.ndarray, reach: float) -> tuple[Box, np.ndarray]:
        """A fully periodic box, and the points in it, with the same pairs within `reach`."""
        if all(self.periodic):
            return self, points
        fractions = points @ self.inverse
        lengths = np.ones(3)
        for axis in np.flatnonzero(np.logical_not(self.periodic)):
            along = fractions[:, axis]
            present = np.flatnonzero(~np.isnan(along))
            if len(present) and np.ptp(along[present]) > MAX_OPEN_EXTENT * reach:
                order = present[np.argsort(along[present])]
                gaps = np.diff(along[order], prepend=along[order[0]])
                along[order] = np.cumsum(np.minimum(gaps, 2 * reach))
            lengths[axis] = (np.ptp(along[present]) if len(present) else 0) + 2.5 * reach
        return Box(self.vectors * lengths[:, None], (True,) * 3), fractions @ self.vectors

    def _require_few_images(self, counts: list[int], reach: float) -> None:
        if math.prod(2 * n + 1 for n in counts) > MAX_IMAGES:
            width = self.widths[list(self.periodic)].min()
            raise ValueError(
                f"A range of {reach:.3g} spans the box, {width:.3g} wide, many times over. "
                f"Check the unit of {option('r_cut')}, or leave a thin direction out of the "
                f"periodic ones with {option('pbc')}."
            )


def edge_vectors(dimensions: np.ndarray | None) -> np.ndarray:
    """The three edges in rows, with a along x and b in the xy plane; zeros without a box."""
    if dimensions is None:
        return np.zeros((3, 3))
    a, b, c, *angles = np.asarray(dimensions, dtype=float).tolist()
    # An angle to an edge of no length is stored as 0 or NaN.
    alpha, beta, gamma = [math.cos(math.radians(x)) if 0 < x != 90 else 0.0 for x in angles]
    sine = math.sqrt(max(1 - gamma**2, 1e-300))
    tilt = (alpha - beta * gamma) / sine
    height = 1 - beta**2 - tilt**2
    if not (min(a, b, c) >= 0 and math.isfinite(a + b + c) and height > 0 and sine > 1e-6):
        raise ValueError(f"The box {[a, b, c, *angles]} is impossible. Check the trajectory.")
    edges = a, 0.0, 0.0, b * gamma, b * sine, 0.0, c * beta, c * tilt, c * height**0.5
    return np.array(edges).reshape(3, 3)


def flat_axis(positions: np.ndarray) -> int | None:
    """The one axis along which the points have no extent, if there is one."""
    present = positions[~np.isnan(positions).any(axis=1)]
    if len(present) < 3:
        return None
    extent = np.ptp(present, axis=0)
    flat = np.flatnonzero(extent <= 1e-6 * extent.max())
    return int(flat[0]) if len(flat) == 1 else None
