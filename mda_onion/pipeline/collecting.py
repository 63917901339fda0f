"""From chunks, stored or computed anywhere, to one array of signals.

Large signals, copied and smoothed by the workers into files that serve a few atoms at a time.
"""

from __future__ import annotations

import math
from collections.abc import Generator, Iterator
from contextlib import closing
from functools import partial
from pathlib import Path

import numpy as np
from MDAnalysis.coordinates.base import ProtoReader
from tqdm import tqdm

from ..arrays import Array, DiskArray, finish_writing, slab_starts, slices, stays_on_disk
from ..disk_files import SCRATCH, Mapped
from ..engine.signals import smooth_in_place
from ..errors import for_caller, option, size_in_words
from ..files import file_identity
from ..parallel.executor import Stage
from ..resources import available_memory
from .context import SERIAL_BACKEND, Crew, RunContext, crew_for, identity_of
from .frame_loop import Chunk, chunk_length, read_by_workers, stream
from .signal_plan import SignalPlan
from .store import Piece, Store, Stored, StoredRows, signals_in

# A task takes so many frames of many atoms, so that it reads and writes long stretches of bytes.
# In each slab they fill whole pages, which no two tasks may share.
BAND = 1 << 14


def assembled(source: DiskArray, place: RunContext) -> DiskArray:
    """A copy in floats."""
    starts, n_frames = slab_starts(source), len(source)
    width = starts.step * max(1, n_frames // BAND)
    boxes = [
        (frames, atoms)
        for frames in slices(range(0, n_frames, BAND))
        for atoms in slices(range(0, starts.stop, width))
    ]
    return _rewritten(source, boxes, 1, place, "Sorting by atom")


def smoothed(signals: Array, width: int, place: RunContext) -> Array:
    """A copy, with a moving average over `width` frames."""
    if isinstance(signals, np.ndarray):
        smooth_in_place(copy := signals.copy(), width)
        return copy
    boxes = [(slice(None), atoms) for atoms in slices(slab_starts(signals))]
    return _rewritten(signals, boxes, width, place, "Smoothing")


def copy_as_floats(array: Array, folder: Path, place: RunContext) -> Array:
    """A copy in floats, which is on disk if it is large."""
    dtype = np.result_type(array.dtype, np.float32)
    if not stays_on_disk(array.size * dtype.itemsize):
        return np.array(array, dtype, order="C")
    if isinstance(array, np.ndarray) and (mapped := Mapped.behind(array)):
        return assembled(DiskArray(mapped, folder, f"{file_identity(mapped.path)} {mapped}"), place)
    return assembled(
        DiskArray(array, folder, identity_of(array)), place._replace(backend=SERIAL_BACKEND)
    )


def _rewritten(
    source: DiskArray, boxes: list[tuple[slice, slice]], width: int, place: RunContext, title: str
) -> DiskArray:
    with crew_for([source], place) as crew:
        target = crew.output(source, source.shape, np.result_type(source.dtype, np.float32))
        assert isinstance(target, DiskArray)
        count = crew.n_parts(step := Stage(title, None), len(boxes))
        parts = {
            i: boxes[len(boxes) * i // count : len(boxes) * (i + 1) // count] for i in range(count)
        }
        crew.results(step, _rewrite, (source, target, width), parts)
    target.identity = source.identity and f"{source.identity} {width}"
    return target


def _rewrite(given: tuple[DiskArray, DiskArray, int], boxes: list[tuple[slice, slice]]) -> None:
    source, target, width = given
    for box in boxes:
        smooth_in_place(values := source[box].astype(target.dtype, copy=width > 1), width)
        target[box] = values
    finish_writing(target)


# Beside the signals, memory must hold their labels and the engine's work.
HEADROOM = 1.5


def require_room(shape: tuple[int, ...], store: Store | None, smooth: int) -> None:
    n_bytes = 4 * math.prod(shape)
    if store:
        copies = 2 if smooth > 1 else 1.25  # sorted by atom, and then smoothed or labelled
        store.require_space(n_bytes, int(copies * n_bytes) * stays_on_disk(n_bytes))
    elif HEADROOM * n_bytes > (free := available_memory()):
        raise ValueError(
            f"The signals take {size_in_words(n_bytes)}, too much for the "
            f"{size_in_words(free)} of free memory. Keep them on disk with "
            f"{for_caller(python='run(store=FOLDER)', command_line='--store FOLDER')}, or analyse "
            f"fewer atoms ({option('select')}) or fewer frames ({option('step')})."
        )


class SignalCollector:
    """The signals, and each frame's time and checksum.

    Signals that are too large for memory never come here: workers put them into the store.
    """

    def __init__(
        self,
        reader: ProtoReader,
        plan: SignalPlan,
        frames: np.ndarray,
        store: Store | None,
        place: RunContext,
    ) -> None:
        self._reader, self._plan, self._frames = reader, plan, frames
        self._store, self._place = store, place
        self._shape = (len(frames), *plan.row_shape)
        self._stays_in_store = bool(store) and stays_on_disk(4 * math.prod(self._shape))
        self._workers_store = bool(store and self._stays_in_store and place.reaches(store.folder))
        self._at_store = place if self._workers_store else place._replace(backend=SERIAL_BACKEND)
        self._values = np.empty((0,) if self._stays_in_store else self._shape, np.float32)
        self._pieces: list[Piece] = []
        self.times, self.checksums = np.empty(len(frames)), np.empty(len(frames), np.uint32)
        self.is_done = np.zeros(len(frames), bool)

    def take_over(self, stored: list[Stored]) -> None:
        """From an earlier run. A damaged chunk is left to be computed again."""
        row_shape = self._plan.row_shape
        if self._stays_in_store:
            paths = {i: one.pieces[0].path for i, one in enumerate(stored)}
            step = Stage("Checking the stored signals", None, " chunks")
            for i, is_whole in (
                Crew(self._at_store).results(step, _is_whole, row_shape, paths).items()
            ):
                if is_whole:
                    self._keep(stored[i])
            return
        for one in stored:
            if (signals := signals_in(one.pieces[0].path, row_shape)) is not None:
                self._values[self._keep(one)] = signals[: len(one.times)]

    def _keep(self, chunk: Chunk | Stored) -> slice:
        rows = slice(chunk.start, chunk.start + len(chunk.times))
        self.times[rows], self.checksums[rows] = chunk.times, chunk.checksums
        self.is_done[rows] = True
        if isinstance(chunk, Stored):
            self._pieces += chunk.pieces
        return rows

    def complete(self, n_parts: int | None, progress: tqdm) -> None:
        store, lag = self._store, self._plan.lag
        with closing(self._computed(self._missing(n_parts), progress)) as chunks:
            for chunk in chunks:
                needed = self._frames[chunk.start : chunk.start + len(chunk.times) + lag]
                if isinstance(chunk, Stored):
                    self._keep(chunk)
                elif store and self._stays_in_store:
                    self._keep(store.add_whole(chunk, needed, lag))
                else:
                    self._values[self._keep(chunk)] = chunk.signals
                    if store:
                        store.add(chunk, needed, lag)

    def signals(self, smooth: int) -> Array:
        if not (self._store and self._stays_in_store):
            smooth_in_place(self._values, smooth)
            return self._values
        rows = StoredRows(self._pieces, self._shape, self._store.token)
        raw = assembled(DiskArray(rows, self._store.folder, rows.identity), self._at_store)
        for path in (piece.path for piece in self._pieces if piece.path.suffix == SCRATCH):
            path.unlink()
        return smoothed(raw, smooth, self._at_store) if smooth > 1 else raw

    def _missing(self, n_parts: int | None) -> Iterator[range]:
        """Each is cut when it is asked for, as a cluster may grow meanwhile."""
        edges = np.flatnonzero(np.diff(self.is_done, prepend=True, append=True))
        for start, end in edges.reshape(-1, 2).tolist():
            while start < end:
                n_workers = self._place.backend.n_workers
                stop = start + chunk_length(self._plan, len(self._frames), n_parts, n_workers)
                yield range(start, start := min(stop, end))

    def _computed(
        self, chunks: Iterator[range], progress: tqdm
    ) -> Generator[Chunk | Stored, None, None]:
        reader, plan, frames = self._reader, self._plan, self._frames
        if not self._place.has_workers:
            yield from stream(reader, plan, frames, list(chunks), progress.update)
            return
        task = partial(_chunk, plan, self._store if self._workers_store else None)
        parts = ((_compact(frames[rows.start : rows.stop + plan.lag]), rows) for rows in chunks)
        work = ((needed, (needed, rows)) for needed, rows in parts)
        for chunk in read_by_workers(self._place.backend, task, reader, work):
            progress.update(len(chunk.times))
            yield chunk


def _compact(frames: np.ndarray) -> range | np.ndarray:
    """A chunk of a small system can have so many frames that their list would be a large task."""
    steps = np.unique(np.diff(frames))
    return (
        range(frames[0], frames[-1] + steps[0], steps[0])
        if len(steps) == 1 and steps[0]
        else frames
    )


def _chunk(
    plan: SignalPlan,
    store: Store | None,
    reader: ProtoReader,
    given: range | np.ndarray,
    rows: range,
) -> Chunk | Stored:
    needed = np.array(given)
    [chunk] = stream(reader, plan, needed, [range(len(rows))])
    chunk = chunk._replace(start=rows.start)
    return store.add_whole(chunk, needed, plan.lag) if store else chunk


def _is_whole(row_shape: tuple[int, int], path: Path) -> bool:
    return signals_in(path, row_shape) is not None
