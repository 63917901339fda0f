"""Large signals, copied and smoothed by the workers into files that serve a few atoms at a time."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from ..arrays import Array, DiskArray, finish_writing, slab_starts, slices, stays_on_disk
from ..datasets import Mapped
from ..engine.smoothing import smooth_in_place
from ..engine.team import Step
from ..files import file_identity
from .teamwork import crew_for, identity_of
from .workplace import SERIAL, Workplace

# A task takes so many frames of many atoms, so that it reads and writes long stretches of bytes.
# In each slab they fill whole pages, which no two tasks may share.
BAND = 1 << 14


def assembled(source: DiskArray, place: Workplace) -> DiskArray:
    """A copy in floats."""
    starts, n_frames = slab_starts(source), len(source)
    width = starts.step * max(1, n_frames // BAND)
    boxes = [
        (frames, atoms)
        for frames in slices(range(0, n_frames, BAND))
        for atoms in slices(range(0, starts.stop, width))
    ]
    return _rewritten(source, boxes, 1, place, "Sorting by atom")


def smoothed(signals: Array, width: int, place: Workplace) -> Array:
    """A copy, with a moving average over `width` frames."""
    if isinstance(signals, np.ndarray):
        smooth_in_place(copy := signals.copy(), width)
        return copy
    boxes = [(slice(None), atoms) for atoms in slices(slab_starts(signals))]
    return _rewritten(signals, boxes, width, place, "Smoothing")


def owned(array: Array, folder: Path, place: Workplace) -> Array:
    """A copy in floats, which is on disk if it is large."""
    dtype = np.result_type(array.dtype, np.float32)
    if not stays_on_disk(array.size * dtype.itemsize):
        return np.array(array, dtype, order="C")
    if isinstance(array, np.ndarray) and (mapped := Mapped.behind(array)):
        return assembled(DiskArray(mapped, folder, f"{file_identity(mapped.path)} {mapped}"), place)
    return assembled(DiskArray(array, folder, identity_of(array)), place._replace(backend=SERIAL))


def _rewritten(
    source: DiskArray, boxes: list[tuple[slice, slice]], width: int, place: Workplace, title: str
) -> DiskArray:
    with crew_for([source], place) as crew:
        target = crew.output(source, source.shape, np.result_type(source.dtype, np.float32))
        assert isinstance(target, DiskArray)
        count = crew.n_parts(step := Step(title, None), len(boxes))
        parts = {
            i: boxes[len(boxes) * i // count : len(boxes) * (i + 1) // count] for i in range(count)
        }
        crew.results(step, _rewrite, (source, target, width), parts)
    target.identity = source.identity and f"{source.identity} {width}"
    return target


def _rewrite(given: tuple[DiskArray, DiskArray, int], boxes: list[tuple[slice, slice]]) -> None:
    source, target, width = given
    for box in boxes:
        smooth_in_place(values := source[box].astype(target.dtype, copy=width > 1), width)
        target[box] = values
    finish_writing(target)
