"""Sending a function to each worker of a Dask cluster once. Only this file needs Dask to load."""

from __future__ import annotations

import pickle
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

from distributed import Client, WorkerPlugin, get_worker

from .tasks import PickledFunction

MAX_ATTEMPTS = 3


class _FunctionPlugin(WorkerPlugin):
    """The scheduler keeps a plugin, and also gives it to workers that join or restart later."""

    def __init__(self, pickled: bytes) -> None:
        self.pickled = pickled


class FunctionInPlugin(PickledFunction):
    def load(self) -> Callable[..., Any]:
        plugin: Any = get_worker().plugins[self.name]
        return pickle.loads(plugin.pickled)


@contextmanager
def send_through_plugin(pickled: bytes, client: Client) -> Iterator[PickledFunction]:
    function = FunctionInPlugin()
    try:
        _register(client, _FunctionPlugin(pickled), function.name)
        yield function
    finally:
        with suppress(OSError, ValueError, RuntimeError):
            client.unregister_worker_plugin(function.name)


def _register(client: Client, plugin: WorkerPlugin, name: str) -> None:
    for attempt in range(1, MAX_ATTEMPTS + 1):
        try:
            client.register_plugin(plugin, name=name)
            return
        except OSError:  # a worker has died meanwhile
            if attempt == MAX_ATTEMPTS:
                raise
