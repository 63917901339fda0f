"""Taking signals from a store, once they are shown to be those that this run would compute."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
from MDAnalysis.coordinates.base import ProtoReader
from tqdm import tqdm

from ..errors import logging_warnings, note, option, warn
from ..io.reading import read_frame
from .checksums import FrameChecksums, changed_part, checksums_of, position_checksums
from .chunks import (
    ReadingTask,
    chunk_length,
    iter_chunks,
    map_with_reader,
    replay_for_transformations,
)
from .context import RunContext
from .frame_loop import with_dimensions
from .signal_plan import SignalPlan
from .signature import StoreSignature
from .store import ChunkHeader, Manifest, RowsInFile, Store, StoredChunk, load_signals

# Another processor or a newer library may round the same signal differently.
TOLERANCE = 1e-5
MAYBE_MISREAD = (
    " (if the files are the same, the earlier release misread them, and its signals are wrong)"
)


class _RecordedFrame(NamedTuple):
    row: int
    frame: int
    records: list[FrameChecksums]  # one from each chunk that needed this frame


class _CheckedFrame(NamedTuple):
    row: int
    time: float
    checksums: FrameChecksums
    changed_part: str | None


class Resumption:
    """Checks a run against its store. Call its three public methods in their order."""

    def __init__(self, store: Store, reader: ProtoReader, frames: np.ndarray) -> None:
        self.store = store
        self._reader = reader
        self._frames = frames
        self._stored = store.manifest()  # None if there are no chunks

    def settle_plan(self, asked: SignalPlan, sampled: np.ndarray, notes: list[str]) -> SignalPlan:
        """Decide the "auto" settings, and refuse a store of other inputs.

        The store's own choices win, as they must hold while the trajectory grows.
        """
        stored = self._stored
        reader = self._reader
        if stored:
            if max(stored.sampled) >= len(reader):
                raise self.store.refusal(f"a trajectory of more than these {len(reader):,} frames")
            sampled = np.array(stored.sampled)

        decisions: list[str] = []
        plan = asked.settle_auto(reader, self._frames, sampled, decisions)
        if stored and not stored.signature.has_settings_of(asked.descriptors, plan.descriptors):
            calls = ", ".join(stored.signature.calls)
            decisions = [f"The automatic settings are those of the store: {calls}."]
            recorded = stored.signature.with_recorded_choices(asked.descriptors)
            plan = asked.with_descriptors(recorded)
            plan = plan.settle_auto(reader, self._frames, sampled, decisions)

        signature = StoreSignature.from_plans(asked, plan)
        conflict = stored.signature.conflict(signature, asked, plan) if stored else None
        if conflict:
            raise self.store.refusal(conflict)
        notes += decisions
        self._manifest = Manifest(signature, sampled.tolist(), stored.token if stored else "")
        return plan

    def with_dimensions(self, plan: SignalPlan) -> SignalPlan:
        """Return the plan with its numbers of dimensions, which the store may already know."""
        signature = self._manifest.signature
        known = None
        if self._stored and not self._stored.signature.doubt(signature):
            known = self._stored.signature.n_dims
        self._plan = with_dimensions(plan, self._reader, self._frames, known)
        signature.n_dims = [channel.n_dims for channel in self._plan.channels]
        return self._plan

    def usable_chunks(self, context: RunContext) -> list[StoredChunk]:
        """Begin this run in the store, and return the stored rows that it can use.

        Every frame behind them is read again, to see that it has not changed.
        """
        stored = self._stored
        if not stored:
            self.store.begin(self._manifest, keeps_chunks=False)
            return []
        headers = self.store.chunk_headers(stored.token)
        headers = [header for header in headers if self._is_within_run(header)]
        checked = self._check_frames(headers, stored.signature, context)
        doubt = stored.signature.doubt(self._manifest.signature)
        if not doubt and self._release_gives_other_values(headers, stored.signature):
            doubt = "this release of mda-onion gives other values"
        self.store.begin(self._manifest, keeps_chunks=not doubt)
        if doubt:
            message = f"The signals in {self.store.folder} are computed again, as {doubt}."
            note(message)
            with logging_warnings([]):  # it casts no doubt on the result
                warn(message)
            return []
        chunks = [self._checked_rows_of(header, checked) for header in headers]
        return [chunk for chunk in chunks if chunk]

    def _is_within_run(self, header: ChunkHeader) -> bool:
        """Whether this run has all the frames that a chunk needed. It must have no others there."""
        frames = self._frames[header.start : header.start + len(header.frames)]
        if not np.array_equal(header.frames[: len(frames)], frames):
            raise self.store.refusal(f"other frames (see {option('start')} and {option('step')})")
        return len(frames) == len(header.frames)

    def _check_frames(
        self, headers: list[ChunkHeader], signature: StoreSignature, context: RunContext
    ) -> dict[int, _CheckedFrame]:
        """Return, by row, the frames that have a record in the store. Refuse any that changed."""
        records: dict[int, list[FrameChecksums]] = defaultdict(list)
        for header in headers:
            for row, checksums in enumerate(header.checksums, header.start):
                if checksums:
                    records[row].append(checksums)
        to_read = []
        for row in range(max(records, default=-1) + 1):
            if records[row] or self._reader.transformations:  # those must see every frame
                to_read.append(_RecordedFrame(row, int(self._frames[row]), records[row]))

        checked = {}
        bar_options = {"unit": " frames", **context.bar_options}
        bar_options.update(desc="Checking the store", total=len(to_read))
        with tqdm(**bar_options) as progress:
            for frame in self._read_and_check(to_read, context):
                if frame.changed_part:
                    difference = (
                        f"another trajectory: frame {self._frames[frame.row]} differs in its "
                        f"{frame.changed_part}"
                    )
                    if signature.is_format_1:
                        difference += MAYBE_MISREAD
                    raise self.store.refusal(difference)
                if records[frame.row]:
                    checked[frame.row] = frame
                progress.update()
        return checked

    def _read_and_check(
        self, to_read: list[_RecordedFrame], context: RunContext
    ) -> Iterator[_CheckedFrame]:
        if not context.has_workers:
            replay_for_transformations(self._reader, [])
            for recorded in to_read:
                yield _check_frame(self._reader, recorded)
            return
        length = chunk_length(self._plan, max(1, len(to_read)), None, context.backend.n_workers)
        tasks = []
        for start in range(0, len(to_read), length):
            part = to_read[start : start + length]
            tasks.append(ReadingTask([recorded.frame for recorded in part], (part,)))
        for frames in map_with_reader(context.executor, _check_part, self._reader, tasks):
            yield from frames

    def _release_gives_other_values(
        self, headers: list[ChunkHeader], signature: StoreSignature
    ) -> bool:
        """After an upgrade, compute a row of the first and of the last chunk again, and compare."""
        if signature.is_format_1:  # a test holds every release to its signals
            return False
        if signature.own_code == self._manifest.signature.own_code:
            return False
        first_and_last = headers if len(headers) < 2 else [headers[0], headers[-1]]
        for header in first_and_last:
            stored = load_signals(header.path, self._plan.row_shape)
            if stored is None:
                continue
            first_row = range(header.start, header.start + 1)
            [chunk] = iter_chunks(self._reader, self._plan, self._frames, [first_row])
            if not np.allclose(chunk.signals, stored[:1], TOLERANCE, TOLERANCE, equal_nan=True):
                return True
        return False

    def _checked_rows_of(
        self, header: ChunkHeader, checked: dict[int, _CheckedFrame]
    ) -> StoredChunk | None:
        """Return the first rows of a chunk, as far as all the frames that they need are checked."""
        frames = []
        for row in range(header.start, header.start + len(header.frames)):
            if row not in checked:
                break
            frames.append(checked[row])
        n_rows = len(frames) - self._plan.lag
        if n_rows <= 0:
            return None
        times = np.array([frame.time for frame in frames[:n_rows]])
        checksums = position_checksums(frame.checksums for frame in frames[:n_rows])
        file = RowsInFile(header.path, header.start, n_rows)
        return StoredChunk(header.start, [file], times, checksums)


def _check_frame(reader: ProtoReader, recorded: _RecordedFrame) -> _CheckedFrame:
    timestep = read_frame(reader, recorded.frame)
    checksums = checksums_of(timestep)
    changed = changed_part(timestep, checksums, recorded.records)
    return _CheckedFrame(recorded.row, timestep.time, checksums, changed)


def _check_part(reader: ProtoReader, part: Iterable[_RecordedFrame]) -> list[_CheckedFrame]:
    return [_check_frame(reader, recorded) for recorded in part]
