"""Checksums of all that the descriptors have seen of a frame.

A store keeps them beside the signals, and so can tell whether the trajectory has changed.
"""

from __future__ import annotations

import zlib
from collections.abc import Iterable

import numpy as np
from MDAnalysis.coordinates.timestep import Timestep

from ..io.raw_frames import column_getter
from ..io.reading import frame_checksum

# From a part of the frame to its checksum. A column is in it once a descriptor has asked for it.
FrameChecksums = dict[str, int]

# The parts. Stores hold these words, and messages show them.
POSITIONS = "positions or box"
VELOCITIES = "velocities"
COLUMN_PREFIX = "column "
NO_VELOCITIES = -1


def array_checksum(values: np.ndarray) -> int:
    return zlib.crc32(np.ascontiguousarray(values).data)


def checksums_of(timestep: Timestep) -> FrameChecksums:
    checksums = {POSITIONS: frame_checksum(timestep), VELOCITIES: NO_VELOCITIES}
    if timestep.has_velocities:
        checksums[VELOCITIES] = array_checksum(timestep.velocities)
    return checksums


def position_checksums(frames: Iterable[FrameChecksums]) -> np.ndarray:
    return np.array([checksums[POSITIONS] for checksums in frames], np.uint32)


def changed_part(
    timestep: Timestep, current: FrameChecksums, records: Iterable[FrameChecksums]
) -> str | None:
    """Name the part of the frame that is not as recorded. Columns get added to `current`."""
    for record in records:
        for part, recorded in record.items():
            if part not in current:
                read_column = column_getter(timestep)
                current[part] = array_checksum(read_column(part.removeprefix(COLUMN_PREFIX)))
            if current[part] != recorded:
                return part
    return None
