"""How a frame is shown: from which side, where it is cut open, and where each atom lands.

Snapshots and the report's 3D view share these choices.
"""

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
RARE_SHARE = 0.02
# Fewer atoms than this hide nothing, and do not count as a clump.
FEW_ATOMS = 200
# A cut is sought among so many slices of the depth.
N_SLICES = 7
# The labels must be so much more varied in that slice than at the front, in bits.
MIN_ENTROPY_GAIN = 0.3
# The atoms form one clump along an edge of the box if their circular mean is this long.
MIN_CLUMPING = 0.6
MAX_CLUMPING_SAMPLE = 5000  # atoms


class ProjectedFrame(NamedTuple):
    """A frame, flattened onto the page."""

    atoms: np.ndarray  # indices of the scene's atoms, from the back to the front
    points: np.ndarray  # (n, 2), in that order
    box_edges: np.ndarray  # (n_edges, 2, 2)
    radius: float  # of an atom

    @property
    def bounds(self) -> np.ndarray:
        """The low and the high corner of all that is drawn, with shape (2, 2)."""
        points = np.concatenate([self.points, self.box_edges.reshape(-1, 2)])
        if len(points) == 0:
            points = np.zeros((1, 2))
        margin = 2 * self.radius
        return np.array([points.min(axis=0) - margin, points.max(axis=0) + margin])


def project(
    scene: Scene, frame: ExportFrame, plane: str, cut_depth: float | None = None
) -> ProjectedFrame:
    """Flatten a frame onto a plane. In front of `cut_depth`, only rare states are kept."""
    positions = wrap_positions(scene, frame)
    view = view_axes(plane)
    flat = is_flat(positions)
    present = np.flatnonzero(np.isfinite(positions).all(axis=1))
    depths = positions[present] @ view[:, 2]
    is_kept = depths <= (np.inf if cut_depth is None else cut_depth)
    is_kept |= is_rare(frame.labels)[present]
    atoms = present[is_kept][np.argsort(depths[is_kept], kind="stable")]
    if not flat:
        view = _tilt(view)
        atoms = atoms[np.argsort(positions[atoms] @ view[:, 2], kind="stable")]
    return ProjectedFrame(
        atoms=atoms,
        points=positions[atoms] @ view[:, :2],
        box_edges=box_edges(scene, frame) @ view[:, :2],
        radius=_atom_radius(positions[present], flat),
    )


def _tilt(view: np.ndarray) -> np.ndarray:
    """Return the view's axes, turned by TILT about the upright one and about the level one."""
    cos = np.cos(TILT)
    sin = np.sin(TILT)
    about_y = np.array([[cos, 0, sin], [0, 1, 0], [-sin, 0, cos]])
    about_x = np.array([[1, 0, 0], [0, cos, sin], [0, -sin, cos]])
    return view @ about_y @ about_x


def _atom_radius(positions: np.ndarray, flat: bool) -> float:
    """Return a radius at which evenly spread atoms nearly touch."""
    lengths = np.zeros(1)
    if len(positions):
        lengths = np.sort(np.ptp(positions, axis=0))
        if flat:
            lengths = lengths[1:]
    lengths = np.maximum(lengths, lengths.max() / 10) if lengths.any() else np.ones(1)
    volume_per_atom = float(lengths.prod() / max(8, len(positions)))
    spacing = volume_per_atom ** (1 / len(lengths))
    return (0.33 if flat else 0.42) * spacing


def choose_plane(positions: np.ndarray, plane: str | None = None) -> str:
    """Return `plane`, checked, or else the two directions in which the points reach furthest."""
    if plane is not None:
        require_choice("plane", plane, PLANES)
        return plane
    present = positions[np.isfinite(positions).all(axis=1)]
    if len(present) == 0:
        return "xy"
    lengths = np.ptp(present, axis=0)
    thinnest = "zyx"[lengths[::-1].argmin()]  # backwards, so that z wins a tie
    return "xyz".replace(thinnest, "")


def view_axes(plane: str) -> np.ndarray:
    """Return the directions across, up and towards the eye, as the columns of a matrix."""
    across = np.eye(3)["xyz".index(plane[0])]
    up = np.eye(3)["xyz".index(plane[1])]
    return np.column_stack([across, up, np.cross(across, up)])


