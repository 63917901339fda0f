"""The one loop that takes frames to signals, for a whole run and for a sample of its particles.

The frames are read in batches. Each batch is computed, and compared with the earlier frames. The
values are then collected into rows. With several threads, each works on a batch of its own.
"""

from __future__ import annotations

import weakref
from collections import deque
from collections.abc import Generator, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain
from threading import Event
from typing import Any, NamedTuple

import numpy as np
from MDAnalysis.coordinates.base import ProtoReader

from ..arrays import all_finite
from ..descriptors.base import Descriptor
from ..descriptors.builtin import can_share_threads, compare_frame_pairs, n_dimensions
from ..io.binary_files import decoding_xtc_by_kernel
from ..parallel.threads import map_in_threads
from ..resources import thread_count
from ..space.frame import search_of
from ..space.neighbor_search import NeighborSearch
from .checksums import FrameChecksums
from .particle_subsets import FrameSubsets
from .signal_plan import Channel, FrameInput, SignalPlan

# The work in Python holds the GIL, which leaves no use for more batches at once. Further threads
# work within the kernels.
MAX_FRAME_THREADS = 4
# The most particles that all threads may hold at once. It bounds the memory of tSOAP's spectra.
MAX_PARTICLES_AT_ONCE = 600_000
# A batch lets LENS count several frames in one call, and threads then wait less for the GIL.
# The particles are those of all threads' batches together.
MAX_BATCH_FRAMES = 8
MAX_BATCH_PARTICLES = 1 << 15
ANY_DIMENSIONS = 0  # as a channel's `n_dims`, while they are being found out


class SignalRow(NamedTuple):
    """The signals of one analysed frame."""

    # For each channel, float32 of shape (n_particles, n_dims). None in the channel's last `lag`
    # rows, which have no later frame to compare with.
    values: list[np.ndarray | None]
    time: float
    checksums: list[FrameChecksums]  # of this frame, and of the next `plan.lag`


def iter_signals(
    reader: ProtoReader,
    plan: SignalPlan,
    frames: Sequence[int] | np.ndarray,
    followed: np.ndarray | None = None,
) -> Generator[SignalRow, None, None]:
    """Yield a row for each of `frames`, in order. Run it to its end, or close it.

    With `followed`, the sorted indices of some particles, only those get values. They keep all
    their neighbors, so their values are those of a whole run.

    If a frame cannot be read, the rows that do not need it still come before the error.
    """
    if followed is not None and len(followed) == plan.n_particles:
        followed = None
    n_threads, batch_size = _threads_and_batch_size(plan, len(frames))
    batches = _read_batches(reader, plan, frames, followed, batch_size)
    computed = map_in_threads(partial(_process_batch, plan, followed), batches, n_threads)
    with decoding_xtc_by_kernel(reader), closing(computed):
        yield from _collect_rows(plan, chain.from_iterable(computed))


