"""Everything that a worker needs to turn a frame into what descriptors see."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from MDAnalysis.coordinates.base import ProtoReader
from MDAnalysis.coordinates.timestep import Timestep

from ..descriptors.base import Descriptor
from ..descriptors.sample import Sample
from ..errors import listing
from ..space.box import Box, Periodic, edge_vectors, flat_axis
from ..space.frame import Frame
from ..spelling import either, option
from ..trajectory.columns import columns_of
from ..trajectory.particles import ParticleLayout, Particles
from ..trajectory.reading import read
from .marks import COLUMN, Marks, mark

UNIT_CUBE = (1, 1, 1, 90, 90, 90)


class Channel(NamedTuple):
    descriptor: Descriptor
    environment: ParticleLayout | None  # None if it is the particles themselves
    own: np.ndarray
    species: np.ndarray | None


@dataclass(frozen=True, eq=False)
class SignalPlan:
    centres: ParticleLayout
    n_particles: int
    channels: list[Channel]
    pbc: Periodic

    @classmethod
    def of(
        cls,
        particles: Particles,
        described: list[tuple[Descriptor, Particles]],
        pbc: Periodic,
        notes: list[str],
    ) -> SignalPlan:
        channels = [
            Channel(
                descriptor,
                None if environment is particles else environment.layout,
                particles.rows_in(environment),
                _species(descriptor, environment, notes),
            )
            for descriptor, environment in described
        ]
        return cls(particles.layout, len(particles.keys), channels, pbc)

    @property
    def lag(self) -> int:
        return max(channel.descriptor.frames_apart() for channel in self.channels)

    @property
    def descriptors(self) -> list[Descriptor]:
        return [channel.descriptor for channel in self.channels]

    def with_descriptors(self, descriptors: Iterable[Descriptor]) -> SignalPlan:
        pairs = zip(self.channels, descriptors, strict=True)
        return dataclasses.replace(
            self, channels=[one._replace(descriptor=new) for one, new in pairs]
        )

    def frames(self, ts: Timestep, marks: Marks | None = None) -> list[Frame]:
        """One for each channel. The columns that are read from them are noted in `marks`."""
        box = Box.from_dimensions(ts.dimensions, self.pbc)
        stored = ts.velocities if ts.has_velocities else None
        centres = self.centres.positions(ts.positions, box), self.centres.velocities(stored)
        columns, frames = (
            partial(_column, columns_of(ts), self.centres, {} if marks is None else marks),
            [],
        )
        for _, layout, own, species in self.channels:
            around = centres
            if layout is not None:
                around = layout.positions(ts.positions, box), layout.velocities(stored)
            frames.append(
                Frame(centres[0], around[0], own, box, centres[1], around[1], species, columns)
            )
        return frames

    def settled(self, reader: ProtoReader, sampled: np.ndarray, notes: list[str]) -> SignalPlan:
        """With every "auto" decided from the frames `sampled`."""
        samples = zip(*(self.frames(read(reader, frame)) for frame in sampled), strict=True)
        pairs = zip(self.descriptors, samples, strict=True)
        return self.with_descriptors(_settled(one, frames, notes) for one, frames in pairs)


def _column(
    columns: Callable[[str], np.ndarray], centres: ParticleLayout, marks: Marks, name: str
) -> np.ndarray:
    marks[COLUMN + name] = mark(values := columns(name))
    return centres.means(values)


def _species(descriptor: Descriptor, environment: Particles, notes: list[str]) -> np.ndarray | None:
    """A number for each particle, from the names that the descriptor gives."""
    given, name = (
        descriptor.assign_species(environment.first_atoms, environment.compound),
        type(descriptor).__name__,
    )
    if given is None:
        return None
    if np.shape(given) != environment.keys.shape:
        raise ValueError(
            f"{name}.assign_species gave an array of shape {np.shape(given)}. It must give one "
            f"name for each of the {len(environment.keys):,} atoms that it is given."
        )
    names, numbers = np.unique(given, return_inverse=True)
    notes.append(f"{name}: {len(names)} species ({listing(names)}).")
    return numbers


def _settled(descriptor: Descriptor, frames: tuple[Frame, ...], notes: list[str]) -> Descriptor:
    # Checks that look at one frame should not meet one whose particles are missing.
    fullest_first = sorted(frames, key=lambda frame: np.isnan(frame.positions[:, 0]).sum())
    settled = descriptor.settle_auto(Sample(fullest_first, notes))
    if not isinstance(settled, Descriptor):
        raise ValueError(
            f"{type(descriptor).__name__}.settle_auto returned {settled!r}. It must return the "
            "descriptor to use, such as dataclasses.replace(self, r_cut=3.5)."
        )
    return settled


def periodic_directions(
    reader: ProtoReader, asked: Periodic | None, declared: Periodic
) -> Periodic:
    """From the current frame: what the user asked for, or else what the file and the atoms show."""
    ts = reader.ts
    edges = edge_vectors(ts.dimensions).diagonal() > 0
    # A PDB file says "no box" with a unit cube, which its atoms then overflow by far.
    if np.array_equal(ts.dimensions, UNIT_CUBE) and not any(asked or ()):
        edges &= (np.fmax.reduce(ts.positions) - np.fmin.reduce(ts.positions)).max() < 3
    if asked is not None:
        if any(asked) and not edges.any():
            raise ValueError(
                f"{option('pbc')} asks for a periodic box, and the trajectory has none. Give "
                + either(python="box= to open_universe.", command_line="one with --box.")
            )
        return asked
    # A flat system's box is thin only for form's sake. Its images would be false neighbors.
    flat = flat_axis(ts.positions)
    a, b, c = (bool(flag and edges[axis] and axis != flat) for axis, flag in enumerate(declared))
    return a, b, c
