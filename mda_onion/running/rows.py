"""The values of each frame, in order. Each thread reads and computes a frame of its own."""

from __future__ import annotations

from collections import deque
from collections.abc import Generator, Sequence
from contextlib import closing
from contextvars import copy_context
from threading import Condition, Lock, Thread
from typing import Any, NamedTuple

import numpy as np
from MDAnalysis.coordinates.base import ProtoReader

from ..arrays import all_finite
from ..descriptors.builtin import can_share_threads
from ..resources import sharing_threads, thread_count
from ..space.frame import Frame, search_of
from ..trajectory.reading import read
from ..trajectory.xtc import unpacking_by_kernel
from .marks import Marks, marks_of
from .signal_plan import SignalPlan, as_columns

# Python's own part of the work leaves no use for more at once. Further threads share a frame.
MOST_FRAMES = 4
# Of all frames that are worked on at once. It bounds the memory, as for tSOAP's spectra.
MOST_PARTICLES = 600_000
# The threads run ahead of the rows that have been taken by about so many values.
VALUES_AHEAD = 1 << 17
# One thread reads a few small frames at a time, as Python is faster while it stays at one job.
ATOMS_AHEAD, MOST_AHEAD = 1 << 15, 8


class Step(NamedTuple):
    """A frame's work. It yields the values of the row that is `lag` earlier, for each channel."""

    time: float
    marks: Marks
    values: list[np.ndarray | None]


class _Computed:
    """What `compute` returned for one frame. It is locked until then."""

    __slots__ = ("lock", "missing", "results")

    def __init__(self) -> None:
        self.lock = Lock()
        self.results: list[Any] = []
        self.missing: np.ndarray | None = None
        self.lock.acquire()


def rows_of(
    reader: ProtoReader, plan: SignalPlan, frames: Sequence[int] | np.ndarray
) -> Generator[tuple[np.ndarray, float, list[Marks]], None, None]:
    """Each with its time, and the marks of its own frame and the next `lag`."""

    def oldest() -> tuple[np.ndarray, float, list[Marks]]:
        marks = [one[2] for one in pending]
        return *pending.popleft()[:2], marks

    pending: deque[tuple[np.ndarray, float, Marks]] = deque()
    work, blank = _Work(reader, plan, frames), np.full(plan.row_shape, np.nan, np.float32)
    ends = np.cumsum([channel.n_dims for channel in plan.channels]).tolist()
    places = list(zip(work.lags, map(slice, [0, *ends], ends), strict=True))
    with unpacking_by_kernel(reader), closing(work.steps()) as steps:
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
        self._turn = Lock()  # frames are read one at a time, in order
        self._news = Condition(Lock())
        self._done: dict[int, Step | BaseException] = {}
        self._next, self._allowed, self._wanted = 0, 0, range(0)
        self._is_over = False

    def _read(self, row: int) -> tuple[float, Marks, list[Frame], list[_Computed]]:
        ts = read(self._reader, self._frames[row])
        marks = marks_of(ts)
        views = self._plan.frames(ts, marks)
        self._recent.append(_Computed())
        return ts.time, marks, views, list(self._recent)

    def _step(self, time: float, marks: Marks, views: list[Frame], recent: list[_Computed]) -> Step:
        plan, own = self._plan, recent[-1]
        try:
            if not all_finite(positions := views[0].positions):
                own.missing = np.isnan(positions[:, 0])
            results = [
                one.descriptor.compute(view) for one, view in zip(plan.channels, views, strict=True)
            ]
            own.results = list(results)
        finally:
            own.lock.release()
        values = [self._values(index, one, recent) for index, one in enumerate(results)]
        for view in views:  # a descriptor may keep the frame, but has no more use for these
            search_of(view).found.clear()
        return Step(time, marks, values)

    def _values(self, index: int, result: Any, recent: list[_Computed]) -> np.ndarray | None:
        channel, lag = self._plan.channels[index], self.lags[index]
        if lag >= len(recent):
            return None
        earlier, later = recent[-1 - lag], recent[-1]
        with earlier.lock:
            given, earlier.results[index] = earlier.results[index], None  # nothing else needs it
        given = channel.descriptor.compare(given, result) if lag else given
        values = as_columns(channel.descriptor, given, self._plan.n_particles, channel.n_dims)
        for missing in (earlier.missing, later.missing):
            if missing is not None:
                values = np.where(missing[:, None], np.nan, values)
        return values

    def steps(self) -> Generator[Step, None, None]:
        plan, n_rows = self._plan, len(self._frames)
        size = max(len((one.environment or plan.centres).atoms) for one in plan.channels)
        n_threads = min(thread_count(), MOST_FRAMES, MOST_PARTICLES // size, n_rows)
        are_ours = all(map(can_share_threads, plan.descriptors))
        if n_threads < 2 or not are_ours:
            # A user's descriptor may look at the Universe, which must then be at its frame.
            yield from self._alone(min(ATOMS_AHEAD // size, MOST_AHEAD) * are_ours or 1)
            return
        # Waking this thread costs the others time, so it takes several steps at once.
        batch = int(np.clip(VALUES_AHEAD // (plan.n_particles * plan.n_dims) // 4, 1, 16))
        with sharing_threads(thread_count() // n_threads):
            threads = [
                Thread(target=copy_context().run, args=(self._serve,)) for _ in range(n_threads)
            ]
        try:
            for start in range(0, n_rows, batch):
                stop = min(start + batch, n_rows)
                with self._news:
                    self._wanted, self._allowed = range(start, stop), stop + 2 * batch + n_threads
                    self._news.notify_all()
                    for thread in threads * (not start):
                        thread.start()
                    self._news.wait_for(self._has_wanted)
                for row in range(start, stop):
                    if isinstance(step := self._done.pop(row), BaseException):
                        raise step
                    yield step
        finally:
            with self._news:
                self._is_over = True
                self._news.notify_all()
            for thread in filter(Thread.is_alive, threads):
                thread.join()

    def _alone(self, batch: int) -> Generator[Step, None, None]:
        for start in range(0, len(self._frames), batch):
            frames = deque[Any]()
            try:
                for row in range(start, min(start + batch, len(self._frames))):
                    frames.append(self._read(row))
            finally:  # the frames before one that cannot be read still count
                while frames:
                    yield self._step(*frames.popleft())

    def _has_wanted(self) -> bool:
        """All of them, or all up to one that failed."""
        for row in self._wanted:
            if (step := self._done.get(row)) is None:
                return False
            if isinstance(step, BaseException):
                break
        return True

    def _serve(self) -> None:
        while True:
            row = -1
            try:
                with self._turn:
                    if self._next >= self._allowed:
                        with self._news:
                            self._news.wait_for(lambda: self._is_over or self._next < self._allowed)
                    if self._is_over or self._next == len(self._frames):
                        return
                    row, self._next = self._next, self._next + 1
                    frame = self._read(row)
                self._done[row] = self._step(*frame)
            except BaseException as error:
                self._done[row] = error
            with self._news:
                if self._has_wanted():
                    self._news.notify_all()
