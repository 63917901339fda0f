"""Which frames a run analyses, and at what times they are."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from MDAnalysis.coordinates.base import ProtoReader

from ..io.clock import clock_offsets, find_repeated_frames, time_in_repeats
from ..io.reading import first_frames_of_files, frame_checksum, read_frame


class FrameSelection(NamedTuple):
    """The frames, as the user chose them."""

    start: int | None
    stop: int | None
    step: int | None
    is_list: bool
    skip_repeats: bool

    def as_flags(self, frames: np.ndarray) -> list[str]:
        """Return the words of a command that chooses `frames`, or a placeholder if none does."""
        values = {"--start": self.start, "--stop": self.stop, "--step": self.step}
        if self.is_list:
            values["--start"] = int(frames[0])
            values["--stop"] = int(frames[-1]) + 1
            values["--step"] = int(frames[1] - frames[0])
        is_backwards = (values["--step"] or 1) < 0
        is_uneven = self.is_list and np.ptp(np.diff(frames)) > 0
        if is_backwards or is_uneven:
            return ["FRAMES"]
        words = []
        for flag, value in values.items():
            if value is not None:
                words += [flag, str(value)]
        if self.skip_repeats:
            words.append("--skip-repeats")
        return words


def choose_frames(
    reader: ProtoReader,
    span: slice,
    listed: Iterable[int] | None,
    cut_frames: list[int],
    skip_repeats: bool,
) -> np.ndarray:
    """Return the frames that are `listed`, or else in `span`, without the cut ones."""
    all_frames = np.arange(len(reader))
    step = 1
    if listed is None:
        if span.step is not None:
            step = span.step
        frames = all_frames[span.start : span.stop : int(np.sign(step))]
    else:
        frames = _listed_frames(all_frames, listed)
    frames = frames[~np.isin(frames, cut_frames)]
    if skip_repeats and len(frames):
        ordered = np.unique(frames)
        times, checksums = _times_and_checksums(reader, ordered, clock_offsets(reader, cut_frames))
        repeated = ordered[find_repeated_frames(times, checksums)]
        frames = frames[~np.isin(frames, repeated)]
    # The stride comes last, so that it stays even where frames were left out.
    return frames[:: abs(step)]


def _listed_frames(all_frames: np.ndarray, listed: Iterable[int] | slice) -> np.ndarray:
    try:
        if isinstance(listed, slice):
            return all_frames[listed]
        index = np.array(list(listed))
        return all_frames[index] if index.size else all_frames[:0]
    except (IndexError, TypeError):
        raise ValueError(
            f"frames must be whole numbers below {len(all_frames):,}, or a True or False for each "
            "frame."
        ) from None


def continuous_times(
    reader: ProtoReader, frames: np.ndarray, times: np.ndarray, cut_frames: list[int]
) -> np.ndarray:
    """Return times that go on from one file of a chain to the next, and over repeats left out."""
    offsets = clock_offsets(reader, cut_frames)
    times = times + offsets[_file_indices(reader, frames)]
    steps = np.diff(frames)
    if len(steps) == 0 or steps.min() <= 0:
        return times
    intervals = np.diff(times)
    usual_interval = np.median(intervals[steps == steps.min()])
    is_unusual = ~np.isclose(intervals, usual_interval, rtol=1e-3, atol=0)
    for row in np.flatnonzero((steps > steps.min()) & is_unusual):
        between = np.setdiff1d(np.arange(frames[row], frames[row + 1] + 1), cut_frames)
        times_between, checksums = _times_and_checksums(reader, between, offsets)
        times[row + 1 :] -= time_in_repeats(times_between, checksums)[-1]
    return times


def _times_and_checksums(
    reader: ProtoReader, frames: np.ndarray, offsets: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    times = np.empty(len(frames))
    checksums = np.empty(len(frames))
    for row, frame in enumerate(frames):
        timestep = read_frame(reader, frame)
        times[row] = timestep.time
        checksums[row] = frame_checksum(timestep)
    return times + offsets[_file_indices(reader, frames)], checksums


def _file_indices(reader: ProtoReader, frames: np.ndarray) -> np.ndarray:
    """Return which file of a chain holds each frame."""
    return first_frames_of_files(reader).searchsorted(frames, "right") - 1