def _threads_and_batch_size(plan: SignalPlan, n_frames: int) -> tuple[int, int]:
    # A user's descriptor may look at the Universe, which must then be at its frame.
    if not all(can_share_threads(descriptor) for descriptor in plan.descriptors):
        return 1, 1
    layouts = [channel.environment or plan.layout for channel in plan.channels]
    frame_size = max(len(layout.atoms) for layout in layouts)
    max_frames_in_memory = MAX_PARTICLES_AT_ONCE // frame_size
    n_threads = min(thread_count(), MAX_FRAME_THREADS, max_frames_in_memory, n_frames)
    n_threads = max(1, n_threads)
    batch_size = min(MAX_BATCH_PARTICLES // (frame_size * n_threads), MAX_BATCH_FRAMES)
    return n_threads, max(1, batch_size)


def with_dimensions(
    plan: SignalPlan, reader: ProtoReader, frames: np.ndarray, known: list[int] | None = None
) -> SignalPlan:
    """Return the plan with each channel's number of dimensions.

    A user's descriptor is tried on the first frames, unless a store has `known` the number.
    """
    channels = []
    for index, channel in enumerate(plan.channels):
        n_dims = n_dimensions(channel.descriptor)
        if n_dims is None and known:
            n_dims = known[index]
        if n_dims is None:
            n_dims = _try_for_dimensions(plan, channel, reader, frames)
        channels.append(channel._replace(n_dims=n_dims))
    return replace(plan, channels=channels)


def _try_for_dimensions(
    plan: SignalPlan, channel: Channel, reader: ProtoReader, frames: np.ndarray
) -> int:
    # Only the two frames that it compares are read, so they are one row apart here.
    rows = [0, channel.lag] if channel.lag else [0]
    trial_channel = channel._replace(lag=len(rows) - 1, n_dims=ANY_DIMENSIONS)
    trial_plan = replace(plan, channels=[trial_channel], hints={})
    trial_rows = list(iter_signals(reader, trial_plan, frames[rows]))
    [values] = trial_rows[0].values
    assert values is not None
    return values.shape[1]


# Reading


@dataclass(eq=False)
class _Output:
    """What a descriptor's `compute` gives for one frame. The frame `lag` later needs it too."""

    particles: np.ndarray | None  # to compute it for; None for all
    is_computed: Event  # of its batch, as the frame `lag` later may be on another thread
    value: Any = None
    is_missing: np.ndarray | None = None  # of each followed particle; None if none is missing
    # That of its frame, which lives on only if some descriptor has kept the frame.
    search: weakref.ref[NeighborSearch] | None = None

    def forget_neighbors(self) -> None:
        search = self.search() if self.search else None
        if search:
            search.forget_answers()


class _ReadFrame(NamedTuple):
    """A frame that is read and not yet computed. Each list has an entry for each channel."""

    time: float
    checksums: FrameChecksums
    subsets: FrameSubsets
    outputs: list[_Output]
    earlier_outputs: list[_Output | None]  # of the frame `lag` earlier, if there is one


class _Batch(NamedTuple):
    frames: list[_ReadFrame]
    is_computed: Event


def _read_batches(
    reader: ProtoReader,
    plan: SignalPlan,
    frames: Sequence[int] | np.ndarray,
    followed: np.ndarray | None,
    batch_size: int,
) -> Iterator[_Batch]:
    # For each channel, the outputs whose later frame has not come yet.
    waiting: list[deque[_Output]] = [deque() for _ in plan.channels]
    for start in range(0, len(frames), batch_size):
        batch = _Batch([], Event())
        try:
            for frame in frames[start : start + batch_size]:
                frame_input = plan.read(reader, frame)
                batch.frames.append(_link_frame(plan, frame_input, followed, waiting, batch))
        except BaseException:
            yield batch  # the frames before it still count
            raise
        yield batch


def _link_frame(
    plan: SignalPlan,
    frame_input: FrameInput,
    followed: np.ndarray | None,
    waiting: list[deque[_Output]],
    batch: _Batch,
) -> _ReadFrame:
    """Give a frame its empty outputs, and the earlier ones that it is to be compared with."""
    subsets = FrameSubsets(frame_input.by_channel)
    outputs = []
    earlier_outputs = []
    for index, channel in enumerate(plan.channels):
        particles = subsets.particles_needed(index, channel.descriptor, followed)
        output = _Output(particles, batch.is_computed)
        outputs.append(output)
        waiting[index].append(output)
        has_earlier = len(waiting[index]) > channel.lag
        earlier_outputs.append(waiting[index].popleft() if has_earlier else None)
    return _ReadFrame(frame_input.time, frame_input.checksums, subsets, outputs, earlier_outputs)


# Computing


class _FrameValues(NamedTuple):
    time: float
    checksums: FrameChecksums
    values: list[np.ndarray | None]  # for each channel, those of the row `lag` earlier


def _process_batch(
    plan: SignalPlan, followed: np.ndarray | None, batch: _Batch
) -> list[_FrameValues]:
    try:
        later_outputs = [_compute(plan, followed, frame) for frame in batch.frames]
    finally:  # also after an error, or the next batch would wait for ever
        batch.is_computed.set()

    batch_values = [_FrameValues(frame.time, frame.checksums, []) for frame in batch.frames]
    for index, channel in enumerate(plan.channels):
        pairs = []
        for frame, outputs in zip(batch.frames, later_outputs, strict=True):
            earlier = frame.earlier_outputs[index]
            if earlier is not None:
                earlier.is_computed.wait()
                pairs.append((earlier, outputs[index]))
        # Only the run's first frames have no earlier one.
        no_values: list[np.ndarray | None] = [None] * (len(batch.frames) - len(pairs))
        channel_values = no_values + _compare(plan, channel, followed, pairs)
        for frame_values, values in zip(batch_values, channel_values, strict=True):
            frame_values.values.append(values)

    # `compare` may have searched too, in frames that another channel keeps for longer.
    for frame in batch.frames:
        frame.subsets.forget_neighbors()
        for earlier in frame.earlier_outputs:
            if earlier is not None:
                earlier.forget_neighbors()
    return batch_values


def _compute(plan: SignalPlan, followed: np.ndarray | None, frame: _ReadFrame) -> list[_Output]:
    """Fill the frame's outputs, and return those to compare with the earlier frames'."""
    subsets = frame.subsets
    is_missing = _missing_particles(subsets.by_channel[0].positions, followed)
    later_outputs = []
    for index, channel in enumerate(plan.channels):
        output = frame.outputs[index]
        channel_frame = subsets.frame(index, output.particles)
        output.value = channel.descriptor.compute(channel_frame)
        output.is_missing = is_missing
        output.search = weakref.ref(search_of(channel_frame))
        earlier = frame.earlier_outputs[index]
        if earlier is not None and earlier.particles is not output.particles:
            # An average over a sample's neighbors needs those that it had in the earlier frame.
            value = channel.descriptor.compute(subsets.frame(index, earlier.particles))
            output = replace(output, particles=earlier.particles, value=value)
        later_outputs.append(output)
    # Free the neighbor lists, which take far more memory than the frame that a descriptor may keep.
    subsets.forget_neighbors()
    return later_outputs


def _missing_particles(positions: np.ndarray, followed: np.ndarray | None) -> np.ndarray | None:
    if all_finite(positions):
        return None
    is_missing = np.isnan(positions[:, 0])
    return is_missing if followed is None else is_missing[followed]


def _compare(
    plan: SignalPlan,
    channel: Channel,
    followed: np.ndarray | None,
    pairs: list[tuple[_Output, _Output]],
) -> list[np.ndarray | None]:
    """Return the values for each earlier and later output. Without a lag, the two are one."""
    if channel.lag:
        arguments = [(earlier.value, later.value) for earlier, later in pairs]
        all_raw_values = compare_frame_pairs(channel.descriptor, arguments)
    else:
        all_raw_values = [later.value for _, later in pairs]
    all_values: list[np.ndarray | None] = []
    for (earlier, later), raw_values in zip(pairs, all_raw_values, strict=True):
        particles = later.particles
        n_computed = plan.n_particles if particles is None else len(particles)
        values = _check_values(channel.descriptor, raw_values, n_computed, channel.n_dims)
        if particles is not None and followed is not None and particles is not followed:
            values = values[particles.searchsorted(followed)]
        values = values.astype(np.float32)  # a copy, as a descriptor may use its array again
        for is_missing in (earlier.is_missing, later.is_missing):
            if is_missing is not None:
                values[is_missing] = np.nan
        all_values.append(values)
    return all_values


def _check_values(descriptor: Descriptor, raw_values: object, n: int, n_dims: int) -> np.ndarray:
    """Return what a descriptor gave for `n` particles, with shape (n, n_dims), or raise."""
    values = np.asarray(raw_values)
    name = type(descriptor).__name__
    columns = values[:, None] if values.ndim == 1 else values
    has_rows = columns.ndim == 2 and len(columns) == n and columns.shape[1] > 0
    has_shape = has_rows and n_dims in (ANY_DIMENSIONS, columns.shape[1])
    if not has_shape or values.dtype.kind not in "fiub":
        raise ValueError(
            f"{name} gave {values.dtype} values of shape {values.shape}. It must give one real "
            f"number for each particle, shape ({n},), or the same few in every frame, shape "
            f"({n}, n_dims)."
        )
    if values.dtype.kind == "f" and not all_finite(values) and np.isinf(values).any():
        raise ValueError(f"{name} gave an infinite value. It must give NaN where there is none.")
    return columns


# Collecting


def _collect_rows(plan: SignalPlan, frames: Iterator[_FrameValues]) -> Iterator[SignalRow]:
    """Put each value into the row of its earlier frame, and yield the rows that are finished."""
    lag = plan.lag
    rows: deque[SignalRow] = deque()
    checksums: deque[FrameChecksums] = deque()

    def oldest_row() -> SignalRow:
        rows[0].checksums.extend(checksums)
        checksums.popleft()
        return rows.popleft()

    for frame in frames:
        rows.append(SignalRow([None] * len(plan.channels), frame.time, []))
        checksums.append(frame.checksums)
        for index, channel in enumerate(plan.channels):
            if frame.values[index] is not None:
                earlier_row = rows[-1 - channel.lag]
                earlier_row.values[index] = frame.values[index]
        if len(rows) > lag:
            yield oldest_row()
    while rows:
        yield oldest_row()
