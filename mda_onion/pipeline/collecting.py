"""From chunks, stored or computed anywhere, to one array of signals."""

from __future__ import annotations

import math
from collections.abc import Generator, Iterator
from contextlib import closing
from functools import partial
from pathlib import Path

import numpy as np
from MDAnalysis.coordinates.base import ProtoReader
from tqdm import tqdm

from ..arrays import Array, DiskArray, stays_on_disk
from ..engine.signals import smooth_in_place
from ..errors import for_caller, option, size_in_words
from ..parallel.executor import Stage
from ..resources import available_memory
from .chunks import Chunk, ReadingTask, chunk_length, iter_chunks, map_with_reader
from .context import RunContext
from .disk_signals import smoothed_copy, sort_by_atom
from .signal_plan import SignalPlan
from .store import RowsInFile, Store, StoredChunk, StoredSignals, load_signals

BYTES_PER_VALUE = 4
# Beside the signals, memory must hold their labels and the engine's work.
MEMORY_HEADROOM = 1.5


def require_room(shape: tuple[int, ...], store: Store | None, smooth: int) -> None:
    """Refuse signals of this shape, if they would not fit into the store or into memory."""
    n_bytes = BYTES_PER_VALUE * math.prod(shape)
    if store:
        scratch_bytes = 0
        if stays_on_disk(n_bytes):
            n_copies = 2 if smooth > 1 else 1.25  # sorted by atom, and then smoothed or labelled
            scratch_bytes = int(n_copies * n_bytes)
        store.require_space(n_bytes, scratch_bytes)
        return
    free_bytes = available_memory()
    if MEMORY_HEADROOM * n_bytes > free_bytes:
        raise ValueError(
            f"The signals take {size_in_words(n_bytes)}, too much for the "
            f"{size_in_words(free_bytes)} of free memory. Keep them on disk with "
            f"{for_caller(python='run(store=FOLDER)', command_line='--store FOLDER')}, or analyse "
            f"fewer atoms ({option('select')}) or fewer frames ({option('step')})."
        )


