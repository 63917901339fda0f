"""A frame, flattened for the page."""

from __future__ import annotations

import math
from itertools import combinations, product
from typing import NamedTuple

import numpy as np

from ..engine.statistics import entropy
from ..errors import require_choice
from ..results.scene import ExportFrame, Scene
from ..space.box import Box, flat_axis
from ..space.pairs import present_indices

PLANES = ("xy", "xz", "yx", "yz", "zx", "zy")
# Turning the view a little shows the box as a box.
TILT = np.radians(9)
# States with less of a frame than this are drawn in front, or the bulk would hide them.
RARE = 0.02
# Fewer atoms than this hide nothing. A cut is sought at so many depths.
MIN_CUT, N_DEPTHS = 200, 7
MIN_GAIN = 0.3  # in bits: how much more varied the labels must be there than at the front
# The atoms form one clump along an edge if their mean direction around it is this long.
CLUMPED = 0.6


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


def axes_of(plane: str) -> np.ndarray:
    """Across, up and towards the eye, in columns."""
    right, up = np.eye(3)[["xyz".index(axis) for axis in plane]]
    return np.column_stack([right, up, np.cross(right, up)])


def is_flat(positions: np.ndarray) -> bool:
    return flat_axis(positions) is not None


def wrapped(scene: Scene, shot: ExportFrame) -> np.ndarray:
    """Into the box; but a droplet or a slab that lies across its faces stays whole."""
    if not any(scene.result.provenance.pbc) or not (cell := scene.cell(shot)):
        return shot.positions.astype(float)
    box, positions = Box.from_dimensions(shot.dimensions, cell[1]), shot.positions - shot.origin
    some = positions[present_indices(positions)[:: len(positions) // 5000 + 1]]
    angles = (2 * np.pi * box.inverse.T @ some.T).astype(np.float32)
    mean = (np.cos(angles).sum(axis=1) + 1j * np.sin(angles).sum(axis=1)) / max(len(some), MIN_CUT)
    shift = ((np.angle(mean) / (2 * np.pi) % 1 - 0.5) * (abs(mean) > CLUMPED)) @ box.vectors
    return box.wrap(positions - shift) + shift + shot.origin


def box_edges(scene: Scene, shot: ExportFrame) -> np.ndarray:
    """Shape (n_edges, 2, 3)."""
    if not (cell := scene.cell(shot)):
        return np.empty((0, 2, 3))
    corners = list(product((0, 1), repeat=3))
    pairs = [(a, b) for a, b in combinations(corners, 2) if math.dist(a, b) == 1]
    return np.array(pairs) @ cell[0] + shot.origin


def best_cut(points: np.ndarray, labels: np.ndarray) -> float | None:
    """The z nearest the middle at which a cut shows what the front, at high z, hides; or None."""
    if len(points) < MIN_CUT or is_flat(points):
        return None
    order = np.argsort(points[:, 2], kind="stable")
    slices = np.array_split(order, N_DEPTHS)
    # The front is what is left of each column of atoms when those behind it are taken away.
    n = int(len(points) ** (1 / 3)) // 2 + 1
    cells = (
        (points[:, :2] - points[:, :2].min(axis=0)) / (np.ptp(points[:, :2], axis=0) + 1e-300) * n
    ).astype(int)
    front = np.full((n + 1, n + 1), -1)
    front[tuple(cells[order].T)] = order
    shown = [entropy(np.bincount(labels[one] + 1)) for one in (front[front >= 0], *slices[1:-1])]
    gains = np.array(shown[1:]) - shown[0]
    if gains.max() <= MIN_GAIN:
        return None
    good = np.flatnonzero(gains > 2 / 3 * gains.max()) + 1
    return float(np.median(points[slices[good[abs(good - N_DEPTHS // 2).argmin()]], 2]))


def project(scene: Scene, shot: ExportFrame, plane: str, cut: float | None = None) -> Picture:
    """Beyond `cut`, only rare states are kept."""
    positions, view = wrapped(scene, shot), axes_of(plane)
    known = np.flatnonzero(np.isfinite(positions).all(axis=1))
    depths, flat = positions[known] @ view[:, 2], is_flat(positions)
    is_kept = depths <= (np.inf if cut is None else cut)
    is_kept |= is_rare(shot.labels)[known]
    order = known[is_kept][np.argsort(depths[is_kept], kind="stable")]
    if not flat:
        c, s = np.cos(TILT), np.sin(TILT)
        view = view @ [[c, 0, s], [0, 1, 0], [-s, 0, c]] @ [[1, 0, 0], [0, c, s], [0, -s, c]]
        order = order[np.argsort(positions[order] @ view[:, 2], kind="stable")]
    extent = np.sort(np.ptp(positions[known], axis=0))[int(flat) :] if len(known) else np.zeros(1)
    extent = np.maximum(extent, extent.max() / 10) if extent.any() else np.ones(1)
    spacing = float(extent.prod() / max(8, len(known))) ** (1 / len(extent))
    edges = box_edges(scene, shot) @ view[:, :2]
    return Picture(order, positions[order] @ view[:, :2], edges, (0.33 if flat else 0.42) * spacing)


def is_rare(labels: np.ndarray) -> np.ndarray:
    return (np.bincount(labels + 1)[labels + 1] < RARE * len(labels)) & (labels > 0)
