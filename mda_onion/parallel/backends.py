"""Where an executor's tasks run: in this process, in local processes, or on a Dask cluster.

Each backend is an adapter with one job, `run_tasks`. Unlike the `apply` of MDAnalysis's backends,
it hands over each output as it comes, so that a long run needs little memory and can be resumed.
"""

from __future__ import annotations

import math
import os
import pickle
import queue
import sys
import threading
import time
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import BrokenExecutor
from contextlib import AbstractContextManager, nullcontext, suppress
from functools import partial
from itertools import chain, islice
from pathlib import Path
from typing import TYPE_CHECKING, Any

import cloudpickle
import psutil
from MDAnalysis.analysis.backends import (
    BackendBase,
    BackendDask,
    BackendMultiprocessing,
    BackendSerial,
)

from ..errors import current_flags, note, option, require_choice, require_count, warn
from ..resources import available_cores
from .tasks import PickledFunction, Task, run_task, send_through_file

if TYPE_CHECKING:
    from distributed import Client
    from loky import ProcessPoolExecutor

NAMES = {"serial": BackendSerial, "multiprocessing": BackendMultiprocessing, "dask": BackendDask}
# A function up to this size travels with each of its tasks. A larger one is sent once.
SMALL_FUNCTION_BYTES = 30_000
# Enough to keep a worker busy, and few enough for the memory.
QUEUED_TASKS_PER_WORKER = 3
IDLE_SECONDS = 30  # after which a worker process ends
# After so many lost workers with no task done in between, it is the task that kills them.
MAX_LOST_WORKERS = 3
RECOUNT_SECONDS = 1  # of a cluster's workers
SINGLE_THREADED = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


