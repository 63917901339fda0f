"""Frames of binary files that are cut off, or that hold another number of atoms."""

import warnings
from pathlib import Path

import numpy as np
from MDAnalysis.coordinates.base import ProtoReader
from MDAnalysis.coordinates.DCD import DCDReader
from MDAnalysis.coordinates.memory import MemoryReader
from MDAnalysis.coordinates.XDR import XDRBaseReader

from ..arrays import evenly
from ..errors import TrajectoryWarning, warn
from .mdanalysis_internals import (
    dcd_bytes_after_last_frame,
    xdr_atom_count,
    xdr_bytes_read,
    xdr_offsets,
)
from .memory_readers import Arrays, SparseTracks
from .own_reader import OwnReader
from .parts import first_frames, parts_of
from .reading import READING_ERRORS

N_HEADERS_CHECKED = 1000
ATOM_COUNT_AT = {"XTC": 4, "TRR": 64}  # bytes into a frame


def broken_frames(reader: ProtoReader) -> list[int]:
    """The last frames of the files that a running or killed job has left cut."""
    broken: list[int] = []
    ends = [*first_frames(reader)[1:], len(reader)]
    for part, end in zip(parts_of(reader), ends, strict=True):
        if isinstance(part, OwnReader | Arrays | SparseTracks):  # they hold whole frames only
            continue
        if isinstance(part, XDRBaseReader):
            _require_one_atom_count(part)
        n_lost = _count_lost(reader, part, int(end))
        broken += range(end - n_lost, end)
        if n_lost or _has_partial_frame(part):
            warn(
                f"The last frame of {part.filename or 'the trajectory'} is cut off. "
                "The frames before it are used.",
                TrajectoryWarning,
            )
    return broken


def _require_one_atom_count(reader: ProtoReader) -> None:
    """The readers of XTC and TRR would write past their array, or leave stale positions in it."""
    frames, expected = evenly(len(reader), N_HEADERS_CHECKED), xdr_atom_count(reader)
    places = xdr_offsets(reader)[frames] + ATOM_COUNT_AT[reader.format]
    with Path(reader.filename).open("rb", buffering=0) as file:
        for frame, place in zip(frames.tolist(), places.tolist(), strict=True):
            file.seek(place)
            if (count := int.from_bytes(file.read(4))) != expected:
                raise ValueError(
                    f"Frame {frame} of {reader.filename} has {count:,} atoms, and the first has "
                    f"{expected:,}. Write the same atoms in every frame."
                )


def _count_lost(reader: ProtoReader, part: ProtoReader, end: int) -> int:
    """How many of the frames before `end` are counted, but not there."""
    if isinstance(part, MemoryReader):  # `transfer_to_memory` leaves zeros where reading failed
        frames = np.moveaxis(part.get_array(), part.stored_order.index("f"), 0)
        is_copy = part.filename is not None and part.n_atoms > 1
        return next((n for n, frame in enumerate(frames[::-1]) if frame.any()), 0) * is_copy
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "seek failed")
        try:
            reader[end - 1]
        except READING_ERRORS:
            return 1
    return 0


def _has_partial_frame(reader: ProtoReader) -> bool:
    """Whether bytes follow the last frame, which has just been read."""
    if not isinstance(reader, DCDReader | XDRBaseReader):
        return False
    size = Path(reader.filename).stat().st_size
    if isinstance(reader, XDRBaseReader):
        return bool(xdr_bytes_read(reader) < size)
    return bool(dcd_bytes_after_last_frame(reader, size))
