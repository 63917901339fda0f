"""Binary files in which MDAnalysis misreads the box or the clock."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
from MDAnalysis.coordinates.base import ProtoReader
from MDAnalysis.coordinates.DCD import DCDReader
from MDAnalysis.coordinates.GSD import GSDReader
from MDAnalysis.coordinates.timestep import Timestep

from .box_edges import dimensions_of
from .metadata import Metadata, is_lammps_dcd, named


class Gsd(GSDReader):
    """MDAnalysis takes HOOMD's tilt factors for cosines, and the frames for 1 ps apart."""

    @staticmethod
    def replaces(reader: ProtoReader) -> bool:
        return type(reader) is GSDReader

    def open_trajectory(self) -> None:
        super().open_trajectory()
        self.filename: str = named(self.filename, Metadata.periodic("steps"))

    @cached_property
    def stamps(self) -> np.ndarray:
        file, name = self._file.file, "configuration/step"
        steps = np.full(len(self), self._file[0].configuration.step, float)
        for frame in range(len(self)):
            if file.chunk_exists(frame, name):
                steps[frame] = file.read_chunk(frame, name)[0]
        return steps

    def _read_frame(self, frame: int) -> Timestep:
        if frame >= len(self):
            raise EOFError
        stored, ts = self._file[int(frame)], self.ts
        if len(positions := stored.particles.position) != self.n_atoms:
            raise ValueError(f"it has {len(positions):,} atoms")
        lx, ly, lz, xy, xz, yz = stored.configuration.box.tolist()
        lz *= stored.configuration.dimensions == 3
        cell = np.array([[lx, 0, 0], [xy * ly, ly, 0], [xz * lz, yz * lz, lz]])
        self._frame = ts.frame = int(frame)
        ts.positions, ts.dimensions = positions, dimensions_of(cell)
        ts.data["step"] = ts.time = int(stored.configuration.step)
        ts.data["origin"] = -cell.sum(axis=0) / 2
        if len(self) > 1:
            ts.dt = self.stamps[1] - self.stamps[0]
        return ts


class LammpsDcd(DCDReader):
    """LAMMPS writes its time step in the run's own unit, which MDAnalysis takes for CHARMM's."""

    units = {"time": "ps", "length": "Angstrom"}  # noqa: RUF012

    replaces = staticmethod(is_lammps_dcd)

    def __init__(self, filename: str, **options: Any) -> None:
        super().__init__(filename, **options)
        self.filename = named(filename, Metadata.periodic("time units"))
