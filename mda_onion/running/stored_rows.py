"""The chunks of a store, read as one array."""

from __future__ import annotations

import struct
import zipfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..datasets import SCRATCH, Key, Mapped, ranges
from ..files import file_identity
from .store import Piece

# In a zip file, a member's header ends with the lengths of two fields that come after it.
LOCAL_HEADER = struct.Struct("<26xHH")


@dataclass(frozen=True)
class StoredRows:
    pieces: list[Piece]  # which cover every row
    shape: tuple[int, ...]
    token: str
    dtype: np.dtype = np.dtype(np.float32)  # noqa: RUF009

    @property
    def identity(self) -> str:
        kept = sorted(piece.path for piece in self.pieces if piece.path.suffix != SCRATCH)
        return f"{self.token} {self.shape} {list(map(file_identity, kept))}"

    def __getitem__(self, key: Key) -> np.ndarray:
        """The frames have no step."""
        frames, atoms = ranges(key, self.shape)
        found = np.empty((len(frames), len(atoms), *self.shape[2:]), self.dtype)
        for path, start, n_rows in self.pieces:
            first, stop = max(start, frames.start), min(start + n_rows, frames.stop)
            if first < stop:
                rows = self._mapped(path)[slice(first - start, stop - start), *key[1:2]]
                found[first - frames.start : stop - frames.start] = rows
        return found

    def _mapped(self, path: Path) -> Mapped:
        """numpy would read a whole member, where a task needs a few columns of it."""
        with zipfile.ZipFile(path) as archive, path.open("rb") as file:
            has_token = "token.npy" in archive.namelist()  # format 1 had none
            if (str(np.load(archive.open("token.npy"))) if has_token else "") != self.token:
                raise ValueError(
                    f"Another run is writing to {path.parent}. Stop it, and try again."
                )
            file.seek(archive.getinfo("signals.npy").header_offset)
            file.seek(sum(LOCAL_HEADER.unpack(file.read(LOCAL_HEADER.size))), 1)
            np.lib.format.read_magic(file)
            shape, _, dtype = np.lib.format.read_array_header_1_0(file)
            strides = (
                shape[1] * shape[2] * dtype.itemsize,
                shape[2] * dtype.itemsize,
                dtype.itemsize,
            )
            return Mapped(path, file.tell(), shape, strides, dtype)
