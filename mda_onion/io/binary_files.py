"""GSD, DCD, XTC and TRR files, which MDAnalysis reads with some help.

The readers here correct those of MDAnalysis where they misread the box or the clock. After them
come a faster decoder of XTC frames, and the search for frames that are cut off.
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
from .gro_pdb import ANGSTROM_PER_NM
from .mdanalysis_internals import (
    TimestepFiller,
    XdrRepairs,
    arguments_of,
    dcd_bytes_after_last_frame,
    gsd_mark_as_read,
    gsd_trajectory,
    xdr_atom_count,
    xdr_bytes_read,
    xdr_current_frame,
    xdr_mark_as_read,
    xdr_offsets,
    xdr_reads_all_atoms,
)
from .memory_readers import Arrays, SparseTracks
from .metadata import (
    TrajectoryMetadata,
    dcd_box_edges,
    dcd_program,
    dcd_version,
    filename_with_metadata,
)
from .raw_frame_reader import OwnReader
from .raw_frames import dimensions_from_edges, rotate_atoms_upright
from .reading import READING_ERRORS, file_readers, first_frames_of_files

# The unit in which a DCD file's time step is read. LAMMPS writes it in the run's own unit, which
# "ps" leaves unconverted.
DCD_TIME_UNITS = {"LAMMPS": "ps", "CP2K": "fs"}

XTC_MAGIC = 1995
# The magic number, the atoms, the MD step, the time, the box, the atoms again, and the precision.
XTC_HEADER = struct.Struct(">iiif9fif")
XTC_MIN_COMPRESSED_ATOMS = 10
XTC_MAX_BYTES_PER_ATOM = 16

N_HEADERS_CHECKED = 1000
ATOM_COUNT_OFFSET = {"XTC": 4, "TRR": 64}  # bytes into a frame


class Gsd(GSDReader):
    """A GSD reader. MDAnalysis takes HOOMD's tilt factors for cosines, and frames as 1 ps apart."""

    replaces = GSDReader

    def open_trajectory(self) -> None:
        super().open_trajectory()
        metadata = TrajectoryMetadata.periodic("steps")
        self.filename: str = filename_with_metadata(self.filename, metadata)

    @cached_property
    def stored_times(self) -> np.ndarray:
        """The MD step of each frame. A frame that gives none has that of the first."""
        trajectory = gsd_trajectory(self)
        chunk = "configuration/step"
        md_steps = np.full(len(self), trajectory[0].configuration.step, float)
        for frame in range(len(self)):
            if trajectory.file.chunk_exists(frame, chunk):
                md_steps[frame] = trajectory.file.read_chunk(frame, chunk)[0]
        return md_steps

    def _read_frame(self, frame: int) -> Timestep:
        if frame >= len(self):
            raise EOFError
        frame = int(frame)
        stored_frame = gsd_trajectory(self)[frame]
        positions = stored_frame.particles.position
        if len(positions) != self.n_atoms:
            raise ValueError(f"it has {len(positions):,} atoms")
        edges = _hoomd_edges(stored_frame.configuration)
        md_step = int(stored_frame.configuration.step)

        gsd_mark_as_read(self, frame)
        ts = self.ts
        ts.frame = frame
        ts.positions = positions
        ts.dimensions = dimensions_from_edges(edges)
        ts.time = md_step
        ts.data["step"] = md_step
        ts.data["origin"] = -edges.sum(axis=0) / 2
        if len(self) > 1:
            ts.dt = self.stored_times[1] - self.stored_times[0]
        return ts


def _hoomd_edges(configuration: Any) -> np.ndarray:
    """Return the box's edges in rows, from HOOMD's three lengths and three tilt factors."""
    lx, ly, lz, xy, xz, yz = configuration.box.tolist()
    if configuration.dimensions != 3:
        lz = 0.0
    return np.array([[lx, 0, 0], [xy * ly, ly, 0], [xz * lz, yz * lz, lz]])


class Dcd(TimestepFiller, DCDReader):
    """A DCD reader.

    MDAnalysis takes each program's time step to be in CHARMM's unit, and turns CHARMM's box upright
    without the atoms.
    """

    replaces = DCDReader

    @store_init_arguments
    def __init__(
        self, filename: str, convert_units: bool = True, dt: float | None = None, **options: Any
    ) -> None:
        self._version = dcd_version(filename)
        self.program = dcd_program(filename)
        if self.program:
            self.units = {"time": DCD_TIME_UNITS[self.program], "length": "Angstrom"}
        super().__init__(filename, convert_units, dt, **options)
        if self.program == "LAMMPS" and dt is None:
            metadata = TrajectoryMetadata.periodic("time units")
            self.filename = filename_with_metadata(filename, metadata)

    def fill_timestep(self, stored_frame: Any, ts: Timestep) -> Timestep:
        edges = dcd_box_edges(stored_frame.unitcell, self._version)
        super().fill_timestep(stored_frame, ts)
        if edges is not None:
            ts.dimensions = dimensions_from_edges(edges)
            rotate_atoms_upright(ts, edges)
        return ts


