"""Copying and smoothing signals that may be too large for memory.

The workers write them into a file that serves all frames of a few atoms at a time, which is what
the clustering reads.
"""

from __future__ import annotations

from pathlib import Path

import numpy as np

from ..arrays import Array, DiskArray, finish_writing, slab_starts, slices, stays_on_disk
from ..disk_files import StridedFile
from ..engine.signals import smooth_in_place
from ..files import file_identity
from ..parallel.executor import Stage
from .context import RunContext, executor_for, identity_of

# A task takes so many frames of many atoms, so that it reads and writes long stretches of bytes.
# In each slab they fill whole pages, which no two tasks may share.
FRAMES_PER_TILE = 1 << 14

Tile = tuple[slice, slice]  # of frames and of atoms


def sort_by_atom(source: DiskArray, context: RunContext) -> DiskArray:
    """Return a copy in floats."""
    n_frames, n_atoms = source.shape[:2]
    slabs_per_tile = max(1, n_frames // FRAMES_PER_TILE)
    atoms_per_tile = slab_starts(source).step * slabs_per_tile
    tiles = []
    for frames in slices(range(0, n_frames, FRAMES_PER_TILE)):
        for atoms in slices(range(0, n_atoms, atoms_per_tile)):
            tiles.append((frames, atoms))
    return _copy_tiles(source, tiles, 1, context, "Sorting by atom")


def smoothed_copy(signals: Array, smooth: int, context: RunContext) -> Array:
    """Return a copy with a moving average over `smooth` frames."""
    if isinstance(signals, np.ndarray):
        copy = signals.copy()
        smooth_in_place(copy, smooth)
        return copy
    tiles = [(slice(None), atoms) for atoms in slices(slab_starts(signals))]
    return _copy_tiles(signals, tiles, smooth, context, "Smoothing")


def copy_as_floats(array: Array, folder: Path, context: RunContext) -> Array:
    """Return a copy in floats, which is in a file in `folder` if it is large."""
    dtype = np.result_type(array.dtype, np.float32)
    if not stays_on_disk(array.size * dtype.itemsize):
        return np.array(array, dtype, order="C")
    in_file = StridedFile.behind(array) if isinstance(array, np.ndarray) else None
    if in_file:
        identity = f"{file_identity(in_file.path)} {in_file}"
        return sort_by_atom(DiskArray(in_file, folder, identity), context)
    return sort_by_atom(DiskArray(array, folder, identity_of(array)), context.without_workers())


def _copy_tiles(
    source: DiskArray, tiles: list[Tile], smooth: int, context: RunContext, title: str
) -> DiskArray:
    with executor_for([source], context) as executor:
        target = executor.new_array(source, source.shape, np.result_type(source.dtype, np.float32))
        assert isinstance(target, DiskArray)
        stage = Stage(title, None)
        n_parts = executor.n_parts(stage, len(tiles))
        bounds = [len(tiles) * part // n_parts for part in range(n_parts + 1)]
        parts = {part: tiles[bounds[part] : bounds[part + 1]] for part in range(n_parts)}
        executor.map(stage, _copy_part, (source, target, smooth), parts)
    target.identity = f"{source.identity} {smooth}" if source.identity else None
    return target


def _copy_part(shared: tuple[DiskArray, DiskArray, int], tiles: list[Tile]) -> None:
    source, target, smooth = shared
    for tile in tiles:
        values = source[tile].astype(target.dtype, copy=smooth > 1)
        smooth_in_place(values, smooth)
        target[tile] = values
    finish_writing(target)
