"""The kinds of file that can hold the values of a `DiskArray`.

Each is a *dataset*, which is read by a tuple of forward slices. A dataset is pickled as its
address, so a worker that sees the same files can read it too.
"""

from __future__ import annotations

import math
import os
import tempfile
import threading
import weakref
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any, Protocol

import numpy as np
from numpy.typing import DTypeLike

from .files import try_to_lock

if TYPE_CHECKING:
    import h5py

SCRATCH_SUFFIX = ".scratch"
# Slabs start on a page of their own, as a network file system may write whole pages back.
PAGE_BYTES = 1 << 16
# A gap of fewer bytes takes less time to read than to skip, but one read must fit into memory.
SMALL_GAP_BYTES = 1 << 12
MAX_READ_BYTES = 1 << 25
MEMORY_MAPS = Path("/proc/self/maps")

Slices = tuple[slice, ...]


class Dataset(Protocol):
    @property
    def shape(self) -> tuple[int, ...]: ...

    @property
    def dtype(self) -> np.dtype: ...

    def __getitem__(self, key: Slices) -> np.ndarray: ...


def index_ranges(key: Slices, shape: tuple[int, ...]) -> list[range]:
    """Return the indices that `key` takes along each axis of `shape`."""
    ranges = [range(size) for size in shape]
    for axis, index in enumerate(key[: len(shape)]):
        ranges[axis] = ranges[axis][index]
    return ranges


