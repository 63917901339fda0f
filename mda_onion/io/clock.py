"""The times of the frames: their spacing, restarts, and clocks that start anew in each file."""

import numpy as np
from MDAnalysis.coordinates.base import ProtoReader

from ..errors import TrajectoryWarning, comma_list, for_caller, option, warn
from ..tables import count_in_words
from .reading import first_frames_of_files

SPACING_TOLERANCE = 0.01


def usual_time_interval(stamps: np.ndarray | None) -> float | None:
    steps = np.diff([] if stamps is None else stamps)
    return float(np.median(steps[steps > 0])) if (steps > 0).any() else None


def clock_offsets(reader: ProtoReader, broken: list[int]) -> np.ndarray:
    """For each file of a chain, what makes its times follow on if its clock starts anew."""
    starts = first_frames_of_files(reader)
    offsets = np.zeros(len(starts))
    for i in range(1, len(starts)):
        last = max(starts[i - 1], starts[i] - 1 - (starts[i] - 1 in broken))
        (begin, first), (end, final), (start, following) = (
            _time_and_positions(reader, frame) for frame in (starts[i - 1], last, starts[i])
        )
        offsets[i] = offsets[i - 1]
        is_rerun = start == begin and np.array_equal(following, first, equal_nan=True)
        if start <= begin and not is_rerun:
            n_steps = last - starts[i - 1]
            step = (end - begin) / n_steps if n_steps else reader.ts.dt or 1.0
            is_repeat = np.array_equal(following, final, equal_nan=True)
            offsets[i] += end - start + (0 if is_repeat else step)
    return offsets


def _time_and_positions(reader: ProtoReader, frame: int) -> tuple[float, np.ndarray]:
    ts = reader[int(frame)]
    return ts.time, ts.positions.copy() if ts.has_positions else np.empty(0)


def find_repeated_frames(times: np.ndarray, checksums: np.ndarray) -> np.ndarray:
    """Which frames a restart has written again. Of two versions, the later one is kept."""
    repeated = np.append(checksums[1:] == checksums[:-1], False)
    start, step = 0, float(np.ptp(times)) / len(times)
    for row in (np.flatnonzero(np.diff(times) <= 0) + 1).tolist():
        if times[row] <= times[start] and checksums[row] != checksums[start]:  # a new clock
            start = row
            continue
        # Times in single precision stall in a long run, without any restart.
        if times[row] < times[row - 1] or np.spacing(np.float32(times[row])) < step:
            repeated[start:row] |= times[start:row] >= times[row]
    return repeated


def time_in_repeats(times: np.ndarray, checksums: np.ndarray) -> np.ndarray:
    """Up to each frame. A clock that only counts frames goes on while the run stands still."""
    return np.append(0, np.cumsum(np.diff(times) * (checksums[1:] == checksums[:-1])))


def checked_frame_spacing(
    frames: np.ndarray, times: np.ndarray, checksums: np.ndarray
) -> float | None:
    """The time between analysed frames. Warns if they repeat or are unevenly spaced."""
    repeated = (
        find_repeated_frames(times, checksums)
        if frames[-1] >= frames[0]
        else np.zeros(len(times), bool)
    )
    if repeated.any():
        warn(
            f"The trajectory has {count_in_words(int(repeated.sum()), 'repeated frame')}, as after a "
            f"restart ({comma_list(frames[repeated], 5)}). A repeated frame looks like a system at "
            "rest. Leave them out with "
            + for_caller(python="run(skip_repeats=True).", command_line="--skip-repeats."),
            TrajectoryWarning,
        )
    has_clock = bool(np.ptp(times))
    times = times if has_clock else frames
    times, frames = (times - time_in_repeats(times, checksums))[~repeated], frames[~repeated]
    steps = abs(np.diff(times))
    if not len(steps):
        return None
    usual = float(np.median(steps))
    rounding = 2 * float(np.spacing(np.float32(abs(times).max())))
    odd = np.flatnonzero(abs(steps - usual) > SPACING_TOLERANCE * usual + rounding)
    if len(odd):
        warn(
            f"The frames are unevenly spaced: most are {usual:g} apart, but frames "
            f"{frames[odd[0]]} and {frames[odd[0] + 1]} are {steps[odd[0]]:g} apart. That changes "
            "what a signal and Δt mean. Choose an evenly spaced stretch with "
            f"{option('start')} and {option('stop')}.",
            TrajectoryWarning,
        )
    return float(f"{usual if len(odd) else steps.mean():.6g}") * has_clock or None
