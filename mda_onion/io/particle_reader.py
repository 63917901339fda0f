"""The one way from a frame of a trajectory to the positions of its particles.

A run reads every frame through it. So does everything that samples a few frames: the automatic
settings, the checks of the box, the survey and the portraits. Each chooses its own frames.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from MDAnalysis.coordinates.base import ProtoReader
from MDAnalysis.coordinates.timestep import Timestep

from ..space.box import Box, Periodic
from .particles import ParticleLayout
from .reading import read_frame


class ParticleFrame(NamedTuple):
    positions: np.ndarray  # (n_particles, 3), in Å; NaN for a particle that is missing
    box: Box
    timestep: Timestep  # with all the atoms. The reader reuses it for its next frame


def read_particles(
    reader: ProtoReader, frame: int, layout: ParticleLayout, pbc: Periodic
) -> ParticleFrame:
    """Read one frame, and find the atoms or the centres of the molecules in it."""
    timestep = read_frame(reader, frame)
    box = Box.from_dimensions(timestep.dimensions, pbc)
    positions = layout.positions(timestep.positions, box)
    return ParticleFrame(positions, box, timestep)
