"""Checksums of all that the descriptors have seen of a frame.

Everything that a worker needs to turn a frame into what descriptors see.
"""

from __future__ import annotations

import dataclasses
import zlib
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from MDAnalysis.coordinates.base import ProtoReader
from MDAnalysis.coordinates.timestep import Timestep

from ..arrays import all_finite
from ..descriptors.base import Descriptor
from ..descriptors.builtin import n_dimensions
from ..descriptors.sample import Sample
from ..errors import comma_list, for_caller, option
from ..io.blocks import column_getter
from ..io.particles import ParticleLayout, Particles
from ..io.reading import frame_checksum, read_frame
from ..space.box import Box, Periodic, edge_vectors, flat_axis
from ..space.frame import Frame, attach_search
from ..space.neighbor_search import NeighborSearch
from ..space.pairs import SearchHints, present_indices

# From a part of the frame to its checksum. A column is in it once a descriptor has asked for it.
FrameChecksums = dict[str, int]
POSITIONS, VELOCITIES, COLUMN = "positions or box", "velocities", "column "


def marks_of(ts: Timestep) -> FrameChecksums:
    return {
        POSITIONS: frame_checksum(ts),
        VELOCITIES: mark(ts.velocities) if ts.has_velocities else -1,
    }


def mark(values: np.ndarray) -> int:
    return zlib.crc32(np.ascontiguousarray(values).data)


def difference(ts: Timestep, now: FrameChecksums, stored: Iterable[FrameChecksums]) -> str | None:
    """The part of the frame that is not as it was."""
    for part, before in (pair for marks in stored for pair in marks.items()):
        if part not in now:
            now[part] = mark(column_getter(ts)(part.removeprefix(COLUMN)))
        if now[part] != before:
            return part
    return None


def catch_up(reader: ProtoReader, earlier: Iterable[int]) -> None:
    """Read the `earlier` frames if a transformation may remember them, as NoJump does."""
    if getattr(reader, "transformations", None):
        for frame in (0, *earlier):
            read_frame(reader, frame)


UNIT_CUBE = (1, 1, 1, 90, 90, 90)


class Channel(NamedTuple):
    descriptor: Descriptor
    environment: ParticleLayout | None  # None if it is the particles themselves
    own: np.ndarray
    species: np.ndarray | None
    species_names: list[str]
    n_dims: int = 1

    @property
    def titles(self) -> list[str]:
        """One for each dimension."""
        title = self.descriptor.signal_title()
        if not isinstance(title, str) and len(title) == self.n_dims:
            return list(map(str, title))
        return [title] if self.n_dims == 1 else [f"{title} {i + 1}" for i in range(self.n_dims)]


