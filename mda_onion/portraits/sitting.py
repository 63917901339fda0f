"""The particles of a result, and a bounded sample of their frames."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from MDAnalysis import AtomGroup, Universe

from ..arrays import evenly
from ..errors import silence
from ..result.data import Result
from ..selection import selected
from ..space.box import Box, Periodic, flat_axis
from ..space.frame import Frame, search_of
from ..space.pairs import present
from ..space.rdf import around_some, choose_cutoff
from ..space.sheets import are_in_sheets, common_normal
from ..trajectory.light_atoms import are_light
from ..trajectory.particles import Particles
from ..trajectory.reading import read

MIN_PARTICLES = 24
# Whole frames are held and searched: so many, and more while they have so many atoms in all.
FEWEST_STILLS, MOST_STILLS, MAX_ATOMS = 3, 20, 300_000
MAX_PROBED = 1000


class Still(NamedTuple):
    """One frame. Particles without a label are there too, as neighbors."""

    row: int
    frame: Frame  # of the particles
    labels: np.ndarray
    others: np.ndarray  # the positions of the heavy atoms that are part of no particle


class Space(NamedTuple):
    n_dims: int  # of a particle's surroundings
    normal: np.ndarray | None  # across the plane, or across sheets that are not curved
    spacing: float  # between neighbors
    cutoff: float  # the end of the first shell


@dataclass(frozen=True, eq=False)
class Sitting:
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
            own = members & selected(self.universe, self.result.provenance.select)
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
        light = are_light(self.particles.first_atoms) & (self.particles.compound == "atoms")
        return ~light | light.all()

    def at(self, row: int) -> tuple[np.ndarray, Box]:
        ts = read(self.universe.trajectory, self.result.frames[row])
        box = Box.from_dimensions(ts.dimensions, self.pbc)
        return self.particles.layout.positions(ts.positions, box), box

    @cached_property
    def stills(self) -> list[Still]:
        """Only frames with enough particles to have neighborhoods."""
        count = np.clip(MAX_ATOMS // len(self.universe.atoms), FEWEST_STILLS, MOST_STILLS)
        is_other = ~are_light(self.universe.atoms)
        is_other[self.particles.members] = False
        found = []
        for row in evenly(len(self.rows), int(count)).tolist():
            positions, box = self.at(row)
            labels = np.where(np.isnan(positions[:, 0]), np.int8(-1), self.result.labels[row])
            if (
                np.isfinite(positions[self.is_heavy, 0]).sum() >= MIN_PARTICLES
                and labels.max() >= 0
            ):
                frame = Frame(positions, positions, np.arange(len(positions)), box)
                others = self.universe.trajectory.ts.positions[is_other].astype(float)
                found.append(Still(row, frame, labels, others[present(others)]))
        return found

    def heavy(self, still: Still) -> Frame:
        if self.is_heavy.all():
            return still.frame
        positions = np.where(self.is_heavy[:, None], still.frame.positions, np.nan)
        return Frame(positions, positions, still.frame.own, still.frame.box)

    @cached_property
    def space(self) -> Space | None:
        """None if there are too few particles, or if they lie on top of each other."""
        frames = [self.heavy(self.stills[i]) for i in evenly(len(self.stills), 3)]
        near = [around_some(frame, MAX_PROBED).nearest(12) for frame in frames]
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
        return Space(n_dims, normal, spacing, cutoff)


def forget_search(still: Still) -> None:
    """What it has found can be many times the size of the frame."""
    search_of(still.frame).found.clear()
