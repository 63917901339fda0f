"""Where the values of an array on disk are. Each kind is read by a tuple of forward slices.

A dataset is pickled as its address, so a worker that sees the same files can read it too.
"""

from __future__ import annotations

import math
import mmap
import os
import tempfile
import threading
import weakref
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any, Protocol

import numpy as np
from numpy.typing import DTypeLike

from .files import try_to_lock

if TYPE_CHECKING:
    import h5py

SCRATCH = ".scratch"
# Slabs start on a page of their own, as a network file system may write whole pages back.
PAGE = 1 << 16
# Of a mapped file, so many bytes count as this process's memory at a time.
MAPPED_BYTES = 1 << 25

Key = tuple[slice, ...]


class Dataset(Protocol):
    @property
    def shape(self) -> tuple[int, ...]: ...

    @property
    def dtype(self) -> np.dtype: ...

    def __getitem__(self, key: Key) -> np.ndarray: ...


def ranges(key: Key, shape: tuple[int, ...]) -> tuple[range, range]:
    """Of the frames and of the atoms."""
    frames, atoms = (*key, slice(None), slice(None))[:2]
    return range(shape[0])[frames], range(shape[1])[atoms]


class SlabFile:
    """All frames of `width` atoms, then all frames of the next `width`, and so on."""

    def __init__(self, path: Path, shape: tuple[int, ...], dtype: DTypeLike, width: int) -> None:
        self.path, self.shape, self.dtype, self.width = path, shape, np.dtype(dtype), width
        self._value_bytes = math.prod(shape[2:]) * self.dtype.itemsize
        self._slab_bytes = -(-shape[0] * width * self._value_bytes // PAGE) * PAGE
        self._lock, self._is_shared = threading.Lock(), True

    @classmethod
    def scratch(
        cls,
        folder: Path | None,
        shape: tuple[int, ...],
        dtype: DTypeLike,
        width: int,
        is_named: bool,
    ) -> SlabFile:
        """A new file, which goes when this object does. A kill leaves it only if it is named."""
        writable = folder is not None and os.access(folder, os.W_OK)
        handle, name = tempfile.mkstemp(SCRATCH, "mda-onion-", folder if writable else None)
        made = cls(Path(name).absolute(), shape, dtype, width)
        made._is_shared = is_named
        made._file = file = os.fdopen(handle, "r+b", buffering=0)
        weakref.finalize(made, _discard, file, made.path, os.getpid())
        try_to_lock(file)  # which tells it from the files of a killed run
        file.truncate(made._slab_bytes * -(-shape[1] // width))
        if not is_named:
            with suppress(OSError):  # Windows keeps the name of an open file
                made.path.unlink()
        return made

    @cached_property
    def _file(self) -> IO[bytes]:
        weakref.finalize(self, (file := self.path.open("r+b", buffering=0)).close)
        return file

    def __reduce__(self) -> tuple[Any, ...]:
        return SlabFile, (self.path, self.shape, self.dtype, self.width)

    def _slabs(self, first_frame: int, atoms: range) -> Iterator[tuple[int, range]]:
        """For each slab with some of the atoms: where that frame starts, and the slab's atoms."""
        for index in range(atoms.start // self.width, -(-atoms.stop // self.width)):
            own = range(index * self.width, min((index + 1) * self.width, self.shape[1]))
            yield index * self._slab_bytes + first_frame * len(own) * self._value_bytes, own

    def _read(self, offset: int, n_frames: int, n_atoms: int) -> np.ndarray:
        values = np.empty((n_frames, n_atoms, *self.shape[2:]), self.dtype)
        left = values.reshape(-1).view(np.uint8).data
        with self._lock:
            self._file.seek(offset)
            while left:
                if not (count := self._file.readinto(left)):  # type: ignore[attr-defined]
                    raise OSError(f"The scratch file {self.path} has been cut short")
                left = left[count:]
        return values

    def _write(self, offset: int, values: np.ndarray) -> None:
        left = np.ascontiguousarray(values, self.dtype).reshape(-1).view(np.uint8).data
        with self._lock:
            self._file.seek(offset)
            while left:
                left = left[self._file.write(left) :]

    def __getitem__(self, key: Key) -> np.ndarray:
        frames, atoms = ranges(key, self.shape)
        found = np.empty((len(frames), 0, *self.shape[2:]), self.dtype)
        if frames and atoms:
            parts = []
            for offset, own in self._slabs(frames.start, atoms):
                slab = self._read(offset, frames[-1] + 1 - frames.start, len(own))
                first = atoms.start - own.start
                first = first if first >= 0 else first % atoms.step
                part = slab[:: frames.step, first : atoms.stop - own.start : atoms.step]
                parts.append(slab if part.shape == slab.shape else part.copy())
            found = parts[0] if len(parts) == 1 else np.concatenate(parts, axis=1)
        return found.reshape(len(frames), len(atoms), *self.shape[2:])[:, :, *key[2:]]

    def __setitem__(self, key: Key, values: np.ndarray) -> None:
        """The slices have no steps, and cover all dimensions."""
        frames, atoms = ranges(key, self.shape)
        for offset, own in self._slabs(frames.start, atoms):
            first, stop = max(own.start, atoms.start), min(own.stop, atoms.stop)
            slab = part = values[:, first - atoms.start : stop - atoms.start]
            if stop - first < len(own):
                slab = self._read(offset, len(frames), len(own))
                slab[:, first - own.start : stop - own.start] = part
            self._write(offset, slab)

    def flush(self) -> None:
        """So that other machines read what this one has written, even if it then fails."""
        if self._is_shared:
            os.fsync(self._file.fileno())


def _discard(file: IO[bytes], path: Path, owner: int) -> None:
    with suppress(OSError):
        file.close()
        if os.getpid() == owner:  # and not a child of a fork
            path.unlink()


def remove_stale_scratch(folder: Path) -> None:
    """What killed runs have left. A living process holds a lock on each file of its own."""
    for path in folder.glob(f"mda-onion-*{SCRATCH}"):
        with suppress(OSError), path.open("r+b") as file:
            if try_to_lock(file):
                path.unlink()


@dataclass(frozen=True)
class Mapped:
    """An array that lies in a file as it would in memory, as in a .npy file."""

    path: Path
    offset: int
    shape: tuple[int, ...]
    strides: tuple[int, ...]
    dtype: np.dtype

    @classmethod
    def behind(cls, array: np.ndarray) -> Mapped | None:
        """If the array is a view of a `numpy.memmap`, and so has the file's values."""
        root = array
        while isinstance(root.base, np.ndarray):
            root = root.base
        if not isinstance(root, np.memmap) or not root.filename or root.mode == "c":
            return None
        root.flush()
        offset = root.offset + array.ctypes.data - root.ctypes.data
        return cls(Path(root.filename), offset, array.shape, array.strides, array.dtype)

    def __getitem__(self, key: Key) -> np.ndarray:
        with self.path.open("rb") as file:
            mapping = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
        view = np.ndarray(self.shape, self.dtype, mapping, self.offset, self.strides)[key]
        found, axis = np.empty(view.shape, self.dtype), int(np.abs(view.strides[:2]).argmax())
        step = max(1, MAPPED_BYTES // max(1, abs(view.strides[axis])))
        for start in range(0, view.shape[axis], step):
            band = (*[slice(None)] * axis, slice(start, start + step))
            found[band] = view[band]
            if hasattr(mmap, "MADV_DONTNEED"):
                mapping.madvise(mmap.MADV_DONTNEED)
        return found


class InHdf5:
    def __init__(self, dataset: h5py.Dataset) -> None:
        self._dataset, self.shape, self.dtype = dataset, dataset.shape, dataset.dtype
        self.path, self._name = Path(dataset.file.filename).absolute(), dataset.name

    @property
    def is_in_place(self) -> bool:
        """Whether the path still leads to the file that was opened."""
        with suppress(OSError):
            opened = os.fstat(self._dataset.file.id.get_vfd_handle())
            return os.path.samestat(opened, self.path.stat())
        return False

    def __reduce__(self) -> tuple[Any, ...]:
        return _opened_hdf5, (self.path, self._name)

    def __getitem__(self, key: Key) -> np.ndarray:
        return self._dataset[key]


def _opened_hdf5(path: Path, name: str) -> InHdf5:
    import h5py

    return InHdf5(h5py.File(path, "r", locking=False)[name])
