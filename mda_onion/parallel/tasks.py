"""A call that a worker makes as if it were this process."""

from __future__ import annotations

import os
import pickle
import secrets
import tempfile
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

from ..errors import Flags, current_flags, naming_flags
from ..io.reading import ignoring_missing_dt
from ..resources import keeping_freed_memory_in_dask, limit_threads

# A job up to this size travels with each of its tasks. A larger one is sent to each worker once.
SMALL_JOB = 30_000
KEPT_SECONDS = 3


class Job:
    """A function and its first arguments, pickled, which many tasks have in common."""

    def __init__(self, pickled: bytes) -> None:
        self._pickled, self.name = pickled, f"mda-onion-{secrets.token_hex(8)}"

    def pickled(self) -> bytes:
        """On the worker."""
        return self._pickled


class JobInFile(Job):
    """For workers on this machine."""

    @classmethod
    @contextmanager
    def of(cls, pickled: bytes) -> Iterator[Job]:
        with tempfile.TemporaryDirectory(prefix="mda-onion-") as folder:
            (path := Path(folder, "job")).write_bytes(pickled)
            yield cls(os.fsencode(path))

    def pickled(self) -> bytes:
        return Path(os.fsdecode(self._pickled)).read_bytes()


class Task(NamedTuple):
    job: Job
    arguments: tuple[object, ...]
    threads: int
    folder: str  # the reader's paths may be relative
    flags: Flags
    # Whether tasks may share one copy of the job. Those that read frames each open their own files.
    shares_job: bool

    @classmethod
    def of(
        cls, job: Job, arguments: tuple[object, ...], threads: int, shares_job: bool = False
    ) -> Task:
        return cls(job, arguments, threads, str(Path.cwd()), current_flags(), shares_job)


def work(task: Task) -> Any:
    if Path(task.folder).is_dir():
        os.chdir(task.folder)
    with (
        _latest.function(task.job) if task.shares_job else _unpickled(task.job) as function,
        limit_threads(task.threads),
        keeping_freed_memory_in_dask(),
        ignoring_missing_dt(),
        naming_flags(task.flags),
    ):
        return function(*task.arguments)


@contextmanager
def _unpickled(job: Job) -> Iterator[Callable[..., Any]]:
    yield pickle.loads(job.pickled())


class _Latest:
    """A job stays for the next task, with all that it has worked out, and goes if none comes."""

    def __init__(self) -> None:
        self._lock, self._timer = threading.Lock(), threading.Timer(0, int)
        self._kept: dict[str, Callable[..., Any]] = {}

    @contextmanager
    def function(self, job: Job) -> Iterator[Callable[..., Any]]:
        with self._lock:
            self._timer.cancel()
            if not (function := self._kept.get(job.name)):
                self._kept.clear()
                function = self._kept[job.name] = pickle.loads(job.pickled())
        try:
            yield function
        finally:
            with self._lock:
                self._timer.cancel()
                self._timer = threading.Timer(KEPT_SECONDS, self._kept.clear)
                self._timer.daemon = True
                self._timer.start()


_latest = _Latest()