class _UprightXdr(XdrRepairs):
    """A mixin that turns the atoms with the box, whose direction MDAnalysis drops."""

    def fill_timestep(self, stored_frame: Any, ts: Timestep) -> Timestep:
        super().fill_timestep(stored_frame, ts)
        rotate_atoms_upright(ts, stored_frame.box.astype(float))
        return ts


class Trr(_UprightXdr, TRRReader):
    """A TRR reader that keeps the atoms in line with the box."""

    replaces = TRRReader


class Xtc(_UprightXdr, XTCReader):
    """An XTC reader that keeps the atoms in line with the box, and can use an `XtcDecoder`."""

    replaces = XTCReader
    decoder: XtcDecoder | None = None

    def _read_frame(self, frame: int) -> Timestep:
        if self.decoder is not None:
            stored_frame = self.decoder.decode(self, frame)
            if stored_frame is not None:
                xdr_mark_as_read(self, frame)
                return self.fill_timestep(stored_frame, self.ts)
        return super()._read_frame(frame)

    def fill_timestep(self, stored_frame: Any, ts: Timestep) -> Timestep:
        box_entries = stored_frame.box.ravel().tolist()
        a, b, c = box_entries[::4]  # the diagonal
        is_rectangular = box_entries.count(0) == 6 and min(a, b, c) > 0
        if not is_rectangular or not self._has_default_options():
            return super().fill_timestep(stored_frame, ts)
        # The usual case. It gives the same as MDAnalysis, in half the time.
        ts.frame = xdr_current_frame(self)
        ts.time = stored_frame.time
        ts.data["step"] = stored_frame.step
        ts.dimensions = (ANGSTROM_PER_NM * a, ANGSTROM_PER_NM * b, ANGSTROM_PER_NM * c, 90, 90, 90)
        ts.has_positions = True
        np.multiply(stored_frame.x, ANGSTROM_PER_NM, out=ts.positions)
        return ts

    def _has_default_options(self) -> bool:
        dt = arguments_of(self).get("dt")  # MDAnalysis 2.9 has no such argument
        return xdr_reads_all_atoms(self) and not dt and self.convert_units


