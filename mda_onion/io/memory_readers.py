"""The readers of positions that are in memory."""

from __future__ import annotations

from typing import Any

import numpy as np
from MDAnalysis.coordinates.base import ProtoReader
from MDAnalysis.coordinates.memory import MemoryReader
from MDAnalysis.coordinates.timestep import Timestep

from .blocks import COLUMNS_KEY
from .tracks import ParticleTracks


class Arrays(MemoryReader):
    """The reader of positions that were given as arrays or as tracks."""

    metadata: Any  # a `Metadata`, whose file imports this one
    tracked: ParticleTracks | None = None

    def _read_next_timestep(self, ts: Timestep | None = None) -> Timestep:
        ts = super()._read_next_timestep(ts)
        if self.tracked:
            ts.data[COLUMNS_KEY] = self.tracked.columns_at(ts.frame)
        return ts

    def copy(self) -> Arrays:
        twin = super().copy()
        twin.metadata, twin.tracked = self.metadata, self.tracked
        return twin


class SparseTracks(ProtoReader):
    """The reader of tracks in which most particles are absent from each frame."""

    metadata: Any
    units = {"time": "ps", "length": "Angstrom"}  # noqa: RUF012

    def __init__(
        self,
        tracked: ParticleTracks,
        dimensions: np.ndarray | None,
        filename: str | None,
        **clock: float,
    ) -> None:
        super().__init__()
        self.tracked, self.filename, self._clock = tracked, filename, clock
        self.n_atoms, self.n_frames = len(tracked.particles), len(tracked.frames)
        self._boxes = dimensions
        self.ts = Timestep(self.n_atoms, **clock)
        self._read_frame(0)

    def _read_frame(self, frame: int) -> Timestep:
        ts, boxes = self.ts, self._boxes
        ts.frame, ts.dimensions = frame, boxes if boxes is None or boxes.ndim == 1 else boxes[frame]
        self.tracked.fill(frame, ts.positions)
        ts.data[COLUMNS_KEY] = self.tracked.columns_at(frame)
        return ts

    def _read_next_timestep(self, ts: Timestep | None = None) -> Timestep:
        if self.ts.frame + 1 >= self.n_frames:
            raise EOFError
        return self._read_frame(self.ts.frame + 1)

    def get_array(self) -> np.ndarray:
        """As a `MemoryReader` gives it, but it is a copy."""
        return self.tracked.as_array()

    def _reopen(self) -> None:
        self.ts.frame = -1

    def copy(self) -> SparseTracks:
        twin = SparseTracks(self.tracked, self._boxes, self.filename, **self._clock)
        twin.metadata = self.metadata
        if self.transformations:
            twin.add_transformations(*self.transformations)
        twin[self.ts.frame]
        return twin
