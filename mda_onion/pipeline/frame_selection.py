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
        """`frames` are those that it gave. For an uneven list there are no flags, but a gap."""
        span: tuple[int | None, ...] = self[:3]
        if self.is_list:
            span = int(frames[0]), int(frames[-1]) + 1, int(frames[1] - frames[0])
        if (span[2] or 1) < 0 or (self.is_list and np.ptp(np.diff(frames))):
            return ["FRAMES"]
        flags = zip(("--start", "--stop", "--step"), span, strict=True)
        words = [word for flag, n in flags if n is not None for word in (flag, str(n))]
        return words + ["--skip-repeats"] * self.skip_repeats


def chosen_frames(
    reader: ProtoReader,
    span: slice,
    listed: Iterable[int] | None,
    broken: list[int],
    skip_repeats: bool,
) -> np.ndarray:
    every = np.arange(len(reader))
    if listed is None:
        step = 1 if span.step is None else span.step
        frames = every[span.start : span.stop : int(np.sign(step))]
    else:
        step, frames = 1, _listed(every, listed)
    frames = frames[~np.isin(frames, broken)]
    if skip_repeats and len(frames):
        ordered = np.unique(frames)
        times, checksums = _stamps(reader, ordered, clock_offsets(reader, broken))
        repeated = find_repeated_frames(times, checksums)
        frames = frames[~np.isin(frames, ordered[repeated])]
    # The stride comes last, so that it stays even where frames were left out.
    return frames[:: abs(step)]


def _listed(every: np.ndarray, listed: Iterable[int] | slice) -> np.ndarray:
    try:
        index = listed if isinstance(listed, slice) else np.array(list(listed))
        return every[index] if isinstance(index, slice) or index.size else every[:0]
    except (IndexError, TypeError):
        raise ValueError(
            f"frames must be whole numbers below {len(every):,}, or a True or False for each frame."
        ) from None


def continuous_times(
    reader: ProtoReader, frames: np.ndarray, times: np.ndarray, broken: list[int]
) -> np.ndarray:
    """Times that go on from one file of a chain to the next, and over repeats left out."""
    offsets = clock_offsets(reader, broken)
    times = times + offsets[_file_of(reader, frames)]
    strides, steps = np.diff(frames), np.diff(times)
    if len(strides) and strides.min() > 0:
        usual = np.median(steps[strides == strides.min()])
        for row in np.flatnonzero((strides > strides.min()) & ~np.isclose(steps, usual, 1e-3, 0)):
            between = np.setdiff1d(np.arange(frames[row], frames[row + 1] + 1), broken)
            times[row + 1 :] -= time_in_repeats(*_stamps(reader, between, offsets))[-1]
    return times


def _stamps(
    reader: ProtoReader, frames: np.ndarray, offsets: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The time and the checksum of each frame."""
    stamps = [
        (ts.time, frame_checksum(ts)) for ts in (read_frame(reader, frame) for frame in frames)
    ]
    times, checksums = np.array(stamps).T
    return times + offsets[_file_of(reader, frames)], checksums


def _file_of(reader: ProtoReader, frames: np.ndarray) -> np.ndarray:
    return first_frames_of_files(reader).searchsorted(frames, "right") - 1
