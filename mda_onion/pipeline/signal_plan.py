"""The plan of a run: all that is needed to turn a frame of the file into what descriptors see.

It holds no Universe, so it is small enough to send to the workers.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple

import numpy as np
from MDAnalysis.coordinates.base import ProtoReader

from ..descriptors.base import Descriptor
from ..descriptors.sample import Sample
from ..errors import comma_list, for_caller, option
from ..io.particle_reader import read_particles
from ..io.particles import ParticleLayout, Particles
from ..io.raw_frames import column_getter
from ..space.box import Periodic, edge_vectors, flat_axis
from ..space.frame import Frame, attach_search
from ..space.neighbor_search import NeighborSearch
from ..space.pairs import SearchHints, present_indices
from .checksums import COLUMN_PREFIX, FrameChecksums, array_checksum, checksums_of

UNIT_CUBE = (1, 1, 1, 90, 90, 90)


class Channel(NamedTuple):
    """One descriptor of a run, with its possible neighbors. It gives one or more dimensions."""

    descriptor: Descriptor
    lag: int  # the rows between the two frames that it compares; 0 if it compares none
    environment: ParticleLayout | None  # None if it is the particles themselves
    own_indices: np.ndarray  # `Frame.own`: each particle's index in the environment, or -1
    species: np.ndarray | None
    species_names: list[str]
    n_dims: int = 1

    @property
    def titles(self) -> list[str]:
        """One for each dimension."""
        title = self.descriptor.signal_title()
        if not isinstance(title, str) and len(title) == self.n_dims:
            return [str(part) for part in title]
        if self.n_dims == 1:
            return [title]
        return [f"{title} {number}" for number in range(1, self.n_dims + 1)]


class FrameInput(NamedTuple):
    """One frame of the trajectory, ready for the descriptors."""

    by_channel: list[Frame]  # as each channel sees it
    time: float
    checksums: FrameChecksums


@dataclass(frozen=True, eq=False)
class SignalPlan:
    layout: ParticleLayout  # of the particles that get signals
    n_particles: int
    channels: list[Channel]
    pbc: Periodic
    # What the searches of earlier frames have learnt, by each environment's first channel.
    hints: dict[int, SearchHints] = field(default_factory=dict)

    @classmethod
    def from_descriptors(
        cls,
        particles: Particles,
        descriptors: list[tuple[Descriptor, Particles]],
        pbc: Periodic,
        notes: list[str],
    ) -> SignalPlan:
        """Each descriptor comes with its possible neighbors. What is decided goes into `notes`."""
        channels = []
        for descriptor, environment in descriptors:
            layout = None if environment is particles else environment.layout
            own_indices = particles.indices_in(environment)
            species, names = _number_species(descriptor, environment, notes)
            lag = descriptor.frames_apart()
            channels.append(Channel(descriptor, lag, layout, own_indices, species, names))
        return cls(particles.layout, len(particles.keys), channels, pbc)

    @property
    def descriptors(self) -> list[Descriptor]:
        return [channel.descriptor for channel in self.channels]

    @property
    def lag(self) -> int:
        """The longest of the channels' lags."""
        return max(channel.lag for channel in self.channels)

    @property
    def n_dims(self) -> int:
        return sum(channel.n_dims for channel in self.channels)

    @property
    def row_shape(self) -> tuple[int, int]:
        """The shape of one frame's signals."""
        return self.n_particles, self.n_dims

    @property
    def dimension_slices(self) -> list[slice]:
        """Where each channel is along the last axis of the signals."""
        slices = []
        start = 0
        for channel in self.channels:
            slices.append(slice(start, start + channel.n_dims))
            start += channel.n_dims
        return slices

    def with_descriptors(self, descriptors: Iterable[Descriptor]) -> SignalPlan:
        channels = [
            channel._replace(descriptor=descriptor, lag=descriptor.frames_apart())
            for channel, descriptor in zip(self.channels, descriptors, strict=True)
        ]
        return replace(self, channels=channels)

    def read(self, reader: ProtoReader, frame: int) -> FrameInput:
        """Read one frame. Channels with the same environment share a neighbor search."""
        positions, box, timestep = read_particles(reader, frame, self.layout, self.pbc)
        atom_velocities = timestep.velocities if timestep.has_velocities else None
        velocities = self.layout.velocities(atom_velocities)
        checksums = checksums_of(timestep)
        read_column = partial(_read_column, column_getter(timestep), self.layout, checksums)

        by_channel = []
        environments = {}  # by the id of their layout
        for index, channel in enumerate(self.channels):
            layout = channel.environment
            if id(layout) not in environments:
                others = positions
                other_velocities = velocities
                if layout is not None:
                    others = layout.positions(timestep.positions, box)
                    other_velocities = layout.velocities(atom_velocities)
                if index not in self.hints:
                    self.hints[index] = SearchHints()
                search = NeighborSearch(
                    positions, others, channel.own_indices, box, hints=self.hints[index]
                )
                environments[id(layout)] = (others, other_velocities, search)
            others, other_velocities, search = environments[id(layout)]
            channel_frame = Frame(
                positions=positions,
                environment=others,
                own=channel.own_indices,
                box=box,
                velocities=velocities,
                environment_velocities=other_velocities,
                species=channel.species,
                _read_column=read_column,
            )
            by_channel.append(attach_search(channel_frame, search))
        return FrameInput(by_channel, timestep.time, checksums)

    def settle_auto(
        self, reader: ProtoReader, frames: np.ndarray, sampled: np.ndarray, notes: list[str]
    ) -> SignalPlan:
        """Decide every "auto" setting from the frames `sampled`. `frames` are all analysed ones."""

        def read_row(index: int, row: int) -> Frame:
            return self.read(reader, frames[row]).by_channel[index]

        inputs = [self.read(reader, frame) for frame in sampled]
        descriptors = []
        for index, channel in enumerate(self.channels):
            channel_frames = [frame_input.by_channel[index] for frame_input in inputs]
            # Checks that look at one frame should not meet one whose particles are missing.
            channel_frames.sort(key=lambda frame: -len(present_indices(frame.positions)))
            sample = Sample(
                channel_frames, notes, channel.species_names, len(frames), partial(read_row, index)
            )
            descriptors.append(_settle_descriptor(channel.descriptor, sample))
        return replace(self.with_descriptors(descriptors), hints={})


