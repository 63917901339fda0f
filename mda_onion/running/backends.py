"""Where chunks are computed: backends of MDAnalysis that hand over each result as it comes."""

from __future__ import annotations

import os
import pickle
import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent import futures
from contextlib import suppress
from functools import partial
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias, TypeVar

import cloudpickle
import numpy as np
import psutil
from MDAnalysis.analysis.backends import (
    BackendBase,
    BackendDask,
    BackendMultiprocessing,
    BackendSerial,
)
from MDAnalysis.coordinates.base import ProtoReader
from MDAnalysis.coordinates.memory import MemoryReader

from ..errors import note, require_choice, require_count, warn
from ..resources import available_cores, limit_threads
from ..spelling import Flags, current_flags, naming_flags, option
from ..trajectory.reading import quiet_clock
from .signal_plan import SignalPlan
from .streaming import Chunk, stream

if TYPE_CHECKING:
    from distributed import Client
    from loky import ProcessPoolExecutor

Output = TypeVar("Output")
Future = TypeVar("Future", bound=Any)  # of concurrent.futures, or of Dask

NAMES = {"serial": BackendSerial, "multiprocessing": BackendMultiprocessing, "dask": BackendDask}
# Tasks in flight for each worker: enough to keep it busy, and few enough for the memory.
QUEUED = 3
IDLE_SECONDS = 30
SINGLE_THREADED = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


class Task(NamedTuple):
    """A call that a worker makes as if it were this process."""

    job: bytes  # a function and its first arguments, pickled so that each task opens its own files
    arguments: tuple[object, ...]
    threads: int
    folder: str  # the reader's paths may be relative
    flags: Flags

    @classmethod
    def of(cls, job: bytes, arguments: tuple[object, ...], threads: int) -> Task:
        return cls(job, arguments, threads, str(Path.cwd()), current_flags())


def work(task: Task) -> Any:
    if Path(task.folder).is_dir():
        os.chdir(task.folder)
    function = pickle.loads(task.job)
    with limit_threads(task.threads), quiet_clock(), naming_flags(task.flags):
        return function(*task.arguments)


def reading_tasks(
    function: Callable[..., Any],
    reader: ProtoReader,
    shared: tuple[object, ...],
    parts: Iterable[tuple[Iterable[int], tuple[object, ...]]],
    threads: int,
) -> Iterator[Task]:
    """Calls of `function(reader, *shared, *own)`. A part is the frames that it reads, and `own`."""
    is_in_memory = isinstance(reader, MemoryReader)
    job = b"" if is_in_memory else cloudpickle.dumps(partial(function, reader, *shared))
    for needed, own in parts:
        if is_in_memory:
            copies = {int(frame): reader[int(frame)].copy() for frame in needed}
            job = cloudpickle.dumps(partial(function, copies, *shared))
        yield Task.of(job, own, threads)


def chunk_tasks(
    reader: ProtoReader, plan: SignalPlan, frames: np.ndarray, chunks: Sequence[range], threads: int
) -> Iterator[Task]:
    parts = ((frames[rows.start : rows.stop + plan.lag], rows) for rows in chunks)
    return reading_tasks(_chunk, reader, (plan,), ((one[0], one) for one in parts), threads)


def _chunk(reader: ProtoReader, plan: SignalPlan, needed: np.ndarray, rows: range) -> Chunk:
    [chunk] = stream(reader, plan, needed, [range(len(rows))])
    return chunk._replace(start=rows.start)


