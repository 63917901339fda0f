"""Sending a job to each worker of a Dask cluster once. Only this file needs Dask to load."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager, suppress

from distributed import Client, WorkerPlugin, get_worker

from .tasks import Job

ATTEMPTS = 3


class _Carrier(WorkerPlugin):
    """The scheduler keeps a plugin, and also gives it to workers that join or restart later."""

    def __init__(self, pickled: bytes) -> None:
        self.pickled = pickled


class JobOnWorkers(Job):
    @classmethod
    @contextmanager
    def of(cls, pickled: bytes, client: Client) -> Iterator[Job]:
        job = cls(b"")
        try:
            for attempt in range(1, ATTEMPTS + 1):
                # It fails if a worker dies meanwhile.
                with suppress(*[OSError] * (attempt < ATTEMPTS)):
                    client.register_plugin(_Carrier(pickled), name=job.name)
                    break
            yield job
        finally:
            with suppress(OSError, ValueError, RuntimeError):
                client.unregister_worker_plugin(job.name)

    def pickled(self) -> bytes:
        return get_worker().plugins[self.name].pickled  # type: ignore[attr-defined]
