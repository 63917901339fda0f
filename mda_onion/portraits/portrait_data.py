"""What a portrait is measured on: a result's particles, and a bounded sample of their frames."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from MDAnalysis import AtomGroup, Universe

from ..arrays import spaced_indices
from ..errors import silence
from ..io.particle_reader import ParticleFrame, read_particles
from ..io.particles import Particles
from ..io.selection import checked_selection, light_atom_mask
from ..results.data import Result
from ..space.box import Periodic, flat_axis
from ..space.frame import Frame
from ..space.pairs import present_indices
from ..space.shells import are_in_sheets, choose_cutoff, common_normal, search_around_sample

# Fewer particles than this have no neighborhoods to speak of.
MIN_PARTICLES = 24
# Whole frames are held and searched: the fewest, and more while they have so many atoms in all.
MIN_SAMPLED_FRAMES = 3
MAX_SAMPLED_FRAMES = 20
MAX_ATOMS = 300_000
# The geometry is measured around so many particles of a frame.
MAX_PROBED = 1000


class LabelledFrame(NamedTuple):
    """One sampled frame. Particles without a label are there too, as neighbors."""

    row: int
    frame: Frame  # of the particles
    labels: np.ndarray  # (n_particles,): -1 for none
    other_atoms: np.ndarray  # (n, 3): the positions of the heavy atoms that are in no particle


class NeighborGeometry(NamedTuple):
    """How a particle's neighbors lie around it. Lengths are in Å."""

    n_space_dims: int  # of a particle's surroundings
    normal: np.ndarray | None  # (3,): across the plane, or across sheets that are not curved
    spacing: float  # between neighbors
    cutoff: float  # the end of the first shell


@dataclass(frozen=True, eq=False)
class PortraitData:
    """A result and the universe that was analysed. Frames are read when they are first needed."""

    result: Result
    universe: Universe

    @cached_property
    def particles(self) -> Particles:
        compound = self.result.provenance.compound
        if compound == "atoms":
            return Particles.from_atoms(self.universe.atoms[self.result.atom_indices], "atoms")
        with silence():  # the run has warned of the molecules already
            return Particles.from_atoms(self._selected_members(), compound, self.pbc)

    def _selected_members(self) -> AtomGroup:
        """Return the molecules' selected atoms, or all if the selection now misses a molecule."""
        assert self.result.atom_map is not None
        members = self.universe.atoms[self.result.atom_map.members]
        with suppress(ValueError):
            selected = members & checked_selection(self.universe, self.result.provenance.select)
            if np.isin(self.result.atom_indices, selected.ix).all():
                return selected
        return members

    @property
    def pbc(self) -> Periodic:
        a, b, c = self.result.provenance.pbc
        return a, b, c

    @property
    def rows(self) -> range:
        """The rows that can have labels. The last ones have no later frame to be compared with."""
        return range(len(self.result.frames) - self.result.provenance.lag)

    @cached_property
    def is_heavy(self) -> np.ndarray:
        """A mask of the particles that count for the structure. Hydrogens would hide a lattice."""
        is_light = light_atom_mask(self.particles.first_atoms)
        if self.particles.compound != "atoms" or is_light.all():
            return np.ones(len(is_light), bool)
        return ~is_light

    def read_row(self, row: int) -> ParticleFrame:
        """Read the particles' positions in one analysed frame."""
        frame = self.result.frames[row]
        return read_particles(self.universe.trajectory, frame, self.particles.layout, self.pbc)

    @cached_property
    def sampled_frames(self) -> list[LabelledFrame]:
        """Frames from all over the run, less those with no labels or too few particles."""
        n_affordable = MAX_ATOMS // len(self.universe.atoms)
        n_frames = int(np.clip(n_affordable, MIN_SAMPLED_FRAMES, MAX_SAMPLED_FRAMES))
        is_other = ~light_atom_mask(self.universe.atoms)
        is_other[self.particles.members] = False
        sampled = []
        for row in spaced_indices(len(self.rows), n_frames).tolist():
            positions, box, timestep = self.read_row(row)
            labels = np.where(np.isnan(positions[:, 0]), np.int8(-1), self.result.labels[row])
            n_heavy = np.isfinite(positions[self.is_heavy, 0]).sum()
            if n_heavy >= MIN_PARTICLES and labels.max() >= 0:
                frame = Frame(positions, positions, np.arange(len(positions)), box)
                other_atoms = timestep.positions[is_other].astype(float)
                other_atoms = other_atoms[present_indices(other_atoms)]
                sampled.append(LabelledFrame(row, frame, labels, other_atoms))
        return sampled

    def without_hydrogens(self, frame: Frame) -> Frame:
        """Return the frame with NaN for the particles that are not heavy."""
        if self.is_heavy.all():
            return frame
        positions = np.where(self.is_heavy[:, None], frame.positions, np.nan)
        return Frame(positions, positions, frame.own, frame.box)

    @cached_property
    def geometry(self) -> NeighborGeometry | None:
        """How the neighbors lie, or None if the particles are too few or on top of each other."""
        indices = spaced_indices(len(self.sampled_frames), 3)
        frames = [self.without_hydrogens(self.sampled_frames[index].frame) for index in indices]
        if not frames:
            return None
        vectors_by_frame = []
        for frame in frames:
            nearest = search_around_sample(frame, MAX_PROBED).nearest(12)
            to_nearest = nearest.distance[:, 0]
            if not np.median(to_nearest) > 0:
                return None
            vectors_by_frame.append(nearest.vector[to_nearest > 0])
        vectors = np.concatenate(vectors_by_frame)
        spacing = float(np.median(np.linalg.norm(vectors[:, 1], axis=1)))
        n_space_dims, normal = _dimensions_and_normal(frames[0], vectors)

        # With fewer neighbors than this, even one phase would fall into many domains.
        min_neighbors = 4 if n_space_dims == 3 else 5
        min_cutoff = 1.05 * np.median(np.linalg.norm(vectors[:, min_neighbors - 1], axis=1))
        if self.is_heavy.sum() >= 2 * MAX_PROBED:
            frames = [frames[len(frames) // 2]]
        first_shell = choose_cutoff(frames, first_shell=True).value
        cutoff = max(first_shell, float(f"{min_cutoff:.4g}"))
        return NeighborGeometry(n_space_dims, normal, spacing, cutoff)


def _dimensions_and_normal(frame: Frame, vectors: np.ndarray) -> tuple[int, np.ndarray | None]:
    """Tell a plane, sheets and bulk apart by the `vectors` to neighbors, shape (n, k, 3)."""
    axis = flat_axis(frame.positions)
    if axis is not None:
        return 2, np.eye(3)[axis]
    if are_in_sheets(vectors):
        return 2, common_normal(vectors)
    return 3, None
