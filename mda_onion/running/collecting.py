"""From chunks, stored or computed anywhere, to one array of signals."""

from __future__ import annotations

import math
from collections.abc import Generator
from contextlib import closing

import numpy as np
from MDAnalysis.analysis.backends import BackendSerial
from MDAnalysis.coordinates.base import ProtoReader
from tqdm import tqdm

from ..arrays import Array, DiskArray, stays_on_disk
from ..errors import size_in_words
from ..resources import available_memory
from ..spelling import either, option
from . import backends
from .signal_plan import SignalPlan
from .store import Store
from .streaming import Chunk, chunk_length, stream

# Beside the signals, memory must hold their labels and the engine's work.
HEADROOM = 1.5


def require_room(shape: tuple[int, ...], store: Store | None) -> None:
    n_bytes = 4 * math.prod(shape)
    if store:
        store.require_space(n_bytes, int(1.25 * n_bytes) * stays_on_disk(n_bytes))
    elif HEADROOM * n_bytes > (free := available_memory()):
        raise ValueError(
            f"The signals take {size_in_words(n_bytes)}, too much for the "
            f"{size_in_words(free)} of free memory. Keep them on disk with "
            f"{either(python='run(store=FOLDER)', command_line='--store FOLDER')}, or analyse "
            f"fewer atoms ({option('select')}) or fewer frames ({option('step')})."
        )


class Collection:
    """The signals, and each frame's time and checksum."""

    def __init__(
        self, reader: ProtoReader, plan: SignalPlan, frames: np.ndarray, store: Store | None
    ) -> None:
        self._reader, self._plan, self._frames, self._store = reader, plan, frames, store
        shape = (len(frames), plan.n_particles, plan.n_dims)
        self.signals: Array
        if store and stays_on_disk(4 * math.prod(shape)):
            self.signals = DiskArray.scratch(store.folder, shape, np.float32)
        else:
            self.signals = np.empty(shape, np.float32)
        self.times, self.checksums = np.empty(len(frames)), np.empty(len(frames), np.uint32)
        self.is_done = np.zeros(len(frames), bool)

    def keep(self, chunk: Chunk) -> None:
        rows = chunk.rows
        self.signals[rows], self.times[rows] = chunk.signals, chunk.times
        self.checksums[rows], self.is_done[rows] = chunk.checksums, True

    def complete(self, backend: backends.Backend, n_parts: int | None, progress: tqdm) -> None:
        with closing(self._computed(backend, self._missing(n_parts), progress)) as chunks:
            for chunk in chunks:
                self.keep(chunk)
                if self._store:
                    self._store.add(chunk, self._frames, self._plan.lag)

    def _missing(self, n_parts: int | None) -> list[range]:
        length = chunk_length(self._plan, len(self._frames), n_parts)
        edges = np.flatnonzero(np.diff(self.is_done, prepend=True, append=True))
        return [
            range(start, min(start + length, end))
            for begin, end in edges.reshape(-1, 2).tolist()
            for start in range(begin, end, length)
        ]

    def _computed(
        self, backend: backends.Backend, chunks: list[range], progress: tqdm
    ) -> Generator[Chunk, None, None]:
        job = self._reader, self._plan, self._frames, chunks
        if isinstance(backend, BackendSerial):
            yield from stream(*job, progress.update)
            return
        for chunk in backend.results(backends.work, backends.chunk_tasks(*job, backend.threads)):
            progress.update(len(chunk.times))
            yield chunk
