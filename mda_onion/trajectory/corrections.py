"""Binary files in which MDAnalysis misreads the box or the clock."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
from MDAnalysis.coordinates.DCD import DCDReader
from MDAnalysis.coordinates.GSD import GSDReader
from MDAnalysis.coordinates.timestep import Timestep
from MDAnalysis.coordinates.TRR import TRRReader
from MDAnalysis.coordinates.XTC import XTCReader
from MDAnalysis.lib.util import store_init_arguments

from .box_edges import dimensions_of, turn_upright
from .dcd import program_of, shape_matrix, version_of
from .gro import NM
from .metadata import Metadata, named
from .xtc import Unpacker


class Gsd(GSDReader):
    """MDAnalysis takes HOOMD's tilt factors for cosines, and the frames for 1 ps apart."""

    replaces = GSDReader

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


class Dcd(DCDReader):
    """MDAnalysis takes each program's time step for CHARMM's, and turns CHARMM's box alone."""

    replaces = DCDReader

    @store_init_arguments
    def __init__(
        self, filename: str, convert_units: bool = True, dt: float | None = None, **options: Any
    ) -> None:
        self._version, self.program = version_of(filename), program_of(filename)
        if self.program:  # LAMMPS writes the step in the run's own unit
            self.units = {
                "time": {"LAMMPS": "ps", "CP2K": "fs"}[self.program],
                "length": "Angstrom",
            }
        super().__init__(filename, convert_units, dt, **options)
        if self.program == "LAMMPS" and dt is None:
            self.filename = named(filename, Metadata.periodic("time units"))

    def _frame_to_ts(self, frame: Any, ts: Timestep) -> Timestep:
        cell = shape_matrix(frame.unitcell, self._version)
        super()._frame_to_ts(frame, ts)
        if cell is not None:
            ts.dimensions = dimensions_of(cell)
            turn_upright(ts, cell)
        return ts


class _Xdr:
    """MDAnalysis keeps the lengths and angles of the box, and drops the way that it points."""

    def _frame_to_ts(self, frame: Any, ts: Timestep) -> Timestep:
        super()._frame_to_ts(frame, ts)  # type: ignore[misc]
        turn_upright(ts, frame.box.astype(float))
        return ts

    def _read_next_timestep(self: Any, ts: Timestep | None = None) -> Timestep:
        """With `sub`, MDAnalysis reads all atoms into the array of those few, and past its end."""
        if self._sub is None or self._frame == self.n_frames - 1:
            return super()._read_next_timestep(ts)  # type: ignore[misc]
        frame = self._xdr.read()
        self._frame += 1
        return self._frame_to_ts(frame, self.ts if ts is None else ts)

    def _load_offsets(self) -> None:
        try:
            super()._load_offsets()  # type: ignore[misc]
        except OSError:  # some cluster file systems cannot lock the file of offsets
            self._read_offsets(store=False)  # type: ignore[attr-defined]


class Xtc(_Xdr, XTCReader):
    replaces = XTCReader
    unpacker: Unpacker | None = None

    def _read_frame(self, i: int) -> Timestep:
        if not (frame := self.unpacker and self.unpacker.frame(self, i)):
            return super()._read_frame(i)
        self._frame = i
        self._xdr.seek(i + 1)  # where `next` goes on
        return self._frame_to_ts(frame, self.ts)

    def _frame_to_ts(self, frame: Any, ts: Timestep) -> Timestep:
        """For an upright box, the same in half the time."""
        numbers = frame.box.ravel().tolist()
        a, b, c = numbers[::4]
        is_upright = numbers.count(0) == 6 and min(a, b, c) > 0
        if not is_upright or self._sub is not None or self._kwargs["dt"] or not self.convert_units:
            return super()._frame_to_ts(frame, ts)
        ts.frame, ts.time, ts.data["step"] = self._frame, frame.time, frame.step
        ts.dimensions, ts.has_positions = (NM * a, NM * b, NM * c, 90, 90, 90), True
        np.multiply(frame.x, NM, out=ts.positions)
        return ts


class Trr(_Xdr, TRRReader):
    replaces = TRRReader
