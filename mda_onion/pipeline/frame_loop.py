"""The one loop that takes frames to signals, for a whole run and for a sample of its particles.

Each frame passes five stages, which `iter_signals` lists. Small frames go through them in batches.
With several threads, a pool does the two heavy stages for a few batches at once.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import copy_context
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from MDAnalysis.coordinates.base import ProtoReader

from ..arrays import all_finite
from ..descriptors.base import Descriptor
from ..descriptors.builtin import can_share_threads, compare_frame_pairs, n_dimensions
from ..io.binary_files import decoding_xtc_by_kernel
from ..resources import sharing_threads, thread_count
from .checksums import FrameChecksums
from .particle_subsets import FrameSubsets
from .signal_plan import Channel, FrameInput, SignalPlan

# Python's own share of the work leaves no use for more batches at once. Further threads work
# within the kernels.
MAX_FRAME_THREADS = 4
# In the frames of all threads together. It bounds the memory, as for tSOAP's spectra.
MAX_PARTICLES_AT_ONCE = 600_000
# A batch lets LENS count several frames in one call, and threads then meet less often at Python's
# lock. The particles are those of all threads' batches.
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
    n_threads, batch_size = _threads_and_batch_size(plan, len(frames))
    with decoding_xtc_by_kernel(reader), _ordered_map(n_threads) as map_batches:
        batches = _read_batches(reader, plan, frames, followed, batch_size)
        batches = map_batches(partial(_compute, plan), batches)
        batches = _attach_earlier_outputs(plan, batches)
        batches = map_batches(partial(_compare, plan), batches)
        yield from _collect_rows(plan, batches)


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


class _Output(NamedTuple):
    """What a descriptor's `compute` returned for one frame."""

    value: Any
    particles: np.ndarray | None  # for which it was computed; None for all
    is_missing: np.ndarray | None  # of each followed particle; None if none is missing


@dataclass(eq=False)
class _FrameInProgress:
    """One frame on its way through the stages. Each list has an entry for each channel."""

    time: float
    checksums: FrameChecksums
    followed: np.ndarray | None
    # From reading. The particles to compute are those that this frame's row needs, and those that
    # the row `lag` earlier needs. They differ only for an average over a sample's neighbors.
    subsets: FrameSubsets | None
    particles: list[np.ndarray | None]
    earlier_particles: list[np.ndarray | None]
    # From computing: for its own row, and for the row `lag` earlier.
    outputs: list[_Output] = field(default_factory=list)
    later_outputs: list[_Output] = field(default_factory=list)
    # Of the frame `lag` earlier, if there is one.
    earlier_outputs: list[_Output | None] = field(default_factory=list)
    # From comparing: the values of the row `lag` earlier.
    values: list[np.ndarray | None] = field(default_factory=list)


_Batch = list[_FrameInProgress]


def _read_batches(
    reader: ProtoReader,
    plan: SignalPlan,
    frames: Sequence[int] | np.ndarray,
    followed: np.ndarray | None,
    batch_size: int,
) -> Iterator[_Batch]:
    """Stage 1. Only the calling thread reads, so the reader needs no lock."""
    if followed is not None and len(followed) == plan.n_particles:
        followed = None
    recent_particles: deque[list[np.ndarray | None]] = deque(maxlen=plan.lag + 1)
    batch: _Batch = []
    for frame in frames:
        try:
            frame_input = plan.read(reader, frame)
        except BaseException:
            if batch:
                yield batch
            raise
        batch.append(_start_frame(plan, frame_input, followed, recent_particles))
        del frame_input  # a large frame must not stay beside the next
        if len(batch) == batch_size:
            yield batch
            batch = []
    if batch:
        yield batch


def _start_frame(
    plan: SignalPlan,
    frame_input: FrameInput,
    followed: np.ndarray | None,
    recent_particles: deque[list[np.ndarray | None]],
) -> _FrameInProgress:
    subsets = FrameSubsets(frame_input.frames)
    particles = [
        subsets.particles_needed(index, channel.descriptor, followed)
        for index, channel in enumerate(plan.channels)
    ]
    recent_particles.append(particles)
    earlier_particles = list(particles)
    for index, channel in enumerate(plan.channels):
        if channel.lag < len(recent_particles):
            earlier_particles[index] = recent_particles[-1 - channel.lag][index]
    return _FrameInProgress(
        frame_input.time, frame_input.checksums, followed, subsets, particles, earlier_particles
    )


def _compute(plan: SignalPlan, batch: _Batch) -> _Batch:
    """Stage 2. Call each descriptor's `compute`."""
    for frame in batch:
        subsets = frame.subsets
        assert subsets is not None
        is_missing = _missing_particles(subsets.frames[0].positions, frame.followed)
        for index, channel in enumerate(plan.channels):
            particles = frame.particles[index]
            value = channel.descriptor.compute(subsets.frame(index, particles))
            frame.outputs.append(_Output(value, particles, is_missing))
            if frame.earlier_particles[index] is not particles:
                particles = frame.earlier_particles[index]
                value = channel.descriptor.compute(subsets.frame(index, particles))
            frame.later_outputs.append(_Output(value, particles, is_missing))
        # A descriptor may keep the frame until it is compared, but the neighbors are far larger.
        subsets.forget_neighbors()
        frame.subsets = None
    return batch


