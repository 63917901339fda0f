"""Where the values of an array on disk are. Each kind is read by a tuple of forward slices.

A dataset is pickled as its address, so a worker that sees the same files can read it too.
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

SCRATCH = ".scratch"
# Slabs start on a page of their own, as a network file system may write whole pages back.
PAGE = 1 << 16
SMALL_GAP, MOST_BYTES = 1 << 12, 1 << 25
ALL = slice(None)
MAPPINGS = Path("/proc/self/maps")

Key = tuple[slice, ...]


class Dataset(Protocol):
    @property
    def shape(self) -> tuple[int, ...]: ...

    @property
    def dtype(self) -> np.dtype: ...

    def __getitem__(self, key: Key) -> np.ndarray: ...


def ranges(key: Key, shape: tuple[int, ...]) -> tuple[range, range]:
    """Of the frames and of the atoms."""
    frames, atoms = (*key, ALL, ALL)[:2]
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
        with self._lock:
            _fill(values.reshape(-1).view(np.uint8), self._file, offset)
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
        if not _is_still_at(root.ctypes.data, Path(root.filename)):
            return None
        root.flush()
        offset = root.offset + array.ctypes.data - root.ctypes.data
        return cls(Path(root.filename), offset, array.shape, array.strides, array.dtype)

    def __getitem__(self, key: Key) -> np.ndarray:
        """By reading, as a mapping is slow to fault in, and counts as this process's memory."""
        chosen = [range(size)[(*key, ALL, ALL, ALL)[i]] for i, size in enumerate(self.shape)]
        pairs = list(zip(chosen, self.strides, strict=True))
        offset = self.offset + sum(one.start * stride for one, stride in pairs)
        strides = tuple(one.step * stride for one, stride in pairs)
        part = replace(self, offset=offset, shape=tuple(map(len, chosen)), strides=strides)
        with self.path.open("rb", buffering=0) as file:
            return part.read(file)

    def _along(self, axis: int, start: int, count: int) -> Mapped:
        shape = (*self.shape[:axis], count, *self.shape[axis + 1 :])
        return replace(self, offset=self.offset + start * self.strides[axis], shape=shape)

    @property
    def span(self) -> range:
        """The bytes from its first value to its last."""
        reaches = [
            (size - 1) * stride for size, stride in zip(self.shape, self.strides, strict=True)
        ]
        low, high = (sum(limit(0, one) for one in reaches) for limit in (min, max))
        return range(self.offset + low, self.offset + high + self.dtype.itemsize)

    def read(self, file: IO[bytes]) -> np.ndarray:
        if not (n_bytes := math.prod(self.shape) * self.dtype.itemsize):
            return np.empty(self.shape, self.dtype)
        axis = max(range(len(self.shape)), key=lambda i: abs(self.strides[i]) * (self.shape[i] > 1))
        span, line, count = self.span, self._along(axis, 0, 1).span, self.shape[axis]
        # A small gap takes less time to read than to skip.
        is_close = abs(self.strides[axis]) < SMALL_GAP and len(span) < MOST_BYTES
        if is_close or len(span) <= 2 * n_bytes + PAGE:
            _fill(buffer := np.empty(len(span), np.uint8), file, span.start)
            return np.ndarray(
                self.shape, self.dtype, buffer, self.offset - span.start, self.strides
            )
        if count * len(line) <= 2 * n_bytes + PAGE:  # one stretch of bytes for each line
            for index, row in enumerate(buffer := np.empty((count, len(line)), np.uint8)):
                _fill(row, file, line.start + index * self.strides[axis])
            strides = (*self.strides[:axis], len(line), *self.strides[axis + 1 :])
            return np.ndarray(self.shape, self.dtype, buffer, self.offset - line.start, strides)
        parts = (self._along(axis, index, 1).read(file).copy() for index in range(count))
        return np.concatenate(list(parts), axis=axis)


def _is_still_at(address: int, path: Path) -> bool:
    """Whether `path` still leads to the file that is mapped there. Only Linux tells."""
    if not MAPPINGS.exists():
        return True
    for line in MAPPINGS.read_text(errors="replace").splitlines():
        span, _, _, _, inode, *name = line.split(maxsplit=5)
        start, stop = (int(end, 16) for end in span.split("-"))
        if start <= address < stop:
            is_named = name == [str(path.resolve())]  # a replaced file's name ends in "(deleted)"
            return path.exists() and (is_named or int(inode) == path.stat().st_ino)
    return False


def _fill(buffer: np.ndarray, file: IO[bytes], offset: int) -> None:
    """`buffer` is of bytes."""
    left = buffer.data
    while left:
        if hasattr(os, "preadv"):
            count = os.preadv(file.fileno(), [left], offset)
        else:
            file.seek(offset)
            count = file.readinto(left)  # type: ignore[attr-defined]
        if not count:
            raise OSError(f"{file.name} has been cut short")
        left, offset = left[count:], offset + count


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
