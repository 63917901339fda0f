"""Several files as one trajectory, and a box or a time step in place of the files' own.

The order of a run's files. A shell lists dump.1000 before dump.200.
"""

from __future__ import annotations

import os
import re
from itertools import pairwise
from typing import Any

import numpy as np
from MDAnalysis.coordinates.base import ProtoReader
from MDAnalysis.coordinates.chain import ChainReader
from MDAnalysis.coordinates.timestep import Timestep
from MDAnalysis.lib.util import store_init_arguments

from ..errors import TrajectoryWarning, comma_list, warn
from .block_reader import unify_atoms
from .blocks import dimensions_from_edges, rotate_atoms_upright
from .clock import usual_time_interval
from .mdanalysis_internals import arguments_of
from .metadata import filename_with_metadata, metadata_of_reader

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
        self._step = dt or usual_time_interval(stamps)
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
        self.filename: str = filename_with_metadata(self.filename, self._metadata)
        if self._box is not None and self._box.ndim == 1:
            ts.dimensions = self._box
        elif self._box is not None:
            ts = self.ts = ts.copy()  # a reader of one frame would be turned again and again
            ts.dimensions = dimensions_from_edges(self._box[frame])
            rotate_atoms_upright(ts, self._box[frame])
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
        unify_atoms(self._kwargs["readers"])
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
    if stamps is None or not (usual := usual_time_interval(stamps)):
        return np.arange(n_frames)
    steps = np.diff(stamps) / usual
    is_whole = (abs(steps - steps.round()) < ROUNDED_STEP) & (steps.round() != 0)
    steps[is_whole] = steps[is_whole].round()
    steps[stamps[1:] <= stamps[0]] = 1  # a new clock
    return np.append(0, steps.cumsum())


def in_order(readers: list[ProtoReader]) -> list[ProtoReader]:
    """By their clocks if each has one frame, or else by the numbers in their names.

    An order that no shell would give to longer files is taken to be meant, and is kept.
    """
    stamps = stamps_of(readers)
    if stamps is not None and len(np.unique(stamps)) == len(stamps) == len(readers):
        return [readers[i] for i in stamps.argsort()]
    names = [str(reader.filename) for reader in readers]
    if len(names) > 2 and not _is_series(names) and _is_series(names[1:]):  # after a start.xyz
        return [readers[0], *in_order(readers[1:])]
    starts = [reader[0].time for reader in readers] if len(readers) > 1 else [0]
    order = _numeric_order(names)
    is_falling = order == sorted(order or [], reverse=True)  # as the temperatures of a quench do
    are_frames = all(len(reader) == 1 for reader in readers)
    is_accident = _is_alphabetical(names) or (
        are_frames and not (is_falling and len(set(starts)) == 1)
    )
    if order and order != sorted(order) and is_accident:
        steps = np.diff([starts[i] for i in order])
        if not steps.any():
            shown = [os.path.relpath(names[i], os.path.commonpath(names)) for i in order]
            warn(
                "The files have no clock that orders them, so they are read by the numbers in "
                f"their names: {comma_list(shown)}. For another "
                "order, rename them.",
                TrajectoryWarning,
            )
        if not steps.any() or (steps > 0).all():
            return [readers[i] for i in order]
    for i, j in pairwise(range(len(readers))):
        if starts[i] == starts[j]:
            is_early = _numeric_order([names[i], names[j]]) == [1, 0]
        else:
            end = starts[j] + (len(readers[j]) - 1.5) * readers[j].ts.dt
            is_early = max(starts[j], end) < starts[i]
        if is_early:
            warn(
                f"{names[j]} seems to come before {names[i]}, and is read after it. "
                "Give the files in the order of time.",
                TrajectoryWarning,
            )
    return readers


def _is_series(names: list[str]) -> bool:
    return len({tuple(re.split(r"[0-9]+", name)) for name in names}) == 1


def _numbers(name: str, pattern: str = r"[0-9]+") -> list[float]:
    return [float(number) for number in re.findall(pattern, name)]


def _numeric_order(names: list[str]) -> list[int] | None:
    """None unless the names differ in numbers alone, and 0.5 and 0.25 leave no doubt."""
    whole, decimal = (
        sorted(range(len(names)), key=lambda i: _numbers(names[i], pattern))
        for pattern in (r"[0-9]+", r"[0-9]+(?:\.[0-9]+)?")
    )
    return whole if whole == decimal and _is_series(names) else None


def _is_alphabetical(names: list[str]) -> bool:
    """Many locales pass over punctuation."""
    bare = [re.sub(r"[\W_]", "", name).lower() for name in names]
    return names == sorted(names) or bare == sorted(bare)
