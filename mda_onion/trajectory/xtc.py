"""XTC frames unpacked by our kernel, which is faster than MDAnalysis and lets other threads run.

It gives the same bits, and leaves to MDAnalysis every frame that is unusual in any way.
"""

from __future__ import annotations

import struct
from collections.abc import Iterator
from contextlib import contextmanager
from io import FileIO
from pathlib import Path
from typing import Any

import numpy as np
from MDAnalysis.coordinates.base import ProtoReader
from MDAnalysis.lib.formats.libmdaxdr import XTCFrame

from .mdanalysis_internals import xdr_atom_count, xdr_offsets
from .parts import parts_of

MAGIC = 1995
LEAST_PACKED = 10  # atoms
# The magic number, the atoms, the step, the time, the box, the atoms again, and the precision.
HEADER = struct.Struct(">iiif9fif")
MOST_BYTES_PER_ATOM = 16


class Unpacker:
    """It serves all files of a chain, and keeps one of them open."""

    def __init__(self) -> None:
        from ..kernels import xtc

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
def unpacking_by_kernel(reader: ProtoReader) -> Iterator[None]:
    """For a pass over many frames, which is worth loading the kernel for."""
    parts = [part for part in parts_of(reader) if getattr(part, "unpacker", True) is None]
    unpacker = Unpacker() if parts else None
    try:
        for part in parts:
            part.unpacker = unpacker
        yield
    finally:
        for part in parts:
            part.unpacker = None
        if unpacker:
            unpacker.close()
