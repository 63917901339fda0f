"""The readers of positions that are in memory."""

from __future__ import annotations

from typing import Any

import numpy as np
from MDAnalysis.coordinates.base import ProtoReader
from MDAnalysis.coordinates.memory import MemoryReader
from MDAnalysis.coordinates.timestep import Timestep

from .raw_frames import COLUMNS_KEY
from .tracks import ParticleTracks


class Arrays(MemoryReader):
    """The reader of positions that were given as arrays or as tracks."""

    metadata: Any  # a `TrajectoryMetadata`, whose module imports this one
    tracks: ParticleTracks | None = None

    def _read_next_timestep(self, ts: Timestep | None = None) -> Timestep:
        ts = super()._read_next_timestep(ts)
        if self.tracks is not None:
            ts.data[COLUMNS_KEY] = self.tracks.columns_at(ts.frame)
        return ts

    def copy(self) -> Arrays:
        duplicate = super().copy()
        duplicate.metadata = self.metadata
        duplicate.tracks = self.tracks
        return duplicate


class SparseTracks(ProtoReader):
    """The reader of tracks in which most particles are absent from each frame.

    `dimensions` is one box of shape (6,), or one for each frame. `clock` is the `dt` and the
    `time_offset` of a `Timestep`.
    """

    metadata: Any
    units = {"time": "ps", "length": "Angstrom"}  # noqa: RUF012

    def __init__(
        self,
        tracks: ParticleTracks,
        dimensions: np.ndarray | None,
        filename: str | None,
        **clock: float,
    ) -> None:
        super().__init__()
        self.tracks = tracks
        self.filename = filename
        self.n_atoms = len(tracks.particles)
        self.n_frames = len(tracks.frames)
        self._clock = clock
        self._boxes = dimensions
        self.ts = Timestep(self.n_atoms, **clock)
        self._read_frame(0)

    def _read_frame(self, frame: int) -> Timestep:
        ts = self.ts
        ts.frame = frame
        if self._boxes is None or self._boxes.ndim == 1:
            ts.dimensions = self._boxes
        else:
            ts.dimensions = self._boxes[frame]
        self.tracks.fill(frame, ts.positions)
        ts.data[COLUMNS_KEY] = self.tracks.columns_at(frame)
        return ts

    def _read_next_timestep(self, ts: Timestep | None = None) -> Timestep:
        if self.ts.frame + 1 >= self.n_frames:
            raise EOFError
        return self._read_frame(self.ts.frame + 1)

    def _reopen(self) -> None:
        self.ts.frame = -1

    def get_array(self) -> np.ndarray:
        """Return a copy of all positions, shape (n_frames, n_atoms, 3), like a `MemoryReader`."""
        return self.tracks.as_array()

    def copy(self) -> SparseTracks:
        duplicate = SparseTracks(self.tracks, self._boxes, self.filename, **self._clock)
        duplicate.metadata = self.metadata
        if self.transformations:
            duplicate.add_transformations(*self.transformations)
        duplicate[self.ts.frame]  # moves it to the same frame
        return duplicate
