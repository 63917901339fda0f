"""The paths along which a molecule that lies across a periodic face is made whole."""

from __future__ import annotations

from contextlib import suppress
from typing import NamedTuple

import numpy as np
from MDAnalysis import AtomGroup
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import breadth_first_order, minimum_spanning_tree

from ..errors import TrajectoryWarning, warn
from ..space.box import Box, Periodic
from .metadata import metadata_of
from .reading import keeping_frame, read

# The first frames, so that the paths stay the same while a trajectory grows.
N_FRAMES = 4
# A step from one atom to the next that is so many times the usual one is a jump to a new branch.
JUMP = 1.7
FURTHEST_BRANCH = 200  # in atoms before or after
# Beyond this share of the box's width, a step might as well lead to another image.
SAFE_STEP = 0.4


class Shapes(NamedTuple):
    """The atoms in a few frames."""

    frames: list[tuple[np.ndarray, Box]]

    @classmethod
    def of(cls, atoms: AtomGroup, pbc: Periodic | None) -> Shapes:
        reader, frames = atoms.universe.trajectory, []
        pbc = pbc or metadata_of(atoms.universe).pbc
        with keeping_frame(reader), suppress(ValueError):  # the run will say what is wrong
            for frame in range(min(N_FRAMES, len(reader))):
                ts = read(reader, frame)
                positions = ts.positions[atoms.ix].astype(float)
                frames.append((positions, Box.from_dimensions(ts.dimensions, pbc)))
        return cls(frames)

    def lengths(self, one: np.ndarray, other: np.ndarray) -> np.ndarray:
        """The longest that each pair is apart. Only a bond stays short."""
        lengths = np.zeros(len(one))
        for positions, box in self.frames:
            steps = box.minimum_image(positions[one] - positions[other])
            lengths = np.fmax(lengths, np.linalg.norm(steps, axis=1))
        return lengths

    @property
    def width(self) -> float:
        widths = [width for _, box in self.frames for width in box.widths[list(box.periodic)]]
        return min(widths, default=np.inf)


def parents_of(particle: np.ndarray, bonds: np.ndarray, shapes: Shapes) -> np.ndarray:
    """A tree in each molecule: along its bonds, or else from each atom to a near one."""
    n, order = len(particle), np.argsort(particle, kind="stable")
    is_first = np.diff(particle[order], prepend=-1) > 0
    chain = np.column_stack([np.roll(order, 1), order])[~is_first]
    branches = _branches(particle, order, chain[~np.isin(chain, bonds).all(axis=1)], shapes)
    guessed = np.concatenate([chain, branches])
    # One extra node, n, holds all the trees together.
    roots = np.column_stack([np.full(is_first.sum(), n), order[is_first]])
    lengths = shapes.lengths(*guessed.T) if len(branches) else np.zeros(len(guessed))
    costs = np.concatenate([np.ones(len(bonds)), 2 + lengths, np.full(len(roots), 2)])
    edges = np.sort(np.concatenate([bonds, guessed, roots]))
    edges, first = np.unique(edges, axis=0, return_index=True)
    graph = coo_matrix((costs[first], edges.T.astype(np.int32)), (n + 1, n + 1))
    parents = breadth_first_order(minimum_spanning_tree(graph), n, directed=False)[1][:n]
    parents = np.where(parents == n, np.arange(n), parents)
    if (longest := shapes.lengths(np.arange(n), parents).max()) > SAFE_STEP * shapes.width:
        warn(
            f"A molecule has parts that are {longest:.3g} Å apart, in a box {shapes.width:.3g} Å "
            "wide, with no atom in between. Such a molecule may be put together wrongly, and "
            "then its centre jumps. Give a topology with bonds, and check that each molecule is "
            "one piece.",
            TrajectoryWarning,
        )
    return parents


def _branches(
    particle: np.ndarray, order: np.ndarray, steps: np.ndarray, shapes: Shapes
) -> np.ndarray:
    """For both ends of each jump: the nearest atom of the molecule on the jump's other side."""
    if not len(steps) or shapes.width == np.inf:
        return steps[:0]
    lengths = shapes.lengths(*steps.T)
    jumps = steps[lengths > min(JUMP * np.median(lengths), SAFE_STEP / 2 * shapes.width)]
    rank, found = np.argsort(order), [steps[:0]]
    for ends, direction in ((jumps[:, 0], 1), (jumps[:, 1], -1)):
        best, shortest = ends.copy(), np.full(len(ends), np.inf)
        rows = np.arange(len(ends))
        for distance in range(1, FURTHEST_BRANCH):
            at = rank[ends[rows]] + direction * distance
            others = order[at.clip(0, len(order) - 1)]
            is_inside = (at >= 0) & (at < len(order)) & (particle[others] == particle[ends[rows]])
            if not len(rows := rows[is_inside]):
                break
            lengths = shapes.lengths(ends[rows], others := others[is_inside])
            is_nearer = lengths < shortest[rows]
            best[rows[is_nearer]], shortest[rows[is_nearer]] = others[is_nearer], lengths[is_nearer]
        found.append(np.column_stack([ends, best]))
    return np.concatenate(found)
