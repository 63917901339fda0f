"""Compiling the kernels, and running them on several threads."""

import hashlib
import os
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core import event
from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys

from ..resources import thread_count


class _Cache(FunctionCache):
    """numba's own looks only at a kernel's file, though its helpers' code is compiled into it."""

    def _index_key(self, sig: Any, codegen: Any) -> tuple[Any, ...]:
        return *super()._index_key(sig, codegen), _sources()

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        with suppress(Exception):  # a damaged cache costs only time
            # numba would first import all that its compiler needs, which takes a third of a second.
            rtsys.initialize(target_context)
            return self._load_overload(sig, target_context)
        with suppress(OSError):
            self.flush()
        return None

    def save_overload(self, sig: Any, data: Any) -> None:
        try:
            super().save_overload(sig, data)
        except OSError:  # as on a full disk
            # The index is written first, and may now name an older kernel's file.
            with suppress(OSError):
                Path(self._cache_file._index_path).unlink()  # noqa: SLF001


@cache
def _sources() -> str:
    """A kernel is built from the files of this folder alone."""
    paths = sorted(Path(__file__).parent.glob("*.py"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in paths)).hexdigest()


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile on first use. numba caches beside the source, or else in the user's cache folder."""
    options: Any = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    compiled: Any = numba.njit(**options)(function)
    _sources()  # now, while the files are those that were imported
    with suppress(RuntimeError):  # no folder can be written
        compiled._cache = _Cache(function)  # noqa: SLF001 (numba has no public way)
    return compiled


def inline(function: Callable[..., Any]) -> Callable[..., Any]:
    """A helper that becomes part of the kernel that calls it."""
    return numba.njit(inline="always", error_model="numpy")(function)


@contextmanager
def announce_compiling(say: Callable[[str], None]) -> Iterator[None]:
    """Call `say` once if numba has to compile, which it does not when its cache serves."""

    class Listener(event.Listener):
        said = False

        def on_start(self, _: object) -> None:
            if not self.said:
                self.said = True
                say("Compiling the kernels for this machine. This happens once.")

        def on_end(self, _: object) -> None:
            pass

    with event.install_listener("numba:compile", Listener()):
        yield


# Plain threads, as numba's own can hang or abort a process that forks after using them.
# A child of a fork has another pid, and so starts a pool of its own.
@cache
def _pool(pid: int, size: int) -> ThreadPoolExecutor:
    return ThreadPoolExecutor(size, thread_name_prefix="mda-onion")


def in_threads(work: Callable[..., Any], items: range, *arguments: Any, least: int) -> list[Any]:
    """Call `work(start, stop, *arguments)` on ranges of at least `least` that cover the items."""
    if (threads := min(thread_count(), len(items) // least)) < 2:
        return [work(items.start, items.stop, *arguments)]
    bounds = [items.start + len(items) * part // threads for part in range(threads + 1)]
    others = [
        _pool(os.getpid(), thread_count()).submit(work, bounds[part], bounds[part + 1], *arguments)
        for part in range(1, threads)
    ]
    return [work(bounds[0], bounds[1], *arguments), *(future.result() for future in others)]
