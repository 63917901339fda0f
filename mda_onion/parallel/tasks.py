"""A task as it travels to a worker, and how the worker runs it."""

from __future__ import annotations

import os
import pickle
import secrets
import tempfile
import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from pathlib import Path
from typing import Any, NamedTuple

from ..allocation import keeping_freed_memory_in_dask
from ..errors import Flags, naming_flags
from ..io.reading import ignoring_missing_dt
from ..resources import limit_threads

# A shared function is dropped when a worker has had no task for this long.
FUNCTION_KEPT_SECONDS = 3


class PickledFunction:
    """A function with its first arguments, which many tasks have in common.

    This one travels with each task. Its subclasses reach each worker once, in some other way.
    """

    def __init__(self, pickled: bytes = b"") -> None:
        self._pickled = pickled
        self.name = f"mda-onion-{secrets.token_hex(8)}"

    def load(self) -> Callable[..., Any]:
        """Unpickle it, on the worker."""
        return pickle.loads(self._pickled)


class FunctionInFile(PickledFunction):
    """For workers on this machine."""

    def __init__(self, path: Path) -> None:
        super().__init__()
        self._path = path

    def load(self) -> Callable[..., Any]:
        return pickle.loads(self._path.read_bytes())


@contextmanager
def send_through_file(pickled: bytes) -> Iterator[PickledFunction]:
    with tempfile.TemporaryDirectory(prefix="mda-onion-") as folder:
        path = Path(folder, "function")
        path.write_bytes(pickled)
        yield FunctionInFile(path)


class Task(NamedTuple):
    """One call, and what a worker needs to make it as the main process would."""

    function: PickledFunction
    arguments: tuple[object, ...]
    shares_function: bool  # whether it may use the copy that the worker's last task used
    threads: int
    working_folder: Path  # the reader's paths may be relative
    flags: Flags  # for the names of options in messages


def run_task(task: Task) -> Any:
    if task.working_folder.is_dir():
        os.chdir(task.working_folder)
    with (
        _function_of(task) as function,
        limit_threads(task.threads),
        keeping_freed_memory_in_dask(),
        ignoring_missing_dt(),
        naming_flags(task.flags),
    ):
        return function(*task.arguments)


def _function_of(task: Task) -> AbstractContextManager[Callable[..., Any]]:
    if task.shares_function:
        return _function_cache.borrow(task.function)
    return nullcontext(task.function.load())


class _FunctionCache:
    """Keeps a worker's latest function, with all that it has cached, until no more tasks come."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._timer: threading.Timer | None = None
        self._functions: dict[str, Callable[..., Any]] = {}  # by name; one at most

    @contextmanager
    def borrow(self, pickled: PickledFunction) -> Iterator[Callable[..., Any]]:
        with self._lock:
            self._cancel_timer()
            function = self._functions.get(pickled.name)
            if function is None:
                self._functions.clear()
                function = pickled.load()
                self._functions[pickled.name] = function
        try:
            yield function
        finally:
            with self._lock:
                self._cancel_timer()
                self._timer = threading.Timer(FUNCTION_KEPT_SECONDS, self._functions.clear)
                self._timer.daemon = True
                self._timer.start()

    def _cancel_timer(self) -> None:
        if self._timer:
            self._timer.cancel()


_function_cache = _FunctionCache()