class SlabFile:
    """All frames of `width` atoms, then all frames of the next `width`, and so on."""

    def __init__(self, path: Path, shape: tuple[int, ...], dtype: DTypeLike, width: int) -> None:
        self.path = path
        self.shape = shape
        self.dtype = np.dtype(dtype)
        self.width = width
        self._atom_bytes = math.prod(shape[2:]) * self.dtype.itemsize  # in one frame
        n_pages = math.ceil(shape[0] * width * self._atom_bytes / PAGE_BYTES)
        self._slab_bytes = n_pages * PAGE_BYTES
        self._lock = threading.Lock()
        self._is_shared = True

    @classmethod
    def scratch(
        cls,
        folder: Path | None,
        shape: tuple[int, ...],
        dtype: DTypeLike,
        width: int,
        is_named: bool,
    ) -> SlabFile:
        """Make a file that goes when this object does. A kill leaves it only if it is named."""
        if folder is not None and not os.access(folder, os.W_OK):
            folder = None
        handle, name = tempfile.mkstemp(SCRATCH_SUFFIX, "mda-onion-", folder)
        file = os.fdopen(handle, "r+b", buffering=0)
        dataset = cls(Path(name).absolute(), shape, dtype, width)
        dataset._is_shared = is_named
        dataset._file = file
        weakref.finalize(dataset, _discard, file, dataset.path, os.getpid())
        try_to_lock(file)  # which tells it from the files of a killed run
        n_slabs = math.ceil(shape[1] / width)
        file.truncate(n_slabs * dataset._slab_bytes)
        if not is_named:
            with suppress(OSError):  # Windows keeps the name of an open file
                dataset.path.unlink()
        return dataset

    @cached_property
    def _file(self) -> IO[bytes]:
        file = self.path.open("r+b", buffering=0)
        weakref.finalize(self, file.close)
        return file

    def __reduce__(self) -> tuple[Any, ...]:
        return SlabFile, (self.path, self.shape, self.dtype, self.width)

    def __getitem__(self, key: Slices) -> np.ndarray:
        frames, atoms = index_ranges(key, self.shape[:2])
        if not frames or not atoms:
            values = np.empty((len(frames), len(atoms), *self.shape[2:]), self.dtype)
            return values[:, :, *key[2:]]
        parts = []
        for offset, slab_atoms in self._slabs(frames.start, atoms):
            slab = self._read(offset, frames[-1] + 1 - frames.start, len(slab_atoms))
            first = atoms.start - slab_atoms.start
            if first < 0:
                first %= atoms.step
            part = slab[:: frames.step, first : atoms.stop - slab_atoms.start : atoms.step]
            # A copy, so that the rest of the slab is freed.
            parts.append(slab if part.shape == slab.shape else part.copy())
        values = parts[0] if len(parts) == 1 else np.concatenate(parts, axis=1)
        return values[:, :, *key[2:]]

    def __setitem__(self, key: Slices, values: np.ndarray) -> None:
        """The slices have no steps, and cover all dimensions."""
        frames, atoms = index_ranges(key, self.shape[:2])
        for offset, slab_atoms in self._slabs(frames.start, atoms):
            first = max(slab_atoms.start, atoms.start)
            stop = min(slab_atoms.stop, atoms.stop)
            part = values[:, first - atoms.start : stop - atoms.start]
            if stop - first == len(slab_atoms):
                self._write(offset, part)
            else:
                slab = self._read(offset, len(frames), len(slab_atoms))
                slab[:, first - slab_atoms.start : stop - slab_atoms.start] = part
                self._write(offset, slab)

    def flush(self) -> None:
        """Let other machines read what this one has written, even if it then fails."""
        if self._is_shared:
            os.fsync(self._file.fileno())

    def _slabs(self, first_frame: int, atoms: range) -> Iterator[tuple[int, range]]:
        """For each slab with some of the atoms, yield where that frame starts, and its atoms."""
        for index in range(atoms.start // self.width, math.ceil(atoms.stop / self.width)):
            slab_atoms = range(index * self.width, min((index + 1) * self.width, self.shape[1]))
            frame_bytes = len(slab_atoms) * self._atom_bytes
            yield index * self._slab_bytes + first_frame * frame_bytes, slab_atoms

    def _read(self, offset: int, n_frames: int, n_atoms: int) -> np.ndarray:
        values = np.empty((n_frames, n_atoms, *self.shape[2:]), self.dtype)
        with self._lock:
            _read_into(values.reshape(-1).view(np.uint8), self._file, offset)
        return values

    def _write(self, offset: int, values: np.ndarray) -> None:
        values = np.ascontiguousarray(values, self.dtype)
        remaining = values.reshape(-1).view(np.uint8).data
        with self._lock:
            self._file.seek(offset)
            while remaining:
                n_written = self._file.write(remaining)
                remaining = remaining[n_written:]


def _discard(file: IO[bytes], path: Path, owner_pid: int) -> None:
    with suppress(OSError):
        file.close()
        if os.getpid() == owner_pid:  # and not a child of a fork
            path.unlink()


def remove_stale_scratch(folder: Path) -> None:
    """Remove what killed runs have left. A living process holds a lock on each file of its own."""
    for path in folder.glob(f"mda-onion-*{SCRATCH_SUFFIX}"):
        with suppress(OSError), path.open("r+b") as file:
            if try_to_lock(file):
                path.unlink()


@dataclass(frozen=True)
class StridedFile:
    """An array that lies in a file as it would in memory, as in a .npy file."""

    path: Path
    offset: int  # of its first value, in bytes
    shape: tuple[int, ...]
    strides: tuple[int, ...]
    dtype: np.dtype

    @classmethod
    def behind(cls, array: np.ndarray) -> StridedFile | None:
        """Return the file of a view of a `numpy.memmap`, if it still has the array's values."""
        root = array
        while isinstance(root.base, np.ndarray):
            root = root.base
        if not isinstance(root, np.memmap) or not root.filename or root.mode == "c":
            return None
        if not _is_mapped_from(root.ctypes.data, Path(root.filename)):
            return None
        root.flush()
        offset = root.offset + array.ctypes.data - root.ctypes.data
        return cls(Path(root.filename), offset, array.shape, array.strides, array.dtype)

    def __getitem__(self, key: Slices) -> np.ndarray:
        """It reads, as a mapping is slow to fault in, and counts as this process's memory."""
        offset = self.offset
        shape = []
        strides = []
        for indices, stride in zip(index_ranges(key, self.shape), self.strides, strict=True):
            offset += indices.start * stride
            shape.append(len(indices))
            strides.append(indices.step * stride)
        part = replace(self, offset=offset, shape=tuple(shape), strides=tuple(strides))
        with self.path.open("rb", buffering=0) as file:
            return part.read(file)

    @property
    def span(self) -> range:
        """The bytes from its first value to its last."""
        start = self.offset
        stop = self.offset + self.dtype.itemsize
        for size, stride in zip(self.shape, self.strides, strict=True):
            if stride < 0:
                start += (size - 1) * stride
            else:
                stop += (size - 1) * stride
        return range(start, stop)

    def read(self, file: IO[bytes]) -> np.ndarray:
        """Read all its values, in as few calls as can be without reading far more bytes."""
        n_bytes = math.prod(self.shape) * self.dtype.itemsize
        if n_bytes == 0:
            return np.empty(self.shape, self.dtype)
        affordable_bytes = 2 * n_bytes + PAGE_BYTES
        axis = self._outermost_axis()
        stride = self.strides[axis]
        span = self.span

        has_small_gaps = abs(stride) < SMALL_GAP_BYTES and len(span) < MAX_READ_BYTES
        if has_small_gaps or len(span) <= affordable_bytes:  # one read
            buffer = np.empty(len(span), np.uint8)
            _read_into(buffer, file, span.start)
            start = self.offset - span.start
            return np.ndarray(self.shape, self.dtype, buffer, start, self.strides)

        n_lines = self.shape[axis]
        line_span = self._line(axis, 0).span
        if n_lines * len(line_span) <= affordable_bytes:  # one read for each line
            lines = np.empty((n_lines, len(line_span)), np.uint8)
            for index, line in enumerate(lines):
                _read_into(line, file, line_span.start + index * stride)
            strides = list(self.strides)
            strides[axis] = len(line_span)
            start = self.offset - line_span.start
            return np.ndarray(self.shape, self.dtype, lines, start, strides)

        parts = [self._line(axis, index).read(file).copy() for index in range(n_lines)]
        return np.concatenate(parts, axis=axis)

    def _outermost_axis(self) -> int:
        """Return the axis along which its values lie furthest apart."""
        gaps = [
            abs(stride) if size > 1 else 0
            for size, stride in zip(self.shape, self.strides, strict=True)
        ]
        return gaps.index(max(gaps))

    def _line(self, axis: int, index: int) -> StridedFile:
        """Return the part that has one index along an axis."""
        shape = list(self.shape)
        shape[axis] = 1
        return replace(self, offset=self.offset + index * self.strides[axis], shape=tuple(shape))


def _is_mapped_from(address: int, path: Path) -> bool:
    """Whether `path` still leads to the file that is mapped at an address. Only Linux tells."""
    if not MEMORY_MAPS.exists():
        return True
    for line in MEMORY_MAPS.read_text(errors="replace").splitlines():
        fields = line.split(maxsplit=5)  # addresses, permissions, offset, device, inode and name
        start, stop = (int(bound, 16) for bound in fields[0].split("-"))
        if start <= address < stop:
            has_name = fields[5:] == [str(path.resolve())]  # a replaced file's ends in "(deleted)"
            return path.exists() and (has_name or int(fields[4]) == path.stat().st_ino)
    return False


def _read_into(buffer: np.ndarray, file: IO[bytes], offset: int) -> None:
    """Fill an array of bytes from the file."""
    remaining = buffer.data
    while remaining:
        if hasattr(os, "preadv"):
            n_read = os.preadv(file.fileno(), [remaining], offset)
        else:
            file.seek(offset)
            n_read = file.readinto(remaining)  # type: ignore[attr-defined]
        if not n_read:
            raise OSError(f"{file.name} has been cut short")
        remaining = remaining[n_read:]
        offset += n_read


class Hdf5Dataset:
    """An array in a result file."""

    def __init__(self, dataset: h5py.Dataset) -> None:
        self._dataset = dataset
        self._name = dataset.name
        self.path = Path(dataset.file.filename).absolute()
        self.shape = dataset.shape
        self.dtype = dataset.dtype

    @property
    def is_in_place(self) -> bool:
        """Whether the path still leads to the file that was opened."""
        try:
            opened = os.fstat(self._dataset.file.id.get_vfd_handle())
            return os.path.samestat(opened, self.path.stat())
        except OSError:
            return False

    def __reduce__(self) -> tuple[Any, ...]:
        return _open_hdf5_dataset, (self.path, self._name)

    def __getitem__(self, key: Slices) -> np.ndarray:
        return self._dataset[key]


def _open_hdf5_dataset(path: Path, name: str) -> Hdf5Dataset:
    import h5py

    return Hdf5Dataset(h5py.File(path, "r", locking=False)[name])
