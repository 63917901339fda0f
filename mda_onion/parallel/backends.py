"""Where tasks are done: backends of MDAnalysis that hand over each result as it comes."""

from __future__ import annotations

import math
import os
import pickle
import queue
import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import BrokenExecutor
from contextlib import AbstractContextManager, nullcontext, suppress
from functools import partial
from itertools import chain, islice
from typing import TYPE_CHECKING, Any, TypeAlias, TypeVar

import cloudpickle
import psutil
from MDAnalysis.analysis.backends import (
    BackendBase,
    BackendDask,
    BackendMultiprocessing,
    BackendSerial,
)

from ..errors import note, option, require_choice, require_count, warn
from ..resources import available_cores
from .tasks import SMALL_JOB, Job, JobInFile, Task, work

if TYPE_CHECKING:
    from distributed import Client
    from loky import ProcessPoolExecutor

Future = TypeVar("Future", bound=Any)  # of concurrent.futures, or of Dask

NAMES = {"serial": BackendSerial, "multiprocessing": BackendMultiprocessing, "dask": BackendDask}
# Tasks in flight for each worker: enough to keep it busy, and few enough for the memory.
QUEUED = 3
IDLE_SECONDS = 30
# After so many lost workers with no task done in between, it is the task that kills them.
MAX_LOSSES = 3
RECOUNT_SECONDS = 1
SINGLE_THREADED = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


class Streaming(BackendBase):
    @property
    def threads(self) -> int:
        return max(1, available_cores() // self.n_workers)

    def results(
        self, pickled: bytes, arguments: Iterable[tuple[object, ...]], shares_job: bool = False
    ) -> Iterator[Any]:
        """What a pickled function returns for each of the `arguments`, in any order."""
        is_small = len(pickled) <= SMALL_JOB
        with nullcontext(Job(pickled)) if is_small else self._sent_once(pickled) as job:
            yield from self._done(Task.of(job, one, self.threads, shares_job) for one in arguments)

    def holds_everywhere(self, check: Callable[[], bool]) -> bool:
        """Whether `check` is true on the workers, as when they see a file."""
        return all(self.results(cloudpickle.dumps(check), [()] * self.n_workers))

    def _sent_once(self, pickled: bytes) -> AbstractContextManager[Job]:
        return JobInFile.of(pickled)

    def _done(self, tasks: Iterator[Task]) -> Iterator[Any]:
        raise NotImplementedError


class InBatches(Streaming):
    """Any other backend, through its `apply`."""

    def __init__(self, backend: BackendBase) -> None:
        super().__init__(backend.n_workers)
        self.backend = backend

    def _sent_once(self, pickled: bytes) -> AbstractContextManager[Job]:
        is_local = isinstance(self.backend, DaskProcesses)
        return JobInFile.of(pickled) if is_local else nullcontext(Job(pickled))

    def _done(self, tasks: Iterator[Task]) -> Iterator[Any]:
        while batch := list(islice(tasks, QUEUED * self.n_workers)):
            yield from self.backend.apply(work, batch)


class Processes(Streaming):
    """Fresh processes, since a fork can hang once numba or freud has started threads."""

    def holds_everywhere(self, check: Callable[[], bool]) -> bool:
        return check()

    def _done(self, tasks: Iterator[Task]) -> Iterator[Any]:
        n_losses = 0
        while True:
            pool, unfinished = _pool(self.n_workers), list[Task]()
            try:
                for output in _as_done(partial(pool.submit, work), tasks, self, unfinished):
                    n_losses = 0
                    yield output
                return
            except BaseException as error:
                pool.shutdown(kill_workers=True)
                if (
                    not isinstance(error, BrokenExecutor)
                    or (n_losses := n_losses + 1) == MAX_LOSSES
                ):
                    raise
            tasks = chain(unfinished, tasks)


class DaskProcesses(BackendBase):
    """Dask's local scheduler, on the same processes."""

    def apply(self, func: Callable[[Task], Any], computations: list[Task]) -> list[Any]:
        import dask

        graph = [dask.delayed(func)(dask.delayed(task, traverse=False)) for task in computations]
        return list(dask.compute(*graph, scheduler=_pool(self.n_workers), chunksize=1))


class DaskCluster(Streaming):
    """A dask.distributed cluster, which runs a lost worker's tasks again by itself."""

    threads = 1  # Dask gives each core a task of its own

    def __init__(self, client: Client) -> None:
        self._client, self._count, self._counted_at = client, 1, -math.inf

    @property
    def n_workers(self) -> int:
        """A cluster can grow. One that is still waiting for its batch jobs counts as one."""
        if time.monotonic() > self._counted_at + RECOUNT_SECONDS or self._count == 1:
            self._count = max(1, sum(self._client.nthreads().values()))
            self._counted_at = time.monotonic()
        return self._count

    def holds_everywhere(self, check: Callable[[], bool]) -> bool:
        """A task waits for the first worker. One that is lost meanwhile has no say."""
        if not all(self.results(cloudpickle.dumps(check), [()])):
            return False
        return all(self._client.run(check, on_error="ignore").values())

    def _sent_once(self, pickled: bytes) -> AbstractContextManager[Job]:
        from .dask_jobs import JobOnWorkers

        return JobOnWorkers.of(pickled, self._client)

    def _done(self, tasks: Iterator[Task]) -> Iterator[Any]:
        def submit(task: Task) -> object:
            # As bytes, or Dask would search the task for keys of its own.
            return self._client.submit(_call, cloudpickle.dumps(task), pure=False)

        return _as_done(submit, tasks, self, [])


def _call(pickled: bytes) -> object:
    return work(pickle.loads(pickled))


def _as_done(
    submit: Callable[[Task], Future],
    tasks: Iterator[Task],
    backend: Streaming,
    unfinished: list[Task],
) -> Iterator[Any]:
    """If it fails, `unfinished` has the tasks that it took and whose results it did not give."""
    running: dict[Future, Task] = {}
    done: queue.SimpleQueue[Future] = queue.SimpleQueue()
    try:
        while True:
            for task in islice(tasks, max(0, QUEUED * backend.n_workers - len(running))):
                unfinished.append(task)
                running[future := submit(task)] = task
                future.add_done_callback(done.put)
            if not running:
                return
            try:
                future = done.get(timeout=RECOUNT_SECONDS)
            except queue.Empty:  # the cluster may have grown
                continue
            output, task = future.result(), running.pop(future)
            unfinished[:] = [one for one in unfinished if one is not task]
            yield output
    finally:  # or they would write to a store that is no longer this run's
        for future in running:
            with suppress(Exception):
                future.cancel()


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


def backend_name(backend: Backend) -> str | None:
    """As in `get_supported_backends`; None for a user's own."""
    inner = backend.backend if isinstance(backend, InBatches) else backend
    kinds = {BackendSerial: "serial", Processes: "multiprocessing"}
    return "dask" if isinstance(inner, DaskCluster | DaskProcesses) else kinds.get(type(inner))


def choose_backend(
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