def _attach_earlier_outputs(plan: SignalPlan, batches: Iterator[_Batch]) -> Iterator[_Batch]:
    """Stage 3. Keep each output for `lag` frames, and then hand it to the frame that needs it."""
    waiting: list[deque[_Output]] = [deque() for _ in plan.channels]
    for batch in batches:
        for frame in batch:
            for channel, queue, output in zip(plan.channels, waiting, frame.outputs, strict=True):
                queue.append(output)
                frame.earlier_outputs.append(queue.popleft() if len(queue) > channel.lag else None)
            frame.outputs = []
        yield batch


def _compare(plan: SignalPlan, batch: _Batch) -> _Batch:
    """Stage 4. Call each descriptor's `compare` if it has a lag, and check the values."""
    for index, channel in enumerate(plan.channels):
        pairs = []
        for frame in batch:
            earlier = frame.earlier_outputs[index]
            if earlier is None:
                frame.values.append(None)
            else:
                pairs.append((frame, earlier, frame.later_outputs[index]))
        if channel.lag:
            arguments = [(earlier.value, later.value) for _, earlier, later in pairs]
            results = compare_frame_pairs(channel.descriptor, arguments)
        else:
            results = [later.value for _, _, later in pairs]
        for (frame, earlier, later), result in zip(pairs, results, strict=True):
            n_computed = plan.n_particles if later.particles is None else len(later.particles)
            values = check_values(channel.descriptor, result, n_computed, channel.n_dims)
            frame.values.append(_values_of_followed(values, earlier, later, frame.followed))
    for frame in batch:
        frame.earlier_outputs = []
        frame.later_outputs = []
    return batch


def _collect_rows(plan: SignalPlan, batches: Iterator[_Batch]) -> Iterator[SignalRow]:
    """Stage 5. Put each value into the row of its earlier frame, and yield the finished rows."""
    lag = plan.lag
    rows: deque[SignalRow] = deque()
    checksums: deque[FrameChecksums] = deque()

    def oldest_row() -> SignalRow:
        rows[0].checksums.extend(checksums)
        checksums.popleft()
        return rows.popleft()

    for batch in batches:
        for frame in batch:
            rows.append(SignalRow([None] * len(plan.channels), frame.time, []))
            checksums.append(frame.checksums)
            for index, channel in enumerate(plan.channels):
                if frame.values[index] is not None:
                    rows[-1 - channel.lag].values[index] = frame.values[index]
            if len(rows) > lag:
                yield oldest_row()
    while rows:
        yield oldest_row()


def _missing_particles(positions: np.ndarray, followed: np.ndarray | None) -> np.ndarray | None:
    if all_finite(positions):
        return None
    is_missing = np.isnan(positions[:, 0])
    return is_missing if followed is None else is_missing[followed]


def _values_of_followed(
    values: np.ndarray, earlier: _Output, later: _Output, followed: np.ndarray | None
) -> np.ndarray:
    """Return a copy in float32, with NaN for a particle that either frame lacks."""
    if followed is not None and later.particles is not followed:
        assert later.particles is not None
        values = values[later.particles.searchsorted(followed)]
    values = values.astype(np.float32)
    for is_missing in (earlier.is_missing, later.is_missing):
        if is_missing is not None:
            values[is_missing] = np.nan
    return values


def check_values(descriptor: Descriptor, result: object, n: int, n_dims: int) -> np.ndarray:
    """Return what a descriptor gave for `n` particles, with shape (n, n_dims), or raise."""
    values = np.asarray(result)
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


def _threads_and_batch_size(plan: SignalPlan, n_frames: int) -> tuple[int, int]:
    # A user's descriptor may look at the Universe, which must then be at its frame.
    if not all(can_share_threads(descriptor) for descriptor in plan.descriptors):
        return 1, 1
    layouts = [channel.environment or plan.layout for channel in plan.channels]
    frame_size = max(len(layout.atoms) for layout in layouts)
    n_fitting = MAX_PARTICLES_AT_ONCE // frame_size
    n_threads = max(1, min(thread_count(), MAX_FRAME_THREADS, n_fitting, n_frames))
    batch_size = max(1, min(MAX_BATCH_PARTICLES // (frame_size * n_threads), MAX_BATCH_FRAMES))
    return n_threads, batch_size


_MapBatches = Callable[[Callable[[_Batch], _Batch], Iterator[_Batch]], Iterator[_Batch]]


@contextmanager
def _ordered_map(n_threads: int) -> Iterator[_MapBatches]:
    """Give a function like `map`, which works on so many threads. They end with the block."""
    if n_threads == 1:
        yield map
        return
    with sharing_threads(thread_count() // n_threads):
        context = copy_context()
    pool = ThreadPoolExecutor(n_threads, thread_name_prefix="mda-onion-frames")

    def map_in_threads(
        function: Callable[[_Batch], _Batch], batches: Iterator[_Batch]
    ) -> Iterator[_Batch]:
        # `pool.map` would read the whole trajectory before it gave the first result.
        pending: deque[Future[_Batch]] = deque()
        failure = None
        while True:
            try:
                batch = next(batches)
            except StopIteration:
                break
            except BaseException as error:  # the batches before it still count
                failure = error
                break
            pending.append(pool.submit(context.copy().run, function, batch))
            if len(pending) > n_threads:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
        if failure:
            raise failure

    try:
        yield map_in_threads
    finally:
        pool.shutdown(cancel_futures=True)