def _read_column(
    read_atom_column: Callable[[str], np.ndarray],
    layout: ParticleLayout,
    checksums: FrameChecksums,
    name: str,
) -> np.ndarray:
    """Return a column for the particles, and note in `checksums` that the signals depend on it."""
    values = read_atom_column(name)
    checksums[COLUMN_PREFIX + name] = array_checksum(values)
    return layout.means(values)


def _number_species(
    descriptor: Descriptor, environment: Particles, notes: list[str]
) -> tuple[np.ndarray | None, list[str]]:
    """Return a number for each particle, and the names that the descriptor gives to the numbers."""
    assigned = descriptor.assign_species(environment.first_atoms, environment.compound)
    if assigned is None:
        return None, []
    class_name = type(descriptor).__name__
    if np.shape(assigned) != environment.keys.shape:
        raise ValueError(
            f"{class_name}.assign_species gave an array of shape {np.shape(assigned)}. It must "
            f"give one name for each of the {len(environment.keys):,} atoms that it is given."
        )
    names, numbers = np.unique(assigned, return_inverse=True)
    notes.append(f"{class_name}: {len(names)} species ({comma_list(names)}).")
    return numbers, [str(name) for name in names]


def _settle_descriptor(descriptor: Descriptor, sample: Sample) -> Descriptor:
    settled = descriptor.settle_auto(sample)
    if not isinstance(settled, Descriptor):
        raise ValueError(
            f"{type(descriptor).__name__}.settle_auto returned {settled!r}. It must return the "
            "descriptor to use, such as dataclasses.replace(self, r_cut=3.5)."
        )
    return settled


def periodic_directions(
    reader: ProtoReader, asked: Periodic | None, declared: Periodic
) -> Periodic:
    """Return what the user asked for, or else what the file and its current frame show."""
    timestep = reader.ts
    has_edge = edge_vectors(timestep.dimensions).diagonal() > 0
    asks_for_box = asked is not None and any(asked)
    # A PDB file says "no box" with a unit cube, which its atoms then overflow by far.
    if np.array_equal(timestep.dimensions, UNIT_CUBE) and not asks_for_box:
        extent = np.fmax.reduce(timestep.positions) - np.fmin.reduce(timestep.positions)
        has_edge &= extent.max() < 3
    if asks_for_box and not has_edge.any():
        raise ValueError(
            f"{option('pbc')} asks for a periodic box, and the trajectory has none. Give "
            + for_caller(python="box= to open_universe.", command_line="one with --box.")
        )
    if asked is not None:
        return asked
    is_periodic = has_edge & np.array(declared, bool)
    # A flat system's box is thin only for form's sake. Its images would be false neighbors.
    thin_axis = flat_axis(timestep.positions)
    if thin_axis is not None:
        is_periodic[thin_axis] = False
    along_a, along_b, along_c = is_periodic.tolist()
    return along_a, along_b, along_c
