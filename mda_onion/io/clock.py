"""The times of the frames: their spacing, restarts, and clocks that start anew in each file."""

import numpy as np
from MDAnalysis.coordinates.base import ProtoReader

from ..errors import TrajectoryWarning, comma_list, for_caller, option, warn
from ..tables import count_in_words
from .reading import first_frames_of_files

# Frames are evenly spaced if each interval is within this share of the usual one.
SPACING_TOLERANCE = 0.01


def usual_time_interval(times: np.ndarray | None) -> float | None:
    """Return the median interval by which the times go forward, or None if they never do."""
    if times is None:
        return None
    intervals = np.diff(times)
    forward = intervals[intervals > 0]
    return float(np.median(forward)) if len(forward) else None


def clock_offsets(reader: ProtoReader, cut_frames: list[int]) -> np.ndarray:
    """Return what to add to each file's times, so that a clock that starts anew follows on."""
    starts = first_frames_of_files(reader)
    offsets = np.zeros(len(starts))
    for i in range(1, len(starts)):
        # The first and the last whole frame of the file before this one.
        first = starts[i - 1]
        last = starts[i] - 1
        if last in cut_frames:
            last = max(first, last - 1)
        first_time, first_positions = _time_and_positions(reader, first)
        last_time, last_positions = _time_and_positions(reader, last)
        next_time, next_positions = _time_and_positions(reader, starts[i])

        offsets[i] = offsets[i - 1]
        is_rerun = next_time == first_time and _are_equal(next_positions, first_positions)
        if next_time <= first_time and not is_rerun:
            if last > first:
                interval = (last_time - first_time) / (last - first)
            else:
                interval = reader.ts.dt or 1.0
            gap = 0 if _are_equal(next_positions, last_positions) else interval
            offsets[i] += last_time - next_time + gap
    return offsets


def _time_and_positions(reader: ProtoReader, frame: int) -> tuple[float, np.ndarray]:
    ts = reader[int(frame)]
    positions = ts.positions.copy() if ts.has_positions else np.empty(0)
    return ts.time, positions


def _are_equal(positions: np.ndarray, other_positions: np.ndarray) -> bool:
    return np.array_equal(positions, other_positions, equal_nan=True)


def find_repeated_frames(times: np.ndarray, checksums: np.ndarray) -> np.ndarray:
    """Return a mask of the frames that a restart has written again. The later version is kept."""
    is_repeated = np.append(checksums[1:] == checksums[:-1], False)
    mean_interval = float(np.ptp(times)) / len(times)
    clock_start = 0  # the row at which the present clock started
    rows_not_later = np.flatnonzero(np.diff(times) <= 0) + 1
    for row in rows_not_later.tolist():
        if times[row] <= times[clock_start] and checksums[row] != checksums[clock_start]:
            clock_start = row
            continue
        # Times in single precision stall in a long run, without any restart.
        is_clock_precise = np.spacing(np.float32(times[row])) < mean_interval
        if times[row] < times[row - 1] or is_clock_precise:
            is_repeated[clock_start:row] |= times[clock_start:row] >= times[row]
    return is_repeated


def time_in_repeats(times: np.ndarray, checksums: np.ndarray) -> np.ndarray:
    """Return how much time has passed between identical frames, up to each frame.

    A clock that only counts frames goes on while the run stands still.
    """
    is_same_as_before = checksums[1:] == checksums[:-1]
    idle_intervals = np.diff(times) * is_same_as_before
    return np.append(0, np.cumsum(idle_intervals))


def checked_frame_spacing(
    frames: np.ndarray, times: np.ndarray, checksums: np.ndarray
) -> float | None:
    """Return the time between analysed frames, and warn if they repeat or are unevenly spaced.

    It is None if the trajectory has no clock, or if there is only one frame.
    """
    if frames[-1] >= frames[0]:
        is_repeated = find_repeated_frames(times, checksums)
    else:  # frames that are read backwards would all look like restarts
        is_repeated = np.zeros(len(times), bool)
    if is_repeated.any():
        _warn_of_repeats(frames[is_repeated])

    has_clock = bool(np.ptp(times))
    if not has_clock:
        times = frames
    times = times - time_in_repeats(times, checksums)
    interval = _checked_interval(frames[~is_repeated], times[~is_repeated])
    if interval is None or not has_clock:
        return None
    return float(f"{interval:.6g}") or None


def _warn_of_repeats(repeated_frames: np.ndarray) -> None:
    cure = for_caller(python="run(skip_repeats=True).", command_line="--skip-repeats.")
    warn(
        f"The trajectory has {count_in_words(len(repeated_frames), 'repeated frame')}, as after a "
        f"restart ({comma_list(repeated_frames, 5)}). A repeated frame looks like a system at "
        f"rest. Leave them out with {cure}",
        TrajectoryWarning,
    )


def _checked_interval(frames: np.ndarray, times: np.ndarray) -> float | None:
    """Return the mean interval between the times. If they are uneven, warn and give the median."""
    intervals = abs(np.diff(times))
    if not len(intervals):
        return None
    usual = float(np.median(intervals))
    rounding = 2 * float(np.spacing(np.float32(abs(times).max())))
    uneven_rows = np.flatnonzero(abs(intervals - usual) > SPACING_TOLERANCE * usual + rounding)
    if not len(uneven_rows):
        return intervals.mean()
    row = uneven_rows[0]
    warn(
        f"The frames are unevenly spaced: most are {usual:g} apart, but frames "
        f"{frames[row]} and {frames[row + 1]} are {intervals[row]:g} apart. That changes "
        "what a signal and Δt mean. Choose an evenly spaced stretch with "
        f"{option('start')} and {option('stop')}.",
        TrajectoryWarning,
    )
    return usual