class SignalCollector:
    """Gathers a run's signals, with each frame's time and checksum.

    Signals that are too large for memory stay in the store, where the workers put them if they can.
    """

    def __init__(
        self,
        reader: ProtoReader,
        plan: SignalPlan,
        frames: np.ndarray,
        store: Store | None,
        context: RunContext,
    ) -> None:
        self._reader = reader
        self._plan = plan
        self._frames = frames
        self._store = store
        self._context = context
        self._shape = (len(frames), *plan.row_shape)

        n_bytes = BYTES_PER_VALUE * math.prod(self._shape)
        self._stays_in_store = store is not None and stays_on_disk(n_bytes)
        self._workers_reach_store = False
        if store and self._stays_in_store:
            self._workers_reach_store = context.reaches(store.folder)
        # For work on the store's files.
        self._store_context = context if self._workers_reach_store else context.without_workers()

        self._signals = np.empty((0,) if self._stays_in_store else self._shape, np.float32)
        self._files: list[RowsInFile] = []
        self.times = np.empty(len(frames))
        self.checksums = np.empty(len(frames), np.uint32)
        self.is_done = np.zeros(len(frames), bool)

    def add_stored(self, chunks: list[StoredChunk]) -> None:
        """Take the chunks of an earlier run. A damaged one is left to be computed again."""
        row_shape = self._plan.row_shape
        if self._stays_in_store:
            paths = {index: chunk.files[0].path for index, chunk in enumerate(chunks)}
            stage = Stage("Checking the stored signals", None, " chunks")
            are_whole = self._store_context.executor.map(stage, _is_whole, row_shape, paths)
            for index, chunk in enumerate(chunks):
                if are_whole[index]:
                    self._record(chunk)
            return
        for chunk in chunks:
            signals = load_signals(chunk.files[0].path, row_shape)
            if signals is not None:
                rows = self._record(chunk)
                self._signals[rows] = signals[: len(chunk.times)]

    def compute_the_rest(self, progress: tqdm) -> None:
        """Compute every row that is not done yet, and add it to the store if there is one."""
        store = self._store
        lag = self._plan.lag
        with closing(self._compute_chunks(progress)) as chunks:
            for chunk in chunks:
                needed = self._frames[chunk.start : chunk.start + len(chunk.times) + lag]
                if isinstance(chunk, StoredChunk):  # a worker has put it there
                    self._record(chunk)
                elif store and self._stays_in_store:
                    self._record(store.add_with_last_rows(chunk, needed, lag))
                else:
                    rows = self._record(chunk)
                    self._signals[rows] = chunk.signals
                    if store:
                        store.add(chunk, needed, lag)

    def signals(self, smooth: int) -> Array:
        """Return all the signals, averaged over `smooth` frames."""
        if not (self._store and self._stays_in_store):
            smooth_in_place(self._signals, smooth)
            return self._signals
        stored = StoredSignals(self._files, self._shape, self._store.token)
        by_frame = DiskArray(stored, self._store.folder, stored.identity)
        by_atom = sort_by_atom(by_frame, self._store_context)
        for file in self._files:
            if file.is_scratch:
                file.path.unlink()
        if smooth > 1:
            return smoothed_copy(by_atom, smooth, self._store_context)
        return by_atom

    def _record(self, chunk: Chunk | StoredChunk) -> slice:
        """Note all of a chunk but its signals, and return its rows."""
        rows = slice(chunk.start, chunk.start + len(chunk.times))
        self.times[rows] = chunk.times
        self.checksums[rows] = chunk.checksums
        self.is_done[rows] = True
        if isinstance(chunk, StoredChunk):
            self._files += chunk.files
        return rows

    def _missing_rows(self) -> Iterator[range]:
        """Yield the rows of each chunk. It is cut when it is asked for, as a cluster may grow."""
        edges = np.flatnonzero(np.diff(self.is_done, prepend=True, append=True))
        for start, end in edges.reshape(-1, 2).tolist():
            while start < end:
                n_workers = self._context.backend.n_workers
                n_parts = self._context.n_parts
                length = chunk_length(self._plan, len(self._frames), n_parts, n_workers)
                stop = min(start + length, end)
                yield range(start, stop)
                start = stop

    def _compute_chunks(self, progress: tqdm) -> Generator[Chunk | StoredChunk, None, None]:
        if not self._context.has_workers:
            row_ranges = list(self._missing_rows())
            yield from iter_chunks(
                self._reader, self._plan, self._frames, row_ranges, progress.update
            )
            return
        store = self._store if self._workers_reach_store else None
        compute = partial(_compute_chunk, self._plan, store)
        tasks = (self._task_for(rows) for rows in self._missing_rows())
        for chunk in map_with_reader(self._context.executor, compute, self._reader, tasks):
            progress.update(len(chunk.times))
            yield chunk

    def _task_for(self, rows: range) -> ReadingTask:
        needed = _as_range_if_even(self._frames[rows.start : rows.stop + self._plan.lag])
        return ReadingTask(needed, (needed, rows))


def _as_range_if_even(frames: np.ndarray) -> range | np.ndarray:
    """A chunk of a small system can have so many frames that their list would be a large task."""
    steps = np.unique(np.diff(frames))
    if len(steps) != 1 or steps[0] == 0:
        return frames
    return range(frames[0], frames[-1] + steps[0], steps[0])


def _compute_chunk(
    plan: SignalPlan,
    store: Store | None,
    reader: ProtoReader,
    frames: range | np.ndarray,
    rows: range,
) -> Chunk | StoredChunk:
    """Compute one chunk, on a worker. `frames` are its own, and the later ones that it needs."""
    needed = np.array(frames)
    [chunk] = iter_chunks(reader, plan, needed, [range(len(rows))])
    chunk = chunk._replace(start=rows.start)
    if store:
        return store.add_with_last_rows(chunk, needed, plan.lag)
    return chunk


def _is_whole(row_shape: tuple[int, int], path: Path) -> bool:
    return load_signals(path, row_shape) is not None
