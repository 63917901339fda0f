"""The files that a trajectory is made of.

Reading one frame, with a clear error if it cannot be read.

Telling whether a trajectory is the one that was analysed.
"""

from __future__ import annotations

import math
import warnings
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import numpy as np
from MDAnalysis.coordinates.base import ProtoReader
from MDAnalysis.coordinates.chain import ChainReader
from MDAnalysis.coordinates.memory import MemoryReader
from MDAnalysis.coordinates.timestep import Timestep

from ..arrays import spaced_indices
from ..errors import option
from .mdanalysis_internals import chain_starts, without_transformations


def file_readers(reader: ProtoReader) -> list[ProtoReader]:
    return list(reader.readers) if isinstance(reader, ChainReader) else [reader]


def first_frames_of_files(reader: ProtoReader) -> np.ndarray:
    """The frame at which each of `parts_of(reader)` begins."""
    starts = chain_starts(reader) if isinstance(reader, ChainReader) else [0]
    return np.array(starts[: len(file_readers(reader))])


def trajectory_files(reader: ProtoReader) -> list[Path]:
    names = (getattr(part, "filename", None) for part in file_readers(reader))
    return [Path(name).absolute() for name in names if isinstance(name, str | Path)]


READING_ERRORS = (OSError, EOFError, StopIteration, RuntimeError, ValueError, IndexError)


class UnreadableFileError(ValueError):
    """Its message already names the file, the cause and the cure."""


@contextmanager
def ignoring_missing_dt() -> Iterator[None]:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Reader has no dt information")
        yield


@contextmanager
def restoring_frame(reader: ProtoReader) -> Iterator[None]:
    """Leave the trajectory at the frame where it was found."""
    frame = reader.ts.frame
    try:
        with ignoring_missing_dt():
            yield
    finally:
        reader[max(frame, 0)]


def read_frame(reader: ProtoReader, frame: int) -> Timestep:
    try:
        ts = reader[int(frame)]
    except UnreadableFileError:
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


def frame_checksum(ts: Timestep) -> int:
    """Of the positions and the box."""
    if math.isnan(ts.positions[0, 0]) and np.isnan(ts.positions[:, 0]).all():
        return int(ts.frame)  # one empty frame does not repeat another
    dimensions = ts.dimensions
    box = b"" if dimensions is None else dimensions.tobytes()
    return zlib.crc32(np.ascontiguousarray(ts.positions).data, zlib.crc32(box))


N_FRAMES, N_ATOMS = 5, 64
# Saving as XTC or PDB moves an atom by less than this, in Å.
ROUNDING = 0.02


class TrajectoryIdentity(NamedTuple):
    """A few positions, as they are in the file before any transformation."""

    n_atoms: int
    frames: np.ndarray
    atoms: np.ndarray
    positions: np.ndarray  # (len(frames), len(atoms), 3)

    @classmethod
    def of(cls, reader: ProtoReader, frames: np.ndarray, atoms: np.ndarray) -> TrajectoryIdentity:
        frames, atoms = (
            np.sort(frames)[spaced_indices(len(frames), N_FRAMES)],
            atoms[spaced_indices(len(atoms), N_ATOMS)],
        )
        return cls(reader.n_atoms, frames, atoms, _positions(reader, frames, atoms))

    def difference(self, reader: ProtoReader) -> str | None:
        """How `reader` differs from the trajectory that was analysed, if it does."""
        if reader.n_atoms != self.n_atoms:
            return f"it has {reader.n_atoms:,} atoms, not {self.n_atoms:,}"
        if len(reader) <= self.frames[-1]:
            return f"it has {len(reader):,} frames, and frame {self.frames[-1]:,} was analysed"
        found = _positions(reader, self.frames, self.atoms)
        for frame, ours, theirs in zip(self.frames, self.positions, found, strict=True):
            distances = _distances(ours)
            extent = np.fmax.reduce(distances, axis=None, initial=0) or np.inf
            tolerance = min(ROUNDING, 2e-3 * extent)
            # Distances, so that the trajectory may have been centred or aligned since.
            if len(ours) > 3:
                ours, theirs = distances, _distances(theirs)
            if not np.allclose(ours, theirs, rtol=1e-5, atol=tolerance, equal_nan=True):
                return f"its atoms are elsewhere in frame {frame}"
        return None


def _distances(positions: np.ndarray) -> np.ndarray:
    return np.linalg.norm(positions[:, None].astype(float) - positions, axis=2)


def _positions(reader: ProtoReader, frames: np.ndarray, atoms: np.ndarray) -> np.ndarray:
    if isinstance(reader, MemoryReader):
        order = [reader.stored_order.index(axis) for axis in "fac"]
        return reader.get_array().transpose(order)[frames[:, None], atoms]
    with restoring_frame(reader), without_transformations(reader):
        return np.array([read_frame(reader, frame).positions[atoms] for frame in frames])