class Streaming(BackendBase):
    """`results` gives each as it is done, in any order."""

    @property
    def threads(self) -> int:
        return max(1, available_cores() // self.n_workers)

    def results(self, function: Callable[[Task], Output], work: Iterable[Task]) -> Iterator[Output]:
        raise NotImplementedError


class InBatches(Streaming):
    """Any other backend, through its `apply`."""

    def __init__(self, backend: BackendBase) -> None:
        super().__init__(backend.n_workers)
        self.backend = backend

    def results(self, function: Callable[[Task], Output], work: Iterable[Task]) -> Iterator[Output]:
        work = iter(work)
        while batch := list(islice(work, QUEUED * self.n_workers)):
            yield from self.backend.apply(function, batch)


class Processes(Streaming):
    """Fresh processes, since a fork can hang once numba or freud has started threads."""

    def results(self, function: Callable[[Task], Output], work: Iterable[Task]) -> Iterator[Output]:
        pool = _pool(self.n_workers)
        try:
            yield from _as_done(
                lambda task: pool.submit(function, task), futures.as_completed, work, self
            )
        except BaseException:
            pool.shutdown(kill_workers=True)
            raise


class DaskProcesses(BackendBase):
    """Dask's local scheduler, on the same processes."""

    def apply(self, func: Callable[[Task], Output], computations: list[Task]) -> list[Output]:
        import dask

        graph = [dask.delayed(func)(dask.delayed(task, traverse=False)) for task in computations]
        return list(dask.compute(*graph, scheduler=_pool(self.n_workers), chunksize=1))


class DaskCluster(Streaming):
    """A dask.distributed cluster, which runs a lost worker's tasks again by itself."""

    threads = 1  # Dask gives each core a task of its own

    def __init__(self, client: Client) -> None:
        self._client = client

    @property
    def n_workers(self) -> int:
        return max(1, sum(self._client.nthreads().values()))  # a cluster can grow

    def results(self, function: Callable[[Task], Output], work: Iterable[Task]) -> Iterator[Output]:
        from distributed import as_completed

        def submit(task: Task) -> object:
            # As bytes, or Dask would search the task for keys of its own.
            return self._client.submit(_call, cloudpickle.dumps((function, task)), pure=False)

        return _as_done(submit, partial(as_completed, loop=self._client.loop), work, self)


def _call(pickled: bytes) -> object:
    function, task = pickle.loads(pickled)
    return function(task)


def _as_done(
    submit: Callable[[Task], Future],
    as_completed: Callable[[set[Future]], Iterator[Future]],
    work: Iterable[Task],
    backend: Streaming,
) -> Iterator[Any]:
    work, running = iter(work), set[Future]()
    while True:
        running |= set(map(submit, islice(work, max(0, QUEUED * backend.n_workers - len(running)))))
        if not running:
            return
        running.remove(done := next(as_completed(running)))
        yield done.result()


def _pool(n_workers: int) -> ProcessPoolExecutor:
    from loky import get_reusable_executor

    return get_reusable_executor(
        n_workers,
        timeout=IDLE_SECONDS,
        env=SINGLE_THREADED,
        initializer=_end_with_parent,
        initargs=(os.getpid(),),
    )


def _end_with_parent(parent: int) -> None:
    """A worker must not outlive a run that was killed."""

    def watch() -> None:
        with suppress(psutil.NoSuchProcess):
            process = psutil.Process(parent)
            while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
                time.sleep(0.5)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


Backend: TypeAlias = BackendSerial | Streaming


def name_of(backend: Backend) -> str | None:
    """As in `get_supported_backends`; None for a user's own."""
    inner = backend.backend if isinstance(backend, InBatches) else backend
    kinds = {BackendSerial: "serial", Processes: "multiprocessing"}
    return "dask" if isinstance(inner, DaskCluster | DaskProcesses) else kinds.get(type(inner))


def choose(
    backend: str | BackendBase | None, n_workers: int | None, client: Client | None
) -> Backend:
    if n_workers is not None:
        require_count("n_workers", n_workers)
    if client is not None:
        if backend not in (None, "dask") or not hasattr(client, "nthreads"):
            raise ValueError(
                "client takes a dask.distributed Client, and no other backend with it."
            )
        if n_workers is not None:
            warn("n_workers is not used with a client, whose cluster has workers of its own.")
        return DaskCluster(client)
    if backend is None:
        backend = "serial" if n_workers in (None, 1) else "multiprocessing"
    if isinstance(backend, BackendBase):
        if n_workers not in (None, backend.n_workers):
            raise ValueError(f"n_workers={n_workers} differs from the backend's own. Leave it out.")
        kind, n_workers = type(backend), backend.n_workers
    else:
        require_choice("backend", backend, NAMES)
        kind = NAMES[backend]
    if kind is BackendSerial:
        if n_workers not in (None, 1):
            warn(f"n_workers={n_workers} is not used, as the serial backend has one worker.")
        return BackendSerial(1)
    if (n_workers or 0) > available_cores():
        note(f"{option('n_workers', n_workers)} is cut to the {available_cores()} usable cores.")
    n_workers = int(min(n_workers or available_cores(), available_cores()))
    if kind is BackendMultiprocessing:
        return Processes(n_workers)
    if kind is not BackendDask:
        return InBatches(backend)
    if running := _running_client():
        return DaskCluster(running)
    BackendDask(n_workers)  # says so if Dask is not installed
    return InBatches(DaskProcesses(n_workers))


def _running_client() -> Client | None:
    try:
        return sys.modules["distributed"].default_client()
    except (KeyError, ValueError):
        return None
