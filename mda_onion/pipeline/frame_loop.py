"""The values of each frame, in order. Each thread computes a frame of its own.

One pass over the frames, in chunks.

Tasks that read frames.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from contextlib import ExitStack, closing, suppress
from contextvars import copy_context
from functools import partial
from threading import Condition, Lock, Thread
from typing import Any, NamedTuple

import cloudpickle
import numpy as np
from MDAnalysis.coordinates.base import ProtoReader
from MDAnalysis.coordinates.memory import MemoryReader

from ..arrays import all_finite
from ..descriptors.builtin import can_share_threads, compare_frame_pairs, compares_in_batches
from ..io.binary_files import decoding_xtc_by_kernel
from ..io.reading import read_frame
from ..parallel.backends import Streaming
from ..resources import sharing_threads, thread_count
from ..space.frame import Frame, search_of
from .signal_plan import POSITIONS, FrameChecksums, SignalPlan, as_columns, catch_up, marks_of

# Python's own part of the work leaves no use for more at once. Further threads share a frame.
MOST_FRAMES = 4
# Of all frames that are worked on at once. It bounds the memory, as for tSOAP's spectra.
MOST_PARTICLES = 600_000
# Small frames are read a few at a time. Python is faster while it stays at one job, and the threads
# meet less often at its lock. The particles are those of all threads.
PARTICLES_READ, MOST_READ = 1 << 15, 8


class Step(NamedTuple):
    """A frame's work. It yields the values of the row that is `lag` earlier, for each channel."""

    time: float
    marks: FrameChecksums
    values: list[np.ndarray | None]


class _Computed:
    """What `compute` returned for one frame. It is locked until then."""

    __slots__ = ("lock", "missing", "results")

    def __init__(self) -> None:
        self.lock = Lock()
        self.results: list[Any] = []
        self.missing: np.ndarray | None = None
        self.lock.acquire()

    def take(self, index: int) -> Any:
        """A channel's result, which nothing else needs after this."""
        with self.lock:
            result, self.results[index] = self.results[index], None
        return result


class _Read(NamedTuple):
    row: int
    time: float
    marks: FrameChecksums
    views: list[Frame]
    recent: list[_Computed]  # its own last


def iter_signals(
    reader: ProtoReader, plan: SignalPlan, frames: Sequence[int] | np.ndarray
) -> Generator[tuple[np.ndarray, float, list[FrameChecksums]], None, None]:
    """Each with its time, and the marks of its own frame and the next `lag`."""

    def oldest() -> tuple[np.ndarray, float, list[FrameChecksums]]:
        marks = [one[2] for one in pending]
        return *pending.popleft()[:2], marks

    pending: deque[tuple[np.ndarray, float, FrameChecksums]] = deque()
    work, blank = _Work(reader, plan, frames), np.full(plan.row_shape, np.nan, np.float32)
    ends = np.cumsum([channel.n_dims for channel in plan.channels]).tolist()
    places = list(zip(work.lags, map(slice, [0, *ends], ends), strict=True))
    with decoding_xtc_by_kernel(reader), closing(work.steps()) as steps:
        for time, marks, values in steps:
            pending.append((blank.copy(), time, marks))
            for (lag, dims), own in zip(places, values, strict=True):
                if own is not None:
                    pending[-1 - lag][0][:, dims] = own
            if len(pending) > plan.lag:
                yield oldest()
    while pending:
        yield oldest()


