"""Reading one frame, with a clear error if it cannot be read."""

import math
import warnings
import zlib
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from MDAnalysis.coordinates.base import ProtoReader
from MDAnalysis.coordinates.timestep import Timestep

from ..spelling import option
from .mdanalysis_internals import box_numbers

READING_ERRORS = (OSError, EOFError, StopIteration, RuntimeError, ValueError, IndexError)


class UnreadableError(ValueError):
    """Its message already names the file, the cause and the cure."""


@contextmanager
def quiet_clock() -> Iterator[None]:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Reader has no dt information")
        yield


@contextmanager
def keeping_frame(reader: ProtoReader) -> Iterator[None]:
    """Leave the trajectory at the frame where it was found."""
    frame = reader.ts.frame
    try:
        with quiet_clock():
            yield
    finally:
        reader[max(frame, 0)]


def read(reader: ProtoReader, frame: int) -> Timestep:
    try:
        ts = reader[int(frame)]
    except UnreadableError:
        raise
    except READING_ERRORS as error:
        cause = " ".join(str(error).split()) or type(error).__name__
        raise ValueError(
            f"Frame {frame} of {reader.filename} cannot be read ({cause}). Check that it is whole "
            f"and has {reader.n_atoms:,} atoms, or analyse the frames before it with "
            f"{option('stop', int(frame))}."
        ) from error
    if not ts.has_positions:
        raise ValueError(
            f"Frame {frame} of {reader.filename} holds no positions. Choose the frames that do, "
            f"with {option('start')} and {option('step')}."
        )
    return ts


def checksum(ts: Timestep) -> int:
    """Of the positions and the box."""
    if math.isnan(ts.positions[0, 0]) and np.isnan(ts.positions[:, 0]).all():
        return int(ts.frame)  # one empty frame does not repeat another
    box = b"" if (numbers := box_numbers(ts)) is None else numbers.tobytes()
    return zlib.crc32(np.ascontiguousarray(ts.positions).data, zlib.crc32(box))