@dataclass(frozen=True, eq=False)
class SignalPlan:
    centres: ParticleLayout
    n_particles: int
    channels: list[Channel]
    pbc: Periodic
    habits: dict[int, SearchHints] = field(
        default_factory=dict
    )  # by each environment's first channel

    @property
    def row_shape(self) -> tuple[int, int]:
        return self.n_particles, self.n_dims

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
                *_species(descriptor, environment, notes),
            )
            for descriptor, environment in described
        ]
        return cls(particles.layout, len(particles.keys), channels, pbc)

    @cached_property
    def lag(self) -> int:
        return max(channel.descriptor.frames_apart() for channel in self.channels)

    @property
    def n_dims(self) -> int:
        return sum(channel.n_dims for channel in self.channels)

    @property
    def descriptors(self) -> list[Descriptor]:
        return [channel.descriptor for channel in self.channels]

    def with_descriptors(self, descriptors: Iterable[Descriptor]) -> SignalPlan:
        pairs = zip(self.channels, descriptors, strict=True)
        return dataclasses.replace(
            self, channels=[one._replace(descriptor=new) for one, new in pairs]
        )

    def frames(self, ts: Timestep, marks: FrameChecksums | None = None) -> list[Frame]:
        """One for each channel. The columns that are read from them are noted in `marks`."""
        box = Box.from_dimensions(ts.dimensions, self.pbc)
        stored = ts.velocities if ts.has_velocities else None
        centres = self.centres.positions(ts.positions, box), self.centres.velocities(stored)
        columns = partial(_column, column_getter(ts), self.centres, {} if marks is None else marks)
        frames, shared = [], {}
        for index, (_, layout, own, species, *_) in enumerate(self.channels):
            if id(layout) not in shared:
                around = centres
                if layout is not None:
                    around = layout.positions(ts.positions, box), layout.velocities(stored)
                habits = self.habits.get(index) or self.habits.setdefault(index, SearchHints())
                shared[id(layout)] = (
                    around,
                    NeighborSearch(centres[0], around[0], own, box, habits=habits),
                )
            around, search = shared[id(layout)]
            frame = Frame(centres[0], around[0], own, box, centres[1], around[1], species, columns)
            frames.append(attach_search(frame, search))
        return frames

    def settled(
        self, reader: ProtoReader, frames: np.ndarray, sampled: np.ndarray, notes: list[str]
    ) -> SignalPlan:
        """With every "auto" decided from the frames `sampled`, of the analysed `frames`."""

        def frame_for(index: int, row: int) -> Frame:
            return self.frames(read_frame(reader, frames[row]))[index]

        settled, samples = [], [self.frames(read_frame(reader, frame)) for frame in sampled]
        for index, channel in enumerate(self.channels):
            # Checks that look at one frame should not meet one whose particles are missing.
            own = sorted(
                (one[index] for one in samples),
                key=lambda one: -len(present_indices(one.positions)),
            )
            sample = Sample(
                own, notes, channel.species_names, len(frames), partial(frame_for, index)
            )
            settled.append(_settled(channel.descriptor, sample))
        return dataclasses.replace(self.with_descriptors(settled), habits={})

    def with_dimensions(
        self, reader: ProtoReader, frames: np.ndarray, known: list[int] | None = None
    ) -> SignalPlan:
        """A user's descriptor is tried on the first frames, unless a store has `known` it."""
        channels = []
        for index, channel in enumerate(self.channels):
            descriptor = channel.descriptor
            if not (n_dims := n_dimensions(descriptor) or (known and known[index])):
                rows = sorted({0, descriptor.frames_apart()})
                both = [
                    descriptor.compute(self.frames(read_frame(reader, frames[i]))[index])
                    for i in rows
                ]
                values = descriptor.compare(*both) if both[1:] else both[0]
                n_dims = as_columns(descriptor, values, self.n_particles).shape[1]
            channels.append(channel._replace(n_dims=n_dims))
        return dataclasses.replace(self, channels=channels)


def as_columns(
    descriptor: Descriptor, given: object, n: int, n_dims: int | None = None
) -> np.ndarray:
    """What a descriptor gave, checked, with shape (n, n_dims)."""
    values, name = np.asarray(given), type(descriptor).__name__
    columns = values[:, None] if values.ndim == 1 else values
    fits = (
        columns.ndim == 2
        and len(columns) == n
        and 0 < columns.shape[1] == (n_dims or columns.shape[1])
    )
    if not fits or values.dtype.kind not in "fiub":
        raise ValueError(
            f"{name} gave {values.dtype} values of shape {values.shape}. It must give one real "
            f"number for each particle, shape ({n},), or the same few in every frame, shape "
            f"({n}, n_dims)."
        )
    if values.dtype.kind == "f" and not all_finite(values) and np.isinf(values).any():
        raise ValueError(f"{name} gave an infinite value. It must give NaN where there is none.")
    return columns


def _column(
    columns: Callable[[str], np.ndarray], centres: ParticleLayout, marks: FrameChecksums, name: str
) -> np.ndarray:
    marks[COLUMN + name] = mark(values := columns(name))
    return centres.means(values)


def _species(
    descriptor: Descriptor, environment: Particles, notes: list[str]
) -> tuple[np.ndarray | None, list[str]]:
    """A number for each particle, and the names that the descriptor gives to those numbers."""
    given, name = (
        descriptor.assign_species(environment.first_atoms, environment.compound),
        type(descriptor).__name__,
    )
    if given is None:
        return None, []
    if np.shape(given) != environment.keys.shape:
        raise ValueError(
            f"{name}.assign_species gave an array of shape {np.shape(given)}. It must give one "
            f"name for each of the {len(environment.keys):,} atoms that it is given."
        )
    names, numbers = np.unique(given, return_inverse=True)
    notes.append(f"{name}: {len(names)} species ({comma_list(names)}).")
    return numbers, list(map(str, names))


def _settled(descriptor: Descriptor, sample: Sample) -> Descriptor:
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
                + for_caller(python="box= to open_universe.", command_line="one with --box.")
            )
        return asked
    # A flat system's box is thin only for form's sake. Its images would be false neighbors.
    flat = flat_axis(ts.positions)
    a, b, c = (bool(flag and edges[axis] and axis != flat) for axis, flag in enumerate(declared))
    return a, b, c