class Backend(BackendBase):
    """The base of the adapters. A subclass writes `run_tasks`."""

    name: str | None = None  # as in `get_supported_backends`; None for a user's own
    has_workers = True

    def run_tasks(self, tasks: Iterator[Task]) -> Iterator[Any]:
        """Yield the output of each task, in any order."""
        raise NotImplementedError

    def send_once(self, pickled: bytes) -> AbstractContextManager[PickledFunction]:
        """Make a large function available to the workers, for the length of a block."""
        return send_through_file(pickled)

    @property
    def threads(self) -> int:
        """The threads that each worker may use."""
        return max(1, available_cores() // self.n_workers)

    def run_pickled(
        self, pickled: bytes, arguments: Iterable[tuple[object, ...]], shares_function: bool = False
    ) -> Generator[Any, None, None]:
        """Call a pickled function with each tuple of `arguments`. `Executor` is the way to it."""
        sending: AbstractContextManager[PickledFunction] = nullcontext(PickledFunction(pickled))
        if len(pickled) > SMALL_FUNCTION_BYTES:
            sending = self.send_once(pickled)
        with sending as function:
            tasks = (
                Task(function, args, shares_function, self.threads, Path.cwd(), current_flags())
                for args in arguments
            )
            yield from self.run_tasks(tasks)

    def is_true_on_workers(self, check: Callable[[], bool]) -> bool:
        """Whether `check` holds on the workers, as when they see a file."""
        no_arguments = [()] * self.n_workers
        return all(self.run_pickled(cloudpickle.dumps(check), no_arguments))


class SerialBackend(Backend):
    """No workers. The executor calls each function itself, so nothing is pickled."""

    name = "serial"
    has_workers = False


SERIAL_BACKEND = SerialBackend(1)


class ProcessBackend(Backend):
    """Fresh processes, since a fork can hang once numba or freud has started threads."""

    name = "multiprocessing"

    def run_tasks(self, tasks: Iterator[Task]) -> Iterator[Any]:
        n_lost = 0
        while True:
            pool = _process_pool(self.n_workers)
            submitter = _Submitter(partial(pool.submit, run_task), self)
            try:
                for output in submitter.outputs(tasks):
                    n_lost = 0
                    yield output
                return
            except BaseException as error:
                pool.shutdown(kill_workers=True)
                n_lost += 1
                if not isinstance(error, BrokenExecutor) or n_lost == MAX_LOST_WORKERS:
                    raise
            tasks = chain(submitter.unfinished.values(), tasks)

    def is_true_on_workers(self, check: Callable[[], bool]) -> bool:
        return check()


class BatchBackend(Backend):
    """Any backend of MDAnalysis, such as a user's own. Its `apply` gets a few tasks at a time."""

    def __init__(self, backend: BackendBase) -> None:
        super().__init__(backend.n_workers)
        self._backend = backend

    def run_tasks(self, tasks: Iterator[Task]) -> Iterator[Any]:
        batch_size = QUEUED_TASKS_PER_WORKER * self.n_workers
        while batch := list(islice(tasks, batch_size)):
            yield from self.apply(run_task, batch)

    def apply(self, func: Callable[[Task], Any], computations: list[Task]) -> list[Any]:
        return self._backend.apply(func, computations)

    def send_once(self, pickled: bytes) -> AbstractContextManager[PickledFunction]:
        """Its workers may be anywhere, so the function travels with each task after all."""
        return nullcontext(PickledFunction(pickled))


class LocalDaskBackend(BatchBackend):
    """Dask's local scheduler, on the same processes as `ProcessBackend`."""

    name = "dask"

    def apply(self, func: Callable[[Task], Any], computations: list[Task]) -> list[Any]:
        import dask

        graph = [dask.delayed(func)(dask.delayed(task, traverse=False)) for task in computations]
        return list(dask.compute(*graph, scheduler=_process_pool(self.n_workers), chunksize=1))

    def send_once(self, pickled: bytes) -> AbstractContextManager[PickledFunction]:
        return send_through_file(pickled)


class ClusterBackend(Backend):
    """A dask.distributed cluster, which runs a lost worker's tasks again by itself."""

    name = "dask"
    threads = 1  # Dask gives each core a task of its own

    def __init__(self, client: Client) -> None:
        self._client = client
        self._n_workers = 1
        self._counted_at = -math.inf

    @property
    def n_workers(self) -> int:
        """A cluster can grow. One that is still waiting for its batch jobs counts as one."""
        if self._n_workers == 1 or time.monotonic() > self._counted_at + RECOUNT_SECONDS:
            self._n_workers = max(1, sum(self._client.nthreads().values()))
            self._counted_at = time.monotonic()
        return self._n_workers

    def run_tasks(self, tasks: Iterator[Task]) -> Iterator[Any]:
        return _Submitter(self._submit, self).outputs(tasks)

    def _submit(self, task: Task) -> Any:
        # As bytes, or Dask would search the task for keys of its own.
        return self._client.submit(_run_pickled_task, cloudpickle.dumps(task), pure=False)

    def send_once(self, pickled: bytes) -> AbstractContextManager[PickledFunction]:
        from .dask_plugin import send_through_plugin

        return send_through_plugin(pickled, self._client)

    def is_true_on_workers(self, check: Callable[[], bool]) -> bool:
        # A task waits for the first worker. One that is lost meanwhile has no say.
        if not all(self.run_pickled(cloudpickle.dumps(check), [()])):
            return False
        return all(self._client.run(check, on_error="ignore").values())


def _run_pickled_task(pickled: bytes) -> object:
    return run_task(pickle.loads(pickled))


class _Submitter:
    """Keeps each worker supplied with a few tasks. `submit` gives a future, of Python or Dask."""

    def __init__(self, submit: Callable[[Task], Any], backend: Backend) -> None:
        self._submit = submit
        self._backend = backend
        # By number, the tasks that were taken and whose outputs have not been handed over.
        self.unfinished: dict[int, Task] = {}

    def outputs(self, tasks: Iterator[Task]) -> Iterator[Any]:
        numbered_tasks = enumerate(tasks)
        running: dict[Any, int] = {}  # from each future to its task's number
        done: queue.SimpleQueue[Any] = queue.SimpleQueue()
        try:
            while True:
                n_wanted = QUEUED_TASKS_PER_WORKER * self._backend.n_workers - len(running)
                for number, task in islice(numbered_tasks, max(0, n_wanted)):
                    self.unfinished[number] = task
                    future = self._submit(task)
                    running[future] = number
                    future.add_done_callback(done.put)
                if not running:
                    return
                try:
                    future = done.get(timeout=RECOUNT_SECONDS)
                except queue.Empty:  # the cluster may have grown
                    continue
                output = future.result()
                del self.unfinished[running.pop(future)]
                yield output
        finally:
            # Tasks that went on would write to a store that is no longer this run's.
            for future in running:
                with suppress(OSError, RuntimeError):  # the cluster is gone
                    future.cancel()


def _process_pool(n_workers: int) -> ProcessPoolExecutor:
    from loky import get_reusable_executor

    return get_reusable_executor(
        n_workers,
        timeout=IDLE_SECONDS,
        env=SINGLE_THREADED,
        initializer=_end_with_parent,
        initargs=(os.getpid(),),
    )


def _end_with_parent(parent_pid: int) -> None:
    """A worker must not outlive a run that was killed."""

    def watch() -> None:
        with suppress(psutil.NoSuchProcess):
            parent = psutil.Process(parent_pid)
            while parent.is_running() and parent.status() != psutil.STATUS_ZOMBIE:
                time.sleep(0.5)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


def choose_backend(
    backend: str | BackendBase | None, n_workers: int | None, client: Client | None
) -> Backend:
    """Return the adapter for the arguments of `run` that have these names."""
    if n_workers is not None:
        require_count("n_workers", n_workers)
    if client is not None:
        return _backend_for_client(client, backend, n_workers)

    if backend is None:
        backend = "serial" if n_workers in (None, 1) else "multiprocessing"
    if isinstance(backend, BackendBase):
        if n_workers not in (None, backend.n_workers):
            raise ValueError(f"n_workers={n_workers} differs from the backend's own. Leave it out.")
        backend_class = type(backend)
        n_workers = backend.n_workers
    else:
        require_choice("backend", backend, NAMES)
        backend_class = NAMES[backend]

    if backend_class is BackendSerial:
        if n_workers not in (None, 1):
            warn(f"n_workers={n_workers} is not used, as the serial backend has one worker.")
        return SERIAL_BACKEND
    n_workers = _usable_workers(n_workers)
    if backend_class is BackendMultiprocessing:
        return ProcessBackend(n_workers)
    if backend_class is not BackendDask:
        return BatchBackend(backend)
    running_client = _running_client()
    if running_client:
        return ClusterBackend(running_client)
    return LocalDaskBackend(BackendDask(n_workers))  # which says so if Dask is not installed


def _backend_for_client(
    client: Client, backend: str | BackendBase | None, n_workers: int | None
) -> Backend:
    if backend not in (None, "dask") or not hasattr(client, "nthreads"):
        raise ValueError("client takes a dask.distributed Client, and no other backend with it.")
    if n_workers is not None:
        warn("n_workers is not used with a client, whose cluster has workers of its own.")
    return ClusterBackend(client)


def _usable_workers(n_workers: int | None) -> int:
    n_cores = available_cores()
    if n_workers is None:
        return n_cores
    if n_workers > n_cores:
        note(f"{option('n_workers', n_workers)} is cut to the {n_cores} usable cores.")
    return int(min(n_workers, n_cores))


def _running_client() -> Client | None:
    try:
        return sys.modules["distributed"].default_client()
    except (KeyError, ValueError):
        return None
