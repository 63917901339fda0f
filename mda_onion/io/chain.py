"""Several files as one trajectory: the reader that joins them, and the order in which it does."""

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
from .clock import usual_time_interval
from .mdanalysis_internals import arguments_of, chain_starts
from .metadata import filename_with_metadata, metadata_of_reader
from .raw_frame_reader import unify_atoms
from .raw_frames import dimensions_from_edges, rotate_atoms_upright

# Times written with few digits are whole intervals apart to within this share of one.
INTERVAL_ROUNDING = 0.1

WHOLE_NUMBER = re.compile(r"[0-9]+")
DECIMAL_NUMBER = re.compile(r"[0-9]+(?:\.[0-9]+)?")


class Chain(ChainReader):
    """A reader of one or more open files, which can replace their box and their time step.

    `box` is three lengths and three angles, or each frame's edges as its atoms lie, shape
    (n_frames, 3, 3). `dt` is in ps. The class has no `format`, so MDAnalysis never picks it.
    """

    @store_init_arguments
    def __init__(
        self, readers: list[ProtoReader], box: np.ndarray | None = None, dt: float | None = None
    ) -> None:
        metadata = metadata_of_reader(readers[0])
        if box is not None and (readers[0].ts.dimensions is None or not any(metadata.pbc)):
            metadata = metadata._replace(pbc=(True, True, True))
        if dt is not None:
            metadata = metadata._replace(time_unit="ps")
        self._metadata = metadata
        self._box = box
        self._last_read = -1

        stored_times = _stored_times(readers)
        self._interval = dt or usual_time_interval(stored_times)
        self._times = None
        if dt is not None:
            n_frames = sum(len(reader) for reader in readers)
            self._times = dt * _times_in_intervals(stored_times, n_frames)

        super().__init__([(str(reader.filename), _class_giving(reader)) for reader in readers])
        if self._interval:
            self.dts = np.full(len(readers), self._interval)
            self.total_times = self.dts * np.diff(chain_starts(self))

    @property
    def replaces_box(self) -> bool:
        """Whether the box is another than the files' own."""
        return self._box is not None

    def _read_frame(self, frame: int) -> Timestep:
        ts = super()._read_frame(frame)
        self._last_read = frame
        self.filename: str = filename_with_metadata(self.filename, self._metadata)
        if self._box is not None and self._box.ndim == 1:
            ts.dimensions = self._box
        elif self._box is not None:
            ts = ts.copy()  # a reader of one frame would be turned again and again
            self.ts = ts
            ts.dimensions = dimensions_from_edges(self._box[frame])
            rotate_atoms_upright(ts, self._box[frame])
        if self._interval:
            ts.dt = self._interval
        if self._times is not None:
            ts.time = float(self._times[frame])
        return ts

    def _read_next_timestep(self, ts: Timestep | None = None) -> Timestep:
        if self._last_read + 1 >= self.n_frames:
            raise EOFError
        return self._read_frame(self._last_read + 1)

    def _reopen(self) -> None:
        self._last_read = -1

    def copy(self) -> Chain:
        """Return a chain that has opened the same files anew."""
        arguments = arguments_of(self)
        readers = arguments["readers"]
        new_readers = [type(reader)(**arguments_of(reader)) for reader in readers]
        unify_atoms(new_readers)
        arguments["readers"] = new_readers  # MDAnalysis makes the copy from these arguments
        try:
            return super().copy()
        finally:
            arguments["readers"] = readers


def _class_giving(reader: ProtoReader) -> type:
    """Return a class whose call gives `reader`.

    ChainReader wants a class for each file. This one spares it opening the file again.
    """

    class AlreadyOpen:
        def __new__(cls, *args: Any, **kwargs: Any) -> Any:
            return reader

    return AlreadyOpen


def _stored_times(readers: list[ProtoReader]) -> np.ndarray | None:
    """Return the files' own time for each frame, if all know them without reading the frames."""
    times_by_file: list[Any] = [getattr(reader, "stored_times", None) for reader in readers]
    if any(times is None for times in times_by_file):
        return None
    return np.concatenate(times_by_file)


def _times_in_intervals(times: np.ndarray | None, n_frames: int) -> np.ndarray:
    """Return 0, 1, 2, ..., but with the gaps and restarts of `times`, which the checks must see."""
    usual_interval = usual_time_interval(times)
    if times is None or not usual_interval:
        return np.arange(n_frames)
    intervals = np.diff(times) / usual_interval
    rounded = intervals.round()
    is_whole = (abs(intervals - rounded) < INTERVAL_ROUNDING) & (rounded != 0)
    intervals[is_whole] = rounded[is_whole]
    intervals[times[1:] <= times[0]] = 1  # a new clock
    return np.append(0, intervals.cumsum())