def is_flat(positions: np.ndarray) -> bool:
    return flat_axis(positions) is not None


def is_rare(labels: np.ndarray) -> np.ndarray:
    """Return, for each atom of a frame, whether it is in a state that few atoms are in."""
    counts = np.bincount(labels + 1)  # from the label -1
    return (counts[labels + 1] < RARE_SHARE * len(labels)) & (labels > 0)


def wrap_positions(scene: Scene, frame: ExportFrame) -> np.ndarray:
    """Return the positions, wrapped into the box. A droplet or slab across a face stays whole."""
    cell = scene.cell(frame) if any(scene.result.provenance.pbc) else None
    if cell is None:
        return frame.positions.astype(float)
    _, periodic = cell
    box = Box.from_dimensions(frame.dimensions, periodic)
    positions = frame.positions - frame.origin
    shift = _clump_offset(positions, box)
    return box.wrap(positions - shift) + shift + frame.origin


def _clump_offset(positions: np.ndarray, box: Box) -> np.ndarray:
    """Return the vector from the box's middle to the atoms', along the edges where they clump."""
    stride = len(positions) // MAX_CLUMPING_SAMPLE + 1
    sample = positions[present_indices(positions)[::stride]]
    # A periodic edge is a circle, so a place along it is an angle.
    angles = (2 * np.pi * box.inverse.T @ sample.T).astype(np.float32)
    total = np.cos(angles).sum(axis=1) + 1j * np.sin(angles).sum(axis=1)
    circular_mean = total / max(len(sample), FEW_ATOMS)
    fractions = np.angle(circular_mean) / (2 * np.pi) % 1
    offsets = np.where(abs(circular_mean) > MIN_CLUMPING, fractions - 0.5, 0)
    return offsets @ box.vectors


def box_edges(scene: Scene, frame: ExportFrame) -> np.ndarray:
    """Return the two ends of each edge of the box, with shape (n_edges, 2, 3)."""
    cell = scene.cell(frame)
    if cell is None:
        return np.empty((0, 2, 3))
    vectors, _ = cell
    corners = list(product((0, 1), repeat=3))
    unit_edges = [pair for pair in combinations(corners, 2) if math.dist(*pair) == 1]
    return np.array(unit_edges) @ vectors + frame.origin


def best_cut(points: np.ndarray, labels: np.ndarray) -> float | None:
    """Return a depth at which a cut shows states that the front hides, or None if there is none.

    `points` has shape (n, 3), and the eye is at high z. Of the good depths, the one nearest the
    middle is taken.
    """
    if len(points) < FEW_ATOMS or is_flat(points):
        return None

    def label_entropy(atoms: np.ndarray) -> float:
        return entropy(np.bincount(labels[atoms] + 1))

    back_to_front = np.argsort(points[:, 2], kind="stable")
    inner_slices = np.array_split(back_to_front, N_SLICES)[1:-1]
    entropies = np.array([label_entropy(atoms) for atoms in inner_slices])
    gains = entropies - label_entropy(_front_atoms(points, back_to_front))
    if gains.max() <= MIN_ENTROPY_GAIN:
        return None
    good = np.flatnonzero(gains > 2 / 3 * gains.max())
    middle = len(inner_slices) // 2
    chosen = good[abs(good - middle).argmin()]
    return float(np.median(points[inner_slices[chosen], 2]))


def _front_atoms(points: np.ndarray, back_to_front: np.ndarray) -> np.ndarray:
    """Return the atom nearest the eye in each cell of a grid over x and y."""
    n_cells = int(len(points) ** (1 / 3)) // 2 + 1
    xy = points[:, :2]
    fractions = (xy - xy.min(axis=0)) / (np.ptp(xy, axis=0) + 1e-300)
    cells = (fractions * n_cells).astype(int)[back_to_front]
    front = np.full((n_cells + 1, n_cells + 1), -1)
    front[cells[:, 0], cells[:, 1]] = back_to_front  # the last to be written stays
    return front[front >= 0]
