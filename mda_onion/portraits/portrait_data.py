"""The particles of a result, and a bounded sample of their frames."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from MDAnalysis import AtomGroup, Universe

from ..arrays import spaced_indices
from ..errors import silence
from ..io.particle_reader import read_particles
from ..io.particles import Particles
from ..io.selection import checked_selection, light_atom_mask
from ..results.data import Result
from ..space.box import Box, Periodic, flat_axis
from ..space.frame import Frame, search_of
from ..space.pairs import present_indices
from ..space.shells import are_in_sheets, choose_cutoff, common_normal, search_around_sample

MIN_PARTICLES = 24
# Whole frames are held and searched: so many, and more while they have so many atoms in all.
FEWEST_STILLS, MOST_STILLS, MAX_ATOMS = 3, 20, 300_000
MAX_PROBED = 1000


class LabelledFrame(NamedTuple):
    """One frame. Particles without a label are there too, as neighbors."""

    row: int
    frame: Frame  # of the particles
    labels: np.ndarray
    others: np.ndarray  # the positions of the heavy atoms that are part of no particle


class NeighborGeometry(NamedTuple):
    n_dims: int  # of a particle's surroundings
    normal: np.ndarray | None  # across the plane, or across sheets that are not curved
    spacing: float  # between neighbors
    cutoff: float  # the end of the first shell


@dataclass(frozen=True, eq=False)
class PortraitData:
    result: Result
    universe: Universe

    @cached_property
    def particles(self) -> Particles:
        provenance, atoms = self.result.provenance, self.universe.atoms
        if provenance.compound == "atoms":
            return Particles.of(atoms[self.result.atom_indices], "atoms")
        with silence():  # the run has warned of the molecules already
            return Particles.of(self._selected_members(), provenance.compound, self.pbc)

    def _selected_members(self) -> AtomGroup:
        """All atoms of the molecules, if the selection no longer gives some of each."""
        assert self.result.atom_map is not None
        members = self.universe.atoms[self.result.atom_map.members]
        with suppress(ValueError):
            own = members & checked_selection(self.universe, self.result.provenance.select)
            if np.isin(self.result.atom_indices, own.ix).all():
                return own
        return members

    @property
    def pbc(self) -> Periodic:
        a, b, c = self.result.provenance.pbc
        return a, b, c

    @property
    def rows(self) -> range:
        """Those that can have labels."""
        return range(len(self.result.frames) - self.result.provenance.lag)

    @cached_property
    def is_heavy(self) -> np.ndarray:
        """Of each particle. Hydrogens would hide a lattice."""
        light = light_atom_mask(self.particles.first_atoms) & (self.particles.compound == "atoms")
        return ~light | light.all()

    def at(self, row: int) -> tuple[np.ndarray, Box]:
        frame = self.result.frames[row]
        particles = read_particles(self.universe.trajectory, frame, self.particles.layout, self.pbc)
        return particles.positions, particles.box

    @cached_property
    def stills(self) -> list[LabelledFrame]:
        """Only frames with enough particles to have neighborhoods."""
        count = np.clip(MAX_ATOMS // len(self.universe.atoms), FEWEST_STILLS, MOST_STILLS)
        is_other = ~light_atom_mask(self.universe.atoms)
        is_other[self.particles.members] = False
        found = []
        for row in spaced_indices(len(self.rows), int(count)).tolist():
            positions, box = self.at(row)
            labels = np.where(np.isnan(positions[:, 0]), np.int8(-1), self.result.labels[row])
            if (
                np.isfinite(positions[self.is_heavy, 0]).sum() >= MIN_PARTICLES
                and labels.max() >= 0
            ):
                frame = Frame(positions, positions, np.arange(len(positions)), box)
                others = self.universe.trajectory.ts.positions[is_other].astype(float)
                found.append(LabelledFrame(row, frame, labels, others[present_indices(others)]))
        return found

    def heavy(self, still: LabelledFrame) -> Frame:
        if self.is_heavy.all():
            return still.frame
        positions = np.where(self.is_heavy[:, None], still.frame.positions, np.nan)
        return Frame(positions, positions, still.frame.own, still.frame.box)

    @cached_property
    def space(self) -> NeighborGeometry | None:
        """None if there are too few particles, or if they lie on top of each other."""
        frames = [self.heavy(self.stills[i]) for i in spaced_indices(len(self.stills), 3)]
        near = [search_around_sample(frame, MAX_PROBED).nearest(12) for frame in frames]
        if not near or not all(np.median(one.distance[:, 0]) > 0 for one in near):
            return None
        vectors = np.concatenate([one.vector[one.distance[:, 0] > 0] for one in near])
        spacing = float(np.median(np.linalg.norm(vectors[:, 1], axis=1)))
        n_dims, normal = 3, None
        if (axis := flat_axis(frames[0].positions)) is not None:
            n_dims, normal = 2, np.eye(3)[axis]
        elif are_in_sheets(vectors):
            n_dims, normal = 2, common_normal(vectors)
        # With fewer neighbors than this, even one phase would fall into many domains.
        least = 1.05 * np.median(np.linalg.norm(vectors[:, 3 if n_dims == 3 else 4], axis=1))
        some = [frames[len(frames) // 2]] if self.is_heavy.sum() >= 2 * MAX_PROBED else frames
        cutoff = max(choose_cutoff(some, first_shell=True).value, float(f"{least:.4g}"))
        return NeighborGeometry(n_dims, normal, spacing, cutoff)


def forget_search(still: LabelledFrame) -> None:
    """What it has found can be many times the size of the frame."""
    search_of(still.frame).found.clear()
