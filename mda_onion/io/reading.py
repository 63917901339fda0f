"""Reading frames from a trajectory, finding its files, and recognising it later."""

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

# What the readers of MDAnalysis raise at a damaged frame.
READING_ERRORS = (OSError, EOFError, StopIteration, RuntimeError, ValueError, IndexError)

# How many frames and atoms a `TrajectoryIdentity` keeps.
N_IDENTITY_FRAMES = 5
N_IDENTITY_ATOMS = 64
# Saving as XTC or PDB moves an atom by less than this, in Å.
SAVING_ERROR = 0.02


class UnreadableFileError(ValueError):
    """A file cannot be read. The message already names the file, the cause and the cure."""


def read_frame(reader: ProtoReader, frame: int) -> Timestep:
    """Move the reader to a frame, with a clear error if it is damaged or holds no positions."""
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
    """Return a checksum of a frame's positions and box."""
    # Looking at the first atom alone spares most frames the whole test.
    if math.isnan(ts.positions[0, 0]) and np.isnan(ts.positions[:, 0]).all():
        return int(ts.frame)  # one empty frame does not repeat another
    dimensions = ts.dimensions
    box_bytes = b"" if dimensions is None else dimensions.tobytes()
    positions = np.ascontiguousarray(ts.positions)
    return zlib.crc32(positions.data, zlib.crc32(box_bytes))


@contextmanager
def ignoring_missing_dt() -> Iterator[None]:
    """Silence the warning of MDAnalysis that a file does not give the time between frames."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Reader has no dt information")
        yield


@contextmanager
def restoring_frame(reader: ProtoReader) -> Iterator[None]:
    """Move the reader back to its present frame when the block ends."""
    frame = reader.ts.frame
    try:
        with ignoring_missing_dt():
            yield
    finally:
        reader[max(frame, 0)]


def file_readers(reader: ProtoReader) -> list[ProtoReader]:
    """Return one reader for each file of the trajectory."""
    if isinstance(reader, ChainReader):
        return list(reader.readers)
    return [reader]


def first_frames_of_files(reader: ProtoReader) -> np.ndarray:
    """Return the frame at which each of `file_readers(reader)` begins."""
    if isinstance(reader, ChainReader):
        return np.array(chain_starts(reader)[: len(reader.readers)])
    return np.array([0])


def trajectory_files(reader: ProtoReader) -> list[Path]:
    """Return the absolute paths of the trajectory's files. Arrays and streams have none."""
    names = [getattr(file_reader, "filename", None) for file_reader in file_readers(reader)]
    return [Path(name).absolute() for name in names if isinstance(name, str | Path)]


class TrajectoryIdentity(NamedTuple):
    """A few positions, by which to tell whether a trajectory is the one that was analysed."""

    n_atoms: int
    frames: np.ndarray
    atoms: np.ndarray
    positions: np.ndarray  # (len(frames), len(atoms), 3), in Å, before any transformation

    @classmethod
    def from_reader(
        cls, reader: ProtoReader, frames: np.ndarray, atoms: np.ndarray
    ) -> TrajectoryIdentity:
        """Sample a few of the analysed frames and atoms."""
        frames = np.sort(frames)[spaced_indices(len(frames), N_IDENTITY_FRAMES)]
        atoms = atoms[spaced_indices(len(atoms), N_IDENTITY_ATOMS)]
        return cls(reader.n_atoms, frames, atoms, _stored_positions(reader, frames, atoms))

    def difference(self, reader: ProtoReader) -> str | None:
        """Say in words how `reader` differs from the analysed trajectory, or return None."""
        if reader.n_atoms != self.n_atoms:
            return f"it has {reader.n_atoms:,} atoms, not {self.n_atoms:,}"
        if len(reader) <= self.frames[-1]:
            return f"it has {len(reader):,} frames, and frame {self.frames[-1]:,} was analysed"
        positions = _stored_positions(reader, self.frames, self.atoms)
        for frame, expected, actual in zip(self.frames, self.positions, positions, strict=True):
            if not _are_same_atoms(expected, actual):
                return f"its atoms are elsewhere in frame {frame}"
        return None


def _stored_positions(reader: ProtoReader, frames: np.ndarray, atoms: np.ndarray) -> np.ndarray:
    """Return positions before any transformation, shape (len(frames), len(atoms), 3)."""
    if isinstance(reader, MemoryReader):
        axes = [reader.stored_order.index(axis) for axis in "fac"]  # frame, atom, coordinate
        return reader.get_array().transpose(axes)[frames[:, None], atoms]
    with restoring_frame(reader), without_transformations(reader):
        return np.array([read_frame(reader, frame).positions[atoms] for frame in frames])


def _are_same_atoms(expected: np.ndarray, actual: np.ndarray) -> bool:
    """Return whether two sets of positions, shape (n, 3), agree to within rounding."""
    distances = _distance_matrix(expected)
    extent = np.fmax.reduce(distances, axis=None, initial=0) or np.inf
    tolerance = min(SAVING_ERROR, 2e-3 * extent)
    # Distances are compared, so that the trajectory may have been centred or aligned since.
    if len(expected) > 3:
        expected = distances
        actual = _distance_matrix(actual)
    return np.allclose(expected, actual, rtol=1e-5, atol=tolerance, equal_nan=True)


def _distance_matrix(positions: np.ndarray) -> np.ndarray:
    return np.linalg.norm(positions[:, None].astype(float) - positions, axis=2)