class XtcDecoder:
    """Decodes XTC frames with our kernel, to the same bits as MDAnalysis.

    What it buys: a frame of 2,048 atoms is read in 40 µs, against 111 µs when MDAnalysis decodes
    it. On one thread, a run of `CoordinationNumber(3.5)` takes 19% longer without it. The kernel
    also lets other threads run meanwhile, which MDAnalysis does not.

    These frames go to MDAnalysis instead, without a message. It reads them, or raises the error:

    - the last frame of each file, which may be cut off;
    - all frames of a file with fewer than 10 atoms, which is not compressed;
    - a frame whose header has another magic number or count of atoms, or no positive precision;
    - a frame that cannot be read whole, or that takes over 16 bytes for each atom;
    - a frame that the kernel refuses, as its numbers are too long or do not fill it exactly.

    One decoder serves all files of a chain, and keeps one of them open.
    """

    def __init__(self) -> None:
        from ..kernels import xtc_decoder

        self._kernel = xtc_decoder
        self._file: FileIO | None = None
        self._bytes = np.zeros(0, np.uint8)
        self._positions = np.zeros((0, 3), np.float32)

    def decode(self, reader: XDRBaseReader, frame: int) -> XTCFrame | None:
        """Return a frame, or None to leave it to MDAnalysis. The next call overwrites its `x`."""
        offsets = xdr_offsets(reader)
        n_atoms = xdr_atom_count(reader)
        if n_atoms < XTC_MIN_COMPRESSED_ATOMS or not 0 <= frame < len(offsets) - 1:
            return None
        if len(self._positions) != n_atoms:
            self._allocate(n_atoms)

        start, end = offsets[frame : frame + 2].tolist()
        size = end - start
        fits = self._kernel.DATA < size <= len(self._bytes) - self._kernel.SPARE_BYTES
        if not fits or not self._read_bytes(reader.filename, start, size):
            return None

        header = XTC_HEADER.unpack_from(self._bytes.data)
        magic, first_count, md_step, time, *box, second_count, precision = header
        is_sound = magic == XTC_MAGIC and first_count == second_count == n_atoms and precision > 0
        if not is_sound:
            return None
        if not self._kernel.unpack_positions(self._bytes, size, precision, self._positions):
            return None
        edges = np.array(box, np.float32).reshape(3, 3)
        return XTCFrame(self._positions, edges, md_step, time, precision)

    def _allocate(self, n_atoms: int) -> None:
        self._positions = np.empty((n_atoms, 3), np.float32)
        max_size = self._kernel.DATA + XTC_MAX_BYTES_PER_ATOM * n_atoms
        self._bytes = np.zeros(max_size + self._kernel.SPARE_BYTES, np.uint8)

    def _read_bytes(self, path: str | Path, start: int, size: int) -> bool:
        """Fill the buffer from the file, and return whether all `size` bytes were there."""
        try:
            if self._file is None or self._file.name != path:
                self.close()
                self._file = FileIO(path)
            self._file.seek(start)
            return self._file.readinto(self._bytes.data[:size]) == size
        except OSError:
            return False

    def close(self) -> None:
        if self._file is not None:
            self._file.close()
        self._file = None

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle as None, so that a copy of a reader has no decoder."""
        return type(None), ()


@contextmanager
def decoding_xtc_by_kernel(reader: ProtoReader) -> Iterator[None]:
    """Give the XTC files a decoder, for a pass long enough to pay for loading the kernel."""
    xtc_readers = [
        file_reader
        for file_reader in file_readers(reader)
        if isinstance(file_reader, Xtc) and file_reader.decoder is None
    ]
    if not xtc_readers:
        yield
        return
    decoder = XtcDecoder()
    try:
        for xtc_reader in xtc_readers:
            xtc_reader.decoder = decoder
        yield
    finally:
        for xtc_reader in xtc_readers:
            xtc_reader.decoder = None
        decoder.close()


def find_cut_frames(reader: ProtoReader) -> list[int]:
    """Return the frames at the ends of files that a running or killed job has left cut off.

    It warns of each such file, and refuses an XTC or TRR file whose number of atoms changes.
    """
    cut_frames: list[int] = []
    ends = [*first_frames_of_files(reader)[1:], len(reader)]
    for file_reader, end in zip(file_readers(reader), ends, strict=True):
        if isinstance(file_reader, OwnReader | Arrays | SparseTracks):
            continue  # they hold whole frames only
        if isinstance(file_reader, XDRBaseReader):
            _require_one_atom_count(file_reader)
        if isinstance(file_reader, MemoryReader):
            n_lost = _count_blank_last_frames(file_reader)
        else:
            n_lost = 0 if _can_read(reader, int(end) - 1) else 1
        cut_frames += range(end - n_lost, end)
        if n_lost or _has_partial_frame(file_reader):
            warn(
                f"The last frame of {file_reader.filename or 'the trajectory'} is cut off. "
                "The frames before it are used.",
                TrajectoryWarning,
            )
    return cut_frames


def _require_one_atom_count(reader: XDRBaseReader) -> None:
    """Refuse a file whose frames differ in their number of atoms.

    The readers of XTC and TRR would write past their array, or leave stale positions in it.
    """
    frames = spaced_indices(len(reader), N_HEADERS_CHECKED)
    expected = xdr_atom_count(reader)
    offsets = xdr_offsets(reader)[frames] + ATOM_COUNT_OFFSET[reader.format]
    with Path(reader.filename).open("rb", buffering=0) as file:
        for frame, offset in zip(frames.tolist(), offsets.tolist(), strict=True):
            file.seek(offset)
            count = int.from_bytes(file.read(4))
            if count != expected:
                raise ValueError(
                    f"Frame {frame} of {reader.filename} has {count:,} atoms, and the first has "
                    f"{expected:,}. Write the same atoms in every frame."
                )


def _count_blank_last_frames(reader: MemoryReader) -> int:
    """Count the frames of zeros that `transfer_to_memory` leaves at the end, if reading failed."""
    is_from_file = reader.filename is not None
    if not is_from_file or reader.n_atoms <= 1:
        return 0
    frames = np.moveaxis(reader.get_array(), reader.stored_order.index("f"), 0)
    for n_blank, positions in enumerate(frames[::-1]):
        if positions.any():
            return n_blank
    return 0


def _can_read(reader: ProtoReader, frame: int) -> bool:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "seek failed")
        try:
            reader[frame]
        except READING_ERRORS:
            return False
    return True


def _has_partial_frame(reader: ProtoReader) -> bool:
    """Return whether bytes follow the last frame, which must just have been read."""
    if not isinstance(reader, DCDReader | XDRBaseReader):
        return False
    size = Path(reader.filename).stat().st_size
    if isinstance(reader, XDRBaseReader):
        return bool(xdr_bytes_read(reader) < size)
    return bool(dcd_bytes_after_last_frame(reader, size))
