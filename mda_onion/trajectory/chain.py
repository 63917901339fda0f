"""Several files as one trajectory, and a box or a time step in place of the files' own."""

from __future__ import annotations

from typing import Any

import numpy as np
from MDAnalysis.coordinates.base import ProtoReader
from MDAnalysis.coordinates.chain import ChainReader
from MDAnalysis.coordinates.timestep import Timestep
from MDAnalysis.lib.util import store_init_arguments

from .block_reader import join_atoms
from .box_edges import dimensions_of, turn_upright
from .clock import usual_step
from .mdanalysis_internals import arguments_of
from .metadata import metadata_of_reader, named

# Times written with few digits are whole steps apart to within this share of one.
ROUNDED_STEP = 0.1


class Chain(ChainReader):
    """`box` is six dimensions, or each frame's edges as its atoms lie, shape (n_frames, 3, 3).

    It has no `format`, so MDAnalysis never picks it by itself.
    """

    @store_init_arguments
    def __init__(
        self, readers: list[ProtoReader], box: np.ndarray | None = None, dt: float | None = None
    ) -> None:
        metadata = metadata_of_reader(readers[0])
        if box is not None and (readers[0].ts.dimensions is None or not any(metadata.pbc)):
            metadata = metadata._replace(pbc=(True, True, True))
        self._metadata = metadata if dt is None else metadata._replace(time_unit="ps")
        self._box, self._frame, stamps = box, -1, stamps_of(readers)
        self._step = dt or usual_step(stamps)
        self._times = None if dt is None else dt * _in_steps(stamps, sum(map(len, readers)))
        super().__init__([(str(reader.filename), _handing_over(reader)) for reader in readers])
        if self._step:
            self.dts = np.full(len(readers), self._step)
            self.total_times = self.dts * np.diff(self._start_frames)

    @property
    def replaces_box(self) -> bool:
        return self._box is not None

    def _read_frame(self, frame: int) -> Timestep:
        ts, self._frame = super()._read_frame(frame), frame
        self.filename: str = named(self.filename, self._metadata)
        if self._box is not None and self._box.ndim == 1:
            ts.dimensions = self._box
        elif self._box is not None:
            ts = self.ts = ts.copy()  # a reader of one frame would be turned again and again
            ts.dimensions = dimensions_of(self._box[frame])
            turn_upright(ts, self._box[frame])
        if self._step:
            ts.dt = self._step
        if self._times is not None:
            ts.time = float(self._times[frame])
        return ts

    def _read_next_timestep(self, ts: Timestep | None = None) -> Timestep:
        if self._frame + 1 >= self.n_frames:
            raise EOFError
        return self._read_frame(self._frame + 1)

    def _reopen(self) -> None:
        self._frame = -1

    def copy(self) -> Chain:
        own = self._kwargs["readers"]
        self._kwargs["readers"] = [type(reader)(**arguments_of(reader)) for reader in own]
        join_atoms(self._kwargs["readers"])
        try:
            return super().copy()
        finally:
            self._kwargs["readers"] = own


def _handing_over(reader: ProtoReader) -> type:
    """ChainReader wants a class for each file. This one spares it opening the file again."""
    return type("Opened", (), {"__new__": lambda *_, **__: reader})


def stamps_of(readers: list[ProtoReader]) -> np.ndarray | None:
    """The files' own time for each frame, where that is known without reading them."""
    stamps: list[Any] = [getattr(reader, "stamps", None) for reader in readers]
    return None if any(one is None for one in stamps) else np.concatenate(stamps)


def _in_steps(stamps: np.ndarray | None, n_frames: int) -> np.ndarray:
    """0, 1, 2, ..., but with the gaps and the steps back that the checks must see."""
    if stamps is None or not (usual := usual_step(stamps)):
        return np.arange(n_frames)
    steps = np.diff(stamps) / usual
    is_whole = (abs(steps - steps.round()) < ROUNDED_STEP) & (steps.round() != 0)
    steps[is_whole] = steps[is_whole].round()
    steps[stamps[1:] <= stamps[0]] = 1  # a new clock
    return np.append(0, steps.cumsum())
