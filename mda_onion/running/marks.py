"""Checksums of all that the descriptors have seen of a frame."""

from __future__ import annotations

import zlib
from collections.abc import Iterable

import numpy as np
from MDAnalysis.coordinates.base import ProtoReader
from MDAnalysis.coordinates.timestep import Timestep

from ..trajectory.columns import columns_of
from ..trajectory.reading import checksum, read

# From a part of the frame to its checksum. A column is in it once a descriptor has asked for it.
Marks = dict[str, int]
POSITIONS, VELOCITIES, COLUMN = "positions or box", "velocities", "column "


def marks_of(ts: Timestep) -> Marks:
    return {POSITIONS: checksum(ts), VELOCITIES: mark(ts.velocities) if ts.has_velocities else -1}


def mark(values: np.ndarray) -> int:
    return zlib.crc32(np.ascontiguousarray(values).data)


def difference(ts: Timestep, now: Marks, stored: Iterable[Marks]) -> str | None:
    """The part of the frame that is not as it was."""
    for part, before in (pair for marks in stored for pair in marks.items()):
        if part not in now:
            now[part] = mark(columns_of(ts)(part.removeprefix(COLUMN)))
        if now[part] != before:
            return part
    return None


def catch_up(reader: ProtoReader, earlier: Iterable[int]) -> None:
    """Read the `earlier` frames if a transformation may remember them, as NoJump does."""
    if getattr(reader, "transformations", None):
        for frame in (0, *earlier):
            read(reader, frame)
