"""Arrays of shape (n_frames, n_atoms, ...), in memory or on disk, and how to go through them.

A *slab* is all frames of as many atoms as are read from disk at once. A *block* is all frames of
fewer atoms, as many as stay in the processor's cache.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin
from numpy.typing import DTypeLike

from .disk_files import Dataset, SlabFile, Slices

# The values in a slab, in a block, and in one of the tiles that a result file is made of.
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
        self.dataset = dataset
        self.folder = folder  # for the files of arrays that are made from this one
        self.identity = identity  # where its values came from, if that tells them from all others
        self.shape = dataset.shape
        self.dtype = dataset.dtype
        self.ndim = len(self.shape)
        self.size = math.prod(self.shape)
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
        span, within_span = self._split_key(key)
        return self.dataset[span][within_span]

    def __setitem__(self, key: Any, values: np.ndarray) -> None:
        if not isinstance(self.dataset, SlabFile):
            raise OSError("This array is in a file that is only read. Copy it with numpy.array.")
        if isinstance(key, np.ndarray) and key.dtype == bool and key.ndim > 1:
            self._set_where(key, np.asarray(values))
            return
        span, within_span = self._split_key(key)
        # The file is written in whole rectangles of frames and atoms.
        rectangle = tuple(slice(index.start, index.stop) for index in span[:2])
        shape = list(self.shape)
        for axis, index in enumerate(rectangle):
            shape[axis] = len(range(shape[axis])[index])
        takes_whole_span = all(isinstance(index, slice) and not index.step for index in within_span)
        if rectangle != span or not takes_whole_span:
            present = self.dataset[rectangle]
            steps = [slice(None, None, index.step) for index in span[:2]]
            present[*steps, *span[2:]][within_span] = values
            values = present
        self.dataset[rectangle] = np.broadcast_to(values, shape)
        self.identity = None

    def _set_where(self, mask: np.ndarray, values: np.ndarray) -> None:
        n_set = int(np.count_nonzero(mask))
        remaining = np.broadcast_to(values, (n_set, *self.shape[mask.ndim :]))
        for frames in slices(range(0, len(self), _length_within(self.shape, 0, SLAB))):
            rows = self[frames]
            count = np.count_nonzero(mask[frames])
            rows[mask[frames]] = remaining[:count]
            remaining = remaining[count:]
            self[frames] = rows

    def _split_key(self, key: Any) -> tuple[Slices, tuple[Any, ...]]:
        """Split any index into forward slices, which a dataset takes, and an index into those."""
        indices = list(key) if isinstance(key, tuple) else [key]
        for position in [i for i, index in enumerate(indices) if index is Ellipsis]:
            indices[position : position + 1] = [slice(None)] * (self.ndim - len(indices) + 1)
        span: list[slice] = []
        within_span: list[Any] = []
        for index, size in zip(indices, self.shape, strict=False):
            if isinstance(index, slice) and (index.step or 1) > 0:
                span.append(index)
                within_span.append(slice(None))
                continue
            wanted = np.arange(size)[index]
            start = wanted.min() if wanted.size else 0
            stop = wanted.max() + 1 if wanted.size else 0
            span.append(slice(start, stop))
            if isinstance(index, slice):
                within_span.append(slice(None, None, index.step))
            else:
                within_span.append(wanted - start)
        return tuple(span), tuple(within_span)

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> np.ndarray:
        return np.asarray(self.dataset[()], dtype)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        loaded = [np.asarray(array) if isinstance(array, DiskArray) else array for array in inputs]
        return getattr(ufunc, method)(*loaded, **options)

    def __reduce__(self) -> tuple[object, ...]:
        return np.asarray, (np.asarray(self),)

    def __repr__(self) -> str:
        return f"<array on disk, shape {self.shape}, {self.dtype}>"


Array = np.ndarray | DiskArray


def chunk_shape(shape: tuple[int, ...]) -> tuple[int, ...]:
    """Return the shape of tiles that serve both a frame at a time and a few atoms at a time."""
    n_frames, n_atoms = shape[:2]
    half_slab = SLAB // 2 // n_frames
    power_of_two = 2 ** int(math.log2(min(2048, max(16, half_slab))))
    tile_atoms = min(n_atoms, power_of_two)
    tile_frames = min(n_frames, max(1, CHUNK // tile_atoms))
    return (tile_frames, tile_atoms, *shape[2:])


def empty_beside(array: Array, shape: tuple[int, ...], dtype: DTypeLike) -> Array:
    """Make a new array, which is on disk if `array` is."""
    if isinstance(array, DiskArray):
        return DiskArray.scratch(array.folder, shape, dtype, slab_width(array.shape))
    return np.empty(shape, dtype)


def finish_writing(array: Array) -> None:
    """A task calls this last, as the next one to read the array may be on another machine."""
    if isinstance(array, DiskArray) and isinstance(array.dataset, SlabFile):
        array.dataset.flush()


def stays_on_disk(n_bytes: int) -> bool:
    return n_bytes > MAX_LOADED_BYTES


def _length_within(shape: tuple[int, ...], axis: int, n_values: int) -> int:
    """Return the length along `axis` of a piece of the array that has about so many values."""
    length = max(1, n_values * shape[axis] // max(1, math.prod(shape)))
    # Whole tiles in memory too, so that sums are taken in the same order as from disk.
    tile_length = chunk_shape(shape)[axis]
    if length < tile_length:
        return length
    return length // tile_length * tile_length


def slab_width(shape: tuple[int, ...]) -> int:
    """Return the number of atoms in a slab."""
    return _length_within(shape, 1, SLAB)


def slices(starts: range) -> Iterator[slice]:
    """Yield a slice from each start to the next, and from the last one to the range's end."""
    for start in starts:
        yield slice(start, min(start + starts.step, starts.stop))


def slab_starts(array: Array) -> range:
    """Return the first atom of each slab."""
    return range(0, array.shape[1], slab_width(array.shape))


def atom_slabs(array: Array) -> Iterator[tuple[slice, np.ndarray]]:
    """Yield the atoms and the values of each slab."""
    for atoms in slices(slab_starts(array)):
        yield atoms, array[:, atoms]


def blocks_of(slab: np.ndarray) -> Iterator[tuple[slice, np.ndarray]]:
    """Yield the atoms, counted within the slab, and the values of each of its blocks."""
    width = max(MIN_BLOCK_WIDTH, _length_within(slab.shape, 1, BLOCK))
    for atoms in slices(range(0, slab.shape[1], width)):
        yield atoms, slab[:, atoms]


def atom_blocks(array: Array) -> Iterator[tuple[slice, np.ndarray]]:
    """Yield the atoms and the values of each block."""
    for slab_atoms, slab in atom_slabs(array):
        first = slab_atoms.start
        for atoms, block in blocks_of(slab):
            yield slice(first + atoms.start, first + atoms.stop), block


def for_kernel(array: np.ndarray) -> np.ndarray:
    """Return it contiguous and writable. For any other kind, a kernel would be compiled anew."""
    flags = array.flags
    return array if flags.c_contiguous and flags.writeable else array.copy()


def all_finite(array: np.ndarray) -> bool:
    """It tries a sum of squares first, which is several times faster."""
    return math.isfinite(np.vdot(array, array)) or bool(np.isfinite(array).all())


def spaced_indices(n: int, most: int) -> np.ndarray:
    """Return up to `most` evenly spaced indices below `n`, from the first to the last."""
    positions = np.linspace(0, n - 1, min(n, most))
    return np.unique(positions.round().astype(int))
