"""A frame, flattened for the page."""

from __future__ import annotations

from itertools import product
from typing import NamedTuple

import numpy as np

from ..errors import require_choice
from ..scene import Scene, Shot
from ..space.box import Box, flat_axis

PLANES = ("xy", "xz", "yx", "yz", "zx", "zy")
# Turning the view a little shows the box as a box.
TILT = np.radians(9)


class Picture(NamedTuple):
    order: np.ndarray  # the scene's atoms, from the back to the front
    points: np.ndarray  # (n, 2), in that order
    edges: np.ndarray  # of the box: (n_edges, 2, 2)
    radius: float

    @property
    def bounds(self) -> np.ndarray:
        """Shape (2, 2): the low and the high corner."""
        every = np.concatenate([self.points, self.edges.reshape(-1, 2)])
        every = every if len(every) else np.zeros((1, 2))
        return np.array([every.min(axis=0) - 2 * self.radius, every.max(axis=0) + 2 * self.radius])


def plane_of(positions: np.ndarray, plane: str | None) -> str:
    """By default the two directions in which the points reach furthest."""
    if plane is not None:
        require_choice("plane", plane, PLANES)
        return plane
    present = positions[np.isfinite(positions).all(axis=1)]
    thinnest = 2 - int(np.ptp(present, axis=0)[::-1].argmin()) if len(present) else 2
    return "xyz".replace("xyz"[thinnest], "")


def wrapped(scene: Scene, shot: Shot) -> np.ndarray:
    if not any(scene.result.provenance.pbc) or not (cell := scene.cell(shot)):
        return shot.positions.astype(float)
    return (
        Box.from_dimensions(shot.dimensions, cell[1]).wrap(shot.positions - shot.origin)
        + shot.origin
    )


def project(scene: Scene, shot: Shot, plane: str, most: int) -> Picture:
    """Of more than `most` atoms, those in front."""
    positions = wrapped(scene, shot)
    right, up = np.eye(3)[["xyz".index(axis) for axis in plane]]
    view = np.column_stack([right, up, np.cross(right, up)])
    present = np.flatnonzero(np.isfinite(positions).all(axis=1))
    order = present[np.argsort(positions[present] @ view[:, 2], kind="stable")][-most:]
    is_flat = flat_axis(positions) is not None
    if not is_flat:
        c, s = np.cos(TILT), np.sin(TILT)
        view = view @ [[c, 0, s], [0, 1, 0], [-s, 0, c]] @ [[1, 0, 0], [0, c, s], [0, -s, c]]
        order = order[np.argsort(positions[order] @ view[:, 2], kind="stable")]
    edges = np.empty((0, 2, 3))
    if cell := scene.cell(shot):
        corners = np.array(list(product((0, 1), repeat=3)))
        pairs = [(a, b) for a in corners for b in corners if (b >= a).all() and (b - a).sum() == 1]
        edges = np.array(pairs) @ cell[0] + shot.origin
    extent = (
        np.sort(np.ptp(positions[present], axis=0))[int(is_flat) :] if len(present) else np.zeros(1)
    )
    extent = np.maximum(extent, extent.max() / 10) if extent.any() else np.ones(1)
    spacing = float(extent.prod() / max(8, len(present))) ** (1 / len(extent))
    return Picture(
        order,
        positions[order] @ view[:, :2],
        edges @ view[:, :2],
        (0.33 if is_flat else 0.42) * spacing,
    )
