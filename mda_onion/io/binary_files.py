"""XTC frames unpacked by our kernel, which is faster than MDAnalysis and lets other threads run.

It gives the same bits, and leaves to MDAnalysis every frame that is unusual in any way.

Binary files in which MDAnalysis misreads the box or the clock.

Frames of binary files that are cut off, or that hold another number of atoms.
"""

from __future__ import annotations

import struct
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from io import FileIO
from pathlib import Path
from typing import Any

import numpy as np
from MDAnalysis.coordinates.base import ProtoReader
from MDAnalysis.coordinates.DCD import DCDReader
from MDAnalysis.coordinates.GSD import GSDReader
from MDAnalysis.coordinates.memory import MemoryReader
from MDAnalysis.coordinates.timestep import Timestep
from MDAnalysis.coordinates.TRR import TRRReader
from MDAnalysis.coordinates.XDR import XDRBaseReader
from MDAnalysis.coordinates.XTC import XTCReader
from MDAnalysis.lib.formats.libmdaxdr import XTCFrame
from MDAnalysis.lib.util import store_init_arguments

from ..arrays import spaced_indices
from ..errors import TrajectoryWarning, warn
from .block_reader import OwnReader
from .blocks import dimensions_from_edges, rotate_atoms_upright
from .gro_pdb import ANGSTROM_PER_NM
from .mdanalysis_internals import (
    dcd_bytes_after_last_frame,
    xdr_atom_count,
    xdr_bytes_read,
    xdr_offsets,
)
from .memory_readers import Arrays, SparseTracks
from .metadata import (
    TrajectoryMetadata,
    dcd_program,
    dcd_version,
    filename_with_metadata,
    shape_matrix,
)
from .reading import READING_ERRORS, file_readers, first_frames_of_files

MAGIC = 1995
LEAST_PACKED = 10  # atoms
# The magic number, the atoms, the step, the time, the box, the atoms again, and the precision.
HEADER = struct.Struct(">iiif9fif")
MOST_BYTES_PER_ATOM = 16


class XtcDecoder:
    """It serves all files of a chain, and keeps one of them open."""

    def __init__(self) -> None:
        from ..kernels import xtc_decoder as xtc

        self._kernel = xtc
        self._file: FileIO | None = None
        self._bytes, self._positions = np.zeros(0, np.uint8), np.zeros((0, 3), np.float32)

    def frame(self, reader: ProtoReader, index: int) -> XTCFrame | None:
        """Its positions last until the next call. None for the last frame, which may be cut."""
        offsets, n_atoms = xdr_offsets(reader), xdr_atom_count(reader)
        if n_atoms < LEAST_PACKED or not 0 <= index < len(offsets) - 1:
            return None
        start, end = offsets[index : index + 2].tolist()
        if len(self._positions) != n_atoms:
            self._positions = np.empty((n_atoms, 3), np.float32)
            most = self._kernel.DATA + MOST_BYTES_PER_ATOM * n_atoms
            self._bytes = np.zeros(most + self._kernel.SPARE_BYTES, np.uint8)
        fits = self._kernel.DATA < end - start <= len(self._bytes) - self._kernel.SPARE_BYTES
        if not fits or not self._read(reader.filename, start, end - start):
            return None
        magic, count, step, time, *box, recount, precision = HEADER.unpack_from(self._bytes.data)
        if (magic, count, recount) != (MAGIC, n_atoms, n_atoms) or not precision > 0:
            return None
        if not self._kernel.unpack_positions(self._bytes, end - start, precision, self._positions):
            return None
        edges = np.array(box, np.float32).reshape(3, 3)
        return XTCFrame(self._positions, edges, step, time, precision)

    def _read(self, path: str | Path, start: int, size: int) -> bool:
        try:
            if self._file is None or self._file.name != path:
                self.close()
                self._file = FileIO(path)
            self._file.seek(start)
            return self._file.readinto(self._bytes.data[:size]) == size
        except OSError:
            return False

    def close(self) -> None:
        if self._file:
            self._file.close()
        self._file = None

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy of a reader does without."""
        return type(None), ()


@contextmanager
def decoding_xtc_by_kernel(reader: ProtoReader) -> Iterator[None]:
    """For a pass over many frames, which is worth loading the kernel for."""
    parts = [part for part in file_readers(reader) if getattr(part, "unpacker", True) is None]
    unpacker = XtcDecoder() if parts else None
    try:
        for part in parts:
            part.unpacker = unpacker
        yield
    finally:
        for part in parts:
            part.unpacker = None
        if unpacker:
            unpacker.close()


class Gsd(GSDReader):
    """MDAnalysis takes HOOMD's tilt factors for cosines, and the frames for 1 ps apart."""

    replaces = GSDReader

    def open_trajectory(self) -> None:
        super().open_trajectory()
        self.filename: str = filename_with_metadata(
            self.filename, TrajectoryMetadata.periodic("steps")
        )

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
        ts.positions, ts.dimensions = positions, dimensions_from_edges(cell)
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
        self._version, self.program = dcd_version(filename), dcd_program(filename)
        if self.program:  # LAMMPS writes the step in the run's own unit
            self.units = {
                "time": {"LAMMPS": "ps", "CP2K": "fs"}[self.program],
                "length": "Angstrom",
            }
        super().__init__(filename, convert_units, dt, **options)
        if self.program == "LAMMPS" and dt is None:
            self.filename = filename_with_metadata(
                filename, TrajectoryMetadata.periodic("time units")
            )

    def _frame_to_ts(self, frame: Any, ts: Timestep) -> Timestep:
        cell = shape_matrix(frame.unitcell, self._version)
        super()._frame_to_ts(frame, ts)
        if cell is not None:
            ts.dimensions = dimensions_from_edges(cell)
            rotate_atoms_upright(ts, cell)
        return ts