def sort_files(readers: list[ProtoReader]) -> list[ProtoReader]:
    """Put a run's files in the order of time, as a shell lists dump.1000 before dump.200.

    They go by their clocks if each has one frame, or else by the numbers in their names. An order
    that no shell would give to longer files is taken to be meant, and is kept.
    """
    times = _stored_times(readers)
    if times is not None and len(np.unique(times)) == len(times) == len(readers):
        return [readers[i] for i in times.argsort()]
    if len(readers) == 1:
        return readers
    names = [str(reader.filename) for reader in readers]
    if len(names) > 2 and not _is_series(names) and _is_series(names[1:]):  # after a start.xyz
        return [readers[0], *sort_files(readers[1:])]

    start_times = [reader[0].time for reader in readers]
    order = _numeric_order(names)
    if order is not None and _is_shuffled_by_accident(readers, start_times, order):
        intervals = np.diff([start_times[i] for i in order])
        has_clock = intervals.any()
        if not has_clock:
            _warn_of_order_by_name([names[i] for i in order])
        if not has_clock or (intervals > 0).all():
            return [readers[i] for i in order]
    _warn_of_early_files(readers, start_times)
    return readers


def _is_shuffled_by_accident(
    readers: list[ProtoReader], start_times: list[float], numeric_order: list[int]
) -> bool:
    """Return whether the files are out of the order of their numbers, and that was not meant."""
    if numeric_order == sorted(numeric_order):
        return False
    if _is_alphabetical([str(reader.filename) for reader in readers]):
        return True
    # Falling numbers without a clock may be the temperatures of a quench.
    is_falling = numeric_order == sorted(numeric_order, reverse=True)
    may_be_quench = is_falling and len(set(start_times)) == 1
    are_single_frames = all(len(reader) == 1 for reader in readers)
    return are_single_frames and not may_be_quench


def _warn_of_order_by_name(names: list[str]) -> None:
    folder = os.path.commonpath(names)
    short_names = [os.path.relpath(name, folder) for name in names]
    warn(
        "The files have no clock that orders them, so they are read by the numbers in "
        f"their names: {comma_list(short_names)}. For another order, rename them.",
        TrajectoryWarning,
    )


def _warn_of_early_files(readers: list[ProtoReader], start_times: list[float]) -> None:
    """Warn of each file that seems to come before the one that it follows."""
    names = [str(reader.filename) for reader in readers]
    for previous, current in pairwise(range(len(readers))):
        if start_times[previous] == start_times[current]:
            is_early = _numeric_order([names[previous], names[current]]) == [1, 0]
        else:
            # Half an interval before its last frame, which the other file may repeat.
            reader = readers[current]
            end_time = start_times[current] + (len(reader) - 1.5) * reader.ts.dt
            is_early = max(start_times[current], end_time) < start_times[previous]
        if is_early:
            warn(
                f"{names[current]} seems to come before {names[previous]}, and is read after it. "
                "Give the files in the order of time.",
                TrajectoryWarning,
            )


def _is_series(names: list[str]) -> bool:
    """Return whether the names differ in their numbers alone."""
    patterns = {tuple(WHOLE_NUMBER.split(name)) for name in names}
    return len(patterns) == 1


def _numeric_order(names: list[str]) -> list[int] | None:
    """Return the indices that sort a series of names by their numbers.

    It is None if they are no series, or if the order depends on whether a dot is a decimal point,
    as with 0.5 and 0.25.
    """
    if not _is_series(names):
        return None
    order = _order_by_numbers(names, WHOLE_NUMBER)
    return order if order == _order_by_numbers(names, DECIMAL_NUMBER) else None


def _order_by_numbers(names: list[str], number_pattern: re.Pattern[str]) -> list[int]:
    def numbers_in_name(index: int) -> list[float]:
        return [float(number) for number in number_pattern.findall(names[index])]

    return sorted(range(len(names)), key=numbers_in_name)


def _is_alphabetical(names: list[str]) -> bool:
    """Return whether a shell may have sorted the names. Many locales pass over punctuation."""
    bare_names = [re.sub(r"[\W_]", "", name).lower() for name in names]
    return names == sorted(names) or bare_names == sorted(bare_names)
