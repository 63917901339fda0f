"""Arrays of shape (n_frames, n_atoms, ...), in memory or on disk, and how to walk them."""

from __future__ import annotations

import math
import mmap
import os
import tempfile
import weakref
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin
from numpy.typing import DTypeLike

if TYPE_CHECKING:
    import h5py

# Values read from disk at once, and values worked on at once, which should stay in the cache.
SLAB = 1 << 23
BLOCK = 1 << 16
CHUNK = 1 << 16
# Signals that come from disk stay there above this size.
MAX_LOADED_BYTES = 1 << 27


class DiskArray(NDArrayOperatorsMixin):
    """A read-on-demand array in an HDF5 file. Slice it, or load it with `numpy.asarray`."""

    def __init__(self, dataset: h5py.Dataset, folder: Path | None) -> None:
        self._dataset, self._folder = dataset, folder
        self.shape: tuple[int, ...] = dataset.shape
        self.dtype, self.ndim, self.size = dataset.dtype, dataset.ndim, dataset.size
        self.nbytes = self.size * self.dtype.itemsize

    @classmethod
    def scratch(cls, folder: Path | None, shape: tuple[int, ...], dtype: DTypeLike) -> DiskArray:
        """A new array, in a file that goes when the array or the process does."""
        import h5py

        writable = folder is not None and os.access(folder, os.W_OK)
        handle, name = tempfile.mkstemp(".scratch", dir=folder if writable else None)
        os.close(handle)
        file = h5py.File(name, "w", rdcc_nbytes=0, locking=False)
        chunks = chunk_shape(shape)
        array = cls(file.create_dataset("values", shape, dtype, chunks=chunks), folder)
        _remove(Path(name))  # the open file lives on without its name, except on Windows
        weakref.finalize(array, _close, file, Path(name))
        return array

    def beside(self, shape: tuple[int, ...], dtype: DTypeLike) -> DiskArray:
        """A new array on the same disk."""
        return self.scratch(self._folder, shape, dtype)

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, key: Any) -> Any:
        # HDF5 takes forward slices; whatever else is asked for is done on their bounding box.
        outer: list[Any] = []
        inner: list[Any] = []
        keys = list(key) if isinstance(key, tuple) else [key]
        for at in [i for i, index in enumerate(keys) if index is Ellipsis]:
            keys[at : at + 1] = [slice(None)] * (self.ndim - len(keys) + 1)
        for index, size in zip(keys, self.shape, strict=False):
            if isinstance(index, slice) and (index.step or 1) > 0:
                outer.append(index)
                inner.append(slice(None))
                continue
            wanted = np.arange(size)[index]
            low, high = (wanted.min(), wanted.max() + 1) if wanted.size else (0, 0)
            outer.append(slice(low, high))
            inner.append(
                slice(None, None, index.step) if isinstance(index, slice) else wanted - low
            )
        return self._dataset[tuple(outer)][tuple(inner)]

    def __setitem__(self, key: Any, values: np.ndarray) -> None:
        self._dataset[key] = values

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> np.ndarray:
        return np.asarray(self._dataset[...], dtype)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        loaded = (np.asarray(one) if isinstance(one, DiskArray) else one for one in inputs)
        return getattr(ufunc, method)(*loaded, **options)

    def __reduce__(self) -> tuple[object, ...]:
        return np.asarray, (np.asarray(self),)

    def __repr__(self) -> str:
        return f"<array on disk, shape {self.shape}, {self.dtype}>"


Array = np.ndarray | DiskArray


def _remove(path: Path) -> None:
    with suppress(OSError):
        path.unlink()


def _close(file: h5py.File, path: Path) -> None:
    with suppress(OSError, RuntimeError):
        file.close()
    _remove(path)


def chunk_shape(shape: tuple[int, ...]) -> tuple[int, ...]:
    """Tiles that serve both a frame at a time and a few atoms at a time."""
    atoms = min(shape[1], 2 ** int(math.log2(min(2048, max(16, SLAB // 2 // shape[0])))))
    return (min(shape[0], max(1, CHUNK // atoms)), atoms, *shape[2:])


def empty_beside(array: Array, shape: tuple[int, ...], dtype: DTypeLike) -> Array:
    """A new array that is on disk if `array` is."""
    if isinstance(array, DiskArray):
        return array.beside(shape, dtype)
    return np.empty(shape, dtype)


def stays_on_disk(n_bytes: int) -> bool:
    return n_bytes > MAX_LOADED_BYTES


def _slices(array: Array, axis: int, budget: int) -> Iterator[slice]:
    step = max(1, budget * array.shape[axis] // max(1, array.size))
    # Whole tiles in memory too, so that sums are taken in the same order as from disk.
    tile = chunk_shape(array.shape)[axis]
    step = step // tile * tile or step
    for start in range(0, array.shape[axis], step):
        yield slice(start, min(start + step, array.shape[axis]))


def atom_slabs(array: Array) -> Iterator[tuple[slice, np.ndarray]]:
    """All frames of as many atoms as can be read at once."""
    for atoms in _slices(array, 1, SLAB):
        yield atoms, array[:, atoms]


def atom_blocks(array: Array) -> Iterator[tuple[slice, np.ndarray]]:
    """All frames of a few atoms at a time."""
    for outer, slab in atom_slabs(array):
        for inner in _slices(slab, 1, BLOCK):
            yield slice(outer.start + inner.start, outer.start + inner.stop), slab[:, inner]


def frame_slabs(array: Array) -> Iterator[tuple[slice, np.ndarray]]:
    """All atoms of as many frames as can be read at once."""
    for frames in _slices(array, 0, SLAB):
        yield frames, array[frames]


def owned(array: np.ndarray, folder: Path) -> Array:
    """A copy in floats, on disk if it is large. A mapped file is let go of, piece by piece."""
    dtype = np.result_type(array.dtype, np.float32)
    if not stays_on_disk(array.size * dtype.itemsize):
        return np.array(array, dtype, order="C")
    copy, mapping = DiskArray.scratch(folder, array.shape, dtype), getattr(array, "_mmap", None)
    axis = int(np.argmax(array.strides[:2]))
    for part in _slices(copy, axis, SLAB):
        key = (slice(None), part) if axis else part
        copy[key] = np.array(array[key], dtype)
        if mapping is not None and hasattr(mmap, "MADV_DONTNEED"):
            mapping.madvise(mmap.MADV_DONTNEED)
    return copy


def evenly(n: int, most: int) -> np.ndarray:
    """Up to `most` indices below `n`, from the first to the last."""
    return np.unique(np.linspace(0, n - 1, min(n, most)).round().astype(int))