class _Xdr:
    """MDAnalysis keeps the lengths and angles of the box, and drops the way that it points."""

    def _frame_to_ts(self, frame: Any, ts: Timestep) -> Timestep:
        super()._frame_to_ts(frame, ts)  # type: ignore[misc]
        rotate_atoms_upright(ts, frame.box.astype(float))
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
    unpacker: XtcDecoder | None = None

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
        ts.dimensions, ts.has_positions = (
            (ANGSTROM_PER_NM * a, ANGSTROM_PER_NM * b, ANGSTROM_PER_NM * c, 90, 90, 90),
            True,
        )
        np.multiply(frame.x, ANGSTROM_PER_NM, out=ts.positions)
        return ts


class Trr(_Xdr, TRRReader):
    replaces = TRRReader


N_HEADERS_CHECKED = 1000
ATOM_COUNT_AT = {"XTC": 4, "TRR": 64}  # bytes into a frame


def find_cut_frames(reader: ProtoReader) -> list[int]:
    """The last frames of the files that a running or killed job has left cut."""
    broken: list[int] = []
    ends = [*first_frames_of_files(reader)[1:], len(reader)]
    for part, end in zip(file_readers(reader), ends, strict=True):
        if isinstance(part, OwnReader | Arrays | SparseTracks):  # they hold whole frames only
            continue
        if isinstance(part, XDRBaseReader):
            _require_one_atom_count(part)
        n_lost = _count_lost(reader, part, int(end))
        broken += range(end - n_lost, end)
        if n_lost or _has_partial_frame(part):
            warn(
                f"The last frame of {part.filename or 'the trajectory'} is cut off. "
                "The frames before it are used.",
                TrajectoryWarning,
            )
    return broken


def _require_one_atom_count(reader: ProtoReader) -> None:
    """The readers of XTC and TRR would write past their array, or leave stale positions in it."""
    frames, expected = spaced_indices(len(reader), N_HEADERS_CHECKED), xdr_atom_count(reader)
    places = xdr_offsets(reader)[frames] + ATOM_COUNT_AT[reader.format]
    with Path(reader.filename).open("rb", buffering=0) as file:
        for frame, place in zip(frames.tolist(), places.tolist(), strict=True):
            file.seek(place)
            if (count := int.from_bytes(file.read(4))) != expected:
                raise ValueError(
                    f"Frame {frame} of {reader.filename} has {count:,} atoms, and the first has "
                    f"{expected:,}. Write the same atoms in every frame."
                )


def _count_lost(reader: ProtoReader, part: ProtoReader, end: int) -> int:
    """How many of the frames before `end` are counted, but not there."""
    if isinstance(part, MemoryReader):  # `transfer_to_memory` leaves zeros where reading failed
        frames = np.moveaxis(part.get_array(), part.stored_order.index("f"), 0)
        is_copy = part.filename is not None and part.n_atoms > 1
        return next((n for n, frame in enumerate(frames[::-1]) if frame.any()), 0) * is_copy
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "seek failed")
        try:
            reader[end - 1]
        except READING_ERRORS:
            return 1
    return 0


def _has_partial_frame(reader: ProtoReader) -> bool:
    """Whether bytes follow the last frame, which has just been read."""
    if not isinstance(reader, DCDReader | XDRBaseReader):
        return False
    size = Path(reader.filename).stat().st_size
    if isinstance(reader, XDRBaseReader):
        return bool(xdr_bytes_read(reader) < size)
    return bool(dcd_bytes_after_last_frame(reader, size))
