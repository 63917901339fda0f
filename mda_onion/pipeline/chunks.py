"""Chunks of consecutive rows of signals: the unit of a worker's task, and of what a store keeps."""

from __future__ import annotations

import math
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from contextlib import closing
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from MDAnalysis.coordinates.base import ProtoReader
from MDAnalysis.coordinates.memory import MemoryReader
from MDAnalysis.coordinates.timestep import Timestep

from ..io.reading import read_frame
from ..parallel.executor import Executor
from .checksums import FrameChecksums, position_checksums
from .frame_loop import SignalRow, iter_signals
from .signal_plan import SignalPlan

MIN_CHUNKS = 20
CHUNKS_PER_WORKER = 4
USUAL_CHUNK_VALUES = 1 << 22
MAX_CHUNK_VALUES = 1 << 24
# A worker reads `lag` frames beyond its chunk. At so many rows for each, that costs 3% and 25%.
USUAL_ROWS_PER_LAG = 32
MIN_ROWS_PER_LAG = 4


class Chunk(NamedTuple):
    start: int  # its first row
    signals: np.ndarray  # (n_rows, n_particles, n_dims)
    times: np.ndarray
    frame_checksums: list[FrameChecksums]  # of its frames, and of the later ones that it needed

    @property
    def checksums(self) -> np.ndarray:
        """Of the positions in each of its own frames."""
        return position_checksums(self.frame_checksums[: len(self.times)])


def chunk_length(plan: SignalPlan, n_rows: int, n_parts: int | None, n_workers: int) -> int:
    """Return the number of rows in a chunk, for a run of `n_rows`."""
    row_size = plan.n_particles * plan.n_dims
    if n_parts:
        length = math.ceil(n_rows / n_parts)
    else:
        usual_length = max(USUAL_CHUNK_VALUES // row_size, USUAL_ROWS_PER_LAG * plan.lag)
        # Every worker gets a chunk, and several unless the lag would waste much of each.
        length_for_several = n_rows // (CHUNKS_PER_WORKER * n_workers)
        length_for_workers = max(length_for_several, MIN_ROWS_PER_LAG * plan.lag)
        length = min(
            usual_length, length_for_workers, math.ceil(n_rows / MIN_CHUNKS), n_rows // n_workers
        )
    return max(1, min(length, MAX_CHUNK_VALUES // row_size))


def iter_chunks(
    reader: ProtoReader,
    plan: SignalPlan,
    frames: Sequence[int] | np.ndarray,
    row_ranges: Sequence[range],
    advance: Callable[[int], object] | None = None,
) -> Generator[Chunk, None, None]:
    """Yield a chunk for each range of rows. Row i is `frames[i]`. Run it to its end, or close it.

    `advance(1)` is called after each row. Ranges that follow each other are done in one pass, so
    that no frame is read twice.
    """
    for adjacent in _adjacent_groups(row_ranges):
        start = adjacent[0].start
        replay_for_transformations(reader, frames[:start])
        needed = frames[start : adjacent[-1].stop + plan.lag]
        with closing(iter_signals(reader, plan, needed)) as signal_rows:
            for rows in adjacent:
                yield _fill_chunk(plan, rows, signal_rows, advance)


def _adjacent_groups(row_ranges: Sequence[range]) -> list[list[range]]:
    groups: list[list[range]] = []
    for rows in row_ranges:
        if groups and groups[-1][-1].stop == rows.start:
            groups[-1].append(rows)
        else:
            groups.append([rows])
    return groups


def _fill_chunk(
    plan: SignalPlan,
    rows: range,
    signal_rows: Iterator[SignalRow],
    advance: Callable[[int], object] | None,
) -> Chunk:
    signals = np.empty((len(rows), *plan.row_shape), np.float32)
    times = np.empty(len(rows))
    checksums: list[FrameChecksums] = []
    dimension_slices = plan.dimension_slices
    for i in range(len(rows)):
        row = next(signal_rows)
        for dims, values in zip(dimension_slices, row.values, strict=True):
            signals[i, :, dims] = np.nan if values is None else values
        times[i] = row.time
        checksums[i:] = row.checksums
        if advance:
            advance(1)
    return Chunk(rows.start, signals, times, checksums)


def replay_for_transformations(reader: ProtoReader, earlier_frames: Iterable[int]) -> None:
    """Read the earlier frames, if a transformation may remember them as NoJump does."""
    if getattr(reader, "transformations", None):
        read_frame(reader, 0)
        for frame in earlier_frames:
            read_frame(reader, frame)


class ReadingTask(NamedTuple):
    frames: Iterable[int]  # that it reads
    arguments: tuple[object, ...]


def map_with_reader(
    executor: Executor,
    function: Callable[..., Any],
    reader: ProtoReader,
    tasks: Iterable[ReadingTask],
) -> Iterator[Any]:
    """Yield `function(reader, *task.arguments)` for each task, from the workers and in any order.

    No worker gets all of a trajectory that is in memory: each task carries just its frames, in
    place of the reader. Tracks are sent whole, as each frame refers to their table.
    """
    if isinstance(reader, MemoryReader) and not getattr(reader, "tracks", None):
        arguments = ((_copy_frames(reader, task.frames), *task.arguments) for task in tasks)
        return executor.map_unordered(function, arguments)
    return executor.map_unordered(partial(function, reader), (task.arguments for task in tasks))


def _copy_frames(reader: ProtoReader, frames: Iterable[int]) -> dict[int, Timestep]:
    return {int(frame): reader[int(frame)].copy() for frame in frames}
