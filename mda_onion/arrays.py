"""Arrays of shape (n_frames, n_atoms, ...), in memory or on disk, and how to walk them."""

from __future__ import annotations

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin
from numpy.typing import DTypeLike

from .disk_files import Dataset, Key, SlabFile

# Values read from disk at once, and values worked on at once, which should stay in the cache.
SLAB = 1 << 23
BLOCK = 1 << 18
CHUNK = 1 << 16
# The inner loops run along the atoms, so even a block of a long run has so many.
MIN_BLOCK_WIDTH = 64
# Signals that come from disk stay there above this size.
MAX_LOADED_BYTES = 1 << 27


class DiskArray(NDArrayOperatorsMixin):
    """A read-on-demand array in a file. Slice it, or load it with `numpy.asarray`."""

    def __init__(self, dataset: Dataset, folder: Path | None, identity: str | None = None) -> None:
        self.dataset, self.folder = dataset, folder
        self.identity = identity  # where its values came from, if that tells them from all others
        self.shape, self.dtype = dataset.shape, dataset.dtype
        self.ndim, self.size = len(self.shape), math.prod(self.shape)
        self.nbytes = self.size * self.dtype.itemsize

    @classmethod
    def scratch(
        cls,
        folder: Path | None,
        shape: tuple[int, ...],
        dtype: DTypeLike,
        width: int | None = None,
        is_named: bool = False,
    ) -> DiskArray:
        """A new array, in a file that goes when the array or the process does."""
        width = width or slab_width(shape)
        return cls(SlabFile.scratch(folder, shape, dtype, width, is_named), folder)

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, key: Any) -> Any:
        outer, inner = self._split(key)
        return self.dataset[outer][inner]

    def __setitem__(self, key: Any, values: np.ndarray) -> None:
        if not isinstance(self.dataset, SlabFile):
            raise OSError("This array is in a file that is only read. Copy it with numpy.array.")
        if isinstance(key, np.ndarray) and key.dtype == bool and key.ndim > 1:
            self._set_where(key, np.asarray(values))
            return
        outer, inner = self._split(key)
        box = tuple(slice(one.start, one.stop) for one in outer[:2])
        sizes = (len(range(size)[one]) for one, size in zip(box, self.shape, strict=False))
        shape = (*sizes, *self.shape[len(box) :])
        if box != outer or not all(isinstance(one, slice) and not one.step for one in inner):
            part, values = values, self.dataset[box]
            values[*(slice(None, None, one.step) for one in outer[:2]), *outer[2:]][inner] = part
        self.dataset[box], self.identity = np.broadcast_to(values, shape), None

    def _set_where(self, mask: np.ndarray, values: np.ndarray) -> None:
        each = np.broadcast_to(values, (int(np.count_nonzero(mask)), *self.shape[mask.ndim :]))
        for frames in slices(range(0, len(self), _step(self.shape, 0, SLAB))):
            rows, count = self[frames], np.count_nonzero(mask[frames])
            rows[mask[frames]], each = each[:count], each[count:]
            self[frames] = rows

    def _split(self, key: Any) -> tuple[Key, tuple[Any, ...]]:
        """Datasets take forward slices. Any other index is applied to what they span."""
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
        return tuple(outer), tuple(inner)

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> np.ndarray:
        return np.asarray(self.dataset[()], dtype)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        loaded = (np.asarray(one) if isinstance(one, DiskArray) else one for one in inputs)
        return getattr(ufunc, method)(*loaded, **options)

    def __reduce__(self) -> tuple[object, ...]:
        return np.asarray, (np.asarray(self),)

    def __repr__(self) -> str:
        return f"<array on disk, shape {self.shape}, {self.dtype}>"


Array = np.ndarray | DiskArray


def chunk_shape(shape: tuple[int, ...]) -> tuple[int, ...]:
    """Tiles that serve both a frame at a time and a few atoms at a time."""
    atoms = min(shape[1], 2 ** int(math.log2(min(2048, max(16, SLAB // 2 // shape[0])))))
    return (min(shape[0], max(1, CHUNK // atoms)), atoms, *shape[2:])


def empty_beside(array: Array, shape: tuple[int, ...], dtype: DTypeLike) -> Array:
    """A new array that is on disk if `array` is."""
    if isinstance(array, DiskArray):
        return DiskArray.scratch(array.folder, shape, dtype, slab_width(array.shape))
    return np.empty(shape, dtype)


def finish_writing(array: Array) -> None:
    """A task calls it last, as the next one to read the array may be on another machine."""
    if isinstance(array, DiskArray) and isinstance(array.dataset, SlabFile):
        array.dataset.flush()


def stays_on_disk(n_bytes: int) -> bool:
    return n_bytes > MAX_LOADED_BYTES


def _step(shape: tuple[int, ...], axis: int, budget: int) -> int:
    step = max(1, budget * shape[axis] // max(1, math.prod(shape)))
    # Whole tiles in memory too, so that sums are taken in the same order as from disk.
    tile = chunk_shape(shape)[axis]
    return step // tile * tile or step


def slab_width(shape: tuple[int, ...]) -> int:
    """The atoms that can be read at once."""
    return _step(shape, 1, SLAB)


def slices(starts: range) -> Iterator[slice]:
    """From each start to the next, and from the last one to the range's end."""
    return (slice(start, min(start + starts.step, starts.stop)) for start in starts)


def slab_starts(array: Array) -> range:
    return range(0, array.shape[1], slab_width(array.shape))


def atom_slabs(array: Array) -> Iterator[tuple[slice, np.ndarray]]:
    """All frames of as many atoms as can be read at once."""
    for atoms in slices(slab_starts(array)):
        yield atoms, array[:, atoms]


def blocks_of(slab: np.ndarray) -> Iterator[tuple[slice, np.ndarray]]:
    width = max(MIN_BLOCK_WIDTH, _step(slab.shape, 1, BLOCK))
    return ((atoms, slab[:, atoms]) for atoms in slices(range(0, slab.shape[1], width)))


def atom_blocks(array: Array) -> Iterator[tuple[slice, np.ndarray]]:
    """All frames of a few atoms at a time."""
    for outer, slab in atom_slabs(array):
        for inner, block in blocks_of(slab):
            yield slice(outer.start + inner.start, outer.start + inner.stop), block


def for_kernel(array: np.ndarray) -> np.ndarray:
    """As kernels take it: any other layout, or a read-only array, would be compiled for anew."""
    flags = array.flags
    return array if flags.c_contiguous and flags.writeable else array.copy()


def all_finite(array: np.ndarray) -> bool:
    """Of a sum of squares first, which is several times faster."""
    return math.isfinite(np.vdot(array, array)) or bool(np.isfinite(array).all())


def spaced_indices(n: int, most: int) -> np.ndarray:
    """Up to `most` indices below `n`, from the first to the last."""
    return np.unique(np.linspace(0, n - 1, min(n, most)).round().astype(int))