class _Work:
    def __init__(
        self, reader: ProtoReader, plan: SignalPlan, frames: Sequence[int] | np.ndarray
    ) -> None:
        self._reader, self._plan, self._frames = reader, plan, frames
        self.lags = [one.frames_apart() for one in plan.descriptors]
        self._recent: deque[_Computed] = deque(maxlen=plan.lag + 1)
        self._reading = Lock()
        self._news = Condition(Lock())
        self._ready: deque[list[_Read]] = deque()  # in groups, each for one thread
        self._open: dict[int, _Computed] = {}  # of the rows that are read and not yet taken
        self._done: dict[int, Step | BaseException] = {}
        self._next, self._allowed, self._is_over = 0, 0, False
        size = max(len((one.environment or plan.centres).atoms) for one in plan.channels)
        self._n_threads = self._batch = 1
        # A user's descriptor may look at the Universe, which must then be at its frame.
        if all(map(can_share_threads, plan.descriptors)):
            most = min(thread_count(), MOST_FRAMES, MOST_PARTICLES // size, len(frames))
            self._n_threads = max(1, most)
            self._batch = max(1, min(PARTICLES_READ // (size * self._n_threads), MOST_READ))
        self._group = self._batch if all(map(compares_in_batches, plan.descriptors)) else 1

    def _read(self, row: int) -> _Read:
        ts = read_frame(self._reader, self._frames[row])
        marks = marks_of(ts)
        views = self._plan.frames(ts, marks)
        self._recent.append(self._open.setdefault(row, _Computed()))
        return _Read(row, ts.time, marks, views, list(self._recent))

    def _compute(self, group: list[_Read]) -> None:
        channels, results = self._plan.channels, []
        try:
            for *_, views, (*_, own) in group:
                if not all_finite(positions := views[0].positions):
                    own.missing = np.isnan(positions[:, 0])
                own.results = [
                    one.descriptor.compute(view) for one, view in zip(channels, views, strict=True)
                ]
                results.append(list(own.results))
        finally:
            for frame in group:
                frame.recent[-1].lock.release()
        values = [self._values(i, one, group) for i, one in enumerate(zip(*results, strict=True))]
        for frame, *own_values in zip(group, *values, strict=True):
            for view in frame.views:  # a descriptor may keep it, but has no more use for these
                search_of(view).found.clear()
            self._done[frame.row] = Step(frame.time, frame.marks, own_values)

    def _values(
        self, index: int, results: Sequence[Any], group: list[_Read]
    ) -> list[np.ndarray | None]:
        """Of one channel, for each frame."""
        channel, lag = self._plan.channels[index], self.lags[index]
        ends = [(one.recent[-1 - lag], one.recent[-1]) for one in group if one.row >= lag]
        n_early, givens = len(group) - len(ends), [earlier.take(index) for earlier, _ in ends]
        if lag:
            givens = compare_frame_pairs(
                channel.descriptor, list(zip(givens, results[n_early:], strict=True))
            )
        found: list[np.ndarray | None] = [None] * n_early
        for given, (earlier, later) in zip(givens, ends, strict=True):
            values = as_columns(channel.descriptor, given, self._plan.n_particles, channel.n_dims)
            for missing in (earlier.missing, later.missing):
                if missing is not None:
                    values = np.where(missing[:, None], np.nan, values)
            found.append(values)
        return found

    def steps(self) -> Generator[Step, None, None]:
        """This thread works too, whenever the next row is not there yet."""
        with sharing_threads(thread_count() // self._n_threads):
            own, *others = (copy_context() for _ in range(self._n_threads))
        threads = [Thread(target=context.run, args=(self._serve,)) for context in others]
        try:
            for thread in threads:
                thread.start()
            for row in range(len(self._frames)):
                self._allowed = row + 2 * self._n_threads * self._batch + len(threads)
                self._tell()
                while row not in self._done:
                    own.run(self._work, Exception, row)  # an interrupt must not wait for its row
                if isinstance(step := self._done.pop(row), BaseException):
                    raise step
                del self._open[row]
                yield step
        finally:
            self._stop(threads)

    def _stop(self, threads: list[Thread]) -> None:
        self._is_over = True
        self._tell()
        for computed in list(self._open.values()):  # an interrupt may have dropped its frame
            with suppress(RuntimeError):
                computed.lock.release()
        for thread in filter(Thread.is_alive, threads):
            thread.join()

    def _tell(self) -> None:
        if self._n_threads > 1:
            with self._news:
                self._news.notify_all()

    def _serve(self) -> None:
        while not self._is_over:
            self._work(BaseException, None)

    def _work(self, kept: type[BaseException], wanted: int | None) -> None:
        """Compute a group, or else wait for news. A `kept` error becomes its row's result."""
        if self._should_read() and self._reading.acquire(blocking=not self._ready):
            try:
                self._read_ahead(kept)
            finally:
                self._reading.release()
        try:
            group = self._ready.popleft()
        except IndexError:
            with self._news:
                if not (
                    self._is_over or self._ready or self._should_read() or wanted in self._done
                ):
                    self._news.wait()
            return
        try:
            self._compute(group)
        except kept as error:
            self._done[group[0].row] = error
        self._tell()

    def _should_read(self) -> bool:
        has_room = min(self._next + self._batch, len(self._frames)) <= self._allowed
        is_wanted = len(self._ready) * self._group < self._batch and not self._is_over
        return has_room and is_wanted and self._next < len(self._frames)

    def _read_ahead(self, kept: type[BaseException]) -> None:
        if not self._should_read():  # another thread has, meanwhile
            return
        frames, stop = [], min(self._next + self._batch, len(self._frames))
        for row in range(self._next, stop):
            try:
                frames.append(self._read(row))
            except kept as error:  # the frames before it still count
                self._done[row], stop = error, len(self._frames)
                break
        self._ready.extend(frames[i : i + self._group] for i in range(0, len(frames), self._group))
        self._next = stop
        self._tell()


# A chunk is the unit of work, and of what a killed run keeps.
LEAST_CHUNKS, CHUNKS_PER_WORKER = 20, 4
USUAL_VALUES, MOST_VALUES = 1 << 22, 1 << 24
# A worker reads `lag` frames beyond its chunk. At so many rows for each, that costs 3% and 25%.
ROWS_PER_LAG, FEW_ROWS_PER_LAG = 32, 4


class Chunk(NamedTuple):
    start: int  # its first row
    signals: np.ndarray  # (n_rows, n_particles, n_dims)
    times: np.ndarray
    marks: list[FrameChecksums]  # of its frames, and of the later ones that its last rows needed

    @property
    def checksums(self) -> np.ndarray:
        return checksums_of(self.marks[: len(self.times)])


def checksums_of(marks: Iterable[FrameChecksums]) -> np.ndarray:
    return np.array([one[POSITIONS] for one in marks], np.uint32)


def chunk_length(plan: SignalPlan, n_rows: int, n_parts: int | None, n_workers: int) -> int:
    row = plan.n_particles * plan.n_dims
    if n_parts:
        length = -(-n_rows // n_parts)
    else:
        length = min(-(-n_rows // LEAST_CHUNKS), max(USUAL_VALUES // row, ROWS_PER_LAG * plan.lag))
        # Every worker gets a chunk, and several unless the lag would waste much of each.
        shared_out = max(n_rows // (CHUNKS_PER_WORKER * n_workers), FEW_ROWS_PER_LAG * plan.lag)
        length = min(length, shared_out, n_rows // n_workers)
    return max(1, min(length, MOST_VALUES // row))


def stream(
    reader: ProtoReader,
    plan: SignalPlan,
    frames: Sequence[int] | np.ndarray,
    chunks: Sequence[range],
    tick: Callable[[int], object] = int,
) -> Generator[Chunk, None, None]:
    """The rows of `chunks`. Row i is `frames[i]`, and `tick(1)` is called for each.

    It must be run to its end or closed, as its threads use the reader until then.
    """
    with ExitStack() as stack:
        expected = None
        for wanted in chunks:
            if wanted.start != expected:
                stack.close()
                catch_up(reader, frames[: wanted.start])
                needed = frames[wanted.start : chunks[-1].stop + plan.lag]
                rows = stack.enter_context(closing(iter_signals(reader, plan, needed)))
            shape = (len(wanted), *plan.row_shape)
            chunk = Chunk(wanted.start, np.empty(shape, np.float32), np.empty(shape[0]), [])
            for i in range(len(wanted)):
                chunk.signals[i], chunk.times[i], chunk.marks[i:] = next(rows)
                tick(1)
            expected = wanted.stop
            yield chunk


def read_by_workers(
    backend: Streaming,
    function: Callable[..., Any],
    reader: ProtoReader,
    parts: Iterable[tuple[Iterable[int], tuple[object, ...]]],
) -> Iterator[Any]:
    """`function(reader, *own)` for each part, which is the frames that it reads and `own`.

    No worker gets all of a trajectory that is in memory: each task carries just its frames.
    Tracks are sent whole, as each frame refers to the table.
    """
    if not isinstance(reader, MemoryReader) or getattr(reader, "tracked", None):
        job = cloudpickle.dumps(partial(function, reader))
        return backend.results(job, (own for _, own in parts))
    arguments = (
        ({int(frame): reader[int(frame)].copy() for frame in needed}, *own) for needed, own in parts
    )
    return backend.results(cloudpickle.dumps(function), arguments)
